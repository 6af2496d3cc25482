//! How many workers each device gets.

use std::sync::Arc;

use super::aperture::Apertures;
use super::device::{Budget, Footprint};
use crate::array::Precision;
use crate::backend::Device;
use crate::backend::gpu::queue::shape::{KernelKind, Shape};
use crate::error::{Result, failure};
use crate::job::{Placement, Solver};
use crate::operator::Operator;

/// The cells that keep one more thread busy within a shot.
const CELLS_PER_THREAD: f64 = 40_000.0;

/// The workers of one device. On a GPU their dispatches go out together.
#[derive(Debug, Clone)]
pub struct DeviceWorkers {
    pub device: Device,
    pub members: usize,
    pub shape: Shape,
}

#[derive(Debug, Clone)]
pub struct WorkerPool {
    pub groups: Vec<DeviceWorkers>,
    /// Of the whole model.
    pub operator: Arc<Operator>,
    pub apertures: Apertures,
    pub solver: Solver,
    /// That each shot is cut into.
    pub blocks: usize,
    pub threads: usize,
    /// What one worker takes, and what it may, each with what all of them share.
    pub required: Footprint,
    pub allowance: Budget,
}

impl DeviceWorkers {
    /// As many as fill the device, within `room`, and in rounds of one size.
    fn on_gpu(
        device: Device,
        placement: &Placement,
        precision: Precision,
        operator: &Operator,
        shots: usize,
        room: usize,
    ) -> Result<Self> {
        let (kernel_kind, Device::Gpu(adapter)) = (KernelKind::of(operator), device) else {
            return Err(failure!("the CPU has no launch shape"));
        };
        let shape = placement
            .gpu_threads
            .map_or_else(|| adapter.shape(kernel_kind), |threads| Ok(Shape { threads, ..Shape::usual(kernel_kind) }))?;
        let largest =
            (operator.undivided_len().max(operator.coefficients_len()) * precision.bytes()).next_power_of_two();
        // A member's part of a buffer is a power of two.
        let most =
            (room / 2).min(adapter.largest_binding() as usize / largest).clamp(1, adapter.most_shots_per_dispatch());
        let most = if placement.blocks > 1 { 1 } else { most };
        let filling = shape.threads.div_ceil(operator.layout.whole().cells() / 4);
        let rounds = (shots / filling).max(shots.div_ceil(most));
        Ok(Self { device, members: shots.div_ceil(rounds.max(1)).max(1), shape })
    }
}

impl WorkerPool {
    pub fn new(
        devices: &[Device],
        (operator, apertures): (Arc<Operator>, Apertures),
        solver: Solver,
        placement: &Placement,
        shots: usize,
        (budget, required): (Budget, Footprint),
    ) -> Result<Self> {
        let room = ((budget.host - required.shared) / budget.on_host(required).max(1)) as usize;
        let threads = placement.threads.unwrap_or_else(crate::threads::count);
        let groups = if let [device @ Device::Cpu(_)] = *devices {
            // Whole shots need no synchronisation, but the last round of them may leave cores idle.
            let useful = (apertures.largest.layout.live().cells() as f64 / CELLS_PER_THREAD).max(1.0);
            let time =
                |workers: &usize| shots.div_ceil(*workers) as f64 / ((threads / workers) as f64).min(useful).powf(0.85);
            let members = (1..=threads.min(shots).min(room)).min_by(|a, b| time(a).total_cmp(&time(b))).unwrap_or(1);
            vec![DeviceWorkers { device, members, shape: Shape::usual(KernelKind::Plane) }]
        } else {
            let devices = &devices[..devices.len().min(shots).min(room).max(1)];
            let room = (room / devices.len())
                .min(budget.device.map_or(usize::MAX, |device| (device / required.device.max(1)) as usize));
            let group = |&device: &Device| {
                DeviceWorkers::on_gpu(
                    device,
                    placement,
                    solver.precision,
                    &apertures.largest,
                    (shots / devices.len()).max(1),
                    room,
                )
            };
            devices.iter().map(group).collect::<Result<_>>()?
        };
        let [workers, members] = [groups.iter().map(|group| group.members as u64).sum(), groups[0].members as u64];
        let host = required.shared + (budget.host - required.shared) / workers;
        let allowance = Budget { host, device: budget.device.map(|device| device / members), ..budget };
        Ok(Self { groups, operator, apertures, solver, blocks: placement.blocks, threads, required, allowance })
    }

    /// The first. All are of one kind.
    pub fn device(&self) -> Device {
        self.groups[0].device
    }

    pub fn workers(&self) -> usize {
        self.groups.iter().map(|group| group.members).sum()
    }
}
