//! A bound on the spectral radius of velocities and stresses, from the coefficients of their mass and their stiffness.
//!
//! A contrast of density can lift the radius far above the fastest velocity's. Let A be H² on the velocities, with
//! every entry made positive. For any positive w, ρ² ≤ max (Aw)/w (Collatz 1942). In uniform rock that is exact, and
//! elsewhere it falls as w is multiplied by A. A reaches only a few nodes, so the model is taken tile by tile.
//!
//! Interpolations and centred derivatives vanish for the shortest wave, where the staggered derivatives are greatest. The
//! sums of their weights' sizes would cost a third of the step, so they count for less. That part is measured, not proven.

use ndarray::{Array1, Array3, Axis, Slice, Zip};
use rayon::prelude::*;

use super::stencils::closure::{Closure, Vertical};
use crate::domain::Face;
use crate::grid::{CENTRED, RADIUS, Region, Rows, Space, X, Y, Z};
use crate::model::Model;
use crate::physics::Coefficient;
use crate::physics::{Cell, Field, Kind, Operand, Physics, Primitive, Site};

/// In 2-D and in 3-D: how often w is multiplied, and the nodes along a tile's side.
const ROUNDS: [usize; 2] = [2, 1];
const SIDES: [usize; 2] = [256, 44];
/// Flat layers are one column, where rounds cost nothing.
const FLAT_ROUNDS: usize = 12;
/// What an interpolation counts for, as a mean of two points, and the share of a centred derivative's weights.
const DISCOUNT: f64 = 0.75;
/// It rises to 1 between rows that a wave crosses so many times sooner than a column. In those the shortest wave along x
/// is no longer the fastest.
const THIN: [f64; 2] = [1.6, 3.5];

struct Tile<'a> {
    physics: &'a Physics,
    closure: Option<&'a Closure>,
    rows: &'a Rows,
    /// The model's row that is its first.
    first_row: isize,
    weights: [f64; RADIUS],
    discount: f64,
    coefficients: Vec<Array3<f32>>,
}

/// In units of σ.
pub fn bound(physics: &Physics, model: &Model, closure: Option<&Closure>) -> f64 {
    let (grid, rim, model) = (&model.grid, model.rim(), model.outer());
    let (is_flat, space) = (model.period() <= model.grid.shape[Z] && grid.relief.is_none(), model.grid.space());
    let (shape, rounds) =
        if is_flat { ([1, 1, model.grid.shape[Z]], FLAT_ROUNDS) } else { (model.grid.shape, ROUNDS[space as usize]) };
    let (side, top) = (SIDES[if is_flat { Space::Plane } else { space } as usize], closure.map(|closure| closure.top));
    let halo = [X, Y, Z].map(|axis| {
        let of_difference = closure.filter(|_| axis == Z).map_or(RADIUS, Closure::reach);
        let of_kind =
            |kind| physics.fields_of(kind).into_iter().map(|field| reach(physics, field, axis, of_difference)).max();
        ([Kind::Velocity, Kind::Stress].map(of_kind).iter().flatten().sum::<usize>().max(2) - 1) * rounds
    });
    let crossing = grid.relief.as_ref().map_or(1.0, |_| grid.crossing(&grid.whole()));
    let discount = DISCOUNT + (1.0 - DISCOUNT) * ((crossing - THIN[0]) / (THIN[1] - THIN[0])).clamp(0.0, 1.0);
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
        let site = |at: [usize; 3]| {
            let nodes = [nodes[X][at[X]], nodes[Y][at[Y]], nodes[Z][at[Z]]];
            let cell = Cell::new(model, nodes, all.z.start + at[Z] == halo[Z] && top.is_some_and(Face::is_unloaded));
            let node =
                [X, Y, Z].map(|axis| (all[axis].start + at[axis]) as isize - (halo[axis] + rim[axis][0]) as isize);
            Site { cell, grid, node, layers: &|_, _| 1.0 }
        };
        let used = |index: usize| {
            let terms = physics.rates.iter().flat_map(|rate| &rate.terms).map(|term| term.coefficient);
            terms.chain(buoyancies(physics).map(|(_, buoyancy)| buoyancy)).any(|used| used.0 == index)
        };
        let mut coefficients = Vec::from_iter(
            (0..physics.coefficients.len()).map(|index| used(index).then(|| Vec::with_capacity(all.cells()))),
        );
        for [x, y] in Region::of(all.shape()).columns() {
            for site in (0..all.z.len()).map(|z| site([x, y, z])) {
                for (formula, values) in physics.coefficients.iter().zip(&mut coefficients) {
                    values.iter_mut().for_each(|values| values.push(physics.evaluated(formula, &site).abs() as f32));
                }
            }
        }
        let coefficients = coefficients.into_iter().map(|values| {
            values.and_then(|values| Array3::from_shape_vec(all.shape(), values).ok()).unwrap_or_default()
        });
        let inside = Region::from_fn(|axis| core[axis].start - all[axis].start..core[axis].end - all[axis].start);
        let first_row = all.z.start as isize - (halo[Z] + rim[Z][0]) as isize;
        Tile {
            physics,
            closure,
            rows: &grid.rows,
            first_row,
            weights: model.weights.first,
            discount,
            coefficients: coefficients.collect(),
        }
        .growth(&inside, rounds)
    };
    let tiles: Vec<_> = Region::of(shape.map(|len| len.div_ceil(side))).nodes().collect();
    let greater = |a: Vec<f32>, b: Vec<f32>| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect();
    let bounds = crate::threads::pooled(|| tiles.into_par_iter().map(of_tile).reduce(|| vec![0.0; rounds], greater));
    f64::from(bounds.into_iter().fold(f32::INFINITY, f32::min)).sqrt() * (1.0 + 1e-5)
}

