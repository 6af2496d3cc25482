//! What a model's file says, and what the config says over it.

use super::keys::Keys;
use crate::error::{Result, bad_input, require};
use crate::io::dataset::{Axes, Dataset, Role};
use crate::io::samples::{ByteOrder, Encoding};
use crate::io::unit_names::Speed;
use crate::io::{self, Format};
use crate::limits;
use crate::problem::resample::Lattice;
use crate::problem::velocities::{self, Units, Whose};
use crate::units::{position, short};

const KEY: &str = "model.file";

pub fn need_shape(keys: &Keys) -> Result<[usize; 2]> {
    let side = |key| keys.need(key, "401", |keys, key| keys.count(key, 2..=limits::AXIS_NODES));
    require!(
        keys.has("model.shape"),
        "model.shape is missing. Add the node counts, as in shape = {{ x = 2301, z = 751 }}"
    );
    Ok([side("model.shape.x")?, side("model.shape.z")?])
}

/// The array of `model.file`, as `[x, z]` with rising coordinates.
pub fn load(keys: &mut Keys, warnings: &mut Vec<String>) -> Result<Dataset> {
    let order = keys.name("model.byte_order")?.unwrap_or(ByteOrder::Little);
    let raw = keys
        .parsed("model.dtype", |name| Encoding::named(name, order))?
        .unwrap_or(Encoding::float(Default::default(), order));
    let index = keys.count("model.index", 0..=limits::NODES)?;
    let mut dataset = match (keys.array(KEY), keys.path(KEY)?) {
        (Some(array), _) => {
            let mut dataset = Dataset::plain(array.clone());
            index.map(|index| dataset.select(index)).transpose().map_err(|error| keys.refuse("model.index", error))?;
            dataset
        }
        (None, Some(path)) => {
            let (format, dataset) =
                (keys.name("model.format")?, keys.get("model.dataset", "a name in quotes", |_| true)?);
            let options =
                io::Options { format, raw, may_be_raw: keys.has("model.shape"), dataset, index, ..Default::default() };
            io::read(&path, &options, &["velocity", "vp"]).map_err(|error| keys.refuse(KEY, error))?
        }
        (None, None) => {
            return Err(bad_input!("the model is missing. Add model.file, model.builtin or model.velocity"));
        }
    };
    keys.inputs.append(&mut dataset.files);
    let is_list =
        dataset.array.shape.len() == 1 && matches!(dataset.format, Some(Format::Raw | Format::Fortran | Format::Text));
    dataset.squeeze();
    if dataset.array.shape.len() != 2 && !is_list {
        let batch = if dataset.array.shape.len() > 2 && index.is_none() {
            ". If it is a batch of models, choose one with model.index"
        } else {
            ""
        };
        return Err(keys.refuse(
            KEY,
            format!("its shape is {:?}, but a model has two axes of 2 nodes or more{batch}", dataset.array.shape),
        ));
    }
    let axes = axes(keys, &mut dataset, warnings)?;
    if is_list {
        shape_list(keys, &mut dataset, &axes, raw, warnings)?;
    }
    check_axes(keys, &mut dataset, &axes, warnings)?;
    dataset.orient(&axes).map_err(|error| keys.refuse(KEY, error))?;
    let [x, z] = [0, 1].map(|axis| dataset.array.shape[axis]);
    if keys.has("model.shape") && need_shape(keys)? != [x, z] {
        let why = format!("it has x = {x}, z = {z}, unlike model.shape. Remove model.shape or change model.axes");
        return Err(keys.refuse(KEY, why));
    }
    Ok(dataset)
}

fn axes(keys: &mut Keys, dataset: &mut Dataset, warnings: &mut Vec<String>) -> Result<Axes> {
    let in_memory = dataset.format.is_none().then(|| Axes(vec![Role::X, Role::Z]));
    let (given, stated) = (keys.parsed("model.axes", str::parse::<Axes>)?, dataset.order());
    if let (Some(given), Some(stated)) = (&given, &stated)
        && given != stated
    {
        if dataset.axes.iter().any(|axis| axis.is_named) {
            warnings.push(format!(
                "model.axes = \"{given}\", but the file names its axes {stated}. Remove the key to follow the file"
            ));
        }
        for axis in dataset.axes.iter_mut().filter(|axis| axis.is_doubtful) {
            (axis.first, axis.step) = (None, axis.step.map(f64::abs));
        }
    }
    let example = "\"xz\" if z runs fastest (the last index, or along a line of text), or else \"zx\"";
    let axes = keys.need("model.axes", example, |_, _| Ok(given.clone().or(stated.clone()).or(in_memory.clone())))?;
    keys.note("model.axes", axes.to_string());
    Ok(axes)
}

