//! How a model may change: where, how far, how smoothly, and at what price for its edges.
//!
//! The unknowns are `[parameter, node]`, for [`Options::differentiated`]. Those that the config does not name are held.

use std::sync::Arc;

use super::lbfgs::Limits;
use crate::array::{Precision, Values};
use crate::grid::space::node_at;
use crate::grid::{Region, Top, X, Y, Z};
use crate::job::imaging::Options;
use crate::model::input::resample::{blur, blur_by_axis};
use crate::model::{Model, Parameter};
use crate::problem::Problem;

/// Illumination is taken to be at least this share of its mean.
const LEAST_ILLUMINATION: f64 = 1e-3;
/// Total variation is measured in this share of a parameter's mean a cell, and is rounded off below a tenth of that.
const UNIT_STEP: f64 = 0.01;
/// The greatest change of the first step in a band, as a share of a parameter's lower bound.
const FIRST_MOVE: f64 = 0.03;

pub struct Update<'a> {
    problem: &'a Problem,
    options: &'a Options,
    /// Water and the nodes that the PML repeats are held fixed.
    free: Region,
    /// Each with its bounds, and whether it may change.
    parameters: Vec<(Parameter, [f64; 2], bool)>,
}

impl<'a> Update<'a> {
    pub fn new(problem: &'a Problem, options: &'a Options) -> Self {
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
        let unknown = |parameter: Parameter| (parameter, options.bounds(parameter, model), asked.contains(&parameter));
        Self { problem, options, free, parameters: options.differentiated(model).into_iter().map(unknown).collect() }
    }

    fn nodes(&self) -> usize {
        self.problem.model.grid.nodes()
    }

    /// The inverse of the Hessian's diagonal goes as c⁶ over the illumination by sources and by receivers. Several
    /// parameters are weighed so that the `gradient` moves each as far as its scale says.
    pub fn scaling(&self, x: &[f64], illumination: &[f64], gradient: &[f64]) -> Vec<f64> {
        let (shape, slowest) = (self.problem.model.grid.shape, self.problem.model.slowest);
        let speeds = &x[self.options.first_imaged(&self.problem.model)..];
        let illumination = blur(illumination, shape, 0, 4.0);
        let mean = (illumination.iter().sum::<f64>() / illumination.len() as f64).max(f64::MIN_POSITIVE);
        let mut all = Vec::new();
        for (index, &(parameter, _, is_inverted)) in self.parameters.iter().enumerate() {
            let [values, derivatives] = [x, gradient].map(|all| &all[index * self.nodes()..][..self.nodes()]);
            let scale = |(node, &value): (usize, &f64)| match is_inverted
                && self.free.contains(node_at(shape, node))
                && parameter.difference_step(value).is_some()
            {
                true => {
                    (speeds[node] / slowest).powi(4) * (parameter.unit(value) / speeds[node]).powi(2)
                        / (illumination[node] / mean + LEAST_ILLUMINATION)
                }
                false => 0.0,
            };
            let mut scaled: Vec<f64> = values.iter().enumerate().map(scale).collect();
            self.options.apply_mask(&mut scaled);
            let moved = (0..scaled.len())
                .filter(|&node| scaled[node] > 0.0)
                .map(|node| (scaled[node] * derivatives[node] / parameter.unit(values[node])).powi(2));
            let size = moved.sum::<f64>().sqrt();
            if size.is_normal() && self.options.parameters().len() > 1 {
                let wanted = self.options.update.scales.get(&parameter).copied().unwrap_or(parameter.usual_scale());
                scaled.iter_mut().for_each(|scale| *scale *= wanted / size);
            }
            all.extend(scaled);
        }
        all
    }

    /// √scaling · blur · √scaling, which is symmetric.
    pub fn precondition(&self, scaling: &[f64], gradient: &[f64]) -> Vec<f64> {
        let model = &self.problem.model;
        let [sideways, down] = self.options.update.smoothing.map(|width| width / model.grid.spacing);
        if sideways + down == 0.0 {
            return gradient.iter().zip(scaling).map(|(value, scale)| value * scale).collect();
        }
        let half =
            |values: &[f64]| values.iter().zip(scaling).map(|(value, scale)| value * scale.sqrt()).collect::<Vec<_>>();
        let smooth =
            |field: &[f64]| blur_by_axis(field, model.grid.shape, self.free.z.start, [sideways, sideways, down]);
        half(&half(gradient).chunks(self.nodes()).flat_map(smooth).collect::<Vec<_>>())
    }

    /// `weight` times the mean size of each parameter's steps from node to node. Adds its derivative to `gradient`.
    pub fn total_variation(&self, weight: f64, x: &[f64], gradient: &mut [f64]) -> f64 {
        let (model, mut total) = (&self.problem.model, 0.0);
        let strides = [model.grid.shape[Y] * model.grid.shape[Z], model.grid.shape[Z], 1];
        let each = self.parameters.iter().zip(x.chunks(self.nodes()).zip(gradient.chunks_mut(self.nodes())));
        for (&(parameter, ..), (values, gradient)) in each.filter(|(unknown, _)| unknown.2 && weight > 0.0) {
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
        let of_unknown = |(&(parameter, ..), values): (&(Parameter, [f64; 2], bool), &[f64])| {
            let value = |(node, &value): (usize, &f64)| {
                if value == 0.0 && start.value(parameter, node).is_infinite() { f64::INFINITY } else { value }
            };
            (parameter, Values::collect(precision, values.iter().enumerate().map(value)))
        };
        start
            .varied(self.parameters.iter().zip(x.chunks(self.nodes())).filter(|(unknown, _)| unknown.2).map(of_unknown))
    }
}

impl Limits for Update<'_> {
    fn bounds(&self, index: usize) -> [f64; 2] {
        self.parameters[index / self.nodes()].1
    }

    fn first_move(&self, index: usize) -> f64 {
        let (parameter, [low, _], _) = self.parameters[index / self.nodes()];
        // Q and vs can span decades.
        let typical = if parameter == Parameter::Velocity {
            low
        } else {
            self.problem.model.value(parameter, index % self.nodes())
        };
        FIRST_MOVE
            * parameter.unit(typical)
            * self.options.update.scales.get(&parameter).copied().unwrap_or(parameter.usual_scale()).max(1.0)
    }

    /// A node whose rock could not exist goes only part of the way.
    fn make_feasible(&self, from: &[f64], to: &mut [f64]) {
        let model = &self.problem.model;
        for node in (0..self.nodes()).filter(|_| !model.parameters.is_empty()) {
            let places = || (node..).step_by(self.nodes()).zip(&self.parameters);
            for share in [0.5, 0.5, 0.5, 0.0] {
                let mut material = model.material_of(node);
                places()
                    .filter(|(at, _)| to[*at] != 0.0 || from[*at] != 0.0)
                    .for_each(|(at, unknown)| material[unknown.0] = to[at]);
                // With room for rounding.
                material[Parameter::Velocity] *= 1.0 - 1e-4;
                if material.flaw().is_none() {
                    break;
                }
                places().for_each(|(at, _)| to[at] = from[at] + share * (to[at] - from[at]));
            }
        }
    }
}
