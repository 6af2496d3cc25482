//! How a model may change: where, how far, with which ties, and at what price for its edges.
//!
//! The unknowns are `[parameter, node]`, for [`Options::differentiated`]. Those that the config does not name are held,
//! or follow vs.

use std::sync::Arc;

use super::lbfgs::Limits;
use crate::array::{Precision, Values};
use crate::grid::space::node_at;
use crate::grid::{Region, Top, X, Y, Z};
use crate::imaging::water::Water;
use crate::job::Job;
use crate::job::imaging::{Misfit, Options};
use crate::model::Parameter::{Velocity, Vs};
use crate::model::{Model, Parameter};
use crate::problem::Problem;

/// Total variation is measured in this share of a parameter's mean a cell, and is rounded off below a tenth of that.
const UNIT_STEP: f64 = 0.01;
/// The greatest change of the first step in a band, as a share of a parameter's lower bound.
const FIRST_MOVE: f64 = 0.03;
/// That of any step, as a share of a node's value. A tenth is about what the Born approximation bears.
const MAX_CHANGE: f64 = 0.1;

pub struct Unknown {
    pub parameter: Parameter,
    bounds: [f64; 2],
    pub is_inverted: bool,
    /// The power of vs that it goes as, if it is tied.
    tie: Option<f64>,
}

pub struct Update<'a> {
    pub problem: &'a Problem,
    pub options: &'a Options,
    /// Without the rows of `imaging.water_depth`, and the nodes that the absorber repeats.
    pub free: Region,
    pub water: Water,
    pub unknowns: Vec<Unknown>,
    /// Of vp/vs.
    ratios: Option<[f64; 2]>,
}

impl<'a> Update<'a> {
    pub fn new(job: &'a Job) -> Self {
        let (problem, options) = (&job.problem, &job.imaging);
        let (model, boundary, asked) = (&problem.model, problem.boundary, options.parameters());
        let free = Region::from_fn(|axis| {
            let edge = usize::from(boundary.pml_cells > 0 && model.grid.shape[axis] > 1);
            let first = if axis == Z {
                options.water_rows(&model.grid).max(edge * usize::from(boundary.top == Top::Absorbing))
            } else {
                edge
            };
            first..model.grid.shape[axis] - edge
        });
        let unknown = |parameter: Parameter| Unknown {
            parameter,
            bounds: options.bounds(parameter, model),
            is_inverted: asked.contains(&parameter),
            // vp/vs stays, and the density follows Gardner's power.
            tie: options.tied().contains(&parameter).then_some(if parameter == Velocity { 1.0 } else { 0.25 }),
        };
        let unknowns = options.differentiated(model).into_iter().map(unknown).collect();
        Self { problem, options, free, water: Water::of(job), unknowns, ratios: job.vp_ratio_bounds() }
    }

    /// Water is held only if the config says that there is some.
    pub fn is_free(&self, node: usize) -> bool {
        self.free.contains(node_at(self.problem.model.grid.shape, node))
            && !self.problem.model.is_air(node)
            && !(self.options.water_depth.is_some() && self.water.holds(node))
    }

    /// How far a step moves a parameter, next to the others.
    pub fn scale(&self, parameter: Parameter) -> f64 {
        self.options.update.scales.get(&parameter).copied().unwrap_or(parameter.usual_scale())
    }

    /// Each such parameter, and where its unknowns start.
    pub fn inverted(&self) -> impl Iterator<Item = (usize, Parameter)> {
        let all = (0..).step_by(self.nodes()).zip(&self.unknowns);
        all.filter_map(|(first, unknown)| unknown.is_inverted.then_some((first, unknown.parameter)))
    }

    fn first_of(&self, wanted: Parameter) -> Option<usize> {
        self.inverted().find_map(|(first, parameter)| (parameter == wanted).then_some(first))
    }

    /// An unknown's value in the model, which for a tied one follows vs.
    fn value(&self, x: &[f64], index: usize) -> f64 {
        let (Unknown { parameter, tie, .. }, node) = (&self.unknowns[index / self.nodes()], index % self.nodes());
        let start = |parameter| self.problem.model.value(parameter, node);
        match tie.and_then(|power| Some((power, self.first_of(Vs)?))) {
            Some((power, vs)) if start(Vs) > 0.0 => start(*parameter) * (x[vs + node] / start(Vs)).powf(power),
            _ => x[index],
        }
    }

