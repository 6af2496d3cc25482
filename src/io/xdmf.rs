//! XDMF, the small XML file through which ParaView and VisIt read a 3-D result.
//!
//! XDMF calls an array's fastest index X, and has no way to say otherwise. So they show our z as X, and our x as Z.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use super::Format;
use super::hdf::{Reader, SNAPSHOT_AXES};
use crate::error::{Result, bad_input};
use crate::problem::{AXIS_NAMES, Component, Parameter};
use crate::store::Claim;

/// How ours start, so that nobody else's is replaced.
const HEAD: &str = "<?xml version=\"1.0\"?>\n<!-- Written by faberwave. X is depth, Y is y and Z is x. -->\n";

/// Describes a finished 3-D HDF5 result in a file beside it, and gives that file. Other files get none.
pub fn write_beside(result: &Path) -> Result<Option<PathBuf>> {
    let file = (Format::of_name(result) == Some(Format::Hdf5) && result.is_file())
        .then(|| Reader::open(result))
        .transpose()?;
    let Some(file) = file.filter(|file| file.has("y")) else { return Ok(None) };
    let path = result.with_extension("xdmf");
    let claim = Claim::file(&path, &[])?;
    if claim.exists() && !super::text::read(&path).is_ok_and(|text| text.starts_with(HEAD)) {
        return Err(bad_input!(
            "{} is not faberwave's, and is left as it is. Move it to get one for ParaView",
            path.display()
        ));
    }
    let name = result.file_name().unwrap_or_default().to_string_lossy();
    let name = name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    claim.draft()?.fill(describe(&file, &name)?.as_bytes()).map(|()| Some(path))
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

    let mut text = format!("{HEAD}<Xdmf Version=\"2.0\">\n<Domain>\n<Grid Name=\"model\">\n{}", mesh(AXIS_NAMES)?.1);
    for field in
        Parameter::ALL.map(Parameter::name).into_iter().chain(["gradient", "image"]).filter(|field| file.has(field))
    {
        text += &attribute(field, item(field)?);
    }
    text += "</Grid>\n";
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
