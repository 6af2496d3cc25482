//! A model from a file, from layers or from a formula.

use rayon::prelude::*;

use super::layers::{self, Layer};
use super::parameters::{self, Given};
use super::{file, other_parameters};
use crate::array::{Array, Precision, Values};
use crate::config::grid;
use crate::config::keys::Keys;
use crate::error::{Result, require};
use crate::grid::space::node_at;
use crate::grid::{Lattice, Line, Region, Space, X, Y, Z};
use crate::io::Format;
use crate::io::metadata::dataset::Dataset;
use crate::job::Solver;
use crate::job::gridding::{self, Ground, Wishes};
use crate::model::Parameter::Velocity;
use crate::model::Rocks;
use crate::model::input::builtin::Builtin;
use crate::model::input::medium::Earth;
use crate::model::input::petrology;
use crate::model::input::resample::Resampling;
use crate::model::input::velocities::{self, Units};

pub fn read(keys: &mut Keys, wishes: &Wishes, solver: &Solver, warnings: &mut Vec<String>) -> Result<Ground> {
    let (mut ground, mut ends) = match keys.name::<Builtin>("model.builtin")? {
        Some(builtin) => (built_in(keys, builtin, wishes, solver, warnings)?, None),
        None => given(keys, wishes, solver, warnings)?,
    };
    if keys.has("model.line") {
        require!(
            ground.extent.space() == Space::Plane,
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
    let first = if keys.has("model.builtin") { 0.0 } else { ground.earth.lattice.origin[X] };
    ground.line =
        ends.filter(|_| ground.extent.space() == Space::Plane).and_then(|[from, to]| Line::through(from, to, first));
    Ok(ground)
}

/// Where a file says that its first and last columns lie on the map.
type Ends = Option<[[f64; 2]; 2]>;

fn given(keys: &mut Keys, wishes: &Wishes, solver: &Solver, warnings: &mut Vec<String>) -> Result<(Ground, Ends)> {
    let is_flat = keys.has("model.velocity") || keys.has("model.layers");
    let (mut dataset, shape, stored) = match is_flat {
        true => (Dataset::plain(Array::from_f64(&[1], vec![0.0])?), file::need_shape(keys)?, None),
        false => file::load(keys, warnings).map(|(dataset, shape, stored)| (dataset, shape, Some(stored)))?,
    };
    let (lattice, ends) = (file::lattice(keys, &dataset, shape, warnings)?, dataset.ends);
    let rotation = file::rotation(keys, Some(&dataset), &lattice, warnings)?;
    let finest = lattice.space().pick(lattice.spacing).into_iter().fold(f64::INFINITY, f64::min);
    let spacing = wishes.spacing.or(wishes.accuracy.is_none().then_some(finest));
    let extent = grid::extent(keys, &lattice, spacing.unwrap_or(finest))?;
    let grid = spacing.map(|spacing| gridding::over(&extent, spacing, wishes.covers())).transpose()?;
    if let Some(grid) = &grid {
        gridding::require_room(grid, (!is_flat && *grid != lattice).then(|| dataset.array.values.precision()), solver)?;
    }
    let units = file::units(keys, Some(&dataset), warnings)?;
    other_parameters::take(keys, &dataset, warnings)?;
    let given = parameters::read(keys, &lattice, stored.as_ref(), &units)?;
    let window = lattice.covered_by(&grid.filter(|_| !wishes.covers()).unwrap_or(extent));
    let ground = |earth| Ok((Ground { earth, extent, spacing, rotation, line: None, is_file: !is_flat }, ends));

    let mut rocks = if is_flat {
        let (layers, mut rocks) = layered(keys, &lattice, &units)?;
        warnings.extend(layers::review(&layers));
        let (count, tops) = (layers.len(), Vec::from_iter(layers.iter().skip(1).map(|layer| layer.top)));
        if !given.iter().any(|(_, given)| matches!(given, Given::Nodes(_))) {
            parameters::add(keys, given, &mut rocks, [count; 2])?;
            let all = Region::of([1, 1, count]);
            warnings.extend(petrology::check(&rocks, all.shape(), &all, &|layer| format!("of layer {layer}"))?);
            let [first, last] =
                [extent.origin, extent.far_corner()].map(|end| tops.partition_point(|&top| top <= end[Z]));
            return ground(Earth { rocks, lattice, window: all.with(Z, first..last + 1), tops: Some(tops) });
        }
        gridding::spread(&rocks, &tops, &lattice, wishes.resampling == Resampling::Nearest)
    } else {
        let (velocity, is_raw) = (&mut dataset.array.values, dataset.format == Some(Format::Raw));
        velocities::convert(velocity, shape, &window, &units, is_raw, &|node| locate(&lattice, node))
            .map_err(|error| keys.refuse("model.file", error))?;
        warnings.extend(velocities::review(velocity, &lattice, &window));
        [(Velocity, dataset.array.values.into())].into_iter().collect()
    };
    if !given.is_empty() {
        parameters::add(keys, given, &mut rocks, [lattice.nodes(), shape[Z]])?;
        warnings.extend(petrology::check(&rocks, shape, &window, &|node| locate(&lattice, node))?);
    }
    ground(Earth { rocks, lattice, window, tops: None })
}

fn locate(lattice: &Lattice, node: usize) -> String {
    format!("at {}", lattice.space().show(lattice.position(node_at(lattice.shape, node))))
}

/// The formula is sampled on the grid, or on finer nodes that are then filtered.
fn built_in(
    keys: &mut Keys,
    builtin: Builtin,
    wishes: &Wishes,
    solver: &Solver,
    warnings: &mut Vec<String>,
) -> Result<Ground> {
    let units = file::units(keys, None, warnings)?;
    other_parameters::take(keys, &Dataset::plain(Array::from_f64(&[0], Vec::new())?), warnings)?;
    let spacing =
        wishes.spacing.or(keys.positive("model.spacing")?).or(wishes.accuracy.is_none().then_some(builtin.spacing()));
    let shape = builtin.size().map(|side| if side > 0.0 { 2 } else { 1 });
    let whole = Lattice { shape, spacing: builtin.size(), origin: [0.0; 3] };
    let finest = builtin.spacing() / if shape[Y] > 1 { 2.0 } else { 4.0 };
    let sampled = spacing.map_or(finest, |spacing| if wishes.covers() { spacing.min(finest) } else { spacing });
    let (extent, rotation) = (grid::extent(keys, &whole, sampled)?, file::rotation(keys, None, &whole, warnings)?);
    // A section that goes on along y is sampled once.
    let is_section = wishes.covers() && shape[Y] == 1;
    let covered = if is_section { Lattice { shape, ..extent } } else { extent };
    let lattice = gridding::over(&covered, sampled, wishes.covers())?;
    gridding::require_room(&lattice, Some(Precision::F32), solver)?;
    let sample = |node: usize| builtin.velocity(lattice.position(node_at(lattice.shape, node)), sampled) as f32;
    let velocity = crate::threads::pooled(|| (0..lattice.nodes()).into_par_iter().map(sample).collect());
    let (mut rocks, window): (Rocks, _) =
        ([(Velocity, Values::F32(velocity).into())].into_iter().collect(), Region::of(lattice.shape));
    let given = parameters::read(keys, &lattice, None, &units)?;
    if !given.is_empty() {
        parameters::add(keys, given, &mut rocks, [lattice.nodes(), lattice.shape[Z]])?;
        warnings.extend(petrology::check(&rocks, lattice.shape, &window, &|node| locate(&lattice, node))?);
    }
    Ok(Ground {
        earth: Earth { rocks, lattice, window, tops: None },
        extent,
        spacing,
        rotation,
        line: None,
        is_file: false,
    })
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
