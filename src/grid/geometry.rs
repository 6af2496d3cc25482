//! The grid that a wave is computed on: its axes, its staggering, and the map from an index to a place.

use std::sync::Arc;

use super::ground::{Bent, Relief};
use super::map::Rotation;
use super::regular::RegularGrid;
use super::rows::Rows;
use super::space::{Position, Region, Space, X, Y, Z};

/// How far outside a turned grid, in cells, a point is taken to lie on its edge. Map coordinates are rounded.
const EDGE_SLACK: f64 = 0.05;

/// Along each axis, whether something lies half a cell after its node.
pub type Offset = [bool; 3];

/// The index of a node, or of the half point after it.
#[inline]
pub fn staggered(node: usize, is_half: bool) -> f64 {
    node as f64 + 0.5 * f64::from(is_half)
}

/// Even columns, and rows that need not be. Indices count cells from the first node, and may have fractions.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    pub shape: [usize; 3],
    /// Of the columns, in metres. It is the unit of length in the kernels.
    pub spacing: f64,
    pub rows: Rows,
    /// Where the first node lies, along the grid's axes. Sources and receivers are placed on the map.
    pub origin: Position,
    pub rotation: Rotation,
    /// What bends the rows, unless they are level. Their depths and the origin are then those of level ones.
    pub relief: Option<Arc<Relief>>,
}

impl Grid {
    /// Of square or cubic cells.
    pub fn even(shape: [usize; 3], spacing: f64, origin: Position) -> Self {
        Self { shape, spacing, rows: Rows::default(), origin, rotation: Rotation::default(), relief: None }
    }

    pub fn rotated(self, rotation: Rotation) -> Self {
        Self { rotation, ..self }
    }

    pub fn with_rows(self, rows: Rows) -> Self {
        Self { shape: [self.shape[X], self.shape[Y], rows.count().unwrap_or(self.shape[Z])], rows, ..self }
    }

    /// With this many more nodes before and after along each axis, or fewer.
    pub fn widened(&self, by: [[isize; 2]; 3]) -> Self {
        let shape = [X, Y, Z].map(|axis| self.shape[axis].saturating_add_signed(by[axis][0] + by[axis][1]));
        let origin = [X, Y, Z].map(|axis| self.coordinate(axis, -by[axis][0] as f64));
        Self { shape, origin, rows: self.rows.part(-by[Z][0], shape[Z]), ..self.clone() }
    }

    /// The even nodes over the same extent.
    pub fn regular(&self) -> RegularGrid {
        let shape = [X, Y, Z].map(|axis| self.offset(axis, (self.shape[axis] - 1) as f64) as usize + 1);
        RegularGrid { shape, spacing: shape.map(|side| if side > 1 { self.spacing } else { 1.0 }), origin: self.origin }
    }

    pub fn space(&self) -> Space {
        Space::of(self.shape)
    }

    /// The shape of its arrays.
    pub fn sides(&self) -> Vec<usize> {
        self.space().pick(self.shape)
    }

    pub fn nodes(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn whole(&self) -> Region {
        Region::of(self.shape)
    }

    /// The area or volume of a cell whose metric is 1.
    pub fn cell_size(&self) -> f64 {
        self.spacing.powi(self.space().axes().len() as i32)
    }

    /// J: a cell's side at an index, over `spacing`. A stratum's own thickness does not count.
    #[inline]
    pub fn metric(&self, axis: usize, index: f64) -> f64 {
        if axis == Z { self.rows.at(index)[1] } else { 1.0 }
    }

    /// Of a node, which may lie in the absorber, or of a point beside it.
    #[inline]
    pub fn bent(&self, [x, y, row]: [isize; 3], offset: Offset) -> Bent {
        let (stratum, [depth, _]) =
            (self.rows.stratum(row as f64 + 0.5 * f64::from(offset[Z])), self.rows.point(row, offset[Z]));
        self.relief.as_ref().zip(stratum).map_or(Bent::level(depth), |(relief, stratum)| {
            relief.at([x, y], [offset[X], offset[Y]], (depth, relief.is_sea(stratum.top)))
        })
    }

    /// How many cells a wave crosses in a block of nodes, at most, while it goes one cell's way.
    pub fn crossing(&self, nodes: &Region) -> f64 {
        let of_row = |row: usize| {
            let (thickness, depth) = (self.rows.thickness(row as f64), self.offset(Z, row as f64));
            self.relief.as_ref().map_or(thickness.recip(), |relief| {
                let of_column = |column: [usize; 2]| relief.crossing(column.map(|at| at as isize), depth, thickness);
                nodes.columns().map(of_column).fold(1.0, f64::max)
            })
        };
        nodes.z.clone().map(of_row).fold(1.0, f64::max)
    }

    /// How far an index lies from the first node, over `spacing`.
    pub fn offset(&self, axis: usize, index: f64) -> f64 {
        if axis == Z { self.rows.at(index)[0] } else { index }
    }

    /// The index that lies at such an offset.
    pub fn index(&self, axis: usize, offset: f64) -> f64 {
        if axis == Z { self.rows.row_at(offset) } else { offset }
    }

    pub fn coordinate(&self, axis: usize, index: f64) -> f64 {
        self.origin[axis] + self.offset(axis, index) * self.spacing
    }

    pub fn coordinates(&self, axis: usize) -> Vec<f64> {
        (0..self.shape[axis]).map(|node| self.coordinate(axis, node as f64)).collect()
    }

    /// Where the last node lies, along the grid's axes.
    pub fn far_corner(&self) -> Position {
        [X, Y, Z].map(|axis| self.coordinate(axis, (self.shape[axis] - 1) as f64))
    }

    /// On the map.
    pub fn corners(&self) -> Vec<Position> {
        let ends = [self.origin, self.far_corner()];
        let corner = |end: [usize; 3]| self.rotation.on_map([X, Y, Z].map(|axis| ends[end[axis]][axis]));
        Region::of(self.shape.map(|side| side.min(2))).nodes().map(corner).collect()
    }

    /// The indices of a point of the map, put on a node when it misses one by rounding alone.
    pub fn cells_to(&self, position: Position) -> [f64; 3] {
        let local = self.rotation.local(position);
        [X, Y, Z].map(|axis| {
            let offset = match &self.relief {
                Some(relief) if axis == Z => relief.depth_of_point(local),
                _ => (local[axis] - self.origin[axis]) / self.spacing,
            };
            let cells = self.index(axis, offset);
            let inside = cells.clamp(0.0, (self.shape[axis] - 1) as f64);
            match cells.round() {
                node if (cells - node).abs() < 1e-7 => node,
                _ if self.rotation.degrees != 0.0 && axis != Z && (cells - inside).abs() < EDGE_SLACK => inside,
                _ => cells,
            }
        })
    }

    pub fn nearest_node(&self, position: Position) -> [usize; 3] {
        self.cells_to(position).map(|cells| cells.round() as usize)
    }

    pub fn contains(&self, position: Position) -> bool {
        let cells = self.cells_to(position);
        (0..3).all(|axis| (0.0..=(self.shape[axis] - 1) as f64).contains(&cells[axis]))
    }
}
