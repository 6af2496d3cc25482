//! Writing so that nothing is lost: not an input, not another run's output, and not finished work.

mod claim;
mod draft;
pub mod journal;
mod lock;
pub mod spool;

pub use claim::Claim;
pub use draft::Draft;
pub use lock::Scratch;

use std::path::Path;

use crate::error::{Error, failure};

pub fn unwritable(path: &Path, cause: impl std::fmt::Display) -> Error {
    // HDF5 buries the system's message in a long one of its own.
    let cause = cause.to_string();
    let cause = cause.split_once("error message = '").and_then(|(_, rest)| rest.split('\'').next()).unwrap_or(&cause);
    failure!("cannot write {}: {cause}. Check the free space and the permissions", path.display())
}

/// The paths in a directory whose names `wanted` accepts.
fn files_in(directory: &Path, wanted: impl Fn(&str) -> bool) -> Vec<std::path::PathBuf> {
    let entries = std::fs::read_dir(directory).into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_name().to_str().is_some_and(&wanted)).map(|entry| entry.path()).collect()
}
