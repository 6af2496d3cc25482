//! What depths and elevations are measured from.

use serde::Deserialize;

use crate::config::keys::Keys;
use crate::error::Result;
use crate::grid::{Horizon, Z};
use crate::model::Model;
use crate::model::input::ground::Ground;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Datum {
    Zero,
    Surface,
    Seabed,
}

/// `model.datum`.
pub fn elevation_of_zero(keys: &Keys) -> Result<f64> {
    Ok(keys.get("model.datum", "the elevation of z = 0 in metres", |metres: &f64| metres.abs() < 1e8)?.unwrap_or(0.0))
}

/// That of the `sources` or of the `receivers`, unless it is zero.
pub fn read(keys: &Keys, table: &str, (model, ground): (&Model, &Ground)) -> Result<Option<Horizon>> {
    let (key, regular) = (&format!("{table}.datum"), model.grid.regular());
    let why = "the model has none. Give model.seabed, which may be \"model\"";
    Ok(match keys.name(key)?.unwrap_or(Datum::Zero) {
        Datum::Zero => None,
        Datum::Surface => Some(ground.surface.clone().unwrap_or_else(|| Horizon::from_fn(&regular, |top| top[Z]))),
        Datum::Seabed => Some(ground.seabed.clone().ok_or_else(|| keys.refuse(key, why))?),
    })
}
