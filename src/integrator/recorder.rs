//! Turns what the receivers recorded into traces. Each sample is a weighted sum of consecutive records.

use std::collections::VecDeque;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, s};
use rayon::prelude::*;

use crate::array::{Precision, Real, Values, with_values};
use crate::problem::TimeAxis;

/// Samples and receivers in one matrix product. They are fixed, so no result depends on the thread count.
const BLOCK_SAMPLES: usize = 64;
const BLOCK_RECEIVERS: usize = 128;
/// The numbers that may wait on the device.
pub const BACKLOG: usize = 1 << 18;

/// The weights of one sample.
#[derive(Debug, Clone)]
pub struct Row {
    pub first_record: usize,
    pub weights: Arc<[f64]>,
}

impl Row {
    fn end(&self) -> usize {
        self.first_record + self.weights.len()
    }
}

pub struct Recorder {
    time: TimeAxis,
    receivers: usize,
    /// Those of the samples from `finished` on.
    rows: VecDeque<Row>,
    finished: usize,
    /// Records that stages were asked for.
    pub requested: usize,
    /// `[record, receiver]`, from record `first_held` on.
    held: Vec<f64>,
    first_held: usize,
    /// `[receiver, sample]`.
    pub traces: Values,
}

impl Recorder {
    /// `rows` are those known beforehand: all or none.
    pub fn new(time: TimeAxis, receivers: usize, rows: &[Row], precision: Precision) -> Self {
        let (rows, traces) = (rows.iter().cloned().collect(), Values::zeros(precision, receivers * time.samples()));
        Self { time, receivers, rows, finished: 0, requested: 0, held: Vec::new(), first_held: 0, traces }
    }

    pub fn is_listening(&self) -> bool {
        self.receivers > 0 && self.finished < self.time.samples()
    }

    /// Gives each new sample up to `time` its weights, which apply from `back` records before the next
    /// to be requested. Says whether there was any.
    pub fn expect_until(&mut self, time: f64, back: usize, weights: impl Fn(f64) -> Vec<f64>) -> bool {
        let known = self.finished + self.rows.len();
        let due = if self.is_listening() { TimeAxis { duration: time, ..self.time }.samples() } else { 0 };
        let new = known..due.min(self.time.samples());
        let row = |sample| Row { first_record: self.requested - back, weights: weights(self.time.time(sample)).into() };
        self.rows.extend(new.clone().map(row));
        !new.is_empty()
    }

    pub fn has_backlog(&self) -> bool {
        (self.requested - self.first_held) * self.receivers > self.held.len() + self.held.len().max(BACKLOG)
    }

    /// Takes all records requested so far, and finishes the samples that they complete.
    pub fn receive(&mut self, records: Vec<f64>, scale: f64) {
        self.held.extend(records);
        let complete = self.rows.iter().take_while(|row| row.end() <= self.requested).count();
        let rows: Vec<Row> = self.rows.drain(..complete).collect();
        let overlap = |a: &Row, b: &Row| b.first_record < a.end();
        let blocks: Vec<_> = rows.chunk_by(overlap).flat_map(|run| run.chunks(BLOCK_SAMPLES)).map(dense).collect();

        let held = ArrayView2::from_shape((self.requested - self.first_held, self.receivers), &self.held);
        let (Ok(held), samples) = (held, self.time.samples()) else { return };
        with_values!(&mut self.traces, traces => {
            traces.par_chunks_mut(BLOCK_RECEIVERS * samples).enumerate().for_each(|(chunk, traces)| {
                let receivers = chunk * BLOCK_RECEIVERS..chunk * BLOCK_RECEIVERS + traces.len() / samples;
                let mut sample = self.finished;
                for (first, weights) in &blocks {
                    let records = first - self.first_held..first - self.first_held + weights.nrows();
                    let product = held.slice(s![records, receivers.clone()]).t().dot(weights);
                    for (trace, values) in traces.chunks_mut(samples).zip(product.rows()) {
                        trace[sample..].iter_mut().zip(values).for_each(|(to, value)| *to = Real::of(scale * value));
                    }
                    sample += weights.ncols();
                }
            });
        });

        self.finished += complete;
        let needed = self.rows.iter().map(|row| row.first_record).fold(self.requested, usize::min);
        self.held.drain(..(needed - self.first_held) * self.receivers);
        self.first_held = needed;
    }
}

/// The first record that `rows` use, and their weights from there as `[record, sample]`.
fn dense(rows: &[Row]) -> (usize, Array2<f64>) {
    let first = rows.iter().map(|row| row.first_record).min().unwrap_or(0);
    let mut weights = Array2::zeros((rows.iter().map(Row::end).max().unwrap_or(0) - first, rows.len()));
    for (sample, row) in rows.iter().enumerate() {
        row.weights
            .iter()
            .zip(row.first_record - first..)
            .for_each(|(&weight, record)| weights[[record, sample]] = weight);
    }
    (first, weights)
}
