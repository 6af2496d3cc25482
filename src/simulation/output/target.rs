//! Where a result goes, and what an earlier run left there.

use std::path::PathBuf;

use crate::array::encoding::ByteOrder;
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

    /// Gives `job` the damping with which the run to be resumed began.
    pub fn adopt_earlier_damping(&self, job: &mut Job) {
        let Some(earlier) = job.as_first_released().filter(|_| self.resume) else { return };
        let finished = || hdf::Reader::open(&self.path).and_then(|file| file.text("fingerprint")).ok();
        let stored = Journal::fingerprint_in(&self.journal_directory()).or_else(finished);
        // An inversion's fingerprint holds its job's.
        if stored.is_some_and(|stored| stored.contains(&earlier.fingerprint())) {
            *job = earlier;
        }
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
