//! The `model` and `grid` tables.

use serde::{Deserialize, Serialize};

use super::Solver;
use super::keys::Keys;
use crate::array::{Array, Values};
use crate::error::{Result, bad_input, require};
use crate::io::samples::{ByteOrder, Encoding};
use crate::io::{self, Axes, Dataset, Format};
use crate::problem::builtin::Builtin;
use crate::problem::resample::{Lattice, Resampling, resample};
use crate::problem::{Model, advice};
use crate::units::{self, short};
use crate::{limits, memory};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Units {
    #[serde(rename = "m/s")]
    Metres,
    #[serde(rename = "km/s")]
    Kilometres,
}

/// The model on its grid, and the bytes that it took before resampling.
pub fn read(keys: &mut Keys, solver: &Solver, warnings: &mut Vec<String>) -> Result<(Model, u64)> {
    let units = keys.or("model.units", Units::Metres, Keys::name)?;
    if let Some(builtin) = keys.name::<Builtin>("model.builtin")? {
        let spacing = keys.positive("grid.spacing")?.or(keys.positive("model.spacing")?).unwrap_or(10.0);
        let whole = Lattice { shape: [2; 2], spacing: builtin.size(), origin: [0.0; 2] };
        let grid = grid(keys, &whole, spacing, solver)?;
        let velocity = (0..grid.nodes()).map(|node| builtin.velocity(grid.position(node), spacing) as f32).collect();
        return Ok((Model::new(Values::F32(velocity), grid.shape, spacing, grid.origin), 0));
    }

    let constant = keys.get::<f64>("model.velocity", "a number", |_| true)?;
    let key = if constant.is_some() { "model.velocity" } else { "model.file" };
    let dataset = match constant {
        Some(velocity) => Dataset::plain(Array::from_f64(&[1, 1], vec![velocity])?),
        None => load(keys, warnings)?,
    };
    let shape = if constant.is_some() { need_shape(keys)? } else { [0, 1].map(|axis| dataset.array.shape[axis]) };
    let lattice = Lattice {
        shape,
        spacing: spacing(keys, &dataset, warnings)?,
        origin: keys.or("model.origin", dataset.origin, Keys::position)?,
    };
    let mut velocity = dataset.array.values;
    advice::check_velocities(&velocity, &lattice, units == Units::Kilometres, dataset.format == Some(Format::Raw))
        .map_err(|error| keys.refuse(key, error))?;
    if units == Units::Kilometres {
        velocity.scale(1000.0);
    }

    let spacing = keys.or("grid.spacing", lattice.spacing[0].min(lattice.spacing[1]), Keys::positive)?;
    let grid = grid(keys, &lattice, spacing, solver)?;
    let resampling = keys.or("grid.resample", Resampling::Slowness, Keys::name)?;
    let loading_bytes = velocity.bytes().len() as u64;
    let velocity = match constant {
        Some(_) => Values::collect(solver.precision, std::iter::repeat_n(velocity.get(0), grid.nodes())),
        None => resample(velocity, &lattice, &grid, resampling),
    };
    Ok((Model::new(velocity, grid.shape, spacing, grid.origin), loading_bytes))
}

fn need_shape(keys: &Keys) -> Result<[usize; 2]> {
    let side = |key| keys.need(key, "401", |keys, key| keys.count(key, 2..=limits::AXIS_NODES));
    require!(
        keys.has("model.shape"),
        "model.shape is missing. Add the node counts, as in shape = {{ x = 2301, z = 751 }}"
    );
    Ok([side("model.shape.x")?, side("model.shape.z")?])
}

