//! Back ends whose dispatches go out together, so that several small shots fill one GPU.
//!
//! Each member runs one shot on one thread, and knows nothing of the others. Their like vectors lie side by side
//! in one buffer. When all have handed in their commands, those with the same kernel and buffers become one dispatch,
//! whose z tells the members apart. A back end that is alone is a shot batch of one.

use std::collections::{HashMap, VecDeque};
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use wgpu::{BindGroup, Buffer};

use super::shape::Shape;
use super::stream::{Command, Stream};
use crate::backend::gpu::hardware::adapter::Adapter;
use crate::backend::gpu::hardware::device::{Gpu, Program};
use crate::error::Result;
use crate::statistics::Traffic;

const MAX_BIND_GROUPS: usize = 20_000;

/// A member's part of a buffer.
#[derive(Clone)]
pub struct Allocation {
    pub buffer: Buffer,
    pub bytes: Range<usize>,
    _lease: Option<Arc<Lease>>,
}

/// A member's bit among those that have their part of a buffer.
struct Lease(Arc<AtomicU32>, u32);

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.fetch_and(!self.1, Ordering::Relaxed);
    }
}

struct Pool {
    buffer: Buffer,
    taken: Arc<AtomicU32>,
    used: u32,
}

pub type Window = Option<(Buffer, Range<usize>)>;

struct State {
    stream: Stream,
    /// Of each member that is at work, the commands that it has handed in, if it has.
    handed: Vec<Option<Option<VecDeque<Command>>>>,
    rounds: u64,
    traffic: Vec<Traffic>,
    /// By purpose, and by the size of a part.
    pools: HashMap<(&'static str, usize), Vec<Pool>>,
    bind_groups: HashMap<(wgpu::BindGroupLayout, Vec<Window>), BindGroup>,
}

pub struct ShotBatch {
    state: Mutex<State>,
    sent: Condvar,
    /// One for each binding, since writable bindings may not overlap.
    placeholders: Vec<Buffer>,
}

/// One member's way to the device.
#[derive(Clone)]
pub struct DeviceQueue {
    shot_batch: Arc<ShotBatch>,
    member: usize,
    pub members: usize,
    pub gpu: Arc<Gpu>,
    pub shape: Shape,
    pub largest_binding: usize,
}

impl ShotBatch {
    /// All are at work from the start.
    pub fn queues(adapter: &Adapter, shape: Shape, members: usize) -> Result<Vec<DeviceQueue>> {
        let gpu = adapter.open()?;
        let state = State {
            stream: Stream::new(&gpu, members > 1),
            handed: (0..members).map(|_| Some(None)).collect(),
            rounds: 0,
            traffic: vec![Traffic::default(); members],
            pools: HashMap::new(),
            bind_groups: HashMap::new(),
        };
        let shot_batch = Arc::new(Self {
            state: state.into(),
            sent: Condvar::new(),
            placeholders: (0..8).map(|_| gpu.storage(256)).collect(),
        });
        let largest_binding = adapter.largest_binding() as usize;
        Ok((0..members)
            .map(|member| DeviceQueue {
                shot_batch: Arc::clone(&shot_batch),
                member,
                members,
                gpu: Arc::clone(&gpu),
                shape,
                largest_binding,
            })
            .collect())
    }

    pub fn alone(adapter: &Adapter, shape: Shape) -> Result<DeviceQueue> {
        Ok(Self::queues(adapter, shape, 1)?.swap_remove(0))
    }
}

impl DeviceQueue {
    fn state(&self) -> MutexGuard<'_, State> {
        self.shot_batch.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The others wait for a member only while it is at work.
    pub fn set_working(&self, is_working: bool) {
        let mut state = self.state();
        state.handed[self.member] = is_working.then_some(None);
        self.send_if_all_wait(&mut state);
    }

    /// Returns when the commands have been submitted.
    pub fn send(&self, commands: VecDeque<Command>) -> Result<()> {
        let mut state = self.state();
        let round = state.rounds;
        state.handed[self.member] = Some(Some(commands));
        self.send_if_all_wait(&mut state);
        drop(self.shot_batch.sent.wait_while(state, |state| state.rounds == round));
        self.gpu.check()
    }

    fn send_if_all_wait(&self, state: &mut State) {
        if state.handed.iter().flatten().any(Option::is_none) {
            return;
        }
        let queues = state.handed.iter_mut().map(|handed| handed.as_mut().and_then(Option::take).unwrap_or_default());
        // A failure stays with the device, where each member finds it.
        let _ = state.stream.submit(queues.collect(), &mut state.traffic);
        state.rounds += 1;
        self.shot_batch.sent.notify_all();
    }

    /// Waits for all that has been sent.
    pub fn read<T: bytemuck::Pod>(&self, block: &Allocation, bytes: Range<usize>) -> Result<Vec<T>> {
        let mut state = self.state();
        state.traffic[self.member].readbacks += 1;
        state.stream.read(&block.buffer, block.bytes.start + bytes.start..block.bytes.start + bytes.end)
    }

    /// It lands before all that is sent afterwards.
    pub fn write(&self, block: &Allocation, offset: usize, bytes: &[u8]) {
        self.gpu.queue.write_buffer(&block.buffer, (block.bytes.start + offset) as u64, bytes);
    }

    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut self.state().traffic[self.member])
    }

    pub fn zeros(&self, purpose: &'static str, bytes: usize) -> Allocation {
        let (size, bit) = (bytes.next_power_of_two().max(256), 1 << self.member);
        if self.members == 1 || size * self.members > self.largest_binding {
            return Allocation { buffer: self.gpu.storage(bytes), bytes: 0..bytes, _lease: None };
        }
        let State { pools, stream, .. } = &mut *self.state();
        let pools = pools.entry((purpose, size)).or_default();
        let free = pools.iter().position(|pool| pool.taken.load(Ordering::Relaxed) & bit == 0).unwrap_or_else(|| {
            pools.push(Pool { buffer: self.gpu.storage(size * self.members), taken: Arc::default(), used: 0 });
            pools.len() - 1
        });
        let (pool, start) = (&mut pools[free], size * self.member);
        if pool.used & bit != 0 {
            stream.clear(&pool.buffer, start..start + size);
        }
        pool.used |= bit;
        pool.taken.fetch_or(bit, Ordering::Relaxed);
        Allocation {
            buffer: pool.buffer.clone(),
            bytes: start..start + bytes,
            _lease: Some(Arc::new(Lease(Arc::clone(&pool.taken), bit))),
        }
    }

    /// `windows` are in bytes.
    pub fn bind(&self, program: &Program, windows: Vec<Window>) -> BindGroup {
        #[expect(clippy::mutable_key_type, reason = "wgpu hashes its handles by identity")]
        let groups = &mut self.state().bind_groups;
        if groups.len() > MAX_BIND_GROUPS {
            groups.clear();
        }
        let create = |(_, windows): &(_, Vec<Window>)| {
            let resource = |index: usize| match windows.get(index) {
                Some(Some((buffer, bytes))) => {
                    let (offset, size) = (bytes.start as u64, NonZeroU64::new(bytes.len() as u64));
                    wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset, size })
                }
                _ => self.shot_batch.placeholders[index].as_entire_binding(),
            };
            self.gpu.bind(&program.vectors, (0..program.bindings).map(resource))
        };
        groups.entry((program.vectors.clone(), windows)).or_insert_with_key(create).clone()
    }

    /// Bind groups keep their buffers alive. A shot batch's buffers stay anyway.
    pub fn forget_bindings(&self) {
        if self.members == 1 {
            self.state().bind_groups.clear();
        }
    }
}
