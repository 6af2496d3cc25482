//! The sources of a shot's adjoint runs: each trace of the data r, reversed in time, on its receiver's transpose.
//!
//! Plain acoustics takes r̈, so that its correlation needs no derivative. Velocities and stresses take σ∫r.

use num_complex::Complex64;

use crate::operator::Operator;
use crate::operator::points::{Pattern, Points};
use crate::operator::transpose::Channel;
use crate::problem::Problem;
use crate::problem::signal::{Lowpass, Signal};
use crate::propagation::course::Course;

pub struct Drive {
    pub points: Points,
    /// What each channel adds to the accelerations and strain rates.
    pub direct: Vec<Pattern>,
    /// Of each run.
    pub signals: Vec<Signal>,
}

impl Drive {
    /// `receivers` are the forward run's.
    pub fn new(
        (problem, shot): (&Problem, usize),
        operator: &Operator,
        (course, lowpass, runs): (&Course, Lowpass, usize),
        receivers: &[Pattern],
        mut data: Vec<f64>,
    ) -> Self {
        let (time, scheme, is_staggered) = (problem.time, &course.scheme, operator.is_staggered());
        let channels = match is_staggered {
            true => operator.channels(receivers.iter().map(|receiver| operator.transposed(receiver.clone()))),
            false => {
                operator.channels(problem.survey.receivers_of(shot).into_iter().map(|at| operator.point_source(at)))
            }
        };
        data.chunks_mut(time.samples()).for_each(<[f64]>::reverse);
        // A filtered trace lasts until the run ends.
        let lasts = is_staggered || channels.iter().any(|channel| channel.damping != [0.0; 3]);
        let (margin, after) = (scheme.signal_margin(course.duration()), f64::from(lasts) * (time.start + scheme.step));
        let room = margin + after + f64::from(lasts) * 1.1 * Signal::pulse_length(lowpass.top());
        // Corrected leapfrog's sum over time is an integral over ω, and the exact one is over Ω.
        let slope = |omega| scheme.correction().map_or(1.0, |correction| correction.slope(omega));
        let mut traces =
            Signal::sampled(&data, time.samples(), -time.last(), time.interval, lowpass, room).filtered(slope);
        drop(data);
        traces.support.end += after;

        let relaxed = traces.relaxer(traces.support.start - margin / 2.0);
        let less = |mut own: Vec<Complex64>, signal: &[Complex64], weight: f64, rate: f64| {
            own.iter_mut().zip(relaxed(signal, rate)).for_each(|(own, relaxed)| *own -= weight * relaxed);
            own
        };
        let mechanisms = &operator.model.relaxation.mechanisms;
        let lost = |signal: Vec<Complex64>| {
            mechanisms.iter().fold(vec![Complex64::ZERO; signal.len()], |sum, own| {
                less(sum, &signal, own.weight * own.rate, own.rate)
            })
        };
        let early = if channels.iter().any(|channel| operator.moves(&channel.pattern)) { scheme.lag() } else { 0.0 };
        let of_channel = |channel: &Channel, run: usize| {
            let mut own = traces.channel(channel.trace);
            for beta in channel.damping.into_iter().filter(|&beta| beta > 0.0) {
                own = less(own.clone(), &own, beta, beta + operator.boundary.pml_shift);
            }
            if is_staggered {
                own = (0..run + usize::from(channel.is_loss)).fold(relaxed(&own, 0.0), |own, _| lost(own));
            }
            let early = if operator.moves(&channel.pattern) { 0.0 } else { early };
            let factor = |omega: f64| match run {
                _ if is_staggered => Complex64::from_polar(operator.rate, scheme.injection(omega).0 * early),
                0 => (-omega * omega).into(),
                _ => Complex64::ONE,
            };
            own.into_iter().zip(traces.frequencies()).map(|(value, omega)| value * factor(omega)).collect()
        };
        let signals = (0..runs)
            .map(|run| traces.with_channels(channels.iter().map(|channel| of_channel(channel, run))))
            .collect();
        let (sources, direct) = channels.into_iter().map(|channel| (channel.pattern, channel.direct)).unzip();
        Self { points: Points { sources, receivers: Vec::new() }, direct, signals }
    }
}
