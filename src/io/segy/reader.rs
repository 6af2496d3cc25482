//! Reading SEG-Y (revisions 0 to 2) and Seismic Unix, which is SEG-Y's traces alone.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::fields::{FILE_HEADER, Field, Header, Shared, TEXT_HEADER, TRACE_HEADER, file, trace};
use crate::array::encoding::{ByteOrder, Encoding, Kind};
use crate::array::{Precision, Values};
use crate::error::{Result, bad_input, unreadable};
use crate::io::file::open;
use crate::io::format::Format;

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
    /// Of the longest.
    pub samples: usize,
    /// Where each trace starts, and the last ends, if their lengths differ.
    starts: Vec<u64>,
    /// In microseconds, or millimetres for a model.
    pub(super) interval: Option<f64>,
    pub(super) shared: Shared,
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
            starts: Vec::new(),
            shared: Shared::default(),
            unit: 1.0,
        };
        if format == Format::Su { reader.find_su_layout(len) } else { reader.find_segy_layout(len) }?;
        let interval = reader.header(0)?.unsigned(trace::INTERVAL);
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
        self.shared = Shared::of(&header);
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
                self.starts.clear();
                let in_trace = self.header(0).map_or(0, |first| first.unsigned(trace::SAMPLES));
                let mut counts = [header.unsigned(file::SAMPLES), header.unsigned(file::LONG_SAMPLES), in_trace];
                counts.swap(0, usize::from(is_revision_2));
                let trailers = if is_revision_2 { header.signed(file::TRAILERS) } else { 0 };
                for end in self.ends(len, trailers) {
                    let stated = newer(file::TRACES);
                    let is_stated = |traces: usize| trailers == 0 || stated == 0 || stated == traces as u64;
                    let mut fits = |samples| self.try_layout(samples, end) && is_stated(self.traces);
                    // The traces' own lengths hold over the binary header's, if they fill the file.
                    let usual = counts.into_iter().find(|&samples| fits(samples));
                    if usual.is_some_and(|samples| self.all_have(samples)) || self.walk(end) && is_stated(self.traces) {
                        return Ok(());
                    } else if let Some(samples) = usual {
                        self.try_layout(samples, end);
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
        let mut is_ragged = |order| {
            self.encoding.order = order;
            self.walk(len)
        };
        if candidates.is_empty() && (is_ragged(ByteOrder::Little) || is_ragged(ByteOrder::Big)) {
            return Ok(());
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
        (self.samples, self.starts) = (samples as usize, Vec::new());
        let room = len.saturating_sub(self.first_trace);
        self.traces = (room / self.trace_bytes()) as usize;
        samples > 0 && room > 0 && room.is_multiple_of(self.trace_bytes())
    }

    /// Whether a sample of the headers, with the first and the last, give this length.
    fn all_have(&mut self, samples: u64) -> bool {
        let mut some = (0..self.traces).step_by(self.traces / 32 + 1).chain([self.traces - 1]);
        some.all(|at| self.header(at).is_ok_and(|header| header.unsigned(trace::SAMPLES) == samples))
    }

    /// Takes each trace's length from its header, and says whether they then fill the file.
    fn walk(&mut self, len: u64) -> bool {
        let (mut starts, mut at, mut lengths) = (Vec::new(), self.first_trace, [usize::MAX, 0]);
        while at < len {
            let field = self.bytes(at + trace::SAMPLES.bytes().start as u64, 2);
            let Ok(samples @ 1..) = field.map(|bytes| self.order().unsigned(&bytes) as usize) else { return false };
            starts.push(at);
            at += (self.header_bytes + samples * self.encoding.width) as u64;
            lengths = [lengths[0].min(samples), lengths[1].max(samples)];
        }
        let fills = at == len && !starts.is_empty();
        if fills {
            (self.traces, self.samples) = (starts.len(), lengths[1]);
            self.starts = if lengths[0] == lengths[1] { Vec::new() } else { [starts, vec![len]].concat() };
        }
        fills
    }

    fn start_of(&self, trace: usize) -> u64 {
        self.starts.get(trace).copied().unwrap_or(self.first_trace + trace as u64 * self.trace_bytes())
    }

    pub(super) fn samples_of(&self, trace: usize) -> usize {
        ((self.start_of(trace + 1) - self.start_of(trace)) as usize - self.header_bytes) / self.encoding.width
    }

    pub(super) fn is_ragged(&self) -> bool {
        !self.starts.is_empty()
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
        Ok(Header { bytes: self.bytes(self.start_of(trace), self.header_bytes)?, order: self.encoding.order })
    }

    /// `[trace, sample]`. Short traces are filled up with zeros.
    pub fn read(&mut self, traces: Range<usize>) -> Result<Values> {
        self.read_each(traces)
    }

    pub(super) fn read_each(&mut self, traces: impl ExactSizeIterator<Item = usize>) -> Result<Values> {
        let mut values = self.encoding.reserve(traces.len() * self.samples)?;
        for trace in traces {
            let (start, width) = (self.start_of(trace) + self.header_bytes as u64, self.encoding.width);
            let mut bytes = self.bytes(start, self.samples_of(trace) * width)?;
            bytes.resize(self.samples * width, 0);
            self.encoding.append(&bytes, &mut values);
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

    /// A time such as the first sample's: in milliseconds, or in the unit of length for a model.
    pub(super) fn time(&self, header: &Header, field: Field) -> f64 {
        let is_scalar = self.format == Format::Segy
            && [1, 10, 100, 1000, 10_000].contains(&header.signed(trace::TIME_SCALAR).abs());
        if is_scalar { header.scaled(field, trace::TIME_SCALAR) } else { header.signed(field) as f64 }
    }
}
