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
use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::claim::Claim;
use super::spool::Stored;
use super::{files_in, unwritable};
use crate::array::encoding::{ByteOrder, Encoding};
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
    claim: Claim,
    /// The manifest of a run that is to replace an earlier one. That stays until there is work to keep in its place.
    successor: Mutex<Option<Manifest>>,
}

impl Manifest {
    fn of(directory: &Path) -> Option<Self> {
        serde_json::from_slice(&fs::read(directory.join(MANIFEST)).ok()?).ok()
    }
}

impl Journal {
    pub fn directory_for(output: &Path) -> PathBuf {
        let mut name = output.as_os_str().to_owned();
        name.push(".partial");
        name.into()
    }

    /// The fingerprint of the run that a directory holds.
    pub fn fingerprint_in(directory: &Path) -> Option<String> {
        Manifest::of(directory).map(|manifest| manifest.fingerprint)
    }

    /// Its config.
    pub fn config_in(directory: &Path) -> Option<String> {
        Manifest::of(directory).map(|manifest| manifest.config)
    }

    /// When that run began. It was allowed to replace what lay under its outputs' names by then.
    pub fn begun(directory: &Path) -> Option<SystemTime> {
        fs::metadata(directory.join(MANIFEST)).and_then(|facts| facts.modified()).ok()
    }

    pub fn open(claim: Claim, fingerprint: &str, config: &str, earlier: Earlier) -> Result<Self> {
        let mut journal = Self { claim, successor: Mutex::default() };
        let (name, manifest) = (journal.directory().display(), journal.directory().join(MANIFEST));
        if manifest.exists() && earlier != Earlier::Discard {
            require!(
                earlier == Earlier::Resume,
                "{name} holds an unfinished run. Add --resume to go on with it, or --force to discard it"
            );
            let found = Manifest::of(journal.directory()).ok_or_else(|| {
                bad_input!("{} is damaged. Start again with --force in place of --resume", manifest.display())
            })?;
            require!(
                found.format_version <= FORMAT_VERSION,
                "{name} has format version {}. Install a newer faberwave",
                found.format_version
            );
            let changed: Vec<&str> = config
                .lines()
                .filter(|line| !line.starts_with('#') && !found.config.lines().any(|old| old == *line))
                .take(3)
                .collect();
            let what = if changed.is_empty() {
                "the model, another input file or a key".into()
            } else {
                format!("the config ({})", changed.join("; "))
            };
            require!(
                found.fingerprint == fingerprint,
                "cannot resume {name}: {what} has changed since. Restore it, or start again with --force in place of \
                 --resume"
            );
            return Ok(journal);
        }
        let fresh = Manifest { format_version: FORMAT_VERSION, fingerprint: fingerprint.into(), config: config.into() };
        if manifest.exists() {
            journal.successor = Mutex::new(Some(fresh));
        } else {
            journal.begin(&fresh)?;
        }
        Ok(journal)
    }

    fn begin(&self, manifest: &Manifest) -> Result<()> {
        self.clear()?;
        self.claim.draft_inside(MANIFEST)?.fill(&serde_json::to_vec(manifest).unwrap_or_default())
    }

    fn successor(&self) -> MutexGuard<'_, Option<Manifest>> {
        self.successor.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn directory(&self) -> &Path {
        &self.claim.path
    }

    /// Makes the run begin now, so that it may replace the outputs that it has written itself.
    pub fn renew(&self) -> Result<()> {
        let manifest =
            fs::read(self.directory().join(MANIFEST)).map_err(|error| unwritable(self.directory(), error))?;
        self.claim.draft_inside(MANIFEST)?.fill(&manifest)
    }

    /// The names of its entries.
    pub fn names(&self) -> Vec<String> {
        self.entries().iter().filter_map(|path| Some(path.file_stem()?.to_str()?.to_owned())).collect()
    }

    fn entries(&self) -> Vec<PathBuf> {
        files_in(self.directory(), |name| name.ends_with(".entry"))
    }

    /// Removes the files that a journal makes and no others.
    /// The manifest goes first, so that what is left counts for nothing.
    fn clear(&self) -> Result<()> {
        // The first release kept its lock here.
        let fixed = [MANIFEST, "lock"].map(|name| self.directory().join(name)).into_iter().filter(|path| path.exists());
        fixed
            .chain(self.entries())
            .try_for_each(|path| fs::remove_file(&path).map_err(|error| unwritable(&path, error)))
    }

    pub fn store(&self, name: &str, facts: impl Serialize, arrays: &[Stored]) -> Result<()> {
        self.write(name, |file| pack(file, facts, arrays))
    }

