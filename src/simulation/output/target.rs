//! Where a result goes, and what an earlier run left there.

use std::path::PathBuf;

use crate::array::encoding::ByteOrder;
use crate::config::Config;
use crate::error::{Cause, Result};
use crate::io::hdf::{self, reader};
use crate::job::Job;
use crate::store::Claim;
use crate::store::journal::{Earlier, Journal};

#[derive(Debug, Clone)]
pub struct Output {
    pub path: PathBuf,
    pub force: bool,
    pub resume: bool,
    /// Of an SU file.
    pub byte_order: Option<ByteOrder>,
}

impl Output {
    pub fn earlier(&self) -> Earlier {
        match (self.resume, self.force) {
            (true, _) => Earlier::Resume,
            (_, true) => Earlier::Discard,
            _ => Earlier::Refuse,
        }
    }

    pub fn journal_directory(&self) -> PathBuf {
        Journal::directory_for(&self.path)
    }

    /// Whether `claim` is free, or was given up to this run or to the one that it resumes.
    pub fn may_replace(&self, claim: &Claim) -> bool {
        let begun = Journal::begun(&self.journal_directory()).filter(|_| self.resume);
        self.force || !claim.exists() || begun.is_some_and(|begun| claim.predates(begun))
    }

    /// Fails if a result that is to be resumed is damaged, unless it may be replaced. Says whether it is whole.
    pub fn is_whole(&self, claim: &Claim) -> Result<bool> {
        match (self.resume && claim.path.is_file()).then(|| reader::verify_if_result(&claim.path)) {
            Some(Err(error)) if !self.may_replace(claim) => Err(error.within(claim.path.display())),
            checked => Ok(!matches!(checked, Some(Err(_)))),
        }
    }

    /// That of the run to be resumed, finished or not.
    pub fn stored_fingerprint(&self) -> Option<String> {
        let finished = || hdf::Reader::open(&self.path).and_then(|file| file.text("fingerprint")).ok();
        self.resume.then(|| Journal::fingerprint_in(&self.journal_directory()).or_else(finished))?
    }

    /// The config of the run to be resumed.
    fn stored_config(&self) -> Option<String> {
        let finished = || hdf::Reader::open(&self.path).and_then(|file| file.text("config")).ok();
        self.resume.then(|| Journal::config_in(&self.journal_directory()).or_else(finished))?
    }

    /// What `load` makes of the config, with the grid and the absorber that the run to be resumed began with.
    pub fn as_begun<T>(
        &self,
        job_of: fn(&mut T) -> &mut Job,
        config: &Config,
        load: impl Fn(&Config) -> Result<T>,
    ) -> Result<T> {
        let (Some(stored), Some(text)) = (self.stored_fingerprint(), self.stored_config()) else { return load(config) };
        // An inversion's fingerprint holds its job's.
        let began = |job: &Job| stored.contains(&job.fingerprint());
        let adopt =
            |job: &mut Job| began(job) || job.as_first_released().filter(began).map(|first| *job = first).is_some();
        let chosen = config.with_grid_of(&text);
        let earlier = chosen.as_ref().unwrap_or(config);
        let mut current = match load(earlier) {
            Err(Cause::Input(_)) if chosen.is_some() => return load(config),
            loaded => loaded?,
        };
        let job = job_of(&mut current);
        if adopt(job) {
            return Ok(current);
        }
        let may_differ = job.problem.boundary.is_stretched() || job.problem.model.stratified.is_some();
        let even = config.with_even_rows_and_pml();
        if let Some(Ok(mut released)) = may_differ.then(|| load(&even.with_grid_of(&text).unwrap_or(even))) {
            let job = job_of(&mut released);
            job.provenance.warnings.push(
                "this run keeps the even rows and the PML that it began with, though they do not suit its model. \
                 For a better one, start it again with --force in place of --resume"
                    .into(),
            );
            if adopt(job) {
                return Ok(released);
            }
        }
        if chosen.is_some() { load(config) } else { Ok(current) }
    }

    /// What to tell of the work that a failure or an interruption leaves.
    pub fn kept_work(&self) -> Option<String> {
        let (directory, how) = (self.journal_directory(), if self.resume { "run it again" } else { "add --resume" });
        let how = if self.force && !self.resume { "use --resume in place of --force" } else { how };
        Journal::begun(&directory).map(|_| format!("Finished work is kept in {}; {how} to go on", directory.display()))
    }

    /// Adds to a failure that finished work is safe.
    pub fn resumable(&self, error: Cause) -> Cause {
        match (error, self.kept_work()) {
            (error, Some(kept)) if error.is_failure() => error.reworded(|message| format!("{message}. {kept}")),
            (other, _) => other,
        }
    }
}
