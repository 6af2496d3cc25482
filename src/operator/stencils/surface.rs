//! The staggered derivatives and interpolations along z in the rows under the surface.

use nalgebra::{DMatrix, DVector};

use crate::domain::Face;
use crate::grid::INTERPOLATION;
use crate::grid::{RADIUS, ROW_BLOCK, Region, Weights};
use crate::physics::Primitive;

/// The rows that can differ from the interior's.
pub const ROWS: usize = 2 * RADIUS;
/// The rows that a solid's surface weighs otherwise.
pub const CLOSURE: usize = 6;

/// The corner of M, the difference from nodes to half points, and the weights P and Q of node rows and half rows.
/// Q⁻¹M and −P⁻¹Mᵀ sum by parts, so they conserve energy. They are exact for quadratics, and were fitted to give
/// Rayleigh's speed within 3e-4 down to 5.7 nodes a wavelength, for vp/vs from 1.5 to 12.
const CORNER: [[f64; CLOSURE]; CLOSURE] = [
    [-1.208653702482, 1.345030768807, -0.1075236055457, -0.09145367413991, 0.06102937641146, 0.001570836949669],
    [0.06161867896034, -0.8483171011148, 0.6416903107812, 0.3232803466601, -0.228244795367, 0.04997256008007],
    [0.2120214450085, -0.6444472561778, -0.5722988263917, 0.8049489362046, 0.2944257744942, -0.09395252849489],
    [-0.02069467958115, 0.07234559531462, -0.02848129908356, -0.8421512957767, 0.8990219902859, -0.08891307901624],
    [-0.04317223841656, 0.08161736536965, 0.08789187226975, -0.2664304903378, -1.066017600748, 1.276990928173],
    [-0.001119503488887, -0.006229372198397, -0.02127845202999, 0.07110863274673, 0.04865802278087, -1.216548554001],
];
const SHARES: [[f64; CLOSURE]; 2] = [
    [0.2547089408768, 1.62485222704, 0.3431760103238, 1.299269198021, 1.01564662711, 0.9623469966289],
    [1.10759422569, 0.7417881793605, 1.329557087298, 0.6929907383797, 1.161890082123, 0.9661796871489],
];

/// The rows under a surface.
#[derive(Debug, Clone, Copy)]
pub struct Closure {
    pub face: Face,
    interior: [f64; RADIUS],
    /// M's corner, then P and Q.
    table: [[f64; CLOSURE]; CLOSURE + 2],
    /// The corner of N, the interpolation from nodes to half points. Q⁻¹N goes there, and P⁻¹Nᵀ back.
    mean: [[f64; CLOSURE]; CLOSURE],
}

