//! Keeping the tolerance where a record turns out weak.
//!
//! Phase errors shrink with the wave that carries them. Rounding noise, what filters and skipping leave out, and
//! the change in the PML's echo do not: they follow the direct wave. A surface ghost or a shadow zone can leave a
//! record thousands of times weaker than that. So each shot's real size is looked at after its run, and where those
//! errors may then exceed the tolerance, it is computed again by a safer plan.

use super::direct::DirectWave;
use crate::array::{Precision, Values};
use crate::error::{Cause, Result};
use crate::job::{Job, Placement, Solver};
use crate::method::Method;
use crate::problem::Problem;
use crate::problem::advice::ARRIVAL_SHARE;
use crate::simulation::plan::estimate::NOISE;
use crate::simulation::plan::{Plan, Planner};
use crate::simulation::schedule::worker::Worker;
use crate::statistics::{Rerun, RunStatistics};
use crate::survey::PointSource;

/// What filters, cuts and skipping leave out, as a share of the tolerance. Up to 3e-4 was measured.
pub const LEFT_OUT: f64 = 1e-3;
/// The shares of the tolerance that these errors may take, and that a safer plan aims for.
pub const ALLOWED: f64 = 0.8;
pub const AIM: f64 = 0.4;
/// A first run's size can be mostly its error, so a second may show the record to be weaker still.
pub const MAX_RERUNS: usize = 3;
/// When the GPU runs out of memory, a shot is planned again with the least of these shares that fits, at most so often.
const RETREATS: [f64; 3] = [0.6, 0.75, 0.9];
const MAX_RETREATS: u64 = 6;
/// A record that is this many times weaker than a direct wave, and ends before one could come, is empty.
const EMPTY: f64 = 1e3;
/// The same for a record beside an initial state, whose arrival is not known.
const UNREACHED: f64 = 1e10;

/// How a shot's traces stand to a direct wave.
#[derive(Debug, Clone, Copy)]
struct Weakness {
    /// How many times weaker they are.
    traces: f64,
    /// See [`DirectWave::drift_in_traces`].
    drift: f64,
    /// Whether the record ends before any arrival. Its weakness then does not count.
    is_empty: bool,
}

impl Weakness {
    fn of(problem: &Problem, plan: &Plan, shot: usize, traces: &Values) -> Self {
        let (direct, receivers) = (DirectWave::new(problem, plan, shot), problem.survey.receivers_of(shot));
        let is_late = |point_source: PointSource| {
            let onset = point_source.delay + problem.wavelet_of(point_source).onset(ARRIVAL_SHARE);
            receivers.iter().all(|&at| onset + problem.model.straight_time(point_source.at, at) > problem.time.last())
        };
        let traces = direct.over_traces(traces);
        let is_empty = match problem.initial {
            Some(_) => traces > UNREACHED,
            None => (traces > EMPTY || traces == 0.0) && problem.survey.point_sources(shot).into_iter().all(is_late),
        };
        Self { traces: if is_empty { 0.0 } else { traces }, drift: direct.drift_in_traces(), is_empty }
    }

    /// What rounding leaves in `precision`, whatever the method.
    fn noise(self, precision: Precision) -> f64 {
        NOISE.max(self.drift) * precision.roundoff() * self.traces
    }
}

/// The errors that follow the direct wave, relative to a shot's real traces.
#[derive(Debug, Clone, Copy)]
struct ErrorBound {
    rounding: f64,
    other: f64,
}

impl ErrorBound {
    fn of(job: &Job, plan: &Plan, shot: usize, weakness: Weakness) -> Self {
        let Plan { rounding, mismatch, .. } = *plan;
        let echo = if mismatch > 0.0 { mismatch * plan.echoes.sensitivity(&job.problem, shot) } else { 0.0 };
        Self {
            rounding: (rounding * weakness.traces).max(weakness.noise(job.solver.precision)),
            other: (LEFT_OUT * job.solver.tolerance).hypot(echo) * weakness.traces,
        }
    }

    fn total(self) -> f64 {
        self.rounding.hypot(self.other)
    }
}

/// What can be planned for a job and run for one of its shots.
pub trait Attempt: Sized {
    fn plan(&self) -> &Plan;

    /// The like of it for one shot of another job.
    fn replan(&self, planner: Planner) -> Result<Self>;
}

/// Decides, for one shot, whether each run is good enough and what to try next.
pub struct ErrorControl<'a, A> {
    job: &'a Job,
    first: &'a A,
    shot: usize,
    safer: Option<(Job, A)>,
    reruns: usize,
    /// What is known against the last run.
    verdict: RunStatistics,
    /// What speaks against it, if that is only rounding.
    pub doubt: Option<Rounding>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Rounding {
    /// It differs from run to run.
    Noise,
    /// It is the same in every run.
    Drift,
}

impl<'a, A: Attempt> ErrorControl<'a, A> {
    pub fn new(job: &'a Job, first: &'a A, shot: usize) -> Self {
        Self { job, first, shot, safer: None, reruns: 0, verdict: RunStatistics::default(), doubt: None }
    }

    /// What to run now.
    pub fn current(&self) -> &A {
        self.safer.as_ref().map_or(self.first, |(_, attempt)| attempt)
    }

