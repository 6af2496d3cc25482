use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

use super::records;
use super::source::{Build, Kernel, Variant};
use super::uniform::{Uniform, Writer};
use crate::array::Precision;
use crate::backend::gpu::queue::shape::{KernelKind, TILE_COLUMNS};
use crate::backend::gpu::table::printer::print;
use crate::backend::random::{random_medium, random_on, rough_grid};
use crate::backend::tests::{MEDIA, TILTED};
use crate::grid::rows::DepthMap;
use crate::grid::{AbsorberKind, Boundary, Grid, HorizonKind, Rows, Top};
use crate::model::Parameter;
use crate::operator::program::Recipe;

pub fn variants() -> impl Iterator<Item = Kernel> {
    let stage = |bits: u8| {
        let [leapfrog, sum, surface, eighth] = [1, 2, 4, 8].map(|bit| bits & bit != 0);
        Kernel::Plane(Variant {
            leapfrog,
            sum,
            surface,
            has_stretched_rows: eighth != surface,
            order: if eighth { 8 } else { 6 },
            weights: Default::default(),
        })
    };
    let others = [Kernel::Combine, Kernel::Dots, Kernel::Patch, Kernel::Points];
    (0..16).map(stage).chain(others).chain([Kernel::Vectors, Kernel::Column, Kernel::Oscillators]).chain(printed())
}

/// Every pass of every physics, with a surface and without, and with either absorber.
fn printed() -> Vec<Kernel> {
    let leapfrog = |summed| Recipe::Leapfrog { step: 2e-3, half_step: 1e-3, summed };
    let either =
        [false, true].map(|is| [Recipe::Recurrence { sum: is }, leapfrog(is), Recipe::Keep { field: 0, squares: is }]);
    let recipes = [
        either.as_flattened(),
        &[Recipe::Correlate { field: 0 }, Recipe::Add { field: 1 }, Recipe::Product { field: 1 }],
    ]
    .concat();
    let mut kernels = Vec::new();
    let media =
        MEDIA.iter().flat_map(|&medium| [[9; 3], [9, 1, 9]].map(|shape| (shape, medium))).chain([([9; 3], &[][..])]);
    let pml = |top| Boundary { top, pml_shift: 30.0, ..Boundary::default() };
    let stretched = Boundary { absorber: AbsorberKind::Stretched, frequency: 60.0, ..Boundary::default() };
    let boundaries = [pml(Top::PressureRelease), pml(Top::Absorbing), stretched];
    let level = media
        .flat_map(|(shape, medium)| boundaries.map(|boundary| (Grid::even(shape, 10.0, [0.0; 3]), medium, boundary)));
    let grids = [1, 9].into_iter().flat_map(|aside| {
        let [land, sea] = [HorizonKind::Surface, HorizonKind::Seabed].map(|kind| rough_grid([9, aside], kind, false));
        let even = Grid::even([9, aside, 9], 10.0, [0.0; 3]);
        [
            (land.clone(), MEDIA[0]),
            (land, MEDIA[4]),
            (even.clone(), TILTED[0]),
            (even, TILTED[1]),
            (sea, &Parameter::ALL[1..]),
        ]
    });
    let others =
        grids.flat_map(|(grid, medium)| [boundaries[0], stretched].map(|boundary| (grid.clone(), medium, boundary)));
    for (grid, medium, boundary) in level.chain(others) {
        if boundary.is_stretched() && medium.is_empty() {
            continue;
        }
        let operator = random_on(grid, boundary, medium, 0);
        let linear = [false, true].map(|is| {
            [
                Recipe::Respond { of_velocities: is, is_rotation: false },
                Recipe::Scatter { of_velocities: is.then_some(false), step: None },
            ]
        });
        for program in recipes
            .iter()
            .chain(linear.as_flattened().iter().filter(|_| !medium.is_empty()))
            .map(|&recipe| operator.lower(recipe))
        {
            for kernel in program
                .passes
                .iter()
                .map(|pass| print(&program, pass, KernelKind::of(&operator) == KernelKind::Staggered).kernel)
            {
                kernels.extend((!kernels.contains(&kernel)).then_some(kernel));
            }
        }
    }
    kernels
}

