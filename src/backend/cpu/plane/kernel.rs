//! What a stage does at each cell, generic over the instruction set. `shaders/plane` holds the twins.

use std::convert::identity;

use fearless_simd::prelude::*;

use super::stencils::Stencils;
use super::tables::{Profile, Tables};
use crate::backend::cpu::lanes::{Cursor, Lanes, Scalar};
use crate::grid::Region;
use crate::operator::Operator;
use crate::operator::storage::plane::Columns;

/// The two halves of a vector: u with w behind it, and v.
#[derive(Clone, Copy)]
pub struct Fields<T> {
    pub u: Cursor<T>,
    pub v: Cursor<T>,
}

/// out = alpha H x + beta x + gamma out.
#[derive(Clone, Copy)]
pub struct Recurrence<T> {
    pub alpha: T,
    pub beta: T,
    pub gamma: T,
    pub sum: Option<RunningSum<T>>,
}

#[derive(Clone, Copy)]
pub struct RunningSum<T> {
    pub fields: Fields<T>,
    pub keep: T,
    pub weights: [T; 3],
}

/// Work that reads at most `RADIUS` columns to each side of the column that it writes.
#[derive(Clone, Copy)]
pub enum Work<T> {
    Recurrence(Recurrence<T>),
    /// The first half of a leapfrog stage: brings w up to the time of x.
    LeapfrogMemory,
    /// The second half: the next u.
    Leapfrog {
        step_squared: T,
        summed: bool,
    },
    Keep {
        packed: Packed<T>,
        squares: Option<Cursor<T>>,
    },
    Correlate {
        packed: Packed<T>,
        sum: Cursor<T>,
    },
    Add {
        packed: Packed<T>,
        weight: T,
    },
}

/// A patch: the vector that holds it, and the place of each node there.
#[derive(Clone, Copy)]
pub struct Packed<T> {
    pub values: Cursor<T>,
    pub places: Columns,
}

#[derive(Clone, Copy)]
pub struct Kernel<'a, S, T, const IS_STRETCHED: bool> {
    cells: Stencils<'a, S, T, IS_STRETCHED>,
    input: Fields<T>,
    out: Fields<T>,
}

impl<'a, S: Simd, T: Scalar, const IS_STRETCHED: bool> Kernel<'a, S, T, IS_STRETCHED> {
    /// # Safety
    /// As for [`Stencils::new`], with the vectors of the work given to [`Self::apply`]. They are distinct,
    /// and have a v where the work uses one. A patch holds every node of the region.
    #[inline(always)]
    pub unsafe fn new(
        simd: S,
        operator: &'a Operator,
        tables: &'a Tables<T>,
        input: Fields<T>,
        out: Fields<T>,
    ) -> Self {
        // SAFETY: the caller's promise.
        Self { cells: unsafe { Stencils::new(simd, operator, tables, input.u) }, input, out }
    }

    #[inline(always)]
    pub fn apply(self, work: Work<T>, region: &Region) {
        match work {
            Work::Recurrence(stage) if stage.sum.is_some() => self.recurrence::<true>(stage, region),
            Work::Recurrence(stage) => self.recurrence::<false>(stage, region),
            Work::LeapfrogMemory => self.leapfrog_memory(region),
            Work::Leapfrog { step_squared, summed: true } => self.leapfrog::<true>(step_squared, region),
            Work::Leapfrog { step_squared, summed: false } => self.leapfrog::<false>(step_squared, region),
            Work::Keep { packed, squares } => self.keep(packed, squares, region),
            Work::Correlate { packed, sum } => self.correlate(packed, sum, region),
            Work::Add { packed, weight } => self.add(packed, weight, region),
        }
    }

    #[inline(always)]
    fn recurrence<const SUM: bool>(self, stage: Recurrence<T>, region: &Region) {
        let Self { cells, input: x, out } = self;
        let sum = stage.sum.unwrap_or(RunningSum { fields: out, keep: stage.beta, weights: [stage.beta; 3] });
        let [alpha, beta, gamma, keep] =
            [stage.alpha, stage.beta, stage.gamma, sum.keep].map(|value| cells.splat(value));
        let weights = sum.weights.map(|weight| cells.splat(weight));
        let update = identity(
            #[inline(always)]
            |out: Cursor<T>, sum: Cursor<T>, value: Lanes<T, S>, rate: Lanes<T, S>| {
                let old = cells.load(out);
                let new = alpha.mul_add(rate, beta.mul_add(value, gamma * old));
                cells.store(out, new);
                if SUM {
                    let terms = weights[2].mul_add(new, weights[1].mul_add(value, weights[0] * old));
                    cells.store(sum, keep.mul_add(cells.load(sum), terms));
                }
            },
        );
        let sum = sum.fields;
        cells.interior(
            region,
            #[inline(always)]
            |node, u, force| {
                let v = cells.load(x.v.at(node));
                update(out.u.at(node), sum.u.at(node), u, v);
                update(out.v.at(node), sum.v.at(node), v, force);
            },
        );
        cells.layers(
            region,
            #[inline(always)]
            |cell| {
                let (bx, bz) = (cell.x_profile, cell.z_profile);
                let (u, v) = (cells.load(x.u.at(cell.node)), cells.load(x.v.at(cell.node)));
                let damping = (bx.node + bz.node).mul_add(v, bx.node * bz.node * u);
                let acceleration = cells.layer_force(cell) - damping;
                update(out.u.at(cell.node), sum.u.at(cell.node), u, v);
                update(out.v.at(cell.node), sum.v.at(cell.node), v, acceleration);
            },
        );
        // In a separate walk: with the nodes' update, it needs more registers than there are.
        cells.layers(
            region,
            #[inline(always)]
            |cell| {
                let (bx, bz) = (cell.x_profile, cell.z_profile);
                let (wx, wz) = (cells.load(x.u.at(cell.wx)), cells.load(x.u.at(cell.wz)));
                let [forcing_x, forcing_z] = cells.memory_forcing(cell);
                update(out.u.at(cell.wx), sum.u.at(cell.wx), wx, forcing_x - bx.half * wx);
                update(out.u.at(cell.wz), sum.u.at(cell.wz), wz, forcing_z - bz.half * wz);
            },
        );
    }

