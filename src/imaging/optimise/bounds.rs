//! The bounds of an inversion, and what they fix for all of its models.

use std::sync::Arc;

use crate::domain::Pml;
use crate::error::{Result, require};
use crate::grid::Z;
use crate::job::Job;
use crate::model::Parameter;
use crate::problem::Problem;
use crate::units::short;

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
