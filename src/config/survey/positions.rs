//! Where sources and receivers stand.

use std::path::Path;

use super::{datum, firing};
use crate::config::imaging;
use crate::config::keys::Keys;
use crate::data::{Catalog, Conventions, CoordinateKind, Data};
use crate::error::{Result, bad_input, require};
use crate::grid::{Horizon, Line, Position, Region, Rotation, Space, X, Y, Z};
use crate::io::gzip::Unpacked;
use crate::io::metadata::heading::PointKind;
use crate::io::metadata::traces::Origin;
use crate::io::tables::positions::{self, Listed, PositionQuery};
use crate::io::{self, Format, text};
use crate::limits;
use crate::model::Model;
use crate::model::input::ground::Ground;
use crate::signal::Wavelet;
use crate::survey::{Receivers, Survey};

/// Where the positions of the sources, or of the receivers, come from.
enum Given {
    /// In the job's coordinates.
    Plain(Vec<Position>),
    Table(Listed),
    Headers(Box<Catalog>),
    /// The headers of the data that is imaged.
    Data,
}

/// From the map to the job's coordinates.
struct Frame {
    line: Option<Line>,
    /// Of the sources and of the receivers, in place of what else is said.
    depths: [Option<f64>; 2],
    /// What their depths are measured from, unless that is zero.
    datums: [Option<Horizon>; 2],
    rotation: Rotation,
    /// The elevation of z = 0.
    zero: f64,
}

impl Frame {
    /// A position whose z `is_absolute` has no use for a datum.
    fn placed(&self, point_kind: PointKind, is_on_map: bool, at: Position, is_absolute: bool) -> Position {
        let ([x, y, z], kind) = (
            self.line.filter(|_| is_on_map).map_or(at, |line| line.project(at)),
            usize::from(point_kind != PointKind::Source),
        );
        let datum = self.datums[kind].as_ref().filter(|_| !is_absolute || self.depths[kind].is_some());
        [x, y, self.depths[kind].unwrap_or(z) + datum.map_or(0.0, |datum| datum.at(self.rotation.local([x, y, z])))]
    }

    fn place(&self, point_kind: PointKind, is_on_map: bool, at: Position) -> Position {
        self.placed(point_kind, is_on_map, at, false)
    }

    /// Headers with elevations say where their points are. Those that give none for the sources, as ours, count from z = 0.
    fn place_all(&self, catalog: &mut Catalog) {
        let is_absolute = catalog.has_elevations.contains(&true) || catalog.origin == Origin::Result;
        let zero = if catalog.has_elevations[0] { self.zero } else { 0.0 };
        let place = |point_kind, [x, y, z]: Position| self.placed(point_kind, true, [x, y, z + zero], is_absolute);
        catalog.stations.iter_mut().for_each(|at| *at = place(PointKind::Receiver, *at));
        catalog.records.iter_mut().for_each(|record| record.source = place(PointKind::Source, record.source));
    }
}

