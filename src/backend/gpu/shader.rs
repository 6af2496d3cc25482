//! The WGSL source of each kernel.

use bytemuck::Pod;

use super::plane::shader::Variant;
use crate::array::Precision;

/// Invocations in a workgroup: one wave on AMD, two warps on NVIDIA.
pub const GROUP: usize = 64;
/// Workgroups in a row of a dispatch, which may have 65,535 at most.
pub const GROUPS_ACROSS: usize = 32_768;
/// Numbers in `lanes`.
pub const LANES: usize = 4;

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
    Stamps,
}

impl Kernel {
    pub fn entry_points(&self) -> &'static [&'static str] {
        match self {
            Self::Combine => &["combine", "add_product"],
            Self::Dots => &["dots"],
            Self::Plane(_) => &["interior", "layers"],
            Self::Patch => &["keep", "correlate", "add"],
            Self::Table { .. } => &["walk"],
            Self::Stamps => &["record", "inject"],
        }
    }

    /// Whether each buffer of bind group 1 is written.
    pub fn writes(&self) -> Vec<bool> {
        match self {
            Self::Combine | Self::Dots => (0..8).map(|binding| binding == 0).collect(),
            Self::Plane(variant) => vec![variant.leapfrog, false, true, true, true, true],
            Self::Patch => vec![false, true, true],
            &Self::Table { writes_input, .. } => vec![writes_input, writes_input, true, true, true, true, false, false],
            Self::Stamps => vec![true, true, false, true],
        }
    }

    pub fn source(&self, precision: Precision) -> String {
        let extension = if precision == Precision::F64 { "enable wgpu_f64;\n" } else { "" };
        let sizes =
            [("GROUP", GROUP), ("GROUPS_ACROSS", GROUPS_ACROSS)].map(|(name, n)| constant(name, format!("{n}u")));
        let body = match self {
            Self::Combine => include_str!("../../../shaders/combine.wgsl").into(),
            Self::Dots => include_str!("../../../shaders/dots.wgsl").into(),
            Self::Plane(variant) => variant.source(),
            Self::Patch => include_str!("../../../shaders/plane/patch.wgsl").into(),
            Self::Table { source, .. } => source.to_string(),
            Self::Stamps => include_str!("../../../shaders/table/stamps.wgsl").into(),
        };
        format!("{extension}alias real = {};\nalias lanes = vec4<real>;\n{}{body}", precision.name(), sizes.concat())
    }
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

#[cfg(test)]
pub mod tests {
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

    use super::*;
    use crate::backend::check::random_rock;
    use crate::backend::gpu::table::printer::print;
    use crate::backend::tests::MEDIA;
    use crate::operator::program::Recipe;
    use crate::problem::{Boundary, Top};

    pub fn variants() -> impl Iterator<Item = Kernel> {
        let stage = |bits: u8| {
            let [leapfrog, sum, surface, eighth] = [1, 2, 4, 8].map(|bit| bits & bit != 0);
            Kernel::Plane(Variant { leapfrog, sum, surface, order: if eighth { 8 } else { 6 } })
        };
        (0..16).map(stage).chain([Kernel::Combine, Kernel::Dots, Kernel::Patch, Kernel::Stamps]).chain(printed())
    }

    /// Every pass of every physics, with a surface and without.
    fn printed() -> Vec<Kernel> {
        let leapfrog = |summed| Recipe::Leapfrog { step: 2e-3, half_step: 1e-3, summed };
        let either =
            [false, true].map(|is| [Recipe::Recurrence { sum: is }, leapfrog(is), Recipe::Keep { squares: is }]);
        let recipes =
            [either.as_flattened(), &[Recipe::Correlate, Recipe::Add { field: 1 }, Recipe::Product { field: 1 }]]
                .concat();
        let mut kernels = Vec::new();
        let media = MEDIA
            .iter()
            .flat_map(|&medium| [[9; 3], [9, 1, 9]].map(|shape| (shape, medium)))
            .chain([([9; 3], &[][..])]);
        for ((shape, medium), top) in
            media.flat_map(|medium| [Top::PressureRelease, Top::Absorbing].map(|top| (medium, top)))
        {
            let operator = random_rock(shape, Boundary { top, pml_shift: 30.0, ..Boundary::default() }, medium, 0);
            for program in recipes.iter().map(|&recipe| operator.lower(recipe)) {
                for kernel in program.passes.iter().map(|pass| print(&program, pass).kernel) {
                    kernels.extend((!kernels.contains(&kernel)).then_some(kernel));
                }
            }
        }
        kernels
    }

    pub fn validated(kernel: &Kernel, precision: Precision) -> (naga::Module, ModuleInfo) {
        let source = kernel.source(precision);
        let module = naga::front::wgsl::parse_str(&source).unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source)));
        let capabilities = if precision == Precision::F64 { Capabilities::FLOAT64 } else { Capabilities::empty() };
        let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module);
        (module, info.unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source))))
    }

    #[test]
    fn every_variant_translates_to_spirv_msl_and_hlsl() {
        for kernel in variants() {
            // wgpu offers f64 on Vulkan alone.
            let (module, info) = validated(&kernel, Precision::F64);
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());

            let (module, info) = validated(&kernel, Precision::F32);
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
