//! The order in which threads cover columns and passes.
//!
//! A sweep takes several passes over the grid at once, tile by tile, while a tile's columns are in cache. With each
//! pass a tile leans back by the stencil's radius, along x and along y:
//!
//! ```text
//! pass ↑  |  0  \  1  \  2  \  3     |
//!         |      \     \     \       |
//!         |       \     \     \      |   → x
//! ```
//!
//! A tile starts when the one before it along each axis is done, and the sweep before has passed it. So no thread
//! waits while it holds work, and sweeps follow each other across the grid.

use std::sync::atomic::{AtomicU8, Ordering};

use crate::operator::layout::Layout;
use crate::operator::stencil::RADIUS;
use crate::problem::space::{node_at, place};
use crate::problem::{Region, X, Y};

/// The planes of a tile, and the most passes of a sweep.
const PLANES: usize = 16;
const DEPTH: usize = 8;
/// What the planes under one stencil may take, so that they stay in the second-level cache.
const STENCIL_BYTES: usize = 500 << 10;

fn knob(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |v| v.parse().unwrap())
}

pub struct Tiling {
    region: Region,
    /// Of a tile, along x and y.
    sides: [usize; 2],
    passes: usize,
    depth: usize,
    /// Sweeps, and tiles along x and y.
    counts: [usize; 3],
}

/// Passes by number, each with its columns, to be done in this order.
pub type Tile<'a> = &'a [(usize, Region)];

impl Tiling {
    /// A whole plane of the arrays takes `plane_bytes`.
    pub fn new(layout: &Layout, region: Region, plane_bytes: usize, passes: usize) -> Self {
        let fitting = STENCIL_BYTES * layout.y.len / ((2 * RADIUS + 1) * plane_bytes);
        let width = if layout.y.len > 1 { fitting.clamp(16, 64) / 8 * 8 } else { usize::MAX / 2 };
        Self::with(region, [knob("TX", PLANES), knob("TY", width)], passes, knob("TD", DEPTH))
    }

    fn with(region: Region, sides: [usize; 2], passes: usize, most: usize) -> Self {
        let depth = passes.div_ceil(passes.div_ceil(most).max(1)).max(1);
        let [across, aside] = [X, Y].map(|axis| (region[axis].len() + RADIUS * (depth - 1)).div_ceil(sides[axis]));
        let sweeps = if region.cells() == 0 { 0 } else { passes.div_ceil(depth) };
        Self { region, sides, passes, depth, counts: [sweeps, across, aside] }
    }

    /// Gives `work` every pass of every column once. That comes after the previous pass has covered the columns
    /// within `RADIUS` of it, and before the next pass touches them.
    pub fn run(&self, work: &(impl Fn(Tile) + Sync)) {
        let waiting =
            |tile: usize| AtomicU8::new(node_at(self.counts, tile).iter().filter(|&&at| at > 0).count() as u8);
        let waiting: Vec<_> = (0..self.counts.iter().product()).map(waiting).collect();
        if !waiting.is_empty() {
            rayon::scope(|scope| self.start(scope, [0; 3], &waiting, work));
        }
    }

    fn start<'a>(
        &'a self,
        scope: &rayon::Scope<'a>,
        tile: [usize; 3],
        waiting: &'a [AtomicU8],
        work: &'a (impl Fn(Tile) + Sync),
    ) {
        scope.spawn(move |scope| {
            let [sweep, x, y] = tile;
            let passes = (sweep * self.depth..self.passes).take(self.depth);
            let parts = passes.zip(0..).map(|(pass, level)| (pass, self.columns([x, y], level)));
            work(&parts.filter(|(_, columns)| columns.cells() > 0).collect::<Vec<_>>());

            // A tile of the next sweep needs the one that has leant back over all of it, or else the last.
            let [across, aside] = [(X, x), (Y, y)].map(|(axis, at)| {
                let (lead, count) = ((RADIUS * self.depth).div_ceil(self.sides[axis]), self.counts[axis + 1]);
                at.saturating_sub(lead)..if at + 1 == count { count } else { (at + 1).saturating_sub(lead) }
            });
            let later = Region { x: sweep + 1..sweep + 2, y: across, z: aside }.nodes();
            // The last is taken up first, by this thread.
            for next in later.chain([[sweep, x, y + 1], [sweep, x + 1, y]]) {
                if Region::of(self.counts).contains(next)
                    && waiting[place(self.counts, next)].fetch_sub(1, Ordering::AcqRel) == 1
                {
                    self.start(scope, next, waiting, work);
                }
            }
        });
    }

    fn columns(&self, tile: [usize; 2], level: usize) -> Region {
        let along = |axis: usize| {
            let edge = |tile: usize| self.region[axis].start + (tile * self.sides[axis]).saturating_sub(RADIUS * level);
            edge(tile[axis])..edge(tile[axis] + 1).min(self.region[axis].end)
        };
        Region { x: along(X), y: along(Y), z: self.region.z.clone() }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use super::*;

    /// The kernels' safety rests on this order, so it is checked for many shapes.
    #[test]
    fn every_column_meets_its_neighbours_at_the_right_pass() {
        let (pool, mut random) =
            (rayon::ThreadPoolBuilder::new().num_threads(5).build().unwrap(), fastrand::Rng::with_seed(1));
        for _ in 0..40 {
            let (shape, passes) = ([random.usize(1..90), random.usize(1..70), 1], random.usize(1..30));
            let (region, sides) = (Region::of(shape), [random.usize(4..30), random.usize(4..40)]);
            let done: Vec<AtomicUsize> = region.nodes().map(|_| AtomicUsize::new(0)).collect();
            let work = |tile: Tile| {
                for (pass, node) in
                    tile.iter().flat_map(|(pass, columns)| columns.nodes().map(move |node| (*pass, node)))
                {
                    let near = Region::from_fn(|axis| node[axis].saturating_sub(RADIUS)..node[axis] + RADIUS + 1);
                    for neighbour in near.overlap(&region).nodes() {
                        assert!((pass..=pass + 1).contains(&done[place(shape, neighbour)].load(Ordering::SeqCst)));
                    }
                    assert_eq!(done[place(shape, node)].fetch_add(1, Ordering::SeqCst), pass);
                }
            };
            let tiling = Tiling::with(region.clone(), sides, passes, random.usize(1..12));
            pool.install(|| tiling.run(&work));
            assert!(done.iter().all(|count| count.load(Ordering::SeqCst) == passes));
        }
    }
}
