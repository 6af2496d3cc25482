//! Where a wave can be, and where it can still matter. Nothing else needs computing.
//!
//! Ahead of a front whose travel times are bounded from below, the discrete field falls by a factor e every few cells.
//! So a margin in proportion to ln(1/tolerance) keeps the tolerance.

use std::ops::Range;

use ndarray::Array3;

use super::travel;
use crate::grid::{COLUMN_BLOCK as BLOCK, ROW_BLOCK, Region, Space, X, Z};
use crate::operator::discrete::Operator;
use crate::operator::points::Pattern;

/// The planes that share a window.
const SLAB: usize = 3 * BLOCK;

/// The cells ahead of a front in which the field has not yet fallen to `tolerance`.
pub fn margin(space: Space, tolerance: f64) -> f64 {
    // What a region's edge sends out spreads over a sphere in 3-D, where half the margin was measured to be enough.
    let cells_per_decay = if space == Space::Plane { 2.5 } else { 1.25 };
    -cells_per_decay * tolerance.ln()
}

/// Some points, and a time at which waves leave them or must reach them.
pub struct Front<'a> {
    pub points: &'a [Pattern],
    pub time: f64,
    /// The greatest group velocity that the scheme has in rock of a given velocity.
    pub speed: &'a dyn Fn(f64) -> f64,
}

#[derive(Debug, Clone)]
pub struct ActiveRegion {
    /// By block: when the wave can arrive, and after when it can reach no target in time.
    arrival: Option<Array3<f64>>,
    deadline: Option<Array3<f64>>,
    pub whole: Region,
    live: Region,
}

impl ActiveRegion {
    pub fn new(operator: &Operator, sources: Option<Front>, targets: Option<Front>, tolerance: f64) -> Self {
        let margin = margin(operator.model.grid.space(), tolerance);
        let speeds = |front: &Option<Front>| {
            front.as_ref().map(|front| operator.block_speeds().mapv(|c| (front.speed)(c.into()) as f32))
        };
        let [outward, inward] =
            [&sources, &targets].map(|front| speeds(front).zip(front.as_ref().map(|front| (front.points, front.time))));
        let times = |(speeds, (points, time)): (Array3<f32>, (&[Pattern], f64)), sign: f64| {
            travel::least_times(operator, &speeds, points, margin).mapv(|travel| time + sign * travel)
        };
        let (arrival, deadline) = crate::threads::pooled(|| {
            rayon::join(|| outward.map(|front| times(front, 1.0)), || inward.map(|front| times(front, -1.0)))
        });
        Self { arrival, deadline, whole: operator.layout.whole(), live: operator.layout.live() }
    }

    pub fn shrinks(&self) -> bool {
        self.deadline.is_some()
    }

    /// What to compute between two times, in order of x and then of y. Strips that overlap in x have the same x.
    /// Where there are no rows between two that have some, there is a strip without rows.
    pub fn during(&self, from: f64, to: f64) -> Vec<Region> {
        if self.arrival.is_none() && self.deadline.is_none() {
            return vec![self.whole.clone()];
        }
        let blocks = self.whole.shape().map(|side| side.div_ceil(BLOCK));
        let rows = |x: usize, y: usize| {
            let has_arrived = |z: usize| self.arrival.as_ref().is_none_or(|arrival| arrival[[x, y, z]] <= to);
            let matters = |&z: &usize| {
                has_arrived(z) && self.deadline.as_ref().is_none_or(|deadline| deadline[[x, y, z]] >= from)
            };
            (0..blocks[Z]).find(matters).zip((0..blocks[Z]).rfind(matters)).map_or(0..0, |(first, last)| {
                first * BLOCK / ROW_BLOCK * ROW_BLOCK..((last + 1) * BLOCK).next_multiple_of(ROW_BLOCK)
            })
        };
        let bands = runs(self.whole.x.end, |x| runs(self.whole.y.end, |y| rows(x, y), Range::is_empty), Vec::is_empty);
        let strips = |(x, mut band): (Range<usize>, Vec<_>)| {
            band.extend(band.is_empty().then_some((0..1, 0..0)));
            band.into_iter().map(move |(y, z)| Region { x: x.clone(), y, z })
        };
        bands.into_iter().flat_map(strips).collect()
    }

    /// Boxes around what matters between two times. In 3-D one box would be half empty, so each slab has one.
    pub fn windows(&self, from: f64, to: f64) -> Vec<Region> {
        let (strips, planes) = (self.during(from, to), if self.whole.y.len() > 1 { SLAB } else { self.whole.x.end });
        let slabs = self.whole.x.clone().step_by(planes).map(|x| self.whole.with(X, x..x + planes));
        slabs.map(|slab| Region::around(strips.iter().map(|strip| strip.overlap(&slab)))).collect()
    }

    /// The nodes of `strips` that are solved for.
    pub fn live_cells(&self, strips: &[Region]) -> usize {
        strips.iter().map(|strip| strip.overlap(&self.live).cells()).sum()
    }
}

/// The stretches of `len` nodes over which a block's value stays the same, without empty ones at the ends.
fn runs<T: PartialEq>(len: usize, of: impl Fn(usize) -> T, is_empty: impl Fn(&T) -> bool) -> Vec<(Range<usize>, T)> {
    let mut runs: Vec<(Range<usize>, T)> = Vec::new();
    for block in 0..len.div_ceil(BLOCK) {
        let (value, end) = (of(block), len.min((block + 1) * BLOCK));
        match runs.last_mut() {
            Some((nodes, last)) if *last == value => nodes.end = end,
            None if is_empty(&value) => {}
            _ => runs.push((block * BLOCK..end, value)),
        }
    }
    runs.pop_if(|(_, value)| is_empty(value));
    runs
}
