//! 2-D acoustics at constant density, with the PML of Ravelo, Schreiber and Peixoto. It has separate kernels.
//!
//! They hold (u, v/σ, h·w) and apply H/σ:
//!
//! ```text
//! u'   = v
//! v'   = k (Δu + div w) − (βx + βz) v − βx βz u        k = (c / hσ)²
//! w_x' = −βx w_x + (βz − βx) ∂x u                      and likewise w_z
//! ```
//!
//! A state is `[u | w_x | w_z | v]`. w exists only in the eight zones around the interior: w_x with the interior's
//! columns cut out of the middle rows, w_z with the interior's rows cut out of the middle columns. Each thus keeps a
//! constant stride along the direction in which it is differentiated.

use std::ops::Range;

use super::layout::{Axis, Layout};
use crate::domain::Face;
use crate::grid::{COLUMN_BLOCK, RADIUS, ROW_BLOCK, Region, Weights};
use crate::operator::stencils::laplacian::LaplacianRows;

/// The index of the zone that has no w.
pub const INTERIOR: usize = 4;

/// The place of (x, z) is `origin + x · stride + z`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Columns {
    pub origin: isize,
    pub stride: isize,
}

impl Columns {
    /// With (x, z) at the place `first`.
    pub fn starting_at(first: usize, x: usize, z: usize, stride: usize) -> Self {
        Self { origin: first as isize - (x * stride + z) as isize, stride: stride as isize }
    }

    #[inline(always)]
    pub fn at(self, x: usize, z: usize) -> usize {
        (self.origin + x as isize * self.stride + z as isize) as usize
    }
}

#[derive(Debug, Clone)]
pub struct Zone {
    pub region: Region,
    pub wx: Columns,
    pub wz: Columns,
}

#[derive(Debug, Clone)]
pub struct Plane {
    /// For u, v and the stiffness.
    pub nodes: Columns,
    /// Three by three, z fastest.
    pub zones: Vec<Zone>,
    /// Of u and w.
    pub level_len: usize,
    pub surface: Option<LaplacianRows>,
}

impl Plane {
    pub fn new(layout: &Layout, top: Face, weights: &Weights, derivative_order: usize) -> Self {
        let parts = |axis: &Axis, block: usize| -> [Range<usize>; 3] {
            let inner = axis.inner(RADIUS, block);
            [0..inner.start, inner.clone(), inner.end..axis.len]
        };
        let (x, z, stride) = (parts(&layout.x, COLUMN_BLOCK), parts(&layout.z, ROW_BLOCK), layout.stride);
        let region = |zone: usize| Region { x: x[zone / 3].clone(), y: 0..1, z: z[zone % 3].clone() };
        let mut zones: Vec<Zone> =
            (0..9).map(|zone| Zone { region: region(zone), wx: Columns::default(), wz: Columns::default() }).collect();
        let mut next = layout.field_len;
        for (band, rows) in z.iter().map(Range::len).enumerate() {
            next += RADIUS * rows;
            for index in [band, band + 3, band + 6] {
                let Zone { region, wx, .. } = &mut zones[index];
                *wx = Columns::starting_at(next, region.x.start, region.z.start, rows);
                next += if index == INTERIOR { RADIUS * rows } else { region.cells() };
            }
            next += RADIUS * rows;
        }
        next += ROW_BLOCK;
        for (part, columns) in x.iter().enumerate() {
            let cut = if part == 1 { z[1].len() } else { 0 };
            for (band, skipped) in [0, 0, cut].into_iter().enumerate() {
                zones[3 * part + band].wz = Columns::starting_at(next, columns.start, skipped, stride - cut);
            }
            next += columns.len() * (stride - cut);
        }
        Self {
            nodes: Columns::starting_at(layout.nodes.at([0; 3]), 0, 0, stride),
            zones,
            level_len: next + ROW_BLOCK,
            surface: LaplacianRows::new(top, weights, derivative_order),
        }
    }

    /// The zones that hold w.
    pub fn layers(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter().enumerate().filter(|(index, _)| *index != INTERIOR).map(|(_, zone)| zone)
    }
}
