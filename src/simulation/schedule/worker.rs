//! One thread's back end.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::pool::{Crew, Team};
use crate::array::Precision;
use crate::backend::gpu::GpuBackend;
use crate::backend::gpu::queue::shot_batch::{Seat, Squad};
use crate::backend::{Backend, Device};
use crate::error::Result;
use crate::meter::Meter;
use crate::operator::Operator;
use crate::propagation::Setting;

/// A shot that is computed again may need another back end.
pub struct Worker<'a> {
    meter: &'a Meter,
    team: &'a Team,
    /// Its place in its team's squad, until the GPU runs out of memory.
    seat: Option<Seat>,
    /// From then on the team's members take turns.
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
    pub fn new(meter: &'a Meter, team: &'a Team, seat: Option<Seat>, turns: &'a Mutex<()>) -> Self {
        Self { meter, team, seat, turns, turn: None, open: None }
    }

    /// A back end with no vectors for a shot's part of the model, of the kind and in the precision of `crew`.
    pub fn prepare<'b>(&'b mut self, crew: &Crew, shot: usize) -> Result<(&'b mut dyn Backend, Setting<'b>)> {
        let (precision, kind, whole) = (crew.solver.precision, crew.device().kind(), &crew.operator);
        let window = crew.parts.window(&whole.model, shot);
        let fits =
            |open: &Open| (open.precision, open.kind) == (precision, kind) && open.operator.layout.window() == window;
        let team = if kind == self.team.device.kind() { self.team } else { &crew.teams[0] };
        if self.team.members > 1 && self.seat.is_none() && self.turn.is_none() {
            self.turn = Some(self.turns.lock().unwrap_or_else(PoisonError::into_inner));
        }
        self.seat.iter().for_each(|seat| seat.set_working(kind == self.team.device.kind()));
        let open = match self.open.take().filter(fits) {
            Some(open) => open,
            None => {
                let operator = if crew.parts.are_whole() { Arc::clone(whole) } else { Arc::new(whole.within(&window)) };
                let backend = match team.device {
                    Device::Gpu(adapter) => {
                        let seat = self.seat.clone().map_or_else(|| Squad::alone(adapter, team.shape), Ok)?;
                        Box::new(GpuBackend::new(&seat, Arc::clone(&operator), precision)?)
                    }
                    Device::Cpu(_) => team.device.open(&operator, precision)?,
                };
                Open { precision, kind, backend, operator }
            }
        };
        let Open { operator, backend, .. } = self.open.insert(open);
        backend.reset()?;
        let skip_quiet = crew.solver.skipping_error();
        Ok((&mut **backend, Setting { operator, precision, skip_quiet, meter: self.meter }))
    }

    /// Lets the others go on without it.
    pub fn rest(&mut self) {
        self.seat.iter().for_each(|seat| seat.set_working(false));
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
        self.seat.take().inspect(|seat| seat.set_working(false)).is_some()
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.release();
    }
}
