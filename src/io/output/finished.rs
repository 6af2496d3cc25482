//! An output that exists already, as far as it shows which job wrote it.

use std::path::Path;

use crate::array::encoding::ByteOrder;
use crate::array::{Precision, Values};
use crate::error::Result;
use crate::io::arrays::npy;
use crate::io::format::Format;
use crate::io::hdf;
use crate::io::metadata::contents::Contents;
use crate::io::segy::writer::Horizontals;
use crate::io::segy::{self, fields};
use crate::store::shot::Shot;

enum Source {
    Hdf5(hdf::Reader),
    /// With the trace at which each shot starts, and the end; and how its vx and vy were turned.
    Traces(segy::Reader, Vec<usize>, Option<Horizontals>),
    Npy(npy::Reader),
}

pub struct Finished {
    source: Source,

    /// The survey's index of each shot, if the file says that this job wrote it.
    pub shots: Option<Vec<usize>>,
    /// The shots that it has room for.
    pub count: usize,
    /// Whether it holds all of each shot, in full precision.
    pub is_lossless: bool,
}

/// The samples in the smallest block of a disk.
const GAP: usize = 128;

/// SEG-Y has no checksums. But a zeroed block takes a header's mark, or silences a trace after it has begun.
fn has_no_gap(file: &mut segy::Reader, trace: usize, mark: u64) -> bool {
    let has_none = |values: Values| {
        let begun: Vec<f64> = values.iter().skip_while(|&value| value == 0.0).collect();
        begun.split(|&value| value != 0.0).all(|zeros| zeros.len() < GAP)
    };
    file.header(trace).is_ok_and(|header| header.unsigned(fields::trace::MARK) == mark)
        && file.read(trace..trace + 1).is_ok_and(has_none)
}

impl Finished {
    /// Nothing if the file cannot be one of the job that `contents` describes.
    pub fn open(path: &Path, format: Format, order: ByteOrder, contents: &Contents) -> Option<Self> {
        let samples = contents.time.samples();
        let has_all = !contents.has_fields() && contents.precision == Precision::F32;
        let (source, shots, count, is_lossless) = match format {
            Format::Hdf5 => {
                let file = hdf::Reader::open(path).ok()?;
                let shots =
                    (file.text("fingerprint").ok()? == contents.fingerprint).then(|| file.shot_indices().ok())??;
                (Source::Hdf5(file), Some(shots.clone()), shots.len(), true)
            }
            Format::Npy => {
                let file = npy::Reader::open(path).ok()?;
                let count = *file.shape.first()?;
                (file.shape[1..] == contents.shape()[1..] && file.encoding.precision() == contents.precision)
                    .then_some(())?;
                (Source::Npy(file), None, count, false)
            }
            _ => {
                let mut file = segy::Reader::open(path, format).ok()?;
                let mark = file.mark().ok()?;
                (file.samples == samples && file.order() == order && mark.is_none_or(|mark| mark == contents.mark()))
                    .then_some(())?;
                let (mut starts, mut numbers) = (vec![0], Vec::new());
                while let Some(&first) = starts.last().filter(|&&first| first < file.traces) {
                    let (number, most) = (file.shot_number(first).ok()?, file.traces.min(first + contents.traces()));
                    let mut is_of_shot = |trace: usize| file.shot_number(trace).is_ok_and(|found| found == number);
                    starts.push(if is_of_shot(most - 1) {
                        most
                    } else {
                        (first..most).find(|&trace| !is_of_shot(trace))?
                    });
                    numbers.push((number - 1) as usize);
                }
                let count = numbers.len();
                let is_sound =
                    mark.is_some() && (0..file.traces).all(|trace| has_no_gap(&mut file, trace, contents.mark()));
                let is_turned = file.header(0).ok()?.signed(fields::trace::DATA_USE) == 1;
                let horizontals = Horizontals::of(contents).filter(|_| is_turned);
                (Source::Traces(file, starts, horizontals), is_sound.then_some(numbers), count, has_all)
            }
        };
        Some(Self { source, shots, count, is_lossless })
    }

    /// The report that it keeps, as JSON.
    pub fn report(&self) -> Option<String> {
        if let Source::Hdf5(file) = &self.source { file.text("report").ok() } else { None }
    }

    /// The shot at `place` in the file.
    pub fn shot(&mut self, place: usize) -> Result<Shot> {
        let traces: Values = match &mut self.source {
            Source::Hdf5(file) => return Ok(file.gather(place, place)?.shot),
            Source::Traces(file, starts, horizontals) => {
                let traces = file.read(starts[place]..starts[place + 1])?;
                horizontals.map(|horizontals| horizontals.turned(&traces, -1.0)).unwrap_or(traces)
            }
            Source::Npy(file) => file.entry(place)?,
        };
        Ok(Shot::of_traces(traces))
    }
}
