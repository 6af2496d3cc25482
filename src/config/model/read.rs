//! A model from a file, from layers or from a formula.

use rayon::prelude::*;

use super::file::Stored;
use super::ground::{GroundKeys, take_from_result};
use super::horizon::Frame;
use super::layers::{self, Layer};
use super::parameters::{self, Given};
use super::{file, other_parameters};
use crate::array::{Array, Precision, Values};
use crate::config::grid;
use crate::config::keys::Keys;
use crate::config::survey::instruments::excites_sh;
use crate::error::{Result, require};
use crate::grid::Grid;
use crate::grid::space::node_at;
use crate::grid::{Line, Region, RegularGrid, Space, X, Y, Z};
use crate::io::Format;
use crate::io::metadata::dataset::Dataset;
use crate::job::gridding::MemoryLimit;
use crate::job::gridding::{self, GridOptions, InputModel};
use crate::model::Parameter::Velocity;
use crate::model::ParameterGrids;
use crate::model::input::builtin::Builtin;
use crate::model::input::ground::spread_under;
use crate::model::input::medium::Medium;
use crate::model::input::petrology;
use crate::model::input::resample::Resampling;
use crate::model::input::velocities::{self, Units};

/// Also says how its file was stored, if it has one.
pub fn read(
    keys: &mut Keys,
    grid_options: &GridOptions,
    memory_limit: MemoryLimit,
    warnings: &mut Vec<String>,
) -> Result<(InputModel, Option<Stored>)> {
    match keys.name::<Builtin>("model.builtin")? {
        Some(builtin) => Ok((built_in(keys, builtin, grid_options, memory_limit, warnings)?, None)),
        None => given(keys, grid_options, memory_limit, warnings),
    }
}

/// Where a 2-D model that starts at the x `first` lies on the map. `ends` are where a file has its first and last columns.
fn line(keys: &Keys, space: Space, mut ends: Option<[[f64; 2]; 2]>, first: f64) -> Result<Option<Line>> {
    let is_plane = space == Space::Plane && !keys.has("grid.y");
    if keys.has("model.line") {
        require!(is_plane, "model.line places a 2-D model. In 3-D use model.origin and model.rotation");
        let is_point = |point: &Vec<f64>| Space::Plane.is_position(point);
        let end = |key: &str| {
            keys.need(key, "[452000.0, 6710000.0]", |keys, key| keys.get(key, "[x, y] on the map", is_point))
        };
        let (from, to) = (end("model.line.from")?, end("model.line.to")?);
        require!(from != to, "{}", keys.refuse("model.line.to", "it is model.line.from. Give a point further along"));
        ends = Some([[from[X], from[Y]], [to[X], to[Y]]]);
    }
    Ok(ends.filter(|_| is_plane).and_then(|[from, to]| Line::through(from, to, first)))
}

