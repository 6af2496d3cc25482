//! The traces of all of the data's files, counted through, with what the user says of them.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::{Conventions, Data};
use crate::error::{Cause, Result, bad_input, require};
use crate::grid::Z;
use crate::io::gzip::Unpacked;
use crate::io::metadata::traces::{Content, Label, Origin, Sensor, Traces};
use crate::io::trace_files::{self, Cube};
use crate::survey::Component;

/// A survey may come as a file a shot, and a process may open only so many.
const MAX_OPEN: usize = 32;

struct File {
    traces: Range<usize>,
    /// Its name and contents, unless it lies in memory.
    stored: Option<(PathBuf, Unpacked)>,
    origin: Origin,
    /// Whether any trace is coded as seismic.
    has_seismic: bool,
    /// Of each trace, if the user gave them.
    sensors: Vec<Sensor>,
}

#[derive(Default)]
pub struct Files {
    all: Vec<File>,
    open: Vec<(usize, Box<dyn Traces>)>,
    conventions: Conventions,
    /// Of the traces that have stations: the shot and the receiver of each. Those count by their order.
    places: HashMap<usize, [usize; 2]>,
    stations: Vec<String>,
    /// When each such shot's earliest trace starts, as an epoch and the seconds after it.
    clocks: HashMap<usize, [f64; 2]>,
    /// How often each of their channels has come.
    channels: HashMap<[String; 2], usize>,
}

fn reader_of(file: &Unpacked) -> Result<Box<dyn Traces>> {
    let unknown = || bad_input!("it is no result file, SEG-Y, SU, SEG-2, miniSEED, SAC or .npy. Name one");
    trace_files::open(file, None)?.ok_or_else(unknown)
}

/// `vz=FILE`, unless a file has that very name.
fn with_sensor(given: &Path) -> Result<(Option<Sensor>, &Path)> {
    let parts = given.to_str().and_then(|text| text.split_once('=')).filter(|_| !given.exists());
    let Some((name, path)) = parts.filter(|(name, path)| Sensor::named(name).is_some() || Path::new(path).exists())
    else {
        return Ok((None, given));
    };
    let names = Vec::from_iter(Sensor::all().map(Sensor::name));
    let sensor =
        Sensor::named(name).ok_or_else(|| bad_input!("{}: expected one of {names:?} before =", given.display()))?;
    Ok((Some(sensor), Path::new(path)))
}

impl Files {
    pub fn open(data: &Data, conventions: &Conventions) -> Result<Self> {
        let mut files = Self { conventions: conventions.clone(), ..Self::default() };
        match data {
            Data::Array(array) => files.add(None, Box::new(Cube::of_array(array.clone())?), None)?,
            Data::Files(paths) => {
                let mut seen = HashSet::new();
                for given in paths {
                    let (sensor, path) = with_sensor(given)?;
                    let is_new = seen.insert(std::fs::canonicalize(path).unwrap_or_else(|_| path.into()));
                    require!(is_new, "{} is named twice. Leave one out", path.display());
                    let open = || Unpacked::new(path).and_then(|file| Ok((reader_of(&file)?, file)));
                    let (reader, file) = open().map_err(|error: Cause| error.within(path.display()))?;
                    files.add(Some((path.into(), file)), reader, sensor)?;
                }
            }
        }
        require!(!files.all.is_empty(), "no data is given. Name a file of traces");
        Ok(files)
    }

    pub fn of_reader(reader: Box<dyn Traces>) -> Result<Self> {
        let mut files = Self::default();
        files.add(None, reader, None).map(|()| files)
    }

