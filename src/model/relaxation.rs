//! Constant Q as a few relaxations, fitted once over the wavelet's band.
//!
//! With time as exp(iωt), Kjartansson's (1979) modulus is M (iω/ω0)^2γ cos²(πγ/2), where tan πγ = 1/Q. If that is Mc at
//! the band's centre, it is Re Mc + Im Mc · F(ω) nearby, with an F that hardly depends on Q:
//!
//! ```text
//! F(ω) = instant − Σ y ωl / (ωl + iω)
//! ```

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::signal::{Signal, Wavelet};

/// The fit is judged on waves whose centre frequency has lost this many nepers,
const LOSSES: [f64; 2] = [0.7, 2.0];
/// and terms are added until they are this near to constant Q.
const AIM: f64 = 0.005;
const LINES: usize = 64;
/// How far from the centre a rate may lie, as a factor.
const FARTHEST: f64 = 50.0;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Mechanism {
    /// ωl in 1/s.
    pub rate: f64,
    /// y, which is positive.
    pub weight: f64,
}

/// The default loses nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Relaxation {
    pub mechanisms: Vec<Mechanism>,
    pub instant: f64,
    /// In rad/s: the band's centre, and ω0, where the velocities are as given.
    centre: f64,
    reference: f64,
    /// Frequencies, and how much an error of F counts at each.
    lines: Vec<(f64, f64)>,
}

impl Relaxation {
    pub const MOST_TERMS: usize = 6;

    /// `reference` is in Hz, and `loss` is the model's typical 1/Q. With no `count`, it has as few terms as will do.
    pub fn fit(wavelet: &Wavelet, reference: f64, loss: f64, count: Option<usize>) -> Self {
        let centre = TAU * wavelet.typical_frequency();
        let lines = lines(wavelet, centre);
        let with_terms = |count: usize| {
            let rate = |index: usize| centre * 4f64.powf(index as f64 - (count - 1) as f64 / 2.0).clamp(0.03, 30.0);
            let mechanisms = (0..count).map(|index| Mechanism { rate: rate(index), weight: 1.0 }).collect();
            let start = Self { mechanisms, instant: 1.0, centre, reference: TAU * reference, lines: lines.clone() };
            start.refined(0.0, |omega| constant_q(omega / centre, loss))
        };
        let fewer = if count.is_none() { 1..Self::MOST_TERMS } else { 0..0 };
        let good = fewer.map(with_terms).find(|(_, error)| *error <= AIM);
        good.unwrap_or_else(|| with_terms(count.unwrap_or(Self::MOST_TERMS))).0
    }

    /// The F(ω) that a rock with this `loss` would need.
    pub fn wanted(&self, omega: f64, loss: f64) -> Complex64 {
        constant_q(omega / self.centre, loss)
    }

    /// The numbers with which leapfrog's steps come nearest to this.
    pub fn for_step(&self, step: f64) -> Self {
        if self.mechanisms.is_empty() {
            self.clone()
        } else {
            self.clone().refined(step, |omega| self.response(omega, 0.0)).0
        }
    }

    /// F(ω). The trapezoidal rule relaxes at ωl cos(ωΔt/2), and exact integrators have a `step` of zero.
    pub fn response(&self, omega: f64, step: f64) -> Complex64 {
        let term = |mechanism: &Mechanism| mechanism.weight * mechanism.share(omega, step);
        self.instant - self.mechanisms.iter().map(term).sum::<Complex64>()
    }

    /// Mc / M, for a `loss` of 1/Q.
    #[inline]
    pub fn factor(&self, loss: f64) -> Complex64 {
        if loss == 0.0 || self.mechanisms.is_empty() {
            return Complex64::ONE;
        }
        let cosine = (1.0 + loss * loss).sqrt().recip();
        let shift = if self.centre == self.reference {
            1.0
        } else {
            (self.centre / self.reference).powf(2.0 * loss.atan() / PI)
        };
        Complex64::new(1.0, loss) * (shift * cosine * (1.0 + cosine) / 2.0)
    }

    /// What the modulus Mc is at the highest frequencies.
    #[inline]
    pub fn unrelaxed(&self, modulus: Complex64) -> f64 {
        modulus.re + modulus.im * self.instant
    }

    /// The Q at which a modulus would relax to nothing.
    pub fn least_quality(&self) -> f64 {
        -self.response(0.0, 0.0).re
    }

    /// The least Q that it may stand for.
    pub fn lowest_quality(&self) -> f64 {
        (1.2 * self.least_quality()).max(2.0).ceil()
    }

    pub fn reference(&self) -> f64 {
        self.reference
    }

    pub fn fastest_rate(&self) -> f64 {
        self.mechanisms.iter().map(|mechanism| mechanism.rate).fold(0.0, f64::max)
    }

