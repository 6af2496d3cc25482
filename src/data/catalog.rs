//! The shots that some trace files hold, whatever their sorting. It keeps a few bytes a trace, and no samples.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::files::Files;
use super::{Conventions, Data};
use crate::error::{Result, require};
use crate::grid::{Position, X, Y, Z};
use crate::io::metadata::traces::{Content, Label, Origin, Sensor, Traces};
use crate::survey::{Component, Stations};
use crate::units::short;

#[derive(Debug, Clone, Copy)]
pub struct Entry {
    /// Counted through all files.
    pub trace: u32,
    pub station: u32,
    pub channel: u16,
    pub content: Content,
    /// Whether the user gave its sensor.
    pub is_named: bool,
}

/// The traces of one shot.
#[derive(Debug, Clone)]
pub struct Record {
    pub number: i64,
    pub source: Position,
    pub entries: Vec<Entry>,
}

/// What the headers' coordinates are good for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CoordinateKind {
    Lengths,
    Angles,
    Blank,
}

pub struct Catalog {
    pub files: Files,
    pub records: Vec<Record>,
    pub stations: Vec<Position>,
    /// Of the first of those, where they have one and no elevation.
    water_depths: Vec<f64>,
    pub placement: CoordinateKind,
    /// Whether any source has an elevation, and any receiver.
    pub has_elevations: [bool; 2],
    pub origin: Origin,
    /// The latest start, the most samples, and the finest interval.
    pub time: (f64, usize, Option<f64>),
    /// When the last trace that gives its interval ends.
    pub end: f64,
    /// Whether 51370dd saw no components in it.
    pub was_unlabelled: bool,
    /// About its positions, and about its samples.
    pub warnings: Vec<String>,
    pub caveats: Vec<String>,
}

impl Catalog {
    pub fn new(data: &Data, conventions: &Conventions) -> Result<Self> {
        let catalog = Self::scan(Files::open(data, conventions)?)?;
        require!(
            catalog.time.1 > 0,
            "all the data's traces are flagged as dead or auxiliary. Name a file of shots, or correct its bytes 29 and 30"
        );
        Ok(catalog)
    }

    pub fn of_reader(reader: Box<dyn Traces>) -> Result<Self> {
        Self::scan(Files::of_reader(reader)?)
    }

    fn scan(mut files: Files) -> Result<Self> {
        let (mut grouping, mut stations, mut water_depths) = (Grouping::default(), Stations::default(), Vec::new());
        let (mut time, mut end) = ((f64::MIN, 0, None::<f64>), f64::MIN);
        // Of traces that are flagged as angles: those whose offset refutes that, and those whose offset does not.
        let (mut has_places, mut flagged) = (false, None::<[usize; 2]>);
        let (mut caveats, mut was_unlabelled) = (BTreeMap::<_, (usize, f64)>::new(), true);
        let mut has_elevations = [false; 2];
        for trace in 0..files.count() {
            let label = files.label(trace)?;
            let Label { content, source, receiver, start, samples, interval, .. } = label;
            if let Content::Seismic(_) = content {
                has_places |= [source, receiver].iter().any(|at| at[X] != 0.0 || at[Y] != 0.0);
                if let Some(verdict) = label.angles {
                    let counts = flagged.get_or_insert_default();
                    verdict.into_iter().for_each(|are_lengths| counts[usize::from(!are_lengths)] += 1);
                }
                time = (time.0.max(start), time.1.max(samples), time.2.into_iter().chain(interval).reduce(f64::min));
                end = interval.map_or(end, |interval| end.max(start + samples.saturating_sub(1) as f64 * interval));
                has_elevations = [0, 1].map(|at| has_elevations[at] || label.elevations[at] != 0.0);
                was_unlabelled &= label.was_unlabelled;
                for &(caveat, size) in &label.caveats {
                    let (traces, largest) = caveats.entry(caveat).or_default();
                    (*traces, *largest) = (*traces + 1, largest.max(size));
                }
            }
            if content != Content::Padding {
                let (station, channel) = (stations.number(receiver), label.channel.clamp(0, u16::MAX.into()) as u16);
                if label.water_depth > 0.0 && receiver[Z] == 0.0 {
                    water_depths.resize(stations.positions.len(), 0.0);
                    water_depths[station as usize] = label.water_depth;
                }
                let entry = Entry { trace: trace as u32, station, channel, content, is_named: files.is_named(trace) };
                grouping.add(&label, entry, files.starts_file(trace));
            }
        }
        let (placement, mut warnings) = match flagged {
            _ if !has_places => (CoordinateKind::Blank, Vec::new()),
            Some([lengths, others]) if lengths <= 20 * others => (CoordinateKind::Angles, Vec::new()),
            _ => (CoordinateKind::Lengths, Vec::new()),
        };
        warnings.extend((flagged.is_some() && placement == CoordinateKind::Lengths).then(|| {
            "the trace headers flag their coordinates as degrees, but they agree with the offsets as lengths, and are taken so".into()
        }));
        let caveats = caveats.into_iter().map(|(caveat, (traces, size))| caveat.warning(traces, size));
        let caveats = caveats.chain(files.station_order()).collect();
        let (records, origin, stations) = (grouping.finish(&stations.positions), files.origin(), stations.positions);
        Ok(Self {
            files,
            records,
            stations,
            water_depths,
            placement,
            has_elevations,
            origin,
            time,
            end,
            was_unlabelled,
            warnings,
            caveats,
        })
    }

