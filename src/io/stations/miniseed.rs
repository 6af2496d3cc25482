//! miniSEED 2 and 3. The records of a channel that follow each other make a trace.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use super::fields::{epoch, text};
use super::steim;
use crate::array::encoding::{ByteOrder, Encoding, Kind};
use crate::error::{Result, bad_input, require, unreadable};
use crate::io::file::open;
use crate::io::metadata::traces::{Label, Station, Traces};

/// Enough for the fixed header and the blockettes, or for the identifier.
const HEADER: u64 = 512;
/// A trace goes on after a gap of up to this share of what it has so far. Later records are another shot.
const LONGEST_GAP: f64 = 0.25;

struct Record {
    station: Station,
    /// Seconds, whole and left over, which one number could not hold to a microsecond.
    start: [f64; 2],
    interval: f64,
    samples: usize,
    encoding: u8,
    order: ByteOrder,
    /// Where its samples lie in the file. The next record starts at their end.
    data: Range<u64>,
}

pub struct Reader {
    file: BufReader<File>,
    /// Each trace's records, with the sample at which each starts.
    traces: Vec<Vec<(usize, Record)>>,
}

pub fn is_marked(start: &[u8]) -> bool {
    start.starts_with(b"MS\x03") || Record::of_version_2(start, 0).is_some()
}

impl Record {
    fn of_version_2(bytes: &[u8], at: u64) -> Option<Self> {
        let fixed = bytes.get(..48)?;
        let is_numbered = fixed[..6].iter().all(|byte| b"0123456789 \0".contains(byte));
        let is_date = |order: &ByteOrder| {
            (1900..2200).contains(&order.unsigned(&fixed[20..22]))
                && (1..=366).contains(&order.unsigned(&fixed[22..24]))
        };
        let order = [ByteOrder::Big, ByteOrder::Little].into_iter().find(is_date)?;
        (is_numbered && b"DRQM".contains(&fixed[6])).then_some(())?;
        let number = |at: usize| order.unsigned(&fixed[at..at + 2]) as usize;
        let rate =
            |at: usize| Some(order.signed(&fixed[at..at + 2]) as f64).map(|n| if n < 0.0 { -1.0 / n } else { n });
        let correction = if fixed[36] & 2 == 0 { order.signed(&fixed[40..44]) } else { 0 };
        let mut fraction = 1e-4 * (number(28) as i64 + correction) as f64;
        let (mut rate, mut layout, mut next) = (rate(32)? * rate(34)?, None, number(46));
        while let Some(blockette) = bytes.get(next..next + 8).filter(|_| next > 0) {
            match order.unsigned(&blockette[..2]) {
                100 => rate = f32::from_bits(order.unsigned(&blockette[4..]) as u32).into(),
                1000 => layout = Some([blockette[4], blockette[5], blockette[6]]),
                1001 => fraction += 1e-6 * f64::from(blockette[5] as i8),
                _ => {}
            }
            next = Some(order.unsigned(&blockette[2..4]) as usize).filter(|&after| after > next).unwrap_or(0);
        }
        let [encoding, is_big, power] = layout.filter(|[.., power]| (6..=24).contains(power))?;
        let name = [18..20, 8..13, 13..15].map(|field| text(&fixed[field])).join(".");
        Some(Self {
            station: Station { name, channel: text(&fixed[15..18]), epoch: None },
            start: [epoch(number(20) as i64, number(22) as i64, [24, 25, 26].map(|at| fixed[at].into())), fraction],
            interval: rate.recip(),
            samples: number(30),
            encoding,
            order: if is_big == 1 { ByteOrder::Big } else { ByteOrder::Little },
            data: at + (number(44) as u64).min(1 << power)..at + (1 << power),
        })
    }

    fn of_version_3(bytes: &[u8], at: u64) -> Option<Self> {
        let fixed = bytes.get(..40).filter(|fixed| fixed.starts_with(b"MS\x03"))?;
        let number = |field: Range<usize>| ByteOrder::Little.unsigned(&fixed[field]);
        // As in FDSN:network_station_location_H_H_Z.
        let identifier = text(bytes.get(40..40 + usize::from(fixed[33]))?);
        let codes: Vec<&str> = identifier.trim_start_matches("FDSN:").split('_').collect();
        let (name, channel) = codes.split_at(codes.len().min(3));
        let (rate, first) = (f64::from_bits(number(16..24)), at + 40 + number(33..34) + number(34..36));
        let clock = [12, 13, 14].map(|at| fixed[at].into());
        Some(Self {
            station: Station { name: name.join("."), channel: channel.concat(), epoch: None },
            start: [epoch(number(8..10) as i64, number(10..12) as i64, clock), 1e-9 * number(4..8) as f64],
            interval: if rate < 0.0 { -rate } else { rate.recip() },
            samples: number(24..28) as usize,
            encoding: fixed[15],
            order: if fixed[15] >= 10 { ByteOrder::Big } else { ByteOrder::Little },
            data: first..first + number(36..40),
        })
    }

