//! The formats that are read, and their names.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::file::extension;
use crate::array::Precision;
use crate::array::encoding::{ByteOrder, Encoding};
use crate::error::{Cause, bad_input};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Raw,
    Fortran,
    #[serde(alias = "csv")]
    Text,
    Npy,
    Npz,
    /// NetCDF 4 is HDF5.
    Hdf5,
    Netcdf,
    #[serde(alias = "mat")]
    Matlab,
    Segy,
    Su,
    Seg2,
    #[serde(alias = "mseed")]
    Miniseed,
    Sac,
    Rsf,
}

pub(super) const HDF5_MARK: &[u8] = b"\x89HDF\r\n\x1a\n";

pub fn unread(kind: &str) -> Cause {
    let mend = if kind.ends_with("archive") {
        "Unpack it; only gzip is read as it is"
    } else {
        "Convert it, as to .npy, HDF5, SEG-Y or text"
    };
    bad_input!("it is {kind}, which faberwave does not read. {mend}")
}

impl Format {
    pub fn of_name(path: &Path) -> Option<Self> {
        Some(match extension(path).as_str() {
            "bin" | "raw" | "f16" | "f32" | "f64" | "rsf@" => Self::Raw,
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "h5" | "hdf5" | "hdf" => Self::Hdf5,
            "nc" | "nc4" | "cdf" => Self::Netcdf,
            "mat" => Self::Matlab,
            "sgy" | "segy" => Self::Segy,
            "su" => Self::Su,
            "seg2" | "sg2" => Self::Seg2,
            "mseed" | "miniseed" | "mseed2" | "mseed3" | "msd" => Self::Miniseed,
            "sac" => Self::Sac,
            "rsf" | "hh" => Self::Rsf,
            _ => return None,
        })
    }
}

#[derive(Debug, Clone)]
pub struct Options {
    pub format: Option<Format>,
    /// For a file without a header.
    pub raw: Encoding,
    /// Whether a file of no known format is taken as raw.
    pub may_be_raw: bool,
    /// Which array of a file of several.
    pub dataset: Option<String>,
    /// An array with fewer long axes is not the one that is looked for.
    pub least_axes: usize,
    /// Which entry of a batch.
    pub index: Option<usize>,
    /// Whether the traces of a cube get its two axes.
    pub folds: bool,
}

impl Default for Options {
    fn default() -> Self {
        let raw = Encoding::float(Precision::F32, ByteOrder::Little);
        Self { format: None, raw, may_be_raw: false, dataset: None, least_axes: 2, index: None, folds: false }
    }
}
