//! The order in which threads cover columns and passes.
//!
//! A sweep takes several passes over the grid at once, tile by tile, while a tile's columns are in cache. With each
//! pass a tile is skewed back by that pass's lag, along x and along y:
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

use crate::grid::space::{node_at, place};
use crate::grid::{RADIUS, Region, X, Y};
use crate::operator::storage::layout::Layout;

/// The planes and the columns of a tile, and the most skew in a sweep. Its arrays then take a few MB of the
/// last-level cache for every 100 rows. Measured speeds differ little within a factor 2 of these.
const SIDES: [usize; 2] = [32, 64];
const SKEW: usize = 40;
/// The same in 2-D, where a tile stays in the second-level cache from pass to pass.
const PLANE_SIDE: usize = 32;
const PLANE_SKEW: usize = 128;
/// Deeper grids, and physics with more arrays, get smaller tiles than a column of this many bytes does, in 3-D and in 2-D.
const COLUMN_BYTES: usize = 2048;
const PLANE_BYTES: usize = 16384;

pub struct Tiling {
    region: Region,
    /// Of a tile, along x and y.
    sides: [usize; 2],
    /// For each sweep, its passes by number, each with its skew.
    sweeps: Vec<Vec<(usize, usize)>>,
    /// The greatest.
    skew: usize,
    /// Sweeps, and tiles along x and y.
    counts: [usize; 3],
}

/// Passes by number, each with its columns, to be done in this order.
pub type Tile<'a> = &'a [(usize, Region)];

impl Tiling {
    /// A whole plane of the arrays takes `plane_bytes`.
    pub fn new(layout: &Layout, region: Region, plane_bytes: usize, lags: Vec<usize>) -> Self {
        if layout.y.len == 1 {
            // Every thread should find a tile that it can start.
            let is_crowded = 2 * PLANE_SKEW * (rayon::current_num_threads() - 1) > region.x.len();
            let side = if plane_bytes > PLANE_BYTES || is_crowded { PLANE_SIDE / 2 } else { PLANE_SIDE };
            return Self::with(region, [side, usize::MAX / 2], &lags, PLANE_SKEW);
        }
        let is_deep = plane_bytes > COLUMN_BYTES * layout.y.len;
        // Every thread should find a tile that it can start.
        let is_crowded = 2 * rayon::current_num_threads() * SIDES[X] * SIDES[Y] > region.x.len() * region.y.len();
        let shrink = if is_deep || is_crowded { 2 } else { 1 };
        Self::with(region, SIDES.map(|side| side / shrink), &lags, SKEW / shrink)
    }

    fn with(region: Region, sides: [usize; 2], lags: &[usize], most: usize) -> Self {
        let mut sweeps: Vec<Vec<(usize, usize)>> = Vec::new();
        for (pass, lag) in lags.iter().enumerate().filter(|_| region.cells() > 0) {
            let skew = sweeps.last().and_then(|sweep| sweep.last()).map(|(_, skew)| skew + lag);
            match (sweeps.last_mut(), skew) {
                (Some(sweep), Some(skew)) if skew < most => sweep.push((pass, skew)),
                _ => sweeps.push(vec![(pass, 0)]),
            }
        }
        let skew = sweeps.iter().flatten().map(|&(_, skew)| skew).max().unwrap_or(0);
        let [across, aside] = [X, Y].map(|axis| (region[axis].len() + skew).div_ceil(sides[axis]));
        Self { region, sides, counts: [sweeps.len(), across, aside], sweeps, skew }
    }

    /// Gives `work` every pass of every column once. That comes after the previous pass has covered the columns up to
    /// its lag ahead, and before the next pass touches those up to that one's lag behind.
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
            let parts = self.sweeps[sweep].iter().map(|&(pass, skew)| (pass, self.columns([x, y], skew)));
            work(&parts.filter(|(_, columns)| columns.cells() > 0).collect::<Vec<_>>());

            // A tile of the next sweep needs the one that has leant back over all of it, or else the last.
            let [across, aside] = [(X, x), (Y, y)].map(|(axis, at)| {
                let (lead, count) = ((self.skew + RADIUS).div_ceil(self.sides[axis]), self.counts[axis + 1]);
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

    fn columns(&self, tile: [usize; 2], skew: usize) -> Region {
        let along = |axis: usize| {
            let edge = |tile: usize| self.region[axis].start + (tile * self.sides[axis]).saturating_sub(skew);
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
            let lags: Vec<usize> = (0..=passes).map(|_| random.usize(..=RADIUS)).collect();
            let done: Vec<AtomicUsize> = region.nodes().map(|_| AtomicUsize::new(0)).collect();
            let work = |tile: Tile| {
                for (pass, node) in
                    tile.iter().flat_map(|(pass, columns)| columns.nodes().map(move |node| (*pass, node)))
                {
                    let ahead = Region::from_fn(|axis| node[axis].saturating_sub(RADIUS)..node[axis] + lags[pass] + 1);
                    let behind =
                        Region::from_fn(|axis| node[axis].saturating_sub(lags[pass + 1])..node[axis] + RADIUS + 1);
                    let passed = |neighbour| done[place(shape, neighbour)].load(Ordering::SeqCst);
                    assert!(ahead.overlap(&region).nodes().all(|neighbour| passed(neighbour) >= pass));
                    assert!(behind.overlap(&region).nodes().all(|neighbour| passed(neighbour) <= pass + 1));
                    assert_eq!(done[place(shape, node)].fetch_add(1, Ordering::SeqCst), pass);
                }
            };
            let tiling = Tiling::with(region.clone(), sides, &lags[..passes], random.usize(1..40));
            pool.install(|| tiling.run(&work));
            assert!(done.iter().all(|count| count.load(Ordering::SeqCst) == passes));
        }
    }
}
