//! A smooth stretching of the vertical axis. What even rows would put at the depth s lies at Z(s), with the metric J = dZ/ds.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Lengths are in units of the columns' spacing. Beyond its ends, J stays as it is there. The default stretches nothing.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DepthMap {
    /// Z and J at every whole and half s.
    samples: Arc<[[f64; 2]]>,
    /// The s and the Z of those from which it counts.
    origin: [f64; 2],
}

impl DepthMap {
    /// Down to `depth`, for a `metric` of Z. That must be smooth for the differences to keep their order.
    pub fn new(depth: f64, metric: impl Fn(f64) -> f64) -> Self {
        let mut samples = vec![[0.0, metric(0.0)]];
        while let Some(&[above, first]) = samples.last().filter(|last| last[0] < depth) {
            // Runge and Kutta's steps.
            let second = metric(above + first / 4.0);
            let third = metric(above + second / 4.0);
            let below = above + (first + 2.0 * (second + third) + metric(above + third / 2.0)) / 12.0;
            samples.push([below, metric(below)]);
        }
        Self { samples: samples.into(), origin: [0.0; 2] }
    }

    pub fn is_even(&self) -> bool {
        self.samples.is_empty()
    }

    /// The same, counted from another s.
    pub fn from(&self, even: f64) -> Self {
        let origin = [self.origin[0] + even, self.origin[1] + self.at(even)[0]];
        if self.is_even() { Self::default() } else { Self { origin, ..self.clone() } }
    }

    /// Z and J, from the cubic through the samples around s.
    #[inline]
    pub fn at(&self, even: f64) -> [f64; 2] {
        let Some(last) = self.samples.len().checked_sub(1) else { return [even, 1.0] };
        let sample = ((2.0 * (self.origin[0] + even)) as usize).min(last);
        let ([depth, metric], beyond) = (self.samples[sample], self.origin[0] + even - 0.5 * sample as f64);
        let [mut square, mut cube, t] = [0.0, 0.0, 2.0 * beyond];
        if let Some(&[next, next_metric]) = self.samples.get(sample + 1).filter(|_| beyond > 0.0) {
            let mean = 2.0 * (next - depth);
            [square, cube] = [3.0 * mean - 2.0 * metric - next_metric, metric + next_metric - 2.0 * mean];
        }
        [
            depth - self.origin[1] + beyond * (metric + t * (square + t * cube)),
            metric + t * (2.0 * square + 3.0 * t * cube),
        ]
    }

    /// The s that lies at `depth`, by Newton's method.
    pub fn even_at(&self, depth: f64) -> f64 {
        if self.is_even() {
            return depth;
        }
        let above = self.samples.partition_point(|sample| sample[0] <= depth + self.origin[1]).saturating_sub(1);
        (0..4).fold(0.5 * above as f64 - self.origin[0], |even, _| {
            let [found, metric] = self.at(even);
            even - (found - depth) / metric
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_map_is_the_integral_of_its_metric_and_has_an_inverse() {
        let map = DepthMap::new(61.0, |depth| 1.0 + 0.02 * depth);
        for even in (0..400).map(|step| 0.0997 * f64::from(step)) {
            let [depth, metric] = map.at(even);
            assert!((depth - 50.0 * (0.02 * even).exp_m1()).abs() < 1e-7);
            assert!((metric - (0.02 * even).exp()).abs() < 1e-7);
            assert!((map.even_at(depth) - even).abs() < 1e-12);
            assert!((map.from(-3.0).at(even + 3.0)[0] - 3.0 - depth).abs() < 1e-12);
            assert!((map.from(-3.0).even_at(depth + 3.0) - 3.0 - even).abs() < 1e-12);
        }
        assert_eq!([map.at(-2.0), DepthMap::default().at(7.5)], [[-2.0, 1.0], [7.5, 1.0]]);
    }
}