fn given(
    keys: &mut Keys,
    grid_options: &GridOptions,
    memory_limit: MemoryLimit,
    warnings: &mut Vec<String>,
) -> Result<(InputModel, Option<Stored>)> {
    let is_flat = keys.has("model.velocity") || keys.has("model.layers");
    let (mut dataset, shape, stored) = match is_flat {
        true => (Dataset::plain(Array::from_f64(&[1], vec![0.0])?), file::need_shape(keys)?, None),
        false => file::load(keys, warnings).map(|(dataset, shape, stored)| (dataset, shape, Some(stored)))?,
    };
    let regular = file::regular(keys, &dataset, shape, warnings)?;
    let line = line(keys, regular.space(), dataset.ends, regular.origin[X])?;
    let rotation = file::rotation(keys, Some(&dataset), &regular, warnings)?;
    let finest = regular.space().pick(regular.spacing).into_iter().fold(f64::INFINITY, f64::min);
    let spacing = grid_options.spacing.or(grid_options.accuracy.is_none().then_some(finest));
    let extent = grid::extent(keys, &regular, spacing.unwrap_or(finest))?;
    let units = file::units(keys, Some(&dataset), warnings)?;
    other_parameters::take(keys, &dataset, warnings)?;
    let mut given = parameters::read(keys, &regular, stored.as_ref(), (&units, warnings))?;
    take_from_result(keys, &dataset)?;
    let mut ground = GroundKeys::read(keys, Frame { regular: &regular, rotation, line }, warnings)?;
    if !is_flat {
        ground.clear_air(keys, (&mut dataset.array.values, units.speed), &mut given)?;
    }
    let extent = ground.cut(keys, extent)?;
    let grid = spacing.map(|spacing| gridding::over(&extent, spacing, grid_options.covers())).transpose()?;
    if let Some(grid) = &grid {
        gridding::require_room(
            grid,
            (!is_flat && *grid != regular).then(|| dataset.array.values.precision()),
            memory_limit,
        )?;
    }
    let window = regular.covered_by(&grid.filter(|_| !grid_options.covers()).unwrap_or(extent));
    let input_model = |keys: &Keys, ground: GroundKeys, medium: Medium| {
        let ground = ground.finish(keys, &medium, &extent, grid_options.top)?;
        Ok((InputModel { medium, ground, extent, spacing, rotation, line, is_file: !is_flat }, stored))
    };

    let is_sh = excites_sh(keys, regular.space())?;
    let mut parameters = if is_flat {
        let bottom = grid_options.has_free_bottom.then(|| extent.far_corner()[Z]);
        let (layers, mut parameters) = layered(keys, (&regular, bottom), &units, &mut ground)?;
        warnings.extend(layers::review(&layers));
        let (count, tops) = (layers.len(), Vec::from_iter(layers.iter().skip(1).map(|layer| layer.top)));
        if !given.iter().any(|(_, given)| matches!(given, Given::Nodes(_))) {
            parameters::add(keys, given, &mut parameters, [count; 2])?;
            let all = Region::of([1, 1, count]);
            warnings
                .extend(petrology::check(&parameters, all.shape(), &all, is_sh, &|layer| format!("of layer {layer}"))?);
            let [first, last] =
                [extent.origin, extent.far_corner()].map(|end| tops.partition_point(|&top| top <= end[Z]));
            let window = if ground.sloping_seabed().is_some() { all } else { all.with(Z, first..last + 1) };
            return input_model(keys, ground, Medium { parameters, regular, window, tops: Some(tops) });
        }
        let (even, takes_nearest) = (
            Grid::even(regular.shape, regular.spacing[Z], regular.origin),
            grid_options.resampling == Resampling::Nearest,
        );
        match ground.sloping_seabed() {
            Some(seabed) => spread_under((&parameters, &tops), seabed, &regular),
            None => gridding::spread(&parameters, &tops, &even, takes_nearest),
        }
    } else {
        let (velocity, is_raw) = (&mut dataset.array.values, dataset.format == Some(Format::Raw));
        velocities::convert(velocity, shape, &window, &units, is_raw, &|node| locate(&regular, node))
            .map_err(|error| keys.refuse("model.file", error))?;
        warnings.extend(velocities::review(velocity, &regular, &window));
        [(Velocity, dataset.array.values.into())].into_iter().collect()
    };
    if !given.is_empty() {
        parameters::add(keys, given, &mut parameters, [regular.nodes(), shape[Z]])?;
        warnings.extend(petrology::check(&parameters, shape, &window, is_sh, &|node| locate(&regular, node))?);
    }
    input_model(keys, ground, Medium { parameters, regular, window, tops: None })
}

fn locate(regular: &RegularGrid, node: usize) -> String {
    format!("at {}", regular.space().show(regular.position(node_at(regular.shape, node))))
}

