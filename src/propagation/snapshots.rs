//! Snapshots as weighted sums of fields at several ticks, made on the device over the nodes that are kept.
//! The host then brings staggered fields to the nodes.

use std::collections::HashMap;

use super::wavefield::{Propagation, READ_NUMBERS};
use crate::array::Values;
use crate::backend::{Backend, Patch, Update, Vector};
use crate::error::Result;
use crate::grid::rows::tables::CLOSURE;
use crate::grid::space::place;
use crate::grid::{ROW_BLOCK, Region, X, Y, Z};
use crate::operator::Operator;
use crate::operator::points::sensors::FieldTerm;
use crate::operator::storage::layout::{Addressing, Extent};
use crate::problem::{Problem, Selection};
use crate::statistics::RunStatistics;
use crate::store::shot::Shot;
use crate::store::spool::Spool;

/// How far from a node the fields are read.
fn halo(operator: &Operator) -> usize {
    if operator.is_staggered() { CLOSURE } else { 0 }
}

/// The most numbers of one snapshot's sums, for a shot whose grid is no larger than this.
pub fn most_numbers(problem: &Problem, operator: &Operator) -> usize {
    let kept = problem.snapshot_nodes();
    let side = |(axis, nodes): (usize, &Vec<usize>)| {
        let [first, last] = [nodes[0], nodes[nodes.len() - 1]].map(|node| operator.index_of_regular(axis, node));
        let span = last.ceil() as usize + 1 - first as usize + 2 * halo(operator);
        if axis == Z { (span + ROW_BLOCK - 1).next_multiple_of(ROW_BLOCK) } else { span }.min(operator.layout[axis].len)
    };
    let sums = problem.instruments.snapshots.iter().map(|&component| operator.field_terms(component).len()).max();
    sums.unwrap_or(0) * kept.0.iter().enumerate().map(side).product::<usize>()
}

/// The block of the padded grid around the kept nodes, with whole blocks of rows.
fn block(kept: &Selection, operator: &Operator) -> Region {
    let (layout, halo) = (&operator.layout, halo(operator));
    let inside = kept.within(&operator.regular_window());
    if inside.cells() == 0 {
        return Region::default();
    }
    let block = Region::from_fn(|axis| {
        let place = |at: usize| layout[axis].place_of(operator.index_of_regular(axis, kept.0[axis][at]));
        let [first, last] = [place(inside[axis].start), place(inside[axis].end - 1).ceil()].map(|place| place as usize);
        first.saturating_sub(halo)..layout[axis].len.min(last + 1 + halo)
    });
    block.with(Z, block.z.start / ROW_BLOCK * ROW_BLOCK..block.z.end.next_multiple_of(ROW_BLOCK))
}

impl Propagation<'_> {
    /// Runs the whole schedule.
    pub fn shoot(mut self, backend: &mut dyn Backend, problem: &Problem, mut spool: Spool) -> Result<Shot> {
        let (operator, kept) = (self.context.operator, &problem.snapshot_nodes());
        let block = block(kept, operator);
        let components: Vec<_> =
            problem.instruments.snapshots.iter().map(|&component| operator.field_terms(component)).collect();
        let (mut open, mut spare, mut snapshots) = (HashMap::new(), Vec::new(), Vec::new());
        for term in &self.schedule.snapshot_terms {
            let field_terms = &components[term.snapshot / problem.snapshots.len()];
            let mut sums: Vec<Vector> = open.remove(&term.snapshot).unwrap_or_default();
            while sums.len() < field_terms.len() {
                sums.push(
                    spare.pop().map_or_else(|| backend.allocate(Extent::Numbers(block.cells().max(ROW_BLOCK))), Ok)?,
                );
            }
            let add = |(field_term, &sum): (&FieldTerm, _)| Update::Add {
                patch: Patch::new(sum, 0, &block),
                weight: term.weight,
                field: field_term.field,
            };
            self.queue_until(backend, term.tick, field_terms.iter().zip(&sums).map(add))?;
            if !term.is_last {
                open.insert(term.snapshot, sums);
                continue;
            }
            self.flush(backend)?;
            let mut values = Values::zeros(self.context.precision, kept.count());
            for (field_term, &sum) in field_terms.iter().zip(&sums) {
                self.unpack(backend, (field_term, sum), &block, kept, &mut values)?;
                backend.combine(sum, 0.0, &[])?;
            }
            snapshots.push((term.snapshot, spool.keep(self.finite(values)?)?));
            spare.extend(sums);
        }
        snapshots.sort_by_key(|(index, _)| *index);
        let traces = self.finish(backend)?;
        let whole = self.whole_state.as_ref().filter(|_| self.schedule.keeps_state);
        let state = whole
            .map(|whole| spool.keep(self.finite(whole.finish(backend, self.field(), self.gain())?)?))
            .transpose()?;
        let statistics = RunStatistics { traffic: backend.take_traffic(), ..self.statistics() };
        Ok(Shot { traces, snapshots: snapshots.into_iter().map(|(_, snapshot)| snapshot).collect(), state, statistics })
    }

    /// Adds a share at the kept nodes. Those beyond the shot's part of the model get nothing.
    fn unpack(
        &self,
        backend: &mut dyn Backend,
        (field_term, sum): (&FieldTerm, Vector),
        block: &Region,
        kept: &Selection,
        values: &mut Values,
    ) -> Result<()> {
        let (operator, places, shape) = (self.context.operator, Addressing::packed(0, block), kept.shape());
        let inside = kept.within(&operator.regular_window());
        let [across, aside, down] = [X, Y, Z].map(|axis| {
            let weights = |at: usize| {
                (at, operator.weights_at(field_term, axis, operator.index_of_regular(axis, kept.0[axis][at])))
            };
            inside[axis].clone().map(weights).filter(|(_, (_, weights))| !weights.is_empty()).collect::<Vec<_>>()
        });
        let (plane, scale) = (places.strides[X] as usize, field_term.weight / self.gain());
        let (mut held, mut first) = (Values::F32(Vec::new()), 0);
        for (x, (start, x_weights)) in across.iter().filter(|_| inside.cells() > 0) {
            let needed = [*start, start + x_weights.len()].map(|x| (x - block.x.start) * plane);
            if needed[0] < first || needed[1] > first + held.len() {
                first = needed[0];
                let end = block.cells().min(needed[1] + READ_NUMBERS / plane * plane);
                held = backend.read(sum, first..end)?;
            }
            for (y, (side, y_weights)) in &aside {
                for (z, (top, z_weights)) in &down {
                    let mut value = 0.0;
                    for (x_weight, x) in x_weights.iter().zip(*start..) {
                        for (y_weight, y) in y_weights.iter().zip(*side..) {
                            let column = z_weights.iter().zip(held.range(places.at([x, y, *top]) - first..held.len()));
                            value += x_weight * y_weight * column.map(|(weight, value)| weight * value).sum::<f64>();
                        }
                    }
                    let at = place(shape, [*x, *y, *z]);
                    values.set(at, values.get(at) + scale * value);
                }
            }
        }
        Ok(())
    }
}
