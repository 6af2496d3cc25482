//! Walks a region, and takes the derivatives of u and w at each vector of cells.
//!
//! Every `unsafe` here rests on the contract of [`Stencils::new`]. Closures must be inlined to get the
//! instruction set, and only as an argument (of `identity`, if need be) can one carry that attribute.

use std::convert::identity;
use std::ops::Range;

use fearless_simd::prelude::*;

use super::tables::{PaddedCorrection, Profile, SurfaceRows, Tables};
use crate::backend::cpu::lanes::{Cursor, Lanes, Line, Scalar, Stride, fills_cache_line, shifts};
use crate::grid::{RADIUS, Region};
use crate::operator::Operator;
use crate::operator::storage::plane::{INTERIOR, Plane, Zone};

/// One vector's worth of cells in a PML zone.
#[derive(Clone, Copy)]
pub struct LayerCell<L> {
    pub node: usize,
    pub wx: usize,
    pub wz: usize,
    pub x_profile: Profile<L>,
    pub z_profile: Profile<L>,
    z: usize,
    wx_stride: Stride,
    at_surface: bool,
    eighth_order: bool,
}

#[derive(Clone, Copy)]
pub struct Stencils<'a, S, T, const IS_STRETCHED: bool> {
    simd: S,
    layout: &'a Plane,
    surface: &'a SurfaceRows<T>,
    surface_rows: usize,
    stride: Stride,
    stiffness: Cursor<T>,
    gradient: [T; 4],
    divergence: [T; 4],
    laplacian: [T; 4],
    rise_weights: [T; 2],
    eighth_order: bool,
    profiles: [Profile<Cursor<T>>; 2],
    /// See [`Tables::stretched_rows`].
    rows: [Cursor<T>; 4],
    /// u, with w behind it.
    input: Cursor<T>,
}

impl<'a, S: Simd, T: Scalar, const IS_STRETCHED: bool> Stencils<'a, S, T, IS_STRETCHED> {
    const WIDTH: usize = Lanes::<T, S>::LEN;

    /// # Safety
    /// `input`, and whatever is loaded or stored at the places that a walk visits, is laid out by
    /// `operator.layout`. The rows of a region that is walked are whole blocks of the grid. No other thread
    /// uses what is stored in its columns, or writes what is loaded within `RADIUS` of them.
    /// `IS_STRETCHED` says what its rows are. The layout's zero margins then keep every access in bounds.
    #[inline(always)]
    pub unsafe fn new(simd: S, operator: &'a Operator, tables: &'a Tables<T>, input: Cursor<T>) -> Self {
        Self {
            simd,
            layout: &tables.plane,
            surface: &tables.surface,
            surface_rows: if tables.plane.surface.is_some() { RADIUS } else { 0 },
            stride: Stride::of::<T>(tables.plane.nodes.stride),
            stiffness: Cursor::reading(&tables.stiffness),
            gradient: tables.gradient,
            divergence: tables.divergence,
            laplacian: tables.laplacian,
            rise_weights: tables.rise_weights,
            eighth_order: operator.boundary.pml_derivative_order == 8,
            profiles: tables.profiles(operator),
            rows: tables.stretched_rows(operator).unwrap_or([input; 4]),
            input,
        }
    }

    /// Calls `visit([x, z], node, u)` for each vector of the region.
    #[inline(always)]
    pub fn nodes(self, region: &Region, visit: impl Fn([usize; 2], usize, Lanes<T, S>)) {
        let nodes = self.layout.nodes;
        for x in region.x.clone() {
            for z in region.z.clone().step_by(Self::WIDTH) {
                visit([x, z], nodes.at(x, z), self.load(self.input.at(nodes.at(x, z))));
            }
        }
    }

    /// Calls `visit(node, u, k Δu)` for each vector of the region that lies in the interior.
    #[inline(always)]
    pub fn interior(self, region: &Region, visit: impl Fn(usize, Lanes<T, S>, Lanes<T, S>)) {
        let Region { x: columns, z: rows, .. } = region.overlap(&self.layout.zones[INTERIOR].region);
        if rows.is_empty() {
            return;
        }
        let zero = self.constant(0.0);
        for x in columns {
            let (top, mut z) = (self.layout.nodes.at(x, 0), rows.start);
            // The surface rows have a separate loop, to keep the branch out of the main one.
            while z < self.surface_rows.min(rows.end) {
                let u = self.input.at(top + z);
                let laplacian =
                    self.laplacian(u, (self.in_z(u), z), Some(self.corrected(zero, &self.surface.second, u, z)));
                visit(top + z, self.load(u), self.load(self.stiffness.at(top + z)) * laplacian);
                z += Self::WIDTH;
            }
            let mut node = top + z;
            let (mut before, mut here) = (self.load(self.input.at(node - Self::WIDTH)), self.load(self.input.at(node)));
            while node < top + rows.end {
                let (u, after) = (self.input.at(node), self.load(self.input.at(node + Self::WIDTH)));
                let in_z =
                    if fills_cache_line::<T, S>() { shifts::<T, S>([before, here, after]) } else { self.in_z(u) };
                visit(node, here, self.load(self.stiffness.at(node)) * self.laplacian(u, (in_z, node - top), None));
                (before, here, node) = (here, after, node + Self::WIDTH);
            }
        }
    }

