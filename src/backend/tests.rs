use std::sync::{Arc, Mutex, PoisonError};

use super::check::{allowed_difference, differences, exercise};
use super::device::Device;
use super::gpu::queue::shape::{KernelKind, Shape};
use super::gpu::queue::shot_batch::ShotBatch;
use super::interface::{Backend, Batch, Stage, Update};
use super::random::{random_medium, random_on, random_operator, rough_grid};
use super::{cpu, gpu};
use crate::array::Precision;
use crate::grid::rows::DepthMap;
use crate::grid::{AbsorberKind, Boundary, Grid, HorizonKind, Region, Rows, Top};
use crate::model::Parameter;
use crate::operator::points::Points;
use crate::operator::storage::layout::Extent;
use crate::operator::{Form, Operator};

/// The parameters that choose each table.
pub const MEDIA: [&[Parameter]; 6] = {
    use Parameter::*;
    [
        &[Density],
        &[Density, Q],
        &[Density, Q, Epsilon, Delta],
        &[Density, Vs],
        &[Density, Vs, Q],
        &[Density, Vs, Q, Qs, Epsilon, Delta],
    ]
};

/// Fails, and does not skip, where there is no adapter. Tests take turns with them: wgpu panics if a thread has to wait
/// long for OpenGL's one context, as while another compiles a kernel.
pub fn gpus() -> impl Iterator<Item = Device> {
    let adapters = gpu::Adapter::all();
    assert!(!adapters.is_empty(), "no GPU adapter: install mesa-vulkan-drivers for lavapipe");
    static TURNS: Mutex<()> = Mutex::new(());
    let turn = TURNS.lock().unwrap_or_else(PoisonError::into_inner);
    adapters.iter().map(move |adapter| (&turn, Device::Gpu(adapter)).1)
}

#[test]
fn every_kernel_matches_its_cpu_twin() {
    let reference = Device::Cpu(cpu::Cpu::detect());
    let cases = [
        ([67, 1, 53], Top::PressureRelease, 5, 6),
        ([131, 1, 37], Top::Neumann, 11, 8),
        ([41, 1, 97], Top::Absorbing, 13, 6),
        ([7, 1, 11], Top::Rigid, 3, 6),
        ([53, 1, 31], Top::Rigid, 0, 6),
        ([37, 21, 43], Top::Absorbing, 5, 6),
        ([9, 35, 30], Top::PressureRelease, 4, 6),
        ([3, 2, 4], Top::Rigid, 6, 6),
        ([11, 13, 17], Top::Rigid, 0, 6),
    ];
    for device in gpus().chain(cpu::Cpu::all().into_iter().skip(1).map(Device::Cpu)) {
        for precision in [Precision::F32, Precision::F64] {
            if matches!(device, Device::Gpu(adapter) if !adapter.supports(precision)) {
                continue;
            }
            for (seed, (shape, top, pml_cells, pml_derivative_order)) in (0..).zip(cases) {
                let operator = random_operator(
                    shape,
                    Boundary { top, pml_cells, pml_derivative_order, ..Boundary::default() },
                    seed,
                );
                for (kernel, difference) in differences([device, reference], &operator, precision).unwrap() {
                    let place = format!("{kernel} on {} in {precision:?}, {shape:?} {top:?}", device.name());
                    assert!(difference < allowed_difference(precision), "{place}: {difference:e}");
                }
            }
        }
    }
}

#[test]
fn every_table_runs_alike_on_every_device() {
    let cases = [
        ([37, 1, 43], Top::Rigid, 5, MEDIA[0]),
        ([9, 14, 5], Top::Absorbing, 0, MEDIA[1]),
        ([21, 1, 50], Top::PressureRelease, 6, MEDIA[2]),
        ([12, 17, 35], Top::PressureRelease, 4, MEDIA[3]),
        ([50, 1, 7], Top::Absorbing, 9, MEDIA[5]),
    ];
    for (shape, top, pml_cells, medium) in cases {
        let operator =
            random_medium(shape, Boundary { top, pml_cells, pml_shift: 30.0, ..Boundary::default() }, medium, 4);
        assert_alike_on_every_device(&operator);
    }
}

