//! An opened adapter, and the kernels that have been compiled for it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use wgpu::{BindGroupLayout, BufferBindingType};

use super::driver;
use crate::backend::gpu::shader::{Build, Kernel};
use crate::error::{Cause, Result};

fn explained(cause: impl std::fmt::Display) -> String {
    format!("the GPU failed: {cause}. Run again, or set solver.backend = \"cpu\"")
}

fn out_of_memory() -> Cause {
    Cause::GpuOutOfMemory(explained("it ran out of memory"))
}

/// A kernel, and the layout of its storage buffers.
#[derive(Debug)]
pub struct Program {
    module: wgpu::ShaderModule,
    layout: wgpu::PipelineLayout,
    /// Each entry point is compiled when it is first used.
    pipelines: Vec<(&'static str, OnceLock<wgpu::ComputePipeline>)>,
    pub vectors: BindGroupLayout,
    /// The buffers in that group.
    pub bindings: usize,
    /// The invocations of a workgroup.
    pub group: usize,
}

#[derive(Debug)]
pub struct Gpu {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    /// Bind group 0: the numbers of one dispatch.
    pub parameters: BindGroupLayout,
    programs: Mutex<HashMap<(Kernel, Build), Arc<Program>>>,
    /// The first error that the driver reported. wgpu would otherwise panic.
    fault: Arc<OnceLock<Cause>>,
    #[cfg(test)]
    room: usize,
}

fn storage(writable: bool) -> BufferBindingType {
    BufferBindingType::Storage { read_only: !writable }
}

fn layout(
    device: &wgpu::Device,
    buffers: impl IntoIterator<Item = BufferBindingType>,
    dynamic: bool,
) -> BindGroupLayout {
    let entry = |(ty, binding)| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: dynamic, min_binding_size: None },
        count: None,
    };
    let entries: Vec<_> = buffers.into_iter().zip(0..).map(entry).collect();
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
}

impl Gpu {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            let is_full = matches!(error, wgpu::Error::OutOfMemory { .. });
            drop(on_error.set(if is_full { out_of_memory() } else { Cause::Failure(explained(error)) }))
        }));
        device.set_device_lost_callback(move |_, why| {
            drop(on_loss.set(Cause::Failure(explained(format_args!("the device was lost ({why})")))))
        });

        let parameters = layout(&device, [BufferBindingType::Uniform], true);
        Self {
            device,
            queue,
            parameters,
            programs: Mutex::default(),
            fault,
            #[cfg(test)]
            room: usize::MAX,
        }
    }

    /// As if it had run out of memory.
    #[cfg(test)]
    pub fn exhaust(&self) {
        self.fault.get_or_init(out_of_memory);
    }

    /// As if no buffer could be larger.
    #[cfg(test)]
    pub fn with_room(self, room: usize) -> Self {
        Self { room, ..self }
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().cloned().map_or(Ok(()), Err)
    }

    /// Ends the device's use.
    pub fn fail(&self, cause: impl std::fmt::Display) -> Cause {
        self.fault.get_or_init(|| Cause::Failure(explained(cause))).clone()
    }

    pub fn program(&self, kernel: &Kernel, build: Build) -> Arc<Program> {
        let (build, mut programs) =
            (kernel.fitted(build), self.programs.lock().unwrap_or_else(PoisonError::into_inner));
        let compile = || {
            let vectors =
                layout(&self.device, kernel.buffers().into_iter().map(|buffer| storage(buffer.is_written)), false);
            let groups = wgpu::PipelineLayoutDescriptor {
                bind_group_layouts: &[Some(&self.parameters), Some(&vectors)],
                ..Default::default()
            };
            Arc::new(Program {
                module: driver::compile(&self.device, kernel.source(build)),
                layout: self.device.create_pipeline_layout(&groups),
                pipelines: kernel.entry_points().iter().map(|&name| (name, OnceLock::new())).collect(),
                vectors,
                bindings: kernel.buffers().len(),
                group: build.group,
            })
        };
        Arc::clone(programs.entry((kernel.clone(), build)).or_insert_with(compile))
    }

    pub fn pipeline(&self, program: &Program, entry_point: usize) -> wgpu::ComputePipeline {
        let (name, pipeline) = &program.pipelines[entry_point];
        let descriptor = wgpu::ComputePipelineDescriptor {
            label: Some(name),
            layout: Some(&program.layout),
            module: &program.module,
            entry_point: Some(name),
            // Every kernel writes its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        };
        pipeline.get_or_init(|| self.device.create_compute_pipeline(&descriptor)).clone()
    }

    /// A buffer of zeros.
    pub fn buffer(&self, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
        #[cfg(test)]
        if bytes > self.room {
            self.exhaust();
        }
        let usage = usage | wgpu::BufferUsages::COPY_DST;
        let descriptor = wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false };
        self.device.create_buffer(&descriptor)
    }

    pub fn storage(&self, bytes: usize) -> wgpu::Buffer {
        self.buffer(bytes, wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC)
    }

    pub fn bind<'a>(
        &self,
        layout: &BindGroupLayout,
        resources: impl IntoIterator<Item = wgpu::BindingResource<'a>>,
    ) -> wgpu::BindGroup {
        let entry = |(resource, binding)| wgpu::BindGroupEntry { binding, resource };
        let entries: Vec<_> = resources.into_iter().zip(0..).map(entry).collect();
        self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries })
    }
}
