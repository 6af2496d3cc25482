//! The times of the samples.

use serde::{Deserialize, Serialize};

/// Samples at 0, `interval`, … up to and including `duration`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct TimeAxis {
    pub duration: f64,
    pub interval: f64,
    /// When the record starts on the run's clock. That starts with the wavelet, which may have negative times.
    #[serde(default)]
    pub start: f64,
}

impl TimeAxis {
    pub fn new(duration: f64, interval: f64) -> Self {
        Self { duration, interval, start: 0.0 }
    }

    pub fn samples(&self) -> usize {
        // The slack keeps the last sample when, say, 0.3 / 0.1 comes out just under 3.
        (self.duration / self.interval + 1e-6) as usize + 1
    }

    /// How many samples there are up to `time` on the run's clock.
    pub fn samples_until(&self, time: f64) -> usize {
        (((time - self.start) / self.interval + 1e-6 + 1.0) as usize).min(self.samples())
    }

    /// On the run's clock.
    pub fn time(&self, sample: usize) -> f64 {
        self.start + sample as f64 * self.interval
    }

    pub fn last(&self) -> f64 {
        self.time(self.samples() - 1)
    }

    /// That of a final state, which may lie after the last sample.
    pub fn end(&self) -> f64 {
        self.last().max(self.start + self.duration)
    }

    /// On the record's clock.
    pub fn times(&self) -> Vec<f64> {
        (0..self.samples()).map(|sample| sample as f64 * self.interval).collect()
    }
}
