//! Opening a file.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use crate::error::{Result, bad_input, require};

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// A regular file and its length.
pub fn open(path: &Path) -> Result<(BufReader<File>, u64)> {
    let cannot = |error| {
        bad_input!(
            "cannot open {}: {error}. Check the path; in a config it starts at the config's directory",
            path.display()
        )
    };
    let facts = std::fs::metadata(path).map_err(cannot)?;
    require!(facts.is_file(), "{} is not a regular file. Name one", path.display());
    Ok((BufReader::new(File::open(path).map_err(cannot)?), facts.len()))
}
