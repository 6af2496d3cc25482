//! What a model's file says, and what the config says over it.

use crate::array::encoding::Encoding;
use crate::config::keys::Keys;
use crate::error::{Result, bad_input, require};
use crate::grid::{AXIS_NAMES, RegularGrid, Rotation, Space, X, Y};
use crate::io::metadata::dataset::{Axes, Axis, Dataset, Role};
use crate::io::{self, Format};
use crate::limits;
use crate::model::input::velocities::{self, Units, UnitsSource};
use crate::units::names::Speed;
use crate::units::short;

const KEY: &str = "model.file";
const BATCH: &str = ". If it is a batch of models, choose one with model.index";

pub fn need_shape(keys: &Keys) -> Result<[usize; 3]> {
    let side = |key| keys.need(key, "401", |keys, key| keys.count(key, 2..=limits::AXIS_NODES));
    require!(
        keys.has("model.shape"),
        "model.shape is missing. Add the node counts, as in shape = {{ x = 2301, z = 751 }}"
    );
    Ok([
        side("model.shape.x")?,
        if keys.has("model.shape.y") { side("model.shape.y")? } else { 1 },
        side("model.shape.z")?,
    ])
}

/// As in `x = 61, z = 41`.
fn spelt(shape: [usize; 3]) -> String {
    Space::of(shape).pick([0, 1, 2].map(|axis| format!("{} = {}", AXIS_NAMES[axis], shape[axis]))).join(", ")
}

/// How the velocity lay in its file. The other parameters are taken to lie likewise.
pub struct Stored {
    pub format: Option<Format>,
    pub axes: Axes,
    /// Along x, y and z: what the file says, and whether it was read backwards.
    pub coordinates: [(Axis, bool); 3],
}

/// Of a raw file, as the keys of `table` change `usual`.
pub fn encoding(keys: &Keys, table: &str, usual: Encoding) -> Result<Encoding> {
    let order = keys.name(&format!("{table}.byte_order"))?.unwrap_or(usual.order);
    Ok(keys
        .parsed(&format!("{table}.dtype"), |name| Encoding::named(name, order))?
        .unwrap_or(Encoding { order, ..usual }))
}

/// The array of `model.file`, in a model's order with rising coordinates, and its shape.
pub fn load(keys: &mut Keys, warnings: &mut Vec<String>) -> Result<(Dataset, [usize; 3], Stored)> {
    let raw = encoding(keys, "model", io::Options::default().raw)?;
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
            let options = io::Options {
                format,
                raw,
                may_be_raw: keys.has("model.shape"),
                dataset,
                index,
                folds: true,
                ..Default::default()
            };
            io::read(&path, &options, io::VELOCITY_NAMES).map_err(|error| keys.refuse(KEY, error))?
        }
        (None, None) => {
            return Err(bad_input!(
                "the model is missing. Add model.file, model.builtin, model.layers or model.velocity"
            ));
        }
    };
    keys.inputs.append(&mut dataset.files);
    let is_list =
        dataset.array.shape.len() == 1 && matches!(dataset.format, Some(Format::Raw | Format::Fortran | Format::Text));
    dataset.squeeze();
    // Text and trace files hold a cube as one column after another.
    let is_list = is_list
        || (keys.has("model.shape.y")
            && dataset.array.shape.len() == 2
            && matches!(dataset.format, Some(Format::Text | Format::Segy | Format::Su)));
    let (rank, given) = (dataset.array.shape.len(), keys.parsed("model.axes", str::parse::<Axes>)?);
    if !is_list && given.as_ref().map_or(Space::with_axes(rank).is_none(), |axes| axes.0.len() != rank) {
        let batch = if rank > 2 && index.is_none() { BATCH } else { "" };
        let wanted = given.map_or("a model has two axes, or three in 3-D,".into(), |axes| {
            format!("model.axes = \"{axes}\" names {} axes", axes.0.len())
        });
        let why = format!("its shape is {:?}, but {wanted} of 2 nodes or more{batch}", dataset.array.shape);
        return Err(keys.refuse(KEY, why));
    }
    let axes = axes(keys, &mut dataset, given, warnings)?;
    if is_list {
        shape_list(keys, &mut dataset, &axes, raw, warnings)?;
    }
    let (stated, mut coordinates) = (dataset.axes.clone(), <[(Axis, bool); 3]>::default());
    check_axes(keys, &mut dataset, &axes, warnings)?;
    for ((stated, read), &role) in stated.into_iter().zip(&dataset.axes).zip(&axes.0) {
        coordinates[role as usize] = (stated, read.step.is_some_and(|step| step < 0.0));
    }
    dataset.orient(&axes).map_err(|error| keys.refuse(KEY, error))?;
    let shape = axes.space().fill(&dataset.array.shape, 1);
    if keys.has("model.shape") && need_shape(keys)? != shape {
        let why = format!("it has {}, unlike model.shape. Remove model.shape or change model.axes", spelt(shape));
        return Err(keys.refuse(KEY, why));
    }
    let stored = Stored { format: dataset.format, axes, coordinates };
    Ok((dataset, shape, stored))
}

