//! The right to write a path. Every file that a command writes goes through one, taken before the work starts.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use sha2::{Digest, Sha256};

use super::draft::{Draft, Expected, FileState};
use super::lock::{self, Lock};
use super::{files_in, unwritable};
use crate::error::{Cause, Result, bad_input, require};

pub struct Claim {
    pub path: PathBuf,
    /// What lay there when it was claimed.
    found: Option<FileState>,
    lock: Lock,
}

impl Claim {
    /// A file that is none of `inputs`, and that no other run is writing.
    pub fn file(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let is_other = std::fs::metadata(path).is_ok_and(|facts| !facts.is_file());
        require!(!is_other && path.file_name().is_some(), "{} is not a regular file. Name one", path.display());
        Self::new(path, inputs)
    }

    /// The same, if it does not exist or may be replaced.
    pub fn free_file(path: &Path, inputs: &[PathBuf], replace: bool) -> Result<Self> {
        Self::file(path, inputs).and_then(|claim| claim.require_free(replace).map(|()| claim))
    }

    /// A directory that holds none of `inputs`. It is made when a file is first written in it.
    pub fn directory(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        require!(
            path.is_dir() || !path.exists(),
            "{} is not a directory. Move it, or choose another output",
            path.display()
        );
        let claim = Self::new(path, inputs)?;
        lock::remove(files_in(path, lock::is_temporary));
        Ok(claim)
    }

    fn new(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        if let Ok(target) = path.canonicalize() {
            // An input may be a link that lies there, or lead there.
            let places = |input: &PathBuf| {
                let link = input
                    .with_file_name(".")
                    .canonicalize()
                    .ok()
                    .zip(input.file_name())
                    .map(|(at, name)| at.join(name));
                [input.canonicalize().ok(), link].into_iter().flatten()
            };
            if let Some(input) = inputs.iter().find(|input| places(input).any(|place| place.starts_with(&target))) {
                let what = if target.is_dir() { format!("the files of {}", path.display()) } else { "it".into() };
                return Err(bad_input!(
                    "{} is an input, and the output would replace {what}. Choose another name for the output",
                    if target.is_dir() { input } else { path }.display()
                ));
            }
        }
        let (directory, name) = (path.with_file_name("."), path.file_name().unwrap_or_default());
        let lock = Lock::take(&directory, &hex::encode(&Sha256::digest(name.as_encoded_bytes())[..8]));
        let lock = lock.map_err(|error| cannot_start(path, error))?;
        let lock = lock.ok_or_else(|| {
            bad_input!("another run is writing {}. Wait for it, or choose another output", path.display())
        })?;
        lock::sweep(&directory);
        Ok(Self { path: path.to_owned(), found: FileState::of(path), lock })
    }

    pub fn exists(&self) -> bool {
        self.found.is_some()
    }

    /// Whether what lies there has not changed since `time`.
    pub fn predates(&self, time: SystemTime) -> bool {
        self.found.is_none_or(|found| found.changed <= time)
    }

    pub fn require_free(&self, replace: bool) -> Result<()> {
        if replace || !self.exists() { Ok(()) } else { Err(self.taken("")) }
    }

    /// The error for a path that may not be replaced. `detail` follows "exists".
    pub fn taken(&self, detail: &str) -> Cause {
        bad_input!("{} exists{detail}. Add --force to replace it, or choose another name", self.path.display())
    }

    /// The claimed file, which will replace only what lay there at first.
    pub fn draft(&self) -> Result<Draft> {
        Draft::new(&self.path, &self.lock.prefix(), Expected::Only(self.found))
    }

    /// A file of the claimed directory.
    pub fn draft_inside(&self, name: &str) -> Result<Draft> {
        std::fs::create_dir_all(&self.path).map_err(|error| unwritable(&self.path, error))?;
        Draft::new(&self.path.join(name), lock::PREFIX, Expected::Anything)
    }
}

fn cannot_start(path: &Path, error: std::io::Error) -> Cause {
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => unwritable(path, error.kind()),
        ErrorKind::NotFound => bad_input!("cannot write {}: its directory does not exist. Create it", path.display()),
        kind => bad_input!("cannot write {}: {kind}. Choose another directory", path.display()),
    }
}
