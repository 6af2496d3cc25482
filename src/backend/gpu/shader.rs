//! The WGSL source of each kernel variant, and the host's twins of its uniform structs.

use std::fmt::Write;

use bytemuck::{Pod, Zeroable};

use crate::array::Precision;
use crate::operator::layout::COLUMN_BLOCK;
use crate::operator::stencil::{self, SECOND, SECOND_SCALE};

/// Invocations in a workgroup: one wave on AMD, two warps on NVIDIA.
pub const GROUP: usize = 64;
/// Workgroups in a row of a dispatch, which may have 65,535 at most.
pub const GROUPS_ACROSS: usize = 32_768;
/// Columns that one invocation marches along. It loads 8 more, so u is read 1.5 times.
pub const STRIP: usize = 16;
/// The same in the PML. Zones and regions are whole numbers of such strips.
pub const LAYER_STRIP: usize = COLUMN_BLOCK;
/// Numbers in `lanes`.
pub const LANES: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kernel {
    Stage { leapfrog: bool, sum: bool, surface: bool, order: usize },
    Combine,
    Dots,
    Patch,
}

impl Kernel {
    pub fn entry_points(self) -> &'static [&'static str] {
        match self {
            Self::Stage { .. } => &["interior", "layers"],
            Self::Combine => &["combine", "add_product"],
            Self::Dots => &["dots"],
            Self::Patch => &["keep", "correlate"],
        }
    }

    /// Whether each buffer of bind group 1 is written.
    pub fn writes(self) -> Vec<bool> {
        match self {
            Self::Stage { leapfrog, .. } => vec![leapfrog, false, true, true, true, true],
            Self::Combine | Self::Dots => (0..8).map(|binding| binding == 0).collect(),
            Self::Patch => vec![false, true, true],
        }
    }

    pub fn source(self, precision: Precision) -> String {
        let extension = if precision == Precision::F64 { "enable wgpu_f64;\n" } else { "" };
        let mut source = format!("{extension}alias real = {};\nalias lanes = vec4<real>;\n", precision.name());
        let mut constant = |name: &str, value: String| {
            let _ = writeln!(source, "const {name} = {value};");
        };
        let sizes =
            [("GROUP", GROUP), ("GROUPS_ACROSS", GROUPS_ACROSS), ("STRIP", STRIP), ("LAYER_STRIP", LAYER_STRIP)];
        for (name, value) in sizes {
            constant(name, format!("{value}u"));
        }
        let files: &[&str] = match self {
            Self::Combine => &[include_str!("../../../shaders/combine.wgsl")],
            Self::Dots => &[include_str!("../../../shaders/dots.wgsl")],
            Self::Patch => &[include_str!("../../../shaders/patch.wgsl")],
            Self::Stage { leapfrog, sum, surface, order } => {
                for (name, value) in [("LEAPFROG", leapfrog), ("SUM", sum), ("SURFACE", surface)] {
                    constant(name, value.to_string());
                }
                constant("SECOND_SCALE", format!("{SECOND_SCALE:e}"));
                for (name, weights) in [("SECOND", &SECOND[..]), ("FIRST", &stencil::staggered(order))] {
                    for (index, weight) in weights.iter().enumerate() {
                        constant(&format!("{name}_{index}"), format!("{weight:e}"));
                    }
                }
                &[
                    include_str!("../../../shaders/stage.wgsl"),
                    include_str!("../../../shaders/stencil.wgsl"),
                    include_str!("../../../shaders/pml.wgsl"),
                    include_str!("../../../shaders/points.wgsl"),
                    if leapfrog {
                        include_str!("../../../shaders/leapfrog.wgsl")
                    } else {
                        include_str!("../../../shaders/recurrence.wgsl")
                    },
                ]
            }
        };
        source + &files.concat()
    }
}

#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Zone {
    pub first_group: u32,
    pub column: u32,
    pub row: u32,
    pub rows: u32,
    pub wx: [u32; 2],
    pub wz: [u32; 2],
}

