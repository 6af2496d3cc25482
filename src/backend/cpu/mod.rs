//! The CPU back end: fused SIMD stages, several a sweep, on the threads of the current rayon pool.
#![allow(unsafe_code)]

mod algebra;
mod buffer;
mod kernel;
mod lanes;
mod lowering;
mod pass;
mod points;
mod stencils;
mod sweep;
mod tables;

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::Level;
use rayon::prelude::*;

use super::{Backend, Batch, Extent, Part, PointSet, Slots, Vector};
use crate::array::Values;
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::layout::{INTERIOR, Region};
use crate::operator::points::Points;
use buffer::Buffer;
use kernel::Fields;
use lanes::{Cursor, Scalar};
use lowering::{lower, validate};
use pass::{Pass, Scene};
use points::SortedPoints;
use sweep::Sweeper;
use tables::Tables;

/// What a PML cell costs, in interior cells.
const LAYER_COST: usize = 3;

/// The processor, with one of its instruction sets.
#[derive(Debug, Clone, Copy)]
pub struct Cpu {
    level: Level,
}

impl Cpu {
    /// With the widest instruction set that this processor has.
    pub fn detect() -> Self {
        Self { level: Level::new() }
    }

    /// With each instruction set that it has, the widest first.
    #[cfg(test)]
    pub fn all() -> Vec<Self> {
        let best = Level::new();
        let mut levels = vec![best];
        #[cfg(target_arch = "x86_64")]
        levels.extend(best.as_avx2().map(Level::Avx2));
        levels.push(Level::baseline());
        let mut all: Vec<Self> = levels.into_iter().map(|level| Self { level }).collect();
        all.dedup_by_key(|cpu| cpu.name());
        all
    }

    pub fn name(&self) -> String {
        let instructions = match self.level {
            #[cfg(target_arch = "x86_64")]
            level if level.as_avx512().is_some() => "AVX-512",
            #[cfg(target_arch = "x86_64")]
            level if level.as_avx2().is_some() => "AVX2",
            #[cfg(target_arch = "x86_64")]
            level if level.as_sse2().is_some() => "SSE",
            #[cfg(target_arch = "aarch64")]
            level if level.as_neon().is_some() => "NEON",
            _ => "portable",
        };
        format!("CPU ({instructions})")
    }
}

pub struct CpuBackend<T> {
    level: Level,
    operator: Arc<Operator>,
    tables: Tables<T>,
    /// The argument that the profiles in `tables` were made with.
    half_step: Option<f64>,
    vectors: Slots<Option<Buffer<T>>>,
    /// The vectors whose pages have not been asked for yet.
    fresh: Vec<Vector>,
    /// Each with the records not yet taken.
    point_sets: Vec<(SortedPoints<T>, Vec<T>)>,
}

impl<T: Scalar> CpuBackend<T> {
    pub fn new(cpu: Cpu, operator: Arc<Operator>) -> Result<Self> {
        let tables = Tables::new(&operator, Buffer::zeroed(operator.layout.len(Extent::Wavefield), 0)?);
        Ok(Self {
            level: cpu.level,
            operator,
            tables,
            half_step: None,
            vectors: Slots::new(),
            fresh: Vec::new(),
            point_sets: Vec::new(),
        })
    }

    fn slice(&self, vector: Vector) -> &[T] {
        self.vectors.get(vector).as_deref().unwrap_or_default()
    }

    fn start_of(&self, part: Part) -> usize {
        if part == Part::V { self.operator.layout.len(Extent::Level) } else { 0 }
    }

    /// Lends `out` for writing beside the other vectors. Meanwhile it reads as empty among them.
    fn modify(&mut self, out: Vector, change: impl FnOnce(&Self, &mut [T])) -> Result<()> {
        let mut buffer = self.vectors.get_mut(out).take();
        change(self, buffer.as_deref_mut().unwrap_or_default());
        *self.vectors.get_mut(out) = buffer;
        Ok(())
    }

