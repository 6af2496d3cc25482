//! The WGSL source of each kernel: its files, after the lines that the host prints for them.
//!
//! A kernel declares no binding. It gets each of its buffers with a base, as in `out[out_base + at]`, finds its parameters
//! in `slots[member]`, and calls `join` first. So one text serves a shot alone, and shots that share a dispatch.

use crate::array::Precision;
use crate::grid::Weights;

/// Invocations in a workgroup, unless the launch shape chooses: one wave on AMD, two warps on NVIDIA.
pub const GROUP: usize = 64;
/// Workgroups in a row of a dispatch, which may have 65,535 at most.
pub const GROUPS_ACROSS: usize = 32_768;
/// Numbers in `lanes`.
pub const LANES: usize = 4;

/// The bytes of one member's parameters in a shared dispatch, and those before the kernel's `Parameters`.
pub const SLOT: usize = 1024;
pub const SLOT_HEADER: usize = 64;

/// What a kernel's text is compiled for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Build {
    pub precision: Precision,
    pub group: usize,
    pub is_shared: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Kernel {
    Combine,
    Dots,
    /// The three parts of an Arnoldi iteration beside its stage.
    Vectors,
    Column,
    Oscillators,
    Plane(Variant),
    Patch,
    /// A printed pass.
    Table {
        source: std::sync::Arc<str>,
        writes_input: bool,
    },
    Points,
}

/// Of a printed pass.
pub const TABLE_BUFFERS: [&str; 8] = ["input", "input_x", "out", "out_x", "sum", "sum_x", "coefficients", "profiles"];

#[derive(Clone, Copy)]
pub struct Buffer {
    name: &'static str,
    element: Element,
    pub is_written: bool,
}

#[derive(Clone, Copy)]
enum Element {
    Real,
    Lanes,
    Entry,
    Share,
}

impl Element {
    /// Its type, and the numbers that it takes the room of.
    fn described(self) -> (&'static str, usize) {
        match self {
            Self::Real => ("real", 1),
            Self::Lanes => ("lanes", LANES),
            Self::Entry => ("Entry", 2),
            Self::Share => ("Share", 2 * LANES),
        }
    }
}

impl Kernel {
    pub fn entry_points(&self) -> &'static [&'static str] {
        match self {
            Self::Combine => &["combine", "add_product"],
            Self::Dots => &["dots"],
            Self::Vectors => &["products", "gather", "subtract"],
            Self::Column => &["column"],
            Self::Oscillators => &["drive"],
            Self::Plane(_) => &["interior", "layers", "whole", "inject"],
            Self::Patch => &["keep", "correlate", "add"],
            Self::Table { .. } => &["walk"],
            Self::Points => &["record", "inject"],
        }
    }

    /// Those of bind group 1.
    pub fn buffers(&self) -> Vec<Buffer> {
        let read = |name| Buffer { name, element: Element::Lanes, is_written: false };
        let written = |name| Buffer { is_written: true, ..read(name) };
        let (points, of_reals) = (Buffer { element: Element::Entry, ..written("points") }, |buffer| Buffer {
            element: Element::Real,
            ..buffer
        });
        match *self {
            Self::Combine => {
                [written("out")].into_iter().chain(["a", "b", "c", "d", "e", "f", "g"].map(read)).collect()
            }
            Self::Dots => {
                let shares = Buffer { element: Element::Share, ..written("shares") };
                [shares].into_iter().chain(["x", "a", "b", "c", "d", "e", "f"].map(read)).collect()
            }
            Self::Vectors => [of_reals(written("numbers")), written("out")]
                .into_iter()
                .chain(["a", "b", "c", "d", "e", "f"].map(read))
                .collect(),
            Self::Column => vec![of_reals(written("numbers"))],
            Self::Oscillators => vec![written("out"), read("x"), read("table"), points],
            Self::Plane(Variant { leapfrog, .. }) => {
                let [out, out_v, sum, sum_v] = ["out", "out_v", "sum", "sum_v"].map(written);
                // Leapfrog first brings x's w up to date.
                vec![
                    Buffer { is_written: leapfrog, ..read("x") },
                    read("x_v"),
                    out,
                    out_v,
                    sum,
                    sum_v,
                    read("tables"),
                    points,
                ]
            }
            Self::Patch => vec![read("field"), written("packed"), written("sum")],
            Self::Table { writes_input, .. } => {
                let is_written = [writes_input, writes_input, true, true, true, true, false, false];
                TABLE_BUFFERS
                    .into_iter()
                    .zip(is_written)
                    .map(|(name, is_written)| Buffer { is_written, ..read(name) })
                    .collect()
            }
            Self::Points => {
                vec![of_reals(written("fields")), of_reals(written("sums")), of_reals(read("coefficients")), points]
            }
        }
    }

    /// Only the stages follow the launch shape. The largest tile has no room for f64.
    pub fn fitted(&self, build: Build) -> Build {
        let most = if build.precision == Precision::F64 { 128 } else { 256 };
        Build {
            group: if matches!(self, Self::Plane(_) | Self::Table { .. }) { build.group.min(most) } else { GROUP },
            ..build
        }
    }

    pub fn source(&self, Build { precision, group, is_shared }: Build) -> String {
        let extension = if precision == Precision::F64 { "enable wgpu_f64;\n" } else { "" };
        let sizes =
            [("GROUP", group), ("GROUPS_ACROSS", GROUPS_ACROSS)].map(|(name, n)| constant(name, format!("{n}u")));
        let body = match self {
            Self::Combine => include_str!("../../../../shaders/combine.wgsl").into(),
            Self::Dots => include_str!("../../../../shaders/dots.wgsl").into(),
            Self::Vectors => include_str!("../../../../shaders/arnoldi/vectors.wgsl").into(),
            Self::Column => {
                constant("MOST_VECTORS", crate::limits::KRYLOV_DIMENSION)
                    + include_str!("../../../../shaders/arnoldi/column.wgsl")
            }
            Self::Oscillators => [
                include_str!("../../../../shaders/entries.wgsl"),
                include_str!("../../../../shaders/arnoldi/oscillators.wgsl"),
            ]
            .concat(),
            Self::Plane(variant) => variant.source(),
            Self::Patch => include_str!("../../../../shaders/plane/patch.wgsl").into(),
            Self::Table { source, .. } => source.to_string(),
            Self::Points => [
                include_str!("../../../../shaders/entries.wgsl"),
                include_str!("../../../../shaders/table/family.wgsl"),
                include_str!("../../../../shaders/table/points.wgsl"),
            ]
            .concat(),
        };
        let body = launch(&self.buffers(), is_shared) + &body;
        format!("{extension}alias real = {};\nalias lanes = vec4<real>;\n{}{body}", precision.name(), sizes.concat())
    }
}