    /// Whether to keep the results of [`Self::current`]. If not, that has become a safer plan.
    pub fn accepts(&mut self, traces: &Values) -> Result<bool> {
        let (job, plan) = (self.safer.as_ref().map_or(self.job, |(job, _)| job), self.current().plan());
        let (weakness, tolerance) = (Weakness::of(&job.problem, plan, self.shot, traces), self.job.solver.tolerance);
        let error_bound = ErrorBound::of(job, plan, self.shot, weakness);
        self.verdict.empty_records = weakness.is_empty.into();
        self.verdict.underflows = !weakness.is_empty && self.job.solver.precision.underflows(traces);
        // A plan that has said that it will miss the tolerance owes nothing more.
        if error_bound.total() <= ALLOWED * tolerance || !self.first.plan().keeps_tolerance {
            return Ok(true);
        }
        let safer = if self.reruns < MAX_RERUNS { self.safer_than(error_bound, weakness)? } else { None };
        let Some((job, attempt)) = safer else {
            (self.verdict.weakness, self.verdict.excess_error) =
                (weakness.traces.min(1e30), error_bound.total().min(1.0));
            let rounding = if weakness.drift > NOISE { Rounding::Drift } else { Rounding::Noise };
            self.doubt = (error_bound.other <= ALLOWED * tolerance).then_some(rounding);
            return Ok(true);
        };
        let scheme = &attempt.plan().schedule.scheme;
        let (method, step, precision) = (scheme.method, scheme.step, job.solver.precision);
        self.verdict.rerun = Some(Rerun { shots: 1, method, precision, step, degree: scheme.degree(step) });
        (self.safer, self.reruns) = (Some((job, attempt)), self.reruns + 1);
        Ok(false)
    }

    /// Makes [`Self::current`] a plan that needs less of the GPU, if `error` says that it ran out of memory.
    pub fn retreat(&mut self, error: Cause, worker: &mut Worker) -> Result<()> {
        if !matches!(error, Cause::GpuOutOfMemory(_)) || self.verdict.retreats >= MAX_RETREATS {
            return Err(error);
        }
        self.verdict.retreats += 1;
        if worker.release() {
            return Ok(());
        }
        let (job, pool) = (self.safer.as_ref().map_or(self.job, |(job, _)| job), &self.current().plan().pool);
        let within = |share: f64| {
            let gpu_memory = Some((share * pool.required.device as f64) as u64);
            let job = Job { placement: Placement { gpu_memory, ..job.placement.clone() }, ..job.clone() };
            let attempt = Planner::beside(&job, &self.first.plan().pool).and_then(|planner| self.first.replan(planner));
            Some((job, attempt.ok()?))
        };
        self.safer = Some(RETREATS.into_iter().find_map(within).ok_or(error)?);
        Ok(())
    }

    /// Replaces the estimate of the rounding error by its measured size.
    pub fn measured(&mut self, error: f64) {
        self.verdict.excess_error = if error > ALLOWED * self.job.solver.tolerance { error.min(1.0) } else { 0.0 };
    }

    pub fn verdict(&self) -> RunStatistics {
        self.verdict
    }

    /// The cheapest plan that removes enough of `error_bound`, or else the best that is clearly better.
    fn safer_than(&self, error_bound: ErrorBound, weakness: Weakness) -> Result<Option<(Job, A)>> {
        let ([aim, allowed], pool) =
            ([AIM, ALLOWED].map(|share| share * self.job.solver.tolerance), &self.first.plan().pool);
        let mut solver = self.safer.as_ref().map_or(self.job, |(job, _)| job).solver;
        let (mut left, mut best) = (error_bound, None::<(ErrorBound, Job, A)>);
        while left.total() > allowed {
            let before = solver;
            let noise = weakness.noise(solver.precision);
            if noise > aim && !solver.precision_is_given {
                solver.precision = Precision::F64;
            }
            if left.other > aim || (left.rounding > aim && left.rounding > 2.0 * noise) {
                solver.tolerance =
                    (solver.tolerance * (aim / left.total()).clamp(1e-3, 0.5)).max(0.1 * solver.precision.roundoff());
            }
            if (solver.tolerance, solver.precision) == (before.tolerance, before.precision) {
                // Faber's few long steps round least.
                if solver.method != Method::Auto {
                    break;
                }
                solver.method = Method::Faber;
            }
            let job = Job { solver, ..self.job.clone() };
            let attempt = match Planner::beside(&job, pool).and_then(|planner| self.first.replan(planner)) {
                Ok(attempt) => attempt,
                // The device may have no f64, or no room for it.
                Err(Cause::Input(_)) if solver.precision != before.precision => {
                    solver = Solver { precision_is_given: true, ..before };
                    continue;
                }
                Err(Cause::Input(_)) => break,
                Err(error) => return Err(error),
            };
            left = ErrorBound::of(&job, attempt.plan(), self.shot, weakness);
            // Noise that must stay is no reason to keep the other errors.
            let known = best.as_ref().map_or(error_bound, |(known, ..)| *known);
            let gains = left.total() < 0.7 * known.total() || (known.other > aim && left.other < 0.5 * known.other);
            if gains || left.total() <= allowed {
                best = Some((left, job, attempt));
            }
        }
        Ok(best.map(|(_, job, attempt)| (job, attempt)))
    }
}
