//! Measuring the time error against a reference run, where no estimate can vouch for it.
//!
//! That is so of a weak snapshot, whose error may be anything up to a direct wave's; of Krylov once its estimate is
//! too large; and of a step that may be unstable. Faber in f64 is exact for a few times the cost of any other run.

use super::direct::DirectWave;
use super::weak_records::{AIM, ALLOWED, LEFT_OUT, MAX_RERUNS};
use crate::array::{Precision, Values, relative_error};
use crate::error::{Cause, Result, failure};
use crate::job::{Job, Solver};
use crate::method::Method;
use crate::signal::Signal;
use crate::simulation::plan::{Plan, Planner};
use crate::simulation::schedule::worker::Worker;
use crate::statistics::{Miss, RunStatistics};
use crate::store::shot::Shot;
use crate::store::spool::{Spool, Stored};
use crate::survey::Component;

/// A reference run's tolerance is the lower of these, but the higher where that is far below the job's.
const REFERENCE_TOLERANCES: [f64; 2] = [1e-14, 1e-12];
/// What rounding leaves in a reference run, next to a direct wave.
const REFERENCE_NOISE: f64 = 1e-15;
/// A snapshot that is this many times weaker than a direct wave is empty, and has no relative error.
const EMPTY: f64 = 1e10;
/// A result that is off by this share of its size, or of a direct wave's, means nothing.
const MEANINGLESS: f64 = 0.5;

/// One shot, after the run by `plan` whose traces were accepted.
pub struct Review<'a> {
    pub job: &'a Job,
    /// The survey's plan.
    pub first: &'a Plan,
    pub plan: &'a Plan,
    pub shot: usize,
    pub doubts_traces: bool,
}

/// A job cut down to some of its snapshots, and the place in the whole job of each that it gives.
struct Part {
    job: Job,
    places: Vec<usize>,
}

