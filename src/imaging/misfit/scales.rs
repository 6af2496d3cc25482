//! The factor that brings each component of the data to the size and the sign of the modelled one.

use super::filter::dot;
use super::gather::Gather;
use super::wavelet::Taps;
use crate::data::Known;
use crate::job::imaging::{Estimation, Fit, Misfit};

/// Below this correlation, a component's sign may be wrong.
const LEAST_LIKENESS: f64 = 0.3;

impl Fit {
    /// Whether the misfit is least at the scales of least squares. They can then follow the model at no cost to the
    /// gradient. Otherwise they make the sizes equal, and are held through a stage.
    pub fn refits_scales(&self) -> bool {
        self.misfit == Misfit::L2 && !self.balances && self.wavelet == Estimation::Given
    }

    /// The component that an estimated wavelet takes its size from.
    fn reference(&self) -> usize {
        self.component_weights.iter().position(|&weight| weight > 0.0).unwrap_or(0)
    }
}

/// Σ a², Σ b² and Σ ab of each component, with a modelled and b observed. Those of several shots add up.
pub fn sums(gather: &Gather, mut modelled: Vec<f64>, taps: Taps, lowpass: f64) -> Vec<f64> {
    let (each, filter) = (gather.component_len(), gather.filter(lowpass));
    if gather.fit().wavelet != Estimation::Given {
        let (mut alone, receivers) = (gather.clone(), each / gather.time.samples());
        let others =
            alone.windows.iter_mut().enumerate().filter(|(trace, _)| trace / receivers != gather.fit().reference());
        others.for_each(|(_, window)| window.known = Known::default());
        modelled = taps.convolve(&taps.solve(&taps.normal(&alone, &modelled), None), &modelled);
    }
    let [a, b] = [modelled, gather.observed.clone()].map(|data| {
        let mut data = gather.prepared(data, filter.as_ref());
        gather.weigh(&mut data, 1);
        data
    });
    a.chunks(each).zip(b.chunks(each)).flat_map(|(a, b)| [dot(a, a), dot(b, b), dot(a, b)]).collect()
}

/// From the `sums` of all shots. A component that is silent on either side keeps its size.
pub fn solve(sums: &[f64], fit: &Fit) -> Vec<f64> {
    let scale = |&[aa, bb, ab]: &[f64; 3]| {
        let scale = if fit.refits_scales() { ab / bb } else { (aa / bb).sqrt().copysign(ab) };
        if scale.is_normal() { scale } else { 1.0 }
    };
    let scales = Vec::from_iter(sums.as_chunks().0.iter().map(scale));
    let unit = if fit.wavelet == Estimation::Given { 1.0 } else { scales[fit.reference()] };
    scales.into_iter().map(|scale| scale / unit).collect()
}

/// The first component that the model fits too poorly to tell its scale, and their correlation.
pub fn doubtful(sums: &[f64]) -> Option<(usize, f64)> {
    let likeness = sums.as_chunks().0.iter().map(|&[aa, bb, ab]| ab.abs() / aa.sqrt() / bb.sqrt());
    likeness.enumerate().find(|(_, likeness)| *likeness < LEAST_LIKENESS)
}
