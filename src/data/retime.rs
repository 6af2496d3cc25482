//! Brings a trace to another time axis, by a Kaiser-windowed sinc that stops at the lower Nyquist frequency.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::LazyLock;

/// In samples of the coarser axis. The filter passes 73 % of its Nyquist band within 4e-4, and stops 70 dB beyond it.
const HALF_WIDTH: f64 = 16.0;
const SHAPE: f64 = 7.0;
const CUTOFF: f64 = 0.865;
/// The kernel is tabulated at this many points a sample.
const POINTS: f64 = 1024.0;

static KERNEL: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let bessel = |x: f64| {
        (1..40).scan(1.0, |term, k| Some(std::mem::replace(term, *term * (x / f64::from(2 * k)).powi(2)))).sum::<f64>()
    };
    let weight = |point: usize| {
        let x = point as f64 / POINTS;
        let window = bessel(SHAPE * (1.0 - (x / HALF_WIDTH).powi(2)).max(0.0).sqrt()) / bessel(SHAPE);
        window * if point == 0 { CUTOFF } else { (PI * CUTOFF * x).sin() / (PI * x) }
    };
    (0..=(HALF_WIDTH * POINTS) as usize + 1).map(weight).collect()
});

/// Fills `out`, whose samples lie at 0, 1, …, from `values`, which lie at `start`, `start + step`, ….
/// Nothing sounds before `quiet`. Gives the samples that are known, and zeroes the others.
pub fn retime(values: &[f64], (start, step): (f64, f64), quiet: f64, out: &mut [f64]) -> Range<usize> {
    let (len, every) = (out.len(), step.recip());
    let is_aligned = (step - 1.0).abs() < 1e-6 && (start - start.round()).abs() < 1e-4;
    let (unit, end) = (step.max(1.0), start + step * (values.len() as f64 - 1.0));
    let reach = if is_aligned { -1e-4 } else { HALF_WIDTH * unit };
    let (first, last) =
        if is_aligned { (start.round(), start.round() + values.len() as f64 - 1.0) } else { (start, end) };
    let from = if first <= quiet { first } else { first + reach }.ceil() as usize;
    let known = from.min(len)..(((last - reach).floor() + 1.0) as usize).clamp(from.min(len), len);
    out.fill(0.0);
    for sample in known.clone() {
        let at = sample as f64 - first;
        let weigh = |index: usize| {
            let place = ((at - index as f64 * step) / unit).abs().min(HALF_WIDTH) * POINTS;
            let (low, share) = (place as usize, place.fract());
            values[index] * (KERNEL[low] + share * (KERNEL[low + 1] - KERNEL[low]))
        };
        let near = ((at - reach) * every).ceil() as usize..(((at + reach) * every) as usize + 1).min(values.len());
        out[sample] = if is_aligned { values[at as usize] } else { step / unit * near.map(weigh).sum::<f64>() };
    }
    known
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_band_and_stops_what_would_alias() {
        for (start, step) in [(-3.3, 0.25), (7.0, 1.0), (0.4, 1.0), (2.0, 0.37), (-5.0, 1.7)] {
            let kept = |time: f64| (0.7 * PI / f64::max(step, 1.0) * time + 1.0).sin();
            let alias = |time: f64| if step < 0.9 { (1.02 * PI * time).sin() } else { 0.0 };
            let values: Vec<f64> = (0..(300.0 / step) as u32)
                .map(|index| start + f64::from(index) * step)
                .map(|t| kept(t) + alias(t))
                .collect();
            let mut out = [1.0; 400];
            let known = retime(&values, (start, step), -100.0, &mut out);
            assert!(known.len() > 230 && out[known.end..].iter().all(|&value| value == 0.0));
            assert!(
                known.into_iter().all(|sample| (out[sample] - kept(sample as f64)).abs() < 1e-3),
                "{start}, {step}"
            );
        }
    }
}
