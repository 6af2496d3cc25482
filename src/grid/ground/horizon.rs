//! A depth at each of some even columns, and the smooth surface through them.

use serde::{Deserialize, Serialize};

use crate::grid::regular::RegularGrid;
use crate::grid::space::{Position, X, Y, Z};

/// Of the polynomial between nodes.
const POINTS: usize = 6;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Horizon {
    /// With one row.
    pub nodes: RegularGrid,
    /// z in metres, y fastest.
    pub depths: Vec<f64>,
    /// How far from it a point may lie, in metres, and still be meant to be on it.
    pub slack: f64,
}

/// The first node and the weights at an index of `count` nodes, or at the nearer end.
fn weights(count: usize, index: f64) -> (usize, Vec<f64>) {
    let (index, points) = (index.clamp(0.0, (count - 1) as f64), POINTS.min(count));
    let first = (index as usize + 1).saturating_sub(POINTS / 2).min(count - points);
    let weight = |node: usize| {
        let others = (first..first + points).filter(|&other| other != node);
        others.map(|other| (index - other as f64) / (node as f64 - other as f64)).product()
    };
    (first, (first..first + points).map(weight).collect())
}

impl Horizon {
    /// On the columns of `grid`. `depth` gets a column's place along the model's axes.
    pub fn from_fn(grid: &RegularGrid, mut depth: impl FnMut(Position) -> f64) -> Self {
        let nodes = RegularGrid { shape: [grid.shape[X], grid.shape[Y], 1], ..*grid };
        let depths = (0..nodes.nodes())
            .map(|column| depth(nodes.position([column / nodes.shape[Y], column % nodes.shape[Y], 0])));
        Self { nodes, depths: depths.collect(), slack: 0.0 }
    }

    /// Under a point along the model's axes. Beyond its nodes it is level.
    pub fn at(&self, point: Position) -> f64 {
        let RegularGrid { shape, spacing, origin } = self.nodes;
        let [(left, across), (front, aside)] =
            [X, Y].map(|axis| weights(shape[axis], (point[axis] - origin[axis]) / spacing[axis]));
        // From a depth of its own, so that a level one stays level to the bit.
        let base = self.depths[left * shape[Y] + front];
        let of_plane = |x: usize| {
            self.depths[x * shape[Y] + front..].iter().zip(&aside).map(|(z, by)| (z - base) * by).sum::<f64>()
        };
        base + (left..).zip(across).map(|(x, weight)| weight * of_plane(x)).sum::<f64>()
    }

    /// On other columns. What is too fine for them is smoothed away first.
    pub fn on(&self, grid: &RegularGrid) -> Self {
        let smooth = (grid.spacing[X] > 1.5 * self.finest()).then(|| self.smoothed(0.4 * grid.spacing[X]));
        let (horizon, [first, last]) = (smooth.as_ref().unwrap_or(self), [self.nodes.origin, self.nodes.far_corner()]);
        // A grid may end a cell beyond it, and a slope goes on there.
        Self::from_fn(grid, |point| {
            let edge = [X, Y, Z].map(|axis| point[axis].clamp(first[axis], last[axis].max(first[axis])));
            let image =
                [X, Y, Z].map(|axis| edge[axis] - (point[axis] - edge[axis]).clamp(-grid.spacing[X], grid.spacing[X]));
            if edge[..Z] == point[..Z] { horizon.at(point) } else { 2.0 * horizon.at(edge) - horizon.at(image) }
        })
    }

    fn finest(&self) -> f64 {
        self.axes().map(|axis| self.nodes.spacing[axis]).fold(f64::INFINITY, f64::min)
    }

    fn axes(&self) -> impl Iterator<Item = usize> + use<> {
        let shape = self.nodes.shape;
        [X, Y].into_iter().filter(move |&axis| shape[axis] > 1)
    }

