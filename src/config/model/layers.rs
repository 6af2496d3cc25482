//! `model.layers`: flat layers from the top down.

use serde::Deserialize;

use crate::array::Values;
use crate::config::keys::Keys;
use crate::error::Result;
use crate::model::input::petrology;
use crate::model::{Material, Parameter, ParameterGrids};
use crate::units::names::Speed;

const KEY: &str = "model.layers";

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layer {
    pub top: f64,
    pub velocity: f64,
    density: Option<f64>,
    vs: Option<f64>,
    q: Option<f64>,
    qs: Option<f64>,
    epsilon: Option<f64>,
    delta: Option<f64>,
    gamma: Option<f64>,
    tilt: Option<f64>,
    azimuth: Option<f64>,
}

impl Layer {
    pub fn uniform(top: f64, velocity: f64) -> Self {
        Self { top, velocity, ..Self::default() }
    }

    pub fn is_solid(&self) -> bool {
        self.vs.is_some_and(|vs| vs > 0.0)
    }
}

/// A warning for a lossy solid that leaves out the qs which another layer gives.
pub fn review(layers: &[Layer]) -> Option<String> {
    let lacks_qs = |layer: &Layer| layer.is_solid() && layer.qs.is_none() && layer.q.is_some_and(f64::is_finite);
    let index = layers.iter().position(lacks_qs).filter(|_| layers.iter().any(|layer| layer.qs.is_some()))?;
    Some(petrology::without_qs(&format!("of layer {index}"), layers[index].q?))
}

/// The parameters other than the velocity that any layer has, with a node for each layer. vs is in the velocity's unit.
pub fn parameters(layers: &[Layer], speed: Speed) -> ParameterGrids {
    let given = |layer: &Layer, parameter: Parameter| match parameter {
        Parameter::Velocity => None,
        Parameter::Density => layer.density,
        Parameter::Vs => layer.vs.map(|vs| if vs == 0.0 { vs } else { speed.velocity(vs) }),
        Parameter::Q => layer.q,
        Parameter::Qs => layer.qs,
        Parameter::Epsilon => layer.epsilon,
        Parameter::Delta => layer.delta,
        Parameter::Gamma => layer.gamma,
        Parameter::Tilt => layer.tilt,
        Parameter::Azimuth => layer.azimuth,
    };
    let column = |parameter: Parameter| {
        let values = layers.iter().map(|layer| given(layer, parameter).unwrap_or(Material::default()[parameter]));
        (parameter, Values::F64(values.collect()).into())
    };
    Parameter::ALL
        .into_iter()
        .filter(|&parameter| layers.iter().any(|layer| given(layer, parameter).is_some()))
        .map(column)
        .collect()
}

/// `surface` is the depth of the model's first row.
pub fn read(keys: &Keys, surface: f64) -> Result<Vec<Layer>> {
    let expected = "a list of layers, as in [{ top = 0.0, velocity = 1500.0 }, { top = 200.0, velocity = 2400.0 }]";
    let tables: Vec<toml::Table> = keys.get(KEY, expected, |tables: &Vec<_>| !tables.is_empty())?.unwrap_or_default();
    let mut layers: Vec<Layer> = Vec::new();
    for (index, table) in tables.into_iter().enumerate() {
        let refuse = |why: String| keys.refuse(KEY, format!("layer {index} (counted from 0): {why}"));
        let table: toml::Table = table.into_iter().map(|(key, value)| (key.to_lowercase(), value)).collect();
        let layer: Layer =
            table.try_into().map_err(|error: toml::de::Error| refuse(error.message().replace('`', "\"")))?;
        match layers.last().map(|above| above.top) {
            _ if !layer.top.is_finite() => return Err(refuse("its top is no depth. Give metres".into())),
            Some(above) if layer.top <= above => {
                return Err(refuse(format!(
                    "its top, {}, is not below {above}. List layers from the top down, with z as depth",
                    layer.top
                )));
            }
            None if layer.top > surface => {
                return Err(refuse(format!(
                    "its top is {}, and the model starts at z = {surface}. Start it there",
                    layer.top
                )));
            }
            _ => layers.push(layer),
        }
    }
    Ok(layers)
}
