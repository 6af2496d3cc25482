//! A bound on the spectral radius of velocities and stresses, from the coefficients of their mass and their stiffness.
//!
//! A contrast of density can lift the radius far above the fastest velocity's. Let A be H² on the velocities, with
//! every entry made positive. For any positive w, ρ² ≤ max (Aw)/w (Collatz 1942). In uniform rock that is exact, and
//! elsewhere it falls as w is multiplied by A. A reaches only a few nodes, so the model is taken tile by tile.

use ndarray::{Array3, Axis, Slice, Zip};
use rayon::prelude::*;

use super::stencils::closure::{Closure, REACH};
use crate::domain::Face;
use crate::grid::INTERPOLATION;
use crate::grid::{RADIUS, Region, Space, X, Y, Z};
use crate::model::Model;
use crate::physics::Coefficient;
use crate::physics::{Cell, Field, Kind, Operand, Physics, Primitive};

/// In 2-D and in 3-D: how often w is multiplied, and the nodes along a tile's side.
const ROUNDS: [usize; 2] = [2, 1];
const SIDES: [usize; 2] = [256, 44];
/// Flat layers are one column, where rounds cost nothing.
const FLAT_ROUNDS: usize = 12;

struct Tile<'a> {
    physics: &'a Physics,
    closure: Option<&'a Closure>,
    /// The model's row that is its first.
    first_row: isize,
    weights: [f64; RADIUS],
    coefficients: Vec<Array3<f32>>,
}

/// In units of σ.
pub fn bound(physics: &Physics, model: &Model, closure: Option<&Closure>) -> f64 {
    let (rim, model) = (model.rim()[Z][0], model.outer());
    let (is_flat, space) = (model.period() <= model.grid.shape[Z], model.grid.space());
    let (shape, rounds) =
        if is_flat { ([1, 1, model.grid.shape[Z]], FLAT_ROUNDS) } else { (model.grid.shape, ROUNDS[space as usize]) };
    let (side, top) = (SIDES[if is_flat { Space::Plane } else { space } as usize], closure.map(|closure| closure.top));
    let reaches = [RADIUS, RADIUS, closure.map_or(RADIUS, Closure::reach)];
    let halo = reaches.map(|reach| (physics.reach() / RADIUS * reach - 1) * rounds);
    let of_tile = |tile: [usize; 3]| {
        // Beyond the model its edges go on. Counted from a halo before its first node:
        let ends = [X, Y, Z].map(|axis| match shape[axis] {
            1 => halo[axis]..halo[axis] + 1,
            len => halo[axis] * usize::from(axis == Z && top.is_some_and(Face::is_surface))..len + 2 * halo[axis],
        });
        let core = Region::from_fn(|axis| {
            let [from, to] = [0, 1].map(|end| (tile[axis] + end) * side);
            (if from == 0 { ends[axis].start } else { from + halo[axis] })..if to >= shape[axis] {
                ends[axis].end
            } else {
                to + halo[axis]
            }
        });
        let all = Region::from_fn(|axis| {
            core[axis].start.saturating_sub(halo[axis]).max(ends[axis].start)
                ..ends[axis].end.min(core[axis].end + halo[axis])
        });
        let nodes = [X, Y, Z].map(|axis| {
            let pair = |at: usize| [at, at + 1].map(|at| at.saturating_sub(halo[axis]).min(shape[axis] - 1));
            Vec::from_iter(all[axis].clone().map(pair))
        });
        let cell = |at: [usize; 3]| {
            let nodes = [nodes[X][at[X]], nodes[Y][at[Y]], nodes[Z][at[Z]]];
            Cell::new(model, nodes, all.z.start + at[Z] == halo[Z] && top.is_some_and(Face::is_unloaded))
        };
        let used = |index: usize| {
            let terms = physics.rates.iter().flat_map(|rate| &rate.terms).map(|term| term.coefficient);
            terms.chain(buoyancies(physics).map(|(_, buoyancy)| buoyancy)).any(|used| used.0 == index)
        };
        let coefficients = physics.coefficients.iter().enumerate().map(|(index, formula)| {
            let shape = if used(index) { all.shape() } else { [0; 3] };
            let metric =
                Vec::from_iter(all.z.clone().map(|row| formula.metric(&model.grid, row as f64 - halo[Z] as f64)));
            Array3::from_shape_fn(shape, |at| ((formula.of)(&cell(at.into())) * metric[at.2]).abs() as f32)
        });
        let inside = Region::from_fn(|axis| core[axis].start - all[axis].start..core[axis].end - all[axis].start);
        let first_row = all.z.start as isize - (halo[Z] + rim) as isize;
        Tile { physics, closure, first_row, weights: model.weights.first, coefficients: coefficients.collect() }
            .growth(&inside, rounds)
    };
    let tiles: Vec<_> = Region::of(shape.map(|len| len.div_ceil(side))).nodes().collect();
    let greater = |a: Vec<f32>, b: Vec<f32>| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect();
    let bounds = crate::threads::pooled(|| tiles.into_par_iter().map(of_tile).reduce(|| vec![0.0; rounds], greater));
    f64::from(bounds.into_iter().fold(f32::INFINITY, f32::min)).sqrt() * (1.0 + 1e-5)
}

