//! Where a wave can be, and where it can still matter. Nothing else needs computing.
//!
//! Travel times are bounded from below by shortest paths between blocks of cells, each move at the fastest
//! velocity that it touches. Ahead of such a front the discrete field falls by at least a factor e every
//! 2.5 cells, so a margin in proportion to ln(1/tolerance) keeps the tolerance.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use ndarray::{Array3, Axis, s};

use super::Operator;
use super::layout::{COLUMN_BLOCK, ROW_BLOCK, Region};
use super::points::Pattern;
use crate::problem::{Space, X, Y, Z};

const BLOCK: usize = COLUMN_BLOCK;
const CELLS_PER_DECAY: f64 = 2.5;

/// The cells ahead of a front in which the field has not yet fallen to `tolerance`.
pub fn margin(tolerance: f64) -> f64 {
    -CELLS_PER_DECAY * tolerance.ln()
}

/// Some points, and a time at which waves leave them or must reach them.
pub struct Front<'a> {
    pub points: &'a [Pattern],
    pub time: f64,
    /// The greatest group velocity that the scheme has in rock of a given velocity.
    pub speed: &'a dyn Fn(f64) -> f64,
}

#[derive(Debug, Clone)]
pub struct Reach {
    /// By block: when the wave can arrive, and after when it can reach no target in time.
    arrival: Option<Array3<f64>>,
    deadline: Option<Array3<f64>>,
    pub whole: Region,
    live: Region,
}

impl Reach {
    pub fn new(operator: &Operator, sources: Option<Front>, targets: Option<Front>, tolerance: f64) -> Self {
        let margin = (margin(tolerance) / BLOCK as f64).ceil() as usize;
        let times = |front: Front, sign: f64| {
            widened(travel_times(operator, &front), margin).mapv(|time| front.time + sign * time)
        };
        Self {
            arrival: sources.map(|front| times(front, 1.0)),
            deadline: targets.map(|front| times(front, -1.0)),
            whole: operator.layout.whole(),
            live: operator.layout.live(),
        }
    }

    pub fn shrinks(&self) -> bool {
        self.deadline.is_some()
    }

    /// What to compute between two times, in order of x and then of y. Strips that overlap in x have the same x.
    /// Where there are no rows between two that have some, there is a strip without rows.
    pub fn during(&self, from: f64, to: f64) -> Vec<Region> {
        if self.arrival.is_none() && self.deadline.is_none() {
            return vec![self.whole.clone()];
        }
        let blocks = self.whole.shape().map(|side| side.div_ceil(BLOCK));
        let rows = |x: usize, y: usize| {
            let has_arrived = |z: usize| self.arrival.as_ref().is_none_or(|arrival| arrival[[x, y, z]] <= to);
            let matters = |&z: &usize| {
                has_arrived(z) && self.deadline.as_ref().is_none_or(|deadline| deadline[[x, y, z]] >= from)
            };
            (0..blocks[Z]).find(matters).zip((0..blocks[Z]).rfind(matters)).map_or(0..0, |(first, last)| {
                first * BLOCK / ROW_BLOCK * ROW_BLOCK..((last + 1) * BLOCK).next_multiple_of(ROW_BLOCK)
            })
        };
        let bands = runs(self.whole.x.end, |x| runs(self.whole.y.end, |y| rows(x, y), Range::is_empty), Vec::is_empty);
        let strips = |(x, mut band): (Range<usize>, Vec<_>)| {
            band.extend(band.is_empty().then_some((0..1, 0..0)));
            band.into_iter().map(move |(y, z)| Region { x: x.clone(), y, z })
        };
        bands.into_iter().flat_map(strips).collect()
    }

    /// The box around what matters between two times.
    pub fn window(&self, from: f64, to: f64) -> Region {
        Region::around(self.during(from, to).into_iter())
    }

    /// The nodes of `strips` that are solved for.
    pub fn live_cells(&self, strips: &[Region]) -> usize {
        strips.iter().map(|strip| strip.overlap(&self.live).cells()).sum()
    }
}

