//! Our result files, which are HDF5.

use std::path::Path;
use std::sync::Arc;

use hdf5::types::{FloatSize, TypeDescriptor, VarLenUnicode};
use hdf5::{File, Hyperslab, SliceOrIndex};
use ndarray::{ArrayViewD, IxDyn};

use super::contents::{Contents, Gather};
use super::samples::{self, ByteOrder, Encoding};
use super::unreadable;
use crate::array::{Array, Precision, Values, with_values};
use crate::error::{Result, bad_input, require};
use crate::problem::{AXIS_NAMES, Model, Position, Space, TimeAxis, X, Y, Z};
use crate::propagation::Shot;

/// The version of the result format that this program writes, and the newest that it reads.
const FORMAT_VERSION: u32 = 1;

/// Everything under the leading indices `at`, in a dataset of `rank` axes.
fn under(at: &[usize], rank: usize) -> Hyperslab {
    let axis = |axis: usize| at.get(axis).map_or(SliceOrIndex::from(..), |&index| index.into());
    (0..rank).map(axis).collect::<Vec<_>>().into()
}

/// Many cluster file systems have no locks. Drafts are private, and finished files do not change.
fn without_locks() -> hdf5::FileBuilder {
    let mut options = File::with_options();
    options.with_fapl(|access| access.file_locking(false));
    options
}

pub struct Writer {
    file: File,
    space: Space,
    shots_written: usize,
}

impl Writer {
    /// A result file with the model in it.
    pub fn new(path: &Path, config: &str, model: &Model) -> hdf5::Result<Self> {
        let writer = Self { file: without_locks().create(path)?, space: model.space(), shots_written: 0 };
        writer.file.new_attr::<u32>().create("format_version")?.write_scalar(&FORMAT_VERSION)?;
        writer.text("config", config)?;
        for &axis in model.space().axes() {
            writer.list(AXIS_NAMES[axis], model.coordinates(axis))?;
        }
        writer.field("velocity", model, model.velocity.iter(), model.velocity.precision())?;
        Ok(writer)
    }

    pub fn for_gathers(path: &Path, contents: &Contents) -> hdf5::Result<Self> {
        let &Contents { shots, receivers, precision, time, ref model, ref snapshot_times, .. } = contents;
        let writer = Self::new(path, &contents.config, model)?;
        writer.text("fingerprint", &contents.fingerprint)?;
        writer.file.new_attr::<u64>().create("survey_shots")?.write_scalar(&(contents.survey_shots as u64))?;
        writer.list("time", time.times())?;
        writer.list("snapshot_times", snapshot_times.clone())?;
        writer.reserve("traces", &[shots, receivers, time.samples()], precision)?;
        writer.reserve("snapshots", &[vec![shots, snapshot_times.len()], model.sides()].concat(), precision)?;
        writer.reserve("sources", &[shots, model.sides().len()], Precision::F64)?;
        writer.reserve("receivers", &[shots, receivers, model.sides().len()], Precision::F64)?;
        writer.file.new_dataset::<u64>().obj_track_times(false).shape(shots).create("shots")?;
        Ok(writer)
    }

    pub fn text(&self, name: &str, text: &str) -> hdf5::Result<()> {
        let text: VarLenUnicode = text.replace('\0', " ").parse().map_err(|_| "text that HDF5 cannot hold")?;
        self.file.new_attr::<VarLenUnicode>().create(name)?.write_scalar(&text)
    }

    fn reserve(&self, name: &str, shape: &[usize], precision: Precision) -> hdf5::Result<()> {
        let builder = self.file.new_dataset_builder().obj_track_times(false);
        let builder = if precision == Precision::F32 { builder.empty::<f32>() } else { builder.empty::<f64>() };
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
        &self,
        name: &str,
        model: &Model,
        mut values: impl Iterator<Item = f64>,
        precision: Precision,
    ) -> hdf5::Result<()> {
        self.reserve(name, &model.sides(), precision)?;
        if self.space == Space::Plane {
            return self.put(name, &[], &Values::collect(precision, values));
        }
        let plane = model.nodes() / model.shape[X];
        (0..model.shape[X])
            .try_for_each(|x| self.put(name, &[x], &Values::collect(precision, values.by_ref().take(plane))))
    }

