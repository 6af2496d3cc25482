//! Source time functions as Fourier series, s(t) = Re Σ c_k exp(i k Δω t).
//!
//! Whatever an integrator needs of s (a value, a polynomial of d/dt, a warp of frequency) is then a
//! response to each harmonic, and stays accurate at any degree.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis};
use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::FftPlanner;

/// Beyond this many times 1/(πf) in time, or 2πf in frequency, a Ricker wavelet is below f64's rounding.
const RICKER_EXTENT: f64 = 6.3;
/// Channels in one matrix product. It is fixed, so no result depends on the thread count.
const BLOCK_CHANNELS: usize = 64;

/// A low-pass filter with the gain ½ erfc((ω − edge) / width): short in time and in frequency alike.
#[derive(Debug, Clone, Copy)]
pub struct Lowpass {
    edge: f64,
    width: f64,
    /// Tails are cut where they reach exp(−depth²).
    depth: f64,
}

impl Lowpass {
    /// Within `leak` of 1 below the transition, and of 0 above it.
    pub fn new(transition: Range<f64>, leak: f64) -> Self {
        let depth = (-leak.ln()).sqrt();
        let half = (transition.end - transition.start) / 2.0;
        Self { edge: transition.start + half, width: half / depth, depth }
    }

    pub fn gain(&self, omega: f64) -> f64 {
        libm::erfc((omega - self.edge) / self.width) / 2.0
    }

    pub fn top(&self) -> f64 {
        self.edge + self.depth * self.width
    }

    /// How far the impulse response reaches to each side, in seconds.
    pub fn reach(&self) -> f64 {
        2.0 * self.depth / self.width
    }
}

#[derive(Debug, Clone)]
pub struct Signal {
    /// Δω.
    pub spacing: f64,
    /// `[2 · harmonic, channel]`: Re c_k, then −Im c_k, so a real product with a response gives Re Σ.
    coefficients: Array2<f64>,
    /// The signal is zero outside. The series repeats, so it holds only up to the margin that it was made with.
    pub support: Range<f64>,
}

impl Signal {
    /// The first channel as a series of a longer period.
    pub fn with_period(&self, period: f64, top: f64) -> Self {
        let (size, start) = (((top * period / PI) as usize + 2).next_multiple_of(32), self.support.start);
        let sample = |index: usize| self.value(start + index as f64 * period / size as f64).into();
        let mut spectrum: Vec<Complex64> = (0..size).map(sample).collect();
        FftPlanner::new().plan_fft_forward(size).process(&mut spectrum);
        Self::from_fn(TAU / period, top, 1, self.support.clone(), |k, _| {
            spectrum[k]
                * Complex64::from_polar(
                    if k == 0 { 1.0 } else { 2.0 } / size as f64,
                    -(k as f64) * TAU / period * start,
                )
        })
    }

    /// Signals with the same harmonics, as the channels of one.
    pub fn joined(channels: &[Self]) -> Self {
        let (first, shape) = (&channels[0], (channels[0].coefficients.nrows(), channels.len()));
        let coefficients = Array2::from_shape_fn(shape, |(row, channel)| channels[channel].coefficients[[row, 0]]);
        Self { spacing: first.spacing, coefficients, support: first.support.clone() }
    }

    /// With the same harmonics, and these coefficients for each channel.
    pub fn with_channels(&self, channels: impl ExactSizeIterator<Item = Vec<Complex64>>) -> Self {
        let mut signal = Self {
            coefficients: Array2::zeros((self.coefficients.nrows(), channels.len())),
            support: self.support.clone(),
            ..*self
        };
        for (channel, coefficients) in channels.enumerate() {
            coefficients.into_iter().enumerate().for_each(|(k, value)| signal.set(k, channel, value));
        }
        signal
    }

    pub fn channel(&self, channel: usize) -> Vec<Complex64> {
        (0..self.harmonics()).map(|k| self.coefficient(k, channel)).collect()
    }