    /// Fails unless the headers can place a survey.
    pub fn require_places(&self) -> Result<()> {
        require!(
            self.placement != CoordinateKind::Angles,
            "its coordinates are in degrees. Project them to metres, or give the positions in the config"
        );
        Ok(())
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        self.records.iter().flat_map(|record| &record.entries)
    }

    /// Each once.
    pub fn sensors(&self) -> Vec<Sensor> {
        let mut sensors = Vec::new();
        for sensor in self.entries().filter_map(Entry::sensor) {
            sensors.extend((!sensors.contains(&sensor)).then_some(sensor));
        }
        sensors
    }

    /// Puts the receivers that have a water depth and no elevation on the seabed. Warns if they could be towed.
    pub fn lower_to_seabed(&mut self) -> Option<String> {
        let depths = std::mem::take(&mut self.water_depths);
        self.stations.iter_mut().zip(&depths).filter(|(_, depth)| **depth > 0.0).for_each(|(at, depth)| at[Z] = *depth);
        let has_geophones = self.sensors().iter().any(|sensor| !sensor.stands_for(Component::P));
        (!depths.is_empty() && !has_geophones).then(|| {
            let deepest = short(crate::array::peak(&depths));
            format!(
                "the headers give the water's depth at the receivers and no elevation, so they are put on the seabed, \
                 up to {deepest} m down. If they were towed, set receivers.depth"
            )
        })
    }

    /// How many traces in a row a record's receivers have, if that is several and the headers do not tell them apart.
    pub fn turn_of(&self, record: &Record) -> Option<usize> {
        let entries = Vec::from_iter(record.entries.iter().filter(|entry| entry.is_live()));
        let runs = Vec::from_iter(entries.chunk_by(|a, b| a.station == b.station));
        let repeats = |run: &&[&Entry]| {
            let most =
                run.iter().map(|entry| run.iter().take(5).filter(|other| other.content == entry.content).count());
            most.max().unwrap_or(0)
        };
        let most = runs.iter().map(repeats).max().filter(|most| (2..=4).contains(most) && runs.len() > 1)?;
        let is_usual = 2 * runs.iter().filter(|run| repeats(run) == most).count() > runs.len();
        (is_usual && self.placement == CoordinateKind::Lengths).then_some(most)
    }

    /// A receiver that records several components counts once.
    pub fn receivers_of(&self, record: &Record) -> Vec<Position> {
        let (mut seen, mut listed) = (HashMap::<_, usize>::new(), HashMap::<_, usize>::new());
        let is_new = |entry: &&Entry| {
            let (times, most) =
                (seen.entry((entry.station, entry.content)).or_default(), listed.entry(entry.station).or_default());
            *times += 1;
            std::mem::replace(most, (*most).max(*times)) < *times
        };
        let is_placed = |entry: &&Entry| match entry.content {
            Content::Seismic(_) => true,
            Content::Dead => self.stations[entry.station as usize] != [0.0; 3],
            _ => false,
        };
        let mut receivers: Vec<Position> = record
            .entries
            .iter()
            .filter(is_placed)
            .filter(is_new)
            .map(|entry| self.stations[entry.station as usize])
            .collect();
        receivers.extend(receivers.is_empty().then_some(record.source));
        receivers
    }

    /// Also where the headers have no positions, or do not tell a receiver's traces apart.
    pub fn receiver_count(&self, record: &Record) -> usize {
        let is_lost =
            |entry: &&Entry| entry.content == Content::Dead && self.stations[entry.station as usize] == [0.0; 3];
        let sensors = HashSet::<Sensor>::from_iter(record.entries.iter().filter_map(Entry::sensor));
        let lost = record.entries.iter().filter(is_lost).count() / sensors.len().max(1);
        (self.receivers_of(record).len() + lost).div_ceil(self.turn_of(record).unwrap_or(1))
    }

