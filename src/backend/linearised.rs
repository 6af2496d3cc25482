//! Turns any back end into one for the Born approximation, so every fixed-step method can model it.
//!
//! A vector becomes a pair: the background field, which the sources drive, and the scattered field, which
//! the receivers record. The operator gains one block, which adds m · (background u) to the scattered v'.

use std::ops::Range;

use super::{Backend, Batch, Extent, Part, PointSet, Stage, Sum, Update, Vector};
use crate::array::Values;
use crate::error::Result;
use crate::operator::layout::Region;
use crate::operator::points::Points;

pub struct Linearised<'a> {
    inner: &'a mut dyn Backend,
    /// σ, by which v is scaled.
    rate: f64,
    /// m, in the layout of u.
    contrast: Vector,
}

impl<'a> Linearised<'a> {
    pub fn new(inner: &'a mut dyn Backend, rate: f64, contrast: Vec<f64>) -> Result<Self> {
        let vector = inner.allocate(Extent::Wavefield)?;
        inner.write(vector, Part::U, &contrast)?;
        Ok(Self { inner, rate, contrast: vector })
    }

    /// Handles name the scattered field. Its background was allocated just before it.
    fn background(scattered: Vector) -> Vector {
        Vector { index: scattered.index - 1, ..scattered }
    }

    fn on_background(stage: &Stage) -> Stage {
        let update = match stage.update {
            Update::Nothing | Update::Keep { .. } | Update::Correlate { .. } | Update::Add { .. } => Update::Nothing,
            Update::Recurrence { out, alpha, beta, gamma, sum } => {
                let sum = sum.map(|sum| Sum { vector: Self::background(sum.vector), ..sum });
                Update::Recurrence { out: Self::background(out), alpha, beta, gamma, sum }
            }
            Update::Leapfrog { out, form } => Update::Leapfrog { out: Self::background(out), form },
        };
        Stage { input: Self::background(stage.input), update, record: false }
    }

    /// Where a stage puts an acceleration, and with which weight.
    fn scattering(&self, update: Update) -> [Option<(Vector, Part, f64)>; 2] {
        match update {
            Update::Nothing | Update::Keep { .. } | Update::Correlate { .. } | Update::Add { .. } => [None, None],
            // Such stages clear many small blocks, and a product covers the whole field.
            Update::Recurrence { alpha: 0.0, .. } => [None, None],
            Update::Recurrence { out, alpha, sum, .. } => {
                let weight = alpha / self.rate;
                [Some((out, Part::V, weight)), sum.map(|sum| (sum.vector, Part::V, sum.weights[2] * weight))]
            }
            Update::Leapfrog { out, form } => {
                let weight = form.step * form.step;
                [Some((out, Part::U, weight)), form.summed.then_some((out, Part::V, weight))]
            }
        }
    }
}

impl Backend for Linearised<'_> {
    fn reset(&mut self) -> Result<()> {
        self.inner.reset()
    }

    fn allocate(&mut self, extent: Extent) -> Result<Vector> {
        self.inner.allocate(extent)?;
        self.inner.allocate(extent)
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet> {
        self.inner.attach(points)
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        self.inner.coverage(needed)
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        for (index, stage) in batch.stages.iter().enumerate() {
            let background = Self::on_background(stage);
            self.inner.run(&Batch { stages: &[*stage], amplitudes: &[], ..batch.clone() })?;
            for (out, part, weight) in self.scattering(stage.update).into_iter().flatten() {
                self.inner.add_product(out, part, weight, [self.contrast, background.input])?;
            }
            // Last, since it may work in place.
            self.inner.run(&Batch {
                stages: &[background],
                amplitudes: batch.amplitudes_of(index),
                ..batch.clone()
            })?;
        }
        Ok(())
    }

    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>> {
        self.inner.take_records(points)
    }

    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()> {
        let backgrounds: Vec<_> = terms.iter().map(|&(weight, term)| (weight, Self::background(term))).collect();
        self.inner.combine(Self::background(out), keep, &backgrounds)?;
        self.inner.combine(out, keep, terms)
    }

    fn add_product(&mut self, out: Vector, part: Part, weight: f64, factors: [Vector; 2]) -> Result<()> {
        self.inner.add_product(out, part, weight, factors)
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        self.inner.dots(x, others)
    }

    fn read(&mut self, vector: Vector, part: Part, range: Range<usize>) -> Result<Values> {
        self.inner.read(vector, part, range)
    }

    fn write(&mut self, vector: Vector, part: Part, values: &[f64]) -> Result<()> {
        self.inner.write(vector, part, values)
    }
}
