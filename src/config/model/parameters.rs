//! `model.density`, `.vs`, `.q`, `.qs`, `.epsilon`, `.delta`, `.gamma`, `.tilt` and `.azimuth`.

use super::file::Stored;
use super::parameter_file;
use crate::array::{Precision, Values};
use crate::config::boundary::asks_for_stretched_layers;
use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::grid::{RegularGrid, Space};
use crate::job::gridding::GridOptions;
use crate::job::gridding::MemoryLimit;
use crate::job::provenance::Fitting;
use crate::model::Parameter::{Azimuth, Density, Q, Qs, Tilt, Velocity, Vs};
use crate::model::input::petrology;
use crate::model::input::velocities::{Units, UnitsSource};
use crate::model::{Material, Model, Parameter, ParameterGrids, Property, Relaxation};
use crate::signal::Wavelet;
use crate::survey::{Instruments, SourceKind};
use crate::units::names::{self, Speed};
use crate::units::short;

/// One parameter, in SI units.
pub enum Given {
    Number(f64),
    /// At each of the velocity's nodes.
    Nodes(Values),
    Gardner,
    /// vp / vs.
    Ratio(f64),
}

/// `units` are the velocity's.
pub fn read(
    keys: &mut Keys,
    regular: &RegularGrid,
    stored: Option<&Stored>,
    (units, warnings): (&Units, &mut Vec<String>),
) -> Result<Vec<(Parameter, Given)>> {
    let mut all = Vec::new();
    for &parameter in &Parameter::ALL[1..] {
        let table = &format!("model.{}", parameter.name());
        let (file, value) = (&format!("{table}.file"), keys.get::<toml::Value>(table, "", |_| true)?);
        let ratio =
            keys.get("model.vs.vp_ratio", "a number from 1.16 to 100", |ratio| (1.16..=100.0).contains(ratio))?;
        let given = match value {
            Some(_) if keys.has(file) => return Err(keys.refuse(table, format!("{file} is given too. Remove one"))),
            Some(toml::Value::String(name)) if parameter == Density && name.eq_ignore_ascii_case("gardner") => {
                Given::Gardner
            }
            Some(toml::Value::String(_)) => nodes(keys, table, parameter, (regular, stored), units)?,
            Some(_) => {
                let number = keys.get(table, "a number, a path, or a table with file", |_| true)?.unwrap_or_default();
                let is_in_configs_units = parameter == Vs && units.stated_by == UnitsSource::Config && number != 0.0;
                Given::Number(if is_in_configs_units { units.speed.velocity(number) } else { number })
            }
            None if parameter == Vs && ratio.is_some() => Given::Ratio(ratio.unwrap_or_default()),
            None if keys.has(table) || keys.array(file).is_some() => {
                nodes(keys, file, parameter, (regular, stored), units)?
            }
            None => continue,
        };
        if let (Tilt, Given::Nodes(tilt), false) = (parameter, &given, keys.has("model.tilt.units")) {
            warnings.extend(petrology::review_tilt(tilt));
        }
        all.push((parameter, given));
    }
    Ok(all)
}

fn nodes(
    keys: &mut Keys,
    key: &str,
    parameter: Parameter,
    (regular, stored): (&RegularGrid, Option<&Stored>),
    units: &Units,
) -> Result<Given> {
    let table = &format!("model.{}", parameter.name());
    let dataset = parameter_file::load(keys, key, (table, parameter_file::usual_names(parameter)), regular, stored)?;
    let units_key = &format!("model.{}.units", parameter.name());
    let given = keys.get::<String>(units_key, "a name in quotes", |_| true)?;
    let name = given.or(dataset.unit).filter(|name| !["", "1", "-"].contains(&name.trim()));
    let unknown = |expected: &str| {
        let name = name.clone().unwrap_or_default();
        keys.refuse(key, format!("its values are in {name:?}, and {expected}. Check the file, and set {units_key}"))
    };
    let mut values = dataset.array.values;
    match (parameter, &name) {
        (Density, Some(name)) => {
            values.scale(names::density(name).ok_or_else(|| unknown("a density is in kg/m3 or g/cm3"))?)
        }
        (Vs, name) => {
            let speed = name.as_ref().map_or(Some(units.speed), |name| Speed::named(name));
            let speed = speed.ok_or_else(|| unknown("that is no known unit of velocity"))?;
            for node in (0..values.len()).filter(|_| speed != Speed::SI) {
                values.set(node, if values.get(node) == 0.0 { 0.0 } else { speed.velocity(values.get(node)) });
            }
        }
        (Tilt | Azimuth, Some(name)) if names::is_angle(&name.trim().to_lowercase()) && !name.contains("sec") => {
            values.scale(if name.trim().to_lowercase().starts_with("rad") { 1f64.to_degrees() } else { 1.0 })
        }
        (Tilt | Azimuth, Some(_)) => return Err(unknown("an angle is in deg or rad")),
        (_, Some(name))
            if keys.has(units_key)
                || Speed::named(name).is_some()
                || names::density(name).is_some()
                || name.contains('%') =>
        {
            return Err(unknown("it has no unit, which is written \"1\""));
        }
        _ => {}
    }
    Ok(Given::Nodes(values))
}

