//! Born modelling, and its adjoint for any weights.

use std::time::Instant;

use super::Gradient;
use super::adjoint::{self, Adjoint, Purpose};
use super::projection::Projection;
use crate::array::{Array, Values};
use crate::backend::linearised::Linearised;
use crate::config::Job;
use crate::error::{Result, bad_input, require};
use crate::problem::space::place;
use crate::propagation::Shot;
use crate::simulation::crew::Worker;
use crate::simulation::plan::{Plan, Planner};
use crate::{Report, Results, Simulation};

impl Simulation {
    /// The change of the results to first order in `perturbation`, a change of velocity in m/s at each node of the grid.
    pub fn born(&self, perturbation: &Array) -> Result<Results> {
        adjoint::check_supported(&self.job)?;
        let model = &self.job.problem.model;
        require!(
            perturbation.shape == model.sides(),
            "the perturbation has the shape {:?}, and the grid's {} is {:?}",
            perturbation.shape,
            model.space().names(),
            model.sides()
        );
        let change = perturbation.to_f64();
        require!(
            change.iter().all(|value| value.is_finite()),
            "the perturbation holds NaN or infinity. Give finite values"
        );
        let plan = Planner::new(&self.job)?.plan_modelling(self.shots.len(), 3, self.shots.len())?;
        let work = |worker: &mut Worker, shot: usize| shoot(&plan, worker, &self.job, &change, shot);
        self.collect(&plan, |deliver| {
            plan.crew.run(&self.shots, plan.course.duration(), &*self.progress, work, deliver)
        })
    }

    /// The gradient of Σ `weights` · traces: the adjoint of [`Self::born`]. With the derivative of any loss by
    /// the traces as `weights`, it gives that loss's gradient.
    pub fn born_adjoint(&self, weights: &Array) -> Result<Gradient> {
        let (job, started) = (&self.job.without_snapshots(), Instant::now());
        let (problem, components) = (&job.problem, job.problem.instruments.components.len());
        let (time, each) = (problem.time, problem.trace_count() * problem.time.samples());
        let sides = [self.shots.len()].into_iter().chain(Some(components).filter(|&count| count > 1));
        let expected: Vec<usize> = sides.chain([problem.survey.receiver_count(), time.samples()]).collect();
        require!(
            weights.shape == expected,
            "the data has the shape {:?}, but [shot, {}receiver, sample] is {expected:?}. Give data of this survey",
            weights.shape,
            if components > 1 { "component, " } else { "" }
        );
        if let Some(at) = weights.values.iter().position(|value| !(0.0..1e100).contains(&value.abs())) {
            return Err(bad_input!(
                "shot {}, trace {} has {} at sample {} (all counted from 0). Zero or repair the trace",
                self.shots[at / each],
                at % each / time.samples(),
                weights.values.get(at),
                at % time.samples()
            ));
        }
        let adjoint = Adjoint::new(job, self.shots.len(), Purpose::Gradient)?;
        let work = |worker: &mut Worker, place: usize| {
            let mut total = 0.0;
            let share = adjoint.project(worker, job, self.shots[place], |modelled| {
                let own = weights
                    .values
                    .part(place * each..(place + 1) * each)
                    .padded(components, modelled.len() / components);
                total = own.iter().zip(modelled.iter()).map(|(weight, value)| weight * value).sum();
                Ok(own.iter().map(|weight| weight / time.interval).collect())
            })?;
            Ok((share, total))
        };
        let (mut sum, mut misfit, crew) = (Projection::default(), 0.0, &adjoint.plan.crew);
        crew.run(
            &Vec::from_iter(0..self.shots.len()),
            adjoint.seconds(),
            &*self.progress,
            work,
            |_, (share, total)| {
                sum.add(share, &crew.operator);
                misfit += total;
                Ok(())
            },
        )?;
        Ok(Gradient {
            gradient: Array::new(
                &problem.model.sides(),
                Values::F64(sum.gradient).into_precision(job.solver.precision),
            )?,
            misfit,
            others: Default::default(),
            report: Report {
                misfit: Some(misfit),
                ..adjoint.plan.report.clone().measured(sum.tally, &job.solver, started)
            },
        })
    }
}

/// One shot's change for a `change` of the velocity at each node.
pub fn shoot(plan: &Plan, worker: &mut Worker, job: &Job, change: &[f64], shot: usize) -> Result<Shot> {
    let (problem, model) = (&job.problem, &plan.crew.operator.model);
    // The scattered field is driven by (2 δc/c) ü, and ü is the field of the wavelet's second derivative.
    let signal = plan.signal(job, shot).filtered(|omega| -omega * omega);
    let contrast = |node: usize| 2.0 * change[node] / model.velocity.get(node);
    // Made about as strong as the background, so that it neither underflows nor looks like a blow-up.
    let largest = (0..model.nodes()).map(contrast).fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
    let scale = largest / (problem.wavelet.peak_frequency() / problem.time.duration);
    let (backend, setting) = worker.prepare(&plan.crew, shot)?;
    let contrast = setting.operator.layout.embed(|node| contrast(place(model.shape, node)) / scale);
    let mut shot =
        plan.shoot_with(&signal, &mut Linearised::new(backend, setting.operator.rate, contrast)?, setting, job, shot)?;
    shot.traces.scale(scale);
    for snapshot in &mut shot.snapshots {
        let mut values = snapshot.load()?;
        values.scale(scale);
        *snapshot = values.into();
    }
    Ok(shot)
}