fn buoyancies(physics: &Physics) -> impl Iterator<Item = (Field, Coefficient)> {
    physics.links.iter().filter(|link| physics.is_velocity(link.adjoint)).map(|link| (link.adjoint, link.coefficient))
}

impl Tile<'_> {
    /// max (Aw)/w over `inside`, for each round.
    fn growth(&self, inside: &Region, rounds: usize) -> Vec<f32> {
        let physics = self.physics;
        let [velocities, stresses] = [Kind::Velocity, Kind::Stress].map(|kind| physics.fields_of(kind));
        let mut fields = vec![Array3::zeros([0; 3]); physics.rates.len()];
        // With w = √buoyancy, A is symmetric.
        for (Field(field), buoyancy) in buoyancies(physics) {
            let share = |row: usize| {
                let (row, is_half) = (self.first_row + row as isize, physics.rates[field].offset[Z]);
                self.closure.map_or(1.0, |closure| closure.share(row, is_half)) as f32
            };
            let shares = Vec::from_iter((0..self.coefficients[buoyancy.0].len_of(Axis(Z))).map(share));
            fields[field] =
                Zip::indexed(&self.coefficients[buoyancy.0]).map_collect(|(.., row), b| (b / shares[row]).sqrt());
        }
        let [before, after] = [&stresses, &velocities].map(|fields| physics.scratch_passes(fields).concat());
        let round = |_| {
            before
                .iter()
                .chain(&stresses)
                .chain(&after)
                .for_each(|&Field(field)| fields[field] = self.rate(field, &fields));
            let of_velocity = |&Field(field): &Field| {
                let new = self.rate(field, &fields);
                let old = std::mem::replace(&mut fields[field], new);
                let [new, old] =
                    [&fields[field], &old].map(|w| w.slice_each_axis(|axis| inside[axis.axis.index()].clone().into()));
                Zip::from(new).and(old).fold(0.0, |most: f32, new, old| if new / old > most { new / old } else { most })
            };
            velocities.iter().map(of_velocity).fold(0.0, f32::max)
        };
        (0..rounds).map(round).collect()
    }

    fn rate(&self, field: usize, fields: &[Array3<f32>]) -> Array3<f32> {
        let mut rate = Array3::zeros(self.coefficients[0].dim());
        for term in &self.physics.rates[field].terms {
            let value = self.applied(term.operand, &fields[term.operand.of.0]);
            Zip::from(&mut rate)
                .and(&self.coefficients[term.coefficient.0])
                .and(&value)
                .for_each(|sum, c, d| *sum += c * d);
        }
        rate
    }

    /// The tile's edges go on too.
    fn applied(&self, operand: Operand, of: &Array3<f32>) -> Array3<f32> {
        let (Operand { primitive, axis, .. }, forward) = (operand, self.physics.is_forward(operand));
        let weights = match primitive {
            Primitive::Derivative => self.weights,
            Primitive::Interpolation => INTERPOLATION,
            Primitive::Identity => return of.clone(),
        };
        let (len, mut result) = (of.len_of(Axis(axis)) as isize, Array3::zeros(of.dim()));
        for (tap, weight) in (0..).zip(weights) {
            for shift in [tap, -1 - tap].map(|shift: isize| shift + isize::from(forward)) {
                let [first, end] = [-shift, len - shift].map(|at| at.clamp(0, len));
                let parts = [(0..first, 0..1), (first..end, first + shift..end + shift), (end..len, len - 1..len)];
                for (to, from) in parts.into_iter().filter(|(to, _)| !to.is_empty()) {
                    let from = of.slice_axis(Axis(axis), Slice::from(from));
                    result.slice_axis_mut(Axis(axis), Slice::from(to)).scaled_add(weight.abs() as f32, &from);
                }
            }
        }
        let Some(closure) = self.closure.filter(|_| axis == Z) else { return result };
        for row in (0..len).filter(|row| closure.changes(primitive, forward, self.first_row + row)) {
            let mut sum = result.index_axis_mut(Axis(Z), row as usize);
            sum.fill(0.0);
            for (tap, weight) in
                (row - REACH as isize..).zip(closure.diagonals(primitive, forward, self.first_row + row))
            {
                sum.scaled_add(weight.abs() as f32, &of.index_axis(Axis(Z), tap.clamp(0, len - 1) as usize));
            }
        }
        result
    }
}
