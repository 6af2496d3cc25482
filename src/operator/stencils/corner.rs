//! The rows of a [table](crate::grid::rows::tables) for the interior's weights, with their interpolation.

use nalgebra::{DMatrix, DVector};

use crate::grid::rows::tables::{CLOSURE, Table};
use crate::grid::{INTERPOLATION, RADIUS, ROW_BLOCK, Region, Weights};
use crate::physics::Primitive;

/// Its first grid starts on the boundary, and its second half a cell from it.
#[derive(Debug, Clone, Copy)]
pub struct Corner {
    interior: [f64; RADIUS],
    pub table: Table,
    /// The corner of N, the interpolation from the first grid to the second. Q⁻¹N goes there, and P⁻¹Nᵀ back.
    mean: [[f64; CLOSURE]; CLOSURE],
}

impl Corner {
    /// For fitted weights, the rows get the least change that leaves them exact for quadratics. The interpolation's get
    /// the least that makes them exact for straight lines.
    pub fn new(table: Table, weights: &Weights) -> Self {
        let mut corner = Self { interior: weights.first, table, mean: Default::default() };
        corner.mean = std::array::from_fn(|half| {
            std::array::from_fn(|node| corner.interior(Primitive::Interpolation, half as isize, node as isize))
        });
        if weights.are_fitted() {
            corner.mend(|corner| corner.table.as_flattened_mut(), |corner| corner.misses(Primitive::Derivative, 3));
        }
        corner.mend(|corner| corner.mean.as_flattened_mut(), |corner| corner.misses(Primitive::Interpolation, 2));
        corner
    }

    /// The least change of some `entries` that takes away the `misses`, which are linear in them.
    fn mend(&mut self, entries: fn(&mut Self) -> &mut [f64], misses: fn(&Self) -> DVector<f64>) {
        let (count, before) = (entries(self).len(), misses(self));
        let derivative = |entry: usize| {
            let mut other = *self;
            entries(&mut other)[entry] += 1.0;
            misses(&other) - &before
        };
        let change =
            DMatrix::from_columns(&Vec::from_iter((0..count).map(derivative))).svd(true, true).solve(&before, 1e-8);
        entries(self).iter_mut().zip(change.iter().flatten()).for_each(|(entry, by)| *entry -= by);
    }

    /// The errors of the rows for the first few `powers` of z, each times its row's share.
    fn misses(&self, primitive: Primitive, powers: usize) -> DVector<f64> {
        let miss = |[backward, row, degree]: [usize; 3]| {
            let ([from, to], forward) = ([[0.0, 0.5], [0.5, 0.0]][backward], backward == 0);
            let entry = |tap| oriented(primitive, forward, row, tap, |half, node| self.matrix(primitive, half, node));
            let sum: f64 = (0..ROW_BLOCK).map(|tap| entry(tap) * (tap as f64 + from).powi(degree as i32)).sum();
            let (exact, jump) = match primitive {
                // A constant stress jumps from zero at the boundary.
                Primitive::Derivative => {
                    ([0.0, 1.0, 2.0 * (row as f64 + to)][degree], f64::from(!forward && row + degree == 0))
                }
                Primitive::Interpolation | Primitive::Centred | Primitive::Identity => {
                    ((row as f64 + to).powi(degree as i32), 0.0)
                }
            };
            sum - exact * self.share(row, forward) - jump
        };
        DVector::from_vec(Region::of([2, CLOSURE, powers]).nodes().map(miss).collect())
    }

    /// The weight of a node in the interior stencil at a half row.
    pub fn interior(&self, primitive: Primitive, half: isize, node: isize) -> f64 {
        let (distance, sign) = if node > half { (node - half - 1, 1.0) } else { (half - node, -1.0) };
        let (weights, sign) = match primitive {
            Primitive::Derivative => (self.interior, sign),
            Primitive::Interpolation => (INTERPOLATION, 1.0),
            Primitive::Centred | Primitive::Identity => return 0.0,
        };
        weights.get(distance as usize).map_or(0.0, |weight| sign * weight)
    }

    /// P, or for the second grid Q.
    pub fn share(&self, row: usize, is_second: bool) -> f64 {
        *self.table[CLOSURE + usize::from(is_second)].get(row).unwrap_or(&1.0)
    }

    /// M or N.
    pub fn matrix(&self, primitive: Primitive, second: usize, first: usize) -> f64 {
        match primitive {
            Primitive::Derivative if second.max(first) < CLOSURE => self.table[second][first],
            Primitive::Interpolation if second.max(first) < CLOSURE => self.mean[second][first],
            Primitive::Derivative | Primitive::Interpolation | Primitive::Centred | Primitive::Identity => {
                self.interior(primitive, second as isize, first as isize)
            }
        }
    }
}

/// An entry of a `matrix` from nodes to half rows, or of its transpose, which for a derivative has the other sign.
pub fn oriented<I>(primitive: Primitive, forward: bool, row: I, tap: I, matrix: impl Fn(I, I) -> f64) -> f64 {
    match forward {
        true => matrix(row, tap),
        false if primitive == Primitive::Derivative => -matrix(tap, row),
        false => matrix(tap, row),
    }
}
