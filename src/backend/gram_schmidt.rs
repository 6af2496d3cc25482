//! [Arnoldi's iterations](crate::backend::arnoldi) with their small numbers on the host. `shaders/arnoldi` is their twin.

use std::ops::Range;

use num_complex::Complex64;

use super::arnoldi::{Column, LEAST_REMAINDER, Process};
use super::interface::{Backend, Batch, Stage, Update};
use crate::error::Result;

/// What a substep has found so far.
pub struct GramSchmidt {
    /// σ.
    rate: f64,
    roundoff: f64,
    /// For each vector, its products with those of its window.
    gram: Vec<Vec<f64>>,
    /// Each vector's part in the sources' block. They are empty while that is silent.
    oscillators: Vec<Vec<Complex64>>,
}

fn dot(a: &[Complex64], b: &[Complex64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a.conj() * b).re).sum()
}

impl GramSchmidt {
    pub fn new(process: &Process, rate: f64, roundoff: f64) -> Self {
        let start = process.oscillators.map_or(Vec::new(), |(_, start)| start.to_vec());
        Self { rate, roundoff, gram: Vec::new(), oscillators: vec![start] }
    }

    /// As [`DeviceArnoldi::iterate`](crate::backend::arnoldi::DeviceArnoldi::iterate).
    pub fn iterate(&mut self, backend: &mut dyn Backend, process: &Process, all: Range<usize>) -> Result<Vec<Column>> {
        all.map(|j| self.apply(backend, process, j).and_then(|()| self.orthonormalise(backend, process, j))).collect()
    }

    fn apply(&mut self, backend: &mut dyn Backend, process: &Process, j: usize) -> Result<()> {
        let (&Process { basis, points, record, strips, .. }, now) = (process, &self.oscillators[j]);
        let (mut amplitudes, mut turned) = (Vec::new(), Vec::new());
        if let Some((block, _)) = process.oscillators {
            let amplitude = |outputs: &Vec<Complex64>| outputs.iter().zip(now).map(|(a, y)| (a * y).re).sum::<f64>();
            amplitudes.extend(block.outputs.iter().map(amplitude));
            turned.extend(now.iter().zip(&block.rates).map(|(y, rate)| y * Complex64::I * rate));
        }
        self.oscillators.push(turned);
        let update = Update::Recurrence { out: basis[j + 1], alpha: 1.0 / self.rate, beta: 0.0, gamma: 0.0, sum: None };
        backend.run(&Batch {
            stages: &[Stage { input: basis[j], update, record }],
            points,
            amplitudes: &amplitudes,
            strips,
        })
    }

