//! The GPU back end, on wgpu. Vectors stay on the device and calls only queue dispatches.

mod algebra;
mod arnoldi;
#[cfg(all(test, target_os = "linux"))]
mod compilers;
mod hardware;
mod kernels;
mod plane;
mod points;
pub mod queue;
pub mod shader;
mod table;
pub mod tuning;
mod workspace;

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::arnoldi::{Column, DeviceArnoldi, Process};
use super::interface::{Backend, Batch, PointSet, Stage, Update, Vector};
use crate::array::{Precision, Values};
use crate::error::Result;
use crate::grid::Region;
use crate::operator::points::Points;
use crate::operator::storage::layout::Extent;
use crate::operator::{Form, Operator};
use crate::physics::Field;
use crate::statistics::Traffic;
use arnoldi::ArnoldiBuffers;
pub use hardware::adapter::Adapter;
use kernels::{Kernels, StageContext};
use plane::PlaneKernels;
use points::DevicePoints;
use queue::shot_batch::DeviceQueue;
use table::{TableKernels, slabs};
use workspace::Workspace;

pub struct GpuBackend {
    work: Workspace,
    kernels: Box<dyn Kernels>,
    point_sets: Vec<DevicePoints>,
    arnoldi: HashMap<PointSet, ArnoldiBuffers>,
}

impl GpuBackend {
    pub fn new(queue: &DeviceQueue, operator: Arc<Operator>, precision: Precision) -> Result<Self> {
        Self::on(Workspace::new(queue, operator, precision))
    }

    /// As if a binding held no more than this many numbers.
    #[cfg(test)]
    pub fn with_window(adapter: &Adapter, operator: Arc<Operator>, window: usize) -> Result<Self> {
        use queue::shape::{KernelKind, Shape};
        use queue::shot_batch::ShotBatch;

        let queue = ShotBatch::alone(adapter, Shape { threads: 1, ..Shape::usual(KernelKind::of(&operator)) })?;
        let mut work = Workspace::new(&queue, operator, Precision::F32);
        work.window = window;
        Self::on(work)
    }

    fn on(mut work: Workspace) -> Result<Self> {
        let operator = Arc::clone(&work.operator);
        let kernels: Box<dyn Kernels> = match &operator.form {
            Form::Plane(plane) => Box::new(PlaneKernels::new(&work, plane)),
            Form::Table(state_layout) => Box::new(TableKernels::new(&mut work, state_layout)?),
        };
        work.queue.gpu.check().map(|()| Self { work, kernels, point_sets: Vec::new(), arnoldi: HashMap::new() })
    }
}

impl Adapter {
    /// What the largest of an operator's buffers or bindings needs and what there is, in bytes, if that is too little.
    pub fn shortfall(&self, operator: &Operator, precision: Precision) -> Option<[u64; 2]> {
        let (layout, state) = (&operator.layout, operator.undivided_len());
        let (bound, stored) = match &operator.form {
            // The stiffness shares its buffer with the PML's profiles and the surface's rows.
            Form::Plane(_) => (state.max(layout.field_len + 4 * (layout.x.len + layout.z.len) + 128), 0),
            Form::Table(state_layout) => (slabs::least_window(state_layout), state.max(state_layout.coefficients_len)),
        };
        let needs = [(bound, self.largest_binding()), (stored, self.largest_buffer())];
        needs
            .map(|(numbers, limit)| [(numbers * precision.bytes()) as u64, limit])
            .into_iter()
            .find(|[needed, limit]| needed > limit)
    }
}

impl Backend for GpuBackend {
    fn reset(&mut self) -> Result<()> {
        self.work.reset()?;
        self.point_sets.clear();
        self.arnoldi.clear();
        self.kernels.detach_all();
        Ok(())
    }

