//! The delay of one trace behind another, by cross-correlation (Luo and Schuster 1991).

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::filter::{Fourier, dot};
use crate::survey::TimeAxis;

/// Peaks count for less from about this share of the record on.
const LONGEST: f64 = 0.25;
/// The misfit turns from a square to a line at this many periods, as longer delays are often of the wrong arrival.
const KNEE: f64 = 2.0;
/// Arrivals in this last share of the record count for less and less, as their modelled ones may be cut off.
const LATE: f64 = 0.25;

pub struct Correlator {
    fourier: Fourier,
    time: TimeAxis,
}

pub struct Delay {
    /// In seconds.
    pub lag: f64,
    /// The normalised correlation there.
    pub likeness: f64,
    /// The correlation there, and its second derivative by the lag.
    value: f64,
    curvature: f64,
}

impl Delay {
    /// Of the frequencies that the two traces share.
    pub fn period(&self) -> f64 {
        TAU * (-self.value / self.curvature).sqrt()
    }
}

impl Correlator {
    pub fn new(time: TimeAxis) -> Self {
        Self { fourier: Fourier::new(2 * time.samples()), time }
    }

    /// In rad/s. The Nyquist frequency has no sign, and is given as 0.
    fn frequency(&self, bin: usize) -> f64 {
        let size = self.fourier.size();
        let signed = if 2 * bin < size { bin as f64 } else { bin as f64 - size as f64 };
        if 2 * bin == size { 0.0 } else { TAU * signed / (size as f64 * self.time.interval) }
    }

    /// Where c(τ) = Σ a(t) b(t − τ) peaks, between the samples too. Nothing if it has no peak.
    pub fn delay(&self, a: &[f64], b: &[f64]) -> Option<Delay> {
        let (size, interval) = (self.fourier.size(), self.time.interval);
        let both = self.fourier.spectrum(a).into_iter().zip(self.fourier.spectrum(b));
        let cross = Vec::from_iter(both.map(|(a, b)| a * b.conj()));
        let values = self.fourier.values(cross.iter().copied());
        let lag_of = |at: usize| interval * if 2 * at < size { at as f64 } else { at as f64 - size as f64 };
        // The parabola through three samples gives the height, which would otherwise depend on where they fall.
        let peak = |at: usize| {
            let [before, here, after] = [size - 1, 0, 1].map(|step| values[(at + step) % size].re);
            let shift = (before - after) / (2.0 * (before - 2.0 * here + after));
            let (lag, height) = (lag_of(at) + shift * interval, here - (before - after) * shift / 4.0);
            let score = height * (-(lag / (LONGEST * self.time.duration)).powi(4)).exp();
            (here > 0.0 && here > before && here >= after).then_some((score, lag))
        };
        let (_, start) = (0..size).filter_map(peak).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut delay = Delay { lag: start, likeness: 0.0, value: 0.0, curvature: 0.0 };
        // Newton's method on the Fourier series.
        for _ in 0..5 {
            let (turn, mut phase) = (Complex64::cis(self.frequency(1) * delay.lag), Complex64::ONE);
            let mut sums = [cross[0].re / 2.0, 0.0, 0.0];
            for (bin, value) in cross.iter().enumerate().take(size / 2).skip(1) {
                phase *= turn;
                let (omega, term) = (self.frequency(bin), value * phase);
                sums = [sums[0] + term.re, sums[1] - omega * term.im, sums[2] - omega * omega * term.re];
            }
            let [value, slope, curvature] = sums.map(|sum| 2.0 * sum / size as f64);
            let likeness = value / (dot(a, a) * dot(b, b)).sqrt();
            delay = Delay { lag: delay.lag - slope / curvature, likeness, value, curvature };
        }
        (delay.curvature < 0.0 && (delay.lag - start).abs() < interval).then_some(delay)
    }

    /// ½ τ² for a short delay τ, in a record that ends at `end`. The traces are balanced, so their energies are 1 unless
    /// they are nearly silent, and then they have no say. Replaces `a` as the other misfits do.
    pub fn misfit(&self, a: &mut [f64], b: &[f64], period: f64, end: f64) -> f64 {
        let Some(Delay { lag, curvature, .. }) = self.delay(a, b) else {
            a.fill(0.0);
            return 0.0;
        };
        let counted = |(sample, value): (usize, &f64)| {
            value * value * ((1.0 - sample as f64 * self.time.interval / end) / LATE).clamp(0.0, 1.0)
        };
        let [of_a, of_b] = [dot(a, a), b.iter().enumerate().map(counted).sum()].map(|sum| self.time.interval * sum);
        let root = (lag / (KNEE * period)).hypot(1.0);
        let (misfit, by_lag) = (of_b * lag * lag / (root + 1.0), of_a * of_b * lag / root);
        // c′(τ) = 0 gives ∂τ/∂a(t) = ḃ(t − τ) / c″(τ).
        let shifted = self.fourier.spectrum(b).into_iter().enumerate().map(|(bin, value)| {
            let omega = self.frequency(bin);
            value * Complex64::I * omega * Complex64::cis(-omega * lag)
        });
        for (a, slope) in a.iter_mut().zip(self.fourier.values(shifted)) {
            *a = by_lag * slope.re / (curvature * self.time.interval) + 2.0 * misfit * *a;
        }
        of_a * misfit
    }
}
