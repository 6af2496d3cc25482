//! Filters of traces, by the FFT.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::{Fft, FftPlanner};

use crate::survey::TimeAxis;
use crate::threads::pooled;

/// Transforms of traces that are filled up with zeros.
#[derive(Clone)]
pub struct Fourier {
    forward: Arc<dyn Fft<f64>>,
    inverse: Arc<dyn Fft<f64>>,
}

impl Fourier {
    pub fn new(least: usize) -> Self {
        let (mut planner, size) = (FftPlanner::new(), least.next_power_of_two());
        Self { forward: planner.plan_fft_forward(size), inverse: planner.plan_fft_inverse(size) }
    }

    pub fn size(&self) -> usize {
        self.forward.len()
    }

    pub fn spectrum(&self, values: impl IntoIterator<Item = impl Into<Complex64>>) -> Vec<Complex64> {
        let mut spectrum: Vec<Complex64> = values.into_iter().map(Into::into).collect();
        spectrum.resize(self.size(), Complex64::ZERO);
        self.forward.process(&mut spectrum);
        spectrum
    }

    pub fn values(&self, spectrum: impl Iterator<Item = Complex64>) -> Vec<Complex64> {
        let mut values: Vec<Complex64> = spectrum.map(|value| value / self.size() as f64).collect();
        self.inverse.process(&mut values);
        values
    }
}

#[derive(Clone)]
pub struct Filter {
    fourier: Fourier,
    samples: usize,
    gains: Vec<Complex64>,
}

impl Filter {
    /// `response` takes rad/s, from 0 up. The filter's ringing has this many `halves` of a trace to die away in.
    pub fn new(time: TimeAxis, halves: usize, response: impl Fn(f64) -> Complex64) -> Self {
        let fourier = Fourier::new((2 + halves) * time.samples() / 2);
        let (size, spacing) = (fourier.size(), TAU / (fourier.size() as f64 * time.interval));
        let mut gains: Vec<Complex64> = (0..=size / 2).map(|k| response(k as f64 * spacing)).collect();
        (gains[0].im, gains[size / 2].im) = (0.0, 0.0);
        let mirrored: Vec<Complex64> = gains[1..size / 2].iter().rev().map(Complex64::conj).collect();
        Self { fourier, samples: time.samples(), gains: [gains, mirrored].concat() }
    }

    /// Zero-phase Butterworth filters, which halve the amplitude at their corners in Hz. A corner of 0 is none.
    pub fn band(time: TimeAxis, low: f64, highs: [f64; 2]) -> Option<Self> {
        let gain = |omega: f64| {
            let above = if low > 0.0 { 1.0 + (TAU * low / omega).powi(8) } else { 1.0 };
            let below = highs.iter().filter(|&&high| high > 0.0).map(|&high| lowpass_gain(omega, high));
            (below.product::<f64>() / above).into()
        };
        (low > 0.0 || highs != [0.0; 2]).then(|| Self::new(time, 1, gain))
    }

    /// On `[trace, sample]` data.
    pub fn apply(&self, data: &mut [f64]) {
        // The filter is real, so two traces go through it as one complex trace.
        each_trace(data, 2 * self.samples, |_, pair| {
            let (first, second) = pair.split_at_mut(self.samples);
            let both = first.iter().zip(second.iter().chain(std::iter::repeat(&0.0)));
            let spectrum = self.fourier.spectrum(both.map(|(&a, &b)| Complex64::new(a, b)));
            let values = self.fourier.values(spectrum.into_iter().zip(&self.gains).map(|(value, gain)| value * gain));
            first.iter_mut().zip(&values).for_each(|(to, from)| *to = from.re);
            second.iter_mut().zip(&values).for_each(|(to, from)| *to = from.im);
        });
    }
}

/// Works on the chunks of `data` with the cores that its shot has.
pub fn each_trace(data: &mut [f64], samples: usize, work: impl Fn(usize, &mut [f64]) + Sync + Send) {
    if data.len() == samples {
        return work(0, data);
    }
    pooled(|| data.par_chunks_mut(samples).enumerate().for_each(|(trace, values)| work(trace, values)));
}

/// At `omega` in rad/s, for a `corner` in Hz.
pub fn lowpass_gain(omega: f64, corner: f64) -> f64 {
    (1.0 + (omega / (TAU * corner)).powi(12)).recip()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Four sums at once, which the compiler keeps in one vector.
    let ((a4, a1), (b4, b1)) = (a[..b.len()].as_chunks::<4>(), b.as_chunks::<4>());
    let sums =
        a4.iter().zip(b4).fold([0.0; 4], |sums, (a, b)| std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]));
    sums.iter().sum::<f64>() + a1.iter().zip(b1).map(|(a, b)| a * b).sum::<f64>()
}

pub fn add(sum: &mut [f64], weight: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}
