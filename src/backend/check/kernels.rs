//! Every kernel of one operator.

use std::sync::Arc;

use num_complex::Complex64;

use crate::array::{Precision, relative_error};
use crate::backend::arnoldi::{Oscillators, Process};
use crate::backend::device::Device;
use crate::backend::gram_schmidt::GramSchmidt;
use crate::backend::interface::{Backend, Batch, LeapfrogForm, Patch, Stage, Sum, Update, Vector};
use crate::error::Result;
use crate::grid::{ROW_BLOCK, Region, X, Y, Z};
use crate::operator::points::{Pattern, Points};
use crate::operator::program::Recipe;
use crate::operator::storage::layout::Extent;
use crate::operator::{Form, Operator};
use crate::physics::Field;
use crate::survey::{Component, SourceKind};

/// Which kernels to run. Compiling them takes far longer than running them.
#[derive(Clone, Copy, PartialEq)]
pub enum Coverage {
    /// A stage of a series, with its sum, and a leapfrog step.
    Stepping,
    All,
}

/// What rounding alone can explain in [`compare`].
pub fn allowed_difference(precision: Precision) -> f64 {
    100.0 * precision.roundoff()
}

#[cfg(test)]
pub fn differences(
    devices: [Device; 2],
    operator: &Arc<Operator>,
    precision: Precision,
) -> Result<Vec<(&'static str, f64)>> {
    compare(devices, operator, precision, Coverage::All)
}

#[cfg(test)]
pub fn exercise(backend: &mut dyn Backend, operator: &Operator) -> Result<Vec<(&'static str, Vec<f64>)>> {
    run(backend, operator, Coverage::All)
}

/// The relative difference between two devices, by kernel.
pub fn compare(
    devices: [Device; 2],
    operator: &Arc<Operator>,
    precision: Precision,
    coverage: Coverage,
) -> Result<Vec<(&'static str, f64)>> {
    let [first, second] =
        devices.map(|device| run(&mut *device.open_untuned(operator, precision)?, operator, coverage));
    Ok(first?.into_iter().zip(second?).map(|((kernel, a), (_, b))| (kernel, relative_error(a, b))).collect())
}