    /// w⁺ = a w + forcing(u) + forcing(u⁺), with a = (1 − b) / (1 + b). A level keeps the first two terms
    /// in place of w until the level's stage adds the third.
    #[inline(always)]
    fn leapfrog_memory(self, region: &Region) {
        let Self { cells, input: x, out } = self;
        let update = identity(
            #[inline(always)]
            |at: usize, profile: Profile<Lanes<T, S>>, forcing: Lanes<T, S>| {
                let w = cells.load(x.u.at(at)) + forcing;
                let decay = profile.half_gain - profile.half * profile.half_gain;
                cells.store(x.u.at(at), w);
                cells.store(out.u.at(at), decay.mul_add(w, forcing));
            },
        );
        cells.layers(
            region,
            #[inline(always)]
            |cell| {
                let [forcing_x, forcing_z] = cells.memory_forcing(cell);
                update(cell.wx, cell.x_profile, forcing_x);
                update(cell.wz, cell.z_profile, forcing_z);
            },
        );
    }

    /// With d = u − u⁻:  (1 + bx)(1 + bz) d⁺ = (1 − bx)(1 − bz) d − 4 bx bz u + Δt² k (Δu + div w).
    #[inline(always)]
    fn leapfrog<const SUMMED: bool>(self, step_squared: T, region: &Region) {
        let Self { cells, input: x, out } = self;
        let step_squared = cells.splat(step_squared);
        let (one, minus_four) = (cells.constant(1.0), cells.constant(-4.0));
        let change = identity(
            #[inline(always)]
            |node: usize, u: Lanes<T, S>| {
                if SUMMED { cells.load(x.v.at(node)) } else { u - cells.load(out.u.at(node)) }
            },
        );
        let advance = identity(
            #[inline(always)]
            |node: usize, u: Lanes<T, S>, change: Lanes<T, S>| {
                cells.store(out.u.at(node), u + change);
                if SUMMED {
                    cells.store(out.v.at(node), change);
                }
            },
        );
        cells.interior(
            region,
            #[inline(always)]
            |node, u, force| advance(node, u, step_squared.mul_add(force, change(node, u))),
        );
        cells.layers(
            region,
            #[inline(always)]
            |cell| {
                let (bx, bz) = (cell.x_profile, cell.z_profile);
                let u = cells.load(x.u.at(cell.node));
                let kept = (minus_four * bx.node * bz.node)
                    .mul_add(u, (one - bx.node) * (one - bz.node) * change(cell.node, u));
                let gain = bx.node_gain * bz.node_gain;
                advance(cell.node, u, gain * step_squared.mul_add(cells.layer_force(cell), kept));
            },
        );
    }

    #[inline(always)]
    fn keep(self, packed: Packed<T>, squares: Option<Cursor<T>>, region: &Region) {
        let cells = self.cells;
        cells.nodes(
            region,
            #[inline(always)]
            |[x, z], node, u| {
                cells.store(packed.values.at(packed.places.at(x, z)), u);
                if let Some(sum) = squares {
                    cells.store(sum.at(node), u.mul_add(u, cells.load(sum.at(node))));
                }
            },
        );
    }

    #[inline(always)]
    fn add(self, packed: Packed<T>, weight: T, region: &Region) {
        let cells = self.cells;
        cells.nodes(
            region,
            #[inline(always)]
            |[x, z], _, u| {
                let sum = packed.values.at(packed.places.at(x, z));
                cells.store(sum, cells.splat(weight).mul_add(u, cells.load(sum)));
            },
        );
    }

    #[inline(always)]
    fn correlate(self, packed: Packed<T>, sum: Cursor<T>, region: &Region) {
        let cells = self.cells;
        cells.nodes(
            region,
            #[inline(always)]
            |[x, z], node, u| {
                let kept = cells.load(packed.values.at(packed.places.at(x, z)));
                cells.store(sum.at(node), kept.mul_add(u, cells.load(sum.at(node))));
            },
        );
    }
}
