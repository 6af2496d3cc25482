//! Composed stencils, on a solid whose normal and shear strains are joined by C15 and C35.

use std::sync::Arc;

use super::continuum::Continuum;
use super::table::{Physics, Primitive};
use crate::array::{Precision, Values};
use crate::backend::check::{allowed_difference, differences};
use crate::backend::tests::{applied, assert_energy_is_constant, gpus};
use crate::backend::{Device, cpu};
use crate::grid::rows::DepthMap;
use crate::grid::{Boundary, Grid, Region, Rows, Top, X, Z};
use crate::model::{Model, Parameter, Property};
use crate::operator::{Form, Operator};

/// In Voigt's order xx, zz, xz, over the density and 10⁶ m²/s².
const STIFFNESS: [[f64; 3]; 3] = [[9.0, 3.0, 0.8], [3.0, 7.0, -0.5], [0.8, -0.5, 2.5]];
const DENSITY: f64 = 2000.0;

fn monoclinic(model: &Model, unit: f64, _: bool) -> Physics {
    let mut medium = Continuum::new(model, unit, &[X, Z]);
    let [xx, zz, xz] = [&[[X, X]][..], &[[Z, Z]], &[[X, Z], [Z, X]]].map(|indices| medium.stress(indices.to_vec()));
    let shear = medium.gradient(&[[X, Z], [Z, X]]);
    let on_nodes = medium.strain(shear.then(Primitive::Interpolation, X).then(Primitive::Interpolation, Z));
    for (stresses, [i, j]) in [
        ([xx, xx], [0, 0]),
        ([xx, zz], [0, 1]),
        ([zz, zz], [1, 1]),
        ([xz, xz], [2, 2]),
        ([xx, on_nodes], [0, 2]),
        ([zz, on_nodes], [1, 2]),
    ] {
        let modulus = medium.modulus(medium.physics.rates[stresses[0].0].offset, false, move |_| {
            (1e6 * DENSITY * STIFFNESS[i][j]).into()
        });
        medium.couple(stresses, modulus);
    }
    medium.finish()
}

fn operator(rows: Rows, boundary: Boundary) -> Arc<Operator> {
    let grid = Grid::even([44, 1, 44], 10.0, [0.0; 3]).with_rows(rows);
    let uniform = |value: f64| Property::repeating(Values::F64(vec![value]), grid.nodes());
    let parameters = [(Parameter::Density, uniform(DENSITY)), (Parameter::Vs, uniform(1500.0))].into_iter().collect();
    let model = Model::new(uniform(3000.0), grid.clone()).with_grids(parameters, Default::default());
    Arc::new(Operator::with_physics(Arc::new(model), boundary, monoclinic))
}

fn all_rows() -> [Rows; 2] {
    [Rows::default(), Rows::reaching(60.0, DepthMap::new(61.0, |depth| 1.0 + 0.015 * depth))]
}

#[test]
fn a_plane_wave_obeys_christoffels_equation() {
    let (k, polarisation) = ([0.021, -0.034], [0.6, 0.8]);
    let strain = [k[0] * polarisation[0], k[1] * polarisation[1], k[1] * polarisation[0] + k[0] * polarisation[1]];
    let stress = STIFFNESS.map(|row| 1e6 * (0..3).map(|at| row[at] * strain[at]).sum::<f64>());
    let acceleration = [-k[0] * stress[0] - k[1] * stress[2], -k[0] * stress[2] - k[1] * stress[1]];
    for rows in all_rows() {
        let operator = operator(rows, Boundary { top: Top::Absorbing, pml_cells: 0, ..Boundary::default() });
        let (Form::Table(layout), grid) = (&operator.form, &operator.model.grid) else { panic!() };
        // Each velocity's places in a state, with the wave's phase there.
        let wave = |nodes: Region| {
            nodes.nodes().flat_map(move |node| {
                [(0, X), (1, Z)].map(|(field, along)| {
                    let at = |axis: usize| grid.coordinate(axis, crate::grid::staggered(node[axis], axis == along));
                    (
                        layout.fields.places.at(node) + field * layout.fields.next as usize,
                        field,
                        (k[0] * at(X) + k[1] * at(Z)).cos(),
                    )
                })
            })
        };
        let mut state = vec![0.0; layout.state_len];
        wave(grid.whole()).for_each(|(place, field, phase)| state[place] = polarisation[field] * phase);
        let mut backend = Device::Cpu(cpu::Cpu::detect()).open(&operator, Precision::F64).unwrap();
        let rate = applied(&mut *backend, &operator, &state);
        let second = applied(&mut *backend, &operator, &rate);
        for (place, field, phase) in wave(Region { x: 17..27, y: 0..1, z: 17..25 }) {
            let error = (second[place] - acceleration[field] * phase) / acceleration[0].hypot(acceleration[1]);
            assert!(error.abs() < 3e-5, "{error:e}");
        }
    }
}

#[test]
fn composed_stencils_keep_the_energy_and_their_bound() {
    for rows in all_rows() {
        assert_energy_is_constant(&operator(rows, Boundary { pml_cells: 0, ..Boundary::default() }), 0.7);
    }
}

#[test]
fn composed_stencils_run_alike_on_every_device() {
    let [_, rows] = all_rows();
    let operator = operator(rows, Boundary { pml_cells: 6, pml_shift: 30.0, ..Boundary::default() });
    for device in gpus().chain(cpu::Cpu::all().into_iter().skip(1).map(Device::Cpu)) {
        for (kernel, difference) in
            differences([device, Device::Cpu(cpu::Cpu::detect())], &operator, Precision::F32).unwrap()
        {
            assert!(difference < allowed_difference(Precision::F32), "{kernel} on {}: {difference:e}", device.name());
        }
    }
}
