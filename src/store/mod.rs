//! Writing so that nothing is lost: not an input, not another run's output, and not finished work.

pub mod cache;
mod claim;
mod draft;
pub mod journal;
mod lock;
pub mod shot;
pub mod spool;

use std::path::{Path, PathBuf};

use crate::error::{Cause, failure};
pub use claim::Claim;
pub use draft::Draft;
pub use lock::Scratch;

pub fn unwritable(path: &Path, cause: impl std::fmt::Display) -> Cause {
    // HDF5 buries the system's message in a long one.
    let cause = cause.to_string();
    let cause = cause.split_once("error message = '").and_then(|(_, rest)| rest.split('\'').next()).unwrap_or(&cause);
    failure!("cannot write {}: {cause}. Check the free space and the permissions", path.display())
}

/// What goes with the result `s.h5` is `s.ENDING`. But it is `s.h5.ENDING` if that exists, or if the shorter name `belongs`
/// to another result such as `s.hdf5`.
pub fn name_beside(result: &Path, ending: &str, belongs: impl Fn(&Path, &Path) -> bool) -> PathBuf {
    let long =
        |result: &Path| result.with_extension(format!("{}.{ending}", result.extension().unwrap_or_default().display()));
    let short = result.with_extension(ending);
    let extensions = ["h5", "hdf5", "hdf"].into_iter().flat_map(|ending| [ending.to_owned(), ending.to_uppercase()]);
    let is_other = |other: &PathBuf| {
        other != result && other.canonicalize().map_or(true, |other| result.canonicalize().ok() != Some(other))
    };
    let mut others = extensions.map(|extension| result.with_extension(extension)).filter(is_other);
    let is_taken = short.exists() && others.any(|other| !long(&other).exists() && belongs(&short, &other));
    if is_taken || long(result).exists() { long(result) } else { short }
}

/// The paths in a directory whose names `wanted` accepts.
fn files_in(directory: &Path, wanted: impl Fn(&str) -> bool) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(directory).into_iter().flatten().flatten();
    entries.filter(|entry| entry.file_name().to_str().is_some_and(&wanted)).map(|entry| entry.path()).collect()
}
