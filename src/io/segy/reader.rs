//! Reading SEG-Y (revisions 0 to 2) and Seismic Unix, which is SEG-Y's traces alone.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::fields::{FILE_HEADER, Header, TEXT_HEADER, TRACE_HEADER, file, su, trace};
use crate::array::encoding::{ByteOrder, Encoding, Kind};
use crate::array::{Precision, Values};
use crate::error::{Result, bad_input, unreadable};
use crate::io::file::open;
use crate::io::format::Format;
use crate::io::metadata::traces::{Content, Label, Traces};
use crate::survey::Component;

/// The extended text headers and the trailers that are looked through.
const MAX_STANZAS: u64 = 1000;

pub struct Reader {
    file: BufReader<File>,
    pub(super) format: Format,
    pub(super) encoding: Encoding,
    first_trace: u64,
    /// The bytes before each trace's samples.
    header_bytes: usize,
    pub traces: usize,
    pub samples: usize,
    /// In microseconds, or millimetres for a model.
    pub(super) interval: Option<f64>,
    /// What the first trace's header says of that.
    first_interval: u64,
    /// Metres in the file's unit of length.
    pub(super) unit: f64,
}

impl Reader {
    pub fn open(path: &Path, format: Format) -> Result<Self> {
        let (file, len) = open(path)?;
        let encoding = Encoding::float(Precision::F32, ByteOrder::Little);
        let mut reader = Self {
            file,
            format,
            encoding,
            first_trace: 0,
            header_bytes: TRACE_HEADER,
            traces: 0,
            samples: 0,
            interval: None,
            first_interval: 0,
            unit: 1.0,
        };
        if format == Format::Su { reader.find_su_layout(len) } else { reader.find_segy_layout(len) }?;
        let interval = reader.header(0)?.unsigned(trace::INTERVAL);
        reader.first_interval = interval;
        reader.interval = reader.interval.or((interval > 0).then_some(interval as f64));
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
            bad_input!("its sample format code is {code}, which SEG-Y does not define. It may be SU or raw")
        })?;
        let header = Header { bytes, order: self.encoding.order };
        let is_revision_2 = header.bytes[file::REVISION.bytes()].contains(&2);
        let usual = Some(header.signed(file::INTERVAL) as f64);
        self.interval =
            header.float(file::LONG_INTERVAL).filter(|_| is_revision_2).or(usual).filter(|&interval| interval > 0.0);
        self.unit = if header.signed(file::UNITS) == 2 { 0.3048 } else { 1.0 };

        // Old files have anything in the newer fields, so the layout is the first that fills the file exactly.
        let stated = header.signed(file::EXTENDED_HEADERS);
        let stanzas = [if stated == -1 { self.count_stanzas() } else { stated.max(0) as u64 }, 0];
        let starts = stanzas.map(|count| FILE_HEADER as u64 + count * TEXT_HEADER as u64);
        let newer = |field| if is_revision_2 { header.unsigned(field) } else { 0 };
        let extras =
            file::EXTRA_TRACE_HEADERS.map(newer).into_iter().filter(|count| (1..=64).contains(count)).chain([0]);
        for start in [newer(file::FIRST_TRACE)]
            .into_iter()
            .filter(|start| (FILE_HEADER as u64..len).contains(start))
            .chain(starts)
        {
            for extra in extras.clone() {
                (self.first_trace, self.header_bytes) = (start, TRACE_HEADER * (1 + extra as usize));
                let in_trace = self.header(0).map_or(0, |first| first.unsigned(trace::SAMPLES));
                let mut counts = [header.unsigned(file::SAMPLES), header.unsigned(file::LONG_SAMPLES), in_trace];
                counts.swap(0, usize::from(is_revision_2));
                let trailers = if is_revision_2 { header.signed(file::TRAILERS) } else { 0 };
                for end in self.ends(len, trailers) {
                    let stated = newer(file::TRACES);
                    if counts.into_iter().any(|samples| {
                        self.try_layout(samples, end) && (trailers == 0 || stated == 0 || stated == self.traces as u64)
                    }) {
                        return Ok(());
                    }
                }
            }
        }
        Err(unreadable(format_args!(
            "its {len} bytes are no whole number of traces of {} samples",
            header.unsigned(file::SAMPLES)
        )))
    }

    /// Where the traces may end, before this many trailers. −1 is an unknown count, and a stanza starts with `((`.
    fn ends(&mut self, len: u64, trailers: i64) -> Vec<u64> {
        let before = |count: u64| len.checked_sub(count * TEXT_HEADER as u64);
        if trailers >= 0 {
            return [before(trailers as u64), Some(len)].into_iter().flatten().collect();
        }
        let (marked, other): (Vec<u64>, _) = (1..MAX_STANZAS)
            .map_while(before)
            .partition(|&end| self.bytes(end, 2).is_ok_and(|start| start == b"((" || start == b"\x4d\x4d"));
        marked.into_iter().rev().chain([len]).chain(other).collect()
    }

    /// The extended text headers, up to the one that says it is the last, in ASCII or EBCDIC and in any case.
    fn count_stanzas(&mut self) -> u64 {
        let is_last = |text: &[u8]| {
            let letters: Vec<u8> = text
                .iter()
                .filter(|byte| !b" @".contains(byte))
                .map(|byte| if *byte < 0x80 { byte.to_ascii_uppercase() } else { byte | 0x40 })
                .collect();
            letters.windows(7).any(|word| word == b"ENDTEXT" || word == b"\xc5\xd5\xc4\xe3\xc5\xe7\xe3")
        };
        let mut stanzas = (0..MAX_STANZAS)
            .map_while(|index| self.bytes(FILE_HEADER as u64 + index * TEXT_HEADER as u64, TEXT_HEADER).ok());
        stanzas.position(|text| is_last(&text)).map_or(0, |last| last as u64 + 1)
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
        (self.header_bytes + self.samples * self.encoding.width) as u64
    }

    fn bytes(&mut self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.file.seek(SeekFrom::Start(offset)).and_then(|_| self.file.read_exact(&mut bytes)).map_err(unreadable)?;
        Ok(bytes)
    }

    pub fn header(&mut self, trace: usize) -> Result<Header> {
        Ok(Header {
            bytes: self.bytes(self.first_trace + trace as u64 * self.trace_bytes(), self.header_bytes)?,
            order: self.encoding.order,
        })
    }

    /// `[trace, sample]`.
    pub fn read(&mut self, traces: Range<usize>) -> Result<Values> {
        self.read_each(traces)
    }

    pub(super) fn read_each(&mut self, traces: impl ExactSizeIterator<Item = usize>) -> Result<Values> {
        let mut values = self.encoding.reserve(traces.len() * self.samples)?;
        for trace in traces {
            let bytes =
                self.bytes(self.first_trace + trace as u64 * self.trace_bytes(), self.trace_bytes() as usize)?;
            self.encoding.append(&bytes[self.header_bytes..], &mut values);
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

    /// Where a trace's first sample lies: in milliseconds, or in the unit of length for a model.
    pub(super) fn delay(&self, header: &Header) -> f64 {
        let is_scalar = self.format == Format::Segy
            && [1, 10, 100, 1000, 10_000].contains(&header.signed(trace::TIME_SCALAR).abs());
        if is_scalar { header.scaled(trace::DELAY, trace::TIME_SCALAR) } else { header.signed(trace::DELAY) as f64 }
    }
}

impl Traces for Reader {
    fn count(&self) -> usize {
        self.traces
    }

    fn label(&mut self, index: usize) -> Result<Label> {
        let header = self.header(index)?;
        let ([source, receiver, _], depths) = (header.places(), header.depths());
        let (offset, apart) =
            (header.signed(trace::OFFSET).abs() as f64, (source[0] - receiver[0]).hypot(source[1] - receiver[1]));
        let [source, receiver] =
            [(source, depths[0]), (receiver, depths[1])].map(|([x, y], z)| [x, y, z].map(|value| value * self.unit));
        let of_su = |field| header.float(field).filter(|_| self.format == Format::Su);
        // Files that were joined may change their interval on the way.
        let of_trace = Some(header.unsigned(trace::INTERVAL))
            .filter(|&of_trace| of_trace > 0 && self.first_interval > 0 && of_trace != self.first_interval);
        Ok(Label {
            record: header.signed(trace::SHOT),
            channel: header.signed(trace::IN_SHOT),
            content: match header.signed(trace::KIND) {
                2 | 3 => Content::Dead,
                4..=10 | 18..=22 => Content::Auxiliary,
                11 => Content::Seismic(Some(Component::P)),
                12 => Content::Seismic(Some(Component::Vz)),
                13 => Content::Seismic(Some(Component::Vy)),
                14 => Content::Seismic(Some(Component::Vx)),
                _ => Content::Seismic(None),
            },
            source,
            receiver,
            angles: header
                .is_in_degrees()
                .then(|| (offset > 2.0).then(|| (apart - offset).abs() <= 1.0 + 0.02 * offset)),
            start: Some(self.delay(&header) / 1e3).filter(|&delay| delay != 0.0).or(of_su(su::F1)).unwrap_or(0.0),
            interval: of_trace
                .map(|of_trace| of_trace as f64)
                .or(self.interval)
                .map(|interval| interval / 1e6)
                .or(of_su(su::D1)),
            samples: self.samples,
        })
    }

    fn values(&mut self, index: usize) -> Result<Vec<f64>> {
        Ok(self.read(index..index + 1)?.iter().collect())
    }
}
