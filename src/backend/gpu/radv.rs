//! Compiles every f32 kernel through plain Vulkan, so that a driver can print its register use.
//! `benches/radv.sh` runs this with Mesa's AMD compiler, which needs no GPU and which wgpu cannot open.
#![allow(unsafe_code)]

use std::ffi::CString;

use ash::vk;

use super::shader::Kernel;
use super::shader::tests::{validated, variants};
use crate::array::Precision;

#[test]
#[ignore = "run by benches/radv.sh"]
fn compile_for_statistics() {
    // SAFETY: every handle comes from the call before and lives to the end of the process,
    // and naga has validated the SPIR-V.
    unsafe {
        let entry = ash::Entry::load().unwrap();
        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_1);
        let instance =
            entry.create_instance(&vk::InstanceCreateInfo::default().application_info(&application), None).unwrap();
        let physical = instance.enumerate_physical_devices().unwrap()[0];
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let device = instance
            .create_device(physical, &vk::DeviceCreateInfo::default().queue_create_infos(&queues), None)
            .unwrap();

        for (kernel, is_shared) in variants().flat_map(|kernel| [(kernel.clone(), false), (kernel, true)]) {
            let (module, info) = validated(&kernel, Precision::F32, is_shared);
            let mut groups = vec![Vec::new(); 2];
            for (_, variable) in module.global_variables.iter() {
                let Some(place) = &variable.binding else { continue };
                let uniform = variable.space == naga::AddressSpace::Uniform;
                let kind =
                    if uniform { vk::DescriptorType::UNIFORM_BUFFER } else { vk::DescriptorType::STORAGE_BUFFER };
                let binding = vk::DescriptorSetLayoutBinding::default().binding(place.binding).descriptor_type(kind);
                groups[place.group as usize]
                    .push(binding.descriptor_count(1).stage_flags(vk::ShaderStageFlags::COMPUTE));
            }
            let set = |bindings: &Vec<_>| {
                let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(bindings);
                device.create_descriptor_set_layout(&info, None).unwrap()
            };
            let sets: Vec<_> = groups.iter().map(set).collect();
            let layout = device
                .create_pipeline_layout(&vk::PipelineLayoutCreateInfo::default().set_layouts(&sets), None)
                .unwrap();
            let words = naga::back::spv::write_vec(&module, &info, &Default::default(), None).unwrap();
            let shader =
                device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&words), None).unwrap();

            for &entry_point in kernel.entry_points() {
                match &kernel {
                    Kernel::Table { source, .. } => eprintln!(
                        "Kernel: {entry_point}, {} printed lines",
                        source.split("fn update").last().unwrap().lines().count()
                    ),
                    _ => eprintln!("Kernel: {entry_point} {kernel:?}"),
                }
                let name = CString::new(entry_point).unwrap();
                let stage = vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE);
                let pipeline = vk::ComputePipelineCreateInfo::default().stage(stage.module(shader).name(&name));
                assert!(
                    device
                        .create_compute_pipelines(vk::PipelineCache::null(), &[pipeline.layout(layout)], None)
                        .is_ok()
                );
            }
        }
    }
}
