//! The path of a fibre through its channels.
//!
//! Channels are often closer than their coordinates are rounded, so that the way from one to the next is mostly noise.
//! Between the fibre's bends, each is therefore moved onto the longest line or parabola that the rounding can explain.

use std::ops::Range;

use nalgebra::{Matrix3, Vector3};

use crate::grid::{Position, X, Y, Z, distance};

/// A gap that is this many times the one beside it is a leap to the next line of a spread.
const LEAP: f64 = 1.5;
/// Rounding moves a coordinate by half its unit, and a fit by this much.
const EXPLAINED: f64 = 0.75;
/// A turn of more than this many degrees is a bend, which stays sharp.
const BEND: f64 = 30.0;
/// The channels that a fit may take. Fewer could be any shape.
const WINDOWS: [usize; 6] = [129, 65, 33, 17, 9, 6];
/// A gauge's path may be straightened by this share of its length.
const STRAIGHT: f64 = 2e-3;

type Point = Vector3<f64>;

pub struct Fibre {
    channels: Vec<Point>,
    /// The channels between two leaps.
    lines: Vec<Range<usize>>,
    direction: Option<Point>,
}

impl Fibre {
    /// It runs through the `receivers` in their order, or else along a `direction` at each.
    pub fn new(receivers: &[Position], direction: Option<Position>) -> Self {
        let mut channels = Vec::from_iter(receivers.iter().map(|&at| Point::from(at)));
        let units = Point::from([X, Y, Z].map(|axis| rounding(receivers.iter().map(|at| at[axis]))));
        let gap = |index: usize| receivers.get(index + 1).map(|&next| distance(receivers[index], next));
        let leaps = |&index: &usize| {
            let beside = [index.checked_sub(1), Some(index + 1)].into_iter().flatten().filter_map(gap);
            gap(index).is_none_or(|gap| gap > LEAP * (beside.fold(f64::INFINITY, f64::min) + units.max()))
        };
        let ends = (0..receivers.len()).filter(leaps);
        let lines = Vec::from_iter(ends.scan(0, |first, last| Some(std::mem::replace(first, last + 1)..last + 1)));
        for line in lines.iter().filter(|_| direction.is_none() && units.max() > 0.0) {
            smooth(&mut channels[line.clone()], units);
        }
        Self { channels, lines, direction: direction.map(|way| Point::from(way).normalize()) }
    }

    /// The corners of the two halves of a channel's gauge, each from the channel outwards. Beyond its last channel the
    /// fibre goes straight on.
    pub fn gauge(&self, index: usize, length: f64) -> [Vec<Position>; 2] {
        let (line, middle) = (&self.lines[self.lines.partition_point(|line| line.end <= index)], self.channels[index]);
        let ahead = |sign: isize| {
            (1..).map_while(move |step| index.checked_add_signed(sign * step).filter(|at| line.contains(at)))
        };
        let first_way = |sign: isize| ahead(sign).find_map(|at| (self.channels[at] - middle).try_normalize(1e-9));
        let way = self
            .direction
            .or(first_way(1))
            .or(first_way(-1).map(|way| -way))
            .unwrap_or_else(|| self.towards_nearest(index));
        [-1, 1].map(|sign| {
            let (mut path, mut left, mut way) = (vec![middle], length / 2.0, way * sign as f64);
            for next in ahead(sign).filter(|_| self.direction.is_none()).map(|at| self.channels[at]) {
                let step = next - path[path.len() - 1];
                way = step.try_normalize(1e-9).unwrap_or(way);
                if step.norm() >= left {
                    break;
                }
                left -= step.norm();
                path.push(next);
            }
            path.push(path[path.len() - 1] + left * way);
            corners(&path, STRAIGHT * length).into_iter().map(|at| path[at].into()).collect()
        })
    }

    /// The direction of a channel that stands alone.
    fn towards_nearest(&self, index: usize) -> Point {
        let beside =
            [index.checked_sub(1), Some(index + 1)].into_iter().flatten().filter_map(|at| self.channels.get(at));
        let steps = beside.map(|other| other - self.channels[index]).filter(|step| step.norm() > 0.0);
        steps.min_by(|a, b| a.norm().total_cmp(&b.norm())).map_or(Point::x(), |step| step.normalize())
    }
}

/// The unit that all of them are multiples of, or 0.
fn rounding(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let divides = |unit: &f64| values.clone().all(|value| (value / unit - (value / unit).round()).abs() < 1e-3);
    [1.0, 0.1, 0.01].into_iter().find(divides).unwrap_or(0.0)
}

/// The places of the fewest points whose polygon stays within `tolerance` of all (Douglas and Peucker 1973).
fn corners(points: &[Point], tolerance: f64) -> Vec<usize> {
    let (mut kept, mut pending) = (vec![0], vec![points.len() - 1]);
    while let Some(&last) = pending.last() {
        let first = kept[kept.len() - 1];
        let (start, chord) = (points[first], points[last] - points[first]);
        let aside = |at: usize| {
            let along =
                ((points[at] - start).dot(&chord) / chord.norm_squared().max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            (at, (points[at] - start - along * chord).norm())
        };
        match (first + 1..last).map(aside).max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((at, gap)) if gap > tolerance => pending.push(at),
            _ => kept.extend(pending.pop()),
        }
    }
    kept
}

/// Of one line's channels, whose coordinates have these `units`.
fn smooth(channels: &mut [Point], units: Point) {
    let (given, all) = (channels.to_vec(), corners(channels, 1.2 * units.norm()));
    let bends = all
        .windows(3)
        .filter(|at| (given[at[1]] - given[at[0]]).angle(&(given[at[2]] - given[at[1]])) > BEND.to_radians());
    let ends = Vec::from_iter([0].into_iter().chain(bends.map(|at| at[1])).chain([given.len() - 1]));
    for run in ends.windows(2).map(|ends| ends[0]..ends[1] + 1).filter(|run| run.len() >= WINDOWS[WINDOWS.len() - 1]) {
        for index in run.clone() {
            let fit = |(count, degree): (usize, usize)| {
                let first = index.saturating_sub(count / 2).clamp(run.start, run.end - count);
                fitted(&given[first..first + count], index - first, degree, units)
            };
            let trials = WINDOWS.into_iter().flat_map(|count| [1, 2].map(|degree| (count.min(run.len()), degree)));
            channels[index] = trials.into_iter().find_map(fit).unwrap_or(given[index]);
        }
    }
}

/// Where a polynomial in the channels' numbers puts the one at `index`, if it misses none by more than their rounding.
fn fitted(points: &[Point], index: usize, degree: usize, units: Point) -> Option<Point> {
    let powers = |at: usize| {
        let t = (at as f64 - index as f64) / points.len() as f64;
        Vector3::new(1.0, t, if degree > 1 { t * t } else { 0.0 })
    };
    let (mut normal, mut sums) =
        (Matrix3::from_diagonal(&Vector3::new(0.0, 0.0, f64::from(degree < 2))), Matrix3::zeros());
    for (at, point) in points.iter().enumerate() {
        normal += powers(at) * powers(at).transpose();
        sums += powers(at) * (point - points[index]).transpose();
    }
    let terms = normal.cholesky()?.solve(&sums);
    let value = |at: usize| points[index] + terms.tr_mul(&powers(at));
    let is_explained = |at: usize| {
        (0..3).all(|axis| (value(at) - points[at])[axis].abs() <= EXPLAINED * units[axis] + 0.01 * units.max())
    };
    (0..points.len()).all(is_explained).then(|| value(index))
}