impl Review<'_> {
    /// The `result` with its doubtful snapshots made good, or else with its error in its statistics.
    pub fn verify(&self, worker: &mut Worker, mut result: Shot) -> Result<Shot> {
        if result.snapshots.is_empty() && !self.doubts_traces {
            return Ok(result);
        }
        let direct = DirectWave::new(&self.job.problem, self.plan, self.shot);
        let estimates = self.estimates(&direct, &mut result)?;
        let part = self.part(&estimates);
        if part.places.is_empty() && !self.doubts_traces {
            return Ok(result);
        }
        let Some((reference, may_stand_in)) = self.reference(worker, &part.job)? else {
            self.require_meaning(result.statistics.krylov_error, None)?;
            let misses =
                (0..).zip(estimates).filter_map(|(place, error)| self.miss(Some(place), error.min(1.0), false));
            result.statistics.miss = Miss::worst(misses);
            return Ok(result);
        };

        let mut of_traces = None;
        if self.doubts_traces {
            let error = relative_error(result.traces.iter(), reference.traces.iter());
            if result.statistics.empty_records == 0 {
                self.require_meaning(error, None)?;
                of_traces = self.miss(None, error, true);
            }
            result.statistics = RunStatistics { missed_tolerance: false, excess_error: 0.0, ..result.statistics };
        }
        let computed: Vec<Stored> = part.places.iter().map(|&place| result.snapshots[place].clone()).collect();
        let mut worst = self.measure(&direct, &part, &computed, &reference)?;
        if let Some(miss) = worst.filter(|_| self.first.keeps_tolerance && self.is_free()) {
            let better = match may_stand_in {
                true => {
                    Some(self.measure(&direct, &part, &reference.snapshots, &reference)?).map(|left| (reference, left))
                }
                false => self.improve(worker, &direct, &part, &reference, miss)?,
            };
            if let Some((better, left)) = better {
                let mut spool = Spool::new(self.job.placement.spool.as_deref(), self.job.solver.precision)?;
                for (&place, snapshot) in part.places.iter().zip(&better.snapshots) {
                    result.snapshots[place] = spool.keep(snapshot.load()?)?;
                }
                (result.statistics, worst) =
                    (result.statistics.plus(RunStatistics { snapshot_reruns: 1, ..better.statistics }), left);
            }
        }
        result.statistics.miss = Miss::worst(of_traces.into_iter().chain(worst));
        Ok(result)
    }

    /// Whether the step and the degree are the program's to choose.
    fn is_free(&self) -> bool {
        self.job.solver.step.is_none() && self.job.solver.degree.is_none()
    }

    /// The component, and the time on the record's clock, of the snapshot at a place.
    fn named(&self, place: usize) -> (Component, f64) {
        let (components, times) = (&self.job.problem.instruments.snapshots, &self.job.problem.snapshots);
        (components[place / times.len()], times[place % times.len()])
    }

    /// What an error may be without a word. A plan that has warned has already given a figure.
    fn allowed(&self) -> f64 {
        let warned = if self.first.keeps_tolerance { 0.0 } else { self.first.error };
        self.job.solver.tolerance.max(warned)
    }

    fn miss(&self, place: Option<usize>, error: f64, is_measured: bool) -> Option<Miss> {
        let limit = self.allowed() * if is_measured { 0.98 } else { ALLOWED };
        (error > limit).then(|| Miss {
            error: error.min(1e30),
            snapshot: place.map(|place| self.named(place)),
            is_measured,
        })
    }

    fn require_meaning(&self, error: f64, place: Option<usize>) -> Result<()> {
        if error < MEANINGLESS {
            return Ok(());
        }
        let (scheme, solver) = (&self.plan.schedule.scheme, &self.job.solver);
        let what = place.map_or("the traces".into(), |place| format!("the snapshot at {} s", self.named(place).1));
        Err(failure!(
            "{} leaves {what} with a relative error of {error:.1e}, far above solver.tolerance = {:e}, so the result means \
             nothing. {}",
            scheme.method,
            solver.tolerance,
            solver.mend_for_error()
        ))
    }

    /// A figure for each snapshot's error. Those before any source has begun are made zero.
    ///
    /// In 10,000 snapshots of random jobs, Faber's and the leapfrogs' errors were about a fiftieth of it, and seldom above it.
    fn estimates(&self, direct: &DirectWave, result: &mut Shot) -> Result<Vec<f64>> {
        let (problem, plan) = (&self.job.problem, self.plan);
        let echo = plan.mismatch * plan.echoes.in_snapshot(problem, self.shot);
        // The plan's figure is a bound for the whole record.
        let share = match plan.schedule.scheme.method {
            Method::Faber => 0.1,
            Method::LeapfrogCorrected => 0.25,
            _ => 1.0,
        };
        let onset = Signal::of_sources(problem, self.shot, plan.pool.operator.radius, 0.0)[0].support.start.max(0.0);
        let mut estimates = Vec::new();
        for (place, snapshot) in result.snapshots.iter_mut().enumerate() {
            let (component, time) = (self.named(place).0, self.named(place).1 + problem.time.start);
            if time <= onset && problem.initial.is_none() {
                let (precision, len) = (snapshot.precision, snapshot.len);
                *snapshot = Stored::new(precision, len, move || Ok(Values::zeros(precision, len)));
                estimates.push(0.0);
                continue;
            }
            let stepping = share * plan.error * if component.derivatives() == Some(1) { 4.0 } else { 1.0 };
            let rounding = plan.rounding * direct.sensitivity_to_rounding(component, time);
            let expected = rounding + stepping + echo + LEFT_OUT * plan.pool.solver.tolerance;
            let weakness = direct.over_snapshot(component, &snapshot.load()?).max(1.0);
            estimates.push(weakness * expected * direct.drift_in_snapshot(component, time));
        }
        Ok(estimates)
    }

    /// Whether those figures hold. The other methods err most beside a source, by as much as their steps allow, and
    /// cost no less than a reference run.
    fn trusts_estimates(&self) -> bool {
        [Method::Faber, Method::Leapfrog, Method::LeapfrogCorrected].contains(&self.plan.schedule.scheme.method)
    }

    /// All of the job if its traces are in doubt. Otherwise it ends at the last snapshot that is.
    fn part(&self, estimates: &[f64]) -> Part {
        let (mut job, count) = (self.job.clone(), self.job.problem.snapshots.len());
        let is_wanted = |&index: &usize| {
            let mut places = (index..estimates.len()).step_by(count);
            let is_doubtful = |place: usize| match self.trusts_estimates() && !self.doubts_traces {
                true => self.miss(Some(place), estimates[place], false).is_some(),
                false => estimates[place] > 0.0,
            };
            places.any(is_doubtful)
        };
        let wanted: Vec<usize> = (0..count).filter(is_wanted).collect();
        job.problem.snapshots = wanted.iter().map(|&index| self.job.problem.snapshots[index]).collect();
        if !self.doubts_traces {
            let time = &mut job.problem.time;
            time.duration = job.problem.snapshots.iter().copied().fold(time.interval, f64::max);
        }
        let places = (0..estimates.len()).filter(|place| wanted.binary_search(&(place % count)).is_ok()).collect();
        Part { job, places }
    }

    /// Nothing if the device cannot run it, or has no room.
    fn run(&self, worker: &mut Worker, part: &Job, solver: Solver) -> Result<Option<Shot>> {
        let job = &Job { solver, ..part.clone() };
        let run = |plan: Plan| {
            let (backend, context) = worker.prepare(&plan.pool, self.shot)?;
            plan.shoot(backend, context, job, self.shot)
        };
        match Planner::beside(job, &self.first.pool).and_then(|planner| planner.plan_modelling(1, 1, 1)).and_then(run) {
            Err(Cause::Input(_)) => Ok(None),
            Err(Cause::GpuOutOfMemory(_)) => {
                worker.release();
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// And whether the config allows such a run to give the results.
    fn reference(&self, worker: &mut Worker, part: &Job) -> Result<Option<(Shot, bool)>> {
        let given = &self.job.solver;
        let (method, precision, [least, most]) = (Method::Faber, Precision::F64, REFERENCE_TOLERANCES);
        let tolerance = (1e-6 * given.tolerance).clamp(least, most);
        let exact = Solver { method, precision, tolerance, step: None, degree: None, ..*given };
        if let Some(shot) = self.run(worker, part, exact)? {
            let allows_f64 = given.precision == precision || !given.precision_is_given;
            return Ok(Some((shot, self.is_free() && allows_f64 && [Method::Auto, method].contains(&given.method))));
        }
        let on_cpu = Job { placement: part.placement.on_cpu(), ..part.clone() };
        Ok(self.run(worker, &on_cpu, exact)?.map(|shot| (shot, false)))
    }

    /// The worst of a part's snapshots, if any misses the tolerance.
    fn measure(&self, direct: &DirectWave, part: &Part, computed: &[Stored], reference: &Shot) -> Result<Option<Miss>> {
        let mut misses = Vec::new();
        for ((&place, computed), exact) in part.places.iter().zip(computed).zip(&reference.snapshots) {
            let exact = exact.load()?;
            let weakness = direct.over_snapshot(self.named(place).0, &exact).max(1.0);
            if weakness < EMPTY {
                let error = relative_error(computed.load()?.iter(), exact.iter()).max(REFERENCE_NOISE * weakness);
                if self.doubts_traces {
                    (error > MEANINGLESS * weakness).then(|| self.require_meaning(error, Some(place))).transpose()?;
                }
                misses.extend(self.miss(Some(place), error, true));
            }
        }
        Ok(Miss::worst(misses))
    }

    /// Runs the config's method with tighter tolerances. Gives the best run that is better than `miss`, and what it misses.
    fn improve(
        &self,
        worker: &mut Worker,
        direct: &DirectWave,
        part: &Part,
        reference: &Shot,
        mut miss: Miss,
    ) -> Result<Option<(Shot, Option<Miss>)>> {
        let (mut solver, mut best) = (self.plan.pool.solver, None);
        solver.method = if solver.method == Method::Auto { Method::Faber } else { solver.method };
        for _ in 0..MAX_RERUNS {
            let share = AIM * self.job.solver.tolerance / miss.error;
            solver.tolerance = (solver.tolerance * (share / 3.0).max(1e-4)).max(REFERENCE_TOLERANCES[0]);
            let in_f64 = Solver { precision: Precision::F64, ..solver };
            let mut run = if solver.precision_is_given { None } else { self.run(worker, &part.job, in_f64)? };
            if run.is_none() {
                run = self.run(worker, &part.job, solver)?;
            }
            let Some(run) = run else { break };
            match self.measure(direct, part, &run.snapshots, reference)? {
                None => return Ok(Some((run, None))),
                Some(left) if left.error < 0.5 * miss.error => (miss, best) = (left, Some((run, Some(left)))),
                Some(_) => break,
            }
        }
        Ok(best)
    }
}