fn assert_alike_on_every_device(operator: &Arc<Operator>) {
    let reference = Device::Cpu(cpu::Cpu::detect());
    for device in gpus().take(1).chain(cpu::Cpu::all().into_iter().skip(1).map(Device::Cpu)) {
        for (kernel, difference) in differences([device, reference], operator, Precision::F32).unwrap() {
            let place = format!("{kernel} on {}, {}", device.name(), operator.physics.name);
            assert!(difference < allowed_difference(Precision::F32), "{place}: {difference:e}");
        }
    }
}

#[test]
fn a_state_that_is_larger_than_a_binding_is_worked_on_in_slabs() {
    let operator = random_operator([45, 30, 60], Boundary { pml_cells: 6, ..Boundary::default() }, 3);
    let expected =
        exercise(&mut *Device::Cpu(cpu::Cpu::detect()).open(&operator, Precision::F32).unwrap(), &operator).unwrap();
    for device in gpus() {
        let Device::Gpu(adapter) = device else { panic!() };
        // Slabs of one plane, and of several.
        for share in [7, 3] {
            let window = (operator.len(Extent::State) / share).next_multiple_of(64);
            let found =
                exercise(&mut gpu::GpuBackend::with_window(adapter, Arc::clone(&operator), window).unwrap(), &operator);
            for ((kernel, found), (_, expected)) in found.unwrap().into_iter().zip(expected.clone()) {
                assert!(crate::array::relative_error(found, expected) < allowed_difference(Precision::F32), "{kernel}");
            }
        }
    }
}

/// H x.
pub fn applied(backend: &mut dyn Backend, operator: &Operator, x: &[f64]) -> Vec<f64> {
    let [input, out] = [(); 2].map(|()| backend.allocate(Extent::State).unwrap());
    let points = backend.attach(&Points::default()).unwrap();
    backend.write(input, 0, x).unwrap();
    let stages = [Stage {
        input,
        update: Update::Recurrence { out, alpha: 1.0, beta: 0.0, gamma: 0.0, sum: None },
        record: false,
    }];
    backend.run(&Batch { stages: &stages, points, amplitudes: &[], strips: &[operator.layout.whole()] }).unwrap();
    backend.read(out, 0..x.len()).unwrap().iter().collect()
}

/// Without a PML or Q. The energy of U' needs no compliance: it is v'·ρv' − v·ρv''.
/// The greatest frequency must be at least this share of its bound.
pub fn assert_energy_is_constant(operator: &Arc<Operator>, least: f64) {
    let name = &operator.physics.name;
    let (Form::Table(state_layout), Some(motion)) = (&operator.form, &operator.physics.motion) else { panic!() };
    let apply =
        |x: &[f64]| applied(&mut *Device::Cpu(cpu::Cpu::detect()).open(operator, Precision::F64).unwrap(), operator, x);
    let (mut masses, mut random) = (vec![0.0; state_layout.state_len], fastrand::Rng::with_seed(1));
    for (field, buoyancy) in motion.velocity.iter().flatten().zip(motion.buoyancy.iter().flatten()) {
        let offset = operator.physics.rates[field.0].offset;
        for node in Region::from_fn(|axis| operator.layout[axis].points(offset[axis])).nodes() {
            masses[state_layout.fields.places.at(node) + field.0 * state_layout.fields.next as usize] =
                operator.volume(node, offset) / operator.coefficient(*buoyancy, node);
        }
    }
    let weighed = |a: &[f64], b: &[f64]| (0..a.len()).map(|at| a[at] * masses[at] * b[at]).sum::<f64>();
    let energy = |state: &[f64]| {
        let rate = apply(state);
        weighed(&rate, &rate) - weighed(state, &apply(&rate))
    };
    let mut state: Vec<f64> = masses.iter().map(|&mass| if mass > 0.0 { random.f64() - 0.5 } else { 0.0 }).collect();
    let (first, mut mode) = (energy(&state), state.clone());
    for _ in 0..8 {
        let mut term = state.clone();
        for degree in 1..30 {
            term = apply(&term).into_iter().map(|value| value * 3.0 / operator.radius / f64::from(degree)).collect();
            state.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
        }
    }
    let drift = energy(&state) / first - 1.0;
    let mut growth = 0.0;
    for _ in 0..60 {
        let size = weighed(&mode, &mode).sqrt();
        mode = apply(&apply(&mode)).into_iter().map(|value| value / size).collect();
        growth = weighed(&mode, &mode).powf(0.25);
    }
    assert!(drift.abs() < 1e-12, "{name}: {drift:e}");
    assert!((least..=1.0).contains(&(growth / operator.radius)), "{name}: {}", growth / operator.radius);
}

