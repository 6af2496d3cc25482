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

/// Under relief, a node takes the weights of the nearest of so many places in a cell.
const PLACES: f64 = 4096.0;

/// What is read of a field for a term. Along sloping rows ∂x = ∂ξ − S ∂z, so a derivative across has two shares.
#[derive(Clone, Copy)]
struct Share {
    term: FieldTerm,
    /// The axis of the slope that multiplies it.
    slope: Option<usize>,
}

impl Share {
    fn of(term: FieldTerm, operator: &Operator) -> impl Iterator<Item = Self> {
        let slope = term.derivative.filter(|&axis| axis != Z && operator.model.grid.relief.is_some());
        let down = slope.map(|_| Self { term: FieldTerm { derivative: Some(Z), ..term }, slope });
        [Self { term, slope: None }].into_iter().chain(down)
    }

    /// At a regular node that lies at the index `row`.
    fn factor(self, operator: &Operator, [x, y, _]: [usize; 3], row: f64) -> f64 {
        let (grid, depth) = (&operator.model.grid, operator.model.grid.offset(Z, row));
        grid.relief.as_ref().filter(|_| self.term.derivative == Some(Z)).map_or(1.0, |relief| {
            let bent = relief.at([x as isize, y as isize], [false; 2], (depth, relief.is_sea(depth)));
            self.slope.map_or(1.0, |axis| -bent.slopes[axis]) / bent.metric
        })
    }
}

/// How far from a node the fields are read.
fn halo(operator: &Operator) -> usize {
    if operator.is_staggered() || operator.model.grid.rows.has_metric() { CLOSURE } else { 0 }
}

/// The most numbers of one snapshot's sums, for a shot whose grid is no larger than this.
pub fn most_numbers(problem: &Problem, operator: &Operator) -> usize {
    let kept = problem.snapshot_nodes();
    let side = |(axis, nodes): (usize, &Vec<usize>)| {
        let [first, last] = [nodes[0], nodes[nodes.len() - 1]].map(|node| operator.index_of_regular(axis, node));
        let span = last.ceil() as usize + 1 - first as usize + 2 * halo(operator);
        match axis {
            Z if operator.model.grid.relief.is_some() => operator.layout.z.len,
            Z => (span + ROW_BLOCK - 1).next_multiple_of(ROW_BLOCK).min(operator.layout.z.len),
            _ => span.min(operator.layout[axis].len),
        }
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
    let rows = if operator.model.grid.relief.is_some() { 0..layout.z.len } else { block.z.clone() };
    block.with(Z, rows.start / ROW_BLOCK * ROW_BLOCK..rows.end.next_multiple_of(ROW_BLOCK))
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
                for share in Share::of(*field_term, operator) {
                    self.unpack(backend, (share, sum), &block, kept, &mut values)?;
                }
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
        (share, sum): (Share, Vector),
        block: &Region,
        kept: &Selection,
        values: &mut Values,
    ) -> Result<()> {
        let (operator, places, shape) = (self.context.operator, Addressing::packed(0, block), kept.shape());
        let (inside, field_term) = (kept.within(&operator.regular_window()), &share.term);
        let has_relief = operator.model.grid.relief.is_some();
        // With relief, the weights of each place down a column.
        let mut by_place = HashMap::new();
        let [across, aside, down] = [X, Y, Z].map(|axis| {
            let weights = |at: usize| {
                if axis == Z && has_relief {
                    return (at, (0, vec![1.0]));
                }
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
                for (z, level) in &down {
                    let (mut weights, mut factor, node) = (level, scale, [kept.0[X][*x], kept.0[Y][*y], kept.0[Z][*z]]);
                    if has_relief {
                        let Some(row) = operator.row_of_regular(node) else { continue };
                        let place = (row * PLACES).round();
                        weights = by_place
                            .entry(place as u64)
                            .or_insert_with(|| operator.weights_at(field_term, Z, place / PLACES));
                        factor *= share.factor(operator, node, row);
                    }
                    let ((top, z_weights), mut value) = (weights, 0.0);
                    for (x_weight, x) in x_weights.iter().zip(*start..) {
                        for (y_weight, y) in y_weights.iter().zip(*side..) {
                            let column = z_weights.iter().zip(held.range(places.at([x, y, *top]) - first..held.len()));
                            value += x_weight * y_weight * column.map(|(weight, value)| weight * value).sum::<f64>();
                        }
                    }
                    let at = place(shape, [*x, *y, *z]);
                    values.set(at, values.get(at) + factor * value);
                }
            }
        }
        Ok(())
    }
}
