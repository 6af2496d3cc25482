//! The search for the largest step.

use std::collections::BTreeMap;

use super::findings::{Findings, Row};
use super::runner::{Runner, short_step};
use super::trial::{TestProblem, Trial, scheme};
use crate::error::Result;
use crate::integrator::Kind;
use crate::simulation::plan::Planner;
use crate::simulation::plan::estimate::{Modes, largest};
use crate::units::short;

/// Steps are leapfrog's limit times 2^(rung / this): 3 % apart, or 12 % in a quick study.
/// Criteria thus try the same steps, and share their runs.
const RUNGS_PER_OCTAVE: [i32; 2] = [24, 6];
/// How far below and above leapfrog's limit to look.
const OCTAVES: (i32, i32) = (7, 10);

impl Runner<'_> {
    /// Also adds them and their trials to the `findings`.
    pub(super) fn largest_steps(&self, test_problem: &TestProblem, findings: &mut Findings) -> Result<Vec<Row>> {
        let job = &test_problem.first_part();
        let planner = Planner::new(job)?;
        let (estimator, limit, rungs) =
            (&planner.estimator, planner.operator.leapfrog_limit(), RUNGS_PER_OCTAVE[usize::from(self.quick)]);
        // Half a rung down, so that the limit itself is not tried.
        let step_at = |rung: i32| limit * ((f64::from(rung) - 0.5) / f64::from(rungs)).exp2();
        // A long step is no shorter than the short ones that follow it.
        let shortest = ((short_step(job) / limit).log2() * f64::from(rungs)).ceil() as i32;
        let lowest = if test_problem.switch.is_some() { shortest } else { -OCTAVES.0 * rungs };
        // How far above its stable rung the degree before passed, by method and criterion.
        let (mut rows, mut offsets) = (Vec::new(), BTreeMap::new());
        for &(method, degree) in &self.methods {
            let scheme = |step: f64| scheme(method, degree, step, &planner);
            let is_stable = |step: f64| match &scheme(step).kind {
                Kind::Series(expansion) => estimator.growth(&**expansion, step, Modes::Certain) < 10.0,
                Kind::Krylov(krylov) => step <= 0.5 * limit * krylov.dimension as f64,
                Kind::Leapfrog(..) => step <= limit,
            };
            let stable = ((largest(limit * degree.unwrap_or(9) as f64, is_stable) / limit).log2() * f64::from(rungs))
                .round() as i32;
            let (mut start, mut tried) = (stable, BTreeMap::<i32, Trial>::new());
            for (index, criterion) in test_problem.criteria.iter().enumerate() {
                let passes = |rung: i32| {
                    let trial = self.trial(test_problem, &planner, &scheme(step_at(rung)))?;
                    Ok(tried
                        .entry(rung)
                        .or_insert(trial)
                        .error(index)
                        .is_some_and(|error| error <= criterion.threshold))
                };
                start = offsets.get(&(method as usize, index)).map_or(start, |offset| stable + offset);
                let found = last_passing(start, lowest..=OCTAVES.1 * rungs, passes)?;
                start = found.unwrap_or(start);
                offsets.extend(found.map(|rung| ((method as usize, index), rung - stable)));
                let (step, trial, degree) =
                    (found.map(step_at), found.map(|rung| &tried[&rung]), scheme(limit).degree(limit));
                (self.say)(format!(
                    "{}, {}: {method} of degree {degree} allows {}",
                    test_problem.case,
                    criterion.name,
                    step.map_or("no step".into(), |step| short(1e3 * step) + " ms")
                ));
                rows.push(Row {
                    case: test_problem.case.clone(),
                    criterion: criterion.name,
                    method,
                    degree,
                    step,
                    error: trial.and_then(|trial| trial.error(index)),
                    threshold: criterion.threshold,
                    n_op: step.map(|step| degree as f64 / step),
                    n_mem: step.map(|step| criterion.time / step),
                    wall_seconds: trial.map(|trial| trial.seconds),
                });
            }
            findings
                .trials
                .extend(tried.iter().flat_map(|(&rung, trial)| test_problem.rows(&scheme(step_at(rung)), trial)));
        }
        findings.rows.extend(rows.clone());
        Ok(rows)
    }
}

/// A rung that passes while the next fails: by strides that double from `start`, then by bisection.
fn last_passing(
    start: i32,
    rungs: std::ops::RangeInclusive<i32>,
    mut passes: impl FnMut(i32) -> Result<bool>,
) -> Result<Option<i32>> {
    let clamp = |rung: i32| rung.clamp(*rungs.start(), *rungs.end());
    let (mut near, upwards) = (clamp(start), passes(clamp(start))?);
    let mut stride = if upwards { 1 } else { -1 };
    let mut far = loop {
        match clamp(near + stride) {
            next if next == near => return Ok(upwards.then_some(near)),
            next if passes(next)? != upwards => break next,
            next => (near, stride) = (next, 2 * stride),
        }
    };
    while near.abs_diff(far) > 1 {
        let middle = near.midpoint(far);
        if passes(middle)? == upwards { near = middle } else { far = middle }
    }
    Ok(Some(near.min(far)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_the_edge_from_either_side_in_few_trials() {
        for edge in -60..=60 {
            for start in [-70, -3, 0, 41] {
                let trials = std::cell::Cell::new(0);
                let passes = |rung| {
                    trials.set(trials.get() + 1);
                    Ok(rung <= edge)
                };
                assert_eq!(last_passing(start, -50..=50, passes).unwrap(), (edge >= -50).then_some(edge.min(50)));
                assert!(trials.get() <= 15);
            }
        }
    }
}
