//! The GPU back end, on wgpu. Vectors stay on the device and calls only queue dispatches.

mod device;
mod points;
#[cfg(all(test, target_os = "linux"))]
mod radv;
mod shader;
mod stream;
mod tables;

use std::collections::HashMap;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use wgpu::{BindGroup, Buffer};

use super::{Backend, Batch, Extent, Part, Patch, PointSet, Slots, Stage, Traffic, Update, Vector};
use crate::array::{Real, Values};
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::layout::{INTERIOR, Region};
use crate::operator::points::Points;
pub use device::Adapter;
use device::Gpu;
use points::{AMPLITUDE_STAGES, DevicePoints};
use shader::{GROUP, Kernel, LANES, STRIP, StagePlaces};
use stream::{Dispatch, Stream};
use tables::Tables;

/// Vectors that one dispatch can bind beside its output, and beside its output and x.
const COMBINE_TERMS: usize = 7;
const DOT_TERMS: usize = 6;
/// The most workgroups of a dot product, and the numbers in each one's `Share`.
const DOT_GROUPS: usize = 1024;
const SHARE: usize = 2 * LANES;
const MAX_BIND_GROUPS: usize = 20_000;

/// A buffer by name, so that bind groups can be looked up.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Binding {
    /// `Part::U` holds w too.
    Of(Vector, Part),
    Shares,
    Unused,
}

pub struct GpuBackend<T> {
    gpu: Arc<Gpu>,
    operator: Arc<Operator>,
    stream: Stream,
    tables: Tables,
    /// The buffer of u and w, then that of v if there is one.
    vectors: Slots<Vec<Buffer>>,
    point_sets: Vec<DevicePoints>,
    shares: Buffer,
    /// One for each binding, since writable bindings may not overlap.
    placeholders: Vec<Buffer>,
    bind_groups: HashMap<(Kernel, Vec<Binding>), BindGroup>,
    element: PhantomData<T>,
}

impl<T: Real> GpuBackend<T> {
    pub fn new(adapter: &Adapter, operator: Arc<Operator>) -> Result<Self> {
        let gpu = adapter.open()?;
        let backend = Self {
            stream: Stream::new(&gpu),
            tables: Tables::new::<T>(&gpu, &operator),
            vectors: Slots::new(),
            point_sets: Vec::new(),
            shares: gpu.storage(256),
            placeholders: (0..8).map(|_| gpu.storage(256)).collect(),
            bind_groups: HashMap::new(),
            element: PhantomData,
            operator,
            gpu,
        };
        backend.gpu.check().map(|()| backend)
    }

    /// Each part of a vector of this extent, with its length.
    fn parts(&self, extent: Extent) -> Vec<(Part, usize)> {
        let layout = &self.operator.layout;
        let v = (extent == Extent::State).then(|| (Part::V, layout.len(Extent::Wavefield)));
        [(Part::U, layout.len(extent.min(Extent::Level)))].into_iter().chain(v).collect()
    }

    fn dispatch(&mut self, kernel: Kernel, entry_point: usize, bindings: Vec<Binding>, groups: usize) -> Dispatch {
        let program = self.gpu.program(kernel, T::PRECISION);
        if self.bind_groups.len() > MAX_BIND_GROUPS {
            self.bind_groups.clear();
        }
        let vectors = self.bind_groups.entry((kernel, bindings)).or_insert_with_key(|(_, bindings)| {
            let buffer = |index: usize| match bindings.get(index) {
                Some(&Binding::Of(vector, part)) => self.vectors.get(vector).get(part as usize),
                Some(Binding::Shares) => Some(&self.shares),
                _ => None,
            };
            let buffers = (0..kernel.writes().len()).map(|index| buffer(index).unwrap_or(&self.placeholders[index]));
            self.gpu.bind(&program.vectors, buffers.map(Buffer::as_entire_binding))
        });
        Dispatch { pipeline: program.pipelines[entry_point].clone(), vectors: vectors.clone(), scene: None, groups }
    }

