//! Compiles f32 kernels through plain Vulkan, and prints what the driver says of each, as a line of JSON.
//! `benches/compilers.py` runs this with Mesa's compilers for AMD, NVIDIA and Apple, which need no GPU.
#![allow(unsafe_code)]

use std::ffi::CString;

use ash::{khr, vk};
use naga::back::spv;
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};

use super::queue::shape::{KernelKind, Shape};
use super::shader::tests::{of_benchmarks, validated, variants};
use super::shader::{Build, Kernel};
use crate::array::Precision;

#[test]
#[ignore = "run by benches/compilers.py"]
fn compile_the_benchmarks() {
    compile(of_benchmarks());
}

#[test]
#[ignore = "run by benches/compilers.py"]
fn compile_all() {
    compile(
        (0..).zip(variants()).map(|(index, kernel)| (format!("kernel {index}"), kernel, KernelKind::Tiles)).collect(),
    );
}

fn compile(kernels: Vec<(String, Kernel, KernelKind)>) {
    // As wgpu has them on a driver that checks its buffers itself.
    let options = spv::Options {
        bounds_check_policies: BoundsCheckPolicies { index: BoundsCheckPolicy::Restrict, ..Default::default() },
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding: false,
        ..Default::default()
    };
    // SAFETY: every handle comes from the call before and lives to the end of the process,
    // and naga has validated the SPIR-V.
    unsafe {
        let entry = ash::Entry::load().unwrap();
        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_1);
        let instance =
            entry.create_instance(&vk::InstanceCreateInfo::default().application_info(&application), None).unwrap();
        let physical = instance.enumerate_physical_devices().unwrap()[0];
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let extensions =
            [khr::pipeline_executable_properties::NAME, ash::ext::robustness2::NAME].map(|name| name.as_ptr());
        let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
        let mut robust = vk::PhysicalDeviceRobustness2FeaturesEXT::default().robust_buffer_access2(true);
        let mut executables =
            vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default().pipeline_executable_info(true);
        let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_extension_names(&extensions);
        let info = info.enabled_features(&features).push_next(&mut robust).push_next(&mut executables);
        let device = instance.create_device(physical, &info, None).unwrap();
        let properties = khr::pipeline_executable_properties::Device::new(&instance, &device);

        for ((name, kernel, kind), is_shared) in kernels.iter().flat_map(|kernel| [(kernel, false), (kernel, true)]) {
            let build = Build { precision: Precision::F32, group: Shape::usual(*kind).group, is_shared };
            let (module, info) = validated(kernel, build);
            let mut groups = vec![Vec::new(); 2];
            for (_, variable) in module.global_variables.iter() {
                let Some(place) = &variable.binding else { continue };
                let uniform = variable.space == naga::AddressSpace::Uniform;
                let kind = if uniform {
                    vk::DescriptorType::UNIFORM_BUFFER_DYNAMIC
                } else {
                    vk::DescriptorType::STORAGE_BUFFER
                };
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
            let words = spv::write_vec(&module, &info, &options, None).unwrap();
            let shader =
                device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&words), None).unwrap();

            for &entry_point in kernel.entry_points() {
                let function = CString::new(entry_point).unwrap();
                let stage = vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE);
                let info = vk::ComputePipelineCreateInfo::default().stage(stage.module(shader).name(&function));
                let info = info.layout(layout).flags(vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR);
                let pipeline = device.create_compute_pipelines(vk::PipelineCache::null(), &[info], None).unwrap()[0];
                let executable = vk::PipelineExecutableInfoKHR::default().pipeline(pipeline);
                let mut line =
                    serde_json::json!({ "kernel": format!("{name}, {entry_point}"), "is_shared": is_shared });
                for statistic in properties.get_pipeline_executable_statistics(&executable).unwrap() {
                    if statistic.format == vk::PipelineExecutableStatisticFormatKHR::UINT64 {
                        line[statistic.name_as_c_str().unwrap().to_str().unwrap()] = statistic.value.u64.into();
                    }
                }
                println!("\n{line}");
            }
        }
    }
}
