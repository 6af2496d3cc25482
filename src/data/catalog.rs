//! The shots that some trace files hold, whatever their sorting. It keeps a few bytes a trace, and no samples.

use std::collections::HashMap;
use std::path::PathBuf;

use super::Data;
use crate::error::{Cause, Result, bad_input, require};
use crate::grid::{Position, X, Y};
use crate::io::gzip::Unpacked;
use crate::io::metadata::traces::{Content, Label, Origin, Traces};
use crate::io::trace_files::{self, Cube};
use crate::survey::Stations;

/// A survey may come as a file a shot, and a process may open only so many.
const MAX_OPEN: usize = 32;

#[derive(Debug, Clone, Copy)]
pub struct Entry {
    /// Counted through all files.
    pub trace: u32,
    pub station: u32,
    pub channel: u16,
    pub content: Content,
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
    pub placement: CoordinateKind,
    pub origin: Origin,
    /// The latest start, the most samples, and the finest interval.
    pub time: (f64, usize, Option<f64>),
    /// When the last trace that gives its interval ends.
    pub end: f64,
    pub warnings: Vec<String>,
}

/// The traces of all files, counted through.
#[derive(Default)]
pub struct Files {
    /// The first trace of each, and its name and contents unless it lies in memory.
    all: Vec<(usize, Option<(PathBuf, Unpacked)>)>,
    open: Vec<(usize, Box<dyn Traces>)>,
    count: usize,
}

impl Files {
    fn add(&mut self, file: Option<(PathBuf, Unpacked)>, reader: Box<dyn Traces>) -> Result<()> {
        self.all.push((self.count, file));
        self.count += reader.count();
        require!(self.count < u32::MAX as usize, "the data has more than {} traces. Image it in parts", u32::MAX - 1);
        self.keep_open(self.all.len() - 1, reader);
        Ok(())
    }

    fn keep_open(&mut self, file: usize, reader: Box<dyn Traces>) {
        self.open.insert(0, (file, reader));
        self.open.truncate(MAX_OPEN);
    }

    /// `read` gets the trace's file, and its number there.
    pub fn with<T>(&mut self, trace: usize, read: impl FnOnce(&mut dyn Traces, usize) -> Result<T>) -> Result<T> {
        let file = self.all.partition_point(|(first, _)| *first <= trace) - 1;
        let place = self.open.iter().position(|(opened, _)| *opened == file);
        if let (None, (_, Some((name, contents)))) = (place, &self.all[file]) {
            self.keep_open(file, reader_of(contents).map_err(|error| error.within(name.display()))?);
        }
        let (first, named) = &self.all[file];
        read(&mut *self.open[place.unwrap_or(0)].1, trace - first).map_err(|error| match named {
            Some((name, _)) => error.within(name.display()),
            None => error,
        })
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.all.iter().filter_map(|(_, file)| Some(file.as_ref()?.0.clone()))
    }
}

fn reader_of(file: &Unpacked) -> Result<Box<dyn Traces>> {
    trace_files::open(file, None)?.ok_or_else(|| bad_input!("it is no result file, SEG-Y, SU, SEG-2 or .npy. Name one"))
}

impl Catalog {
    pub fn new(data: &Data) -> Result<Self> {
        let (mut files, mut origins) = (Files::default(), Vec::new());
        let mut add = |file, reader: Box<dyn Traces>| {
            origins.push(reader.origin());
            files.add(file, reader)
        };
        match data {
            Data::Array(array) => add(None, Box::new(Cube::of_array(array.clone())?))?,
            Data::Files(paths) => {
                let mut seen = std::collections::HashSet::new();
                for path in paths {
                    let is_new = seen.insert(std::fs::canonicalize(path).unwrap_or_else(|_| path.clone()));
                    require!(is_new, "{} is named twice. Leave one out", path.display());
                    let open = || Unpacked::new(path).and_then(|file| Ok((reader_of(&file)?, file)));
                    let (reader, file) = open().map_err(|error: Cause| error.within(path.display()))?;
                    add(Some((path.clone(), file)), reader)?;
                }
            }
        }
        require!(!origins.is_empty(), "no data is given. Name a file of traces");
        let origin =
            if origins.iter().all(|origin| *origin == origins[0]) { origins.swap_remove(0) } else { Origin::Field };
        let catalog = Self::scan(files, origin)?;
        require!(
            catalog.time.1 > 0,
            "all the data's traces are flagged as dead or auxiliary. Name a file of shots, or correct its bytes 29 and 30"
        );
        Ok(catalog)
    }

    pub fn of_reader(reader: Box<dyn Traces>) -> Result<Self> {
        let (mut files, origin) = (Files::default(), reader.origin());
        files.add(None, reader)?;
        Self::scan(files, origin)
    }

    fn scan(mut files: Files, origin: Origin) -> Result<Self> {
        let (mut grouping, mut stations) = (Grouping::default(), Stations::default());
        let (mut time, mut end) = ((f64::MIN, 0, None::<f64>), f64::MIN);
        // Of traces that are flagged as angles: those whose offset refutes that, and those whose offset does not.
        let (mut has_places, mut flagged) = (false, None::<[usize; 2]>);
        for trace in 0..files.count {
            let (label, is_first) = files.with(trace, |file, in_file| Ok((file.label(in_file)?, in_file == 0)))?;
            let Label { content, source, receiver, start, samples, interval, .. } = label;
            if let Content::Seismic(_) = content {
                has_places |= [source, receiver].iter().any(|at| at[X] != 0.0 || at[Y] != 0.0);
                if let Some(verdict) = label.angles {
                    let counts = flagged.get_or_insert_default();
                    verdict.into_iter().for_each(|are_lengths| counts[usize::from(!are_lengths)] += 1);
                }
                time = (time.0.max(start), time.1.max(samples), time.2.into_iter().chain(interval).reduce(f64::min));
                end = interval.map_or(end, |interval| end.max(start + samples.saturating_sub(1) as f64 * interval));
            }
            if content != Content::Padding {
                let (station, channel) = (stations.number(receiver), label.channel.clamp(0, u16::MAX.into()) as u16);
                grouping.add(&label, Entry { trace: trace as u32, station, channel, content }, is_first);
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
        let records = grouping.finish(&stations.positions);

        Ok(Self { files, records, stations: stations.positions, placement, origin, time, end, warnings })
    }

    /// Fails unless the headers can place a survey.
    pub fn require_places(&self) -> Result<()> {
        require!(
            self.placement != CoordinateKind::Angles,
            "its coordinates are in degrees. Project them to metres, or give the positions in the config"
        );
        Ok(())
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

    /// Of its live traces.
    pub fn used_stations(&self) -> Vec<Position> {
        let mut is_used = vec![false; self.stations.len()];
        let entries = self.records.iter().flat_map(|record| &record.entries);
        entries.filter(|entry| entry.is_live()).for_each(|entry| is_used[entry.station as usize] = true);
        self.stations.iter().zip(is_used).filter_map(|(&at, is_used)| is_used.then_some(at)).collect()
    }
}

impl Entry {
    pub fn is_live(&self) -> bool {
        matches!(self.content, Content::Seismic(_))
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
