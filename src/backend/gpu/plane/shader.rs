//! The source of each variant of a stage, and the host's twins of its uniform structs.

use bytemuck::{Pod, Zeroable};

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
pub struct PlaneLayout {
    pub nodes: [u32; 2],
    pub columns: u32,
    pub rows: u32,
    pub x_profile: u32,
    pub surface: u32,
    pub layer_strip: u32,
    pub strip: u32,
    pub zones: [Zone; 8],
    pub zone_ends: [u32; 8],
}

/// The integers of `Stage`. Its eight reals follow, as in `uniform`.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct StagePlaces {
    pub grid: PlaneLayout,
    pub region: [u32; 4],
    pub interior: [u32; 4],
    pub interior_groups: u32,
    pub layer_groups: u32,
    pub sources: u32,
    pub source_count: u32,
    pub amplitudes: u32,
    pub receivers: u32,
    pub record: u32,
    pub receiver_count: u32,
}

#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;
    use crate::array::Precision;
    use crate::backend::gpu::shader::tests::{validated, variants};
    use crate::backend::gpu::shader::uniform;

    #[test]
    fn host_structs_have_the_shaders_layout() {
        macro_rules! offsets {
            ($host:ty: $($field:ident),*) => { vec![$((stringify!($field), offset_of!($host, $field))),*] };
        }
        for precision in [Precision::F32, Precision::F64] {
            let (module, _) = validated(&variants().next().unwrap(), precision, false);
            let mut stage = offsets!(StagePlaces: grid, region, interior, interior_groups, layer_groups, sources);
            stage.extend(offsets!(StagePlaces: source_count, amplitudes, receivers, record, receiver_count));
            stage.push(("factors", uniform(&[StagePlaces::default()], &[], precision).len()));
            stage.push(("weights", uniform(&[StagePlaces::default()], &[0.0; 4], precision).len()));
            for (name, expected) in [
                ("Zone", offsets!(Zone: first_group, column, row, rows, wx, wz)),
                (
                    "PlaneLayout",
                    offsets!(PlaneLayout: nodes, columns, rows, x_profile, surface, layer_strip, strip, zones, zone_ends),
                ),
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
