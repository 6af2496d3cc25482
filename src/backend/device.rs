//! Somewhere to compute, and the opening of a back end there.

use std::sync::Arc;

use super::gpu::queue::shape::{KernelKind, Shape};
use super::gpu::queue::shot_batch::ShotBatch;
use super::interface::Backend;
use super::{cpu, gpu};
use crate::array::Precision;
use crate::error::Result;
use crate::operator::Form;
use crate::operator::Operator;
use crate::operator::points::{Pattern, STENCIL_SIDE};

/// Somewhere to compute.
#[derive(Debug, Clone, Copy)]
pub enum Device {
    Cpu(cpu::Cpu),
    Gpu(&'static gpu::Adapter),
}

impl Device {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Cpu(_) => "cpu",
            Self::Gpu(_) => "gpu",
        }
    }

    pub fn name(&self) -> String {
        match self {
            Self::Cpu(cpu) => cpu.name(),
            Self::Gpu(gpu) => gpu.name(),
        }
    }

    /// The bytes of a source or a receiver as a back end holds it, with the room that it takes to sort and send it.
    pub fn point_bytes(&self, pattern: &Pattern, is_source: bool, operator: &Operator, precision: Precision) -> u64 {
        let taps: usize = pattern.iter().map(|stencil| stencil.region().cells()).sum();
        // A GPU's entry is an index and a value: in the buffer, in its staging copy, and on the host before that.
        let entry = 4 * precision.bytes() + 16;
        (match (&operator.form, self) {
            (Form::Plane(_), Self::Cpu(_)) => taps * if is_source { 60 } else { 16 } + 64,
            (Form::Plane(_), Self::Gpu(_)) => taps * entry,
            (Form::Table(_), Self::Cpu(_)) => pattern.len() * (3 * STENCIL_SIDE * precision.bytes() + 96) * 3 / 2,
            (Form::Table(_), Self::Gpu(_)) => pattern.len() * (3 * STENCIL_SIDE + 24 * usize::from(is_source)) * entry,
        }) as u64
    }

    pub fn open(&self, operator: &Arc<Operator>, precision: Precision) -> Result<Box<dyn Backend>> {
        if let Self::Gpu(adapter) = self {
            adapter.shape(KernelKind::of(operator))?;
        }
        self.open_untuned(operator, precision)
    }

    /// A GPU that has not been tuned yet gets the usual launch shape.
    pub fn open_untuned(&self, operator: &Arc<Operator>, precision: Precision) -> Result<Box<dyn Backend>> {
        let operator = Arc::clone(operator);
        Ok(match (self, precision) {
            (Self::Cpu(cpu), Precision::F32) => Box::new(cpu::CpuBackend::<f32>::new(*cpu, operator)?),
            (Self::Cpu(cpu), Precision::F64) => Box::new(cpu::CpuBackend::<f64>::new(*cpu, operator)?),
            (Self::Gpu(adapter), _) => {
                let kind = KernelKind::of(&operator);
                let queue = ShotBatch::alone(adapter, adapter.known_shape(kind).unwrap_or(Shape::usual(kind)))?;
                Box::new(gpu::GpuBackend::new(&queue, operator, precision)?)
            }
        })
    }
}
