//! Gradients, Born modelling, migration and inversion.

pub mod adjoint;
pub mod invert;
mod lbfgs;
pub mod migrate;
pub mod observed;
mod packing;
mod projection;
mod storage;

use std::sync::Arc;
use std::time::Instant;

use crate::array::{Array, Values};
use crate::backend::linearised::Linearised;
use crate::config::Job;
use crate::error::{Result, require};
use crate::problem::Z;
use crate::problem::resample::blur;
use crate::problem::space::place;
use crate::simulation::crew::Progress;
use crate::simulation::plan::Planner;
use crate::{Report, Results, Simulation};
use adjoint::{Adjoint, Purpose};
use observed::Observed;
use projection::Projection;

/// A derivative with respect to velocity, summed over shots.
///
/// The PML is held fixed, although it repeats the model's edges: an edge node has only its own share.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gradient {
    /// `[x, z]` or `[x, y, z]`, per node and per m/s.
    pub gradient: Array,
    /// The function that it is the derivative of.
    pub misfit: f64,
    /// What the run did.
    pub report: Report,
}

impl Simulation {
    /// The misfit J = ½ Δ Σ (modelled − `observed`)² and its gradient. `observed` is `[shot, receiver, sample]`.
    pub fn gradient(&self, observed: &Array) -> Result<Gradient> {
        let observed = Observed::in_memory(observed, &self.job.problem, &self.shots)?;
        self.least_squares(&Adjoint::new(&self.job, self.shots.len(), Purpose::Gradient)?, &observed)
    }

    /// The gradient of Σ `weights` · traces: the adjoint of [`Self::born`]. With the derivative of any loss by
    /// the traces as `weights`, it gives that loss's gradient.
    pub fn born_adjoint(&self, weights: &Array) -> Result<Gradient> {
        let (weights, interval) =
            (Observed::in_memory(weights, &self.job.problem, &self.shots)?, self.job.problem.time.interval);
        self.differentiate(&Adjoint::new(&self.job, self.shots.len(), Purpose::Gradient)?, |shot, modelled| {
            let weights = weights.shot(shot)?;
            let sum = weights.iter().zip(modelled.iter()).map(|(weight, value)| weight * value).sum();
            Ok((sum, weights.into_iter().map(|weight| weight / interval).collect()))
        })
    }

    /// The change of the results to first order in `perturbation`, a change of velocity in m/s at each node of the grid.
    pub fn born(&self, perturbation: &Array) -> Result<Results> {
        adjoint::check_supported(&self.job)?;
        let (problem, model) = (&self.job.problem, &self.job.problem.model);
        require!(
            perturbation.shape == model.sides(),
            "the perturbation has the shape {:?}, and the grid's {} is {:?}",
            perturbation.shape,
            model.space().names(),
            model.sides()
        );
        require!(
            perturbation.values.iter().all(f64::is_finite),
            "the perturbation holds NaN or infinity. Give finite values"
        );
        let mut plan = Planner::new(&self.job)?.plan_modelling(self.shots.len(), 3, self.shots.len())?;
        // The scattered field is driven by (2 δc/c) ü, and ü is the field of the wavelet's second derivative.
        plan.signal = plan.signal.filtered(|omega| -omega * omega);
        let contrast = |node: usize| 2.0 * perturbation.values.get(node) / model.velocity.get(node);
        // Made about as strong as the background, so that it neither underflows nor looks like a blow-up.
        let largest = (0..model.nodes()).map(contrast).fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
        let scale = largest / (problem.wavelet.peak_frequency() / problem.time.duration);
        self.collect(&plan, |worker, shot| {
            let (backend, setting) = worker.prepare(&plan.crew, shot)?;
            let contrast = setting.operator.layout.embed(|node| contrast(place(model.shape, node)) / scale);
            let mut shot =
                plan.shoot(&mut Linearised::new(backend, setting.operator.rate, contrast)?, setting, &self.job, shot)?;
            shot.traces.scale(scale);
            for snapshot in &mut shot.snapshots {
                let mut values = snapshot.load()?;
                values.scale(scale);
                *snapshot = values.into();
            }
            Ok(shot)
        })
    }

    pub(crate) fn least_squares(&self, adjoint: &Adjoint, observed: &Observed) -> Result<Gradient> {
        self.differentiate(adjoint, |shot, modelled| {
            let residual = residual(&modelled, observed.shot(shot)?);
            Ok((self.misfit(&residual), residual))
        })
    }

    fn misfit(&self, residual: &[f64]) -> f64 {
        0.5 * self.job.problem.time.interval * residual.iter().map(|value| value * value).sum::<f64>()
    }

    fn differentiate(&self, adjoint: &Adjoint, compare: impl Compare) -> Result<Gradient> {
        let started = Instant::now();
        let Projection { misfit, gradient, tally, .. } = self.project(adjoint, &*self.progress, compare)?;
        let gradient = Array::new(
            &self.job.problem.model.sides(),
            Values::F64(gradient).into_precision(self.job.solver.precision),
        )?;
        Ok(Gradient {
            gradient,
            misfit,
            report: Report {
                misfit: Some(misfit),
                ..adjoint.plan.report.clone().measured(tally, &self.job.solver, started)
            },
        })
    }

    /// Sums [`Adjoint::project`] over the shots.
    fn project(&self, adjoint: &Adjoint, progress: Progress, compare: impl Compare) -> Result<Projection> {
        let (mut sum, job) = (Projection::default(), &self.job.without_snapshots());
        adjoint.plan.crew.run(
            &self.shots,
            adjoint.seconds(),
            progress,
            |worker, shot| adjoint.project(worker, job, shot, |modelled| compare(shot, modelled)),
            |_, share| {
                sum.add(share, &adjoint.plan.crew.operator);
                Ok(())
            },
        )?;
        Ok(sum)
    }
}

/// From a shot and its modelled traces to their misfit and the data to project.
trait Compare: Fn(usize, Values) -> Result<(f64, Vec<f64>)> + Sync {}
impl<F: Fn(usize, Values) -> Result<(f64, Vec<f64>)> + Sync> Compare for F {}

fn residual(modelled: &Values, mut observed: Vec<f64>) -> Vec<f64> {
    observed.iter_mut().zip(modelled.iter()).for_each(|(value, modelled)| *value = modelled - *value);
    observed
}

impl Job {
    fn without_snapshots(&self) -> Self {
        let mut job = self.clone();
        job.problem.snapshots.clear();
        job
    }

    /// The rows down to `imaging.water_depth`.
    fn water_rows(&self) -> usize {
        let depths = self.problem.model.coordinates(Z);
        self.imaging.water_depth.map_or(0, |water| depths.partition_point(|&depth| depth <= water))
    }

    /// Applies `imaging.smoothing` to the slowness under the water.
    pub(crate) fn smooth_model(&mut self) {
        let model = &self.problem.model;
        if self.imaging.smoothing > 0.0 {
            let slowness: Vec<f64> = model.velocity.iter().map(f64::recip).collect();
            let smooth = blur(&slowness, model.shape, self.water_rows(), self.imaging.smoothing / model.spacing);
            let velocity = Values::collect(model.velocity.precision(), smooth.into_iter().map(f64::recip));
            self.problem.model = Arc::new(model.with_velocity(velocity));
        }
    }
}
