//! Which trace belongs to which receiver of which shot.
//!
//! Positions decide where the headers agree with the config. Otherwise the config holds, and the traces are taken in
//! its order. Failing that, the config may have chosen some of the data.

use std::collections::{HashMap, HashSet};

use super::Reading;
use super::catalog::{Catalog, CoordinateKind, Entry, Record};
use crate::error::{Result, bad_input, require};
use crate::grid::{Position, X, Y, Z, distance};
use crate::io::metadata::traces::{Content, Origin};
use crate::model::Model;
use crate::survey::{Component, Survey};

/// A receiver that has no trace.
pub const NONE: u32 = u32::MAX;

/// For each shot that the data holds, the trace of each `[component, receiver]`.
pub type Slots = Vec<Option<Vec<u32>>>;

pub struct Matching<'a> {
    pub catalog: &'a Catalog,
    pub survey: &'a Survey,
    pub model: &'a Model,
    pub components: &'a [Component],
    /// The shots that are wanted, if not all. Data without positions may hold only those.
    pub selected: Option<&'a [usize]>,
    pub reading: &'a Reading,
    /// The components that a trace can be if nothing says, and whether the headers' sensors count. See [`Self::settled`].
    pub unlabelled: Vec<usize>,
    pub reads_sensors: bool,
}

/// Finds points by position.
struct Finder {
    points: Vec<Position>,
    by_x: Vec<usize>,
    slack: f64,
}

impl Finder {
    fn new(points: Vec<Position>, slack: f64) -> Self {
        let mut by_x: Vec<usize> = (0..points.len()).collect();
        by_x.sort_by(|&a, &b| points[a][X].total_cmp(&points[b][X]));
        Self { points, by_x, slack }
    }

    /// The nearest that is `free`, and of several the first.
    fn find(&self, at: Position, free: impl Fn(usize) -> bool) -> Option<usize> {
        let first = self.by_x.partition_point(|&index| self.points[index][X] < at[X] - self.slack);
        let near = self.by_x[first..].iter().take_while(|&&index| self.points[index][X] <= at[X] + self.slack);
        let gaps = near.map(|&index| (gap(at, self.points[index]), index));
        gaps.filter(|&(gap, index)| gap <= self.slack && free(index))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, index)| index)
    }
}

/// Many headers have no depth.
fn gap(found: Position, known: Position) -> f64 {
    distance(if found[Z] == 0.0 { [found[X], found[Y], known[Z]] } else { found }, known)
}

