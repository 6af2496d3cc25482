//! Born modelling, and its adjoint for any weights.

use std::time::Instant;

use super::adjoint::footprint::Purpose;
use super::adjoint::plan::{self, Adjoint};
use super::adjoint::scattering::shoot;
use super::adjoint::stack::{ShotGradient, Stack};
use super::outcome::{Gradient, Outcome};
use crate::array::{Array, Values};
use crate::error::{Result, bad_input, require, require_of_caller};
use crate::job::{Job, Report};
use crate::model::Parameter;
use crate::problem::Problem;
use crate::simulation::plan::Planner;
use crate::simulation::schedule::worker::Worker;
use crate::simulation::{Results, Simulation};

impl Simulation {
    /// The change of the results to first order in `perturbation`, a change of velocity in m/s at each node of the grid.
    ///
    /// With `imaging.parameters` it is a change of those, and if they are several it has one more axis for them, first.
    pub fn born(&self, perturbation: &Array) -> crate::Result<Results> {
        plan::check_supported(&self.job)?;
        let (model, asked) = (&self.job.problem.model, self.job.imaging.parameters());
        require_of_caller!(
            perturbation.shape == [&[asked.len()][..usize::from(asked.len() > 1)], &model.grid.sides()].concat(),
            "the perturbation has the shape {:?}, and the grid's {} is {:?}{}",
            perturbation.shape,
            model.grid.space().names(),
            model.grid.sides(),
            if asked.len() > 1 {
                format!(". Stack one for each of the {} imaging.parameters", asked.len())
            } else {
                String::new()
            }
        );
        require_of_caller!(
            perturbation.values.iter().all(f64::is_finite),
            "the perturbation holds NaN or infinity. Give finite values"
        );
        let change_of = |parameter: Parameter| {
            let first = asked.iter().position(|&known| known == parameter).map(|index| index * model.grid.nodes());
            (0..model.grid.nodes()).map(move |node| first.map_or(0.0, |first| perturbation.values.get(first + node)))
        };
        let change: Vec<f64> = self.job.imaging.differentiated(model).into_iter().flat_map(change_of).collect();
        let plan = Planner::new(&self.job)?.plan_modelling(
            self.shots.len(),
            if model.parameters.is_empty() { 3 } else { 5 },
            self.shots.len(),
        )?;
        let work = |worker: &mut Worker, shot: usize| shoot(&plan, worker, &self.job, &change, shot);
        Ok(self.collect(&plan, |deliver| {
            plan.pool.run(&self.shots, plan.schedule.duration(), &*self.progress, work, deliver)
        })?)
    }

    /// The gradient of Σ `weights` · traces: the adjoint of [`Self::born`]. With the derivative of any loss by
    /// the traces as `weights`, it gives that loss's gradient. Several components go as `[shot, component, …]`.
    pub fn born_adjoint(&self, weights: &Array) -> crate::Result<Gradient> {
        let (job, started) = (&self.job.without_snapshots(), Instant::now());
        self.check_weights(weights)?;
        let adjoint = Adjoint::new(job, self.shots.len(), Purpose::Gradient)?;
        let work = |worker: &mut Worker, place: usize| {
            let mut total = 0.0;
            let compare =
                |modelled: Values| Ok(weigh(&job.problem, self.weights_of(weights, place), &modelled, &mut total));
            Ok((adjoint.project(worker, job, self.shots[place], compare)?, total))
        };
        let places = Vec::from_iter(0..self.shots.len());
        Ok(summed(job, &adjoint, started, |deliver| {
            adjoint.plan.pool.run(&places, adjoint.seconds(), &*self.progress, work, |_, result| deliver(result))
        })?)
    }

    /// `[shot, receiver, sample]`, or `[shot, component, receiver, sample]`.
    pub(crate) fn data_shape(&self) -> Vec<usize> {
        let (problem, components) = (&self.job.problem, self.job.problem.instruments.components.len());
        let sides = [self.shots.len()].into_iter().chain(Some(components).filter(|&count| count > 1));
        sides.chain([problem.survey.receiver_count(), problem.time.samples()]).collect()
    }

    pub(super) fn weights_of(&self, weights: &Array, place: usize) -> Values {
        let each = weights.values.len() / self.shots.len();
        weights.values.part(place * each..(place + 1) * each)
    }

    pub(super) fn check_weights(&self, weights: &Array) -> Result<()> {
        let (expected, samples) = (self.data_shape(), self.job.problem.time.samples());
        require!(
            weights.shape == expected,
            "the data has the shape {:?}, but [shot, {}receiver, sample] is {expected:?}. Give data of this survey",
            weights.shape,
            if expected.len() > 3 { "component, " } else { "" }
        );
        let Some(at) = weights.values.iter().position(|value| !(0.0..1e100).contains(&value.abs())) else {
            return Ok(());
        };
        let each = weights.values.len() / self.shots.len();
        Err(bad_input!(
            "shot {}, trace {} has {} at sample {} (all counted from 0). Zero or repair the trace",
            self.shots[at / each],
            at % each / samples,
            weights.values.get(at),
            at % samples
        ))
    }
}

/// From one shot's weights to the data that drives its adjoint field. `total` becomes Σ weights · traces.
pub(super) fn weigh(problem: &Problem, weights: Values, modelled: &Values, total: &mut f64) -> Vec<f64> {
    let components = problem.instruments.components.len();
    let padded = weights.padded(components, modelled.len() / components);
    *total = padded.iter().zip(modelled.iter()).map(|(weight, value)| weight * value).sum();
    padded.iter().map(|weight| weight / problem.time.interval).collect()
}

type Deliver<'a> = &'a mut dyn FnMut((ShotGradient, f64)) -> Result<()>;

/// Of the shares and the totals that `shots` delivers.
pub(super) fn summed(
    job: &Job,
    adjoint: &Adjoint,
    started: Instant,
    shots: impl FnOnce(Deliver) -> Result<()>,
) -> Result<Gradient> {
    let (mut sum, mut misfit, operator) = (Stack::default(), 0.0, &adjoint.plan.pool.operator);
    shots(&mut |(shot_gradient, total)| {
        sum.add(shot_gradient, operator);
        misfit += total;
        Ok(())
    })?;
    sum.apply_chain_rule(&job.imaging, operator);
    let report =
        Report { misfit: Some(misfit), ..adjoint.plan.report.clone().measured(sum.statistics, &job.solver, started) };
    let mut outcome = Outcome::plain(job.problem.model.clone(), report, job.solver.precision);
    outcome.add_gradients(job, &sum, |source| source)?;
    outcome.into_gradient()
}
