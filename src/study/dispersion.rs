//! One wave through a uniform medium. With F_ref(ω) = exp(k + il) F(ω), the mean of |l| is the dispersion and
//! that of |k| the dissipation, over the frequencies where either spectrum has 1 % of the reference's peak.

use num_complex::Complex64;
use rustfft::FftPlanner;

use super::runner::{ALLOWANCE, Findings, Runner, panel, refined};
use super::search::{Criterion, TestProblem};
use crate::array::Values;
use crate::config::Config;
use crate::error::{Result, require};
use crate::job::Job;
use crate::plot::chart;

pub const CONFIG: &str = include_str!("../../configs/homogeneous.toml");
const CRITERIA: [&str; 3] = ["trace", "dispersion", "dissipation"];
const AMPLITUDE_CUT: f64 = 0.01;

/// The largest difference, the dispersion and the dissipation.
fn errors(trace: &Values, reference: &Values) -> Vec<f64> {
    let fft = FftPlanner::new().plan_fft_forward(trace.len());
    let [spectrum, exact] = [trace, reference].map(|values| {
        let mut spectrum: Vec<Complex64> = values.iter().map(Complex64::from).collect();
        fft.process(&mut spectrum);
        spectrum.truncate(values.len() / 2 + 1);
        spectrum
    });
    let cut = AMPLITUDE_CUT * exact.iter().map(|value| value.norm()).fold(0.0, f64::max);
    let logs: Vec<Complex64> =
        exact.iter().zip(&spectrum).filter(|(a, b)| a.norm().max(b.norm()) > cut).map(|(a, b)| (a / b).ln()).collect();
    let mean = |part: fn(&Complex64) -> f64| logs.iter().map(part).sum::<f64>() / logs.len() as f64;
    let largest = trace.iter().zip(reference.iter()).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    vec![largest, mean(|log| log.im.abs()), mean(|log| log.re.abs())]
}

pub fn run(runner: &Runner, config: &Config, frequencies: &[f64]) -> Result<Findings> {
    let mut findings = Findings::default();
    for &frequency in frequencies {
        let (mut config, case) = (config.clone(), format!("{frequency} Hz"));
        config.set("wavelet.peak_frequency", &format!("{frequency:?}"))?;
        let job = &Job::new(&config)?;
        let receivers = job.problem.survey.receiver_count();
        require!(
            receivers == 1,
            "the config has {receivers} receivers, and the study compares one trace. Give one in receivers.positions"
        );
        let reference =
            runner.exact(&refined(&config, job, if runner.quick { 2 } else { 4 })?, job.solver.precision)?.traces;
        let floors = errors(&runner.exact(job, job.solver.precision)?.traces, &reference);
        let (low, high) = reference.extremes();
        findings.figures.push((format!("{case} peak of the trace"), high.max(-low)));
        findings
            .figures
            .extend(CRITERIA.iter().zip(&floors).map(|(name, &floor)| (format!("{case} {name} floor"), floor)));

        let criterion =
            |(name, floor): (_, f64)| Criterion { name, threshold: ALLOWANCE * floor, time: job.problem.time.duration };
        let criteria = CRITERIA.into_iter().zip(floors).map(criterion).collect();
        let label = format!("dispersion, quick: {}", runner.quick);
        let rows = runner.largest_steps(&TestProblem {
            case: case.clone(),
            job,
            criteria,
            label,
            measure: &|shot| errors(&shot.traces, &reference),
        })?;
        let of = |name: &str| rows.iter().filter(|row| row.criterion == name).collect::<Vec<_>>();
        let steps = CRITERIA.map(|name| {
            panel(&format!("Largest step by {name} error, {case}"), "ms", &of(name), |row| Some(1e3 * row.step?))
        });
        let work = CRITERIA.map(|name| {
            panel(&format!("N_op by {name} error"), "operator applications per second", &of(name), |row| row.n_op)
        });
        findings.pictures.push((
            format!("dispersion-{frequency}hz"),
            chart::draw(&steps.into_iter().chain(work).collect::<Vec<_>>(), 3)?,
        ));
        findings.rows.extend(rows);
    }
    Ok(findings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn metrics_recover_known_phase_and_amplitude_errors() {
        // Three tones count. The fourth is under the 1 % cut, so its large error must not.
        let signal = |gain: f64, phases: [f64; 4]| {
            let tones = [(5.0, 1.0), (9.0, 0.5), (20.0, 0.02), (31.0, 0.005)];
            let at = |t: f64| {
                tones
                    .iter()
                    .zip(phases)
                    .map(|((cycles, size), phase)| gain * size * (std::f64::consts::TAU * cycles * t + phase).cos())
                    .sum()
            };
            Values::F64((0..200).map(|sample| at(f64::from(sample) / 200.0)).collect())
        };
        let reference = signal(1.0, [0.0; 4]);
        let found = errors(&signal((-0.02f64).exp(), [0.01, -0.02, 0.06, 2.0]), &reference);
        assert!((found[1] - 0.03).abs() < 1e-12 && (found[2] - 0.02).abs() < 1e-12, "{found:?}");
        let found = errors(&signal(1.1, [0.0; 4]), &reference);
        assert!((found[0] - 0.1525).abs() < 1e-12 && found[1] < 1e-12, "{found:?}");
    }
}
