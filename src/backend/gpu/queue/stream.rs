//! Turns commands into short submissions, keeps a few in flight, and reads buffers back.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use futures_intrusive::channel::shared::oneshot_channel;
use wgpu::{BindGroup, Buffer, BufferUsages, CommandEncoder, ComputePipeline, SubmissionIndex};

use crate::backend::gpu::hardware::device::Gpu;
use crate::backend::gpu::shader::{GROUPS_ACROSS, MAX_MEMBERS, SLOT, SLOT_HEADER};
use crate::error::Result;
use crate::statistics::Traffic;

/// The coarsest alignment of parameters that an adapter may ask for.
const ALIGNMENT: usize = 256;
/// The most that a member hands in at once.
pub const MAX_COMMANDS: usize = 512;
const IN_FLIGHT: usize = 3;

/// One member's dispatch.
pub struct Command {
    pub pipeline: ComputePipeline,
    pub vectors: BindGroup,
    /// Where the member's part of each binding starts, in numbers, if it shares them.
    pub bases: [u32; 8],
    pub groups: usize,
    pub invocations: usize,
    pub parameters: Vec<u8>,
}

pub struct Stream {
    gpu: Arc<Gpu>,
    is_shared: bool,
    parameters: Buffer,
    parameter_group: BindGroup,
    staging: Buffer,
    in_flight: VecDeque<SubmissionIndex>,
}

impl Stream {
    pub fn new(gpu: &Arc<Gpu>, is_shared: bool) -> Self {
        let slots = if is_shared { MAX_MEMBERS } else { 1 };
        let parameters = gpu.buffer(SLOT * slots * (MAX_COMMANDS + 1), BufferUsages::UNIFORM);
        let window =
            wgpu::BufferBinding { buffer: &parameters, offset: 0, size: NonZeroU64::new((SLOT * slots) as u64) };
        Self {
            gpu: Arc::clone(gpu),
            is_shared,
            parameter_group: gpu.bind(&gpu.parameters, [wgpu::BindingResource::Buffer(window)]),
            parameters,
            staging: gpu.buffer(1 << 16, BufferUsages::MAP_READ),
            in_flight: VecDeque::new(),
        }
    }

    /// Each member's commands stay in their order. A dispatch counts for the first member that it serves.
    pub fn submit(&mut self, mut queues: Vec<VecDeque<Command>>, traffic: &mut [Traffic]) -> Result<()> {
        self.gpu.check()?;
        let (mut encoder, mut parameters) = (self.gpu.device.create_command_encoder(&Default::default()), Vec::new());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        let longest = |queues: &[VecDeque<Command>]| {
            (0..queues.len()).filter(|&member| !queues[member].is_empty()).max_by_key(|&member| queues[member].len())
        };
        longest(&queues).into_iter().for_each(|member| traffic[member].submissions += 1);
        while let Some(first) = longest(&queues) {
            let (pipeline, vectors) = (queues[first][0].pipeline.clone(), queues[first][0].vectors.clone());
            let (offset, mut groups, mut members) = (parameters.len(), 0, 0);
            let is_alike = |command: &Command| command.pipeline == pipeline && command.vectors == vectors;
            for (queue, traffic) in queues.iter_mut().zip(&mut *traffic) {
                let Some(command) = queue.front().is_some_and(is_alike).then(|| queue.pop_front()).flatten() else {
                    continue;
                };
                if self.is_shared {
                    parameters.extend_from_slice(bytemuck::cast_slice(
                        &[&command.bases[..], &[command.groups as u32]].concat(),
                    ));
                    parameters.resize(offset + members * SLOT + SLOT_HEADER, 0);
                }
                parameters.extend(&command.parameters);
                (groups, members) = (groups.max(command.groups), members + 1);
                parameters.resize(
                    if self.is_shared {
                        offset + members * SLOT
                    } else {
                        (parameters.len() + 1).next_multiple_of(ALIGNMENT)
                    },
                    0,
                );
                traffic.invocations += command.invocations as u64;
            }
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &self.parameter_group, &[offset as u32]);
            pass.set_bind_group(1, &vectors, &[]);
            pass.dispatch_workgroups(
                groups.min(GROUPS_ACROSS) as u32,
                groups.div_ceil(GROUPS_ACROSS) as u32,
                members as u32,
            );
            traffic[first].dispatches += 1;
        }
        drop(pass);
        self.gpu.queue.write_buffer(&self.parameters, 0, &parameters);
        self.finish(encoder)
    }

    pub fn clear(&mut self, buffer: &Buffer, bytes: Range<usize>) {
        let mut encoder = self.gpu.device.create_command_encoder(&Default::default());
        encoder.clear_buffer(buffer, bytes.start as u64, Some(bytes.len() as u64));
        // A failure stays with the device.
        let _ = self.finish(encoder);
    }

    /// Waits for all that has been submitted, and gives part of a buffer.
    pub fn read<T: bytemuck::Pod>(&mut self, buffer: &Buffer, bytes: Range<usize>) -> Result<Vec<T>> {
        let len = bytes.len() as u64;
        if self.staging.size() < len {
            self.staging = self.gpu.buffer(bytes.len(), BufferUsages::MAP_READ);
        }
        let (staging, mut encoder) =
            (self.staging.clone(), self.gpu.device.create_command_encoder(&Default::default()));
        encoder.copy_buffer_to_buffer(buffer, bytes.start as u64, &staging, 0, len);
        self.finish(encoder)?;

        let (sender, receiver) = oneshot_channel();
        staging.map_async(wgpu::MapMode::Read, ..len, move |mapped| drop(sender.send(mapped)));
        self.in_flight.clear();
        self.wait(None)?;
        let mapped = pollster::block_on(receiver.receive()).ok_or_else(|| self.gpu.fail("a read-back was dropped"))?;
        mapped.map_err(|error| self.gpu.fail(error))?;
        let values =
            bytemuck::pod_collect_to_vec(&staging.get_mapped_range(..len).map_err(|error| self.gpu.fail(error))?);
        staging.unmap();
        Ok(values)
    }

    fn finish(&mut self, encoder: CommandEncoder) -> Result<()> {
        self.gpu.check()?;
        self.in_flight.extend(self.gpu.queue.submit([encoder.finish()]));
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
        polled.map_err(|_| self.gpu.fail("the device was lost"))?.map(drop).map_err(|error| self.gpu.fail(error))
    }
}
