//! Runs the blocks of a domain, each on a separate back end, as one back end.
//!
//! Callers keep the indices of the uncut grid. A block computes its halos too, where each pass spoils as many planes as
//! it reaches. So the halos are copied from their owners only when the next stage would spoil the block's owned planes.

use std::ops::Range;
use std::sync::Arc;

use super::interface::{Backend, Batch, Patch, PointSet, Stage, Update, Vector};
use super::task::Task;
use crate::array::Values;
use crate::domain::Face;
use crate::error::{Cause, Result, bad_input};
use crate::grid::{RADIUS, Region, X};
use crate::operator::points::{Pattern, PointStencil, Points};
use crate::operator::program::Recipe;
use crate::operator::storage::layout::{Addressing, Extent};
use crate::operator::{Form, Operator};
use crate::physics::Field;
use crate::statistics::Traffic;

/// The leapfrog steps that a halo lasts for.
const STEPS_PER_EXCHANGE: usize = 2;

/// Planes are those of the uncut grid.
struct Member {
    backend: Box<dyn Backend>,
    /// The planes that it computes, and those among them that are not halo.
    held: Range<usize>,
    owned: Range<usize>,
}

pub struct Blocks {
    uncut: Arc<Operator>,
    members: Vec<Member>,
    halo: usize,
    /// The numbers of a state in one plane.
    plane_len: usize,
    /// Of each vector.
    extents: Vec<Extent>,
    reaches: Vec<(Recipe, usize)>,
}

fn only_modelling() -> Cause {
    bad_input!("a shot that is cut into blocks can be modelled, but not imaged. Leave it whole")
}

impl Member {
    fn local(&self, region: &Region, planes: &Range<usize>) -> Region {
        let part = region.overlap(&region.with(X, planes.clone()));
        if part.cells() == 0 {
            Region::default()
        } else {
            part.with(X, part.x.start - self.held.start..part.x.end - self.held.start)
        }
    }

    /// What lies in its planes.
    fn clipped(&self, stencil: &PointStencil) -> Option<PointStencil> {
        let (part, mut clipped) = (self.local(&stencil.region(), &self.held), stencil.clone());
        let first = (part.x.start + self.held.start).checked_sub(stencil.start[X]).filter(|_| part.cells() > 0)?;
        (clipped.start[X], clipped.weights[X]) = (part.x.start, stencil.weights[X][first..][..part.x.len()].into());
        Some(clipped)
    }

    /// Each block adds its planes of a patch at their place in the whole one.
    fn share_of(&self, stage: &Stage) -> Result<Stage> {
        let update = match stage.update {
            Update::Nothing | Update::Recurrence { .. } | Update::Leapfrog { .. } => stage.update,
            Update::Add { patch, weight, field } => {
                let (whole, part) = (patch.region(), self.local(&patch.region(), &self.owned));
                let offset = Addressing::packed(patch.offset, &whole)
                    .at(whole.with(X, whole.x.start.max(self.owned.start)..0).start());
                let add = Update::Add { patch: Patch::new(patch.vector, offset, &part), weight, field };
                if part.cells() > 0 { add } else { Update::Nothing }
            }
            Update::Keep { .. } | Update::Correlate { .. } | Update::Linear { .. } => return Err(only_modelling()),
        };
        Ok(Stage { update, ..*stage })
    }
}

impl Blocks {
    /// Cuts an operator's block into `count` slabs along x, and has `open` make the back end of each.
    pub fn new(
        uncut: &Arc<Operator>,
        count: usize,
        open: impl Fn(&Arc<Operator>) -> Result<Box<dyn Backend>>,
    ) -> Result<Self> {
        let Form::Table(state_layout) = &uncut.form else {
            return Err(bad_input!("a 2-D shot of constant density cannot be cut into blocks. Leave it whole"));
        };
        let (halo, all) = (STEPS_PER_EXCHANGE * uncut.physics.reach(), &uncut.layout.x);
        let blocks = uncut.block.cut(count, halo).ok_or_else(|| {
            bad_input!(
                "{count} blocks need {} planes along x, and there are {}. Use fewer",
                count * (halo + RADIUS),
                all.model.len()
            )
        })?;
        let mut members = Vec::new();
        for block in blocks {
            let [has_before, has_after] = block.faces[X].map(|face| matches!(face, Face::Neighbour { .. }));
            let padded = |planes: Range<usize>, end: usize| {
                let at = |node: usize| all.place_of(node as f64) as usize;
                (if has_before { at(planes.start) } else { 0 })..if has_after { at(planes.end) } else { end }
            };
            let (planes, owned, operator) = (block.nodes.x.clone(), block.owned().x, Arc::new(uncut.on(block)));
            let end = all.len.min(padded(planes.clone(), 0).start + operator.layout.x.len);
            members.push(Member { backend: open(&operator)?, held: padded(planes, end), owned: padded(owned, end) });
        }
        let plane_len = state_layout.fields.places.strides[X] as usize;
        Ok(Self { uncut: Arc::clone(uncut), members, halo, plane_len, extents: Vec::new(), reaches: Vec::new() })
    }

    /// What each gives for the same call.
    fn each<T>(&mut self, mut call: impl FnMut(&mut Member) -> Result<T>) -> Result<Vec<T>> {
        self.members.iter_mut().map(&mut call).collect()
    }

    /// How many planes of halo a stage uses up.
    fn reach(&mut self, stage: &Stage) -> usize {
        let of_recipe = Task::of(stage, &self.uncut).recipe.map_or(0, |recipe| {
            self.reaches.iter().find(|known| known.0 == recipe).map(|known| known.1).unwrap_or_else(|| {
                let reach = self.uncut.lower(recipe).passes.iter().map(|pass| pass.reach()).sum();
                self.reaches.push((recipe, reach));
                reach
            })
        });
        of_recipe.max(RADIUS * usize::from(stage.record))
    }

