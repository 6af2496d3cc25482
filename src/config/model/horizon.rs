//! What `model.surface` or `model.seabed` gives: a number, a grid, or scattered points.

use std::path::Path;

use toml::Value;

use super::file::encoding;
use crate::array::Array;
use crate::config::keys::Keys;
use crate::config::survey::datum;
use crate::error::{Result, bad_input, require};
use crate::grid::{Horizon, HorizonKind, Line, Position, RegularGrid, Rotation, Space, X, Y, Z};
use crate::io::gzip::Unpacked;
use crate::io::metadata::dataset::{Axes, Dataset, Role};
use crate::io::metadata::heading::PointKind;
use crate::io::tables::positions::{self, Listed, PositionQuery};
use crate::io::{self, Format, text};
use crate::units::{names, short};

/// Columns that lie further than this many cells beyond what is given get a warning.
const BEYOND: f64 = 2.0;

pub enum Stated {
    Level(f64),
    Depths(Horizon),
    /// Where air, zeros or water end.
    InModel,
}

/// Where the model lies.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub regular: &'a RegularGrid,
    pub rotation: Rotation,
    pub line: Option<Line>,
}

/// Before their unit and their datum.
enum Numbers {
    Grid(Horizon),
    /// On the map.
    Points(Vec<Position>),
}

pub fn read(keys: &mut Keys, kind: HorizonKind, frame: Frame, warnings: &mut Vec<String>) -> Result<Option<Stated>> {
    let table = &format!("model.{}", kind.name());
    let key_of = |name: &str| format!("{table}.{name}");
    let (file, value) = (&key_of("file"), keys.get::<Value>(table, "", |_| true)?);
    require!(value.is_none() || !keys.has(file), "{}", keys.refuse(table, format!("{file} is given too. Remove one")));
    let (key, space) = (if value.is_some() { table } else { file }, frame.regular.space());
    let expected = format!("a z in metres, a path, a list of {}, or \"model\"", space.names());
    let numbers = match value {
        None if !keys.has(table) && keys.array(file).is_none() => return Ok(None),
        Some(Value::String(name)) if name.trim().eq_ignore_ascii_case("model") => return Ok(Some(Stated::InModel)),
        None | Some(Value::String(_)) => load(keys, (table, key), frame.regular, warnings)?,
        Some(Value::Array(_)) => {
            let are_points = |all: &Vec<Vec<f64>>| all.iter().all(|point| space.is_position(point));
            Numbers::Points(space.unflatten(&keys.get(table, &expected, are_points)?.unwrap_or_default().concat()))
        }
        Some(_) => return Ok(keys.get(table, &expected, |z: &f64| z.is_finite())?.map(Stated::Level)),
    };
    let unit =
        keys.parsed(&key_of("units"), |name| names::length(name).ok_or("expected a length, such as \"ft\"".into()))?;
    let up = (keys.flag(&key_of("elevation"))? == Some(true)).then(|| datum::elevation_of_zero(keys)).transpose()?;
    let depth = |number: f64| up.map_or(number * unit.unwrap_or(1.0), |zero| zero - number * unit.unwrap_or(1.0));
    let (mut horizon, beyond) = match numbers {
        Numbers::Grid(grid) => {
            let gap = |axis: usize| {
                let [start, end] = [&grid.nodes, frame.regular].map(|of| [of.origin[axis], of.far_corner()[axis]]);
                (start[0] - end[0]).max(end[1] - start[1])
            };
            (Horizon { depths: grid.depths.iter().copied().map(depth).collect(), ..grid }, gap(X).max(gap(Y)))
        }
        Numbers::Points(points) => {
            let placed = |at: Position| {
                let at = frame.line.filter(|_| at[Y] != 0.0).map_or(at, |line| line.project(at));
                frame.rotation.local([at[X], at[Y], depth(at[Z])])
            };
            let is_curve =
                frame.line.is_some() || space == Space::Volume || points.iter().all(|at| at[Y] == points[0][Y]);
            require!(
                is_curve,
                "{}",
                keys.refuse(
                    key,
                    "its y varies. Give distances along the line as x, or place the model with model.line"
                )
            );
            let why = "its points span no line in 2-D, or no area in 3-D. Give more of them";
            let points = Vec::from_iter(points.into_iter().map(placed));
            let (mut horizon, beyond) =
                Horizon::through(&points, frame.regular).ok_or_else(|| keys.refuse(key, why))?;
            // Beside a summit on the model's top, the curve may rise a little further.
            let top = points.iter().map(|at| at[Z]).fold(frame.regular.origin[Z], f64::min);
            horizon.depths.iter_mut().filter(|z| **z < top).for_each(|z| *z = top);
            (horizon, beyond)
        }
    };
    if let Some(column) = horizon.depths.iter().position(|z| !(0.0..1e8).contains(&z.abs())) {
        let at = horizon.position(column);
        return Err(
            keys.refuse(key, format!("it has {} at {}. Fill its gaps", at[Z], frame.rotation.show_column(space, at)))
        );
    }
    let size = frame.regular.far_corner()[X] - frame.regular.origin[X];
    require!(
        beyond < size,
        "{}",
        keys.refuse(key, "it lies nowhere over the model. Give metres, or check model.origin")
    );
    warnings.extend((beyond > BEYOND * frame.regular.spacing[X]).then(|| {
        format!("{table} ends up to {} m short of the model's edge, and is taken as level from there", short(beyond))
    }));
    if let Some(width) = keys.positive(&key_of("smoothing"))? {
        let smooth = horizon.smoothed(width);
        horizon = Horizon { slack: smooth.furthest_from(&horizon).1 / 2.0, ..smooth };
    }
    Ok(Some(Stated::Depths(horizon)))
}