impl Closure {
    /// For fitted weights, a solid's rows get the least change that leaves them exact for quadratics. The interpolation's
    /// get the least that makes them exact for straight lines.
    pub fn new(face: Face, weights: &Weights) -> Self {
        let table = std::array::from_fn(|row| if row < CLOSURE { CORNER[row] } else { SHARES[row - CLOSURE] });
        let mut closure = Self { face, interior: weights.first, table, mean: Default::default() };
        closure.mean = std::array::from_fn(|half| {
            std::array::from_fn(|node| closure.interior(Primitive::Interpolation, half as isize, node as isize))
        });
        if face == Face::FreeSurface && weights.are_fitted() {
            closure
                .mend(|closure| closure.table.as_flattened_mut(), |closure| closure.misses(Primitive::Derivative, 3));
        }
        closure.mend(|closure| closure.mean.as_flattened_mut(), |closure| closure.misses(Primitive::Interpolation, 2));
        closure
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
            let sum: f64 = (0..ROW_BLOCK)
                .map(|tap| self.weight(primitive, forward, row, tap) * (tap as f64 + from).powi(degree as i32))
                .sum();
            let (exact, jump) = match primitive {
                // A constant stress jumps from zero at the surface.
                Primitive::Derivative => {
                    ([0.0, 1.0, 2.0 * (row as f64 + to)][degree], f64::from(!forward && row + degree == 0))
                }
                Primitive::Interpolation | Primitive::Identity => ((row as f64 + to).powi(degree as i32), 0.0),
            };
            (sum - exact) * self.share(row, forward) - jump
        };
        DVector::from_vec(Region::of([2, CLOSURE, powers]).nodes().map(miss).collect())
    }

    /// The weight of a node in the interior stencil at a half row.
    fn interior(&self, primitive: Primitive, half: isize, node: isize) -> f64 {
        let (distance, sign) = if node > half { (node - half - 1, 1.0) } else { (half - node, -1.0) };
        let (weights, sign) = match primitive {
            Primitive::Derivative => (self.interior, sign),
            Primitive::Interpolation => (INTERPOLATION, 1.0),
            Primitive::Identity => return 0.0,
        };
        weights.get(distance as usize).map_or(0.0, |weight| sign * weight)
    }

    /// How much of the medium a row stands for, in cells.
    pub fn share(&self, row: usize, is_half: bool) -> f64 {
        match self.face.parity() {
            None => *self.table[CLOSURE + usize::from(is_half)].get(row).unwrap_or(&1.0),
            Some(parity) if parity > 0.0 && row == 0 && !is_half => 0.5,
            Some(_) => 1.0,
        }
    }

    /// M or N.
    fn matrix(&self, primitive: Primitive, half: usize, node: usize) -> f64 {
        let plain = |sign: isize| self.interior(primitive, half as isize, sign * node as isize);
        let is_in_corner = half.max(node) < CLOSURE;
        match (primitive, self.face.parity()) {
            (Primitive::Derivative, None) if is_in_corner => self.table[half][node],
            (Primitive::Derivative, Some(parity)) if node == 0 => plain(1) * parity.max(0.0),
            (Primitive::Derivative, Some(parity)) => plain(1) + parity * plain(-1),
            (Primitive::Interpolation, _) if is_in_corner => self.mean[half][node],
            (Primitive::Derivative | Primitive::Interpolation | Primitive::Identity, _) => plain(1),
        }
    }

    /// Of the row `tap` in the stencil at `row`, which is a half row if that is `forward`.
    pub fn weight(&self, primitive: Primitive, forward: bool, row: usize, tap: usize) -> f64 {
        oriented(primitive, forward, row, tap, |half, node| self.matrix(primitive, half, node))
            / self.share(row, forward)
    }

    /// What that adds to the interior stencil, taken with zeros above the surface.
    pub fn corrections(&self, primitive: Primitive, forward: bool) -> SurfaceRows {
        let change = |row: usize, tap: usize| {
            let plain = oriented(primitive, forward, row, tap, |half, node| {
                self.interior(primitive, half as isize, node as isize)
            });
            if row < ROWS { self.weight(primitive, forward, row, tap) - plain } else { 0.0 }
        };
        let taps = (0..ROW_BLOCK).map(|tap| (tap, std::array::from_fn(|row| change(row, tap))));
        taps.filter(|(_, rows)| *rows != [0.0; ROW_BLOCK]).collect()
    }
}

/// An entry of a `matrix` from nodes to half rows, or of its transpose, which for a derivative has the other sign.
fn oriented(primitive: Primitive, forward: bool, row: usize, tap: usize, matrix: impl Fn(usize, usize) -> f64) -> f64 {
    match forward {
        true => matrix(row, tap),
        false if primitive == Primitive::Derivative => -matrix(tap, row),
        false => matrix(tap, row),
    }
}

/// For each row that it reads, the weights with which that adds to the rows under the surface.
pub type SurfaceRows = Vec<(usize, [f64; ROW_BLOCK])>;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Model;

    #[test]
    fn a_solids_rows_are_exact_for_quadratics() {
        let model =
            Model::new(crate::array::Values::F32(vec![2000.0; 4]), crate::grid::Grid::even([2, 1, 2], 20.0, [0.0; 3]));
        let fitted = Weights::fit(
            (&model, &Weights::velocities(&model)),
            &crate::signal::Wavelet::Ricker { peak_frequency: 10.0, delay: 0.15 },
            |_| 1.0,
            true,
        );
        assert!((fitted.first[0] - Weights::TAYLOR.first[0]).abs() > 1e-3);
        [Weights::TAYLOR, fitted].iter().for_each(|weights| assert_exact(&Closure::new(Face::FreeSurface, weights)));
    }

    fn assert_exact(rows: &Closure) {
        for (forward, row) in [true, false].into_iter().flat_map(|forward| (0..ROWS).map(move |row| (forward, row))) {
            let [from, to] = if forward { [0.0, 0.5] } else { [0.5, 0.0] };
            // A traction is zero at the surface.
            let constant = f64::from(forward);
            let value = |tap: usize| constant + (tap as f64 + from) * (2.0 + 3.0 * (tap as f64 + from));
            let derivative: f64 =
                (0..ROW_BLOCK).map(|tap| rows.weight(Primitive::Derivative, forward, row, tap) * value(tap)).sum();
            assert!((derivative - 2.0 - 6.0 * (row as f64 + to)).abs() < 1e-9, "row {row}: {derivative}");
            let line = |tap: usize| {
                rows.weight(Primitive::Interpolation, forward, row, tap) * (1.0 + 2.0 * (tap as f64 + from))
            };
            assert!(((0..ROW_BLOCK).map(line).sum::<f64>() - 1.0 - 2.0 * (row as f64 + to)).abs() < 1e-9, "row {row}");
        }
    }
}
