//! The operator as the stage kernels read it.

use wgpu::Buffer;

use super::shader::{Grid, LAYER_STRIP, Zone};
use crate::array::{Real, Values, with_values};
use crate::backend::Extent;
use crate::backend::gpu::shader::{GROUP, LANES};
use crate::backend::gpu::workspace::Workspace;
use crate::error::Result;
use crate::operator::plane::{Columns, Plane};

pub struct Tables {
    pub grid: Buffer,
    /// The stiffness, the PML profiles and the surface rows.
    pub values: Buffer,
    pub layer_groups: usize,

    /// The argument that the profiles were made with.
    half_step: Option<f64>,
}

impl Tables {
    pub fn new(work: &Workspace, plane: &Plane) -> Self {
        let (gpu, operator, layout) = (&work.gpu, &work.operator, &work.operator.layout);
        let (x_profile, profiles) = (operator.len(Extent::Wavefield), operator.profiles::<f64>(None));
        let (surface, mut values) = (x_profile + profiles.len(), Values::zeros(work.precision, x_profile));
        let corrections = plane.surface.iter().flat_map(|rows| [rows.second, rows.gradient, rows.divergence]);
        with_values!(&mut values, values => {
            operator.fill_stiffness(values);
            profiles.into_iter().chain(corrections.flatten().flatten()).for_each(|value| values.push(Real::of(value)));
        });

        // A negative origin wraps, and so does the kernel's sum.
        let in_lanes = |at: Columns| [at.origin, at.stride].map(|place| (place / LANES as isize) as u32);
        let mut grid = Grid {
            nodes: in_lanes(plane.nodes),
            columns: layout.x.len as u32,
            rows: (layout.z.len / LANES) as u32,
            x_profile: (x_profile / LANES) as u32,
            surface: (surface / LANES) as u32,
            ..Default::default()
        };
        let mut layer_groups = 0;
        for (index, zone) in plane.layers().enumerate() {
            grid.zones[index] = Zone {
                first_group: layer_groups as u32,
                column: zone.region.x.start as u32,
                row: (zone.region.z.start / LANES) as u32,
                rows: (zone.region.z.len() / LANES) as u32,
                wx: in_lanes(zone.wx),
                wz: in_lanes(zone.wz),
            };
            grid.zone_ends[index] = zone.region.x.end as u32;
            layer_groups += zone.region.cells().div_ceil(LAYER_STRIP * LANES * GROUP);
        }

        let tables = Self {
            grid: gpu.buffer(size_of::<Grid>(), wgpu::BufferUsages::UNIFORM),
            values: work.zeros(values.len()),
            layer_groups,

            half_step: None,
        };
        gpu.queue.write_buffer(&tables.grid, 0, bytemuck::bytes_of(&grid));
        gpu.queue.write_buffer(&tables.values, 0, values.bytes());
        tables
    }

    /// Makes the profiles those of `Operator::profiles` for `half_step`.
    pub fn use_profiles(&mut self, work: &mut Workspace, half_step: Option<f64>) -> Result<()> {
        if half_step == std::mem::replace(&mut self.half_step, half_step) {
            return Ok(());
        }
        work.write(&self.values, work.operator.len(Extent::Wavefield), &work.operator.profiles(half_step))
    }
}