/// Gives a plain list of numbers `model.shape`.
fn shape_list(
    keys: &Keys,
    dataset: &mut Dataset,
    axes: &Axes,
    raw: Encoding,
    warnings: &mut Vec<String>,
) -> Result<()> {
    let ([x, z], count) = (need_shape(keys)?, dataset.array.values.len());
    let fitting = ["f32", "f64", "f16"]
        .into_iter()
        .find(|name| Encoding::named(name, raw.order).is_ok_and(|other| other.width * x * z == count * raw.width));
    let why = match (dataset.format, fitting) {
        (Some(Format::Text), _) => format!(
            "it has {count} numbers, but model.shape = {{ x = {x}, z = {z} }} needs {}. Correct model.shape",
            x * z
        ),
        (_, fitting) => format!(
            "it has {} bytes, but model.shape = {{ x = {x}, z = {z} }} needs {}. {}",
            count * raw.width,
            x * z * raw.width,
            fitting.map_or("Correct model.shape".into(), |name| format!(
                "They would fit model.dtype = \"{name}\"{}",
                if name == "f16" { " or \"i16\"" } else { "" }
            ))
        ),
    };
    require!(count == x * z, "{}", keys.refuse(KEY, why));
    let stored = if axes.0[0] == Role::X { [x, z] } else { [z, x] };
    dataset.reshape(stored.into());
    warnings.extend(velocities::swapped_shape(&dataset.array.values, stored, [x, z]));
    Ok(())
}

/// Refuses axes that are no even lengths, unless the config says what they are.
fn check_axes(keys: &Keys, dataset: &mut Dataset, axes: &Axes, warnings: &mut Vec<String>) -> Result<()> {
    let has_spacing = keys.has("model.spacing");
    for ((axis, role), &side) in dataset.axes.iter_mut().zip(&axes.0).zip(&dataset.array.shape) {
        if let Some(flaw) = &axis.flaw {
            require!(axis.is_doubtful && has_spacing, "{}", keys.refuse(KEY, flaw));
            warnings.push(format!(
                "model.file is read with model.spacing, although by its trace headers {flaw} if they are right"
            ));
        }
        if axis.role == Some(Role::Time) {
            let what = "one of its axes is labelled as time, and a model is in depth";
            let mend = "Convert it to depth. If only the label is wrong, correct it, or give both model.axes and model.spacing";
            require!(has_spacing && keys.has("model.axes"), "{}", keys.refuse(KEY, format!("{what}. {mend}")));
            warnings.push(format!("model.file: {what}. It is read as model.axes and model.spacing say"));
            axis.first = None;
        }
        // Depths that are all negative are elevations.
        let ends = axis.first.zip(axis.step).map(|(first, step)| [first, first + step * (side - 1) as f64]);
        if *role == Role::Z
            && axis.may_be_elevation
            && !keys.has("model.origin")
            && ends.is_some_and(|ends| ends[0].max(ends[1]) <= 0.0)
        {
            (axis.first, axis.step) = (axis.first.map(|first| 0.0 - first), axis.step.map(|step| -step));
            warnings.push(
                "model.file has no positive z, so its z is taken as elevation. Set model.origin if it is depth".into(),
            );
        }
    }
    Ok(())
}

