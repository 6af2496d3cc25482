//! The stage kernels, generic over the instruction set. `shaders/stage.wgsl` is their twin.
//!
//! Every `unsafe` here rests on the contract of [`Kernel::new`]. Closures must be inlined to get the
//! instruction set, and only as an argument (of `identity`, if need be) can one carry that attribute.

use std::convert::identity;

use fearless_simd::prelude::*;

use super::lanes::{Cursor, Scalar};
use crate::operator::Operator;
use crate::operator::layout::{INTERIOR, ROW_BLOCK, Region, Zone};
use crate::operator::stencil::{self, Correction, RADIUS, SECOND, SECOND_SCALE, SURFACE_TAPS};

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
}

/// A [`Correction`] with its rows padded to whole vectors.
type PaddedCorrection<T> = [[T; ROW_BLOCK]; SURFACE_TAPS];

/// The operator's tables in the precision of the run.
pub struct Tables<T> {
    pub stiffness: super::buffer::Buffer<T>,
    pub profiles: Vec<T>,
    /// The second derivative, the gradient and the divergence.
    surface: [PaddedCorrection<T>; 3],
    gradient: [T; 4],
    divergence: [T; 4],
}

impl<T: Scalar> Tables<T> {
    pub fn new(operator: &Operator, mut stiffness: super::buffer::Buffer<T>) -> Self {
        operator.fill_stiffness(&mut stiffness);
        let pad = |rows: Correction| rows.map(|tap| std::array::from_fn(|row| T::of(*tap.get(row).unwrap_or(&0.0))));
        let surface = operator.surface.as_ref().map(|rows| [rows.second, rows.gradient, rows.divergence]);
        let weights = stencil::staggered(operator.boundary.pml_derivative_order);
        Self {
            stiffness,
            profiles: operator.profiles(None),
            surface: surface.unwrap_or_default().map(pad),
            gradient: weights.map(T::of),
            divergence: weights.map(|weight| T::of(weight * SECOND_SCALE)),
        }
    }
}

/// The tables of one axis in [`Operator::profiles`].
#[derive(Clone, Copy)]
pub struct Profile<L> {
    node: L,
    half: L,
    pub node_gain: L,
    half_gain: L,
}

impl<L: Copy> Profile<L> {
    #[inline(always)]
    fn map<M>(self, each: impl Fn(L) -> M) -> Profile<M> {
        Profile {
            node: each(self.node),
            half: each(self.half),
            node_gain: each(self.node_gain),
            half_gain: each(self.half_gain),
        }
    }
}

/// The profiles of x and of z.
pub fn profiles<T: Scalar>(operator: &Operator, tables: &Tables<T>) -> [Profile<Cursor<T>>; 2] {
    let (columns, rows) = (operator.layout.x.len, operator.layout.z.len);
    [(0, columns), (4 * columns, rows)].map(|(first, len)| {
        let order = Profile { node: 0, half: 1, node_gain: 2, half_gain: 3 };
        order.map(|table| Cursor::reading(&tables.profiles).at(first + table * len))
    })
}

/// One vector's worth of cells in a PML zone.
struct LayerCell<L> {
    z: usize,
    node: usize,
    wx: usize,
    wz: usize,
    wx_stride: isize,
    x_profile: Profile<L>,
    z_profile: Profile<L>,
}

type Lanes<T, S> = <T as Scalar>::Lanes<S>;
/// A vector in the middle of its neighbours along one axis.
type Line<T, S> = [Lanes<T, S>; 9];

#[derive(Clone, Copy)]
pub struct Kernel<'a, S, T> {
    simd: S,
    operator: &'a Operator,
    surface: &'a [PaddedCorrection<T>; 3],
    surface_rows: usize,
    stride: isize,
    stiffness: Cursor<T>,
    gradient: [T; 4],
    divergence: [T; 4],
    eighth_order: bool,
    profiles: [Profile<Cursor<T>>; 2],
    input: Fields<T>,
    out: Fields<T>,
}

impl<'a, S: Simd, T: Scalar> Kernel<'a, S, T> {
    const WIDTH: usize = Lanes::<T, S>::LEN;

