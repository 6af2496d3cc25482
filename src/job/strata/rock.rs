//! The rock on rows that are not the regular ones.

use std::sync::Arc;

use crate::grid::transfer::{Kernel, Taps};
use crate::grid::{Grid, Top, Weights, Z};
use crate::job::gridding::spread;
use crate::model::input::medium::Medium;
use crate::model::input::resample::{Resampling, resample_grids};
use crate::model::{Backus, Model, Parameter, ParameterGrids, Property, RowTaps, Stratified};

/// How stretched rows take the regular nodes. A plain mean over a thick row would dim its reflections.
const FILTER: Resampling = Resampling::Homogenised;

/// Of a `regular` model that came from `medium`.
pub fn stratified(
    regular: &Model,
    medium: &Medium,
    (grid, weights): (&Grid, Weights),
    top: Top,
    resampling: Resampling,
) -> Stratified {
    if grid.rows.has_metric() && medium.tops.is_none() && !resampling.is_band_limited() {
        return filtered(regular, (grid, weights), top);
    }
    let (has_strata, is_on_nodes) = (!grid.rows.strata().is_empty(), medium.is_on(&regular.grid, resampling));
    let filter = if resampling.is_band_limited() { resampling } else { FILTER };
    let kernel = if grid.rows.has_metric() { filter.kernel() } else { Kernel::Cell };
    let [_, _, taps] = Medium::of(regular).transfer(grid, top, kernel, (false, false)).taps;
    let taps = RowTaps::Level(taps);
    // Layers are not filtered in strata, and nor is a file whose nodes are the grid's, unless the rows are stretched.
    let is_plain = if medium.tops.is_some() { has_strata } else { is_on_nodes && !grid.rows.has_metric() };
    let (resampling, mut outer, mut rim) =
        (if is_plain { Resampling::Slowness } else { resampling }, grid.clone(), [[0; 2]; 3]);
    let parameters = match &medium.tops {
        _ if resampling.is_band_limited() => {
            (outer, rim) = Medium::with_rim(grid, top);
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

/// On stretched rows, from the regular nodes alone. A row that an absorber repeats takes the model's edge as it is.
fn filtered(regular: &Model, (grid, weights): (&Grid, Weights), top: Top) -> Stratified {
    let (medium, [rows, nodes]) = (Medium::of(regular), [grid, &regular.grid].map(|grid| grid.shape[Z]));
    let ([_, _, mut taps], mut parameters) = (
        medium.transfer(grid, top, FILTER.kernel(), (false, false)).taps,
        medium.band_limited(grid, top, FILTER, None),
    );
    let edges =
        [(top == Top::Absorbing).then_some([0, 0]), grid.rows.bottom().is_none().then_some([rows - 1, nodes - 1])];
    for [row, node] in edges.into_iter().flatten() {
        taps[row] = Taps::new([(node, 1.0)]);
        for (parameter, given) in regular.properties().filter(|(_, given)| given.stored().len() > 1) {
            let Some(property) = parameters.get_mut(parameter) else { continue };
            (0..grid.nodes() / rows)
                .for_each(|column| property.set(column * rows + row, given.get(column * nodes + node)));
        }
    }
    let backus = medium.backus(&parameters, grid, top, FILTER);
    let model = on_grid(regular, parameters, (grid, weights), backus);
    Stratified { model: Arc::new(model), taps: Arc::new(RowTaps::Level(taps)) }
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
