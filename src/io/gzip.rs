//! Any file may come gzipped. Its readers seek, so it is unpacked into the system's temporary directory.

use std::fs::File;
use std::io::{BufRead, Read, Write};
use std::path::{Path, PathBuf};

use super::file::{extension, open};
use crate::error::{Result, require, unreadable};
use crate::limits;
use crate::store::{Scratch, unwritable};

/// A file's contents, under a name with the extension that they had.
pub enum Unpacked {
    Plain(PathBuf),
    Copy(Scratch),
}

impl Unpacked {
    pub fn new(path: &Path) -> Result<Self> {
        let (mut file, _) = open(path)?;
        // The flags' high bits are reserved, and would be the exponent of a velocity in f32.
        if !matches!(file.fill_buf().map_err(unreadable)?, [0x1f, 0x8b, 8, ..0x20, ..]) {
            return Ok(Self::Plain(path.into()));
        }
        let inner =
            if ["gz", "gzip"].contains(&extension(path).as_str()) { path.with_extension("") } else { path.into() };
        let scratch = Scratch::new(&extension(&inner))?;
        let failure = |error| unwritable(scratch.path(), format_args!("{error} (TMPDIR chooses that directory)"));
        let (mut source, mut copy) =
            (flate2::bufread::MultiGzDecoder::new(file), File::create(scratch.path()).map_err(failure)?);
        let (mut buffer, mut total) = (vec![0; 1 << 16], 0);
        while let count @ 1.. = source.read(&mut buffer).map_err(unreadable)? {
            total += count;
            require!(total <= 8 * limits::NODES, "it unpacks to more than {} bytes. Cut it down", 8 * limits::NODES);
            copy.write_all(&buffer[..count]).map_err(failure)?;
        }
        Ok(Self::Copy(scratch))
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Plain(path) => path,
            Self::Copy(scratch) => scratch.path(),
        }
    }
}
