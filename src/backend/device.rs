//! Somewhere to compute, and the opening of a back end there.

use std::sync::Arc;

use super::gpu::queue::shape::Walk;
use super::gpu::queue::shot_batch::ShotBatch;
use super::interface::Backend;
use super::{cpu, gpu};
use crate::array::Precision;
use crate::error::Result;
use crate::operator::Operator;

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

    pub fn open(&self, operator: &Arc<Operator>, precision: Precision) -> Result<Box<dyn Backend>> {
        let operator = Arc::clone(operator);
        Ok(match (self, precision) {
            (Self::Cpu(cpu), Precision::F32) => Box::new(cpu::CpuBackend::<f32>::new(*cpu, operator)?),
            (Self::Cpu(cpu), Precision::F64) => Box::new(cpu::CpuBackend::<f64>::new(*cpu, operator)?),
            (Self::Gpu(adapter), _) => {
                let queue = ShotBatch::alone(adapter, adapter.shape(Walk::of(&operator))?)?;
                Box::new(gpu::GpuBackend::new(&queue, operator, precision)?)
            }
        })
    }
}
