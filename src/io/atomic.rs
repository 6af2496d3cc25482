//! Files that appear under their name whole, or not at all.

use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::unwritable;
use crate::error::{Result, bad_input, require};

/// A file being written under a temporary name. Dropping it removes that file.
pub struct Draft {
    file: NamedTempFile,
    target: PathBuf,
}

/// Fails if `target` may not be written.
pub fn check_free(target: &Path, replace: bool) -> Result<()> {
    let is_other = std::fs::metadata(target).is_ok_and(|facts| !facts.is_file());
    require!(!is_other && target.file_name().is_some(), "{} is not a regular file. Name one", target.display());
    require!(
        replace || !target.exists(),
        "{} exists. Add --force to replace it, or choose another name",
        target.display()
    );
    Ok(())
}

impl Draft {
    /// A draft beside `target`. Making it before a long run shows at once that the place is writable.
    pub fn new(target: &Path, replace: bool) -> Result<Self> {
        check_free(target, replace)?;
        Self::within(&target.with_file_name("."), target)
    }

    /// `directory` is on the same file system as `target`.
    pub fn within(directory: &Path, target: &Path) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let file = builder.prefix(".faberwave-").suffix(".tmp").tempfile_in(directory).map_err(|error| match error
            .kind()
        {
            std::io::ErrorKind::StorageFull | std::io::ErrorKind::QuotaExceeded => unwritable(target, error.kind()),
            kind => bad_input!("cannot write {}: {kind}. Create its directory, or choose another", target.display()),
        })?;
        Ok(Self { file, target: target.to_owned() })
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn failure(&self, cause: impl std::fmt::Display) -> crate::Error {
        unwritable(&self.target, cause)
    }

    /// Writes `bytes` and commits.
    pub fn fill(self, bytes: &[u8]) -> Result<()> {
        std::fs::write(self.path(), bytes).map_err(|error| self.failure(error))?;
        self.commit()
    }

    pub fn commit(self) -> Result<()> {
        self.file.as_file().sync_all().map_err(|error| self.failure(error))?;
        self.file.persist(&self.target).map(drop).map_err(|error| unwritable(&self.target, error))
    }
}
