//! The options of gradients, migration and inversion.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::data::{Reading, Table};
use crate::grid::{Grid, Z};
use crate::model::{Model, Parameter};

/// Options of gradients, migration and inversion. Stored inversions are matched by them, so a group that the first
/// release did not have is left out while it is at its default.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Options {
    pub smoothing: f64,
    pub water_depth: Option<f64>,
    pub mute: bool,
    pub velocity_bounds: Option<[f64; 2]>,
    pub frequencies: Vec<f64>,
    pub iterations: usize,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reading: Reading,
    #[serde(default, skip_serializing_if = "is_default")]
    pub fit: Fit,
    #[serde(default, skip_serializing_if = "is_default")]
    pub update: Update,
    #[serde(default, skip_serializing_if = "is_default")]
    pub migration: Migration,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sensitivity: Sensitivity,
    /// None in an inversion that began with 51370dd or before. That goes on without them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub constraints: Option<Constraints>,
}

/// What keeps an inversion from fitting the data with a model that means nothing. What is not given is chosen.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Constraints {
    /// Whether [`Update::smoothing`] holds, and not the wavelength.
    pub has_widths: bool,
    pub depth_scaling: Option<f64>,
    pub max_change: Option<f64>,
    pub vp_ratio_bounds: Option<[f64; 2]>,
    /// Those that follow vs.
    pub tied: Vec<Parameter>,
}

/// What is differentiated by.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Sensitivity {
    /// Empty for the velocity alone.
    pub parameters: Vec<Parameter>,
    pub sources: bool,
    pub file_nodes: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// How modelled and observed traces are compared.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    pub to_2d: bool,
    pub wavelet: Estimation,
    pub lags: Option<[f64; 2]>,
    pub accepts_any_size: bool,
    pub misfit: Misfit,
    pub huber_threshold: Option<f64>,
    pub band: Option<[f64; 2]>,
    pub offsets: Option<[f64; 2]>,
    pub times: Option<[f64; 2]>,
    pub mute_before: Option<Moveout>,
    pub mute_after: Option<Moveout>,
    pub balances: bool,
    /// Empty if all are 1.
    pub component_weights: Vec<f64>,
    /// Traces that lie nearer to a source are left out.
    pub least_distance: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Estimation {
    #[default]
    Given,
    Estimate,
    EstimateEach,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Misfit {
    #[default]
    L2,
    Correlation,
    Huber,
    Envelope,
    Adaptive,
    #[serde(alias = "travel-time", alias = "travel-times", alias = "traveltimes")]
    Traveltime,
}

/// `time` + offset / `velocity`, on the data's clock.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Moveout {
    pub time: f64,
    pub velocity: f64,
}

/// How an inversion may change the model.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Update {
    /// Sideways and down, in metres.
    pub smoothing: [f64; 2],
    pub total_variation: f64,
    pub mask: Option<Table>,
    /// Of the parameters other than the velocity, where they are given.
    pub bounds: BTreeMap<Parameter, [f64; 2]>,
    pub scales: BTreeMap<Parameter, f64>,
    /// Whether low frequencies get coarser grids.
    pub coarsens: bool,
    /// Of the stage of all frequencies, if they are not those of the others.
    pub last_iterations: Option<usize>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Migration {
    /// Of least squares.
    pub iterations: usize,
    /// The offsets of a gather.
    pub gathers: usize,
    pub gather_spacing: Option<f64>,
    pub compensates_q: bool,
}

impl Options {
    /// In the config's order.
    pub fn parameters(&self) -> Vec<Parameter> {
        if self.sensitivity.parameters.is_empty() {
            vec![Parameter::Velocity]
        } else {
            self.sensitivity.parameters.clone()
        }
    }

    /// Those that follow vs, if that is asked for.
    pub fn tied(&self) -> &[Parameter] {
        let has_vs = self.sensitivity.parameters.contains(&Parameter::Vs);
        self.constraints.as_ref().filter(|_| has_vs).map_or(&[], |constraints| &constraints.tied)
    }

    /// The parameters of a gradient, whose arrays go in this order. They are those of the config, the velocity, the
    /// speed that an image shows, and what resampling mixes with them.
    pub fn differentiated(&self, model: &Model) -> Vec<Parameter> {
        let mut wanted = [&self.parameters(), self.tied()].concat();
        if wanted.contains(&Parameter::Density) && model.parameters.has(Parameter::Vs) {
            wanted.push(Parameter::Vs);
        }
        wanted.extend([Parameter::Velocity, model.leading_speed()]);
        Parameter::ALL.into_iter().filter(|parameter| wanted.contains(parameter)).collect()
    }

    /// Where the numbers of the parameter that an image shows start, in a gradient.
    pub fn first_imaged(&self, model: &Model) -> usize {
        let before = self.differentiated(model).into_iter().take_while(|&parameter| parameter != model.leading_speed());
        model.grid.nodes() * before.count()
    }

    /// The values of [`Self::differentiated`]. An infinite Q, which cannot change, is 0 among them.
    pub fn unknowns(&self, model: &Model) -> Vec<f64> {
        let of_parameter = |parameter| {
            (0..model.grid.nodes())
                .map(move |node| model.value(parameter, node))
                .map(|value| if value.is_finite() { value } else { 0.0 })
        };
        self.differentiated(model).into_iter().flat_map(of_parameter).collect()
    }

    /// Of an inversion that starts from this model.
    pub fn bounds(&self, parameter: Parameter, model: &Model) -> [f64; 2] {
        let given = match parameter {
            Parameter::Velocity => self.velocity_bounds,
            _ => self.update.bounds.get(&parameter).copied(),
        };
        let [low, high] = given.unwrap_or_else(|| parameter.usual_bounds(model.variable_range(parameter)));
        let is_quality = matches!(parameter, Parameter::Q | Parameter::Qs);
        [if is_quality { low.max(1.2 * model.relaxation.least_quality()) } else { low }, high]
    }

    /// The rows down to `imaging.water_depth`.
    pub fn water_rows(&self, grid: &Grid) -> usize {
        self.water_depth.map_or(0, |water| grid.coordinates(Z).partition_point(|&depth| depth <= water))
    }

    /// To each of one or more fields.
    pub fn apply_mask(&self, fields: &mut [f64]) {
        let mask = self.update.mask.iter().flat_map(|mask| mask.values.iter().cycle());
        fields.iter_mut().zip(mask).for_each(|(value, share)| *value *= share);
    }

    /// With a hash in place of each array.
    pub fn fingerprint(&self) -> serde_json::Value {
        let mut options = self.clone();
        options.reading.conventions.follows_51370dd = false;
        for table in [&mut options.reading.weights, &mut options.update.mask].into_iter().flatten() {
            let hash = Sha256::digest(bytemuck::cast_slice(&table.values));
            table.values = Arc::new(hash.iter().map(|&byte| byte.into()).collect());
        }
        serde_json::json!(options)
    }
}
