//! One run of a method at a step and a degree, and its errors.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::findings::TrialRow;
use super::runner::{Runner, short_step, without_time_error};
use crate::array::Precision;
use crate::backend::LeapfrogForm;
use crate::error::{Cause, Result, failure};
use crate::integrator::faber::{Cut, Ellipse, Faber};
use crate::integrator::hork::Hork;
use crate::integrator::krylov::{Adaptation, Krylov};
use crate::integrator::runge_kutta::RungeKutta;
use crate::integrator::{Kind, Scheme};
use crate::job::{Job, Solver};
use crate::method::Method;
use crate::problem::initial::{Initial, InitialKind};
use crate::simulation::plan::choose::Choice;
use crate::simulation::plan::{Plan, Planner};
use crate::store::shot::Shot;
use crate::survey::TimeAxis;
use crate::units::short;

/// The share of a roundoff below which the error of a Krylov step is lost.
const NEGLIGIBLE: f64 = 0.1;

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
    /// The time from which the steps are short, and the traces are judged, if the steps on trial do not go on to the end.
    pub switch: Option<f64>,
    /// Tells apart the ways to measure one job, in the cache.
    pub label: String,
    /// An error for each criterion.
    pub measure: &'a dyn Fn(&Shot) -> Vec<f64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Trial {
    /// Empty if the run blew up.
    errors: Vec<Option<f64>>,
    /// Of the steps on trial.
    pub seconds: f64,
    #[serde(default)]
    applications: u64,
}

impl Trial {
    pub fn error(&self, criterion: usize) -> Option<f64> {
        self.errors.get(criterion).copied().flatten()
    }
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

fn planned(planner: &Planner, scheme: Scheme) -> Result<Plan> {
    let choice = Choice {
        scheme,
        error: 0.0,
        reason: String::new(),
        warnings: Vec::new(),
        keeps_tolerance: false,
        may_grow: false,
    };
    planner.plan_scheme(choice, 1, 1, 1)
}

impl TestProblem<'_> {
    /// The job that takes the steps on trial.
    pub fn first_part(&self) -> Job {
        let mut job = self.job.clone();
        if let Some(switch) = self.switch {
            job.problem.time = TimeAxis { duration: switch, interval: switch, ..job.problem.time };
            (job.problem.snapshots, job.problem.keeps_state) = (Vec::new(), true);
        }
        job
    }

    /// For each criterion.
    pub fn rows(&self, scheme: &Scheme, trial: &Trial) -> Vec<TrialRow> {
        let row = |(index, criterion): (usize, &Criterion)| TrialRow {
            case: self.case.clone(),
            criterion: criterion.name,
            method: scheme.method,
            degree: scheme.degree(scheme.step),
            step: scheme.step,
            error: trial.error(index),
            threshold: criterion.threshold,
            applications: trial.applications,
            wall_seconds: trial.seconds,
        };
        self.criteria.iter().enumerate().map(row).collect()
    }
}

