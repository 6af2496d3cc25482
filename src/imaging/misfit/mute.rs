//! The data that a migration takes.

use super::filter::{add, dot};
use super::gather::Gather;
use super::norms::balance;
use super::wavelet::Pulse;
use crate::survey::PointSource;

/// A wavelet that rings for more periods than this after its peak cannot be muted without the reflections.
pub const COMPACT: f64 = 2.0;

/// Zeroes each trace until the first direct wave has passed, and lets it back in over a period.
fn mute_direct_wave(gather: &Gather, wavelet: &Pulse, data: &mut [f64]) {
    let (problem, end) = (gather.problem, wavelet.end().min(wavelet.peak() + COMPACT * gather.period));
    let (point_sources, receivers) =
        (problem.survey.point_sources(gather.shot), problem.survey.receivers_of(gather.shot));
    for (trace, &at) in
        data.chunks_mut(gather.time.samples()).zip(receivers.iter().cycle()).filter(|_| gather.options.mute)
    {
        let arrival =
            |point_source: &PointSource| point_source.delay + problem.model.straight_time(point_source.at, at);
        let passed = end + point_sources.iter().map(arrival).fold(f64::INFINITY, f64::min);
        trace
            .iter_mut()
            .enumerate()
            .for_each(|(sample, value)| *value *= gather.fade(gather.time.time(sample) - passed));
    }
}

/// The data as the job's wavelet would have made it, if it was `recorded_with` another.
pub fn muted(gather: &Gather, recorded_with: Option<&Pulse>) -> Vec<f64> {
    let (given, mut data) = (Pulse::of(&gather.problem.wavelet, gather.time), gather.observed.clone());
    gather.window(0, &mut data);
    recorded_with.into_iter().for_each(|pulse| pulse.shaper(&given, gather.time).apply(&mut data));
    mute_direct_wave(gather, &given, &mut data);
    gather.filter(0.0).into_iter().for_each(|filter| filter.apply(&mut data));
    if gather.fit().balances {
        balance(&mut data, gather.time);
    }
    gather.weigh(&mut data, 2);
    data
}

/// What the `modelled` traces leave of the data. Data that has lost its direct wave is that already.
pub fn scattered(gather: &Gather, modelled: &[f64]) -> Vec<f64> {
    let mut rest = gather.observed.clone();
    add(&mut rest, -1.0, modelled);
    let [left, whole] = [&rest, &gather.observed].map(|data| gather.prepared(data.clone(), None));
    if dot(&left, &left) <= dot(&whole, &whole) { rest } else { gather.observed.clone() }
}

/// With P the mute, the windows, the band and the weights: ½ Δ |P data|², and PᵀP data.
pub fn weighed(gather: &Gather, wavelet: &Pulse, mut data: Vec<f64>) -> (f64, Vec<f64>) {
    let filter = gather.filter(0.0);
    mute_direct_wave(gather, wavelet, &mut data);
    data = gather.prepared(data, filter.as_ref());
    gather.weigh(&mut data, 1);
    let size = 0.5 * gather.time.interval * dot(&data, &data);
    gather.weigh(&mut data, 1);
    data = gather.unprepared(data, filter.as_ref());
    mute_direct_wave(gather, wavelet, &mut data);
    (size, data)
}
