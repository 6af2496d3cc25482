//! Which rows of each column a batch computes.

use std::ops::Range;

use crate::grid::Region;

pub struct Cover {
    pub bounds: Region,
    /// For each x of the bounds, where its runs are.
    planes: Vec<Range<usize>>,
    /// Columns along y, and their rows.
    runs: Vec<[Range<usize>; 2]>,
}

impl Cover {
    /// Of strips in a batch's order.
    pub fn new(strips: &[Region]) -> Self {
        let strips: Vec<&Region> = strips.iter().filter(|strip| strip.cells() > 0).collect();
        let bounds = Region::around(strips.iter().copied().cloned());
        let (mut planes, mut first) = (vec![0..0; bounds.x.len()], 0);
        for band in strips.chunk_by(|a, b| a.x == b.x) {
            assert!(band.windows(2).all(|pair| pair[0].y.end <= pair[1].y.start));
            planes[band[0].x.start - bounds.x.start..band[0].x.end - bounds.x.start].fill(first..first + band.len());
            first += band.len();
        }
        Self { bounds, planes, runs: strips.iter().map(|strip| [strip.y.clone(), strip.z.clone()]).collect() }
    }

    /// The stretches of one plane within `y`: columns, and their rows.
    #[inline]
    pub fn plane(&self, x: usize, y: &Range<usize>) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let all = self.planes.get(x.wrapping_sub(self.bounds.x.start)).map_or(&[][..], |at| &self.runs[at.clone()]);
        let near = all[all.partition_point(|[columns, _]| columns.end <= y.start)..].iter();
        near.take_while(|[columns, _]| columns.start < y.end)
            .map(|[columns, rows]| (columns.start.max(y.start)..columns.end.min(y.end), rows.clone()))
    }

    /// How many planes from `x` on are covered alike, up to `end`.
    pub fn alike(&self, x: usize, end: usize) -> usize {
        let of = |x: usize| self.planes.get(x.wrapping_sub(self.bounds.x.start));
        (x..end).take_while(|&other| of(other) == of(x)).count()
    }
}
