//! Reading our result files, which are HDF5.

use std::path::Path;
use std::sync::Arc;

use hdf5::types::{FloatSize, TypeDescriptor, VarLenUnicode};
use hdf5::{File, Hyperslab, SliceOrIndex};
use ndarray::IxDyn;

use super::checksums::{self, Checksums};
use super::heap;
use crate::array::encoding::{self, ByteOrder, Encoding};
use crate::array::{Array, Precision, Values, with_values};
use crate::error::{Result, bad_input, require, unreadable};
use crate::grid::Grid;
use crate::grid::{AXIS_NAMES, Horizon, HorizonKind, Position, Rotation, Space, X, Y, Z};
use crate::io::metadata::contents::{Contents, Gather};
use crate::io::metadata::conventions::Attributes;
use crate::model::{Model, Parameter};
use crate::problem::Selection;
use crate::store::shot::Shot;
use crate::store::spool::Stored;
use crate::survey::{Component, TimeAxis};

/// The newest version of the result format.
const FORMAT_VERSION: u32 = 2;
/// The lists of the nodes that snapshots keep, in a file where those are not all.
pub const SNAPSHOT_AXES: [&str; 3] = ["snapshot_x", "snapshot_y", "snapshot_z"];
pub const FINAL_STATE: &str = "final_state";

/// Everything under the leading indices `at`, in a dataset of `rank` axes.
pub(super) fn under(at: &[usize], rank: usize) -> Hyperslab {
    let axis = |axis: usize| at.get(axis).map_or(SliceOrIndex::from(..), |&index| index.into());
    (0..rank).map(axis).collect::<Vec<_>>().into()
}

/// Many cluster file systems have no locks. Drafts are private, and finished files do not change.
pub(super) fn without_locks() -> hdf5::FileBuilder {
    let mut options = File::with_options();
    options.with_fapl(|access| access.file_locking(false));
    options
}

/// Fails only for a result that differs from its checksums.
pub fn verify_if_result(path: &Path) -> Result<()> {
    Checksums::of(path)?.map_or(Ok(()), |_| Reader::open(path)?.verify())
}

