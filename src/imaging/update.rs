//! How a model may change: where, how smoothly, and at what price for its edges.

use std::sync::Arc;

use super::adjoint::Adjoint;
use crate::array::Values;
use crate::config::Job;
use crate::problem::resample::{blur, blur_by_axis};
use crate::problem::space::node_at;
use crate::problem::{Region, X, Y, Z};

/// Illumination is taken to be at least this share of its mean.
const DARKNESS: f64 = 1e-3;
/// Total variation is measured in this share of the mean velocity a cell, and is rounded off below a tenth of that.
const UNIT_STEP: f64 = 0.01;

pub struct Update<'a> {
    job: &'a Job,
    /// Water and the nodes that the PML repeats are held fixed.
    free: Region,
}

impl<'a> Update<'a> {
    pub fn new(job: &'a Job, adjoint: &Adjoint) -> Self {
        let free = Region::from_fn(|axis| {
            let [before, after] = adjoint.plan.crew.operator.layout[axis].layers.map(|cells| cells.min(1));
            before.max(if axis == Z { job.water_rows() } else { 0 })..job.problem.model.shape[axis] - after
        });
        Self { job, free }
    }

    /// The inverse of the Hessian's diagonal goes as c⁶ over the illumination by sources and by receivers.
    pub fn scaling(&self, velocity: &[f64], illumination: &[f64]) -> Vec<f64> {
        let (shape, slowest) = (self.job.problem.model.shape, self.job.problem.model.slowest);
        let light = blur(illumination, shape, 0, 4.0);
        let mean = (light.iter().sum::<f64>() / light.len() as f64).max(f64::MIN_POSITIVE);
        let scale = |node: usize| {
            f64::from(self.free.contains(node_at(shape, node))) * (velocity[node] / slowest).powi(4)
                / (light[node] / mean + DARKNESS)
        };
        let mut scaling: Vec<f64> = (0..velocity.len()).map(scale).collect();
        self.job.apply_mask(&mut scaling);
        scaling
    }

    /// √scaling · blur · √scaling, which is symmetric.
    pub fn precondition(&self, scaling: &[f64], gradient: &[f64]) -> Vec<f64> {
        let model = &self.job.problem.model;
        let [sideways, down] = self.job.imaging.update.smoothing.map(|width| width / model.spacing);
        if sideways + down == 0.0 {
            return gradient.iter().zip(scaling).map(|(value, scale)| value * scale).collect();
        }
        let half =
            |values: &[f64]| values.iter().zip(scaling).map(|(value, scale)| value * scale.sqrt()).collect::<Vec<_>>();
        half(&blur_by_axis(&half(gradient), model.shape, self.free.z.start, [sideways, sideways, down]))
    }

    /// `weight` times the mean size of the steps from node to node. Adds its derivative to `gradient`.
    pub fn total_variation(&self, weight: f64, velocity: &[f64], gradient: &mut [f64]) -> f64 {
        let model = &self.job.problem.model;
        let unit = UNIT_STEP * model.velocity.iter().sum::<f64>() / model.nodes() as f64;
        let (weight, strides) =
            (weight / unit / model.nodes() as f64, [model.shape[Y] * model.shape[Z], model.shape[Z], 1]);
        let mut total = 0.0;
        for node in (0..velocity.len()).take_while(|_| weight > 0.0) {
            let at = node_at(model.shape, node);
            // The seabed is no edge to pay for.
            let has_next = |axis: usize| at[axis] + 1 < model.shape[axis] && at[Z] >= self.free.z.start;
            let next = [X, Y, Z].map(|axis| if has_next(axis) { node + strides[axis] } else { node });
            let steps = next.map(|next| velocity[next] - velocity[node]);
            let size = steps.iter().fold(0.1 * unit, |size, step| size.hypot(*step));
            total += weight * (size - 0.1 * unit);
            for (next, step) in next.into_iter().zip(steps) {
                gradient[next] += weight * step / size;
                gradient[node] -= weight * step / size;
            }
        }
        total
    }
}

impl Job {
    /// The rows down to `imaging.water_depth`.
    pub(crate) fn water_rows(&self) -> usize {
        let depths = self.problem.model.coordinates(Z);
        self.imaging.water_depth.map_or(0, |water| depths.partition_point(|&depth| depth <= water))
    }

    pub(crate) fn apply_mask(&self, field: &mut [f64]) {
        let mask = self.imaging.update.mask.iter().flat_map(|mask| mask.values.iter());
        field.iter_mut().zip(mask).for_each(|(value, share)| *value *= share);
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