/// The kernels that the shots in `benches` take, on even rows and on adapted ones.
pub fn of_benchmarks() -> Vec<(String, Kernel, KernelKind)> {
    let mut all = vec![("points".to_owned(), Kernel::Points, KernelKind::March)];
    let pml = Boundary { top: Top::Absorbing, ..Boundary::default() };
    let stretched = Boundary { absorber: AbsorberKind::Stretched, frequency: 60.0, ..pml };
    for (rows, map) in [("even", DepthMap::default()), ("adapted", DepthMap::new(30.0, |depth| 1.0 + 0.02 * depth))] {
        let (order, weights, has_stretched_rows) = (6, Default::default(), !map.is_even());
        let variant = Variant { leapfrog: true, sum: false, surface: false, has_stretched_rows, order, weights };
        all.push((format!("marmousi, {rows}"), Kernel::Plane(variant), KernelKind::Plane));
        let (level, strata) =
            (Rows::reaching(29.0, map.clone()), Rows::in_strata(&[(9, 1.0), (6, 0.9), (9, 1.0)]).stretched(map));
        for (name, aside, layers, medium, boundary) in [
            ("cube", 9, &level, &[][..], pml),
            ("lossy", 1, &level, MEDIA[1], pml),
            ("elastic", 1, &strata, MEDIA[3], stretched),
            ("elastic-cube", 9, &level, MEDIA[3], pml),
        ] {
            let operator =
                random_on(Grid::even([9, aside, 30], 10.0, [0.0; 3]).with_rows(layers.clone()), boundary, medium, 0);
            let program = operator.lower(Recipe::Leapfrog { step: 2e-3, half_step: 1e-3, summed: false });
            let kind = KernelKind::of(&operator);
            for (index, pass) in program.passes.iter().enumerate() {
                let kernel = |has_tiles| print(&program, pass, has_tiles).kernel;
                all.push((format!("{name}, {rows}, pass {index}"), kernel(kind == KernelKind::Staggered), kind));
                if kind == KernelKind::Staggered {
                    all.push((format!("{name}, no tiles, {rows}, pass {index}"), kernel(false), kind));
                }
            }
        }
    }
    all
}

#[test]
fn the_elastic_interior_loads_at_most_260_bytes_a_cell() {
    let mut loads = 0.0;
    for (_, kernel, kind) in of_benchmarks().into_iter().filter(|(name, ..)| name.starts_with("elastic-cube, even")) {
        let Kernel::Table { source, .. } = kernel else { panic!() };
        let (walk, update) = source.split_once("fn walk_parts").unwrap().1.split_once("fn update").unwrap();
        // What lies in a test for the layers is left out.
        let inside = String::from_iter(
            update
                .split("if in_layers")
                .enumerate()
                .map(|(index, text)| if index == 0 { text } else { text.split_once("\n    }").unwrap().1 }),
        );
        let count = |text: &str, word: &str| text.matches(word).count() as f64;
        let elements = count(&inside, "= input[") + count(&inside, "= coefficients[");
        assert_eq!(count(&inside, "across("), 0.0);
        let calls = walk.split("march(").skip(1).map(|call| Vec::from_iter(call.split(", ")));
        let [arms, tiles] = [1, 2].map(|place| calls.clone().filter(|call| call[place] != "NONE").count() as f64);
        // A march loads 8 more planes, and a tile 8 more columns.
        let [of_arm, of_tile] = [kind.longest_strip(), TILE_COLUMNS].map(|side| 1.0 + 8.0 / side as f64);
        loads += elements + 3.0 * count(&inside, "along(") + arms * of_arm + tiles * of_tile;
    }
    // The two passes cannot do with fewer than 26 arrays.
    println!("{} bytes a cell", 4.0 * loads);
    assert!((4.0 * 26.0..=260.0).contains(&(4.0 * loads)), "{loads} loads");
}