/// Adds each to `parameters`, which has the velocity at this many nodes, in columns of `rows`.
pub fn add(
    keys: &Keys,
    given: Vec<(Parameter, Given)>,
    parameters: &mut ParameterGrids,
    [nodes, rows]: [usize; 2],
) -> Result<()> {
    for (parameter, given) in given {
        let table = &format!("model.{}", parameter.name());
        require!(!parameters.has(parameter), "{}", keys.refuse(table, "model.layers gives it too. Remove one"));
        let velocity =
            parameters.get(Velocity).map(Property::stored).ok_or_else(|| keys.refuse(table, "it needs a velocity"))?;
        let values = match given {
            Given::Number(number) => Values::F64(vec![number]),
            Given::Nodes(values) => values,
            Given::Gardner => petrology::gardner(velocity, rows),
            Given::Ratio(ratio) => petrology::shear_velocity(velocity, rows, ratio),
        };
        parameters.insert(parameter, Property::repeating(values, nodes));
    }
    Ok(())
}

/// Gives a model its `parameters`, with what the instruments and imaging need of it, and fits its relaxations.
pub fn complete(
    keys: &mut Keys,
    model: Model,
    mut grids: ParameterGrids,
    inputs: &GriddingInputs,
    fitting: &mut Fitting,
) -> Result<Model> {
    let &GriddingInputs { wavelet, instruments, parameters, .. } = inputs;
    let model = Model { is_sh: instruments.excite_sh(model.grid.space()), ..model };
    let least_vs = grids.get(Vs).map(|vs| vs.stored().extremes().0);
    let why = match least_vs {
        None => {
            "in 2-D it sends out SH waves, which a fluid does not carry. Add model.vs, or use \"force-x\" or \"force-z\""
        }
        _ => {
            "in 2-D it sends out SH waves, and the model has a fluid, where vs = 0. They do not enter it, so cut it off with grid.z, which makes the seabed the free surface"
        }
    };
    require!(!model.is_sh || least_vs.is_some_and(|vs| vs > 0.0), "{}", keys.refuse("sources.kind", why));
    let constant =
        |value: f64| Property::repeating(Values::collect(Precision::F32, [value].into_iter()), model.grid.nodes());
    for &parameter in parameters.iter().filter(|&&parameter| parameter != Velocity) {
        let (name, usual) = (parameter.name(), Material::default()[parameter]);
        let is_used = grids.uses(parameter);
        let why = format!("the model has no {name} to change. Give model.{name} a first value");
        require!(is_used || parameter.difference_step(usual).is_some(), "{}", keys.refuse("imaging.parameters", why));
        // A trace of it chooses the equations that have it.
        if !is_used && (usual == 0.0 || !grids.has(parameter)) {
            grids.insert(parameter, constant(usual + 1e-30));
        }
    }
    let why = "gamma acts on vs, and the model has none. Add model.vs, or remove it";
    require!(grids.has(Vs) || !parameters.contains(&Parameter::Gamma), "{}", keys.refuse("imaging.parameters", why));
    let is_anisotropic = [Parameter::Epsilon, Parameter::Delta, Parameter::Gamma].into_iter().any(|of| grids.uses(of));
    let why = "isotropic rock has no axis to turn. Add model.epsilon and model.delta, or remove the angle";
    require!(
        is_anisotropic || parameters.iter().all(|asked| asked.period().is_none()),
        "{}",
        keys.refuse("imaging.parameters", why)
    );
    require!(
        model.grid.space() == Space::Volume || !grids.uses(Azimuth),
        "azimuth is given or imaged, but in 2-D the axis lies in the plane. Remove it, and give the tilt a sign"
    );
    // A moment needs shear stresses to act on, even in water.
    if matches!(instruments.source, SourceKind::Moment(_)) && !grids.has(Vs) {
        grids.insert(Vs, constant(0.0));
    }
    let needs_velocities = !instruments.are_plain() || inputs.has_velocities || asks_for_stretched_layers(keys)?;
    if (!grids.is_empty() || needs_velocities) && !grids.has(Density) {
        grids.insert(Density, constant(Material::default()[Density]));
    }
    let has_quality = grids.has(Q) || grids.has(Qs);
    let loss = |node: usize| model.loss_in(&grids.at(node));
    let most = (0..if has_quality { grids.period() } else { 0 }).map(loss).fold(0.0, f64::max);
    if most == 0.0 {
        for key in ["model.q_frequency", "model.typical_q", "model.relaxations"] {
            require!(
                has_quality || !keys.has(key),
                "{}",
                keys.refuse(key, "the model has no Q. Add model.q, or remove the key")
            );
        }
        return Ok(model.with_grids(grids, Relaxation::default()));
    }
    let reference = keys.or("model.q_frequency", wavelet.typical_frequency(), Keys::positive)?;
    let typical = fitting.read_quality(keys, (0..grids.period()).map(loss))?;
    let relaxation = Relaxation::fit(wavelet, reference, typical.recip(), fitting.relaxations);
    let least = relaxation.lowest_quality();
    require!(
        most * least <= 1.0,
        "the model has a Q of {}, and relaxations can stand for no less than {least} over this wavelet's band. Raise it{}",
        short(1.0 / most),
        if most > 1.0 { ", or give Q in place of 1/Q" } else { "" }
    );
    Ok(model.with_grids(grids, relaxation))
}

/// All that the model on its grid depends on.
pub struct GriddingInputs<'a> {
    pub grid_options: GridOptions,
    pub memory_limit: MemoryLimit,
    pub wavelet: &'a Wavelet,
    pub instruments: &'a Instruments,
    /// Those that imaging differentiates by.
    pub parameters: &'a [Parameter],
    /// Whether the run starts from a state that has them, or has rows that only they can follow.
    pub has_velocities: bool,
}
