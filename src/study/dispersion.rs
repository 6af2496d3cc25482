//! One wave through a uniform medium, and the largest step that keeps its trace, its dispersion or its dissipation.

use serde::Deserialize;

use super::findings::Findings;
use super::panels;
use super::runner::{ALLOWANCE, Runner, refined, short_step};
use super::spectra::{by_program, by_text};
use super::trial::{Criterion, TestProblem};
use crate::array::{Values, peak};
use crate::config::Config;
use crate::error::{Result, require};
use crate::grid::Z;
use crate::job::Job;
use crate::plot::section::Section;
use crate::survey::TimeAxis;

pub const CONFIG: &str = include_str!("../../configs/homogeneous.toml");
/// By the paper's text, and by its authors' program.
const CRITERIA: [&str; 6] =
    ["trace", "dispersion", "dissipation", "program trace", "program dispersion", "program dissipation"];
/// The paper's reference grid is this many times finer.
const REFINEMENT: usize = 4;
/// Its steps turn short after this share of the record: 0.6 of 1.3 s.
const SWITCH: f64 = 6.0 / 13.0;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    /// The same step throughout, with the whole record judged.
    OneStep,
    /// The paper's: long steps until the wave nears the receiver, and then short ones, whose record is judged.
    LongThenShort,
}

/// One wavelet's share of the study.
struct Case<'a> {
    runner: &'a Runner<'a>,
    config: Config,
    job: Job,
    frequency: f64,
}

pub fn run(runner: &Runner, config: &Config, frequencies: &[f64], protocols: &[Protocol]) -> Result<Findings> {
    let mut findings = Findings::default();
    for &frequency in frequencies {
        let mut config = config.clone();
        config.set("wavelet.peak_frequency", &format!("{frequency:?}"))?;
        let job = Job::new(&config)?;
        let receivers = job.problem.survey.receiver_count();
        require!(
            receivers == 1,
            "the config has {receivers} receivers, and the study compares one trace. Give one in receivers.positions"
        );
        let case = Case { runner, config, job, frequency };
        for protocol in protocols {
            match protocol {
                Protocol::OneStep => case.in_one_step(&mut findings)?,
                Protocol::LongThenShort => case.in_long_then_short_steps(&mut findings)?,
            }
        }
    }
    Ok(findings)
}

/// Phase is blind to size, so a `trace` that the steps have damped away would pass by it. It has no dispersion.
fn unless_lost(mut errors: [f64; 3], trace: &[f64], exact: &[f64]) -> [f64; 3] {
    if peak(trace) < 0.5 * peak(exact) {
        errors[1] = f64::NAN;
    }
    errors
}