/// The headers of `data` stand in for what the config leaves out, and are brought to the job's coordinates.
/// `stand_ins` take the place of the sources of a job that has none.
pub fn read(
    keys: &mut Keys,
    (model, ground): (&Model, &Ground),
    (wavelets, stand_ins): (Vec<Wavelet>, Option<Vec<Position>>),
    mut data: Option<&mut Catalog>,
    warnings: &mut Vec<String>,
) -> Result<Survey> {
    let (space, moving) = (model.grid.space(), keys.flag("receivers.moving")?);
    let (zero, has_stand_ins) = (datum::elevation_of_zero(keys)?, stand_ins.is_some());
    let query = |point_kind, moving| PositionQuery { point_kind, moving, space, datum: Some(zero) };
    let mut sources = match stand_ins {
        Some(points) => Given::Plain(points),
        None => given(keys, query(PointKind::Source, None), data.as_deref(), warnings)?,
    };
    let mut receivers = given(keys, query(PointKind::Receiver, moving), data.as_deref(), warnings)?;
    let of_sources = datum::read(keys, "sources", (model, ground))?.filter(|_| !has_stand_ins);
    let datums = [of_sources, datum::read(keys, "receivers", (model, ground))?];
    match (&mut receivers, data.as_deref_mut()) {
        _ if keys.has("receivers.depth") || datums[1].is_some() => {}
        (Given::Headers(catalog), _) => warnings.extend(catalog.lower_to_seabed()),
        (Given::Data, Some(catalog)) => warnings.extend(catalog.lower_to_seabed()),
        _ => {}
    }
    let moving = moving == Some(true);
    if let (true, Given::Table(Listed::Points(offsets))) = (moving, &receivers) {
        let is_aside = space == Space::Plane && offsets.iter().any(|at| at[Y] != offsets[0][Y]);
        require!(
            !is_aside,
            "{}",
            keys.refuse("receivers.file", "its y varies. In 2-D, give offsets along the line as x")
        );
        receivers = Given::Plain(offsets.iter().map(|&at| space.fill(&space.pick(at), 0.0)).collect());
    }

    let depth = |key: &str| keys.get(key, "a depth in metres", |depth: &f64| depth.is_finite());
    let depths = [depth("sources.depth")?, depth("receivers.depth")?];
    let mut frame = Frame { line: None, depths, datums, rotation: model.grid.rotation, zero };
    if space == Space::Plane {
        let [shots, stations] = [(PointKind::Source, &sources), (PointKind::Receiver, &receivers)]
            .map(|(point_kind, given)| given.on_map(point_kind, data.as_deref()));
        frame.line = match (line_of(model, &shots, &stations, warnings)?, data.as_deref()) {
            // The config's positions hold, so headers that make no sense are no fault.
            (None, Some(catalog)) => {
                let [shots, stations] = [PointKind::Source, PointKind::Receiver]
                    .map(|point_kind| Given::Data.on_map(point_kind, Some(catalog)));
                line_of(model, &shots, &stations, &mut Vec::new()).ok().flatten()
            }
            (line, _) => line,
        };
    }
    data.as_deref_mut().into_iter().for_each(|catalog| frame.place_all(catalog));
    for given in [&mut sources, &mut receivers] {
        if let Given::Headers(catalog) = given {
            frame.place_all(catalog);
        }
    }

    let all = |point_kind: PointKind, is_on_map: bool, points: &[Position]| -> Vec<Position> {
        points.iter().map(|&at| frame.place(point_kind, is_on_map, at)).collect()
    };
    let sources = match &sources {
        Given::Plain(points) => all(PointKind::Source, false, points),
        Given::Table(_) => all(PointKind::Source, true, &sources.on_map(PointKind::Source, None)),
        _ => sources.on_map(PointKind::Source, data.as_deref()),
    };
    let firing = firing::read(keys, sources.len(), wavelets)?;
    let mut survey = Survey {
        sources,
        firing,
        bump_radius: keys.positive("sources.bump_radius")?,
        receivers: Receivers::Fixed(Vec::new()),
    };
    survey.receivers = match (&receivers, receivers.catalog(data.as_deref())) {
        (Given::Plain(offsets), _) if moving && frame.datums[1].is_some() => {
            survey.receivers = Receivers::Moving(offsets.clone());
            (0..survey.shots()).map(|shot| all(PointKind::Receiver, false, &survey.receivers_of(shot))).collect()
        }
        (Given::Plain(offsets), _) if moving => Receivers::Moving(all(PointKind::Receiver, false, offsets)),
        _ if moving => {
            return Err(keys.refuse("receivers.moving", "the file gives the positions of each shot. Remove the key"));
        }
        (Given::Plain(points), _) => Receivers::Fixed(all(PointKind::Receiver, false, points)),
        (Given::Table(Listed::Points(points)), _) => Receivers::Fixed(all(PointKind::Receiver, true, points)),
        (Given::Table(Listed::Shots(shots)), _) => {
            shots.iter().map(|shot| all(PointKind::Receiver, true, &shot.receivers)).collect()
        }
        (_, catalog) => catalog
            .into_iter()
            .flat_map(|catalog| catalog.records.iter().map(|record| catalog.receivers_of(record)))
            .collect(),
    };
    if let Receivers::PerShot(spreads) = &survey.receivers {
        require!(
            spreads.shots.len() == survey.shots(),
            "receivers: the file has {} shots, and the sources make {}. Take both from the same file",
            spreads.shots.len(),
            survey.shots()
        );
    }
    Ok(survey)
}

