//! The last steps of a job, once its survey is known.

use super::definition::Job;
use super::strata::Layering;
use crate::error::Result;
use crate::problem::advice;

impl Job {
    /// With its rows and its damping. Its new warnings are also added to `advice`.
    pub fn reviewed(mut self, layering: Layering, advice: &mut Vec<String>) -> Result<Self> {
        let mut warnings = advice::review_survey(&self.problem)?;
        self.problem.fit_damping();
        let others = advice::review(&self.problem, self.provenance.accuracy.is_some())?;
        let of_rows = layering.apply(&mut self)?;
        self.problem.fit_drag();
        warnings.extend(others);
        warnings.extend(of_rows.or_else(|| self.problem.review_contacts()));
        advice.extend(warnings.clone());
        self.provenance.warnings.extend(warnings);
        Ok(self)
    }
}
