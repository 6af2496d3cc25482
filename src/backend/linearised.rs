//! Turns any back end into one for the Born approximation, so every fixed-step method can model it.
//!
//! A vector becomes a pair: the background field, which the sources drive, and the scattered field, which
//! the receivers record. The operator gains one block, which adds m · (background u) to the scattered v'.
//! Among velocities and stresses, that block is the table with the changes of its coefficients.

use std::ops::Range;

use super::interface::{Backend, Batch, PointSet, Stage, Sum, Update, Vector};
use crate::array::Values;
use crate::error::Result;
use crate::grid::Region;
use crate::operator::points::{Pattern, Points};
use crate::operator::program::Recipe;
use crate::operator::storage::layout::Extent;
use crate::physics::Field;
use crate::physics::acoustic::{PRESSURE, RATE};

pub struct Linearised<'a> {
    inner: &'a mut dyn Backend,
    /// σ, by which v is scaled.
    rate: f64,
    /// m in the layout of u, or the changes of the coefficients.
    contrast: Vector,
    /// Of velocities and stresses: the change of each source, which drives the scattered field.
    sources: Option<Vec<Pattern>>,
}

impl<'a> Linearised<'a> {
    pub fn new(
        inner: &'a mut dyn Backend,
        rate: f64,
        contrast: Vec<f64>,
        sources: Option<Vec<Pattern>>,
    ) -> Result<Self> {
        let vector =
            inner.allocate(if sources.is_some() { Extent::Numbers(contrast.len()) } else { Extent::Wavefield })?;
        inner.write(vector, 0, &contrast)?;
        Ok(Self { inner, rate, contrast: vector, sources })
    }

    /// The stages that stand for one on velocities and stresses, each with the field whose sources it has, if any.
    fn expanded(&self, stage: Stage) -> Vec<(Stage, Option<usize>)> {
        let background = Self::on_background(&stage);
        let scatter = |out, weight, of_velocities, step| {
            let update = Update::Linear {
                recipe: Recipe::Scatter { of_velocities, step },
                out,
                changes: Some(self.contrast),
                weight,
            };
            (Stage { update, ..background }, None)
        };
        match stage.update {
            Update::Recurrence { out, alpha, sum, .. } => {
                let targets = [Some((out, 1.0)), sum.map(|sum| (sum.vector, sum.weights[2]))].into_iter().flatten();
                let scattered = targets
                    .filter(|(_, share)| alpha * share != 0.0)
                    .map(|(to, share)| scatter(to, share * alpha * self.rate, None, None));
                [(stage, Some(1)), (background, Some(0))].into_iter().chain(scattered).collect()
            }
            // Velocities scatter off the old stresses, and stresses off the new velocities.
            Update::Leapfrog { out, form } => {
                let [before, after] = [true, false]
                    .map(|of_velocities| scatter(out, form.step * self.rate, Some(of_velocities), Some(form.step)));
                let recording = stage.record.then_some((Stage { update: Update::Nothing, ..stage }, None));
                recording
                    .into_iter()
                    .chain([before, (background, Some(0)), (Stage { record: false, ..stage }, Some(1)), after])
                    .collect()
            }
            _ => vec![(stage, None)],
        }
    }

    fn run_expanded(&mut self, batch: &Batch) -> Result<()> {
        let (mut stages, mut amplitudes) = (Vec::new(), Vec::new());
        for (index, &stage) in batch.stages.iter().enumerate() {
            for (stage, driven) in self.expanded(stage) {
                stages.push(stage);
                amplitudes.extend((0..2).flat_map(|half| {
                    batch.amplitudes_of(index).iter().map(move |g| if driven == Some(half) { *g } else { 0.0 })
                }));
            }
        }
        self.inner.run(&Batch { stages: &stages, amplitudes: &amplitudes, ..batch.clone() })
    }

    /// Handles name the scattered field. Its background was allocated just before it.
    fn background(scattered: Vector) -> Vector {
        Vector { index: scattered.index - 1, ..scattered }
    }

    fn on_background(stage: &Stage) -> Stage {
        let update = match stage.update {
            Update::Nothing
            | Update::Keep { .. }
            | Update::Correlate { .. }
            | Update::Add { .. }
            | Update::Linear { .. } => Update::Nothing,
            Update::Recurrence { out, alpha, beta, gamma, sum } => {
                let sum = sum.map(|sum| Sum { vector: Self::background(sum.vector), ..sum });
                Update::Recurrence { out: Self::background(out), alpha, beta, gamma, sum }
            }
            Update::Leapfrog { out, form } => Update::Leapfrog { out: Self::background(out), form },
        };
        Stage { input: Self::background(stage.input), update, record: false }
    }

    /// Where a stage puts an acceleration, and with which weight.
    fn scattering(&self, update: Update) -> [Option<(Vector, Field, f64)>; 2] {
        match update {
            Update::Nothing
            | Update::Keep { .. }
            | Update::Correlate { .. }
            | Update::Add { .. }
            | Update::Linear { .. } => [None, None],
            // Such stages clear many small blocks, and a product covers the whole field.
            Update::Recurrence { alpha: 0.0, .. } => [None, None],
            Update::Recurrence { out, alpha, sum, .. } => {
                let weight = alpha / self.rate;
                [Some((out, RATE, weight)), sum.map(|sum| (sum.vector, RATE, sum.weights[2] * weight))]
            }
            Update::Leapfrog { out, form } => {
                let weight = form.step * form.step;
                [Some((out, PRESSURE, weight)), form.summed.then_some((out, RATE, weight))]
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
        let sources = [&points.sources[..], self.sources.as_deref().unwrap_or_default()].concat();
        self.inner.attach(&Points { sources, receivers: points.receivers.clone() })
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        self.inner.coverage(needed)
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        if self.sources.is_some() {
            return self.run_expanded(batch);
        }
        for (index, stage) in batch.stages.iter().enumerate() {
            let background = Self::on_background(stage);
            self.inner.run(&Batch { stages: &[*stage], amplitudes: &[], ..batch.clone() })?;
            for (out, field, weight) in self.scattering(stage.update).into_iter().flatten() {
                self.inner.add_product(out, field, weight, [self.contrast, background.input])?;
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

    fn add_product(&mut self, out: Vector, field: Field, weight: f64, factors: [Vector; 2]) -> Result<()> {
        self.inner.add_product(out, field, weight, factors)
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        self.inner.dots(x, others)
    }

    fn read(&mut self, vector: Vector, range: Range<usize>) -> Result<Values> {
        self.inner.read(vector, range)
    }

    fn write(&mut self, vector: Vector, first: usize, values: &[f64]) -> Result<()> {
        self.inner.write(vector, first, values)
    }

    fn background(&self, vector: Vector) -> Vector {
        Self::background(vector)
    }

    fn take_traffic(&mut self) -> Option<crate::statistics::Traffic> {
        self.inner.take_traffic()
    }
}