fn line_of(
    model: &Model,
    sources: &[Position],
    receivers: &[Position],
    warnings: &mut Vec<String>,
) -> Result<Option<Line>> {
    let order = if sources.first() != sources.last() || receivers.is_empty() { sources } else { receivers };
    let (Some(&first), Some(&last)) = (order.first(), order.last()) else { return Ok(None) };
    // A table that has no y has distances along the line, whatever the other has.
    let has_y = |points: &[Position]| points.iter().any(|at| at[Y] != 0.0);
    let is_apart = |plain: &[Position], other: &[Position]| {
        plain.len() > 1 && !has_y(plain) && other.iter().all(|at| at[Y] == other[0][Y])
    };
    if is_apart(sources, receivers) && has_y(receivers) || is_apart(receivers, sources) && has_y(sources) {
        return Ok(Line::through([0.0; 2], [1.0, 0.0], 0.0));
    }
    Line::of_survey(model, &[sources, receivers].concat(), [first, last], warnings).map(Some)
}

impl Given {
    fn catalog<'a>(&'a self, data: Option<&'a Catalog>) -> Option<&'a Catalog> {
        match self {
            Self::Headers(catalog) => Some(catalog),
            Self::Data => data,
            _ => None,
        }
    }

    /// The positions that come from files.
    fn on_map(&self, point_kind: PointKind, data: Option<&Catalog>) -> Vec<Position> {
        match (self, self.catalog(data), point_kind) {
            (Self::Table(Listed::Points(points)), ..) => points.clone(),
            (Self::Table(Listed::Shots(shots)), _, PointKind::Source) => shots.iter().map(|shot| shot.source).collect(),
            (Self::Table(Listed::Shots(shots)), ..) => shots.iter().flat_map(|shot| shot.receivers.clone()).collect(),
            (_, Some(catalog), PointKind::Source) => catalog.records.iter().map(|record| record.source).collect(),
            (_, catalog, _) => catalog.map_or(Vec::new(), Catalog::used_stations),
        }
    }
}

fn given(keys: &mut Keys, wanted: PositionQuery, data: Option<&Catalog>, warnings: &mut Vec<String>) -> Result<Given> {
    let table = if wanted.point_kind == PointKind::Source { "sources" } else { "receivers" };
    let key = &format!("{table}.file");
    if let Some(path) = keys.path(key)? {
        let same =
            |a: &Path, b: &Path| std::fs::canonicalize(a).is_ok_and(|a| std::fs::canonicalize(b).is_ok_and(|b| a == b));
        let files = data
            .filter(|data| data.placement == CoordinateKind::Lengths)
            .map_or(Vec::new(), |data| data.files.paths().collect());
        if matches!(&files[..], [only] if same(only, &path)) {
            return Ok(Given::Data);
        }
        let (mut doubts, conventions) = (Vec::new(), imaging::conventions(keys)?);
        let given = read_file(&path, wanted, &conventions, &mut doubts).map_err(|error| keys.refuse(key, error))?;
        doubts.dedup();
        warnings.extend(doubts.into_iter().map(|doubt| format!("{key}: {doubt}")));
        return Ok(given);
    }
    let is_listed = ["positions", "line", "grid"].iter().any(|name| keys.has(&format!("{table}.{name}")));
    match data.filter(|data| !is_listed && data.placement != CoordinateKind::Blank) {
        Some(data) => data.require_places().map(|()| Given::Data).map_err(|error| error.within("the data")),
        None => points(keys, table, wanted.space).map(Given::Plain),
    }
}

