//! Times `baseline.wgsl`.

use std::time::Instant;

use super::Fallible;

const STEPS: usize = 200;

/// The adapter's name, and a function that times a run in 10⁹ cell updates a second.
pub fn prepare([columns, rows]: [usize; 2]) -> Fallible<(String, impl Fn() -> Fallible<f64>)> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let options =
        wgpu::RequestAdapterOptions { power_preference: wgpu::PowerPreference::HighPerformance, ..Default::default() };
    let adapter = pollster::block_on(instance.request_adapter(&options))?;
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;
    let source = format!("const COLUMNS = {columns}u;\nconst ROWS = {rows}u;\n{}", include_str!("baseline.wgsl"));
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(source.into()),
    });
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &module,
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
    let (size, usage) = (4 * (columns as u64 + 8) * (rows as u64 + 8), wgpu::BufferUsages::STORAGE);
    let buffers = [(); 3].map(|()| {
        device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
    });
    let groups = [[0, 1, 2], [1, 0, 2]].map(|order| {
        let entries = [0, 1, 2].map(|binding| wgpu::BindGroupEntry {
            binding,
            resource: buffers[order[binding as usize]].as_entire_binding(),
        });
        device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &entries,
        })
    });

    let measure = move || {
        let (started, mut encoder) = (Instant::now(), device.create_command_encoder(&Default::default()));
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        for step in 0..STEPS {
            pass.set_bind_group(0, &groups[step % 2], &[]);
            pass.dispatch_workgroups(rows.div_ceil(64) as u32, columns as u32, 1);
        }
        drop(pass);
        queue.submit([encoder.finish()]);
        device.poll(wgpu::PollType::wait_indefinitely())?;
        Ok((STEPS * columns * rows) as f64 / started.elapsed().as_secs_f64() / 1e9)
    };
    // Drivers finish compiling in the first run.
    measure()?;
    Ok((adapter.get_info().name, measure))
}
