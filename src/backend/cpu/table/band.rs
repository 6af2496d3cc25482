//! A [`Band`] with the addresses of its weights.

use std::ops::Range;

use crate::backend::cpu::buffer::Aligned;
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::grid::ROW_BLOCK;
use crate::operator::program::Band;

pub struct BoundBand<T> {
    /// How far ahead each point lies, and its weights from the axis's first node on.
    taps: Vec<(isize, Cursor<T>)>,
    /// If it has a mask: the taps that count in each block of rows, of which there are none where it does not apply.
    used: Option<Vec<Range<usize>>>,
}

impl<T: Scalar> BoundBand<T> {
    pub fn new(band: Band, profiles: &[Aligned<T>]) -> Self {
        let in_block = |mask: usize, first: usize| {
            let counts = |profile: usize| profiles[profile][first..][..ROW_BLOCK].iter().any(|&w| w != T::of(0.0));
            let mut used = (0..band.count).filter(|tap| counts(mask) && counts(band.profile + tap));
            used.next().map_or(0..0, |start| start..used.next_back().unwrap_or(start) + 1)
        };
        let of_mask =
            |mask: usize| (0..profiles[mask].len()).step_by(ROW_BLOCK).map(|row| in_block(mask, row)).collect();
        Self {
            taps: band.taps().map(|(ahead, profile)| (ahead, Cursor::reading(&profiles[profile]))).collect(),
            used: band.mask.map(of_mask),
        }
    }

    #[inline(always)]
    pub fn applies(&self, row: usize) -> bool {
        !self.taps(row).is_empty()
    }

    #[inline(always)]
    pub fn taps(&self, row: usize) -> &[(isize, Cursor<T>)] {
        self.used.as_ref().map_or(&self.taps, |used| &self.taps[used[row / ROW_BLOCK].clone()])
    }
}
