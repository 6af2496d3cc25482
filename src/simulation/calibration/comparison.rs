//! How far one shot's traces on one grid lie from those on another.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use crate::array::Values;
use crate::grid::distance;
use crate::problem::Problem;
use crate::survey::Component;

/// Symmetry can leave a component empty. One that is below the first share of the strongest of its kind counts as the second.
const EMPTY: f64 = 0.01;
const WEAKEST: f64 = 0.1;

pub struct Comparison {
    pub components: Vec<Component>,
    /// From each receiver to the nearest source.
    pub distances: Vec<f64>,
    /// Nearer traces depend on the spacing, and would drown the others.
    radius: f64,
    samples: usize,
    interval: f64,
    transform: Arc<dyn Fft<f64>>,
}

/// The greatest that is a number.
pub fn worst(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors.into_iter().fold(f64::NAN, f64::max)
}

impl Comparison {
    pub fn new(problem: &Problem, shot: usize) -> Self {
        let (sources, receivers) = (problem.survey.sources_of(shot), problem.survey.receivers_of(shot));
        let nearest = |&at| sources.iter().map(|&source| distance(source, at)).fold(f64::INFINITY, f64::min);
        let (distances, samples) = (Vec::from_iter(receivers.iter().map(nearest)), problem.time.samples());
        Self {
            components: problem.instruments.components.clone(),
            radius: problem.near_field(sources[0], worst(distances.iter().copied())),
            distances,
            samples,
            interval: problem.time.interval,
            transform: FftPlanner::new().plan_fft_forward((samples + samples / 4).next_power_of_two()),
        }
    }

    /// How many receivers are left out, and within which distance.
    pub fn near(&self) -> (usize, f64) {
        (self.distances.iter().filter(|&&distance| distance < self.radius).count(), self.radius)
    }

    /// Where each trace of a component lies, if it is at least so far from the source.
    fn beyond(&self, radius: f64, component: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
        let traces = (component * self.distances.len()..).zip(&self.distances);
        traces
            .filter(move |(_, distance)| **distance >= radius)
            .map(|(trace, _)| trace * self.samples..(trace + 1) * self.samples)
    }

    /// Those that count.
    pub fn traces(&self, component: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
        self.beyond(self.radius, component)
    }

    /// Of each component, and each receiver at least so far away: Σ (found − expected)², and Σ expected².
    pub fn squares(&self, radius: f64, found: &Values, expected: &Values) -> Vec<Vec<[f64; 2]>> {
        let of_trace = |trace: std::ops::Range<usize>| {
            let pairs = found.range(trace.clone()).zip(expected.range(trace));
            pairs.fold([0.0; 2], |[apart, size], (a, b)| [apart + (a - b).powi(2), size + b * b])
        };
        (0..self.components.len()).map(|component| self.beyond(radius, component).map(of_trace).collect()).collect()
    }

    /// The L2 norm of each component, and that of the strongest of its kind.
    fn norms(&self, radius: f64, traces: &Values) -> Vec<[f64; 2]> {
        let norm = |component: usize| {
            self.beyond(radius, component).flat_map(|trace| traces.range(trace)).map(|u| u * u).sum::<f64>().sqrt()
        };
        let all = Vec::from_iter(self.components.iter().enumerate().map(|(at, known)| (known.derivatives(), norm(at))));
        let strongest = |kind| worst(all.iter().filter(|other| other.0 == kind).map(|other| other.1));
        all.iter().map(|&(kind, norm)| [norm, strongest(kind)]).collect()
    }

    /// What each component's error is relative to.
    pub fn sizes(&self, traces: &Values) -> Vec<f64> {
        self.norms(self.radius, traces).into_iter().map(size).collect()
    }

    /// Those that count as empty, each with its share of the strongest of its kind.
    pub fn empty(&self, traces: &Values) -> Vec<(Component, f64)> {
        let shares = self.norms(self.radius, traces).into_iter().map(|[norm, strongest]| norm / strongest);
        self.components.iter().copied().zip(shares).filter(|(_, share)| *share < EMPTY).collect()
    }

    /// The relative L2 error of the worst component, away from the source.
    pub fn error(&self, found: &Values, expected: &Values) -> f64 {
        self.error_beyond(self.radius, found, expected)
    }

    pub fn error_of_all(&self, found: &Values, expected: &Values) -> f64 {
        self.error_beyond(0.0, found, expected)
    }

    fn error_beyond(&self, radius: f64, found: &Values, expected: &Values) -> f64 {
        let apart = |traces: Vec<[f64; 2]>| traces.iter().map(|[apart, _]| apart).sum::<f64>().sqrt();
        let all = self.squares(radius, found, expected).into_iter().zip(self.norms(radius, expected));
        worst(all.map(|(traces, norms)| apart(traces) / size(norms)))
    }

    /// In rad/s, of each line of a [spectrum](Self::spectrum).
    pub fn frequencies(&self) -> impl Iterator<Item = f64> + use<> {
        let (len, interval) = (self.transform.len(), self.interval);
        (0..=len / 2).map(move |line| TAU * line as f64 / (len as f64 * interval))
    }

    /// Up to Nyquist's frequency, with the power that the samples have.
    pub fn spectrum(&self, samples: impl Iterator<Item = f64>) -> Vec<Complex64> {
        let len = self.transform.len();
        let mut lines = Vec::from_iter(samples.map(|sample| Complex64::from(sample * (2.0 / len as f64).sqrt())));
        lines.resize(len, Complex64::ZERO);
        self.transform.process(&mut lines);
        lines.truncate(len / 2 + 1);
        lines
    }

    /// The samples that a [spectrum](Self::spectrum) came from.
    pub fn samples_of(&self, spectrum: impl Iterator<Item = Complex64>) -> impl Iterator<Item = f64> {
        let len = self.transform.len();
        let mut lines = Vec::from_iter(spectrum.map(|line| line.conj()));
        lines.resize(len, Complex64::ZERO);
        self.transform.process(&mut lines);
        lines.into_iter().take(self.samples).map(move |sample| sample.re * (2.0 / len as f64).sqrt())
    }

    /// For each component, the power of the difference at each frequency. It sums to the square of the relative error.
    pub fn powers(&self, found: &Values, expected: &Values) -> Vec<Vec<f64>> {
        let of_component = |(component, size): (usize, f64)| {
            let mut powers = vec![0.0; self.transform.len() / 2 + 1];
            for trace in self.traces(component) {
                let apart = found.range(trace.clone()).zip(expected.range(trace)).map(|(a, b)| (a - b) / size);
                powers.iter_mut().zip(self.spectrum(apart)).for_each(|(power, line)| *power += line.norm_sqr());
            }
            powers
        };
        self.sizes(expected).into_iter().enumerate().map(of_component).collect()
    }

    /// The relative error that has these [powers](Self::powers), under a filter with this gain.
    pub fn filtered(&self, powers: &[f64], gain: impl Fn(f64) -> f64) -> f64 {
        self.frequencies().zip(powers).map(|(omega, power)| power * gain(omega).powi(2)).sum::<f64>().sqrt()
    }
}

fn size([norm, strongest]: [f64; 2]) -> f64 {
    if norm < EMPTY * strongest { WEAKEST * strongest } else { norm }
}
