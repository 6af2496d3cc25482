//! Observed data, read a shot at a time and checked against the survey.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use sha2::{Digest, Sha256};

use crate::array::Array;
use crate::error::{Error, Result, bad_input, require};
use crate::io::gzip::Unpacked;
use crate::io::{self, Format, hdf, segy};
use crate::problem::{Position, Problem, X, Y, Z, distance};

/// How far, in cells, a recorded position may lie from the survey's. Headers are often rounded to a metre.
const POSITION_SLACK: f64 = 0.1;

enum Source<'a> {
    Memory(&'a Array),
    Hdf5(hdf::Reader),
    Traces(Mutex<segy::Reader>),
}

pub struct Observed<'a> {
    source: Source<'a>,
    /// Where each shot of the survey lies in the source.
    places: Vec<Option<usize>>,
    receivers: usize,
    /// A hash of the selected shots' values.
    pub fingerprint: String,
}

impl<'a> Observed<'a> {
    /// `[shot, receiver, sample]`, for the selected shots in their order.
    pub fn in_memory(array: &'a Array, problem: &Problem, shots: &[usize]) -> Result<Self> {
        let expected = [shots.len(), problem.survey.receiver_count(), problem.time.samples()];
        require!(
            array.shape == expected,
            "the data has the shape {:?}, but [shot, receiver, sample] is {expected:?}. Give data of this survey",
            array.shape
        );
        Self::checked(Source::Memory(array), shots, problem, shots)
    }

    pub fn open(path: &Path, problem: &Problem, shots: &[usize]) -> Result<Self> {
        let open = || {
            let unpacked = Unpacked::new(path)?;
            match Format::of_file(unpacked.path())? {
                Some(Format::Hdf5) => Self::from_hdf5(hdf::Reader::open(unpacked.path())?, problem, shots),
                Some(format @ (Format::Segy | Format::Su)) => {
                    Self::from_traces(segy::Reader::open(unpacked.path(), format)?, problem, shots)
                }
                _ => Err(bad_input!("it is neither a result file nor SEG-Y or SU. Name one")),
            }
        };
        open().map_err(|error: Error| error.within(format_args!("--observed {}", path.display())))
    }

    fn from_hdf5(file: hdf::Reader, problem: &Problem, shots: &[usize]) -> Result<Self> {
        let [count, receivers, samples] = file.shape("traces")?[..] else {
            return Err(bad_input!("/traces is not [shot, receiver, sample]"));
        };
        let (start, interval) = file.axis("time")?;
        check_time(problem, samples, Some(interval), start)?;
        let indices = if file.has("shots") { file.shot_indices()? } else { (0..count).collect() };
        for (place, &shot) in indices.iter().enumerate() {
            check_count(problem, shot, receivers)?;
            if file.has("sources") && file.has("receivers") {
                check_geometry(
                    problem,
                    shot,
                    file.positions("sources", place)?[0],
                    &file.positions("receivers", place)?,
                )?;
            }
        }
        Self::checked(Source::Hdf5(file), &indices, problem, shots)
    }

    fn from_traces(mut file: segy::Reader, problem: &Problem, shots: &[usize]) -> Result<Self> {
        let (start, interval) = file.time_axis(0)?;
        check_time(problem, file.samples, interval, start)?;
        let (geometry, receivers) = (file.shots(problem.model.space())?, problem.survey.receiver_count());
        // A file with empty headers is taken in the survey's order.
        if geometry.iter().any(|shot| shot.source != [0.0; 3] || shot.receivers.iter().any(|at| *at != [0.0; 3])) {
            for (shot, found) in geometry.iter().enumerate() {
                check_count(problem, shot, found.receivers.len())?;
                // So is one that gives no depths, if its x and y agree.
                let with_depth = |found: Position, known: Position| {
                    if found[Z] == 0.0 { [found[X], found[Y], known[Z]] } else { found }
                };
                let spread: Vec<_> = found
                    .receivers
                    .iter()
                    .zip(problem.survey.receivers_of(shot))
                    .map(|(&a, b)| with_depth(a, b))
                    .collect();
                check_geometry(problem, shot, with_depth(found.source, problem.survey.sources[shot]), &spread)?;
            }
        }
        let count = file.traces.div_ceil(receivers);
        check_count(problem, count - 1, file.traces - (count - 1) * receivers)?;
        Self::checked(Source::Traces(file.into()), &Vec::from_iter(0..count), problem, shots)
    }

