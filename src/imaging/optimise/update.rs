//! How a model may change: where, how far, how smoothly, and at what price for its edges.
//!
//! The unknowns are `[parameter, node]`, for [`Options::differentiated`]. Those that the config does not name are held.

use std::sync::Arc;

use super::lbfgs::Limits;
use crate::array::{Precision, Values};
use crate::domain::Pml;
use crate::error::{Result, require};
use crate::grid::space::node_at;
use crate::grid::{Region, Top, X, Y, Z};
use crate::job::Job;
use crate::job::imaging::Options;
use crate::model::input::resample::{blur, blur_by_axis};
use crate::model::{Model, Parameter};
use crate::problem::Problem;
use crate::simulation::schedule::device::{Budget, Footprint};
use crate::units::short;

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

impl Job {
    /// Fixes the PML by the upper bound, and in plain acoustics the step too, so that the misfit is one smooth function.
    pub(crate) fn bound_model(&mut self) -> Result<()> {
        let (asked, update, model) = (self.imaging.parameters(), &self.imaging.update, &self.problem.model);
        if let Some(idle) =
            update.bounds.keys().chain(update.scales.keys()).find(|parameter| !asked.contains(parameter))
        {
            require!(
                false,
                "imaging has bounds or a scale for {0}, which is not inverted. Add \"{0}\" to imaging.parameters",
                idle.name()
            );
        }
        for parameter in asked {
            let ([low, high], [least, most]) = (self.imaging.bounds(parameter, model), model.variable_range(parameter));
            let unit = if parameter == Parameter::Velocity { " m/s" } else { "" };
            require!(
                low <= least && most <= high,
                "imaging.{}_bounds = [{low}, {high}], but the start model runs from {} to {}{unit}. Widen them",
                parameter.name(),
                short(least),
                short(most)
            );
            require!(
                parameter.difference_step(low).is_some_and(|step| step > 0.0),
                "imaging.{}_bounds must lie above 0. A fluid stays one",
                parameter.name()
            );
        }
        self.imaging.velocity_bounds = Some(self.imaging.bounds(Parameter::Velocity, model));
        self.problem.fix_step(self.imaging.bounds(model.leading_speed(), model)[1]);
        require!(
            self.imaging.water_rows(&self.problem.model.grid) + 1 < self.problem.model.grid.shape[Z],
            "imaging.water_depth leaves no row to invert. Lower it"
        );
        Ok(())
    }

    /// Applies `imaging.smoothing` under the water: to the slownesses, to 1/Q, and to the other parameters as they are.
    /// A fluid stays one.
    pub(crate) fn smooth_model(&mut self) -> Result<()> {
        if self.imaging.smoothing == 0.0 {
            return Ok(());
        }
        // The new model, and a blur's input and two passes.
        let afterwards = self.problem.model.bytes() + 3 * self.field_bytes();
        let required = Footprint { shared: self.problem.model.bytes(), afterwards, ..Footprint::default() };
        if self.placement.cluster.is_none() {
            Budget::of(&[], &self.placement).require(required, &self.placement, "parameters")?;
        }
        self.provenance.loading_bytes = self.provenance.loading_bytes.max(afterwards);
        let (model, first) = (&self.problem.model, self.imaging.water_rows(&self.problem.model.grid));
        let blurred =
            |values: &[f64]| blur(values, model.grid.shape, first, self.imaging.smoothing / model.grid.spacing);
        let smooth = |(parameter, property): (Parameter, &crate::model::Property)| {
            let through = |value: f64| if parameter.is_averaged_inversely() { value.recip() } else { value };
            let counts = |value: f64| through(value).is_finite();
            let sums = blurred(
                &property
                    .iter()
                    .map(through)
                    .map(|value| if value.is_finite() { value } else { 0.0 })
                    .collect::<Vec<_>>(),
            );
            let shares = (!property.iter().all(counts))
                .then(|| blurred(&Vec::from_iter(property.iter().map(counts).map(f64::from))));
            let share = |node: usize| shares.as_ref().map_or(1.0, |shares| shares[node]);
            let value = |node: usize| {
                if counts(property.get(node)) { through(sums[node] / share(node)) } else { property.get(node) }
            };
            (parameter, Values::collect(property.precision(), (0..model.grid.nodes()).map(value)))
        };
        let mut changed: Vec<_> =
            model.properties().filter(|(_, property)| property.stored().len() > 1).map(smooth).collect();
        // Where the blurs together make no rock, the old one stays.
        for node in (0..model.grid.nodes()).filter(|_| !model.parameters.is_empty()) {
            let mut material = model.material_of(node);
            changed.iter().for_each(|(parameter, values)| material[*parameter] = values.get(node));
            if material.flaw().is_some() {
                changed.iter_mut().for_each(|(parameter, values)| values.set(node, model.value(*parameter, node)));
            }
        }
        self.problem.model = Arc::new(model.with_parameters(changed).without_backus());
        Ok(())
    }
}

impl Problem {
    /// For any model that is nowhere faster than this.
    pub(super) fn fix_step(&mut self, fastest: f64) {
        let (model, boundary) = (Arc::make_mut(&mut self.model), &mut self.boundary);
        let so_far = model.fastest;
        model.fastest = so_far.max(fastest);
        if !model.parameters.is_empty() {
            boundary.pml_damping = Some(Pml::damping_of(boundary, model));
            model.fastest = so_far;
        }
    }
}
