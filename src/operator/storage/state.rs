//! Where the arrays of a physics lie in memory.
//!
//! A state goes plane by plane along x: each plane of all fields, then of the PML's memories along y and z. A slab of
//! planes is thus one stretch, which a GPU can bind however large the whole is. The memories along x follow.
//!
//! A memory exists only in its axis's two layers, with the inner nodes cut out between them. It is zero in the last
//! few nodes of each, so it can be differentiated across the cut.

use std::ops::Range;

use super::layout::{Addressing, Layout};
use crate::domain::Absorber;
use crate::grid::{PML_RADIUS, RADIUS, ROW_BLOCK, Region, X, Y, Z};
use crate::physics::Physics;

/// Arrays of one shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Family {
    Fields,
    /// Of the PML along an axis.
    Memories(usize),
    Coefficients,
    /// A single field, in a vector of that extent.
    Plain,
    /// A patch.
    Packed,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Storage {
    /// Of the family's first array.
    pub places: Addressing,
    /// From one array to the next.
    pub next: isize,
    /// What the places beyond the inner nodes are moved back by.
    pub cut: isize,
}

#[derive(Debug)]
pub struct StateLayout {
    /// The nodes that no PML term reaches.
    pub inner: Region,
    pub fields: Storage,
    pub memories: [Storage; 3],
    pub coefficients: Storage,
    pub state_len: usize,
    pub coefficients_len: usize,
    /// Where the memories along x start.
    x_memories: usize,
    /// The numbers in a plane of the main part, and of those memories.
    planes: [usize; 2],
}

impl StateLayout {
    pub fn new(layout: &Layout, physics: &Physics, absorber: &Absorber) -> Self {
        // Only a Laplacian differentiates its memories.
        let reach = if physics.motion.is_some() { 1 } else { PML_RADIUS };
        let inner = Region::from_fn(|axis| layout[axis].inner(reach, if axis == Z { ROW_BLOCK } else { 1 }));
        let (stride, field) = (layout.stride, layout.nodes.strides[X] as usize);
        let counts = [X, Y, Z].map(|axis| if layout[axis].has_layers() { absorber.memories(physics, axis) } else { 0 });
        let storage = |origin: usize, strides: [usize; 2], next: usize, cut: usize| Storage {
            places: Addressing {
                origin: (origin + RADIUS * strides[X]) as isize,
                strides: strides.map(|n| n as isize),
            },
            next: next as isize,
            cut: cut as isize,
        };
        // An odd number of cache lines keeps neighbouring planes in different sets.
        let odd = |len: usize| (len.div_ceil(ROW_BLOCK) | 1) * ROW_BLOCK;

        let margin = if layout.y.len > 1 { RADIUS * stride } else { ROW_BLOCK };
        let rows = stride - inner.z.len();
        let sizes = [layout.y.len * stride, (layout.y.len - inner.y.len() + RADIUS) * stride, layout.y.len * rows];
        let y_first = margin + physics.fields() * field;
        let z_first = y_first + counts[Y] * sizes[Y];
        let planes = [odd(z_first + counts[Z] * sizes[Z] + ROW_BLOCK), odd(counts[X] * sizes[X])];
        // Far enough apart for a GPU to bind both at once.
        let x_memories = ((layout.x.len + 2 * RADIUS) * planes[0]).next_multiple_of(256);
        let coefficients = physics.coefficients.len() * sizes[X];
        Self {
            fields: storage(margin, [planes[0], stride], field, 0),
            memories: [
                storage(x_memories, [planes[1], stride], sizes[X], inner.x.len() * planes[1]),
                storage(y_first, [planes[0], stride], sizes[Y], inner.y.len() * stride),
                storage(z_first, [planes[0], rows], sizes[Z], inner.z.len()),
            ],
            coefficients: Storage {
                places: Addressing { origin: 0, strides: [coefficients as isize, stride as isize] },
                next: sizes[X] as isize,
                cut: 0,
            },
            state_len: x_memories + (layout.x.len - inner.x.len() + 2 * RADIUS) * planes[1],
            coefficients_len: layout.x.len * coefficients,
            inner,
            x_memories,
            planes,
        }
    }

    /// The numbers of a state that work on the planes `x` can touch: in the main part, and among the memories along x.
    pub fn slab(&self, x: &Range<usize>) -> [Range<usize>; 2] {
        let kept = |x: usize| x - (x.clamp(self.inner.x.start, self.inner.x.end) - self.inner.x.start);
        let stretch =
            |first: usize, plane: usize, x: Range<usize>| first + x.start * plane..first + (x.end + 2 * RADIUS) * plane;
        [stretch(0, self.planes[0], x.clone()), stretch(self.x_memories, self.planes[1], kept(x.start)..kept(x.end))]
    }

    /// The most numbers that any family has in a plane.
    pub fn widest_plane(&self) -> usize {
        self.planes[0].max(self.planes[1]).max(self.coefficients.places.strides[X] as usize)
    }
}
