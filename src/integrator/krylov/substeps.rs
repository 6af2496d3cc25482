//! The substeps of a Krylov step.
//!
//! The source joins H as one undamped oscillator for each harmonic. That block is skew, so it is perfectly conditioned.

use num_complex::Complex64;

use super::options::{Adaptation, Krylov, SAFETY};
use super::projection::Projection;
use crate::backend::arnoldi::{Oscillators, Process};
use crate::backend::gram_schmidt::GramSchmidt;
use crate::backend::{Backend, Vector};
use crate::error::Result;
use crate::integrator::queue::{StageQueue, blow_up};
use crate::integrator::stepper::{Step, Stepper};

/// The oscillators drive the field at this share of σ. More would push Ritz values to the right.
const COUPLING: f64 = 0.1;
/// A state that is shorter than this is far below any field that the sources raise, and too small to square in f32.
const NEGLIGIBLE: f64 = 1e-15;
/// No fewer vectors than this share of στ are enough.
const LEAST_SHARE: f64 = 0.3;
/// How often a device that keeps its products is asked for them in a substep, at most.
const READBACKS: usize = 4;

pub struct Arnoldi {
    options: Krylov,
    /// The first is the state.
    basis: Vec<Vector>,
    oscillators: Oscillators,
    /// Theirs at t = 0.
    sizes: Vec<f64>,
    /// That of the last substep, which the next is likely to need too. It is zero after a negligible state.
    dimension: usize,
}

impl Arnoldi {
    pub fn new(options: Krylov, basis: Vec<Vector>, queue: &StageQueue) -> Self {
        let (signal, rate) = (queue.signal, queue.operator.rate);
        let sizes = Vec::from_iter((0..signal.harmonics()).map(|k| queue.gain * signal.size(k)));
        // Input and output each take the square root of a coefficient, which keeps the coupling least.
        let scale = queue.source_norm * sizes.iter().sum::<f64>().sqrt() / (COUPLING * rate);
        let sizes = Vec::from_iter(sizes.iter().map(|size| size.sqrt() * scale));
        let output = |(coefficient, &size): (Complex64, &f64)| {
            coefficient * if size > 0.0 { queue.gain / (size * rate) } else { 0.0 }
        };
        let oscillators = Oscillators {
            rates: signal.frequencies().map(|omega| omega / rate).collect(),
            outputs: (0..signal.channels())
                .map(|channel| signal.channel(channel).into_iter().zip(&sizes).map(output).collect())
                .collect(),
        };
        Self { options, basis, oscillators, sizes, dimension: 1 }
    }

    /// Advances by `wanted` or less, and says by how much.
    fn substep(&mut self, backend: &mut dyn Backend, queue: &mut StageQueue, from: f64, wanted: f64) -> Result<f64> {
        let sounds = queue.signal.is_active_during(from..from + wanted);
        let start = Vec::from_iter(self.sizes.iter().zip(queue.signal.phases(from)).map(|(size, phase)| size * phase));
        let (strips, first_record) =
            (&backend.coverage(queue.active_region.during(from, from + wanted)), queue.recorder.requested);
        let process = Process {
            basis: &self.basis,
            window: self.options.window,
            oscillators: sounds.then_some((&self.oscillators, &start)),
            points: queue.points,
            record: queue.recorder.is_listening(),
            strips,
            spans: &queue.operator.spans(strips),
        };
        let found =
            if sounds || self.dimension > 0 { self.project(backend, queue, &process, from, wanted)? } else { None };
        let Some((projection, length)) = found else {
            queue.recorder.expect_until(from + wanted, first_record..first_record, |_| Vec::new());
            self.dimension = 0;
            return Ok(wanted);
        };

        let slack = if self.options.adaptation == Adaptation::Nothing { 1.0 } else { SAFETY };
        if let Some(error) = projection.miss(length, slack) {
            queue.statistics.missed_tolerance = true;
            queue.statistics.krylov_error += error;
        }
        let terms = Vec::from_iter(projection.weights(length).into_iter().zip(self.basis.iter().copied()));
        backend.combine_within(self.basis[0], terms[0].0, &terms[1..], process.spans)?;
        self.dimension = projection.size;
        // The weights hold on to A, so they are used at once.
        let records = first_record..first_record + projection.size;
        if queue.recorder.expect_until(from + length, records, move |time| projection.weights(time - from)) {
            queue.drain(backend)?;
        }
        Ok(length)
    }

    /// Builds the basis, and gives the length of the substep. Nothing if the state is negligible.
    fn project(
        &self,
        backend: &mut dyn Backend,
        queue: &mut StageQueue,
        process: &Process,
        from: f64,
        wanted: f64,
    ) -> Result<Option<(Projection, f64)>> {
        let (Krylov { dimension, adaptation, roundoff, .. }, rate) = (self.options, queue.operator.rate);
        let (mut projection, mut host) =
            (Projection::new(self.options, rate), GramSchmidt::new(process, rate, roundoff));
        while projection.size < dimension {
            let first = projection.size;
            let columns = match backend.arnoldi() {
                Some(device) => {
                    let end = (first + dimension.div_ceil(READBACKS)).max(self.dimension);
                    device.iterate(process, first..end.min(dimension))?
                }
                None => host.iterate(backend, process, first..first + 1)?,
            };
            queue.count(columns.len(), process.strips);
            queue.recorder.requested += usize::from(process.record) * columns.len();
            for column in &columns {
                if !column.entries.iter().chain([&column.square]).all(|entry| entry.is_finite()) {
                    return Err(blow_up(from));
                } else if projection.size == 0 && column.square.sqrt() < NEGLIGIBLE {
                    return Ok(None);
                }
                projection.push(process.rows(projection.size), column);
                let may_suffice =
                    adaptation != Adaptation::Nothing && projection.size as f64 > LEAST_SHARE * rate * wanted;
                if projection.has_broken_down() || (may_suffice && projection.suffices(wanted)) {
                    return Ok(Some((projection, wanted)));
                }
            }
        }
        let length = if adaptation == Adaptation::Substeps { projection.longest_accurate(wanted) } else { wanted };
        Ok(Some((projection, length)))
    }
}

impl Stepper for Arnoldi {
    fn step(
        &mut self,
        backend: &mut dyn Backend,
        queue: &mut StageQueue,
        Step { from, length, .. }: Step,
    ) -> Result<()> {
        // A snapshot of the state may still be waiting.
        queue.flush(backend)?;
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
        &self.basis
    }
}
