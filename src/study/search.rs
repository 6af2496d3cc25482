//! The search for the largest step.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::runner::{Row, Runner};
use crate::backend::LeapfrogForm;
use crate::error::{Cause, Result};
use crate::integrator::faber::{Cut, Ellipse, Faber};
use crate::integrator::hork::Hork;
use crate::integrator::krylov::{Adaptation, Krylov};
use crate::integrator::runge_kutta::RungeKutta;
use crate::integrator::{Kind, Scheme};
use crate::job::{Job, Solver};
use crate::method::Method;
use crate::simulation::plan::Planner;
use crate::simulation::plan::choose::Choice;
use crate::simulation::plan::estimate::{Modes, largest};
use crate::store::shot::Shot;
use crate::units::short;

/// Steps are leapfrog's limit times 2^(rung / this): 3 % apart, or 12 % in a quick study.
/// Criteria thus try the same steps, and share their runs.
const RUNGS_PER_OCTAVE: [i32; 2] = [24, 6];
/// How far below and above leapfrog's limit to look.
const OCTAVES: (i32, i32) = (7, 10);

pub struct Criterion {
    pub name: &'static str,
    pub threshold: f64,
    /// The time whose steps N_mem counts.
    pub time: f64,
}

/// A job, and how to judge a run of it.
pub struct TestProblem<'a> {
    pub case: String,
    pub job: &'a Job,
    pub criteria: Vec<Criterion>,
    /// Tells apart the ways to measure one job, in the cache.
    pub label: String,
    /// An error for each criterion.
    pub measure: &'a dyn Fn(&Shot) -> Vec<f64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Trial {
    /// Empty if the run blew up.
    errors: Vec<Option<f64>>,
    seconds: f64,
}

/// The scheme exactly as asked for: unlike a planned one it may be unstable, and is never split.
pub fn scheme(method: Method, degree: Option<usize>, step: f64, planner: &Planner) -> Scheme {
    let estimator = &planner.estimator;
    let (degree, precision) = (degree.unwrap_or(1), planner.job.solver.precision);
    let kind = match method {
        Method::Faber => Kind::Series(Arc::new(Faber {
            ellipse: Ellipse::around(planner.operator.absorber.greatest_damping(), estimator.radius, precision),
            cut: Cut::Degree(degree),
        })),
        Method::Hork => Kind::Series(Arc::new(Hork { degree, precision })),
        Method::Krylov => Kind::Krylov(Krylov {
            dimension: degree,
            window: planner.job.solver.krylov_window.map_or(degree, |window| window.min(degree)),
            longest: step,
            error_rate: f64::INFINITY,
            adaptation: Adaptation::Nothing,
            roundoff: precision.roundoff(),
        }),
        Method::Rk32 => Kind::Series(Arc::new(RungeKutta::rk3_2())),
        Method::Rk44 => Kind::Series(Arc::new(RungeKutta::rk4_4())),
        Method::Rk97 => Kind::Series(Arc::new(RungeKutta::rk9_7())),
        _ => Kind::Leapfrog(
            LeapfrogForm {
                step,
                half_step: step / 2.0,
                summed: planner.job.problem.has_state() || estimator.leapfrog_rounding(step) > 1e-4,
                staggered: false,
            },
            None,
        ),
    };
    Scheme { method, step, kind }
}

impl Runner<'_> {
    pub(super) fn largest_steps(&self, test_problem: &TestProblem) -> Result<Vec<Row>> {
        let planner = Planner::new(test_problem.job)?;
        let (estimator, limit, rungs) =
            (&planner.estimator, planner.operator.leapfrog_limit(), RUNGS_PER_OCTAVE[usize::from(self.quick)]);
        // Half a rung down, so that the limit itself is not tried.
        let step_at = |rung: i32| limit * ((f64::from(rung) - 0.5) / f64::from(rungs)).exp2();
        let mut rows = Vec::new();
        for &(method, degree) in &self.methods {
            let scheme = |step: f64| scheme(method, degree, step, &planner);
            let is_stable = |step: f64| match &scheme(step).kind {
                Kind::Series(expansion) => estimator.growth(&**expansion, step, Modes::Certain) < 10.0,
                Kind::Krylov(krylov) => step <= 0.5 * limit * krylov.dimension as f64,
                Kind::Leapfrog(..) => step <= limit,
            };
            let stable = largest(limit * degree.unwrap_or(9) as f64, is_stable);
            let mut start = ((stable / limit).log2() * f64::from(rungs)).round() as i32;
            for (index, criterion) in test_problem.criteria.iter().enumerate() {
                let trial = |rung: i32| self.trial(test_problem, &planner, scheme(step_at(rung)));
                let error = |trial: &Trial| trial.errors.get(index).copied().flatten();
                let passes = |rung: i32| Ok(error(&trial(rung)?).is_some_and(|error| error <= criterion.threshold));
                let found = last_passing(start, -OCTAVES.0 * rungs..=OCTAVES.1 * rungs, passes)?;
                start = found.unwrap_or(start);
                let (step, trial, degree) =
                    (found.map(step_at), found.map(trial).transpose()?, scheme(limit).degree(limit));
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
                    error: trial.as_ref().and_then(error),
                    threshold: criterion.threshold,
                    n_op: step.map(|step| degree as f64 / step),
                    n_mem: step.map(|step| criterion.time / step),
                    wall_seconds: trial.map(|trial| trial.seconds),
                });
            }
        }
        Ok(rows)
    }

    fn trial(&self, test_problem: &TestProblem, planner: &Planner, scheme: Scheme) -> Result<Trial> {
        let solver = Solver {
            method: scheme.method,
            step: Some(scheme.step),
            degree: Some(scheme.degree(scheme.step)),
            ..test_problem.job.solver
        };
        let fingerprint = Job { solver, ..test_problem.job.clone() }.fingerprint();
        let name = format!("trial-{}", hex::encode(Sha256::digest(fingerprint + &test_problem.label)));
        if let Some((trial, _)) = self.cache.load(&name) {
            return Ok(trial);
        }
        let plan = planner.plan_scheme(
            Choice {
                scheme,
                error: 0.0,
                reason: String::new(),
                warnings: Vec::new(),
                keeps_tolerance: false,
                may_grow: false,
            },
            1,
            1,
            1,
        )?;
        let started = Instant::now();
        let trial = match self.shoot(test_problem.job, &plan) {
            Ok(shot) => {
                let seconds = started.elapsed().as_secs_f64();
                Trial {
                    errors: (test_problem.measure)(&shot)
                        .into_iter()
                        .map(|error| error.is_finite().then_some(error))
                        .collect(),
                    seconds,
                }
            }
            Err(Cause::BlowUp(_)) => Trial::default(),
            Err(error) => return Err(error),
        };
        self.cache.store(&name, &trial, &[]).map(|()| trial)
    }
}

/// A rung that passes while the next fails: by strides that double from `start`, then by bisection.
fn last_passing(
    start: i32,
    rungs: std::ops::RangeInclusive<i32>,
    passes: impl Fn(i32) -> Result<bool>,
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
