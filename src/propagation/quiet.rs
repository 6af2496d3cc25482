//! Which quiet regions a scheme may leave out, and how fast its waves can be.

use super::schedule::TimeSchedule;
use crate::integrator::Kind;
use crate::operator::Operator;
use crate::operator::active::region::{ActiveRegion, Front};
use crate::operator::points::Pattern;
use crate::signal::Signal;

/// `skip_quiet` is as in [`RunContext`](super::RunContext). With no targets the field matters wherever it can be, and
/// with no sources it can be anywhere.
pub fn active_region(
    operator: &Operator,
    skip_quiet: Option<f64>,
    schedule: &TimeSchedule,
    signal: &Signal,
    [sources, targets]: [&[Pattern]; 2],
) -> ActiveRegion {
    let (scheme, start) = (&schedule.scheme, schedule.time(schedule.ticks.start));
    let correction = scheme.correction();
    let speedup = operator.model.weights.speedup(operator.is_staggered());
    let exact = speedup(0.0);
    // On stretched rows, rock that is not the fastest may be at the step's limit.
    let limiting = operator.model.fastest * (operator.radius / operator.even_radius()).min(1.0);
    let any_wave = &|c: f64| match scheme.kind {
        Kind::Leapfrog(..) => c * speedup(c / limiting * scheme.step / operator.leapfrog_limit()),
        _ => c * exact,
    };
    let injected = &|c: f64| {
        correction.map_or(f64::INFINITY, |correction| c * exact / correction.derivative(signal.top())).min(any_wave(c))
    };
    let onset = correction.map_or(signal.support.start, |correction| correction.widen(&signal.support).start);
    let sources =
        Some(Front { points: sources, time: onset.max(start), speed: injected }).filter(|_| !sources.is_empty());
    let targets = Some(Front { points: targets, time: schedule.time(schedule.ticks.end), speed: any_wave });
    let (sources, targets) = match scheme.kind {
        _ if skip_quiet.is_none() => (None, None),
        // A shrinking region's edge sends out waves of every length. They must not grow or outrun the bound.
        Kind::Krylov(_) => (sources, None),
        Kind::Series(ref expansion) if !expansion.is_uniformly_accurate() => (sources, None),
        Kind::Series(_) | Kind::Leapfrog(..) => (
            sources,
            targets.filter(|front| {
                !front.points.is_empty() && schedule.snapshot_terms.is_empty() && !schedule.keeps_state
            }),
        ),
    };
    ActiveRegion::new(operator, sources, targets, skip_quiet.unwrap_or(1.0))
}