    fn orthonormalise(&mut self, backend: &mut dyn Backend, process: &Process, j: usize) -> Result<Column> {
        let (Process { basis, spans, .. }, rows) = (process, process.rows(j));
        let mut products = backend.dot_pairs([basis[j + 1], basis[j]], &basis[rows.start..=j + 1], spans)?;
        for (pair, other) in products.iter_mut().zip(&self.oscillators[rows.start..]) {
            pair.iter_mut().zip([j + 1, j]).for_each(|(product, one)| *product += dot(&self.oscillators[one], other));
        }
        let [total, _] = products.pop().unwrap_or_default();
        self.gram.push(products.iter().map(|[_, of_newest]| *of_newest).collect());

        let (mut entries, mut remainder) = (Vec::new(), total);
        for (row, [product, _]) in rows.clone().zip(&products) {
            let (gram, diagonal) = (&self.gram[row][rows.start - process.rows(row).start..], row - rows.start);
            let rest = product - gram.iter().zip(&entries).map(|(g, h)| g * h).sum::<f64>();
            entries.push(if gram[diagonal] > 0.0 { rest / gram[diagonal] } else { 0.0 });
            remainder -= rest * entries[diagonal];
        }
        let norm = remainder.max(LEAST_REMAINDER * self.roundoff * total).sqrt();
        let scale = if norm > 0.0 { norm.recip() } else { 0.0 };

        let terms = Vec::from_iter(entries.iter().zip(&basis[rows.clone()]).map(|(h, &vector)| (-h * scale, vector)));
        backend.combine_within(basis[j + 1], scale, &terms, spans)?;
        let (earlier, newest) = self.oscillators.split_at_mut(j + 1);
        for (k, y) in newest[0].iter_mut().enumerate() {
            *y = scale * entries.iter().zip(&earlier[rows.start..]).fold(*y, |rest, (h, other)| rest - h * other[k]);
        }
        entries.push(norm);
        Ok(Column { square: products[rows.len() - 1][1], entries })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::{Precision, relative_error};
    use crate::backend::arnoldi::Oscillators;
    use crate::backend::random::{random_medium, random_operator};
    use crate::backend::tests::{MEDIA, gpus};
    use crate::backend::{Device, cpu::Cpu};
    use crate::grid::Boundary;
    use crate::operator::points::Points;
    use crate::operator::storage::layout::Extent;
    use crate::survey::{Component, SourceKind};

    /// The column of the last of these vectors, and what becomes of that.
    fn orthonormalised(vectors: [[f64; 3]; 3]) -> (Vec<f64>, Vec<f64>) {
        let operator = random_operator([9, 1, 9], Boundary::default(), 0);
        let mut backend = Device::Cpu(Cpu::detect()).open(&operator, Precision::F64).unwrap();
        let basis = &backend.allocate_many(3, Extent::State).unwrap();
        let (points, spans) = (backend.attach(&Points::default()).unwrap(), std::slice::from_ref(&(0..16)));
        let process = Process { basis, window: 2, oscillators: None, points, record: false, strips: &[], spans };
        basis.iter().zip(&vectors).for_each(|(&vector, values)| backend.write(vector, 0, values).unwrap());
        let mut host = GramSchmidt::new(&process, 1.0, Precision::F64.roundoff());
        (host.gram, host.oscillators) = (vec![vec![1.0]], vec![Vec::new(); 3]);
        let column = host.orthonormalise(&mut *backend, &process, 1).unwrap();
        (column.entries, backend.read(basis[2], 0..3).unwrap().iter().collect())
    }

    #[test]
    fn lost_orthogonality_is_not_taken_for_a_breakdown() {
        let [first, second, last] = [[1.0, 0.0, 0.0], [0.96, 0.28, 0.0], [2.0, 0.0, 1.0]];
        let (column, newest) = orthonormalised([first, second, last]);
        assert!((newest.iter().map(|x| x * x).sum::<f64>() - 1.0).abs() < 1e-12, "{newest:?}");
        for at in 0..3 {
            let sum = column[0] * first[at] + column[1] * second[at] + column[2] * newest[at];
            assert!((sum - last[at]).abs() < 1e-12, "{column:?}");
        }
        let (column, newest) = orthonormalised([first, [0.0, 1.0, 0.0], [2.0, 3.0, 0.0]]);
        assert!(column[..2] == [2.0, 3.0] && newest == [0.0; 3], "{column:?} {newest:?}");
    }

    #[test]
    fn a_gpu_that_keeps_its_products_finds_the_hosts_matrix() {
        let boundary = Boundary { pml_cells: 5, ..Boundary::default() };
        let outputs = |channel: f64| (0..70).map(|k| Complex64::cis(channel * f64::from(k)) * 0.3).collect();
        let block = Oscillators {
            rates: (0..70).map(|k| 0.01 * f64::from(k)).collect(),
            outputs: [1.0, 2.0].map(outputs).into(),
        };
        let start = Vec::from_iter((0..70).map(|k| Complex64::cis(f64::from(k * k))));
        for (medium, window) in [(&[][..], 12), (&[][..], 2), (MEDIA[4], 7)] {
            let operator = random_medium([37, 1, 29], boundary, medium, 3);
            let points = Points {
                sources: [[95.0, 0.0, 120.0], [300.0, 0.0, 45.0]]
                    .map(|at| operator.source(SourceKind::Pressure, at))
                    .into(),
                receivers: vec![operator.sensor(Component::P, [150.0, 0.0, 100.0])],
            };
            let numbers = |device: Device| {
                let (mut backend, strips) =
                    (device.open(&operator, Precision::F32).unwrap(), &[operator.layout.whole()]);
                let (basis, points) =
                    (&backend.allocate_many(13, Extent::State).unwrap(), backend.attach(&points).unwrap());
                let (oscillators, spans) = (Some((&block, &start[..])), &operator.spans(strips));
                let process = &Process { basis, window, oscillators, points, record: true, strips, spans };
                let mut host = GramSchmidt::new(process, operator.rate, Precision::F32.roundoff());
                let columns = [0..5, 5..12].map(|all| match backend.arnoldi() {
                    Some(device) => device.iterate(process, all).unwrap(),
                    None => host.iterate(&mut *backend, process, all).unwrap(),
                });
                let entries = columns.concat().into_iter().flat_map(|column| column.entries).collect();
                [entries, backend.take_records(points).unwrap()]
            };
            let expected = numbers(Device::Cpu(Cpu::detect()));
            for device in gpus() {
                for (found, expected) in numbers(device).into_iter().zip(expected.clone()) {
                    let error = relative_error(found, expected);
                    assert!(error < 1e-4, "{} with a window of {window}: {error:e}", device.name());
                }
            }
        }
    }
}