/// How many nodes along an axis the rate of a field reads, through its scratch fields, as they count here.
fn reach(physics: &Physics, Field(field): Field, axis: usize, of_difference: usize) -> usize {
    let of_operand = |operand: Operand| {
        let own = match operand.primitive {
            Primitive::Derivative | Primitive::Centred => of_difference,
            Primitive::Interpolation => 1,
            Primitive::Identity => 0,
        };
        let is_scratch = physics.rates[operand.of.0].kind == Kind::Scratch;
        own * usize::from(operand.axis == axis)
            + if is_scratch { reach(physics, operand.of, axis, of_difference) } else { 0 }
    };
    physics.rates[field].operands().into_iter().map(of_operand).max().unwrap_or(0)
}

/// Written, since fresh memory that is read first faults twice.
fn zeros(like: &Array3<f32>) -> Array3<f32> {
    let zero = std::hint::black_box(0.0);
    like.mapv(|_| zero)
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
                (self.closure.map_or(1.0, |closure| closure.share(row, is_half)) * self.rows.point(row, is_half)[1])
                    as f32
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
        let mut rate = zeros(&self.coefficients[0]);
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
        let (Operand { primitive, axis, .. }, stencil) = (operand, Vertical::of(self.physics, operand));
        // With how far the first weight lies before the point and after it.
        let staggered = [-1, 0].map(|shift| shift + isize::from(stencil.is_half));
        let (weights, discount, [before, after]) = match primitive {
            Primitive::Derivative => (&self.weights[..], 1.0, staggered),
            Primitive::Interpolation => (&[0.5][..], self.discount, staggered),
            Primitive::Centred => (&CENTRED[..], self.discount, [-1, 1]),
            Primitive::Identity => return of.clone(),
        };
        let (len, mut result) = (of.len_of(Axis(axis)) as isize, zeros(of));
        for (tap, weight) in (0..).zip(weights) {
            for shift in [after + tap, before - tap] {
                let [first, end] = [-shift, len - shift].map(|at| at.clamp(0, len));
                let parts = [(0..first, 0..1), (first..end, first + shift..end + shift), (end..len, len - 1..len)];
                for (to, from) in parts.into_iter().filter(|(to, _)| !to.is_empty()) {
                    let from = of.slice_axis(Axis(axis), Slice::from(from));
                    result
                        .slice_axis_mut(Axis(axis), Slice::from(to))
                        .scaled_add((discount * weight.abs()) as f32, &from);
                }
            }
        }
        if operand.is_per_thickness() && !self.rows.are_even() {
            let thickness = |row: isize| self.rows.thickness(row as f64 + 0.5 * f64::from(stencil.is_half));
            result /= &Array1::from_iter((0..len).map(|row| thickness(self.first_row + row) as f32));
        }
        let Some(closure) = self.closure.filter(|_| axis == Z && primitive != Primitive::Interpolation) else {
            return result;
        };
        for row in (0..len).filter(|row| closure.changes(stencil, self.first_row + row)) {
            let metric = self.rows.point(self.first_row + row, stencil.is_half)[1];
            let discount = if operand.is_per_thickness() { discount / metric } else { discount };
            let mut sum = result.index_axis_mut(Axis(Z), row as usize);
            sum.fill(0.0);
            for (tap, weight) in (row + stencil.taps().start..).zip(closure.diagonals(stencil, self.first_row + row)) {
                sum.scaled_add(
                    (discount * weight.abs()) as f32,
                    &of.index_axis(Axis(Z), tap.clamp(0, len - 1) as usize),
                );
            }
        }
        result
    }
}
