//! Sources, amplitudes, receivers and records, in one buffer because a kernel may bind only eight.
//!
//! The buffer is a list of (index, value) entries:
//!
//! | Part | Entries |
//! |---|---|
//! | counter | the stages finished |
//! | records | `[record, receiver]` values |
//! | amplitudes | `[stage, channel]` values |
//! | sources | where each column's taps start; then (z, weight), (x, 0), (channel, 0) for each tap |
//! | receivers | where each receiver's taps start; then (place in u, weight) for each tap |

use wgpu::{BindGroup, Buffer};

use super::device::Gpu;
use super::shader::{LANES, StagePlaces};
use super::stream::Stream;
use crate::array::{Precision, Real};
use crate::error::Result;
use crate::operator::layout::Layout;
use crate::operator::points::Points;

/// Stages whose amplitudes the buffer holds.
pub const AMPLITUDE_STAGES: usize = 512;
/// The room for records: this many of them, unless that takes more entries than the next.
const RECORDS: usize = 8192;
const RECORD_ENTRIES: usize = 1 << 22;

pub struct DevicePoints {
    buffer: Buffer,
    pub scene: BindGroup,
    /// The fields that no stage changes.
    places: StagePlaces,
    precision: Precision,
    channels: usize,
    record_room: usize,
    records_held: usize,
    amplitudes_held: usize,
    stages_sent: u32,
    /// Records that were read back to make room.
    fetched: Vec<f64>,
}

impl DevicePoints {
    /// `tables` are the other two buffers of the scene's bind group.
    pub fn new(gpu: &Gpu, tables: [&Buffer; 2], layout: &Layout, points: &Points, precision: Precision) -> Self {
        let (channels, receiver_count) = (points.sources.len(), points.receivers.len());
        let record_room = (RECORD_ENTRIES / receiver_count.max(1)).clamp(1, RECORDS);
        let amplitudes = 1 + record_room * receiver_count;
        let sources = amplitudes + AMPLITUDE_STAGES * channels;

        let mut columns = vec![Vec::new(); layout.x.len];
        for (channel, taps) in points.sources.iter().enumerate() {
            taps.iter().for_each(|tap| columns[tap.x].extend([(tap.z, tap.weight), (tap.x, 0.0), (channel, 0.0)]));
        }
        let mut entries = indexed(sources, columns);
        let receivers = sources + entries.len();
        let places = |taps: &Vec<crate::operator::points::Tap>| {
            taps.iter().map(|tap| (layout.nodes.at(tap.x, tap.z), tap.weight)).collect()
        };
        entries.extend(indexed(receivers, points.receivers.iter().map(places).collect()));

        let entry_bytes = 2 * precision.bytes();
        let buffer = gpu.storage((sources + entries.len()) * entry_bytes);
        gpu.queue.write_buffer(&buffer, (sources * entry_bytes) as u64, &encode(entries, precision));
        let rows = points.source_region().z;
        Self {
            scene: gpu.bind(&gpu.scene, [tables[0], tables[1], &buffer].map(Buffer::as_entire_binding)),
            buffer,
            places: StagePlaces {
                source_rows: [rows.start / LANES, rows.end.div_ceil(LANES)].map(|row| row as u32),
                sources: sources as u32,
                amplitudes: amplitudes as u32,
                receivers: receivers as u32,
                receiver_count: receiver_count as u32,
                ..Default::default()
            },
            precision,
            channels,
            record_room,
            records_held: 0,
            amplitudes_held: 0,
            stages_sent: 0,
            fetched: Vec::new(),
        }
    }

    /// Sends the amplitudes of at most [`AMPLITUDE_STAGES`] stages, and gives the slot of the first.
    pub fn send_amplitudes(&mut self, gpu: &Gpu, stream: &mut Stream, amplitudes: &[f64]) -> Result<usize> {
        let stages = amplitudes.len() / self.channels;
        // A write lands before all of the next submission, so it must not touch a slot that one still needs.
        if self.amplitudes_held + stages > AMPLITUDE_STAGES {
            stream.flush()?;
            self.amplitudes_held = 0;
        }
        let first = self.places.amplitudes as usize + self.amplitudes_held * self.channels;
        let bytes = encode(amplitudes.iter().map(|&value| (0, value)), self.precision);
        gpu.queue.write_buffer(&self.buffer, (first * 2 * self.precision.bytes()) as u64, &bytes);
        self.amplitudes_held += stages;
        Ok(self.amplitudes_held - stages)
    }

    /// Counts one more stage, and tells it where its amplitudes are and where to record.
    pub fn next_stage(
        &mut self,
        stream: &mut Stream,
        amplitude_slot: Option<usize>,
        record: bool,
    ) -> Result<StagePlaces> {
        if record && self.records_held == self.record_room {
            self.fetch(stream)?;
        }
        let places = StagePlaces {
            source_rows: if amplitude_slot.is_some() { self.places.source_rows } else { [0, 0] },
            amplitudes: self.places.amplitudes + (amplitude_slot.unwrap_or(0) * self.channels) as u32,
            record: 1 + self.records_held as u32 * self.places.receiver_count,
            receiver_count: if record { self.places.receiver_count } else { 0 },
            ..self.places
        };
        self.records_held += usize::from(record);
        self.stages_sent = self.stages_sent.wrapping_add(1);
        Ok(places)
    }

    pub fn take_records(&mut self, stream: &mut Stream) -> Result<Vec<f64>> {
        self.fetch(stream)?;
        Ok(std::mem::take(&mut self.fetched))
    }

    fn fetch(&mut self, stream: &mut Stream) -> Result<()> {
        let finished = match self.precision {
            Precision::F32 => self.fetch_as::<f32>(stream)?,
            Precision::F64 => self.fetch_as::<f64>(stream)?,
        };
        self.records_held = 0;
        if finished == self.stages_sent {
            return Ok(());
        }
        Err(Gpu::failure(format_args!("it finished {finished} of {} stages", self.stages_sent)))
    }

    /// Appends the records to `fetched` and gives the counter.
    fn fetch_as<T: Real>(&mut self, stream: &mut Stream) -> Result<u32> {
        let count = 1 + self.records_held * self.places.receiver_count as usize;
        let entries: Vec<[T; 2]> = stream.read(&self.buffer, 0..count * size_of::<[T; 2]>())?;
        self.fetched.extend(entries[1..].iter().map(|&[_, value]| value.into()));
        Ok(bytemuck::cast_slice(&entries)[0])
    }
}

/// The place where each list starts and where the last ends, then the lists, all to be stored from `first`.
fn indexed(first: usize, lists: Vec<Vec<(usize, f64)>>) -> Vec<(usize, f64)> {
    let mut entries = vec![(first + lists.len() + 1, 0.0)];
    for list in &lists {
        entries.push((entries[entries.len() - 1].0 + list.len(), 0.0));
    }
    entries.extend(lists.into_iter().flatten());
    entries
}

fn encode(entries: impl IntoIterator<Item = (usize, f64)>, precision: Precision) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (index, value) in entries {
        bytes.extend(&(index as u64).to_le_bytes()[..precision.bytes()]);
        match precision {
            Precision::F32 => bytes.extend((value as f32).to_le_bytes()),
            Precision::F64 => bytes.extend(value.to_le_bytes()),
        }
    }
    bytes
}
