//! Spreads shots over workers, each with a back end of its own, and delivers their results in order.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, sync_channel};
use std::time::Duration;

use super::parts::Parts;
use crate::array::Precision;
use crate::backend::{Backend, Device};
use crate::config::Solver;
use crate::error::{Error, Result, failure};
use crate::integrator::feed::BLOW_UP;
use crate::meter::Meter;
use crate::operator::Operator;
use crate::problem::Top;
use crate::propagation::Setting;

const REPORT_INTERVAL: Duration = Duration::from_millis(50);
/// The cells that keep one more thread busy within a shot.
const CELLS_PER_THREAD: f64 = 40_000.0;

/// The share of the tolerance that leaving out quiet regions gets.
const SKIPPING_SHARE: f64 = 0.03;

/// Takes the share of the job that is done, and says whether to go on.
pub type Progress<'a> = &'a dyn Fn(f64) -> bool;

#[derive(Debug, Clone)]
pub struct Crew {
    pub device: Device,
    /// Of the whole model.
    pub operator: Arc<Operator>,
    pub parts: Parts,
    pub solver: Solver,
    pub workers: usize,
    threads: usize,
    /// The memory that one worker may take, with what all of them share.
    pub allowance: u64,
}

/// One thread's back end. A shot that is computed again may need another.
pub struct Worker<'a> {
    meter: &'a Meter,
    open: Option<Open>,
}

struct Open {
    precision: Precision,
    kind: &'static str,
    operator: Arc<Operator>,
    backend: Box<dyn Backend>,
}

impl Worker<'_> {
    /// A back end with no vectors for a shot's part of the model, on the device and in the precision of `crew`.
    pub fn prepare<'b>(&'b mut self, crew: &Crew, shot: usize) -> Result<(&'b mut dyn Backend, Setting<'b>)> {
        let (precision, kind, whole) = (crew.solver.precision, crew.device.kind(), &crew.operator);
        let window = crew.parts.window(&whole.model, shot);
        let fits =
            |open: &Open| (open.precision, open.kind) == (precision, kind) && open.operator.layout.window() == window;
        let open = match self.open.take().filter(fits) {
            Some(open) => open,
            None => {
                let part = || Arc::new(whole.within(&window));
                let operator = if crew.parts.are_whole() { Arc::clone(whole) } else { part() };
                Open { precision, kind, backend: crew.device.open(&operator, precision)?, operator }
            }
        };
        let Open { operator, backend, .. } = self.open.insert(open);
        backend.reset()?;
        let skip_quiet = crew.solver.skipping_error();
        Ok((&mut **backend, Setting { operator, precision, skip_quiet, meter: self.meter }))
    }
}

impl Solver {
    /// The relative error that leaving out the quiet regions may cause, if they are left out.
    pub fn skipping_error(&self) -> Option<f64> {
        self.skip_quiet.then_some((SKIPPING_SHARE * self.tolerance).min(1e-5))
    }
}

impl Crew {
    /// Of the `budget`, the bytes `shared` are taken once, and `each` by every worker.
    pub fn new(
        device: Device,
        (operator, parts): (Arc<Operator>, Parts),
        solver: &Solver,
        shots: usize,
        [budget, shared, each]: [u64; 3],
    ) -> Self {
        let room = (budget - shared) / each;
        let threads = solver.threads.unwrap_or_else(rayon::current_num_threads);
        // Whole shots need no synchronisation, but the last round of them may leave cores idle.
        let useful = (parts.largest.layout.live().cells() as f64 / CELLS_PER_THREAD).max(1.0);
        let time =
            |workers: &usize| shots.div_ceil(*workers) as f64 / ((threads / workers) as f64).min(useful).powf(0.85);
        let most = if matches!(device, Device::Cpu(_)) { threads.min(shots).min(room as usize) } else { 1 };
        let workers = (1..=most).min_by(|a, b| time(a).total_cmp(&time(b))).unwrap_or(1);
        Self {
            device,
            operator,
            parts,
            solver: solver.clone(),
            workers,
            threads,
            allowance: shared + (budget - shared) / workers as u64,
        }
    }

    /// Adds to a blow-up the settings that may have caused it.
    fn explained(&self, error: Error) -> Error {
        let (solver, boundary) = (&self.solver, self.operator.boundary);
        if !matches!(&error, Error::Failure(message) if message.starts_with(BLOW_UP)) {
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
            [] => failure!("{error}, and no setting explains that. Please report it with the config"),
            ref mends => failure!("{error}. To mend it, {}", mends.join(", or ")),
        }
    }

    /// Calls `work` for each shot, which simulates `seconds`, and `deliver` on this thread with each result.
    pub fn run<T: Send>(
        &self,
        shots: &[usize],
        seconds: f64,
        progress: Progress,
        work: impl Fn(&mut Worker, usize) -> Result<T> + Sync,
        mut deliver: impl FnMut(usize, T) -> Result<()>,
    ) -> Result<()> {
        let (meter, workers) = (&Meter::default(), self.workers.min(shots.len()));

        let serve = &|worker: usize, send: &(dyn Fn(T) -> bool + Sync)| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads / workers).build();
            pool.map_err(|error| failure!("cannot start threads: {error}. Lower solver.threads"))?.install(|| {
                let mut own = Worker { meter, open: None };
                for &shot in shots.iter().skip(worker).step_by(workers) {
                    if !send(work(&mut own, shot).map_err(|error| self.explained(error))?) {
                        break;
                    }
                }
                Ok(())
            })
        };
        std::thread::scope(|scope| {
            let start = |worker: usize| {
                let (sender, receiver) = sync_channel(1);
                scope.spawn(move || {
                    serve(worker, &|result| sender.send(Ok(result)).is_ok())
                        .map_err(|error| drop(sender.send(Err(error))))
                });
                receiver
            };
            let receivers: Vec<_> = (0..workers).map(start).collect();
            let outcome = shots.iter().zip(receivers.iter().cycle()).try_for_each(|(&shot, receiver)| {
                loop {
                    if !progress((meter.seconds() / (seconds * shots.len() as f64)).min(1.0)) {
                        meter.stop();
                    }
                    match receiver.recv_timeout(REPORT_INTERVAL) {
                        Ok(Err(error)) if shots.len() > 1 && !matches!(error, Error::Input(_)) => {
                            return Err(error.within(format_args!("shot {shot}")));
                        }
                        Ok(result) => return deliver(shot, result?),
                        Err(RecvTimeoutError::Timeout) => {}
                        Err(RecvTimeoutError::Disconnected) => {
                            return Err(failure!("shot {shot}: its thread ended without a result"));
                        }
                    }
                }
            });
            meter.stop();
            outcome
        })
    }
}
