//! The rock on the rows of strata.

use std::sync::Arc;

use crate::grid::transfer::Kernel;
use crate::grid::{Grid, Top, Weights, Z};
use crate::model::input::medium::Medium;
use crate::model::input::resample::{Resampling, resample_grids};
use crate::model::{Backus, Model, Parameter, ParameterGrids, Property, RowTaps, Stratified};

/// Of a `regular` model that came from `medium`.
pub fn stratified(
    regular: &Model,
    medium: &Medium,
    (grid, weights): (&Grid, Weights),
    top: Top,
    resampling: Resampling,
) -> Stratified {
    let taps = RowTaps::Level(Medium::of(regular).pieces().in_strata(grid, top, Kernel::Cell, (false, false)));
    let (mut outer, mut rim) = (grid.clone(), [[0; 2]; 3]);
    let parameters = if medium.tops.is_some() {
        let layers = medium.pieces().over_extents(grid, top, false);
        medium.parameters.blended(grid.nodes(), grid.shape[Z], |row, parts| {
            parts.extend(layers[row].iter().map(|(layer, share)| (share, medium.parameters.at(layer))))
        })
    } else if medium.is_on(&regular.grid, resampling) {
        Stratified::means(regular, grid, &taps)
    } else if resampling.is_band_limited() {
        (outer, rim) = Medium::with_rim(grid, top);
        medium.band_limited(&outer, top, resampling, None)
    } else {
        resample_grids(&medium.parameters, &medium.regular, &medium.window, &medium.taps(grid, top, resampling))
    };
    // Layers are not filtered here, and nor is a file whose nodes are the grid's.
    let is_filtered = medium.tops.is_none() && !medium.is_on(&regular.grid, resampling);
    let backus = medium.backus(&parameters, &outer, top, if is_filtered { resampling } else { Resampling::Slowness });
    let model = on_grid(regular, parameters, (&outer, weights), backus).without_rim(rim).starting_at(grid.origin);
    Stratified { model: Arc::new(model), taps: Arc::new(taps) }
}

/// From the `parameters` on rows that have no rim.
pub fn assembled(regular: &Model, parameters: ParameterGrids, grid: (&Grid, Weights), taps: RowTaps) -> Stratified {
    Stratified { model: Arc::new(on_grid(regular, parameters, grid, Backus::default())), taps: Arc::new(taps) }
}

fn on_grid(
    regular: &Model,
    mut parameters: ParameterGrids,
    (grid, weights): (&Grid, Weights),
    backus: Backus,
) -> Model {
    // What is one number may have been added for the instruments or for imaging.
    for (parameter, property) in regular.properties().filter(|(_, property)| property.stored().len() == 1) {
        parameters.insert(parameter, Property::repeating(property.stored().clone(), grid.nodes()));
    }
    let velocity = parameters.remove(Parameter::Velocity).unwrap_or_else(|| regular.velocity.clone());
    let Model { line, is_sh, .. } = *regular;
    Model { line, is_sh, weights, backus, ..Model::new(velocity, grid.clone()) }
        .with_grids(parameters, regular.relaxation.clone())
}
