//! Runs of some of a job's shots on other grids.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::comparison::{Comparison, worst};
use crate::array::Values;
use crate::config::regrid::Regridder;
use crate::error::{Cause, Result};
use crate::grid::Z;
use crate::job::estimate::GridChoice;
use crate::job::gridding::{GridOptions, InputModel};
use crate::job::{Job, Solver};
use crate::meter::Watcher;
use crate::method::Method;
use crate::model::Relaxation;
use crate::simulation::plan::Planner;
use crate::store::shot::Shot;
use crate::units::duration;

/// Updates of a field's number in a second on one thread, until a trial has been timed.
const USUAL_RATE: f64 = 1.5e9;
/// Work that takes longer than this many seconds is announced.
const LONG: f64 = 10.0;
/// A trial keeps no more bytes of snapshots.
const HELD_BYTES: u64 = 64_000_000;

#[derive(Clone)]
pub struct Trial {
    pub choice: GridChoice,
    pub shots: BTreeMap<usize, Shot>,
    /// Whether those are what the job itself would give on this grid.
    pub is_answer: bool,
    /// Updates of a field's number in one shot. Unlike the seconds, that is the same on every machine.
    pub work: f64,
    pub seconds: f64,
    /// As derived, if it was not chosen.
    pub pml_damping: f64,
    pub relaxation: Relaxation,
    /// The z at which each stratum ends, and its count of rows. Only those that could have more.
    pub strata: Vec<Option<([f64; 2], usize)>>,
}

/// How a trial differs from the job, beside its grid.
#[derive(Clone)]
pub struct Variant {
    pub options: GridOptions,
    pub input_model: Arc<InputModel>,
    /// Whether to run it as the job would be run, where that costs little more.
    pub may_be_answer: bool,
}

/// Why a trial could not be run.
pub enum Refusal {
    /// The grid cannot hold the model or the survey.
    Grid(Cause),
    Memory(Cause),
}

pub struct Trials<'a> {
    pub regridder: Regridder<'a>,
    /// The job on its first grid.
    pub first: Job,
    /// Of the shots that are tried.
    pub comparisons: BTreeMap<usize, Comparison>,
    pub tolerance: f64,
    watcher: Watcher,
    /// The work that has been done, the seconds that it took, and the work that is thought to be left.
    pub spent: f64,
    seconds: f64,
    left: f64,
    shown: Cell<f64>,
    /// The last job that may be the answer, to spare making it again.
    last: Option<(GridChoice, Job)>,
}

impl Trial {
    pub fn traces(&self, shot: usize) -> &Values {
        &self.shots[&shot].traces
    }
}

impl<'a> Trials<'a> {
    pub fn new(first: Job, regridder: Regridder<'a>, shots: &[usize], tolerance: f64) -> Self {
        Self {
            comparisons: shots.iter().map(|&shot| (shot, Comparison::new(&first.problem, shot))).collect(),
            watcher: regridder.config().watcher.clone(),
            regridder,
            first,
            tolerance,
            spent: 0.0,
            seconds: 0.0,
            left: 0.0,
            shown: Cell::new(0.0),
            last: None,
        }
    }

    /// The job as it is.
    pub fn usual(&self) -> Variant {
        let Regridder { grid_options, input_model, .. } = &self.regridder;
        Variant { options: *grid_options, input_model: Arc::clone(input_model), may_be_answer: false }
    }

    pub fn job(&mut self, choice: GridChoice) -> Result<Job> {
        match self.last.take().filter(|(known, _)| *known == choice) {
            Some((_, job)) => Ok(job),
            None => self.regridder.regrid(&self.first, (self.regridder.grid_options, None), &choice),
        }
    }

    /// Sets the work that is thought to be left, for each shot, and says so if that is long and news.
    pub fn expect(&mut self, work: f64, what: &str) {
        let threads = self.first.placement.threads.unwrap_or_else(crate::threads::count) as f64;
        let rate = if self.seconds > 0.1 { self.spent / self.seconds } else { USUAL_RATE * threads.powf(0.85) };
        let (before, left) = (self.left, work * self.comparisons.len() as f64);
        if left > LONG * rate && left > 1.5 * before {
            self.watch(0.0);
            self.watcher.note(&format!("{what} will take about {} more", duration(left / rate)));
        }
        self.left = left;
    }

    /// The worst error of one trial against another, over the shots.
    pub fn error(&self, found: &Trial, expected: &Trial) -> f64 {
        let of_shot =
            |(&shot, comparison): (&usize, &Comparison)| comparison.error(found.traces(shot), expected.traces(shot));
        worst(self.comparisons.iter().map(of_shot))
    }

