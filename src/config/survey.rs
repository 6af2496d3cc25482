//! The `sources` and `receivers` tables.

use super::keys::Keys;
use crate::error::{Result, bad_input};
use crate::io::{self, segy};
use crate::limits;
use crate::problem::{Position, Receivers, Survey};

enum Listed {
    Points(Vec<Position>),
    /// From trace headers.
    Shots(Vec<segy::ShotGeometry>),
}

pub fn read(keys: &mut Keys) -> Result<Survey> {
    let sources = match points(keys, "sources")? {
        Listed::Points(points) => points,
        Listed::Shots(shots) => shots.iter().map(|shot| shot.source).collect(),
    };
    let moving = keys.flag("receivers.moving")?.unwrap_or(false);
    let receivers = match points(keys, "receivers")? {
        Listed::Points(offsets) if moving => Receivers::Moving(offsets),
        Listed::Points(points) => Receivers::Fixed(points),
        Listed::Shots(_) if moving => {
            return Err(keys.refuse("receivers.moving", "trace headers give each shot's own positions. Remove the key"));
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

fn points(keys: &mut Keys, table: &str) -> Result<Listed> {
    let key = |name: &str| format!("{table}.{name}");
    if let Some(path) = keys.path(&key("file"))? {
        let listed = match io::Format::of_file(&path) {
            Ok(format @ (io::Format::Segy | io::Format::Su)) => {
                segy::Reader::open(&path, format).and_then(|mut file| file.shots()).map(Listed::Shots)
            }
            _ => io::tables::read_positions(&path).map(Listed::Points),
        };
        return listed.map_err(|error| keys.refuse(&key("file"), error));
    }
    if keys.has(&key("line")) {
        let from = keys.need(&key("line.from"), "[0.0, 20.0]", Keys::position)?;
        let to = keys.need(&key("line.to"), "[4000.0, 20.0]", Keys::position)?;
        let count = keys.need(&key("line.count"), "101", |keys, key| keys.count(key, 1..=limits::POINTS))?;
        let point = |index: usize| {
            [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * index as f64 / (count - 1).max(1) as f64)
        };
        return Ok(Listed::Points((0..count).map(point).collect()));
    }
    let is_position = |point: &Vec<f64>| point.len() == 2 && point.iter().all(|value| value.is_finite());
    let valid = |points: &Vec<Vec<f64>>| (1..=limits::POINTS).contains(&points.len()) && points.iter().all(is_position);
    let points = keys.get(&key("positions"), "a list of [x, z] in metres, as in [[500.0, 20.0]]", valid)?;
    let points = points
        .ok_or_else(|| bad_input!("the {table} are missing. Add {table}.positions, {table}.line or {table}.file"))?;
    Ok(Listed::Points(points.iter().map(|point| [point[0], point[1]]).collect()))
}
