//! What a scheme's time error will be, from its effect on single frequencies.

use std::sync::Arc;

use num_complex::Complex64;

use super::echoes::Echoes;
use crate::array::Precision;
use crate::integrator::recording::interpolation;
use crate::integrator::series::Expansion;
use crate::integrator::{Kind, Scheme};
use crate::model::Material;
use crate::operator::Operator;
use crate::problem::Problem;
use crate::signal::{Signal, Spectrum};

/// Points on each side of the rectangle that holds the spectrum.
const SIDE_POINTS: usize = 96;
/// A wave whose typical frequency has lost more than this no longer counts in a record.
const MOST_NEPERS: f64 = 10.0;

/// Which eigenvalues count for a step's stability.
#[derive(Clone, Copy)]
pub enum Modes {
    /// Those that the operator is known to have.
    Certain,
    /// All of the rectangle that bounds its spectrum.
    Possible,
}

#[derive(Clone)]
pub struct Estimator<'a> {
    pub problem: &'a Problem,
    operator: Arc<Operator>,
    precision: Precision,
    pub spectrum: Spectrum,
    /// The highest frequency of the operator or the source.
    pub radius: f64,
    pub duration: f64,
    pub echoes: Echoes,
    /// 1/Q.
    greatest_loss: f64,
}

impl<'a> Estimator<'a> {
    pub fn new(problem: &'a Problem, operator: Arc<Operator>, precision: Precision) -> Self {
        let period = 1.0 / problem.sharpest_wavelet().peak_frequency();
        let signal = Signal::of_wavelet(problem.sharpest_wavelet(), operator.radius, 3.0 * period);
        let (spectrum, radius) = (
            Spectrum::new(&signal, operator.radius, problem.instruments.sharpening()),
            operator.radius.max(signal.top()),
        );
        let echoes = Echoes::new(problem, spectrum.centre(), period);
        let last = if problem.keeps_state { problem.time.end() } else { problem.time.last() };
        let duration = problem.snapshot_times().into_iter().fold(last, f64::max);
        let loss = |material: &Material| problem.model.loss_in(material);
        let greatest_loss = if problem.model.is_lossy() { problem.model.extremes(loss)[1] } else { 0.0 };
        Self { problem, operator, precision, spectrum, radius, duration, echoes, greatest_loss }
    }

    pub fn steps(&self, step: f64) -> f64 {
        (self.duration / step).ceil()
    }

    /// The error of a run whose steps each get the frequency ω wrong by `per_step(ω)`.
    fn accumulated(&self, step: f64, interpolates: bool, per_step: impl Fn(f64) -> f64) -> f64 {
        // A short record still has the error of the source's quadrature, worth a period or two.
        let steps = (self.duration + 10.0 / self.spectrum.centre()) / step;
        let interpolation = |omega: f64| match self.problem.initial {
            _ if !interpolates => 0.0,
            None => 0.2 * (omega * step / 2.0).powi(interpolation::POINTS as i32),
            // The first samples have ticks on one side only.
            Some(_) => 0.01 * (omega * step).powi(interpolation::FIRST_POINTS as i32),
        };
        self.spectrum.rms(|omega| (steps * per_step(omega) + interpolation(omega)).min(2.0))
    }

    pub fn leapfrog_error(&self, step: f64) -> f64 {
        self.accumulated(step, true, |omega| {
            2.0 * (omega * step / 2.0).min(1.0).asin().max(omega * step / 2.0) - omega * step
        })
    }

    pub fn series_error(&self, expansion: &dyn Expansion, step: f64, interpolates: bool) -> f64 {
        let amplification = amplification(expansion, step);
        self.accumulated(step, interpolates, |omega| {
            let error = (amplification(Complex64::I * omega.min(self.radius))
                - Complex64::cis(omega.min(self.radius) * step))
            .norm();
            (error - 4.0 * f64::EPSILON).max(0.0)
        })
    }

    /// The logarithm of the most that any of `modes` grows in the run.
    pub fn growth(&self, expansion: &dyn Expansion, step: f64, modes: Modes) -> f64 {
        let (radius, decay) = (self.operator.radius, self.operator.decay());
        let (real, [damping, frequency]) = match modes {
            Modes::Certain => (0.8 * decay, self.operator.corner_mode()),
            Modes::Possible => (decay, [decay, radius]),
        };
        let sides = (1..=SIDE_POINTS).map(|point| point as f64 / SIDE_POINTS as f64).flat_map(|share| {
            [(0.0, share * radius), (-share * real, 0.0), (-share * damping, frequency), (-damping, share * frequency)]
        });
        let amplification = amplification(expansion, step);
        let sizes = sides.map(|(re, im)| amplification(Complex64::new(re, im)).norm());
        self.steps(step)
            * sizes.fold(0.0, |most: f64, size| if size.is_nan() { f64::INFINITY } else { most.max(size) }).ln()
    }

