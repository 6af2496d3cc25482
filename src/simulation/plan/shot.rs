//! A shot's signal, sources and receivers.

use crate::grid::Position;
use crate::integrator::Scheme;
use crate::operator::Operator;
use crate::operator::points::{Pattern, Points};
use crate::problem::Problem;
use crate::signal::Signal;
use crate::survey::{Component, Fibre, SourceKind};

/// Of a shot's sources, or else of the problem's wavelet, on the run's clock.
pub fn source_signal(
    problem: &Problem,
    tolerance: f64,
    operator: &Operator,
    scheme: &Scheme,
    shot: Option<usize>,
) -> Signal {
    if !problem.has_sources() {
        let past = Signal::of_wavelet(&problem.wavelet, operator.radius, 0.0);
        return past.advanced(past.support.end + 1.0);
    }
    let signal = since_firing(problem, tolerance, operator, scheme, shot);
    if problem.initial.is_some() { signal.advanced(problem.elapsed()) } else { signal }
}

/// Whether the sources take the wavelet's integral.
pub fn integrates(problem: &Problem, operator: &Operator) -> bool {
    operator.is_staggered() && problem.instruments.source == SourceKind::Pressure
}

fn since_firing(
    problem: &Problem,
    tolerance: f64,
    operator: &Operator,
    scheme: &Scheme,
    shot: Option<usize>,
) -> Signal {
    let Problem { wavelet, time, .. } = problem;
    let plain = |margin: f64| match shot {
        Some(shot) => Signal::of_sources(problem, shot, operator.radius, margin),
        None => vec![Signal::of_wavelet(wavelet, operator.radius, margin)],
    };
    let with_margin = |margin: f64| match scheme.correction() {
        Some(correction) => plain(margin).iter().map(|signal| signal.switched_on(correction.band)).collect(),
        None => plain(margin),
    };
    let signals = with_margin(scheme.signal_margin(plain(0.0)[0].support.end));
    if !integrates(problem, operator) {
        return Signal::joined(&signals);
    }
    // A wavelet whose mean is not zero leaves its integral on for ever.
    let integrals: Option<Vec<_>> = signals.iter().map(|signal| signal.integral(1e-3 * tolerance)).collect();
    Signal::joined(&integrals.unwrap_or_else(|| {
        let last = problem
            .snapshot_times()
            .into_iter()
            .fold(if problem.keeps_state { time.end() } else { time.last() }, f64::max);
        let end = (problem.elapsed() + last).max(signals[0].support.end);
        let until = end
            + scheme.correction().map_or(scheme.signal_margin(end).min(end), |correction| correction.reach(end))
            + 16.0 * scheme.step;
        let margin = until + 2.0 * Signal::pulse_length(signals[0].top()) + scheme.signal_margin(2.0 * until);
        with_margin(margin).iter().map(|signal| signal.lasting_integral(until)).collect()
    }))
}

pub fn shot_points(problem: &Problem, operator: &Operator, shot: usize) -> Points {
    let Problem { survey, instruments, .. } = problem;
    let receivers = &survey.receivers_of(shot);
    let source = |at: Position| {
        survey
            .bump_radius
            .map_or_else(|| operator.source(instruments.source, at), |radius| operator.bump_source(at, radius))
    };
    Points {
        sources: survey.sources_of(shot).into_iter().filter(|_| problem.has_sources()).map(source).collect(),
        receivers: sensors(problem, operator, receivers, 0..receivers.len()),
    }
}

/// Of each component in turn, at these `places` among a shot's `receivers`.
pub fn sensors(
    problem: &Problem,
    operator: &Operator,
    receivers: &[Position],
    places: impl Iterator<Item = usize> + Clone,
) -> Vec<Pattern> {
    let instruments = &problem.instruments;
    let fibre = &instruments.components.contains(&Component::Das).then(|| Fibre::new(receivers, instruments.direction));
    let of_component = |&component: &Component| {
        places.clone().map(move |place| match fibre.as_ref().filter(|_| component == Component::Das) {
            Some(fibre) => operator.fibre(fibre.gauge(place, instruments.gauge_length)),
            None => operator.sensor(component, receivers[place]),
        })
    };
    instruments.components.iter().flat_map(of_component).collect()
}
