//! Seeded random models, to try kernels on.

use std::sync::Arc;

use crate::array::Values;
use crate::grid::{Boundary, Grid, Horizon, HorizonKind, Relief, Rows};
use crate::model::{Model, Parameter, ParameterGrids, Relaxation};
use crate::operator::Operator;
use crate::signal::Wavelet;

/// A random model of `shape` nodes.
#[cfg(test)]
pub fn random_operator(shape: [usize; 3], boundary: Boundary, seed: u64) -> Arc<Operator> {
    random_medium(shape, boundary, &[], seed)
}

/// The same with other `parameters` too.
pub fn random_medium(shape: [usize; 3], boundary: Boundary, parameters: &[Parameter], seed: u64) -> Arc<Operator> {
    random_on(Grid::even(shape, 10.0, [0.0; 3]), boundary, parameters, seed)
}

/// Rows that follow rough ground, or a rough seabed, with all that its columns can carry.
pub fn rough_grid(columns: [usize; 2], kind: HorizonKind, has_free_bottom: bool) -> Grid {
    let (level, mut random) = (Grid::even([columns[0], columns[1], 2], 10.0, [0.0; 3]), fastrand::Rng::with_seed(3));
    let (depth, above): (f64, &[_]) =
        if kind == HorizonKind::Seabed { (12.5, &[(8, 1.0), (5, 1.0)]) } else { (0.0, &[]) };
    let horizon = Horizon::from_fn(&level.regular(), |_| 10.0 * (depth + 2.0 * random.f64())).resolved();
    let sizes = [above, &[(6, 1.1), (12, 1.0)], &[(4, 1.0)][..usize::from(has_free_bottom)]].concat();
    let rows = Rows::in_strata(&sizes).opened(above.len());
    let rows = if has_free_bottom { rows.opened(sizes.len()) } else { rows };
    let relief = Relief::new(kind, [horizon.clone(), horizon], (10.0 * depth, depth), rows.bottom());
    Grid { relief: Some(Arc::new(relief)), ..level.with_rows(rows) }
}

/// A random model on any grid.
pub fn random_on(grid: Grid, boundary: Boundary, parameters: &[Parameter], seed: u64) -> Arc<Operator> {
    let shape = grid.shape;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut property = |parameter: Parameter| {
        let [least, most] = parameter.trial_range();
        Values::F32((0..shape.iter().product()).map(|_| least as f32 + (most - least) as f32 * random.f32()).collect())
    };
    let model = Model::new(property(Parameter::Velocity), grid);
    let grids: ParameterGrids = parameters.iter().map(|&parameter| (parameter, property(parameter).into())).collect();
    let relaxation = grids
        .has(Parameter::Q)
        .then(|| Relaxation::fit(&Wavelet::Ricker { peak_frequency: 10.0, delay: 0.15 }, 10.0, 0.03, None));
    Arc::new(Operator::new(Arc::new(model.with_grids(grids, relaxation.unwrap_or_default())), boundary))
}
