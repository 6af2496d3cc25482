//! The order in which threads cover columns and passes.
//!
//! A sweep takes several passes over the grid at once. The columns are cut into tiles that shrink and
//! grow in turn by the stencil's radius with each pass:
//!
//! ```text
//! pass ↑   |   0   \     1     /   2   \     3    |
//!          |        \         /         \         |
//!          |         \       /           \        |   → columns
//! ```
//!
//! An odd tile starts when the even ones beside it are done, and an even tile when the odd ones beside it have
//! done the sweep before. So no thread ever waits while it holds work, and all meet once, after the last sweep.
//! Inside a tile the passes follow each other along a slanted front, while the columns are in cache.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::backend::cpu::lanes::FlushDenormals;
use crate::grid::RADIUS;

/// What one thread's front may take: its second-level cache and a share of the last level.
const FRONT_BYTES: usize = 4 << 20;
/// With fewer passes than this a sweep waits for memory, whatever fits.
const MIN_DEPTH: usize = 16;
const MAX_DEPTH: usize = 64;
/// Columns that one pass covers before the next takes its turn.
const BLOCK: usize = 32;
/// Narrower tiles, or tiles with fewer cells, cost more in hand-overs than a thread gains.
const MIN_TILE_COLUMNS: usize = 32;
const MIN_TILE_CELLS: usize = 8192;

/// Where tiles stay this wide, a thread gets several pairs, so that a slow core holds the others up less.
const ROOMY_TILE_COLUMNS: usize = 128;
const MAX_ROUNDS: usize = 2;

pub struct Sweeper {
    /// Tile edges halfway through a sweep.
    edges: Vec<usize>,
    /// The most passes in a sweep.
    depth: usize,
}

impl Sweeper {
    /// `costs` are the work of the columns from `first` on, in cells, for each of which the passes touch `cell_bytes`.
    pub fn new(first: usize, costs: &[usize], cell_bytes: usize, threads: usize) -> Self {
        let total: usize = costs.iter().sum();
        let threads = threads.min((costs.len() / MIN_TILE_COLUMNS).min(total / MIN_TILE_CELLS) / 2);
        let rounds = (costs.len() / (2 * threads.max(1) * ROOMY_TILE_COLUMNS)).clamp(1, MAX_ROUNDS);
        let tiles = if threads > 1 { 2 * threads * rounds } else { 1 };
        let (mut edges, mut covered) = (vec![first], 0);
        for (cost, end) in costs.iter().zip(first + 1..) {
            covered += cost;
            if edges.len() < tiles && covered * tiles >= total * edges.len() {
                edges.push(end);
            }
        }
        edges.push(first + costs.len());
        let narrowest = edges.windows(2).map(|tile| tile[1] - tile[0]).min().unwrap_or(0);
        if narrowest < 2 * RADIUS {
            edges.drain(1..edges.len() - 1);
        }
        let cached_columns = FRONT_BYTES * costs.len() / (total * cell_bytes).max(1);
        let mut depth = (cached_columns.saturating_sub(BLOCK) / RADIUS).clamp(MIN_DEPTH, MAX_DEPTH);
        if edges.len() > 2 {
            depth = depth.min(narrowest / RADIUS);
        }
        Self { edges, depth }
    }

    /// Calls `work(pass, columns)` once for every pass of every column. A call comes after the previous
    /// pass has covered the columns within `RADIUS` of these, and before the next pass touches them.
    /// Denormals are flushed meanwhile.
    pub fn run(&self, passes: usize, work: &(impl Fn(usize, Range<usize>) + Sync)) {
        let (sweeps, tiles) = (passes.div_ceil(self.depth), self.edges.len() - 1);
        let cover =
            |sweep: usize, tile: usize| self.tile(tile, sweep * passes / sweeps..(sweep + 1) * passes / sweeps, work);
        if tiles == 1 || sweeps == 0 {
            return (0..sweeps).for_each(|sweep| cover(sweep, 0));
        }
        let neighbours = |tile: usize| AtomicUsize::new(if tile == 0 || tile + 1 == tiles { 1 } else { 2 });
        let waiting = (0..sweeps).map(|_| (0..tiles).map(neighbours).collect()).collect();
        let graph = &Graph { waiting, cover };
        rayon::scope_fifo(|scope| (0..tiles).step_by(2).for_each(|even| graph.start(scope, 0, even)));
    }

    fn tile(&self, tile: usize, passes: Range<usize>, work: &impl Fn(usize, Range<usize>)) {
        let _flush = FlushDenormals::new();
        let depth = passes.len();
        // The edges of the grid stand still. The others are skewed into the even tile beside them.
        let edge = |edge: usize, level: usize| match edge {
            _ if edge == 0 || edge + 1 == self.edges.len() => self.edges[edge],
            _ if edge.is_multiple_of(2) => self.edges[edge] + RADIUS * level - RADIUS * depth / 2,
            _ => self.edges[edge] + RADIUS * depth / 2 - RADIUS * level,
        };
        let last_front = edge(tile + 1, depth - 1) + RADIUS * (depth - 1);
        for front in (edge(tile, 0)..last_front).step_by(BLOCK) {
            for (level, pass) in passes.clone().enumerate() {
                let start = front.saturating_sub(RADIUS * level).max(edge(tile, level));
                let end = (front + BLOCK).saturating_sub(RADIUS * level).min(edge(tile + 1, level));
                if start < end {
                    work(pass, start..end);
                }
            }
        }
    }
}

/// Which tiles may start.
struct Graph<F> {
    /// `[sweep][tile]`: the neighbours that have yet to finish.
    waiting: Vec<Vec<AtomicUsize>>,
    cover: F,
}

impl<F: Fn(usize, usize) + Sync> Graph<F> {
    fn start<'a>(&'a self, scope: &rayon::ScopeFifo<'a>, sweep: usize, tile: usize) {
        scope.spawn_fifo(move |scope| {
            (self.cover)(sweep, tile);
            let next = sweep + tile % 2;
            for neighbour in [tile + 1, tile.wrapping_sub(1)] {
                let count = self.waiting.get(next).and_then(|tiles| tiles.get(neighbour));
                if count.is_some_and(|count| count.fetch_sub(1, Ordering::AcqRel) == 1) {
                    self.start(scope, next, neighbour);
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The kernels' safety rests on this order, so it is checked for many shapes.
    #[test]
    fn every_column_meets_its_neighbours_at_the_right_pass() {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
        for (width, threads, passes) in [(8, 1, 5), (136, 2, 37), (1001, 3, 150), (777, 64, 9), (4000, 5, 1)] {
            let done: Vec<AtomicUsize> = (0..width).map(|_| AtomicUsize::new(0)).collect();
            let sweeper =
                Sweeper::new(24, &Vec::from_iter((0..width).map(|x| if x < 60 { 1200 } else { 400 })), 12, threads);
            let work = |pass: usize, columns: Range<usize>| {
                for x in columns.map(|x| x - 24) {
                    for neighbour in &done[x.saturating_sub(RADIUS)..(x + RADIUS + 1).min(width)] {
                        assert!((pass..=pass + 1).contains(&neighbour.load(Ordering::SeqCst)));
                    }
                    assert_eq!(done[x].fetch_add(1, Ordering::SeqCst), pass);
                }
            };
            pool.install(|| sweeper.run(passes, &work));
            assert!(done.iter().all(|count| count.load(Ordering::SeqCst) == passes));
        }
    }
}
