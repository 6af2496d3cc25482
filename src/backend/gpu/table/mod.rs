//! Kernels for any physics: the walks and stencils of `shaders/table`, around its printed instructions.

mod points;
pub mod printer;
pub mod slabs;

use std::ops::Range;
use std::sync::Arc;

use super::hardware::device;
use super::kernels::{Kernels, StageContext};
use super::points::DevicePoints;
use super::queue::shape::TILE_COLUMNS;
use super::queue::shot_batch::Allocation;
use super::shader::{GROUP, Kernel, LANES, records};
use super::workspace::{Dispatch, Workspace};
use crate::backend::interface::{Batch, Stage, Vector};
use crate::backend::task::Task;
use crate::error::Result;
use crate::grid::{Region, X};
use crate::operator::points::Points;
use crate::operator::program::{Pass, Recipe, Role};
use crate::operator::storage::state::{Family, StateLayout};
use crate::physics::Field;
use points::PointStencils;
use printer::{FAMILIES, Printed, binding_of};
use slabs::Slab;

struct Compiled {
    recipe: Recipe,
    passes: Vec<(Pass, Printed, Arc<device::Program>)>,
    /// Each `profile_len` long.
    profiles: Allocation,
}

pub struct TableKernels {
    state_layout: Arc<StateLayout>,
    coefficients: Allocation,
    slabs: Vec<Range<usize>>,
    profile_len: usize,
    programs: Vec<Arc<Compiled>>,
    point_sets: Vec<PointStencils>,
}

/// The start and the end of a region, with rows counted in `unit`s.
fn corners(Region { x, y, z }: &Region, unit: usize) -> [[usize; 3]; 2] {
    [[x.start, y.start, z.start / unit], [x.end, y.end, z.end / unit]]
}

impl TableKernels {
    pub fn new(work: &mut Workspace, state_layout: &Arc<StateLayout>) -> Result<Self> {
        let (operator, coefficients) =
            (Arc::clone(&work.operator), work.zeros("tables", state_layout.coefficients_len));
        let (whole, plane_len) = (operator.layout.whole(), state_layout.coefficients.places.strides[X] as usize);
        let planes_at_once = (1usize << 20).div_ceil(plane_len);
        for first in whole.x.clone().step_by(planes_at_once) {
            let mut planes = vec![0.0; plane_len * planes_at_once.min(whole.x.end - first)];
            planes.chunks_mut(plane_len).zip(first..).for_each(|(plane, x)| operator.fill_coefficients(x, plane));
            work.write(&coefficients, first * plane_len, &planes)?;
            work.flush_uploads()?;
        }
        let thickness = slabs::thickness(state_layout, work.window).max(1);
        Ok(Self {
            state_layout: Arc::clone(state_layout),
            coefficients,
            slabs: whole.x.clone().step_by(thickness).map(|x| x..whole.x.end.min(x + thickness)).collect(),
            profile_len: whole.shape().into_iter().max().unwrap_or(0).next_multiple_of(LANES),
            programs: Vec::new(),
            point_sets: Vec::new(),
        })
    }

    fn compiled(&mut self, work: &mut Workspace, recipe: Recipe) -> Result<Arc<Compiled>> {
        if let Some(known) = self.programs.iter().find(|known| known.recipe == recipe) {
            return Ok(Arc::clone(known));
        }
        let program = work.operator.lower(recipe);
        let profiles = work.zeros("profiles", program.profiles.len().max(1) * self.profile_len);
        for (index, (_, values)) in program.profiles.iter().enumerate() {
            work.write(&profiles, index * self.profile_len, values)?;
        }
        let compile = |pass: &Pass| {
            let printed = printer::print(&program, pass, work.queue.shape.has_tiles(&work.operator));
            let pipelines = work.program(&printed.kernel);
            (pass.clone(), printed, pipelines)
        };
        let compiled = Arc::new(Compiled { recipe, passes: program.passes.iter().map(compile).collect(), profiles });
        self.programs.push(Arc::clone(&compiled));
        Ok(compiled)
    }

