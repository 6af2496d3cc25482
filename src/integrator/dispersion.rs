//! The transforms that remove leapfrog's time error (Koene et al. 2018).
//!
//! At frequency ω leapfrog solves the exact equation of Ω = (2/Δt) sin(ωΔt/2). So each harmonic Ω of the
//! source is injected at ω, and each harmonic ω of the result is read as Ω. Within the wavelet's band the
//! reading is a weighted sum over every few steps. Snapshots are summed so, and `recording::unwarp` does whole traces.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use num_complex::Complex64;
use rustfft::FftPlanner;

use crate::signal::Lowpass;

/// The greatest ΩΔt/2 in the band. The rest of leapfrog's range is for the filter's taper.
pub const MAX_HALF_PHASE: f64 = 0.6;

#[derive(Debug, Clone, Copy)]
pub struct Correction {
    step: f64,
    /// The highest Ω that is kept.
    pub band: f64,
    /// Steps from one record to the next.
    pub stride: i64,
    /// In ω.
    lowpass: Lowpass,
    /// Weights below this are dropped.
    pub leak: f64,
}

impl Correction {
    /// With `is_dear` steps it keeps more records, and so runs less far past the last sample.
    pub fn new(step: f64, band: f64, duration: f64, leak: f64, is_dear: bool) -> Self {
        let band = band.min(2.0 * MAX_HALF_PHASE / step);
        let pass = 2.0 / step * (band * step / 2.0).asin();
        let lowpass = |derivative: f64| Lowpass::new(pass..(pass * (1.0 + derivative)).min(0.9 * PI / step), leak);
        // A gentle taper is short in time, but lets in frequencies that a long record smears far.
        let is_compact =
            |lowpass: &Lowpass| duration * (1.0 - (lowpass.top() * step / 2.0).cos()) < 4.0 * lowpass.reach();
        let derivatives =
            [6.0, 4.0, 2.5, 1.4, 1.0, 0.7, 0.5].into_iter().filter(|&derivative| is_dear || derivative < 2.0);
        let lowpass = derivatives.map(lowpass).find(is_compact).unwrap_or(lowpass(0.35));
        Self { step, band, stride: (TAU / ((pass + lowpass.top()) * step)).max(1.0) as i64, lowpass, leak }
    }

    /// dΩ/dω at Ω.
    pub fn derivative(&self, omega: f64) -> f64 {
        (1.0 - (omega * self.step / 2.0).powi(2)).max(0.0).sqrt()
    }

    /// ω at Ω.
    pub fn warped(&self, omega: f64) -> f64 {
        2.0 / self.step * (omega * self.step / 2.0).asin()
    }

    /// The highest Ω that the filter lets through.
    pub fn top(&self) -> f64 {
        2.0 / self.step * (self.lowpass.top() * self.step / 2.0).sin()
    }

    /// B(ω).
    pub fn gain(&self, omega: f64) -> f64 {
        self.lowpass.gain(omega)
    }

    /// D, the time between records.
    pub fn interval(&self) -> f64 {
        self.stride as f64 * self.step
    }

    /// The frequency and the gain with which to inject the harmonic Ω.
    pub fn injection(&self, omega: f64) -> (f64, f64) {
        let derivative = self.derivative(omega);
        if derivative < 0.3 { (0.0, 0.0) } else { (self.warped(omega), 1.0 / derivative) }
    }

    /// How much sooner than at `time` the fastest frequency arrives.
    pub fn advance(&self, time: f64) -> f64 {
        time * (1.0 - (self.lowpass.top() * self.step / 2.0).cos())
    }

    /// When leapfrog must inject a signal with this support.
    pub fn widen(&self, support: &Range<f64>) -> Range<f64> {
        support.start - self.advance(support.start.max(0.0))..support.end - self.advance(support.end.min(0.0))
    }

    /// How far the weights for `time` reach beyond the records in which its harmonics arrive.
    pub fn reach(&self, time: f64) -> f64 {
        let airy_tail = (time * self.step.powi(2) / 8.0).cbrt() * (-1.5 * self.leak.ln()).powf(2.0 / 3.0);
        self.lowpass.reach() + airy_tail
    }

    /// A bound on the number of weights for `time`.
    pub fn span(&self, time: f64) -> usize {
        ((self.advance(time) + 2.0 * self.reach(time)) / self.interval()) as usize + 3
    }

    /// How many records give the field up to `time`.
    pub fn records_for(&self, time: f64) -> usize {
        // In so long a run the few records that the weights would spare do not count.
        if self.span(time) > 1 << 12 {
            return ((time + self.reach(time)) / self.interval()) as usize + 2;
        }
        let (first, weights) = self.weights(time, 0.0, &mut FftPlanner::new());
        (first + weights.len() as i64).max(1) as usize
    }

    /// The first record, and the weights from there on, that give the exact field at `time`:
    /// D/2π ∫ B(ω) exp(iΩ t − iω qD) dΩ for record q. The field lies `lag` before its records' times.
    pub fn weights(&self, time: f64, lag: f64, planner: &mut FftPlanner<f64>) -> (i64, Vec<f64>) {
        let (interval, reach) = (self.interval(), self.reach(time));
        let first = ((time - self.advance(time) - reach) / interval).floor();
        let size = self.span(time).next_power_of_two();
        let spacing = TAU / (size as f64 * interval);
        let mut spectrum = vec![Complex64::ZERO; size];
        for k in 0..=(self.lowpass.top() / spacing) as usize {
            let omega = k as f64 * spacing;
            let (sin, cos) = (omega * self.step / 2.0).sin_cos();
            let gain = self.lowpass.gain(omega) * cos * if k == 0 { 1.0 } else { 2.0 } / size as f64;
            spectrum[k % size] +=
                Complex64::from_polar(gain, 2.0 / self.step * sin * time - omega * (first * interval - lag));
        }
        planner.plan_fft_forward(size).process(&mut spectrum);

        let matters = |weight: &Complex64| weight.re.abs() > self.leak;
        let start = spectrum.iter().position(matters).unwrap_or(0);
        let end = spectrum.iter().rposition(matters).unwrap_or(0);
        (first as i64 + start as i64, spectrum[start..=end].iter().map(|weight| weight.re).collect())
    }
}
