//! The file or array of a parameter other than the velocity or of an initial field, read as the velocity's was.

use super::file::{Stored, encoding};
use crate::config::keys::Keys;
use crate::error::Result;
use crate::grid::{AXIS_NAMES, RegularGrid};
use crate::io::metadata::dataset::{Axes, Axis, Dataset};
use crate::io::{self, Format};
use crate::limits;
use crate::model::Parameter;
use crate::units::short;

/// What files of several arrays or columns call each.
pub fn usual_names(parameter: Parameter) -> &'static [&'static str] {
    match parameter {
        Parameter::Velocity => io::VELOCITY_NAMES,
        Parameter::Density => &["density", "rho", "rhob", "den"],
        Parameter::Vs => &["vs"],
        Parameter::Q => &["q", "qp"],
        Parameter::Qs => &["qs"],
        Parameter::Epsilon => &["epsilon", "eps"],
        Parameter::Delta => &["delta"],
        Parameter::Gamma => &["gamma"],
        Parameter::Tilt => &["tilt", "theta"],
        Parameter::Azimuth => &["azimuth"],
    }
}

/// On `regular`, in a model's order. `key` names the file, in a `table` of its options. `names` are as [`usual_names`].
/// `velocity` is how the velocity's was stored, if in a file.
pub fn load(
    keys: &mut Keys,
    key: &str,
    (table, names): (&str, &'static [&'static str]),
    regular: &RegularGrid,
    velocity: Option<&Stored>,
) -> Result<Dataset> {
    let space = regular.space();
    let key_of = |name: &str| format!("{table}.{name}");
    let index = keys.count(&key_of("index"), 0..=limits::NODES)?;
    let mut dataset = match (keys.array(key), keys.path(key)?) {
        (None, Some(path)) => {
            let options = io::Options {
                format: keys.name(&key_of("format"))?,
                raw: encoding(keys, table, encoding(keys, "model", io::Options::default().raw)?)?,
                may_be_raw: true,
                dataset: keys.get(&key_of("dataset"), "a name in quotes", |_| true)?,
                folds: true,
                ..Default::default()
            };
            let named = |error: crate::error::Cause| error.to_string().replace("model.dataset", &key_of("dataset"));
            io::read(&path, &options, names).map_err(|error| keys.refuse(key, named(error)))?
        }
        (array, _) => Dataset::plain(array.ok_or_else(|| keys.refuse(key, "it is missing. Name the file"))?.clone()),
    };
    keys.inputs.append(&mut dataset.files);
    let is_batch = dataset.array.values.len() > regular.nodes() && dataset.array.shape.len() > space.axes().len();
    let index = index.or(keys.count("model.index", 0..=limits::NODES)?.filter(|_| is_batch));
    index.map(|index| dataset.select(index)).transpose().map_err(|error| keys.refuse(key, error))?;
    dataset.squeeze();

    let (given, inherited) =
        (keys.parsed(&key_of("axes"), str::parse::<Axes>)?, keys.parsed("model.axes", str::parse::<Axes>)?);
    // Where the config overrides what the velocity's file says, it does so for files of that kind.
    let is_overridden = inherited.is_some() && velocity.is_some_and(|velocity| velocity.format == dataset.format);
    let stated = dataset.order().filter(|stated| stated.space() == space && !is_overridden);
    let like_velocity = velocity.filter(|_| dataset.format.is_some());
    let axes = given.or(stated).or(inherited).or(like_velocity.map(|velocity| velocity.axes.clone()));
    let axes = match axes {
        Some(axes) => axes,
        None if dataset.format.is_none() => Axes::usual(space),
        None => return Err(keys.refuse(key, format!("it does not say how its axes lie. Add {}", key_of("axes")))),
    };
    let sides: Vec<usize> = axes.0.iter().map(|&role| regular.shape[role as usize]).collect();
    let is_list = match dataset.array.shape[..] {
        [count] => {
            count == regular.nodes() && matches!(dataset.format, Some(Format::Raw | Format::Fortran | Format::Text))
        }
        [lines, width]
            if sides.len() == 3 && matches!(dataset.format, Some(Format::Text | Format::Segy | Format::Su)) =>
        {
            lines * width == regular.nodes() && [sides[2], sides[1] * sides[2]].contains(&width)
        }
        _ => false,
    };
    if is_list {
        dataset.reshape(sides.clone());
    }
    if dataset.array.shape != sides || axes.space() != space {
        let why = format!(
            "its shape is {:?}, and the velocity's is {sides:?} with the axes {axes}. Give it the same nodes, or set {} or {}",
            dataset.array.shape,
            key_of("axes"),
            key_of("dtype")
        );
        return Err(keys.refuse(key, why));
    }

    for (axis, &role) in dataset.axes.iter_mut().zip(&axes.0) {
        let (role, model) = (role as usize, like_velocity.map(|velocity| &velocity.coordinates[role as usize]));
        let is_alike = model
            .is_some_and(|(known, _)| (known.first, known.step, &known.flaw) == (axis.first, axis.step, &axis.flaw));
        if is_alike || axis.is_doubtful || (axis.step.is_none() && axis.flaw.is_none()) {
            *axis = Axis { step: model.filter(|(_, falls)| *falls).map(|_| -1.0), ..Axis::default() };
        } else if let Some(why) = mismatch(keys, axis, role, regular) {
            return Err(keys.refuse(key, why));
        }
    }
    dataset.orient(&axes).map_err(|error| keys.refuse(key, error))?;
    Ok(dataset)
}

/// Why the coordinates that a file gives are not the velocity's. The config's keys hold over both.
fn mismatch(keys: &Keys, stated: &Axis, axis: usize, regular: &RegularGrid) -> Option<String> {
    let Some(step) = stated.step else { return stated.flaw.clone() };
    let (spacing, origin) = (regular.spacing[axis], regular.origin[axis]);
    let length = (regular.shape[axis] - 1) as f64;
    let first = stated.first.map_or(origin, |first| first + (step * length).min(0.0));
    let differs = (!keys.has("model.spacing") && (step.abs() - spacing).abs() * length > 0.1 * spacing)
        || (!keys.has("model.origin") && (first - origin).abs() > 0.1 * spacing);
    differs.then(|| {
        format!(
            "its {} starts at {} m and steps by {}, and the velocity's starts at {} and steps by {}. Resample it, or \
             set model.origin and model.spacing if the nodes are the same",
            AXIS_NAMES[axis],
            short(first),
            short(step.abs()),
            short(origin),
            short(spacing)
        )
    })
}
