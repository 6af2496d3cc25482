//! Writing our result files. Every axis of every array has a dimension scale, so that xarray can name it.

use std::path::{Path, PathBuf};

use hdf5::File;
use hdf5::types::VarLenUnicode;
use ndarray::ArrayViewD;

use super::checksums;
use super::reader::{FINAL_STATE, SNAPSHOT_AXES, under, without_locks};
use super::scales::Scales;
use crate::array::{Precision, Values, with_values};
use crate::grid::{AXIS_NAMES, Space, X};
use crate::io::metadata::contents::{Contents, Gather};
use crate::model::Model;
use crate::survey::Component;

pub struct Writer {
    file: File,
    path: PathBuf,
    space: Space,
    scales: Scales,
    /// For the traces and for the snapshots, the dataset of each component.
    datasets: [Vec<String>; 2],
    shots_written: usize,
}

impl Writer {
    /// A result file with the model in it.
    pub fn new(path: &Path, config: &str, model: &Model) -> hdf5::Result<Self> {
        Self::of_version(path, config, model, model.grid.space() == Space::Volume)
    }

    /// A file that the first release would misread has version 2. Others keep version 1.
    fn of_version(path: &Path, config: &str, model: &Model, is_newer: bool) -> hdf5::Result<Self> {
        let (file, space) = (without_locks().create(path)?, model.grid.space());
        let mut writer = Self {
            file,
            path: path.into(),
            space,
            scales: Scales::default(),
            datasets: Default::default(),
            shots_written: 0,
        };
        writer
            .file
            .new_attr::<u32>()
            .create("format_version")?
            .write_scalar(&(1 + u32::from(is_newer || !model.parameters.is_empty())))?;
        writer.text("config", config)?;
        for &axis in space.axes() {
            writer.axis(AXIS_NAMES[axis], model.grid.coordinates(axis), "m")?;
        }
        if model.grid.rotation.degrees != 0.0 {
            let numbers = [model.grid.rotation.degrees, model.grid.rotation.pivot[0], model.grid.rotation.pivot[1]];
            writer.file.new_attr_builder().with_data(&numbers[..]).create("rotation")?;
        }
        for (parameter, property) in model.properties() {
            writer.field(parameter.name(), model, property.iter(), property.precision())?;
        }
        for (kind, horizon) in model.horizons.iter() {
            writer.array(kind.name(), &AXIS_NAMES[..space.axes().len() - 1], &Values::F64(horizon.depths.clone()))?;
        }
        Ok(writer)
    }

    pub fn for_gathers(path: &Path, contents: &Contents) -> hdf5::Result<Self> {
        let &Contents { shots, receivers, precision, time, ref model, ref snapshot_times, ref snapshot_nodes, .. } =
            contents;
        let space = model.grid.space();
        let mut writer =
            Self::of_version(path, &contents.config, model, space == Space::Volume || snapshot_nodes.is_some())?;
        writer.text("fingerprint", &contents.fingerprint)?;
        writer.file.new_attr::<u64>().create("survey_shots")?.write_scalar(&(contents.survey_shots as u64))?;
        writer.file.new_dataset::<u64>().obj_track_times(false).shape(shots).create("shots")?;
        writer.count("receiver", receivers)?;
        writer.count("axis", space.axes().len())?;
        writer.axis("time", time.times(), "s")?;
        writer.axis("snapshot_times", snapshot_times.clone(), "s")?;
        for (kept, &axis) in snapshot_nodes.iter().flat_map(|kept| space.axes().iter().map(move |axis| (kept, axis))) {
            writer.axis(SNAPSHOT_AXES[axis], kept.coordinates(&model.grid, axis), "m")?;
        }
        let nodes = space.pick(if snapshot_nodes.is_some() { SNAPSHOT_AXES } else { AXIS_NAMES });
        writer.datasets = [
            writer.components("traces", &contents.components, &["shots", "receiver", "time"], precision)?,
            writer.components(
                "snapshots",
                &contents.snapshot_components,
                &[&["shots", "snapshot_times"], &nodes[..]].concat(),
                precision,
            )?,
        ];
        if contents.unknowns > 0 {
            // Their numbers would take more room than a state, so the axis is left unwritten.
            writer.file.new_dataset::<f32>().obj_track_times(false).shape(contents.unknowns).create("unknown")?;
            writer.reserve(FINAL_STATE, &["shots", "unknown"], precision)?;
        }
        writer.reserve("sources", &["shots", "axis"], Precision::F64)?;
        writer.reserve("receivers", &["shots", "receiver", "axis"], Precision::F64)?;
        Ok(writer)
    }

    /// The first is `kind` itself, and its full name is a link to that.
    fn components(
        &mut self,
        kind: &str,
        components: &[Component],
        axes: &[&str],
        precision: Precision,
    ) -> hdf5::Result<Vec<String>> {
        let names: Vec<String> = [kind.to_owned()]
            .into_iter()
            .chain(components[1..].iter().map(|component| component.dataset(kind)))
            .collect();
        names.iter().try_for_each(|name| self.reserve(name, axes, precision))?;
        let list: Vec<&str> = components.iter().map(|component| component.name()).collect();
        if components != [Component::P] {
            let dataset = self.file.dataset(kind)?;
            write_text(&dataset, "components", &list.join(" "))?;
        }
        if self.file.dataset(kind)?.size() > 0 {
            self.file.link_hard(kind, &components[0].dataset(kind))?;
        }
        Ok(names)
    }

