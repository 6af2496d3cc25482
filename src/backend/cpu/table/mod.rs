//! Kernels for any physics: its instructions, each run in turn over a block of columns that sits in cache.

mod band;
mod binding;
mod columns;
mod coupled;
mod coupled_loop;
mod cover;
mod loops;
mod placement;
mod planes;
mod points;
mod tiles;

use std::sync::Arc;

use fearless_simd::Level;
use rayon::prelude::*;

use super::buffer::Buffer;
use super::kernels::{Kernels, Vectors};
use super::lanes::{Cursor, FlushDenormals, Scalar};
use crate::backend::interface::{Batch, PointSet, Stage, Update, Vector};
use crate::backend::task::Task;
use crate::error::Result;
use crate::grid::{ROW_BLOCK, Region, X};
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::operator::program::Recipe;
use crate::operator::storage::state::{StateLayout, Storage};
use crate::physics::Field;
use binding::{BoundPass, Compiled};
use columns::Scratch;
use cover::Cover;
use placement::Binder;
use points::PointStencils;
use tiles::Tiling;

pub struct TableKernels<T> {
    level: Level,
    operator: Arc<Operator>,
    state_layout: Arc<StateLayout>,
    coefficients: Buffer<T>,
    /// For each block of rows, whether each coefficient is anywhere other than zero.
    used: Vec<Vec<bool>>,
    programs: Vec<(Recipe, Compiled<T>)>,
    point_sets: Vec<PointStencils<T>>,
}

/// One pass over the grid, with what happens at the points before and after it.
struct Sweep<'a, T> {
    pass: &'a BoundPass<T>,
    cover: Option<Cover>,
    /// The row of the records to fill.
    record: Option<Cursor<T>>,
    /// One for each source channel, or none.
    amplitudes: &'a [f64],
    amplitude_scale: f64,
}

impl<T: Scalar> TableKernels<T> {
    pub fn new(level: Level, operator: &Arc<Operator>, state_layout: &Arc<StateLayout>) -> Result<Self> {
        let mut coefficients = Buffer::zeroed(state_layout.coefficients_len, 0)?;
        let planes = coefficients.par_chunks_mut(state_layout.coefficients.places.strides[X] as usize);
        planes.enumerate().for_each(|(x, plane)| operator.fill_coefficients(x, plane));
        let (Storage { places, next, .. }, columns) = (state_layout.coefficients, operator.layout.whole().columns());
        let is_used = |block: usize, index: usize| {
            let mut firsts = columns.clone().map(|[x, y]| places.at([x, y, block * ROW_BLOCK]) + index * next as usize);
            firsts.any(|first| coefficients[first..][..ROW_BLOCK].iter().any(|&value| value != T::of(0.0)))
        };
        let of_block = |block| (0..operator.physics.coefficients.len()).map(|index| is_used(block, index)).collect();
        let used = (0..operator.layout.z.len / ROW_BLOCK).map(of_block).collect();
        let (operator, state_layout) = (Arc::clone(operator), Arc::clone(state_layout));
        Ok(Self { level, operator, state_layout, coefficients, used, programs: Vec::new(), point_sets: Vec::new() })
    }

    /// The passes of each task.
    fn bind(&mut self, tasks: &[Task], vectors: &mut Vectors<T>) -> Vec<Vec<BoundPass<T>>> {
        for recipe in tasks.iter().filter_map(|task| task.recipe) {
            if self.programs.iter().all(|(known, _)| *known != recipe) {
                self.programs.push((recipe, Compiled::new(self.operator.lower(recipe))));
            }
        }
        let lens: Vec<usize> = vectors.slots.iter().map(|(extent, _)| self.operator.len(*extent)).collect();
        let vectors: Vec<_> = vectors.cursors().into_iter().zip(lens).collect();
        let binder = Binder {
            operator: &self.operator,
            state_layout: &self.state_layout,
            coefficients: &self.coefficients,
            used: &self.used,
            vectors: &vectors,
        };
        let program = |task: &Task| self.programs.iter().find(|(known, _)| Some(*known) == task.recipe);
        tasks.iter().map(|task| binder.passes(task, program(task).map(|(_, program)| program))).collect()
    }

    fn cover(&self, strips: &[Region]) -> Cover {
        let layout = &self.operator.layout;
        for strip in strips.iter().filter(|strip| strip.cells() > 0) {
            assert!(strip.overlap(&layout.whole()) == *strip);
            assert!(strip.z.start.is_multiple_of(ROW_BLOCK) && strip.z.end.is_multiple_of(ROW_BLOCK));
        }
        Cover::new(strips)
    }