fn load(
    keys: &mut Keys,
    (table, key): (&str, &str),
    regular: &RegularGrid,
    warnings: &mut Vec<String>,
) -> Result<Numbers> {
    let key_of = |name: &str| format!("{table}.{name}");
    let mut dataset = match (keys.array(key), keys.path(key)?) {
        (None, Some(path)) => {
            let options = io::Options {
                format: keys.name(&key_of("format"))?,
                raw: encoding(keys, table, encoding(keys, "model", io::Options::default().raw)?)?,
                may_be_raw: true,
                dataset: keys.get(&key_of("dataset"), "a name in quotes", |_| true)?,
                least_axes: regular.space().axes().len() - 1,
                ..Default::default()
            };
            // An elevation that the key announces is not turned over twice.
            let is_announced = keys.flag(&key_of("elevation"))?.is_some();
            let zero = (!is_announced).then(|| datum::elevation_of_zero(keys)).transpose()?;
            let mut read = || match listed(&path, &options, (regular, zero), warnings)? {
                Some(points) => Ok(Err(points)),
                None => io::read(&path, &options, &[&table[6..], "elevation", "topography", "depth"]).map(Ok),
            };
            match read().map_err(|error: crate::error::Cause| {
                keys.refuse(key, error.to_string().replace("model.dataset", &key_of("dataset")))
            })? {
                Ok(dataset) => dataset,
                Err(points) => return Ok(Numbers::Points(points)),
            }
        }
        (array, _) => Dataset::plain(array.ok_or_else(|| keys.refuse(key, "it is missing. Name the file"))?.clone()),
    };
    keys.inputs.append(&mut dataset.files);
    dataset.squeeze();
    if let Some(unit) = dataset.unit.as_deref().filter(|unit| names::length(unit).is_some_and(|metres| metres != 1.0)) {
        keys.imply(&key_of("units"), unit);
    }
    let named = |text: &str| match text.trim().to_lowercase().replace('z', "").as_str() {
        "x" | "xy" => Ok(false),
        "yx" => Ok(true),
        _ => Err("expected \"xy\" or \"yx\"".to_owned()),
    };
    let stated = match dataset.axes[..] {
        [ref first, _] if first.is_named => Some(first.role == Some(Role::Y)),
        _ => None,
    };
    let is_y_first =
        keys.parsed(&key_of("axes"), named)?.or(stated).or(keys.parsed("model.axes", named)?) == Some(true);
    on_nodes(dataset, is_y_first, regular).map_err(|error| keys.refuse(key, error))
}