#[test]
fn energy_is_constant_and_the_spectral_bound_is_near() {
    use Parameter::*;
    let cases: [(_, _, &[_]); 5] = [
        ([13, 1, 17], Top::Rigid, &[Density]),
        ([9, 1, 21], Top::PressureRelease, &[Density, Epsilon, Delta]),
        ([14, 1, 15], Top::PressureRelease, &[Density, Vs]),
        ([14, 1, 15], Top::Absorbing, &[Density, Vs]),
        ([5, 4, 11], Top::PressureRelease, &[Density, Vs, Epsilon, Delta]),
    ];
    for (shape, top, medium) in cases {
        let operator = random_medium(shape, Boundary { top, pml_cells: 0, ..Boundary::default() }, medium, 7);
        // The bound drops the signs of all entries, and a volume's takes one round of Collatz's iteration, as its tiles'
        // halos are dear. In rock that is random from node to node, that leaves 0.72. Two rounds would give 0.78.
        let least = if shape[1] == 1 { 0.8 } else { 0.7 };
        assert_energy_is_constant(&operator, least);
    }
}

/// Elements under the surface and between contacts, and even rows of several thicknesses.
fn in_strata(columns: [usize; 2], top: Top) -> Grid {
    let first = if top == Top::Absorbing { (8, 1.0) } else { (3, 0.7) };
    let rows = Rows::in_strata(&[first, (2, 0.4), (12, 0.8), (6, 1.1), (9, 1.0)]);
    Grid::even([columns[0], columns[1], 0], 10.0, [0.0; 3]).with_rows(rows)
}

#[test]
fn energy_is_constant_across_contacts() {
    use Parameter::*;
    let cases: [(_, _, &[_]); 5] = [
        ([7, 1], Top::Rigid, &[Density]),
        ([7, 1], Top::PressureRelease, &[Density, Epsilon, Delta]),
        ([8, 1], Top::PressureRelease, &[Density, Vs]),
        ([8, 1], Top::Absorbing, &[Density, Vs]),
        ([4, 3], Top::PressureRelease, &[Density, Vs, Epsilon, Delta]),
    ];
    for (columns, top, medium) in cases {
        let boundary = Boundary { top, pml_cells: 0, ..Boundary::default() };
        assert_energy_is_constant(&random_on(in_strata(columns, top), boundary, medium, 7), 0.7);
    }
}

#[test]
fn contacts_run_alike_on_every_device() {
    for (columns, top, medium) in [([21, 1], Top::Absorbing, MEDIA[4]), ([9, 8], Top::PressureRelease, MEDIA[0])] {
        let boundary = Boundary { top, pml_cells: 5, pml_shift: 30.0, ..Boundary::default() };
        assert_alike_on_every_device(&random_on(in_strata(columns, top), boundary, medium, 4));
    }
}

/// Rows that thicken and thin again, but not near their ends.
fn adapted(columns: [usize; 2], has_strata: bool) -> Grid {
    let bump = |depth: f64| (1.0 - ((depth - 24.0) / 17.0).powi(2)).max(0.0).powi(3);
    let (map, grid) = (DepthMap::new(50.0, |depth| 1.2 + 0.6 * bump(depth)), in_strata(columns, Top::PressureRelease));
    let rows = if has_strata { grid.rows.clone().stretched(map) } else { Rows::reaching(49.0, map) };
    grid.with_rows(rows)
}

