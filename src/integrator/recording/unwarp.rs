//! Corrected leapfrog's reading of whole traces, in time and memory that grow only as their length:
//!
//! ```text
//! u(t) = D/2π ∫ B(ω) R(ω) exp(iΩt) dΩ        R(ω) = Σ_q record_q exp(−iω qD)
//! ```
//!
//! Ω is sampled evenly, so R is needed at uneven ω. It is interpolated from an FFT by a Gaussian, whose
//! spectrum is divided out beforehand (Dutt and Rokhlin 1993).

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::FftPlanner;

use crate::array::{Real, Values, with_values};
use crate::integrator::dispersion::Correction;
use crate::survey::TimeAxis;

struct Sizes {
    /// Of the records' FFT.
    forward: usize,
    /// Each inverse FFT has this length, and gives every `phases`-th sample.
    inverse: usize,
    phases: usize,
    harmonics: usize,
    /// ΔΩ.
    spacing: f64,
    /// The Gaussian's variance and its width, in bins.
    variance: f64,
    taps: usize,
}

impl Sizes {
    fn new(correction: &Correction, records: usize, time: TimeAxis) -> Self {
        let (top, digits) = (correction.top(), -(0.01 * correction.leak).max(f64::EPSILON).ln());
        // The sum repeats in time. Its period must hold the slowest harmonic of the last record.
        let latest = records as f64 * correction.interval() / correction.derivative(top);
        let period = latest.max(time.last()) + correction.reach(latest);
        let phases = (TAU / (top * time.interval)).clamp(1.0, time.samples() as f64) as usize;
        let inverse = smooth_length((period / (phases as f64 * time.interval)).ceil() as usize);
        let spacing = TAU / ((inverse * phases) as f64 * time.interval);
        Self {
            forward: smooth_length(2 * records),
            inverse,
            phases,
            harmonics: (top / spacing) as usize + 1,
            spacing,
            variance: digits / (PI * PI),
            taps: 2 * (1.5 * digits / PI).ceil() as usize,
        }
    }
}

/// A length of at least `least` whose prime factors are small.
fn smooth_length(least: usize) -> usize {
    [1, 3, 5, 9, 15].map(|odd| odd * least.div_ceil(odd).next_power_of_two()).into_iter().fold(usize::MAX, usize::min)
}

/// How one harmonic follows from the FFT.
struct Harmonic {
    first_bin: usize,
    factor: Complex64,
    /// From one sample to the next.
    turn: Complex64,
    /// What makes up for the lag.
    catch_up: Complex64,
}

pub struct Unwarp {
    sizes: Sizes,
    samples: usize,
    /// What each record is multiplied by.
    taper: Vec<f64>,
    harmonics: Vec<Harmonic>,
    /// `[harmonic, tap]`.
    gaussians: Vec<f64>,
}

impl Unwarp {
    /// About what it takes on two threads.
    pub fn bytes(correction: &Correction, records: usize, time: TimeAxis) -> usize {
        let Sizes { forward, inverse, harmonics, taps, .. } = Sizes::new(correction, records, time);
        8 * records + harmonics * (8 * taps + 88) + 80 * (forward + inverse)
    }

    /// Some receivers may lie `lag` before their records' times.
    pub fn new(correction: &Correction, records: usize, time: TimeAxis, lag: f64) -> Self {
        let sizes = Sizes::new(correction, records, time);
        let Sizes { forward, spacing, variance, taps, .. } = sizes;
        let (middle, interval) = ((records / 2) as f64, correction.interval());
        let taper = |record| (2.0 * variance * (PI * (record as f64 - middle) / forward as f64).powi(2)).exp();
        let mut gaussians = Vec::with_capacity(sizes.harmonics * taps);
        let harmonic = |k: usize| {
            let (exact, omega) = (k as f64 * spacing, correction.warped(k as f64 * spacing));
            let bin = omega * interval / TAU * forward as f64;
            let first = bin.floor() - (taps / 2 - 1) as f64;
            gaussians.extend((0..taps).map(|tap| (-(first + tap as f64 - bin).powi(2) / (2.0 * variance)).exp()));
            let share = if k == 0 { 1.0 } else { 2.0 } * interval * spacing / TAU;
            let size = share * correction.gain(omega) / (TAU * variance).sqrt();
            Harmonic {
                first_bin: first.rem_euclid(forward as f64) as usize,
                factor: Complex64::from_polar(size, exact * time.time(0) - omega * middle * interval),
                turn: Complex64::cis(exact * time.interval),
                catch_up: Complex64::cis(omega * lag),
            }
        };
        let harmonics = (0..sizes.harmonics).map(harmonic).collect();
        Self { sizes, samples: time.samples(), taper: (0..records).map(taper).collect(), harmonics, gaussians }
    }