fn axes(keys: &mut Keys, dataset: &mut Dataset, given: Option<Axes>, warnings: &mut Vec<String>) -> Result<Axes> {
    let is_cube = dataset.array.shape.len() == 3 || keys.has("model.shape.y");
    let in_memory = dataset.format.is_none().then(|| Axes::usual(if is_cube { Space::Volume } else { Space::Plane }));
    let stated = dataset.order().filter(|stated| (stated.space() == Space::Volume) == is_cube);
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
        dataset.rotation = 0.0;
    }
    let example = match is_cube {
        true => &format!("\"xyz\" if x is the first index and z the last, or else in their order{BATCH}"),
        false => "\"xz\" if z runs fastest (the last index, or along a line of text), or else \"zx\"",
    };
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
    let (shape, count) = (need_shape(keys)?, dataset.array.values.len());
    let (nodes, sides) = (crate::array::encoding::count(&shape), spelt(shape));
    require!(
        axes.space() == Space::of(shape),
        "model.axes = \"{axes}\", but model.shape = {{ {sides} }}. Name y in both or in neither"
    );
    let fitting = ["f32", "f64", "f16"].into_iter().find(|name| {
        Encoding::named(name, raw.order).is_ok_and(|other| nodes.saturating_mul(other.width) == count * raw.width)
    });
    let why = match (dataset.format, fitting) {
        (Some(Format::Text | Format::Segy | Format::Su), _) => {
            format!("it has {count} numbers, but model.shape = {{ {sides} }} needs {nodes}. Correct model.shape")
        }
        (_, fitting) => format!(
            "it has {} bytes, but model.shape = {{ {sides} }} needs {}. {}",
            count * raw.width,
            nodes.saturating_mul(raw.width),
            fitting.map_or("Correct model.shape".into(), |name| format!(
                "They would fit model.dtype = \"{name}\"{}",
                if name == "f16" { " or \"i16\"" } else { "" }
            ))
        ),
    };
    require!(count == nodes, "{}", keys.refuse(KEY, why));
    let order: Vec<usize> = axes.0.iter().map(|&role| role as usize).collect();
    let stored: Vec<usize> = order.iter().map(|&axis| shape[axis]).collect();
    if let [_, width] = dataset.array.shape[..] {
        let fits = width == stored[2] || (dataset.format == Some(Format::Text) && width == stored[1] * stored[2]);
        let why = format!(
            "its lines or traces have {width} numbers, and the last of model.axes has {} nodes. Correct that or model.shape",
            stored[2]
        );
        require!(fits, "{}", keys.refuse(KEY, why));
    }
    warnings.extend(velocities::swapped_shape(&dataset.array.values, &order, &stored));
    // Columns keep what the file says of their depths.
    let down = dataset.axes.pop().filter(|_| dataset.array.shape.len() == 2 && axes.0.last() == Some(&Role::Z));
    dataset.reshape(stored);
    if let (Some(down), Some(last)) = (down, dataset.axes.last_mut()) {
        *last = down;
    }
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
pub fn regular(
    keys: &mut Keys,
    dataset: &Dataset,
    shape: [usize; 3],
    warnings: &mut Vec<String>,
) -> Result<RegularGrid> {
    let space = Space::of(shape);
    let axes = if dataset.axes.len() > 1 { space.fill(&dataset.axes, Axis::default()) } else { Default::default() };
    let spacing = spacing(keys, &axes, space, warnings)?;
    let mut origin = axes.each_ref().map(|axis| axis.first.unwrap_or(0.0));
    let is_stray = |&axis: &usize| {
        axes[axis].is_doubtful
            && origin[axis] != 0.0
            && !axes[axis].step.is_some_and(|step| (step / spacing[axis] - 1.0).abs() < 0.01)
    };
    if let Some(axis) = [X, Y].into_iter().find(is_stray) {
        warnings.extend((!keys.has("model.origin")).then(|| format!(
            "the trace headers start at {0} = {1} but do not step by model.spacing, so the model starts at {0} = 0. Set model.origin to confirm or correct that",
            AXIS_NAMES[axis],
            short(origin[axis])
        )));
        (origin[X], origin[Y]) = (0.0, 0.0);
    } else if axes.iter().any(|axis| axis.is_doubtful) && origin != [0.0; 3] && !keys.has("model.origin") {
        warnings.push(format!(
            "the trace headers put the first node at {}. Set model.origin to confirm or correct that",
            space.show(origin)
        ));
    }
    // A section that goes on along grid.y has its positions in 3-D.
    let job = if keys.has("grid.y") { Space::Volume } else { space };
    let origin = keys.position("model.origin", job)?.unwrap_or(origin);
    keys.note("model.origin", job.pick(origin));
    Ok(RegularGrid { shape, spacing, origin })
}

