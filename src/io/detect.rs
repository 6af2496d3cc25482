//! Which format a file has, by its contents.

use std::io::Read;
use std::path::Path;

use super::arrays::fortran;
use super::file::{extension, open};
use super::format::{Format, HDF5_MARK, unread};
use super::stations::{miniseed, sac};
use super::{segy, text};
use crate::array::encoding::ByteOrder;
use crate::error::{Result, bad_input, unreadable};

/// Formats that are known by their first bytes, and not read.
const UNREAD_MARKS: &[(&[u8], &str)] = &[
    (b"II*\0", "a TIFF image"),
    (b"MM\0*", "a TIFF image"),
    (b"II+\0", "a TIFF image"),
    (b"\x89PNG", "a PNG image"),
    (b"\xff\xd8\xff\xe0", "a JPEG image"),
    (b"\xff\xd8\xff\xe1", "a JPEG image"),
    (b"GIF8", "a GIF image"),
    (b"%PDF", "a PDF document"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard archive"),
    (b"BZh9", "a bzip2 archive"),
    (b"\xfd7zXZ", "an xz archive"),
    (b"7z\xbc\xaf", "a 7-Zip archive"),
    (b"Rar!", "a RAR archive"),
    (b"\x0e\x03\x13\x01", "an HDF4 file"),
    (b"PAR1", "a Parquet file"),
    (b"ARROW1", "an Arrow file"),
    (b"\xd0\xcf\x11\xe0", "an Office document"),
    (b"GRIB", "a GRIB file"),
    (b"SIMPLE  =", "a FITS file"),
    (b"VBS\0", "a ZGY cube"),
    (b"DSAA", "a Surfer grid"),
    (b"DSBB", "a Surfer grid"),
    (b"DSRB", "a Surfer grid"),
    (b"ncols ", "an Esri grid"),
    (b"NCOLS ", "an Esri grid"),
    (b"# vtk ", "a VTK file"),
    (b"<VTKFile", "a VTK file"),
    (b"<?xml", "an XML file"),
    (b"NRRD0", "an NRRD file"),
    (b"GOCAD ", "a GOCAD file"),
    (b"~Version", "a LAS well log"),
    (b"# Created by Octave", "Octave's text format"),
    (b"\x80\x04\x95", "a Python pickle"),
    (b"\x80\x05\x95", "a Python pickle"),
];

/// What stands in for a file whose download failed.
const STAND_INS: &[(&[u8], &str)] = &[
    (b"version https://git-lfs", "a Git LFS pointer, not the file itself. Run git lfs pull"),
    (b"<!DOCTYPE", "a web page, not the file itself. Download the raw file"),
    (b"<html", "a web page, not the file itself. Download the raw file"),
];

/// Its mark alone could be the start of a number, so the count of traces and the terminator's length must fit too.
fn is_seg2_of_revision_0(start: &[u8]) -> bool {
    let fits = |order: ByteOrder| {
        let [mark, revision, room, traces] = [0, 2, 4, 6].map(|at| order.unsigned(&start[at..at + 2]));
        mark == 0x3a55 && revision == 0 && traces > 0 && 4 * traces <= room && (1..=2).contains(&start[8])
    };
    start.len() > 32 && (fits(ByteOrder::Little) || fits(ByteOrder::Big))
}

impl Format {
    /// By the first bytes, then the name, then by whether the contents add up. Nothing if none of these tells.
    pub fn of_file(path: &Path) -> Result<Option<Self>> {
        let mut start = Vec::new();
        let (file, len) = open(path)?;
        file.take(4104).read_to_end(&mut start).map_err(unreadable)?;
        let marks = [
            (&b"\x93NUMPY"[..], Self::Npy),
            (b"PK\x03\x04", Self::Npz),
            (b"MATLAB ", Self::Matlab),
            (b"\x55\x3a\x01\x00", Self::Seg2),
            (b"\x3a\x55\x00\x01", Self::Seg2),
            (b"CDF\x01", Self::Netcdf),
            (b"CDF\x02", Self::Netcdf),
            (b"CDF\x05", Self::Netcdf),
        ];
        if let Some((_, format)) = marks.into_iter().find(|(mark, _)| start.starts_with(mark)) {
            return Ok(Some(format));
        } else if is_seg2_of_revision_0(&start) {
            return Ok(Some(Self::Seg2));
        } else if miniseed::is_marked(&start) && Self::of_name(path).is_none_or(|named| named != Self::Raw) {
            return Ok(Some(Self::Miniseed));
        } else if sac::byte_order(&start, len).is_some() {
            return Ok(Some(Self::Sac));
        } else if [0, 512, 1024, 2048, 4096]
            .iter()
            .any(|&at| start.get(at..).is_some_and(|rest| rest.starts_with(HDF5_MARK)))
        {
            return Ok(Some(Self::Hdf5));
        } else if let Some((_, what)) = STAND_INS.iter().find(|(mark, _)| {
            start.trim_ascii_start().get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark))
        }) {
            return Err(bad_input!("it is {what}"));
        }
        let named = Self::of_name(path);
        // A short mark may be the start of a number, or of a trace header.
        let is_marked = |mark: &[u8]| {
            start.starts_with(mark)
                && (named.is_none()
                    || mark.len() > 4
                    || mark.len() == 4
                        && !(0x3e..=0x47).contains(&mark[3])
                        && !(0x3e..=0x47).contains(&mark[0])
                        && named != Some(Self::Su))
        };
        let tar = (start.get(257..262) == Some(b"ustar")).then_some("a tar archive");
        if let Some(kind) = UNREAD_MARKS.iter().find(|(mark, _)| is_marked(mark)).map(|(_, kind)| *kind).or(tar) {
            return Err(unread(kind));
        }

        let traces = || [Self::Segy, Self::Su].into_iter().find(|&format| segy::Reader::open(path, format).is_ok());
        let is_header = start.starts_with(b"n1=")
            || start.windows(4).any(|word| word[0].is_ascii_whitespace() && word.ends_with(b"n1="));
        let is_table = text::is_text(&start) && !is_header;
        let records = || fortran::has_records(path).then_some(Self::Fortran);
        Ok(match named {
            Some(Self::Raw) => records().or(named),
            Some(_) => named,
            None if is_table && ["csv", "tsv", "txt"].contains(&extension(path).as_str()) => Some(Self::Text),
            None => records().or_else(traces).or(is_header.then_some(Self::Rsf)).or(is_table.then_some(Self::Text)),
        })
    }
}
