//! One back end's vectors on the device, and the commands that bind them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::hardware::device::Program;
use super::queue::shape::KernelKind;
use super::queue::shot_batch::{Allocation, DeviceQueue};
use super::queue::stream::{Command, MAX_COMMANDS};
use super::shader::{Build, Kernel, SLOT, SLOT_HEADER, Uniform, encode};
use crate::array::{Precision, Values};
use crate::backend::interface::Vector;
use crate::backend::slots::Slots;
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;

/// A binding starts on a multiple of this many numbers: 256 bytes or more, the coarsest that an adapter may ask for.
pub const WINDOW_ALIGNMENT: usize = 64;
/// The numbers that go to the device in one piece.
const UPLOAD: usize = 1 << 20;
/// Of a submission: about 0.3 s on the slowest integrated GPUs. Windows resets a GPU that is busy for 2 s.
const MAX_CELLS: usize = 100_000_000;

/// Some numbers of a block, or nothing where a kernel does not use the binding.
pub type Binding = Option<(Allocation, Range<usize>)>;

/// An entry point of a kernel, to be run by this many workgroups. `cells` measures its work.
pub struct Dispatch<'a> {
    pub program: &'a Program,
    pub entry_point: usize,
    pub groups: usize,
    pub cells: usize,
}

/// The buffers of a vector. Only the 2-D acoustic kernels have a second, for v.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Main,
    Rate,
}

pub struct Workspace {
    pub queue: DeviceQueue,
    pub operator: Arc<Operator>,
    pub precision: Precision,
    /// The most numbers in one binding. A buffer may be longer, and is then worked on in windows.
    pub window: usize,
    /// Where dot products gather.
    pub shares: Allocation,
    /// A block for each part.
    vectors: Slots<Vec<Allocation>>,
    waiting: VecDeque<Command>,
    waiting_cells: usize,
}

impl Workspace {
    pub fn new(queue: &DeviceQueue, operator: Arc<Operator>, precision: Precision) -> Self {
        Self {
            queue: queue.clone(),
            operator,
            precision,
            window: queue.largest_binding / precision.bytes() / WINDOW_ALIGNMENT * WINDOW_ALIGNMENT,
            shares: queue.zeros("shares", 256),
            vectors: Slots::new(),
            waiting: VecDeque::new(),
            waiting_cells: 0,
        }
    }

    pub fn zeros(&self, purpose: &'static str, len: usize) -> Allocation {
        self.queue.zeros(purpose, len * self.precision.bytes())
    }

    pub fn reset(&mut self) -> Result<()> {
        self.vectors.used = 0;
        self.queue.forget_bindings();
        self.flush()
    }

    /// The next vector, and whether its memory has been used before.
    pub fn claim(&mut self, extent: Extent) -> Result<(Vector, bool)> {
        // Shots differ in how many fields they keep, which must not shift their states.
        let purpose = if extent == Extent::State || self.operator.len(extent) == self.operator.undivided_len() {
            "state"
        } else {
            "field"
        };
        let (parts, bytes) = (self.parts(extent), self.precision.bytes());
        self.vectors
            .claim(extent, |_| Ok(parts.iter().map(|(_, len)| self.queue.zeros(purpose, len * bytes)).collect()))
    }

    /// Each part of a vector of this extent, with its length.
    fn parts(&self, extent: Extent) -> Vec<(Part, usize)> {
        let len = self.operator.len(extent);
        let u = if extent == Extent::State { self.operator.undivided_len() } else { len };
        [(Part::Main, u), (Part::Rate, len - u)].into_iter().filter(|&(_, len)| len > 0).collect()
    }

    /// The buffers that hold these numbers of a vector, each with its share of them.
    pub fn pieces(&self, vector: Vector, numbers: Range<usize>) -> Vec<(Allocation, Range<usize>)> {
        let mut first = 0;
        let piece = |(part, len): (Part, usize)| {
            let [start, end] = [numbers.start, numbers.end].map(|at| at.saturating_sub(first).min(len));
            first += len;
            (start < end).then(|| (self.block(vector, part).clone(), start..end))
        };
        self.parts(self.vectors.extent(vector)).into_iter().filter_map(piece).collect()
    }

    /// All of a vector, in pieces that can be bound.
    pub fn windows(&self, vector: Vector) -> Vec<(Part, Range<usize>)> {
        let window = self.window;
        let pieces =
            |(part, len): (Part, usize)| (0..len).step_by(window).map(move |at| (part, at..len.min(at + window)));
        self.parts(self.vectors.extent(vector)).into_iter().flat_map(pieces).collect()
    }

