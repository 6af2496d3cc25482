//! One shot's observed traces, and what is done alike to them and to modelled ones: a window, then a band-pass.

use std::f64::consts::{FRAC_PI_2, PI};

use num_complex::Complex64;

use super::filter::{Filter, add, dot, each_trace};
use super::norms::balance;
use crate::data::{Known, Recorded};
use crate::grid::{Position, X, Y, distance};
use crate::job::imaging::{Estimation, Fit, Misfit, Moveout, Options};
use crate::problem::Problem;
use crate::signal::Wavelet;
use crate::survey::{PointSource, TimeAxis};

/// Where a trace counts. It fades in for a period after `rise` and out for one before `fall`, on the record's clock.
#[derive(Debug, Clone)]
pub struct Window {
    pub known: Known,
    pub rise: f64,
    pub fall: f64,
}

#[derive(Clone)]
pub struct Gather<'a> {
    pub problem: &'a Problem,
    pub options: &'a Options,
    pub shot: usize,
    pub time: TimeAxis,
    pub period: f64,
    /// `[trace, sample]`.
    pub observed: Vec<f64>,
    pub windows: Vec<Window>,
    pub weights: Vec<f64>,
}

impl Fit {
    /// In Hz, with 0 for no limit. An estimated wavelet has nothing above the given one's band to fit data with.
    pub fn passband(&self, wavelet: &Wavelet) -> [f64; 2] {
        let most = if self.wavelet == Estimation::Given { 0.0 } else { wavelet.highest_frequency() };
        self.band.unwrap_or([0.0, most])
    }
}

impl<'a> Gather<'a> {
    pub fn new(problem: &'a Problem, options: &'a Options, shot: usize, recorded: Recorded) -> Self {
        let (fit, zero) = (&options.fit, options.reading.time_zero);
        let (point_sources, receivers) = (problem.survey.point_sources(shot), problem.survey.receivers_of(shot));
        let window = |(known, at): (Known, &Position)| {
            let offset = |point_source: &PointSource| (point_source.at[X] - at[X]).hypot(point_source.at[Y] - at[Y]);
            let nearest = point_sources.iter().map(offset).fold(f64::INFINITY, f64::min);
            let times = |Moveout { time, velocity }| {
                point_sources
                    .iter()
                    .map(move |point_source| time + point_source.delay + offset(point_source) / velocity)
            };
            let [from, to] = fit.times.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
            let is_far = point_sources.iter().all(|point_source| distance(point_source.at, *at) >= fit.least_distance);
            Window {
                known: if is_far && fit.offsets.is_none_or(|[least, most]| (least..=most).contains(&nearest)) {
                    known
                } else {
                    Known::default()
                },
                rise: zero
                    + fit.mute_before.and_then(|line| times(line).reduce(f64::min)).map_or(from, |time| time.max(from)),
                fall: zero
                    + fit.mute_after.and_then(|line| times(line).reduce(f64::max)).map_or(to, |time| time.min(to)),
            }
        };
        let mut gather = Self {
            problem,
            options,
            shot,
            time: problem.time,
            period: problem.wavelet.typical_frequency().recip(),
            windows: recorded.known.into_iter().zip(receivers.iter().cycle()).map(window).collect(),
            observed: recorded.values,
            weights: recorded.weights,
        };
        for (weights, component_weight) in gather.weights.chunks_mut(receivers.len()).zip(&fit.component_weights) {
            weights.iter_mut().for_each(|weight| *weight *= component_weight);
        }
        gather
            .windows
            .iter_mut()
            .zip(&gather.weights)
            .filter(|(_, weight)| **weight == 0.0)
            .for_each(|(window, _)| window.known = Known::default());
        if fit.to_2d {
            gather.spread_as_in_2d(&point_sources, &receivers);
        }
        gather
    }