/// How the model's axes lie on the map. A file's rotation goes with the file's origin.
pub fn rotation(
    keys: &mut Keys,
    dataset: Option<&Dataset>,
    regular: &RegularGrid,
    warnings: &mut Vec<String>,
) -> Result<Rotation> {
    let (key, pivot) = ("model.rotation", [regular.origin[X], regular.origin[Y]]);
    let given = keys.get(key, "an angle in degrees, from -360 to 360", |degrees: &f64| degrees.abs() <= 360.0)?;
    let is_volume = regular.space() == Space::Volume || keys.has("grid.y");
    require!(
        is_volume || given.is_none(),
        "{}",
        keys.refuse(key, "a 2-D model has no map to be turned on. Remove the key")
    );
    let stated = dataset.filter(|dataset| given.is_none() && dataset.rotation != 0.0).map(|dataset| {
        let is_there = |axis: usize| dataset.axes[axis].first.is_some_and(|first| (first - pivot[axis]).abs() < regular.spacing[axis]);
        let degrees = dataset.rotation;
        if is_there(X) && is_there(Y) {
            let is_doubtful = dataset.axes[X].is_doubtful;
            warnings.extend(is_doubtful.then(|| format!("the trace headers turn the model by {degrees}° on the map. Set {key} to confirm or correct that")));
            return degrees;
        }
        warnings.push(format!("model.file is turned by {degrees}° on the map, but is placed elsewhere, so positions are along the model's axes. Set {key} to confirm or correct that"));
        0.0
    });
    let degrees = given.or(stated).unwrap_or(0.0);
    if degrees == 0.0 {
        return Ok(Rotation::default());
    }
    keys.note(key, degrees);
    Ok(Rotation { degrees, pivot })
}

fn spacing(keys: &mut Keys, axes: &[Axis; 3], space: Space, warnings: &mut Vec<String>) -> Result<[f64; 3]> {
    let names = AXIS_NAMES.map(|name| format!("model.spacing.{name}"));
    require!(
        space == Space::Volume || !keys.has(&names[Y]),
        "model.spacing.y is given, but the model has no y. Remove it, or give a 3-D model"
    );
    if let Some(spacing) = keys.positive("model.spacing")? {
        require!(!names.iter().any(|name| keys.has(name)), "model.spacing is given twice. Remove one");
        return Ok(space.fill(&[spacing; 3], 1.0));
    } else if keys.has("model.spacing") {
        let steps = space.pick(names).into_iter().map(|name| keys.need(&name, "10.0", Keys::positive));
        return Ok(space.fill(&steps.collect::<Result<Vec<_>>>()?, 1.0));
    }
    let stated: Option<Vec<f64>> = space.axes().iter().map(|&axis| axes[axis].step).collect();
    let example = format!("10.0, or {{ {} }}, in metres", space.pick(["x = 25.0", "y = 25.0", "z = 10.0"]).join(", "));
    let spacing = space.fill(&keys.need("model.spacing", &example, |_, _| Ok(stated.clone()))?, 1.0);
    if axes.iter().any(|axis| axis.is_doubtful) {
        let cells = space.pick([0, 1, 2].map(|axis| format!("{} m in {}", spacing[axis], AXIS_NAMES[axis])));
        warnings.push(format!(
            "the trace headers suggest cells of {}. Set model.spacing to confirm or correct that",
            cells.join(" and ")
        ));
    }
    space.axes().iter().for_each(|&axis| keys.note(&names[axis], spacing[axis]));
    Ok(spacing)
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
            Units { speed, name, stated_by: UnitsSource::Config }
        }
        (None, Some(name)) => {
            Units { speed: Speed::named(&name).unwrap_or(Speed::SI), name, stated_by: UnitsSource::File }
        }
        (None, None) if in_feet => {
            warnings.push("model.file has its lengths in feet, so its velocities are taken as ft/s. Set model.units to confirm or correct that".into());
            Units {
                speed: Speed::named("ft/s").unwrap_or(Speed::SI),
                name: "ft/s".into(),
                stated_by: UnitsSource::Guess,
            }
        }
        (None, None) => Units { speed: Speed::SI, name: "m/s".into(), stated_by: UnitsSource::Guess },
    };
    keys.note("model.units", &units.name);
    Ok(units)
}
