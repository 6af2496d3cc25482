//! The tuned kernels of 2-D acoustics at constant density.

mod kernel;
mod lowering;
mod pass;
mod points;
mod stencils;
mod sweep;
mod tables;

use std::sync::Arc;

use fearless_simd::Level;

use super::algebra;
use super::buffer::{Aligned, Buffer};
use super::kernels::{Kernels, Vectors};
use super::lanes::{Cursor, Scalar};
use crate::backend::interface::{Batch, PointSet, Vector};
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::operator::storage::layout::Extent;
use crate::operator::storage::plane::{INTERIOR, Plane};
use crate::physics::Field;
use kernel::Fields;
use lowering::{lower, validate};
use pass::{BatchContext, Pass};
use points::SortedPoints;
use sweep::Sweeper;
use tables::Tables;

/// What a PML cell costs, in interior cells.
const LAYER_COST: usize = 3;

pub struct PlaneKernels<T> {
    level: Level,
    operator: Arc<Operator>,
    tables: Tables<T>,
    /// The argument that the profiles in `tables` were made with.
    half_step: Option<f64>,
    /// Each with the records not yet taken.
    point_sets: Vec<(SortedPoints<T>, Vec<T>)>,
}

impl<T: Scalar> PlaneKernels<T> {
    pub fn new(level: Level, operator: &Arc<Operator>, plane: &Arc<Plane>) -> Result<Self> {
        let tables = Tables::new(operator, plane, Buffer::zeroed(operator.len(Extent::Wavefield), 0)?);
        Ok(Self { level, operator: Arc::clone(operator), tables, half_step: None, point_sets: Vec::new() })
    }

    /// The passes of a batch that [`validate`] has passed. Makes room for their records.
    fn passes<'a>(&mut self, batch: &'a Batch, vectors: &mut Vectors<T>) -> Vec<Pass<'a, T>> {
        let v_offset = self.tables.plane.level_len;
        let fields: Vec<Fields<T>> = vectors.cursors().into_iter().map(|u| Fields { u, v: u.at(v_offset) }).collect();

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
        let interior = &self.tables.plane.zones[INTERIOR].region;
        let costs = batch.strips.iter().flat_map(|strip| {
            let inner_rows = strip.overlap(interior).z.len();
            strip.x.clone().map(move |x| {
                let inner_rows = if interior.x.contains(&x) { inner_rows } else { 0 };
                inner_rows + LAYER_COST * (strip.z.len() - inner_rows)
            })
        });
        let fields = if batch.half_step().is_some() { 4 } else { 8 };
        let first = batch.strips.first().map_or(0, |strip| strip.x.start);
        Sweeper::new(first, &costs.collect::<Vec<_>>(), fields * size_of::<T>(), rayon::current_num_threads())
    }
}

impl<T: Scalar> Kernels<T> for PlaneKernels<T> {
    fn attach(&mut self, points: &Points) -> PointSet {
        self.point_sets.push((SortedPoints::new(&self.operator, points), Vec::new()));
        PointSet(self.point_sets.len() - 1)
    }

    fn detach_all(&mut self) {
        self.point_sets.clear();
    }

    fn run(&mut self, batch: &Batch, vectors: &mut Vectors<T>) {
        validate(batch, &self.operator, |vector| vectors.extent(vector));
        if batch.half_step() != self.half_step {
            self.half_step = batch.half_step();
            self.tables.profiles = Aligned::of(&self.operator.profiles(self.half_step));
        }
        let passes = self.passes(batch, vectors);
        let points = &self.point_sets[batch.points.0].0;
        let context = BatchContext { level: self.level, operator: &self.operator, tables: &self.tables, points };
        self.sweeper(batch).run(passes.len(), &|pass, columns| {
            // SAFETY: the strips and the vectors were checked above, `passes` made room for the records,
            // and the sweeper keeps other threads' passes away from these columns.
            unsafe { context.run(&passes[pass], columns) }
        });
    }

    fn take_records(&mut self, points: PointSet) -> Vec<f64> {
        self.point_sets[points.0].1.drain(..).map(Into::into).collect()
    }

    fn add_product(
        &mut self,
        vectors: &mut Vectors<T>,
        (out, field): (Vector, Field),
        weight: f64,
        factors: [Vector; 2],
    ) {
        vectors.modify(out, |vectors, out| {
            let field = &mut out[field.0 * self.tables.plane.level_len..][..self.operator.len(Extent::Wavefield)];
            algebra::add_product(self.level, field, T::of(weight), factors.map(|factor| vectors.slice(factor)));
        });
    }
}
