//! The charts of imaging: the misfit's history, and estimated wavelets.

use super::Picture;
use super::chart::{self, Curve, Panel, Style};
use crate::error::{Result, require};

/// The most wavelets that can be told apart.
const MAX_WAVELETS: usize = 6;

type Points = Vec<(f64, f64)>;

pub fn misfit(history: Vec<f64>, bands: Vec<f64>) -> Result<Picture> {
    // A stage starts from the last model of the one before.
    let starts = (0..bands.len()).filter(|&at| at == 0 || bands[at] != bands[at - 1]);
    let name = |band: f64| if band > 0.0 { format!("to {band} Hz") } else { "all".into() };
    let stages = starts.map(|at| (at.saturating_sub(1) as f64, name(bands[at]))).collect();
    let points =
        history.iter().zip(0..).map(|(misfit, iteration)| (f64::from(iteration), misfit / history[0])).collect();
    let curves = vec![Curve { name: "all frequencies".into(), points, style: Style::Both }];
    chart::draw(
        &[Panel {
            title: "Misfit".into(),
            labels: ["iteration".into(), "share of the first".into()],
            logarithmic: [false, true],
            curves,
            stages,
        }],
        1,
    )
}

/// `values` are those of each of `shots`, or of one wavelet for all.
pub fn wavelets(times: &[f64], values: &[f64], shots: &[f64]) -> Result<Picture> {
    require!(
        times.len() > 1 && values.len() == times.len() * shots.len().max(1),
        "its wavelet does not have the shape of its axes"
    );
    let (interval, every) = (times[1] - times[0], shots.len().div_ceil(MAX_WAVELETS).max(1));
    let frequencies = || (0..times.len()).map(|k| k as f64 / (2.0 * times.len() as f64 * interval));
    let amplitude = |wavelet: &[f64], frequency: f64| {
        let turn = num_complex::Complex64::cis(std::f64::consts::TAU * frequency * interval);
        interval * wavelet.iter().fold(0.0 * turn, |sum, value| sum * turn + value).norm()
    };
    let spectrum = |wavelet: &[f64]| {
        let mut points: Vec<(f64, f64)> =
            frequencies().map(|frequency| (frequency, amplitude(wavelet, frequency))).collect();
        let peak = points.iter().map(|point| point.1).fold(0.0, f64::max);
        points.truncate(points.iter().rposition(|point| point.1 > 3e-3 * peak).unwrap_or(0) + 2);
        points
    };
    let panel = |title: &str, across: &str, points: &dyn Fn(&[f64]) -> Points| {
        let name = |index: usize| shots.get(index).map_or("all shots".into(), |shot| format!("shot {shot}"));
        let curve = |(index, wavelet)| Curve { name: name(index), points: points(wavelet), style: Style::Line };
        let curves = values.chunks(times.len()).enumerate().step_by(every).map(curve).collect();
        Panel {
            title: title.into(),
            labels: [across.into(), "amplitude".into()],
            logarithmic: [false, false],
            curves,
            stages: Vec::new(),
        }
    };
    let samples = |wavelet: &[f64]| times.iter().copied().zip(wavelet.iter().copied()).collect();
    chart::draw(
        &[panel("Estimated wavelet", "time (s)", &samples), panel("Its spectrum", "frequency (Hz)", &spectrum)],
        2,
    )
}
