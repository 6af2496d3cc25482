//! What wgpu does not tell, asked of the Vulkan driver beneath it.
#![allow(unsafe_code)]

#[derive(Debug, Clone, Copy, Default)]
pub struct DeviceProperties {
    /// The bytes of the card's memory that are free, or else all of them.
    pub memory: Option<u64>,
    pub uuid: Option<[u8; 16]>,
}

#[cfg(any(windows, target_os = "linux"))]
pub fn properties(adapter: &wgpu::Adapter) -> DeviceProperties {
    use ash::vk;

    // SAFETY: the adapter's handles are only read, and it outlives them.
    let Some(vulkan) = (unsafe { adapter.as_hal::<wgpu::hal::api::Vulkan>() }) else {
        return DeviceProperties::default();
    };
    let (shared, device, known) =
        (vulkan.shared_instance(), vulkan.raw_physical_device(), vulkan.physical_device_capabilities());
    if shared.instance_api_version().min(known.properties().api_version) < vk::API_VERSION_1_1 {
        return DeviceProperties::default();
    }
    let (mut budget, mut identity) =
        (vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default(), vk::PhysicalDeviceIDProperties::default());
    let (mut memory, has_budget) =
        (vk::PhysicalDeviceMemoryProperties2::default(), known.supports_extension(ash::ext::memory_budget::NAME));
    if has_budget {
        memory = memory.push_next(&mut budget);
    }
    // SAFETY: both calls belong to Vulkan 1.1, and the budget is chained only where its extension is offered.
    unsafe {
        shared.raw_instance().get_physical_device_memory_properties2(device, &mut memory);
        shared.raw_instance().get_physical_device_properties2(
            device,
            &mut vk::PhysicalDeviceProperties2::default().push_next(&mut identity),
        );
    }
    let heaps = memory.memory_properties.memory_heaps_as_slice().to_vec();
    let local = heaps.iter().enumerate().filter(|(_, heap)| heap.flags.contains(vk::MemoryHeapFlags::DEVICE_LOCAL));
    // What this process holds is given back before the next job.
    let free = |(index, heap): (usize, &vk::MemoryHeap)| if has_budget { budget.heap_budget[index] } else { heap.size };
    DeviceProperties { memory: local.map(free).max(), uuid: Some(identity.device_uuid) }
}

#[cfg(not(any(windows, target_os = "linux")))]
pub fn properties(_: &wgpu::Adapter) -> DeviceProperties {
    DeviceProperties::default()
}

/// Without naga's counters in every loop, which cost registers.
pub fn compile(device: &wgpu::Device, source: String) -> wgpu::ShaderModule {
    let descriptor = wgpu::ShaderModuleDescriptor { label: None, source: wgpu::ShaderSource::Wgsl(source.into()) };
    let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
    // SAFETY: every loop of our kernels counts up to a bound that it does not change. Indices are still checked.
    unsafe { device.create_shader_module_trusted(descriptor, checks) }
}
