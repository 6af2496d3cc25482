//! What a run starts from, if not from rest.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::grid::{Boundary, Position, RegularGrid, Rows};
use crate::model::Model;
use crate::model::input::resample::Resampling;
use crate::signal::Wavelet;
use crate::store::spool::Stored;
use crate::survey::{Component, SourceKind};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Initial {
    pub kind: InitialKind,
    /// Without any, the survey's are only where the field is strongest, or where it once began.
    pub has_sources: bool,
    /// One whose spectrum is like the field's.
    pub wavelet: Wavelet,
    /// The time on the wavelet's clock at which the run starts.
    pub elapsed: f64,
    /// Of each array, Σ value². And a hash of them all.
    pub squares: Vec<f64>,
    pub digest: String,
    #[serde(skip)]
    pub arrays: Vec<Stored>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum InitialKind {
    /// An array for each component, on these nodes. All shots start from them.
    Fields(RegularGrid, Vec<Component>),
    /// An array of [unknowns](crate::operator::unknowns) for each shot.
    State(Box<Discretisation>),
}

impl Initial {
    pub fn state(&self) -> Option<&Discretisation> {
        if let InitialKind::State(discretisation) = &self.kind { Some(discretisation) } else { None }
    }
}

/// What a final state's unknowns mean: all that the job which kept it derived from its wavelet and its survey.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Discretisation {
    pub format_version: u32,
    /// In seconds since the first run's record began: the state's time, and when its sources fall silent.
    pub time: f64,
    pub silent_from: f64,
    pub unknowns: usize,
    /// σ, by which some unknowns are scaled.
    pub rate: f64,
    pub spacing: f64,
    pub resampling: Resampling,
    pub stencil_velocities: Vec<f64>,
    pub typical_q: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relaxations: Option<usize>,
    /// The rows and their origin, unless they are the regular ones.
    pub strata: Option<(Rows, Position)>,
    pub contacts: Vec<f64>,
    pub boundary: Boundary,
    pub wavelet: Wavelet,
    pub source: SourceKind,
    pub model: ModelSummary,
}

impl Discretisation {
    pub const FORMAT_VERSION: u32 = 1;
}

/// Tells one model from another, but not from itself as another machine rounds it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ModelSummary {
    pub shape: [usize; 3],
    /// Each parameter's name, and a sum of its values with uneven weights.
    pub sums: Vec<(String, f64)>,
    pub is_sh: bool,
    pub are_weights_fitted: bool,
    pub q_frequency: f64,
}

impl ModelSummary {
    pub fn of(model: &Arc<Model>) -> Self {
        let weighted =
            |(value, node): (f64, u64)| if value.is_finite() { value * (1.0 + (node % 1009) as f64) } else { 0.0 };
        let sums = model
            .computed()
            .properties()
            .map(|(parameter, property)| (parameter.name().to_owned(), property.iter().zip(0..).map(weighted).sum()));
        let relief = model.relief().map(|relief| {
            (relief.kind.name().to_owned(), relief.simulated.depths.iter().copied().zip(0..).map(weighted).sum())
        });
        Self {
            shape: model.grid.shape,
            sums: sums.chain(relief).collect(),
            is_sh: model.is_sh,
            are_weights_fitted: model.weights.are_fitted(),
            q_frequency: if model.is_lossy() { model.relaxation.reference() } else { 0.0 },
        }
    }

    /// What of `other` is not as here.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let names = |summary: &Self| Vec::from_iter(summary.sums.iter().map(|(name, _)| name.clone())).join(", ");
        let differs = |a: f64, b: f64| (a - b).abs() > 1e-9 * a.abs();
        let changed = self.sums.iter().zip(&other.sums).find(|(a, b)| differs(a.1, b.1));
        Some(match changed {
            _ if self.shape != other.shape => format!("a grid of {:?} nodes, not {:?}", self.shape, other.shape),
            _ if self.is_sh != other.is_sh => format!("{} waves", if self.is_sh { "SH" } else { "in-plane" }),
            _ if names(self) != names(other) => {
                format!("{}, not {}. Components other than p, and forces, add a density", names(self), names(other))
            }
            Some(((name, _), _)) => format!("another {name}"),
            _ if self.are_weights_fitted != other.are_weights_fitted => "another grid.stencil".into(),
            _ if differs(self.q_frequency, other.q_frequency) => format!("model.q_frequency = {}", self.q_frequency),
            _ => return None,
        })
    }
}
