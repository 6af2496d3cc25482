//! One array of anyone's HDF5 file: h5py's, NetCDF 4's, MATLAB 7.3's or ours.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use hdf5::types::{FixedAscii, FixedUnicode, TypeDescriptor, VarLenArray, VarLenAscii, VarLenUnicode};
use hdf5::{ObjectReference1, ReferencedObject};

use super::reader::Reader;
use crate::array::encoding::Kind;
use crate::error::{Result, bad_input, unreadable};
use crate::io::metadata::conventions::{self, Attributes};
use crate::io::metadata::dataset::{Axis, Choose, Dataset};

/// Links can form a loop, so the search is bounded.
const MAX_GROUPS: usize = 1000;

impl Attributes for hdf5::Dataset {
    fn numbers(&self, name: &str) -> Vec<f64> {
        self.attr(name).and_then(|attribute| attribute.read_raw()).unwrap_or_default()
    }

    fn element(&self) -> Option<(Kind, usize)> {
        let element = self.dtype().ok()?;
        let kind = match element.to_descriptor().ok()? {
            TypeDescriptor::Integer(_) => Kind::Signed,
            TypeDescriptor::Unsigned(_) => Kind::Unsigned,
            TypeDescriptor::Float(_) => Kind::Float,
            _ => return None,
        };
        Some((kind, element.size()))
    }

    /// NetCDF makes it HDF5's fill value, and other programs do not.
    fn is_filled_with(&self, default: f64) -> bool {
        self.dcpl().is_ok_and(|list| list.get_fill_value_as::<f64>().is_ok_and(|fill| fill == Some(default)))
    }

    fn text(&self, name: &str) -> Option<String> {
        let attribute = self.attr(name).ok()?;
        macro_rules! first {
            ($type:ty) => {
                attribute.read_raw::<$type>().ok()?.first().map(|text| String::from_utf8_lossy(text.as_bytes()).into())
            };
        }
        match attribute.dtype().and_then(|element| element.to_descriptor()).ok()? {
            TypeDescriptor::FixedAscii(_) => first!(FixedAscii<256>),
            TypeDescriptor::FixedUnicode(_) => first!(FixedUnicode<256>),
            TypeDescriptor::VarLenAscii => first!(VarLenAscii),
            TypeDescriptor::VarLenUnicode => first!(VarLenUnicode),
            _ => None,
        }
    }
}

/// The path and the shape of every dataset, under its shortest name. A link that leads nowhere gives `lost` its name.
fn datasets(file: &hdf5::File, lost: &mut Vec<String>) -> Result<Vec<(String, hdf5::Dataset)>> {
    let (mut groups, mut found) = (VecDeque::from([(String::new(), file.group("/").map_err(unreadable)?)]), Vec::new());
    let mut seen = Vec::new();
    while let Some((path, group)) = groups.pop_front() {
        for member in group.member_names().map_err(unreadable)?.into_iter().filter(|name| !name.starts_with('#')) {
            let path = format!("{path}/{member}");
            match (group.dataset(&member), group.group(&member)) {
                (Ok(dataset), _) => found.push((path, dataset)),
                (_, Ok(inner)) if seen.len() < MAX_GROUPS && !seen.contains(&identity(&inner)) => {
                    seen.push(identity(&inner));
                    groups.push_back((path, inner));
                }
                (_, Ok(_)) => {}
                _ => lost.push(path),
            }
        }
    }
    Ok(found)
}

/// Equal for all names of one object.
fn identity(object: &hdf5::Location) -> (String, Option<hdf5::LocationToken>) {
    (object.filename(), object.loc_info().ok().map(|info| info.token))
}

/// The axes that dimension scales give.
fn scales(dataset: &hdf5::Dataset) -> Option<Vec<Axis>> {
    let lists = dataset.attr("DIMENSION_LIST").ok()?.read_raw::<VarLenArray<ObjectReference1>>().ok()?;
    let axis = |(list, side): (&VarLenArray<ObjectReference1>, usize)| {
        let Ok(ReferencedObject::Dataset(scale)) = dataset.dereference(list.first()?) else { return None };
        let name = scale.text("NAME").filter(|name| !name.is_empty());
        let is_bare = name.as_ref().is_some_and(|name| name.starts_with("This is a netCDF dimension"));
        let name =
            name.filter(|_| !is_bare).unwrap_or_else(|| scale.name().rsplit('/').next().unwrap_or_default().into());
        let values = (!is_bare && scale.shape() == [side])
            .then(|| crate::Array::from_f64(&[side], scale.read_raw().ok()?).ok())
            .flatten();
        Some(conventions::axis(&name, values.map(|values| (values, &scale as &dyn Attributes))))
    };
    (lists.len() == dataset.ndim())
        .then(|| lists.iter().zip(dataset.shape()).map(|pair| axis(pair).unwrap_or_default()).collect())
}

/// `wanted` is the name that was asked for, if one was.
pub fn read(path: &Path, wanted: Option<&str>, choose: Choose) -> Result<Dataset> {
    let (reader, mut lost) = (Reader::open(path)?, Vec::new());
    let mut found = datasets(&reader.file, &mut lost)?;
    // Of several names for one array, that which was asked for stays, or else the first.
    let direct =
        wanted.and_then(|name| Some((format!("/{}", name.trim_start_matches('/')), reader.file.dataset(name).ok()?)));
    found.splice(..0, direct);
    let mut seen = Vec::new();
    found.retain(|(_, dataset)| {
        !seen.contains(&identity(dataset)) && {
            seen.push(identity(dataset));
            true
        }
    });
    let chosen = choose(found.iter().map(|(name, dataset)| (name.clone(), dataset.shape())).collect());
    let name = chosen.map_err(|error| {
        if lost.is_empty() { error } else { bad_input!("{error}. The links {lost:?} lead nowhere: bring their files") }
    })?;
    let source = reader.file.dataset(&name).map_err(unreadable)?;

    let mut dataset = conventions::unpack(reader.read(&name, &[])?, &source);
    if reader.is_ours() && dataset.array.shape == reader.shape("velocity")? && name != "/traces" {
        let axis = |name: &str| {
            reader.axis(name).map(|(first, step)| Axis {
                first: Some(first),
                step: Some(step),
                ..Axis::described(name, "", false, |_| Axis::default())
            })
        };
        dataset.axes = ["x", "y", "z"].into_iter().filter(|name| reader.has(name)).map(axis).collect::<Result<_>>()?;
        let config = reader.text("config")?.parse::<toml::Table>().unwrap_or_default();
        dataset.q_frequency = config.get("model").and_then(|model| model.get("q_frequency")?.clone().try_into().ok());
        // A file's rotation is about its first node.
        let rotation = reader.rotation();
        if let [x, y, _] = &mut dataset.axes[..] {
            let first = rotation.on_map([x.first.unwrap_or(0.0), y.first.unwrap_or(0.0), 0.0]);
            (x.first, y.first, dataset.rotation) = (Some(first[0]), Some(first[1]), rotation.degrees);
        }
    } else if let Some(axes) = scales(&source) {
        dataset.axes = axes;
    }
    dataset.files.push(PathBuf::from(source.filename()));
    dataset.notes.push(("dataset", name));
    Ok(dataset)
}
