//! The rock on rows that are not the regular ones.

use std::sync::Arc;

use crate::grid::transfer::Kernel;
use crate::grid::{Grid, Top, Weights, Z};
use crate::job::gridding::spread;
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
    let (nodes, is_stretched) = (Medium::of(regular), grid.rows.has_metric());
    let kernel = if is_stretched { Resampling::BandLimited.kernel() } else { Kernel::Cell };
    let [_, _, taps] = nodes.transfer(grid, top, kernel, (false, false)).taps;
    let (taps, has_strata) = (RowTaps::Level(taps), !grid.rows.strata().is_empty());
    let is_on_nodes = medium.is_on(&regular.grid, resampling);
    let needs_rim = resampling.is_band_limited();
    let (medium, resampling) = match medium.tops {
        // A mean over a thick row would dim its reflections, so it filters the regular nodes.
        None if is_stretched && !resampling.is_band_limited() => (&nodes, Resampling::Homogenised),
        None if is_stretched => (medium, resampling),
        // Layers are not filtered in strata, and nor is a file whose nodes are the grid's.
        None if is_on_nodes => (medium, Resampling::Slowness),
        Some(_) if has_strata => (medium, Resampling::Slowness),
        _ => (medium, resampling),
    };
    let (mut outer, mut rim) = (grid.clone(), [[0; 2]; 3]);
    let parameters = match &medium.tops {
        _ if resampling.is_band_limited() => {
            if needs_rim {
                (outer, rim) = Medium::with_rim(grid, top);
            }
            medium.band_limited(&outer, top, resampling, None)
        }
        Some(tops) if !has_strata => spread(&medium.parameters, tops, grid, resampling == Resampling::Nearest),
        Some(_) => {
            let layers = medium.pieces().over_extents(grid, top, false);
            medium.parameters.blended(grid.nodes(), grid.shape[Z], |row, parts| {
                parts.extend(layers[row].iter().map(|(layer, share)| (share, medium.parameters.at(layer))))
            })
        }
        None if is_on_nodes => Stratified::means(regular, grid, &taps),
        None => {
            resample_grids(&medium.parameters, &medium.regular, &medium.window, &medium.taps(grid, top, resampling))
        }
    };
    let backus = medium.backus(&parameters, &outer, top, resampling);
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
