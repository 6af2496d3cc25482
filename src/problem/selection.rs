//! The nodes that snapshots keep.

use serde::{Deserialize, Serialize};

use crate::grid::Grid;
use crate::grid::Region;

/// Every combination of these rising indices along x, y and z.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Selection(pub [Vec<usize>; 3]);

impl Selection {
    pub fn every(stride: usize, grid: &Grid) -> Self {
        Self(grid.shape.map(|side| (0..side).step_by(stride).collect()))
    }

    pub fn shape(&self) -> [usize; 3] {
        self.0.each_ref().map(Vec::len)
    }

    pub fn count(&self) -> usize {
        self.shape().iter().product()
    }

    pub fn coordinates(&self, grid: &Grid, axis: usize) -> Vec<f64> {
        self.0[axis].iter().map(|&node| grid.coordinate(axis, node as f64)).collect()
    }

    /// The axis of which it has only some planes, and not every node a stride apart.
    pub fn planes(&self, grid: &Grid) -> Option<usize> {
        let stride_of = |axis: usize| {
            let stride = self.0[axis].get(1).copied().filter(|&stride| stride > 0)?;
            self.0[axis].iter().copied().eq((0..grid.shape[axis]).step_by(stride)).then_some(stride)
        };
        let axes = grid.space().axes().iter().copied();
        let finest = axes.clone().filter_map(stride_of).min();
        axes.into_iter().find(|&axis| stride_of(axis).is_none() || stride_of(axis) != finest)
    }

    /// The places in its lists of the nodes that lie in `window`.
    pub fn within(&self, window: &Region) -> Region {
        Region::from_fn(|axis| {
            let before = |end: usize| self.0[axis].partition_point(|&node| node < end);
            before(window[axis].start)..before(window[axis].end)
        })
    }
}
