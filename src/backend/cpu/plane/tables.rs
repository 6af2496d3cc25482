//! The operator as the kernels read it, in the precision of the run.

use std::sync::Arc;

use crate::backend::cpu::buffer::{Aligned, Buffer};
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::grid::ROW_BLOCK;
use crate::operator::Operator;
use crate::operator::stencils::laplacian::{Correction, SURFACE_TAPS};
use crate::operator::storage::plane::Plane;

/// A [`Correction`] with its rows padded to whole vectors.
pub type PaddedCorrection<T> = [[T; ROW_BLOCK]; SURFACE_TAPS];

pub struct Tables<T> {
    pub plane: Arc<Plane>,
    pub stiffness: Buffer<T>,
    pub profiles: Aligned<T>,
    pub surface: SurfaceRows<T>,
    pub gradient: [T; 4],
    pub divergence: [T; 4],
    /// Without the weight that is 1. The middle one counts every axis whose nodes are even.
    pub laplacian: [T; 4],
    /// Of a stretched row's rises, in the gradient and in the divergence.
    pub rise_weights: [T; 2],
}

pub struct SurfaceRows<T> {
    pub second: PaddedCorrection<T>,
    pub gradient: PaddedCorrection<T>,
    pub divergence: PaddedCorrection<T>,
}

impl<T: Scalar> Tables<T> {
    pub fn new(operator: &Operator, plane: &Arc<Plane>, mut stiffness: Buffer<T>) -> Self {
        operator.fill_stiffness(&mut stiffness);
        let pad = |rows: Correction| rows.map(|tap| std::array::from_fn(|row| T::of(*tap.get(row).unwrap_or(&0.0))));
        let surface = plane.surface.as_ref().map(|rows| [rows.second, rows.gradient, rows.divergence]);
        let [second, gradient, divergence] = surface.unwrap_or_default().map(pad);
        let all = &operator.model.weights;
        let (weights, [middle, a, b, _, d]) = (all.in_pml(operator.boundary.pml_derivative_order), all.second);
        Self {
            plane: Arc::clone(plane),
            stiffness,
            profiles: Aligned::of(&operator.profiles(None)),
            surface: SurfaceRows { second, gradient, divergence },
            gradient: weights.map(T::of),
            divergence: weights.map(|weight| T::of(weight * all.scale)),
            laplacian: [middle * if operator.model.grid.rows.has_metric() { 1.0 } else { 2.0 }, a, b, d].map(T::of),
            rise_weights: [all.pml_gain, -all.pml_gain * all.scale].map(T::of),
        }
    }

    /// The profiles of x and of z.
    pub fn profiles(&self, operator: &Operator) -> [Profile<Cursor<T>>; 2] {
        let (columns, rows) = (operator.layout.x.len, operator.layout.z.len);
        [(0, columns), (4 * columns, rows)].map(|(first, len)| {
            let order = Profile { node: 0, half: 1, node_gain: 2, half_gain: 3 };
            order.map(|table| Cursor::reading(&self.profiles).at(first + table * len))
        })
    }

    /// The factors, the middle weights and the two rises of stretched rows.
    pub fn stretched_rows(&self, operator: &Operator) -> Option<[Cursor<T>; 4]> {
        let (first, rows) = (4 * (operator.layout.x.len + operator.layout.z.len), operator.layout.z.len);
        let table = |table: usize| Cursor::reading(&self.profiles).at(first + table * rows);
        (self.profiles.len() > first).then(|| [0, 1, 2, 3].map(table))
    }
}

/// The tables of one axis in [`Operator::profiles`].
#[derive(Clone, Copy)]
pub struct Profile<L> {
    pub node: L,
    pub half: L,
    pub node_gain: L,
    pub half_gain: L,
}

impl<L: Copy> Profile<L> {
    #[inline(always)]
    pub fn map<M>(self, each: impl Fn(L) -> M) -> Profile<M> {
        Profile {
            node: each(self.node),
            half: each(self.half),
            node_gain: each(self.node_gain),
            half_gain: each(self.half_gain),
        }
    }
}