    pub fn fit(&self) -> &'a Fit {
        &self.options.fit
    }

    /// Up to the data's end. An estimated wavelet makes the modelled record longer.
    pub fn known_samples(&self) -> usize {
        self.windows.iter().map(|window| window.known.span.end).max().unwrap_or(0).max(2)
    }

    /// The samples of each component.
    pub fn component_len(&self) -> usize {
        self.observed.len() / self.problem.instruments.components.len()
    }

    /// A line source's wave is a point source's times c √(2t), convolved with 1/√t (Forbriger et al. 2014).
    fn spread_as_in_2d(&mut self, point_sources: &[PointSource], receivers: &[Position]) {
        let (time, problem) = (self.time, self.problem);
        let (speed, peak) = (problem.model.near(point_sources[0].at), problem.wavelet.onset(1.0));
        // The kernel's tail would wrap around, so the traces are damped meanwhile.
        let damping = 3.0 / time.duration;
        let kernel = Filter::new(time, 4, |omega| (PI / Complex64::new(damping, omega)).sqrt());
        let (period, fading) =
            (self.period, Vec::from_iter((0..time.samples()).map(|sample| (-damping * time.time(sample)).exp())));
        each_trace(&mut self.observed, time.samples(), |index, trace| {
            let at = receivers[index % receivers.len()];
            let ways = point_sources.iter().map(|point_source| {
                (distance(point_source.at, at).max(0.5 * problem.model.grid.spacing) / speed, point_source.delay)
            });
            let (direct, delay) = ways.min_by(|a, b| (a.0 + a.1).total_cmp(&(b.0 + b.1))).unwrap_or_default();
            for (sample, value) in trace.iter_mut().enumerate() {
                // All of the direct wave has travelled alike.
                let after = (time.time(sample) - peak - delay - direct).max(0.0);
                let travelled = direct + after * (1.0 - (-(after / (1.5 * period)).powi(4)).exp());
                *value *= speed * (2.0 * travelled).sqrt() * fading[sample];
            }
        });
        kernel.apply(&mut self.observed);
        self.observed.iter_mut().zip(fading.iter().cycle()).for_each(|(value, fading)| *value /= fading);
    }

    /// From 0 to 1 over a period.
    pub fn fade(&self, since: f64) -> f64 {
        if since >= self.period { 1.0 } else { (FRAC_PI_2 * (since / self.period).max(0.0)).sin().powi(2) }
    }

    /// On the traces from `first` on.
    pub fn window(&self, first: usize, data: &mut [f64]) {
        for (trace, Window { known, rise, fall }) in data.chunks_mut(self.time.samples()).zip(&self.windows[first..]) {
            for (sample, value) in trace.iter_mut().enumerate() {
                let time = sample as f64 * self.time.interval;
                *value *= if known.contains(sample) { self.fade(time - rise) * self.fade(fall - time) } else { 0.0 };
            }
        }
    }

    /// The band-pass, with a further `lowpass` in Hz or 0.
    pub fn filter(&self, lowpass: f64) -> Option<Filter> {
        let [low, high] = self.fit().passband(&self.problem.wavelet);
        Filter::band(self.time, low, [high, lowpass])
    }

    pub fn prepared(&self, mut data: Vec<f64>, filter: Option<&Filter>) -> Vec<f64> {
        self.window(0, &mut data);
        filter.into_iter().for_each(|filter| filter.apply(&mut data));
        data
    }

    /// Traces as the misfit sees them, under a further `lowpass`.
    pub fn compared(&self, data: Vec<f64>, lowpass: f64) -> Vec<f64> {
        let mut data = self.prepared(data, self.filter(lowpass).as_ref());
        // The filter leaves a neighbour's rounding in a trace that is left out.
        let traces = data.chunks_mut(self.time.samples()).zip(&self.windows);
        traces.filter(|(_, window)| window.known.is_empty()).for_each(|(trace, _)| trace.fill(0.0));
        if self.fit().is_balanced() {
            balance(&mut data, self.time);
        }
        self.weigh(&mut data, 1);
        data
    }

    /// The transpose of [`Self::prepared`].
    pub fn unprepared(&self, mut data: Vec<f64>, filter: Option<&Filter>) -> Vec<f64> {
        filter.into_iter().for_each(|filter| filter.apply(&mut data));
        self.window(0, &mut data);
        data
    }

    /// Multiplies each trace by this power of its weight.
    pub fn weigh(&self, data: &mut [f64], power: i32) {
        let traces = data.chunks_mut(self.time.samples()).zip(&self.weights);
        traces.for_each(|(trace, weight)| trace.iter_mut().for_each(|value| *value *= weight.powi(power)));
    }

    /// The misfit, and its derivative by the modelled traces, divided by Δ.
    pub fn compare(&self, mut modelled: Vec<f64>, lowpass: f64) -> (f64, Vec<f64>) {
        let (fit, filter) = (self.fit(), self.filter(lowpass));
        let (misfit, derivative) = if fit.misfit == Misfit::L2 && !fit.balances {
            // All is linear, so the residual alone is filtered.
            add(&mut modelled, -1.0, &self.observed);
            let mut residual = self.prepared(modelled, filter.as_ref());
            self.weigh(&mut residual, 1);
            let misfit = 0.5 * self.time.interval * dot(&residual, &residual);
            self.weigh(&mut residual, 1);
            (misfit, residual)
        } else {
            let [mut a, b] = [modelled, self.observed.clone()].map(|data| self.prepared(data, filter.as_ref()));
            (
                fit.measure(
                    &mut a,
                    b,
                    &self.weights,
                    (self.time, [self.period, self.known_samples() as f64 * self.time.interval]),
                ),
                a,
            )
        };
        (misfit, self.unprepared(derivative, filter.as_ref()))
    }
}
