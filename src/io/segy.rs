//! Reading SEG-Y (revisions 0 to 2) and Seismic Unix, which is SEG-Y's traces alone.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::samples::{ByteOrder, Encoding, Kind};
use super::{Axes, Dataset, Format, open, unreadable};
use crate::array::{Array, Precision, Values};
use crate::error::{Result, bad_input};
use crate::problem::Position;

pub const TEXT_HEADER: usize = 3200;
pub const FILE_HEADER: usize = 3600;
pub const TRACE_HEADER: usize = 240;

/// A header field: its first byte, counted from 1 as in the standard, and its width.
#[derive(Clone, Copy)]
pub struct Field(pub usize, pub usize);

impl Field {
    pub fn bytes(self) -> Range<usize> {
        self.0 - 1..self.0 - 1 + self.1
    }
}

/// Fields of the file header.
pub mod file {
    use super::Field;
    pub const TRACES_PER_SHOT: Field = Field(3213, 2);
    pub const INTERVAL: Field = Field(3217, 2);
    pub const SAMPLES: Field = Field(3221, 2);
    pub const FORMAT: Field = Field(3225, 2);
    pub const SORTING: Field = Field(3229, 2);
    pub const UNITS: Field = Field(3255, 2);
    pub const LONG_SAMPLES: Field = Field(3269, 4);
    pub const REVISION: Field = Field(3501, 2);
    pub const FIXED_LENGTH: Field = Field(3503, 2);
    pub const EXTENDED_HEADERS: Field = Field(3505, 2);
}

/// Fields of a trace header.
pub mod trace {
    use super::Field;
    pub const IN_LINE: Field = Field(1, 4);
    pub const IN_FILE: Field = Field(5, 4);
    pub const SHOT: Field = Field(9, 4);
    pub const IN_SHOT: Field = Field(13, 4);
    pub const SOURCE_POINT: Field = Field(17, 4);
    pub const KIND: Field = Field(29, 2);
    pub const OFFSET: Field = Field(37, 4);
    pub const RECEIVER_ELEVATION: Field = Field(41, 4);
    pub const SOURCE_ELEVATION: Field = Field(45, 4);
    pub const SOURCE_DEPTH: Field = Field(49, 4);
    pub const DEPTH_SCALAR: Field = Field(69, 2);
    pub const COORDINATE_SCALAR: Field = Field(71, 2);
    pub const SOURCE_X: Field = Field(73, 4);
    pub const RECEIVER_X: Field = Field(81, 4);
    pub const COORDINATE_UNITS: Field = Field(89, 2);
    pub const DELAY: Field = Field(109, 2);
    pub const SAMPLES: Field = Field(115, 2);
    pub const INTERVAL: Field = Field(117, 2);
    pub const MIDPOINT_X: Field = Field(181, 4);
    /// Unassigned in SEG-Y revision 1 and in SU. Our files have the start of the job's fingerprint here.
    pub const MARK: Field = Field(233, 8);
}

/// Consecutive traces with one source.
#[derive(Debug, Clone)]
pub struct ShotGeometry {
    pub source: Position,
    pub receivers: Vec<Position>,
}

pub struct Reader {
    file: BufReader<File>,
    encoding: Encoding,
    first_trace: u64,
    pub traces: usize,
    pub samples: usize,
    /// In microseconds, or millimetres for a model.
    pub interval: Option<u64>,
    /// Metres in the file's unit of length.
    unit: f64,
}

impl Reader {
    pub fn open(path: &Path, format: Format) -> Result<Self> {
        let (file, len) = open(path)?;
        let encoding = Encoding::float(Precision::F32, ByteOrder::Little);
        let mut reader = Self { file, encoding, first_trace: 0, traces: 0, samples: 0, interval: None, unit: 1.0 };
        if format == Format::Su { reader.find_su_layout(len) } else { reader.find_segy_layout(len) }?;
        let interval = reader.header(0)?.unsigned(trace::INTERVAL);
        reader.interval = reader.interval.or((interval > 0).then_some(interval));
        Ok(reader)
    }