/// The array of `model.file`, as `[x, z]`.
fn load(keys: &mut Keys, warnings: &mut Vec<String>) -> Result<Dataset> {
    let key = "model.file";
    let mut dataset = match (keys.array(key), keys.path(key)?) {
        (Some(array), _) => Dataset { axes: Some(Axes::Xz), ..Dataset::plain(array.clone()) },
        (None, Some(path)) => {
            let order = keys.name("model.byte_order")?.unwrap_or(ByteOrder::Little);
            let raw = Encoding::float(keys.name("model.dtype")?.unwrap_or_default(), order);
            let options = io::Options {
                format: keys.name("model.format")?,
                raw,
                dataset: keys.get("model.dataset", "a name in quotes", |_| true)?,
            };
            io::read(&path, &options, &["velocity"]).map_err(|error| keys.refuse(key, error))?
        }
        (None, None) => {
            return Err(bad_input!("the model is missing. Add model.file, model.builtin or model.velocity"));
        }
    };
    keys.inputs.append(&mut dataset.files);
    let axes = match dataset.axes {
        Some(axes) => keys.or("model.axes", axes, Keys::name)?,
        None => keys.need("model.axes", "\"xz\" if z runs fastest (the last index), or else \"zx\"", Keys::name)?,
    };
    let stored = |[x, z]: [usize; 2]| if axes == Axes::Xz { [x, z] } else { [z, x] };
    let array = &mut dataset.array;
    if dataset.format == Some(Format::Raw) {
        let [x, z] = need_shape(keys)?;
        let (count, width) = (array.values.len(), array.values.precision().bytes());
        let hint = match count {
            _ if count == 2 * x * z => ". If it holds float64, set model.dtype = \"f64\"",
            _ if 2 * count == x * z => ". If it holds float32, set model.dtype = \"f32\"",
            _ => ". Correct model.shape",
        };
        let why = format!(
            "it has {} bytes, but model.shape = {{ x = {x}, z = {z} }} needs {}{hint}",
            count * width,
            x * z * width
        );
        require!(count == x * z, "{}", keys.refuse(key, why));
        array.shape = stored([x, z]).into();
        warnings.extend(advice::swapped_shape(&array.values, stored([x, z]), [x, z]));
    }
    array.shape.retain(|&side| side != 1);
    let &[rows, columns] = &array.shape[..] else {
        return Err(
            keys.refuse(key, format!("its shape is {:?}, but a model has two axes of 2 nodes or more", array.shape))
        );
    };
    let [x, z] = stored([rows, columns]);
    if keys.has("model.shape") && need_shape(keys)? != [x, z] {
        return Err(keys.refuse(
            key,
            format!("it has x = {x}, z = {z}, unlike model.shape. Remove model.shape or change model.axes"),
        ));
    }
    if axes == Axes::Zx {
        *array = Array::new(&[x, z], array.values.transposed(rows, columns))?;
        dataset.origin.reverse();
        dataset.spacing.iter_mut().for_each(|spacing| spacing.reverse());
    }
    warnings.extend(advice::swapped_axes(&dataset.array.values, [x, z]));
    Ok(dataset)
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
    let stated = dataset.spacing.filter(|spacing| spacing.iter().all(|side| (1e-12..=1e12).contains(side)));
    let [x, z] = keys.need("model.spacing", "10.0, or { x = 25.0, z = 10.0 }, in metres", |_, _| Ok(stated))?;
    if matches!(dataset.format, Some(Format::Segy | Format::Su)) {
        warnings.push(format!(
            "the trace headers suggest cells of {x} m in x and {z} m in z. Set model.spacing to confirm or correct \
             that"
        ));
    }
    keys.note("model.spacing.x", x);
    keys.note("model.spacing.z", z);
    Ok([x, z])
}

/// The square grid that the `grid` table lays over a model.
fn grid(keys: &Keys, model: &Lattice, spacing: f64, solver: &Solver) -> Result<Lattice> {
    let mut grid = Lattice { shape: [0; 2], spacing: [spacing; 2], origin: model.origin };
    for (axis, key) in ["grid.x", "grid.z"].into_iter().enumerate() {
        let (first, last) = (model.origin[axis], model.position(model.nodes() - 1)[axis]);
        let [from, to] = keys.range(key)?.unwrap_or([first, last]);
        if from < first - 1e-6 * spacing || to > last + 1e-6 * spacing {
            return Err(keys.refuse(
                key,
                format!("the model spans {} to {} m. Choose a window inside that", short(first), short(last)),
            ));
        }
        let nodes = ((to - from) / spacing + 1e-6).floor() + 1.0;
        require!(
            (2.0..=limits::AXIS_NODES as f64).contains(&nodes),
            "grid.spacing = {spacing} puts {nodes} nodes on the {} m of {key}, and 2 to {} are allowed. Give lengths \
             in metres",
            short(to - from),
            limits::AXIS_NODES
        );
        (grid.shape[axis], grid.origin[axis]) = (nodes as usize, from);
    }
    // Four fields are the least that any method needs, so a hopeless grid is refused before it is filled.
    let (needed, available) = (4 * grid.nodes() as u64 * solver.precision.bytes() as u64, memory::available());
    require!(
        grid.nodes() <= limits::NODES && needed <= available,
        "grid.spacing = {spacing} gives {} × {} nodes, which need more than {}; {} are available and the limit is {} \
         nodes. Use a coarser grid or a smaller window",
        grid.shape[0],
        grid.shape[1],
        units::exact_bytes(needed),
        units::exact_bytes(solver.memory.map_or(available, |budget| budget.min(available))),
        limits::NODES
    );
    Ok(grid)
}
