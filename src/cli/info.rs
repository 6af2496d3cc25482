//! `info`.

use std::path::PathBuf;

use serde::de::DeserializeOwned;

use super::console::Console;
use crate::array::{Array, Precision};
use crate::config::{Config, Job};
use crate::error::{Result, require};
use crate::io::samples::{self, ByteOrder, Encoding};
use crate::io::{self, Axes, Dataset, Format};
use crate::units::short;

/// A file, and what it may not say about itself.
#[derive(clap::Args)]
pub struct FileArguments {
    /// A result, a config, or a model or traces in any format that faberwave reads
    pub file: PathBuf,
    /// The nodes in x and z of a raw file, as in 2301,751
    #[arg(long, value_name = "X,Z", value_delimiter = ',')]
    shape: Vec<usize>,
    /// The order of the array's indices: xz or zx
    #[arg(long, value_parser = name::<Axes>)]
    axes: Option<Axes>,
    /// The cell size in metres
    #[arg(long)]
    spacing: Option<f64>,
    /// raw, npy, npz, hdf5, segy, su or rsf [default: found from the file]
    #[arg(long, value_parser = name::<Format>)]
    format: Option<Format>,
    /// Of a raw file: f32 or f64
    #[arg(long, value_parser = name::<Precision>, default_value = "f32")]
    dtype: Precision,
    /// Of a raw file: little or big
    #[arg(long, value_parser = name::<ByteOrder>, default_value = "little")]
    byte_order: ByteOrder,
    /// The array to take from an HDF5 or .npz file
    #[arg(long)]
    dataset: Option<String>,
}

/// A variant of an enum by its name in a config.
pub fn name<T: DeserializeOwned>(text: &str) -> std::result::Result<T, String> {
    serde_json::from_value(text.to_lowercase().into()).map_err(|error| error.to_string())
}

impl FileArguments {
    pub fn job(&self) -> Result<Option<Job>> {
        (io::extension(&self.file) == "toml").then(|| Job::new(&Config::read(&self.file)?)).transpose()
    }

    pub fn read(&self) -> Result<Dataset> {
        let read = || {
            let options = io::Options {
                format: self.format,
                raw: Encoding::float(self.dtype, self.byte_order),
                dataset: self.dataset.clone(),
            };
            let mut dataset = io::read(&self.file, &options, &["traces", "image", "gradient", "velocity"])?;
            require!(dataset.array.values.len() > 0, "it holds no values. Check the file");
            dataset.axes = self.axes.or(dataset.axes);
            if let Some(spacing) = self.spacing {
                require!((1e-12..1e12).contains(&spacing), "--spacing {spacing}: expected a positive number");
                dataset.spacing = Some([spacing; 2]);
            }
            if !self.shape.is_empty() {
                let count = dataset.array.values.len();
                require!(
                    self.shape.len() == 2 && samples::count(&self.shape) == count,
                    "its {count} values do not fill --shape {:?}. Give X,Z",
                    self.shape
                );
                dataset.array.shape = if dataset.axes == Some(Axes::Zx) {
                    vec![self.shape[1], self.shape[0]]
                } else {
                    self.shape.clone()
                };
            }
            Ok(dataset)
        };
        read().map_err(|error: crate::Error| error.within(self.file.display()))
    }
}

#[derive(clap::Args)]
pub struct Info {
    #[command(flatten)]
    file: FileArguments,
}

impl Info {
    pub fn execute(self, console: &Console) -> Result<()> {
        let dataset = match self.file.job()? {
            Some(job) => {
                let model = &job.problem.model;
                let plain = Dataset::plain(Array::new(&model.shape, model.velocity.clone())?);
                Dataset { axes: Some(Axes::Xz), spacing: Some([model.spacing; 2]), origin: model.origin, ..plain }
            }
            None => self.file.read()?,
        };
        let (values, shape) = (&dataset.array.values, &dataset.array.shape);
        let finite = || values.iter().filter(|value| value.is_finite());
        let (min, max) = (finite().reduce(f64::min), finite().reduce(f64::max));
        let (sum, count) = (finite().sum::<f64>(), finite().count());
        let mut json = serde_json::json!({
            "format": dataset.format, "shape": shape, "axes": dataset.axes,
            "spacing": dataset.spacing, "origin": dataset.origin,
            "min": min, "max": max, "sum": sum, "sum_abs": finite().map(f64::abs).sum::<f64>(),
            "not_finite": values.len() - count, "first_values": values.iter().take(5).collect::<Vec<_>>(),
        });
        let shown = |key: &str| {
            Some(&json[key])
                .filter(|value| !value.is_null())
                .map(|value| vec![key.into(), value.to_string().replace('"', "").replace(',', ", ")])
        };
        let mut rows: Vec<_> = ["format", "shape", "axes", "spacing"]
            .into_iter()
            .chain(dataset.spacing.map(|_| "origin"))
            .filter_map(shown)
            .collect();
        let [low, high, mean] = [min, max, Some(sum / count as f64)].map(|value| short(value.unwrap_or(f64::NAN)));
        rows.push(vec!["range".into(), format!("{low} to {high}, mean {mean}")]);
        rows.extend((count < values.len()).then(|| vec!["not finite".into(), (values.len() - count).to_string()]));
        for (key, note) in dataset.notes {
            json[key] = note.parse::<f64>().map_or_else(|_| note.clone().into(), Into::into);
            rows.push(vec![key.replace('_', " "), note]);
        }
        console.show(json, &rows);
        Ok(())
    }
}