    /// Gives y from the coefficients of s and a rate, where y' + rate · y = s and y is zero at `start`. The series
    /// repeats, so a pulse in the [`Self::pulse_length`] before `start` takes back what is left of y.
    pub fn relaxer(&self, start: f64) -> impl Fn(&[Complex64], f64) -> Vec<Complex64> + use<> {
        let top = self.top();
        let middle = start - Self::pulse_length(top) / 2.0;
        let line = |omega: f64| {
            let pulse = Complex64::from_polar((-(6.0 * omega / top).powi(2)).exp(), -omega * middle);
            (omega, pulse, Complex64::cis(omega * start))
        };
        // The mean is taken apart, as its response has no bound at the rate 0. The pulse's mean is ½.
        let lines: Vec<_> = self.frequencies().skip(1).map(line).collect();
        move |signal, rate| {
            let (mean, harmonics) = (signal[0].re, lines.iter().zip(&signal[1..]));
            let response = |omega: f64| Complex64::new(rate, omega).inv();
            let at_start = |(&(omega, pulse, phase), coefficient): (&(f64, Complex64, Complex64), &Complex64)| {
                [*coefficient, pulse].map(|c| (c * response(omega) * phase).re)
            };
            let [left, unit] = harmonics.clone().map(at_start).fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]]);
            // A fast rate leaves nothing of either.
            let (amount, level) = match 0.5 + rate * unit {
                kept if kept > 1e-8 => {
                    let amount = (mean + rate * left) / kept;
                    (amount, amount * unit - left)
                }
                _ => (0.0, mean / rate),
            };
            let rest =
                harmonics.map(|(&(omega, pulse, _), coefficient)| (coefficient - amount * pulse) * response(omega));
            [level.into()].into_iter().chain(rest).collect()
        }
    }

    /// The greatest size of a harmonic in any channel.
    pub fn size(&self, k: usize) -> f64 {
        (0..self.coefficients.ncols()).map(|channel| self.coefficient(k, channel).norm()).fold(0.0, f64::max)
    }

    pub fn ricker(peak_frequency: f64, delay: f64, margin: f64) -> Self {
        let (half, peak) = (RICKER_EXTENT / (PI * peak_frequency), TAU * peak_frequency);
        let period = 2.0 * half + margin;
        let spacing = TAU / period;
        let coefficient = |k: usize, _| {
            let x = (k as f64 * spacing / peak).powi(2);
            Complex64::from_polar(
                4.0 * x * (-x).exp() / (PI.sqrt() * peak_frequency * period),
                -(k as f64) * spacing * delay,
            )
        };
        Self::from_fn(spacing, RICKER_EXTENT * peak, 1, delay - half..delay + half, coefficient)
    }

    /// Δ Σ sample_m · (the impulse response of `lowpass` at t − `start` − mΔ), for `[channel, len]` samples.
    pub fn sampled(samples: &[f64], len: usize, start: f64, interval: f64, lowpass: Lowpass, margin: f64) -> Self {
        let support = start - lowpass.reach()..start + (len - 1) as f64 * interval + lowpass.reach();
        let size = (((support.end - support.start + margin) / interval).ceil() as usize + 1).next_multiple_of(32);
        let spacing = TAU / (size as f64 * interval);
        let mut signal = Self::from_fn(spacing, lowpass.top(), samples.len() / len, support, |_, _| Complex64::ZERO);
        let factor = |omega: f64| {
            Complex64::from_polar(
                lowpass.gain(omega) * if omega == 0.0 { 1.0 } else { 2.0 } / size as f64,
                -omega * start,
            )
        };
        let factors: Vec<Complex64> = signal.frequencies().map(factor).collect();
        let fft = FftPlanner::new().plan_fft_forward(size);
        for (channel, samples) in samples.chunks(len).enumerate() {
            let mut spectrum: Vec<Complex64> = samples.iter().map(Complex64::from).collect();
            spectrum.resize(size, Complex64::ZERO);
            fft.process(&mut spectrum);
            factors.iter().enumerate().for_each(|(k, factor)| signal.set(k, channel, factor * spectrum[k % size]));
        }
        signal
    }

    pub fn from_fn(
        spacing: f64,
        top: f64,
        channels: usize,
        support: Range<f64>,
        coefficient: impl Fn(usize, usize) -> Complex64,
    ) -> Self {
        let harmonics = (top / spacing) as usize + 1;
        let mut signal = Self { spacing, coefficients: Array2::zeros((2 * harmonics, channels)), support };
        for k in 0..harmonics {
            (0..channels).for_each(|channel| signal.set(k, channel, coefficient(k, channel)));
        }
        signal
    }

    fn set(&mut self, k: usize, channel: usize, value: Complex64) {
        self.coefficients[[2 * k, channel]] = value.re;
        self.coefficients[[2 * k + 1, channel]] = -value.im;
    }

    pub fn coefficient(&self, k: usize, channel: usize) -> Complex64 {
        Complex64::new(self.coefficients[[2 * k, channel]], -self.coefficients[[2 * k + 1, channel]])
    }

    pub fn channels(&self) -> usize {
        self.coefficients.ncols()
    }

    pub fn harmonics(&self) -> usize {
        self.coefficients.nrows() / 2
    }

    pub fn frequencies(&self) -> impl Iterator<Item = f64> + use<> {
        let spacing = self.spacing;
        (0..self.harmonics()).map(move |k| k as f64 * spacing)
    }

    /// A bound on the frequencies.
    pub fn top(&self) -> f64 {
        self.harmonics() as f64 * self.spacing
    }

    /// The highest frequency at which the first channel has `share` of its greatest amplitude.
    pub fn highest_above(&self, share: f64) -> f64 {
        let amplitudes: Vec<f64> = (0..self.harmonics()).map(|k| self.coefficient(k, 0).norm()).collect();
        let level = share * amplitudes.iter().copied().fold(0.0, f64::max);
        (amplitudes.iter().rposition(|&amplitude| amplitude >= level).unwrap_or(0) as f64 + 0.5) * self.spacing
    }

    /// A bound on |s| in every channel.
    pub fn bound(&self) -> f64 {
        let sum = |channel| (0..self.harmonics()).map(|k| self.coefficient(k, channel).norm_sqr().sqrt()).sum();
        (0..self.coefficients.ncols()).map(sum).fold(0.0, f64::max)
    }

    pub fn is_active_during(&self, times: Range<f64>) -> bool {
        times.start <= self.support.end && self.support.start <= times.end
    }

    /// exp(iω_k t).
    pub fn phases(&self, time: f64) -> impl Iterator<Item = Complex64> + use<> {
        self.frequencies().map(move |omega| Complex64::cis(omega * time))
    }

    /// `[row, channel]`: Re Σ_k c_k · response, for `[row, harmonic]` responses.
    pub fn respond(&self, responses: &[Complex64]) -> Vec<f64> {
        let shape = (responses.len() / self.harmonics(), 2 * self.harmonics());
        let rows = ArrayView2::from_shape(shape, bytemuck::cast_slice::<_, f64>(responses));
        let Ok(rows) = rows else { return Vec::new() };
        let blocks: Vec<_> = self.coefficients.axis_chunks_iter(Axis(1), BLOCK_CHANNELS).collect();
        let products: Vec<Array2<f64>> = blocks.par_iter().map(|block| rows.dot(block)).collect();
        (0..shape.0)
            .flat_map(|row| products.iter().flat_map(move |product| product.row(row).into_iter().copied()))
            .collect()
    }

    /// The first channel at one time.
    pub fn value(&self, time: f64) -> f64 {
        if self.support.contains(&time) { self.series(time) } else { 0.0 }
    }

    fn series(&self, time: f64) -> f64 {
        self.phases(time).enumerate().map(|(k, phase)| (phase * self.coefficient(k, 0)).re).sum()
    }

    /// As a run sees it that starts at `time`.
    pub fn advanced(&self, time: f64) -> Self {
        let support = self.support.start - time..self.support.end - time;
        let turned = |k: usize, channel| self.coefficient(k, channel) * Complex64::cis(k as f64 * self.spacing * time);
        Self::from_fn(self.spacing, self.top() - self.spacing / 2.0, self.channels(), support, turned)
    }

    pub fn filtered(mut self, gain: impl Fn(f64) -> f64) -> Self {
        let gains = self.frequencies().map(gain).flat_map(|gain| [gain; 2]);
        self.coefficients.rows_mut().into_iter().zip(gains).for_each(|(mut row, gain)| row *= gain);
        self
    }

    /// ∫ s dt of the first channel from t = 0, if no more than `leak` of that outlasts the signal.
    pub fn integral(&self, leak: f64) -> Option<Self> {
        let integral = self.integral_of(self.support.clone(), |k| self.coefficient(k, 0));
        let area = self.coefficient(0, 0).re * TAU / self.spacing;
        (integral.series(self.support.end).abs() + area.abs() <= leak * integral.bound()).then_some(integral)
    }

    /// The same up to `until`, whatever outlasts it. The series' period must also hold a later pulse that takes the
    /// signal's area back, and a silence. Each takes [`Self::pulse_length`].
    pub fn lasting_integral(&self, until: f64) -> Self {
        let (mean, middle) = (self.coefficient(0, 0).re, until + Self::pulse_length(self.top()) / 2.0);
        let pulse =
            |omega: f64, at: f64| Complex64::from_polar((-(6.0 * omega / self.top()).powi(2)).exp(), -omega * at);
        let mut integral = self.integral_of(self.support.start..until, |k| {
            self.coefficient(k, 0) - 2.0 * mean * pulse(k as f64 * self.spacing, middle)
        });
        // A signal whose band was cut rings at its start, and an offset from there would last. Its mean over the
        // silence after the pulse is truly zero.
        if self.support.start >= 0.0 {
            let silence = middle + Self::pulse_length(self.top());
            let terms = integral.channel(0).into_iter().zip(self.frequencies()).skip(1);
            integral.set(
                0,
                0,
                (-terms.map(|(coefficient, omega)| (coefficient * pulse(omega, -silence)).re).sum::<f64>()).into(),
            );
        }
        integral
    }

    /// Of a Gaussian whose harmonics end at `top`.
    pub fn pulse_length(top: f64) -> f64 {
        150.0 / top
    }

    fn integral_of(&self, support: Range<f64>, coefficient: impl Fn(usize) -> Complex64) -> Self {
        let (start, top) = (support.start.max(0.0), self.top() - self.spacing / 2.0);
        let divided = |k: usize, _| {
            if k == 0 { Complex64::ZERO } else { coefficient(k) / Complex64::new(0.0, k as f64 * self.spacing) }
        };
        let mut integral = Self::from_fn(self.spacing, top, 1, support, divided);
        integral.set(0, 0, (-integral.series(start)).into());
        integral
    }

    /// The harmonics up to `top` of the first channel as a run sees it: zero before t = 0.
    pub fn switched_on(&self, top: f64) -> Self {
        let (start, end) = (self.support.start.min(0.0), self.support.end.min(0.0));
        // Simpson's rule for the part that is cut off.
        let panels = if start < end { 2 * (top * (end - start)) as usize + 64 } else { 0 };
        let node = |index: usize| {
            let width = (end - start) / panels as f64;
            let weight = if index == panels { 1.0 } else { 2.0 + 2.0 * (index % 2) as f64 };
            let time = start + index as f64 * width;
            (time, self.value(time) * weight * width / 3.0 * self.spacing / PI)
        };
        let nodes: Vec<(f64, f64)> = (1..=panels).map(node).collect();
        let coefficient = |k: usize, _| {
            let term = |&(time, weight): &(f64, f64)| Complex64::from_polar(weight, -(k as f64) * self.spacing * time);
            let cut = nodes.iter().map(term).sum::<Complex64>() * if k == 0 { 0.5 } else { 1.0 };
            if k < self.harmonics() { self.coefficient(k, 0) - cut } else { -cut }
        };
        Self::from_fn(self.spacing, top, 1, self.support.start.max(0.0)..self.support.end, coefficient)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::wavelet::Wavelet;

    fn ricker(time: f64) -> f64 {
        let a = (PI * 15.0 * (time - 0.14)).powi(2);
        (1.0 - 2.0 * a) * (-a).exp()
    }

    #[test]
    fn series_give_the_formula_between_samples() {
        let samples = (0..200).map(|m| ricker(f64::from(m) * 0.002)).collect();
        for wavelet in
            [Wavelet::Ricker { peak_frequency: 15.0, delay: 0.14 }, Wavelet::Sampled { samples, interval: 0.002 }]
        {
            let signal = Signal::of_wavelet(&wavelet, 3000.0, 0.1);
            for time in (0..300).map(|m| f64::from(m) * 0.00137) {
                assert!((signal.value(time) - ricker(time)).abs() < 1e-13, "at {time} s");
            }
        }
    }

    #[test]
    fn a_wavelet_switched_on_at_its_peak_keeps_its_second_half() {
        let signal = Signal::ricker(15.0, 0.0, 0.3).switched_on(50_000.0);
        let at = |time| signal.respond(&signal.phases(time).collect::<Vec<_>>())[0];
        assert!(at(-0.02).abs() < 1e-3 && (at(0.02) - ricker(0.16)).abs() < 1e-3);
    }
}
