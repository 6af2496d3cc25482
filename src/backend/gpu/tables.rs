//! The operator as the stage kernels read it.

use wgpu::Buffer;

use super::device::Gpu;
use super::shader::{GROUP, Grid, LANES, LAYER_STRIP, Zone};
use super::stream::Stream;
use crate::array::{Precision, Real, Values};
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::layout::{Addressing, Extent};

pub struct Tables {
    pub grid: Buffer,
    /// The stiffness, the PML profiles and the surface rows.
    pub values: Buffer,
    pub layer_groups: usize,
    precision: Precision,
    /// The argument that the profiles were made with.
    half_step: Option<f64>,
}

impl Tables {
    pub fn new<T: Real>(gpu: &Gpu, operator: &Operator) -> Self {
        let layout = &operator.layout;
        let mut values = vec![T::of(0.0); layout.len(Extent::Wavefield)];
        operator.fill_stiffness(&mut values);
        let x_profile = values.len();
        values.extend(operator.profiles::<T>(None));
        let surface = values.len();
        let corrections = operator.surface.iter().flat_map(|rows| [rows.second, rows.gradient, rows.divergence]);
        values.extend(corrections.flatten().flatten().map(T::of));

        // A negative origin wraps, and so does the kernel's sum.
        let in_lanes = |at: Addressing| [at.origin, at.stride].map(|place| (place / LANES as isize) as u32);
        let mut grid = Grid {
            nodes: in_lanes(layout.nodes),
            columns: layout.x.len as u32,
            rows: (layout.z.len / LANES) as u32,
            x_profile: (x_profile / LANES) as u32,
            surface: (surface / LANES) as u32,
            ..Default::default()
        };
        let mut layer_groups = 0;
        for (index, zone) in layout.layers().enumerate() {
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
            values: gpu.storage(size_of_val(&values[..])),
            layer_groups,
            precision: T::PRECISION,
            half_step: None,
        };
        gpu.queue.write_buffer(&tables.grid, 0, bytemuck::bytes_of(&grid));
        gpu.queue.write_buffer(&tables.values, 0, bytemuck::cast_slice(&values));
        tables
    }

    /// Makes the profiles those of [`Operator::profiles`] for `half_step`.
    pub fn use_profiles(&mut self, stream: &mut Stream, operator: &Operator, half_step: Option<f64>) -> Result<()> {
        if half_step == std::mem::replace(&mut self.half_step, half_step) {
            return Ok(());
        }
        let profiles = Values::F64(operator.profiles(half_step)).into_precision(self.precision);
        stream.write(&self.values, operator.layout.len(Extent::Wavefield) * self.precision.bytes(), profiles.bytes())
    }
}
