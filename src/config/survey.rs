//! The `sources` and `receivers` tables.

use std::path::Path;

use super::keys::Keys;
use crate::error::{Result, bad_input, require};
use crate::io::gzip::Unpacked;
use crate::io::tables::heading::Party;
use crate::io::tables::positions::{self, Listed, Wanted};
use crate::io::{self, Format, segy};
use crate::limits;
use crate::problem::{Receivers, Region, Space, Survey, X, Y, Z};

pub fn read(keys: &mut Keys, space: Space, warnings: &mut Vec<String>) -> Result<Survey> {
    let sources = match points(keys, Wanted { party: Party::Source, moving: None, space }, warnings)? {
        Listed::Points(points) => points,
        Listed::Shots(shots) => shots.iter().map(|shot| shot.source).collect(),
    };
    let wanted = Wanted { party: Party::Receiver, moving: keys.flag("receivers.moving")?, space };
    let moving = wanted.moving == Some(true);
    let receivers = match points(keys, wanted, warnings)? {
        Listed::Points(offsets) if moving => Receivers::Moving(offsets),
        Listed::Points(points) => Receivers::Fixed(points),
        Listed::Shots(_) if moving => {
            return Err(keys.refuse("receivers.moving", "the file gives each shot's own positions. Remove the key"));
        }
        Listed::Shots(shots) => {
            let mut lists: Vec<_> = shots.into_iter().map(|shot| shot.receivers).collect();
            if let Some(odd) = lists.iter().position(|list| list.len() != lists[0].len()) {
                let why = format!(
                    "shot {odd} has {} traces and shot 0 has {}. Give every shot as many",
                    lists[odd].len(),
                    lists[0].len()
                );
                return Err(keys.refuse("receivers.file", why));
            } else if lists.iter().all(|list| *list == lists[0]) {
                Receivers::Fixed(lists.swap_remove(0))
            } else if lists.len() == sources.len() {
                Receivers::PerShot(lists)
            } else {
                let why = format!(
                    "it has {} shots for {} sources. Set sources.file to the same file",
                    lists.len(),
                    sources.len()
                );
                return Err(keys.refuse("receivers.file", why));
            }
        }
    };
    Ok(Survey { sources, bump_radius: keys.positive("sources.bump_radius")?, receivers })
}

fn read_file(path: &Path, wanted: Wanted, warnings: &mut Vec<String>) -> Result<Listed> {
    let unpacked = Unpacked::new(path)?;
    let listed = match Format::of_file(unpacked.path())? {
        Some(format @ (Format::Segy | Format::Su)) => {
            Listed::Shots(segy::Reader::open(unpacked.path(), format)?.shots(wanted.space)?)
        }
        Some(Format::Text | Format::Raw) | None => {
            positions::parse(&io::text::read(unpacked.path())?, wanted, warnings)?
        }
        Some(_) => {
            let array = io::read(unpacked.path(), &io::Options::default(), &[])?.array;
            let axes = wanted.space.axes().len();
            require!(
                matches!(array.shape[..], [(1..), columns] if columns == axes),
                "its shape is {:?}. Save positions as [count, {axes}]",
                array.shape
            );
            Listed::Points(wanted.space.unflatten(&array.to_f64()))
        }
    };
    if let Listed::Points(points) = &listed {
        require!(
            (1..=limits::POINTS).contains(&points.len()),
            "it has {} positions, and 1 to {} are allowed",
            points.len(),
            limits::POINTS
        );
    }
    Ok(listed)
}

fn points(keys: &mut Keys, wanted: Wanted, warnings: &mut Vec<String>) -> Result<Listed> {
    let table = if wanted.party == Party::Source { "sources" } else { "receivers" };
    let key = |name: &str| format!("{table}.{name}");
    if let Some(path) = keys.path(&key("file"))? {
        let mut doubts = Vec::new();
        let listed = read_file(&path, wanted, &mut doubts).map_err(|error| keys.refuse(&key("file"), error))?;
        doubts.dedup();
        warnings.extend(doubts.into_iter().map(|doubt| format!("{table}.file: {doubt}")));
        return Ok(listed);
    }
    let space = wanted.space;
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
        return Ok(Listed::Points((0..count).map(point).collect()));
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
        return Ok(Listed::Points(columns.map(|[x, y]| [along(X, x), along(Y, y), from[Z]]).collect()));
    }
    let valid = |points: &Vec<Vec<f64>>| {
        (1..=limits::POINTS).contains(&points.len()) && points.iter().all(|point| space.is_position(point))
    };
    let expected = format!("a list of {}, as in [{}]", space.expected_position(), space.show([500.0, 300.0, 20.0]));
    let points = keys.get(&key("positions"), &expected, valid)?;
    let points = points
        .ok_or_else(|| bad_input!("the {table} are missing. Add {table}.positions, {table}.line or {table}.file"))?;
    Ok(Listed::Points(points.iter().map(|point| space.fill(point, 0.0)).collect()))
}
