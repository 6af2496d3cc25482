//! SEG-2 (Pullan 1990), which engineering seismographs write: one record, with its headers as text.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use super::file::open;
use super::metadata::dataset::Dataset;
use super::metadata::traces::{Caveat, Content, Label, Sensor, Traces};
use crate::array::encoding::{ByteOrder, Encoding, Kind};
use crate::error::{Result, bad_input, require, unreadable};
use crate::grid::{Position, Z};
use crate::survey::Component;
use crate::units::names;

/// The bytes of a block before its pointers or its text.
const FIXED: usize = 32;
/// The format code of SEG-D's 20-bit floats.
const PACKED: u8 = 3;

type Keywords = HashMap<String, String>;

pub struct Reader {
    file: BufReader<File>,
    len: u64,
    order: ByteOrder,
    pointers: Vec<u64>,
    keywords: Keywords,
}

struct TraceDescriptor {
    start: u64,
    samples: usize,
    format: u8,
    keywords: Keywords,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let (file, len) = open(path)?;
        let mut reader = Self { file, len, order: ByteOrder::Little, pointers: Vec::new(), keywords: Keywords::new() };
        let fixed = reader.bytes(0, FIXED)?;
        let order = [ByteOrder::Little, ByteOrder::Big].into_iter().find(|order| order.unsigned(&fixed[..2]) == 0x3a55);
        reader.order = order.ok_or_else(|| bad_input!("it does not start as SEG-2 does. Check the file"))?;
        let [room, count] = [4, 6].map(|at| reader.order.unsigned(&fixed[at..at + 2]) as usize);
        require!(count > 0 && 4 * count <= room, "{}", unreadable(format_args!("it lists {count} traces")));
        reader.pointers =
            reader.bytes(FIXED as u64, 4 * count)?.chunks(4).map(|bytes| reader.order.unsigned(bytes)).collect();
        let (text, end) = ((FIXED + room) as u64, reader.pointers.iter().copied().min().unwrap_or(0));
        reader.keywords = reader.keywords_in(text, end.saturating_sub(text) as usize)?;
        Ok(reader)
    }

    fn bytes(&mut self, offset: u64, count: usize) -> Result<Vec<u8>> {
        require!(offset + count as u64 <= self.len, "{}", unreadable("a block runs past its end"));
        let mut bytes = vec![0; count];
        self.file.seek(SeekFrom::Start(offset)).and_then(|_| self.file.read_exact(&mut bytes)).map_err(unreadable)?;
        Ok(bytes)
    }

    /// Each string follows its length, and is a keyword and its value.
    fn keywords_in(&mut self, offset: u64, count: usize) -> Result<Keywords> {
        let (bytes, mut at, mut keywords) = (self.bytes(offset, count)?, 0, Keywords::new());
        while let Some(len @ 3..) = bytes.get(at..at + 2).map(|len| self.order.unsigned(len) as usize) {
            let text = String::from_utf8_lossy(&bytes[at + 2..count.min(at + len)]).replace(char::is_control, " ");
            let (name, value) = text.trim().split_once(' ').unwrap_or_default();
            keywords.insert(name.to_uppercase(), value.trim().to_owned());
            at += len;
        }
        Ok(keywords)
    }

    fn block(&mut self, trace: usize) -> Result<TraceDescriptor> {
        let (pointer, order) = (self.pointers[trace], self.order);
        let fixed = self.bytes(pointer, FIXED)?;
        let size = order.unsigned(&fixed[2..4]) as usize;
        require!(
            order.unsigned(&fixed[..2]) == 0x4422 && size >= FIXED,
            "{}",
            unreadable(format_args!("trace {trace} has no header"))
        );
        let mut keywords = self.keywords.clone();
        keywords.extend(self.keywords_in(pointer + FIXED as u64, size - FIXED)?);
        Ok(TraceDescriptor {
            start: pointer + size as u64,
            samples: order.unsigned(&fixed[8..12]) as usize,
            format: fixed[12],
            keywords,
        })
    }

    /// As stored, without the descaling factor.
    fn stored(&mut self, block: &TraceDescriptor) -> Result<Vec<f64>> {
        let order = self.order;
        let (kind, width) = match block.format {
            1 => (Kind::Signed, 2),
            2 => (Kind::Signed, 4),
            4 => (Kind::Float, 4),
            5 => (Kind::Float, 8),
            PACKED => {
                // Four exponents of four bits, then four mantissas in one's complement.
                let value = |group: &[u8], at: usize| {
                    let mantissa = order.signed(&group[2 + 2 * at..4 + 2 * at]);
                    ((mantissa + i64::from(mantissa < 0)) << (order.unsigned(&group[..2]) >> (4 * at) & 15)) as f64
                };
                let bytes = self.bytes(block.start, 10 * block.samples.div_ceil(4))?;
                return Ok((0..block.samples).map(|at| value(&bytes[at / 4 * 10..], at % 4)).collect());
            }
            code => {
                return Err(bad_input!(
                    "its sample format code is {code}, which SEG-2 does not define. Write it again"
                ));
            }
        };
        let encoding = Encoding { kind, width, order };
        Ok(self.bytes(block.start, width * block.samples)?.chunks(width).map(|bytes| encoding.decode(bytes)).collect())
    }

    /// `[trace, sample]` as stored.
    pub fn dataset(mut self) -> Result<Dataset> {
        let count = 0..self.pointers.len();
        let read = |trace: usize| self.block(trace).and_then(|block| self.stored(&block));
        Dataset::of_traces(&count.map(read).collect::<Result<Vec<_>>>()?)
    }
}

