//! What is to be simulated: validated data in metres and seconds.

pub mod absorber;
pub mod advice;
pub mod builtin;
pub mod earth;
mod instruments;
mod lamina;
pub mod line;
mod material;
mod model;
pub mod petrology;
mod property;
mod relaxation;
pub mod resample;
pub mod rocks;
mod selection;
pub mod signal;
pub mod space;
pub mod spectrum;
mod stiffness;
mod survey;
mod transfer;
pub mod velocities;
mod wavelet;
mod weights;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use instruments::{Component, Instruments, SourceKind};
pub use lamina::Lamina;
pub use material::{Material, Parameter};
pub use model::{Model, Rotation};
pub use property::Property;
pub use relaxation::Relaxation;
pub use rocks::Rocks;
pub use selection::Selection;
pub use space::{AXIS_NAMES, Position, Region, Space, X, Y, Z, distance};
pub use stiffness::Stiffness;
pub use survey::{Charge, Firing, Receivers, Stations, Survey};
pub use wavelet::Wavelet;
pub use weights::Weights;

#[derive(Debug, Clone)]
pub struct Problem {
    pub model: Arc<Model>,
    pub boundary: Boundary,
    pub wavelet: Wavelet,
    pub survey: Survey,
    pub instruments: Instruments,
    pub time: TimeAxis,
    /// Times at which to keep the field, in the user's order.
    pub snapshots: Vec<f64>,
    /// Where to keep it, if not at every node.
    pub selection: Option<Selection>,
}

impl Problem {
    pub fn wavelet_of(&self, charge: Charge) -> &Wavelet {
        self.survey.firing.as_ref().and_then(|firing| firing.wavelets.get(charge.source)).unwrap_or(&self.wavelet)
    }

    /// Of the largest shot. They go component by component.
    pub fn trace_count(&self) -> usize {
        self.instruments.components.len() * self.survey.receiver_count()
    }

    /// Likewise.
    pub fn snapshot_count(&self) -> usize {
        self.instruments.snapshots.len() * self.snapshots.len()
    }

    pub fn snapshot_nodes(&self) -> Selection {
        self.selection.clone().unwrap_or_else(|| Selection::every(1, &self.model))
    }

    /// The snapshots' times on the run's clock.
    pub fn snapshot_times(&self) -> Vec<f64> {
        self.snapshots.iter().map(|time| self.time.start + time).collect()
    }
}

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
    /// A PML, as on the other sides.
    Absorbing,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Boundary {
    pub top: Top,
    /// 0 is a hard wall.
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
    /// A drag on the velocities that grows from the PML's first cell, as a share of β0. See [`Problem::fit_drag`].
    #[serde(default)]
    pub pml_drag: f64,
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
        }
    }
}

impl Boundary {
    /// In 3-D the PML is a large part of the grid, so it is as thin as keeps its reflections under 1e-3.
    pub fn usual(space: Space) -> Self {
        Self { pml_cells: if space == Space::Volume { 10 } else { 20 }, ..Self::default() }
    }
}

/// Samples at 0, `interval`, … up to and including `duration`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct TimeAxis {
    pub duration: f64,
    pub interval: f64,
    /// When the record starts on the run's clock. That starts with the wavelet, which may have negative times.
    #[serde(default)]
    pub start: f64,
}

impl TimeAxis {
    pub fn new(duration: f64, interval: f64) -> Self {
        Self { duration, interval, start: 0.0 }
    }

    pub fn samples(&self) -> usize {
        // The slack keeps the last sample when, say, 0.3 / 0.1 comes out just under 3.
        (self.duration / self.interval + 1e-6) as usize + 1
    }

    /// How many samples there are up to `time` on the run's clock.
    pub fn samples_until(&self, time: f64) -> usize {
        (((time - self.start) / self.interval + 1e-6 + 1.0) as usize).min(self.samples())
    }

    /// On the run's clock.
    pub fn time(&self, sample: usize) -> f64 {
        self.start + sample as f64 * self.interval
    }

    pub fn last(&self) -> f64 {
        self.time(self.samples() - 1)
    }

    /// On the record's clock.
    pub fn times(&self) -> Vec<f64> {
        (0..self.samples()).map(|sample| sample as f64 * self.interval).collect()
    }
}
