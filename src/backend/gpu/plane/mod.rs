//! The tuned kernels of 2-D acoustics at constant density, in `shaders/plane`.

pub mod shader;
mod tables;

use std::sync::Arc;

use wgpu::{BindGroup, Buffer};

use super::points::{DevicePoints, indexed};
use super::shader::{GROUP, Kernel, LANES, uniform};
use super::stream::Dispatch;
use super::workspace::Workspace;
use super::{Kernels, Turn};
use crate::backend::{Batch, Extent, Part, Patch, Stage, Update, Vector};
use crate::error::Result;
use crate::operator::layout::Region;
use crate::operator::plane::{INTERIOR, Plane};
use crate::operator::points::{Pattern, Points};
use shader::{STRIP, StagePlaces, Variant};
use tables::Tables;

pub struct PlaneKernels {
    plane: Arc<Plane>,
    tables: Tables,
    /// For each point set: bind group 2, and the places that no stage changes.
    scenes: Vec<(BindGroup, StagePlaces)>,
}

impl PlaneKernels {
    pub fn new(work: &Workspace, plane: &Arc<Plane>) -> Self {
        Self { plane: Arc::clone(plane), tables: Tables::new(work, plane), scenes: Vec::new() }
    }

    /// Runs an entry point of `patch.wgsl`.
    fn patch(
        &self,
        work: &mut Workspace,
        entry_point: usize,
        stage: &Stage,
        patch: Patch,
        sum: Option<Vector>,
    ) -> Result<()> {
        let (block, nodes) = (patch.region(), self.plane.nodes);
        let first = nodes.at(block.x.start, block.z.start);
        let places = [first, nodes.stride as usize, block.z.len(), block.cells(), patch.offset];
        let parameters: Vec<u32> =
            places.iter().map(|place| (place / LANES) as u32).chain([sum.is_some().into()]).collect();
        let bindings = [Some(stage.input), Some(patch.vector), sum].map(|vector| work.part(vector, Part::U));
        let program = work.gpu.program(&Kernel::Patch, work.precision);
        let dispatch = work.dispatch(&program, entry_point, bindings.into(), block.cells().div_ceil(LANES * GROUP));
        let (weight, _) = stage.update.scales(&work.operator);
        work.stream.push(dispatch, &uniform(&parameters, &[weight], work.precision), block.cells())
    }
}

impl Kernels for PlaneKernels {
    /// The weights are where each column's source taps start, then (z, weight), (x, 0), (channel, 0) for each tap;
    /// and where each receiver's taps start, then (place in u, weight) for each tap.
    fn attach(&mut self, work: &Workspace, points: &Points) -> Result<DevicePoints> {
        let (operator, rows) = (&work.operator, Region::around(points.sources.iter().flatten().map(|s| s.region())).z);
        let source_rows = [rows.start / LANES, rows.end.div_ceil(LANES)].map(|row| row as u32);
        let mut places = StagePlaces { source_rows, ..Default::default() };
        let attached = DevicePoints::new(work, points.sources.len(), points.receivers.len(), |first| {
            let mut columns = vec![Vec::new(); operator.layout.x.len];
            for (channel, pattern) in points.sources.iter().enumerate() {
                for ([x, _, z], weight) in operator.taps(pattern) {
                    columns[x].extend([(z, weight), (x, 0.0), (channel, 0.0)]);
                }
            }
            let mut entries = indexed(first, columns);
            (places.sources, places.receivers) = (first as u32, (first + entries.len()) as u32);
            let taps = |pattern: &Pattern| {
                operator.taps(pattern).map(|(node, weight)| (operator.layout.nodes.at(node), weight)).collect()
            };
            entries.extend(indexed(first + entries.len(), points.receivers.iter().map(taps).collect()));
            entries
        })?;
        let buffers = [&self.tables.grid, &self.tables.values, &attached.buffer].map(Buffer::as_entire_binding);
        self.scenes.push((work.gpu.bind(&work.gpu.scene, buffers), places));
        Ok(attached)
    }

    fn detach_all(&mut self) {
        self.scenes.clear();
    }

