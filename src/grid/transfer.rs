//! Weighted sums that take values from one grid to another, axis by axis, and their transposes.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::LazyLock;

use rayon::prelude::*;

use super::space::{Region, X, Y, Z, place};
use crate::threads::pooled;

/// The low-pass filter's reach in cells.
pub const HALF_WIDTH: usize = 6;
/// Its window's shape, for each [`Passband`].
const SHAPES: [f64; 2] = [4.0, 6.5];
/// The points a cell at which its integral is tabulated.
const POINTS: usize = 256;
/// So many columns are filtered at once, so that their sums do not wait for each other.
const COLUMNS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kernel {
    Nearest,
    /// The mean over a cell.
    Cell,
    /// Cuts at the grid's Nyquist wavenumber.
    Lowpass(Passband),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Passband {
    /// It reaches 2.5 rad a cell, with a ripple of 0.5 %.
    Wide,
    /// It reaches 2.2, with a ripple of 0.02 %. A guided wave adds up the ripple at every bounce.
    Flat,
}

impl Kernel {
    /// Its integral up to this many cells from its middle.
    fn until(self, cells: f64) -> f64 {
        static TABLES: LazyLock<[Vec<f64>; 2]> = LazyLock::new(|| {
            SHAPES.map(|shape| {
                let middles =
                    (0..2 * HALF_WIDTH * POINTS).map(|point| (point as f64 + 0.5) / POINTS as f64 - HALF_WIDTH as f64);
                let mut sums = vec![0.0];
                middles.for_each(|at| sums.push(sums[sums.len() - 1] + kaiser_sinc(at, HALF_WIDTH as f64, shape)));
                sums.iter().map(|sum| sum / sums[sums.len() - 1]).collect()
            })
        });
        match self {
            Self::Nearest => f64::from(cells > 1e-9),
            Self::Cell => (cells + 0.5).clamp(0.0, 1.0),
            Self::Lowpass(passband) => {
                let table = &TABLES[passband as usize];
                let at = ((cells + HALF_WIDTH as f64) * POINTS as f64).clamp(0.0, (table.len() - 1) as f64);
                let before = (at as usize).min(table.len() - 2);
                table[before] + (at - before as f64) * (table[before + 1] - table[before])
            }
        }
    }
}

/// One new node's weights of the old ones from `first` on.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Taps {
    first: usize,
    weights: Vec<f64>,
}

/// A new node, on an axis along which the old values go on beyond their ends, or are reflected in a `mirror`.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    pub at: f64,
    pub cell: f64,
    pub mirror: Option<f64>,
}

impl Taps {
    /// The weights are added up by node, and scaled to a sum of 1.
    pub fn new(all: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let all: Vec<(usize, f64)> = all.into_iter().filter(|(_, weight)| weight.abs() > 1e-12).collect();
        let (nodes, total) = (|| all.iter().map(|tap| tap.0), all.iter().map(|tap| tap.1).sum::<f64>());
        let first = nodes().min().unwrap_or(0);
        let mut weights = vec![0.0; nodes().max().unwrap_or(0) + 1 - first];
        all.iter().for_each(|(node, weight)| weights[node - first] += weight / total);
        Self { first, weights }
    }

    /// Of uniform pieces, numbered from `first`, which meet at these `edges`.
    pub fn of_pieces(kernel: Kernel, first: usize, edges: &[f64], Place { at, cell, mirror }: Place) -> Self {
        let until = |edge: f64| kernel.until((edge - at) / cell);
        let before = |piece: usize| match (piece.checked_sub(1).map(|edge| edges.get(edge)), mirror) {
            (None, _) => 0.0,
            (Some(None), _) => 1.0,
            (Some(Some(&edge)), None) => until(edge),
            (Some(Some(&edge)), Some(mirror)) => until(edge) - until(2.0 * mirror - edge),
        };
        let [from, to] =
            [-1.0, 1.0].map(|side| edges.partition_point(|&edge| edge < at + side * HALF_WIDTH as f64 * cell));
        Self::new((from..=to).map(|piece| (first + piece, before(piece + 1) - before(piece))))
    }

    /// Low-passes samples that lie at the whole numbers of `nodes`. It interpolates where they are the sparser.
    pub fn of_samples(passband: Passband, nodes: &Range<usize>, Place { at, cell, mirror }: Place) -> Self {
        let filter =
            |place: f64| kaiser_sinc((place - at) / cell.max(1.0), HALF_WIDTH as f64, SHAPES[passband as usize]);
        let reach = HALF_WIDTH as f64 * cell.max(1.0);
        let tap = |node: i64| {
            let place = node as f64;
            let reflected =
                |mirror: f64| (place + 0.5 - mirror).clamp(0.0, 1.0) * (filter(place) + filter(2.0 * mirror - place));
            (
                node.clamp(nodes.start as i64, nodes.end as i64 - 1) as usize,
                mirror.map_or_else(|| filter(place), reflected),
            )
        };
        Self::new(((at - reach).floor() as i64..=(at + reach).ceil() as i64).map(tap))
    }

