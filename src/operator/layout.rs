//! Where each unknown lives in memory. Both back ends use this layout.
//!
//! A state is `[u | w_x | w_z | v]`. u and v cover the padded grid column by column, z fastest, with
//! zeros around it. Padding nodes have no stiffness and no source, so they stay zero without a mask.
//! w exists only in the eight zones around the interior: w_x with the interior's columns cut out of the
//! middle rows, w_z with the interior's rows cut out of the middle columns. Each thus keeps a constant
//! stride along the direction in which it is differentiated.

use std::ops::Range;

use super::stencil::RADIUS;
use crate::array::Values;
use crate::problem::{Boundary, Top};

/// Zones and regions start on multiples of this many columns.
pub const COLUMN_BLOCK: usize = 8;
/// Zones and regions start on multiples of this many rows: the widest SIMD vector.
pub const ROW_BLOCK: usize = 16;

/// One axis of the padded grid. Half point i lies between nodes i and i + 1.
#[derive(Debug, Clone)]
pub struct Axis {
    /// The user's nodes.
    pub model: Range<usize>,
    /// The nodes where u can be other than zero. Half points exist up to the same end.
    pub live: Range<usize>,
    /// `live.end`, rounded up to whole blocks.
    pub len: usize,
    /// The nodes that no PML term along this axis reaches.
    pub inner: Range<usize>,
}

impl Axis {
    fn new(nodes: usize, [before, after]: [usize; 2], first_is_zero: bool, block: usize) -> Self {
        let model = before..before + nodes;
        let live = usize::from(first_is_zero)..model.end + after.saturating_sub(1);
        let len = live.end.next_multiple_of(block);
        let start = if before == 0 { 0 } else { (model.start + RADIUS).next_multiple_of(block) };
        let end = if after == 0 { len } else { model.end.saturating_sub(RADIUS) / block * block };
        Self { model, live, len, inner: if start < end { start..end } else { len..len } }
    }

    fn parts(&self) -> [Range<usize>; 3] {
        [0..self.inner.start, self.inner.clone(), self.inner.end..self.len]
    }

    /// The model node whose velocity `node` has.
    pub fn nearest_model_node(&self, node: usize) -> usize {
        node.clamp(self.model.start, self.model.end - 1) - self.model.start
    }
}

/// A block of columns and rows of the padded grid.
#[derive(Debug, Clone, PartialEq)]
pub struct Region {
    pub x: Range<usize>,
    pub z: Range<usize>,
}

impl Region {
    pub fn cells(&self) -> usize {
        self.x.len() * self.z.len()
    }

    /// The least region that holds all of `regions`.
    pub fn around(regions: impl Iterator<Item = Self>) -> Self {
        let both = |a: Range<usize>, b: Range<usize>| a.start.min(b.start)..a.end.max(b.end);
        let joined =
            regions.filter(|region| region.cells() > 0).reduce(|a, b| Self { x: both(a.x, b.x), z: both(a.z, b.z) });
        joined.unwrap_or(Self { x: 0..0, z: 0..0 })
    }

    /// Blocks that make up what lies outside `strips`, which are neighbours from left to right.
    pub fn without(&self, strips: &[Self]) -> Vec<Self> {
        let (start, end) =
            (strips.first().map_or(0, |strip| strip.x.start), strips.last().map_or(0, |strip| strip.x.end));
        let beside = [0..start, end..usize::MAX].map(|x| Self { x, z: self.z.clone() });
        let above_and_below = |Self { x, z }: &Self| [0..z.start, z.end..usize::MAX].map(|z| Self { x: x.clone(), z });
        let outside = beside.into_iter().chain(strips.iter().flat_map(above_and_below));
        outside.map(|block| block.overlap(self)).filter(|block| block.cells() > 0).collect()
    }

    pub fn overlap(&self, other: &Self) -> Self {
        let common = |a: &Range<usize>, b: &Range<usize>| a.start.max(b.start)..a.end.min(b.end);
        Self { x: common(&self.x, &other.x), z: common(&self.z, &other.z) }
    }
}

/// The place of (x, z) is `origin + x · stride + z`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Addressing {
    pub origin: isize,
    pub stride: isize,
}

impl Addressing {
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
    pub wx: Addressing,
    pub wz: Addressing,
}

/// The index of the zone that has no w.
pub const INTERIOR: usize = 4;

/// How much of a state a vector holds. Each extent is the start of the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    /// u.
    Wavefield,
    /// u and w: one time level of leapfrog.
    Level,
    /// u, w and v.
    State,
}