    /// The passes of a batch that [`validate`] has passed. Makes room for their records.
    fn passes<'a>(&mut self, batch: &'a Batch) -> Vec<Pass<'a, T>> {
        let v_offset = self.start_of(Part::V);
        let buffers =
            self.vectors.slots.iter_mut().map(|(_, buffer)| Cursor::new(buffer.as_deref_mut().unwrap_or_default()));
        let fields: Vec<Fields<T>> = buffers.map(|u| Fields { u, v: u.at(v_offset) }).collect();

        let (points, records) = &mut self.point_sets[batch.points.0];
        let mut row = records.len();
        let recorded = batch.stages.iter().filter(|stage| stage.record).count();
        records.resize(row + recorded * points.receiver_count, T::of(0.0));
        let records = Cursor::new(records);

        let mut passes = Vec::with_capacity(2 * batch.stages.len());
        for (index, stage) in batch.stages.iter().enumerate() {
            let record = stage.record.then(|| records.at(row));
            row += usize::from(stage.record) * points.receiver_count;
            lower(batch, index, &self.operator, &fields, record, &mut passes);
        }
        passes
    }

    fn sweeper(&self, batch: &Batch) -> Sweeper {
        let layout = &self.operator.layout;
        let costs = batch.strips.iter().flat_map(|strip| {
            let inner_rows = strip.overlap(&layout.zones[INTERIOR].region).z.len();
            strip.x.clone().map(move |x| {
                let inner_rows = if layout.x.inner.contains(&x) { inner_rows } else { 0 };
                inner_rows + LAYER_COST * (strip.z.len() - inner_rows)
            })
        });
        let fields = if batch.half_step().is_some() { 4 } else { 8 };
        let first = batch.strips.first().map_or(0, |strip| strip.x.start);
        Sweeper::new(first, &costs.collect::<Vec<_>>(), fields * size_of::<T>(), rayon::current_num_threads())
    }
}

impl<T: Scalar> Backend for CpuBackend<T> {
    fn reset(&mut self) -> Result<()> {
        self.vectors.used = 0;
        self.fresh.clear();
        self.point_sets.clear();
        Ok(())
    }

    fn allocate(&mut self, extent: Extent) -> Result<Vector> {
        let len = self.operator.layout.len(extent);
        let (vector, reused) = self.vectors.claim(extent, |index| Buffer::zeroed(len, index + 1).map(Some))?;
        if reused {
            self.combine(vector, 0.0, &[])?;
        } else {
            self.fresh.push(vector);
        }
        Ok(vector)
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet> {
        self.point_sets.push((SortedPoints::new(&self.operator.layout, points), Vec::new()));
        Ok(PointSet(self.point_sets.len() - 1))
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        needed
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        validate(batch, &self.operator.layout, |vector| self.vectors.extent(vector));
        if batch.half_step() != self.half_step {
            self.half_step = batch.half_step();
            self.tables.profiles = self.operator.profiles(self.half_step);
        }
        // A thread for each vector: threads that fault on one huge page wait for each other.
        std::mem::take(&mut self.fresh)
            .into_par_iter()
            .for_each(|vector| self.vectors.get(vector).iter().for_each(Buffer::populate));
        let passes = self.passes(batch);
        let points = &self.point_sets[batch.points.0].0;
        let scene = Scene { level: self.level, operator: &self.operator, tables: &self.tables, points };
        self.sweeper(batch).run(passes.len(), &|pass, columns| {
            // SAFETY: the strips and the vectors were checked above, `passes` made room for the records,
            // and the sweeper keeps other threads' passes away from these columns.
            unsafe { scene.run(&passes[pass], columns) }
        });
        Ok(())
    }

    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>> {
        Ok(self.point_sets[points.0].1.drain(..).map(Into::into).collect())
    }

    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()> {
        self.modify(out, |this, out| {
            let terms: Vec<_> =
                terms.iter().map(|&(weight, term)| (T::of(weight), &this.slice(term)[..out.len()])).collect();
            algebra::combine(this.level, out, T::of(keep), &terms);
        })
    }

    fn add_product(&mut self, out: Vector, part: Part, weight: f64, factors: [Vector; 2]) -> Result<()> {
        self.modify(out, |this, out| {
            let field = &mut out[this.start_of(part)..][..this.operator.layout.len(Extent::Wavefield)];
            algebra::add_product(this.level, field, T::of(weight), factors.map(|factor| this.slice(factor)));
        })
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        let others: Vec<&[T]> = others.iter().map(|&other| self.slice(other)).collect();
        Ok(algebra::dots(self.level, self.slice(x), &others))
    }

    fn read(&mut self, vector: Vector, part: Part, range: Range<usize>) -> Result<Values> {
        Ok(T::wrap(self.slice(vector)[self.start_of(part)..][range].to_vec()))
    }

    fn write(&mut self, vector: Vector, part: Part, values: &[f64]) -> Result<()> {
        self.modify(vector, |this, out| {
            out[this.start_of(part)..].iter_mut().zip(values).for_each(|(to, &from)| *to = T::of(from));
        })
    }
}
