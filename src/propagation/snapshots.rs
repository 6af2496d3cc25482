//! Snapshots as weighted sums of the field at several ticks, made on the device over the nodes that are kept.

use std::collections::HashMap;

use super::{Propagation, READ_NUMBERS, Shot};
use crate::array::Values;
use crate::backend::{Backend, Extent, Part, Patch, Update, Vector};
use crate::error::Result;
use crate::operator::layout::{Addressing, Layout, ROW_BLOCK};
use crate::problem::space::place;
use crate::problem::{Problem, Region, Selection, X, Z};
use crate::store::spool::Spool;
use crate::tally::Tally;

/// The most numbers of one sum, for a shot whose grid is no larger than this.
pub fn most_numbers(problem: &Problem, layout: &Layout) -> usize {
    let kept = problem.snapshot_nodes();
    let side = |(axis, nodes): (usize, &Vec<usize>)| {
        let span = nodes[nodes.len() - 1] + 1 - nodes[0];
        if axis == Z { (span + ROW_BLOCK - 1).next_multiple_of(ROW_BLOCK) } else { span }.min(layout[axis].len)
    };
    kept.0.iter().enumerate().map(side).product()
}

/// The block of the padded grid around the kept nodes, with whole blocks of rows.
fn block(kept: &Selection, layout: &Layout) -> Region {
    let inside = kept.within(&layout.window());
    if inside.cells() == 0 {
        return Region::default();
    }
    let [first, last] =
        [inside.start(), [0, 1, 2].map(|axis| inside[axis].end - 1)].map(|at| layout.padded(kept.node(at)));
    let block = Region::from_fn(|axis| first[axis]..last[axis] + 1);
    block.with(Z, first[Z] / ROW_BLOCK * ROW_BLOCK..block.z.end.next_multiple_of(ROW_BLOCK))
}

impl Propagation<'_> {
    /// Runs the whole course.
    pub fn shoot(mut self, backend: &mut dyn Backend, kept: &Selection, mut spool: Spool) -> Result<Shot> {
        let block = block(kept, &self.setting.operator.layout);
        let (mut open, mut spare, mut snapshots) = (HashMap::new(), Vec::new(), Vec::new());
        for term in &self.course.snapshot_terms {
            let known = open.remove(&term.snapshot).or_else(|| spare.pop());
            let sum = known.map_or_else(|| backend.allocate(Extent::Numbers(block.cells().max(ROW_BLOCK))), Ok)?;
            self.queue_until(
                backend,
                term.tick,
                [Update::Add { patch: Patch::new(sum, 0, &block), weight: term.weight }],
            )?;
            if term.is_last {
                self.flush(backend)?;
                let values = self.unpack(backend, sum, &block, kept)?;
                snapshots.push((term.snapshot, spool.keep(self.finite(values)?)?));
                backend.combine(sum, 0.0, &[])?;
                spare.push(sum);
            } else {
                open.insert(term.snapshot, sum);
            }
        }
        snapshots.sort_by_key(|(index, _)| *index);
        let traces = self.finish(backend)?;
        let tally = Tally { traffic: backend.take_traffic(), ..self.tally() };
        Ok(Shot { traces, snapshots: snapshots.into_iter().map(|(_, snapshot)| snapshot).collect(), tally })
    }

    /// The kept nodes of a sum. Those beyond the shot's part of the model are zero.
    fn unpack(&self, backend: &mut dyn Backend, sum: Vector, block: &Region, kept: &Selection) -> Result<Values> {
        let (layout, places, shape) = (&self.setting.operator.layout, Addressing::packed(0, block), kept.shape());
        let (inside, mut values) = (kept.within(&layout.window()), Values::zeros(self.setting.precision, kept.count()));
        let (plane, mut held, mut first) = (places.strides[X] as usize, Values::F32(Vec::new()), 0);
        for at in inside.nodes() {
            let from = places.at(layout.padded(kept.node(at)));
            if from >= first + held.len() {
                first = from / plane * plane;
                held = backend.read(
                    sum,
                    Part::U,
                    first..block.cells().min(first + READ_NUMBERS.next_multiple_of(plane)),
                )?;
            }
            values.set(place(shape, at), held.get(from - first) / self.gain());
        }
        Ok(values)
    }
}
