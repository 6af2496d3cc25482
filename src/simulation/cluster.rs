//! Shots that other processes compute.

use std::collections::VecDeque;
use std::sync::PoisonError;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::modelling::Simulation;
use super::plan::{Plan, Planner};
use crate::array::Values;
use crate::error::{Cause, Result, bad_input, failure};
use crate::job::cluster::Cluster;
use crate::job::{Job, Report};
use crate::meter::Progress;
use crate::statistics::RunStatistics;
use crate::store::journal::{pack, unpack};
use crate::store::shot::Shot;
use crate::store::spool::Stored;

/// A task holds this many bytes of traces, or one shot. A worker gets several tasks, and this many wait for each.
const TASK_BYTES: u64 = 4_000_000;
const TASKS_EACH: usize = 4;
const WAITING: usize = 2;

pub fn message(facts: impl Serialize, arrays: impl IntoIterator<Item = impl Into<Stored>>) -> Result<Vec<u8>> {
    let (mut bytes, arrays) = (Vec::new(), arrays.into_iter().map(Into::into).collect::<Vec<_>>());
    pack(&mut bytes, facts, &arrays).map(|()| bytes).map_err(|error| failure!("cannot write a message: {error}"))
}

pub fn opened<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, std::vec::IntoIter<Values>)> {
    let (facts, arrays) = unpack(bytes).ok_or_else(damaged)?;
    Ok((facts, arrays.into_iter()))
}

pub fn damaged() -> Cause {
    bad_input!("a message is damaged or from another faberwave. Install one version on all machines")
}

impl Job {
    /// What was planned for the devices that did the work.
    pub fn planned(&self, local: &Report) -> Report {
        let of_worker = self
            .placement
            .cluster
            .as_ref()
            .and_then(|cluster| cluster.plan.lock().unwrap_or_else(PoisonError::into_inner).clone());
        of_worker.map_or(local.clone(), |plan| {
            let Report { shots, traces, stencil_velocities, typical_q, contacts, rows_reason, absorber_reason, .. } =
                local.clone();
            Report {
                shots,
                traces,
                stencil_velocities,
                typical_q,
                contacts,
                rows_reason,
                absorber_reason,
                final_state: local.final_state.clone(),
                ..plan
            }
            .with_accuracy(&self.provenance, &self.solver)
        })
    }
}

impl Simulation {
    /// Here, or on the job's cluster.
    pub(super) fn model_shots(
        &self,
        plan: &Plan,
        shots: &[usize],
        mut deliver: impl FnMut(usize, Shot) -> Result<()>,
    ) -> Result<()> {
        let Some(cluster) = &self.job.placement.cluster else {
            return plan.pool.run(
                shots,
                plan.schedule.duration(),
                &*self.progress,
                |worker, shot| match self.finished.shots.get(&shot) {
                    Some(result) => Ok(result.clone()),
                    None => plan.shoot_within_tolerance(worker, &self.job, shot),
                },
                deliver,
            );
        };
        cluster.map(
            (&self.job, Vec::new()),
            shots,
            &*self.progress,
            |shots| message(shots, None::<Values>),
            |shots, answer| {
                let ((plan, all_statistics), mut arrays): ((Report, Vec<RunStatistics>), _) = opened(answer)?;
                for (&shot, statistics) in shots.iter().zip(all_statistics) {
                    let traces = arrays.next().ok_or_else(damaged)?;
                    let snapshots = arrays.by_ref().take(self.job.problem.snapshot_count()).map(Into::into).collect();
                    let state = self.job.problem.keeps_state.then(|| arrays.next()).flatten().map(Into::into);
                    deliver(shot, Shot { traces, snapshots, state, statistics })?;
                }
                Ok(plan)
            },
        )
    }

    /// A worker's side of that.
    pub(crate) fn answer(&self, task: &[u8]) -> Result<Vec<u8>> {
        let (shots, mut all_statistics, mut arrays) = (opened::<Vec<usize>>(task)?.0, Vec::new(), Vec::new());
        // The answer holds the results once more.
        let plan = Planner::new(&self.job)?.plan_modelling(shots.len(), 1, 2 * shots.len())?;
        self.model_shots(&plan, &shots, |_, shot| {
            all_statistics.push(shot.statistics);
            arrays.extend([shot.traces.into()].into_iter().chain(shot.snapshots).chain(shot.state));
            Ok(())
        })?;
        message((plan.report, all_statistics), arrays)
    }
}

impl Cluster {
    /// Sends the shots a few at a time. `extra` is what the servers need beside the job, and `deliver` gets each answer
    /// in order, with its shots.
    pub fn map(
        &self,
        (job, extra): (&Job, Vec<u8>),
        shots: &[usize],
        progress: Progress,
        task: impl Fn(&[usize]) -> Result<Vec<u8>>,
        mut deliver: impl FnMut(&[usize], &[u8]) -> Result<Report>,
    ) -> Result<()> {
        let encoded = Simulation::of_job(job.clone()).to_bytes();
        let workers = self.pool.open([&(encoded.len() as u64).to_le_bytes()[..], &encoded, &extra].concat())?.max(1);
        let problem = &job.problem;
        let each = 8 * (problem.trace_count() * problem.time.samples()) as u64
            + job.snapshot_bytes() * problem.snapshot_count() as u64;
        let size = ((TASK_BYTES / each) as usize).min(shots.len() / (TASKS_EACH * workers)).max(1);
        let (mut unsent, mut waiting, mut done) = (shots.chunks(size), VecDeque::new(), 0);
        loop {
            for part in unsent.by_ref().take(WAITING * workers - waiting.len()) {
                self.pool.submit(task(part)?)?;
                waiting.push_back(part);
            }
            let Some(&oldest) = waiting.front() else { return Ok(()) };
            if let Some(answer) = self.pool.answer()? {
                let plan = deliver(oldest, &answer)?;
                self.plan.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(plan);
                done += waiting.pop_front().map_or(0, <[usize]>::len);
            }
            if !progress(done as f64 / shots.len() as f64) {
                return Err(Cause::Interrupted);
            }
        }
    }
}