#[test]
fn adapted_rows_run_alike_on_every_device() {
    let pml = |top| Boundary { top, pml_cells: 5, ..Boundary::default() };
    for (columns, has_strata, boundary, medium) in [
        ([27, 1], false, pml(Top::PressureRelease), &[][..]),
        ([9, 18], false, pml(Top::Rigid), &[]),
        ([21, 1], true, stretched(Top::PressureRelease, 7), MEDIA[4]),
    ] {
        assert_alike_on_every_device(&random_on(adapted(columns, has_strata), boundary, medium, 4));
    }
}

#[test]
fn energy_is_constant_on_adapted_rows() {
    let walls = Boundary { pml_cells: 0, ..Boundary::default() };
    for (columns, has_strata, medium) in [
        ([7, 1], false, MEDIA[0]),
        ([8, 1], true, MEDIA[3]),
        ([8, 1], false, TILTED[0]),
        ([8, 1], true, TILTED[1]),
        ([4, 3], true, MEDIA[3]),
    ] {
        assert_energy_is_constant(&random_on(adapted(columns, has_strata), walls, medium, 7), 0.6);
    }
}

#[test]
fn long_marches_match_the_cpu_with_and_without_tiles_and_with_their_parts_together_and_apart() {
    // These depths take workgroups of 96 and of 160.
    [37, 70].into_iter().for_each(assert_long_marches_match);
}

fn assert_long_marches_match(rows: usize) {
    let operator = random_medium([19, 21, rows], Boundary { pml_cells: 4, ..Boundary::default() }, MEDIA[3], 3);
    let mut random = fastrand::Rng::with_seed(2);
    let Form::Table(layout) = &operator.form else { panic!() };
    let mut state = vec![0.0; layout.state_len];
    for (field, node) in (0..9).flat_map(|field| operator.layout.live().nodes().map(move |node| (field, node))) {
        state[layout.fields.places.at(node) + field * layout.fields.next as usize] = random.f64() - 0.5;
    }
    let mut cpu = Device::Cpu(cpu::Cpu::detect()).open(&operator, Precision::F32).unwrap();
    let expected = applied(&mut *cpu, &operator, &state);
    let ways = [[false, false], [true, false], [false, true], [true, true]];
    for (device, [is_split, is_untiled]) in gpus().take(1).flat_map(|device| ways.map(|way| (device, way))) {
        let Device::Gpu(adapter) = device else { panic!() };
        let shape = Shape { threads: 1, is_split, is_untiled, ..Shape::usual(KernelKind::Staggered) };
        let queue = ShotBatch::alone(adapter, shape).unwrap();
        let mut backend = gpu::GpuBackend::new(&queue, Arc::clone(&operator), Precision::F32).unwrap();
        let difference = crate::array::relative_error(applied(&mut backend, &operator, &state), expected.clone());
        assert!(difference < allowed_difference(Precision::F32), "{shape:?}: {difference:e}");
    }
}

fn stretched(top: Top, pml_cells: usize) -> Boundary {
    Boundary { top, pml_cells, absorber: AbsorberKind::Stretched, frequency: 60.0, ..Boundary::default() }
}

#[test]
fn stretched_layers_run_alike_on_every_device() {
    assert_alike_on_every_device(&random_on(
        in_strata([23, 1], Top::Absorbing),
        stretched(Top::Absorbing, 7),
        MEDIA[3],
        4,
    ));
    assert_alike_on_every_device(&random_medium([7, 9, 20], stretched(Top::PressureRelease, 6), MEDIA[1], 4));
}

/// The parameters of a tilted fluid, and of a tilted solid.
pub const TILTED: [&[Parameter]; 2] = {
    use Parameter::*;
    [&[Density, Epsilon, Delta, Tilt, Azimuth], &[Density, Vs, Epsilon, Delta, Gamma, Tilt, Azimuth]]
};

