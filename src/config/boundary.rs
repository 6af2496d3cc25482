//! The `boundary` table.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::keys::Keys;
use crate::domain::{Face, Stretched, cause_of_growth};
use crate::error::Result;
use crate::grid::rows::tables::CLOSURE;
use crate::grid::{AbsorberKind, Boundary, RADIUS, Space, Top, Z};
use crate::limits;
use crate::model::{Model, Parameter};
use crate::signal::Wavelet;

/// The least cells of stretched layers in 2-D and in 3-D, where a cell costs more and echoes spread faster.
const STRETCHED_CELLS: [usize; 2] = [24, Stretched::LEAST_CELLS];
/// A job that needs more is told so.
const MOST_STRETCHED_CELLS: usize = 150;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum AbsorberChoice {
    Auto,
    Pml,
    Stretched,
}

pub fn asks_for_stretched_layers(keys: &Keys) -> Result<bool> {
    Ok(keys.name("boundary.absorber")? == Some(AbsorberChoice::Stretched))
}

/// The kind of absorber with its usual cells, and why it is that.
fn absorber(keys: &mut Keys, model: &Model, wavelet: &Wavelet, free_bottom: Option<f64>) -> Result<(Boundary, String)> {
    let (space, frequency) = (model.grid.space(), TAU * wavelet.typical_frequency());
    let top = keys.name("boundary.top")?.unwrap_or_default();
    let pml = Boundary { top, frequency, free_bottom, ..Boundary::usual(space) };
    let cells = Stretched::cells_for(model, &pml, STRETCHED_CELLS[space as usize]).min(MOST_STRETCHED_CELLS);
    let stretched = Boundary { absorber: AbsorberKind::Stretched, pml_cells: cells, ..pml };
    let (has_damping, given) =
        (keys.has("boundary.pml_damping"), keys.count("boundary.pml_cells", 0..=limits::PML_CELLS)?);
    let is_thin = |given| {
        given < cells && Stretched::reflection(model, &Boundary { pml_cells: given, ..stretched }) > Stretched::POOR
    };
    Ok(match keys.or("boundary.absorber", AbsorberChoice::Auto, Keys::name)? {
        AbsorberChoice::Stretched if has_damping => {
            return Err(
                keys.refuse("boundary.pml_damping", "stretched layers have none. Remove it, or boundary.absorber")
            );
        }
        AbsorberChoice::Stretched => (stretched, "set by boundary.absorber".into()),
        AbsorberChoice::Pml => (pml, "set by boundary.absorber".into()),
        AbsorberChoice::Auto => {
            let watched = Boundary { fallback_cells: Some(cells), ..pml };
            match cause_of_growth(model, &pml) {
                Some(_) if has_damping => (watched, "auto: boundary.pml_damping is set".into()),
                Some(_) if given.is_some_and(is_thin) => {
                    (watched, "auto: boundary.pml_cells is too few for stretched layers".into())
                }
                Some(cause) => (stretched, format!("auto: a PML could grow in {cause}")),
                None => (watched, "auto: no wave at these edges grows in a PML".into()),
            }
        }
    })
}

/// Also says why it has its absorber.
pub fn boundary(
    keys: &mut Keys,
    model: &Model,
    wavelet: &Wavelet,
    free_bottom: Option<f64>,
) -> Result<(Boundary, String)> {
    let (default, reason) = absorber(keys, model, wavelet, free_bottom)?;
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
        ..default
    };
    if model.grid.space() == Space::Plane && model.parameters.is_empty() {
        return Ok((boundary, reason));
    }
    let has_own_rows = model.relief().is_some() || free_bottom.is_some();
    let rows = match Face::on_top(boundary.top, model) {
        _ if has_own_rows => 0,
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
        _ => return Ok((boundary, reason)),
    };
    Err(keys.refuse(key, why))
}
