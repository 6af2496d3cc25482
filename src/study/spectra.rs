//! The largest difference of two traces, their dispersion and their dissipation. The paper's text and its authors' program
//! define the last two differently.

use num_complex::Complex64;
use rustfft::FftPlanner;

const AMPLITUDE_CUT: f64 = 0.01;

/// Unnormalised, up to the Nyquist frequency.
fn spectrum(trace: &[f64]) -> Vec<Complex64> {
    let mut spectrum = Vec::from_iter(trace.iter().map(Complex64::from));
    FftPlanner::new().plan_fft_forward(trace.len()).process(&mut spectrum);
    spectrum.truncate(trace.len() / 2 + 1);
    spectrum
}

fn peak(spectrum: &[Complex64]) -> f64 {
    spectrum.iter().map(|value| value.norm()).fold(0.0, f64::max)
}

fn largest_difference(trace: &[f64], reference: &[f64]) -> f64 {
    trace.iter().zip(reference).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

/// With F_ref(ω) = exp(k + il) F(ω), the means of |l| and of |k| where either spectrum has 1 % of the reference's peak.
pub fn by_text(trace: &[f64], reference: &[f64]) -> [f64; 3] {
    let [found, exact] = [trace, reference].map(spectrum);
    let cut = AMPLITUDE_CUT * peak(&exact);
    let logs: Vec<Complex64> =
        exact.iter().zip(&found).filter(|(a, b)| a.norm().max(b.norm()) > cut).map(|(a, b)| (a / b).ln()).collect();
    let mean = |part: fn(&Complex64) -> f64| logs.iter().map(part).sum::<f64>() / logs.len() as f64;
    [largest_difference(trace, reference), mean(|log| log.im.abs()), mean(|log| log.re.abs())]
}

/// The sums of the differences of phase and of magnitude, with no logarithm, over the number of samples. A frequency
/// counts if both magnitudes together have 1 % of the larger peak.
pub fn by_program(trace: &[f64], reference: &[f64]) -> [f64; 3] {
    let ([found, exact], bins) = ([trace, reference].map(spectrum), trace.len() / 2);
    let cut = AMPLITUDE_CUT * peak(&exact).max(peak(&found));
    let counted = exact.iter().zip(&found).take(bins).filter(|(a, b)| a.norm() + b.norm() > cut);
    let phases: f64 = counted.clone().map(|(a, b)| (a * b.conj()).arg().abs()).sum();
    let magnitudes: f64 = counted.map(|(a, b)| (a.norm() - b.norm()).abs()).sum();
    [largest_difference(trace, reference), 0.5 * phases / bins as f64, 0.5 * magnitudes / bins as f64]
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
            Vec::from_iter((0..200).map(|sample| at(f64::from(sample) / 200.0)))
        };
        let reference = signal(1.0, [0.0; 4]);
        let found = by_text(&signal((-0.02f64).exp(), [0.01, -0.02, 0.06, 2.0]), &reference);
        assert!((found[1] - 0.03).abs() < 1e-12 && (found[2] - 0.02).abs() < 1e-12, "{found:?}");
        let found = by_text(&signal(1.1, [0.0; 4]), &reference);
        assert!((found[0] - 0.1525).abs() < 1e-12 && found[1] < 1e-12, "{found:?}");
        // Each tone's bin holds 100 times its size. The fourth's two add up to just under 1 % of the larger peak.
        let found = by_program(&signal(1.1, [0.01, -0.02, 0.06, 2.0]), &signal(1.0, [0.0; 4]));
        assert!((found[1] - 0.09 / 200.0).abs() < 1e-12 && (found[2] - 0.1 * 152.0 / 200.0).abs() < 1e-12, "{found:?}");
    }
}
