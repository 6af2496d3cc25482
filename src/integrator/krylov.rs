//! exp(τH) U ≈ ‖U‖ V exp(τA) e₁, where Arnoldi's process gives the basis V and the Hessenberg matrix A
//! (Gallopoulos and Saad 1992).
//!
//! The source joins H as one undamped oscillator for each harmonic. That block is skew, so it is perfectly
//! conditioned, and small, so its part of each vector stays on the host.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::queue::{StageQueue, blow_up};
use super::stepper::{Step, Stepper};
use crate::backend::{Backend, Stage, Update, Vector};
use crate::error::Result;

/// The oscillators drive the field at this share of σ. More would push Ritz values to the right.
const COUPLING: f64 = 0.1;
/// The loss of orthogonality at which Gram–Schmidt is repeated.
const MAX_DRIFT: f64 = 1e-3;
/// How far below the tolerance the estimate is held. It is relative to the whole state, and traces can be weak.
pub const SAFETY: f64 = 100.0;
/// A substep is found to within one of this many parts.
const SCAN: usize = 96;

#[derive(Debug, Clone, Copy)]
pub struct Krylov {
    /// The greatest dimension.
    pub dimension: usize,
    /// The longest substep.
    pub longest: f64,
    /// The relative error allowed for each second.
    pub error_rate: f64,
    /// Whether the error estimate may lower the dimension and shorten substeps.
    pub adaptive: bool,
    pub roundoff: f64,
}

pub struct Arnoldi {
    options: Krylov,
    /// The state, then the basis.
    vectors: Vec<Vector>,
    /// The oscillators at t = 0.
    oscillators: DVector<Complex64>,
    /// iω / σ.
    rates: DVector<Complex64>,
    /// What each oscillator is multiplied by to give its harmonic's phase.
    output: Vec<f64>,
}

impl Arnoldi {
    pub fn new(options: Krylov, vectors: Vec<Vector>, queue: &StageQueue) -> Self {
        let (signal, harmonics) = (queue.signal, queue.signal.harmonics());
        let sizes: Vec<f64> = (0..harmonics).map(|k| queue.gain * signal.size(k)).collect();
        // Input and output each take the square root of a coefficient, which keeps the coupling least.
        let scale = queue.source_norm * sizes.iter().sum::<f64>().sqrt() / (COUPLING * queue.rate);
        let starts = sizes.iter().map(|size| size.sqrt() * scale);
        let output = starts.clone().map(|start| if start > 0.0 { queue.gain / start } else { 0.0 }).collect();
        Self {
            options,
            vectors,
            oscillators: DVector::from_iterator(harmonics, starts.map(Complex64::from)),
            rates: DVector::from_iterator(
                harmonics,
                signal.frequencies().map(|omega| Complex64::I * omega / queue.rate),
            ),
            output,
        }
    }

