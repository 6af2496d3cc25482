//! The weights of the finite differences: Taylor's, or fitted to the wavenumbers that a job has.
//!
//! Wavenumbers are in radians a cell.

use std::f64::consts::PI;

use nalgebra::{SMatrix, SVector};
use serde::{Deserialize, Serialize};

/// Nine points can follow no shorter wave.
pub const SHORTEST: f64 = 2.7;

pub const SIXTH_ORDER: [f64; 4] = [75.0 / 64.0, -25.0 / 384.0, 3.0 / 640.0, 0.0];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Weights {
    /// The second derivative times `scale`, from the middle outwards. The fourth is 1, which saves a product. They are
    /// exact in f32 and sum to exactly zero: rounded ones would add a mass term that shifts every phase.
    pub second: [f64; 5],
    pub scale: f64,
    /// Of u(x + (k + ½)h) − u(x − (k + ½)h) in the staggered first derivative.
    pub first: [f64; 4],
    /// Keeps the square of the PML's first derivative under the second derivative, or the PML would grow.
    pub pml_gain: f64,
    /// Up to which wavenumber points between nodes are fitted, if the weights are.
    pub band: Option<f64>,
}

impl Default for Weights {
    fn default() -> Self {
        Self::TAYLOR
    }
}

impl Eq for Weights {}

impl std::hash::Hash for Weights {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.scale.to_bits().hash(state);
    }
}

pub fn second_symbol(weights: &[f64], k: f64) -> f64 {
    weights.iter().zip(1..).map(|(weight, tap)| 4.0 * weight * (f64::from(tap) * k / 2.0).sin().powi(2)).sum()
}

pub fn first_symbol(weights: &[f64], k: f64) -> f64 {
    weights.iter().zip(0..).map(|(weight, tap)| 2.0 * weight * ((f64::from(tap) + 0.5) * k).sin()).sum()
}

pub fn scan() -> impl Iterator<Item = f64> {
    (1..=64).map(|point| PI * f64::from(point) / 64.0)
}

impl Weights {
    pub const TAYLOR: Self = Self {
        second: [-112.109375, 63.0, -7.875, 1.0, -0.0703125],
        scale: 39.375,
        first: [1225.0 / 1024.0, -245.0 / 3072.0, 49.0 / 5120.0, -5.0 / 7168.0],
        pml_gain: 1.0,
        band: None,
    };

    pub fn are_fitted(&self) -> bool {
        self.band.is_some()
    }

    /// The staggered derivative in the PML of a Laplacian, of order 6 or 8.
    pub fn in_pml(&self, order: usize) -> [f64; 4] {
        if order == 8 { Self::TAYLOR.first } else { SIXTH_ORDER }.map(|weight| weight * self.pml_gain)
    }

    /// ω h/c of a wave along an axis.
    pub fn frequency(&self, is_staggered: bool, k: f64) -> f64 {
        if is_staggered {
            first_symbol(&self.first, k)
        } else {
            (second_symbol(&self.second[1..], k) / self.scale).sqrt()
        }
    }

    fn highest(&self, is_staggered: bool) -> f64 {
        scan().map(|k| self.frequency(is_staggered, k)).fold(0.0, f64::max)
    }

    /// The Laplacian's spectral radius, over that of Taylor's weights.
    pub fn stretch(&self) -> f64 {
        self.highest(false) / Self::TAYLOR.highest(false)
    }

    /// A bound on the group velocity over the true one, for leapfrog at a share of its limit. Exact methods are at 0.
    pub fn speedup(&self, is_staggered: bool) -> impl Fn(f64) -> f64 + use<> {
        let (of, highest) = (|k: f64| self.frequency(is_staggered, k), self.highest(is_staggered));
        let wave = |k: f64| ((of(k) - of(k - 1e-4)) / 1e-4, of(k) / highest);
        let waves: Vec<(f64, f64)> = scan().step_by(2).filter(|_| self.are_fitted()).map(wave).collect();
        move |share: f64| {
            let share = share.min(1.0);
            // A fit for Taylor's weights, whose waves reach 1.63 times the true speed at the limit.
            let plain = 1.0 / (1.0 - 0.63 * share.powi(4)).sqrt();
            waves
                .iter()
                .map(|(speed, level)| 1.003 * speed / (1.0 - (0.999 * share * level).powi(2)).sqrt())
                .fold(plain, f64::max)
        }
    }

    /// Of the eight nodes around a point that lies a `fraction` of a cell after the fourth, if the weights are fitted.
    pub fn between_nodes(&self, fraction: f64) -> Option<[f64; 8]> {
        let band = self.band?;
        let sinc = |x: f64| if x == 0.0 { 1.0 } else { x.sin() / x };
        // Of a spectrum that is weaker in its upper part.
        let correlation = |cells: f64| sinc(0.6 * band * cells) + 0.05 * sinc(band * cells);
        let among = SMatrix::<f64, 8, 8>::from_fn(|i, j| correlation(i as f64 - j as f64));
        Some(among.cholesky()?.solve(&SVector::from_fn(|i, _| correlation(i as f64 - 3.0 - fraction))).into())
    }
}

/// How many nodes any stencil reaches to each side.
pub const RADIUS: usize = 4;

/// Of eighth order, halfway between two points, from the middle outwards.
pub const INTERPOLATION: [f64; RADIUS] = [1225.0 / 2048.0, -245.0 / 2048.0, 49.0 / 2048.0, -5.0 / 2048.0];

/// The first derivative of eighth order at a point itself, from the points next to it outwards.
pub const CENTRED: [f64; RADIUS] = [4.0 / 5.0, -1.0 / 5.0, 4.0 / 105.0, -1.0 / 280.0];

/// As [`RADIUS`], for the sixth-order derivatives of the PML's memories.
pub const PML_RADIUS: usize = 3;
