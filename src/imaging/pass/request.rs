//! What a pass asks of each shot, and what their answers add up to.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::imaging::adjoint::stack::Stack;
use crate::imaging::misfit::filter::add;
use crate::imaging::misfit::review::Review;
use crate::model::Model;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Task {
    /// The sums that give each component's scale.
    Scale,
    /// The normal equations of the survey's wavelet.
    Fit,
    /// How the misfit pulls at that wavelet.
    Pull,
    #[default]
    Gradient,
    /// The adjoint of Born modelling, applied to the muted data.
    Image,
    /// Likewise, to what the model leaves of the data.
    Scattered,
    /// Born modelling of the `direction`, and then its adjoint.
    Curvature,
    /// The illumination alone.
    Illumination,
    /// How well the model fits, and the gradient of white noise.
    Review,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Pass {
    pub task: Task,
    /// In Hz, or 0 for none.
    pub lowpass: f64,
    pub illuminates: bool,
    /// Whether to look at the data's size.
    pub checks: bool,
    /// Whether to stop at the misfit.
    pub is_forward_only: bool,
    /// The survey's wavelet filter, and the pull at it.
    pub filter: Vec<f64>,
    pub pull: Vec<f64>,
    /// What each component of the data is multiplied by, if that was estimated.
    pub scales: Vec<f64>,
    /// In place of the job's.
    #[serde(skip)]
    pub model: Option<Arc<Model>>,
    #[serde(skip)]
    pub direction: Arc<Vec<f64>>,
}

/// What shots give beside their fields.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Notes {
    /// Under the pass's low-pass, without it, and of silent modelled traces if the pass checks.
    pub misfit: f64,
    pub whole: f64,
    pub of_silence: f64,
    /// What `Scale`, `Fit` and `Pull` ask for.
    pub equations: Vec<f64>,
    /// The wavelet filter of each shot, or the survey's.
    pub filters: BTreeMap<usize, Vec<f64>>,
    /// Of each kind: how many shots raise it, and the first's text.
    pub doubts: BTreeMap<String, (usize, String)>,
    /// The pass's own.
    #[serde(default)]
    pub scales: Vec<f64>,
    /// Of a `Review`, or of an inversion's pass that checks.
    #[serde(default)]
    pub review: Review,
}

#[derive(Debug, Clone, Default)]
pub struct Sum {
    pub fields: Stack,
    pub notes: Notes,
}

impl Notes {
    pub fn add(&mut self, other: Self) {
        (self.misfit, self.whole) = (self.misfit + other.misfit, self.whole + other.whole);
        (self.of_silence, self.review) = (self.of_silence + other.of_silence, self.review.plus(other.review));
        self.equations.resize(self.equations.len().max(other.equations.len()), 0.0);
        add(&mut self.equations, 1.0, &other.equations);
        self.filters.extend(other.filters);
        other
            .doubts
            .into_iter()
            .for_each(|(kind, (shots, text))| self.doubts.entry(kind).or_insert((0, text)).0 += shots);
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.doubts
            .values()
            .map(|(shots, text)| if *shots > 1 { format!("{shots} shots, such as {text}") } else { text.clone() })
    }
}