    /// # Safety
    /// The vectors of the work given to [`Self::apply`] are distinct and laid out by `operator.layout`,
    /// with a v where the work uses one. The region's rows are whole blocks of the grid. No other thread
    /// uses what the work writes in those columns, or writes what it reads within `RADIUS` of them.
    /// The layout's zero margins then keep every access in bounds.
    #[inline(always)]
    pub unsafe fn new(
        simd: S,
        operator: &'a Operator,
        tables: &'a Tables<T>,
        input: Fields<T>,
        out: Fields<T>,
    ) -> Self {
        Self {
            simd,
            operator,
            surface: &tables.surface,
            surface_rows: if operator.surface.is_some() { RADIUS } else { 0 },
            stride: operator.layout.nodes.stride,
            stiffness: Cursor::reading(&tables.stiffness),
            gradient: tables.gradient,
            divergence: tables.divergence,
            eighth_order: operator.boundary.pml_derivative_order == 8,
            profiles: profiles(operator, tables),
            input,
            out,
        }
    }

    #[inline(always)]
    pub fn apply(self, work: Work<T>, region: &Region) {
        match work {
            Work::Recurrence(stage) if stage.sum.is_some() => self.recurrence::<true>(stage, region),
            Work::Recurrence(stage) => self.recurrence::<false>(stage, region),
            Work::LeapfrogMemory => self.leapfrog_memory(region),
            Work::Leapfrog { step_squared, summed: true } => self.leapfrog::<true>(step_squared, region),
            Work::Leapfrog { step_squared, summed: false } => self.leapfrog::<false>(step_squared, region),
        }
    }

    #[inline(always)]
    fn recurrence<const SUM: bool>(self, stage: Recurrence<T>, region: &Region) {
        let (x, out) = (self.input, self.out);
        let sum = stage.sum.unwrap_or(RunningSum { fields: out, keep: stage.beta, weights: [stage.beta; 3] });
        let [alpha, beta, gamma, keep] =
            [stage.alpha, stage.beta, stage.gamma, sum.keep].map(|value| self.splat(value));
        let weights = sum.weights.map(|weight| self.splat(weight));
        let update = identity(
            #[inline(always)]
            |out: Cursor<T>, sum: Cursor<T>, value: Lanes<T, S>, rate: Lanes<T, S>| {
                let old = self.load(out);
                let new = alpha.mul_add(rate, beta.mul_add(value, gamma * old));
                self.store(out, new);
                if SUM {
                    let terms = weights[2].mul_add(new, weights[1].mul_add(value, weights[0] * old));
                    self.store(sum, keep.mul_add(self.load(sum), terms));
                }
            },
        );
        let sum = sum.fields;
        self.interior(
            region,
            #[inline(always)]
            |node, u, laplacian| {
                let v = self.load(x.v.at(node));
                update(out.u.at(node), sum.u.at(node), u, v);
                update(out.v.at(node), sum.v.at(node), v, self.load(self.stiffness.at(node)) * laplacian);
            },
        );
        self.layers(
            region,
            #[inline(always)]
            |cell| {
                let (bx, bz) = (cell.x_profile, cell.z_profile);
                let (u, v) = (self.load(x.u.at(cell.node)), self.load(x.v.at(cell.node)));
                let (wx, wz) = (self.load(x.u.at(cell.wx)), self.load(x.u.at(cell.wz)));
                let [drive_x, drive_z] = self.memory_drive(cell);
                let damping = (bx.node + bz.node).mul_add(v, bx.node * bz.node * u);
                let acceleration = self.layer_force(cell) - damping;
                update(out.u.at(cell.node), sum.u.at(cell.node), u, v);
                update(out.v.at(cell.node), sum.v.at(cell.node), v, acceleration);
                update(out.u.at(cell.wx), sum.u.at(cell.wx), wx, drive_x - bx.half * wx);
                update(out.u.at(cell.wz), sum.u.at(cell.wz), wz, drive_z - bz.half * wz);
            },
        );
    }

    /// w⁺ = a w + drive(u) + drive(u⁺), with a = (1 − b) / (1 + b). A level keeps the first two terms
    /// in place of w until its own stage adds the third.
    #[inline(always)]
    fn leapfrog_memory(self, region: &Region) {
        let update = identity(
            #[inline(always)]
            |at: usize, profile: Profile<Lanes<T, S>>, drive: Lanes<T, S>| {
                let w = self.load(self.input.u.at(at)) + drive;
                let decay = profile.half_gain - profile.half * profile.half_gain;
                self.store(self.input.u.at(at), w);
                self.store(self.out.u.at(at), decay.mul_add(w, drive));
            },
        );
        self.layers(
            region,
            #[inline(always)]
            |cell| {
                let [drive_x, drive_z] = self.memory_drive(cell);
                update(cell.wx, cell.x_profile, drive_x);
                update(cell.wz, cell.z_profile, drive_z);
            },
        );
    }