    fn find_segy_layout(&mut self, len: u64) -> Result<()> {
        let bytes = self.bytes(0, FILE_HEADER)?;
        let encoding = |order: ByteOrder| {
            let (kind, width) = match order.unsigned(&bytes[file::FORMAT.bytes()]) {
                1 => (Kind::Ibm, 4),
                5 => (Kind::Float, 4),
                6 => (Kind::Float, 8),
                code @ (2 | 3 | 7 | 8 | 9) => (Kind::Signed, [4, 2, 0, 0, 0, 3, 1, 8][code as usize - 2]),
                code @ (10 | 11 | 12 | 15 | 16) => (Kind::Unsigned, [4, 2, 8, 0, 0, 3, 1][code as usize - 10]),
                _ => return None,
            };
            Some(Encoding { kind, width, order })
        };
        self.encoding = encoding(ByteOrder::Big).or(encoding(ByteOrder::Little)).ok_or_else(|| {
            let code = ByteOrder::Big.unsigned(&bytes[file::FORMAT.bytes()]);
            bad_input!(
                "its sample format code is {code}, which SEG-Y does not define. If it is SU or raw, set model.format"
            )
        })?;
        let header = Header { bytes, order: self.encoding.order };
        self.interval =
            Some(header.signed(file::INTERVAL)).filter(|&interval| interval > 0).map(|interval| interval as u64);
        self.unit = if header.signed(file::UNITS) == 2 { 0.3048 } else { 1.0 };

        // Old files have anything in the newer fields, so the layout is the first that fills the file exactly.
        let stated = header.signed(file::EXTENDED_HEADERS);
        for extended in [if stated == -1 { self.count_stanzas() } else { stated.max(0) as u64 }, 0] {
            self.first_trace = FILE_HEADER as u64 + extended * TEXT_HEADER as u64;
            let in_trace = self.header(0).map_or(0, |first| first.unsigned(trace::SAMPLES));
            let counts = [header.unsigned(file::SAMPLES), header.unsigned(file::LONG_SAMPLES), in_trace];
            if counts.into_iter().any(|samples| self.try_layout(samples, len)) {
                return Ok(());
            }
        }
        Err(unreadable(format_args!(
            "its {len} bytes are no whole number of traces of {} samples",
            header.unsigned(file::SAMPLES)
        )))
    }

    /// The extended text headers, up to the one that says it is the last.
    fn count_stanzas(&mut self) -> u64 {
        let marks = [&b"EndText"[..], b"\xc5\x95\x84\xe3\x85\xa7\xa3"];
        let stanzas =
            (0..1000).map_while(|index| self.bytes((FILE_HEADER + index * TEXT_HEADER) as u64, TEXT_HEADER).ok());
        stanzas
            .zip(1..)
            .find(|(text, _)| text.windows(7).any(|word| marks.contains(&word)))
            .map_or(0, |(_, count)| count)
    }

    /// SU has no mark of its byte order. Where the sample count fits both, the values decide.
    fn find_su_layout(&mut self, len: u64) -> Result<()> {
        let mut candidates = Vec::new();
        for order in [ByteOrder::Little, ByteOrder::Big] {
            self.encoding.order = order;
            let samples = self.header(0)?.unsigned(trace::SAMPLES);
            if self.try_layout(samples, len) && self.header(self.traces - 1)?.unsigned(trace::SAMPLES) == samples {
                let values = self.read(0..self.traces.min(8))?;
                let odd = values.iter().filter(|value| *value != 0.0 && !(1e-20..1e20).contains(&value.abs())).count();
                candidates.push((odd * 1000 / values.len(), order, samples));
            }
        }
        let best = candidates.into_iter().min_by_key(|&(odd, ..)| odd);
        let (_, order, samples) =
            best.ok_or_else(|| unreadable(format_args!("its {len} bytes are no whole number of SU traces")))?;
        self.encoding.order = order;
        self.try_layout(samples, len);
        Ok(())
    }

    /// Takes `samples` a trace, and says whether traces then fill the file.
    fn try_layout(&mut self, samples: u64, len: u64) -> bool {
        self.samples = samples as usize;
        let room = len.saturating_sub(self.first_trace);
        self.traces = (room / self.trace_bytes()) as usize;
        samples > 0 && room > 0 && room.is_multiple_of(self.trace_bytes())
    }

    fn trace_bytes(&self) -> u64 {
        (TRACE_HEADER + self.samples * self.encoding.width) as u64
    }

    fn bytes(&mut self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.file.seek(SeekFrom::Start(offset)).and_then(|_| self.file.read_exact(&mut bytes)).map_err(unreadable)?;
        Ok(bytes)
    }