impl Case<'_> {
    fn exact(&self, job: &Job) -> Result<Values> {
        Ok(self.runner.exact(job, self.job.solver.precision)?.traces)
    }

    /// For the text's errors.
    fn finer(&self) -> Result<Job> {
        refined(&self.config, &self.job, if self.runner.quick { 2 } else { REFINEMENT })
    }

    /// Each allows a little more than its floor, which is the grid's error.
    fn criteria(&self, case: &str, floors: Vec<f64>, findings: &mut Findings) -> Vec<Criterion> {
        let named = CRITERIA.into_iter().zip(floors);
        for (name, floor) in named.clone() {
            (self.runner.say)(format!("{case} {name} floor: {floor:.3e}"));
            findings.figures.push((format!("{case} {name} floor"), floor));
        }
        named
            .map(|(name, floor)| Criterion { name, threshold: ALLOWANCE * floor, time: self.job.problem.time.duration })
            .collect()
    }

    fn in_one_step(&self, findings: &mut Findings) -> Result<()> {
        let (Self { runner, job, frequency, .. }, samples) = (self, |trace: &Values| Vec::from_iter(trace.iter()));
        let (reference, exact) = (&samples(&self.exact(&self.finer()?)?), &samples(&self.exact(job)?));
        let errors = |trace: &[f64]| unless_lost(by_text(trace, reference), trace, exact).to_vec();
        let case = format!("{frequency} Hz");
        findings.figures.push((format!("{case} peak of the trace"), peak(reference)));
        let criteria = self.criteria(&case, errors(exact), findings);
        let label = format!("dispersion, quick: {}", runner.quick);
        let test_problem =
            TestProblem { case, job, criteria, switch: None, label, measure: &|shot| errors(&samples(&shot.traces)) };
        let rows = runner.largest_steps(&test_problem, findings)?;
        findings.pictures.push((format!("dispersion-{frequency}hz"), panels::steps_and_work(&rows, &CRITERIA[..3])?));
        Ok(())
    }

    fn in_long_then_short_steps(&self, findings: &mut Findings) -> Result<()> {
        let (Self { runner, job, frequency, .. }, step) = (self, short_step(&self.job));
        let (problem, duration) = (&job.problem, job.problem.time.duration);
        let long = ((SWITCH * duration).min(problem.earliest_arrival(0) - problem.time.start) / step).round().max(1.0)
            as usize;
        let (switch, short) = (long as f64 * step, TimeAxis::new(duration - long as f64 * step, step).samples() - 1);
        require!(short >= 8, "time.duration = {duration} leaves no room for short steps. Lengthen it");
        // After each short step from the switch on, and `early` of that many parts of a step sooner.
        let window = |mut job: Job, parts: usize, early: usize| {
            job.problem.time =
                TimeAxis { duration: (long + short) as f64 * step, interval: step / parts as f64, ..problem.time };
            job.problem.snapshots.clear();
            let trace = self.exact(&job)?;
            Ok::<_, crate::error::Cause>(Vec::from_iter(
                (1..=short).map(|steps| trace.get((long + steps) * parts - early)),
            ))
        };
        // The program's source is as many cells deep on each grid, and each records from its own first step on.
        let mut finest = refined(&self.config, job, REFINEMENT)?;
        let top = problem.model.grid.origin[Z];
        finest.problem.survey.sources.iter_mut().for_each(|at| at[Z] = top + (at[Z] - top) / REFINEMENT as f64);
        let (of_text, of_program) = (&window(self.finer()?, 1, 0)?, &window(finest, REFINEMENT, REFINEMENT - 1)?);
        let exact = &window(job.clone(), 1, 0)?;
        let errors = |trace: &[f64]| {
            let [found, reference] = [trace, of_program].map(|all| Vec::from_iter(all.iter().copied().step_by(2)));
            [by_text(trace, of_text), by_program(&found, &reference)]
                .map(|errors| unless_lost(errors, trace, exact))
                .concat()
        };

        let case = format!("{frequency} Hz long-then-short");
        let test_problem = &TestProblem {
            criteria: self.criteria(&case, errors(exact), findings),
            case,
            job,
            switch: Some(switch),
            label: format!("long then short, quick: {}", runner.quick),
            measure: &|shot| errors(&Vec::from_iter(shot.traces.iter().skip(1))),
        };
        let (rows, by_degree) = (runner.largest_steps(test_problem, findings)?, runner.errors_by_degree(test_problem)?);
        findings.pictures.extend([
            (format!("long-then-short-{frequency}hz"), panels::steps_and_work(&rows, &CRITERIA[..3])?),
            (format!("long-then-short-{frequency}hz-program"), panels::steps_and_work(&rows, &CRITERIA[3..])?),
            (format!("error-by-degree-{frequency}hz"), panels::errors(&by_degree, &CRITERIA)?),
        ]);
        findings.by_degree.extend(by_degree);
        self.draw_snapshots([("switch", switch), ("end", duration)], findings)
    }

    fn draw_snapshots(&self, times: [(&str, f64); 2], findings: &mut Findings) -> Result<()> {
        let mut job = self.job.clone();
        (job.problem.snapshots, job.problem.selection) = (times.map(|(_, time)| crate::units::tidy(time)).into(), None);
        let (problem, shot) = (&job.problem, self.runner.exact(&job, job.solver.precision)?);
        let (sources, receivers) = (problem.survey.sources[..1].into(), problem.survey.receivers_of(0));
        let section = Section { sources, receivers, ..Section::of(&problem.model, Default::default()) };
        for (((name, _), &time), snapshot) in times.iter().zip(&problem.snapshots).zip(&shot.snapshots) {
            let field = &snapshot.load()?;
            let picture = section.snapshot(field, &problem.snapshot_nodes(), time, section.display.clip(field))?;
            findings.pictures.push((format!("snapshot-{}hz-{name}", self.frequency), picture));
        }
        Ok(())
    }
}
