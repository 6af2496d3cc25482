//! One thread's back end.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::pool::{DeviceWorkers, WorkerPool};
use crate::array::Precision;
use crate::backend::blocks::Blocks;
use crate::backend::gpu::GpuBackend;
use crate::backend::gpu::queue::shot_batch::{DeviceQueue, ShotBatch};
use crate::backend::{Backend, Device};
use crate::error::Result;
use crate::meter::Meter;
use crate::operator::Operator;
use crate::propagation::RunContext;

/// A shot that is computed again may need another back end.
pub struct Worker<'a> {
    meter: &'a Meter,
    group: &'a DeviceWorkers,
    /// Its place in its device's shot batch, until the GPU runs out of memory.
    device_queue: Option<DeviceQueue>,
    /// From then on the device's workers take turns.
    turns: &'a Mutex<()>,
    turn: Option<MutexGuard<'a, ()>>,
    open: Option<Open>,
}

struct Open {
    precision: Precision,
    kind: &'static str,
    operator: Arc<Operator>,
    backend: Box<dyn Backend>,
}

impl<'a> Worker<'a> {
    pub fn new(
        meter: &'a Meter,
        group: &'a DeviceWorkers,
        device_queue: Option<DeviceQueue>,
        turns: &'a Mutex<()>,
    ) -> Self {
        Self { meter, group, device_queue, turns, turn: None, open: None }
    }

    /// A back end with no vectors for a shot's part of the model, of the kind and in the precision of `pool`.
    pub fn prepare<'b>(&'b mut self, pool: &WorkerPool, shot: usize) -> Result<(&'b mut dyn Backend, RunContext<'b>)> {
        let (precision, kind, whole) = (pool.solver.precision, pool.device().kind(), &pool.operator);
        let window = pool.apertures.window(&whole.model, shot);
        let fits = |open: &Open| {
            (open.precision, open.kind, open.operator.boundary) == (precision, kind, whole.boundary)
                && open.operator.layout.window() == window
        };
        let group = if kind == self.group.device.kind() { self.group } else { &pool.groups[0] };
        let shares_gpu = matches!(self.group.device, Device::Gpu(_)) && self.group.members > 1;
        if shares_gpu && self.device_queue.is_none() && self.turn.is_none() {
            self.turn = Some(self.turns.lock().unwrap_or_else(PoisonError::into_inner));
        }
        self.device_queue.iter().for_each(|device_queue| device_queue.set_working(kind == self.group.device.kind()));
        let open = match self.open.take().filter(fits) {
            Some(open) => open,
            None => {
                let operator =
                    if pool.apertures.are_whole() { Arc::clone(whole) } else { Arc::new(whole.within(&window)) };
                let backend: Box<dyn Backend> = match group.device {
                    device if pool.blocks > 1 => {
                        Box::new(Blocks::new(&operator, pool.blocks, |block| device.open(block, precision))?)
                    }
                    Device::Gpu(adapter) => {
                        let device_queue =
                            self.device_queue.clone().map_or_else(|| ShotBatch::alone(adapter, group.shape), Ok)?;
                        Box::new(GpuBackend::new(&device_queue, Arc::clone(&operator), precision)?)
                    }
                    Device::Cpu(_) => group.device.open(&operator, precision)?,
                };
                Open { precision, kind, backend, operator }
            }
        };
        let Open { operator, backend, .. } = self.open.insert(open);
        backend.reset()?;
        let skip_quiet = pool.solver.skipping_error();
        Ok((&mut **backend, RunContext { operator, precision, skip_quiet, meter: self.meter }))
    }

    /// Lets the others go on without it.
    pub fn rest(&mut self) {
        self.device_queue.iter().for_each(|device_queue| device_queue.set_working(false));
        if self.turn.is_some() {
            (self.open, self.turn) = (None, None);
        }
    }

    pub fn takes_turns(&self) -> bool {
        self.turn.is_some()
    }

    /// Frees all that it has on the device. Says whether it had been sharing that with others.
    pub fn release(&mut self) -> bool {
        self.open = None;
        self.device_queue.take().inspect(|device_queue| device_queue.set_working(false)).is_some()
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.release();
    }
}
