//! Nodes at even steps, as files and results have them.

use super::space::{Position, Region, Space, X, Y, Z};

/// Evenly spaced nodes, z fastest.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct RegularGrid {
    pub shape: [usize; 3],
    /// 1 along an axis of one node.
    pub spacing: [f64; 3],
    pub origin: Position,
}

impl RegularGrid {
    pub fn space(&self) -> Space {
        Space::of(self.shape)
    }

    pub fn nodes(&self) -> usize {
        self.shape.iter().fold(1, |nodes, &side| nodes.saturating_mul(side))
    }

    /// The nodes within `other` along each axis, or else the one nearest to it.
    pub fn covered_by(&self, other: &Self) -> Region {
        let ends = [other.origin, other.far_corner()];
        Region::from_fn(|axis| {
            let [first, last] = ends.map(|end| (end[axis] - self.origin[axis]) / self.spacing[axis]);
            let last = ((last + 1e-6) as usize).min(self.shape[axis] - 1);
            ((first - 1e-6).ceil() as usize).min(last)..last + 1
        })
    }

    pub fn position(&self, node: [usize; 3]) -> Position {
        [X, Y, Z].map(|axis| self.origin[axis] + node[axis] as f64 * self.spacing[axis])
    }

    pub fn far_corner(&self) -> Position {
        self.position(self.shape.map(|side| side - 1))
    }
}