    /// Without a copy of them.
    pub fn store_floats(&self, name: &str, facts: impl Serialize, arrays: &[&[f64]]) -> Result<()> {
        let heading = Heading { facts, arrays: arrays.iter().map(|array| (Precision::F64, array.len())).collect() };
        self.write(name, |file| {
            pack_with(file, heading, |write| arrays.iter().try_for_each(|array| write(bytemuck::cast_slice(array))))
        })
    }

    fn write(&self, name: &str, fill: impl FnOnce(&mut File) -> std::io::Result<()>) -> Result<()> {
        self.successor().take().map(|manifest| self.begin(&manifest)).transpose()?;
        let draft = self.claim.draft_inside(&format!("{name}.entry"))?;
        File::create(draft.path()).and_then(|mut file| fill(&mut file)).map_err(|error| draft.failure(error))?;
        draft.commit()
    }

    pub fn load_floats<T: DeserializeOwned>(&self, name: &str) -> Option<(T, Vec<Vec<f64>>)> {
        let (facts, arrays) = self.load(name)?;
        let floats = |array: &Stored| if let Ok(Values::F64(values)) = array.load() { Some(values) } else { None };
        Some((facts, arrays.iter().map(floats).collect::<Option<_>>()?))
    }

    /// Nothing if the entry is missing or damaged.
    pub fn load<T: DeserializeOwned>(&self, name: &str) -> Option<(T, Vec<Stored>)> {
        let path = self.directory().join(format!("{name}.entry"));
        let mut file = File::open(path).ok().filter(|_| self.successor().is_none())?;
        let (heading, mut offset) = verified::<T>(&mut file)?;
        let file = Arc::new(Mutex::new(file));
        let array = |(precision, len): (Precision, usize)| {
            let end = offset + (len * precision.bytes()) as u64;
            Stored::in_file(&file, std::mem::replace(&mut offset, end), precision, len)
        };
        Some((heading.facts, heading.arrays.into_iter().map(array).collect()))
    }

    /// After a run that was refused. Finished work stays, also that of a run which it was to replace.
    pub fn abandon(self) -> Result<()> {
        if self.successor().is_none() && self.entries().is_empty() { self.remove() } else { Ok(()) }
    }

    /// Call this once the output is whole.
    pub fn remove(self) -> Result<()> {
        self.clear()?;

        // The directory stays if the user put files in it.
        let _ = fs::remove_dir(self.directory());
        Ok(())
    }
}

/// Writes one entry.
pub fn pack(sink: &mut impl Write, facts: impl Serialize, arrays: &[Stored]) -> std::io::Result<()> {
    let heading = Heading { facts, arrays: arrays.iter().map(|array| (array.precision, array.len)).collect() };
    let load = |array: &Stored| array.load().map_err(std::io::Error::other);
    pack_with(sink, heading, |write| arrays.iter().try_for_each(|array| write(load(array)?.bytes())))
}

type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> std::io::Result<()>;

fn pack_with(
    sink: &mut impl Write,
    heading: Heading<impl Serialize>,
    arrays: impl FnOnce(Sink) -> std::io::Result<()>,
) -> std::io::Result<()> {
    let mut checksum = crc32fast::Hasher::new();
    let mut write = |bytes: &[u8]| {
        checksum.update(bytes);
        sink.write_all(bytes)
    };
    write((serde_json::to_string(&heading)? + "\n").as_bytes())?;
    arrays(&mut write)?;
    sink.write_all(&checksum.finalize().to_le_bytes())
}

/// The heading of a whole entry, and where its arrays start.
fn verified<T: DeserializeOwned>(source: impl Read) -> Option<(Heading<T>, u64)> {
    let (mut source, mut line, mut checksum) =
        (BufReader::with_capacity(1 << 16, source), Vec::new(), crc32fast::Hasher::new());
    source.read_until(b'\n', &mut line).ok()?;
    let heading: Heading<T> = serde_json::from_slice(&line).ok()?;
    checksum.update(&line);
    for (precision, len) in &heading.arrays {
        let mut left = len.checked_mul(precision.bytes())?;
        while left > 0 {
            let bytes = source.fill_buf().ok().filter(|bytes| !bytes.is_empty())?;
            let count = bytes.len().min(left);
            checksum.update(&bytes[..count]);
            source.consume(count);
            left -= count;
        }
    }
    let mut end = Vec::new();
    source.take(5).read_to_end(&mut end).ok()?;
    (end == checksum.finalize().to_le_bytes()).then_some((heading, line.len() as u64))
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Option<(T, Vec<Values>)> {
    let (heading, start) = verified::<T>(bytes)?;
    let mut rest = &bytes[start as usize..];
    let array =
        |(precision, len)| Encoding::float(precision, ByteOrder::Little).read(&mut rest, len, bytes.len() as u64).ok();
    Some((heading.facts, heading.arrays.into_iter().map(array).collect::<Option<_>>()?))
}
