//! The vectors of a back end.

use super::interface::Vector;
use crate::error::Result;
use crate::operator::storage::layout::Extent;

/// The vectors of a back end, kept across resets so that later shots allocate nothing.
pub struct Slots<B> {
    pub slots: Vec<(Extent, B)>,
    pub used: usize,
}

impl<B> Slots<B> {
    pub fn new() -> Self {
        Self { slots: Vec::new(), used: 0 }
    }

    /// The next vector, and whether its memory has been used before.
    pub fn claim(&mut self, extent: Extent, create: impl FnOnce(usize) -> Result<B>) -> Result<(Vector, bool)> {
        let reused = self.slots.get(self.used).is_some_and(|(held, _)| *held == extent);
        if !reused {
            self.slots.truncate(self.used);
            self.slots.push((extent, create(self.used)?));
        }
        self.used += 1;
        Ok((Vector { index: self.used - 1, is_flipped: false }, reused))
    }

    pub fn extent(&self, vector: Vector) -> Extent {
        self.slots[vector.index].0
    }

    pub fn get(&self, vector: Vector) -> &B {
        &self.slots[vector.index].1
    }

    pub fn get_mut(&mut self, vector: Vector) -> &mut B {
        &mut self.slots[vector.index].1
    }
}
