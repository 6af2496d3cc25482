//! Where the rows lie: row ζ is at the depth Z(ζ).
//!
//! They are even, or change smoothly with the metric J = dZ/dζ, or lie in [strata](Stratum).

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::element::MOST_ROWS;
use super::stratum::Stratum;
use super::tables::{CLOSURE, CONTACT};

/// Lengths are in units of the columns' spacing. Beyond the first and the last row, the thickness stays as it is there.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Rows {
    /// Z and J at every row and half row. Empty unless the rows change smoothly.
    samples: Arc<[[f64; 2]]>,
    /// From the top down. Empty if there is no contact.
    #[serde(default)]
    strata: Arc<[Stratum]>,
}

/// What a row or a half row of strata stands for.
#[derive(Debug, Clone, Copy)]
pub struct RowExtent {
    /// The top and the bottom of its share.
    pub depths: [f64; 2],
    /// Nothing for a contact.
    pub stratum: Option<Stratum>,
}

impl Rows {
    /// As many as reach `depth`. `thickness` is J, of ζ. It must be smooth for the differences to keep their order.
    #[cfg_attr(not(test), expect(dead_code, reason = "no config has smoothly changing rows"))]
    pub fn reaching(depth: f64, thickness: impl Fn(f64) -> f64) -> Self {
        let mut samples = vec![[0.0, thickness(0.0)]];
        while samples.len().is_multiple_of(2) || samples[samples.len() - 1][0] < depth {
            let ([above, before], row) = (samples[samples.len() - 1], 0.5 * samples.len() as f64);
            // Simpson's rule.
            samples.push([above + (before + 4.0 * thickness(row - 0.25) + thickness(row)) / 12.0, thickness(row)]);
        }
        Self { samples: samples.into(), ..Self::default() }
    }

    /// From each stratum's count of rows and their thickness.
    pub fn in_strata(sizes: &[(usize, f64)]) -> Self {
        let (mut first, mut top) = (0, -sizes[0].1 / 2.0);
        let stratum = |(place, &(count, thickness)): (usize, &(usize, f64))| {
            let contacts = [place > 0, place + 1 < sizes.len()];
            let stratum = Stratum { first, count, top, thickness, contacts, open: [false; 2] };
            (first, top) = (first + count, top + count as f64 * thickness);
            stratum
        };
        Self { strata: sizes.iter().enumerate().map(stratum).collect(), ..Self::default() }
    }

    /// With an open end above the stratum at `place`. That is the surface, a seabed or the bottom.
    pub fn opened(self, place: usize) -> Self {
        let of = |(at, stratum): (usize, &Stratum)| Stratum {
            open: [stratum.open[0] || at == place, stratum.open[1] || at + 1 == place],
            ..*stratum
        };
        Self { strata: self.strata.iter().enumerate().map(of).collect(), ..self }
    }

    /// With more rows in some closed strata, which are given as bits. The largest element becomes even rows.
    pub fn refined(&self, strata: u64) -> Self {
        let size = |(place, stratum): (usize, &Stratum)| {
            let count = match stratum.count {
                count if place >= 64 || strata >> place & 1 == 0 => return (count, stratum.thickness),
                count if count < MOST_ROWS => count + 1,
                count => (count + count / 2).max(2 * CLOSURE),
            };
            let beyond = if place == 0 { 0.5 } else { 0.0 };
            (count, stratum.thickness * (stratum.count as f64 - beyond) / (count as f64 - beyond))
        };
        if strata == 0 {
            return self.clone();
        }
        let sized = Self::in_strata(&Vec::from_iter(self.strata.iter().enumerate().map(size)));
        let strata = sized.strata.iter().zip(self.strata.iter()).map(|(new, old)| Stratum { open: old.open, ..*new });
        Self { strata: strata.collect(), ..sized }
    }

    /// The depth of the last row, if that is a free bottom.
    pub fn bottom(&self) -> Option<f64> {
        self.strata.last().filter(|last| last.open[1]).map(|last| last.depth((last.rows().end - 1) as f64))
    }

    /// Whether a node row lies on open ground or on a free bottom.
    #[inline]
    pub fn is_on_open_face(&self, row: usize) -> bool {
        let (Some(first), Some(last)) = (self.strata.first(), self.strata.last()) else { return false };
        (first.open[0] && row == 0) || (last.open[1] && row + 1 == last.rows().end)
    }

