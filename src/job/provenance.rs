//! How a job came from its config.

use std::path::PathBuf;
use std::sync::Arc;

use super::estimate::Estimate;
use super::gridding::{GridOptions, InputModel};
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
    /// Of adapted rows, in equal bands between the two `depths` of the job's window.
    pub row_thicknesses: Vec<f64>,
    pub depths: [f64; 2],
    /// What the model took in memory before it was resampled.
    pub loading_bytes: u64,
    /// Whether its grid is for `grid.accuracy` to choose, or for trials.
    pub is_calibrated: bool,
    /// Whether its cells are means that a wave does not feel, which moves interfaces by a share of a cell.
    pub shifts_interfaces: bool,
    pub estimate: Estimate,
    pub calibration_seconds: Option<f64>,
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
