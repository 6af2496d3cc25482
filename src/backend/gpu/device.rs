//! Finding adapters, opening one, and compiling kernels for it.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use wgpu::{BindGroupLayout, BufferBindingType, DeviceType};

use super::shader::Kernel;
use crate::array::Precision;
use crate::error::{Error, Result, failure};

/// A GPU, or a driver that imitates one, as the system lists it.
#[derive(Debug)]
pub struct Adapter {
    adapter: wgpu::Adapter,
    pub info: wgpu::AdapterInfo,
    opened: OnceLock<Result<Arc<Gpu>>>,
}

impl Adapter {
    /// Every adapter that can run compute shaders, the likely fastest first.
    pub fn all() -> &'static [Self] {
        static ALL: LazyLock<Vec<Adapter>> = LazyLock::new(|| {
            let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
            let mut adapters: Vec<Adapter> = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()))
                .into_iter()
                .filter(|adapter| adapter.limits().max_storage_buffers_per_shader_stage >= 8)
                .map(|adapter| Adapter { info: adapter.get_info(), adapter, opened: OnceLock::new() })
                .collect();
            adapters.sort_by_key(|a| (!a.is_hardware(), a.info.backend == wgpu::Backend::Gl, !a.has_own_memory()));
            adapters
        });
        &ALL
    }

    /// One of the adapters that are like the first, counting round. Other drivers list the same GPUs again.
    pub fn preferred(rank: usize) -> Option<&'static Self> {
        let kind = |adapter: &Self| (adapter.info.backend, adapter.info.device_type);
        Self::all().iter().filter(|adapter| kind(adapter) == kind(&Self::all()[0])).cycle().nth(rank % (1 << 16))
    }

    /// False where Linux shows no GPU at all. Asking the drivers would load a software rasteriser,
    /// which takes longer than many a shot.
    pub fn hardware_is_possible() -> bool {
        let is_gpu = |name: &str| ["dri", "nvidia", "dxg", "mali", "kgsl"].iter().any(|gpu| name.starts_with(gpu));
        !cfg!(target_os = "linux")
            || std::fs::read_dir("/dev")
                .map_or(true, |nodes| nodes.flatten().any(|node| is_gpu(&node.file_name().to_string_lossy())))
    }

    pub fn name(&self) -> String {
        format!("{} ({:?})", self.info.name, self.info.backend)
    }

    pub fn is_hardware(&self) -> bool {
        self.info.device_type != DeviceType::Cpu
    }

    pub fn has_own_memory(&self) -> bool {
        self.info.device_type == DeviceType::DiscreteGpu
    }

    pub fn supports(&self, precision: Precision) -> bool {
        precision == Precision::F32 || self.adapter.features().contains(wgpu::Features::SHADER_F64)
    }

    /// The most bytes that a kernel can see of one buffer.
    pub fn largest_binding(&self) -> u64 {
        self.adapter.limits().max_storage_buffer_binding_size.min(self.largest_buffer()).min(u32::MAX.into())
    }

    pub fn largest_buffer(&self) -> u64 {
        self.adapter.limits().max_buffer_size
    }

    pub fn open(&self) -> Result<Arc<Gpu>> {
        self.opened.get_or_init(|| Gpu::open(self).map(Arc::new)).clone()
    }
}

/// A kernel's pipelines, one for each entry point, and the layouts of its bind groups.
#[derive(Debug)]
pub struct Program {
    pub pipelines: Vec<wgpu::ComputePipeline>,
    pub vectors: BindGroupLayout,
    /// The buffers in that group.
    pub bindings: usize,
}

#[derive(Debug)]
pub struct Gpu {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    /// Bind group 0: the numbers of one dispatch.
    pub parameters: BindGroupLayout,
    /// Bind group 2 of a stage: the grid, the tables and the points.
    pub scene: BindGroupLayout,
    programs: Mutex<HashMap<(Kernel, Precision), Arc<Program>>>,
    /// The first error that the driver reported. wgpu would otherwise panic.
    fault: Arc<OnceLock<String>>,
}

impl Gpu {
    fn open(adapter: &Adapter) -> Result<Self> {
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.adapter.features() & wgpu::Features::SHADER_F64,
            required_limits: wgpu::Limits {
                max_storage_buffers_per_shader_stage: 8,
                max_storage_buffer_binding_size: adapter.largest_binding(),
                max_buffer_size: adapter.largest_buffer(),
                ..wgpu::Limits::downlevel_defaults()
            },
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.adapter.request_device(&descriptor))
            .map_err(|error| failure!("cannot open {}: {error}. Set solver.backend = \"cpu\"", adapter.name()))?;

        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| drop(on_error.set(error.to_string()))));
        device.set_device_lost_callback(move |_, why| drop(on_loss.set(format!("the device was lost ({why})"))));

        let parameters = layout(&device, [BufferBindingType::Uniform], true);
        let scene = layout(&device, [BufferBindingType::Uniform, storage(false), storage(true)], false);
        Ok(Self { device, queue, parameters, scene, programs: Mutex::default(), fault })
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(Self::failure(fault)))
    }

    pub fn failure(cause: impl std::fmt::Display) -> Error {
        failure!("the GPU failed: {cause}. Run again, or set solver.backend = \"cpu\"")
    }

    pub fn program(&self, kernel: &Kernel, precision: Precision) -> Arc<Program> {
        let mut programs = self.programs.lock().unwrap_or_else(PoisonError::into_inner);
        Arc::clone(
            programs.entry((kernel.clone(), precision)).or_insert_with(|| Arc::new(self.compile(kernel, precision))),
        )
    }

    fn compile(&self, kernel: &Kernel, precision: Precision) -> Program {
        let source = wgpu::ShaderSource::Wgsl(kernel.source(precision).into());
        let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let vectors = layout(&self.device, kernel.writes().into_iter().map(storage), false);
        let groups = [Some(&self.parameters), Some(&vectors), Some(&self.scene)];
        let layout = self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &groups[..if matches!(kernel, Kernel::Plane(_)) { 3 } else { 2 }],
            ..Default::default()
        });
        let pipeline = |&entry_point: &&str| {
            self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(entry_point),
                layout: Some(&layout),
                module: &module,
                entry_point: Some(entry_point),
                compilation_options: Default::default(),
                cache: None,
            })
        };
        Program {
            pipelines: kernel.entry_points().iter().map(pipeline).collect(),
            vectors,
            bindings: kernel.writes().len(),
        }
    }

    /// A buffer of zeros.
    pub fn buffer(&self, bytes: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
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
