//! From a file's grid to the simulation's square cells, and smoothing.

use serde::{Deserialize, Serialize};

use crate::array::Values;
use crate::grid::space::{node_at, place};
use crate::grid::transfer::{Kernel, Passband};
use crate::grid::{Region, RegularGrid, Space, X, Y, Z};
use crate::model::parameters::ParameterGrids;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Resampling {
    Nearest,
    /// The mean of 1/c over the new cell, which keeps travel times. On a finer grid it interpolates linearly.
    #[default]
    Slowness,
    /// See [`Medium`](super::medium::Medium).
    BandLimited,
    /// The same, with all that it takes for interfaces to converge at second order.
    Homogenised,
    /// The same again, but a file's nodes stand for blocks of rock, and not for samples.
    #[serde(skip)]
    Blocky,
}

impl Resampling {
    pub fn is_band_limited(self) -> bool {
        self == Self::BandLimited || self.is_homogenised()
    }

    pub fn kernel(self) -> Kernel {
        match self {
            Self::Nearest => Kernel::Nearest,
            Self::Slowness => Kernel::Cell,
            Self::BandLimited => Kernel::Lowpass(Passband::Wide),
            Self::Homogenised | Self::Blocky => Kernel::Lowpass(Passband::Flat),
        }
    }

    pub fn is_homogenised(self) -> bool {
        matches!(self, Self::Homogenised | Self::Blocky)
    }
}

/// Along each axis, for each new node, the old nodes in its cell and the share of each.
pub type Shares = [Vec<Vec<(usize, f64)>>; 3];

pub fn taps(from: &RegularGrid, to: &RegularGrid, resampling: Resampling) -> Shares {
    [X, Y, Z].map(|axis| {
        let (ratio, last) = (to.spacing[axis] / from.spacing[axis], from.shape[axis] as f64 - 1.0);
        let taps = |node: usize| -> Vec<(usize, f64)> {
            let centre = (to.origin[axis] - from.origin[axis]) / from.spacing[axis] + node as f64 * ratio;
            if resampling == Resampling::Nearest || last == 0.0 {
                // Halfway between two nodes, the earlier one is taken.
                return vec![((centre - 0.5 - 1e-9).ceil().clamp(0.0, last) as usize, 1.0)];
            }
            let (half, centre) = (ratio.max(1.0) / 2.0, centre.min(last + 0.5));
            let (start, end) = ((centre - half).max(-0.5), (centre + half).min(last + 0.5));
            let overlap =
                |cell: usize| (cell, (end.min(cell as f64 + 0.5) - start.max(cell as f64 - 0.5)) / (end - start));
            (start.round() as usize..=end.round().min(last) as usize)
                .map(overlap)
                .filter(|(_, share)| *share > 1e-9)
                .collect()
        };
        (0..to.shape[axis]).map(taps).collect()
    })
}

/// All parameters together. Resampling looks a little beyond `window`, whose edge stands in where there is no rock.
pub fn resample_grids(
    parameters: &ParameterGrids,
    from: &RegularGrid,
    window: &Region,
    taps: &Shares,
) -> ParameterGrids {
    let shape = taps.each_ref().map(Vec::len);
    let material = |node: [usize; 3]| {
        let nearest_material = parameters.at(place(from.shape, node));
        let edge = [X, Y, Z].map(|axis| node[axis].clamp(window[axis].start, window[axis].end - 1));
        if edge != node && nearest_material.flaw().is_some() {
            parameters.at(place(from.shape, edge))
        } else {
            nearest_material
        }
    };
    parameters.blended(shape.iter().product(), shape.iter().product(), |node, parts| {
        let [x, y, z] = node_at(shape, node);
        for (&(x, across), &(y, aside)) in taps[X][x].iter().flat_map(|x| taps[Y][y].iter().map(move |y| (x, y))) {
            parts.extend(taps[Z][z].iter().map(|&(z, down)| (across * aside * down, material([x, y, z]))));
        }
    })
}

pub fn resample(velocity: &Values, from: &RegularGrid, to: &RegularGrid, resampling: Resampling) -> Values {
    let taps = taps(from, to, resampling);
    let node = |node: usize| {
        let [x, y, z] = node_at(to.shape, node);
        let (across, aside, down) = (&taps[X][x], &taps[Y][y], &taps[Z][z]);
        let at = |node: [usize; 3]| velocity.get(place(from.shape, node));
        if let ([(x, _)], [(y, _)], [(z, _)]) = (&across[..], &aside[..], &down[..]) {
            return at([*x, *y, *z]);
        }
        let column = |x: usize, y: usize| down.iter().map(|&(z, share)| share / at([x, y, z])).sum::<f64>();
        let plane = |x: usize| aside.iter().map(|&(y, share)| share * column(x, y)).sum::<f64>();
        1.0 / across.iter().map(|&(x, share)| share * plane(x)).sum::<f64>()
    };
    Values::collect(velocity.precision(), (0..to.nodes()).map(node))
}

/// A Gaussian blur, `sigma` cells wide. Rows above `first_row` take no part.
pub fn blur(values: &[f64], shape: [usize; 3], first_row: usize, sigma: f64) -> Vec<f64> {
    blur_by_axis(values, shape, first_row, [sigma; 3])
}

pub fn blur_by_axis(values: &[f64], shape: [usize; 3], first_row: usize, sigmas: [f64; 3]) -> Vec<f64> {
    let pass = |values: &[f64], axis: usize| {
        let radius = ((3.0 * sigmas[axis]).ceil() as usize).min(shape[axis]);
        let weights: Vec<f64> =
            (0..=radius).map(|offset| (-0.5 * (offset as f64 / sigmas[axis].max(1e-9)).powi(2)).exp()).collect();
        let (first, stride) = (if axis == Z { first_row } else { 0 }, shape[axis + 1..].iter().product::<usize>());
        let mean = |node: usize| {
            let at = node / stride % shape[axis];
            let near = at.saturating_sub(radius).max(first)..(at + radius + 1).min(shape[axis]);
            let add = |(sum, total), other: usize| {
                let weight = weights[other.abs_diff(at)];
                (sum + weight * values[node + other * stride - at * stride], total + weight)
            };
            let (sum, total) = near.fold((0.0, 0.0), add);
            sum / total
        };
        (0..values.len())
            .map(|node| if node % shape[Z] < first_row { values[node] } else { mean(node) })
            .collect::<Vec<_>>()
    };
    Space::of(shape).axes()[1..].iter().fold(pass(values, X), |values, &axis| pass(&values, axis))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coarsening_keeps_the_travel_time_of_thin_layers() {
        let fine = RegularGrid { shape: [2, 1, 31], spacing: [12.0, 1.0, 2.0], origin: [0.0; 3] };
        let coarse = RegularGrid { shape: [2, 1, 6], spacing: [12.0, 1.0, 12.0], origin: [0.0; 3] };
        let layers = Values::F64((0..62).map(|node| if node % 31 % 2 == 0 { 1000.0 } else { 3000.0 }).collect());
        assert!((resample(&layers, &fine, &coarse, Resampling::Slowness).get(2) - 1500.0).abs() < 1e-9);
        assert_eq!(resample(&layers, &fine, &coarse, Resampling::Nearest).get(2), 1000.0);
    }
}