/// The points of a table in a text file, unless it holds a plain grid. Its elevations count from `zero`, or stay as they are.
fn listed(
    path: &Path,
    options: &io::Options,
    (regular, zero): (&RegularGrid, Option<f64>),
    warnings: &mut Vec<String>,
) -> Result<Option<Vec<Position>>> {
    let unpacked = Unpacked::new(path)?;
    if options.format.map_or_else(|| Format::of_file(unpacked.path()), |format| Ok(Some(format)))? != Some(Format::Text)
    {
        return Ok(None);
    }
    let (text, space) = (text::read(unpacked.path())?, regular.space());
    let rows = text::rows(&text, true);
    let numbers: usize =
        rows.iter().map(|row| row.cells.iter().filter(|cell| text::starts_like_number(cell)).count()).sum();
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    if width == 1 || (numbers == regular.shape[X] * regular.shape[Y] && width != space.axes().len()) {
        return Ok(None);
    }
    let query = PositionQuery { point_kind: PointKind::Receiver, moving: Some(false), space, datum: zero };
    Ok(Some(match positions::parse(&text, query, warnings)? {
        Listed::Points(points) => points,
        Listed::Shots(shots) => shots.into_iter().flat_map(|shot| shot.receivers).collect(),
    }))
}

/// An array on the model's columns or on its own, or else one of points.
fn on_nodes(mut dataset: Dataset, is_y_first: bool, regular: &RegularGrid) -> Result<Numbers> {
    let (space, [columns, aside, _]) = (regular.space(), regular.shape);
    let (axes, count) = (space.axes().len() - 1, columns * aside);
    let mut sides = [columns, aside][..axes].to_vec();
    sides.rotate_left(usize::from(is_y_first));
    if dataset.array.shape == [count] && axes > 1 {
        dataset.reshape(sides.clone());
    }
    let is_placed = |axis: &io::metadata::dataset::Axis| axis.first.and(axis.step).is_some() && !axis.is_doubtful;
    let has_places = dataset.axes.len() == axes && dataset.axes.iter().all(is_placed);
    match &dataset.array {
        Array { shape, .. } if *shape == sides || has_places => {}
        Array { shape, .. } if matches!(shape[..], [_, width] if width == axes + 1) => {
            return Ok(Numbers::Points(space.unflatten(&dataset.array.to_f64())));
        }
        Array { shape, .. } => {
            return Err(bad_input!(
                "its shape is {shape:?}. Give a z for each of the model's {sides:?} columns, or points as [count, {}]",
                axes + 1
            ));
        }
    }
    let is_like_model = dataset.array.shape == sides && !(has_places && dataset.axes.iter().all(|axis| axis.is_named));
    let mut roles = [Role::X, Role::Y][..axes].to_vec();
    roles.rotate_left(usize::from(is_y_first));
    dataset.orient(&Axes(roles))?;
    let mut nodes = RegularGrid { shape: [columns, aside, 1], ..*regular };
    for (axis, own) in dataset.axes.iter().enumerate().filter(|_| !is_like_model) {
        (nodes.shape[axis], nodes.origin[axis], nodes.spacing[axis]) =
            (dataset.array.shape[axis], own.first.unwrap_or_default(), own.step.unwrap_or(1.0));
    }
    Ok(Numbers::Grid(Horizon { nodes, depths: dataset.array.to_f64(), slack: 0.0 }))
}
