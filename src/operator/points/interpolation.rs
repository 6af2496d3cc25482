//! Sources and receivers as weights on grid nodes.
//!
//! A point between nodes is a Kaiser-windowed sinc (Hicks 2002, Geophysics 67) or has fitted weights, mirrored at a surface.
//! Under a solid's surface and beside a [contact](super::contacts) it is a one-sided polynomial.

use std::collections::HashSet;

use super::contacts::Quantity;
use crate::domain::Face;
use crate::grid::rows::tables::CLOSURE;
use crate::grid::transfer::kaiser_sinc;
use crate::grid::{Position, RADIUS, Region, X, Y, Z};
use crate::operator::discrete::Operator;
use crate::operator::stencils::lagrange;
use crate::physics::acoustic::{PRESSURE, RATE, STIFFNESS};
use crate::physics::{Coefficient, Field};

const KAISER_SHAPE: f64 = 6.31;
/// The most nodes of a stencil along an axis.
pub const STENCIL_SIDE: usize = 2 * RADIUS;

/// Weights on a small block of the padded grid: the product of a list for each axis.
#[derive(Debug, Clone)]
pub struct PointStencil {
    pub field: Field,
    pub start: [usize; 3],
    pub weights: [Vec<f64>; 3],
    /// What each weight of a source is also multiplied by at its node.
    pub coefficient: Option<Coefficient>,
}

/// A source or a receiver: the sum of its stencils.
pub type Pattern = Vec<PointStencil>;

impl PointStencil {
    pub fn region(&self) -> Region {
        Region::from_fn(|axis| self.start[axis]..self.start[axis] + self.weights[axis].len())
    }

    /// With each weight times a `factor` at its node, column by column.
    pub fn times(&self, factor: impl Fn([usize; 3]) -> f64) -> Pattern {
        let column = |[x, y]: [usize; 2]| {
            let across = self.weights[X][x - self.start[X]] * self.weights[Y][y - self.start[Y]];
            let down = self.weights[Z].iter().zip(self.start[Z]..).map(|(weight, z)| weight * factor([x, y, z]));
            Self { start: [x, y, self.start[Z]], weights: [vec![across], vec![1.0], down.collect()], ..*self }
        };
        self.region().columns().map(column).collect()
    }

    /// Each node with its weight, before the coefficient.
    pub fn taps(&self) -> impl Iterator<Item = ([usize; 3], f64)> + '_ {
        self.region()
            .nodes()
            .map(|node| (node, (0..3).map(|axis| self.weights[axis][node[axis] - self.start[axis]]).product()))
    }

    /// The node that has all of it within `RADIUS`.
    pub fn middle(&self) -> [usize; 3] {
        [X, Y, Z].map(|axis| self.start[axis] + (self.weights[axis].len() - 1) / 2)
    }
}

/// What a run injects and records.
#[derive(Debug, Clone, Default)]
pub struct Points {
    /// What each source channel adds to the fields' rates.
    pub sources: Vec<Pattern>,
    pub receivers: Vec<Pattern>,
}

impl Points {
    /// From a number for each stencil of each receiver, record by record, a number for each receiver.
    pub fn gatherer(&self) -> impl Fn(Vec<f64>) -> Vec<f64> + use<> {
        let counts: Vec<usize> = self.receivers.iter().map(Vec::len).collect();
        let probes = self.probes();
        move |numbers| {
            let of_record = |mut record: &[f64]| -> Vec<f64> {
                counts.iter().map(|&count| record.split_off(..count).unwrap_or_default().iter().sum()).collect()
            };
            if probes == counts.len() && counts.iter().all(|&count| count == 1) {
                numbers
            } else {
                numbers.chunks(probes).flat_map(of_record).collect()
            }
        }
    }

    /// The numbers in such a record. There is always one, so that records can be counted.
    pub fn probes(&self) -> usize {
        self.receivers.iter().map(Vec::len).sum::<usize>().max(1)
    }
}

impl Operator {
    /// Each node of a pattern with its weight.
    pub fn taps<'a>(&'a self, pattern: &'a [PointStencil]) -> impl Iterator<Item = ([usize; 3], f64)> + 'a {
        pattern.iter().flat_map(move |stencil| {
            stencil.taps().map(move |(node, weight)| {
                (node, stencil.coefficient.map_or(weight, |coefficient| weight * self.coefficient(coefficient, node)))
            })
        })
    }

    /// The weights that read u at `position`. There are none if it lies off this operator's grid.
    pub fn receiver(&self, position: Position) -> Pattern {
        Vec::from_iter(self.stencil(PRESSURE, self.model.grid.cells_to(position), 1.0))
    }

    /// `weight` times a field, at a point `cells` from the model's first node.
    pub fn stencil(&self, field: Field, cells: [f64; 3], weight: f64) -> Option<PointStencil> {
        let lists = [X, Y, Z].map(|axis| self.interpolation(field, axis, cells[axis]));
        let start = [X, Y, Z].map(|axis| lists[axis].0);
        let mut stencil = PointStencil { field, start, weights: lists.map(|(_, weights)| weights), coefficient: None };
        stencil.weights[X].iter_mut().for_each(|entry| *entry *= weight);
        (stencil.region().cells() > 0 && weight != 0.0).then_some(stencil)
    }

