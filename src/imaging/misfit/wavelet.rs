//! The wavelet that fits the data best: the given one under a filter f, found by least squares.
//!
//! With M the modelled traces at each of f's lags, and W the windows, (MᵀW²M + λ) f = MᵀW²d. The filter moves with the
//! model, so a misfit's gradient has a part that goes through it. That takes one more solve, for the pull z.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use rayon::prelude::*;

use super::filter::{Filter, add, dot, each_trace};
use super::gather::Gather;
use crate::job::imaging::Fit;
use crate::problem::Problem;
use crate::signal::{Signal, Wavelet};
use crate::survey::TimeAxis;
use crate::threads::pooled;

/// λ, as a share of the modelled traces' energy.
const DAMPING: f64 = 1e-6;
/// The taps carry this many times the wavelet's highest frequency.
const BAND: f64 = 1.4;
/// The filter reaches this many periods before the given wavelet's time zero, and this many after its peak.
const PERIODS: [f64; 2] = [3.0, 10.0];
/// By default no lag before or after is longer than these shares of the record.
const LONGEST: [f64; 2] = [0.4, 0.6];
const MAX_TAPS: f64 = 1000.0;
/// Shaping leaves alone the frequencies at which a wavelet has less than this share of its greatest power.
const WATER_LEVEL: f64 = 1e-4;

/// The lags of the filter, in samples: `stride` times `first`, `first + 1`, ….
#[derive(Debug, Clone, Copy)]
pub struct Taps {
    stride: isize,
    first: isize,
    pub count: usize,
    samples: usize,
}

/// Samples at the record's interval.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Pulse {
    /// On the run's clock.
    pub start: f64,
    pub values: Vec<f64>,
    pub interval: f64,
}

impl Fit {
    /// In seconds: those of the config, or else enough for a zero-phase wavelet and for an air gun's bubbles.
    pub fn usual_lags(&self, problem: &Problem) -> [f64; 2] {
        let (wavelet, longest) = (&problem.wavelet, LONGEST.map(|share| share * problem.time.duration));
        let [before, after] = [0, 1].map(|side| (PERIODS[side] / wavelet.typical_frequency()).min(longest[side]));
        self.lags.unwrap_or([-(before + (wavelet.onset(1.0) - problem.time.start).clamp(0.0, longest[0])), after])
    }
}

impl Taps {
    pub fn of(problem: &Problem, fit: &Fit) -> Self {
        let (time, [from, to]) = (problem.time, fit.usual_lags(problem));
        let stride = (0.5 / (BAND * problem.wavelet.highest_frequency() * time.interval)).floor().max(1.0);
        let [first, last] = [from, to].map(|lag| (lag / (stride * time.interval)).round());
        Self {
            stride: stride as isize,
            first: first as isize,
            count: (last - first + 1.0).min(MAX_TAPS + 1.0) as usize,
            samples: time.samples(),
        }
    }

    pub fn are_too_many(&self) -> bool {
        self.count as f64 > MAX_TAPS
    }

    /// A filter that only delays.
    pub fn spike(&self) -> Vec<f64> {
        (0..self.count).map(|tap| f64::from(tap == self.count / 2)).collect()
    }

    fn lag(&self, tap: usize) -> isize {
        self.stride * (self.first + tap as isize)
    }

    /// The samples t of a trace for which t − lag lies in it too, and those t − lag.
    fn overlap(&self, tap: usize) -> [std::ops::Range<usize>; 2] {
        let (lag, samples) = (self.lag(tap), self.samples as isize);
        [lag, -lag].map(|lag| lag.clamp(0, samples) as usize..(samples + lag).clamp(0, samples) as usize)
    }

    /// filter ∗ data, or its transpose.
    fn apply(&self, filter: &[f64], data: &[f64], is_transposed: bool) -> Vec<f64> {
        let mut out = vec![0.0; data.len()];
        each_trace(&mut out, self.samples, |trace, out| {
            let trace = &data[trace * self.samples..];
            for (tap, &weight) in filter.iter().enumerate() {
                let mut ranges = self.overlap(tap);
                ranges.rotate_left(is_transposed.into());
                let [to, from] = ranges;
                add(&mut out[to], weight, &trace[from]);
            }
        });
        out
    }

