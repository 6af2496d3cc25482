//! Reverse-time migration: the adjoint of Born modelling, made fit to look at.

use std::f64::consts::PI;
use std::time::Instant;

use super::adjoint::Adjoint;
use super::observed::Observed;
use crate::error::Result;
use crate::problem::Z;
use crate::problem::resample::blur;
use crate::problem::signal::Signal;
use crate::{Report, Simulation};

/// Illumination is taken to be at least this share of its mean, so that dark corners are not all noise.
const DARKNESS: f64 = 0.01;
/// The blur that the low-wavenumber filter subtracts, in wavelengths.
const FILTER_WIDTH: f64 = 0.15;

impl Simulation {
    /// The image at each node. It is positive where the rock is faster than its surroundings.
    pub(crate) fn migrate(&self, adjoint: &Adjoint, observed: &Observed) -> Result<(Vec<f64>, Report)> {
        let (model, started, tail) = (&self.job.problem.model, Instant::now(), self.wavelet_end());
        let sum = self.project(adjoint, &*self.progress, |shot, _| {
            let mut data = observed.shot(shot)?;
            if self.job.imaging.mute {
                self.mute_direct_wave(shot, tail, &mut data);
            }
            Ok((0.0, data))
        })?;

        let floor = DARKNESS * sum.illumination.iter().sum::<f64>() / model.nodes() as f64;
        let first_row = self.job.water_rows();
        let compensate = |node: usize| match node % model.shape[Z] {
            row if row < first_row => 0.0,
            _ => {
                sum.gradient[node] * model.velocity.get(node).powi(3)
                    / (sum.illumination[node] + floor).max(f64::MIN_POSITIVE)
            }
        };
        let image: Vec<f64> = (0..model.nodes()).map(compensate).collect();
        let wavelength =
            model.velocity.iter().sum::<f64>() / model.nodes() as f64 / self.job.problem.wavelet.peak_frequency();
        let background = blur(&image, model.shape, first_row, (FILTER_WIDTH * wavelength / model.spacing).max(1.0));
        let image = image.iter().zip(background).map(|(value, background)| value - background).collect();
        Ok((image, adjoint.plan.report.clone().measured(sum.tally, &self.job.solver, started)))
    }

    /// The last time at which the wavelet has a hundredth of its peak.
    fn wavelet_end(&self) -> f64 {
        let signal = Signal::of_wavelet(&self.job.problem.wavelet, f64::INFINITY, 0.0);
        let times = (0..1000).map(|point| {
            signal.support.start + (signal.support.end - signal.support.start) * f64::from(point) / 1000.0
        });
        let sizes: Vec<(f64, f64)> = times.map(|time| (time, signal.value(time).abs())).collect();
        let peak = sizes.iter().map(|&(_, size)| size).fold(0.0, f64::max);
        sizes.iter().rfind(|(_, size)| *size >= 0.01 * peak).map_or(0.0, |&(time, _)| time)
    }

    /// Zeroes each trace until the direct wave has passed, and lets it back in over a period.
    fn mute_direct_wave(&self, shot: usize, tail: f64, data: &mut [f64]) {
        let problem = &self.job.problem;
        let (model, source, period) =
            (&problem.model, problem.survey.sources[shot], 1.0 / problem.wavelet.peak_frequency());
        for (trace, receiver) in data.chunks_mut(problem.time.samples()).zip(problem.survey.receivers_of(shot)) {
            let passed = tail + model.straight_time(source, receiver);
            for (sample, value) in trace.iter_mut().enumerate() {
                *value *= (PI / 2.0 * ((problem.time.time(sample) - passed) / period).clamp(0.0, 1.0)).sin().powi(2);
            }
        }
    }
}