#[derive(Clone)]
pub struct Reader {
    pub(super) file: File,
    checksums: Option<Arc<Checksums>>,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let checksums = Checksums::of(path)?.map(Arc::new);
        let reader = Self { file: without_locks().open(path).map_err(unreadable)?, checksums };
        if reader.checksums.is_none() && reader.number("format_version").is_some() {
            checksums::extents(&reader.file).map(|extents| heap::verify(path, &extents)).transpose()?;
        }
        if let Some(version) = reader.number("format_version").filter(|_| reader.is_ours()) {
            require!(
                version <= FORMAT_VERSION.into(),
                "it has format version {version}, and this faberwave reads up to {FORMAT_VERSION}. Install a newer one"
            );
        }
        Ok(reader)
    }

    /// Fails if any array differs from its checksums. Otherwise only what is read is verified.
    pub fn verify(&self) -> Result<()> {
        let names = self.checksums.as_ref().map(|_| self.file.member_names()).transpose().map_err(unreadable)?;
        names.into_iter().flatten().try_for_each(|name| self.verify_part(&name, 0, 1))
    }

    /// Of one of a dataset's equal `parts`.
    fn verify_part(&self, name: &str, part: u64, parts: u64) -> Result<()> {
        let dataset = self.dataset(name)?;
        let Some((checksums, start)) = self.checksums.as_ref().zip(dataset.offset()) else { return Ok(()) };
        let each = dataset.storage_size() / parts;
        checksums.verify(start + part * each..start + (part + 1) * each, &format!("/{}", name.trim_start_matches('/')))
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
        self.shape(name).is_ok_and(|shape| encoding::count(&shape) > 0)
    }

    fn dataset(&self, name: &str) -> Result<hdf5::Dataset> {
        self.file
            .dataset(name)
            .map_err(|_| bad_input!("it has no dataset /{name}. Name a file that faberwave wrote with one"))
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.dataset(name)?.shape())
    }

    /// What holds a dataset's numbers exactly.
    pub fn precision(&self, name: &str) -> Result<Precision> {
        let is_single = self.dataset(name)?.dtype().is_ok_and(|element| {
            element.size() < 4 || matches!(element.to_descriptor(), Ok(TypeDescriptor::Float(FloatSize::U4)))
        });
        Ok(if is_single { Precision::F32 } else { Precision::F64 })
    }

    /// The part of a dataset under the leading indices `at`.
    pub fn read(&self, name: &str, at: &[usize]) -> Result<Array> {
        let dataset = self.dataset(name)?;
        let shape = dataset.shape();
        let is_inside = at.len() < shape.len() && at.iter().zip(&shape).all(|(index, side)| index < side);
        require!(is_inside, "/{name} has the shape {shape:?}, with nothing at {at:?}. Indices start at 0");
        let encoding = Encoding::float(self.precision(name)?, ByteOrder::Little);
        let count = encoding::count(&shape[at.len()..]);
        let mut values = encoding.reserve(count)?;
        if count > 0 {
            let part = at.iter().zip(&shape).fold(0, |part, (index, side)| part * side + index);
            self.verify_part(name, part as u64, encoding::count(&shape[..at.len()]) as u64)?;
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
        let mut positions = space.map_or(Vec::new(), |space| space.unflatten(&array.to_f64()));
        positions.truncate(positions.iter().rposition(|at| !at[X].is_nan()).map_or(0, |last| last + 1));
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

    pub fn rotation(&self) -> Rotation {
        match self.file.attr("rotation").and_then(|attribute| attribute.read_raw()).unwrap_or_default()[..] {
            [degrees, x, y] => Rotation { degrees, pivot: [x, y] },
            _ => Rotation::default(),
        }
    }

    pub fn model(&self) -> Result<Model> {
        let velocity = self.read("velocity", &[])?;
        let space = Space::with_axes(velocity.shape.len()).filter(|_| velocity.shape.iter().all(|&side| side > 1));
        let space = space.ok_or_else(|| unreadable("/velocity is no model"))?;
        let axes = space.axes().iter().map(|&axis| self.axis(AXIS_NAMES[axis])).collect::<Result<Vec<_>>>()?;
        let axes = space.fill(&axes, (0.0, 1.0));

        let origin = [X, Y, Z].map(|axis| axes[axis].0);
        let mut model = Model::new(
            velocity.values,
            Grid::even(space.fill(&velocity.shape, 1), axes[X].1, origin).rotated(self.rotation()),
        );
        for parameter in Parameter::ALL[1..].iter().filter(|parameter| self.has(parameter.name())) {
            let array = self.read(parameter.name(), &[])?;
            require!(
                array.shape == velocity.shape,
                "{}",
                unreadable(format_args!("/{} is no model", parameter.name()))
            );
            model.parameters.insert(*parameter, array.values.into());
        }
        let horizon = |kind: HorizonKind| {
            let (array, level) = (self.read(kind.name(), &[])?, Horizon::from_fn(&model.grid.regular(), |_| 0.0));
            require!(
                array.values.len() == level.depths.len(),
                "{}",
                unreadable(format_args!("/{} is no horizon", kind.name()))
            );
            Ok((kind, Horizon { depths: array.to_f64(), ..level }))
        };
        let held = [HorizonKind::Surface, HorizonKind::Seabed].into_iter().filter(|kind| self.has(kind.name()));
        model.horizons = held.map(horizon).collect::<Result<_>>()?;
        Ok(model)
    }

    /// Those of the `traces` or of the `snapshots`, each with its dataset.
    pub fn components(&self, kind: &str) -> Result<Vec<(Component, String)>> {
        let Some(names) = self.dataset(kind)?.text("components") else { return Ok(vec![(Component::P, kind.into())]) };
        let all = [Space::Plane, Space::Volume]
            .map(|space| [Component::of_receivers(), Component::of_snapshots(space)].concat())
            .concat();
        let component = |(index, name)| {
            let component =
                Component::named(name, &all).ok_or_else(|| unreadable(format_args!("{name:?} is no component")))?;
            Ok((component, if index == 0 { kind.into() } else { component.dataset(kind) }))
        };
        names.split(' ').enumerate().map(component).collect()
    }

    /// The nodes that its snapshots keep, if not all.
    pub fn snapshot_nodes(&self, model: &Model) -> Result<Option<Selection>> {
        let nodes = |&axis: &usize| {
            let node = |place: f64| ((place - model.grid.origin[axis]) / model.grid.spacing).round() as usize;
            let nodes: Vec<usize> = self.list(SNAPSHOT_AXES[axis])?.into_iter().map(node).collect();
            let is_sound =
                nodes.is_sorted_by(|a, b| a < b) && nodes.last().is_some_and(|&last| last < model.grid.shape[axis]);
            if is_sound { Ok(nodes) } else { Err(unreadable(format_args!("/{} is no axis", SNAPSHOT_AXES[axis]))) }
        };
        let lists =
            self.has(SNAPSHOT_AXES[X]).then(|| model.grid.space().axes().iter().map(nodes).collect::<Result<Vec<_>>>());
        Ok(lists.transpose()?.map(|lists| Selection(model.grid.space().fill(&lists, vec![0]))))
    }

    pub fn contents(&self) -> Result<Contents> {
        let [shots, receivers, samples @ (2..)] = self.shape("traces")?[..] else {
            return Err(unreadable("/traces is no set of gathers"));
        };
        let (_, interval) = self.axis("time")?;
        let interval = self.list("time")?.get(1).copied().unwrap_or(interval);
        let (model, components) = (self.model()?, |kind| {
            Ok::<_, crate::error::Cause>(self.components(kind)?.into_iter().map(|(component, _)| component).collect())
        });
        Ok(Contents {
            components: components("traces")?,
            snapshot_components: components("snapshots")?,
            config: self.text("config")?,
            fingerprint: self.text("fingerprint")?,
            snapshot_nodes: self.snapshot_nodes(&model)?,
            model: Arc::new(model),
            time: TimeAxis::new((samples - 1) as f64 * interval, interval),
            snapshot_times: self.list("snapshot_times")?,
            unknowns: self.final_state(0).map_or(0, |state| state.len),
            precision: self.precision("traces")?,
            shots,
            survey_shots: self.number("survey_shots").unwrap_or(0) as usize,
            receivers,
        })
    }

    /// The survey's index of each shot in the file.
    pub fn shot_indices(&self) -> Result<Vec<usize>> {
        Ok(self.list("shots")?.into_iter().map(|index| index as usize).collect())
    }

    /// That of the shot at `place`, if the file has any.
    pub fn final_state(&self, place: usize) -> Option<Stored> {
        let (file, len) = (self.clone(), *self.shape(FINAL_STATE).ok()?.get(1)?);
        Some(Stored::new(self.precision(FINAL_STATE).ok()?, len, move || Ok(file.read(FINAL_STATE, &[place])?.values)))
    }

    /// The shot at `place` in the file, which is `index` in the survey.
    pub fn gather(&self, place: usize, index: usize) -> Result<Gather> {
        let (mut traces, shape) = (Values::zeros(self.precision("traces")?, 0), self.shape("snapshots")?);
        let receivers = self.positions("receivers", place)?;
        for (_, name) in self.components("traces")? {
            let Array { values, shape } = self.read(&name, &[place])?;
            traces.append(values.padded(1, receivers.len() * shape[shape.len() - 1]));
        }
        let mut snapshots = Vec::new();
        for (_, name) in self.components("snapshots")? {
            snapshots.extend((0..shape.get(1).copied().unwrap_or(0)).map(|at| {
                let (file, name) = (self.clone(), name.clone());
                Stored::new(traces.precision(), encoding::count(&shape[2..]), move || {
                    Ok(file.read(&name, &[place, at])?.values)
                })
            }));
        }
        let shot = Shot { snapshots, state: self.final_state(place), ..Shot::of_traces(traces) };
        Ok(Gather { index, source: self.positions("sources", place)?[0], receivers, shot })
    }
}

/// Names the filter, if one that is not built in is the cause.
fn unread(dataset: &hdf5::Dataset, error: hdf5::Error) -> crate::error::Cause {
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