    pub fn convolve(&self, filter: &[f64], data: &[f64]) -> Vec<f64> {
        self.apply(filter, data, false)
    }

    pub fn correlate(&self, filter: &[f64], data: &[f64]) -> Vec<f64> {
        self.apply(filter, data, true)
    }

    /// Mᵀ data.
    pub fn project(&self, modelled: &[f64], data: &[f64]) -> Vec<f64> {
        let sum = |tap: usize| {
            let [later, earlier] = self.overlap(tap);
            let traces = modelled.chunks(self.samples).zip(data.chunks(self.samples));
            traces.map(|(modelled, data)| dot(&data[later.clone()], &modelled[earlier.clone()])).sum()
        };
        pooled(|| (0..self.count).into_par_iter().map(sum).collect())
    }

    /// The lower triangle of MᵀW²M + λ, and MᵀW²d after it. Those of several shots add up.
    pub fn normal(&self, gather: &Gather, modelled: &[f64]) -> Vec<f64> {
        let (count, emphasis) = (self.count, emphasis(gather));
        // W² is flat but for its edges, so each entry is summed by parts, from running sums of lagged products.
        let edges_of = |weights: &[f64]| {
            let weight = |sample: usize| weights.get(sample).copied().unwrap_or(0.0);
            let edges =
                (0..=self.samples).map(|sample| (sample as isize, weight(sample.wrapping_sub(1)) - weight(sample)));
            Vec::from_iter(edges.filter(|&(_, step)| step != 0.0))
        };
        let edges = Vec::from_iter(emphasis.chunks(self.samples).map(edges_of));
        let diagonal = |apart: usize| {
            let (mut entries, mut sums) = (vec![0.0; count - apart], vec![0.0; self.samples + 1]);
            let shift = (apart * self.stride as usize).min(self.samples);
            for (trace, edges) in modelled.chunks(self.samples).zip(&edges).filter(|(_, edges)| !edges.is_empty()) {
                (shift..self.samples)
                    .for_each(|sample| sums[sample + 1] = sums[sample] + trace[sample] * trace[sample - shift]);
                for (tap, entry) in entries.iter_mut().enumerate() {
                    let part = |&(sample, step): &(isize, f64)| {
                        step * sums[(sample - self.lag(tap)).clamp(0, self.samples as isize) as usize]
                    };
                    *entry += edges.iter().map(part).sum::<f64>();
                }
            }
            entries
        };
        let (diagonals, mut matrix): (Vec<_>, _) =
            (pooled(|| (0..count).into_par_iter().map(diagonal).collect()), vec![0.0; count * count]);
        for (apart, entries) in diagonals.into_iter().enumerate() {
            matrix[apart..].iter_mut().step_by(count + 1).zip(entries).for_each(|(to, entry)| *to = entry);
        }
        let damping = DAMPING * dot(&product(&emphasis, modelled), modelled);
        matrix.iter_mut().step_by(count + 1).for_each(|entry| *entry += damping);
        [matrix, self.project(modelled, &product(&emphasis, &gather.observed))].concat()
    }

    /// For the normal equations' right side, which gives f, or for another. Zero if nothing was modelled.
    pub fn solve(&self, normal: &[f64], other: Option<&[f64]>) -> Vec<f64> {
        let (matrix, right_side) = normal.split_at(self.count * self.count);
        let factors = DMatrix::from_column_slice(self.count, self.count, matrix).cholesky();
        factors.map_or(vec![0.0; self.count], |factors| {
            factors.solve(&DVector::from_column_slice(other.unwrap_or(right_side))).data.into()
        })
    }

    /// From a misfit's derivative by f ∗ m to that by m. `pull` solves the normal equations for Mᵀ `derivative`.
    pub fn pull_back(
        &self,
        gather: &Gather,
        modelled: &[f64],
        [filter, pull]: [&[f64]; 2],
        mut derivative: Vec<f64>,
    ) -> Vec<f64> {
        let (emphasis, mut residual) = (emphasis(gather), gather.observed.clone());
        add(&mut derivative, -1.0, &product(&emphasis, &self.convolve(pull, modelled)));
        add(&mut residual, -1.0, &self.convolve(filter, modelled));
        let mut total = self.correlate(filter, &derivative);
        add(&mut total, 1.0, &self.correlate(pull, &product(&emphasis, &residual)));
        add(&mut total, -2.0 * DAMPING * dot(pull, filter), &product(&emphasis, modelled));
        total
    }