    /// Adds to the gradient by vs what the parameters that follow it bring.
    pub fn add_ties(&self, x: &[f64], gradient: &mut [f64]) {
        let Some(vs) = self.first_of(Vs) else { return };
        for (first, power) in
            (0..).step_by(self.nodes()).zip(&self.unknowns).filter_map(|(first, unknown)| Some((first, unknown.tie?)))
        {
            for node in (0..self.nodes()).filter(|node| x[vs + node] > 0.0) {
                gradient[vs + node] += gradient[first + node] * power * self.value(x, first + node) / x[vs + node];
            }
        }
    }

    /// Whether a free unknown is on a bound: its own, or that of vp/vs.
    pub fn is_on_bound(&self, x: &[f64], index: usize) -> bool {
        let ([low, high], node) = (self.bounds(index), index % self.nodes());
        let is_on = |value: f64, bound: f64| (value - bound).abs() <= 1e-6 * bound.abs();
        let is_speed = matches!(self.unknowns[index / self.nodes()].parameter, Velocity | Vs);
        let on_ratio = |(ratios, [vp, vs]): ([f64; 2], [usize; 2])| {
            ratios.iter().any(|&bound| is_on(x[vp + node] / x[vs + node], bound))
        };
        is_on(x[index], low) || is_on(x[index], high) || is_speed && self.coupled().is_some_and(on_ratio)
    }

    /// The bounds of vp/vs, and where each starts, if both are inverted.
    fn coupled(&self) -> Option<([f64; 2], [usize; 2])> {
        Some((self.ratios?, [self.first_of(Velocity)?, self.first_of(Vs)?]))
    }

    fn nodes(&self) -> usize {
        self.problem.model.grid.nodes()
    }

    /// `weight` times the mean size of each parameter's steps from node to node. Adds its derivative to `gradient`.
    pub fn total_variation(&self, weight: f64, x: &[f64], gradient: &mut [f64]) -> f64 {
        let (model, mut total) = (&self.problem.model, 0.0);
        let strides = [model.grid.shape[Y] * model.grid.shape[Z], model.grid.shape[Z], 1];
        let each = self.unknowns.iter().zip(x.chunks(self.nodes()).zip(gradient.chunks_mut(self.nodes())));
        for (&Unknown { parameter, .. }, (values, gradient)) in
            each.filter(|(unknown, _)| unknown.is_inverted && weight > 0.0)
        {
            let is_fixed = |node: usize| parameter.difference_step(model.value(parameter, node)).is_none();
            let units = (0..self.nodes())
                .filter(|&node| !is_fixed(node))
                .map(|node| parameter.unit(model.value(parameter, node)));
            let unit = UNIT_STEP * units.clone().sum::<f64>() / units.count() as f64;
            let weight = weight / unit / self.nodes() as f64;
            for node in (0..self.nodes()).filter(|&node| !is_fixed(node)) {
                let at = node_at(model.grid.shape, node);
                // The seabed is no edge to pay for.
                let has_next = |axis: usize| {
                    at[axis] + 1 < model.grid.shape[axis]
                        && at[Z] >= self.free.z.start
                        && !is_fixed(node + strides[axis])
                        && self.water.holds(node) == self.water.holds(node + strides[axis])
                };
                let next = [X, Y, Z].map(|axis| if has_next(axis) { node + strides[axis] } else { node });
                let steps = next.map(|next| values[next] - values[node]);
                let size = steps.iter().fold(0.1 * unit, |size, step| size.hypot(*step));
                total += weight * (size - 0.1 * unit);
                for (next, step) in next.into_iter().zip(steps) {
                    gradient[next] += weight * step / size;
                    gradient[node] -= weight * step / size;
                }
            }
        }
        total
    }

    /// The model with these unknowns.
    pub fn model(&self, x: &[f64], precision: Precision) -> Arc<Model> {
        let start = &self.problem.model;
        let of_unknown = |(first, &Unknown { parameter, .. }): (usize, &Unknown)| {
            let value = |node: usize| match self.value(x, first + node) {
                0.0 if start.value(parameter, node).is_infinite() => f64::INFINITY,
                value => value,
            };
            (parameter, Values::collect(precision, (0..self.nodes()).map(value)))
        };
        let all = (0..).step_by(self.nodes()).zip(&self.unknowns);
        start.varied(all.filter(|(_, unknown)| unknown.is_inverted || unknown.tie.is_some()).map(of_unknown))
    }
}

