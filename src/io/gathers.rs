//! A file of shot gathers, in whichever format its name asks for.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::atomic::{self, Draft};
use super::segy_writer::Headers;
use super::{Format, hdf, npy};
use crate::array::Precision;
use crate::error::{Result, bad_input};
use crate::problem::{Model, Position, TimeAxis};
use crate::propagation::Shot;

/// What all shots of a file have in common.
#[derive(Debug, Clone)]
pub struct Contents {
    /// The resolved TOML.
    pub config: String,
    /// Equal for the parts of one survey.
    pub fingerprint: String,
    pub model: Arc<Model>,
    pub time: TimeAxis,
    pub snapshot_times: Vec<f64>,
    pub precision: Precision,
    /// In this file, and in the whole survey.
    pub shots: usize,
    pub survey_shots: usize,
    pub receivers: usize,
}

#[derive(Debug, Clone)]
pub struct Gather {
    /// In the whole survey.
    pub index: usize,
    pub source: Position,
    pub receivers: Vec<Position>,
    pub shot: Shot,
}

enum Sink {
    Hdf5(hdf::Writer),
    /// .npy has no trace headers.
    Stream(BufWriter<File>, Option<Headers>),
}

pub struct Writer {
    sink: Sink,
    draft: Draft,
    /// An HDF5 file for the snapshots, which no other format holds.
    companion: Option<Box<Writer>>,
}

/// The files that writing `target` makes, if their formats can hold `contents` and they may be written.
pub fn check(target: &Path, contents: &Contents, replace: bool) -> Result<Vec<(PathBuf, Format)>> {
    let format = Format::of_name(target)
        .filter(|format| matches!(format, Format::Hdf5 | Format::Segy | Format::Su | Format::Npy));
    let format =
        format.ok_or_else(|| bad_input!("{}: end the output's name in .h5, .sgy, .su or .npy", target.display()))?;
    if matches!(format, Format::Segy | Format::Su) {
        Headers::new(format, contents)?;
    }
    let mut files = vec![(target.to_owned(), format)];
    if format != Format::Hdf5 && !contents.snapshot_times.is_empty() {
        files.push((target.with_extension(format!("{}.h5", super::extension(target))), Format::Hdf5));
    }
    files.iter().try_for_each(|(path, _)| atomic::check_free(path, replace)).map(|()| files)
}

impl Writer {
    /// Until they are finished, the files lie in `drafts`, or else beside `target`.
    pub fn create(target: &Path, contents: &Contents, replace: bool, drafts: Option<&Path>) -> Result<Self> {
        let files = check(target, contents, replace)?;
        let open = |(path, format): &(PathBuf, Format)| {
            Self::new(
                drafts.map_or_else(|| Draft::new(path, replace), |drafts| Draft::within(drafts, path))?,
                *format,
                contents,
            )
        };
        Ok(Self { companion: files.get(1).map(open).transpose()?.map(Box::new), ..open(&files[0])? })
    }

    fn new(draft: Draft, format: Format, contents: &Contents) -> Result<Self> {
        if format == Format::Hdf5 {
            let writer = hdf::Writer::for_gathers(draft.path(), contents).map_err(|error| draft.failure(error))?;
            return Ok(Self { sink: Sink::Hdf5(writer), draft, companion: None });
        }
        let headers = (format != Format::Npy).then(|| Headers::new(format, contents)).transpose()?;
        let begin = || {
            let mut file = BufWriter::with_capacity(1 << 18, File::create(draft.path())?);
            match &headers {
                Some(headers) => headers.begin(&mut file, contents),
                None => npy::write_header(
                    &mut file,
                    [contents.shots, contents.receivers, contents.time.samples()],
                    contents.precision,
                ),
            }
            .map(|()| file)
        };
        Ok(Self { sink: Sink::Stream(begin().map_err(|error| draft.failure(error))?, headers), draft, companion: None })
    }

    pub fn write(&mut self, gather: &Gather) -> Result<()> {
        self.companion.iter_mut().try_for_each(|companion| companion.write(gather))?;
        match &mut self.sink {
            Sink::Hdf5(writer) => writer.append(gather).map_err(|error| self.draft.failure(error)),
            Sink::Stream(file, Some(headers)) => headers.write(file, gather).map_err(|error| self.draft.failure(error)),
            Sink::Stream(file, None) => {
                file.write_all(gather.shot.traces.bytes()).map_err(|error| self.draft.failure(error))
            }
        }
    }

    /// `report` is JSON.
    pub fn finish(self, report: &str) -> Result<()> {
        match self.sink {
            Sink::Hdf5(writer) => writer.finish(report).map_err(|error| self.draft.failure(error))?,
            Sink::Stream(mut file, _) => file.flush().map_err(|error| self.draft.failure(error))?,
        }
        self.companion.map_or(Ok(()), |companion| companion.finish(report))?;
        self.draft.commit()
    }
}
