//! How far modelled traces `a` lie from observed ones `b`.
//!
//! Each misfit replaces `a` by its derivative with respect to `a`, divided by Δ.

use num_complex::Complex64;

use super::filter::{Filter, Fourier, dot};
use super::traveltime::Correlator;
use crate::job::imaging::{Fit, Misfit};
use crate::survey::TimeAxis;

/// Balancing takes a trace to have at least this share of the mean trace's energy, so that silence stays silent.
const LEAST_ENERGY: f64 = 1e-6;
/// An envelope is at least this share of the shot's largest value.
const LEAST_ENVELOPE: f64 = 1e-3;
/// A matching filter leaves alone the frequencies at which a trace has less than this share of its greatest power.
const WATER_LEVEL: f64 = 1e-2;

impl Fit {
    /// Whether the traces' sizes do not count.
    pub fn is_balanced(&self) -> bool {
        self.balances || matches!(self.misfit, Misfit::Correlation | Misfit::Adaptive | Misfit::Traveltime)
    }

    /// Σ weight² · (the misfit of a trace), for `[trace, sample]` data. `scales` are a period and the data's end.
    pub fn measure(
        &self,
        a: &mut [f64],
        mut b: Vec<f64>,
        weights: &[f64],
        (time, scales): (TimeAxis, [f64; 2]),
    ) -> f64 {
        let (samples, mut total) = (time.samples(), 0.0);
        let balanced = self.is_balanced().then(|| {
            balance(&mut b, time);
            (balance(a, time), a.to_vec())
        });
        let measure = self.of_trace(&b, time, scales);
        for ((a, b), weight) in a.chunks_mut(samples).zip(b.chunks(samples)).zip(weights) {
            total += weight * weight * measure(a, b);
            a.iter_mut().for_each(|value| *value *= weight * weight);
        }
        if let Some((sizes, unit)) = balanced {
            unbalance(a, &unit, &sizes, time);
        }
        total
    }

    fn of_trace(&self, all: &[f64], time: TimeAxis, [period, end]: [f64; 2]) -> TraceMisfit {
        let interval = time.interval;
        match self.misfit {
            Misfit::L2 | Misfit::Correlation => Box::new(move |a, b| huber(a, b, f64::INFINITY) * interval),
            Misfit::Huber => {
                let mean = all.iter().map(|value| value.abs()).sum::<f64>()
                    / all.iter().filter(|&&value| value != 0.0).count() as f64;
                let threshold = if mean > 0.0 { self.huber_threshold.unwrap_or(1.0) * mean } else { f64::INFINITY };
                Box::new(move |a, b| huber(a, b, threshold) * interval)
            }
            Misfit::Envelope => {
                let least = (LEAST_ENVELOPE * crate::array::peak(all.iter())).max(1e-150);
                let hilbert = Filter::new(time, 2, |_| -Complex64::I);
                Box::new(move |a, b| envelope(a, b, &hilbert, least) * interval)
            }
            Misfit::Adaptive => {
                let fourier = Fourier::new(2 * time.samples());
                Box::new(move |a, b| adaptive(a, b, &fourier, interval))
            }
            Misfit::Traveltime => {
                let correlator = Correlator::new(time);
                Box::new(move |a, b| correlator.misfit(a, b, period, end))
            }
        }
    }
}

type TraceMisfit = Box<dyn Fn(&mut [f64], &[f64]) -> f64>;

/// Makes Δ Σ a² = 1 for each trace, and gives what each was divided by.
pub fn balance(data: &mut [f64], time: TimeAxis) -> Vec<f64> {
    let least = LEAST_ENERGY * dot(data, data) / (data.len() / time.samples()) as f64;
    let divide = |trace: &mut [f64]| {
        let size = (time.interval * (dot(trace, trace) + least)).sqrt().max(1e-150);
        trace.iter_mut().for_each(|value| *value /= size);
        size
    };
    data.chunks_mut(time.samples()).map(divide).collect()
}

/// The weight that makes each trace of the data count alike. A silent one gets none, or its modelled one would outweigh all.
pub fn balancing(mut data: Vec<f64>, time: TimeAxis) -> Vec<f64> {
    let sizes = balance(&mut data, time);
    data.chunks(time.samples())
        .zip(sizes)
        .map(|(unit, size)| time.interval * dot(unit, unit) / size.max(1e-60))
        .collect()
}