    /// Advances by `wanted` or less, and says by how much.
    fn substep(&mut self, backend: &mut dyn Backend, queue: &mut StageQueue, from: f64, wanted: f64) -> Result<f64> {
        let Krylov { dimension, adaptive, .. } = self.options;
        let (state, basis) = (self.vectors[0], &self.vectors[1..]);
        let sounds = f64::from(queue.signal.is_active_during(from..from + wanted));
        let start = self.oscillators.iter().zip(queue.signal.phases(from)).map(|(y, phase)| sounds * y * phase);
        let start = DVector::from_iterator(self.output.len(), start);
        let norm = (backend.dots(state, &[state])?[0] + start.norm_squared()).sqrt();
        if !norm.is_finite() {
            return Err(blow_up(from));
        } else if norm < 1e-15 {
            // Far below any field that the sources raise, and too small to square in f32.
            queue
                .recorder
                .expect_until(from + wanted, queue.recorder.requested..queue.recorder.requested, |_| Vec::new());
            return Ok(wanted);
        }
        backend.combine(basis[0], 0.0, &[(1.0 / norm, state)])?;
        let mut host = vec![start.unscale(norm)];

        // With one row more than A, in units of σ. The last entry of its exponential estimates the error.
        let mut hessenberg = DMatrix::zeros(dimension + 1, dimension + 1);
        let (mut size, mut drift, mut converged) = (0, [0.0; 2], false);
        while size < dimension && !converged {
            let update =
                Update::Recurrence { out: basis[size + 1], alpha: 1.0 / queue.rate, beta: 0.0, gamma: 0.0, sum: None };
            let phases: Vec<_> =
                host[size].iter().zip(&self.output).map(|(y, weight)| y * weight / queue.rate).collect();
            queue.apply(
                backend,
                Stage { input: basis[size], update, record: queue.recorder.is_listening() },
                &queue.signal.respond(&phases),
            )?;
            host.push(host[size].component_mul(&self.rates));
            let column = self.orthonormalise(backend, &mut host, &mut drift)?;
            if !column.iter().all(|entry| entry.is_finite()) {
                return Err(blow_up(from));
            }
            hessenberg.column_mut(size).rows_mut(0, size + 2).copy_from_slice(&column);
            size += 1;
            let may_suffice = adaptive && size as f64 > 0.3 * queue.rate * wanted;
            converged = column[size] == 0.0
                || (may_suffice
                    && self.is_accurate(&evolve(&hessenberg, size, queue.rate * wanted), wanted)
                    && self.accurate_parts(&hessenberg, size, (queue.rate, wanted), 1.0) == SCAN);
        }

        let length =
            if adaptive && !converged { self.longest_accurate(&hessenberg, queue.rate, wanted) } else { wanted };
        let rate = queue.rate;
        let slack = if adaptive { SAFETY } else { 1.0 };
        if self.accurate_parts(&hessenberg, size, (rate, length), slack) < SCAN {
            queue.statistics.missed_tolerance = true;
            let worst = scan(&hessenberg, size, rate * length).map(|y| y[size].abs()).fold(0.0, f64::max);
            queue.statistics.krylov_error += worst;
        }
        let weights = move |offset: f64| (norm * evolve(&hessenberg, size, rate * offset)).as_slice()[..size].to_vec();
        let terms: Vec<_> = weights(length).into_iter().zip(basis.iter().copied()).collect();
        backend.combine(state, 0.0, &terms)?;
        let records = queue.recorder.requested.saturating_sub(size)..queue.recorder.requested;
        // The weights hold on to A, so they are used at once.
        if queue.recorder.expect_until(from + length, records, move |time| weights(time - from)) {
            queue.drain(backend)?;
        }
        Ok(length)
    }

    /// Makes the newest vector orthonormal to the others by classical Gram–Schmidt, in one or two passes
    /// with one read-back each, and gives its column of A. The last entry is zero at a breakdown.
    ///
    /// `drift` bounds how far from orthonormal the last two vectors are.
    fn orthonormalise(
        &self,
        backend: &mut dyn Backend,
        host: &mut [DVector<Complex64>],
        drift: &mut [f64; 2],
    ) -> Result<Vec<f64>> {
        let newest = host.len() - 1;
        let basis = &self.vectors[1..=newest + 1];
        let mut column = vec![0.0; newest + 1];
        let is_breakdown = |norm: f64, column: &[f64]| {
            norm <= self.options.roundoff * column.iter().map(|entry| entry.abs()).sum::<f64>()
        };
        for repeated in [false, true] {
            let mut dots = backend.dots(basis[newest], basis)?;
            dots.iter_mut().zip(&*host).for_each(|(dot, other)| *dot += other.dotc(&host[newest]).re);
            let total = dots.pop().unwrap_or(0.0);
            let left = total - dots.iter().map(|dot| dot * dot).sum::<f64>();
            column.iter_mut().zip(&dots).for_each(|(entry, dot)| *entry += dot);

            let inherited = if repeated { 0.0 } else { drift[0].max(drift[1]) };
            let new_drift = (inherited + self.options.roundoff) * total / left;
            let done = if repeated { left > 0.5 * total } else { left > 0.0 && new_drift < MAX_DRIFT };
            let norm = if done { left.sqrt() } else { 1.0 };
            if done && is_breakdown(norm, &column) {
                return Ok(column);
            }
            let terms: Vec<_> = dots.iter().zip(basis).map(|(dot, &vector)| (-dot / norm, vector)).collect();
            backend.combine(basis[newest], 1.0 / norm, &terms)?;
            host[newest] = dots
                .iter()
                .zip(&*host)
                .fold(host[newest].clone(), |rest, (&dot, other)| rest - other.scale(dot))
                .unscale(norm);
            if done {
                (column[newest], *drift) = (norm, [drift[1], new_drift]);
                return Ok(column);
            }
        }
        // Either little is left, or the basis is no longer orthonormal and `left` means nothing. The error estimate
        // holds in any basis, if it has the true norm.
        let norm = (backend.dots(basis[newest], &basis[newest..])?[0] + host[newest].norm_squared()).sqrt();
        if !is_breakdown(norm, &column) {
            backend.combine(basis[newest], norm.recip(), &[])?;
            host[newest].unscale_mut(norm);
            (column[newest], *drift) = (norm, [1.0; 2]);
        }
        Ok(column)
    }