    pub fn text(&self, name: &str, text: &str) -> hdf5::Result<()> {
        write_text(&self.file, name, text)
    }

    fn axis(&self, name: &str, values: Vec<f64>, unit: &str) -> hdf5::Result<()> {
        let axis = self.file.new_dataset_builder().obj_track_times(false).with_data(&values[..]).create(name)?;
        write_text(&axis, "units", unit)
    }

    /// An axis that only counts, from 0.
    pub fn count(&self, name: &str, len: usize) -> hdf5::Result<()> {
        let numbers: Vec<u64> = (0..len as u64).collect();
        self.file.new_dataset_builder().obj_track_times(false).with_data(&numbers[..]).create(name).map(drop)
    }

    /// `axes` name the lists that give its sides.
    fn reserve(&mut self, name: &str, axes: &[&str], precision: Precision) -> hdf5::Result<()> {
        let shape = axes.iter().map(|axis| Ok(self.file.dataset(axis)?.size())).collect::<hdf5::Result<Vec<_>>>()?;
        let builder = self.file.new_dataset_builder().obj_track_times(false);
        let builder = if precision == Precision::F32 { builder.empty::<f32>() } else { builder.empty::<f64>() };
        self.scales.add(name, axes);
        builder.shape(shape).create(name).map(drop)
    }

    fn put(&self, name: &str, at: &[usize], values: &Values) -> hdf5::Result<()> {
        let dataset = self.file.dataset(name)?;
        let shape = dataset.shape();
        let (rest, place) = (&shape[at.len()..], under(at, shape.len()));
        with_values!(values, values => dataset.write_slice(ArrayViewD::from_shape(rest, values)?, place))
    }

    /// A number for each of the model's nodes.
    pub fn field(
        &mut self,
        name: &str,
        model: &Model,
        mut values: impl Iterator<Item = f64>,
        precision: Precision,
    ) -> hdf5::Result<()> {
        self.reserve(name, &self.space.pick(AXIS_NAMES), precision)?;
        if self.space == Space::Plane {
            return self.put(name, &[], &Values::collect(precision, values));
        }
        let plane = model.grid.nodes() / model.grid.shape[X];
        (0..model.grid.shape[X])
            .try_for_each(|x| self.put(name, &[x], &Values::collect(precision, values.by_ref().take(plane))))
    }

    /// `axes` name the lists that give its sides. An array that names itself as its axis is such a list.
    pub fn array(&mut self, name: &str, axes: &[&str], values: &Values) -> hdf5::Result<()> {
        match name {
            _ if axes != [name] => {
                self.reserve(name, axes, values.precision()).and_then(|()| self.put(name, &[], values))
            }
            "iteration" => self.count(name, values.len()),
            "wavelet_shot" | "source" | "moment" | "component" => self.axis(name, values.iter().collect(), "1"),
            _ => self.axis(name, values.iter().collect(), if name.ends_with("time") { "s" } else { "m" }),
        }
    }

    pub fn append(&mut self, gather: &Gather) -> hdf5::Result<()> {
        let shot = self.shots_written;
        let ([traces, snapshots], all) = (&self.datasets, &gather.shot.traces);
        let each = all.len() / traces.len();
        for (index, name) in traces.iter().enumerate() {
            let part = (traces.len() > 1).then(|| all.part(index * each..(index + 1) * each));
            self.put(name, &[shot], part.as_ref().unwrap_or(all))?;
        }
        self.put("sources", &[shot], &Values::F64(self.space.pick(gather.source)))?;
        self.put("receivers", &[shot], &Values::F64(self.space.flatten(&gather.receivers)))?;
        self.file.dataset("shots")?.write_slice(&[gather.index as u64], shot..shot + 1)?;
        for (index, snapshot) in gather.shot.snapshots.iter().enumerate() {
            let times = gather.shot.snapshots.len() / snapshots.len();
            self.put(
                &snapshots[index / times],
                &[shot, index % times],
                &snapshot.load().map_err(|error| error.to_string())?,
            )?;
        }
        if let Some(state) = &gather.shot.state {
            self.put(FINAL_STATE, &[shot], &state.load().map_err(|error| error.to_string())?)?;
        }
        self.shots_written += 1;
        Ok(())
    }

    pub fn finish(self, report: &str) -> hdf5::Result<()> {
        self.text("report", report)?;
        self.scales.attach(&self.file)?;
        self.file.flush()?;
        let extents = checksums::extents(&self.file).unwrap_or_default();
        self.file.close()?;
        checksums::append(&self.path, &extents).map_err(|error| error.to_string().into())
    }
}

fn write_text(place: &hdf5::Location, name: &str, text: &str) -> hdf5::Result<()> {
    let text: VarLenUnicode = text.replace('\0', " ").parse().map_err(|_| "text that HDF5 cannot hold")?;
    place.new_attr::<VarLenUnicode>().create(name)?.write_scalar(&text)
}
