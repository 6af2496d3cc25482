//! What the two kinds of kernels have in common.

use super::points::DevicePoints;
use super::workspace::Workspace;
use crate::backend::interface::{Batch, PointSet, Stage, Vector};
use crate::error::Result;
use crate::grid::Region;
use crate::operator::points::Points;
use crate::physics::Field;

/// What depends on the operator's form.
pub trait Kernels: Send {
    fn attach(&mut self, work: &Workspace, points: &Points) -> Result<DevicePoints>;
    fn detach_all(&mut self);
    fn begin(&mut self, work: &mut Workspace, batch: &Batch) -> Result<()>;
    fn stage(&mut self, work: &mut Workspace, stage: &Stage, context: StageContext) -> Result<()>;
    fn add_product(
        &mut self,
        work: &mut Workspace,
        out: (Vector, Field),
        weight: f64,
        factors: [Vector; 2],
    ) -> Result<()>;
}

/// A stage's share of its batch.
pub struct StageContext<'a> {
    pub region: &'a Region,
    pub set: PointSet,
    pub points: &'a mut DevicePoints,
    /// Where its amplitudes are, if the sources sound.
    pub amplitude_slot: Option<usize>,
}
