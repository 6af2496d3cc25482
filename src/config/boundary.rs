//! The `boundary` table.

use std::f64::consts::{PI, TAU};

use super::keys::Keys;
use crate::domain::Face;
use crate::error::Result;
use crate::grid::rows::tables::CLOSURE;
use crate::grid::{Boundary, RADIUS, Space, Top, Z};
use crate::limits;
use crate::model::{Model, Parameter};
use crate::signal::Wavelet;

pub fn boundary(keys: &mut Keys, model: &Model, wavelet: &Wavelet) -> Result<Boundary> {
    let default = Boundary::usual(model.grid.space());
    let order = |keys: &Keys, key: &str| {
        Ok(keys.get(key, "6 or 8", |order| [6.0, 8.0].contains(order))?.map(|order: f64| order as usize))
    };
    let has_slow_waves = (model.parameters.has(Parameter::Vs) || model.is_anisotropic()) && !model.is_sh;
    let boundary = Boundary {
        top: keys.or("boundary.top", default.top, Keys::name)?,
        pml_cells: keys
            .or("boundary.pml_cells", default.pml_cells, |keys, key| keys.count(key, 0..=limits::PML_CELLS))?,
        pml_damping: keys.non_negative("boundary.pml_damping")?,
        pml_derivative_order: keys.or("boundary.pml_derivative_order", default.pml_derivative_order, order)?,
        pml_shift: if has_slow_waves { PI * wavelet.typical_frequency() } else { 0.0 },
        frequency: TAU * wavelet.typical_frequency(),
        ..default
    };
    if model.grid.space() == Space::Plane && model.parameters.is_empty() {
        return Ok(boundary);
    }
    let rows = match Face::on_top(boundary.top, model) {
        Face::FreeSurface => CLOSURE,
        top => RADIUS * usize::from(top.is_surface()),
    };
    let (key, why) = match boundary.top {
        Top::Neumann => (
            "boundary.top",
            "it exists only in 2-D acoustics of constant density. Use \"rigid\", which is the same condition".into(),
        ),
        Top::Rigid if model.has_solid_above(RADIUS) => (
            "boundary.top",
            format!(
                "it needs {RADIUS} rows of fluid under it, and there is a solid. Use \"pressure-release\", which is a free surface"
            ),
        ),
        _ if boundary.pml_derivative_order != default.pml_derivative_order => (
            "boundary.pml_derivative_order",
            "only the 2-D PML of constant density has that choice. Remove the key".into(),
        ),
        _ if model.grid.shape[Z] < rows => (
            "boundary.top",
            format!("this surface needs {rows} rows under it, and the grid has {}. Deepen it", model.grid.shape[Z]),
        ),
        _ => return Ok(boundary),
    };
    Err(keys.refuse(key, why))
}
