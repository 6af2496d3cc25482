//! Recorded traces: what their files hold, where each belongs in a survey, and each shot on the job's time axis.

mod catalog;
mod matching;
mod observed;
mod retime;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::array::Array;
pub use catalog::{Catalog, CoordinateKind};
pub use observed::{Observed, Recorded};

/// Recorded traces, as `docs/field-data.md` describes them.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Data {
    /// SEG-Y, SU, SEG-2, results or .npy, in any sorting. They are read a shot at a time.
    Files(Vec<PathBuf>),
    /// `[shot, receiver, sample]`, or `[shot, component, receiver, sample]`.
    Array(Arc<Array>),
}

/// What the config says about the data, over what its files do.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub ignores_headers: bool,
    /// The modelled time at which the data's clock reads zero.
    pub time_zero: f64,
    pub interval: Option<f64>,
    pub delay: Option<f64>,
    /// `[shot, receiver]`.
    pub weights: Option<Table>,
}

/// An array that a config names.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Table {
    pub shape: Vec<usize>,
    pub values: Arc<Vec<f64>>,
}

/// How many traces are `used`, and how many are left out for each reason.
pub type Counts = BTreeMap<String, u64>;

fn count(counts: &mut Counts, name: &str, traces: usize) {
    *counts.entry(name.into()).or_default() += traces as u64;
}