    fn add(
        &mut self,
        stored: Option<(PathBuf, Unpacked)>,
        reader: Box<dyn Traces>,
        sensor: Option<Sensor>,
    ) -> Result<()> {
        let (file, traces) = (self.all.len(), self.count()..self.count() + reader.count());
        require!(traces.end < u32::MAX as usize, "the data has more than {} traces. Image it in parts", u32::MAX - 1);
        let origin = reader.origin();
        self.all.push(File { traces: traces.clone(), stored, origin, has_seismic: false, sensors: Vec::new() });
        self.keep_open(file, reader);
        for trace in traces.clone() {
            let label = self.stored_label(trace)?;
            self.all[file].has_seismic |= matches!(label.content, Content::Seismic(_));
            if !self.place(trace, label) && self.all[file].has_seismic {
                break;
            }
        }
        let sensors = sensor.map_or(self.conventions.sensors.clone(), |sensor| vec![sensor]);
        self.all[file].sensors = self.in_turn(traces, &sensors)?;
        Ok(())
    }

    /// A station's channel that comes again starts the next shot. Says whether the trace has a station.
    fn place(&mut self, trace: usize, label: Label) -> bool {
        let Some(station) = label.station else { return false };
        let receiver = self.stations.iter().rposition(|name| *name == station.name).unwrap_or(self.stations.len());
        self.stations.extend((receiver == self.stations.len()).then(|| station.name.clone()));
        let times = self.channels.entry([station.name, station.channel]).or_default();
        let shot = std::mem::replace(times, *times + 1);
        self.places.insert(trace, [shot, receiver]);
        if let Some(epoch) = station.epoch {
            let clock = self.clocks.entry(shot).or_insert([epoch, label.start]);
            if epoch - clock[0] + label.start < clock[1] {
                *clock = [epoch, label.start];
            }
        }
        true
    }

    /// The sensor of each of a file's traces. If its first two lie apart, each receiver's traces take them in turn.
    fn in_turn(&mut self, traces: Range<usize>, sensors: &[Sensor]) -> Result<Vec<Sensor>> {
        if sensors.len() < 2 {
            return Ok(sensors.iter().cycle().take(traces.len()).copied().collect());
        }
        let mut places = Vec::new();
        for trace in traces {
            let Label { content, record, source, receiver, station, .. } = self.label(trace)?;
            let place =
                (record, [source, receiver].map(|at| at.map(f64::to_bits)), station.map(|station| station.name));
            places.push(
                matches!(content, Content::Seismic(_) | Content::Dead).then_some((content == Content::Dead, place)),
            );
        }
        let live =
            Vec::from_iter(places.iter().flatten().filter(|(is_dead, _)| !is_dead).take(8).map(|(_, place)| place));
        let by_receiver = live.windows(2).all(|pair| pair[0] != pair[1]);
        let mut counts = HashMap::<_, usize>::new();
        let sensor = |place: Option<(bool, _)>| {
            let Some((_, place)) = place else { return sensors[0] };
            let count = counts.entry(by_receiver.then_some(place)).or_default();
            sensors[std::mem::replace(count, *count + 1) % sensors.len()]
        };
        let all = Vec::from_iter(places.into_iter().map(sensor));
        let whole = counts.values().filter(|count| count.is_multiple_of(sensors.len())).count();
        require!(
            2 * whole > counts.len(),
            "imaging.trace_components has {} names, and the traces of {} do not come in such sets. Correct the key, \
             or name each file's component, as in vz=FILE",
            sensors.len(),
            self.paths().last().map_or("the data".into(), |path| path.display().to_string())
        );
        Ok(all)
    }

    /// A warning if the stations' numbers do not rise or fall, as when a shell puts S10 before S2.
    pub fn station_order(&self) -> Option<String> {
        let number =
            |name: &String| name.split('.').nth(1)?.trim_start_matches(char::is_alphabetic).parse::<u64>().ok();
        let numbers = self.stations.iter().map(number).collect::<Option<Vec<_>>>()?;
        let turn = numbers.windows(3).position(|three| (three[0] < three[1]) != (three[1] < three[2]))?;
        Some(format!(
            "the stations go to the config's receivers in the order of the data, which has {}. If that is not the \
             config's order, list the files in it",
            self.stations[turn..turn + 3].join(", ")
        ))
    }

    fn keep_open(&mut self, file: usize, reader: Box<dyn Traces>) {
        self.open.insert(0, (file, reader));
        self.open.truncate(MAX_OPEN);
    }

