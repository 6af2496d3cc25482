//! Sources and receivers from a table.

use super::table::Table;
use crate::error::{Cause, Result, bad_input, require};
use crate::grid::{Position, Space, X, Y};
use crate::io::metadata::heading::{Heading, PointKind, Quantity};
use crate::io::text;
use crate::units::names;

/// Consecutive rows with one source.
#[derive(Debug, Clone)]
pub struct ShotGeometry {
    pub source: Position,
    pub receivers: Vec<Position>,
}

/// On the map: also in 2-D, positions have the table's y.
#[derive(Debug)]
pub enum Listed {
    Points(Vec<Position>),
    /// From a row for each trace.
    Shots(Vec<ShotGeometry>),
}

/// Whose positions are wanted, and what `receivers.moving` says.
#[derive(Clone, Copy)]
pub struct PositionQuery {
    pub point_kind: PointKind,
    pub moving: Option<bool>,
    pub space: Space,
    /// The elevation of z = 0. Without it an elevation stays one.
    pub datum: Option<f64>,
}

pub fn parse(text: &str, wanted: PositionQuery, warnings: &mut Vec<String>) -> Result<Listed> {
    let rows = text::rows(text, true);
    let table = Table::new(&rows)?;
    let [sources, receivers] = [PointKind::Source, PointKind::Receiver].map(|point_kind| table.across(point_kind));
    if let (Some(source), Some(receiver)) =
        (sources?, receivers?.or(table.find(PointKind::Receiver, &[Quantity::Offset])?))
        && source != receiver
    {
        let mut read = |point_kind, x| table.points(point_kind, x, wanted, warnings);
        match (read(PointKind::Source, source), read(PointKind::Receiver, receiver), wanted.point_kind) {
            (Ok(sources), Ok(receivers), _) => return Ok(Listed::Shots(table.shots(sources, receivers, receiver))),
            (sources, _, PointKind::Source) => return sources.map(Listed::Points),
            (_, receivers, _) if table.headings[receiver].quantity != Some(Quantity::Offset) => {
                return receivers.map(Listed::Points);
            }
            (sources, receivers, _) => sources.and(receivers).map(drop)?,
        }
    }
    let offset = table.find(wanted.point_kind, &[Quantity::Offset])?;
    let x = table.across(wanted.point_kind)?;
    let x = if wanted.moving == Some(true) { offset.or(x) } else { x.or(offset) };
    require!(
        x.is_none() || x != offset || wanted.point_kind == PointKind::Source || wanted.moving.is_some(),
        "{}. Set receivers.moving = true if the offsets are from each source, or false if they are x",
        table.described()
    );
    let other = [PointKind::Source, PointKind::Receiver, PointKind::Midpoint]
        .into_iter()
        .find_map(|point_kind| Some((point_kind, table.across(point_kind).ok()??)));
    match (x, other) {
        (Some(x), _) => table.points(wanted.point_kind, x, wanted, warnings),
        (None, Some((point_kind, x))) => {
            warnings.push(format!(
                "{}, and {:?} is taken for want of another x",
                table.described(),
                table.headings[x].text
            ));
            table.points(point_kind, x, wanted, warnings)
        }
        (None, None) => table.unnamed_x(wanted).and_then(|x| table.points(wanted.point_kind, x, wanted, warnings)),
    }
    .map(Listed::Points)
}