    /// Calls `visit` for each vector of the region that lies in a PML zone. Walking sideways takes the rows'
    /// coefficients and every branch out of the loop.
    #[inline(always)]
    pub fn layers(self, region: &Region, visit: impl Fn(&LayerCell<Lanes<T, S>>)) {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let undamped = Profile { node: zero, half: zero, node_gain: one, half_gain: one };
        for zone in self.layout.layers() {
            let part = region.overlap(&zone.region);
            let is_level = zone.region.x == self.layout.zones[INTERIOR].region.x;
            let mut z = part.z.start;
            while z < part.z.end && !part.x.is_empty() {
                let cell = LayerCell {
                    node: self.layout.nodes.at(part.x.start, z),
                    wx: zone.wx.at(part.x.start, z),
                    wz: zone.wz.at(part.x.start, z),
                    x_profile: undamped,
                    z_profile: self.profiles[1].map(
                        #[inline(always)]
                        |table| self.load(table.at(z)),
                    ),
                    z,
                    wx_stride: Stride::of::<T>(zone.wx.stride),
                    at_surface: z < self.surface_rows,
                    eighth_order: self.eighth_order,
                };
                // The compiler makes a loop for each call, in which these are constants.
                let usual = LayerCell { at_surface: false, eighth_order: false, ..cell };
                match (cell.at_surface || cell.eighth_order, is_level) {
                    (false, true) => self.sideways::<false>(zone, part.x.clone(), usual, &visit),
                    (false, false) => self.sideways::<true>(zone, part.x.clone(), usual, &visit),
                    (true, _) => self.sideways::<true>(zone, part.x.clone(), cell, &visit),
                }
                z += Self::WIDTH;
            }
        }
    }

    /// Visits `cell` and those beside it in the other `columns`.
    #[inline(always)]
    fn sideways<const DAMPS_X: bool>(
        self,
        zone: &Zone,
        columns: Range<usize>,
        mut cell: LayerCell<Lanes<T, S>>,
        visit: &impl Fn(&LayerCell<Lanes<T, S>>),
    ) {
        let [node, wx, wz] = [self.layout.nodes.stride, zone.wx.stride, zone.wz.stride];
        for x in columns {
            if DAMPS_X {
                // SAFETY: the profiles have an entry for every column.
                cell.x_profile = self.profiles[0].map(
                    #[inline(always)]
                    |table| self.splat(unsafe { table.at(x).get() }),
                );
            }
            visit(&cell);
            cell.node += node as usize;
            cell.wx += wx as usize;
            cell.wz += wz as usize;
        }
    }

    /// Δu times the weights' scale, on a `row`. `down` is added to the derivative along z.
    #[inline(always)]
    fn laplacian(self, u: Cursor<T>, (z, row): (Line<T, S>, usize), down: Option<Lanes<T, S>>) -> Lanes<T, S> {
        let x = self.in_x(u, self.stride);
        let factor = if IS_STRETCHED { self.load(self.rows[0].at(row)) } else { self.constant(1.0) };
        let ring = identity(
            #[inline(always)]
            |k: usize| self.joined(factor, z[4 - k] + z[4 + k], x[4 - k] + x[4 + k]),
        );
        let [middle, first, second, fourth] = self.laplacian;
        let mut far = self.splat(second).mul_add(ring(2), self.splat(fourth).mul_add(ring(4), ring(3)));
        if IS_STRETCHED {
            far = factor.mul_add(self.load(self.rows[1].at(row)) * z[4], far);
        }
        let sum = self.splat(first).mul_add(ring(1), self.splat(middle).mul_add(z[4], far));
        if let Some(down) = down { self.joined(factor, down, sum) } else { sum }
    }

    /// A term along z, times its row's `factor`, plus another.
    #[inline(always)]
    fn joined(self, factor: Lanes<T, S>, down: Lanes<T, S>, other: Lanes<T, S>) -> Lanes<T, S> {
        if IS_STRETCHED { factor.mul_add(down, other) } else { other + down }
    }