    /// Each slab that reaches into `region`, with its part of that.
    fn slabs<'a>(&'a self, task: &'a Task, region: &'a Region) -> impl Iterator<Item = (Slab<'a>, Region)> {
        let slab = |planes: &Range<usize>| {
            let slab = Slab {
                state_layout: &self.state_layout,
                coefficients: &self.coefficients,
                task,
                planes: planes.clone(),
            };
            (slab, region.overlap(&region.with(X, planes.clone())))
        };
        self.slabs.iter().map(slab).filter(|(_, part)| part.cells() > 0)
    }

    fn pass(
        &self,
        work: &mut Workspace,
        task: &Task,
        compiled: &Compiled,
        index: usize,
        region: &Region,
    ) -> Result<()> {
        let (_, printed, program) = &compiled.passes[index];
        let scalars: Vec<f64> = printed.scalars.iter().map(|scalar| scalar.of(&task.numbers)).collect();
        for (slab, part) in self.slabs(task, region) {
            let (mut bindings, mut families) = (vec![None; 8], [records::Family::default(); FAMILIES.len()]);
            for &array in &printed.arrays {
                bindings[binding_of(array)] = slab.binding(work, array.role, array.family);
            }
            for (record, (family, _)) in families.iter_mut().zip(FAMILIES) {
                if printed.arrays.iter().any(|array| array.family == family) {
                    *record = slab.family(work, family, LANES);
                }
            }
            bindings[7] = work.whole(&compiled.profiles);
            let turns = if work.queue.shape.is_split { printed.parts } else { 1 };
            let strip = work.strip(printed.kind, turns * part.cells() / LANES);
            let [planes, columns, rows] = part.shape();
            let groups = turns
                * match printed.kind.is_tiled() {
                    true => {
                        planes.div_ceil(strip)
                            * columns.div_ceil(TILE_COLUMNS)
                            * rows.div_ceil(LANES * program.group / TILE_COLUMNS)
                    }
                    false => (planes.div_ceil(strip) * columns * rows / LANES).div_ceil(program.group),
                };
            let [[start, end], [inner_start, inner_end]] =
                [&part, &self.state_layout.inner].map(|region| corners(region, LANES));
            let (profile_len, scalars) = (self.profile_len / LANES, scalars.clone());
            let parameters =
                records::Pass { start, profile_len, end, strip, inner_start, turns, inner_end, families, scalars };
            let cells = part.cells() * work.operator.physics.fields() / 2;
            work.push(Dispatch { program, entry_point: 0, groups, cells }, &bindings, &parameters)?;
        }
        Ok(())
    }

    /// Runs an entry point of `points.wgsl`: `record` into `numbers`, or with a pass, `inject` from them.
    /// Says whether any slab had work.
    fn stencils(
        &self,
        work: &mut Workspace,
        task: &Task,
        context: &mut StageContext,
        pass: Option<&Pass>,
        numbers: usize,
    ) -> Result<bool> {
        let (stencils, whole, mut any) = (&self.point_sets[context.set.0], work.operator.layout.whole(), false);
        let targets = pass.map_or(vec![(Role::Input, 1.0)], |pass| {
            pass.targets.iter().map(|&(role, weight)| (role, weight.of(&task.numbers))).collect()
        });
        let driven = pass.iter().flat_map(|pass| &pass.driven).map(|field| 1 << field).sum();
        let (lists, region) = if pass.is_some() {
            (&stencils.rounds[..], context.region)
        } else {
            (std::slice::from_ref(&stencils.receivers), &whole)
        };
        for (list, (slab, part)) in lists.iter().flat_map(|list| self.slabs(task, region).map(move |slab| (list, slab)))
        {
            let [first, count] = list.within(&part.x);
            if count == 0 {
                continue;
            }
            let target =
                |index: usize| targets.get(index).and_then(|&(role, _)| slab.binding(work, role, Family::Fields));
            let coefficients = slab.binding(work, Role::Table, Family::Coefficients);
            let bindings = vec![target(0), target(1), coefficients, work.whole(&context.points.block)];
            let [fields, coefficients] =
                [Family::Fields, Family::Coefficients].map(|family| slab.family(work, family, 1));
            let ([start, end], has_sum) = (corners(&part, 1), targets.len() - 1);
            let [weight, sum_weight] = [0, 1].map(|index| targets.get(index).map_or(0.0, |&(_, weight)| weight));
            let parameters = records::Points {
                fields,
                coefficients,
                start,
                driven,
                end,
                has_sum,
                first,
                count,
                numbers,
                weight,
                sum_weight,
            };
            let groups = if pass.is_some() { count } else { count.div_ceil(GROUP) };
            let dispatch = Dispatch {
                program: &work.program(&Kernel::Points),
                entry_point: pass.is_some().into(),
                groups,
                cells: GROUP * count,
            };
            work.push(dispatch, &bindings, &parameters)?;
            context.points.count();
            any = true;
        }
        Ok(any)
    }
}

impl Kernels for TableKernels {
    fn attach(&mut self, work: &Workspace, points: &Points) -> Result<DevicePoints> {
        let mut stencils = PointStencils::default();
        let mut attached = DevicePoints::new(work, points.sources.len(), points.probes(), |first| {
            let entries;
            (stencils, entries) = PointStencils::new(points, work.operator.model.grid.space(), first);
            entries
        })?;
        attached.gather = Box::new(points.gatherer());
        self.point_sets.push(stencils);
        Ok(attached)
    }

    fn detach_all(&mut self) {
        self.point_sets.clear();
    }

    fn begin(&mut self, _: &mut Workspace, _: &Batch) -> Result<()> {
        Ok(())
    }

    fn stage(&mut self, work: &mut Workspace, stage: &Stage, mut context: StageContext) -> Result<()> {
        let (task, mut is_counted) = (Task::of(stage, &work.operator), false);
        if stage.record {
            let record = context.points.next_record(work)?;
            is_counted = self.stencils(work, &task, &mut context, None, record)?;
        }
        let Some(compiled) = task.recipe.map(|recipe| self.compiled(work, recipe)).transpose()? else { return Ok(()) };
        for (index, (pass, ..)) in compiled.passes.iter().enumerate() {
            self.pass(work, &task, &compiled, index, task.region().as_ref().unwrap_or(context.region))?;
            if let Some(slot) = context.amplitude_slot.filter(|_| !pass.driven.is_empty()) {
                let amplitudes = context.points.amplitudes_at(slot);
                is_counted |= self.stencils(work, &task, &mut context, Some(pass), amplitudes)?;
            }
        }
        if !is_counted {
            // With no stencils, `record` only counts.
            let dispatch = Dispatch { program: &work.program(&Kernel::Points), entry_point: 0, groups: 1, cells: 0 };
            work.push(dispatch, &[None, None, None, work.whole(&context.points.block)], &records::Points::default())?;
            context.points.count();
        }
        Ok(())
    }

    fn add_product(
        &mut self,
        work: &mut Workspace,
        out: (Vector, Field),
        weight: f64,
        factors: [Vector; 2],
    ) -> Result<()> {
        let (task, whole) = (Task::product(out, weight, factors), work.operator.layout.whole());
        let compiled = task.recipe.map(|recipe| self.compiled(work, recipe)).transpose()?;
        compiled.map_or(Ok(()), |compiled| self.pass(work, &task, &compiled, 0, &whole))
    }
}