    pub fn are_even(&self) -> bool {
        !self.has_metric() && self.strata.is_empty()
    }

    /// Whether J enters the coefficients. The thickness of strata is in their differences.
    pub fn has_metric(&self) -> bool {
        !self.samples.is_empty()
    }

    pub fn strata(&self) -> &[Stratum] {
        &self.strata
    }

    /// The one that holds an index. A contact belongs to the one below it.
    pub fn stratum(&self, row: f64) -> Option<&Stratum> {
        self.strata.get(self.strata.partition_point(|stratum| stratum.first as f64 - 0.5 <= row).max(1) - 1)
    }

    /// Those above and below a half row, if it is a contact.
    #[inline]
    pub fn around_contact(&self, half: usize) -> Option<&[Stratum]> {
        self.strata.windows(2).find(|pair| pair[1].first == half + 1)
    }

    /// How much of the half row below `row` has the rock of the next row.
    #[inline]
    pub fn lower_share(&self, row: usize) -> f64 {
        self.around_contact(row).map_or(0.5, |pair| {
            let [above, below] = [pair[0], pair[1]].map(|stratum| stratum.share(row, true, &CONTACT));
            below / (above + below)
        })
    }

    /// Of each row or half row of the strata.
    pub fn extents(&self, is_half: bool) -> Vec<RowExtent> {
        let mut all: Vec<RowExtent> = Vec::new();
        for stratum in self.strata.iter() {
            for (row, depths) in stratum.points(is_half).zip(stratum.extents(is_half)) {
                match all.get_mut(row) {
                    Some(contact) => *contact = RowExtent { depths: [contact.depths[0], depths[1]], stratum: None },
                    None => all.push(RowExtent { depths, stratum: Some(*stratum) }),
                }
            }
        }
        all
    }

    /// Nothing if they are even, and so as many as a grid likes.
    pub fn count(&self) -> Option<usize> {
        let of_map = self.has_metric().then(|| self.samples.len().div_ceil(2));
        of_map.or(self.strata.last().map(|last| last.rows().end))
    }

    /// Z and J at `row`, from the cubic through the samples around it.
    #[inline]
    pub fn at(&self, row: f64) -> [f64; 2] {
        let Some(last) = self.samples.len().checked_sub(1) else {
            return [self.stratum(row).map_or(row, |stratum| stratum.depth(row)), 1.0];
        };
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
        if !self.has_metric() {
            let stratum = self.strata.iter().rfind(|stratum| stratum.top <= depth).or(self.strata.first());
            return stratum
                .map_or(depth, |stratum| stratum.first as f64 - 0.5 + (depth - stratum.top) / stratum.thickness);
        }
        let above = 0.5 * self.samples.partition_point(|sample| sample[0] <= depth).saturating_sub(1) as f64;
        (0..6).fold(above, |row, _| row - (self.at(row)[0] - depth) / self.at(row)[1])
    }

    /// dZ/dζ.
    pub fn thickness(&self, row: f64) -> f64 {
        self.stratum(row).map_or(self.at(row)[1], |stratum| stratum.thickness)
    }

    /// The least and the greatest thickness.
    pub fn extremes(&self) -> [f64; 2] {
        let metrics =
            || self.samples.iter().map(|sample| sample[1]).chain(self.strata.iter().map(|stratum| stratum.thickness));
        [metrics().reduce(f64::min), metrics().reduce(f64::max)].map(|metric| metric.unwrap_or(1.0))
    }

    /// `count` rows from `first` on, which may lie beyond these. They hold every contact.
    pub fn part(&self, first: isize, count: usize) -> Self {
        if let [top, inner @ .., bottom] = &self.strata[..] {
            let mut sizes = vec![(top.count.saturating_add_signed(-first), top.thickness)];
            sizes.extend(inner.iter().map(|stratum| (stratum.count, stratum.thickness)));
            sizes.push((count - bottom.first.saturating_add_signed(-first), bottom.thickness));
            let part = Self::in_strata(&sizes);
            return if bottom.open[1] { part.opened(sizes.len()) } else { part };
        } else if !self.strata.is_empty() {
            return self.clone();
        }
        let sample = |half: usize| {
            let [depth, metric] = self.at(first as f64 + 0.5 * half as f64);
            [depth - self.at(first as f64)[0], metric]
        };
        Self { samples: (0..2 * count - 1).filter(|_| self.has_metric()).map(sample).collect(), ..Self::default() }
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
