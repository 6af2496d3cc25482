//! What each method implements.

use super::queue::StageQueue;
use crate::backend::{Backend, Vector};
use crate::error::Result;

#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub from: f64,
    pub length: f64,
    /// Whether to record u as it is at `from`. Dense methods record for themselves.
    pub record: bool,
}

pub trait Stepper {
    fn step(&mut self, backend: &mut dyn Backend, queue: &mut StageQueue, step: Step) -> Result<()>;

    /// The vectors of the state, then the others. The first holds u.
    fn vectors(&self) -> &[Vector];

    /// Goes on from a state that lies this many steps ahead or back.
    fn jump(&mut self, _steps: i64) {}
}
