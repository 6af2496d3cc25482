//! Points and blocks of nodes. They always have three axes: a 2-D job has one node along y, at 0.

use std::ops::{Index, Range};

use crate::units;

pub const X: usize = 0;
pub const Y: usize = 1;
pub const Z: usize = 2;
pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

/// `[x, y, z]` in metres, z down.
pub type Position = [f64; 3];

pub fn distance(a: Position, b: Position) -> f64 {
    (a[X] - b[X]).hypot(a[Z] - b[Z]).hypot(a[Y] - b[Y])
}

/// The axes that the user sees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Space {
    Plane,
    Volume,
}

impl Space {
    pub fn of(shape: [usize; 3]) -> Self {
        if shape[Y] > 1 { Self::Volume } else { Self::Plane }
    }

    pub fn with_axes(count: usize) -> Option<Self> {
        [Self::Plane, Self::Volume].into_iter().find(|space| space.axes().len() == count)
    }

    pub fn axes(self) -> &'static [usize] {
        match self {
            Self::Plane => &[X, Z],
            Self::Volume => &[X, Y, Z],
        }
    }

    /// The entries of its axes.
    pub fn pick<T: Clone>(self, all: [T; 3]) -> Vec<T> {
        self.axes().iter().map(|&axis| all[axis].clone()).collect()
    }

    /// From an entry for each of its axes. A plane gets `y`.
    pub fn fill<T: Clone>(self, entries: &[T], y: T) -> [T; 3] {
        match self {
            Self::Plane => [entries[0].clone(), y, entries[1].clone()],
            Self::Volume => [X, Y, Z].map(|axis| entries[axis].clone()),
        }
    }

    /// Positions end to end, as files keep them.
    pub fn flatten(self, points: &[Position]) -> Vec<f64> {
        points.iter().flat_map(|point| self.axes().iter().map(|&axis| point[axis])).collect()
    }

    pub fn unflatten(self, numbers: &[f64]) -> Vec<Position> {
        numbers.chunks_exact(self.axes().len()).map(|point| self.fill(point, 0.0)).collect()
    }

    /// `[x, z]` or `[x, y, z]`.
    pub fn names(self) -> String {
        format!("[{}]", self.pick(AXIS_NAMES).join(", "))
    }

    pub fn show(self, point: Position) -> String {
        units::position(&self.pick(point))
    }
}

/// A block of nodes.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Region {
    pub x: Range<usize>,
    pub y: Range<usize>,
    pub z: Range<usize>,
}

impl Index<usize> for Region {
    type Output = Range<usize>;

    #[inline]
    fn index(&self, axis: usize) -> &Range<usize> {
        [&self.x, &self.y, &self.z][axis]
    }
}

impl Region {
    #[inline]
    pub fn from_fn(mut range: impl FnMut(usize) -> Range<usize>) -> Self {
        Self { x: range(X), y: range(Y), z: range(Z) }
    }

    /// All nodes of an array.
    pub fn of(shape: [usize; 3]) -> Self {
        Self::from_fn(|axis| 0..shape[axis])
    }

    /// With another range along one axis.
    #[inline]
    pub fn with(&self, axis: usize, range: Range<usize>) -> Self {
        Self::from_fn(|other| if other == axis { range.clone() } else { self[other].clone() })
    }

    #[inline]
    pub fn start(&self) -> [usize; 3] {
        [self.x.start, self.y.start, self.z.start]
    }

    pub fn shape(&self) -> [usize; 3] {
        [self.x.len(), self.y.len(), self.z.len()]
    }

    #[inline]
    pub fn cells(&self) -> usize {
        self.x.len() * self.y.len() * self.z.len()
    }

    pub fn contains(&self, node: [usize; 3]) -> bool {
        (0..3).all(|axis| self[axis].contains(&node[axis]))
    }

    /// `[x, y]` of each column.
    pub fn columns(&self) -> impl Iterator<Item = [usize; 2]> + Clone + use<> {
        let y = self.y.clone();
        self.x.clone().flat_map(move |x| y.clone().map(move |y| [x, y]))
    }

    /// z fastest.
    pub fn nodes(&self) -> impl Iterator<Item = [usize; 3]> + Clone + use<> {
        let z = self.z.clone();
        self.columns().flat_map(move |[x, y]| z.clone().map(move |z| [x, y, z]))
    }

    #[inline]
    pub fn overlap(&self, other: &Self) -> Self {
        Self::from_fn(|axis| self[axis].start.max(other[axis].start)..self[axis].end.min(other[axis].end))
    }

    /// The least region that holds all of `regions`.
    pub fn around(regions: impl Iterator<Item = Self>) -> Self {
        let both = |a: Self, b: Self| Self::from_fn(|at| a[at].start.min(b[at].start)..a[at].end.max(b[at].end));
        regions.filter(|region| region.cells() > 0).reduce(both).unwrap_or_default()
    }

    /// Blocks that make up what lies outside `strips`, whose x ranges are in order and alike or apart.
    pub fn without(&self, strips: &[Self]) -> Vec<Self> {
        let near = strips[strips.partition_point(|strip| strip.x.end <= self.x.start)..].iter();
        let mut blocks = Vec::from_iter((self.cells() > 0).then(|| self.clone()));
        for strip in near.take_while(|strip| strip.x.start < self.x.end) {
            for mut rest in Vec::from_iter(blocks.extract_if(.., |block| block.overlap(strip).cells() > 0)) {
                for axis in [X, Y, Z] {
                    let sides = [rest[axis].start..strip[axis].start, strip[axis].end..rest[axis].end];
                    blocks.extend(sides.into_iter().filter(|side| !side.is_empty()).map(|side| rest.with(axis, side)));
                    rest = rest.with(axis, rest.overlap(strip)[axis].clone());
                }
            }
        }
        blocks
    }
}

/// The place of a node in an array with z fastest.
#[inline]
pub fn place(shape: [usize; 3], [x, y, z]: [usize; 3]) -> usize {
    (x * shape[Y] + y) * shape[Z] + z
}

/// The node at a place in such an array.
pub fn node_at(shape: [usize; 3], place: usize) -> [usize; 3] {
    [place / shape[Z] / shape[Y], place / shape[Z] % shape[Y], place % shape[Z]]
}

/// Regions start on multiples of this many columns.
pub const COLUMN_BLOCK: usize = 8;
/// Regions start on multiples of this many rows: the widest SIMD vector.
pub const ROW_BLOCK: usize = 16;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_lies_outside_some_strips_is_covered_once() {
        let (mut random, whole) = (fastrand::Rng::with_seed(3), Region { x: 1..11, y: 2..9, z: 1..8 });
        for _ in 0..50 {
            let strip = |[x, y]: [usize; 2]| Region {
                x: 3 * x..3 * x + 3,
                y: 5 * y..5 * y + 4,
                z: random.usize(..6)..random.usize(..10),
            };
            let strips: Vec<Region> = Region::of([3, 2, 1]).columns().map(strip).collect();
            let blocks = [whole.without(&strips), strips].concat();
            assert!(whole.nodes().all(|node| blocks.iter().filter(|block| block.contains(node)).count() == 1));
        }
    }
}
