//! Spreads shots over the workers, and delivers their results in order.

use std::collections::BTreeMap;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::pool::WorkerPool;
use super::worker::Worker;
use crate::backend::Device;
use crate::backend::gpu::queue::shot_batch::ShotBatch;
use crate::error::{Cause, Result, failure};
use crate::grid::Top;
use crate::meter::{Meter, Progress};

const REPORT_INTERVAL: Duration = Duration::from_millis(50);

impl WorkerPool {
    /// Calls `work` for each shot, which simulates `seconds`, and `deliver` on this thread with each result.
    pub fn run<T: Send>(
        &self,
        shots: &[usize],
        seconds: f64,
        progress: Progress,
        work: impl Fn(&mut Worker, usize) -> Result<T> + Sync,
        mut deliver: impl FnMut(usize, T) -> Result<()>,
    ) -> Result<()> {
        let (meter, mut places) = (&Meter::default(), Vec::new());
        let turns: Vec<Mutex<()>> = self.groups.iter().map(|_| Mutex::default()).collect();
        for (group, turns) in self.groups.iter().zip(&turns) {
            let members = group.members.min(shots.len() - places.len());
            let mut device_queues = match group.device {
                Device::Gpu(adapter) if members > 1 => ShotBatch::queues(adapter, group.shape, members)?,
                _ => Vec::new(),
            };
            places.extend((0..members).map(|_| (group, device_queues.pop(), turns)));
        }
        // Each worker starts with the shot of its number, and then takes what is next.
        let (workers, (sender, receiver)) = (places.len(), channel());
        let queue = &Queue { counts: Mutex::new([workers, 0]), moved: Condvar::new(), ahead: 2 * workers };
        let (work, first_failure) = (&work, &Mutex::new(None));
        let outcome = std::thread::scope(|scope| {
            for (first, (group, device_queue, turns)) in places.into_iter().enumerate() {
                let sender = sender.clone();
                let serve = move || {
                    let (mut worker, mut place) = (Worker::new(meter, group, device_queue, turns), first);
                    while let Some(&shot) = shots.get(place) {
                        let within = |error: Cause| match self.explained(error) {
                            error if error.is_failure() && shots.len() > 1 => error.within(format_args!("shot {shot}")),
                            other => other,
                        };
                        let _ = sender.send((place, work(&mut worker, shot).map_err(within)?));
                        worker.takes_turns().then(|| worker.rest());
                        place = queue.take(|| worker.rest());
                    }
                    Ok(())
                };
                scope.spawn(move || {
                    let threads = rayon::ThreadPoolBuilder::new().num_threads((self.threads / workers).max(1)).build();
                    let threads =
                        threads.map_err(|error| failure!("cannot start threads: {error}. Lower solver.threads"));
                    if let Err(error) = threads.and_then(|threads| threads.install(serve)) {
                        first_failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
                        meter.stop();
                        queue.close();
                    }
                });
            }
            drop(sender);
            let (mut early, mut next) = (BTreeMap::new(), 0);
            let mut gather = || loop {
                if !progress((meter.seconds() / (seconds * shots.len() as f64)).min(1.0)) {
                    meter.stop();
                }
                match receiver.recv_timeout(REPORT_INTERVAL) {
                    Ok((place, result)) => drop(early.insert(place, result)),
                    Err(RecvTimeoutError::Timeout) => {}
                    // After a failure, shots that were finished out of turn are still worth keeping.
                    Err(RecvTimeoutError::Disconnected) => {
                        return std::mem::take(&mut early)
                            .into_iter()
                            .try_for_each(|(place, result)| deliver(shots[place], result));
                    }
                }
                while let Some(result) = early.remove(&next) {
                    deliver(shots[next], result)?;
                    next += 1;
                    queue.delivered(next);
                }
            };
            let outcome = gather();
            meter.stop();
            queue.close();
            outcome
        });
        outcome.and(first_failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err))
    }

    /// Adds to a blow-up the settings that may have caused it.
    fn explained(&self, error: Cause) -> Cause {
        let (solver, boundary) = (&self.solver, self.operator.boundary);
        if !matches!(error, Cause::BlowUp(_)) {
            return error;
        }
        let suspects = [
            (
                boundary.pml_derivative_order == 8,
                "set boundary.pml_derivative_order = 6 (order 8 grows under strong damping)",
            ),
            (boundary.top == Top::Neumann, "use boundary.top = \"rigid\", which is the same condition"),
            (solver.step.is_some(), "leave solver.step unset"),
            (solver.degree.is_some(), "leave solver.degree unset"),
            (boundary.pml_damping.is_some(), "leave boundary.pml_damping unset"),
        ];
        match suspects.into_iter().filter_map(|(applies, mend)| applies.then_some(mend)).collect::<Vec<_>>()[..] {
            [] => Cause::BlowUp(format!("{error}, and no setting explains that. Please report it with the config")),
            ref mends => Cause::BlowUp(format!("{error}. To mend it, {}", mends.join(", or "))),
        }
    }
}

/// Hands out the places of shots, but only a few beyond the last that was delivered.
struct Queue {
    /// Taken and delivered.
    counts: Mutex<[usize; 2]>,
    moved: Condvar,
    ahead: usize,
}

impl Queue {
    const CLOSED: usize = usize::MAX / 2;

    fn take(&self, before_waiting: impl FnOnce()) -> usize {
        let lock = || self.counts.lock().unwrap_or_else(PoisonError::into_inner);
        let is_full = |counts: &mut [usize; 2]| counts[0] >= counts[1] + self.ahead && counts[0] < Self::CLOSED;
        let mut counts = lock();
        if is_full(&mut counts) {
            drop(counts);
            before_waiting();
            counts = self.moved.wait_while(lock(), is_full).unwrap_or_else(PoisonError::into_inner);
        }
        counts[0] += 1;
        counts[0] - 1
    }

    fn delivered(&self, count: usize) {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)[1] = count;
        self.moved.notify_all();
    }

    fn close(&self) {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)[0] = Self::CLOSED;
        self.moved.notify_all();
    }
}
