//! What is kept between commands to save time. Losing any of it costs only that.

use std::io::Write;
use std::path::{Path, PathBuf};

use etcetera::BaseStrategy;

use super::files_in;
pub use super::lock::Lock;

/// `FABERWAVE_CACHE`, or faberwave's part of the user's cache.
pub fn directory() -> Option<PathBuf> {
    let given = std::env::var_os("FABERWAVE_CACHE").filter(|path| !path.is_empty()).map(PathBuf::from);
    given.or_else(|| Some(etcetera::choose_base_strategy().ok()?.cache_dir().join("faberwave")))
}

/// Whole or not at all.
pub fn write(path: &Path, bytes: &[u8]) -> Option<()> {
    std::fs::create_dir_all(path.parent()?).ok()?;
    let mut draft = tempfile::NamedTempFile::new_in(path.parent()?).ok()?;
    draft.write_all(bytes).ok()?;
    draft.persist(path).ok().map(drop)
}

/// Once a folder has more than `most` files with this ending, removes the older half.
pub fn prune(folder: &Path, ending: &str, most: usize) {
    let mut files = files_in(folder, |name| name.ends_with(ending));
    if files.len() > most {
        files.sort_by_cached_key(|path| path.metadata().and_then(|facts| facts.modified()).ok());
        files.truncate(files.len() - most / 2);
        super::lock::remove(files);
    }
}