    fn header(&mut self, trace: usize) -> Result<Header> {
        Ok(Header {
            bytes: self.bytes(self.first_trace + trace as u64 * self.trace_bytes(), TRACE_HEADER)?,
            order: self.encoding.order,
        })
    }

    /// `[trace, sample]`.
    pub fn read(&mut self, traces: Range<usize>) -> Result<Values> {
        let mut values = self.encoding.reserve(traces.len() * self.samples)?;
        for trace in traces {
            let bytes =
                self.bytes(self.first_trace + trace as u64 * self.trace_bytes(), self.trace_bytes() as usize)?;
            self.encoding.append(&bytes[TRACE_HEADER..], &mut values);
        }
        Ok(values)
    }

    pub fn order(&self) -> ByteOrder {
        self.encoding.order
    }

    pub fn mark(&mut self) -> Result<Option<u64>> {
        Ok(Some(self.header(0)?.unsigned(trace::MARK)).filter(|&mark| mark != 0))
    }

    pub fn shot_number(&mut self, trace: usize) -> Result<i64> {
        Ok(self.header(trace)?.signed(trace::SHOT))
    }

    /// The time of the first sample, in the header's units.
    pub fn delay(&mut self) -> Result<i64> {
        Ok(self.header(0)?.signed(trace::DELAY))
    }

    pub fn shots(&mut self) -> Result<Vec<ShotGeometry>> {
        let (mut shots, mut current) = (Vec::<ShotGeometry>::new(), None);
        for index in 0..self.traces {
            let header = self.header(index)?;
            if (2..=4).contains(&header.signed(trace::COORDINATE_UNITS)) {
                return Err(bad_input!(
                    "trace {index} has its coordinates in degrees. Project them to metres along the line"
                ));
            }
            let x = |field| self.unit * header.scaled(field, trace::COORDINATE_SCALAR);
            let up = |field| self.unit * header.scaled(field, trace::DEPTH_SCALAR);
            let source = [x(trace::SOURCE_X), up(trace::SOURCE_DEPTH) - up(trace::SOURCE_ELEVATION)];
            let receiver = [x(trace::RECEIVER_X), 0.0 - up(trace::RECEIVER_ELEVATION)];
            let shot = Some((header.signed(trace::SHOT), source));
            match shots.last_mut() {
                Some(last) if current == shot => last.receivers.push(receiver),
                _ => shots.push(ShotGeometry { source, receivers: vec![receiver] }),
            }
            current = shot;
        }
        Ok(shots)
    }

    /// The whole file. As a model, a trace is a column.
    pub fn dataset(mut self) -> Result<Dataset> {
        let (first, last) = (self.header(0)?, self.header(self.traces - 1)?);
        let extent = |field| {
            (last.scaled(field, trace::COORDINATE_SCALAR) - first.scaled(field, trace::COORDINATE_SCALAR)).abs()
        };
        let width =
            [trace::RECEIVER_X, trace::SOURCE_X, trace::MIDPOINT_X].map(extent).into_iter().find(|&width| width > 0.0);
        let spacing =
            width.zip(self.interval).map(|(width, depth)| [width / (self.traces - 1) as f64, depth as f64 / 1000.0]);
        let mut notes = vec![("encoding", self.encoding.to_string())];
        notes.extend(self.interval.map(|interval| ("sample_interval", (interval as f64 / 1e6).to_string())));
        Ok(Dataset {
            axes: Some(Axes::Xz),
            spacing: spacing
                .filter(|[x, z]| (0.05..=20.0).contains(&(x / z)))
                .map(|spacing| spacing.map(|side| side * self.unit)),
            notes,
            ..Dataset::plain(Array::new(&[self.traces, self.samples], self.read(0..self.traces)?)?)
        })
    }
}

struct Header {
    bytes: Vec<u8>,
    order: ByteOrder,
}

impl Header {
    fn signed(&self, field: Field) -> i64 {
        self.order.signed(&self.bytes[field.bytes()])
    }

    fn unsigned(&self, field: Field) -> u64 {
        self.order.unsigned(&self.bytes[field.bytes()])
    }

    /// A positive scalar multiplies and a negative one divides.
    fn scaled(&self, field: Field, scalar: Field) -> f64 {
        let (value, scalar) = (self.signed(field) as f64, self.signed(scalar) as f64);
        if scalar < 0.0 { value / -scalar } else { value * scalar.max(1.0) }
    }
}
