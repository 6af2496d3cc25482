//! Turns what the receivers recorded into traces.
//!
//! Each sample is a weighted sum of consecutive records. Weights are made when they are used and then dropped, since
//! they outnumber the samples by far. Corrected leapfrog's sums would grow with the time, so it keeps its records.

use std::collections::VecDeque;
use std::ops::Range;

use ndarray::{Array2, ArrayView2, s};
use rayon::prelude::*;

use super::interpolation::Interpolation;
use super::unwarp::Unwarp;
use crate::array::{Precision, Real, Values, with_values};
use crate::integrator::dispersion::Correction;
use crate::survey::TimeAxis;

/// Samples and receivers in one matrix product. They are fixed, so no result depends on the thread count.
const BLOCK_SAMPLES: usize = 64;
const BLOCK_RECEIVERS: usize = 128;
/// The numbers that may wait on the device, and the groups of samples that may wait for them.
const BACKLOG: usize = 1 << 18;
const WAITING_GROUPS: usize = 1 << 12;

/// How traces follow from a run's steps.
#[derive(Debug, Clone, Copy)]
pub enum Reading {
    /// The stepper asks for records and gives their weights.
    WithinSteps,
    Interpolated(Interpolation),
    /// From this many records, a correction's stride apart.
    Unwarped(Correction, usize),
}

impl Reading {
    /// The bytes that a shot takes beside its traces. It makes at most `records`, and a sample needs `degree`.
    pub fn bytes(&self, time: TimeAxis, receivers: usize, [records, degree]: [usize; 2], precision: Precision) -> u64 {
        // A record is held on the device, on its way, and here.
        let in_flight = |records: usize, held: usize| 20 * (BACKLOG + held * receivers).min(records * receivers);
        (match *self {
            Self::WithinSteps => in_flight(records, degree),
            Self::Interpolated(interpolation) => in_flight(records, interpolation.points as usize),
            Self::Unwarped(correction, count) => {
                count * receivers * precision.bytes()
                    + in_flight(count, 0) / 2
                    + Unwarp::bytes(&correction, count, time)
            }
        }) as u64
    }
}

/// Samples that are sums of the same records.
struct Group {
    samples: Range<usize>,
    records: Range<usize>,
    /// By the sample's time.
    weights: Box<dyn Fn(f64) -> Vec<f64>>,
}

pub struct Recorder {
    time: TimeAxis,
    reading: Reading,
    receivers: usize,
    /// For each, whether what it reads lies `lag` before the times of its records.
    is_lagging: Vec<bool>,
    lag: f64,
    /// Those of the samples from `finished` on.
    groups: VecDeque<Group>,
    finished: usize,
    /// Records that stages were asked for.
    pub requested: usize,
    /// `[record, receiver]`, from record `first_held` on.
    held: Vec<f64>,
    first_held: usize,
    /// `[receiver, record]`: all records, if they are unwarped at the end.
    tape: Values,
    /// `[receiver, sample]`.
    traces: Values,
}

impl Recorder {
    pub fn new(time: TimeAxis, reading: Reading, (is_lagging, lag): (Vec<bool>, f64), precision: Precision) -> Self {
        let receivers = is_lagging.len();
        let taped = if let Reading::Unwarped(_, count) = reading { count } else { 0 };
        let [tape, traces] = [taped, time.samples()].map(|len| Values::zeros(precision, receivers * len));
        let (groups, held) = Default::default();
        Self {
            time,
            reading,
            receivers,
            is_lagging,
            lag,
            groups,
            finished: 0,
            requested: 0,
            held,
            first_held: 0,
            tape,
            traces,
        }
    }

    pub fn is_listening(&self) -> bool {
        self.receivers > 0 && self.finished < self.time.samples()
    }

    fn expected(&self) -> usize {
        self.groups.back().map_or(self.finished, |group| group.samples.end)
    }

    /// Whether to record u at `tick`. Ticks come in order, each once.
    pub fn wants(&mut self, tick: i64) -> bool {
        match self.reading {
            _ if !self.is_listening() => false,
            Reading::WithinSteps => false,
            Reading::Unwarped(correction, count) => {
                self.requested < count && tick == self.requested as i64 * correction.stride
            }
            Reading::Interpolated(interpolation) => {
                let ticks_of = |sample: usize| interpolation.ticks(self.time.time(sample));
                let mut new = self.expected()..self.time.samples();
                while let Some(ticks) = new.clone().next().map(ticks_of).filter(|ticks| ticks.start <= tick) {
                    let end = new.clone().find(|&sample| ticks_of(sample) != ticks).unwrap_or(new.end);
                    self.groups.push_back(Group {
                        samples: std::mem::replace(&mut new.start, end)..end,
                        records: self.requested..self.requested + ticks.count(),
                        weights: Box::new(move |time| interpolation.weights(time, 0.0)),
                    });
                }
                self.groups.back().is_some_and(|group| group.records.end > self.requested)
            }
        }
    }