    /// Of its live traces.
    pub fn used_stations(&self) -> Vec<Position> {
        let mut is_used = vec![false; self.stations.len()];
        self.entries().filter(|entry| entry.is_live()).for_each(|entry| is_used[entry.station as usize] = true);
        self.stations.iter().zip(is_used).filter_map(|(&at, is_used)| is_used.then_some(at)).collect()
    }
}

impl Entry {
    pub fn is_live(&self) -> bool {
        matches!(self.content, Content::Seismic(_))
    }

    pub fn sensor(&self) -> Option<Sensor> {
        if let Content::Seismic(sensor) = self.content { sensor } else { None }
    }
}

/// Traces with one record number and one source make a shot. If its first trace comes again, so does the shot.
#[derive(Default)]
struct Grouping {
    records: Vec<Record>,
    latest: HashMap<(i64, [u64; 3]), usize>,
    current: Option<usize>,
    /// Dead and auxiliary traces, whose source may be missing, with their record's number and source.
    strays: Vec<(i64, Position, Entry)>,
}

fn key(number: i64, source: Position) -> (i64, [u64; 3]) {
    (number, source.map(|value| (value + 0.0).to_bits()))
}

impl Grouping {
    fn add(&mut self, label: &Label, entry: Entry, starts_file: bool) {
        let (key, previous) = (key(label.record, label.source), self.current.filter(|_| !starts_file));
        let goes_on = |&record: &usize| {
            let first = self.records[record].entries[0];
            previous == Some(record)
                || (first.station, first.channel, first.content) != (entry.station, entry.channel, entry.content)
        };
        let record = match self.latest.get(&key).copied().filter(goes_on) {
            Some(record) => record,
            None if !entry.is_live() => {
                self.current = previous;
                return self.strays.push((label.record, label.source, entry));
            }
            None => {
                // In a file that is sorted by shot, the last one is whole now.
                self.records.last_mut().into_iter().for_each(|last| last.entries.shrink_to_fit());
                self.start(label.record, label.source)
            }
        };
        self.records[record].entries.push(entry);
        self.current = Some(record);
    }

    fn start(&mut self, number: i64, source: Position) -> usize {
        self.latest.insert(key(number, source), self.records.len());
        self.records.push(Record { number, source, entries: Vec::new() });
        self.records.len() - 1
    }

    fn finish(mut self, stations: &[Position]) -> Vec<Record> {
        let mut by_number = HashMap::<i64, Vec<usize>>::new();
        self.records
            .iter()
            .enumerate()
            .for_each(|(index, record)| by_number.entry(record.number).or_default().push(index));
        for (number, source, entry) in std::mem::take(&mut self.strays) {
            let remoteness = |&&record: &&usize| {
                let Record { source: recorded_source, entries, .. } = &self.records[record];
                (*recorded_source != source, entries[0].trace.abs_diff(entry.trace))
            };
            let nearest = by_number.get(&number).and_then(|records| records.iter().min_by_key(remoteness)).copied();
            // Where all records have one number, a dead shot is known by its source.
            let is_same_source = |&record: &usize| {
                self.records[record].source == source || by_number[&number].len() == 1 || source == [0.0; 3]
            };
            let known = nearest.filter(is_same_source).or(self.latest.get(&key(number, source)).copied());
            if let Some(record) =
                known.or_else(|| (entry.content == Content::Dead).then(|| self.start(number, source))).or(nearest)
            {
                self.records[record].entries.push(entry);
            }
        }
        let mut records = self.records;
        for record in &mut records {
            record.entries.sort_by_key(|entry| entry.trace);
            record.entries.shrink_to_fit();
        }
        records.sort_by_key(|record| record.entries[0].trace);
        let is_by_shot =
            records.windows(2).all(|pair| pair[0].entries[pair[0].entries.len() - 1].trace < pair[1].entries[0].trace);
        if !is_by_shot {
            let order = |a: Position, b: Position| a.partial_cmp(&b).unwrap_or(std::cmp::Ordering::Equal);
            records.sort_by(|a, b| a.number.cmp(&b.number).then(order(a.source, b.source)));
            for Record { entries, .. } in &mut records {
                entries.sort_by(|a, b| {
                    a.channel.cmp(&b.channel).then(order(stations[a.station as usize], stations[b.station as usize]))
                });
            }
        }
        records
    }
}