    /// Each node with its weight.
    pub fn iter(&self) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        self.nodes().zip(self.weights.iter().copied())
    }

    pub fn sum(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.iter().map(|(node, weight)| weight * value(node)).sum()
    }

    fn nodes(&self) -> Range<usize> {
        self.first..self.first + self.weights.len()
    }
}

#[derive(Debug, Clone)]
pub struct Transfer {
    pub from: [usize; 3],
    pub taps: [Vec<Taps>; 3],
}

impl Transfer {
    /// With the size of each weight.
    pub fn absolute(&self) -> Self {
        let mut transfer = self.clone();
        transfer.taps.iter_mut().flatten().flat_map(|taps| &mut taps.weights).for_each(|weight| *weight = weight.abs());
        transfer
    }

    /// Of the `value` at each old node. Only the nodes that have weight are looked at.
    pub fn apply(&self, value: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let used = self.taps.each_ref().map(|all| {
            all.iter().map(Taps::nodes).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default()
        });
        let [_, columns, rows] = self.taps.each_ref().map(Vec::len);
        // Fresh memory is written before it is read, or each page would fault twice.
        let across = |taps: &Taps, first: usize, from: &[f64], to: &mut [f64]| {
            to.fill(0.0);
            for (weight, line) in taps.weights.iter().zip(from.chunks(to.len()).skip(taps.first - first)) {
                to.iter_mut().zip(line).for_each(|(sum, value)| *sum += weight * value);
            }
        };
        let together = COLUMNS.div_ceil(used[Y].len().max(1));
        let some_planes = |(out, first): (&mut [f64], usize)| {
            let region = Region { x: first..used[X].end.min(first + together), y: used[Y].clone(), z: 0..0 };
            let tops = Vec::from_iter(region.columns().map(|[x, y]| place(self.from, [x, y, used[Z].start])));
            let (mut shortened, mut values) = (vec![0.0; tops.len() * rows], vec![[0.0; COLUMNS]; used[Z].len()]);
            for (tops, shortened) in tops.chunks(COLUMNS).zip(shortened.chunks_mut(COLUMNS * rows)) {
                for (column, &top) in tops.iter().enumerate() {
                    values.iter_mut().zip(top..).for_each(|(row, node)| row[column] = value(node));
                }
                for (row, taps) in self.taps[Z].iter().enumerate() {
                    let mut sums = [0.0; COLUMNS];
                    for (weight, values) in taps.weights.iter().zip(&values[taps.first - used[Z].start..]) {
                        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
                    }
                    shortened.chunks_mut(rows).zip(sums).for_each(|(column, sum)| column[row] = sum);
                }
            }
            for (out, shortened) in out.chunks_mut(columns * rows).zip(shortened.chunks(used[Y].len() * rows)) {
                for (taps, out) in self.taps[Y].iter().zip(out.chunks_mut(rows)) {
                    across(taps, used[Y].start, shortened, out);
                }
            }
        };
        let mut planes = vec![0.0; used[X].len() * columns * rows];
        let firsts = used[X].clone().into_par_iter().step_by(together);
        pooled(|| planes.par_chunks_mut(together * columns * rows).zip(firsts).for_each(some_planes));
        if self.taps[X].iter().map(|taps| (taps.first, &taps.weights[..])).eq(used[X].clone().map(|x| (x, &[1.0][..])))
        {
            return planes;
        }
        let mut out = vec![0.0; self.taps[X].len() * columns * rows];
        pooled(|| {
            out.par_chunks_mut(columns * rows)
                .zip(&self.taps[X])
                .for_each(|(out, taps)| across(taps, used[X].start, &planes, out));
        });
        out
    }

    pub fn transposed(&self) -> Self {
        let along = |axis: usize| {
            let mut all = vec![Taps { first: 0, weights: Vec::new() }; self.from[axis]];
            for (new, taps) in self.taps[axis].iter().enumerate() {
                for (total, &weight) in all[taps.nodes()].iter_mut().zip(&taps.weights) {
                    total.first = if total.weights.is_empty() { new } else { total.first };
                    total.weights.resize(new - total.first, 0.0);
                    total.weights.push(weight);
                }
            }
            all
        };
        Self { from: self.taps.each_ref().map(Vec::len), taps: [X, Y, Z].map(along) }
    }
}

/// A sinc under a Kaiser window of this `radius` and `shape`.
pub fn kaiser_sinc(offset: f64, radius: f64, shape: f64) -> f64 {
    // Σ (x/2)^2k / k!², which has converged by k = 20 for the window's arguments.
    let bessel = |x: f64| (1..=20).rev().fold(1.0, |tail, k| 1.0 + tail * (x / f64::from(2 * k)).powi(2));
    match offset.abs() {
        0.0 => 1.0,
        distance if distance > radius || distance.fract() == 0.0 => 0.0,
        _ => {
            (PI * offset).sin() / (PI * offset) * bessel(shape * (1.0 - (offset / radius).powi(2)).sqrt())
                / bessel(shape)
        }
    }
}