fn run(backend: &mut dyn Backend, operator: &Operator, coverage: Coverage) -> Result<Vec<(&'static str, Vec<f64>)>> {
    let (layout, mut random) = (&operator.layout, fastrand::Rng::with_seed(2));
    let mut noise = move || random.f64() - 0.5;
    let corner = operator.model.grid.far_corner();
    let mut positions = vec![[0.0, 0.0, 10.0], corner];
    positions.extend((0..70).map(|_| corner.map(|side| side * (noise() + 0.5))));
    let (kinds, components) = match operator.model.is_sh {
        true => ([SourceKind::Force(Y); 3], [Component::Vy; 3]),
        false => (
            [SourceKind::Pressure, SourceKind::Force(X), SourceKind::Force(Z)],
            [Component::P, Component::Vx, Component::Vz],
        ),
    };
    let sources = Vec::from_iter(
        positions[..9].iter().zip(kinds.into_iter().cycle()).map(|(&at, kind)| operator.source(kind, at)),
    );
    let points = backend.attach(&Points {
        sources: sources.clone(),
        receivers: positions
            .iter()
            .zip(components.into_iter().cycle())
            .map(|(&at, component)| operator.sensor(component, at))
            .collect(),
    })?;

    let mut vectors = Vec::new();
    for _ in 0..10 {
        let vector = backend.allocate(Extent::State)?;
        match &operator.form {
            Form::Plane(plane) => [0, plane.level_len]
                .into_iter()
                .try_for_each(|first| backend.write(vector, first, &layout.embed(|_| noise())))?,
            Form::Table(state_layout) => {
                let mut state = vec![0.0; state_layout.state_len];
                for node in layout.live().nodes() {
                    let first = state_layout.fields.places.at(node);
                    (0..operator.physics.fields())
                        .for_each(|field| state[first + field * state_layout.fields.next as usize] = noise());
                }
                backend.write(vector, 0, &state)?;
            }
        }
        vectors.push(vector);
    }
    let fields = backend.allocate_many(4, Extent::Wavefield)?;
    fields.iter().try_for_each(|&field| backend.write(field, 0, &layout.embed(|_| noise())))?;
    let contents = |backend: &mut dyn Backend, vectors: &[Vector]| -> Result<Vec<f64>> {
        let mut all = Vec::new();
        for &vector in vectors {
            let extent = if fields.contains(&vector) { Extent::Wavefield } else { Extent::State };
            all.extend(backend.read(vector, 0..operator.len(extent))?.iter());
        }
        Ok(all)
    };

    let step = 0.9 * operator.leapfrog_limit();
    let alpha = 1.0 / (operator.radius + operator.decay());
    let sum = Sum { vector: vectors[2], keep: 0.9, weights: [0.3, -0.7, 0.5] };
    let staggered = operator.is_staggered();
    let leapfrog = |out, summed| Update::Leapfrog {
        out,
        form: LeapfrogForm { step, half_step: step / 2.0, summed: summed || staggered, staggered },
    };
    let updates: [(_, &dyn Fn(Vector) -> Update); 4] = [
        ("recurrence", &|out| Update::Recurrence { out, alpha, beta: 0.4, gamma: 0.6, sum: None }),
        ("recurrence with a sum", &|out| Update::Recurrence { out, alpha, beta: 0.4, gamma: 0.6, sum: Some(sum) }),
        ("leapfrog", &|out| leapfrog(out, false)),
        ("summed leapfrog", &|out| leapfrog(out, true)),
    ];
    let mut results = Vec::new();
    for (kernel, update) in updates
        .into_iter()
        .skip(usize::from(coverage == Coverage::Stepping))
        .take(if coverage == Coverage::All { 4 } else { 2 })
    {
        // Enough stages to carry the field through a thin layer and fill w.
        let pair = match update(vectors[1]) {
            Update::Leapfrog { form, .. } if operator.leapfrog_vectors(form.summed).0 == 1 => {
                [vectors[0], if form.summed { vectors[0] } else { vectors[0].flipped() }]
            }
            _ => [vectors[0], vectors[1]],
        };
        let stage = |index: usize| Stage { input: pair[index % 2], update: update(pair[1 - index % 2]), record: true };
        let mut stages: Vec<Stage> = (0..6).map(stage).collect();
        stages.push(Stage { input: vectors[0], update: Update::Nothing, record: true });
        let amplitudes: Vec<f64> = (0..9 * stages.len()).map(|_| noise() / operator.rate).collect();
        backend.run(&Batch { stages: &stages, points, amplitudes: &amplitudes, strips: &[layout.whole()] })?;
        results.push((kernel, contents(backend, &vectors[..3])?));
        results.push(("receivers", backend.take_records(points)?));
    }
    if coverage == Coverage::Stepping {
        return Ok(results);
    }

    let terms: Vec<_> = vectors[1..].iter().map(|&vector| (noise(), vector)).collect();
    backend.combine(vectors[0], 0.5, &terms)?;
    results.push(("combine", contents(backend, &vectors[..1])?));
    backend.add_product(vectors[3], Field(0), 2.0, [fields[0], vectors[5]])?;
    backend.add_product(vectors[3], Field(1), -3.0, [fields[0], vectors[6]])?;
    results.push(("product", contents(backend, &vectors[3..4])?));
    let block = Region {
        x: layout.x.model.start + 1..layout.x.len - 3,
        y: layout.y.model.clone(),
        z: layout.z.len - ROW_BLOCK..layout.z.len,
    };
    let patch = Patch::new(fields[1], ROW_BLOCK, &block);
    let stages = [
        Stage {
            input: vectors[4],
            update: Update::Keep { patch, squares: Some(fields[2]), field: Field(0) },
            record: true,
        },
        Stage {
            input: vectors[5],
            update: Update::Correlate { patch, sum: fields[3], field: Field(usize::from(staggered)) },
            record: false,
        },
        Stage {
            input: vectors[6],
            update: Update::Add { patch, weight: 0.7, field: Field(usize::from(staggered)) },
            record: false,
        },
    ];
    backend.run(&Batch { stages: &stages, points, amplitudes: &[], strips: &[layout.whole()] })?;
    results.push(("patches", contents(backend, &fields)?));
    results.push(("receivers", backend.take_records(points)?));
    if staggered {
        let changes = backend.allocate(Extent::Numbers(operator.coefficients_len()))?;
        backend.write(changes, 0, &(0..operator.coefficients_len()).map(|_| noise()).collect::<Vec<_>>())?;
        let linear = |(recipe, out, changes)| Stage {
            input: vectors[7],
            update: Update::Linear { recipe, out, changes, weight: 0.6 },
            record: false,
        };
        let stages = [
            (Recipe::Respond { of_velocities: true, is_rotation: false }, vectors[8], None),
            (Recipe::Respond { of_velocities: false, is_rotation: true }, vectors[8], None),
            (Recipe::Scatter { of_velocities: None, step: Some(step) }, vectors[9], Some(changes)),
        ];
        let amplitudes: Vec<f64> = (0..9 * stages.len()).map(|_| noise() / operator.rate).collect();
        backend.run(&Batch {
            stages: &stages.map(linear),
            points,
            amplitudes: &amplitudes,
            strips: &[layout.whole()],
        })?;
        results.push(("linearisation", contents(backend, &vectors[8..])?));
    }
    results.push(("dots", backend.dots(vectors[3], &vectors)?));

    let mut phasors = || Vec::from_iter((0..5).map(|_| Complex64::new(noise(), noise())));
    let of_source = |pattern: &Pattern| {
        let strength = operator.taps(pattern).map(|(_, weight)| weight.abs()).fold(1e-30, f64::max);
        phasors().into_iter().map(|phasor| phasor / strength).collect()
    };
    let (outputs, start) = (sources.iter().map(of_source).collect(), phasors());
    let (block, strips) = (Oscillators { rates: vec![0.0, 0.1, 0.2, 0.3, 0.4], outputs }, &[layout.whole()]);
    let (basis, oscillators, spans) = (&vectors[..8], Some((&block, &start[..])), &operator.spans(strips));
    basis[1..].iter().try_for_each(|&vector| backend.combine(vector, 0.0, &[]))?;
    let process = &Process { basis, window: 7, oscillators, points, record: false, strips, spans };
    let columns = match backend.arnoldi() {
        Some(device) => device.iterate(process, 0..7)?,
        None => GramSchmidt::new(process, operator.rate, 0.0).iterate(backend, process, 0..7)?,
    };
    // The first vector is far from unit length, and so are the entries of its row and column.
    let inner = columns[1..].iter().flat_map(|column| column.entries[1..].to_vec());
    results.push(("arnoldi", inner.collect()));
    Ok(results)
}