/// From a derivative by the balanced traces `unit` to one by the traces that they were.
fn unbalance(derivative: &mut [f64], unit: &[f64], sizes: &[f64], time: TimeAxis) {
    let traces = || unit.chunks(time.samples()).zip(sizes);
    let along: Vec<f64> = traces()
        .zip(derivative.chunks(time.samples()))
        .map(|((unit, size), derivative)| time.interval * dot(unit, derivative) / size / size)
        .collect();
    let shared = LEAST_ENERGY * along.iter().sum::<f64>() / sizes.len() as f64;
    for (((unit, size), derivative), along) in traces().zip(derivative.chunks_mut(time.samples())).zip(along) {
        derivative
            .iter_mut()
            .zip(unit)
            .for_each(|(derivative, unit)| *derivative = *derivative / size - (along + shared) * size * unit);
    }
}

/// Least squares up to the threshold, and least absolute values beyond.
fn huber(a: &mut [f64], b: &[f64], threshold: f64) -> f64 {
    let of_sample = |(a, b): (&mut f64, &f64)| {
        let residual = *a - b;
        *a = residual.clamp(-threshold, threshold);
        *a * (residual - *a / 2.0)
    };
    a.iter_mut().zip(b).map(of_sample).sum()
}

fn envelope(a: &mut [f64], b: &[f64], hilbert: &Filter, least: f64) -> f64 {
    let mut quadrature = [&*a, b].concat();
    hilbert.apply(&mut quadrature);
    let ((of_a, of_b), mut total) = (quadrature.split_at_mut(a.len()), 0.0);
    for (at, (a, quadrature)) in a.iter_mut().zip(of_a.iter_mut()).enumerate() {
        let [first_sum, other] =
            [(*a, *quadrature), (b[at], of_b[at])].map(|(re, im)| (re * re + im * im + least * least).sqrt());
        total += (first_sum - other).powi(2) / 2.0;
        (*a, *quadrature) = (*a * (1.0 - other / first_sum), *quadrature * (1.0 - other / first_sum));
    }
    // The transform's transpose is its negative.
    hilbert.apply(of_a);
    super::filter::add(a, -1.0, of_a);
    total
}

/// The filter w that turns b into a should be a spike at lag 0 (Warner and Guasch 2016). A band-limited trace can give
/// only the pulse w0, so this is ½ Σ τ² (w/|w| − w0/|w0|)², which is zero where a = b. The traces are balanced.
fn adaptive(a: &mut [f64], b: &[f64], fourier: &Fourier, interval: f64) -> f64 {
    let (size, observed) = (fourier.size(), fourier.spectrum(b));
    let level = (WATER_LEVEL * observed.iter().map(Complex64::norm_sqr).fold(0.0, f64::max)).max(1e-150);
    let inverse: Vec<Complex64> = observed.iter().map(|value| value.conj() / (value.norm_sqr() + level)).collect();
    // w is the real part, and w0 the imaginary.
    let both = fourier.spectrum(&*a).into_iter().zip(observed).zip(&inverse);
    let filters = fourier.values(both.map(|((a, b), inverse)| (a + Complex64::I * b) * inverse));
    let [weighted, aim] =
        filters.iter().fold([0.0; 2], |[weighted, aim], w| [weighted + w.re * w.re, aim + w.im * w.im]);
    let [weighted, aim] = [weighted, aim].map(|energy| (energy + 1e-3 * aim).sqrt().max(1e-150));
    // A silent trace has no say.
    let weight = interval * dot(b, b);
    let lag = |index: usize| (index.min(size - index) as f64 * interval).powi(2) * weight;
    let apart = |w: &Complex64| w.re / weighted - w.im / aim;
    let derivative: Vec<f64> = filters.iter().enumerate().map(|(index, w)| lag(index) * apart(w)).collect();
    let along: f64 = derivative.iter().zip(&filters).map(|(derivative, w)| derivative * w.re / weighted).sum();
    let by_filter = fourier.spectrum(
        derivative.iter().zip(&filters).map(|(derivative, w)| (derivative - along * w.re / weighted) / weighted),
    );
    let by_trace = fourier.values(by_filter.into_iter().zip(&inverse).map(|(value, inverse)| value * inverse.conj()));
    a.iter_mut().zip(by_trace).for_each(|(a, value)| *a = value.re / interval);
    derivative.iter().zip(&filters).map(|(derivative, w)| derivative * apart(w) / 2.0).sum()
}