impl Table<'_> {
    fn ambiguous(&self, why: &str) -> Cause {
        bad_input!("{}: {why}. Head one column x, one z (or depth, or elevation), and in 3-D one y", self.described())
    }

    /// The party's column of the first of `quantities` that it has, or else a column that is nobody's.
    fn find(&self, point_kind: PointKind, quantities: &[Quantity]) -> Result<Option<usize>> {
        for (point_kind, &quantity) in [Some(point_kind), None]
            .into_iter()
            .flat_map(|point_kind| quantities.iter().map(move |quantity| (point_kind, quantity)))
        {
            let is_it = |&column: &usize| {
                (self.headings[column].point_kind, self.headings[column].quantity) == (point_kind, Some(quantity))
            };
            let found: Vec<usize> = (0..self.width()).filter(is_it).collect();
            if found.len() > 1 && !self.columns(&found)?.windows(2).all(|pair| pair[0] == pair[1]) {
                let [a, b] = [0, 1].map(|at| &self.headings[found[at]].text);
                return Err(self.ambiguous(&format!("{a:?} and {b:?} differ, and either could be meant")));
            } else if !found.is_empty() {
                return Ok(Some(found[0]));
            }
        }
        Ok(None)
    }

    fn across(&self, point_kind: PointKind) -> Result<Option<usize>> {
        self.find(point_kind, &[Quantity::X, Quantity::Easting, Quantity::Distance])
    }

    /// The columns of numbers whose headings say nothing. One that counts the rows is a label.
    fn unnamed(&self) -> Vec<usize> {
        let is_headed = self.headings.iter().any(|heading| !heading.text.is_empty());
        let counts = |column: usize| {
            let numbers = self.columns(&[column]).unwrap_or_default().concat();
            is_headed
                && numbers.len() > 1
                && numbers.windows(2).all(|pair| pair[0].fract() == 0.0 && pair[1] == pair[0] + 1.0)
        };
        // Of two columns, a damaged one is still a coordinate.
        let is_candidate = |&column: &usize| {
            self.headings[column].quantity.is_none() && (self.is_numeric(column) || self.width() == 2)
        };
        (0..self.width()).filter(is_candidate).filter(|&column| !counts(column)).collect()
    }

    fn unnamed_x(&self, PositionQuery { point_kind, space, .. }: PositionQuery) -> Result<usize> {
        let has_depth = self.find(point_kind, &[Quantity::Depth, Quantity::Elevation, Quantity::Y])?.is_some();
        match self.unnamed()[..] {
            _ if self.headings.iter().any(|heading| heading.quantity == Some(Quantity::Angle)) => {
                Err(bad_input!("{}. Project the positions to metres along the line", self.described()))
            }
            [x, _, _] if space == Space::Volume && !has_depth => Ok(x),
            [_, _] if space == Space::Volume => Err(self.ambiguous("the job is 3-D, and positions are [x, y, z]")),
            [x] if has_depth => Ok(x),
            [x, _] if !has_depth => Ok(x),
            _ => Err(self.ambiguous("which is x is not clear")),
        }
    }

    fn points(
        &self,
        point_kind: PointKind,
        x: usize,
        PositionQuery { space, datum, .. }: PositionQuery,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Position>> {
        let [depth, elevation, y, northing] = [Quantity::Depth, Quantity::Elevation, Quantity::Y, Quantity::Northing]
            .map(|quantity| self.find(point_kind, &[quantity]));
        let (mut depth, mut elevation, mut y) = (depth?, elevation?, y?.or(northing.clone()?));
        // A column that names the sources or the receivers stands before one that names neither.
        let is_of_party =
            |column: Option<usize>| column.is_some_and(|column| self.headings[column].point_kind.is_some());
        (depth, elevation) = (
            depth.filter(|_| is_of_party(depth) || !is_of_party(elevation)),
            elevation.filter(|_| is_of_party(elevation) || !is_of_party(depth)),
        );
        let others: Vec<usize> = self.unnamed().into_iter().filter(|&column| column != x).collect();
        if space == Space::Volume {
            match (y, depth.or(elevation), &others[..]) {
                (None, None, &[aside, down]) => (y, depth) = (Some(aside), Some(down)),
                (Some(_), None, &[down]) => depth = Some(down),
                (Some(_), Some(_), _) => {}
                (None, ..) => return Err(self.ambiguous("the job is 3-D, and none is clearly y")),
                _ => return Err(self.ambiguous("the job is 3-D, and none is clearly a depth")),
            }
            let Heading { quantity, words, text, .. } = &self.headings[x];
            require!(
                *quantity != Some(Quantity::Offset) || words.iter().any(|word| word == "x"),
                "{}",
                self.ambiguous(&format!("{text:?} has no direction"))
            );
        } else if depth.or(elevation).is_none() {
            depth = match others[..] {
                _ if y.is_some() && y != northing? && self.headings[x].quantity != Some(Quantity::Easting) => y.take(),
                [z] if y.is_none() => Some(z),
                _ => return Err(self.ambiguous("none is clearly a depth")),
            };
        }

        let used: Vec<(usize, Quantity)> =
            [(Some(x), Quantity::X), (depth, Quantity::Depth), (elevation, Quantity::Elevation), (y, Quantity::Y)]
                .into_iter()
                .filter_map(|(column, quantity)| Some((column?, quantity)))
                .collect();
        let units = used
            .iter()
            .map(|&(column, quantity)| self.unit(column, quantity, names::length))
            .collect::<Result<Vec<_>>>()?;
        let mut numbers = self.columns(&used.iter().map(|&(column, _)| column).collect::<Vec<_>>())?;
        numbers
            .iter_mut()
            .zip(&units)
            .for_each(|(column, unit)| column.iter_mut().for_each(|value| *value *= unit.unwrap_or(1.0)));
        // x, z, and in 3-D y.
        let main: Vec<usize> = [0, 1].into_iter().chain((space == Space::Volume).then_some(used.len() - 1)).collect();
        let names: Vec<String> = main.iter().map(|&at| format!("{:?}", self.headings[used[at].0].text)).collect();
        let is_guessed =
            |&at: &usize| self.headings[used[at].0].quantity.is_none() && !self.headings[used[at].0].text.is_empty();
        if main.iter().any(is_guessed) {
            let aside = names.get(2).map_or(String::new(), |name| format!(", {name} as y"));
            warnings
                .push(format!("{} is taken as x{aside} and {} as z. Head them so to confirm it", names[0], names[1]));
        } else if main.iter().any(|&at| units[at].is_none())
            && main.iter().any(|&at| units[at].is_some_and(|unit| unit != 1.0))
        {
            warnings.push(match space {
                Space::Plane => {
                    format!("only one of {} has a unit, and the other is taken as metres", names.join(" and "))
                }
                Space::Volume => {
                    format!("not all of {} have a unit, and those without are taken as metres", names.join(", "))
                }
            });
        }

        let z: Vec<f64> = match (depth, elevation) {
            (Some(depth), Some(_)) => self.below_surface(depth, &numbers[1], (&numbers[2], datum.unwrap_or(0.0)))?,
            (None, _) => numbers[1].iter().map(|&up| datum.map_or(up, |datum| datum - up)).collect(),
            _ => numbers[1].clone(),
        };
        require!(numbers.concat().iter().all(|value| value.is_finite()), "its numbers are too large. Give metres");
        let y = |row: usize| if y.is_some() { numbers[numbers.len() - 1][row] } else { 0.0 };
        Ok(z.into_iter().enumerate().map(|(row, z)| [numbers[0][row], y(row), z]).collect())
    }

    /// z from a depth and an elevation. In trace headers, a source's depth is below its surface's elevation.
    fn below_surface(&self, column: usize, depths: &[f64], (elevations, datum): (&[f64], f64)) -> Result<Vec<f64>> {
        let is_zero = |values: &[f64]| values.iter().all(|&value| value == 0.0);
        let pairs = || depths.iter().zip(elevations);
        if pairs().all(|(down, up)| (down + up - datum).abs() < 1e-6) || is_zero(elevations) {
            return Ok(depths.into());
        }
        let is_clear = is_zero(depths) || self.headings[column].text.eq_ignore_ascii_case("sdepth");
        is_clear
            .then(|| pairs().map(|(down, up)| datum + down - up).collect())
            .ok_or_else(|| self.ambiguous("its depths and elevations disagree"))
    }

    /// Consecutive rows with one source, and one shot number if they have that, make a shot.
    fn shots(&self, sources: Vec<Position>, receivers: Vec<Position>, receiver_x: usize) -> Vec<ShotGeometry> {
        let is_number = |heading: &Heading| {
            heading.quantity == Some(Quantity::Label)
                && (heading.point_kind == Some(PointKind::Source)
                    || ["fldr", "ffid"].iter().any(|name| heading.words == [*name]))
        };
        let (number, is_offset) =
            (self.headings.iter().position(is_number), self.headings[receiver_x].quantity == Some(Quantity::Offset));
        let (mut shots, mut current) = (Vec::<ShotGeometry>::new(), None);
        for ((row, source), [x, y, z]) in self.rows.iter().zip(sources).zip(receivers) {
            let receiver = if is_offset { [source[X] + x, source[Y] + y, z] } else { [x, y, z] };
            let number = Some(number.and_then(|column| row.cells.get(column)));
            match shots.last_mut() {
                Some(last) if last.source == source && current == number => last.receivers.push(receiver),
                _ => shots.push(ShotGeometry { source, receivers: vec![receiver] }),
            }
            current = number;
        }
        shots
    }
}
