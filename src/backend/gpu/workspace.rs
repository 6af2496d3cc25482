//! One back end's vectors on the device, and the dispatches that bind them.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use wgpu::{BindGroup, Buffer};

use super::device::{Adapter, Gpu, Program};
use super::stream::{Dispatch, Stream};
use crate::array::{Precision, Values};
use crate::backend::{Extent, Part, Slots, Vector};
use crate::error::Result;
use crate::operator::Operator;

const MAX_BIND_GROUPS: usize = 20_000;
/// A binding starts on a multiple of this many numbers: 256 bytes or more, the coarsest that an adapter may ask for.
pub const WINDOW_ALIGNMENT: usize = 64;
/// The numbers that go to the device in one piece.
const UPLOAD: usize = 1 << 20;

/// Some numbers of a buffer, or nothing where a kernel does not use the binding.
pub type Binding = Option<(Buffer, Range<usize>)>;

pub struct Workspace {
    pub gpu: Arc<Gpu>,
    pub operator: Arc<Operator>,
    pub precision: Precision,
    pub stream: Stream,
    /// The most numbers in one binding. A buffer may be longer, and is then worked on in windows.
    pub window: usize,
    /// Where dot products gather.
    pub shares: Buffer,
    /// A buffer for each part.
    vectors: Slots<Vec<Buffer>>,
    /// One for each binding, since writable bindings may not overlap.
    placeholders: Vec<Buffer>,
    bind_groups: HashMap<(wgpu::BindGroupLayout, Vec<Binding>), BindGroup>,
}

impl Workspace {
    pub fn new(adapter: &Adapter, operator: Arc<Operator>, precision: Precision) -> Result<Self> {
        let gpu = adapter.open()?;
        Ok(Self {
            stream: Stream::new(&gpu),
            window: adapter.largest_binding() as usize / precision.bytes() / WINDOW_ALIGNMENT * WINDOW_ALIGNMENT,
            shares: gpu.storage(256),
            vectors: Slots::new(),
            placeholders: (0..8).map(|_| gpu.storage(256)).collect(),
            bind_groups: HashMap::new(),
            gpu,
            operator,
            precision,
        })
    }

    /// A buffer of this many zeros.
    pub fn zeros(&self, len: usize) -> Buffer {
        self.gpu.storage(len * self.precision.bytes())
    }

    pub fn reset(&mut self) -> Result<()> {
        self.vectors.used = 0;
        // They keep their buffers alive.
        self.bind_groups.clear();
        self.stream.flush()
    }

    /// The next vector, and whether its memory has been used before.
    pub fn claim(&mut self, extent: Extent) -> Result<(Vector, bool)> {
        let (parts, bytes) = (self.parts(extent), self.precision.bytes());
        self.vectors.claim(extent, |_| Ok(parts.iter().map(|(_, len)| self.gpu.storage(len * bytes)).collect()))
    }

    /// Each part of a vector of this extent, with its length.
    fn parts(&self, extent: Extent) -> Vec<(Part, usize)> {
        let len = self.operator.len(extent);
        let u = if extent == Extent::State { Part::V.start(&self.operator) } else { len };
        [(Part::U, u), (Part::V, len - u)].into_iter().filter(|&(_, len)| len > 0).collect()
    }

    /// All of a vector, in pieces that can be bound.
    pub fn windows(&self, vector: Vector) -> Vec<(Part, Range<usize>)> {
        let window = self.window;
        let pieces =
            |(part, len): (Part, usize)| (0..len).step_by(window).map(move |at| (part, at..len.min(at + window)));
        self.parts(self.vectors.extent(vector)).into_iter().flat_map(pieces).collect()
    }

    pub fn buffer(&self, vector: Vector, part: Part) -> &Buffer {
        &self.vectors.get(vector)[part as usize]
    }

    pub fn whole(&self, buffer: &Buffer) -> Binding {
        Some((buffer.clone(), 0..buffer.size() as usize / self.precision.bytes()))
    }

    /// A whole part, if the vector has it.
    pub fn part(&self, vector: Option<Vector>, part: Part) -> Binding {
        self.whole(self.vectors.get(vector?).get(part as usize)?)
    }

    pub fn dispatch(
        &mut self,
        program: &Program,
        entry_point: usize,
        bindings: Vec<Binding>,
        groups: usize,
    ) -> Dispatch {
        if self.bind_groups.len() > MAX_BIND_GROUPS {
            self.bind_groups.clear();
        }
        let vectors =
            self.bind_groups.entry((program.vectors.clone(), bindings)).or_insert_with_key(|(_, bindings)| {
                let resource = |index: usize| match bindings.get(index) {
                    Some(Some((buffer, numbers))) => {
                        let [offset, size] =
                            [numbers.start, numbers.len()].map(|n| (n * self.precision.bytes()) as u64);
                        wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                            buffer,
                            offset,
                            size: NonZeroU64::new(size),
                        })
                    }
                    _ => self.placeholders[index].as_entire_binding(),
                };
                self.gpu.bind(&program.vectors, (0..program.bindings).map(resource))
            });
        Dispatch { pipeline: program.pipelines[entry_point].clone(), vectors: vectors.clone(), scene: None, groups }
    }

    pub fn read(&mut self, buffer: &Buffer, numbers: Range<usize>) -> Result<Values> {
        let bytes = numbers.start * self.precision.bytes()..numbers.end * self.precision.bytes();
        match self.precision {
            Precision::F32 => self.stream.read(buffer, bytes).map(Values::F32),
            Precision::F64 => self.stream.read(buffer, bytes).map(Values::F64),
        }
    }

    /// Overwrites a buffer from the number `first` on.
    pub fn write(&mut self, buffer: &Buffer, first: usize, values: &[f64]) -> Result<()> {
        values.chunks(UPLOAD).zip((first..).step_by(UPLOAD)).try_for_each(|(values, first)| {
            let values = Values::collect(self.precision, values.iter().copied());
            self.stream.write(buffer, first * self.precision.bytes(), values.bytes())
        })
    }
}