    fn sweep(&self, sweeps: &[Sweep<T>], cover: &Cover, points: Option<&PointStencils<T>>) {
        let covers = sweeps.iter().filter_map(|sweep| sweep.cover.as_ref()).chain([cover]);
        let region = Region::around(covers.map(|cover| cover.bounds.clone()));
        let plane_bytes = self.state_layout.widest_plane() * size_of::<T>();
        Tiling::new(&self.operator.layout, region, plane_bytes, sweeps.iter().map(|sweep| sweep.pass.lag).collect())
            .run(&|parts| {
                let (_flush, mut scratch) = (FlushDenormals::new(), Scratch::new());
                for (index, columns) in parts {
                    let Sweep { pass, record, amplitudes, amplitude_scale, .. } = &sweeps[*index];
                    let cover = sweeps[*index].cover.as_ref().unwrap_or(cover);
                    // SAFETY: the binder checked the vectors, and `cover` the strips. There is room for the record, and
                    // the tiling keeps other threads' passes away from these columns.
                    unsafe {
                        points.zip(*record).into_iter().for_each(|(points, row)| points.record(pass, columns, row));
                        columns::run(self.level, pass, &self.state_layout.inner, cover, columns, &mut scratch);
                        if let Some(points) = points.filter(|_| !amplitudes.is_empty()) {
                            points.inject(pass, cover, columns, |channel| amplitude_scale * amplitudes[channel]);
                        }
                    }
                }
            });
    }
}

impl<T: Scalar> Kernels<T> for TableKernels<T> {
    fn attach(&mut self, points: &Points) -> PointSet {
        self.point_sets.push(PointStencils::new(&self.operator, points));
        PointSet(self.point_sets.len() - 1)
    }

    fn detach_all(&mut self) {
        self.point_sets.clear();
    }

    fn run(&mut self, batch: &Batch, vectors: &mut Vectors<T>) {
        // Most stages repeat an earlier one, and are bound once.
        let mut tasks: Vec<Task> = Vec::new();
        let mut numbered = |task: Task| {
            tasks.iter().position(|known| *known == task).unwrap_or_else(|| {
                tasks.push(task);
                tasks.len() - 1
            })
        };
        let of_stage = |stage: &Stage| {
            let task = Task::of(stage, &self.operator);
            // Staggered leapfrog overwrites what receivers read.
            let overwrites = matches!(stage.update, Update::Leapfrog { form, .. } if form.staggered);
            let only_records = (stage.record && (overwrites || task.region().is_some()))
                .then(|| Task::of(&Stage { update: Update::Nothing, ..*stage }, &self.operator));
            (only_records.map(&mut numbered), numbered(task))
        };
        let numbers = Vec::from_iter(batch.stages.iter().map(of_stage));
        let passes = self.bind(&tasks, vectors);
        let recorded = batch.stages.iter().filter(|stage| stage.record).count();
        let mut rows = self.point_sets[batch.points.0].new_records(recorded).into_iter();
        let mut sweeps = Vec::new();
        for (index, ((only_records, task), stage)) in numbers.into_iter().zip(batch.stages).enumerate() {
            let (mut record, amplitude_scale) =
                (stage.record.then(|| rows.next()).flatten(), stage.update.scales(&self.operator).1);
            for pass in only_records.into_iter().chain([task]).flat_map(|task| &passes[task]) {
                let cover = tasks[task].region().map(|region| self.cover(&[region]));
                let amplitudes = if pass.driven.is_empty() { &[] } else { batch.amplitudes_of(index) };
                // A pass that is driven has all of the input that a stencil or a receiver reads.
                let record = record.take_if(|_| !pass.driven.is_empty() || pass.groups.is_empty());
                sweeps.push(Sweep { pass, cover, record, amplitudes, amplitude_scale });
            }
        }
        self.sweep(&sweeps, &self.cover(batch.strips), Some(&self.point_sets[batch.points.0]));
    }

    fn take_records(&mut self, points: PointSet) -> Vec<f64> {
        self.point_sets[points.0].take_records()
    }

    fn add_product(&mut self, vectors: &mut Vectors<T>, out: (Vector, Field), weight: f64, factors: [Vector; 2]) {
        let passes = self.bind(&[Task::product(out, weight, factors)], vectors);
        let sweeps = passes.iter().flatten().map(|pass| Sweep {
            pass,
            cover: None,
            record: None,
            amplitudes: &[],
            amplitude_scale: 0.0,
        });
        self.sweep(&sweeps.collect::<Vec<_>>(), &self.cover(&[self.operator.layout.whole()]), None);
    }
}
