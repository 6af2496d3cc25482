//! Packs the part of each field that matters, end to end, into bins that could each hold a whole one.

use crate::backend::{Patch, Vector};
use crate::grid::{ROW_BLOCK, Region};
use crate::operator::storage::layout::Layout;

/// Where the fields of one segment go.
pub struct Packing {
    /// For each field, its pieces: a field that does not fit the rest of a bin goes on in the next.
    fields: Vec<Vec<Piece>>,
}

struct Piece {
    bin: usize,
    offset: usize,
    region: Region,
}

/// The model's nodes, in whole blocks of rows. No gradient is taken in the PML.
fn model_window(layout: &Layout) -> Region {
    let rows = &layout.z.model;
    Region {
        x: layout.x.model.clone(),
        y: layout.y.model.clone(),
        z: rows.start / ROW_BLOCK * ROW_BLOCK..rows.end.next_multiple_of(ROW_BLOCK),
    }
}

/// The most numbers that a field with this window takes,
/// with its share of the plane that each bin may leave unused.
pub fn most_numbers(layout: &Layout, window: &Region) -> usize {
    let (model, capacity) = (model_window(layout), layout.field_len);
    (window.overlap(&model).cells() as f64 * capacity as f64 / (capacity - model.y.len() * model.z.len()) as f64).ceil()
        as usize
}

impl Packing {
    /// Each field is needed only in its `windows`.
    pub fn new(layout: &Layout, windows: impl Iterator<Item = Vec<Region>>) -> Self {
        let (capacity, model) = (layout.field_len, model_window(layout));
        let (mut bin, mut offset) = (0, 0);
        let mut pieces = |window: Region| {
            let (mut rest, mut pieces) = (window.overlap(&model), Vec::new());
            while rest.cells() > 0 {
                let plane = rest.y.len() * rest.z.len();
                if offset + plane > capacity {
                    (bin, offset) = (bin + 1, 0);
                }
                let end = rest.x.end.min(rest.x.start + (capacity - offset) / plane);
                let region = Region { x: std::mem::replace(&mut rest.x.start, end)..end, ..rest.clone() };
                pieces.push(Piece { bin, offset, region: region.clone() });
                offset += region.cells();
            }
            pieces
        };
        Self { fields: windows.map(|windows| windows.into_iter().flat_map(&mut pieces).collect()).collect() }
    }

    pub fn bins(&self) -> usize {
        self.fields.iter().flatten().last().map_or(0, |piece| piece.bin + 1)
    }

    /// A bin is a vector, and where in that it starts.
    pub fn patches<'a>(&'a self, field: usize, bins: &'a [(Vector, usize)]) -> impl Iterator<Item = Patch> + 'a {
        self.fields[field]
            .iter()
            .map(|piece| Patch::new(bins[piece.bin].0, bins[piece.bin].1 + piece.offset, &piece.region))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::random::random_operator;
    use crate::grid::Boundary;

    #[test]
    fn pieces_cover_each_window_without_overlap_within_the_planned_size() {
        let mut random = fastrand::Rng::with_seed(5);
        for pml_cells in [0, 7, 20] {
            let shape = [random.usize(9..90), 1 + pml_cells, random.usize(9..90)];
            let layout = random_operator(shape, Boundary { pml_cells, ..Default::default() }, 0).layout.clone();
            let (capacity, model) = (layout.field_len, model_window(&layout));
            let mut windows = vec![layout.whole(); 40];
            for window in windows.iter_mut().step_by(3) {
                window.x.start = random.usize(..layout.x.len);
                window.z.end = ROW_BLOCK * random.usize(..=layout.z.len / ROW_BLOCK);
            }
            let packing = Packing::new(&layout, windows.iter().map(|window| vec![window.clone()]));
            let planned: usize = windows.iter().map(|window| most_numbers(&layout, window)).sum();
            assert!(packing.bins() <= planned.div_ceil(capacity));
            let mut next = 0;
            for (pieces, window) in packing.fields.iter().zip(&windows) {
                assert_eq!(
                    pieces.iter().map(|piece| piece.region.cells()).sum::<usize>(),
                    window.overlap(&model).cells()
                );
                for piece in pieces {
                    let start = piece.bin * capacity + piece.offset;
                    assert!(start >= next && piece.offset + piece.region.cells() <= capacity);
                    next = start + piece.region.cells();
                }
            }
        }
    }
}