impl TraceDescriptor {
    fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        let text = self.keywords.get(name).map_or("", String::as_str);
        let number = |word: &str| word.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
        let words = text.split_whitespace().map(|word| word.trim_end_matches(','));
        words
            .map(number)
            .collect::<Option<_>>()
            .ok_or_else(|| bad_input!("its {name} is {text:?}, which is no number. Correct it"))
    }

    fn number(&self, name: &str) -> Result<Option<f64>> {
        Ok(self.numbers(name)?.first().copied())
    }

    /// The first word of a keyword's value, in capitals.
    fn word(&self, name: &str) -> Option<String> {
        Some(self.keywords.get(name)?.split_whitespace().next()?.to_uppercase())
    }

    /// By the standard's kinds of receiver, or by the direction that some recorders add.
    fn sensor(&self) -> Option<Sensor> {
        Some(match (self.word("REGISTRATION_DIRECTION").as_deref(), self.word("RECEIVER").as_deref()) {
            (_, Some("HYDROPHONE")) => Sensor::Plain(Component::P),
            (Some("Z"), _) => Sensor::Plain(Component::Vz),
            (Some("X"), _) | (_, Some("SV_HORIZONTAL_GEOPHONE")) => Sensor::Inline,
            (Some("Y"), _) | (_, Some("SH_HORIZONTAL_GEOPHONE")) => Sensor::Crossline,
            (_, Some("VERTICAL_GEOPHONE")) => Sensor::Plain(Component::Vz),
            (_, Some("HORIZONTAL_GEOPHONE")) => Sensor::Horizontal,
            _ => return None,
        })
    }

    /// The descaling factor takes in the fixed gain.
    fn caveats(&self) -> Vec<(Caveat, f64)> {
        let statics = self.numbers("STATIC_CORRECTIONS").unwrap_or_default();
        let gain = self.word("FIXED_GAIN").filter(|_| !self.keywords.contains_key("DESCALING_FACTOR"));
        let all = [
            (Caveat::Statics, crate::array::peak(&statics)),
            (Caveat::Gain, gain.and_then(|gain| gain.parse().ok()).unwrap_or(0.0)),
            (Caveat::AmplitudeRecovery, self.word("AMPLITUDE_RECOVERY").is_some_and(|how| how != "NONE").into()),
            (Caveat::Acceleration, self.word("RECEIVER").is_some_and(|kind| kind == "ACCELEROMETER").into()),
        ];
        all.into_iter().filter(|(_, size)| *size != 0.0).collect()
    }

    /// A distance along the line, or x, y and the elevation.
    fn location(&self, name: &str) -> Result<Position> {
        let unit = self.keywords.get("UNITS").and_then(|unit| names::length(&unit.to_lowercase())).unwrap_or(1.0);
        let numbers = self.numbers(name)?;
        let [x, y, up] = [0, 1, 2].map(|at| unit * numbers.get(at).unwrap_or(&0.0));
        Ok([x, y, 0.0 - up])
    }
}

impl Traces for Reader {
    fn count(&self) -> usize {
        self.pointers.len()
    }

    fn label(&mut self, trace: usize) -> Result<Label> {
        let block = self.block(trace)?;
        let (source, receiver) = (block.location("SOURCE_LOCATION")?, block.location("RECEIVER_LOCATION")?);
        let number = |name: &str| block.number(name).ok().flatten();
        let stack = number("STACK").filter(|&stack| stack >= 1.0).unwrap_or(1.0);
        Ok(Label {
            record: number("SHOT_SEQUENCE_NUMBER").unwrap_or(0.0) as i64,
            channel: block.number("CHANNEL_NUMBER")?.map_or(trace as i64 + 1, |number| number as i64),
            content: match block.keywords.get("TRACE_TYPE").map(|kind| kind.to_uppercase()).as_deref() {
                Some("DEAD") => Content::Dead,
                Some("TEST_DATA" | "UPHOLE") => Content::Auxiliary,
                _ => Content::Seismic(block.sensor()),
            },
            source,
            receiver,
            elevations: [-source[Z], -receiver[Z]],
            start: block.number("DELAY")?.unwrap_or(0.0),
            interval: block.number("SAMPLE_INTERVAL")?.filter(|&interval| interval > 0.0),
            samples: block.samples,
            factor: Some(if number("POLARITY").is_some_and(|sign| sign < 0.0) { -1.0 } else { 1.0 } / stack),
            caveats: block.caveats(),
            was_unlabelled: true,
            ..Label::default()
        })
    }

    fn values(&mut self, trace: usize) -> Result<Vec<f64>> {
        let block = self.block(trace)?;
        let factor = block.number("DESCALING_FACTOR")?.filter(|&factor| factor != 0.0).unwrap_or(1.0);
        Ok(self.stored(&block)?.into_iter().map(|value| factor * value).collect())
    }
}
