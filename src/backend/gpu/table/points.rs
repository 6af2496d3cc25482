//! Lays out sources and receivers for `stamps.wgsl`.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::backend::gpu::points::{Entry, MAX_TAPS};
use crate::grid::{Region, Space, X, Y, Z};
use crate::operator::points::{Points, STAMP_SIDE, Stamp};

/// The entries of a stamp and of a bin.
const STAMP: usize = 3 * STAMP_SIDE;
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
pub struct Stamps {
    /// Each by its middle plane.
    pub receivers: Sorted,
    /// For each dispatch of the injection: blocks of one workgroup's nodes, each with some of the sources' stamps on it.
    pub rounds: Vec<Sorted>,
}

fn entries(owner: usize, stamp: &Stamp) -> impl Iterator<Item = Entry> {
    let facts = [stamp.field.0, stamp.coefficient.map_or(0, |coefficient| coefficient.0 + 1), owner];
    let indices = [stamp.start, stamp.region().shape(), facts];
    let weight = |at: usize| *stamp.weights[at / STAMP_SIDE].get(at % STAMP_SIDE).unwrap_or(&0.0);
    (0..STAMP).map(move |at| (*indices.as_flattened().get(at).unwrap_or(&0), weight(at)))
}

impl Stamps {
    /// And the entries to be stored from `first` on.
    pub fn new(points: &Points, space: Space, first: usize) -> (Self, Vec<Entry>) {
        let mut receivers: Vec<(usize, &Stamp)> = points.receivers.iter().flatten().enumerate().collect();
        receivers.sort_by_key(|(_, stamp)| stamp.middle());
        let mut all: Vec<Entry> = receivers.iter().flat_map(|&(probe, stamp)| entries(probe, stamp)).collect();
        let planes = receivers.iter().map(|(_, stamp)| stamp.middle()[X]..stamp.middle()[X] + 1).collect();
        let receivers = Sorted { first, entries: STAMP, planes };

        let (sides, mut bins) =
            (if space == Space::Volume { [4; 3] } else { [8, 1, 8] }, BTreeMap::<_, Vec<Entry>>::new());
        for (channel, pattern) in points.sources.iter().enumerate() {
            for stamp in pattern {
                let nodes = stamp.region();
                for bin in
                    Region::from_fn(|axis| nodes[axis].start / sides[axis]..nodes[axis].end.div_ceil(sides[axis]))
                        .nodes()
                {
                    let corner = [X, Y, Z].map(|axis| bin[axis] * sides[axis]);
                    bins.entry((corner, stamp.field.0)).or_default().push((first + all.len(), 0.0));
                }
                all.extend(entries(channel, stamp));
            }
        }
        let mut rounds = Vec::new();
        for round in 0..bins.values().map(|stamps| stamps.len().div_ceil(MAX_TAPS)).max().unwrap_or(0) {
            let bins: Vec<_> =
                bins.iter().filter_map(|(bin, stamps)| Some((*bin, stamps.chunks(MAX_TAPS).nth(round)?))).collect();
            let planes = bins.iter().map(|((corner, _), _)| corner[X]..corner[X] + sides[X]).collect();
            rounds.push(Sorted { first: first + all.len(), entries: BIN, planes });
            let mut list = first + all.len() + BIN * bins.len();
            for &((corner, field), stamps) in &bins {
                all.extend(
                    [corner, sides, [field, list, list + stamps.len()]]
                        .as_flattened()
                        .iter()
                        .map(|&index| (index, 0.0)),
                );
                list += stamps.len();
            }
            all.extend(bins.iter().flat_map(|(_, stamps)| *stamps));
        }
        (Self { receivers, rounds }, all)
    }
}