    /// Along one axis: the first of a field's live points, and the weights from there on.
    pub fn interpolation(&self, field: Field, axis: usize, cells: f64) -> (usize, Vec<f64>) {
        let (nodes, is_half) = (&self.layout[axis], self.physics.rates[field.0].offset[axis]);
        if let Some(weights) = (axis == Z).then(|| self.within_stratum(is_half, cells, Quantity::Value)).flatten() {
            return weights;
        }
        let (centre, live) = (nodes.place_of(cells) - 0.5 * f64::from(is_half), nodes.points(is_half));
        let (below, radius) = (centre.floor() as isize, RADIUS as isize);
        let points = if centre.fract() == 0.0 { below..below + 1 } else { below - radius + 1..below + radius + 1 };
        let face = self.block.faces[axis][0];
        if face == Face::FreeSurface && points.start < 0 {
            return (0, lagrange::polynomial(0..CLOSURE.min(live.end), 0, centre));
        }
        let parity = face.parity().unwrap_or(0.0);
        let fitted = (points.len() > 1).then(|| self.model.weights.between_nodes(centre - below as f64)).flatten();
        let of = |point: isize| match fitted {
            _ if !points.contains(&point) => 0.0,
            Some(weights) => weights[(point - points.start) as usize],
            None => kaiser_sinc(point as f64 - centre, RADIUS as f64, KAISER_SHAPE),
        };
        let image = |point: isize| match point {
            _ if is_half => -parity * of(-1 - point),
            0 => 0.0,
            _ => parity * of(-point),
        };
        let scale = |point: isize| if axis == Z { self.field_scale(point as usize) } else { 1.0 };
        let first = live.start.max(usize::from(parity < 0.0 && !is_half));
        let live = points.start.max(first as isize)..points.end.min(live.end as isize);
        (live.start as usize, live.map(|point| (of(point) + image(point)) * scale(point)).collect())
    }

    /// With each weight times `factor`, over the volume that its node stands for.
    pub fn per_volume(&self, mut stencil: PointStencil, factor: f64) -> PointStencil {
        let (offset, middle) = (self.physics.rates[stencil.field.0].offset, stencil.middle());
        // The relief's metric is smooth and the same down a stratum, so it is taken as a product of one along x and one along y.
        let metric = |axis: usize, node: usize| {
            let mut at = middle;
            at[axis] = node;
            if axis == Z { self.metric(middle, offset).recip() } else { self.metric(at, offset) }
        };
        for axis in [X, Y, Z] {
            for (weight, node) in stencil.weights[axis].iter_mut().zip(stencil.start[axis]..) {
                *weight *=
                    if axis == Z { factor } else { 1.0 } / (self.share(axis, node, offset[axis]) * metric(axis, node));
            }
        }
        stencil
    }

    /// The patterns of `positions`, without those that only repeat another's nodes.
    pub fn footprint(&self, positions: impl Iterator<Item = Position>) -> Vec<Pattern> {
        let mut seen = HashSet::new();
        let cell = |at: Position| self.model.grid.cells_to(at).map(|cells| [cells.floor() as i64, cells.ceil() as i64]);
        positions.filter(|&at| seen.insert(cell(at))).map(|at| self.receiver(at)).collect()
    }

    /// f = c² δ, so that u_tt/c² − Δu = s(t) δ(x − `position`).
    pub fn point_source(&self, position: Position) -> Pattern {
        let scale =
            self.rate * self.model.weights.scale * self.model.grid.spacing.powi(2) / self.model.grid.cell_size();
        let weigh = |stencil: PointStencil| PointStencil {
            field: RATE,
            coefficient: Some(STIFFNESS),
            ..self.per_volume(stencil, scale)
        };
        self.receiver(position).into_iter().map(weigh).collect()
    }

    /// f = exp(r² / (r² − R²)) for r < R.
    pub fn bump_source(&self, position: Position, radius: f64) -> Pattern {
        let (grid, layout) = (&self.model.grid, &self.layout);
        let (radius, cells) = (radius / grid.spacing, grid.cells_to(position));
        let centre = [X, Y, Z].map(|axis| grid.offset(axis, cells[axis]));
        let around = Region::from_fn(|axis| {
            let [from, to] = [-radius, radius].map(|way| layout[axis].place_of(grid.index(axis, centre[axis] + way)));
            from as usize..to as usize + 1
        });
        let weight = |node: [usize; 3]| {
            let apart = |axis: usize| grid.offset(axis, layout[axis].index_of(node[axis] as f64)) - centre[axis];
            let (r2, unit) =
                ((0..3).map(|axis| apart(axis).powi(2)).sum::<f64>(), self.rate * self.field_scale(node[Z]));
            if r2 < radius * radius { (r2 / (r2 - radius * radius)).exp() / unit } else { 0.0 }
        };
        let around = around.overlap(&self.layout.live());
        let stencil = |[x, y, z]: [usize; 3]| {
            let rows: Vec<f64> = (z..around.z.end.min(z + STENCIL_SIDE)).map(|z| weight([x, y, z])).collect();
            let is_needed = rows.iter().any(|&weight| weight != 0.0);
            is_needed.then(|| PointStencil {
                field: RATE,
                start: [x, y, z],
                weights: [vec![1.0], vec![1.0], rows],
                coefficient: None,
            })
        };
        around
            .nodes()
            .filter(|node| (node[Z] - around.z.start).is_multiple_of(STENCIL_SIDE))
            .filter_map(stencil)
            .collect()
    }
}
