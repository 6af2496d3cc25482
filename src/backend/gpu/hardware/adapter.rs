//! The GPUs that this process may use, and what each can hold.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use wgpu::DeviceType;

use super::device::Gpu;
use super::driver;
use super::visible::{self, Card, NVIDIA};
use crate::array::Precision;
use crate::error::{Result, failure};

/// What a card is taken to have if its driver cannot be asked.
const CARD_MEMORY: u64 = 4_000_000_000;

/// A GPU, or a driver that imitates one, as the system lists it.
#[derive(Debug)]
pub struct Adapter {
    pub(super) adapter: wgpu::Adapter,
    pub info: wgpu::AdapterInfo,
    opened: Mutex<Option<Arc<Gpu>>>,
    /// The largest buffer that it has room for.
    #[cfg(test)]
    pub room: usize,
}

struct Listed {
    process: u32,
    adapters: Vec<Adapter>,
    /// Whether a driver lists an NVIDIA card, and whether the environment hides any card.
    has_nvidia: bool,
    hides_some: bool,
}

static LISTED: OnceLock<Listed> = OnceLock::new();

fn list() -> Listed {
    let all = Adapter::enumerate();
    let card = |adapter: &Adapter| Card {
        vendor: adapter.info.vendor,
        bus: adapter.info.device_pci_bus_id.clone(),
        uuid: driver::properties(&adapter.adapter).uuid.map_or(String::new(), hex::encode),
        is_anonymous: adapter.info.backend == wgpu::Backend::Gl,
    };
    let cards: Vec<Card> = all.iter().map(card).collect();
    let is_visible = visible::visible(&cards, |name| std::env::var(name).ok());
    Listed {
        process: std::process::id(),
        adapters: all.into_iter().zip(&is_visible).filter_map(|(adapter, is)| is.then_some(adapter)).collect(),
        has_nvidia: cards.iter().any(|card| card.vendor == NVIDIA && !card.is_anonymous),
        hides_some: is_visible.contains(&false),
    }
}

impl Adapter {
    /// Every adapter that can run compute shaders, the likely fastest first.
    pub fn enumerate() -> Vec<Self> {
        let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
        let wrap = |adapter: wgpu::Adapter| Self {
            info: adapter.get_info(),
            adapter,
            opened: Mutex::default(),
            #[cfg(test)]
            room: usize::MAX,
        };
        let all = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all())).into_iter();
        let mut adapters: Vec<Self> =
            all.filter(|adapter| adapter.limits().max_storage_buffers_per_shader_stage >= 8).map(wrap).collect();
        adapters.sort_by_key(|a| (!a.is_hardware(), a.info.backend == wgpu::Backend::Gl, !a.is_discrete()));
        adapters
    }

    /// Those that this process may use.
    pub fn all() -> &'static [Self] {
        if Self::are_inherited() { &[] } else { &LISTED.get_or_init(list).adapters }
    }

    /// A driver's threads do not survive a fork, so a child would wait for them for ever.
    pub fn are_inherited() -> bool {
        LISTED.get().is_some_and(|listed| listed.process != std::process::id())
    }

    /// Those that are like the first. Other drivers list the same GPUs again.
    pub fn preferred() -> Vec<&'static Self> {
        let kind = |adapter: &Self| (adapter.info.backend, adapter.info.device_type);
        Self::all().iter().filter(|adapter| kind(adapter) == kind(&Self::all()[0])).collect()
    }

    /// By `all`, a number, a part of a name, or a list of those with commas. Nothing unless each matches.
    pub fn named(wanted: &str) -> Option<Vec<&'static Self>> {
        let find = |wanted: &str| {
            let by_name =
                || Self::all().iter().find(|adapter| adapter.name().to_lowercase().contains(&wanted.to_lowercase()));
            wanted.parse().map_or_else(|_| by_name(), |index: usize| Self::all().get(index))
        };
        if wanted == "all" {
            return Some(Self::all().iter().collect());
        }
        find(wanted).map(|one| vec![one]).or_else(|| wanted.split(',').map(|one| find(one.trim())).collect())
    }

    /// Its place among [`Self::all`].
    pub fn index(&self) -> usize {
        Self::all().iter().position(|other| std::ptr::eq(other, self)).unwrap_or(0)
    }

    pub fn driver(&self) -> String {
        format!("{} {}", self.info.driver, self.info.driver_info).trim().into()
    }

    /// Why a card that the machine has is not among them.
    pub fn absence() -> Option<String> {
        let listed = LISTED.get()?;
        let has_node = ["/dev/nvidiactl", "/dev/nvidia0"].iter().any(|node| std::path::Path::new(node).exists());
        Some(match () {
            _ if Self::are_inherited() => "this process was forked after its parent had used a GPU, and drivers do not survive that. \
                                           Start it with the \"spawn\" method, or fork first"
                .into(),
            _ if has_node && !listed.has_nvidia => "this machine has an NVIDIA device, but no Vulkan driver for it. In a container, set \
                                                    NVIDIA_DRIVER_CAPABILITIES=all and install libvulkan1, libegl1 and libxext6; otherwise \
                                                    install the driver's graphics package"
                .into(),
            _ if listed.hides_some && !listed.adapters.iter().any(Self::is_hardware) => {
                format!("{} leaves no card. Give numbers from 0, in the order of the PCI bus", visible::settings().join(" and "))
            }
            _ => return None,
        })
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

    pub fn is_discrete(&self) -> bool {
        self.info.device_type == DeviceType::DiscreteGpu
    }

    pub fn supports(&self, precision: Precision) -> bool {
        precision == Precision::F32 || self.adapter.features().contains(wgpu::Features::SHADER_F64)
    }

    /// GLSL cannot pad a struct to a given size, as the parameters of a shared dispatch need.
    pub fn most_shots_per_dispatch(&self) -> usize {
        if self.info.backend == wgpu::Backend::Gl { 1 } else { crate::backend::gpu::shader::MAX_MEMBERS }
    }

    /// The most bytes that a kernel can see of one buffer.
    pub fn largest_binding(&self) -> u64 {
        self.adapter.limits().max_storage_buffer_binding_size.min(self.largest_buffer()).min(u32::MAX.into())
    }

    pub fn largest_buffer(&self) -> u64 {
        self.adapter.limits().max_buffer_size
    }

    /// The bytes of its dedicated memory, where the driver tells.
    pub fn memory(&self) -> Option<u64> {
        driver::properties(&self.adapter).memory
    }

    /// What a job may take of that, if it is not the host's.
    pub fn budget(&self) -> Option<u64> {
        self.is_discrete().then(|| self.memory().map_or(CARD_MEMORY, |bytes| bytes / 10 * 9))
    }

    /// A device that has failed is opened anew.
    pub fn open(&self) -> Result<Arc<Gpu>> {
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        let gpu = match opened.take().filter(|gpu| gpu.check().is_ok()) {
            Some(gpu) => gpu,
            None => Arc::new(Gpu::open(self)?),
        };
        Ok(Arc::clone(opened.insert(gpu)))
    }
}

impl Gpu {
    pub(super) fn open(adapter: &Adapter) -> Result<Self> {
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

        let gpu = Self::new(device, queue);
        #[cfg(test)]
        let gpu = gpu.with_room(adapter.room);
        Ok(gpu)
    }
}
