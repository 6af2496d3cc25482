//! Files that appear under their name whole, or not at all.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::NamedTempFile;

use super::unwritable;
use crate::error::{Cause, Result, failure};

/// Enough of a file to tell that it has been changed or replaced.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FileState {
    len: u64,
    /// Also by a rename, where the system tells that.
    pub changed: SystemTime,
}

impl FileState {
    pub fn of(path: &Path) -> Option<Self> {
        let facts = std::fs::symlink_metadata(path).ok()?;
        #[cfg(unix)]
        let changed = {
            use std::os::unix::fs::MetadataExt;
            SystemTime::UNIX_EPOCH + std::time::Duration::new(facts.ctime().max(0) as u64, facts.ctime_nsec() as u32)
        };
        #[cfg(not(unix))]
        let changed = facts.modified().unwrap_or(SystemTime::UNIX_EPOCH);
        Some(Self { len: facts.len(), changed })
    }
}

/// What a draft may replace.
pub enum Expected {
    Only(Option<FileState>),
    Anything,
}

/// A file being written under a temporary name. Dropping it removes that file.
pub struct Draft {
    file: NamedTempFile,
    target: PathBuf,
    expected: Expected,
}

impl Draft {
    pub(super) fn new(target: &Path, prefix: &str, expected: Expected) -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let file = builder.prefix(prefix).suffix(".tmp").tempfile_in(target.with_file_name("."));
        Ok(Self { file: file.map_err(|error| unwritable(target, error.kind()))?, target: target.to_owned(), expected })
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    pub fn failure(&self, cause: impl std::fmt::Display) -> Cause {
        unwritable(&self.target, cause)
    }

    /// Writes `bytes` and commits.
    pub fn fill(self, bytes: &[u8]) -> Result<()> {
        std::fs::write(self.path(), bytes).map_err(|error| self.failure(error))?;
        self.commit()
    }

    /// If another file has appeared under the name, both are kept, and this fails with the name that it took.
    pub fn commit(self) -> Result<()> {
        self.file.as_file().sync_all().map_err(|error| self.failure(error))?;
        let Self { mut file, target, expected } = self;
        let now = FileState::of(&target);
        if matches!(expected, Expected::Anything)
            || matches!(expected, Expected::Only(found) if now.is_some() && found == now)
        {
            return file.persist(&target).map(drop).map_err(|error| unwritable(&target, error));
        }
        for number in 0..1000 {
            let extension = format!("{number}.{}", target.extension().unwrap_or_default().to_string_lossy());
            let name = if number == 0 { target.clone() } else { target.with_extension(extension) };
            match file.persist_noclobber(&name) {
                Ok(_) => {}
                Err(refused) if FileState::of(&name).is_some() => {
                    file = refused.file;
                    continue;
                }
                // Some file systems have only the plain rename.
                Err(refused) => drop(refused.file.persist(&name).map_err(|error| unwritable(&name, error))?),
            }
            if number == 0 {
                return Ok(());
            }
            return Err(failure!(
                "{} was written by something else during this run, and is left as it is. The result is in {}",
                target.display(),
                name.display()
            ));
        }
        Err(unwritable(&target, "it was written by something else during this run"))
    }
}
