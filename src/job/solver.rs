//! How a problem is solved.

use serde::{Deserialize, Serialize};

use crate::array::Precision;
use crate::method::Method;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Solver {
    pub method: Method,
    pub step: Option<f64>,
    pub degree: Option<usize>,
    pub tolerance: f64,
    pub precision: Precision,
    /// Whether the precision was asked for. Otherwise a weak shot may be computed again in f64.
    #[serde(default)]
    pub precision_is_given: bool,
    pub skip_quiet: bool,
    /// How many earlier vectors Krylov makes each new one orthogonal to, if not all.
    #[serde(default)]
    pub krylov_window: Option<usize>,
    /// Whether a given step may not be split.
    #[serde(default)]
    pub keeps_step: bool,
}

/// The share of the tolerance that leaving out quiet regions gets.
const SKIPPING_SHARE: f64 = 0.03;

impl Solver {
    /// The given step, if it may not be split.
    pub fn kept_step(&self) -> Option<f64> {
        self.step.filter(|_| self.keeps_step)
    }

    /// The relative error that leaving out the quiet regions may cause, if they are left out.
    pub fn skipping_error(&self) -> Option<f64> {
        self.skip_quiet.then_some((SKIPPING_SHARE * self.tolerance).min(1e-5))
    }
}