#[test]
fn energy_is_constant_on_rough_ground_and_in_rough_tilted_rock() {
    use HorizonKind::*;
    let walls =
        |free_bottom: bool| Boundary { pml_cells: 0, free_bottom: free_bottom.then_some(0.0), ..Boundary::default() };
    for (columns, kind, is_plate, medium) in [
        ([9, 1], Surface, false, MEDIA[0]),
        ([9, 1], Surface, true, MEDIA[3]),
        ([9, 1], Seabed, false, MEDIA[3]),
        ([8, 1], Surface, false, TILTED[0]),
        ([9, 1], Seabed, false, TILTED[1]),
        ([4, 3], Seabed, true, TILTED[1]),
    ] {
        // The bound also counts the slopes beyond the walls, which outweigh so few columns in 3-D.
        let least = if columns[1] > 1 { 0.3 } else { 0.7 };
        assert_energy_is_constant(&random_on(rough_grid(columns, kind, is_plate), walls(is_plate), medium, 7), least);
    }
    for (shape, medium) in [[14, 1, 15], [5, 4, 11]].into_iter().flat_map(|shape| TILTED.map(|medium| (shape, medium)))
    {
        assert_energy_is_constant(&random_medium(shape, walls(false), medium, 7), 0.6);
    }
}

#[test]
fn relief_and_tilt_run_alike_on_every_device() {
    let pml = Boundary { pml_cells: 5, pml_shift: 30.0, ..Boundary::default() };
    assert_alike_on_every_device(&random_on(rough_grid([21, 1], HorizonKind::Surface, false), pml, MEDIA[4], 4));
    let layers = stretched(Top::PressureRelease, 4);
    assert_alike_on_every_device(&random_on(rough_grid([5, 6], HorizonKind::Seabed, false), layers, TILTED[1], 4));
}

/// The dense operator's eigenvalues, in rock that is random from node to node.
#[test]
fn no_mode_grows_in_stretched_layers_or_leaves_the_bounds() {
    use Parameter::*;
    let even = Grid::even([2, 1, 6], 10.0, [0.0; 3]);
    for (top, medium, grid) in [
        (Top::PressureRelease, &[Density, Vs, Epsilon, Delta][..], even.clone()),
        (Top::Absorbing, &[Density], even.clone()),
        (Top::PressureRelease, TILTED[1], even),
        (Top::PressureRelease, &[Density], rough_grid([2, 1], HorizonKind::Surface, false)),
    ] {
        let operator = random_on(grid, stretched(top, 4), medium, 5);
        let mut backend = Device::Cpu(cpu::Cpu::detect()).open(&operator, Precision::F64).unwrap();
        let mut apply = |x: &[f64]| {
            backend.reset().unwrap();
            applied(&mut *backend, &operator, x)
        };
        // The numbers that the velocities can reach.
        let Form::Table(layout) = &operator.form else { panic!() };
        let (mut state, mut random) = (vec![0.0; layout.state_len], fastrand::Rng::with_seed(1));
        operator.layout.live().nodes().for_each(|node| state[layout.fields.places.at(node)] = random.f64());
        for _ in 0..6 {
            state = apply(&state).into_iter().zip(&state).map(|(rate, value)| value + rate / operator.radius).collect();
        }
        let used = Vec::from_iter((0..state.len()).filter(|&at| state[at] != 0.0));
        let column = |&place: &usize| {
            let rate = apply(&Vec::from_iter((0..state.len()).map(|at| f64::from(at == place))));
            nalgebra::DVector::from_iterator(used.len(), used.iter().map(|&at| rate[at] / operator.radius))
        };
        let matrix = nalgebra::DMatrix::from_columns(&Vec::from_iter(used.iter().map(column)));
        // The shift keeps the QR iteration from stalling on the many zeros.
        let shifted = &matrix + nalgebra::DMatrix::identity(used.len(), used.len());
        for mode in &nalgebra::Schur::try_new(shifted, 1e-14, 100_000).unwrap().complex_eigenvalues() {
            let decay = (1.0 - mode.re) * operator.radius;
            assert!(
                (-1e-3..operator.decay() + 1e-3).contains(&decay) && mode.im.abs() <= 1.0,
                "{top:?}: {decay}, {}",
                mode.im
            );
        }
    }
}
