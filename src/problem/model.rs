//! A velocity model on square cells.

use std::ops::Range;

use super::{Position, distance};
use crate::array::Values;

#[derive(Debug, Clone)]
pub struct Model {
    /// m/s, `[x, z]` with z fastest.
    pub velocity: Values,
    /// Nodes in x and z.
    pub shape: [usize; 2],
    pub spacing: f64,
    /// Where the first node lies.
    pub origin: Position,
    pub slowest: f64,
    /// The velocity that sets the time step and the PML: the greatest in the model, or a bound on it.
    pub fastest: f64,
}

impl Model {
    pub fn new(velocity: Values, shape: [usize; 2], spacing: f64, origin: Position) -> Self {
        let (slowest, fastest) = velocity.extremes();
        Self { velocity, shape, spacing, origin, slowest, fastest }
    }

    pub fn nodes(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    #[inline]
    pub fn at(&self, x: usize, z: usize) -> f64 {
        self.velocity.get(x * self.shape[1] + z)
    }

    /// The greatest velocity in a block of nodes.
    pub fn fastest_in(&self, x: Range<usize>, z: Range<usize>) -> f64 {
        let column = |x: usize| self.velocity.range(x * self.shape[1] + z.start..x * self.shape[1] + z.end);
        x.flat_map(column).fold(0.0, |fastest, c| if c > fastest { c } else { fastest })
    }

    /// Where the last node lies.
    pub fn far_corner(&self) -> Position {
        [0, 1].map(|axis| self.origin[axis] + (self.shape[axis] - 1) as f64 * self.spacing)
    }

    pub fn coordinates(&self, axis: usize) -> Vec<f64> {
        (0..self.shape[axis]).map(|node| self.origin[axis] + node as f64 * self.spacing).collect()
    }

    /// `position` in cells from the first node, put on a node when it misses one by rounding alone.
    pub fn cells_to(&self, position: Position) -> [f64; 2] {
        [0, 1].map(|axis| {
            let cells = (position[axis] - self.origin[axis]) / self.spacing;
            if (cells - cells.round()).abs() < 1e-7 { cells.round() } else { cells }
        })
    }

    /// The velocity at the node nearest to a point of the model.
    pub fn near(&self, position: Position) -> f64 {
        let [x, z] = self.cells_to(position);
        self.at(x.round() as usize, z.round() as usize)
    }

    /// The travel time along the straight line between two points of the model.
    pub fn straight_time(&self, from: Position, to: Position) -> f64 {
        const POINTS: u8 = 64;
        let slowness = |point: u8| {
            let share = (f64::from(point) + 0.5) / f64::from(POINTS);
            1.0 / self.near([0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis])))
        };
        distance(from, to) * (0..POINTS).map(slowness).sum::<f64>() / f64::from(POINTS)
    }

    pub fn contains(&self, position: Position) -> bool {
        let cells = self.cells_to(position);
        (0..2).all(|axis| (0.0..=(self.shape[axis] - 1) as f64).contains(&cells[axis]))
    }
}