    /// Those that meet rising `spans`, each with the least stretch of it that holds its share of them and can be bound.
    pub fn windows_within(&self, vector: Vector, spans: &[Range<usize>]) -> Vec<(Part, Range<usize>, Range<usize>)> {
        let within = |(part, window): (Part, Range<usize>)| {
            let first = if part == Part::Rate { self.operator.undivided_len() } else { 0 };
            let from = spans.partition_point(|span| span.end <= first + window.start);
            let met = spans.get(from..spans.partition_point(|span| span.start < first + window.end))?;
            let start = met.first()?.start.saturating_sub(first) / WINDOW_ALIGNMENT * WINDOW_ALIGNMENT;
            let numbers = start.max(window.start)..window.end.min(met.last()?.end - first);
            Some((part, window, numbers))
        };
        self.windows(vector).into_iter().filter_map(within).collect()
    }

    pub fn block(&self, vector: Vector, part: Part) -> &Allocation {
        &self.vectors.get(vector)[part as usize]
    }

    pub fn whole(&self, block: &Allocation) -> Binding {
        Some((block.clone(), 0..block.bytes.len() / self.precision.bytes()))
    }

    /// A whole part, if the vector has it.
    pub fn part(&self, vector: Option<Vector>, part: Part) -> Binding {
        self.whole(self.vectors.get(vector?).get(part as usize)?)
    }

    pub fn program(&self, kernel: &Kernel) -> Arc<Program> {
        self.queue.gpu.program(
            kernel,
            Build {
                precision: self.precision,
                group: self.queue.shape.group_for(&self.operator),
                is_shared: self.queue.members > 1,
            },
        )
    }

    /// The columns or planes that an invocation marches along, of `items` that it could each take alone.
    pub fn strip(&self, kernel_kind: KernelKind, items: usize) -> usize {
        self.queue.shape.strip(kernel_kind, items * self.queue.members)
    }

    pub fn push(&mut self, dispatch: Dispatch, bindings: &[Binding], parameters: &impl Uniform) -> Result<()> {
        let parameters = encode(parameters, self.precision);
        assert!(parameters.len() <= SLOT - SLOT_HEADER);
        let (Dispatch { program, entry_point, groups, cells }, width, mut bases) =
            (dispatch, self.precision.bytes(), [0; 8]);
        let window = |(binding, base): (&Binding, &mut u32)| {
            let (Allocation { buffer, bytes, .. }, numbers) = binding.as_ref()?;
            if bytes.len() as u64 == buffer.size() {
                return Some((buffer.clone(), numbers.start * width..numbers.end * width));
            }
            *base = (bytes.start / width + numbers.start) as u32;
            Some((buffer.clone(), 0..buffer.size() as usize))
        };
        let vectors = self.queue.bind(program, bindings.iter().zip(&mut bases).map(window).collect());
        let (pipeline, invocations) = (self.queue.gpu.pipeline(program, entry_point), groups * program.group);
        self.waiting.push_back(Command { pipeline, vectors, bases, groups, invocations, parameters });
        self.waiting_cells += cells * self.queue.members;
        if self.waiting.len() >= MAX_COMMANDS || self.waiting_cells >= MAX_CELLS { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.waiting.is_empty() { self.queue.gpu.check() } else { self.flush_uploads() }
    }

    /// Also sends what has been written, so that the copies of it on the host can be freed.
    pub fn flush_uploads(&mut self) -> Result<()> {
        self.waiting_cells = 0;
        self.queue.send(std::mem::take(&mut self.waiting))
    }

    /// After all that has been pushed.
    pub fn read_bytes<T: bytemuck::Pod>(&mut self, block: &Allocation, bytes: Range<usize>) -> Result<Vec<T>> {
        self.flush()?;
        self.queue.read(block, bytes)
    }

    pub fn read(&mut self, block: &Allocation, numbers: Range<usize>) -> Result<Values> {
        let bytes = numbers.start * self.precision.bytes()..numbers.end * self.precision.bytes();
        match self.precision {
            Precision::F32 => self.read_bytes(block, bytes).map(Values::F32),
            Precision::F64 => self.read_bytes(block, bytes).map(Values::F64),
        }
    }

    /// Overwrites a block from the number `first` on, after all that has been pushed.
    pub fn write(&mut self, block: &Allocation, first: usize, values: &[f64]) -> Result<()> {
        self.flush()?;
        for (values, first) in values.chunks(UPLOAD).zip((first..).step_by(UPLOAD)) {
            self.queue.write(
                block,
                first * self.precision.bytes(),
                Values::collect(self.precision, values.iter().copied()).bytes(),
            );
        }
        self.queue.gpu.check()
    }
}