    fn is_accurate(&self, evolved: &DVector<f64>, length: f64) -> bool {
        evolved[evolved.len() - 1].abs() <= self.options.error_rate * length
    }

    /// How many of the first parts of a step are accurate, to within `slack`. Its end alone does not tell: the estimate
    /// comes back to zero after a whole wavelet has been missed.
    fn accurate_parts(&self, hessenberg: &DMatrix<f64>, size: usize, (rate, length): (f64, f64), slack: f64) -> usize {
        let part = length / SCAN as f64;
        let evolved = scan(hessenberg, size, rate * length).zip(1..);
        evolved.take_while(|(y, parts)| self.is_accurate(y, slack * f64::from(*parts) * part)).count()
    }

    fn longest_accurate(&self, hessenberg: &DMatrix<f64>, rate: f64, mut limit: f64) -> f64 {
        for _ in 0..4 {
            let (part, passed) =
                (limit / SCAN as f64, self.accurate_parts(hessenberg, self.options.dimension, (rate, limit), 1.0));
            if passed >= SCAN / 8 {
                return passed as f64 * part;
            }
            limit = (passed + 1) as f64 * part;
        }
        limit
    }
}

/// exp(`time` · A) e₁ for the first `size` vectors, followed by the estimate of its error.
fn evolve(hessenberg: &DMatrix<f64>, size: usize, time: f64) -> DVector<f64> {
    (hessenberg.view((0, 0), (size + 1, size + 1)) * time).exp().column(0).into_owned()
}

/// The same at the end of each of the parts of `time`.
fn scan(hessenberg: &DMatrix<f64>, size: usize, time: f64) -> impl Iterator<Item = DVector<f64>> {
    let advance = (hessenberg.view((0, 0), (size + 1, size + 1)) * (time / SCAN as f64)).exp();
    std::iter::successors(Some(advance.column(0).into_owned()), move |y| Some(&advance * y)).take(SCAN)
}

impl Stepper for Arnoldi {
    fn step(
        &mut self,
        backend: &mut dyn Backend,
        queue: &mut StageQueue,
        Step { from, length, .. }: Step,
    ) -> Result<()> {
        let mut done = 0.0;
        loop {
            done += self.substep(backend, queue, from + done, self.options.longest.min(length - done))?;
            if length - done <= 1e-12 * length {
                return Ok(());
            }
            queue.end_step(backend, from + done)?;
        }
    }

    fn vectors(&self) -> &[Vector] {
        &self.vectors
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Precision;
    use crate::backend::random::random_operator;
    use crate::backend::{Device, cpu::Cpu};
    use crate::grid::Boundary;
    use crate::operator::storage::layout::Extent;

    /// The column of the last of these vectors, and what becomes of that.
    fn orthonormalised(vectors: [[f64; 3]; 3]) -> (Vec<f64>, Vec<f64>) {
        let operator = random_operator([9, 1, 9], Boundary::default(), 0);
        let mut backend = Device::Cpu(Cpu::detect()).open(&operator, Precision::F64).unwrap();
        let held = backend.allocate_many(4, Extent::State).unwrap();
        held[1..].iter().zip(&vectors).for_each(|(&vector, values)| backend.write(vector, 0, values).unwrap());
        let (roundoff, none) = (Precision::F64.roundoff(), DVector::zeros(0));
        let options = Krylov { dimension: 2, longest: 1.0, error_rate: 1.0, adaptive: true, roundoff };
        let arnoldi = Arnoldi {
            options,
            vectors: held.clone(),
            oscillators: none.clone(),
            rates: none.clone(),
            output: Vec::new(),
        };
        let column = arnoldi.orthonormalise(&mut *backend, &mut vec![none; 3], &mut [1.0; 2]).unwrap();
        (column, backend.read(held[3], 0..3).unwrap().iter().collect())
    }

    #[test]
    fn lost_orthogonality_is_not_taken_for_a_breakdown() {
        let [first, second, last] = [[1.0, 0.0, 0.0], [0.96, 0.28, 0.0], [2.0, 0.0, 1.0]];
        let (column, newest) = orthonormalised([first, second, last]);
        assert!((DVector::from_vec(newest.clone()).norm() - 1.0).abs() < 1e-12, "{newest:?}");
        for at in 0..3 {
            let sum = column[0] * first[at] + column[1] * second[at] + column[2] * newest[at];
            assert!((sum - last[at]).abs() < 1e-12, "{column:?}");
        }
        assert_eq!(orthonormalised([first, [0.0, 1.0, 0.0], [2.0, 3.0, 0.0]]).0, [2.0, 3.0, 0.0]);
    }
}