#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Grid {
    pub nodes: [u32; 2],
    pub columns: u32,
    pub rows: u32,
    pub x_profile: u32,
    pub surface: u32,
    pub padding: [u32; 2],
    pub zones: [Zone; 8],
    pub zone_ends: [u32; 8],
}

/// The integers of `Stage`. Its eight reals follow, as in [`uniform`].
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct StagePlaces {
    pub region: [u32; 4],
    pub interior: [u32; 4],
    pub interior_groups: u32,
    pub layer_groups: u32,
    pub source_rows: [u32; 2],
    pub sources: u32,
    pub amplitudes: u32,
    pub receivers: u32,
    pub record: u32,
    pub receiver_count: u32,
}

/// The bytes of a struct of integers followed by reals, which start on the alignment of `lanes`.
pub fn uniform(integers: &impl Pod, reals: &[f64], precision: Precision) -> Vec<u8> {
    let mut bytes = bytemuck::bytes_of(integers).to_vec();
    bytes.resize(bytes.len().next_multiple_of(LANES * precision.bytes()), 0);
    bytes.extend(crate::array::Values::collect(precision, reals.iter().copied()).bytes());
    bytes
}

#[cfg(test)]
pub mod tests {
    use std::mem::offset_of;

    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

    use super::*;

    pub fn variants() -> impl Iterator<Item = Kernel> {
        let stage = |bits: u8| {
            let [leapfrog, sum, surface, eighth] = [1, 2, 4, 8].map(|bit| bits & bit != 0);
            Kernel::Stage { leapfrog, sum, surface, order: if eighth { 8 } else { 6 } }
        };
        (0..16).map(stage).chain([Kernel::Combine, Kernel::Dots, Kernel::Patch])
    }

    pub fn validated(kernel: Kernel, precision: Precision) -> (naga::Module, ModuleInfo) {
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
            let (module, info) = validated(kernel, Precision::F64);
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());

            let (module, info) = validated(kernel, Precision::F32);
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert_eq!(metal.entry_point_names.iter().flatten().count(), kernel.entry_points().len());
            let (options, pipeline) = (Default::default(), Default::default());
            let direct3d = hlsl::Writer::new(String::new(), &options, &pipeline).write(&module, &info, None).unwrap();
            assert_eq!(direct3d.entry_point_names.iter().flatten().count(), kernel.entry_points().len());
        }
    }

    #[test]
    fn host_structs_have_the_shaders_layout() {
        macro_rules! offsets {
            ($host:ty: $($field:ident),*) => { vec![$((stringify!($field), offset_of!($host, $field))),*] };
        }
        for precision in [Precision::F32, Precision::F64] {
            let (module, _) = validated(variants().next().unwrap(), precision);
            let mut stage = offsets!(StagePlaces: region, interior, interior_groups, layer_groups, source_rows);
            stage.extend(offsets!(StagePlaces: sources, amplitudes, receivers, record, receiver_count));
            stage.push(("factors", uniform(&StagePlaces::default(), &[], precision).len()));
            stage.push(("weights", uniform(&StagePlaces::default(), &[0.0; 4], precision).len()));
            for (name, expected) in [
                ("Zone", offsets!(Zone: first_group, column, row, rows, wx, wz)),
                ("Grid", offsets!(Grid: nodes, columns, rows, x_profile, surface, padding, zones, zone_ends)),
                ("Stage", stage),
                ("Entry", vec![("index", 0), ("value", precision.bytes())]),
            ] {
                let (_, found) = module.types.iter().find(|(_, ty)| ty.name.as_deref() == Some(name)).unwrap();
                let naga::TypeInner::Struct { members, .. } = &found.inner else { panic!("{name} is no struct") };
                let found: Vec<_> = members.iter().map(|m| (m.name.as_deref().unwrap(), m.offset as usize)).collect();
                assert_eq!(found, expected);
            }
        }
    }
}