    /// With d = u − u⁻:  (1 + bx)(1 + bz) d⁺ = (1 − bx)(1 − bz) d − 4 bx bz u + Δt² k (Δu + div w).
    #[inline(always)]
    fn leapfrog<const SUMMED: bool>(self, step_squared: T, region: &Region) {
        let (x, out, step_squared) = (self.input, self.out, self.splat(step_squared));
        let (one, minus_four) = (self.splat(T::of(1.0)), self.splat(T::of(-4.0)));
        let change = identity(
            #[inline(always)]
            |node: usize, u: Lanes<T, S>| if SUMMED { self.load(x.v.at(node)) } else { u - self.load(out.u.at(node)) },
        );
        let advance = identity(
            #[inline(always)]
            |node: usize, u: Lanes<T, S>, change: Lanes<T, S>| {
                self.store(out.u.at(node), u + change);
                if SUMMED {
                    self.store(out.v.at(node), change);
                }
            },
        );
        self.interior(
            region,
            #[inline(always)]
            |node, u, laplacian| {
                let stiffness = step_squared * self.load(self.stiffness.at(node));
                advance(node, u, stiffness.mul_add(laplacian, change(node, u)));
            },
        );
        self.layers(
            region,
            #[inline(always)]
            |cell| {
                let (bx, bz) = (cell.x_profile, cell.z_profile);
                let u = self.load(x.u.at(cell.node));
                let kept = (minus_four * bx.node * bz.node)
                    .mul_add(u, (one - bx.node) * (one - bz.node) * change(cell.node, u));
                advance(cell.node, u, bx.node_gain * bz.node_gain * step_squared.mul_add(self.layer_force(cell), kept));
            },
        );
    }

    /// Calls `visit(node, u, Δu)` for each vector of the region that lies in the interior.
    #[inline(always)]
    fn interior(self, region: &Region, visit: impl Fn(usize, Lanes<T, S>, Lanes<T, S>)) {
        let Region { x: columns, z: rows } = region.overlap(&self.operator.layout.zones[INTERIOR].region);
        let nodes = self.operator.layout.nodes;
        for x in columns {
            let mut z = rows.start;
            // The surface rows have a loop of their own, to keep the branch out of the main one.
            while z < self.surface_rows.min(rows.end) {
                let node = nodes.at(x, z);
                let (u, laplacian) = self.laplacian(node);
                visit(node, u, self.corrected(laplacian, 0, self.input.u.at(node), z));
                z += Self::WIDTH;
            }
            while z < rows.end {
                let (u, laplacian) = self.laplacian(nodes.at(x, z));
                visit(nodes.at(x, z), u, laplacian);
                z += Self::WIDTH;
            }
        }
    }

    /// Calls `visit` for each vector of the region that lies in a PML zone.
    #[inline(always)]
    fn layers(self, region: &Region, visit: impl Fn(&LayerCell<Lanes<T, S>>)) {
        let nodes = self.operator.layout.nodes;
        for &Zone { region: ref zone, wx, wz } in self.operator.layout.layers() {
            let Region { x: columns, z: rows } = region.overlap(zone);
            if rows.is_empty() {
                continue;
            }
            for x in columns {
                // SAFETY: the profiles have an entry for every column.
                let x_profile = self.profiles[0].map(
                    #[inline(always)]
                    |table| self.splat(unsafe { table.at(x).get() }),
                );
                let mut z = rows.start;
                while z < rows.end {
                    let z_profile = self.profiles[1].map(
                        #[inline(always)]
                        |table| self.load(table.at(z)),
                    );
                    visit(&LayerCell {
                        z,
                        node: nodes.at(x, z),
                        wx: wx.at(x, z),
                        wz: wz.at(x, z),
                        wx_stride: wx.stride,
                        x_profile,
                        z_profile,
                    });
                    z += Self::WIDTH;
                }
            }
        }
    }