/// The formula is sampled on the grid, or on finer nodes that are then filtered.
fn built_in(
    keys: &mut Keys,
    builtin: Builtin,
    grid_options: &GridOptions,
    memory_limit: MemoryLimit,
    warnings: &mut Vec<String>,
) -> Result<InputModel> {
    let units = file::units(keys, None, warnings)?;
    other_parameters::take(keys, &Dataset::plain(Array::from_f64(&[0], Vec::new())?), warnings)?;
    let spacing = grid_options
        .spacing
        .or(keys.positive("model.spacing")?)
        .or(grid_options.accuracy.is_none().then_some(builtin.spacing()));
    let shape = builtin.size().map(|side| if side > 0.0 { 2 } else { 1 });
    let whole = RegularGrid { shape, spacing: builtin.size(), origin: [0.0; 3] };
    let finest = builtin.spacing() / if shape[Y] > 1 { 2.0 } else { 4.0 };
    let sampled = spacing.map_or(finest, |spacing| if grid_options.covers() { spacing.min(finest) } else { spacing });
    let (extent, rotation) = (grid::extent(keys, &whole, sampled)?, file::rotation(keys, None, &whole, warnings)?);
    // A section that goes on along y is sampled once.
    let is_section = grid_options.covers() && shape[Y] == 1;
    let covered = if is_section { RegularGrid { shape, ..extent } } else { extent };
    let regular = gridding::over(&covered, sampled, grid_options.covers())?;
    gridding::require_room(&regular, Some(Precision::F32), memory_limit)?;
    let sample = |node: usize| builtin.velocity(regular.position(node_at(regular.shape, node)), sampled) as f32;
    let velocity = crate::threads::pooled(|| (0..regular.nodes()).into_par_iter().map(sample).collect());
    let (mut parameters, window): (ParameterGrids, _) =
        ([(Velocity, Values::F32(velocity).into())].into_iter().collect(), Region::of(regular.shape));
    let given = parameters::read(keys, &regular, None, (&units, warnings))?;
    if !given.is_empty() {
        parameters::add(keys, given, &mut parameters, [regular.nodes(), regular.shape[Z]])?;
        let is_sh = excites_sh(keys, regular.space())?;
        warnings.extend(petrology::check(&parameters, regular.shape, &window, is_sh, &|node| locate(&regular, node))?);
    }
    let (medium, line) = (Medium { parameters, regular, window, tops: None }, line(keys, whole.space(), None, 0.0)?);
    let ground = GroundKeys::read(keys, Frame { regular: &regular, rotation, line }, warnings)?;
    let ground = ground.finish(keys, &medium, &extent, grid_options.top)?;
    Ok(InputModel { medium, ground, extent, spacing, rotation, line, is_file: false })
}

/// The layers, or the one of `model.velocity`, and their rock with a node for each. None lies under a free `bottom`.
fn layered(
    keys: &Keys,
    (regular, bottom): (&RegularGrid, Option<f64>),
    units: &Units,
    ground: &mut GroundKeys,
) -> Result<(Vec<Layer>, ParameterGrids)> {
    let constant = keys.get::<f64>("model.velocity", "a number", |_| true)?;
    let mut layers = match constant {
        Some(velocity) => vec![Layer::uniform(regular.origin[Z], velocity)],
        None => layers::read(keys, regular.origin[Z])?,
    };
    ground.place_seabed(keys, &mut layers)?;
    let is_above = |layer: &Layer| bottom.is_none_or(|bottom| layer.top < bottom - 1e-6 * regular.spacing[Z]);
    if ground.sloping_seabed().is_none() {
        layers.retain(is_above);
    }
    let mut velocities = Values::F64(layers.iter().map(|layer| layer.velocity).collect());
    let place = |index: usize| if constant.is_some() { locate(regular, 0) } else { format!("of layer {index}") };
    let (key, shape) = (if constant.is_some() { "model.velocity" } else { "model.layers" }, [1, 1, layers.len()]);
    velocities::convert(&mut velocities, shape, &Region::of(shape), units, false, &place)
        .map_err(|error| keys.refuse(key, error))?;
    let mut parameters = layers::parameters(&layers, units.speed);
    parameters.insert(Velocity, velocities.into());
    Ok((layers, parameters))
}
