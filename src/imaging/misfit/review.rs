//! How well a model explains a shot, whatever the misfit; and the data that shows what the shot can see.

use serde::{Deserialize, Serialize};

use super::filter::dot;
use super::gather::Gather;
use super::norms::balancing;
use super::traveltime::Correlator;

/// Traces that correlate less than this at any lag have no delay.
const LEAST_LIKENESS: f64 = 0.5;

/// Those of several shots add up.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Review {
    /// The energies of the residual and of the data.
    left: f64,
    whole: f64,
    /// The traces that have a delay, and those whose delay is over half a period.
    delayed: usize,
    skipped: usize,
}

impl Review {
    pub fn of(gather: &Gather, modelled: Vec<f64>, lowpass: f64) -> Self {
        let [a, b] = [modelled, gather.observed.clone()].map(|data| gather.compared(data, lowpass));
        let (samples, correlator) = (gather.time.samples(), Correlator::new(gather.time));
        // Balanced traces have lost their sizes, so the modelled ones get the size that fits best.
        let (whole, shared, own) = (dot(&b, &b), dot(&a, &b), dot(&a, &a));
        let left = match gather.fit().is_balanced() {
            true => whole - shared.max(0.0).powi(2) / own.max(f64::MIN_POSITIVE),
            false => whole - 2.0 * shared + own,
        };
        let mut review = Self { left, whole, ..Self::default() };
        for (a, b) in a.chunks(samples).zip(b.chunks(samples)) {
            let Some(delay) = correlator.delay(a, b).filter(|delay| delay.likeness > LEAST_LIKENESS) else { continue };
            review.delayed += 1;
            review.skipped += usize::from(delay.lag.abs() > delay.period() / 2.0);
        }
        review
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            left: self.left + other.left,
            whole: self.whole + other.whole,
            delayed: self.delayed + other.delayed,
            skipped: self.skipped + other.skipped,
        }
    }

    /// The share of the data's energy. Nothing if the data is silent.
    pub fn explained(self) -> Option<f64> {
        (self.whole > 0.0).then(|| (1.0 - self.left / self.whole).clamp(0.0, 1.0))
    }

    /// As a share of the traces that have a delay.
    pub fn skipped(self) -> f64 {
        self.skipped as f64 / self.delayed.max(1) as f64
    }
}

/// White noise, weighted as residuals are. The square of its gradient has the Gauss–Newton Hessian's diagonal as its mean.
pub fn noise(gather: &Gather, seed: usize) -> Vec<f64> {
    let (mut random, filter) = (fastrand::Rng::with_seed(seed as u64), gather.filter(0.0));
    let mut noise = Vec::from_iter(gather.observed.iter().map(|_| random.f64() - 0.5));
    if gather.fit().is_balanced() {
        let factors = balancing(gather.prepared(gather.observed.clone(), filter.as_ref()), gather.time);
        let traces = noise.chunks_mut(gather.time.samples()).zip(factors);
        traces.for_each(|(trace, factor)| trace.iter_mut().for_each(|value| *value *= factor));
    }
    gather.weigh(&mut noise, 1);
    gather.unprepared(noise, filter.as_ref())
}
