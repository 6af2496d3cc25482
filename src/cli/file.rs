//! The file that `info` and `plot` look at.

use std::path::PathBuf;

use serde::de::DeserializeOwned;

use crate::array::encoding::{self, ByteOrder, Encoding};
use crate::config::Config;
use crate::data::Catalog;
use crate::error::{Result, require};
use crate::grid::Space;
use crate::io::gzip::Unpacked;
use crate::io::metadata::dataset::{Axes, Dataset, Role};
use crate::io::{self, Format, hdf, trace_files};
use crate::job::Job;

/// A file, and what it may not say about itself.
#[derive(clap::Args)]
pub struct FileArguments {
    /// A result, a config, or a model or traces in any format that faberwave reads
    pub file: PathBuf,
    /// The nodes of a raw file in x and z, or in x, y and z, as in 2301,751
    #[arg(long, value_name = "X,[Y,]Z", value_delimiter = ',')]
    shape: Vec<usize>,
    /// The order of the array's indices: xz or zx, or any order of xyz
    #[arg(long)]
    pub axes: Option<Axes>,
    /// The cell size in metres
    #[arg(long)]
    spacing: Option<f64>,
    /// raw, fortran, text, npy, npz, hdf5, netcdf, matlab, segy, su, seg2, miniseed, sac or rsf [default: found from the file]
    #[arg(long, value_parser = name::<Format>)]
    format: Option<Format>,
    /// Of a raw file: f16, f32, f64, i8 to i64, or u8 to u64 [default: f32]
    #[arg(long)]
    dtype: Option<String>,
    /// Of a raw file: little or big
    #[arg(long, value_parser = name::<ByteOrder>, default_value = "little")]
    byte_order: ByteOrder,
    /// The array to take from a file of several
    #[arg(long)]
    pub dataset: Option<String>,
    /// The entry to take from a batch of models, counted from 0
    #[arg(long)]
    index: Option<usize>,
}

/// A variant of an enum by its name in a config.
pub fn name<T: DeserializeOwned>(text: &str) -> std::result::Result<T, String> {
    serde_json::from_value(text.to_lowercase().into()).map_err(|error| error.to_string())
}

impl FileArguments {
    pub fn job(&self) -> Result<Option<Job>> {
        (io::extension(&self.file) == "toml").then(|| Job::new(&Config::read(&self.file)?)).transpose()
    }

    /// Its shots, if it is in a format for recorded traces.
    pub fn traces(&self) -> Result<Option<Catalog>> {
        self.with_format(|file, format| {
            let format = format.filter(|format| {
                matches!(format, Format::Segy | Format::Su | Format::Seg2 | Format::Miniseed | Format::Sac)
            });
            format
                .map(|format| trace_files::open(file, Some(format)))
                .transpose()?
                .flatten()
                .map(Catalog::of_reader)
                .transpose()
        })
    }

    /// Its reader, if faberwave wrote it as HDF5.
    pub fn as_result(&self) -> Result<Option<hdf::Reader>> {
        let file = self.with_format(|file, format| {
            (format == Some(Format::Hdf5)).then(|| hdf::Reader::open(file.path())).transpose()
        })?;
        Ok(file.filter(hdf::Reader::is_ours))
    }

    /// Likewise, if no one array of it is asked for.
    pub fn result(&self) -> Result<Option<hdf::Reader>> {
        Ok(self.as_result()?.filter(|_| self.dataset.is_none()))
    }

    fn with_format<T>(&self, open: impl Fn(&Unpacked, Option<Format>) -> Result<T>) -> Result<T> {
        let unpacked = Unpacked::new(&self.file)?;
        let format = self.format.map_or_else(|| Format::of_file(unpacked.path()), |format| Ok(Some(format)));
        format.and_then(|format| open(&unpacked, format)).map_err(|error| error.within(self.file.display()))
    }

    /// `folds` is as in [`io::Options`].
    pub fn read(&self, folds: bool) -> Result<Dataset> {
        let read = || {
            let raw = Encoding::named(self.dtype.as_deref().unwrap_or("f32"), self.byte_order)
                .map_err(|why| crate::error::bad_input!("--dtype: {why}"))?;
            let (may_be_raw, dataset) = (!self.shape.is_empty() || self.dtype.is_some(), self.dataset.clone());
            let options = io::Options {
                format: self.format,
                raw,
                may_be_raw,
                dataset,
                index: self.index,
                folds,
                ..Default::default()
            };
            let mut dataset = io::read(&self.file, &options, &["traces", "image", "gradient", "velocity", "vp"])?;
            let count = dataset.array.values.len();
            require!(count > 0, "it holds no values. Check the file");
            if self.index.is_some() {
                dataset.squeeze();
            }
            if !self.shape.is_empty() {
                require!(
                    Space::with_axes(self.shape.len()).is_some() && encoding::count(&self.shape) == count,
                    "its {count} values do not fill --shape {:?}. Give X,Z or X,Y,Z",
                    self.shape
                );
                let axes = self.axes.clone().or(dataset.order()).filter(|axes| axes.0.len() == self.shape.len());
                let side = |&role: &Role| self.shape[(role as usize).min(self.shape.len() - 1)];
                let shape = axes.map_or(self.shape.clone(), |axes| axes.0.iter().map(side).collect());
                if shape != dataset.array.shape {
                    dataset.reshape(shape);
                }
            }
            if let Some(spacing) = self.spacing {
                require!((1e-12..1e12).contains(&spacing), "--spacing {spacing}: expected a positive number");
                dataset.axes.iter_mut().for_each(|axis| axis.step = Some(spacing.copysign(axis.step.unwrap_or(1.0))));
            }
            Ok(dataset)
        };
        read().map_err(|error: crate::error::Cause| error.within(self.file.display()))
    }
}