    fn file_of(&self, trace: usize) -> usize {
        self.all.partition_point(|file| file.traces.end <= trace)
    }

    /// `read` gets the trace's file, and its number there.
    fn with<T>(&mut self, trace: usize, read: impl FnOnce(&mut dyn Traces, usize) -> Result<T>) -> Result<T> {
        let file = self.file_of(trace);
        let place = self.open.iter().position(|(opened, _)| *opened == file);
        if let (None, Some((name, contents))) = (place, &self.all[file].stored) {
            self.keep_open(file, reader_of(contents).map_err(|error| error.within(name.display()))?);
        }
        let File { traces, stored, .. } = &self.all[file];
        read(&mut *self.open[place.unwrap_or(0)].1, trace - traces.start).map_err(|error| match stored {
            Some((name, _)) => error.within(name.display()),
            None => error,
        })
    }

    fn stored_label(&mut self, trace: usize) -> Result<Label> {
        self.with(trace, |file, in_file| file.label(in_file))
    }

    /// As stored, without the label's factor.
    pub fn values(&mut self, trace: usize) -> Result<Vec<f64>> {
        self.with(trace, |file, in_file| file.values(in_file))
    }

    pub fn label(&mut self, trace: usize) -> Result<Label> {
        let (mut label, file) = (self.stored_label(trace)?, &self.all[self.file_of(trace)]);
        if self.conventions.follows_51370dd {
            return Ok(label.read_by_51370dd());
        }
        if label.content == Content::Other {
            label.content = if file.has_seismic { Content::Auxiliary } else { Content::Seismic(None) };
        }
        if let (Content::Seismic(sensor), Some(&given)) =
            (&mut label.content, file.sensors.get(trace - file.traces.start))
        {
            (*sensor, label.was_unlabelled) = (Some(given), false);
        }
        if self.conventions.has_depths_as_elevations {
            label.source[Z] += 2.0 * label.elevations[0];
            label.receiver[Z] += 2.0 * label.elevations[1];
        }
        if let Some(&[shot, receiver]) = self.places.get(&trace) {
            (label.record, label.channel) = (shot as i64, receiver as i64 + 1);
            let epoch = label.station.as_ref().and_then(|station| station.epoch);
            let shift = epoch.zip(self.clocks.get(&shot)).map_or(0.0, |(epoch, [whole, rest])| epoch - whole - rest);
            (label.start, label.mute) = (label.start + shift, label.mute.map(|times| times.map(|time| time + shift)));
        }
        Ok(label)
    }

    /// Whether the user gave the trace's sensor.
    pub fn is_named(&self, trace: usize) -> bool {
        !self.all[self.file_of(trace)].sensors.is_empty()
    }

    pub fn starts_file(&self, trace: usize) -> bool {
        self.all[self.file_of(trace)].traces.start == trace
    }

    pub fn has_stations(&self) -> bool {
        !self.stations.is_empty()
    }

    pub fn count(&self) -> usize {
        self.all.last().map_or(0, |file| file.traces.end)
    }

    pub fn origin(&self) -> Origin {
        let first = self.all.first().map(|file| &file.origin);
        first.filter(|&first| self.all.iter().all(|file| file.origin == *first)).cloned().unwrap_or(Origin::Field)
    }

    pub fn paths(&self) -> impl Iterator<Item = PathBuf> {
        self.all.iter().filter_map(|file| Some(file.stored.as_ref()?.0.clone()))
    }
}

impl Label {
    /// With only what that release read.
    fn read_by_51370dd(self) -> Self {
        let content = match self.content {
            Content::Other => Content::Seismic(None),
            Content::Seismic(_) if self.was_unlabelled => Content::Seismic(None),
            Content::Seismic(Some(Sensor::Inline)) => Content::Seismic(Some(Sensor::Plain(Component::Vx))),
            Content::Seismic(Some(Sensor::Crossline)) => Content::Seismic(Some(Sensor::Plain(Component::Vy))),
            other => other,
        };
        Self { content, water_depth: 0.0, mute: None, factor: None, reversed: None, ..self }
    }
}
