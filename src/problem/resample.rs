//! From a file's lattice to the simulation's square cells, and smoothing.

use serde::{Deserialize, Serialize};

use super::Position;
use crate::array::Values;

/// Evenly spaced nodes, `[x, z]` with z fastest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Lattice {
    pub shape: [usize; 2],
    pub spacing: [f64; 2],
    pub origin: Position,
}

impl Lattice {
    pub fn nodes(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The nodes within `other` along each axis, or else the one nearest to it.
    pub fn covered_by(&self, other: &Self) -> [std::ops::Range<usize>; 2] {
        let ends = [other.origin, other.position(other.nodes() - 1)];
        [0, 1].map(|axis| {
            let [first, last] = ends.map(|end| (end[axis] - self.origin[axis]) / self.spacing[axis]);
            let last = ((last + 1e-6) as usize).min(self.shape[axis] - 1);
            ((first - 1e-6).ceil() as usize).min(last)..last + 1
        })
    }

    pub fn position(&self, node: usize) -> Position {
        let index = [node / self.shape[1], node % self.shape[1]];
        [0, 1].map(|axis| self.origin[axis] + index[axis] as f64 * self.spacing[axis])
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Resampling {
    Nearest,
    /// The mean of 1/c over the new cell, which keeps travel times. On a finer grid it interpolates linearly.
    Slowness,
}

pub fn resample(velocity: Values, from: &Lattice, to: &Lattice, resampling: Resampling) -> Values {
    if from == to {
        return velocity;
    }
    let [columns, rows] = [0, 1].map(|axis| {
        let (ratio, last) = (to.spacing[axis] / from.spacing[axis], from.shape[axis] as f64 - 1.0);
        let taps = |node: usize| -> Vec<(usize, f64)> {
            let centre = (to.origin[axis] - from.origin[axis]) / from.spacing[axis] + node as f64 * ratio;
            if resampling == Resampling::Nearest {
                // Halfway between two nodes, the earlier one is taken.
                return vec![((centre - 0.5 - 1e-9).ceil().clamp(0.0, last) as usize, 1.0)];
            }
            let half = ratio.max(1.0) / 2.0;
            let (start, end) = ((centre - half).max(-0.5), (centre + half).min(last + 0.5));
            let overlap =
                |cell: usize| (cell, (end.min(cell as f64 + 0.5) - start.max(cell as f64 - 0.5)) / (end - start));
            (start.round() as usize..=end.round().min(last) as usize)
                .map(overlap)
                .filter(|(_, share)| *share > 1e-9)
                .collect()
        };
        (0..to.shape[axis]).map(taps).collect::<Vec<_>>()
    });
    let node = |node: usize| {
        let (across, down) = (&columns[node / rows.len()], &rows[node % rows.len()]);
        let at = |x: usize, z: usize| velocity.get(x * from.shape[1] + z);
        if let ([(x, _)], [(z, _)]) = (&across[..], &down[..]) {
            return at(*x, *z);
        }
        let column = |&(x, share): &(usize, f64)| share * down.iter().map(|&(z, share)| share / at(x, z)).sum::<f64>();
        1.0 / across.iter().map(column).sum::<f64>()
    };
    Values::collect(velocity.precision(), (0..to.nodes()).map(node))
}

/// A Gaussian blur of `[x, z]` values, `sigma` cells wide. Rows above `first_row` take no part.
pub fn blur(values: &[f64], [columns, rows]: [usize; 2], first_row: usize, sigma: f64) -> Vec<f64> {
    let radius = ((3.0 * sigma).ceil() as usize).min(columns.max(rows));
    let weights: Vec<f64> =
        (0..=radius).map(|offset| (-0.5 * (offset as f64 / sigma.max(1e-9)).powi(2)).exp()).collect();
    let pass = |values: &[f64], along_x: bool| {
        let mean = |node: usize| {
            let (at, span, stride) =
                if along_x { (node / rows, 0..columns, rows) } else { (node % rows, first_row..rows, 1) };
            let near = at.saturating_sub(radius).max(span.start)..(at + radius + 1).min(span.end);
            let add = |(sum, total), other: usize| {
                let weight = weights[other.abs_diff(at)];
                (sum + weight * values[node + other * stride - at * stride], total + weight)
            };
            let (sum, total) = near.fold((0.0, 0.0), add);
            sum / total
        };
        (0..values.len())
            .map(|node| if node % rows < first_row { values[node] } else { mean(node) })
            .collect::<Vec<_>>()
    };
    pass(&pass(values, true), false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coarsening_keeps_the_travel_time_of_thin_layers() {
        let fine = Lattice { shape: [2, 31], spacing: [12.0, 2.0], origin: [0.0; 2] };
        let coarse = Lattice { shape: [2, 6], spacing: [12.0; 2], origin: [0.0; 2] };
        let layers = Values::F64((0..62).map(|node| if node % 31 % 2 == 0 { 1000.0 } else { 3000.0 }).collect());
        assert!((resample(layers.clone(), &fine, &coarse, Resampling::Slowness).get(2) - 1500.0).abs() < 1e-9);
        assert_eq!(resample(layers, &fine, &coarse, Resampling::Nearest).get(2), 1000.0);
    }
}