    /// From `[receiver, record]` to `[receiver, sample]`.
    pub fn apply(&self, tape: &Values, is_lagging: &[bool], traces: &mut Values) {
        let (Sizes { forward, inverse, phases, taps, .. }, records) = (&self.sizes, self.taper.len());
        let mut planner = FftPlanner::new();
        let (to_spectrum, to_time) = (planner.plan_fft_forward(*forward), planner.plan_fft_inverse(*inverse));
        let unwarp = |receiver: usize, put: &mut dyn FnMut(usize, f64)| {
            let mut bins = vec![Complex64::ZERO; forward + taps];
            let places = (forward - records / 2..*forward).chain(0..);
            for ((value, taper), at) in tape.range(receiver * records..tape.len()).zip(&self.taper).zip(places) {
                bins[at].re = value * taper;
            }
            to_spectrum.process(&mut bins[..*forward]);
            (0..*taps).for_each(|tap| bins[forward + tap] = bins[tap]);
            let interpolate = |(harmonic, gaussian): (&Harmonic, &[f64])| {
                let near = bins[harmonic.first_bin..].iter().zip(gaussian);
                let factor = if is_lagging[receiver] { harmonic.factor * harmonic.catch_up } else { harmonic.factor };
                factor * near.map(|(bin, weight)| bin * weight).sum::<Complex64>()
            };
            let mut spectrum: Vec<_> =
                self.harmonics.iter().zip(self.gaussians.chunks(*taps)).map(interpolate).collect();
            let mut wave = vec![Complex64::ZERO; *inverse];
            for phase in 0..*phases {
                wave.fill(Complex64::ZERO);
                for ((value, harmonic), at) in spectrum.iter_mut().zip(&self.harmonics).zip((0..*inverse).cycle()) {
                    wave[at] += *value;
                    *value *= harmonic.turn;
                }
                to_time.process(&mut wave);
                (phase..self.samples).step_by(*phases).zip(&wave).for_each(|(sample, value)| put(sample, value.re));
            }
        };
        with_values!(traces, traces => traces.par_chunks_mut(self.samples).enumerate().for_each(|(receiver, trace)| {
            unwarp(receiver, &mut |sample, value| trace[sample] = Real::of(value));
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::array::Precision;

    /// White noise is the hardest case, and the weights are summed directly.
    #[test]
    fn whole_traces_equal_the_weighted_sums() {
        let mut random = fastrand::Rng::with_seed(1);
        for (duration, interval, start, lag) in
            [(0.02, 1e-5, 0.0, 0.0), (1.0, 0.004, 0.0123, 0.001), (40.0, 0.03, 0.0, 0.0)]
        {
            let time = TimeAxis { duration, interval, start };
            let correction = Correction::new(0.002, 400.0, duration, 1e-9, lag > 0.0);
            let records = correction.records_for(time.last());
            let tape = Values::collect(Precision::F64, (0..records).map(|_| random.f64() - 0.5));
            let mut trace = Values::zeros(Precision::F64, time.samples());
            Unwarp::new(&correction, records, time, lag).apply(&tape, &[true], &mut trace);
            for sample in (0..time.samples()).rev().step_by(37) {
                let (first, weights) = correction.weights(time.time(sample), lag, &mut FftPlanner::new());
                let terms = (first..).zip(weights).filter(|(record, _)| (0..records as i64).contains(record));
                let sum: f64 = terms.map(|(record, weight)| weight * tape.get(record as usize)).sum();
                assert!((trace.get(sample) - sum).abs() < 1e-8, "sample {sample} of {duration} s");
            }
        }
    }
}