impl Limits for Update<'_> {
    /// With those that vp/vs sets while the other speed is held, and those of the parameters that follow.
    fn bounds(&self, index: usize) -> [f64; 2] {
        let (Unknown { parameter, bounds, .. }, node) = (&self.unknowns[index / self.nodes()], index % self.nodes());
        if !matches!(parameter, Velocity | Vs) || self.problem.model.value(Vs, node) == 0.0 {
            return *bounds;
        }
        let start = |parameter| self.problem.model.value(parameter, node);
        let is_held = |other| self.first_of(other).is_none() && !self.options.tied().contains(&other);
        let of_ratios = self.ratios.and_then(|[low, high]| match parameter {
            Vs => is_held(Velocity).then(|| [start(Velocity) / high, start(Velocity) / low]),
            _ => is_held(Vs).then(|| [start(Vs) * low, start(Vs) * high]),
        });
        let of_ties = self.unknowns.iter().filter(|_| *parameter == Vs).filter_map(|tied| {
            let power = tied.tie?.recip();
            Some(tied.bounds.map(|bound| start(Vs) * (bound / start(tied.parameter)).powf(power)))
        });
        // Rounding must not shut the start model out.
        let both = |[low, high]: [f64; 2], [from, to]: [f64; 2]| {
            [low.max(from.min(start(*parameter))), high.min(to.max(start(*parameter)))]
        };
        of_ties.chain(of_ratios).fold(*bounds, both)
    }

    fn first_move(&self, index: usize) -> f64 {
        let Unknown { parameter, bounds: [low, _], .. } = self.unknowns[index / self.nodes()];
        // Q and vs can span decades. Travel times are for errors of many per cent.
        let is_fine = parameter == Velocity && self.options.fit.misfit != Misfit::Traveltime;
        let typical = if is_fine { low } else { self.problem.model.value(parameter, index % self.nodes()) };
        FIRST_MOVE * parameter.unit(typical) * self.scale(parameter).max(1.0)
    }

    fn longest_move(&self, index: usize, value: f64) -> f64 {
        let parameter = self.unknowns[index / self.nodes()].parameter;
        let usual = MAX_CHANGE * self.scale(parameter).max(1.0);
        let share = self.options.constraints.as_ref().map(|constraints| constraints.max_change.unwrap_or(usual));
        share.map_or(f64::INFINITY, |share| share * parameter.unit(value))
    }

    /// A node goes only part of the way if it would leave the bounds of vp/vs, or if its rock could not exist.
    fn make_feasible(&self, from: &[f64], to: &mut [f64]) {
        let model = &self.problem.model;
        for node in (0..self.nodes()).filter(|_| !model.parameters.is_empty()) {
            if let Some(([low, high], [vp, vs])) =
                self.coupled().map(|(ratios, firsts)| (ratios, firsts.map(|first| first + node)))
            {
                let bound = (to[vp] / to[vs]).clamp(low, high);
                if to[vs] > 0.0 && bound != to[vp] / to[vs] {
                    let [before, after] = [from[vp] - bound * from[vs], to[vp] - bound * to[vs]];
                    let share = if before == after { 0.0 } else { (before / (before - after)).clamp(0.0, 1.0) };
                    [vp, vs].into_iter().for_each(|at| to[at] = from[at] + share * (to[at] - from[at]));
                }
            }
            let places = || (node..).step_by(self.nodes()).zip(&self.unknowns);
            for share in [0.5, 0.5, 0.5, 0.0] {
                let mut material = model.material_of(node);
                places()
                    .filter(|(at, _)| to[*at] != 0.0 || from[*at] != 0.0)
                    .for_each(|(at, unknown)| material[unknown.parameter] = self.value(to, at));
                // With room for rounding.
                material[Velocity] *= 1.0 - 1e-4;
                if material.flaw().is_none() {
                    break;
                }
                places().for_each(|(at, _)| to[at] = from[at] + share * (to[at] - from[at]));
            }
        }
    }
}