    /// Levenberg's method, on `instant` and on the logarithms of the rates and weights. Also gives what error is left.
    fn refined(mut self, step: f64, target: impl Fn(f64) -> Complex64) -> (Self, f64) {
        let targets: Vec<Complex64> = self.lines.iter().map(|&(omega, _)| target(omega)).collect();
        let weighed = |fit: &Self, of: &dyn Fn(usize, f64) -> Complex64| {
            let values = fit.lines.iter().enumerate().map(|(line, &(omega, weight))| weight * of(line, omega));
            DVector::from_vec(values.flat_map(|value| [value.re, value.im]).collect())
        };
        let misses = |fit: &Self| weighed(fit, &|line, omega| targets[line] - fit.response(omega, step));
        let (mut missed, mut caution) = (misses(&self), 1e-4);
        for _ in 0..40 {
            let mut columns = vec![weighed(&self, &|_, _| Complex64::ONE)];
            for mechanism in &self.mechanisms {
                let share = |omega: f64| mechanism.share(omega, step);
                columns.push(weighed(&self, &|_, omega| -mechanism.weight * share(omega)));
                columns.push(weighed(&self, &|_, omega| -mechanism.weight * share(omega) * (1.0 - share(omega))));
            }
            let (derivatives, count) = (DMatrix::from_columns(&columns), columns.len());
            let normal = derivatives.tr_mul(&derivatives) + DMatrix::identity(count, count) * caution;
            let Some(change) = normal.lu().solve(&derivatives.tr_mul(&missed)) else { break };
            let mut trial = Self { instant: self.instant + change[0], ..self.clone() };
            for (mechanism, change) in trial.mechanisms.iter_mut().zip(change.as_slice()[1..].chunks(2)) {
                mechanism.weight *= change[0].exp();
                mechanism.rate =
                    (mechanism.rate * change[1].exp()).clamp(self.centre / FARTHEST, self.centre * FARTHEST);
            }
            let left = misses(&trial);
            if left.norm() < missed.norm() {
                (self, missed, caution) = (trial, left, caution / 5.0);
            } else {
                caution *= 10.0;
            }
        }
        (self, missed.norm())
    }
}

impl Mechanism {
    fn share(&self, omega: f64, step: f64) -> Complex64 {
        let rate = self.rate * (1.0 - (omega * step / 2.0).powi(2)).max(0.0).sqrt();
        rate / Complex64::new(rate, omega)
    }
}

/// F at so many times the centre's frequency.
fn constant_q(times: f64, loss: f64) -> Complex64 {
    let angle = loss.max(1e-6).atan();
    (Complex64::new(0.0, times).powf(2.0 * angle / PI) - angle.cos()) / angle.sin()
}

/// A wave that has lost x nepers at the centre is wrong by x ω/ωc times the error of F.
fn lines(wavelet: &Wavelet, centre: f64) -> Vec<(f64, f64)> {
    let signal = Signal::of_wavelet(wavelet, f64::INFINITY, 30.0 * TAU / centre);
    let top = signal.highest_above(1e-3).min(10.0 * centre);
    let all = signal.frequencies().enumerate().skip(1).take_while(|&(_, omega)| omega <= top);
    let all: Vec<_> = all.map(|(k, omega)| (omega, signal.coefficient(k, 0).norm_sqr())).collect();
    let merged = |lines: &[(f64, f64)]| (lines[lines.len() / 2].0, lines.iter().map(|(_, power)| power).sum());
    let powers: Vec<(f64, f64)> = all.chunks(all.len().div_ceil(LINES).max(1)).map(merged).collect();
    let left = |loss: f64, &(omega, power): &(f64, f64)| power * (-2.0 * loss * omega / centre).exp();
    let totals = LOSSES.map(|loss| powers.iter().map(|line| left(loss, line)).sum::<f64>() * LOSSES.len() as f64);
    let weight = |line: &(f64, f64)| {
        let squares = LOSSES.iter().zip(totals).map(|(&loss, total)| loss * loss * left(loss, line) / total);
        (line.0, line.0 / centre * squares.sum::<f64>().sqrt())
    };
    powers.iter().map(weight).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moduli_follow_kjartansson_over_the_band() {
        let wavelet = Wavelet::Ricker { peak_frequency: 10.0, delay: 0.15 };
        for (quality, reference) in [(8.0, 10.0), (30.0, 1.0), (200.0, 8000.0)] {
            let (fit, power) =
                (Relaxation::fit(&wavelet, reference, 1.0 / quality, None), f64::atan(1.0 / quality) / PI);
            assert!(fit.mechanisms.len() <= 3 && fit.least_quality() < 4.0);
            for frequency in [4.0, 7.0, 10.0, 15.0, 20.0] {
                let exact =
                    Complex64::new(0.0, frequency / reference).powf(2.0 * power) * (PI * power / 2.0).cos().powi(2);
                let (modulus, omega) = (fit.factor(1.0 / quality), TAU * frequency);
                let found = modulus.re + modulus.im * fit.response(omega, 0.0);
                // The fit is weighted by what a lossy path leaves of the wavelet. At 20 Hz that is a tenth of the peak
                // after 0.7 nepers, and three relaxations leave 1.4 % there against 0.2 % elsewhere.
                assert!(
                    (found - exact).norm() < if frequency > 15.0 { 0.015 } else { 0.01 } * exact.im,
                    "Q = {quality} at {frequency} Hz"
                );
            }
            let miss = |numbers: &Relaxation| {
                let at = |omega: f64| (numbers.response(omega, 2e-3) - fit.response(omega, 0.0)).norm_sqr();
                (4..=20).map(|frequency| at(TAU * f64::from(frequency))).sum::<f64>().sqrt()
            };
            assert!(miss(&fit.for_step(2e-3)) < 0.3 * miss(&fit), "{} of {}", miss(&fit.for_step(2e-3)), miss(&fit));
        }
    }
}
