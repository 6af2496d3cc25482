//! Lower bounds on travel times: shortest paths between blocks of cells, each move at the fastest velocity that it
//! touches.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use ndarray::{Array3, AxisDescription, Slice};

use crate::grid::space::place;
use crate::grid::{COLUMN_BLOCK, Region, Space, X, Y, Z};
use crate::operator::discrete::Operator;
use crate::operator::points::Pattern;

/// The longest move along an axis, in blocks.
const MOVE: usize = 2;

/// The cells along a block's side. Smaller blocks bound more closely, which pays in 3-D.
fn side(operator: &Operator) -> usize {
    if operator.model.grid.space() == Space::Plane { COLUMN_BLOCK } else { COLUMN_BLOCK / 2 }
}

impl Operator {
    /// The fastest velocity in each block. Where rows are thin or slope, it is as many times more as a wave crosses more cells.
    pub(super) fn block_speeds(&self) -> &Array3<f32> {
        let side = side(self);
        let fastest = |(x, y, z)| {
            let nodes = Region::from_fn(|axis| {
                let (first, axis) = ([x, y, z][axis] * side, &self.layout[axis]);
                axis.nearest_model_node(first)..axis.nearest_model_node(first + side - 1) + 1
            });
            (self.model.fastest_in(&nodes) * self.model.grid.crossing(&nodes)) as f32
        };
        let blocks = self.layout.whole().shape().map(|len| len.div_ceil(side));
        self.block_speeds.get_or_init(|| Array3::from_shape_fn(blocks, fastest))
    }
}

/// For each block of `COLUMN_BLOCK` cells a side, a time before which nothing from `points` comes within `margin` cells.
pub fn least_times(operator: &Operator, speeds: &Array3<f32>, points: &[Pattern], margin: f64) -> Array3<f64> {
    let side = side(operator);
    let times = widened(shortest_paths(operator, speeds, points), margin / side as f64);
    let blocks = operator.layout.whole().shape().map(|len| len.div_ceil(COLUMN_BLOCK));
    let (mut least, ratio) = (Array3::from_elem(blocks, f64::INFINITY), COLUMN_BLOCK / side);
    for ((x, y, z), &time) in times.indexed_iter() {
        let least = &mut least[[x, y, z].map(|at| at / ratio)];
        *least = least.min(time.into());
    }
    least
}