    /// The given wavelet under the filter.
    pub fn wavelet(&self, given: &Pulse, filter: &[f64]) -> Pulse {
        let mut values = vec![0.0; given.values.len() + (self.count - 1) * self.stride as usize];
        filter
            .iter()
            .enumerate()
            .for_each(|(tap, &weight)| add(&mut values[tap * self.stride as usize..], weight, &given.values));
        Pulse { start: given.start + self.lag(0) as f64 * given.interval, values, ..*given }
    }
}

/// W² at each sample. Balanced traces count alike.
fn emphasis(gather: &Gather) -> Vec<f64> {
    let mut weights = vec![1.0; gather.observed.len()];
    gather.window(0, &mut weights);
    if gather.fit().is_balanced() {
        let factors = super::norms::balancing(product(&weights, &gather.observed), gather.time);
        let traces = weights.chunks_mut(gather.time.samples()).zip(factors);
        traces.for_each(|(trace, factor)| trace.iter_mut().for_each(|weight| *weight *= factor));
    }
    gather.weigh(&mut weights, 1);
    product(&weights, &weights)
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

impl Pulse {
    /// On the record's samples.
    pub fn of(wavelet: &Wavelet, time: TimeAxis) -> Self {
        let signal = Signal::of_wavelet(wavelet, std::f64::consts::PI / time.interval, 0.0);
        let start = time.start - (time.start / time.interval).floor() * time.interval;
        let times = (0..).map(|sample| start + f64::from(sample) * time.interval);
        let values = times
            .take_while(|&at| at <= signal.support.end.min(time.last()).max(start))
            .map(|at| signal.value(at))
            .collect();
        Self { start, values, interval: time.interval }
    }

    fn time(&self, sample: usize) -> f64 {
        self.start + sample as f64 * self.interval
    }

    fn largest(&self) -> f64 {
        crate::array::peak(&self.values)
    }

    pub fn peak(&self) -> f64 {
        let largest = self.largest();
        self.time(self.values.iter().position(|value| value.abs() == largest).unwrap_or(0))
    }

    /// The last time at which it has a hundredth of its peak.
    pub fn end(&self) -> f64 {
        let largest = self.largest();
        self.time(self.values.iter().rposition(|value| value.abs() >= 0.01 * largest).unwrap_or(0))
    }

    /// By when it has sent this share of its energy.
    pub fn time_of_share(&self, share: f64) -> f64 {
        let mut left = share * dot(&self.values, &self.values);
        let is_reached = |value: &f64| {
            left -= value * value;
            left <= 0.0
        };
        self.time(self.values.iter().position(is_reached).unwrap_or(0))
    }

    fn spectrum(&self, omega: f64) -> Complex64 {
        let turn = Complex64::cis(-omega * self.interval);
        self.values.iter().rfold(Complex64::ZERO, |sum, value| sum * turn + value) * Complex64::cis(-omega * self.start)
    }

    /// The filter that makes this pulse's traces those of `other`, where both have energy.
    pub fn shaper(&self, other: &Self, time: TimeAxis) -> Filter {
        let powers = super::filter::Fourier::new(2 * self.values.len()).spectrum(&self.values);
        let level = (WATER_LEVEL * powers.iter().map(Complex64::norm_sqr).fold(0.0, f64::max)).max(1e-300);
        Filter::new(time, 2, |omega| {
            let response = self.spectrum(omega);
            other.spectrum(omega) * response.conj() / (response.norm_sqr() + level)
        })
    }

    pub fn filtered(mut self, [low, high]: [f64; 2]) -> Self {
        let time = TimeAxis::new((self.values.len() - 1) as f64 * self.interval, self.interval);
        Filter::band(time, low, [high, 0.0]).into_iter().for_each(|filter| filter.apply(&mut self.values));
        self
    }
}