pub fn validated(kernel: &Kernel, build: Build) -> (naga::Module, ModuleInfo) {
    let (source, precision) = (kernel.source(kernel.fitted(build)), build.precision);
    let module = naga::front::wgsl::parse_str(&source).unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source)));
    let capabilities = if precision == Precision::F64 { Capabilities::FLOAT64 } else { Capabilities::empty() };
    let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module);
    (module, info.unwrap_or_else(|e| panic!("{}", e.emit_to_string(&source))))
}

fn build(precision: Precision, is_shared: bool) -> Build {
    Build { precision, group: 128, is_shared }
}

#[test]
fn every_variant_translates_to_spirv_msl_and_hlsl() {
    for (index, kernel) in variants().enumerate() {
        // wgpu offers f64 on Vulkan alone.
        let (module, info) = validated(&kernel, build(Precision::F64, index % 2 == 0));
        assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());

        let (module, info) = validated(&kernel, build(Precision::F32, index % 2 == 1));
        assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
        let options = msl::Options { lang_version: (2, 1), ..Default::default() };
        let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
        assert_eq!(metal.entry_point_names.iter().flatten().count(), kernel.entry_points().len());
        let (options, pipeline) = (Default::default(), Default::default());
        let direct3d = hlsl::Writer::new(String::new(), &options, &pipeline).write(&module, &info, None).unwrap();
        assert_eq!(direct3d.entry_point_names.iter().flatten().count(), kernel.entry_points().len());
    }
}

/// Each field of a struct and of the structs in it, with where it ends.
fn fields_of(
    module: &naga::Module,
    kind: naga::Handle<naga::Type>,
    start: u32,
    fields: &mut Vec<(String, usize)>,
) -> u32 {
    match module.types[kind].inner {
        naga::TypeInner::Struct { ref members, .. } => members.iter().fold(start, |_, member| {
            let end = fields_of(module, member.ty, start + member.offset, fields);
            fields.push((member.name.clone().unwrap(), end as usize));
            end
        }),
        naga::TypeInner::Array { base, size: naga::ArraySize::Constant(len), stride } => {
            (0..len.get()).fold(start, |_, entry| fields_of(module, base, start + entry * stride, fields))
        }
        ref other => start + other.size(module.to_ctx()),
    }
}

#[test]
fn the_hosts_records_have_the_shaders_names_and_layout() {
    let (pass, plane) = (records::Pass { scalars: vec![0.0; 4], ..Default::default() }, variants().next().unwrap());
    let operator = random_medium([9; 3], Boundary::default(), &[], 0);
    let program = operator.lower(Recipe::Add { field: 0 });
    let kernels: [(Kernel, &dyn Uniform); 9] = [
        (Kernel::Combine, &records::Combine { weights: vec![0.0; 8], ..Default::default() }),
        (Kernel::Dots, &records::Dots::default()),
        (Kernel::Vectors, &records::Vectors::default()),
        (Kernel::Column, &records::Column::default()),
        (Kernel::Oscillators, &records::Oscillators::default()),
        (Kernel::Patch, &records::Patch::default()),
        (Kernel::Points, &records::Points::default()),
        (plane, &records::Stage::default()),
        (print(&program, &program.passes[0], true).kernel, &pass),
    ];
    for (kernel, record) in kernels {
        for (precision, is_shared) in
            [Precision::F32, Precision::F64].into_iter().flat_map(|real| [(real, false), (real, true)])
        {
            let ((module, _), mut found) = (validated(&kernel, build(precision, is_shared)), Vec::new());
            let (parameters, _) =
                module.types.iter().find(|(_, kind)| kind.name.as_deref() == Some("Parameters")).unwrap();
            fields_of(&module, parameters, 0, &mut found);
            let written = Writer::of(record, precision).fields.into_iter().map(|(name, end)| (name.to_owned(), end));
            assert_eq!(found, written.collect::<Vec<_>>());
        }
    }
}
