//! Stretched layers, which can only lose energy, whatever the rock (the super-grid of Appelö and Colonius 2009).
//!
//! Each derivative along an axis is multiplied by φ, which falls towards the wall. That is a longer medium on ever
//! fewer nodes, so a wave gets shorter until a dissipation of sixth order takes it. With T the third difference over 8:
//!
//! ```text
//! ψ' = −λ ψ + g T v        v' += φ T (g ψ / φ)
//! ```
//!
//! That is a spring and a dashpot in series, which takes the energy λ ρ ψ²/φ. A plain dashpot would need the velocities'
//! neighbours while leapfrog overwrites them. A wave is damped where its length nears the grid's, and there it crosses a cell
//! in about a radian whatever its speed. So the rates go by the wavelet's frequency, and not by the rock.
//!
//! The profiles were fitted for the least reflection in 1-D, over 5 to 400 nodes a wavelength and layers of 10 to 30 cells.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::limits;
use crate::model::Model;

/// λ, and the greatest g²/λ, over the typical frequency.
const RELAXATION: f64 = 4.0;
const DISSIPATION: f64 = 6.0;
/// The share of the layer in which ln φ takes up its slope, and the dissipation's rise over the square of its cells.
const ONSET: f64 = 0.44;
const RISE: f64 = 0.019;
/// The waves that count are up to this much longer than the typical ones, and this share of them may leak.
const LONGER: f64 = 2.0;
const LEAK: f64 = 0.01;
/// T, from the first of its points on.
pub const THIRD_DIFFERENCE: [f64; 4] = [-0.125, 0.375, -0.375, 0.125];

/// Rates are in 1/s. A depth counts the cells from the last node of the model.
#[derive(Debug, Clone, Copy)]
pub struct Stretched {
    pub cells: usize,
    /// The wavelet's typical one, in rad/s.
    pub frequency: f64,
    /// The rock does not change beyond this depth, which T must not cross.
    pub uniform_from: f64,
}

impl Stretched {
    /// 1/φ at the wall.
    fn greatest_stretch(cells: usize) -> f64 {
        (0.73 * (cells as f64).powf(2.35)).max(1.0)
    }

    /// What reaches the wall and returns, where the model's fastest waves have this typical frequency in rad/s.
    fn leak(cells: usize, model: &Model, frequency: f64) -> f64 {
        let wavelength = LONGER * TAU * model.fastest / (frequency * model.grid.spacing);
        0.07 * (wavelength / Self::greatest_stretch(cells)).powf(1.5)
    }

    /// All that a layer sends back, as measured in 1-D.
    pub fn reflection(cells: usize, model: &Model, frequency: f64) -> f64 {
        (0.025 * (10.0 / cells as f64).powf(3.3)).hypot(Self::leak(cells, model, frequency)).min(1.0)
    }

    /// As many as hold the longest waves, and at least `least`.
    pub fn cells_for(model: &Model, frequency: f64, least: usize) -> usize {
        (least..limits::PML_CELLS).find(|&cells| Self::leak(cells, model, frequency) <= LEAK).unwrap_or(least)
    }

    /// φ.
    pub fn factor(&self, depth: f64) -> f64 {
        let share = (depth / self.cells.max(1) as f64).clamp(0.0, 1.0);
        let rise = share.powi(3) * (1.0 + ONSET * ONSET) / (share * share + ONSET * ONSET);
        Self::greatest_stretch(self.cells).powf(-rise)
    }

    /// g.
    pub fn gain(&self, depth: f64) -> f64 {
        let share = (depth - self.uniform_from - 1.0) / (RISE * (self.cells as f64).powi(2));
        self.greatest_gain() * (FRAC_PI_2 * share.clamp(0.0, 1.0)).sin().sqrt()
    }

    /// The square of the spectral radius rises by at most its square for each axis.
    pub fn greatest_gain(&self) -> f64 {
        (RELAXATION * DISSIPATION).sqrt() * self.frequency
    }

    /// λ.
    pub fn relaxation(&self) -> f64 {
        RELAXATION * self.frequency
    }
}