    /// `indices` are the survey's shots that the source holds, in its order.
    fn checked(source: Source<'a>, indices: &[usize], problem: &Problem, shots: &[usize]) -> Result<Self> {
        let mut places = vec![None; problem.survey.shots()];
        indices.iter().enumerate().for_each(|(place, &shot)| places[shot] = Some(place));
        let observed = Self { source, places, receivers: problem.survey.receiver_count(), fingerprint: String::new() };
        let (mut hash, samples) = (Sha256::new(), problem.time.samples());
        for &shot in shots {
            let traces = observed.shot(shot)?;
            if let Some(at) = traces.iter().position(|value| !(0.0..1e100).contains(&value.abs())) {
                return Err(bad_input!(
                    "shot {shot}, trace {} has {} at sample {} (all counted from 0). Zero or repair the trace",
                    at / samples,
                    traces[at],
                    at % samples
                ));
            }
            hash.update(bytemuck::cast_slice(&traces));
        }
        Ok(Self { fingerprint: io::hex(&hash.finalize()), ..observed })
    }

    /// `[receiver, sample]`.
    pub fn shot(&self, shot: usize) -> Result<Vec<f64>> {
        let held = self.places.iter().flatten().count();
        let place = self.places[shot].ok_or_else(|| {
            bad_input!(
                "it holds {held} of {} shots, and shot {shot} is missing. Give data of this survey",
                self.places.len()
            )
        })?;
        Ok(match &self.source {
            Source::Memory(array) => {
                let len = array.values.len() / array.shape[0];
                array.values.range(place * len..(place + 1) * len).collect()
            }
            Source::Hdf5(file) => file.read("traces", &[place])?.to_f64(),
            Source::Traces(file) => {
                let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
                file.read(place * self.receivers..(place + 1) * self.receivers)?.iter().collect()
            }
        })
    }
}

fn check_time(problem: &Problem, samples: usize, interval: Option<f64>, start: f64) -> Result<()> {
    let (time, interval) = (problem.time, interval.unwrap_or(problem.time.interval));
    require!(start == 0.0, "shot 0, trace 0 starts at {start} s. Pad the traces to start at 0");
    require!(
        samples == time.samples() && (interval / time.interval - 1.0).abs() < 1e-6,
        "shot 0, trace 0 has {samples} samples every {interval} s, and the config has {} every {}. Match \
         time.duration and time.sample_interval to it",
        time.samples(),
        time.interval
    );
    Ok(())
}

fn check_count(problem: &Problem, shot: usize, traces: usize) -> Result<()> {
    let (shots, receivers) = (problem.survey.shots(), problem.survey.receiver_count());
    require!(
        shot < shots,
        "it has a shot {shot}, but the survey has {shots} shots, counted from 0. Give data of this survey"
    );
    require!(
        traces == receivers,
        "shot {shot} has {traces} traces, and the survey has {receivers} receivers. Give data of this survey"
    );
    Ok(())
}

fn check_geometry(problem: &Problem, shot: usize, source: Position, receivers: &[Position]) -> Result<()> {
    let check = |what: &str, trace: usize, found: Position, known: Position| {
        require!(
            distance(found, known) <= POSITION_SLACK * problem.model.spacing,
            "shot {shot}, trace {trace} has its {what} at {}, and the config has it at {}. Give the data's positions \
             in the config",
            problem.model.space().show(found),
            problem.model.space().show(known)
        );
        Ok(())
    };
    check("source", 0, source, problem.survey.sources[shot])?;
    receivers
        .iter()
        .zip(problem.survey.receivers_of(shot))
        .enumerate()
        .try_for_each(|(trace, (&found, known))| check("receiver", trace, found, known))
}
