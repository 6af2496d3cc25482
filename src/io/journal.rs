//! Finished work, kept so that an interrupted job can resume.
//!
//! HDF5 is not crash-safe while open, so the work goes to a directory beside the output, one small file
//! an entry. Each appears whole or not at all, and ends in a checksum:
//!
//! ```text
//! a line of JSON: {"facts": …, "arrays": [[precision, length], …]}
//! the arrays, little-endian
//! CRC-32 of all the above, little-endian
//! ```

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::atomic::Draft;
use super::samples::{ByteOrder, Encoding};
use super::unwritable;
use crate::array::{Precision, Values};
use crate::error::{Result, bad_input, require};

/// The version of the journal format that this program writes, and the newest that it reads.
const FORMAT_VERSION: u32 = 1;
const MANIFEST: &str = "manifest.json";

#[derive(Serialize, Deserialize)]
struct Manifest {
    format_version: u32,
    fingerprint: String,
    config: String,
}

#[derive(Serialize, Deserialize)]
struct Heading<T> {
    facts: T,
    arrays: Vec<(Precision, usize)>,
}

/// What to do with the journal of an earlier run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Earlier {
    Refuse,
    Resume,
    Discard,
}

pub struct Journal {
    pub directory: PathBuf,
    /// Held so that no second process writes here.
    _lock: File,
}

impl Journal {
    pub fn directory_for(output: &Path) -> PathBuf {
        let mut name = output.as_os_str().to_owned();
        name.push(".partial");
        name.into()
    }

    pub fn open(output: &Path, fingerprint: &str, config: &str, earlier: Earlier) -> Result<Self> {
        Self::at(Self::directory_for(output), fingerprint, config, earlier)
    }

    pub fn at(directory: PathBuf, fingerprint: &str, config: &str, earlier: Earlier) -> Result<Self> {
        let (name, manifest) = (directory.display(), directory.join(MANIFEST));
        if !directory.is_dir() {
            // This names the cause if the output's own directory is missing or read-only.
            Draft::new(&directory, true)?;
            fs::create_dir(&directory).map_err(|error| unwritable(&directory, error))?;
        }
        let lock = File::create(directory.join("lock")).map_err(|error| unwritable(&directory, error))?;
        // Some cluster file systems have no locks, and a run must still be possible there.
        require!(
            !matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)),
            "another run is writing {name}. Wait for it, or choose another output"
        );
        let journal = Self { directory: directory.clone(), _lock: lock };

        if manifest.exists() && earlier != Earlier::Discard {
            require!(
                earlier == Earlier::Resume,
                "{name} holds an unfinished run. Add --resume to go on with it, or --force to discard it"
            );
            let found: Option<Manifest> =
                fs::read(&manifest).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
            let found =
                found.ok_or_else(|| bad_input!("{} is damaged. Start again with --force", manifest.display()))?;
            require!(
                found.format_version <= FORMAT_VERSION,
                "{name} has format version {}. Install a newer faberwave",
                found.format_version
            );
            let changed: Vec<&str> =
                config.lines().filter(|line| !found.config.lines().any(|old| old == *line)).take(3).collect();
            let what = if changed.is_empty() {
                "the model, another input file or a key".into()
            } else {
                format!("the config ({})", changed.join("; "))
            };
            require!(
                found.fingerprint == fingerprint,
                "cannot resume {name}: {what} has changed since. Restore it, or start again with --force"
            );
            return Ok(journal);
        }
        journal.clear()?;
        let fresh = Manifest { format_version: FORMAT_VERSION, fingerprint: fingerprint.into(), config: config.into() };
        Draft::within(&directory, &manifest)?.fill(&serde_json::to_vec(&fresh).unwrap_or_default())?;
        Ok(journal)
    }

    /// Removes the files that a journal makes and no others.
    /// The manifest goes first, so that what is left counts for nothing.
    fn clear(&self) -> Result<()> {
        let is_ours = |path: &PathBuf| ["entry", "tmp"].contains(&super::extension(path).as_str());
        let files =
            fs::read_dir(&self.directory).into_iter().flatten().flatten().map(|file| file.path()).filter(is_ours);
        let manifest = Some(self.directory.join(MANIFEST)).filter(|path| path.exists());
        manifest
            .into_iter()
            .chain(files)
            .try_for_each(|path| fs::remove_file(&path).map_err(|error| unwritable(&path, error)))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.directory.join(format!("{name}.entry"))
    }

    pub fn store(&self, name: &str, facts: impl Serialize, arrays: &[&Values]) -> Result<()> {
        let draft = Draft::within(&self.directory, &self.path(name))?;
        File::create(draft.path())
            .and_then(|mut file| pack(&mut file, facts, arrays))
            .map_err(|error| draft.failure(error))?;
        draft.commit()
    }

    /// Nothing if the entry is missing or damaged.
    pub fn load<T: DeserializeOwned>(&self, name: &str) -> Option<(T, Vec<Values>)> {
        unpack(&fs::read(self.path(name)).ok()?)
    }

    /// Call this once the output is whole.
    pub fn remove(self) -> Result<()> {
        self.clear()?;
        let Self { directory, _lock: lock } = self;
        drop(lock);
        // The directory stays if the user put files in it.
        let _ = fs::remove_file(directory.join("lock")).and_then(|()| fs::remove_dir(&directory));
        Ok(())
    }
}

/// Writes one entry.
pub fn pack(sink: &mut impl Write, facts: impl Serialize, arrays: &[&Values]) -> std::io::Result<()> {
    let heading = Heading { facts, arrays: arrays.iter().map(|array| (array.precision(), array.len())).collect() };
    let (line, mut checksum) = (serde_json::to_string(&heading)? + "\n", crc32fast::Hasher::new());
    for bytes in [line.as_bytes()].into_iter().chain(arrays.iter().map(|array| array.bytes())) {
        checksum.update(bytes);
        sink.write_all(bytes)?;
    }
    sink.write_all(&checksum.finalize().to_le_bytes())
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Option<(T, Vec<Values>)> {
    let (body, _) =
        bytes.split_last_chunk().filter(|(body, checksum)| crc32fast::hash(body) == u32::from_le_bytes(**checksum))?;
    let (line, mut rest) = body.split_at(body.iter().position(|&byte| byte == b'\n')? + 1);
    let heading: Heading<T> = serde_json::from_slice(line).ok()?;
    let array =
        |(precision, len)| Encoding::float(precision, ByteOrder::Little).read(&mut rest, len, body.len() as u64).ok();
    Some((heading.facts, heading.arrays.into_iter().map(array).collect::<Option<_>>()?))
}