/// From the nearest point to each block, by Dijkstra's method.
fn shortest_paths(operator: &Operator, speeds: &Array3<f32>, points: &[Pattern]) -> Array3<f32> {
    let (space, side, blocks) = (operator.model.grid.space(), side(operator), <[usize; 3]>::from(speeds.dim()));
    // How much longer than a straight line a path of king's and knight's moves can be.
    let step = (side as f64 * operator.model.grid.spacing / if space == Space::Plane { 1.028 } else { 1.05 }) as f32;
    // A rim of blocks that cannot be bettered saves testing for the edge.
    let rim = space.fill(&[MOVE; 3], 0);
    let shape = [X, Y, Z].map(|axis| blocks[axis] + 2 * rim[axis]);
    let at = |block: [usize; 3]| place(shape, [X, Y, Z].map(|axis| block[axis] + rim[axis]));
    let (mut times, mut fastest) = (vec![-1.0; shape.iter().product()], vec![0.0; shape.iter().product()]);
    Region::of(blocks)
        .nodes()
        .for_each(|block| (times[at(block)], fastest[at(block)]) = (f32::INFINITY, speeds[block]));

    // A wave takes longer to cross thick rows.
    let (rows, nodes) = (&operator.model.grid.rows, &operator.layout.z);
    let metric = |block: usize| {
        (block * side..=(block + 1) * side)
            .map(|row| rows.point(nodes.row(row), false)[1])
            .fold(f64::INFINITY, f64::min)
    };
    let metrics = Vec::from_iter((0..blocks[Z]).map(|block| metric(block).max(1.0)));

    let offset = |node: [usize; 3]| place(shape, node) as isize - place(shape, rim) as isize;
    let moves = Region::of(rim.map(|rim| 2 * rim + 1)).nodes().filter_map(|to| {
        let by = [X, Y, Z].map(|axis| to[axis].abs_diff(rim[axis]));
        let touched = Region::from_fn(|axis| to[axis].min(rim[axis])..to[axis].max(rim[axis]) + 1).nodes().map(offset);
        let from_row = |row: usize| {
            let rows = (row + to[Z].min(rim[Z])).saturating_sub(2 * rim[Z])
                ..=(row + to[Z].max(rim[Z])).saturating_sub(2 * rim[Z]);
            step * length(by, rows.map(|row| metrics[row.min(blocks[Z] - 1)]).fold(f64::INFINITY, f64::min)) as f32
        };
        by.contains(&1).then(|| (offset(to), Vec::from_iter((0..shape[Z]).map(from_row)), touched.collect::<Vec<_>>()))
    });
    let moves: Vec<_> = moves.collect();

    let free = |row: usize| 0.99 * step * metrics[row - rim[Z]] as f32;

    // Times are not negative, so their bits sort as they do.
    let mut queue = BinaryHeap::new();
    for nodes in points.iter().flatten().map(|stencil| stencil.region()) {
        for block in Region::from_fn(|axis| nodes[axis].start / side..nodes[axis].end.div_ceil(side)).nodes().map(at) {
            queue.extend((std::mem::take(&mut times[block]) > 0.0).then_some(Reverse((0, block))));
        }
    }
    while let Some(Reverse((bits, from))) = queue.pop() {
        let (now, row) = (f32::from_bits(bits), from % shape[Z]);
        for (by, lengths, touched) in moves.iter().take(if now == times[from] { moves.len() } else { 0 }) {
            let to = from.wrapping_add_signed(*by);
            if times[to] > now {
                let speed = touched
                    .iter()
                    .map(|&by| fastest[from.wrapping_add_signed(by)])
                    .fold(0.0, |a, b| if b > a { b } else { a });
                // A point may lie at the very edge of its block, so the first move is free of one side.
                let time = now + (lengths[row] - if now == 0.0 { free(row) } else { 0.0 }).max(0.01 * step) / speed;
                if time < times[to] {
                    times[to] = time;
                    queue.push(Reverse((time.to_bits(), to)));
                }
            }
        }
    }
    Array3::from_shape_fn(blocks, |(x, y, z)| times[at([x, y, z])])
}

/// Of a move `by` some blocks whose rows have this `metric`. The flattest moves that rise then stand for a wider fan of
/// directions, and count for so much less that none is overrated.
fn length(by: [usize; 3], metric: f64) -> f64 {
    let (level, rise) = ((by[X] as f64).hypot(by[Y] as f64), by[Z] as f64);
    let [even, stretched] = [rise, rise * metric].map(|rise| rise.atan2(level));
    let share = if level > rise { (stretched - even / 2.0).cos() / (even / 2.0).cos() } else { 1.0 };
    share * level.hypot(rise * metric)
}

/// The least time within `margin` blocks: in a square in 2-D, and in a ball in 3-D, where a cube is twice as large.
fn widened(times: Array3<f32>, margin: f64) -> Array3<f32> {
    let (side, is_plane, mut least) = (margin.ceil() as isize, times.dim().1 == 1, times.clone());
    for by in Region::of([2 * side as usize + 1; 3]).nodes().map(|node| node.map(|at| at as isize - side)) {
        let is_near = is_plane || (by.iter().map(|by| by * by).sum::<isize>() as f64).sqrt() <= margin + 0.5;
        if is_near && by.iter().zip(times.shape()).all(|(by, &len)| by.unsigned_abs() < len) {
            let part = |sign: isize| {
                move |axis: AxisDescription| {
                    let by = sign * by[axis.axis.index()];
                    Slice::from(by.max(0)..axis.len as isize + by.min(0))
                }
            };
            let lower = |least: &mut f32, &time: &f32| *least = if time < *least { time } else { *least };
            least.slice_each_axis_mut(part(1)).zip_mut_with(&times.slice_each_axis(part(-1)), lower);
        }
    }
    least
}
