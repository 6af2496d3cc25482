//! Where the rows lie: row ζ is at the depth Z(ζ).
//!
//! They are even, or lie in [strata](Stratum). Either kind may then be stretched by a [`DepthMap`].

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::depth_map::DepthMap;
use super::element::MOST_ROWS;
use super::stratum::Stratum;
use super::tables::{CLOSURE, CONTACT};

/// Lengths are in units of the columns' spacing. Beyond the first and the last row, the thickness stays as it is there.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Rows {
    #[serde(default, skip_serializing_if = "DepthMap::is_even")]
    map: DepthMap,
    /// How many there are, if they are stretched and have no strata.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    count: Option<usize>,
    /// From the top down, with the depths that they have before the map. Empty if there is no contact.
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
    /// As many as reach `depth`.
    pub fn reaching(depth: f64, map: DepthMap) -> Self {
        let count = (!map.is_even()).then(|| (map.even_at(depth) - 1e-6).ceil() as usize + 1);
        Self { map, count, ..Self::default() }
    }

    pub fn stretched(self, map: DepthMap) -> Self {
        Self { map, ..self }
    }

    pub fn map(&self) -> &DepthMap {
        &self.map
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
        Self { strata: strata.collect(), ..self.clone() }
    }

    /// The depth of the last row, if that is a free bottom.
    pub fn bottom(&self) -> Option<f64> {
        self.strata.last().filter(|last| last.open[1]).map(|last| self.at((last.rows().end - 1) as f64)[0])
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

    /// Whether a map stretches them.
    pub fn has_metric(&self) -> bool {
        !self.map.is_even()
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
                let depths = depths.map(|even| self.map.at(even)[0]);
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
        self.strata.last().map(|last| last.rows().end).or(self.count)
    }

    /// The depth of an index before the map.
    #[inline]
    fn even(&self, row: f64) -> f64 {
        self.stratum(row).map_or(row, |stratum| stratum.depth(row))
    }

    /// Z and the map's J at an index.
    #[inline]
    pub fn at(&self, row: f64) -> [f64; 2] {
        self.map.at(self.even(row))
    }

    /// The same at a row or the half row below it. An element's are uneven.
    #[inline]
    pub fn point(&self, row: isize, is_half: bool) -> [f64; 2] {
        let index = row as f64 + 0.5 * f64::from(is_half);
        self.map.at(self.stratum(index).map_or(index, |stratum| stratum.depth_of(row, is_half)))
    }

    /// The ζ that lies at `depth`.
    pub fn row_at(&self, depth: f64) -> f64 {
        let even = self.map.even_at(depth);
        let stratum = self.strata.iter().rfind(|stratum| stratum.top <= even).or(self.strata.first());
        stratum.map_or(even, |stratum| stratum.first as f64 - 0.5 + (even - stratum.top) / stratum.thickness)
    }

    /// dZ/dζ before the map.
    pub fn even_thickness(&self, row: f64) -> f64 {
        self.stratum(row).map_or(1.0, |stratum| stratum.thickness)
    }

    /// dZ/dζ.
    pub fn thickness(&self, row: f64) -> f64 {
        self.even_thickness(row) * self.at(row)[1]
    }

    /// The least and the greatest thickness.
    pub fn extremes(&self) -> [f64; 2] {
        let all = || (0..self.count().unwrap_or(1)).map(|row| self.thickness(row as f64));
        [all().fold(f64::INFINITY, f64::min), all().fold(0.0, f64::max)]
    }

    /// `count` rows from `first` on, which may lie beyond these. They hold every contact.
    pub fn part(&self, first: isize, count: usize) -> Self {
        let map = self.map.from(self.even(first as f64));
        match &self.strata[..] {
            [] => Self { map, count: self.count.map(|_| count), ..Self::default() },
            [_] => self.clone(),
            [top, inner @ .., bottom] => {
                let mut sizes = vec![(top.count.saturating_add_signed(-first), top.thickness)];
                sizes.extend(inner.iter().map(|stratum| (stratum.count, stratum.thickness)));
                sizes.push((count - bottom.first.saturating_add_signed(-first), bottom.thickness));
                let part = Self::in_strata(&sizes).stretched(map);
                if bottom.open[1] { part.opened(sizes.len()) } else { part }
            }
        }
    }
}