    /// k (Δu + div w).
    #[inline(always)]
    pub fn layer_force(self, cell: &LayerCell<Lanes<T, S>>) -> Lanes<T, S> {
        let (u, wz) = (self.input.at(cell.node), self.input.at(cell.wz));
        let (x, z) = (self.in_x(self.input.at(cell.wx), cell.wx_stride), self.in_z(wz));
        let factor = if IS_STRETCHED { self.load(self.rows[0].at(cell.z)) } else { self.constant(1.0) };
        let divergence = self.staggered(
            cell,
            self.divergence,
            #[inline(always)]
            |k| self.joined(factor, z[4 + k] - z[3 - k], x[4 + k] - x[3 - k]),
        );
        let mut down = None;
        if IS_STRETCHED {
            let rise = self.load(self.rows[2].at(cell.z)).mul_add(z[3], self.load(self.rows[3].at(cell.z)) * z[4]);
            down = Some(self.splat(self.rise_weights[1]) * rise);
        }
        if cell.at_surface {
            let second = self.corrected(down.unwrap_or(self.constant(0.0)), &self.surface.second, u, cell.z);
            down = Some(self.corrected(second, &self.surface.divergence, wz, cell.z));
        }
        self.load(self.stiffness.at(cell.node)) * (self.laplacian(u, (self.in_z(u), cell.z), down) + divergence)
    }

    /// (βz − βx) ∂x u and (βx − βz) ∂z u at the half points, each times its gain.
    #[inline(always)]
    pub fn memory_forcing(self, cell: &LayerCell<Lanes<T, S>>) -> [Lanes<T, S>; 2] {
        let u = self.input.at(cell.node);
        let (x, z) = (self.in_x(u, self.stride), self.in_z(u));
        let du_dx = self.staggered(
            cell,
            self.gradient,
            #[inline(always)]
            |k| x[5 + k] - x[4 - k],
        );
        let mut du_dz = self.staggered(
            cell,
            self.gradient,
            #[inline(always)]
            |k| z[5 + k] - z[4 - k],
        );
        if IS_STRETCHED {
            du_dz = (self.splat(self.rise_weights[0]) * self.load(self.rows[3].at(cell.z))).mul_add(z[4] + z[5], du_dz);
        }
        if cell.at_surface {
            du_dz = self.corrected(du_dz, &self.surface.gradient, u, cell.z);
        }
        let (bx, bz) = (cell.x_profile, cell.z_profile);
        [(bz.node - bx.half) * bx.half_gain * du_dx, (bx.node - bz.half) * bz.half_gain * du_dz]
    }

    #[inline(always)]
    fn staggered(
        self,
        cell: &LayerCell<Lanes<T, S>>,
        weights: [T; 4],
        difference: impl Fn(usize) -> Lanes<T, S>,
    ) -> Lanes<T, S> {
        let near = self.splat(weights[1]).mul_add(difference(1), self.splat(weights[0]) * difference(0));
        let sixth = self.splat(weights[2]).mul_add(difference(2), near);
        if cell.eighth_order { self.splat(weights[3]).mul_add(difference(3), sixth) } else { sixth }
    }

    /// Adds a surface correction to `value`, for the vector `here` that starts at row `z`.
    #[inline(always)]
    fn corrected(self, mut value: Lanes<T, S>, rows: &PaddedCorrection<T>, here: Cursor<T>, z: usize) -> Lanes<T, S> {
        let top = here.shifted(-(z as isize));
        for (tap, rows) in rows.iter().enumerate() {
            // SAFETY: a zone that starts at the surface is at least `ROW_BLOCK` rows deep.
            let below = self.splat(unsafe { top.at(tap).get() });
            value = self.load(Cursor::reading(rows).at(z)).mul_add(below, value);
        }
        value
    }

    #[inline(always)]
    fn in_x(self, place: Cursor<T>, stride: Stride) -> Line<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { place.opaque().across(self.simd, stride) }
    }

    #[inline(always)]
    fn in_z(self, place: Cursor<T>) -> Line<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { place.along(self.simd) }
    }

    #[inline(always)]
    pub fn constant(self, value: f64) -> Lanes<T, S> {
        self.splat(T::of(value))
    }

    #[inline(always)]
    pub fn load(self, from: Cursor<T>) -> Lanes<T, S> {
        // SAFETY: the contract of `new`.
        unsafe { from.load(self.simd) }
    }

    #[inline(always)]
    pub fn store(self, to: Cursor<T>, lanes: Lanes<T, S>) {
        // SAFETY: the contract of `new`.
        unsafe { to.store::<S>(lanes) }
    }

    #[inline(always)]
    pub fn splat(self, value: T) -> Lanes<T, S> {
        SimdBase::splat(self.simd, value)
    }
}
