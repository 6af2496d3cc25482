//! Sources and receivers sorted by column, so that each pass serves those in the columns it covers.

use super::binding::BoundPass;
use super::cover::Cover;
use crate::backend::cpu::lanes::{Cursor, Scalar};
use crate::grid::{Region, X, Y, Z};
use crate::operator::Operator;
use crate::operator::points::{PointStencil, Points, STENCIL_SIDE};

struct StoredStencil<T> {
    /// The source channel, or the place in a record.
    owner: usize,
    field: usize,
    coefficient: Option<usize>,
    region: Region,
    /// Zero beyond the region.
    weights: [[T; STENCIL_SIDE]; 3],
}

/// Stencils in the order of a column of each.
struct Sorted<T>(Vec<([usize; 2], StoredStencil<T>)>);

impl<T: Scalar> Sorted<T> {
    fn new<'a>(
        stencils: impl Iterator<Item = (usize, &'a PointStencil)>,
        key: impl Fn(&PointStencil) -> [usize; 3],
    ) -> Self {
        let held = |(owner, stencil): (usize, &PointStencil)| {
            let padded = |weights: &Vec<f64>| std::array::from_fn(|at| T::of(*weights.get(at).unwrap_or(&0.0)));
            let (field, coefficient) = (stencil.field.0, stencil.coefficient.map(|coefficient| coefficient.0));
            let held = StoredStencil {
                owner,
                field,
                coefficient,
                region: stencil.region(),
                weights: stencil.weights.each_ref().map(padded),
            };
            ([key(stencil)[X], key(stencil)[Y]], held)
        };
        let mut all: Vec<_> = stencils.map(held).collect();
        all.sort_by_key(|(column, _)| *column);
        Self(all)
    }

    /// Those whose column lies in `columns`, or up to `before` nodes before them.
    fn within(&self, columns: &Region, before: usize) -> impl Iterator<Item = &StoredStencil<T>> {
        let first = move |column: [usize; 2]| self.0.partition_point(|(known, _)| *known < column);
        let (x, y) = (columns.x.start.saturating_sub(before)..columns.x.end, columns.y.clone());
        let planes = if first([x.start, 0]) == first([x.end, 0]) { 0..0 } else { x };
        planes
            .flat_map(move |x| &self.0[first([x, y.start.saturating_sub(before)])..first([x, y.end])])
            .map(|(_, held)| held)
    }
}

pub struct PointStencils<T> {
    /// By their first column.
    sources: Sorted<T>,
    /// By a column that has all of each within `RADIUS`.
    receivers: Sorted<T>,
    probes: usize,
    records: Vec<T>,
    gather: Box<dyn Fn(Vec<f64>) -> Vec<f64> + Send + Sync>,
}

impl<T: Scalar> PointStencils<T> {
    pub fn new(operator: &Operator, points: &Points) -> Self {
        for stencil in points.sources.iter().chain(&points.receivers).flatten() {
            let region = stencil.region();
            assert!(
                region.overlap(&operator.layout.whole()) == region
                    && region.shape().iter().all(|&side| side <= STENCIL_SIDE)
            );
        }
        let channels = points.sources.iter().enumerate();
        let sources = channels.flat_map(|(channel, pattern)| pattern.iter().map(move |stencil| (channel, stencil)));
        Self {
            sources: Sorted::new(sources, |stencil| stencil.start),
            receivers: Sorted::new(points.receivers.iter().flatten().enumerate(), PointStencil::middle),
            probes: points.probes(),
            records: Vec::new(),
            gather: Box::new(points.gatherer()),
        }
    }

    /// Makes room for more records, and gives the start of each.
    pub fn new_records(&mut self, count: usize) -> Vec<Cursor<T>> {
        let first = self.records.len();
        self.records.resize(first + count * self.probes, T::of(0.0));
        let start = Cursor::new(&mut self.records);
        (0..count).map(|record| start.at(first + record * self.probes)).collect()
    }

    pub fn take_records(&mut self) -> Vec<f64> {
        (self.gather)(self.records.drain(..).map(Into::into).collect())
    }

    /// # Safety
    /// `row` is one of the latest new records, and no other thread writes the fields within `RADIUS` of `columns`.
    pub unsafe fn record(&self, pass: &BoundPass<T>, columns: &Region, row: Cursor<T>) {
        for StoredStencil { owner, field, region, weights, .. } in self.receivers.within(columns, 0) {
            let mut sums = [T::of(0.0); STENCIL_SIDE];
            for [x, y] in region.columns() {
                let weight = weights[X][x - region.x.start] * weights[Y][y - region.y.start];
                let top = pass.fields[*field].at([x, y, region.z.start]);
                for (row, sum) in sums[..region.z.len()].iter_mut().enumerate() {
                    // SAFETY: a stencil lies in the grid, within `RADIUS` of its column.
                    *sum += weight * unsafe { top.at(row).get() };
                }
            }
            // SAFETY: each stencil belongs to one column, so only this call writes its entry.
            unsafe { row.at(*owner).set(sums.iter().zip(weights[Z]).map(|(&sum, weight)| sum * weight).sum()) };
        }
    }

    /// # Safety
    /// No other thread uses what the pass writes in `columns`.
    pub unsafe fn inject(
        &self,
        pass: &BoundPass<T>,
        cover: &Cover,
        columns: &Region,
        amplitude: impl Fn(usize) -> f64,
    ) {
        for StoredStencil { owner, field, coefficient, region, weights } in
            self.sources.within(columns, STENCIL_SIDE - 1)
        {
            let part = region.overlap(columns);
            for &(_, to, scalar) in pass.driven.iter().filter(|(driven, ..)| driven == field) {
                let strength = scalar * T::of(amplitude(*owner));
                for x in part.x.clone() {
                    for (y, rows) in cover.plane(x, &part.y).flat_map(|(y, rows)| y.map(move |y| (y, rows.clone()))) {
                        let weight = strength * weights[X][x - region.x.start] * weights[Y][y - region.y.start];
                        let (to, scales) =
                            (to.at([x, y, 0]), coefficient.map(|index| pass.coefficients[index].at([x, y, 0])));
                        for z in rows.start.max(region.z.start)..rows.end.min(region.z.end) {
                            // SAFETY: a stencil lies in the grid, and this node in `columns`.
                            unsafe {
                                let scale = scales.map_or(weight, |scales| weight * scales.at(z).get());
                                to.at(z).set(to.at(z).get() + scale * weights[Z][z - region.z.start]);
                            }
                        }
                    }
                }
            }
        }
    }
}
