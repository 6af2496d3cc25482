//! Rows whose thickness changes with depth: row ζ lies at Z(ζ), and the metric is J = dZ/dζ.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Lengths are in units of the columns' spacing. Beyond the first and the last row, the thickness stays as it is there.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Rows {
    /// Z and J at every row and half row. Empty if all rows are as thick as a column.
    samples: Arc<[[f64; 2]]>,
}

impl Rows {
    /// As many as reach `depth`. `thickness` is J, of ζ. It must be smooth for the differences to keep their order.
    #[cfg_attr(not(test), expect(dead_code, reason = "every config has even rows"))]
    pub fn reaching(depth: f64, thickness: impl Fn(f64) -> f64) -> Self {
        let mut samples = vec![[0.0, thickness(0.0)]];
        while samples.len().is_multiple_of(2) || samples[samples.len() - 1][0] < depth {
            let ([above, before], row) = (samples[samples.len() - 1], 0.5 * samples.len() as f64);
            // Simpson's rule.
            samples.push([above + (before + 4.0 * thickness(row - 0.25) + thickness(row)) / 12.0, thickness(row)]);
        }
        Self { samples: samples.into() }
    }

    pub fn are_even(&self) -> bool {
        self.samples.is_empty()
    }

    /// Nothing if they are even, and so as many as a grid likes.
    pub fn count(&self) -> Option<usize> {
        (!self.are_even()).then(|| self.samples.len().div_ceil(2))
    }

    /// Z and J at `row`, from the cubic through the samples around it.
    #[inline]
    pub fn at(&self, row: f64) -> [f64; 2] {
        let Some(last) = self.samples.len().checked_sub(1) else { return [row, 1.0] };
        let sample = ((2.0 * row) as usize).min(last);
        let ([depth, metric], beyond) = (self.samples[sample], row - 0.5 * sample as f64);
        let Some(&[next, next_metric]) = self.samples.get(sample + 1).filter(|_| beyond > 0.0) else {
            return [depth + beyond * metric, metric];
        };
        let (mean, t) = (2.0 * (next - depth), 2.0 * beyond);
        let [square, cube] = [3.0 * mean - 2.0 * metric - next_metric, metric + next_metric - 2.0 * mean];
        [depth + beyond * (metric + t * (square + t * cube)), metric + t * (2.0 * square + 3.0 * t * cube)]
    }

    /// The ζ that lies at `depth`, by Newton's method.
    pub fn row_at(&self, depth: f64) -> f64 {
        if self.are_even() {
            return depth;
        }
        let above = 0.5 * self.samples.partition_point(|sample| sample[0] <= depth).saturating_sub(1) as f64;
        (0..6).fold(above, |row, _| row - (self.at(row)[0] - depth) / self.at(row)[1])
    }

    /// The least and the greatest J.
    pub fn extremes(&self) -> [f64; 2] {
        let metrics = || self.samples.iter().map(|sample| sample[1]);
        [metrics().reduce(f64::min), metrics().reduce(f64::max)].map(|metric| metric.unwrap_or(1.0))
    }

    /// `count` rows from `first` on, which may lie beyond these.
    pub fn part(&self, first: isize, count: usize) -> Self {
        let sample = |half: usize| {
            let [depth, metric] = self.at(first as f64 + 0.5 * half as f64);
            [depth - self.at(first as f64)[0], metric]
        };
        if self.are_even() { Self::default() } else { Self { samples: (0..2 * count - 1).map(sample).collect() } }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_map_is_the_integral_of_its_metric_and_has_an_inverse() {
        let rows = Rows::reaching(60.0, |row| (0.02 * row).exp());
        assert_eq!((rows.count(), rows.extremes()), (Some(41), [1.0, 0.8f64.exp()]));
        for row in (0..400).map(|step| 0.0997 * f64::from(step)) {
            let [depth, metric] = rows.at(row);
            assert!((depth - 50.0 * (0.02 * row).exp_m1()).abs() < 1e-8 && (metric - (0.02 * row).exp()).abs() < 1e-7);
            assert!((rows.row_at(depth) - row).abs() < 1e-12);
            assert!((rows.part(-3, 50).at(row + 3.0)[0] - 3.0 - depth).abs() < 1e-12);
        }
        assert_eq!([rows.at(-2.0), Rows::default().at(7.5)], [[-2.0, 1.0], [7.5, 1.0]]);
    }
}