/// The stretches of `len` nodes over which a block's value stays the same, without empty ones at the ends.
fn runs<T: PartialEq>(len: usize, of: impl Fn(usize) -> T, is_empty: impl Fn(&T) -> bool) -> Vec<(Range<usize>, T)> {
    let mut runs: Vec<(Range<usize>, T)> = Vec::new();
    for block in 0..len.div_ceil(BLOCK) {
        let (value, end) = (of(block), len.min((block + 1) * BLOCK));
        match runs.last_mut() {
            Some((nodes, last)) if *last == value => nodes.end = end,
            None if is_empty(&value) => {}
            _ => runs.push((block * BLOCK..end, value)),
        }
    }
    runs.pop_if(|(_, value)| is_empty(value));
    runs
}

impl Operator {
    /// The fastest velocity in each block.
    fn block_speeds(&self) -> &Array3<f64> {
        let fastest = |(x, y, z)| {
            self.model.fastest_in(&Region::from_fn(|axis| {
                let (first, axis) = ([x, y, z][axis] * BLOCK, &self.layout[axis]);
                axis.nearest_model_node(first)..axis.nearest_model_node(first + BLOCK - 1) + 1
            }))
        };
        let blocks = self.layout.whole().shape().map(|side| side.div_ceil(BLOCK));
        self.block_speeds.get_or_init(|| Array3::from_shape_fn(blocks, fastest))
    }
}

/// From the front's nearest point to each block, by Dijkstra's method.
fn travel_times(operator: &Operator, front: &Front) -> Array3<f64> {
    let speeds = operator.block_speeds().mapv(front.speed);
    // How much longer than a straight line a path of king's and knight's moves can be.
    let detour = if operator.model.space() == Space::Plane { 1.028 } else { 1.05 };
    let side = BLOCK as f64 * operator.model.spacing / detour;
    let offsets = Region::of([5; 3]).nodes().map(|node| node.map(|at| at as isize - 2));
    let moves: Vec<_> = offsets
        .filter(|by| by.iter().any(|by| by.abs() == 1) && (by[Y] == 0 || speeds.dim().1 > 1))
        .map(|by| (by, side * (by.iter().map(|by| by * by).sum::<isize>() as f64).sqrt()))
        .collect();

    let mut times = Array3::from_elem(speeds.dim(), f64::INFINITY);
    // Times are not negative, so their bits sort as they do.
    let mut queue = BinaryHeap::new();
    for nodes in front.points.iter().flatten().map(|stamp| stamp.region()) {
        for block in Region::from_fn(|axis| nodes[axis].start / BLOCK..nodes[axis].end.div_ceil(BLOCK)).nodes() {
            queue.extend((std::mem::take(&mut times[block]) > 0.0).then_some(Reverse((0, block))));
        }
    }
    let fastest = speeds.fold(0.0, |fastest: f64, &speed| fastest.max(speed));
    while let Some(Reverse((bits, from))) = queue.pop() {
        let now = f64::from_bits(bits);
        for &(by, length) in moves.iter().take(if now == times[from] { moves.len() } else { 0 }) {
            // A point may lie at the very edge of its block, so the first move is free of one side.
            let length = length - if now == 0.0 { 0.99 * side } else { 0.0 };
            let to = [X, Y, Z].map(|axis| from[axis].wrapping_add_signed(by[axis]));
            let Some(known) = times.get_mut(to).filter(|known| **known > now + length / fastest) else { continue };
            let touched = Region::from_fn(|axis| from[axis].min(to[axis])..from[axis].max(to[axis]) + 1);
            let time = now + length / touched.nodes().map(|block| speeds[block]).fold(0.0, f64::max);
            if time < *known {
                *known = time;
                queue.push(Reverse((time.to_bits(), to)));
            }
        }
    }
    times
}

/// The least time within `margin` blocks.
fn widened(mut times: Array3<f64>, margin: usize) -> Array3<f64> {
    for axis in [X, Y, Z].map(Axis) {
        if times.len_of(axis) == 1 {
            continue;
        }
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
