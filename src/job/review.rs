//! The last steps of a job, once its survey is known.

use super::definition::Job;
use super::estimate::Estimate;
use super::gridding::RowChoice;
use super::strata::Layering;
use crate::error::{Result, bad_input};
use crate::problem::advice;
use crate::problem::initial::ModelSummary;

impl Job {
    /// With its rows and its damping. Its new warnings are also added to `advice`.
    pub fn reviewed(mut self, layering: Layering, advice: &mut Vec<String>) -> Result<Self> {
        let mut warnings = advice::review_survey(&self.problem)?;
        if self.problem.earlier().is_none() {
            self.problem.fit_damping();
        }
        advice::check_scales(&self.problem)?;
        let is_uniform = layering.options.rows == RowChoice::Uniform;
        let of_rows = layering.apply(&mut self)?;
        match self.problem.earlier().map(|earlier| earlier.model.difference(&ModelSummary::of(&self.problem.model))) {
            None => self.problem.fit_drag(),
            Some(Some(what)) => {
                return Err(bad_input!(
                    "initial.state was computed with {what}. Go on with the model and the grid that kept it"
                ));
            }
            Some(None) => {}
        }
        warnings.extend(advice::review(&self.problem, self.provenance.is_calibrated)?);
        let of_contacts = self.problem.review_contacts().filter(|_| !is_uniform || of_rows.is_none());
        let has_contacts = self.problem.model.has_strata();
        let are_shifted = of_contacts.is_some() || (self.provenance.shifts_interfaces && !has_contacts);
        self.provenance.estimate = Estimate::predicted(&self.problem, are_shifted);
        warnings.extend(of_rows.into_iter().chain(of_contacts));
        warnings.extend(self.provenance.estimate.review().filter(|_| !self.provenance.is_calibrated));
        advice.extend(warnings.clone());
        self.provenance.warnings.extend(warnings);
        Ok(self)
    }
}
