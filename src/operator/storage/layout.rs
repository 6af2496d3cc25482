//! The padded grid, which is a block with its absorbing layers, and where its nodes lie in memory on both back ends.
//!
//! A field covers the grid column by column, z fastest and x slowest, with zeros around it. Coefficients are zero at
//! the nodes that are not live, and no source lies there, so those stay zero without a mask.

use std::ops::{Index, Range};

use crate::domain::{Block, Face};
use crate::grid::{COLUMN_BLOCK, RADIUS, ROW_BLOCK, Region, Space, X, Y, Z};

/// One axis of the padded grid. Half point i lies between nodes i and i + 1.
#[derive(Debug, Clone)]
pub struct Axis {
    /// The model's nodes.
    pub model: Range<usize>,
    /// The whole model's index of the first of them. A shot may work in a part of the model.
    pub first: usize,
    /// The nodes where a field can be other than zero. Half points exist up to the same end.
    pub live: Range<usize>,
    /// `live.end`, rounded up to whole blocks.
    pub len: usize,
    /// The cells of the PML before the model and after it.
    pub layers: [usize; 2],
}

impl Axis {
    fn new(nodes: &Range<usize>, layers: [usize; 2], first_is_zero: bool, block: usize) -> Self {
        let model = layers[0]..layers[0] + nodes.len();
        let live = usize::from(first_is_zero)..model.end + layers[1].saturating_sub(1);
        Self { first: nodes.start, len: live.end.next_multiple_of(block), model, live, layers }
    }

    /// The live nodes, or the half points of a staggered field. With a PML those lie to both sides of the nodes.
    pub fn points(&self, is_half: bool) -> Range<usize> {
        if is_half { 0..self.live.end - usize::from(self.layers[1] == 0) } else { self.live.clone() }
    }

    /// The whole blocks that lie at least `reach` nodes inside the model, where it has a PML.
    pub fn inner(&self, reach: usize, block: usize) -> Range<usize> {
        let start = if self.layers[0] == 0 { 0 } else { (self.model.start + reach).next_multiple_of(block) };
        let end = if self.layers[1] == 0 { self.len } else { self.model.end.saturating_sub(reach) / block * block };
        if start < end { start..end } else { self.len..self.len }
    }

    pub fn has_layers(&self) -> bool {
        self.layers != [0; 2]
    }

    /// How many cells deep a place lies in the PML.
    pub fn depth(&self, at: f64) -> f64 {
        let beyond = [self.model.start as f64 - at, at - (self.model.end - 1) as f64];
        (0..2).filter(|&end| self.layers[end] > 0).map(|end| beyond[end]).fold(0.0, f64::max)
    }

    /// Where a point lies that is `cells` past the whole model's first node.
    pub fn place_of(&self, cells: f64) -> f64 {
        cells + (self.model.start as f64 - self.first as f64)
    }

    /// The grid's index of a place.
    pub fn index_of(&self, place: f64) -> f64 {
        place - self.place_of(0.0)
    }

    /// The same for a node. It is negative before the model.
    pub fn row(&self, node: usize) -> isize {
        (node + self.first) as isize - self.model.start as isize
    }

    /// The model node whose rock `node` has.
    pub fn nearest_model_node(&self, node: usize) -> usize {
        self.nearest_within(node, [0; 2])
    }

    /// The same in a model with this many more nodes before and after.
    #[inline]
    pub fn nearest_within(&self, node: usize, [before, after]: [usize; 2]) -> usize {
        (node + before).clamp(self.model.start, self.model.end - 1 + before + after) - self.model.start + self.first
    }
}

/// The place of (x, y, z) is `origin + x · strides[X] + y · strides[Y] + z`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Addressing {
    pub origin: isize,
    pub strides: [isize; 2],
}

impl Addressing {
    /// Of a region's nodes end to end, from the place `first` on.
    pub fn packed(first: usize, region: &Region) -> Self {
        let strides = [region.y.len() * region.z.len(), region.z.len()].map(|stride| stride as isize);
        Self { origin: first as isize - Self { origin: 0, strides }.at(region.start()) as isize, strides }
    }

    #[inline(always)]
    pub fn at(self, [x, y, z]: [usize; 3]) -> usize {
        (self.origin + x as isize * self.strides[X] + y as isize * self.strides[Y] + z as isize) as usize
    }
}

/// How much a vector holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// One field.
    Wavefield,
    State,
    /// This many numbers, which are whole blocks of rows.
    Numbers(usize),
}

#[derive(Debug, Clone)]
pub struct Layout {
    pub x: Axis,
    pub y: Axis,
    pub z: Axis,
    /// Of a single field.
    pub nodes: Addressing,
    /// From one column to the next.
    pub stride: usize,
    pub field_len: usize,
}

impl Index<usize> for Layout {
    type Output = Axis;

    fn index(&self, axis: usize) -> &Axis {
        [&self.x, &self.y, &self.z][axis]
    }
}

impl Layout {
    /// `layers` is the absorber's thickness. Where the ground can move on the surface, the coefficients hold its stress at zero.
    pub fn new(block: &Block, layers: usize, has_velocities: bool) -> Self {
        let is_volume = Space::of(block.nodes.shape()) == Space::Volume;
        let along = |axis: usize, multiple: usize| {
            let faces = block.faces[axis];
            let first_is_zero = faces[0] == Face::Absorber || (faces[0].is_unloaded() && !has_velocities);
            let layers = faces.map(|face| if face == Face::Absorber { layers } else { 0 });
            Axis::new(&block.nodes[axis], layers, first_is_zero, multiple)
        };
        let (x, y, z) = (along(X, if is_volume { 1 } else { COLUMN_BLOCK }), along(Y, 1), along(Z, ROW_BLOCK));

        // The zeros that end one column also lie above the next, and likewise for planes. A stride that is a
        // multiple of a large power of two would put neighbours in the same cache set.
        let stride = (z.live.end + RADIUS).next_multiple_of(ROW_BLOCK);
        let stride = if stride.is_multiple_of(256) { stride + ROW_BLOCK } else { stride };
        let plane = if is_volume { ((y.len + RADIUS) | 1) * stride } else { stride };
        let nodes = Addressing { origin: (RADIUS * plane) as isize, strides: [plane as isize, stride as isize] };
        Self { field_len: (x.len + 2 * RADIUS) * plane, x, y, z, nodes, stride }
    }

    pub fn whole(&self) -> Region {
        Region::from_fn(|axis| 0..self[axis].len)
    }

    /// The nodes that are solved for, PML included.
    pub fn live(&self) -> Region {
        Region::from_fn(|axis| self[axis].live.clone())
    }

    /// The model's nodes that it holds, by the whole model's indices.
    pub fn window(&self) -> Region {
        Region::from_fn(|axis| self[axis].first..self[axis].first + self[axis].model.len())
    }

    /// The node of the padded grid that is this one of the model.
    pub fn padded(&self, node: [usize; 3]) -> [usize; 3] {
        [X, Y, Z].map(|axis| node[axis] - self[axis].first + self[axis].model.start)
    }

    /// A field with `value` of each model node that is live, and zero elsewhere.
    pub fn embed(&self, mut value: impl FnMut([usize; 3]) -> f64) -> Vec<f64> {
        let (mut field, live) = (vec![0.0; self.field_len], self.live());
        for node in self.window().nodes().filter(|&node| live.contains(self.padded(node))) {
            field[self.nodes.at(self.padded(node))] = value(node);
        }
        field
    }
}
