//! The last steps of a job, once its survey is known.

use super::definition::Job;
use super::gridding::RowChoice;
use super::strata::Layering;
use crate::error::Result;
use crate::problem::advice;

impl Job {
    /// With its rows and its damping. Its new warnings are also added to `advice`.
    pub fn reviewed(mut self, layering: Layering, advice: &mut Vec<String>) -> Result<Self> {
        let mut warnings = advice::review_survey(&self.problem)?;
        self.problem.fit_damping();
        advice::check_scales(&self.problem)?;
        let is_uniform = layering.options.rows == RowChoice::Uniform;
        let of_rows = layering.apply(&mut self)?;
        self.problem.fit_drag();
        warnings.extend(advice::review(&self.problem, self.provenance.accuracy.is_some())?);
        let of_contacts = self.problem.review_contacts().filter(|_| !is_uniform || of_rows.is_none());
        warnings.extend(of_rows.into_iter().chain(of_contacts));
        advice.extend(warnings.clone());
        self.provenance.warnings.extend(warnings);
        Ok(self)
    }
}
