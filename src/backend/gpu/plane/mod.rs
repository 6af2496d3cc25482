//! The tuned kernels of 2-D acoustics at constant density, in `shaders/plane`.

mod tables;

use std::collections::BTreeMap;
use std::sync::Arc;

use super::kernels::{Kernels, StageContext};
use super::points::{DevicePoints, Entry, MAX_TAPS, indexed};
use super::queue::shape::KernelKind;
use super::shader::{GROUP, Kernel, LANES, Variant, records};
use super::workspace::Part;
use super::workspace::{Dispatch, Workspace};
use crate::backend::interface::{Batch, Patch, Stage, Update, Vector};
use crate::error::Result;
use crate::grid::Region;
use crate::operator::Operator;
use crate::operator::points::{Pattern, Points};
use crate::operator::program::Numbers;
use crate::operator::storage::layout::Extent;
use crate::operator::storage::plane::{INTERIOR, Plane};
use crate::physics::Field;
use crate::physics::acoustic::RATE;
use tables::Tables;

pub struct PlaneKernels {
    plane: Arc<Plane>,
    tables: Tables,
    point_sets: Vec<Places>,
}

/// In a point set's buffer.
#[derive(Default)]
struct Places {
    receivers: usize,
    /// For each dispatch of the injection: its first cell, and how many it has.
    rounds: Vec<[usize; 2]>,
    /// Whether no source touches the PML's zones, so that the first round can share their dispatch.
    are_interior: bool,
}

/// For each round, the taps on each column's four rows: (z, weight) and (channel, 0) for each.
fn rounds(operator: &Operator, sources: &[Pattern]) -> Vec<Vec<([usize; 2], Vec<Entry>)>> {
    let (mut cells, mut rounds) = (BTreeMap::<_, Vec<Entry>>::new(), Vec::<Vec<_>>::new());
    for (channel, pattern) in sources.iter().enumerate() {
        for ([x, _, z], weight) in operator.taps(pattern) {
            cells.entry([x, z / LANES]).or_default().extend([(z, weight), (channel, 0.0)]);
        }
    }
    for (cell, taps) in cells {
        rounds.resize(rounds.len().max(taps.len().div_ceil(2 * MAX_TAPS)), Vec::new());
        rounds.iter_mut().zip(taps.chunks(2 * MAX_TAPS)).for_each(|(round, taps)| round.push((cell, taps.into())));
    }
    rounds
}

impl PlaneKernels {
    pub fn new(work: &Workspace, plane: &Arc<Plane>) -> Self {
        Self { plane: Arc::clone(plane), tables: Tables::new(work, plane), point_sets: Vec::new() }
    }

    /// Runs an entry point of `patch.wgsl`.
    fn patch(
        &self,
        work: &mut Workspace,
        entry_point: usize,
        stage: &Stage,
        patch: Patch,
        sum: Option<Vector>,
    ) -> Result<()> {
        let (block, nodes) = (patch.region(), self.plane.nodes);
        let places =
            [nodes.at(block.x.start, block.z.start), nodes.stride as usize, block.z.len(), block.cells(), patch.offset];
        let [first, stride, rows, len, offset] = places.map(|place| place / LANES);
        let bindings = [Some(stage.input), Some(patch.vector), sum].map(|vector| work.part(vector, Part::Main));
        let (program, (weight, _)) = (&work.program(&Kernel::Patch), stage.update.scales(&work.operator));
        let dispatch =
            Dispatch { program, entry_point, groups: block.cells().div_ceil(LANES * GROUP), cells: block.cells() };
        work.push(
            dispatch,
            &bindings,
            &records::Patch { first, stride, rows, len, offset, has_sum: sum.is_some().into(), weight },
        )
    }
}

impl Kernels for PlaneKernels {
    /// The weights are where each receiver's taps start, then (place in u, weight) for each tap; and for each round of
    /// the sources, where each cell starts, then its column, its row and its taps.
    fn attach(&mut self, work: &Workspace, points: &Points) -> Result<DevicePoints> {
        let (operator, mut places) = (&work.operator, Places::default());
        let attached = DevicePoints::new(work, points.sources.len(), points.receivers.len(), |first| {
            let taps = |pattern: &Pattern| {
                operator.taps(pattern).map(|(node, weight)| (operator.layout.nodes.at(node), weight)).collect()
            };
            let mut entries = indexed(first, points.receivers.iter().map(taps).collect());
            places.receivers = first;
            let (rounds, interior) = (rounds(operator, &points.sources), &self.plane.zones[INTERIOR].region);
            places.are_interior = (rounds.iter().flatten())
                .all(|([x, row], _)| interior.x.contains(x) && interior.z.contains(&(row * LANES)));
            for round in rounds {
                places.rounds.push([first + entries.len(), round.len()]);
                let cells = round.into_iter().map(|([x, row], taps)| [vec![(x, 0.0), (row, 0.0)], taps].concat());
                entries.extend(indexed(first + entries.len(), cells.collect()));
            }
            entries
        })?;
        self.point_sets.push(places);
        Ok(attached)
    }

    fn detach_all(&mut self) {
        self.point_sets.clear();
    }

    fn begin(&mut self, work: &mut Workspace, batch: &Batch) -> Result<()> {
        self.tables.use_profiles(work, batch.half_step())
    }

