//! What a config says of the sides of the grid.

use serde::{Deserialize, Serialize};

use super::space::Space;

/// The condition at the first row of the model.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Top {
    /// u = 0, by an odd mirror.
    #[default]
    PressureRelease,
    /// ∂u/∂z = 0, by an even mirror.
    Rigid,
    /// ∂u/∂z = 0, by one-sided differences.
    Neumann,
    /// An absorber, as on the other sides.
    Absorbing,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AbsorberKind {
    #[default]
    Pml,
    Stretched,
}

impl AbsorberKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pml => "pml",
            Self::Stretched => "stretched",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Boundary {
    pub top: Top,
    /// Of either absorber. 0 is a hard wall.
    pub pml_cells: usize,
    /// β0 in 1/s, or derived from the fastest velocity.
    pub pml_damping: Option<f64>,
    /// What a derived β0 is multiplied by for the survey's sake.
    #[serde(default = "one")]
    pub grazing_gain: f64,
    /// 6 or 8.
    pub pml_derivative_order: usize,
    /// α in 1/s, below which frequency the PML damps less. Solids need it to stay stable.
    #[serde(default)]
    pub pml_shift: f64,
    /// A drag on the velocities that grows from the PML's first cell, as a share of β0. See `Problem::fit_drag`.
    #[serde(default)]
    pub pml_drag: f64,
    #[serde(default)]
    pub absorber: AbsorberKind,
    /// The wavelet's typical frequency in rad/s, which sets the rates of stretched layers.
    #[serde(default)]
    pub frequency: f64,
    /// The cells of the stretched layers that take over from a PML that grows, unless the config insists on that.
    #[serde(default)]
    pub fallback_cells: Option<usize>,
    /// The z of a bottom that has no traction, in place of an absorber.
    #[serde(default)]
    pub free_bottom: Option<f64>,
}

fn one() -> f64 {
    1.0
}

impl Default for Boundary {
    fn default() -> Self {
        Self {
            top: Top::default(),
            pml_cells: 20,
            pml_damping: None,
            grazing_gain: 1.0,
            pml_derivative_order: 6,
            pml_shift: 0.0,
            pml_drag: 0.0,
            absorber: AbsorberKind::Pml,
            frequency: 0.0,
            fallback_cells: None,
            free_bottom: None,
        }
    }
}

impl Boundary {
    pub fn is_stretched(&self) -> bool {
        self.absorber == AbsorberKind::Stretched && self.pml_cells > 0
    }

    /// In 3-D the PML is a large part of the grid, so it is as thin as keeps its reflections under 1e-3.
    pub fn usual(space: Space) -> Self {
        Self { pml_cells: if space == Space::Volume { 10 } else { 20 }, ..Self::default() }
    }
}