    fn array(&self, name: &str, shape: &[usize], values: &Values) -> hdf5::Result<()> {
        self.reserve(name, shape, values.precision())?;
        if values.len() == 0 { Ok(()) } else { self.put(name, &[], values) }
    }

    pub fn list(&self, name: &str, values: Vec<f64>) -> hdf5::Result<()> {
        self.array(name, &[values.len()], &Values::F64(values))
    }

    pub fn append(&mut self, gather: &Gather) -> hdf5::Result<()> {
        let shot = self.shots_written;
        self.put("traces", &[shot], &gather.shot.traces)?;
        self.put("sources", &[shot], &Values::F64(self.space.pick(gather.source)))?;
        self.put("receivers", &[shot], &Values::F64(self.space.flatten(&gather.receivers)))?;
        self.file.dataset("shots")?.write_slice(&[gather.index as u64], shot..shot + 1)?;
        for (index, snapshot) in gather.shot.snapshots.iter().enumerate() {
            self.put("snapshots", &[shot, index], snapshot)?;
        }
        self.shots_written += 1;
        Ok(())
    }

    pub fn finish(self, report: &str) -> hdf5::Result<()> {
        self.text("report", report)?;
        self.file.flush()?;
        self.file.close()
    }
}

pub struct Reader {
    pub(super) file: File,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        super::open(path)?;
        let reader = Self { file: without_locks().open(path).map_err(unreadable)? };
        if let Some(version) = reader.number("format_version").filter(|_| reader.is_ours()) {
            require!(
                version <= FORMAT_VERSION.into(),
                "it has format version {version}, and this faberwave reads up to {FORMAT_VERSION}. Install a newer one"
            );
        }
        Ok(reader)
    }

    pub fn is_ours(&self) -> bool {
        self.number("format_version").is_some() && self.text("config").is_ok()
    }

    fn number(&self, name: &str) -> Option<u64> {
        self.file.attr(name).and_then(|attribute| attribute.read_scalar()).ok()
    }

    pub fn text(&self, name: &str) -> Result<String> {
        let text = self.file.attr(name).and_then(|attribute| attribute.read_scalar::<VarLenUnicode>());
        let text =
            text.map_err(|_| bad_input!("it has no attribute {name:?}. Name a file that faberwave run wrote"))?;
        Ok(String::from_utf8_lossy(text.as_bytes()).into_owned())
    }

    pub fn has(&self, name: &str) -> bool {
        self.shape(name).is_ok_and(|shape| samples::count(&shape) > 0)
    }

    fn dataset(&self, name: &str) -> Result<hdf5::Dataset> {
        self.file
            .dataset(name)
            .map_err(|_| bad_input!("it has no dataset /{name}. Name a file that faberwave wrote with one"))
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.dataset(name)?.shape())
    }

    /// The part of a dataset under the leading indices `at`.
    pub fn read(&self, name: &str, at: &[usize]) -> Result<Array> {
        let dataset = self.dataset(name)?;
        let shape = dataset.shape();
        let is_inside = at.len() < shape.len() && at.iter().zip(&shape).all(|(index, side)| index < side);
        require!(is_inside, "/{name} has the shape {shape:?}, with nothing at {at:?}. Indices start at 0");
        let is_single = dataset.dtype().is_ok_and(|element| {
            element.size() < 4 || matches!(element.to_descriptor(), Ok(TypeDescriptor::Float(FloatSize::U4)))
        });
        let encoding = Encoding::float(if is_single { Precision::F32 } else { Precision::F64 }, ByteOrder::Little);
        let count = samples::count(&shape[at.len()..]);
        let mut values = encoding.reserve(count)?;
        if count > 0 {
            with_values!(&mut values, values => {
                let array = dataset.read_slice::<_, _, IxDyn>(under(at, shape.len())).map_err(|error| unread(&dataset, error))?;
                *values = array.into_raw_vec_and_offset().0;
            });
        }
        Array::new(&shape[at.len()..], values)
    }

    pub fn list(&self, name: &str) -> Result<Vec<f64>> {
        Ok(self.read(name, &[])?.to_f64())
    }

    pub fn positions(&self, name: &str, shot: usize) -> Result<Vec<Position>> {
        let array = self.read(name, &[shot])?;
        let space = array.shape.last().and_then(|&count| Space::with_axes(count));
        let positions = space.map_or(Vec::new(), |space| space.unflatten(&array.to_f64()));
        if positions.is_empty() { Err(unreadable(format_args!("/{name} is empty"))) } else { Ok(positions) }
    }

    /// The first value of an axis, and its step.
    pub fn axis(&self, name: &str) -> Result<(f64, f64)> {
        match self.list(name)?[..] {
            [first, second, ..] if (second - first).is_normal() && second > first => {
                Ok((first, crate::units::tidy(second - first)))
            }
            _ => Err(unreadable(format_args!("/{name} is no axis"))),
        }
    }

    pub fn model(&self) -> Result<Model> {
        let velocity = self.read("velocity", &[])?;
        let space = Space::with_axes(velocity.shape.len()).filter(|_| velocity.shape.iter().all(|&side| side > 1));
        let space = space.ok_or_else(|| unreadable("/velocity is no model"))?;
        let axes = space.axes().iter().map(|&axis| self.axis(AXIS_NAMES[axis])).collect::<Result<Vec<_>>>()?;
        let axes = space.fill(&axes, (0.0, 1.0));
        Ok(Model::new(velocity.values, space.fill(&velocity.shape, 1), axes[X].1, [X, Y, Z].map(|axis| axes[axis].0)))
    }

    pub fn contents(&self) -> Result<Contents> {
        let [shots, receivers, samples @ (2..)] = self.shape("traces")?[..] else {
            return Err(unreadable("/traces is no set of gathers"));
        };
        let (_, interval) = self.axis("time")?;
        let interval = self.list("time")?.get(1).copied().unwrap_or(interval);
        Ok(Contents {
            config: self.text("config")?,
            fingerprint: self.text("fingerprint")?,
            model: Arc::new(self.model()?),
            time: TimeAxis::new((samples - 1) as f64 * interval, interval),
            snapshot_times: self.list("snapshot_times")?,
            precision: self.read("traces", &[0, 0])?.values.precision(),
            shots,
            survey_shots: self.number("survey_shots").unwrap_or(0) as usize,
            receivers,
        })
    }

    /// The survey's index of each shot in the file.
    pub fn shot_indices(&self) -> Result<Vec<usize>> {
        Ok(self.list("shots")?.into_iter().map(|index| index as usize).collect())
    }

    /// The shot at `place` in the file, which is `index` in the survey.
    pub fn gather(&self, place: usize, index: usize) -> Result<Gather> {
        let snapshots = (0..self.shape("snapshots")?.get(1).copied().unwrap_or(0))
            .map(|at| Ok(self.read("snapshots", &[place, at])?.values));
        let shot = Shot {
            traces: self.read("traces", &[place])?.values,
            snapshots: snapshots.collect::<Result<_>>()?,
            tally: Default::default(),
        };
        Ok(Gather {
            index,
            source: self.positions("sources", place)?[0],
            receivers: self.positions("receivers", place)?,
            shot,
        })
    }
}

/// Names the filter, if one that is not built in is the cause.
fn unread(dataset: &hdf5::Dataset, error: hdf5::Error) -> crate::Error {
    let text = format!(
        "{error} {}",
        dataset
            .create_plist()
            .and_then(|list| list.get_filters())
            .map_or_else(|error| error.to_string(), |filters| format!("{filters:?}"))
    );
    let known = [
        ("32001", "Blosc"),
        ("32026", "Blosc2"),
        ("32004", "LZ4"),
        ("32008", "Bitshuffle"),
        ("32013", "ZFP"),
        ("32015", "Zstandard"),
        ("(307", "bzip2"),
    ];
    match known.iter().find(|(number, _)| text.contains(number)) {
        Some((_, name)) => bad_input!(
            "it is compressed with {name}, whose HDF5 plugin is missing. Set HDF5_PLUGIN_PATH, or write it with gzip or LZF"
        ),
        None => unreadable(error),
    }
}
