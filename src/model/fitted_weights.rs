//! Finite-difference weights that are fitted to the wavenumbers of a model and a wavelet.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};

use super::gridded::Model;
use super::material::{Material, Parameter};
use crate::grid::weights::{SHORTEST, SIXTH_ORDER, first_symbol, scan, second_symbol};
use crate::grid::{Space, Weights};
use crate::signal::{Signal, Wavelet};

/// The speeds that the fit is for, as quantiles of the nodes' slowest waves, and of their P waves too if a solid has those.
const QUANTILES: [f64; 6] = [0.0, 0.02, 0.08, 0.2, 0.4, 0.7];
const P_QUANTILES: [f64; 2] = [0.02, 0.5];
/// The first of them may be that of a single node, and counts this much.
const FIRST_WEIGHT: f64 = 0.15;
/// Speeds are rounded to powers of this, so that a small change of the model leaves the weights as they are.
const SPEED_STEP: f64 = 1.02;
/// Changes of the weights from the middle outwards. Each leaves the lower moments as they are.
const OF_SECOND: [[f64; 4]; 4] = [[1., 0., 0., 0.], [-4., 1., 0., 0.], [15., -6., 1., 0.], [-56., 28., -8., 1.]];
const OF_FIRST: [[f64; 4]; 4] = [[1., 0., 0., 0.], [-3., 1., 0., 0.], [10., -5., 1., 0.], [-35., 21., -7., 1.]];

fn rounded(speed: f64) -> f64 {
    SPEED_STEP.powf(speed.log(SPEED_STEP).round())
}

/// Wave vectors, each with how much its error counts.
fn waves(model: &Model, speeds: &[f64], wavelet: &Wavelet, gain: impl Fn(f64) -> f64) -> Vec<([f64; 3], f64)> {
    let signal = Signal::of_wavelet(wavelet, f64::INFINITY, 8.0 / wavelet.typical_frequency());
    let top = signal.highest_above(1e-3).min(2.0 * TAU * wavelet.highest_frequency());
    let lines: Vec<(usize, f64)> = signal.frequencies().enumerate().skip(1).take_while(|line| line.1 <= top).collect();
    let rises = if model.grid.space() == Space::Plane { &[0.0][..] } else { &[0.1, 0.35, 0.55] };
    let mut waves = Vec::new();
    for group in lines.chunks(lines.len().div_ceil(48).max(1)) {
        let power: f64 =
            group.iter().map(|&(k, omega)| signal.coefficient(k, 0).norm_sqr() * omega * gain(omega).powi(2)).sum();
        for (index, &speed) in speeds.iter().enumerate() {
            let k = group[group.len() / 2].1 * model.grid.spacing / rounded(speed);
            let weight = if index == 0 { FIRST_WEIGHT } else { 1.0 };
            for (turn, rise) in (0..5).flat_map(|turn| rises.iter().map(move |&rise: &f64| (f64::from(turn), rise))) {
                let ((sin, cos), level) = (((turn + 0.5) * PI / 20.0).sin_cos(), (1.0 - rise * rise).sqrt());
                waves.extend(
                    (k < SHORTEST)
                        .then(|| ([level * cos, level * sin, rise].map(|part| k * part), weight * power.sqrt())),
                );
            }
        }
    }
    waves
}

/// `weights` plus the sum of `changes` with which `square`, summed over the axes, comes nearest to k².
fn corrected(
    weights: [f64; 4],
    changes: &[[f64; 4]],
    waves: &[([f64; 3], f64)],
    square: impl Fn(&[f64], f64) -> f64,
) -> [f64; 4] {
    let total = waves.iter().map(|wave| wave.1.powi(2)).sum::<f64>().sqrt();
    let misses = |weights: [f64; 4]| {
        let of_wave = |(k, weight): &([f64; 3], f64)| {
            weight / total
                * (k.iter().map(|&k| square(&weights, k)).sum::<f64>() / k.iter().map(|k| k * k).sum::<f64>() - 1.0)
        };
        DVector::from_iterator(waves.len(), waves.iter().map(of_wave))
    };
    let plus = |weights: [f64; 4], amount: f64, change: &[f64; 4]| {
        std::array::from_fn(|tap| weights[tap] + amount * change[tap])
    };
    let missed = misses(weights);
    let derivatives = DMatrix::from_columns(
        &changes.iter().map(|change| misses(plus(weights, 1.0, change)) - &missed).collect::<Vec<_>>(),
    );
    // What fine grids leave undecided stays as it is.
    let normal = derivatives.tr_mul(&derivatives) + DMatrix::identity(changes.len(), changes.len()) * 1e-8;
    let amounts = normal.lu().solve(&-derivatives.tr_mul(&missed)).unwrap_or(DVector::zeros(changes.len()));
    changes.iter().zip(&amounts).fold(weights, |weights, (change, &amount)| plus(weights, amount, change))
}

impl Weights {
    /// Those of the same kind that a contact's table can meet, which needs an interior of fourth order.
    pub fn for_contacts(&self, model: &Model, velocities: &[f64], wavelet: &Wavelet) -> Self {
        if self.are_fitted() { Self::fit((model, velocities), wavelet, |_| 1.0, true) } else { Self::TAYLOR }
    }

