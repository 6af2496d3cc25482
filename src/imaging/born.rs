//! Born modelling, and its adjoint for any weights.

use std::time::Instant;

use super::Gradient;
use super::adjoint::{self, Adjoint, Purpose};
use super::outcome::Outcome;
use super::projection::{Projection, Share};
use crate::array::{Array, Values};
use crate::backend::linearised::Linearised;
use crate::error::{Result, bad_input, require};
use crate::grid::Position;
use crate::grid::space::place;
use crate::job::{Job, Report};
use crate::model::{Material, Parameter};
use crate::operator::points::{Pattern, Stamp};
use crate::operator::{Form, Operator};
use crate::simulation::plan::{Plan, Planner};
use crate::simulation::schedule::worker::Worker;
use crate::simulation::{Results, Simulation};
use crate::store::shot::Shot;

/// What stands for the size of a change that is zero.
const NO_CHANGE: f64 = 1e-300;

impl Simulation {
    /// The change of the results to first order in `perturbation`, a change of velocity in m/s at each node of the grid.
    ///
    /// With `imaging.parameters` it is a change of those, and if they are several it has one more axis for them, first.
    pub fn born(&self, perturbation: &Array) -> Result<Results> {
        adjoint::check_supported(&self.job)?;
        let (model, asked) = (&self.job.problem.model, self.job.imaging.parameters());
        require!(
            perturbation.shape == [&[asked.len()][..usize::from(asked.len() > 1)], &model.sides()].concat(),
            "the perturbation has the shape {:?}, and the grid's {} is {:?}{}",
            perturbation.shape,
            model.space().names(),
            model.sides(),
            if asked.len() > 1 {
                format!(". Stack one for each of the {} imaging.parameters", asked.len())
            } else {
                String::new()
            }
        );
        require!(
            perturbation.values.iter().all(f64::is_finite),
            "the perturbation holds NaN or infinity. Give finite values"
        );
        let own = |parameter: Parameter| {
            let first = asked.iter().position(|&known| known == parameter).map(|index| index * model.nodes());
            (0..model.nodes()).map(move |node| first.map_or(0.0, |first| perturbation.values.get(first + node)))
        };
        let change: Vec<f64> = self.job.differentiated().into_iter().flat_map(own).collect();
        let plan = Planner::new(&self.job)?.plan_modelling(
            self.shots.len(),
            if model.rocks.is_empty() { 3 } else { 5 },
            self.shots.len(),
        )?;
        let work = |worker: &mut Worker, shot: usize| shoot(&plan, worker, &self.job, &change, shot);
        self.collect(&plan, |deliver| {
            plan.crew.run(&self.shots, plan.course.duration(), &*self.progress, work, deliver)
        })
    }

