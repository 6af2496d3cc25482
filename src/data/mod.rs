//! Recorded traces: what their files hold, where each belongs in a survey, and each shot on the job's time axis.

mod catalog;
mod components;
mod files;
mod matching;
mod observed;
mod orientation;
mod recorded;
mod retime;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::io::metadata::traces::Sensor;
pub use catalog::{Catalog, CoordinateKind};
pub use observed::Observed;
pub use recorded::{Known, Recorded};

/// Recorded traces, as `docs/field-data.md` describes them.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Data {
    /// SEG-Y, SU, SEG-2, miniSEED, SAC, results or .npy, in any sorting. They are read a shot at a time.
    /// A name such as `vz=shots.sgy` gives the component of that file's traces.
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
    #[serde(default, skip_serializing_if = "Conventions::are_usual")]
    pub conventions: Conventions,
}

/// How the data's files are meant.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Conventions {
    /// Those that a file's traces take in turn.
    pub sensors: Vec<Sensor>,
    /// What each component is multiplied by. Empty if all are 1, or are estimated.
    pub scales: Vec<f64>,
    pub estimates_scales: bool,
    /// In degrees from x towards y, if it is not the model's rotation.
    pub inline: Option<f64>,
    pub has_depths_as_elevations: bool,
    /// Whether the files are read as by that release, for an inversion that it began.
    #[serde(skip)]
    pub follows_51370dd: bool,
}

impl Conventions {
    fn are_usual(&self) -> bool {
        *self == Self { follows_51370dd: self.follows_51370dd, ..Self::default() }
    }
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
