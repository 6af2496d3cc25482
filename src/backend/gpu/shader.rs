//! The WGSL source of each kernel.

use bytemuck::Pod;

use crate::array::Precision;
use crate::grid::Weights;

/// Invocations in a workgroup, unless the launch shape chooses: one wave on AMD, two warps on NVIDIA.
pub const GROUP: usize = 64;
/// Workgroups in a row of a dispatch, which may have 65,535 at most.
pub const GROUPS_ACROSS: usize = 32_768;
/// Numbers in `lanes`.
pub const LANES: usize = 4;

/// The bytes of one member's parameters in a shared dispatch, and those before the kernel's own.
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
    Plane(Variant),
    Patch,
    /// A printed pass.
    Table {
        source: std::sync::Arc<str>,
        writes_input: bool,
    },
    Points,
}

impl Kernel {
    pub fn entry_points(&self) -> &'static [&'static str] {
        match self {
            Self::Combine => &["combine", "add_product"],
            Self::Dots => &["dots"],
            Self::Plane(_) => &["interior", "layers", "whole", "inject"],
            Self::Patch => &["keep", "correlate", "add"],
            Self::Table { .. } => &["walk"],
            Self::Points => &["record", "inject"],
        }
    }

    /// Whether each buffer of bind group 1 is written.
    pub fn writes(&self) -> Vec<bool> {
        match self {
            Self::Combine | Self::Dots => (0..8).map(|binding| binding == 0).collect(),
            Self::Plane(variant) => vec![variant.leapfrog, false, true, true, true, true, false, true],
            Self::Patch => vec![false, true, true],
            &Self::Table { writes_input, .. } => vec![writes_input, writes_input, true, true, true, true, false, false],
            Self::Points => vec![true, true, false, true],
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
            Self::Combine => include_str!("../../../shaders/combine.wgsl").into(),
            Self::Dots => include_str!("../../../shaders/dots.wgsl").into(),
            Self::Plane(variant) => variant.source(),
            Self::Patch => include_str!("../../../shaders/plane/patch.wgsl").into(),
            Self::Table { source, .. } => source.to_string(),
            Self::Points => include_str!("../../../shaders/table/points.wgsl").into(),
        };
        let body = if is_shared { shared(&body) } else { body };
        format!("{extension}alias real = {};\nalias lanes = vec4<real>;\n{}{body}", precision.name(), sizes.concat())
    }
}

/// The kernel for a dispatch whose z counts the members of a shot batch. Each has its own parameters, and its
/// own part of every buffer, so the text's uses of both are redirected.
fn shared(source: &str) -> String {
    let (mut text, mut arrays, mut parameters) = (String::new(), Vec::new(), ("", ""));
    for line in source.lines() {
        let declared = line.strip_prefix("@group(").and_then(|rest| {
            let binding = rest.split_once("@binding(")?.1.split_once(')')?.0.parse::<usize>().ok()?;
            Some((binding, rest.split_once("> ")?.1.strip_suffix(';')?.split_once(": ")?))
        });
        match declared {
            Some((_, declaration)) if line.contains("<uniform>") => parameters = declaration,
            Some((binding, (name, kind))) => arrays.push((name, binding, kind)),
            None => {}
        }
        text += if line.contains("<uniform>") { "" } else { line };
        text.push('\n');
    }
    let redirect = |text: String, from: String, to: String| {
        let is_inside_name =
            |at: usize| text[..at].ends_with(|letter: char| letter.is_alphanumeric() || "_.".contains(letter));
        let starts: Vec<usize> =
            text.match_indices(&from).map(|(at, _)| at).filter(|&at| !is_inside_name(at)).collect();
        starts.into_iter().rev().fold(text.clone(), |mut text, at| {
            text.replace_range(at..at + from.len(), &to);
            text
        })
    };
    for (name, binding, kind) in arrays {
        let numbers = [("real", 1), ("Entry", 2), ("Share", 2 * LANES)]
            .iter()
            .find(|(record, _)| kind.contains(record))
            .map_or(LANES, |record| record.1);
        let base = format!("slots[member].bases[{}][{}] / {numbers}u", binding / 4, binding % 4);
        text = redirect(text, format!("{name}["), format!("{name}[{base} + "));
    }
    let entry = "@builtin(local_invocation_index) local: u32) {";
    let text = redirect(text, format!("{}.", parameters.0), "slots[member].parameters.".into());
    let text = text.replace(entry, &format!("{entry}\n    member = id.z;\n    if is_idle(id) {{ return; }}"));
    let sizes =
        [("MEMBERS", MAX_MEMBERS), ("PARAMETER_BYTES", SLOT - SLOT_HEADER)].map(|(name, value)| constant(name, value));
    format!(
        "alias Parameters = {};\n{}{}{text}",
        parameters.1,
        sizes.concat(),
        include_str!("../../../shaders/shot_batch.wgsl")
    )
}

/// A line that defines one.
pub fn constant(name: &str, value: impl std::fmt::Display) -> String {
    format!("const {name} = {value};\n")
}

/// The bytes of a struct of integers followed by reals, which start on the alignment of `lanes`.
pub fn uniform(integers: &[impl Pod], reals: &[f64], precision: Precision) -> Vec<u8> {
    let mut bytes = bytemuck::cast_slice::<_, u8>(integers).to_vec();
    bytes.resize(bytes.len().next_multiple_of(LANES * precision.bytes()), 0);
    bytes.extend(crate::array::Values::collect(precision, reals.iter().copied()).bytes());
    bytes
}