#[derive(Debug, Clone)]
pub struct Layout {
    pub x: Axis,
    pub z: Axis,
    /// For u, v and the stiffness.
    pub nodes: Addressing,
    /// Three by three, z fastest.
    pub zones: Vec<Zone>,
    field_len: usize,
    level_len: usize,
}

impl Layout {
    pub fn new(shape: [usize; 2], boundary: &Boundary) -> Self {
        let cells = boundary.pml_cells;
        let above = if boundary.top == Top::Absorbing { cells } else { 0 };
        let x = Axis::new(shape[0], [cells, cells], cells > 0, COLUMN_BLOCK);
        let z = Axis::new(shape[1], [above, cells], above > 0 || boundary.top == Top::PressureRelease, ROW_BLOCK);

        // The zeros that end one column also lie above the next. A stride that is a multiple of a
        // large power of two would put neighbouring columns in the same cache set.
        let stride = (z.live.end + RADIUS).next_multiple_of(ROW_BLOCK);
        let stride = if stride.is_multiple_of(256) { stride + ROW_BLOCK } else { stride };
        let nodes = Addressing::starting_at(RADIUS * stride, 0, 0, stride);
        let field_len = (x.len + 2 * RADIUS) * stride;

        let region = |zone: usize| Region { x: x.parts()[zone / 3].clone(), z: z.parts()[zone % 3].clone() };
        let mut zones: Vec<Zone> = (0..9)
            .map(|zone| Zone { region: region(zone), wx: Addressing::default(), wz: Addressing::default() })
            .collect();
        let mut next = field_len;
        for band in 0..3 {
            let rows = z.parts()[band].len();
            next += RADIUS * rows;
            for index in [band, band + 3, band + 6] {
                let Zone { region, wx, .. } = &mut zones[index];
                *wx = Addressing::starting_at(next, region.x.start, region.z.start, rows);
                next += if index == INTERIOR { RADIUS * rows } else { region.cells() };
            }
            next += RADIUS * rows;
        }
        next += ROW_BLOCK;
        for (part, columns) in x.parts().into_iter().enumerate() {
            let cut = if part == 1 { z.inner.len() } else { 0 };
            for (band, skipped) in [0, 0, cut].into_iter().enumerate() {
                zones[3 * part + band].wz = Addressing::starting_at(next, columns.start, skipped, stride - cut);
            }
            next += columns.len() * (stride - cut);
        }
        Self { x, z, nodes, zones, field_len, level_len: next + ROW_BLOCK }
    }

    pub fn len(&self, extent: Extent) -> usize {
        match extent {
            Extent::Wavefield => self.field_len,
            Extent::Level => self.level_len,
            Extent::State => self.level_len + self.field_len,
        }
    }

    pub fn whole(&self) -> Region {
        Region { x: 0..self.x.len, z: 0..self.z.len }
    }

    /// The place of the model's node (x, z).
    pub fn model_node(&self, x: usize, z: usize) -> usize {
        self.nodes.at(self.x.model.start + x, self.z.model.start + z)
    }

    /// A field with the model's `[x, z]` values at the live nodes among them, and zero elsewhere.
    pub fn embed(&self, values: &[f64]) -> Vec<f64> {
        let mut field = vec![0.0; self.field_len];
        for (x, column) in values.chunks(self.z.model.len()).enumerate() {
            let dead = self.z.live.start.saturating_sub(self.z.model.start);
            field[self.model_node(x, 0)..][dead..column.len()].copy_from_slice(&column[dead..]);
        }
        field
    }

    /// The model's nodes of a field, as `[x, z]`.
    pub fn extract<'a>(&'a self, field: &'a Values) -> impl Iterator<Item = f64> + 'a {
        let column = |x| field.range(self.model_node(x, 0)..self.model_node(x, self.z.model.len()));
        (0..self.x.model.len()).flat_map(column)
    }

    /// The nodes that are solved for, PML included.
    pub fn live_cells(&self) -> usize {
        self.x.live.len() * self.z.live.len()
    }

    pub fn is_live(&self, x: usize, z: usize) -> bool {
        self.x.live.contains(&x) && self.z.live.contains(&z)
    }

    /// The zones that hold w.
    pub fn layers(&self) -> impl Iterator<Item = &Zone> {
        self.zones.iter().enumerate().filter(|(index, _)| *index != INTERIOR).map(|(_, zone)| zone)
    }
}
