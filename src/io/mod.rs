//! Files, one module a format.

pub mod contents;
pub mod finished;
pub mod gathers;
pub mod hdf;

pub mod npy;
mod rsf;
pub mod samples;
pub mod segy;
pub mod segy_writer;
pub mod tables;
#[cfg(test)]
mod tests;
pub mod text;

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::array::{Array, Precision};
use crate::error::{Error, Result, bad_input, require};
use crate::problem::Position;
use samples::{ByteOrder, Encoding};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Raw,
    Npy,
    Npz,
    Hdf5,
    Segy,
    Su,
    Rsf,
}

impl Format {
    pub fn of_name(path: &Path) -> Option<Self> {
        Some(match extension(path).as_str() {
            "bin" | "raw" | "f32" | "f64" | "rsf@" => Self::Raw,
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "h5" | "hdf5" | "hdf" => Self::Hdf5,
            "sgy" | "segy" => Self::Segy,
            "su" => Self::Su,
            "rsf" | "hh" => Self::Rsf,
            _ => return None,
        })
    }

    /// By the first bytes, then the name, then by whether the contents add up.
    pub fn of_file(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        open(path)?.0.take(4096).read_to_end(&mut start).map_err(unreadable)?;
        let magic = [(&b"\x93NUMPY"[..], Self::Npy), (b"PK\x03\x04", Self::Npz), (b"\x89HDF", Self::Hdf5)];
        let marked = magic.into_iter().find_map(|(magic, format)| start.starts_with(magic).then_some(format));
        let traces = || [Self::Segy, Self::Su].into_iter().find(|&format| segy::Reader::open(path, format).is_ok());
        let header = || {
            (start.windows(4).any(|word| word[0].is_ascii_whitespace() && word.ends_with(b"n1="))
                || start.starts_with(b"n1="))
            .then_some(Self::Rsf)
        };
        let is_text = ["csv", "tsv", "txt"].contains(&extension(path).as_str());
        Ok(marked
            .or(Self::of_name(path))
            .or_else(|| if is_text { None } else { traces().or_else(header) })
            .unwrap_or(Self::Raw))
    }
}

/// The order of an array's indices.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Axes {
    Xz,
    Zx,
}

/// An array, and what its file says about it. Spacing and origin go by the array's own indices.
#[derive(Debug, Clone)]
pub struct Dataset {
    pub array: Array,
    pub format: Option<Format>,
    pub axes: Option<Axes>,
    pub spacing: Option<[f64; 2]>,
    pub origin: Position,
    /// Other files that it was read from.
    pub files: Vec<PathBuf>,
    /// Further facts, for people.
    pub notes: Vec<(&'static str, String)>,
}

impl Dataset {
    pub fn plain(array: Array) -> Self {
        Self { array, format: None, axes: None, spacing: None, origin: [0.0; 2], files: Vec::new(), notes: Vec::new() }
    }
}

#[derive(Debug, Clone)]
pub struct Options {
    pub format: Option<Format>,
    /// For a file without a header.
    pub raw: Encoding,
    /// Which array of an HDF5 or .npz file.
    pub dataset: Option<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self { format: None, raw: Encoding::float(Precision::F32, ByteOrder::Little), dataset: None }
    }
}

/// `usual` are the arrays to look for in a file of several, if the options name none.
pub fn read(path: &Path, options: &Options, usual: &[&str]) -> Result<Dataset> {
    let format = options.format.map_or_else(|| Format::of_file(path), Ok)?;
    let choose = |names: Vec<String>| choose(names, options.dataset.as_deref(), usual);
    let (mut file, len) = open(path)?;
    let dataset = match format {
        Format::Raw => {
            let width = options.raw.width as u64;
            require!(
                len.is_multiple_of(width),
                "its {len} bytes are no whole number of {width}-byte values. Check the file and model.format"
            );
            let count = (len / width) as usize;
            Dataset::plain(Array::new(&[count], options.raw.read(&mut file, count, len)?)?)
        }
        Format::Npy => Dataset::plain(npy::read(file, len)?),
        Format::Npz => Dataset::plain(npy::read_archive(file, choose)?),
        Format::Hdf5 => hdf::read_dataset(path, choose)?,
        Format::Segy | Format::Su => segy::Reader::open(path, format)?.dataset()?,
        Format::Rsf => rsf::read(path)?,
    };
    Ok(Dataset { format: Some(format), ..dataset })
}

fn choose(names: Vec<String>, wanted: Option<&str>, usual: &[&str]) -> Result<String> {
    let find = |wanted: &str| names.iter().find(|name| name.trim_start_matches('/') == wanted.trim_start_matches('/'));
    let found = match wanted {
        Some(wanted) => find(wanted),
        None => usual.iter().find_map(|name| find(name)).or(names.first().filter(|_| names.len() == 1)),
    };
    found
        .cloned()
        .ok_or_else(|| bad_input!("it holds the arrays {names:?}. Choose one with model.dataset or --dataset"))
}

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// A regular file and its length.
fn open(path: &Path) -> Result<(BufReader<File>, u64)> {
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

fn unreadable(cause: impl std::fmt::Display) -> Error {
    bad_input!("the file is cut short or damaged ({cause}). Copy or write it again")
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