/// As many as have their parameters in one binding.
pub const MAX_MEMBERS: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Variant {
    pub leapfrog: bool,
    pub sum: bool,
    pub surface: bool,
    pub order: usize,
    pub weights: Weights,
}

impl Variant {
    pub fn source(self) -> String {
        let mut source = String::new();
        for (name, value) in [("LEAPFROG", self.leapfrog), ("SUM", self.sum), ("SURFACE", self.surface)] {
            source += &constant(name, value);
        }
        source += &constant("SECOND_SCALE", format!("{:e}", self.weights.scale));
        for (name, weights) in [("SECOND", &self.weights.second[..]), ("FIRST", &self.weights.in_pml(self.order))] {
            for (index, weight) in weights.iter().enumerate() {
                source += &constant(&format!("{name}_{index}"), format!("{weight:e}"));
            }
        }
        let files = [
            include_str!("../../../shaders/plane/stage.wgsl"),
            include_str!("../../../shaders/plane/stencil.wgsl"),
            include_str!("../../../shaders/plane/pml.wgsl"),
            include_str!("../../../shaders/plane/points.wgsl"),
            if self.leapfrog {
                include_str!("../../../shaders/plane/leapfrog.wgsl")
            } else {
                include_str!("../../../shaders/plane/recurrence.wgsl")
            },
        ];
        source + &files.concat()
    }
}

#[cfg(test)]
pub mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

    use super::*;
    use crate::backend::gpu::table::printer::print;
    use crate::backend::random::random_medium;
    use crate::backend::tests::MEDIA;
    use crate::grid::{Boundary, Top};
    use crate::operator::program::Recipe;

    pub fn variants() -> impl Iterator<Item = Kernel> {
        let stage = |bits: u8| {
            let [leapfrog, sum, surface, eighth] = [1, 2, 4, 8].map(|bit| bits & bit != 0);
            Kernel::Plane(Variant {
                leapfrog,
                sum,
                surface,
                order: if eighth { 8 } else { 6 },
                weights: Default::default(),
            })
        };
        (0..16).map(stage).chain([Kernel::Combine, Kernel::Dots, Kernel::Patch, Kernel::Points]).chain(printed())
    }

    /// Every pass of every physics, with a surface and without.
    fn printed() -> Vec<Kernel> {
        let leapfrog = |summed| Recipe::Leapfrog { step: 2e-3, half_step: 1e-3, summed };
        let either = [false, true]
            .map(|is| [Recipe::Recurrence { sum: is }, leapfrog(is), Recipe::Keep { field: 0, squares: is }]);
        let recipes = [
            either.as_flattened(),
            &[Recipe::Correlate { field: 0 }, Recipe::Add { field: 1 }, Recipe::Product { field: 1 }],
        ]
        .concat();
        let mut kernels = Vec::new();
        let media = MEDIA
            .iter()
            .flat_map(|&medium| [[9; 3], [9, 1, 9]].map(|shape| (shape, medium)))
            .chain([([9; 3], &[][..])]);
        for ((shape, medium), top) in
            media.flat_map(|medium| [Top::PressureRelease, Top::Absorbing].map(|top| (medium, top)))
        {
            let operator = random_medium(shape, Boundary { top, pml_shift: 30.0, ..Boundary::default() }, medium, 0);
            let linear = [false, true].map(|is| {
                [
                    Recipe::Respond { moves: is, turned: false },
                    Recipe::Scatter { moves: is.then_some(false), step: None },
                ]
            });
            for program in recipes
                .iter()
                .chain(linear.as_flattened().iter().filter(|_| !medium.is_empty()))
                .map(|&recipe| operator.lower(recipe))
            {
                for kernel in program.passes.iter().map(|pass| print(&program, pass).kernel) {
                    kernels.extend((!kernels.contains(&kernel)).then_some(kernel));
                }
            }
        }
        kernels
    }

    pub fn validated(kernel: &Kernel, precision: Precision, is_shared: bool) -> (naga::Module, ModuleInfo) {
        let source = kernel.source(kernel.fitted(Build { precision, group: 128, is_shared }));
        let module = naga::front::wgsl::parse_str(&source).unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source)));
        let capabilities = if precision == Precision::F64 { Capabilities::FLOAT64 } else { Capabilities::empty() };
        let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module);
        (module, info.unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source))))
    }

    #[test]
    fn every_variant_translates_to_spirv_msl_and_hlsl() {
        for (index, kernel) in variants().enumerate() {
            // wgpu offers f64 on Vulkan alone.
            let (module, info) = validated(&kernel, Precision::F64, index % 2 == 0);
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());

            let (module, info) = validated(&kernel, Precision::F32, index % 2 == 1);
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert_eq!(metal.entry_point_names.iter().flatten().count(), kernel.entry_points().len());
            let (options, pipeline) = (Default::default(), Default::default());
            let direct3d = hlsl::Writer::new(String::new(), &options, &pipeline).write(&module, &info, None).unwrap();
            assert_eq!(direct3d.entry_point_names.iter().flatten().count(), kernel.entry_points().len());
        }
    }
}
