//! The source's time function, and the few figures that describe it.

use std::borrow::Cow;
use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::series::{Lowpass, Signal};

/// A Ricker wavelet is looked at for this many periods to each side of its peak, at this many points a period.
const RICKER_PERIODS: f64 = 2.0;
const RICKER_POINTS: f64 = 32.0;

/// On the run's clock.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Wavelet {
    /// (1 − 2a²) exp(−a²), a = π f (t − delay).
    Ricker { peak_frequency: f64, delay: f64 },
    /// Samples at 0, `interval`, …
    Sampled { samples: Vec<f64>, interval: f64 },
}

impl Wavelet {
    /// In Hz: where the amplitude has fallen to 3 % of its peak, as a Ricker's has at 2.5 times its peak frequency.
    pub fn highest_frequency(&self) -> f64 {
        self.frequency_at(2.5, 0.0328)
    }

    pub fn peak_frequency(&self) -> f64 {
        self.frequency_at(1.0, 1.0)
    }

    /// The peak frequency, unless that lies near zero, as a Gaussian's does.
    pub fn typical_frequency(&self) -> f64 {
        let (peak, highest) = (self.peak_frequency(), self.highest_frequency());
        if peak > 0.05 * highest { peak } else { 0.3 * highest }
    }

    fn frequency_at(&self, ricker_multiple: f64, share: f64) -> f64 {
        match self {
            Self::Ricker { peak_frequency, .. } => ricker_multiple * peak_frequency,
            Self::Sampled { samples, interval } => {
                Signal::of_wavelet(self, f64::INFINITY, (2.0 * samples.len() as f64).max(2000.0) * interval)
                    .highest_above(share)
                    / TAU
            }
        }
    }

    /// The first time, the interval and the values of samples that hold all of it.
    fn samples(&self) -> (f64, f64, Cow<'_, [f64]>) {
        match *self {
            Self::Sampled { ref samples, interval } => (0.0, interval, samples.into()),
            Self::Ricker { peak_frequency, delay } => {
                let (first, interval) =
                    ((delay - RICKER_PERIODS / peak_frequency).max(0.0), 1.0 / (RICKER_POINTS * peak_frequency));
                let value = |point: usize| {
                    let a = (PI * peak_frequency * (first + point as f64 * interval - delay)).powi(2);
                    (1.0 - 2.0 * a) * (-a).exp()
                };
                (first, interval, (0..=(2.0 * RICKER_PERIODS * RICKER_POINTS) as usize).map(value).collect())
            }
        }
    }

    /// ∫ s² dt from 0 to `time`.
    pub fn energy_until(&self, time: f64) -> f64 {
        let (first, interval, samples) = self.samples();
        interval * samples.iter().take(((time - first) / interval).ceil() as usize).map(|s| s * s).sum::<f64>()
    }

    /// When it last has `share` of its peak.
    pub fn end(&self, share: f64) -> f64 {
        let (first, interval, samples) = self.samples();
        let peak = crate::array::peak(samples.iter());
        first + interval * samples.iter().rposition(|value| value.abs() >= share * peak).unwrap_or(0) as f64
    }

    /// When it first has `share` of its peak.
    pub fn onset(&self, share: f64) -> f64 {
        let (first, interval, samples) = self.samples();
        let peak = crate::array::peak(samples.iter());
        first + interval * samples.iter().position(|value| value.abs() >= share * peak).unwrap_or(0) as f64
    }
}

impl Signal {
    /// `resolved` is the highest frequency that the grid carries, in rad/s.
    pub fn of_wavelet(wavelet: &Wavelet, resolved: f64, margin: f64) -> Self {
        match wavelet {
            &Wavelet::Ricker { peak_frequency, delay } => Self::ricker(peak_frequency, delay, margin),
            Wavelet::Sampled { samples, interval } => {
                let peak = crate::array::peak(samples.iter());
                let sounds = |value: &f64| value.abs() > f64::EPSILON * peak;
                let first = samples.iter().position(sounds).unwrap_or(0);
                let samples = &samples[first..=samples.iter().rposition(sounds).unwrap_or(0)];
                // A filter that is odd about the Nyquist frequency interpolates. A finely sampled wavelet
                // is cut lower, where the grid ends, so that noise in it does not shorten the time step.
                let filtered = |edge: f64, margin: f64| {
                    let lowpass = Lowpass::new(0.7 * edge..1.3 * edge, 1e-14);
                    Self::sampled(samples, samples.len(), first as f64 * interval, *interval, lowpass, margin)
                };
                let nyquist = PI / interval;
                let needed = 3.0 * filtered(nyquist, 0.0).highest_above(0.1);
                filtered(nyquist.min(needed.max(0.7 * resolved)), margin)
            }
        }
    }
}
