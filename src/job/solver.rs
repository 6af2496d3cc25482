//! How a problem is solved.

use serde::{Deserialize, Serialize};

use crate::array::Precision;
use crate::method::Method;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BackendChoice {
    Auto,
    Gpu,
    Cpu,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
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
    pub backend: BackendChoice,
    /// An index into the list of adapters, or part of a name; several, with commas between; or `all`.
    pub adapter: Option<String>,
    /// Which one of several like GPUs to take if no adapter is named, in place of all.
    pub gpu_rank: Option<usize>,
    #[serde(default)]
    pub gpu_threads: Option<usize>,
    #[serde(default)]
    pub gpu_memory: Option<u64>,
    pub memory: Option<u64>,
    /// What a cluster allows this process, whatever the config does.
    #[serde(skip)]
    pub host_memory: Option<u64>,
    pub threads: Option<usize>,
}

/// The share of the tolerance that leaving out quiet regions gets.
const SKIPPING_SHARE: f64 = 0.03;

impl Solver {
    /// The relative error that leaving out the quiet regions may cause, if they are left out.
    pub fn skipping_error(&self) -> Option<f64> {
        self.skip_quiet.then_some((SKIPPING_SHARE * self.tolerance).min(1e-5))
    }
}