    /// Of a grid like one that has run.
    pub fn run(&mut self, choice: GridChoice, variant: &Variant) -> Result<Trial> {
        self.attempt(choice, variant)?.map_err(|(Refusal::Grid(cause) | Refusal::Memory(cause))| cause)
    }

    pub fn attempt(&mut self, choice: GridChoice, variant: &Variant) -> Result<std::result::Result<Trial, Refusal>> {
        self.watch(0.0).then_some(()).ok_or(Cause::Interrupted)?;
        let (started, model) = (Instant::now(), Some(&*variant.input_model));
        self.last = None;
        let whole = match self.regridder.regrid(&self.first, (variant.options, model), &choice) {
            Err(cause @ Cause::Input(_)) => return Ok(Err(Refusal::Grid(cause))),
            job => job?,
        };
        let (job, is_answer) = self.for_trial(&whole, variant.may_be_answer);
        let (shots, running) = (Vec::from_iter(self.comparisons.keys().copied()), Instant::now());
        let plan = match Planner::new(&job).and_then(|planner| planner.plan_modelling(shots.len(), 1, shots.len())) {
            Err(cause @ Cause::Input(_)) => return Ok(Err(Refusal::Memory(cause))),
            plan => plan?,
        };
        let operator = &plan.pool.operator;
        let numbers = plan.pool.apertures.largest.layout.live().cells() * operator.physics.fields();
        let (work, mut results) =
            (numbers as f64 * job.problem.time.last() / operator.leapfrog_limit(), BTreeMap::new());
        let all = work * shots.len() as f64;
        self.left = self.left.max(all);
        plan.pool.run(
            &shots,
            plan.schedule.duration(),
            &|done| self.watch(done * all),
            |worker, shot| plan.shoot_within_tolerance(worker, &job, shot),
            |shot, result| {
                results.insert(shot, result);
                Ok(())
            },
        )?;
        (self.spent, self.left) = (self.spent + all, self.left - all);
        self.seconds += started.elapsed().as_secs_f64();
        let (seconds, pml_damping) = (running.elapsed().as_secs_f64(), plan.report.pml_damping);
        let relaxation = job.problem.model.relaxation.clone();
        let trial =
            Trial { choice, shots: results, is_answer, work, seconds, pml_damping, relaxation, strata: strata(&job) };
        self.last = variant.may_be_answer.then_some((choice, whole));
        Ok(Ok(trial))
    }

    /// Says whether to go on, so much work into a trial. The share that it shows never falls.
    fn watch(&self, done: f64) -> bool {
        self.shown.set(self.shown.get().max((self.spent + done) / (self.spent + self.left).max(1.0)).min(0.99));
        self.watcher.progress(self.shown.get())
    }

    /// With the cheapest solver and nothing but traces, unless it can be the answer. Also says whether it is that.
    fn for_trial(&self, job: &Job, may_be_answer: bool) -> (Job, bool) {
        let (mut job, Solver { method, step, degree, tolerance, krylov_window, .. }) = (job.clone(), job.solver);
        let is_free = method == Method::Auto && (step, degree, krylov_window) == (None, None, None);
        let held = job.snapshot_bytes() * (job.problem.snapshot_count() * self.comparisons.len()) as u64;
        let is_cheap = is_free && (0.01 * self.tolerance..=1.001 * self.tolerance).contains(&tolerance);
        let is_answer = is_cheap && !job.problem.keeps_state && (held == 0 || (may_be_answer && held <= HELD_BYTES));
        job.placement.cluster = None;
        if !is_answer || (!may_be_answer && tolerance < 0.5 * self.tolerance) {
            (job.problem.snapshots, job.problem.keeps_state) = (Vec::new(), false);
            let (method, step, degree, krylov_window) = (Method::Auto, None, None, None);
            job.solver = Solver { method, step, degree, krylov_window, tolerance: self.tolerance, ..job.solver };
            return (job, false);
        }
        (job, true)
    }
}

fn strata(job: &Job) -> Vec<Option<([f64; 2], usize)>> {
    let grid = &job.problem.model.computed().grid;
    let of = |stratum: &crate::grid::rows::Stratum| {
        let ends = [stratum.first, stratum.rows().end].map(|row| grid.coordinate(Z, (row as f64 - 0.5).max(0.0)));
        let is_fixed = grid.relief.is_some() || stratum.open != [false; 2] || stratum.thickness == 1.0;
        (stratum.contacts[1] && !is_fixed).then_some((ends, stratum.count))
    };
    grid.rows.strata().iter().map(of).collect()
}
