//! The whole error of a job's traces, and the grid that was chosen for it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::solver::Solver;
use crate::problem::Problem;
use crate::units::percent;

/// A rough error above this gets a warning.
const POOR: f64 = 0.2;
/// How the line of a stored config starts that holds its calibration.
const MARK: &str = "# calibration: ";

/// Relative errors, each of the worst shot and component.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Estimate {
    /// Of the columns, the rows, the interfaces, the relief and the points.
    pub grid: f64,
    pub boundary: f64,
    /// Of the relaxations that stand for constant Q.
    pub attenuation: f64,
    /// Those that it was measured on. None if it is predicted.
    pub shots: Vec<usize>,
    /// A spacing, its error, and its cost over that of the chosen one.
    pub choices: Vec<[f64; 3]>,
}

impl Estimate {
    /// Interfaces `are_shifted` where the cells' means are not those that a wave feels.
    pub fn predicted(problem: &Problem, are_shifted: bool) -> Self {
        let (model, spectrum) = (problem.model.computed(), problem.recorded_spectrum());
        let mut estimate = Self { boundary: problem.predicted_echo(), ..Self::default() };
        for paths in problem.sampled_shots().map(|shot| problem.paths(shot, &spectrum)) {
            estimate.grid = estimate.grid.max(paths.grid_error(model.grid.spacing, &model.weights, are_shifted));
            estimate.attenuation = estimate.attenuation.max(paths.attenuation_error());
        }
        estimate
    }

    /// The `tolerance` covers time stepping and rounding. The parts are taken to be independent.
    pub fn total(&self, tolerance: f64) -> f64 {
        self.grid.hypot(self.boundary).hypot(self.attenuation).hypot(tolerance)
    }

    pub fn parts(&self, solver: &Solver) -> BTreeMap<String, f64> {
        let attenuation = (self.attenuation > 0.0).then_some(("attenuation", self.attenuation));
        let others = [("grid", self.grid), ("boundary", self.boundary), ("time", solver.tolerance)];
        others.into_iter().chain(attenuation).map(|(name, part)| (name.into(), part)).collect()
    }

    /// Of one that is predicted. A loose tolerance is its user's choice.
    pub fn review(&self) -> Option<String> {
        (self.total(0.0) > POOR).then(|| {
            format!(
                "the traces' error is roughly {}, mostly from the {}. Set grid.accuracy in place of grid.spacing, or measure it \
                 with `faberwave check`",
                percent(self.total(0.0)),
                if self.grid > self.boundary { "grid" } else { "absorber" }
            )
        })
    }
}

/// All that calibration decides.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct GridChoice {
    pub spacing: f64,
    pub pml_cells: usize,
    /// Each is derived as usual where it is left out.
    pub pml_damping: Option<f64>,
    pub typical_q: Option<f64>,
    pub relaxations: Option<usize>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Calibration {
    pub choice: GridChoice,
    pub estimate: Estimate,
    pub warnings: Vec<String>,
    /// The spacings that its estimate rests on, from the coarsest. None if a release chose it.
    pub spacings: Vec<f64>,
    /// The shots that came out worst.
    pub worst_shots: Vec<usize>,
}

impl Calibration {
    /// As a comment for the config that results and unfinished runs keep.
    pub fn as_comment(&self) -> String {
        format!("{MARK}{}\n", serde_json::json!(self))
    }

    pub fn in_config(text: &str) -> Option<Self> {
        serde_json::from_str(text.lines().rev().find_map(|line| line.strip_prefix(MARK))?).ok()
    }
}