impl Matching<'_> {
    pub fn slots(&self, warnings: &mut Vec<String>) -> Result<Slots> {
        let catalog = self.catalog;
        let wanted = catalog.entries().filter(|entry| self.wants(entry)).count();
        if let Some(other) = catalog.entries().find_map(Entry::sensor).filter(|_| wanted == 0) {
            return Err(bad_input!(
                "its traces are {:?}, and receivers.components has none of them. Add that, or set imaging.headers = false",
                other.name()
            ));
        }
        if catalog.placement != CoordinateKind::Lengths || self.reading.ignores_headers {
            return self.in_order().ok_or_else(|| self.misfit());
        }
        let by_position = self.by_position();
        let placed = |slots: &Vec<u32>| slots.iter().filter(|&&trace| trace != NONE).count();
        if by_position.iter().flatten().map(placed).sum::<usize>() == wanted {
            return Ok(by_position);
        }
        if let Some(slots) = self.in_order().filter(|_| catalog.origin != Origin::Result) {
            warnings.extend(self.disagreement(&slots).map(|how| {
                format!("{how}. The config's positions hold, and the traces are taken in its order. Set imaging.headers = false to confirm that")
            }));
            return Ok(slots);
        }
        let is_chosen =
            by_position.iter().all(|slots| slots.as_ref().is_some_and(|slots| 3 * placed(slots) >= 2 * slots.len()));
        if is_chosen { Ok(by_position) } else { Err(self.misfit()) }
    }

    /// How far, in metres, a header may lie from the config. They are often rounded to a metre.
    fn slack(&self) -> f64 {
        (0.1 * self.model.grid.spacing).max((0.5 * self.model.grid.spacing).min(0.75))
    }

    /// The components that a trace can be.
    pub(super) fn kinds(&self, entry: &Entry) -> Vec<usize> {
        match entry.content {
            Content::Seismic(Some(sensor)) if self.reads_sensors || entry.is_named => {
                (0..self.components.len()).filter(|&kind| sensor.stands_for(self.components[kind])).collect()
            }
            Content::Seismic(_) => self.unlabelled.clone(),
            _ => Vec::new(),
        }
    }

    pub(super) fn wants(&self, entry: &Entry) -> bool {
        !self.kinds(entry).is_empty()
    }

    fn traces_of(&self, shot: usize) -> usize {
        self.components.len() * self.survey.receivers_of(shot).len()
    }

    fn by_position(&self) -> Slots {
        let (shots, stations) = (self.survey.shots(), &self.catalog.stations);
        let sources = Finder::new((0..shots).map(|shot| self.survey.source_of(shot)).collect(), self.slack());
        let mut all: Slots = vec![None; shots];
        for record in &self.catalog.records {
            // A position may be shot again, and a shot may have come in several records.
            let unused = sources.find(record.source, |shot| all[shot].is_none());
            let Some(shot) = unused.or_else(|| sources.find(record.source, |_| true)) else { continue };
            let receivers = Finder::new(self.survey.receivers_of(shot), self.slack());
            let count = receivers.points.len();
            let slots = all[shot].get_or_insert_with(|| vec![NONE; self.components.len() * count]);
            for entry in &record.entries {
                let slot = |kind: usize| {
                    let is_free = |receiver: usize| slots[kind * count + receiver] == NONE;
                    Some(kind * count + receivers.find(stations[entry.station as usize], is_free)?)
                };
                if let Some(slot) = self.kinds(entry).into_iter().find_map(slot) {
                    slots[slot] = entry.trace;
                }
            }
        }
        all
    }

    /// By the records; else by their numbers alone, since wrong sources split them; else by the count of traces.
    fn in_order(&self) -> Option<Slots> {
        let records = &self.catalog.records;
        let join = |records: &[Record]| {
            let mut entries: Vec<Entry> = records.iter().flat_map(|record| record.entries.clone()).collect();
            if records.len() > 1 {
                let is_numbered = records[0].number != 0 && records[0].number == records[records.len() - 1].number;
                entries.sort_by_key(|entry| (if is_numbered { entry.channel } else { 0 }, entry.trace));
            }
            (records[0].number, entries)
        };
        let by_count = || {
            let (each, mut all) = (self.traces_of(0), join(records).1);
            if all.iter().all(|entry| entry.is_named && entry.is_live()) {
                // Each component may have a file of all shots.
                let (receivers, mut counts) = (each / self.components.len(), HashMap::<_, usize>::new());
                let shot = |entry: &Entry| {
                    let count = counts.entry(entry.content).or_default();
                    std::mem::replace(count, *count + 1) / receivers
                };
                let mut shots = Vec::from_iter(all.iter().map(shot).zip(all.iter().copied()));
                shots.sort_by_key(|(shot, _)| *shot);
                all = shots.into_iter().map(|(_, entry)| entry).collect();
            }
            let is_one = records.iter().all(|record| record.number == records[0].number) || records.len() == all.len();
            (is_one && all.len().is_multiple_of(each))
                .then(|| self.fill((0..).zip(all.chunks(each).map(Vec::from)).collect()))?
        };
        self.fill(records.chunks(1).map(join).collect())
            .or_else(|| self.fill(records.chunk_by(|a, b| a.number == b.number).map(join).collect()))
            .or_else(by_count)
    }

    fn fill(&self, groups: Vec<(i64, Vec<Entry>)>) -> Option<Slots> {
        let (shots, is_blank) = (self.survey.shots(), self.catalog.placement == CoordinateKind::Blank);
        let numbers: Vec<usize> = match self.selected {
            _ if self.catalog.origin == Origin::Result => groups.iter().map(|(number, _)| *number as usize).collect(),
            Some(selected) if groups.len() == selected.len() && is_blank && self.catalog.origin != Origin::Field => {
                selected.into()
            }
            _ if groups.len() == shots => (0..shots).collect(),
            Some(selected) if groups.len() == selected.len() => selected.into(),
            _ if groups.len() < shots && is_blank && self.catalog.origin == Origin::Field => {
                (0..groups.len()).collect()
            }
            _ => return None,
        };
        let mut all: Slots = vec![None; shots];
        for (shot, (_, entries)) in numbers.into_iter().zip(groups) {
            *all.get_mut(shot)? = Some(self.spread(shot, entries)?);
        }
        Some(all)
    }

    /// One shot's traces in the order of its receivers.
    fn spread(&self, shot: usize, mut entries: Vec<Entry>) -> Option<Vec<u32>> {
        let (traces, components) = (self.traces_of(shot), self.components.len());
        let count = traces / components;
        if matches!(self.catalog.origin, Origin::Array(_)) && !entries[0].is_named {
            (entries.len() == components * self.survey.receiver_count()).then_some(())?;
            return Some(
                entries
                    .chunks(entries.len() / components)
                    .flat_map(|all| &all[..count])
                    .map(|entry| entry.trace)
                    .collect(),
            );
        }
        if entries.len() != traces {
            entries.retain(|entry| entry.content == Content::Dead || self.wants(entry));
        }
        if let Some(slots) = self.by_channel(&entries, count) {
            return Some(slots);
        }
        (!self.catalog.files.has_stations() || entries.len() == traces && components == 1).then_some(())?;
        let is_interleaved =
            components > 1 && matches!(entries[..], [a, b, ..] if a.is_live() && b.is_live() && a.content != b.content);
        let mut slots = vec![NONE; traces];
        for (index, entry) in entries.iter().enumerate() {
            // A short record has its channels' numbers.
            let place = if entries.len() == traces { index } else { usize::from(entry.channel).checked_sub(1)? };
            let (component, receiver) =
                if is_interleaved { (place % components, place / components) } else { (place / count, place % count) };
            let (kinds, fits) = (self.kinds(entry), place < traces);
            let Some(&kind) = fits.then_some(&kinds)?.iter().find(|&&kind| kind == component).or(kinds.first()) else {
                continue;
            };
            (std::mem::replace(&mut slots[kind * count + receiver], entry.trace) == NONE).then_some(())?;
        }
        // Channels that run from 1 without a gap show no receiver to be missing, but another spread.
        let is_unbroken = entries.iter().all(|entry| usize::from(entry.channel) <= entries.len());
        let has_whole = self.catalog.records.iter().any(|record| record.entries.len() >= traces);
        (entries.len() == traces || !is_unbroken || has_whole).then_some(slots)
    }

    /// Where the channels number the receivers, and not the traces.
    fn by_channel(&self, entries: &[Entry], count: usize) -> Option<Vec<u32>> {
        let channels = HashSet::<u16>::from_iter(entries.iter().map(|entry| entry.channel));
        let last = usize::from(channels.iter().copied().max()?);
        let has_whole =
            || self.catalog.records.iter().any(|record| record.entries.len() >= self.components.len() * count);
        let is_numbered = channels.len() < entries.len() || self.catalog.files.has_stations();
        (is_numbered && last <= count && (last == count || channels.len() < last || has_whole())).then_some(())?;
        let mut slots = vec![NONE; self.components.len() * count];
        for entry in entries.iter().filter(|entry| self.wants(entry)) {
            let [kind] = self.kinds(entry)[..] else { return None };
            let slot = &mut slots[kind * count + usize::from(entry.channel).checked_sub(1)?];
            (std::mem::replace(slot, entry.trace) == NONE).then_some(())?;
        }
        Some(slots)
    }

    /// The first trace whose header puts it elsewhere than `slots` do.
    fn disagreement(&self, slots: &Slots) -> Option<String> {
        let mut places = HashMap::new();
        slots.iter().enumerate().find_map(|(shot, slots)| {
            let (slots, receivers, show) =
                (slots.as_ref()?, self.survey.receivers_of(shot), |at| self.model.grid.space().show(at));
            let first = *slots.iter().find(|&&trace| trace != NONE)?;
            let holds = |record: &&Record| record.entries.iter().any(|entry| entry.trace == first);
            let record =
                self.catalog.records.get(shot).filter(holds).or_else(|| self.catalog.records.iter().find(holds))?;
            places.clear();
            places.extend(
                record.entries.iter().map(|entry| (entry.trace, self.catalog.stations[entry.station as usize])),
            );
            let of_receivers = slots.iter().zip(receivers.iter().cycle()).enumerate();
            let of_receivers = of_receivers
                .filter_map(|(index, (trace, &known))| Some((index, "receiver", *places.get(trace)?, known)));
            let mut pairs = [(0, "source", record.source, self.survey.source_of(shot))].into_iter().chain(of_receivers);
            let (trace, what, found, known) = pairs.find(|&(.., found, known)| gap(found, known) > self.slack())?;
            Some(format!(
                "shot {shot}, trace {trace} has its {what} at {}, and the config has it at {}",
                show(found),
                show(known)
            ))
        })
    }

    /// Why the data is not this survey's.
    fn misfit(&self) -> crate::error::Cause {
        let (records, shots) = (&self.catalog.records, self.survey.shots());
        let from_headers =
            "Give the data's survey in the config, or leave out sources and receivers to take them from the headers";
        let explain = || {
            if let Origin::Array(shape) = &self.catalog.origin {
                let components = Some(self.components.len()).filter(|&count| count > 1);
                let sides = [self.selected.map_or(shots, <[usize]>::len)].into_iter().chain(components);
                let sides: Vec<usize> = sides.chain([self.survey.receiver_count()]).collect();
                return Err(bad_input!(
                    "the data has the shape {shape:?}, and the survey needs {sides:?} before the samples. Give data of this survey"
                ));
            }
            if let Some(how) = self.in_order().and_then(|slots| self.disagreement(&slots)) {
                return Err(bad_input!(
                    "{how}. Give the data's positions in the config, or set imaging.headers = false"
                ));
            }
            for (shot, record) in records.iter().enumerate().take(shots) {
                let (traces, wanted) = (
                    record.entries.iter().filter(|entry| entry.content != Content::Auxiliary).count(),
                    self.traces_of(shot),
                );
                require!(
                    traces == wanted,
                    "shot {shot} has {traces} traces, and the survey has {wanted} for it. {from_headers}"
                );
            }
            Ok(())
        };
        explain()
            .err()
            .unwrap_or_else(|| bad_input!("it has {} shots, and the survey has {shots}. {from_headers}", records.len()))
    }
}