    /// In samples, after the start of `other`.
    fn after(&self, other: &Self) -> f64 {
        (self.start[0] - other.start[0] + (self.start[1] - other.start[1])) / other.interval
    }

    fn decode(&self, bytes: &[u8]) -> Result<Vec<f64>> {
        let Station { name, channel, .. } = &self.station;
        let damaged = || unreadable(format_args!("a record of {name}.{channel} does not decode"));
        let (kind, width) = match self.encoding {
            code @ 1..=3 => (Kind::Signed, usize::from(code) + 1),
            4 => (Kind::Float, 4),
            5 => (Kind::Float, 8),
            code @ (10 | 11) => return steim::decode(bytes, self.samples, code - 9, self.order).ok_or_else(damaged),
            code => return Err(bad_input!("its encoding {code} is not read. Write it as Steim, integers or floats")),
        };
        let encoding = Encoding { kind, width, order: self.order };
        Ok(bytes
            .get(..width * self.samples)
            .ok_or_else(damaged)?
            .chunks(width)
            .map(|one| encoding.decode(one))
            .collect())
    }
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let (file, len) = open(path)?;
        let (mut reader, mut at) = (Self { file, traces: Vec::new() }, 0);
        let (mut channels, mut numbers) = (Vec::<Vec<Record>>::new(), HashMap::new());
        while at < len {
            let bytes = reader.bytes(at..len.min(at + HEADER))?;
            let record = Record::of_version_3(&bytes, at).or_else(|| Record::of_version_2(&bytes, at));
            // No encoding packs more than two samples into a byte.
            let is_whole =
                |record: &Record| record.data.end <= len && record.samples as u64 <= 2 * (record.data.end - at);
            let record = record
                .filter(is_whole)
                .ok_or_else(|| unreadable(format_args!("byte {at} starts no whole miniSEED record")))?;
            at = record.data.end;
            // The others are logs.
            if record.samples > 0 && record.encoding != 0 && record.interval.is_normal() && record.interval > 0.0 {
                let Station { name, channel, .. } = record.station.clone();
                let number = *numbers.entry((name, channel)).or_insert(channels.len());
                channels.resize_with(channels.len().max(number + 1), Vec::new);
                channels[number].push(record);
            }
        }
        channels.into_iter().for_each(|records| reader.join(records));
        require!(!reader.traces.is_empty(), "it holds no samples. Name a file of traces");
        Ok(reader)
    }

    /// The records of one channel. Those that start together are traces that have no names of their own.
    fn join(&mut self, records: Vec<Record>) {
        let earlier = self.traces.len();
        for record in records {
            let place = self.traces[earlier..].last().and_then(|parts| {
                let (first, (from, last)) = (&parts[0].1, parts.last()?);
                let (place, end) = (record.after(first).round(), (from + last.samples) as f64);
                let goes_on = record.interval == first.interval && (end..=end * (1.0 + LONGEST_GAP)).contains(&place);
                goes_on.then_some(place as usize)
            });
            match place.zip(self.traces.last_mut()) {
                Some((place, parts)) => parts.push((place, record)),
                None => self.traces.push(vec![(0, record)]),
            }
        }
    }

    fn bytes(&mut self, range: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.file
            .seek(SeekFrom::Start(range.start))
            .and_then(|_| self.file.read_exact(&mut bytes))
            .map_err(unreadable)?;
        Ok(bytes)
    }
}

impl Traces for Reader {
    fn count(&self) -> usize {
        self.traces.len()
    }

    fn label(&mut self, trace: usize) -> Result<Label> {
        let parts = &self.traces[trace];
        let (first, end) = (&parts[0].1, |(from, record): &(usize, Record)| from + record.samples);
        let mut gaps = parts.windows(2).map(|pair| [end(&pair[0]), pair[1].0]).filter(|[from, to]| from < to);
        // From the first gap to the last, as a mute.
        let gap = gaps.next().map(|[from, to]| [from, gaps.next_back().map_or(to, |last| last[1]) - 1]);
        let [whole, fraction] = first.start;
        Ok(Label {
            start: fraction,
            interval: Some(crate::units::tidy(first.interval)),
            samples: parts.last().map_or(0, end),
            mute: gap.map(|samples| samples.map(|sample| fraction + sample as f64 * first.interval)),
            ..Label::of_station(Station { epoch: Some(whole), ..first.station.clone() })
        })
    }

    fn values(&mut self, trace: usize) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        for part in 0..self.traces[trace].len() {
            let bytes = self.bytes(self.traces[trace][part].1.data.clone())?;
            let (from, record) = &self.traces[trace][part];
            values.resize(*from, 0.0);
            values.extend(record.decode(&bytes)?);
        }
        Ok(values)
    }
}