fn read_file(
    path: &Path,
    wanted: PositionQuery,
    conventions: &Conventions,
    warnings: &mut Vec<String>,
) -> Result<Given> {
    let unpacked = Unpacked::new(path)?;
    let given = match Format::of_file(unpacked.path())? {
        Some(Format::Segy | Format::Su | Format::Seg2) => {
            let mut catalog = Catalog::new(&Data::Files(vec![path.into()]), conventions)?;
            catalog.require_places()?;
            warnings.append(&mut catalog.warnings);
            Given::Headers(Box::new(catalog))
        }
        Some(Format::Miniseed | Format::Sac) => {
            return Err(bad_input!("it has no positions in metres. Name a table of them"));
        }
        Some(Format::Text | Format::Raw) | None => {
            Given::Table(positions::parse(&text::read(unpacked.path())?, wanted, warnings)?)
        }
        Some(_) => {
            let array = io::read(unpacked.path(), &io::Options::default(), &[])?.array;
            let axes = wanted.space.axes().len();
            require!(
                matches!(array.shape[..], [(1..), columns] if columns == axes),
                "its shape is {:?}. Save positions as [count, {axes}]",
                array.shape
            );
            Given::Plain(wanted.space.unflatten(&array.to_f64()))
        }
    };
    if let Given::Plain(points) | Given::Table(Listed::Points(points)) = &given {
        require!(
            (1..=limits::POINTS).contains(&points.len()),
            "it has {} positions, and 1 to {} are allowed",
            points.len(),
            limits::POINTS
        );
    }
    Ok(given)
}

/// Those that the config spells out.
fn points(keys: &Keys, table: &str, space: Space) -> Result<Vec<Position>> {
    let key = |name: &str| format!("{table}.{name}");
    let ends = |name: &str| -> Result<_> {
        let end = |end: &str, example| {
            keys.need(&key(&format!("{name}.{end}")), &space.show(example), |keys, key| keys.position(key, space))
        };
        Ok([end("from", [0.0, 0.0, 20.0])?, end("to", [4000.0, 3000.0, 20.0])?])
    };
    if keys.has(&key("line")) {
        let [from, to] = ends("line")?;
        let count = keys.need(&key("line.count"), "101", |keys, key| keys.count(key, 1..=limits::POINTS))?;
        let point = |index: usize| {
            [X, Y, Z].map(|axis| from[axis] + (to[axis] - from[axis]) * index as f64 / (count - 1).max(1) as f64)
        };
        return Ok((0..count).map(point).collect());
    }
    if keys.has(&key("grid")) {
        require!(space == Space::Volume, "{table}.grid needs a 3-D model, and this one has no y. Use {table}.line");
        let [from, to] = ends("grid")?;
        let expected = format!("the points along x and along y, as in [41, 21], and at most {} in all", limits::POINTS);
        let valid = |counts: &Vec<f64>| {
            counts.len() == 2
                && counts.iter().all(|&count| count >= 1.0 && count.fract() == 0.0)
                && counts[0] * counts[1] <= limits::POINTS as f64
        };
        let counts = keys.need(&key("grid.count"), "[41, 21]", |keys, key| keys.get(key, &expected, valid))?;
        require!(
            from[Z] == to[Z],
            "{}",
            keys.refuse(
                &key("grid.to"),
                format!("a grid is level, and starts at z = {}. Give both corners one depth, or use a file", from[Z])
            )
        );
        let along = |axis: usize, index: usize| {
            from[axis] + (to[axis] - from[axis]) * index as f64 / (counts[axis] - 1.0).max(1.0)
        };
        let columns = Region::of([counts[X] as usize, counts[Y] as usize, 1]).columns();
        return Ok(columns.map(|[x, y]| [along(X, x), along(Y, y), from[Z]]).collect());
    }
    let valid = |points: &Vec<Vec<f64>>| {
        (1..=limits::POINTS).contains(&points.len()) && points.iter().all(|point| space.is_position(point))
    };
    let expected = format!("a list of {}, as in [{}]", space.expected_position(), space.show([500.0, 300.0, 20.0]));
    let points = keys.get(&key("positions"), &expected, valid)?;
    let points = points
        .ok_or_else(|| bad_input!("the {table} are missing. Add {table}.positions, {table}.line or {table}.file"))?;
    Ok(points.iter().map(|point| space.fill(point, 0.0)).collect())
}
