//! Where a stage's arrays lie in memory.

use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::backend::task::Task;
use crate::operator::Operator;
use crate::operator::program::{Array, Role};
use crate::operator::storage::state::StateLayout;

/// An array in memory.
#[derive(Clone, Copy)]
pub struct Placed<T> {
    /// Of node (0, 0, 0).
    pub start: Cursor<T>,
    pub strides: [isize; 2],
    pub cut: isize,
}

impl<T: Scalar> Placed<T> {
    #[inline(always)]
    pub fn at(&self, [x, y, z]: [usize; 3]) -> Cursor<T> {
        self.start.shifted(x as isize * self.strides[0] + y as isize * self.strides[1] + z as isize)
    }
}

pub struct Binder<'a, T> {
    pub operator: &'a Operator,
    pub state_layout: &'a StateLayout,
    pub coefficients: &'a [T],
    /// For each block of rows, whether each of them is anywhere other than zero.
    pub used: &'a [Vec<bool>],
    /// By number, each with its length.
    pub vectors: &'a [(Cursor<T>, usize)],
}

impl<T: Scalar> Binder<'_, T> {
    pub fn placed(&self, task: &Task, array: Array) -> Placed<T> {
        let (start, len) = match task.vector(array.role) {
            Some(vector) => self.vectors[vector.index],
            None => {
                (Cursor::reading(self.coefficients), usize::from(array.role == Role::Table) * self.coefficients.len())
            }
        };
        assert!(task.needs(self.operator, array) <= len);
        let storage = task.storage(self.operator, self.state_layout, array.family);
        let start = start.shifted(storage.places.origin + array.index as isize * storage.next);
        Placed { start, strides: storage.places.strides, cut: storage.cut }
    }
}