    fn begin(&mut self, work: &mut Workspace, batch: &Batch) -> Result<()> {
        self.tables.use_profiles(work, batch.half_step())
    }

    fn stage(&mut self, work: &mut Workspace, stage: &Stage, turn: Turn) -> Result<()> {
        let (scale, _) = stage.update.scales(&work.operator);
        let (leapfrog, sum, out, total, reals) = match stage.update {
            Update::Keep { patch, squares } => {
                self.patch(work, 0, stage, patch, squares)?;
                (false, false, None, None, [0.0; 8])
            }
            Update::Correlate { patch, sum } => {
                self.patch(work, 1, stage, patch, Some(sum))?;
                (false, false, None, None, [0.0; 8])
            }
            Update::Add { patch, .. } => {
                self.patch(work, 2, stage, patch, None)?;
                (false, false, None, None, [0.0; 8])
            }
            Update::Nothing => (false, false, None, None, [0.0; 8]),
            Update::Recurrence { out, beta, gamma, sum, .. } => {
                let (keep, [old, value, new]) = sum.map_or((0.0, [0.0; 3]), |sum| (sum.keep, sum.weights));
                let reals = [scale, beta, gamma, keep, old, value, new, 0.0];
                (false, sum.is_some(), Some(out), sum.map(|sum| sum.vector), reals)
            }
            Update::Leapfrog { out, form } => (true, form.summed, Some(out), None, [scale; 8]),
        };
        if out.is_none() && !stage.record {
            return Ok(());
        }
        let (surface, order) = (self.plane.surface.is_some(), work.operator.boundary.pml_derivative_order);
        let program = work.gpu.program(&Kernel::Plane(Variant { leapfrog, sum, surface, order }), work.precision);
        let bindings =
            [Some(stage.input), out, total].map(|vector| [Part::U, Part::V].map(|part| work.part(vector, part)));

        let Turn { region, set, points, amplitude_slot } = turn;
        let (scene, fixed) = &self.scenes[set.0];
        let interior = region.overlap(&self.plane.zones[INTERIOR].region);
        let strips = interior.x.len().div_ceil(STRIP) * interior.z.len() / LANES;
        let interior_groups = if out.is_some() { strips.div_ceil(GROUP) } else { 0 };
        let layer_groups = if out.is_some() && interior != *region { self.tables.layer_groups } else { 0 };
        let bounds = |r: &Region| [r.x.start, r.x.end, r.z.start / LANES, r.z.end / LANES].map(|at| at as u32);
        let places = StagePlaces {
            region: bounds(region),
            interior: bounds(&interior),
            interior_groups: interior_groups as u32,
            layer_groups: layer_groups as u32,
            source_rows: if amplitude_slot.is_some() { fixed.source_rows } else { [0, 0] },
            amplitudes: points.amplitudes_at(amplitude_slot.unwrap_or(0)) as u32,
            record: if stage.record { points.next_record(&mut work.stream)? as u32 } else { 0 },
            receiver_count: if stage.record { points.probes as u32 } else { 0 },
            ..*fixed
        };
        points.count();
        let parameters = uniform(&[places], &reals, work.precision);
        let first = interior_groups + if leapfrog { layer_groups } else { 0 };
        let second = (layer_groups + (places.receiver_count as usize).div_ceil(GROUP)).max(1);
        for (entry_point, groups) in [first, second].into_iter().enumerate().filter(|&(_, groups)| groups > 0) {
            let dispatch = work.dispatch(&program, entry_point, bindings.concat(), groups);
            work.stream.push(Dispatch { scene: Some(scene.clone()), ..dispatch }, &parameters, region.cells() / 2)?;
        }
        Ok(())
    }

    fn add_product(
        &mut self,
        work: &mut Workspace,
        (out, part): (Vector, Part),
        weight: f64,
        [a, b]: [Vector; 2],
    ) -> Result<()> {
        let bindings = [(out, part), (a, Part::U), (b, Part::U)].map(|(vector, part)| work.part(Some(vector), part));
        work.pointwise(1, work.operator.len(Extent::Wavefield), bindings.into(), &[1.0, weight])
    }
}