    /// The speeds that stand for a model in a fit.
    pub fn velocities(model: &Model) -> Vec<f64> {
        let sorted = |of: &dyn Fn(&Material) -> f64| {
            let nodes = (0..model.period()).step_by((model.period() / 20_011) | 1);
            let mut speeds: Vec<f64> = nodes.map(|node| of(&model.material_of(node))).collect();
            speeds.sort_by(f64::total_cmp);
            move |share: f64| crate::units::tidy(rounded(speeds[(share * speeds.len() as f64) as usize]))
        };
        let mut speeds = QUANTILES.map(sorted(&|material| model.slowest_in(material))).to_vec();
        if model.parameters.has(Parameter::Vs) && !model.is_sh {
            speeds.extend(P_QUANTILES.map(sorted(&|material| material[Parameter::Velocity])));
        }
        speeds
    }

    /// For waves of these `velocities` on a model's grid, by least squares on the relative error of k² in all directions.
    /// `gain` filters the wavelet, by rad/s. A solid's surface rows need an interior of fourth order.
    pub fn fit(
        (model, velocities): (&Model, &[f64]),
        wavelet: &Wavelet,
        gain: impl Fn(f64) -> f64,
        has_solid_surface: bool,
    ) -> Self {
        let (waves, taylor) = (waves(model, velocities, wavelet, gain), Self::TAYLOR);
        let plain = [1, 2, 3, 4].map(|tap| taylor.second[tap] / taylor.scale);
        let second = corrected(plain, &OF_SECOND, &waves, second_symbol);
        let changes = &OF_FIRST[2 * usize::from(has_solid_surface)..];
        let first = corrected(taylor.first, changes, &waves, |weights, k| 2.0 * k * first_symbol(weights, k) - k * k);
        // A job with no wave that the grid can carry has nothing to fit.
        if !(0.015..0.2).contains(&second[2]) {
            return taylor;
        }
        let [a, b, c, d] = second.map(|weight| (weight / second[2] * 16384.0).round() / 16384.0);
        let strong = waves.iter().map(|wave| wave.1).fold(0.0, f64::max) / 100.0;
        let band = waves.iter().filter(|wave| wave.1 > strong).map(|wave| wave.0[0]).fold(1.6, f64::max).min(2.2);
        let fitted = Self {
            second: [-2.0 * (a + b + c + d), a, b, c, d],
            scale: second[2].recip(),
            first,
            pml_gain: 1.0,
            band: Some(band),
        };
        let room = scan().chain([1e-3]).map(|k| fitted.frequency(false, k) / first_symbol(&SIXTH_ORDER, k));
        Self { pml_gain: room.fold(1.0, f64::min), ..fitted }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Values;

    #[test]
    fn fitted_weights_are_exact_in_f32_and_follow_shorter_waves() {
        let wavelet = Wavelet::Ricker { peak_frequency: 10.0, delay: 0.15 };
        let textbook = [-205.0 / 72.0, 8.0 / 5.0, -1.0 / 5.0, 8.0 / 315.0, -1.0 / 560.0];
        assert!(
            Weights::TAYLOR.second.iter().zip(textbook).all(|(weight, known)| (weight / 39.375 - known).abs() < 1e-12)
        );
        for (nodes, shape) in [(2.5, [2, 1, 2]), (3.0, [2; 3]), (5.0, [2, 1, 2]), (40.0, [2; 3])] {
            let model = Model::new(
                Values::F32(vec![2000.0; shape.iter().product()]),
                crate::grid::Grid::even(shape, 80.0 / nodes, [0.0; 3]),
            );
            let fitted = Weights::fit((&model, &Weights::velocities(&model)), &wavelet, |_| 1.0, false);
            for Weights { second, .. } in [fitted, Weights::TAYLOR] {
                assert_eq!(second.map(|weight| f64::from(3.0 * weight as f32)), second.map(|weight| 3.0 * weight));
                assert_eq!((second[0] + 2.0 * second[1..].iter().sum::<f64>(), second[3]), (0.0, 1.0));
            }
            assert!(fitted.stretch() < 1.1 && fitted.pml_gain > 0.997, "{fitted:?}");
            for is_staggered in [false, true] {
                let k = 0.8 * TAU / nodes;
                let [of_fit, plain] =
                    [fitted, Weights::TAYLOR].map(|weights| (weights.frequency(is_staggered, k) / k - 1.0).abs());
                assert!(of_fit < (0.5 * plain).max(3e-5), "{nodes} nodes: {of_fit:e} against {plain:e}");
            }
            let k = TAU / nodes.max(3.0);
            let read: f64 = fitted
                .between_nodes(0.5)
                .unwrap()
                .iter()
                .zip(-3..)
                .map(|(weight, node)| weight * (k * (f64::from(node) - 0.5)).cos())
                .sum();
            assert!((read - 1.0).abs() < if nodes > 3.0 { 2e-3 } else { 0.03 }, "{nodes} nodes: {read}");
        }
    }
}
