//! The step that Faber, HORK and the Runge–Kutta methods share. Each is a list of numbers for it:
//!
//! ```text
//! T_0 = U(t)      T_{j+1} = α_j H T_j + β_j T_j + γ_j T_{j−1} + g_j f      U(t + τ) = Σ w_j(τ) T_j
//! ```

use std::sync::Arc;

use num_complex::Complex64;

use super::queue::StageQueue;
use super::stepper::{Step, Stepper};
use crate::backend::{Backend, Stage, Sum, Update, Vector};
use crate::error::Result;

pub trait Expansion: std::fmt::Debug + Send + Sync {
    fn degree(&self, length: f64) -> usize;

    /// Whether it is accurate for every wave that the grid can carry, and not only for those of the source.
    fn is_uniformly_accurate(&self) -> bool {
        false
    }

    /// α_j, β_j and γ_j.
    fn recurrence(&self, length: f64, j: usize) -> [f64; 3];

    /// w_0 … w_degree at `offset` into the step.
    fn weights(&self, length: f64, offset: f64) -> Vec<f64>;

    /// g_0 … g_{degree−1} for s = exp(iωt) and a step from t = 0. By default the source's equation is
    /// one more block of H, which makes g_j = α_j [T_j(d/dt) s].
    fn forcing(&self, length: f64, degree: usize, omega: f64) -> Vec<Complex64> {
        let terms = self.terms(length, degree, Complex64::I * omega);
        (0..degree).map(|j| self.recurrence(length, j)[0] * terms[j]).collect()
    }

    /// T_0 … T_degree where H is the number `z`.
    fn terms(&self, length: f64, degree: usize, z: Complex64) -> Vec<Complex64> {
        let mut terms = Vec::with_capacity(degree + 1);
        terms.push(Complex64::ONE);
        for j in 0..degree {
            let [alpha, beta, gamma] = self.recurrence(length, j);
            terms.push((alpha * z + beta) * terms[j] + gamma * terms[j.saturating_sub(1)]);
        }
        terms
    }
}

/// The numbers of a step of one length.
#[derive(Default)]
struct Table {
    length: f64,
    weights: Vec<f64>,
    /// `[stage, harmonic]`.
    forcing: Vec<Complex64>,
}

pub struct Series {
    expansion: Arc<dyn Expansion>,
    dense: bool,
    /// The state, which is also the even terms; the odd terms; and the sum.
    vectors: Vec<Vector>,
    table: Table,
}

impl Series {
    pub fn new(expansion: Arc<dyn Expansion>, dense: bool, vectors: Vec<Vector>) -> Self {
        Self { expansion, dense, vectors, table: Table::default() }
    }

    fn tabulate(&self, length: f64, queue: &StageQueue) -> Table {
        let weights = self.expansion.weights(length, length);
        let degree = weights.len() - 1;
        let columns: Vec<_> =
            queue.signal.frequencies().map(|omega| self.expansion.forcing(length, degree, omega)).collect();
        let forcing = (0..degree).flat_map(|j| columns.iter().map(move |column| column[j])).collect();
        Table { length, weights, forcing }
    }

    /// Stage j sees T_{j−1}, T_j and T_{j+1}, so every third stage, counted back from the last, adds three terms.
    fn sum_at(&self, j: usize) -> Option<Sum> {
        let weights = &self.table.weights;
        let degree = weights.len() - 1;
        let (weights, is_first) = match (j, (degree - 1 - j) % 3) {
            (0, 0) => ([0.0, weights[0], weights[1]], true),
            (0, 2) => ([0.0, weights[0], 0.0], true),
            (_, 0) => ([weights[j - 1], weights[j], weights[j + 1]], j == 1),
            _ => return None,
        };
        Some(Sum { vector: self.vectors[2], keep: if is_first { 0.0 } else { 1.0 }, weights })
    }
}

impl Stepper for Series {
    fn step(&mut self, _: &mut dyn Backend, queue: &mut StageQueue, Step { from, length, record }: Step) -> Result<()> {
        if self.table.length != length {
            self.table = self.tabulate(length, queue);
        }
        let degree = self.table.weights.len() - 1;
        let expansion = &self.expansion;
        let (records, owned) = (queue.recorder.requested..queue.recorder.requested + degree + 1, Arc::clone(expansion));
        let record_all = self.dense
            && queue.recorder.expect_until(from + length, records, move |time| owned.weights(length, time - from));
        let sounds = queue.signal.is_active_during(from..from + length);
        let phases: Vec<Complex64> = if sounds { queue.signal.phases(from).collect() } else { Vec::new() };

        for (j, forcing) in self.table.forcing.chunks(queue.signal.harmonics()).enumerate() {
            let [alpha, beta, gamma] = expansion.recurrence(length, j);
            let update = Update::Recurrence { out: self.vectors[1 - j % 2], alpha, beta, gamma, sum: self.sum_at(j) };
            let stage = Stage { input: self.vectors[j % 2], update, record: record_all || (record && j == 0) };
            queue.push(stage, phases.iter().zip(forcing).map(|(phase, g)| phase * g));
        }
        if record_all {
            queue.push(Stage { input: self.vectors[degree % 2], update: Update::Nothing, record: true }, []);
        }
        self.vectors.swap(0, 2);
        Ok(())
    }

    fn vectors(&self) -> &[Vector] {
        &self.vectors
    }
}
