//! Lays out sources and receivers for `points.wgsl`.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::backend::gpu::points::{Entry, MAX_TAPS};
use crate::grid::{Region, Space, X, Y, Z};
use crate::operator::points::{PointStencil, Points, STENCIL_SIDE};

/// The entries of a stencil and of a bin.
const STENCIL: usize = 3 * STENCIL_SIDE;
const BIN: usize = 9;

/// Items in the order of their x, so that each slab has a run of them.
#[derive(Default)]
pub struct Sorted {
    first: usize,
    entries: usize,
    planes: Vec<Range<usize>>,
}

impl Sorted {
    /// The place of the first item that reaches into the planes `x`, and how many do.
    pub fn within(&self, x: &Range<usize>) -> [usize; 2] {
        let start = self.planes.partition_point(|planes| planes.end <= x.start);
        [self.first + start * self.entries, self.planes[start..].partition_point(|planes| planes.start < x.end)]
    }
}

#[derive(Default)]
pub struct PointStencils {
    /// Each by its middle plane.
    pub receivers: Sorted,
    /// For each dispatch of the injection: blocks of one workgroup's nodes, each with some of the sources' stencils on it.
    pub rounds: Vec<Sorted>,
}

fn entries(owner: usize, stencil: &PointStencil) -> impl Iterator<Item = Entry> {
    let properties = [stencil.field.0, stencil.coefficient.map_or(0, |coefficient| coefficient.0 + 1), owner];
    let indices = [stencil.start, stencil.region().shape(), properties];
    let weight = |at: usize| *stencil.weights[at / STENCIL_SIDE].get(at % STENCIL_SIDE).unwrap_or(&0.0);
    (0..STENCIL).map(move |at| (*indices.as_flattened().get(at).unwrap_or(&0), weight(at)))
}

impl PointStencils {
    /// And the entries to be stored from `first` on.
    pub fn new(points: &Points, space: Space, first: usize) -> (Self, Vec<Entry>) {
        let mut receivers: Vec<(usize, &PointStencil)> = points.receivers.iter().flatten().enumerate().collect();
        receivers.sort_by_key(|(_, stencil)| stencil.middle());
        let mut all: Vec<Entry> = receivers.iter().flat_map(|&(probe, stencil)| entries(probe, stencil)).collect();
        let planes = receivers.iter().map(|(_, stencil)| stencil.middle()[X]..stencil.middle()[X] + 1).collect();
        let receivers = Sorted { first, entries: STENCIL, planes };

        let (sides, mut bins) =
            (if space == Space::Volume { [4; 3] } else { [8, 1, 8] }, BTreeMap::<_, Vec<Entry>>::new());
        for (channel, pattern) in points.sources.iter().enumerate() {
            for stencil in pattern {
                let nodes = stencil.region();
                for bin in
                    Region::from_fn(|axis| nodes[axis].start / sides[axis]..nodes[axis].end.div_ceil(sides[axis]))
                        .nodes()
                {
                    let corner = [X, Y, Z].map(|axis| bin[axis] * sides[axis]);
                    bins.entry((corner, stencil.field.0)).or_default().push((first + all.len(), 0.0));
                }
                all.extend(entries(channel, stencil));
            }
        }
        let mut rounds = Vec::new();
        for round in 0..bins.values().map(|stencils| stencils.len().div_ceil(MAX_TAPS)).max().unwrap_or(0) {
            let bins: Vec<_> =
                bins.iter().filter_map(|(bin, stencils)| Some((*bin, stencils.chunks(MAX_TAPS).nth(round)?))).collect();
            let planes = bins.iter().map(|((corner, _), _)| corner[X]..corner[X] + sides[X]).collect();
            rounds.push(Sorted { first: first + all.len(), entries: BIN, planes });
            let mut list = first + all.len() + BIN * bins.len();
            for &((corner, field), stencils) in &bins {
                all.extend(
                    [corner, sides, [field, list, list + stencils.len()]]
                        .as_flattened()
                        .iter()
                        .map(|&index| (index, 0.0)),
                );
                list += stencils.len();
            }
            all.extend(bins.iter().flat_map(|(_, stencils)| *stencils));
        }
        (Self { receivers, rounds }, all)
    }
}