    fn stage(&mut self, work: &mut Workspace, stage: &Stage, context: StageContext) -> Result<()> {
        let (scale, _) = stage.update.scales(&work.operator);
        let (leapfrog, sum, out, total, numbers) = match stage.update {
            Update::Keep { patch, squares, .. } => {
                self.patch(work, 0, stage, patch, squares)?;
                (false, false, None, None, Numbers::default())
            }
            Update::Correlate { patch, sum, .. } => {
                self.patch(work, 1, stage, patch, Some(sum))?;
                (false, false, None, None, Numbers::default())
            }
            Update::Add { patch, .. } => {
                self.patch(work, 2, stage, patch, None)?;
                (false, false, None, None, Numbers::default())
            }
            Update::Linear { .. } => unreachable!("only tables have it"),
            Update::Nothing => (false, false, None, None, Numbers::default()),
            Update::Recurrence { out, beta, gamma, sum, .. } => {
                let (keep, [before, input, after]) = sum.map_or((0.0, [0.0; 3]), |sum| (sum.keep, sum.weights));
                let numbers = Numbers { scale, beta, gamma, keep, before, input, after };
                (false, sum.is_some(), Some(out), sum.map(|sum| sum.vector), numbers)
            }
            Update::Leapfrog { out, form } => {
                (true, form.summed, Some(out), None, Numbers { scale, ..Numbers::default() })
            }
        };
        if out.is_none() && !stage.record {
            return Ok(());
        }
        let (surface, order) = (self.plane.surface.is_some(), work.operator.boundary.pml_derivative_order);
        let program = &work.program(&Kernel::Plane(Variant {
            leapfrog,
            sum,
            surface,
            order,
            has_stretched_rows: work.operator.model.grid.rows.has_metric(),
            weights: work.operator.model.weights,
        }));
        let StageContext { region, set, points, amplitude_slot } = context;
        let vectors =
            [Some(stage.input), out, total].map(|vector| [Part::Main, Part::Rate].map(|part| work.part(vector, part)));
        let bindings = [vectors.as_flattened(), &[work.whole(&self.tables.values), work.whole(&points.block)]].concat();

        let (fixed, interior) = (&self.point_sets[set.0], region.overlap(&self.plane.zones[INTERIOR].region));
        let strip = work.strip(KernelKind::Plane, region.cells() / LANES);
        let (grid, layer_groups) = self.tables.grid(strip, program.group);
        let interior_groups = if out.is_some() {
            (interior.x.len().div_ceil(strip) * interior.z.len() / LANES).div_ceil(program.group)
        } else {
            0
        };
        let layer_groups = if out.is_some() && interior != *region { layer_groups } else { 0 };
        let bounds = |Region { x, z, .. }: &Region| records::Rectangle {
            left: x.start,
            right: x.end,
            top: z.start / LANES,
            bottom: z.end / LANES,
        };
        // Leapfrog's PML needs its neighbours' memories first.
        let is_fused = work.queue.shape.is_fused && !leapfrog;
        let mut rounds = fixed.rounds.iter().copied().filter(|_| out.is_some() && amplitude_slot.is_some());
        // A shot batch's members stay in step only if all make the same dispatches.
        let is_shared = fixed.are_interior && !is_fused && work.queue.members == 1;
        let [first, cells] = is_shared.then(|| rounds.next()).flatten().unwrap_or_default();
        let parameters = records::Stage {
            numbers,
            grid,
            region: bounds(region),
            interior: bounds(&interior),
            interior_groups,
            layer_groups,
            sources: first,
            source_count: cells,
            amplitudes: points.amplitudes_at(amplitude_slot.unwrap_or(0)),
            receivers: fixed.receivers,
            record: if stage.record { points.next_record(work)? } else { 0 },
            receiver_count: if stage.record { points.probes } else { 0 },
        };
        points.count();
        let last = (layer_groups + (parameters.receiver_count + cells).div_ceil(program.group)).max(1);
        let launches = match is_fused {
            true => [(2, interior_groups + last), (1, 0)],
            false => [(0, interior_groups + if leapfrog { layer_groups } else { 0 }), (1, last)],
        };
        for (entry_point, groups) in launches.into_iter().filter(|&(_, groups)| groups > 0) {
            work.push(Dispatch { program, entry_point, groups, cells: region.cells() / 2 }, &bindings, &parameters)?;
        }
        for [first, cells] in rounds {
            let parameters = records::Stage { sources: first, source_count: cells, ..parameters };
            work.push(
                Dispatch { program, entry_point: 3, groups: cells.div_ceil(program.group), cells },
                &bindings,
                &parameters,
            )?;
        }
        Ok(())
    }

    fn add_product(
        &mut self,
        work: &mut Workspace,
        (out, field): (Vector, Field),
        weight: f64,
        [a, b]: [Vector; 2],
    ) -> Result<()> {
        let part = if field == RATE { Part::Rate } else { Part::Main };
        let bindings =
            [(out, part), (a, Part::Main), (b, Part::Main)].map(|(vector, part)| work.part(Some(vector), part));
        work.pointwise(1, work.operator.len(Extent::Wavefield), bindings.into(), &[1.0, weight])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::random::random_operator;

    #[test]
    fn no_invocation_injects_more_than_its_share_of_taps() {
        let operator = random_operator([100, 1, 20], Default::default(), 0);
        for (gap, dispatches) in [(15.625, 1), (0.5, 10)] {
            let places = (0..(900.0 / gap) as u32).map(|index| [40.1 + gap * f64::from(index), 0.0, 83.0]);
            let sources: Vec<_> = places.map(|at| operator.point_source(at)).collect();
            let rounds = rounds(&operator, &sources);
            let taps = || rounds.iter().flatten().map(|(_, taps)| taps.len() / 2);
            assert_eq!((rounds.len(), taps().sum::<usize>()), (dispatches, 64 * sources.len()));
            assert!(taps().max() <= Some(64));
        }
    }
}
