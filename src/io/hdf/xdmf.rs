//! XDMF, the small XML file through which ParaView and VisIt read a 3-D result.
//!
//! XDMF calls an array's fastest index X, and has no way to say otherwise. So they show our z as X, and our x as Z.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use super::reader::{Reader, SNAPSHOT_AXES};
use crate::error::{Result, bad_input, unreadable};
use crate::grid::AXIS_NAMES;
use crate::io::format::Format;
use crate::model::Parameter;
use crate::store::{self, Claim};
use crate::survey::Component;

/// How ours start, so that nobody else's is replaced.
const HEAD: &str = "<?xml version=\"1.0\"?>\n<!-- Written by faberwave. X is depth, Y is y and Z is x. -->\n";

/// Describes a finished 3-D HDF5 result in a file beside it, and gives that file. Other files get none.
pub fn write_beside(result: &Path) -> Result<Option<PathBuf>> {
    let file = (Format::of_name(result) == Some(Format::Hdf5) && result.is_file())
        .then(|| Reader::open(result))
        .transpose()?;
    let Some(file) = file.filter(|file| file.has("y")) else { return Ok(None) };
    let describes = |path: &Path, other: &Path| {
        other.exists()
            && crate::io::text::read(path).is_ok_and(|text| text.contains(&format!(">{}:/", escaped_name(other))))
    };
    let path = store::name_beside(result, "xdmf", describes);
    let claim = Claim::file(&path, &[])?;
    if claim.exists() && !crate::io::text::read(&path).is_ok_and(|text| text.starts_with(HEAD)) {
        return Err(bad_input!(
            "{} is not faberwave's, and is left as it is. Move it to get one for ParaView",
            path.display()
        ));
    }
    claim.draft()?.fill(describe(&file, &escaped_name(result))?.as_bytes()).map(|()| Some(path))
}

fn escaped_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

fn spaced<T: ToString>(numbers: &[T]) -> String {
    numbers.iter().map(T::to_string).collect::<Vec<_>>().join(" ")
}

fn describe(file: &Reader, name: &str) -> Result<String> {
    let item = |dataset: &str| -> Result<String> {
        let (sides, bytes) = (spaced(&file.shape(dataset)?), file.precision(dataset)?.bytes());
        Ok(format!(
            r#"<DataItem Format="HDF" NumberType="Float" Precision="{bytes}" Dimensions="{sides}">{name}:/{dataset}</DataItem>"#
        ))
    };
    // The sides of a grid, and its opening lines.
    let mesh = |axes: [&str; 3]| -> Result<(String, String)> {
        let sides = spaced(&axes.iter().map(|axis| file.shape(axis)).collect::<Result<Vec<_>>>()?.concat());
        let lists = axes.into_iter().rev().map(item).collect::<Result<String>>()?;
        let lines = format!(
            "<Topology TopologyType=\"3DRectMesh\" Dimensions=\"{sides}\"/>\n<Geometry GeometryType=\"VXVYVZ\">{lists}</Geometry>\n"
        );
        Ok((sides, lines))
    };
    let attribute =
        |name: &str, item: String| format!("<Attribute Name=\"{name}\" Center=\"Node\">{item}</Attribute>\n");

    let (mut text, mut names) =
        (format!("{HEAD}<Xdmf Version=\"2.0\">\n<Domain>\n"), file.file.member_names().map_err(unreadable)?);
    names.sort_by_key(|name| Parameter::named(name).map_or(usize::MAX, |parameter| parameter as usize));
    let grids = [
        ("model", AXIS_NAMES, &["gradient", "image"][..]),
        ("model file", ["file_x", "file_y", "file_z"], &["file_gradient"]),
    ];
    for (grid, axes, kinds) in grids.into_iter().filter(|(_, axes, _)| axes.iter().all(|axis| file.has(axis))) {
        let (sides, mesh) = mesh(axes)?;
        text += &format!("<Grid Name=\"{grid}\">\n{mesh}");
        for name in &names {
            let is_field = kinds.iter().any(|kind| name.starts_with(kind))
                || (axes == AXIS_NAMES && Parameter::named(name).is_some());
            if is_field && spaced(&file.shape(name)?) == sides {
                text += &attribute(name, item(name)?);
            }
        }
        text += "</Grid>\n";
    }
    if file.has("snapshots") {
        let (sides, mesh) = mesh(if file.has(SNAPSHOT_AXES[0]) { SNAPSHOT_AXES } else { AXIS_NAMES })?;
        let all = file.components("snapshots")?.into_iter().map(|(component, name)| Ok((component, item(&name)?)));
        let all = all.collect::<Result<Vec<_>>>()?;
        let mut times = Vec::from_iter(file.list("snapshot_times")?.into_iter().enumerate());
        times.sort_by(|a, b| a.1.total_cmp(&b.1));
        for (place, shot) in file.shot_indices()?.into_iter().enumerate() {
            let _ = writeln!(text, r#"<Grid Name="shot {shot}" GridType="Collection" CollectionType="Temporal">"#);
            for (index, time) in &times {
                let slab = format!(
                    r#"<DataItem Format="XML" NumberType="Int" Dimensions="3 5">{place} {index} 0 0 0 1 1 1 1 1 1 1 {sides}</DataItem>"#
                );
                let of_component = |(component, all): &(Component, String)| {
                    let name = if *component == Component::P { "pressure" } else { component.name() };
                    attribute(
                        name,
                        format!(r#"<DataItem ItemType="HyperSlab" Dimensions="{sides}">{slab}{all}</DataItem>"#),
                    )
                };
                let fields: String = all.iter().map(of_component).collect();
                let _ = write!(text, "<Grid Name=\"shot {shot}\">\n<Time Value=\"{time}\"/>\n{mesh}{fields}</Grid>\n");
            }
            text += "</Grid>\n";
        }
    }
    Ok(text + "</Domain>\n</Xdmf>\n")
}
