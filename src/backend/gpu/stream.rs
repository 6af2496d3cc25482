//! Collects dispatches into short submissions, keeps a few in flight, and reads buffers back.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use futures_intrusive::channel::shared::oneshot_channel;
use wgpu::{BindGroup, Buffer, BufferUsages, ComputePipeline, SubmissionIndex};

use super::device::Gpu;
use super::shader::GROUPS_ACROSS;
use crate::backend::Traffic;
use crate::error::Result;

/// A dispatch's parameters take whole slots of the coarsest alignment that an adapter may ask for, up to a limit.
const SLOT: usize = 256;
const MAX_PARAMETERS: usize = 1024;
const MAX_DISPATCHES: usize = 512;
/// About 0.3 s on the slowest integrated GPUs. Windows resets a GPU that is busy for 2 s.
const MAX_CELLS: usize = 100_000_000;
const IN_FLIGHT: usize = 3;

pub struct Dispatch {
    pub pipeline: ComputePipeline,
    pub vectors: BindGroup,
    pub scene: Option<BindGroup>,
    pub groups: usize,
}

pub struct Stream {
    gpu: Arc<Gpu>,
    parameters: Buffer,
    parameter_group: BindGroup,
    staging: Buffer,
    /// Each with the offset of its parameters.
    waiting: Vec<(Dispatch, usize)>,
    waiting_parameters: Vec<u8>,
    waiting_cells: usize,
    in_flight: VecDeque<SubmissionIndex>,
    pub traffic: Traffic,
}

impl Stream {
    pub fn new(gpu: &Arc<Gpu>) -> Self {
        let parameters = gpu.buffer(SLOT * MAX_DISPATCHES + MAX_PARAMETERS, BufferUsages::UNIFORM);
        let slot = wgpu::BufferBinding { buffer: &parameters, offset: 0, size: NonZeroU64::new(MAX_PARAMETERS as u64) };
        Self {
            gpu: Arc::clone(gpu),
            parameter_group: gpu.bind(&gpu.parameters, [wgpu::BindingResource::Buffer(slot)]),
            parameters,
            staging: gpu.buffer(1 << 16, BufferUsages::MAP_READ),
            waiting: Vec::new(),
            waiting_parameters: Vec::new(),
            waiting_cells: 0,
            in_flight: VecDeque::new(),
            traffic: Traffic::default(),
        }
    }

    /// `cells` measures the dispatch's work.
    pub fn push(&mut self, dispatch: Dispatch, parameters: &[u8], cells: usize) -> Result<()> {
        assert!(parameters.len() <= MAX_PARAMETERS);
        let offset = self.waiting_parameters.len();
        self.waiting.push((dispatch, offset));
        self.waiting_parameters.extend(parameters);
        self.waiting_parameters.resize(offset + parameters.len().max(1).next_multiple_of(SLOT), 0);
        self.waiting_cells += cells;
        if self.waiting_parameters.len() >= SLOT * MAX_DISPATCHES || self.waiting_cells >= MAX_CELLS {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.waiting.is_empty() { Ok(()) } else { self.submit(|_| ()) }
    }

    /// Sends what has been written, so that the copies of it on the host can be freed.
    pub fn settle(&mut self) -> Result<()> {
        self.submit(|_| ())
    }

    /// Overwrites part of a buffer after all that has been pushed.
    pub fn write(&mut self, buffer: &Buffer, offset: usize, bytes: &[u8]) -> Result<()> {
        self.flush()?;
        self.gpu.queue.write_buffer(buffer, offset as u64, bytes);
        self.gpu.check()
    }

    /// Waits for all that has been pushed, and gives part of a buffer.
    pub fn read<T: bytemuck::Pod>(&mut self, buffer: &Buffer, bytes: Range<usize>) -> Result<Vec<T>> {
        let len = bytes.len() as u64;
        if self.staging.size() < len {
            self.staging = self.gpu.buffer(bytes.len(), BufferUsages::MAP_READ);
        }
        let staging = self.staging.clone();
        self.submit(|encoder| encoder.copy_buffer_to_buffer(buffer, bytes.start as u64, &staging, 0, len))?;
        self.traffic.readbacks += 1;

        let (sender, receiver) = oneshot_channel();
        staging.map_async(wgpu::MapMode::Read, ..len, move |mapped| drop(sender.send(mapped)));
        self.in_flight.clear();
        self.wait(None)?;
        pollster::block_on(receiver.receive())
            .ok_or_else(|| Gpu::failure("a read-back was dropped"))?
            .map_err(Gpu::failure)?;
        let values = bytemuck::pod_collect_to_vec(&staging.get_mapped_range(..len).map_err(Gpu::failure)?);
        staging.unmap();
        Ok(values)
    }

    fn submit(&mut self, afterwards: impl FnOnce(&mut wgpu::CommandEncoder)) -> Result<()> {
        self.gpu.check()?;
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        if !self.waiting.is_empty() {
            self.gpu.queue.write_buffer(&self.parameters, 0, &self.waiting_parameters);
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for (Dispatch { pipeline, vectors, scene, groups }, offset) in self.waiting.drain(..) {
                pass.set_pipeline(&pipeline);
                pass.set_bind_group(0, &self.parameter_group, &[offset as u32]);
                pass.set_bind_group(1, &vectors, &[]);
                if let Some(scene) = &scene {
                    pass.set_bind_group(2, scene, &[]);
                }
                pass.dispatch_workgroups(groups.min(GROUPS_ACROSS) as u32, groups.div_ceil(GROUPS_ACROSS) as u32, 1);
                self.traffic.dispatches += 1;
            }
        }
        afterwards(&mut encoder);
        self.waiting_parameters.clear();
        self.waiting_cells = 0;
        self.in_flight.extend(self.gpu.queue.submit([encoder.finish()]));
        self.traffic.submissions += 1;
        if self.in_flight.len() > IN_FLIGHT {
            let oldest = self.in_flight.pop_front();
            self.wait(oldest)?;
        }
        self.gpu.check()
    }

    fn wait(&self, submission_index: Option<SubmissionIndex>) -> Result<()> {
        // wgpu has no error value for a device that is lost during a wait: it panics.
        let poll = || self.gpu.device.poll(wgpu::PollType::Wait { submission_index, timeout: None });
        let polled = std::panic::catch_unwind(std::panic::AssertUnwindSafe(poll));
        self.gpu.check()?;
        polled.map_err(|_| Gpu::failure("the device was lost"))?.map(drop).map_err(Gpu::failure)
    }
}
