//! The `model` and `grid` tables.

use super::keys::Keys;
use super::{Solver, model_file};
use crate::array::{Array, Values};
use crate::error::{Result, require};
use crate::io::Format;
use crate::io::dataset::Dataset;
use crate::problem::builtin::Builtin;
use crate::problem::resample::{Lattice, Resampling, resample};
use crate::problem::{Model, velocities};
use crate::units::{self, short};
use crate::{limits, memory};

/// The model on its grid, and the bytes that it took before resampling.
pub fn read(keys: &mut Keys, solver: &Solver, warnings: &mut Vec<String>) -> Result<(Model, u64)> {
    if let Some(builtin) = keys.name::<Builtin>("model.builtin")? {
        model_file::units(keys, None, warnings)?;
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
        None => model_file::load(keys, warnings)?,
    };
    let shape =
        if constant.is_some() { model_file::need_shape(keys)? } else { [0, 1].map(|axis| dataset.array.shape[axis]) };
    let lattice = model_file::lattice(keys, &dataset, shape, warnings)?;
    let spacing = keys.or("grid.spacing", lattice.spacing[0].min(lattice.spacing[1]), Keys::positive)?;
    let grid = grid(keys, &lattice, spacing, solver)?;
    let resampling = keys.or("grid.resample", Resampling::Slowness, Keys::name)?;

    let units = model_file::units(keys, Some(&dataset), warnings)?;
    let (mut velocity, is_raw) = (dataset.array.values, dataset.format == Some(Format::Raw));
    let (held, window) = if constant.is_some() {
        (Lattice { shape: [1; 2], ..lattice }, [0..1, 0..1])
    } else {
        (lattice, lattice.covered_by(&grid))
    };
    velocities::convert(&mut velocity, &held, &window, &units, is_raw).map_err(|error| keys.refuse(key, error))?;
    let loading_bytes = velocity.bytes().len() as u64;
    let velocity = match constant {
        Some(_) => Values::collect(solver.precision, std::iter::repeat_n(velocity.get(0), grid.nodes())),
        None => {
            warnings.extend(velocities::review(&velocity, &lattice, &window));
            resample(velocity, &lattice, &grid, resampling)
        }
    };
    Ok((Model::new(velocity, grid.shape, spacing, grid.origin), loading_bytes))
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
