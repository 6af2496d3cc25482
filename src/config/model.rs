//! The `model` and `grid` tables.

use super::keys::Keys;
use super::layers::{self, Layer};
use super::{Solver, model_file};
use crate::array::{Array, Precision, Values};
use crate::error::{Result, require};
use crate::io::Format;
use crate::io::dataset::Dataset;
use crate::problem::builtin::Builtin;
use crate::problem::resample::{Lattice, Resampling, resample};
use crate::problem::space::node_at;
use crate::problem::{AXIS_NAMES, Model, Property, Region, Space, Y, Z, velocities};
use crate::units::{self, short};
use crate::{limits, memory};

/// The model on its grid, and the bytes that it took before resampling.
pub fn read(keys: &mut Keys, solver: &Solver, warnings: &mut Vec<String>) -> Result<(Model, u64)> {
    if let Some(builtin) = keys.name::<Builtin>("model.builtin")? {
        model_file::units(keys, None, warnings)?;
        let spacing = keys.positive("grid.spacing")?.or(keys.positive("model.spacing")?).unwrap_or(builtin.spacing());
        let shape = builtin.size().map(|side| if side > 0.0 { 2 } else { 1 });
        let whole = Lattice { shape, spacing: builtin.size(), origin: [0.0; 3] };
        let (grid, rotation) = (grid(keys, &whole, spacing)?, model_file::rotation(keys, None, &whole, warnings)?);
        require_room(&grid, Some(Precision::F32), solver)?;
        let velocity = Region::of(grid.shape).nodes().map(|node| builtin.velocity(grid.position(node), spacing));
        let velocity = Values::collect(Precision::F32, velocity);
        return Ok((Model { rotation, ..Model::new(velocity, grid.shape, spacing, grid.origin) }, 0));
    }

    let constant = keys.get::<f64>("model.velocity", "a number", |_| true)?;
    let is_flat = constant.is_some() || keys.has("model.layers");
    let (mut dataset, shape) = match is_flat {
        true => (Dataset::plain(Array::from_f64(&[1], vec![0.0])?), model_file::need_shape(keys)?),
        false => model_file::load(keys, warnings)?,
    };
    let lattice = model_file::lattice(keys, &dataset, shape, warnings)?;
    let rotation = model_file::rotation(keys, Some(&dataset), &lattice, warnings)?;
    let finest = lattice.space().pick(lattice.spacing).into_iter().fold(f64::INFINITY, f64::min);
    let spacing = keys.or("grid.spacing", finest, Keys::positive)?;
    let grid = grid(keys, &lattice, spacing)?;
    require_room(&grid, (!is_flat && grid != lattice).then(|| dataset.array.values.precision()), solver)?;
    let resampling = keys.or("grid.resample", Resampling::Slowness, Keys::name)?;

    let units = model_file::units(keys, Some(&dataset), warnings)?;
    let loading_bytes = dataset.array.values.bytes().len() as u64;
    let velocity = if is_flat {
        let layers = match constant {
            Some(velocity) => vec![Layer { top: lattice.origin[Z], velocity }],
            None => layers::read(keys, lattice.origin[Z])?,
        };
        let mut velocities = Values::F64(layers.iter().map(|layer| layer.velocity).collect());
        let place = |index: usize| match constant {
            Some(_) => format!("at {}", lattice.space().show(lattice.origin)),
            None => format!("of layer {index}"),
        };
        let (key, shape) = (if constant.is_some() { "model.velocity" } else { "model.layers" }, [1, 1, layers.len()]);
        velocities::convert(&mut velocities, shape, &Region::of(shape), &units, false, &place)
            .map_err(|error| keys.refuse(key, error))?;
        let mean = |shares: &Vec<(usize, f64)>| match shares[..] {
            [(layer, _)] => velocities.get(layer),
            _ => 1.0 / shares.iter().map(|&(layer, share)| share / velocities.get(layer)).sum::<f64>(),
        };
        flat(&grid, solver.precision, &layers::shares(&layers, &grid, resampling).iter().map(mean).collect::<Vec<_>>())
    } else {
        let (velocity, window, is_raw) =
            (&mut dataset.array.values, lattice.covered_by(&grid), dataset.format == Some(Format::Raw));
        let place = |node: usize| format!("at {}", lattice.space().show(lattice.position(node_at(shape, node))));
        velocities::convert(velocity, shape, &window, &units, is_raw, &place)
            .map_err(|error| keys.refuse("model.file", error))?;
        warnings.extend(velocities::review(velocity, &lattice, &window));
        resample(dataset.array.values, &lattice, &grid, resampling).into()
    };
    // A file that is used as it is takes no memory of its own.
    let loading_bytes = if grid == lattice && grid.space() == Space::Volume { 0 } else { loading_bytes };
    Ok((Model { rotation, ..Model::new(velocity, grid.shape, spacing, grid.origin) }, loading_bytes))
}

/// The same `column` everywhere. Stored 2-D runs know a model by the hash of all its nodes.
fn flat(grid: &Lattice, precision: Precision, column: &[f64]) -> Property {
    let stored = if grid.space() == Space::Plane { grid.nodes() } else { column.len() };
    Property::repeating(Values::collect(precision, column.iter().copied().cycle().take(stored)), grid.nodes())
}

/// The grid of equal sides that the `grid` table lays over a model. A section goes on unchanged along `grid.y`.
fn grid(keys: &Keys, model: &Lattice, spacing: f64) -> Result<Lattice> {
    let mut grid = Lattice { shape: [1; 3], spacing: [1.0; 3], origin: model.origin };
    for &axis in if keys.has("grid.y") { Space::Volume } else { model.space() }.axes() {
        let (key, first, last) = (&format!("grid.{}", AXIS_NAMES[axis]), model.origin[axis], model.far_corner()[axis]);
        let [from, to] = keys.range(key)?.unwrap_or([first, last]);
        if (from < first - 1e-6 * spacing || to > last + 1e-6 * spacing) && (axis != Y || model.shape[Y] > 1) {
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
        (grid.shape[axis], grid.spacing[axis], grid.origin[axis]) = (nodes as usize, spacing, from);
    }
    Ok(grid)
}

/// Refuses a hopeless grid before it is filled. `filled` is the precision of a model that has yet to be allocated.
fn require_room(grid: &Lattice, filled: Option<Precision>, solver: &Solver) -> Result<()> {
    // Four fields are the least that any method needs. In 3-D a shot may need them for only a part of the grid.
    let fields = 4 * solver.precision.bytes();
    let certain = if grid.space() == Space::Plane { fields } else { filled.map_or(0, Precision::bytes) };
    let ([needed, certain], available) =
        ([fields, certain].map(|each| grid.nodes().saturating_mul(each) as u64), memory::available());
    let sides: Vec<String> = grid.space().pick(grid.shape).iter().map(usize::to_string).collect();
    require!(
        grid.nodes() <= limits::NODES && certain <= available,
        "grid.spacing = {} gives {} nodes, which need more than {}; {} are available and the limit is {} nodes. Use a \
         coarser grid or a smaller window",
        grid.spacing[Z],
        sides.join(" × "),
        units::exact_bytes(needed),
        units::exact_bytes(solver.memory.map_or(available, |budget| budget.min(available))),
        limits::NODES
    );
    Ok(())
}