    fn stage(&mut self, stage: &Stage, points: PointSet, region: &Region, amplitude_slot: Option<usize>) -> Result<()> {
        let (scale, _) = stage.update.scales(&self.operator);
        let (leapfrog, sum, out, total, reals) = match stage.update {
            Update::Keep { patch, squares } => return self.patch_stage(0, patch, squares, (stage, points, region)),
            Update::Correlate { patch, sum } => return self.patch_stage(1, patch, Some(sum), (stage, points, region)),
            Update::Nothing => (false, false, None, None, [0.0; 8]),
            Update::Recurrence { out, beta, gamma, sum, .. } => {
                let (keep, [old, value, new]) = sum.map_or((0.0, [0.0; 3]), |sum| (sum.keep, sum.weights));
                let reals = [scale, beta, gamma, keep, old, value, new, 0.0];
                (false, sum.is_some(), Some(out), sum.map(|sum| sum.vector), reals)
            }
            Update::Leapfrog { out, form } => (true, form.summed, Some(out), None, [scale; 8]),
        };
        let (surface, order) = (self.operator.surface.is_some(), self.operator.boundary.pml_derivative_order);
        let kernel = Kernel::Stage { leapfrog, sum, surface, order };
        let halves = |vector: Option<Vector>| {
            [Part::U, Part::V].map(|part| vector.map_or(Binding::Unused, |v| Binding::Of(v, part)))
        };
        let bindings = [Some(stage.input), out, total].map(halves).concat();

        let interior = region.overlap(&self.operator.layout.zones[INTERIOR].region);
        let strips = interior.x.len().div_ceil(STRIP) * interior.z.len() / LANES;
        let interior_groups = if out.is_some() { strips.div_ceil(GROUP) } else { 0 };
        let layer_groups = if out.is_some() && interior != *region { self.tables.layer_groups } else { 0 };
        let bounds = |r: &Region| [r.x.start, r.x.end, r.z.start / LANES, r.z.end / LANES].map(|at| at as u32);
        let places = StagePlaces {
            region: bounds(region),
            interior: bounds(&interior),
            interior_groups: interior_groups as u32,
            layer_groups: layer_groups as u32,
            ..self.point_sets[points.0].next_stage(&mut self.stream, amplitude_slot, stage.record)?
        };
        let parameters = shader::uniform(&places, &reals, T::PRECISION);
        let first = interior_groups + if leapfrog { layer_groups } else { 0 };
        let second = (layer_groups + (places.receiver_count as usize).div_ceil(GROUP)).max(1);
        for (entry_point, groups) in [first, second].into_iter().enumerate().filter(|&(_, groups)| groups > 0) {
            let scene = Some(self.point_sets[points.0].scene.clone());
            let dispatch = Dispatch { scene, ..self.dispatch(kernel, entry_point, bindings.clone(), groups) };
            self.stream.push(dispatch, &parameters, region.cells() / 2)?;
        }
        Ok(())
    }

    /// Runs an entry point of `patch.wgsl`.
    fn patch_stage(
        &mut self,
        entry_point: usize,
        patch: Patch,
        sum: Option<Vector>,
        (stage, points, region): (&Stage, PointSet, &Region),
    ) -> Result<()> {
        if stage.record {
            self.stage(&Stage { update: Update::Nothing, ..*stage }, points, region, None)?;
        }
        let (block, nodes) = (patch.region(), self.operator.layout.nodes);
        let first = nodes.at(block.x.start, block.z.start);
        let places = [first, nodes.stride as usize, block.z.len(), block.cells(), patch.offset];
        let parameters: Vec<u32> =
            places.iter().map(|place| (place / LANES) as u32).chain([sum.is_some().into()]).collect();
        let bindings = [Some(stage.input), Some(patch.vector), sum]
            .map(|vector| vector.map_or(Binding::Unused, |vector| Binding::Of(vector, Part::U)));
        let dispatch =
            self.dispatch(Kernel::Patch, entry_point, bindings.into(), block.cells().div_ceil(LANES * GROUP));
        self.stream.push(dispatch, bytemuck::cast_slice(&parameters), block.cells())
    }

    /// Runs an entry point of `combine.wgsl` over `len` numbers. `bindings` and `weights` start with out's.
    fn pointwise(&mut self, entry_point: usize, len: usize, bindings: Vec<Binding>, weights: &[f64]) -> Result<()> {
        let counts = [len / LANES, bindings.len() - 1].map(|count| count as u32);
        let dispatch = self.dispatch(Kernel::Combine, entry_point, bindings, len.div_ceil(LANES * GROUP));
        self.stream.push(dispatch, &shader::uniform(&counts, weights, T::PRECISION), len)
    }
}

impl<T: Real> Backend for GpuBackend<T> {
    fn reset(&mut self) -> Result<()> {
        self.vectors.used = 0;
        self.point_sets.clear();
        self.stream.flush()
    }

