//! The `model` and `grid` tables.

use super::keys::Keys;
use super::layers::{self, Layer};
use super::parameters::{self, Given};
use super::{Solver, model_file};
use crate::array::{Array, Precision, Values};
use crate::error::{Result, bad_input, require};
use crate::io::Format;
use crate::io::dataset::Dataset;
use crate::problem::Parameter::Velocity;
use crate::problem::builtin::Builtin;
use crate::problem::line::Line;
use crate::problem::resample::{Lattice, Resampling, resample, resample_rocks};
use crate::problem::space::node_at;
use crate::problem::velocities::Units;
use crate::problem::{AXIS_NAMES, Model, Property, Region, Rocks, Rotation, Space, X, Y, Z, petrology, velocities};
use crate::units::{self, short};
use crate::{limits, memory};

/// A model on its grid.
pub struct Gridded {
    /// Of the velocity alone.
    pub model: Model,
    /// The other parameters.
    pub rocks: Rocks,
    /// What they took before resampling.
    pub loading_bytes: u64,
}

impl Gridded {
    fn new(mut rocks: Rocks, grid: &Lattice, rotation: Rotation, loading_bytes: u64) -> Result<Self> {
        let velocity = rocks.remove(Velocity).ok_or_else(|| bad_input!("the model has no velocity"))?;
        Ok(Self {
            model: Model::new(velocity, grid.shape, grid.spacing[Z], grid.origin).turned(rotation),
            rocks,
            loading_bytes,
        })
    }
}

pub fn read(keys: &mut Keys, solver: &Solver, warnings: &mut Vec<String>) -> Result<Gridded> {
    let (mut first, mut ends) = (0.0, None);
    let mut gridded =
        gridded(keys, solver, warnings, |lattice, dataset| (first, ends) = (lattice.origin[X], dataset.ends))?;
    if keys.has("model.line") {
        require!(
            gridded.model.space() == Space::Plane,
            "model.line places a 2-D model. In 3-D use model.origin and model.rotation"
        );
        let is_point = |point: &Vec<f64>| Space::Plane.is_position(point);
        let end = |key: &str| {
            keys.need(key, "[452000.0, 6710000.0]", |keys, key| keys.get(key, "[x, y] on the map", is_point))
        };
        let (from, to) = (end("model.line.from")?, end("model.line.to")?);
        require!(from != to, "{}", keys.refuse("model.line.to", "it is model.line.from. Give a point further along"));
        ends = Some([[from[X], from[Y]], [to[X], to[Y]]]);
    }
    gridded.model.line =
        ends.filter(|_| gridded.model.space() == Space::Plane).and_then(|[from, to]| Line::through(from, to, first));
    Ok(gridded)
}

/// `on_placed` sees the model's own nodes, and what its file says.
fn gridded(
    keys: &mut Keys,
    solver: &Solver,
    warnings: &mut Vec<String>,
    on_placed: impl FnOnce(&Lattice, &Dataset),
) -> Result<Gridded> {
    if let Some(builtin) = keys.name::<Builtin>("model.builtin")? {
        return built_in(keys, builtin, solver, warnings);
    }
    let is_flat = keys.has("model.velocity") || keys.has("model.layers");
    let (mut dataset, shape, stored) = match is_flat {
        true => (Dataset::plain(Array::from_f64(&[1], vec![0.0])?), model_file::need_shape(keys)?, None),
        false => model_file::load(keys, warnings).map(|(dataset, shape, stored)| (dataset, shape, Some(stored)))?,
    };
    let lattice = model_file::lattice(keys, &dataset, shape, warnings)?;
    on_placed(&lattice, &dataset);
    let rotation = model_file::rotation(keys, Some(&dataset), &lattice, warnings)?;
    let finest = lattice.space().pick(lattice.spacing).into_iter().fold(f64::INFINITY, f64::min);
    let spacing = keys.or("grid.spacing", finest, Keys::positive)?;
    let grid = grid(keys, &lattice, spacing)?;
    require_room(&grid, (!is_flat && grid != lattice).then(|| dataset.array.values.precision()), solver)?;
    let resampling = keys.or("grid.resample", Resampling::Slowness, Keys::name)?;
    let units = model_file::units(keys, Some(&dataset), warnings)?;
    let (given, window) = (parameters::read(keys, &lattice, stored.as_ref(), &units)?, lattice.covered_by(&grid));

    let mut rocks = if is_flat {
        let (layers, mut rocks) = layered(keys, &lattice, &units)?;
        let spread = |rocks: &Rocks, onto: &Lattice| {
            let shares = layers::shares(&layers, onto, resampling);
            rocks.blended(onto.nodes(), onto.shape[Z], |row, parts| {
                parts.extend(shares[row].iter().map(|&(layer, share)| (share, rocks.at(layer))))
            })
        };
        if !given.iter().any(|(_, given)| matches!(given, Given::Nodes(_))) {
            let count = layers.len();
            parameters::add(keys, given, &mut rocks, [count; 2])?;
            warnings.extend(petrology::check(&rocks, [1, 1, count], &Region::of([1, 1, count]), &|layer| {
                format!("of layer {layer}")
            })?);
            let mut rocks = spread(&rocks, &grid);
            let column: Vec<f64> = (0..grid.shape[Z]).map(|row| rocks.at(row)[Velocity]).collect();
            rocks.insert(Velocity, flat(&grid, solver.precision, &column, rocks.iter().count() == 1));
            return Gridded::new(rocks, &grid, rotation, 0);
        }
        spread(&rocks, &lattice)
    } else {
        let (velocity, is_raw) = (&mut dataset.array.values, dataset.format == Some(Format::Raw));
        velocities::convert(velocity, shape, &window, &units, is_raw, &|node| locate(&lattice, node))
            .map_err(|error| keys.refuse("model.file", error))?;
        warnings.extend(velocities::review(velocity, &lattice, &window));
        [(Velocity, dataset.array.values.into())].into_iter().collect()
    };
    let is_plain = given.is_empty();
    parameters::add(keys, given, &mut rocks, [lattice.nodes(), shape[Z]])?;
    // A file that is used as it is takes no memory of its own.
    let loading_bytes = if grid == lattice && (grid.space() == Space::Volume || !is_plain) { 0 } else { rocks.bytes() };
    if let Some(velocity) = is_plain.then(|| rocks.remove(Velocity)).flatten() {
        rocks.insert(Velocity, resample(velocity.into_stored(), &lattice, &grid, resampling).into());
    } else {
        warnings.extend(petrology::check(&rocks, shape, &window, &|node| locate(&lattice, node))?);
        rocks = resample_rocks(rocks, &lattice, &window, &grid, resampling);
    }
    Gridded::new(rocks, &grid, rotation, loading_bytes)
}

