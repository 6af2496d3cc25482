//! Where a wave can be, and where it can still matter. Nothing else needs computing.
//!
//! Travel times are bounded from below by shortest paths between blocks of cells, each move at the fastest
//! velocity that it touches. Ahead of such a front the discrete field falls by at least a factor e every
//! 2.5 cells, so a margin in proportion to ln(1/tolerance) keeps the tolerance.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ndarray::{Array2, Axis, s};

use super::Operator;
use super::layout::{COLUMN_BLOCK, ROW_BLOCK, Region};
use super::points::Tap;

const BLOCK: usize = COLUMN_BLOCK;
const CELLS_PER_DECAY: f64 = 2.5;
/// How much longer than a straight line a path of king's and knight's moves can be.
const DETOUR: f64 = 1.028;

/// Some points, and a time at which waves leave them or must reach them.
pub struct Front<'a> {
    pub points: &'a [Vec<Tap>],
    pub time: f64,
    /// The greatest group velocity that the scheme has in rock of a given velocity.
    pub speed: &'a dyn Fn(f64) -> f64,
}

#[derive(Debug, Clone)]
pub struct Reach {
    /// By block: when the wave can arrive, and after when it can reach no target in time.
    arrival: Option<Array2<f64>>,
    deadline: Option<Array2<f64>>,
    pub whole: Region,
    live: Region,
}

impl Reach {
    pub fn new(operator: &Operator, sources: Option<Front>, targets: Option<Front>, tolerance: f64) -> Self {
        let margin = (-CELLS_PER_DECAY * tolerance.ln() / BLOCK as f64).ceil() as usize;
        let times = |front: Front, sign: f64| {
            widened(travel_times(operator, &front), margin).mapv(|time| front.time + sign * time)
        };
        let layout = &operator.layout;
        Self {
            arrival: sources.map(|front| times(front, 1.0)),
            deadline: targets.map(|front| times(front, -1.0)),
            whole: layout.whole(),
            live: Region { x: layout.x.live.clone(), z: layout.z.live.clone() },
        }
    }

    pub fn shrinks(&self) -> bool {
        self.deadline.is_some()
    }

    /// What to compute between two times, as strips of neighbouring columns from left to right.
    pub fn during(&self, from: f64, to: f64) -> Vec<Region> {
        if self.arrival.is_none() && self.deadline.is_none() {
            return vec![self.whole.clone()];
        }
        let mut strips: Vec<Region> = Vec::new();
        for x in 0..self.whole.x.end / BLOCK {
            let has_arrived = |z: usize| self.arrival.as_ref().is_none_or(|arrival| arrival[[x, z]] <= to);
            let matters =
                |&z: &usize| has_arrived(z) && self.deadline.as_ref().is_none_or(|deadline| deadline[[x, z]] >= from);
            let blocks = || 0..self.whole.z.end / BLOCK;
            let span = blocks().find(matters).zip(blocks().rfind(matters));
            let rows = span.map_or(0..0, |(first, last)| {
                first * BLOCK / ROW_BLOCK * ROW_BLOCK..((last + 1) * BLOCK).next_multiple_of(ROW_BLOCK)
            });
            match strips.last_mut() {
                Some(strip) if strip.z == rows => strip.x.end += BLOCK,
                None if rows.is_empty() => {}
                _ => strips.push(Region { x: x * BLOCK..(x + 1) * BLOCK, z: rows }),
            }
        }
        strips.pop_if(|strip| strip.z.is_empty());
        strips
    }

    /// The rectangle around what matters between two times.
    pub fn window(&self, from: f64, to: f64) -> Region {
        Region::around(self.during(from, to).into_iter())
    }

    /// The nodes of `strips` that are solved for.
    pub fn live_cells(&self, strips: &[Region]) -> usize {
        strips.iter().map(|strip| strip.overlap(&self.live).cells()).sum()
    }
}

impl Operator {
    /// The fastest velocity in each block.
    fn block_speeds(&self) -> &Array2<f64> {
        let layout = &self.layout;
        let nodes = |block: usize, axis: &super::layout::Axis| {
            axis.nearest_model_node(block * BLOCK)..axis.nearest_model_node((block + 1) * BLOCK - 1) + 1
        };
        let fastest = |(x, z)| self.model.fastest_in(nodes(x, &layout.x), nodes(z, &layout.z));
        self.block_speeds.get_or_init(|| Array2::from_shape_fn((layout.x.len / BLOCK, layout.z.len / BLOCK), fastest))
    }
}

/// From the front's nearest point to each block, by Dijkstra's method.
fn travel_times(operator: &Operator, front: &Front) -> Array2<f64> {
    let speeds = operator.block_speeds().mapv(front.speed);
    let side = BLOCK as f64 * operator.model.spacing / DETOUR;
    let offsets = (-2..=2isize).flat_map(|x| (-2..=2isize).map(move |z| (x, z)));
    let moves: Vec<_> = offsets
        .filter(|(x, z)| x.abs() == 1 || z.abs() == 1)
        .map(|(x, z)| (x, z, side * ((x * x + z * z) as f64).sqrt()))
        .collect();

    let mut times = Array2::from_elem(speeds.dim(), f64::INFINITY);
    // Times are not negative, so their bits sort as they do.
    let mut queue = BinaryHeap::new();
    for block in front.points.iter().flatten().map(|tap| [tap.x / BLOCK, tap.z / BLOCK]) {
        queue.extend((std::mem::take(&mut times[block]) > 0.0).then_some(Reverse((0, block))));
    }
    while let Some(Reverse((bits, [x, z]))) = queue.pop() {
        let now = f64::from_bits(bits);
        for &(across, down, length) in moves.iter().take(if now == times[[x, z]] { moves.len() } else { 0 }) {
            let to = [x.wrapping_add_signed(across), z.wrapping_add_signed(down)];
            let Some(known) = times.get_mut(to).filter(|known| **known > now) else { continue };
            let touched = (x.min(to[0])..=x.max(to[0]))
                .flat_map(|x| (z.min(to[1])..=z.max(to[1])).map(move |z| [x, z]))
                .map(|block| speeds[block]);
            // A point may lie at the very edge of its block, so the first move is free of one side.
            let time = now + (length - if now == 0.0 { 0.99 * side } else { 0.0 }) / touched.fold(0.0, f64::max);
            if time < *known {
                *known = time;
                queue.push(Reverse((time.to_bits(), to)));
            }
        }
    }
    times
}

/// The least time within `margin` blocks.
fn widened(mut times: Array2<f64>, margin: usize) -> Array2<f64> {
    for axis in [Axis(0), Axis(1)] {
        for mut line in times.lanes_mut(axis) {
            let before = line.to_owned();
            let least = |at: usize| {
                before
                    .slice(s![at.saturating_sub(margin)..(at + margin + 1).min(before.len())])
                    .fold(f64::INFINITY, |a, &b| a.min(b))
            };
            line.iter_mut().enumerate().for_each(|(at, time)| *time = least(at));
        }
    }
    times
}