    /// Makes each new sample up to `time` a sum of `records` by `weights`. Says whether there was any.
    pub fn expect_until(
        &mut self,
        time: f64,
        records: Range<usize>,
        weights: impl Fn(f64) -> Vec<f64> + 'static,
    ) -> bool {
        let samples = self.expected()..if self.is_listening() { self.time.samples_until(time) } else { 0 };
        let is_any = !samples.is_empty();
        self.groups.extend(is_any.then(|| Group { samples, records, weights: Box::new(weights) }));
        is_any
    }

    pub fn has_backlog(&self) -> bool {
        (self.requested - self.first_held) * self.receivers > self.held.len() + self.held.len().max(BACKLOG)
            || self.groups.len() > WAITING_GROUPS
    }

    /// Takes all records requested so far, and finishes the samples that they complete.
    pub fn receive(&mut self, records: Vec<f64>, scale: f64) {
        if let Reading::Unwarped(_, count) = self.reading {
            // The scale is a power of two, so the tape holds the records exactly.
            for (record, values) in (self.first_held..).zip(records.chunks(self.receivers.max(1))) {
                values.iter().zip((record..).step_by(count)).for_each(|(value, at)| self.tape.set(at, scale * value));
            }
            self.first_held = self.requested;
            return;
        }
        self.held.extend(records);
        let complete = self.groups.iter().take_while(|group| group.records.end <= self.requested).count();
        let (groups, time): (Vec<Group>, _) = (self.groups.drain(..complete).collect(), self.time);
        for run in groups.chunk_by(|a, b| b.records.start < a.records.end) {
            let mut rows = run.iter().flat_map(|group| {
                group.samples.clone().map(|sample| (group.records.start, (group.weights)(time.time(sample))))
            });
            loop {
                let block: Vec<_> = rows.by_ref().take(BLOCK_SAMPLES).collect();
                let Some((first, weights)) = dense(&block) else { break };
                self.finish_samples(first, &weights, self.lagging_weights(&block).as_ref(), scale);
            }
        }
        let needed = self.groups.front().map_or(self.requested, |group| group.records.start);
        self.held.drain(..(needed - self.first_held) * self.receivers);
        self.first_held = needed;
    }

    /// What the next samples take in place of `rows` where they lag, if any do.
    fn lagging_weights(&self, rows: &[(usize, Vec<f64>)]) -> Option<Array2<f64>> {
        let (Reading::Interpolated(interpolation), true) = (self.reading, self.lag > 0.0) else { return None };
        let row = |(&(first, _), sample)| (first, interpolation.weights(self.time.time(sample), self.lag));
        dense(&rows.iter().zip(self.finished..).map(row).collect::<Vec<_>>()).map(|(_, weights)| weights)
    }

    /// The next samples, from `[record, sample]` weights that start at record `first`.
    fn finish_samples(&mut self, first: usize, weights: &Array2<f64>, lagging: Option<&Array2<f64>>, scale: f64) {
        let held = ArrayView2::from_shape((self.requested - self.first_held, self.receivers), &self.held);
        let (Ok(held), samples, sample) = (held, self.time.samples(), self.finished) else { return };
        let records = first - self.first_held..first - self.first_held + weights.nrows();
        with_values!(&mut self.traces, traces => {
            traces.par_chunks_mut(BLOCK_RECEIVERS * samples).enumerate().for_each(|(chunk, traces)| {
                let receivers = chunk * BLOCK_RECEIVERS..chunk * BLOCK_RECEIVERS + traces.len() / samples;
                let block = held.slice(s![records.clone(), receivers.clone()]);
                let (product, lagging) = (block.t().dot(weights), lagging.map(|weights| block.t().dot(weights)));
                for (row, (trace, &is_lagging)) in traces.chunks_mut(samples).zip(&self.is_lagging[receivers]).enumerate() {
                    let values = lagging.as_ref().filter(|_| is_lagging).unwrap_or(&product).row(row);
                    trace[sample..].iter_mut().zip(values).for_each(|(to, value)| *to = Real::of(scale * value));
                }
            });
        });
        self.finished += weights.ncols();
    }

    /// `[receiver, sample]`, once every record has been received. Nothing more is recorded afterwards.
    pub fn take_traces(&mut self) -> Values {
        let [tape, mut traces] =
            [&mut self.tape, &mut self.traces].map(|values| std::mem::replace(values, Values::F32(Vec::new())));
        if let (Reading::Unwarped(correction, count), true) = (self.reading, self.is_listening()) {
            Unwarp::new(&correction, count, self.time, self.lag).apply(&tape, &self.is_lagging, &mut traces);
        }
        self.finished = self.time.samples();
        traces
    }
}

/// From each sample's first record and weights, the first record of all and the weights as `[record, sample]`.
fn dense(rows: &[(usize, Vec<f64>)]) -> Option<(usize, Array2<f64>)> {
    let (first, end) = (rows.first()?.0, rows.iter().map(|(first, weights)| first + weights.len()).max()?);
    let mut matrix = Array2::zeros((end - first, rows.len()));
    for (sample, (start, weights)) in rows.iter().enumerate() {
        weights.iter().zip(start - first..).for_each(|(&weight, record)| matrix[[record, sample]] = weight);
    }
    Some((first, matrix))
}