    /// Fills a state's halos from their owners, or else with zeros. No memory along x lies in a halo.
    fn fill_halos(&mut self, state: Vector, from_owners: bool) -> Result<()> {
        let (halo, plane_len) = (self.halo, self.plane_len);
        for cut in 1..self.members.len() {
            let first = self.members[cut].owned.start;
            for (owner, other, plane) in [(cut - 1, cut, first - halo), (cut, cut - 1, first)] {
                let [from, to] =
                    [owner, other].map(|member| (plane - self.members[member].held.start + RADIUS) * plane_len);
                let values = match from_owners {
                    true => self.members[owner].backend.read(state, from..from + halo * plane_len)?.iter().collect(),
                    false => vec![0.0; halo * plane_len],
                };
                self.members[other].backend.write(state, to, &values)?;
            }
        }
        Ok(())
    }

    /// Stages that one exchange lasts for.
    fn run_between_exchanges(&mut self, batch: &Batch) -> Result<()> {
        let mut states = Vec::new();
        for stage in batch.stages {
            let old = if let Update::Recurrence { out, .. } = stage.update { Some(out) } else { None };
            for state in [stage.input].into_iter().chain(old) {
                if !states.contains(&state.index) {
                    states.push(state.index);
                    self.fill_halos(state, true)?;
                }
            }
        }
        let run = |member: &mut Member| {
            let stages = batch.stages.iter().map(|stage| member.share_of(stage)).collect::<Result<Vec<_>>>()?;
            let strips =
                batch.strips.iter().map(|strip| member.local(strip, &member.held)).filter(|strip| strip.cells() > 0);
            let strips = member.backend.coverage(strips.collect());
            member.backend.run(&Batch { stages: &stages, strips: &strips, ..batch.clone() })
        };
        self.each(run).map(drop)
    }
}

/// Of what each block gives, number by number.
fn summed(parts: Vec<Vec<f64>>) -> Vec<f64> {
    parts.into_iter().reduce(|sum, part| sum.iter().zip(part).map(|(a, b)| a + b).collect()).unwrap_or_default()
}

/// Every block numbers its vectors and its point sets alike.
impl Backend for Blocks {
    fn reset(&mut self) -> Result<()> {
        self.extents.clear();
        self.each(|member| member.backend.reset()).map(drop)
    }

    fn allocate(&mut self, extent: Extent) -> Result<Vector> {
        self.extents.push(extent);
        Ok(self.each(|member| member.backend.allocate(extent))?[0])
    }

    fn attach(&mut self, points: &Points) -> Result<PointSet> {
        let attach = |member: &mut Member| {
            let source = |pattern: &Pattern| pattern.iter().filter_map(|stencil| member.clipped(stencil)).collect();
            let receiver = |pattern: &Pattern| {
                let owned = pattern.iter().filter(|stencil| member.owned.contains(&stencil.middle()[X]));
                owned.filter_map(|stencil| member.clipped(stencil)).collect()
            };
            let share = Points {
                sources: points.sources.iter().map(source).collect(),
                receivers: points.receivers.iter().map(receiver).collect(),
            };
            member.backend.attach(&share)
        };
        Ok(self.each(attach)?[0])
    }

    fn coverage(&self, needed: Vec<Region>) -> Vec<Region> {
        self.members[0].backend.coverage(needed)
    }

    fn run(&mut self, batch: &Batch) -> Result<()> {
        let reaches: Vec<usize> = batch.stages.iter().map(|stage| self.reach(stage)).collect();
        let (channels, mut first) = (batch.amplitudes.len() / batch.stages.len().max(1), 0);
        while first < reaches.len() {
            let lasts = |end: &usize| reaches[first..*end].iter().sum::<usize>() <= self.halo;
            let end = (first + 1..=reaches.len()).take_while(lasts).last().unwrap_or(first + 1);
            let amplitudes = &batch.amplitudes[first * channels..end * channels];
            self.run_between_exchanges(&Batch { stages: &batch.stages[first..end], amplitudes, ..batch.clone() })?;
            first = end;
        }
        Ok(())
    }

    fn take_records(&mut self, points: PointSet) -> Result<Vec<f64>> {
        self.each(|member| member.backend.take_records(points)).map(summed)
    }

    fn combine(&mut self, out: Vector, keep: f64, terms: &[(f64, Vector)]) -> Result<()> {
        self.each(|member| member.backend.combine(out, keep, terms)).map(drop)
    }

    fn add_product(&mut self, _: Vector, _: Field, _: f64, _: [Vector; 2]) -> Result<()> {
        Err(only_modelling())
    }

    fn dots(&mut self, x: Vector, others: &[Vector]) -> Result<Vec<f64>> {
        if self.extents[x.index] == Extent::State {
            self.fill_halos(x, false)?;
        }
        self.each(|member| member.backend.dots(x, others)).map(summed)
    }

    fn read(&mut self, vector: Vector, range: Range<usize>) -> Result<Values> {
        let Extent::Numbers(_) = self.extents[vector.index] else { return Err(only_modelling()) };
        let parts = self.each(|member| Ok(member.backend.read(vector, range.clone())?.iter().collect()))?;
        Ok(Values::F64(summed(parts)))
    }

    fn write(&mut self, _: Vector, _: usize, _: &[f64]) -> Result<()> {
        Err(only_modelling())
    }

    fn take_traffic(&mut self) -> Option<Traffic> {
        self.members.iter_mut().filter_map(|member| member.backend.take_traffic()).reduce(Traffic::plus)
    }
}
