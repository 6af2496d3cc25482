//! Shots that stop between their forward and adjoint runs, so that a caller can put any loss in between.
//!
//! Each waits on a separate thread, with its kept fields, so the shots share the memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use super::adjoint::footprint::Purpose;
use super::adjoint::plan::Adjoint;
use super::adjoint::stack::ShotGradient;
use super::born::{summed, weigh};
use super::outcome::Gradient;
use crate::array::{Array, Values};
use crate::error::{Cause, Result, failure};
use crate::job::Job;
use crate::simulation::Simulation;
use crate::simulation::schedule::device::Budget;
use crate::simulation::schedule::worker::Worker;

const MOST_SHOTS: usize = 256;
const POLL_INTERVAL: Duration = Duration::from_millis(50);

enum Reply {
    Traces(Values),
    Done(Result<Box<(ShotGradient, f64)>>),
}

struct PausedShot {
    weights: Sender<Values>,
    replies: Receiver<Reply>,
}

/// The shots of a simulation, after their forward runs.
pub struct Tape {
    simulation: Simulation,
    job: Arc<Job>,
    adjoint: Arc<Adjoint>,
    /// How many run at a time.
    together: usize,
    shots: Vec<PausedShot>,
    is_dropped: Arc<AtomicBool>,
}

impl Drop for Tape {
    fn drop(&mut self) {
        self.is_dropped.store(true, Ordering::Relaxed);
    }
}

impl Tape {
    /// Models the traces of every component, in the shape that [`Simulation::born_adjoint`] takes.
    /// Nothing if the shots do not fit in memory together without recomputing more than a second run would.
    pub fn record(simulation: &Simulation) -> crate::Result<Option<(Array, Self)>> {
        let (mut job, count) = (simulation.job.without_snapshots(), simulation.shots.len());
        let usual = Adjoint::new(&job, count, Purpose::Gradient)?;
        let (pool, together) = (&usual.plan.pool, usual.plan.pool.workers());
        let budget = Budget::of(&[pool.device()], &job.placement);
        // A training loop holds the last tape while it makes the next.
        let parts = count as u64 * if job.placement.memory.is_some() { 1 } else { 2 };
        job.placement.host_memory =
            Some(pool.required.shared + budget.host.saturating_sub(pool.required.shared) / parts);
        job.placement.gpu_memory = budget.device.map(|device| device / parts);
        if pool.device().kind() == "cpu" {
            job.placement.threads =
                Some((job.placement.threads.unwrap_or_else(crate::threads::count) / together).max(1));
        }
        let is_worth = |adjoint_plan: &Adjoint| {
            count <= MOST_SHOTS
                && adjoint_plan.plan.report.steps <= usual.plan.report.steps + usual.plan.schedule.steps()
        };
        let Some(mut adjoint) = Adjoint::new(&job, 1, Purpose::Gradient).ok().filter(is_worth) else { return Ok(None) };
        adjoint.plan.report.shots = count;
        let (job, adjoint) = (Arc::new(job), Arc::new(adjoint));
        let mut tape = Self {
            simulation: simulation.clone(),
            job,
            adjoint,
            together,
            shots: Vec::new(),
            is_dropped: Arc::default(),
        };

        let shape = simulation.data_shape();
        let (components, mut traces) =
            (tape.job.problem.instruments.components.len(), Values::zeros(tape.job.solver.precision, 0));
        for place in 0..count {
            while tape.shots.len() < count.min(place + together) {
                tape.shots.push(tape.start(simulation.shots[tape.shots.len()])?);
            }
            match tape.reply(place)? {
                Reply::Traces(shot_traces) => {
                    traces.append(shot_traces.padded(components, shape[shape.len() - 2..].iter().product()))
                }
                Reply::Done(result) => return Ok(result.map(|_| None)?),
            }
        }
        Ok(Some((Array::new(&shape, traces)?, tape)))
    }

    fn start(&self, shot: usize) -> Result<PausedShot> {
        let ((weights, given), (tell, replies)) = (channel(), channel());
        let (job, adjoint, is_dropped) =
            (Arc::clone(&self.job), Arc::clone(&self.adjoint), Arc::clone(&self.is_dropped));
        let serve = move || {
            // A shot that runs out of the GPU's memory starts again, with the weights that it has.
            let (state, mut done) = (std::sync::Mutex::new((given, None::<Values>)), None);
            let work = |worker: &mut Worker, shot: usize| {
                let mut total = 0.0;
                let compare = |modelled: Values| {
                    let (given, known) = &mut *state.lock().map_err(|_| Cause::Interrupted)?;
                    if known.is_none() {
                        let _ = tell.send(Reply::Traces(modelled.clone()));
                        *known = given.recv().ok();
                    }
                    Ok(weigh(&job.problem, known.clone().ok_or(Cause::Interrupted)?, &modelled, &mut total))
                };
                Ok((adjoint.project(worker, &job, shot, compare)?, total))
            };
            let ran =
                adjoint.plan.pool.run(&[shot], 1.0, &|_| !is_dropped.load(Ordering::Relaxed), work, |_, result| {
                    done = Some(Box::new(result));
                    Ok(())
                });
            let _ = tell.send(Reply::Done(ran.and_then(|()| done.ok_or(Cause::Interrupted))));
        };
        std::thread::Builder::new()
            .spawn(serve)
            .map_err(|error| failure!("cannot start a thread: {error}. Take fewer shots at a time"))?;
        Ok(PausedShot { weights, replies })
    }

    fn reply(&self, place: usize) -> Result<Reply> {
        loop {
            match self.shots[place].replies.recv_timeout(POLL_INTERVAL) {
                Err(RecvTimeoutError::Timeout)
                    if (self.simulation.progress)(place as f64 / self.simulation.shots.len() as f64) => {}
                other => return other.map_err(|_| Cause::Interrupted),
            }
        }
    }

    /// Its plan.
    pub fn report(&self) -> &crate::Report {
        &self.adjoint.plan.report
    }

    /// As [`Simulation::born_adjoint`].
    pub fn finish(
        mut self,
        weights: &Array,
        progress: impl Fn(f64) -> bool + Send + Sync + 'static,
    ) -> crate::Result<Gradient> {
        self.simulation.check_weights(weights)?;
        self.simulation.on_progress(progress);
        let release = |place: usize| {
            self.shots
                .get(place)
                .into_iter()
                .for_each(|shot_waiting| drop(shot_waiting.weights.send(self.simulation.weights_of(weights, place))))
        };
        (0..self.together).for_each(release);
        Ok(summed(&self.job, &self.adjoint, Instant::now(), |deliver| {
            (0..self.shots.len()).try_for_each(|place| {
                let Reply::Done(result) = self.reply(place)? else { return Err(Cause::Interrupted) };
                release(place + self.together);
                deliver(*result?)
            })
        })?)
    }
}
