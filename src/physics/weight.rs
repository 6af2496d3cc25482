//! The factors of a coefficient that the grid gives it. A gradient holds them fixed.

use super::cell::Cell;
use crate::grid::{Grid, Offset, Z};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Factor {
    /// J of level rows, which changes along z alone, and J of the relief.
    Thickness,
    Metric,
    /// How far a row rises in a cell along x or y, which is −S.
    Rise(usize),
    /// What the absorber along an axis puts on each side of an interpolation.
    Layers(usize),
    /// One of a physics' [scales](super::Physics::scales).
    Scale(usize),
}

/// A product of powers.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Weight(Vec<(Factor, i32)>);

/// One cell of the padded grid, and where it lies.
pub struct Site<'a> {
    pub cell: Cell<'a>,
    pub grid: &'a Grid,
    /// From the grid's first node.
    pub node: [isize; 3],
    /// [`Factor::Layers`], along an axis at the node or half a cell on.
    pub layers: &'a dyn Fn(usize, bool) -> f64,
}

impl Weight {
    pub const ONE: Self = Self(Vec::new());

    pub fn of(factor: Factor) -> Self {
        Self(vec![(factor, 1)])
    }

    /// J, which is a cell's size.
    pub fn size(grid: &Grid) -> Self {
        let has_metric = grid.relief.as_ref().is_some_and(|relief| relief.has_metric());
        let factors = [(Factor::Thickness, grid.rows.has_metric()), (Factor::Metric, has_metric)];
        Self(factors.into_iter().filter(|(_, counts)| *counts).map(|(factor, _)| (factor, 1)).collect())
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut all = [&self.0[..], &other.0].concat();
        all.sort_by_key(|(factor, _)| *factor);
        let merged = all.chunk_by(|a, b| a.0 == b.0).map(|like| (like[0].0, like.iter().map(|(_, power)| power).sum()));
        Self(merged.filter(|(_, power)| *power != 0).collect())
    }

    pub fn inverse(&self) -> Self {
        Self(self.0.iter().map(|&(factor, power)| (factor, -power)).collect())
    }

    /// Those of its factors that are the same all along an axis, and so may stand outside a stencil.
    pub fn constant_along(&self, axis: usize) -> Self {
        Self(self.0.iter().copied().filter(|(factor, _)| *factor == Factor::Thickness && axis != Z).collect())
    }

    /// At a point of a cell. Where a factor is zero, so is any power of it.
    #[inline]
    pub fn at(&self, site: &Site, offset: Offset, scale: impl Fn(usize) -> f64) -> f64 {
        let power_of = |&(factor, power): &(Factor, i32)| {
            let value = match factor {
                Factor::Thickness => site.grid.rows.point(site.node[Z], offset[Z])[1],
                Factor::Metric => site.grid.bent(site.node, offset).metric,
                Factor::Rise(axis) => -site.grid.bent(site.node, offset).slopes[axis],
                Factor::Layers(axis) => (site.layers)(axis, offset[axis]),
                Factor::Scale(index) => scale(index),
            };
            if value == 0.0 { 0.0 } else { value.powi(power) }
        };
        self.0.iter().map(power_of).product()
    }
}
