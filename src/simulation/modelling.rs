//! Running a job, and the arrays that it gives.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::plan::{Plan, Planner};
use crate::array::{Array, Values};
use crate::config::Config;
use crate::error::{Result, require_of_caller};
use crate::grid::{X, Y, Z};
use crate::io::hdf::reader::FINAL_STATE;
use crate::io::metadata::contents::padded_receivers;
use crate::job::{Job, Report};
use crate::statistics::RunStatistics;
use crate::store::shot::Shot;
use crate::survey::{Component, Instruments};

/// A checked job, with its files read.
#[derive(Clone)]
pub struct Simulation {
    pub(crate) job: Job,
    pub(crate) shots: Vec<usize>,
    pub(crate) progress: Arc<dyn Fn(f64) -> bool + Send + Sync>,
    pub(crate) finished: Arc<Finished>,
}

/// The shots that calibration has run as the job would, and the seconds that each took.
#[derive(Default)]
pub struct Finished {
    pub shots: BTreeMap<usize, Shot>,
    pub seconds: f64,
}

/// The arrays of a run. They have the names and shapes of the datasets in a result file.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Results {
    /// `[shot, receiver, sample]`, of the first component. A shot with fewer receivers than others is filled up with zeros.
    pub traces: Array,
    /// `[sample]`, in seconds.
    pub time: Array,
    /// `[shot, 2]`, or `[shot, 3]` in 3-D.
    pub sources: Array,
    /// `[shot, receiver, 2]`, or `[shot, receiver, 3]`. NaN where a shot has none.
    pub receivers: Array,
    /// `[shot, snapshot, x, z]`, or `[shot, snapshot, x, y, z]`.
    pub snapshots: Array,
    /// `[snapshot]`, in seconds.
    pub snapshot_times: Array,
    /// `[x, z]` or `[x, y, z]`, as simulated.
    pub velocity: Array,
    /// The nodes' x in metres.
    pub x: Array,
    /// The nodes' y in metres. Empty in 2-D.
    pub y: Array,
    /// The nodes' depths in metres.
    pub z: Array,
    /// The x of the nodes that snapshots keep.
    pub snapshot_x: Array,
    /// Their y. Empty in 2-D.
    pub snapshot_y: Array,
    /// Their depths.
    pub snapshot_z: Array,
    /// The datasets that only some jobs have, by name: `traces_vz`, `snapshots_curl`, `density`, `final_state` and so on.
    pub others: BTreeMap<String, Array>,
    /// What the run did.
    pub report: Report,
}

impl Config {
    /// Goes on from results that kept their final state, in place of a file at `initial.state`.
    pub fn set_state(&mut self, results: &Results) -> crate::Result<()> {
        Ok(self.take_state(&results.report, &results.sources, results.others.get(FINAL_STATE))?)
    }
}

impl Simulation {
    pub(crate) fn of_job(job: Job) -> Self {
        Self {
            shots: (0..job.problem.survey.shots()).collect(),
            job,
            progress: Arc::new(|_| true),
            finished: Arc::default(),
        }
    }

    /// The report of a run that has `started`. The time of the shots that calibration ran for it counts as the run's.
    pub(crate) fn report(&self, plan: &Plan, statistics: RunStatistics, started: Instant) -> Report {
        let mut report = self.job.planned(&plan.report).measured(statistics, &self.job.solver, started);
        let taken = self.shots.iter().filter(|shot| self.finished.shots.contains_key(shot)).count();
        let seconds = if self.job.placement.cluster.is_none() { taken as f64 * self.finished.seconds } else { 0.0 };
        report.wall_seconds = report.wall_seconds.map(|wall| wall + seconds);
        report.calibration_seconds = report.calibration_seconds.map(|all| (all - seconds).max(0.0));
        report
    }

    /// The shots that calls work on, counted from 0: at first, all of the survey.
    pub fn shots(&self) -> &[usize] {
        &self.shots
    }

    /// Restricts all later calls to these shots of the survey, counted from 0. Their results do not change.
    pub fn select_shots(&mut self, shots: &[usize]) -> crate::Result<()> {
        let count = self.job.problem.survey.shots();
        require_of_caller!(!shots.is_empty(), "no shot is selected. Choose from 0 to {}", count - 1);
        for &shot in shots {
            require_of_caller!(shot < count, "there is no shot {shot}. Choose from 0 to {}", count - 1);
        }
        self.shots = shots.into();
        Ok(())
    }

    /// `progress` is called on the calling thread, many times a second, with the share of the work that is done.
    /// If it returns `false`, the call ends in [`Error::Interrupted`](crate::Error::Interrupted).
    pub fn on_progress(&mut self, progress: impl Fn(f64) -> bool + Send + Sync + 'static) {
        self.progress = Arc::new(progress);
    }