fn locate(lattice: &Lattice, node: usize) -> String {
    format!("at {}", lattice.space().show(lattice.position(node_at(lattice.shape, node))))
}

fn built_in(keys: &mut Keys, builtin: Builtin, solver: &Solver, warnings: &mut Vec<String>) -> Result<Gridded> {
    let units = model_file::units(keys, None, warnings)?;
    let spacing = keys.positive("grid.spacing")?.or(keys.positive("model.spacing")?).unwrap_or(builtin.spacing());
    let shape = builtin.size().map(|side| if side > 0.0 { 2 } else { 1 });
    let whole = Lattice { shape, spacing: builtin.size(), origin: [0.0; 3] };
    let (grid, rotation) = (grid(keys, &whole, spacing)?, model_file::rotation(keys, None, &whole, warnings)?);
    require_room(&grid, Some(Precision::F32), solver)?;
    let velocity = Region::of(grid.shape).nodes().map(|node| builtin.velocity(grid.position(node), spacing));
    let mut rocks: Rocks = [(Velocity, Values::collect(Precision::F32, velocity).into())].into_iter().collect();
    let given = parameters::read(keys, &grid, None, &units)?;
    if !given.is_empty() {
        parameters::add(keys, given, &mut rocks, [grid.nodes(), grid.shape[Z]])?;
        warnings.extend(petrology::check(&rocks, grid.shape, &Region::of(grid.shape), &|node| locate(&grid, node))?);
    }
    Gridded::new(rocks, &grid, rotation, 0)
}

/// The layers, or the one of `model.velocity`, and their rock with a node for each.
fn layered(keys: &Keys, lattice: &Lattice, units: &Units) -> Result<(Vec<Layer>, Rocks)> {
    let constant = keys.get::<f64>("model.velocity", "a number", |_| true)?;
    let layers = match constant {
        Some(velocity) => vec![Layer::uniform(lattice.origin[Z], velocity)],
        None => layers::read(keys, lattice.origin[Z])?,
    };
    let mut velocities = Values::F64(layers.iter().map(|layer| layer.velocity).collect());
    let place = |index: usize| if constant.is_some() { locate(lattice, 0) } else { format!("of layer {index}") };
    let (key, shape) = (if constant.is_some() { "model.velocity" } else { "model.layers" }, [1, 1, layers.len()]);
    velocities::convert(&mut velocities, shape, &Region::of(shape), units, false, &place)
        .map_err(|error| keys.refuse(key, error))?;
    let mut rocks = layers::rocks(&layers, units.speed);
    rocks.insert(Velocity, velocities.into());
    Ok((layers, rocks))
}

/// The same `column` everywhere. Stored 2-D runs know a velocity that `is_alone` by the hash of all its nodes.
fn flat(grid: &Lattice, precision: Precision, column: &[f64], is_alone: bool) -> Property {
    let stored = if grid.space() == Space::Plane && is_alone { grid.nodes() } else { column.len() };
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
