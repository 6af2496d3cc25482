//! Sources and receivers as weights on grid nodes.
//!
//! A point between nodes is a Kaiser-windowed sinc (Hicks 2002, Geophysics 67), mirrored at a surface.

use std::collections::HashSet;
use std::f64::consts::PI;

use super::Operator;
use super::layout::{Axis, Region};
use super::stencil::RADIUS;
use crate::problem::{Position, Top};

const KAISER_SHAPE: f64 = 6.31;

/// A weight on a node of the padded grid.
#[derive(Debug, Clone, Copy)]
pub struct Tap {
    pub x: usize,
    pub z: usize,
    pub weight: f64,
}

/// What a run injects and records.
#[derive(Debug, Clone, Default)]
pub struct Points {
    /// The pattern f/σ of each source channel.
    pub sources: Vec<Vec<Tap>>,
    /// The taps of each receiver, in order of x and at most `2 · RADIUS` columns wide.
    pub receivers: Vec<Vec<Tap>>,
}

impl Points {
    /// The smallest region that holds every source.
    pub fn source_region(&self) -> Region {
        Region::around(self.sources.iter().flatten().map(|tap| Region { x: tap.x..tap.x + 1, z: tap.z..tap.z + 1 }))
    }
}

impl Operator {
    /// The weights that read u at `position`.
    pub fn receiver(&self, position: Position) -> Vec<Tap> {
        let [x, z] = self.model.cells_to(position);
        let parity = match self.boundary.top {
            Top::PressureRelease => -1.0,
            Top::Rigid | Top::Neumann => 1.0,
            Top::Absorbing => 0.0,
        };
        let rows = interpolation(&self.layout.z, z, parity);
        let column = |(x, across): (usize, f64)| rows.iter().map(move |&(z, down)| Tap { x, z, weight: across * down });
        interpolation(&self.layout.x, x, 0.0).into_iter().flat_map(column).collect()
    }

    /// The taps of `positions`, without those that only repeat another's nodes.
    pub fn footprint(&self, positions: impl Iterator<Item = Position>) -> Vec<Vec<Tap>> {
        let mut seen = HashSet::new();
        let cell = |at: Position| self.model.cells_to(at).map(|cells| [cells.floor() as i64, cells.ceil() as i64]);
        positions.filter(|&at| seen.insert(cell(at))).map(|at| self.receiver(at)).collect()
    }

    /// f = c²/h² δ, so that u_tt/c² − Δu = s(t) δ(x − `position`).
    pub fn point_source(&self, position: Position) -> Vec<Tap> {
        let weigh = |tap: Tap| {
            let stiffness = (self.velocity(tap.x, tap.z) / self.model.spacing).powi(2);
            Tap { weight: tap.weight * stiffness / (self.cell_share(tap.z) * self.rate), ..tap }
        };
        self.receiver(position).into_iter().map(weigh).collect()
    }

    /// How much of a row's cells lies inside the medium: a rigid surface cuts the first in half.
    pub fn cell_share(&self, z: usize) -> f64 {
        if z == 0 && self.boundary.top == Top::Rigid { 0.5 } else { 1.0 }
    }

    /// f = exp(r² / (r² − R²)) for r < R.
    pub fn bump_source(&self, position: Position, radius: f64) -> Vec<Tap> {
        let radius = radius / self.model.spacing;
        let offsets = |axis: &Axis, cells: f64| {
            let centre = cells + axis.model.start as f64;
            let nodes = axis.live.clone().map(|node| (node, node as f64 - centre));
            nodes.filter(|(_, offset)| offset.abs() < radius).collect::<Vec<_>>()
        };
        let [x, z] = self.model.cells_to(position);
        let rows = offsets(&self.layout.z, z);
        let mut taps = Vec::new();
        for (x, across) in offsets(&self.layout.x, x) {
            for &(z, down) in &rows {
                let r2 = across * across + down * down;
                if r2 < radius * radius {
                    taps.push(Tap { x, z, weight: (r2 / (r2 - radius * radius)).exp() / self.rate });
                }
            }
        }
        taps
    }
}

/// Live nodes and weights for a point `cells` past the first model node. Weights that fall before node 0
/// are reflected with the factor `parity`.
fn interpolation(axis: &Axis, cells: f64, parity: f64) -> Vec<(usize, f64)> {
    let centre = cells + axis.model.start as f64;
    let (below, radius) = (centre.floor() as isize, RADIUS as isize);
    let nodes = if centre.fract() == 0.0 { below..=below } else { below - radius + 1..=below + radius };
    let mut weights: Vec<(usize, f64)> = Vec::new();
    for node in nodes {
        let weight = kaiser_sinc(node as f64 - centre) * if node < 0 { parity } else { 1.0 };
        match weights.iter_mut().find(|(known, _)| *known == node.unsigned_abs()) {
            Some((_, sum)) => *sum += weight,
            None => weights.push((node.unsigned_abs(), weight)),
        }
    }
    weights.retain(|(node, weight)| axis.live.contains(node) && *weight != 0.0);
    weights.sort_by_key(|&(node, _)| node);
    weights
}

fn kaiser_sinc(offset: f64) -> f64 {
    if offset == 0.0 {
        return 1.0;
    }
    let window = bessel_i0(KAISER_SHAPE * (1.0 - (offset / RADIUS as f64).powi(2)).sqrt());
    (PI * offset).sin() / (PI * offset) * window / bessel_i0(KAISER_SHAPE)
}

/// Σ (x/2)^2k / k!², which has converged by k = 20 for the window's arguments.
fn bessel_i0(x: f64) -> f64 {
    (1..=20).rev().fold(1.0, |tail, k| 1.0 + tail * (x / f64::from(2 * k)).powi(2))
}