    /// What a run would do and cost.
    pub fn plan(&self) -> crate::Result<Report> {
        let mut for_file = self.clone();
        for_file.spool_beside("".as_ref());
        Ok(for_file.plan_for_file()?.report)
    }

    /// Models the shots.
    pub fn run(&self) -> crate::Result<Results> {
        let plan = Planner::new(&self.job)?.plan_modelling(self.shots.len(), 1, self.shots.len())?;
        Ok(self.collect(&plan, |deliver| self.model_shots(&plan, &self.shots, deliver))?)
    }

    pub(crate) fn collect(
        &self,
        plan: &Plan,
        shoot: impl FnOnce(&mut dyn FnMut(usize, Shot) -> Result<()>) -> Result<()>,
    ) -> Result<Results> {
        let (problem, precision, started) = (&self.job.problem, self.job.solver.precision, Instant::now());
        let (model, survey, shots, most) =
            (&problem.model, &problem.survey, self.shots.len(), problem.survey.receiver_count());
        let (Instruments { components, snapshots: pictured, .. }, mut statistics) =
            (&problem.instruments, RunStatistics::default());
        let [mut traces, mut snapshots] =
            [components, pictured].map(|list| vec![Values::zeros(precision, 0); list.len()]);
        let mut states = Values::zeros(precision, 0);
        shoot(&mut |_, shot| {
            shot.state.as_ref().map(|state| state.load().map(|state| states.append(state))).transpose()?;
            traces
                .iter_mut()
                .zip(shot.traces.padded(components.len(), most * problem.time.samples()).split(components.len()))
                .for_each(|(all, part)| all.append(part));
            for (index, snapshot) in shot.snapshots.iter().enumerate() {
                snapshots[index / problem.snapshots.len()].append(snapshot.load()?);
            }
            statistics = statistics.plus(shot.statistics);
            Ok(())
        })?;
        let list = |values: Vec<f64>| Array::from_f64(&[values.len()], values);
        let (space, axes, kept) = (model.grid.space(), model.grid.space().axes().len(), problem.snapshot_nodes());
        let axis = |axis: usize, nodes: Vec<f64>| list(if space.axes().contains(&axis) { nodes } else { Vec::new() });
        let sources = self.shots.iter().flat_map(|&shot| space.pick(survey.source_of(shot))).collect();
        let receivers = self
            .shots
            .iter()
            .flat_map(|&shot| space.flatten(&padded_receivers(&survey.receivers_of(shot), most)))
            .collect();
        let mut others = BTreeMap::new();
        if problem.keeps_state {
            others.insert(FINAL_STATE.to_owned(), Array::new(&[shots, states.len() / shots], states)?);
        }
        for (name, array) in model.horizon_arrays() {
            others.insert(name, array?);
        }
        for (parameter, property) in model.parameters.iter() {
            others.insert(parameter.name().to_owned(), Array::new(&model.grid.sides(), property.to_values())?);
        }
        let mut first_of = |name: &str, components: &[Component], shape: &[usize], all: Vec<Values>| {
            let mut arrays = all.into_iter().map(|values| Array::new(shape, values)).collect::<Result<Vec<_>>>()?;
            let named = components.iter().zip(&arrays).filter(|_| !model.parameters.is_empty() && !shape.contains(&0));
            others.extend(named.map(|(component, array)| (component.dataset(name), array.clone())));
            Ok::<_, crate::error::Cause>(arrays.swap_remove(0))
        };
        Ok(Results {
            traces: first_of("traces", components, &[shots, most, problem.time.samples()], traces)?,
            time: list(problem.time.times())?,
            sources: Array::from_f64(&[shots, axes], sources)?,
            receivers: Array::from_f64(&[shots, most, axes], receivers)?,
            snapshots: first_of(
                "snapshots",
                pictured,
                &[vec![shots, problem.snapshots.len()], space.pick(kept.shape())].concat(),
                snapshots,
            )?,
            snapshot_times: list(problem.snapshots.clone())?,
            velocity: Array::new(&model.grid.sides(), model.velocity.to_values())?,
            x: list(model.grid.coordinates(X))?,
            y: axis(Y, model.grid.coordinates(Y))?,
            z: list(model.grid.coordinates(Z))?,
            snapshot_x: axis(X, kept.coordinates(&model.grid, X))?,
            snapshot_y: axis(Y, kept.coordinates(&model.grid, Y))?,
            snapshot_z: axis(Z, kept.coordinates(&model.grid, Z))?,
            others,
            report: self.report(plan, statistics, started),
        })
    }
}
