//! The bounds of an inversion, and what they fix for all of its models.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use crate::domain::Pml;
use crate::error::{Result, bad_input, require};
use crate::grid::Z;
use crate::job::Job;
use crate::model::Parameter::{Velocity, Vs};
use crate::model::{Material, Model};
use crate::problem::Problem;
use crate::units::short;

/// vp/vs is kept above this, where Poisson's ratio is just over 0.
const LEAST_RATIO: f64 = 1.42;

impl Job {
    /// Of the solid nodes, if there are any.
    fn vp_ratios(&self) -> Option<[f64; 2]> {
        let ratio =
            |material: &Material| if material.is_solid() { material[Velocity] / material[Vs] } else { f64::NAN };
        Some(self.problem.model.extremes(ratio)).filter(|[least, _]| least.is_finite())
    }

    /// SH waves know nothing of vp, so they get only those that the config gives.
    pub(super) fn vp_ratio_bounds(&self) -> Option<[f64; 2]> {
        let usual = |[least, most]: [f64; 2]| {
            [if least >= SQRT_2 { LEAST_RATIO.clamp(least / 2.0, least) } else { 0.9 * least }, 2.5 * most]
        };
        let given = self.imaging.constraints.as_ref()?.vp_ratio_bounds;
        given.or_else(|| self.vp_ratios().filter(|_| !self.problem.model.is_sh).map(usual))
    }

    fn check_constraints(&self) -> Result<()> {
        let asked = self.imaging.parameters();
        for &tied in self.imaging.constraints.iter().flat_map(|constraints| &constraints.tied) {
            require!(
                asked.contains(&Vs) && !asked.contains(&tied),
                "imaging.tied_to_vs makes the {0} follow vs, so imaging.parameters must have \"vs\" and not \"{0}\"",
                tied.name()
            );
        }
        let given = self.imaging.constraints.as_ref().and_then(|constraints| constraints.vp_ratio_bounds);
        // Bounds from zero are how they are turned off.
        let Some([low, high]) = given.filter(|&[low, _]| low > 0.0 || self.vp_ratios().is_some()) else {
            return Ok(());
        };
        let [least, most] = self.vp_ratios().ok_or_else(|| {
            bad_input!("imaging.vp_ratio_bounds is set, but the model has no solid. Add model.vs, or remove the key")
        })?;
        require!(
            low <= least * (1.0 + 1e-6) && most <= high * (1.0 + 1e-6),
            "imaging.vp_ratio_bounds = [{low}, {high}], but the start model's vp/vs runs from {} to {}. Widen them",
            short(least),
            short(most)
        );
        Ok(())
    }

    /// Fixes the PML by the upper bound, and in plain acoustics the step too, so that the misfit is one smooth function.
    pub(crate) fn bound_model(&mut self) -> Result<()> {
        self.check_constraints()?;
        self.provenance.warnings.extend(self.smoothing_again());
        let (update, model) = (&self.imaging.update, &self.problem.model);
        let asked = [&self.imaging.parameters(), self.imaging.tied()].concat();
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
            let unit = if parameter == Velocity { " m/s" } else { "" };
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
        self.imaging.velocity_bounds = Some(self.imaging.bounds(Velocity, model));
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
        let (model, fastest) = ((*self.model).clone(), self.model.fastest.max(fastest));
        if model.parameters.is_empty() {
            // The rim of stretched rows keeps its start, which may ring.
            self.model = Arc::new(model.bounded(fastest.max(self.model.computed().fastest)));
        } else {
            self.boundary.pml_damping = Some(Pml::damping_of(&self.boundary, &Model { fastest, ..model }));
        }
    }
}
