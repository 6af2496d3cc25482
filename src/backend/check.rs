//! Runs every kernel on seeded random states, so that two devices can be compared.

use std::sync::Arc;

use super::{Backend, Batch, Device, Extent, LeapfrogForm, Part, Patch, Stage, Sum, Update, Vector};
use crate::array::{Precision, Values, relative_error};
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::layout::{ROW_BLOCK, Region};
use crate::operator::points::Points;
use crate::problem::{Boundary, Model, Top};

/// A random model of `shape` nodes.
pub fn random_operator(shape: [usize; 3], boundary: Boundary, seed: u64) -> Arc<Operator> {
    let mut random = fastrand::Rng::with_seed(seed);
    let velocity = (0..shape.iter().product()).map(|_| 1500.0 + 3000.0 * random.f32()).collect();
    Arc::new(Operator::new(Arc::new(Model::new(Values::F32(velocity), shape, 10.0, [0.0; 3])), boundary))
}

/// The largest relative difference between the kernels of `device` and the CPU's, over all tops.
pub fn against_cpu(device: Device, precision: Precision) -> Result<f64> {
    let mut worst = 0.0f64;
    for top in [Top::PressureRelease, Top::Rigid, Top::Neumann, Top::Absorbing] {
        let operator = random_operator([83, 1, 59], Boundary { top, pml_cells: 7, ..Boundary::default() }, 1);
        for (_, difference) in differences([device, Device::Cpu(super::cpu::Cpu::detect())], &operator, precision)? {
            worst = if difference.is_nan() { f64::INFINITY } else { worst.max(difference) };
        }
    }
    Ok(worst)
}

/// What rounding alone can explain in [`differences`].
pub fn allowed_difference(precision: Precision) -> f64 {
    100.0 * precision.roundoff()
}

/// The relative difference between two devices, by kernel.
pub fn differences(
    devices: [Device; 2],
    operator: &Arc<Operator>,
    precision: Precision,
) -> Result<Vec<(&'static str, f64)>> {
    let [first, second] = devices.map(|device| exercise(&mut *device.open(operator, precision)?, operator));
    Ok(first?.into_iter().zip(second?).map(|((kernel, a), (_, b))| (kernel, relative_error(a, b))).collect())
}

fn exercise(backend: &mut dyn Backend, operator: &Operator) -> Result<Vec<(&'static str, Vec<f64>)>> {
    let (layout, mut random) = (&operator.layout, fastrand::Rng::with_seed(2));
    let mut noise = move || random.f64() - 0.5;
    let corner = operator.model.far_corner();
    let mut positions = vec![[0.0, 0.0, 10.0], corner];
    positions.extend((0..70).map(|_| corner.map(|side| side * (noise() + 0.5))));
    let points = backend.attach(&Points {
        sources: positions[..9].iter().map(|&at| operator.point_source(at)).collect(),
        receivers: positions.iter().map(|&at| operator.receiver(at)).collect(),
    })?;

    let mut vectors = Vec::new();
    for _ in 0..10 {
        let vector = backend.allocate(Extent::State)?;
        for part in [Part::U, Part::V] {
            backend.write(vector, part, &layout.embed(|_| noise()))?;
        }
        vectors.push(vector);
    }
    let contents = |backend: &mut dyn Backend, vectors: &[Vector]| -> Result<Vec<f64>> {
        let mut all = Vec::new();
        for &vector in vectors {
            all.extend(backend.read(vector, Part::U, 0..operator.len(Extent::Level))?.iter());
            all.extend(backend.read(vector, Part::V, 0..operator.len(Extent::Wavefield))?.iter());
        }
        Ok(all)
    };

    let step = 0.9 * operator.leapfrog_limit();
    let alpha = 1.0 / (operator.radius + operator.damping);
    let sum = Sum { vector: vectors[2], keep: 0.9, weights: [0.3, -0.7, 0.5] };
    let leapfrog = |out, summed| Update::Leapfrog { out, form: LeapfrogForm { step, half_step: step / 2.0, summed } };
    let updates: [(_, &dyn Fn(Vector) -> Update); 4] = [
        ("recurrence", &|out| Update::Recurrence { out, alpha, beta: 0.4, gamma: 0.6, sum: None }),
        ("recurrence with a sum", &|out| Update::Recurrence { out, alpha, beta: 0.4, gamma: 0.6, sum: Some(sum) }),
        ("leapfrog", &|out| leapfrog(out, false)),
        ("summed leapfrog", &|out| leapfrog(out, true)),
    ];
    let mut results = Vec::new();
    for (kernel, update) in updates {
        // Enough stages to carry the field through a thin layer and fill w.
        let stage =
            |index: usize| Stage { input: vectors[index % 2], update: update(vectors[1 - index % 2]), record: true };
        let mut stages: Vec<Stage> = (0..6).map(stage).collect();
        stages.push(Stage { input: vectors[0], update: Update::Nothing, record: true });
        let amplitudes: Vec<f64> = (0..9 * stages.len()).map(|_| noise() / operator.rate).collect();
        backend.run(&Batch { stages: &stages, points, amplitudes: &amplitudes, strips: &[layout.whole()] })?;
        results.push((kernel, contents(backend, &vectors[..3])?));
        results.push(("receivers", backend.take_records(points)?));
    }

    let terms: Vec<_> = vectors[1..].iter().map(|&vector| (noise(), vector)).collect();
    backend.combine(vectors[0], 0.5, &terms)?;
    results.push(("combine", contents(backend, &vectors[..1])?));
    backend.add_product(vectors[3], Part::U, 2.0, [vectors[4], vectors[5]])?;
    backend.add_product(vectors[3], Part::V, -3.0, [vectors[6], vectors[6]])?;
    results.push(("product", contents(backend, &vectors[3..4])?));
    let block = Region {
        x: layout.x.model.start + 1..layout.x.len - 3,
        y: layout.y.model.clone(),
        z: layout.z.len - ROW_BLOCK..layout.z.len,
    };
    let patch = Patch::new(vectors[7], ROW_BLOCK, &block);
    let stages = [
        Stage { input: vectors[4], update: Update::Keep { patch, squares: Some(vectors[8]) }, record: true },
        Stage { input: vectors[5], update: Update::Correlate { patch, sum: vectors[9] }, record: false },
    ];
    backend.run(&Batch { stages: &stages, points, amplitudes: &[], strips: &[layout.whole()] })?;
    results.push(("patches", contents(backend, &vectors[7..])?));
    results.push(("receivers", backend.take_records(points)?));
    results.push(("dots", backend.dots(vectors[3], &vectors)?));
    Ok(results)
}
