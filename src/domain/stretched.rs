//! Stretched layers, which can only lose energy, whatever the rock (the super-grid of Appelö and Colonius 2009).
//!
//! Each derivative along an axis is multiplied by φ, which falls towards the wall. That is a longer medium on ever
//! fewer nodes, so a wave gets shorter until a dissipation of sixth order takes it. With T the third difference over 8:
//!
//! ```text
//! ψ' = −λ ψ + C g T v        ρ v' += φ T (g ψ / φ)
//! ```
//!
//! ψ is the stress of a spring and a dashpot in series, and C the modulus of that derivative. It takes the energy
//! λ ψ²/Cφ. A plain dashpot would need the velocities' neighbours while leapfrog overwrites them. Since ψ goes by the
//! stiffness along the axis, it is gentle on guided waves near their cut-off, which a drag would send back.
//!
//! The constants were fitted for the least error against layers of 110 cells, in half-spaces at 5 and 25 nodes a
//! wavelength and in wave guides, with layers of 14 to 40 cells.

use std::f64::consts::TAU;

use crate::grid::{Boundary, Space, Top};
use crate::limits;
use crate::model::Model;

/// λ over the typical frequency.
const RELAXATION: f64 = 3.2;
/// g² is the first, times the mean slope of ln φ, times φ to the second.
const DISSIPATION: [f64; 2] = [82.0, 1.75];
/// 1/φ at the wall is the first, times e for each so many cells, and at most the third.
const STRETCH: [f64; 3] = [48.0, 24.0, 1e4];
/// g² stays below this times 1 − φ². The stretch takes 6.6 times that from the stiffness, so the step stays as it is.
const SPARE_STIFFNESS: f64 = 6.0;
/// The share of the layer in which ln φ takes up its slope.
const ONSET: f64 = 0.16;
/// What the usual layers may send back, of each kind of echo.
const ECHOES: [f64; 2] = [0.01, 0.022];
/// A model whose fastest wave is so many times its slowest may ring.
const GUIDING: f64 = 6.0;
/// T, from the first of its points on.
pub const THIRD_DIFFERENCE: [f64; 4] = [-0.125, 0.375, -0.375, 0.125];

/// Rates are in 1/s. A depth counts the cells from the last node of the model.
#[derive(Debug, Clone, Copy)]
pub struct Stretched {
    pub cells: usize,
    /// The wavelet's typical one, in rad/s.
    pub frequency: f64,
}

impl Stretched {
    /// They send back 2.5 %.
    pub const LEAST_CELLS: usize = 14;
    /// Layers that send back more get a warning.
    pub const POOR: f64 = 0.03;

    /// 1/φ at the wall.
    fn greatest_stretch(cells: usize) -> f64 {
        (STRETCH[0] * (cells as f64 / STRETCH[1]).exp()).min(STRETCH[2])
    }

    /// What comes back from the wall, and of waves that ring at a guide's cut-off. Those cannot be shortened, so they go by
    /// the layers' metres. In 3-D they spread too fast to matter.
    fn echoes(cells: usize, model: &Model, boundary: &Boundary) -> [f64; 2] {
        let wavelength = TAU * model.fastest / (boundary.frequency * model.grid.spacing);
        let rings = model.grid.space() == Space::Plane
            && boundary.top != Top::Absorbing
            && model.fastest > GUIDING * model.slowest;
        [
            0.004 * (wavelength / Self::greatest_stretch(cells)).powi(4),
            0.002 * f64::from(rings) * (wavelength / cells as f64).powi(2),
        ]
    }

    /// All that the boundary's layers send back.
    pub fn reflection(model: &Model, boundary: &Boundary) -> f64 {
        let [leak, ringing] = Self::echoes(boundary.pml_cells, model, boundary);
        (0.06 * (10.0 / boundary.pml_cells as f64).powf(2.6)).hypot(leak).hypot(ringing).min(1.0)
    }

    /// As many as hold the longest waves, and at least `least`.
    pub fn cells_for(model: &Model, boundary: &Boundary, least: usize) -> usize {
        let hold =
            |&cells: &usize| Self::echoes(cells, model, boundary).iter().zip(ECHOES).all(|(&echo, most)| echo <= most);
        (least..limits::PML_CELLS).find(hold).unwrap_or(least)
    }

    /// φ.
    pub fn factor(&self, depth: f64) -> f64 {
        let share = (depth / self.cells.max(1) as f64).clamp(0.0, 1.0);
        let rise = share.powi(3) * (1.0 + ONSET.powi(2)) / (share * share + ONSET.powi(2));
        Self::greatest_stretch(self.cells).powf(-rise)
    }

    /// g. It begins a cell deep, so that T touches no node inside the model.
    pub fn gain(&self, depth: f64) -> f64 {
        let slope = Self::greatest_stretch(self.cells).ln() / self.cells.max(1) as f64;
        let wanted = DISSIPATION[0] * slope * self.factor(depth).powf(DISSIPATION[1]);
        let spare = SPARE_STIFFNESS * (1.0 - self.factor(depth - 1.0).powi(2));
        (wanted * spare / (wanted + spare)).sqrt()
    }

    /// λ.
    pub fn relaxation(&self) -> f64 {
        RELAXATION * self.frequency
    }
}
