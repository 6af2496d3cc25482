//! One array from a file of any format.

use std::path::Path;

use super::arrays::{fortran, matlab, netcdf, npy, rsf};
use super::file::open;
use super::format::{Format, Options};
use super::gzip::Unpacked;
use super::hdf::{self, model};
use super::metadata::dataset::{Dataset, VELOCITY_NAMES};
use super::metadata::traces::Traces;
use super::stations::{miniseed, sac};
use super::tables::grid;
use super::{seg2, segy, text};
use crate::array::Array;
use crate::array::encoding::Encoding;
use crate::error::{Cause, Result, bad_input, require};

/// `usual` are the arrays to look for in a file of several, if the options name none.
pub fn read(path: &Path, options: &Options, usual: &[&str]) -> Result<Dataset> {
    let unpacked = Unpacked::new(path)?;
    let (original, path) = (path, unpacked.path());
    let format = options.format.map_or_else(|| Format::of_file(path), |format| Ok(Some(format)))?;
    let format = format.or(options.may_be_raw.then_some(Format::Raw));
    let format =
        format.ok_or_else(|| bad_input!("its format is not recognised. If it holds raw numbers, give its shape"))?;
    let others = std::cell::Cell::new(Vec::new());
    let choose = &|arrays: Vec<_>| choose(&arrays, options, usual).inspect(|name| others.set(beside(&arrays, name)));
    let (mut file, len) = open(path)?;
    let list = |values: crate::array::Values, encoding: Encoding| {
        Ok::<_, Cause>(Dataset {
            notes: vec![("encoding", encoding.to_string())],
            ..Dataset::plain(Array::new(&[values.len()], values)?)
        })
    };
    let hdf5 = || model::read(path, options.dataset.as_deref(), choose);
    let mut dataset = match format {
        Format::Raw => {
            let width = options.raw.width as u64;
            require!(
                len.is_multiple_of(width),
                "its {len} bytes are no whole number of {width}-byte values. Check the file and the type of its numbers"
            );
            list(options.raw.read(&mut file, (len / width) as usize, len)?, options.raw)?
        }
        Format::Fortran => fortran::read(path, options.raw).and_then(|(values, encoding)| list(values, encoding))?,
        Format::Text => grid::parse(&text::read(path)?, options.dataset.as_deref(), usual)?,
        Format::Npy => Dataset::plain(npy::read(file, len)?),
        Format::Npz => Dataset::plain(npy::read_archive(file, choose)?),
        Format::Hdf5 => hdf5()?,
        Format::Netcdf => netcdf::read(path, choose)?.map_or_else(hdf5, Ok)?,
        Format::Matlab => match matlab::read(path, choose)? {
            Some(array) => Dataset::plain(array),
            None if hdf::Reader::open(path).is_ok() => {
                hdf5().map(|stored| Dataset { notes: stored.notes, ..Dataset::plain(stored.array.transposed()) })?
            }
            None => return Err(bad_input!("it is of MATLAB's version 4, or damaged. Save it with -v7 or -v7.3")),
        },
        Format::Segy | Format::Su => segy::Reader::open(path, format)?.dataset(options.folds)?,
        Format::Seg2 => seg2::Reader::open(path)?.dataset()?,
        Format::Miniseed => miniseed::Reader::open(path).and_then(rows)?,
        Format::Sac => sac::Reader::open(path).and_then(rows)?,
        Format::Rsf => rsf::read(path, original)?,
    };
    options.index.map(|index| dataset.select(index)).transpose()?;
    dataset.others.extend(others.take());
    Ok(Dataset { format: Some(format), ..dataset })
}

fn rows(mut file: impl Traces) -> Result<Dataset> {
    Dataset::of_traces(&(0..file.count()).map(|trace| file.values(trace)).collect::<Result<Vec<_>>>()?)
}

/// The other arrays of its group that have its shape.
fn beside(arrays: &[(String, Vec<usize>)], chosen: &str) -> Vec<String> {
    let place = |(name, shape): &(String, Vec<usize>)| {
        (name.rsplit_once('/').map(|(group, _)| group.to_owned()), shape.clone())
    };
    let of_chosen = arrays.iter().find(|(name, _)| name == chosen).map(place);
    arrays
        .iter()
        .filter(|array| array.0 != chosen && Some(place(array)) == of_chosen)
        .map(|(name, _)| name.clone())
        .collect()
}

fn choose(arrays: &[(String, Vec<usize>)], options: &Options, usual: &[&str]) -> Result<String> {
    let is_large = |shape: &[usize]| shape.iter().filter(|&&side| side > 1).count() >= options.least_axes;
    let large: Vec<&String> = arrays.iter().filter(|(_, shape)| is_large(shape)).map(|(name, _)| name).collect();
    let is = |name: &str, wanted: &str| name.trim_start_matches('/') == wanted.trim_start_matches('/');
    let found = match &options.dataset {
        Some(wanted) => arrays.iter().map(|(name, _)| name).find(|name| is(name, wanted)),
        None => {
            let names = || arrays.iter().map(|(name, _)| name);
            let named = |names_of: &[&str]| {
                names_of.iter().find_map(|wanted| names().find(|name| is(&name.to_lowercase(), wanted)))
            };
            let only =
                large.first().copied().filter(|_| large.len() == 1).or(names().next().filter(|_| arrays.len() == 1));
            // The velocity does not stand in for another parameter.
            named(usual).or(only.filter(|_| usual.is_empty() || named(VELOCITY_NAMES).is_none()))
        }
    };
    found.cloned().ok_or_else(|| match &options.dataset {
        _ if large.is_empty() => bad_input!("it holds no array of {} axes", options.least_axes),
        Some(wanted) => bad_input!("it has no array {wanted:?}. Its arrays are {large:?}"),
        None => bad_input!("it holds the arrays {large:?}. Choose one with model.dataset or --dataset"),
    })
}
