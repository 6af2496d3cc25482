//! How a job came from its config.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::gridding::{GridOptions, InputModel};
use super::solver::Solver;
use crate::model::input::resample::Resampling;

#[derive(Debug, Clone, Default)]
pub struct Provenance {
    /// The config as TOML, with its defaults.
    pub resolved: String,
    pub warnings: Vec<String>,
    /// The files that it was read from.
    pub inputs: Vec<PathBuf>,
    pub fitting: Fitting,
    pub resampling: Resampling,
    /// The depths of the contacts in metres, what the rows are like and why, and why the absorber is what it is.
    pub contacts: Vec<f64>,
    pub rows_reason: String,
    pub absorber_reason: String,
    /// What the model took in memory before it was resampled.
    pub loading_bytes: u64,
    /// The whole error, if `grid.accuracy` is set. It is empty until it has been measured.
    pub accuracy: Option<Estimate>,
    /// The model before resampling, if gradients are wanted on its nodes.
    pub input_model: Option<(Arc<InputModel>, GridOptions)>,
}

#[derive(Debug, Clone, Default)]
pub struct Fitting {
    /// None with Taylor's weights.
    pub velocities: Vec<f64>,
    /// Nothing without loss.
    pub quality: Option<f64>,
    /// The count of relaxations, if it is given.
    pub relaxations: Option<usize>,
    /// Whether the velocities or the Q are given, and not taken from the model.
    pub is_held: bool,
}

/// The relative errors of the traces.
#[derive(Debug, Clone, Default)]
pub struct Estimate {
    pub grid: f64,
    pub boundary: f64,
    /// A spacing, its error, and its cost over that of the chosen one.
    pub choices: Vec<[f64; 3]>,
}

impl Estimate {
    pub fn total(&self) -> f64 {
        self.grid.hypot(self.boundary)
    }

    pub fn parts(&self, solver: &Solver) -> BTreeMap<String, f64> {
        [("grid", self.grid), ("boundary", self.boundary), ("time", solver.tolerance)]
            .map(|(name, part)| (name.into(), part))
            .into()
    }
}
