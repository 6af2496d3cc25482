//! Writing shot gathers, in whichever format the file's name asks for.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::array::encoding::ByteOrder;
use crate::error::{Cause, Result, bad_input, failure, require};
use crate::io::arrays::npy;
use crate::io::format::Format;
use crate::io::hdf::writer;
use crate::io::metadata::contents::{Contents, Gather};
use crate::io::segy::writer::Headers;
use crate::store::{Claim, Draft};

/// The files that an output's name stands for: that one, and one for snapshots and states if it cannot hold them.
pub struct Targets {
    pub files: Vec<(Claim, Format)>,
    pub order: ByteOrder,
}

impl Targets {
    /// Fails unless the format can hold `contents`. Files may exist.
    pub fn claim(path: &Path, order: Option<ByteOrder>, contents: &Contents, inputs: &[PathBuf]) -> Result<Self> {
        let format = Format::of_name(path)
            .filter(|format| matches!(format, Format::Hdf5 | Format::Segy | Format::Su | Format::Npy));
        let format =
            format.ok_or_else(|| bad_input!("{}: end the output's name in .h5, .sgy, .su or .npy", path.display()))?;
        let usual = if format == Format::Segy { ByteOrder::Big } else { ByteOrder::Little };
        let order = order.unwrap_or(usual);
        require!(order == usual || format == Format::Su, "--byte-order: only .su has a choice of it. Leave it out");
        if matches!(format, Format::Segy | Format::Su) {
            Headers::new(format, order, contents)?;
        }
        let mut files = vec![(Claim::file(path, inputs)?, format)];
        if format != Format::Hdf5 && contents.has_fields() {
            let name = path.with_extension(format!("{}.h5", crate::io::file::extension(path)));
            files.push((Claim::file(&name, inputs)?, Format::Hdf5));
        }
        Ok(Self { files, order })
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.files.iter().map(|(claim, _)| claim.path.clone()).collect()
    }

    pub fn create(&self, contents: &Contents) -> Result<Writer> {
        let open = |(claim, format): &(Claim, Format)| {
            let draft = claim.draft()?;
            Ok((Sink::new(&draft, *format, self.order, contents)?, draft))
        };
        let sinks = self.files.iter().map(open).collect::<Result<_>>()?;
        Ok(Writer { sinks, components: contents.components.len(), receivers: contents.receivers, failure: None })
    }
}

enum Sink {
    Hdf5(writer::Writer),
    /// .npy has no trace headers.
    Stream(BufWriter<File>, Option<Headers>),
}

impl Sink {
    fn new(draft: &Draft, format: Format, order: ByteOrder, contents: &Contents) -> Result<Self> {
        if format == Format::Hdf5 {
            return writer::Writer::for_gathers(draft.path(), contents)
                .map(Self::Hdf5)
                .map_err(|error| draft.failure(error));
        }
        let headers = (format != Format::Npy).then(|| Headers::new(format, order, contents)).transpose()?;
        let mut file =
            BufWriter::with_capacity(1 << 18, File::create(draft.path()).map_err(|error| draft.failure(error))?);
        let begun = match &headers {
            Some(headers) => headers.begin(&mut file, contents),
            None => npy::write_header(&mut file, &contents.shape(), contents.precision),
        };
        begun.map(|()| Self::Stream(file, headers)).map_err(|error| draft.failure(error))
    }
}

pub struct Writer {
    sinks: Vec<(Sink, Draft)>,
    components: usize,
    receivers: usize,
    /// Why a file was given up. That frees its room for the HDF5 file beside it, which holds all.
    failure: Option<Cause>,
}

impl Writer {
    pub fn write(&mut self, gather: &Gather) -> Result<()> {
        let padded = gather.padded(self.components, self.receivers);
        for index in (0..self.sinks.len()).rev() {
            let (sink, draft) = &mut self.sinks[index];
            let written = match sink {
                Sink::Hdf5(writer) => writer.append(&padded).map_err(|error| draft.failure(error)),
                Sink::Stream(file, Some(headers)) => headers.write(file, gather).map_err(|error| draft.failure(error)),
                Sink::Stream(file, None) => {
                    file.write_all(padded.shot.traces.bytes()).map_err(|error| draft.failure(error))
                }
            };
            match written {
                Err(error) if index + 1 < self.sinks.len() => {
                    self.sinks.remove(index);
                    self.failure = Some(error);
                }
                other => other?,
            }
        }
        Ok(())
    }

    /// `report` is JSON. The named file comes last, and one file's failure does not lose the other.
    pub fn finish(self, report: &str) -> Result<()> {
        let (mut failure, mut survivor) = (self.failure, None);
        for (sink, draft) in self.sinks.into_iter().rev() {
            let target = draft.target().display().to_string();
            let (closed, kept) = match sink {
                Sink::Hdf5(writer) => (
                    writer.finish(report).map_err(|error| draft.failure(error)),
                    format!("The whole result survived in {target}, for `faberwave merge`"),
                ),
                Sink::Stream(mut file, _) => {
                    (file.flush().map_err(|error| draft.failure(error)), format!("The traces survived in {target}"))
                }
            };
            match closed.and_then(|()| draft.commit()) {
                Ok(()) => survivor = Some(kept),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        match (failure, survivor) {
            (Some(error), Some(kept)) => Err(failure!("{error}. {kept}")),
            (failure, _) => failure.map_or(Ok(()), Err),
        }
    }
}