    fn allocate(&mut self, extent: Extent) -> Result<Vector> {
        let parts = self.parts(extent);
        let create = |_| Ok(parts.iter().map(|(_, len)| self.gpu.storage(len * size_of::<T>())).collect());
        let (vector, reused) = self.vectors.claim(extent, create)?;
        if reused {
            self.combine(vector, 0.0, &[])?;
        } else {
            let is_stale = |binding: &Binding| matches!(binding, Binding::Of(bound, _) if bound.0 >= vector.0);
            self.bind_groups.retain(|(_, bindings), _| !bindings.iter().any(is_stale));
        }
        self.gpu.check().map(|()| vector)
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet> {
        let tables = [&self.tables.grid, &self.tables.values];
        self.point_sets.push(DevicePoints::new(&self.gpu, tables, &self.operator.layout, points, T::PRECISION));
        self.gpu.check().map(|()| PointSet(self.point_sets.len() - 1))
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        vec![Region::around(needed.into_iter())]
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        self.tables.use_profiles(&mut self.stream, &self.operator, batch.half_step())?;
        let region = Region::around(batch.strips.iter().cloned());
        for (chunk, stages) in batch.stages.chunks(AMPLITUDE_STAGES).enumerate() {
            let mut amplitudes = Vec::new();
            for (index, stage) in stages.iter().enumerate() {
                let (_, scale) = stage.update.scales(&self.operator);
                amplitudes.extend(batch.amplitudes_of(chunk * AMPLITUDE_STAGES + index).iter().map(|g| scale * g));
            }
            let points = &mut self.point_sets[batch.points.0];
            let send = || points.send_amplitudes(&self.gpu, &mut self.stream, &amplitudes);
            let first_slot = (!amplitudes.is_empty()).then(send).transpose()?;
            for (index, stage) in stages.iter().enumerate() {
                self.stage(stage, batch.points, &region, first_slot.map(|first| first + index))?;
            }
        }
        Ok(())
    }

    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>> {
        self.point_sets[points.0].take_records(&mut self.stream)
    }

    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()> {
        for (part, len) in self.parts(self.vectors.extent(out)) {
            for first in (0..terms.len().max(1)).step_by(COMBINE_TERMS) {
                let own = (if first == 0 { keep } else { 1.0 }, out);
                let terms = [own].into_iter().chain(terms[first..].iter().copied().take(COMBINE_TERMS));
                let (weights, bindings): (Vec<_>, _) = terms.map(|(weight, v)| (weight, Binding::Of(v, part))).unzip();
                self.pointwise(0, len, bindings, &weights)?;
            }
        }
        Ok(())
    }

    fn add_product(&mut self, out: Vector, part: Part, weight: f64, [a, b]: [Vector; 2]) -> Result<()> {
        let bindings = vec![Binding::Of(out, part), Binding::Of(a, Part::U), Binding::Of(b, Part::U)];
        self.pointwise(1, self.operator.layout.len(Extent::Wavefield), bindings, &[1.0, weight])
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        let parts = self.parts(self.vectors.extent(x));
        let groups = parts[0].1.div_ceil(16 * LANES * GROUP).min(DOT_GROUPS);
        // Shares go by [chunk of others, part, workgroup].
        let chunk_len = parts.len() * groups * SHARE;
        let bytes = others.len().div_ceil(DOT_TERMS) * chunk_len * size_of::<T>();
        if self.shares.size() < bytes as u64 {
            self.shares = self.gpu.storage(2 * bytes);
            self.bind_groups.retain(|(kernel, _), _| *kernel != Kernel::Dots);
        }
        let mut first_share = 0;
        for others in others.chunks(DOT_TERMS) {
            for &(part, len) in &parts {
                let vectors = [&x].into_iter().chain(others).map(|&vector| Binding::Of(vector, part));
                let dispatch =
                    self.dispatch(Kernel::Dots, 0, [Binding::Shares].into_iter().chain(vectors).collect(), groups);
                let job = [len / LANES, others.len(), groups, first_share].map(|count| count as u32);
                self.stream.push(dispatch, bytemuck::bytes_of(&job), len)?;
                first_share += groups;
            }
        }
        let shares: Vec<T> = self.stream.read(&self.shares, 0..bytes)?;
        let total = |other: usize| {
            let (chunk, term) = (other / DOT_TERMS, other % DOT_TERMS);
            let lane = term / 3 * LANES + term % 3;
            shares[chunk * chunk_len..][..chunk_len].chunks(SHARE).map(|share| share[lane].into()).sum()
        };
        Ok((0..others.len()).map(total).collect())
    }

    fn read(&mut self, vector: Vector, part: Part, range: Range<usize>) -> Result<Values> {
        let bytes = range.start * size_of::<T>()..range.end * size_of::<T>();
        self.stream.read(&self.vectors.get(vector)[part as usize], bytes).map(T::wrap)
    }

    fn write(&mut self, vector: Vector, part: Part, values: &[f64]) -> Result<()> {
        let values = Values::collect(T::PRECISION, values.iter().copied());
        self.stream.write(&self.vectors.get(vector)[part as usize], 0, values.bytes())
    }

    fn take_traffic(&mut self) -> Option<Traffic> {
        Some(std::mem::take(&mut self.stream.traffic))
    }
}
