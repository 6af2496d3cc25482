//! Turns horizontal geophones to the axes of a job.

use super::Reading;
use super::catalog::{Catalog, CoordinateKind};
use super::recorded::Recorded;
use crate::error::{Result, require};
use crate::grid::{Position, Space, X, Y};
use crate::io::metadata::traces::{Label, Sensor};
use crate::problem::Problem;
use crate::survey::Component;
use crate::units::short;

/// A line of receivers that is further than this many degrees from the in-line direction gets a warning.
const ASKEW: f64 = 10.0;

pub struct Orientation {
    /// The places of vx and vy among the components.
    places: [Option<usize>; 2],
    space: Space,
    /// The in-line direction in degrees: as the config gives it, and the model's.
    inline: (Option<f64>, f64),
    /// Whether the data has a sensor for each of the two.
    has_pairs: bool,
}

/// Where the first of a pair of horizontal geophones points.
#[derive(Clone, Copy, PartialEq)]
pub enum Bearing {
    /// In degrees, if the file says.
    Inline(Option<f64>),
    Radial,
}

impl Bearing {
    pub fn of(sensor: Option<Sensor>, label: &Label) -> Option<Self> {
        match sensor? {
            Sensor::Plain(_) => None,
            Sensor::Inline | Sensor::Crossline | Sensor::Horizontal => Some(Self::Inline(label.inline)),
            Sensor::Radial | Sensor::Transverse => Some(Self::Radial),
        }
    }
}

impl Orientation {
    pub fn new(catalog: &Catalog, problem: &Problem, reading: &Reading) -> Self {
        let (components, grid, sensors) = (&problem.instruments.components, &problem.model.grid, catalog.sensors());
        let pair = [Component::Vx, Component::Vy];
        Self {
            places: pair.map(|wanted| components.iter().position(|&component| component == wanted)),
            space: grid.space(),
            inline: (reading.conventions.inline, grid.rotation.degrees),
            has_pairs: pair.iter().all(|&component| sensors.iter().any(|sensor| sensor.stands_for(component))),
        }
    }

    /// A warning if a station's east and north are taken for the axes of a 2-D line that runs another way.
    pub fn doubt_of_stations(&self, catalog: &Catalog, problem: &Problem) -> Option<String> {
        let [cos, sin] =
            problem.model.line.filter(|_| self.space == Space::Plane && self.places != [None; 2])?.direction;
        let is_on_map = |sensor: &Sensor| matches!(sensor, Sensor::Plain(Component::Vx | Component::Vy));
        let is_unnamed = catalog.files.has_stations() && catalog.entries().any(|entry| !entry.is_named);
        let angle = sin.atan2(cos).to_degrees();
        (is_unnamed && angle.abs() > 1.0 && catalog.sensors().iter().any(is_on_map)).then(|| {
            format!(
                "the stations' east and north are fitted as vx and vy, but the line runs {}° from east. \
                 Rotate them to radial and transverse",
                short(angle)
            )
        })
    }

    /// A warning if the model's x stands in for the in-line direction, and the receivers' lines run elsewhere.
    pub fn doubt(&self, catalog: &mut Catalog) -> Option<String> {
        let is_inline = |sensor: Option<Sensor>| matches!(sensor, Some(Sensor::Inline | Sensor::Crossline));
        let is_guessed = self.space == Space::Volume && self.inline.0.is_none() && self.places != [None; 2];
        let record =
            catalog.records.iter().find(|record| record.entries.iter().any(|entry| is_inline(entry.sensor())))?;
        let first = record.entries.iter().find(|entry| is_inline(entry.sensor()))?.trace;
        let receivers = catalog.receivers_of(record);
        let steps = receivers.windows(2).map(|pair| [X, Y].map(|axis| pair[1][axis] - pair[0][axis]));
        let askew = |[x, y]: [f64; 2]| (y.atan2(x).to_degrees() - self.inline.1 + 90.0).rem_euclid(180.0) - 90.0;
        let mut angles = Vec::from_iter(steps.filter(|&step| step != [0.0; 2]).map(askew));
        angles.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
        let angle = *angles.get(angles.len() / 2).filter(|angle| angle.abs() > ASKEW)?;
        let is_stated = catalog.files.label(first as usize).is_ok_and(|label| label.inline.is_some());
        (is_guessed && !is_stated && catalog.placement == CoordinateKind::Lengths).then(|| {
            format!(
                "the data's in-line geophones are taken to point along the model's x, at {}° from the map's, but its \
                 lines of receivers run at {}°. Set imaging.inline_direction to confirm or correct that",
                short(self.inline.1),
                short(self.inline.1 + angle)
            )
        })
    }

    /// Of one shot, whose traces have these `bearings`. A pair that cannot be turned is zeroed, and so counts as dead.
    pub fn apply(
        &self,
        recorded: &mut Recorded,
        bearings: &[Option<Bearing>],
        (source, receivers): (Position, &[Position]),
    ) -> Result<()> {
        let samples = recorded.values.len() / bearings.len().max(1);
        for (receiver, at) in receivers.iter().enumerate() {
            let traces = self.places.map(|place| Some(place? * receivers.len() + receiver));
            let Some(bearing) = traces.iter().find_map(|&trace| *bearings.get(trace?)?) else { continue };
            let [cos, sin] = match bearing {
                Bearing::Inline(_) if self.space == Space::Plane => continue,
                Bearing::Inline(stated) => {
                    let angle = self.inline.0.or(stated).unwrap_or(self.inline.1).to_radians();
                    [angle.cos(), angle.sin()]
                }
                Bearing::Radial => {
                    let [x, y] = [X, Y].map(|axis| at[axis] - source[axis]);
                    [x, y].map(|part| part / x.hypot(y).max(f64::MIN_POSITIVE))
                }
            };
            let range = |trace: usize| trace * samples..(trace + 1) * samples;
            if sin.abs() < 1e-9 {
                traces
                    .iter()
                    .flatten()
                    .for_each(|&trace| recorded.values[range(trace)].iter_mut().for_each(|value| *value *= cos));
                continue;
            }
            require!(
                self.has_pairs && !traces.contains(&None),
                "its horizontal geophones do not point along the map's x and y, so both are needed to turn them. \
                 Give data of both, with \"vx\" and \"vy\" in receivers.components, or leave both out"
            );
            let [x, y] = traces.map(Option::unwrap_or_default);
            // A layered earth has no transverse motion, so that may be silent.
            let is_live = |trace: usize| {
                let is_silent = recorded.values[range(trace)].iter().all(|&value| value == 0.0);
                bearings[trace] == Some(bearing) && (!is_silent || trace == y && bearing == Bearing::Radial)
            };
            let [cos, sin] = if is_live(x) && is_live(y) { [cos, sin] } else { [0.0; 2] };
            for (x, y) in range(x).zip(range(y)) {
                let [along, across] = [recorded.values[x], recorded.values[y]];
                (recorded.values[x], recorded.values[y]) = (cos * along - sin * across, sin * along + cos * across);
            }
            if [cos, sin] != [0.0; 2] {
                let known = recorded.known[x].shared_with(&recorded.known[y]);
                (recorded.known[x], recorded.known[y]) = (known.clone(), known);
            }
        }
        Ok(())
    }
}