    /// The logarithm of the largest term that a step's series may have, next to its sum.
    ///
    /// Such terms belong to the fastest modes. Rounded weights make those grow a little each step,
    /// and a wavelet that reaches them, as any initial state may, loses digits at once.
    pub fn allowed_cancellation(&self, step: f64, tolerance: f64) -> f64 {
        let share = if self.problem.initial.is_some() { 1.0 } else { self.spectrum.tail(0.5 * self.operator.radius) };
        let for_wavelet = 0.3 * tolerance / share;
        ((20.0 / self.steps(step)).min(0.6).min(for_wavelet) / self.precision.roundoff()).max(20.0).ln()
    }

    /// The error that rounding leaves whatever the method: c² is rounded, and so is every stage.
    pub fn floor(&self) -> f64 {
        let model = &self.problem.model;
        let crossing = model.grid.sides().iter().fold(0.0, |length: f64, &side| length.hypot(side as f64))
            * model.grid.spacing
            / model.slowest;
        let stay = if self.operator.absorber.decay() > 0.0 { self.duration.min(3.0 * crossing) } else { self.duration };
        self.precision.roundoff() * (0.3 * self.spectrum.centre() * stay + 2.0 * (self.radius * stay).sqrt())
    }

    /// The random walk of `steps` roundings.
    pub fn rounding(&self, step: f64) -> f64 {
        self.precision.roundoff() * self.steps(step).sqrt()
    }

    /// In 2u − u⁻ each rounding is also a kick to the velocity.
    pub fn leapfrog_rounding(&self, step: f64) -> f64 {
        0.3 * self.rounding(step) / (self.spectrum.centre() * step)
    }

    /// What leapfrog's steps change in the relaxations of Q. A wave that has lost x nepers is wrong by x times that.
    pub fn relaxation_error(&self, step: f64) -> f64 {
        let relaxation = &self.problem.model.relaxation;
        if relaxation.mechanisms.is_empty() {
            return 0.0;
        }
        let (tuned, centre) = (relaxation.for_step(step), self.spectrum.centre());
        let miss = |omega: f64| (tuned.response(omega, step) - relaxation.response(omega, 0.0)).norm();
        let of_wave = |nepers: f64| {
            let left = |omega: f64| (-nepers * omega / centre).exp();
            self.spectrum.rms(|omega| left(omega) * nepers * omega / centre * miss(omega)) / self.spectrum.rms(left)
        };
        let most = (centre * self.duration * self.greatest_loss / 2.0).min(MOST_NEPERS);
        [1.0, 0.5, 0.25, 0.125].into_iter().map(|share| of_wave(share * most)).fold(0.0, f64::max)
    }

    /// Corrected leapfrog damps the frequency ω as if β were β · `derivative(ω)`. This is the spread of that
    /// factor, and its mean, which the scheme divides out.
    pub fn damping_mismatch(&self, step: f64) -> (f64, f64) {
        let derivative = |omega: f64| (1.0 - (omega * step / 2.0).powi(2)).max(0.0).sqrt();
        let mean = self.spectrum.rms(derivative).max(0.5);
        (self.spectrum.rms(|omega| derivative(omega) / mean - 1.0), mean)
    }
}

/// What one step multiplies a mode of H by.
pub fn amplification(expansion: &dyn Expansion, step: f64) -> impl Fn(Complex64) -> Complex64 {
    let weights = expansion.weights(step, step);
    move |z| expansion.terms(step, weights.len() - 1, z).iter().zip(&weights).map(|(term, weight)| term * weight).sum()
}

/// The largest value up to `upper` that is `acceptable`, to three digits. Tiny if there is none.
pub fn largest(upper: f64, acceptable: impl Fn(f64) -> bool) -> f64 {
    let (mut high, mut low) = (upper, upper);
    while !acceptable(low) && low > 1e-9 * upper {
        (high, low) = (low, 0.8 * low);
    }
    while high > 1.001 * low {
        let middle = (low + high) / 2.0;
        if acceptable(middle) { low = middle } else { high = middle }
    }
    low
}

/// Rounding noise, in roundoffs of a direct wave. Up to 6 were measured in long steps.
pub const NOISE: f64 = 8.0;
/// The share of the random walk of all steps that is made while the field is strong.
const EARLY_ROUNDING: f64 = 0.25;

/// The rounding noise of a scheme, next to a direct wave.
pub fn rounding(scheme: &Scheme, estimator: &Estimator, precision: Precision) -> f64 {
    let walk = match scheme.kind {
        Kind::Leapfrog(form, _) if !form.summed => estimator.leapfrog_rounding(scheme.step),
        _ => estimator.rounding(scheme.step),
    };
    (NOISE * precision.roundoff()).max(EARLY_ROUNDING * walk)
}
