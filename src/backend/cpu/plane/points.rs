//! Sources and receivers sorted by column, so that each pass serves those in the columns it covers.

use std::ops::Range;

use crate::backend::cpu::lanes::Scalar;
use crate::grid::{RADIUS, X};
use crate::operator::Operator;
use crate::operator::points::Points;

/// A source's weight on one node.
pub struct Tap {
    pub channel: usize,
    pub x: usize,
    pub z: usize,
    pub weight: f64,
}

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
    pub sources: ByColumn<Tap>,
    /// Each under a column that has all its taps within `RADIUS`.
    pub receivers: ByColumn<Receiver<T>>,
    pub receiver_count: usize,
}

impl<T: Scalar> SortedPoints<T> {
    pub fn new(operator: &Operator, points: &Points) -> Self {
        let (layout, live) = (&operator.layout, operator.layout.live());
        let sources = points.sources.iter().enumerate().flat_map(|(channel, pattern)| {
            operator.taps(pattern).map(move |([x, _, z], weight)| (x, Tap { channel, x, z, weight }))
        });
        let receivers = points.receivers.iter().enumerate().filter_map(|(index, pattern)| {
            let column = pattern.first()?.middle()[X];
            assert!(operator.taps(pattern).all(|(node, _)| node[X].abs_diff(column) <= RADIUS));
            let taps = operator.taps(pattern).map(|(node, weight)| (layout.nodes.at(node), T::of(weight))).collect();
            Some((column, Receiver { index, taps }))
        });
        let mut regions = points.sources.iter().chain(&points.receivers).flatten().map(|stencil| stencil.region());
        assert!(regions.all(|region| region.overlap(&live) == region));
        Self {
            sources: ByColumn::new(layout.x.len, sources.collect()),
            receivers: ByColumn::new(layout.x.len, receivers.collect()),
            receiver_count: points.receivers.len(),
        }
    }
}
