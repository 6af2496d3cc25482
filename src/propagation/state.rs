//! A whole state on its way into a run and out of it. Outside, all of its unknowns lie at one time.

use super::schedule::TimeSchedule;
use crate::array::Values;
use crate::backend::{Backend, Batch, PointSet, Stage, Update, Vector};
use crate::error::Result;
use crate::integrator::Kind;
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;
use crate::operator::unknowns::Unknowns;

/// A shot's, if it starts from a state or ends in one.
pub struct WholeState<'a> {
    operator: &'a Operator,
    schedule: &'a TimeSchedule,
    pub unknowns: Unknowns,
    /// For each [lag](Operator::leapfrog_lag), the sum that gives the final state. They are free before that.
    sums: Vec<Vector>,
}

impl<'a> WholeState<'a> {
    pub fn new(operator: &'a Operator, schedule: &'a TimeSchedule) -> Self {
        Self { operator, schedule, unknowns: Unknowns::of(operator), sums: Vec::new() }
    }

    pub fn allocate(&mut self, backend: &mut dyn Backend) -> Result<()> {
        backend.allocate_many(self.schedule.scheme.lags(), Extent::State).map(|sums| self.sums = sums)
    }

    fn read(&self, backend: &mut dyn Backend, vector: Vector) -> Result<Vec<f64>> {
        Ok(self.unknowns.listed(&backend.read(vector, 0..self.operator.len(Extent::State))?))
    }

    /// Takes each unknown from the one of `vectors` that its lag names, and has `scaled` apply leapfrog's factor.
    fn mixed(&self, backend: &mut dyn Backend, vectors: &[Vector], scaled: fn(f64, f64) -> f64) -> Result<Vec<f64>> {
        let mut state = vec![0.0; self.unknowns.count];
        for (lag, &vector) in vectors.iter().enumerate() {
            let values = self.read(backend, vector)?;
            for group in self.unknowns.groups.iter().filter(|group| self.operator.leapfrog_lag(group.unknown) == lag) {
                let factor = self.operator.leapfrog_factor(group.unknown, self.schedule.scheme.step);
                group
                    .nodes
                    .nodes()
                    .zip(group.first..)
                    .for_each(|(node, at)| state[at] = scaled(values[at], factor(node)));
            }
        }
        Ok(state)
    }

    /// Makes `state` the scheme's of these unknowns.
    pub fn write(
        &self,
        backend: &mut dyn Backend,
        (state, points): (Vector, PointSet),
        values: Vec<f64>,
    ) -> Result<()> {
        backend.write(state, 0, &self.unknowns.laid_out(values))?;
        let (Kind::Leapfrog(form, _), &[first, second, spare]) = (&self.schedule.scheme.kind, &self.sums[..]) else {
            return Ok(());
        };
        // Taylor's series takes it back by half a step and by a whole one. The sources' share is in the first step.
        let power = |(input, out)| {
            let update = Update::Recurrence { out, alpha: -form.step / 2.0, beta: 0.0, gamma: 0.0, sum: None };
            Stage { input, update, record: false }
        };
        let (stages, strips) = (&[(state, first), (first, second)].map(power), &[self.operator.layout.whole()]);
        backend.run(&Batch { stages, points, amplitudes: &[], strips })?;
        backend.combine(spare, 0.0, &[(1.0, state), (1.0, first), (0.5, second)])?;
        backend.combine(first, 2.0, &[(1.0, state), (2.0, second)])?;
        let values = self.mixed(backend, &[state, spare, first], |value, factor| value * factor)?;
        backend.write(state, 0, &self.unknowns.laid_out(values))?;
        self.sums.iter().try_for_each(|&sum| backend.combine(sum, 0.0, &[]))
    }

    /// Whether the state at a tick has a share in the final one.
    pub fn wants(&self, tick: i64) -> bool {
        self.schedule.state_terms.iter().any(|term| term.tick == tick)
    }

    pub fn add(&self, backend: &mut dyn Backend, tick: i64, state: Vector) -> Result<()> {
        let mut terms = self.schedule.state_terms.iter().filter(|term| term.tick == tick);
        terms.try_for_each(|term| backend.combine(self.sums[term.lag], 1.0, &[(term.weight, state)]))
    }

    /// `state` is the scheme's at the last tick, times `gain`.
    pub fn finish(&self, backend: &mut dyn Backend, state: Vector, gain: f64) -> Result<Values> {
        let mut values = Values::F64(match self.schedule.scheme.kind {
            Kind::Leapfrog(..) => self.mixed(backend, &self.sums, |value, factor| value / factor)?,
            _ => self.read(backend, self.sums.first().copied().unwrap_or(state))?,
        });
        values.scale(gain.recip());
        Ok(values)
    }
}
