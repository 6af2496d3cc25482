//! The sources of a shot's adjoint runs: each trace of the data r, reversed in time, on its receiver's transpose.
//!
//! Plain acoustics takes r̈, so that its correlation needs no derivative. Velocities and stresses take σ∫r.

use num_complex::Complex64;

use crate::grid::Position;
use crate::integrator::queue::BATCH_STAGES;
use crate::operator::Operator;
use crate::operator::points::transpose::Channel;
use crate::operator::points::{Pattern, Points};
use crate::problem::Problem;
use crate::propagation::schedule::TimeSchedule;
use crate::signal::{Lowpass, Signal};
use crate::simulation::plan::Planner;
use crate::simulation::plan::shot::sensors;
use crate::simulation::schedule::point_bytes;
use crate::survey::TimeAxis;

pub struct AdjointSource {
    pub points: Points,
    /// What each channel adds to the accelerations and strain rates.
    pub direct: Vec<Pattern>,
    /// Of each run.
    pub signals: Vec<Signal>,
}

/// Of receivers at `positions`, which the forward run reads by `patterns`.
fn channels(operator: &Operator, positions: impl Iterator<Item = Position>, patterns: &[Pattern]) -> Vec<Channel> {
    match operator.is_staggered() {
        true => operator.channels(patterns.iter().map(|receiver| operator.transposed(receiver.clone()))),
        false => operator.channels(positions.map(|at| operator.point_source(at))),
    }
}

/// Of reversed traces. One that is filtered lasts until the run ends.
fn as_signal(
    data: &[f64],
    time: TimeAxis,
    (schedule, lowpass): (&TimeSchedule, Lowpass),
    operator: &Operator,
    channels: &[Channel],
) -> Signal {
    let lasts = f64::from(operator.is_staggered() || channels.iter().any(|channel| channel.damping != [0.0; 3]));
    let after = lasts * (time.start + schedule.scheme.step);
    let room =
        schedule.scheme.signal_margin(schedule.duration()) + after + lasts * 1.1 * Signal::pulse_length(lowpass.top());
    let mut signal = Signal::sampled(data, time.samples(), -time.last(), time.interval, lowpass, room);
    signal.support.end += after;
    signal
}

impl AdjointSource {
    /// What a shot's takes on the host, and on the device. A receiver beside a PML has a channel for each β that it touches.
    pub fn bytes(planner: &Planner, (schedule, lowpass, runs): (&TimeSchedule, Lowpass, usize)) -> [u64; 2] {
        let (problem, operator, scheme) = (&planner.job.problem, &*planner.operator, &schedule.scheme);
        let of = |bytes: &dyn Fn(&[Channel]) -> u64| {
            point_bytes::over_survey(problem, |receivers, places| {
                let patterns = sensors(problem, operator, receivers, places.iter().copied());
                bytes(&channels(operator, places.iter().map(|&place| receivers[place]), &patterns))
            })
        };
        let on_host = |channels: &[Channel]| {
            let silence = vec![0.0; problem.time.samples()];
            let harmonics = as_signal(&silence, problem.time, (schedule, lowpass), operator, channels).harmonics();
            // A batch's amplitudes are held twice.
            let stages = BATCH_STAGES[problem.model.grid.space() as usize].next_multiple_of(scheme.degree(scheme.step));
            let patterns = channels.iter().flat_map(|channel| [&channel.pattern, &channel.direct]);
            (channels.len() * 16 * (runs * harmonics + stages)) as u64 + patterns.map(point_bytes::on_host).sum::<u64>()
        };
        let attached = |channel: &Channel| {
            runs as u64 * planner.attached_bytes(&channel.pattern, true)
                + u64::from(operator.is_staggered()) * planner.attached_bytes(&channel.direct, true)
        };
        [of(&on_host), of(&|channels| channels.iter().map(attached).sum())]
    }

    /// `receivers` are the forward run's.
    pub fn new(
        (problem, shot): (&Problem, usize),
        operator: &Operator,
        (schedule, lowpass, runs): (&TimeSchedule, Lowpass, usize),
        receivers: &[Pattern],
        mut data: Vec<f64>,
    ) -> Self {
        let (time, scheme, is_staggered) = (problem.time, &schedule.scheme, operator.is_staggered());
        let channels = channels(operator, problem.survey.receivers_of(shot).into_iter(), receivers);
        data.chunks_mut(time.samples()).for_each(<[f64]>::reverse);
        let margin = scheme.signal_margin(schedule.duration());
        // Corrected leapfrog's sum over time is an integral over ω, and the exact one is over Ω.
        let derivative = |omega| scheme.correction().map_or(1.0, |correction| correction.derivative(omega));
        let traces = as_signal(&data, time, (schedule, lowpass), operator, &channels).filtered(derivative);
        drop(data);

        let relaxed = traces.relaxer(traces.support.start - margin / 2.0);
        let less = |mut remainder: Vec<Complex64>, signal: &[Complex64], weight: f64, rate: f64| {
            remainder
                .iter_mut()
                .zip(relaxed(signal, rate))
                .for_each(|(remainder, relaxed)| *remainder -= weight * relaxed);
            remainder
        };
        let mechanisms = &operator.model.relaxation.mechanisms;
        let lost = |signal: Vec<Complex64>| {
            mechanisms.iter().fold(vec![Complex64::ZERO; signal.len()], |sum, mechanism| {
                less(sum, &signal, mechanism.weight * mechanism.rate, mechanism.rate)
            })
        };
        let early =
            if channels.iter().any(|channel| operator.is_on_velocities(&channel.pattern)) { scheme.lag() } else { 0.0 };
        let of_channel = |channel: &Channel, run: usize| {
            let mut trace_signal = traces.channel(channel.trace);
            for beta in channel.damping.into_iter().filter(|&beta| beta > 0.0) {
                trace_signal = less(trace_signal.clone(), &trace_signal, beta, beta + operator.boundary.pml_shift);
            }
            if is_staggered {
                trace_signal = (0..run + usize::from(channel.is_loss))
                    .fold(relaxed(&trace_signal, 0.0), |trace_signal, _| lost(trace_signal));
            }
            let early = if operator.is_on_velocities(&channel.pattern) { 0.0 } else { early };
            let factor = |omega: f64| match run {
                _ if is_staggered => Complex64::from_polar(operator.rate, scheme.injection(omega).0 * early),
                0 => (-omega * omega).into(),
                _ => Complex64::ONE,
            };
            trace_signal.into_iter().zip(traces.frequencies()).map(|(value, omega)| value * factor(omega)).collect()
        };
        let signals = (0..runs)
            .map(|run| traces.with_channels(channels.iter().map(|channel| of_channel(channel, run))))
            .collect();
        let (sources, direct) = channels.into_iter().map(|channel| (channel.pattern, channel.direct)).unzip();
        Self { points: Points { sources, receivers: Vec::new() }, direct, signals }
    }
}