/// The bindings, and the way to a shot's part of them.
fn launch(buffers: &[Buffer], is_shared: bool) -> String {
    let (mut text, mut bases) = (String::new(), String::new());
    for (binding, &Buffer { name, element, is_written }) in buffers.iter().enumerate() {
        let ((element, numbers), access) = (element.described(), if is_written { "read_write" } else { "read" });
        text += &format!("@group(1) @binding({binding}) var<storage, {access}> {name}: array<{element}>;\n");
        text += &if is_shared {
            format!("var<private> {name}_base: u32;\n")
        } else {
            constant(&format!("{name}_base"), "0u")
        };
        bases += &format!("    {name}_base = slots[member].bases[{}][{}] / {numbers}u;\n", binding / 4, binding % 4);
    }
    if !is_shared {
        return text + include_str!("../../../../shaders/launch/alone.wgsl");
    }
    text.extend(
        [("MEMBERS", MAX_MEMBERS), ("PARAMETER_BYTES", SLOT - SLOT_HEADER)].map(|(name, value)| constant(name, value)),
    );
    format!("{text}fn find_bases() {{\n{bases}}}\n{}", include_str!("../../../../shaders/launch/shared.wgsl"))
}

/// A line that defines one.
pub fn constant(name: &str, value: impl std::fmt::Display) -> String {
    format!("const {name} = {value};\n")
}

/// As many as have their parameters in one binding.
pub const MAX_MEMBERS: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Variant {
    pub leapfrog: bool,
    pub sum: bool,
    pub surface: bool,
    pub has_stretched_rows: bool,
    pub order: usize,
    pub weights: Weights,
}

impl Variant {
    pub fn source(self) -> String {
        let mut source = String::new();
        for (name, value) in [
            ("LEAPFROG", self.leapfrog),
            ("SUM", self.sum),
            ("SURFACE", self.surface),
            ("STRETCHED", self.has_stretched_rows),
        ] {
            source += &constant(name, value);
        }
        source += &constant("PML_GAIN", format!("{:e}", self.weights.pml_gain));
        source += &constant("SECOND_SCALE", format!("{:e}", self.weights.scale));
        for (name, weights) in [("SECOND", &self.weights.second[..]), ("FIRST", &self.weights.in_pml(self.order))] {
            for (index, weight) in weights.iter().enumerate() {
                source += &constant(&format!("{name}_{index}"), format!("{weight:e}"));
            }
        }
        let files = [
            include_str!("../../../../shaders/entries.wgsl"),
            include_str!("../../../../shaders/plane/stage.wgsl"),
            include_str!("../../../../shaders/plane/stencil.wgsl"),
            include_str!("../../../../shaders/plane/pml.wgsl"),
            include_str!("../../../../shaders/plane/points.wgsl"),
            if self.leapfrog {
                include_str!("../../../../shaders/plane/leapfrog.wgsl")
            } else {
                include_str!("../../../../shaders/plane/recurrence.wgsl")
            },
        ];
        source + &files.concat()
    }
}