    fn allocate(&mut self, extent: Extent) -> Result<Vector> {
        let (vector, reused) = self.work.claim(extent)?;
        if reused {
            self.combine(vector, 0.0, &[])?;
        }
        self.work.queue.gpu.check().map(|()| vector)
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet> {
        self.point_sets.push(self.kernels.attach(&self.work, points)?);
        self.work.queue.gpu.check().map(|()| PointSet(self.point_sets.len() - 1))
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        vec![Region::around(needed.into_iter())]
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        let (work, points) = (&mut self.work, &mut self.point_sets[batch.points.0]);
        self.kernels.begin(work, batch)?;
        let (region, room) = (&Region::around(batch.strips.iter().cloned()), points.amplitude_room);
        for (chunk, stages) in batch.stages.chunks(room).enumerate() {
            let mut amplitudes = Vec::new();
            for (index, stage) in stages.iter().enumerate() {
                let (_, scale) = stage.update.scales(&work.operator);
                amplitudes.extend(batch.amplitudes_of(chunk * room + index).iter().map(|g| scale * g));
            }
            let first_slot = (!amplitudes.is_empty()).then(|| points.send_amplitudes(work, &amplitudes)).transpose()?;
            for (index, stage) in stages.iter().enumerate() {
                let amplitude_slot = first_slot.map(|first| first + index);
                self.kernels.stage(work, stage, StageContext { region, set: batch.points, points, amplitude_slot })?;
            }
        }
        Ok(())
    }

    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>> {
        self.point_sets[points.0].take_records(&mut self.work)
    }

    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()> {
        self.work.combine(out, keep, terms, std::slice::from_ref(&(0..usize::MAX)))
    }

    fn combine_within(
        &mut self,
        out: Vector,
        keep: f64,
        terms: &[(f64, Vector)],
        spans: &[Range<usize>],
    ) -> Result<()> {
        self.work.combine(out, keep, terms, spans)
    }

    fn add_product(&mut self, out: Vector, field: Field, weight: f64, factors: [Vector; 2]) -> Result<()> {
        self.kernels.add_product(&mut self.work, (out, field), weight, factors)
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        self.work.dots(x, others)
    }

    fn arnoldi(&mut self) -> Option<&mut dyn DeviceArnoldi> {
        Some(self)
    }

    fn read(&mut self, vector: Vector, range: Range<usize>) -> Result<Values> {
        let mut pieces =
            self.work.pieces(vector, range).into_iter().map(|(buffer, numbers)| self.work.read(&buffer, numbers));
        let mut values = pieces.next().transpose()?.unwrap_or(Values::F32(Vec::new()));
        pieces.try_for_each(|piece| piece.map(|piece| values.append(piece))).map(|()| values)
    }

    fn write(&mut self, vector: Vector, first: usize, mut values: &[f64]) -> Result<()> {
        for (buffer, numbers) in self.work.pieces(vector, first..first + values.len()) {
            self.work.write(&buffer, numbers.start, values.split_off(..numbers.len()).unwrap_or_default())?;
        }
        Ok(())
    }

    fn take_traffic(&mut self) -> Option<Traffic> {
        Some(self.work.queue.take_traffic())
    }
}

impl DeviceArnoldi for GpuBackend {
    fn iterate(&mut self, process: &Process, iterations: Range<usize>) -> Result<Vec<Column>> {
        let (&Process { basis, points: set, record, strips, .. }, work) = (process, &mut self.work);
        let buffers = self.arnoldi.entry(set).or_insert_with(|| ArnoldiBuffers::new(work, process));
        if iterations.start == 0 {
            buffers.start(work, process)?;
        }
        self.kernels.begin(work, &Batch { stages: &[], points: set, amplitudes: &[], strips })?;
        let (region, points) = (&Region::around(strips.iter().cloned()), &mut self.point_sets[set.0]);
        for j in iterations.clone() {
            let amplitude_slot = match process.oscillators {
                Some((block, _)) => buffers.drive(work, points, j, block.outputs.len()).map(|()| Some(0))?,
                None => None,
            };
            let alpha = 1.0 / work.operator.rate;
            let update = Update::Recurrence { out: basis[j + 1], alpha, beta: 0.0, gamma: 0.0, sum: None };
            let context = StageContext { region, set, points, amplitude_slot };
            self.kernels.stage(work, &Stage { input: basis[j], update, record }, context)?;
            buffers.orthonormalise(work, process, j)?;
        }
        buffers.read(work, process, iterations)
    }
}