    /// u and Δu, the latter times `SECOND_SCALE` and without the surface's correction.
    #[inline(always)]
    fn laplacian(self, node: usize) -> (Lanes<T, S>, Lanes<T, S>) {
        let (x, z) = self.neighbours([self.input.u.at(node); 2], self.stride);
        let ring = identity(
            #[inline(always)]
            |k: usize| (x[4 - k] + x[4 + k]) + (z[4 - k] + z[4 + k]),
        );
        let weight = identity(
            #[inline(always)]
            |value: f64| self.splat(T::of(value)),
        );
        // SECOND[3] is 1.
        let far = weight(SECOND[2]).mul_add(ring(2), weight(SECOND[4]).mul_add(ring(4), ring(3)));
        (z[4], weight(SECOND[1]).mul_add(ring(1), weight(2.0 * SECOND[0]).mul_add(z[4], far)))
    }

    /// k (Δu + div w).
    #[inline(always)]
    fn layer_force(self, cell: &LayerCell<Lanes<T, S>>) -> Lanes<T, S> {
        let (u, wz) = (self.input.u.at(cell.node), self.input.u.at(cell.wz));
        let (x, z) = self.neighbours([self.input.u.at(cell.wx), wz], cell.wx_stride);
        let divergence = self.staggered(
            self.divergence,
            #[inline(always)]
            |k| (x[4 + k] - x[3 - k]) + (z[4 + k] - z[3 - k]),
        );
        let mut sum = self.laplacian(cell.node).1 + divergence;
        if cell.z < self.surface_rows {
            sum = self.corrected(self.corrected(sum, 0, u, cell.z), 2, wz, cell.z);
        }
        self.load(self.stiffness.at(cell.node)) * sum
    }

    /// (βz − βx) ∂x u and (βx − βz) ∂z u at the half points, each times its gain.
    #[inline(always)]
    fn memory_drive(self, cell: &LayerCell<Lanes<T, S>>) -> [Lanes<T, S>; 2] {
        let u = self.input.u.at(cell.node);
        let (x, z) = self.neighbours([u, u], self.stride);
        let du_dx = self.staggered(
            self.gradient,
            #[inline(always)]
            |k| x[5 + k] - x[4 - k],
        );
        let mut du_dz = self.staggered(
            self.gradient,
            #[inline(always)]
            |k| z[5 + k] - z[4 - k],
        );
        if cell.z < self.surface_rows {
            du_dz = self.corrected(du_dz, 1, u, cell.z);
        }
        let (bx, bz) = (cell.x_profile, cell.z_profile);
        [(bz.node - bx.half) * bx.half_gain * du_dx, (bx.node - bz.half) * bz.half_gain * du_dz]
    }

    #[inline(always)]
    fn staggered(self, weights: [T; 4], difference: impl Fn(usize) -> Lanes<T, S>) -> Lanes<T, S> {
        let near = self.splat(weights[1]).mul_add(difference(1), self.splat(weights[0]) * difference(0));
        let sixth = self.splat(weights[2]).mul_add(difference(2), near);
        if self.eighth_order { self.splat(weights[3]).mul_add(difference(3), sixth) } else { sixth }
    }

    /// Adds a surface correction to `value`, for the vector `here` that starts at row `z`.
    #[inline(always)]
    fn corrected(self, mut value: Lanes<T, S>, which: usize, here: Cursor<T>, z: usize) -> Lanes<T, S> {
        let top = here.shifted(-(z as isize));
        for (tap, rows) in self.surface[which].iter().enumerate() {
            // SAFETY: a zone that starts at the surface is at least `ROW_BLOCK` rows deep.
            let below = self.splat(unsafe { top.at(tap).get() });
            value = self.load(Cursor::reading(rows).at(z)).mul_add(below, value);
        }
        value
    }

    /// Nine neighbours in x of one place, and nine in z of another.
    #[inline(always)]
    fn neighbours(self, [in_x, in_z]: [Cursor<T>; 2], stride: isize) -> (Line<T, S>, Line<T, S>) {
        // SAFETY: the contract of `new`.
        unsafe { (in_x.across(self.simd, stride), in_z.along(self.simd)) }
    }

    #[inline(always)]
    fn load(self, from: Cursor<T>) -> Lanes<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { from.load(self.simd) }
    }

    #[inline(always)]
    fn store(self, to: Cursor<T>, lanes: Lanes<T, S>) {
        // SAFETY: the contract of `new`.
        unsafe { to.store::<S>(lanes) }
    }

    #[inline(always)]
    fn splat(self, value: T) -> Lanes<T, S> {
        SimdBase::splat(self.simd, value)
    }
}
