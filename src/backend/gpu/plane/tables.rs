//! The operator as the stage kernels read it.

use crate::array::{Real, Values, with_values};
use crate::backend::gpu::queue::shot_batch::Allocation;
use crate::backend::gpu::shader::LANES;
use crate::backend::gpu::shader::records::{PlaneLayout, Zone};
use crate::backend::gpu::workspace::Workspace;
use crate::error::Result;
use crate::grid::COLUMN_BLOCK;
use crate::operator::storage::layout::Extent;
use crate::operator::storage::plane::{Columns, Plane};

pub struct Tables {
    grid: PlaneLayout,
    /// The stiffness, the PML profiles and the surface rows.
    pub values: Allocation,

    /// The argument that the profiles were made with.
    half_step: Option<f64>,
}

impl Tables {
    pub fn new(work: &Workspace, plane: &Plane) -> Self {
        let (operator, layout) = (&work.operator, &work.operator.layout);
        let (x_profile, profiles) = (operator.len(Extent::Wavefield), operator.profiles::<f64>(None));
        let (surface, mut values) = (x_profile + profiles.len(), Values::zeros(work.precision, x_profile));
        let corrections = plane.surface.iter().flat_map(|rows| [rows.second, rows.gradient, rows.divergence]);
        with_values!(&mut values, values => {
            operator.fill_stiffness(values);
            profiles.into_iter().chain(corrections.flatten().flatten()).for_each(|value| values.push(Real::of(value)));
        });

        let in_lanes = |at: Columns| [at.origin, at.stride].map(|place| place / LANES as isize);
        let [origin, stride] = in_lanes(plane.nodes);
        let mut grid = PlaneLayout {
            origin,
            stride,
            columns: layout.x.len,
            rows: layout.z.len / LANES,
            x_profile: x_profile / LANES,
            surface: surface / LANES,
            ..Default::default()
        };

        for (index, zone) in plane.layers().enumerate() {
            let [[wx_origin, wx_stride], [wz_origin, wz_stride]] = [zone.wx, zone.wz].map(in_lanes);
            grid.zones[index] = Zone {
                first_group: 0,
                column: zone.region.x.start,
                row: zone.region.z.start / LANES,
                rows: (zone.region.z.len() / LANES),
                wx_origin,
                wx_stride,
                wz_origin,
                wz_stride,
            };
            grid.zone_ends[index] = zone.region.x.end;
        }
        let tables = Self { grid, values: work.zeros("tables", values.len()), half_step: None };
        work.queue.write(&tables.values, 0, values.bytes());
        tables
    }

    /// For invocations that march along `strip` columns, with the workgroups that the PML then takes.
    pub fn grid(&self, strip: usize, group: usize) -> (PlaneLayout, usize) {
        // Zones and regions are whole numbers of the PML's strips.
        let (mut grid, mut groups) = (PlaneLayout { strip, layer_strip: strip.min(COLUMN_BLOCK), ..self.grid }, 0);
        for (zone, end) in grid.zones.iter_mut().zip(grid.zone_ends) {
            zone.first_group = groups;
            groups += ((end - zone.column) / grid.layer_strip * zone.rows).div_ceil(group);
        }
        (grid, groups)
    }

    /// Makes the profiles those of `Operator::profiles` for `half_step`.
    pub fn use_profiles(&mut self, work: &mut Workspace, half_step: Option<f64>) -> Result<()> {
        if half_step == std::mem::replace(&mut self.half_step, half_step) {
            return Ok(());
        }
        work.write(&self.values, work.operator.len(Extent::Wavefield), &work.operator.profiles(half_step))
    }
}