    /// The gradient of Σ `weights` · traces: the adjoint of [`Self::born`]. With the derivative of any loss by
    /// the traces as `weights`, it gives that loss's gradient. Several components go as `[shot, component, …]`.
    pub fn born_adjoint(&self, weights: &Array) -> Result<Gradient> {
        let (job, started) = (&self.job.without_snapshots(), Instant::now());
        self.check_weights(weights)?;
        let adjoint = Adjoint::new(job, self.shots.len(), Purpose::Gradient)?;
        let work = |worker: &mut Worker, place: usize| {
            let mut total = 0.0;
            let compare = |modelled: Values| Ok(weigh(job, self.weights_of(weights, place), &modelled, &mut total));
            Ok((adjoint.project(worker, job, self.shots[place], compare)?, total))
        };
        let places = Vec::from_iter(0..self.shots.len());
        summed(job, &adjoint, started, |deliver| {
            adjoint.plan.crew.run(&places, adjoint.seconds(), &*self.progress, work, |_, own| deliver(own))
        })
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
pub(super) fn weigh(job: &Job, weights: Values, modelled: &Values, total: &mut f64) -> Vec<f64> {
    let components = job.problem.instruments.components.len();
    let own = weights.padded(components, modelled.len() / components);
    *total = own.iter().zip(modelled.iter()).map(|(weight, value)| weight * value).sum();
    own.iter().map(|weight| weight / job.problem.time.interval).collect()
}

type Deliver<'a> = &'a mut dyn FnMut((Share, f64)) -> Result<()>;

/// Of the shares and the totals that `shots` delivers.
pub(super) fn summed(
    job: &Job,
    adjoint: &Adjoint,
    started: Instant,
    shots: impl FnOnce(Deliver) -> Result<()>,
) -> Result<Gradient> {
    let (mut sum, mut misfit, operator) = (Projection::default(), 0.0, &adjoint.plan.crew.operator);
    shots(&mut |(share, total)| {
        sum.add(share, operator);
        misfit += total;
        Ok(())
    })?;
    sum.settle(job, operator);
    let report =
        Report { misfit: Some(misfit), ..adjoint.plan.report.clone().measured(sum.tally, &job.solver, started) };
    let mut outcome = Outcome::plain(job, job.problem.model.clone(), report);
    outcome.add_gradients(job, &sum, |source| source)?;
    outcome.into_gradient()
}

/// One shot's change for a `[parameter, node]` change of the rock.
pub fn shoot(plan: &Plan, worker: &mut Worker, job: &Job, change: &[f64], shot: usize) -> Result<Shot> {
    let (problem, model, parameters) = (&job.problem, &plan.crew.operator.model, job.differentiated());
    let relative = |(at, change): (usize, &f64)| {
        let parameter = parameters[at / model.nodes()];
        let value = model.value(parameter, at % model.nodes());
        parameter.nudge(value).map_or(0.0, |_| (change / parameter.unit(value)).abs())
    };
    let largest = change.iter().enumerate().map(relative).fold(NO_CHANGE, f64::max);
    // The scattered field is made about as strong as the background, so that it neither underflows nor looks like a blow-up.
    let (frequency, duration) = (problem.wavelet.typical_frequency(), problem.time.duration);
    let (backend, setting) = worker.prepare(&plan.crew, shot)?;
    let operator = setting.operator;
    let (signal, scale, contrast, sources) = if operator.is_staggered() {
        let scale = largest * frequency * duration;
        let mut table = operator.push_forward(&parameters, change);
        table.iter_mut().for_each(|value| *value /= scale);
        let source = |at| source_change(job, operator, at, (change, largest, scale), &table);
        let sources = problem.survey.sources_of(shot).into_iter().map(source).collect();
        (plan.signal(job, shot), scale, table, Some(sources))
    } else {
        // It is driven by (2 δc/c) ü, and ü is the field of the wavelet's second derivative.
        let scale = 2.0 * largest * duration / frequency;
        let contrast = operator.layout.embed(|node| 2.0 * change[place(model.shape, node)] / model.at(node) / scale);
        (plan.signal(job, shot).filtered(|omega| -omega * omega), scale, contrast, None)
    };
    let mut shot =
        plan.shoot_with(&signal, &mut Linearised::new(backend, operator.rate, contrast, sources)?, setting, job, shot)?;
    let peak = scale * crate::array::peak(shot.traces.iter());
    shot.tally.underflows |= largest > NO_CHANGE && peak > 0.0 && peak < job.solver.precision.least_peak();
    shot.traces.scale(scale);
    for snapshot in &mut shot.snapshots {
        let mut values = snapshot.load()?;
        values.scale(scale);
        *snapshot = values.into();
    }
    Ok(shot)
}

/// What a `change` of the rock, of this relative size, does to a source, over `scale`. `table` has the coefficients' changes
/// over that.
fn source_change(
    job: &Job,
    operator: &Operator,
    at: Position,
    (change, size, scale): (&[f64], f64, f64),
    table: &[f64],
) -> Pattern {
    let (Form::Table(system), kind, model) = (&operator.form, job.problem.instruments.source, &operator.model) else {
        return Vec::new();
    };
    let own = operator.source(kind, at);
    if operator.moves(&own) {
        let storage = system.coefficients;
        let of_stamp = |stamp: &Stamp| {
            let first = stamp.coefficient.map_or(0, |coefficient| coefficient.0 * storage.next as usize);
            Stamp { coefficient: None, ..stamp.clone() }.times(|node| table[first + storage.places.at(node)])
        };
        return own.iter().flat_map(of_stamp).collect();
    }
    let (step, parameters) = (1e-5 / size, job.differentiated());
    let vary = |node: [usize; 3], rock: &mut Material, sign: f64| {
        for (node, (&parameter, change)) in parameters
            .iter()
            .zip(change.chunks(model.nodes()))
            .filter_map(|own| Some((operator.model_node(node)?, own)))
        {
            rock[parameter] +=
                parameter.nudge(rock[parameter]).map_or(0.0, |_| sign * step * change[place(model.shape, node)]);
        }
    };
    operator.source_change(kind, at, &vary).iter().flat_map(|stamp| stamp.times(|_| 1.0 / (step * scale))).collect()
}
