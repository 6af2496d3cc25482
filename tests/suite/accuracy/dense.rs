//! Against the dense exponential of the paper's augmented matrix, assembled here from the equations.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};

use crate::support::*;

const SHAPE: [usize; 2] = [6, 5];
const CELLS: isize = 3;
const H: f64 = 10.0;
const DAMPING: f64 = 200.0;
const STEP: f64 = 0.004;
/// Terms of the source's Taylor series.
const TAYLOR: usize = 24;

fn velocity(x: isize, z: isize) -> f64 {
    1500.0 + 300.0 * x.clamp(0, 5) as f64 + 170.0 * (z.clamp(0, 4) % 3) as f64
}

#[derive(Clone, Copy, PartialEq)]
enum Field {
    U,
    V,
    Wx,
    Wz,
}

/// Half point i lies after node i. The top is rigid.
fn unknowns() -> Vec<(Field, isize, isize)> {
    let (columns, rows) = (SHAPE[0] as isize + CELLS - 1, SHAPE[1] as isize + CELLS - 1);
    let of = |field| {
        (if field == Field::Wx { -CELLS } else { 1 - CELLS }..columns)
            .flat_map(move |x| (0..rows).map(move |z| (field, x, z)))
    };
    [Field::U, Field::V, Field::Wx, Field::Wz].into_iter().flat_map(of).collect()
}

fn operator() -> DMatrix<f64> {
    let unknowns = unknowns();
    let beta = |at: f64, nodes: usize| DAMPING * ((-at).max(at - (nodes - 1) as f64).max(0.0) / CELLS as f64).powi(2);
    let mut matrix = DMatrix::zeros(unknowns.len() + TAYLOR, unknowns.len() + TAYLOR);
    for (row, &(field, x, z)) in unknowns.iter().enumerate() {
        let mut add = |field: Field, x: isize, z: isize, weight: f64| {
            let (z, weight) = if z >= 0 {
                (z, weight)
            } else if field == Field::Wz {
                (-1 - z, -weight)
            } else {
                (-z, weight)
            };
            unknowns
                .iter()
                .position(|&known| known == (field, x, z))
                .into_iter()
                .for_each(|column| matrix[(row, column)] += weight);
        };
        let bx = beta(x as f64 + if field == Field::Wx { 0.5 } else { 0.0 }, SHAPE[0]);
        let bz = beta(z as f64 + if field == Field::Wz { 0.5 } else { 0.0 }, SHAPE[1]);
        let c2 = velocity(x, z).powi(2);
        let first = (0..)
            .zip([75.0 / 64.0, -25.0 / 384.0, 3.0 / 640.0])
            .flat_map(|(k, weight)| [(k + 1, weight / H), (-k, -weight / H)]);
        match field {
            Field::U => add(Field::V, x, z, 1.0),
            Field::V => {
                add(Field::U, x, z, -bx * bz);
                add(Field::V, x, z, -bx - bz);
                for k in -4..=4isize {
                    let weight = c2 / (H * H) * [-205.0 / 72.0, 1.6, -0.2, 8.0 / 315.0, -1.0 / 560.0][k.unsigned_abs()];
                    add(Field::U, x + k, z, weight);
                    add(Field::U, x, z + k, weight);
                }
                for (k, weight) in first {
                    add(Field::Wx, x + k - 1, z, c2 * weight);
                    add(Field::Wz, x, z + k - 1, c2 * weight);
                }
            }
            Field::Wx => {
                add(Field::Wx, x, z, -bx);
                first.for_each(|(k, weight)| add(Field::U, x + k, z, (bz - bx) * weight));
            }
            Field::Wz => {
                add(Field::Wz, x, z, -bz);
                first.for_each(|(k, weight)| add(Field::U, x, z + k, (bx - bz) * weight));
            }
        }
    }
    matrix
}

/// Δt^k s⁽ᵏ⁾(t), from the Hermite polynomials.
fn derivatives(time: f64) -> Vec<f64> {
    let (rate, mut hermite) = (PI * 15.0, vec![1.0]);
    let a = rate * (time - 0.1);
    for n in 0..TAYLOR + 2 {
        hermite.push(2.0 * a * hermite[n] - 2.0 * n as f64 * hermite[n.saturating_sub(1)]);
    }
    (0..TAYLOR).map(|k| -0.5 * (-rate * STEP).powi(k as i32) * hermite[k + 2] * (-a * a).exp()).collect()
}

#[test]
fn exponential_methods_match_the_dense_exponential() {
    let (unknowns, mut matrix) = (unknowns(), operator());
    let (size, place) =
        (unknowns.len(), |field, x, z| unknowns.iter().position(|&known| known == (field, x, z)).unwrap());
    matrix[(place(Field::V, 2, 1), size)] = (velocity(2, 1) / H).powi(2);
    (size..size + TAYLOR - 1).for_each(|row| matrix[(row, row + 1)] = 1.0 / STEP);
    // v is divided by 1000 to balance the matrix, which leaves u as it is.
    let scale = |at: usize| if unknowns.get(at).is_some_and(|unknown| unknown.0 == Field::V) { 1e3 } else { 1.0 };
    let advance = matrix.map_with_location(|row, column, entry| entry * STEP * scale(column) / scale(row)).exp();

    let (mut state, mut trace) = (DVector::zeros(size + TAYLOR), vec![0.0]);
    for step in 0..35 {
        state.rows_mut(size, TAYLOR).copy_from_slice(&derivatives(f64::from(step) * STEP));
        state = &advance * state;
        trace.push(state[place(Field::U, 5, 0)]);
    }
    let snapshot = field(SHAPE, |x, z| state[place(Field::U, x as isize, z as isize)]).to_f64();

    let mut config = tiny(
        "model.shape={x=6,z=5} boundary={top='rigid',pml_cells=3,pml_damping=200} sources.positions=[[20.0,10.0]]
         receivers.positions=[[50.0,0.0]] time.duration=0.14 output.snapshots=[0.14] precision=f64 tolerance=1e-11",
    );
    config.set_velocity(field(SHAPE, |x, z| velocity(x as isize, z as isize)));
    for backend in BACKENDS {
        for method in ["faber step=0.035", "krylov step=0.007 degree=40", "hork step=0.005 degree=36"] {
            let results = run(&config, &format!("backend={backend} method={method}"));
            let errors = [error(&results.traces.to_f64(), &trace), error(&results.snapshots.to_f64(), &snapshot)];
            assert!(errors.iter().all(|&error| error < 1e-10), "{method} on {backend}: {errors:?}");
        }
    }
}