/// Where the nodes of an oriented dataset lie.
pub fn lattice(keys: &mut Keys, dataset: &Dataset, shape: [usize; 2], warnings: &mut Vec<String>) -> Result<Lattice> {
    let spacing = spacing(keys, dataset, warnings)?;
    let mut origin = [0, 1].map(|axis| dataset.axes[axis].first.unwrap_or(0.0));
    let across = &dataset.axes[0];
    if across.is_doubtful && origin[0] != 0.0 && !across.step.is_some_and(|step| (step / spacing[0] - 1.0).abs() < 0.01)
    {
        warnings.extend((!keys.has("model.origin")).then(|| format!(
            "the trace headers start at x = {} but do not step by model.spacing, so the model starts at x = 0. Set model.origin to confirm or correct that",
            short(origin[0])
        )));
        origin[0] = 0.0;
    } else if dataset.axes.iter().any(|axis| axis.is_doubtful) && origin != [0.0; 2] && !keys.has("model.origin") {
        warnings.push(format!(
            "the trace headers put the first node at {}. Set model.origin to confirm or correct that",
            position(origin)
        ));
    }
    Ok(Lattice { shape, spacing, origin: keys.or("model.origin", origin, Keys::position)? })
}

fn spacing(keys: &mut Keys, dataset: &Dataset, warnings: &mut Vec<String>) -> Result<[f64; 2]> {
    if let Some(spacing) = keys.positive("model.spacing")? {
        require!(
            !keys.has("model.spacing.x") && !keys.has("model.spacing.z"),
            "model.spacing is given twice. Remove one"
        );
        return Ok([spacing; 2]);
    } else if keys.has("model.spacing") {
        return Ok([
            keys.need("model.spacing.x", "10.0", Keys::positive)?,
            keys.need("model.spacing.z", "10.0", Keys::positive)?,
        ]);
    }
    let stated = dataset.axes[0].step.zip(dataset.axes[1].step).map(<[f64; 2]>::from);
    let [x, z] = keys.need("model.spacing", "10.0, or { x = 25.0, z = 10.0 }, in metres", |_, _| Ok(stated))?;
    if dataset.axes.iter().any(|axis| axis.is_doubtful) {
        warnings.push(format!(
            "the trace headers suggest cells of {x} m in x and {z} m in z. Set model.spacing to confirm or correct \
             that"
        ));
    }
    keys.note("model.spacing.x", x);
    keys.note("model.spacing.z", z);
    Ok([x, z])
}

/// The unit of the model's numbers: the config's, or else the file's.
pub fn units(keys: &mut Keys, dataset: Option<&Dataset>, warnings: &mut Vec<String>) -> Result<Units> {
    let expected = "expected a unit of velocity (m/s, km/s, ft/s, kft/s), slowness (s/m, s/km, us/ft) or squared slowness (s2/m2, s2/km2)";
    let given = keys.parsed("model.units", |name| Ok((Speed::named(name).ok_or(expected)?, name.to_owned())))?;
    let stated = dataset.and_then(|dataset| dataset.unit.clone()).filter(|name| !["", "1", "-"].contains(&name.trim()));
    let (stated, unknown) = match stated {
        Some(name) if Speed::named(&name).is_none() => (None, Some(name)),
        stated => (stated, None),
    };
    if let Some(name) = unknown.filter(|_| given.is_none()) {
        let doubt = format!(
            "its values are in {name:?}, which is no known unit of velocity. Check the file, and set model.units"
        );
        require!(
            !name.to_lowercase().contains("g/") && !name.to_lowercase().starts_with("kg"),
            "{}",
            keys.refuse(KEY, &doubt)
        );
        warnings.push(format!("{KEY}: {doubt}"));
    }
    let in_feet = dataset.is_some_and(|dataset| dataset.axes.iter().any(|axis| axis.is_in_feet));
    let units = match (given, stated) {
        (Some((speed, name)), stated) => {
            let differs = stated.filter(|stated| Speed::named(stated).is_some_and(|stated| stated != speed));
            warnings.extend(differs.map(|stated| {
                format!("model.units = {name:?}, but the file says {stated:?}. Remove the key to follow the file")
            }));
            Units { speed, name, whose: Whose::Config }
        }
        (None, Some(name)) => Units { speed: Speed::named(&name).unwrap_or(Speed::SI), name, whose: Whose::File },
        (None, None) if in_feet => {
            warnings.push("model.file has its lengths in feet, so its velocities are taken as ft/s. Set model.units to confirm or correct that".into());
            Units { speed: Speed::named("ft/s").unwrap_or(Speed::SI), name: "ft/s".into(), whose: Whose::Guess }
        }
        (None, None) => Units { speed: Speed::SI, name: "m/s".into(), whose: Whose::Guess },
    };
    keys.note("model.units", &units.name);
    Ok(units)
}
