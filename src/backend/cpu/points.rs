//! Sources and receivers sorted by column, so that each pass serves those in the columns it covers.

use std::ops::Range;

use crate::operator::layout::Layout;
use crate::operator::points::{Points, Tap};
use crate::operator::stencil::RADIUS;

use super::lanes::Scalar;

pub struct Receiver<T> {
    pub index: usize,
    /// Places in u and their weights.
    pub taps: Vec<(usize, T)>,
}

/// Items that can be looked up by a range of columns.
pub struct ByColumn<I> {
    items: Vec<I>,
    starts: Vec<usize>,
}

impl<I> ByColumn<I> {
    fn new(columns: usize, mut items: Vec<(usize, I)>) -> Self {
        items.sort_by_key(|(column, _)| *column);
        let starts = (0..=columns).map(|x| items.partition_point(|(column, _)| *column < x)).collect();
        Self { items: items.into_iter().map(|(_, item)| item).collect(), starts }
    }

    pub fn within(&self, columns: &Range<usize>) -> &[I] {
        &self.items[self.starts[columns.start]..self.starts[columns.end]]
    }
}

pub struct SortedPoints<T> {
    /// Each tap with its channel.
    pub sources: ByColumn<(usize, Tap)>,
    /// Each under a column that has all its taps within `RADIUS`.
    pub receivers: ByColumn<Receiver<T>>,
    pub receiver_count: usize,
}

impl<T: Scalar> SortedPoints<T> {
    pub fn new(layout: &Layout, points: &Points) -> Self {
        let channels = points.sources.iter().enumerate();
        let sources = channels.flat_map(|(channel, taps)| taps.iter().map(move |&tap| (tap.x, (channel, tap))));
        let receivers = points.receivers.iter().enumerate().filter_map(|(index, taps)| {
            let column = (taps.first()?.x + taps.last()?.x) / 2;
            assert!(taps.iter().all(|tap| tap.x.abs_diff(column) <= RADIUS && layout.is_live(tap.x, tap.z)));
            let taps = taps.iter().map(|tap| (layout.nodes.at(tap.x, tap.z), T::of(tap.weight))).collect();
            Some((column, Receiver { index, taps }))
        });
        assert!(points.sources.iter().flatten().all(|tap| layout.is_live(tap.x, tap.z)));
        Self {
            sources: ByColumn::new(layout.x.len, sources.collect()),
            receivers: ByColumn::new(layout.x.len, receivers.collect()),
            receiver_count: points.receivers.len(),
        }
    }
}