    /// The least and the greatest depth.
    pub fn extremes(&self) -> [f64; 2] {
        self.depths.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], &z| [least.min(z), most.max(z)])
    }

    pub fn is_level(&self) -> bool {
        let [least, most] = self.extremes();
        most - least <= 1e-9 * self.finest()
    }

    /// Where one of its depths lies, along the model's axes.
    pub fn position(&self, column: usize) -> Position {
        let mut position = self.nodes.position([column / self.nodes.shape[Y], column % self.nodes.shape[Y], 0]);
        position[Z] = self.depths[column];
        position
    }

    /// The sums under a `kernel` of odd length along an axis. Beyond an edge it is turned about that, so a plane stays one.
    pub fn filtered(&self, axis: usize, kernel: &[f64]) -> Self {
        let (count, stride) =
            (self.nodes.shape[axis] as isize, if axis == X { self.nodes.shape[Y] as isize } else { 1 });
        let sum = |column: usize| {
            let node = column as isize / stride % count;
            let at = |other: isize| self.depths[column.wrapping_add_signed((other - node) * stride)];
            let beyond = |other: isize| {
                let (mut other, mut sign, mut offset) = (other, 1.0, 0.0);
                while !(0..count).contains(&other) {
                    let edge = other.clamp(0, count - 1);
                    (other, sign, offset) = (2 * edge - other, -sign, offset + 2.0 * sign * at(edge));
                }
                offset + sign * at(other)
            };
            (node - kernel.len() as isize / 2..).zip(kernel).map(|(other, weight)| weight * beyond(other)).sum()
        };
        Self { depths: (0..self.depths.len()).map(sum).collect(), ..*self }
    }

    /// By a Gaussian of this standard deviation in metres, with the factor that keeps a parabola as it is.
    pub fn smoothed(&self, width: f64) -> Self {
        self.axes().fold(self.clone(), |horizon, axis| {
            let cells = (width / self.nodes.spacing[axis]).min(self.nodes.shape[axis] as f64);
            let reach = (4.5 * cells) as i32;
            let squares = Vec::from_iter((-reach..=reach).map(|node| (f64::from(node) / cells).powi(2)));
            let moment =
                |power: i32| squares.iter().map(|square| square.powi(power) * (-square / 2.0).exp()).sum::<f64>();
            let [zeroth, second, fourth] = [0, 1, 2].map(moment);
            let weight =
                |square: &f64| (fourth - second * square) * (-square / 2.0).exp() / (zeroth * fourth - second * second);
            if reach < 2 { horizon } else { horizon.filtered(axis, &Vec::from_iter(squares.iter().map(weight))) }
        })
    }

    /// Without what its columns cannot carry: of a ripple of 8 columns 99 % is left, of 5 columns 71 %, and of 3 nothing.
    pub fn resolved(&self) -> Self {
        // 1 − sin⁸(k/2).
        let kernel = [-1.0, 8.0, -28.0, 56.0, 186.0, 56.0, -28.0, 8.0, -1.0].map(|weight| weight / 256.0);
        (0..24).flat_map(|_| self.axes()).fold(self.clone(), |horizon, axis| horizon.filtered(axis, &kernel))
    }

    /// The column where it is furthest from another on the same nodes, and how far.
    pub fn furthest_from(&self, other: &Self) -> (usize, f64) {
        greatest(self.depths.iter().zip(&other.depths).map(|(a, b)| (a - b).abs()))
    }

    /// The column with the greatest slope, and that slope.
    pub fn steepest(&self) -> (usize, f64) {
        let along =
            |axis: usize| self.filtered(axis, &[-0.5, 0.0, 0.5].map(|weight| weight / self.nodes.spacing[axis]));
        let slopes = Vec::from_iter(self.axes().map(along));
        greatest(
            (0..self.depths.len())
                .map(|column| slopes.iter().fold(0.0, |sum: f64, slope| sum.hypot(slope.depths[column]))),
        )
    }

    /// The smooth surface that a staircase with steps of this height stands for: the smoothest that stays on its stairs.
    pub fn without_stairs(&self, step: f64) -> Self {
        let of_width = |cells: f64| self.smoothed(cells * self.finest());
        let mut widths = [24.0, 16.0, 11.0, 8.0, 5.5, 4.0, 3.0].into_iter().map(of_width);
        let smooth = widths.find(|smooth| smooth.furthest_from(self).1 <= 0.6 * step).unwrap_or_else(|| of_width(2.0));
        Self { slack: 0.3 * step, ..smooth }
    }
}

fn greatest(values: impl Iterator<Item = f64>) -> (usize, f64) {
    values.enumerate().fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best })
}
