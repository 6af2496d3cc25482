//! Whether a job's rows follow its ground or its seabed.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::keys::Keys;
use super::model::parameters::GriddingInputs;
use crate::error::Result;
use crate::grid::{Horizon, HorizonKind};
use crate::job::gridding::RowChoice;
use crate::job::provenance::Fitting;
use crate::job::strata::following::{self, Following};
use crate::job::strata::lining;
use crate::model::Model;
use crate::model::input::ground::Ground;
use crate::model::input::medium::Medium;

impl GriddingInputs<'_> {
    /// Gives a regular `model` those rows, and perhaps a warning. `bottom` is the z of a free one.
    pub(super) fn follow(
        &self,
        keys: &Keys,
        model: &mut Model,
        (medium, ground, bottom): (&Medium, &Ground, Option<f64>),
        (fitting, has_contacts): (&Fitting, bool),
    ) -> Result<Option<String>> {
        let Some((kind, given)) = ground.followed.and_then(|kind| Some((kind, ground.of(kind)?))) else {
            return Ok(None);
        };
        let is_asked = kind == HorizonKind::Surface || ground.is_seabed_given;
        if let Some(key) = has_contacts
            .then_some("grid.contacts")
            .or((self.grid_options.rows == RowChoice::Uniform).then_some("grid.rows"))
        {
            let why = format!("it asks for level rows, and they must follow model.{}. Remove one", kind.name());
            return if is_asked { Err(keys.refuse(key, why)) } else { Ok(None) };
        }
        let following = Following { kind, given, top: self.grid_options.top, bottom };
        let wavenumber = TAU * self.wavelet.typical_frequency() / model.slowest;
        let (grid, warning) = match following.grid(&model.grid, lining::span(model.weights.are_fitted()), wavenumber) {
            Err(cause) if !is_asked => return Ok(Some(format!("the rows cannot follow the seabed, since {cause}"))),
            other => other?,
        };
        let weights = model.weights.for_contacts(model, &fitting.velocities, self.wavelet);
        let are_blended = !medium.is_on(&model.grid, self.grid_options.resampling);
        model.stratified =
            Some(following::stratified(model, (&grid, weights), Some((medium, ground.seabed_layer)), are_blended)?);
        Ok(warning)
    }
}

/// The horizons on a model's columns, for its results.
pub fn simulated(model: &Model, ground: &Ground) -> Arc<[(HorizonKind, Horizon)]> {
    let of_kind = |kind: HorizonKind| match model.relief().filter(|relief| relief.kind == kind) {
        Some(relief) => Some((kind, relief.simulated.clone())),
        None => ground.of(kind).filter(|given| given.is_level()).map(|given| (kind, given.on(&model.grid.regular()))),
    };
    [HorizonKind::Surface, HorizonKind::Seabed].into_iter().filter_map(of_kind).collect()
}
