//! Sources, amplitudes, receivers and records, in one buffer because a kernel may bind only eight.
//!
//! The buffer is a list of (index, value) entries:
//!
//! | Part | Entries |
//! |---|---|
//! | counter | the stages finished |
//! | records | `[record, probe]` values |
//! | amplitudes | `[stage, channel]` values |
//! | weights | as the kernels lay them out |

use super::queue::shot_batch::Allocation;
use super::workspace::Workspace;
use crate::array::{Precision, Real};
use crate::error::{Result, require};
use crate::units;

/// The room for amplitudes and for records: this many stages' worth, unless that takes more entries than the last.
const AMPLITUDE_STAGES: usize = 512;
const RECORDS: usize = 8192;
const ROOM_ENTRIES: usize = 1 << 22;

/// The most taps, or stencils, that one invocation injects. A node with more is visited by further dispatches.
pub const MAX_TAPS: usize = 64;

pub type Entry = (usize, f64);

pub struct DevicePoints {
    pub block: Allocation,
    /// The stages whose amplitudes it holds.
    pub amplitude_room: usize,
    precision: Precision,
    channels: usize,
    /// The numbers in a record.
    pub probes: usize,
    record_room: usize,
    records_held: usize,
    amplitudes_held: usize,
    stages_sent: u32,
    /// Records that were read back to make room.
    fetched: Vec<f64>,
    /// From the numbers of probes to those of receivers.
    pub gather: Box<dyn Fn(Vec<f64>) -> Vec<f64> + Send>,
}

impl DevicePoints {
    /// `weights` gives the last part, from the place where it starts.
    pub fn new(
        work: &Workspace,
        channels: usize,
        probes: usize,
        weights: impl FnOnce(usize) -> Vec<Entry>,
    ) -> Result<Self> {
        let entries = ROOM_ENTRIES.min(work.window / 8) / work.queue.members;
        let room = |each: usize, most: usize| (entries / each.max(1)).clamp(1, most);
        let (record_room, amplitude_room) = (room(probes, RECORDS), room(channels, AMPLITUDE_STAGES));
        let first = 1 + record_room * probes + amplitude_room * channels;
        let (weights, precision) = (weights(first), work.precision);
        let len = 2 * (first + weights.len());
        require!(
            len <= work.window,
            "the sources and receivers of a shot need {} on the GPU, which can bind {}. Use fewer, put them on nodes, \
             or set solver.backend = \"cpu\"",
            units::bytes((len * precision.bytes()) as u64),
            units::bytes((work.window * precision.bytes()) as u64)
        );
        let block = work.zeros("points", len);
        work.queue.write(&block, 2 * first * precision.bytes(), &encode(weights, precision));
        Ok(Self {
            block,
            amplitude_room,
            precision,
            channels,
            probes,
            record_room,
            records_held: 0,
            amplitudes_held: 0,
            stages_sent: 0,
            fetched: Vec::new(),
            gather: Box::new(|records| records),
        })
    }

    /// The place of a slot's first amplitude.
    pub fn amplitudes_at(&self, slot: usize) -> usize {
        1 + self.record_room * self.probes + slot * self.channels
    }

    /// Sends the amplitudes of as many stages as there is room for, and gives the slot of the first.
    pub fn send_amplitudes(&mut self, work: &mut Workspace, amplitudes: &[f64]) -> Result<usize> {
        let stages = amplitudes.len() / self.channels;
        // A write lands before all of the next submission, so it must not touch a slot that one still needs.
        if self.amplitudes_held + stages > self.amplitude_room {
            work.flush()?;
            self.amplitudes_held = 0;
        }
        let offset = self.amplitudes_at(self.amplitudes_held) * 2 * self.precision.bytes();
        let bytes = encode(amplitudes.iter().map(|&value| (0, value)), self.precision);
        work.queue.write(&self.block, offset, &bytes);
        self.amplitudes_held += stages;
        Ok(self.amplitudes_held - stages)
    }

    /// Makes room for one more record, and gives its place.
    pub fn next_record(&mut self, work: &mut Workspace) -> Result<usize> {
        if self.records_held == self.record_room {
            self.fetch(work)?;
        }
        self.records_held += 1;
        Ok(1 + (self.records_held - 1) * self.probes)
    }

    /// Expects the counter to go up once more.
    pub fn count(&mut self) {
        self.stages_sent = self.stages_sent.wrapping_add(1);
    }

    pub fn take_records(&mut self, work: &mut Workspace) -> Result<Vec<f64>> {
        self.fetch(work)?;
        Ok((self.gather)(std::mem::take(&mut self.fetched)))
    }

    fn fetch(&mut self, work: &mut Workspace) -> Result<()> {
        let finished = match self.precision {
            Precision::F32 => self.fetch_as::<f32>(work)?,
            Precision::F64 => self.fetch_as::<f64>(work)?,
        };
        self.records_held = 0;
        if finished == self.stages_sent {
            return Ok(());
        }
        Err(work.queue.gpu.fail(format_args!("it finished {finished} of {} stages", self.stages_sent)))
    }

    /// Appends the records to `fetched` and gives the counter.
    fn fetch_as<T: Real>(&mut self, work: &mut Workspace) -> Result<u32> {
        let count = 1 + self.records_held * self.probes;
        let entries: Vec<[T; 2]> = work.read_bytes(&self.block, 0..count * size_of::<[T; 2]>())?;
        self.fetched.extend(entries[1..].iter().map(|&[_, value]| value.into()));
        Ok(bytemuck::cast_slice(&entries)[0])
    }
}

/// The place where each list starts and where the last ends, then the lists, all to be stored from `first`.
pub fn indexed(first: usize, lists: Vec<Vec<Entry>>) -> Vec<Entry> {
    let mut entries = vec![(first + lists.len() + 1, 0.0)];
    for list in &lists {
        entries.push((entries[entries.len() - 1].0 + list.len(), 0.0));
    }
    entries.extend(lists.into_iter().flatten());
    entries
}

fn encode(entries: impl IntoIterator<Item = Entry>, precision: Precision) -> Vec<u8> {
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