impl Runner<'_> {
    /// `planner` is that of the [first part](TestProblem::first_part).
    pub(super) fn trial(&self, test_problem: &TestProblem, planner: &Planner, scheme: &Scheme) -> Result<Trial> {
        let (method, degree) = (scheme.method, Some(scheme.degree(scheme.step)));
        let solver = Solver { method, step: Some(scheme.step), degree, ..test_problem.job.solver };
        let fingerprint = Job { solver, ..test_problem.job.clone() }.fingerprint();
        let name = format!("trial-{}", hex::encode(Sha256::digest(fingerprint + &test_problem.label)));
        if let Some((trial, _)) = self.cache.load(&name) {
            return Ok(trial);
        }
        let (plan, started) = (planned(planner, scheme.clone())?, Instant::now());
        let run = || {
            let mut shot = self.shoot(planner.job, &plan)?;
            let (seconds, applications) = (started.elapsed().as_secs_f64(), shot.statistics.applications);
            if let Some(switch) = test_problem.switch {
                shot = self.in_short_steps(test_problem.job, switch, &plan, shot)?;
            }
            let errors = (test_problem.measure)(&shot).into_iter().map(|error| error.is_finite().then_some(error));
            Ok(Trial { errors: errors.collect(), seconds, applications })
        };
        let trial = match run() {
            Err(Cause::BlowUp(_)) => Trial::default(),
            other => other?,
        };
        self.cache.store(&name, &trial, &[]).map(|()| trial)
    }

    /// The rest of the job after the `first` part's plan has given its `shot`, with a sample at each step.
    fn in_short_steps(&self, whole: &Job, switch: f64, first: &Plan, shot: Shot) -> Result<Shot> {
        let (mut job, step, long) = (whole.clone(), short_step(whole), &first.schedule.scheme);
        let (earlier, state) =
            first.report.final_state.clone().zip(shot.state).ok_or_else(|| failure!("no state was kept"))?;
        job.problem.initial = Some(Arc::new(Initial {
            kind: InitialKind::State(Box::new(earlier)),
            has_sources: true,
            wavelet: job.problem.wavelet.clone(),
            elapsed: job.problem.time.start + switch,
            squares: Vec::new(),
            digest: String::new(),
            arrays: vec![state],
        }));
        (job.problem.time, job.problem.snapshots) =
            (TimeAxis::new(job.problem.time.duration - switch, step), Vec::new());
        let (planner, degree) = (&Planner::new(&job)?, long.degree(long.step));
        let short = scheme(long.method, Some(degree), step, planner);
        let error = match &short.kind {
            Kind::Series(expansion) => planner.estimator.series_error(&**expansion, step, false),
            // Its polynomial is better than Taylor's.
            Kind::Krylov(_) => {
                planner.estimator.series_error(&Hork { degree: degree - 1, precision: Precision::F64 }, step, false)
            }
            Kind::Leapfrog(..) => f64::INFINITY,
        };
        if error > planner.estimator.floor() {
            return self.shoot(&job, &planned(planner, short)?);
        }
        // Only rounding tells such steps from the exact solution, which takes a fraction of their time.
        let exact = &without_time_error(&job, job.solver.precision);
        self.shoot(exact, &Planner::new(exact)?.plan_modelling(1, 1, 1)?)
    }

    /// The errors of each method and degree at the paper's shortest step.
    pub(super) fn errors_by_degree(&self, test_problem: &TestProblem) -> Result<Vec<TrialRow>> {
        let (job, step) = (&test_problem.first_part(), short_step(test_problem.job));
        let (planner, mut rows, mut last) = (&Planner::new(job)?, Vec::new(), None::<(usize, Trial)>);
        let mut has_settled = false;
        for &(method, degree) in &self.methods {
            let mut scheme = scheme(method, degree, step, planner);
            let trial = match &mut scheme.kind {
                // It stops where the rest is lost in rounding. Once no step takes more, higher dimensions give the same run.
                Kind::Krylov(krylov) => {
                    (krylov.adaptation, krylov.error_rate) =
                        (Adaptation::Dimension, NEGLIGIBLE * krylov.roundoff / step);
                    let lower =
                        last.take().filter(|(dimension, _)| *dimension < krylov.dimension).map(|(_, trial)| trial);
                    let trial = match &lower {
                        Some(lower) if has_settled => lower.clone(),
                        _ => self.trial(test_problem, planner, &scheme)?,
                    };
                    has_settled =
                        lower.is_some_and(|lower| lower.applications == trial.applications && trial.applications > 0);
                    last.insert((scheme.degree(step), trial)).1.clone()
                }
                _ => self.trial(test_problem, planner, &scheme)?,
            };
            (self.say)(format!(
                "{}: ran {method} of degree {} at {} ms",
                test_problem.case,
                scheme.degree(step),
                short(1e3 * step)
            ));
            rows.extend(test_problem.rows(&scheme, &trial));
        }
        Ok(rows)
    }
}
