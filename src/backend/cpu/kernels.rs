//! What the two kinds of kernels have in common.

use super::buffer::Buffer;
use super::lanes::{Cursor, Scalar};
use crate::backend::interface::{Batch, PointSet, Vector};
use crate::backend::slots::Slots;
use crate::operator::points::Points;
use crate::physics::Field;

/// What depends on the operator's form.
pub trait Kernels<T>: Send {
    fn attach(&mut self, points: &Points) -> PointSet;
    fn detach_all(&mut self);
    fn run(&mut self, batch: &Batch, vectors: &mut Vectors<T>);
    fn take_records(&mut self, points: PointSet) -> Vec<f64>;
    fn add_product(&mut self, vectors: &mut Vectors<T>, out: (Vector, Field), weight: f64, factors: [Vector; 2]);
}

pub type Vectors<T> = Slots<Option<Buffer<T>>>;

impl<T: Scalar> Vectors<T> {
    pub fn slice(&self, vector: Vector) -> &[T] {
        self.get(vector).as_deref().unwrap_or_default()
    }

    /// The start of each, by number.
    pub fn cursors(&mut self) -> Vec<Cursor<T>> {
        self.slots.iter_mut().map(|(_, buffer)| Cursor::new(buffer.as_deref_mut().unwrap_or_default())).collect()
    }

    /// Lends `out` for writing beside the other vectors. Meanwhile it reads as empty among them.
    pub fn modify(&mut self, out: Vector, change: impl FnOnce(&Self, &mut [T])) {
        let mut buffer = self.get_mut(out).take();
        change(self, buffer.as_deref_mut().unwrap_or_default());
        *self.get_mut(out) = buffer;
    }
}
