//! One shot's gradient: the forward run that keeps its fields, and the adjoint runs that are correlated with them.

use super::adjoint_source::AdjointSource;
use super::packing::Packing;
use super::plan::{Adjoint, bins_in};
use super::sources::Probes;
use super::stack::{Integral, ShotGradient};
use crate::array::Values;
use crate::backend::{Backend, Batch, Patch, PointSet, Stage, Update, Vector};
use crate::error::Result;
use crate::grid::{ROW_BLOCK, Region};
use crate::job::Job;
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::operator::program::Recipe;
use crate::operator::storage::layout::Extent;
use crate::physics::{Field, Kind};
use crate::propagation::{Propagation, RunContext};
use crate::simulation::plan::shot::shot_points;
use crate::statistics::RunStatistics;

/// The numbers that the sources' probes may record before they are read.
const BACKLOG: usize = 1 << 18;

/// One shot's vectors, beside those of its runs.
struct Sweep<'a> {
    plan: &'a Adjoint,
    operator: &'a Operator,
    totals: Vec<Vector>,
    squares: Option<Vector>,
    /// For the accelerations and strain rates of velocities and stresses.
    scratch: Option<Vector>,
    packings: Vec<Packing>,
    bins: Vec<(Vector, usize)>,
}

fn stage(input: Vector, update: Update) -> Stage {
    Stage { input, update, record: false }
}

impl Sweep<'_> {
    fn tick(&self, time: usize) -> i64 {
        time as i64 * self.plan.stride
    }

    /// Of a kept field, at one of a segment's times.
    fn patches(&self, (segment, index): (usize, usize), kept: usize) -> impl Iterator<Item = Patch> {
        self.packings[segment].patches(index * self.plan.correlation_schedule.kept.len() + kept, &self.bins)
    }

    fn strips(&self, slot: (usize, usize)) -> Vec<Region> {
        self.patches(slot, 0).map(|patch| patch.region()).collect()
    }

    /// The fields whose mean square is the illumination: the normal stresses, or for SH waves the shear stresses.
    fn pressures(&self) -> Vec<Field> {
        let Some(motion) = &self.operator.physics.motion else { return vec![Field(0)] };
        let mut all: Vec<Field> = (0..3).filter_map(|axis| motion.stress[axis][axis]).collect();
        all.dedup();
        if all.is_empty() { self.operator.physics.fields_of(Kind::Stress) } else { all }
    }

    /// Runs `stages` after the scratch has taken half of a run's response in `strips`. `points` add its sources' share.
    fn respond(
        &self,
        backend: &mut dyn Backend,
        (run, points): (&Propagation, PointSet),
        (of_velocities, is_rotation): (bool, bool),
        strips: &[Region],
        stages: impl IntoIterator<Item = Stage>,
    ) -> Result<()> {
        let Some(out) = self.scratch.filter(|_| !strips.is_empty()) else { return Ok(()) };
        let first = stage(
            run.field(),
            Update::Linear { recipe: Recipe::Respond { of_velocities, is_rotation }, out, changes: None, weight: 0.0 },
        );
        let (stages, mut amplitudes) =
            (Vec::from_iter([first].into_iter().chain(stages)), run.amplitudes(of_velocities));
        amplitudes.resize(amplitudes.len() * stages.len(), 0.0);
        let strips = &backend.coverage(self.with_scratch_fields(strips));
        backend.run(&Batch { stages: &stages, points, amplitudes: &amplitudes, strips })
    }

    /// A response reads those beyond its `strips`, where they must be filled too.
    fn with_scratch_fields(&self, strips: &[Region]) -> Vec<Region> {
        let Operator { physics, layout, .. } = self.operator;
        if physics.fields_of(Kind::Scratch).is_empty() {
            return strips.into();
        }
        let (all, reach) = (Region::around(strips.iter().cloned()), physics.reach().next_multiple_of(ROW_BLOCK));
        vec![Region::from_fn(|axis| all[axis].start.saturating_sub(reach)..layout[axis].len.min(all[axis].end + reach))]
    }

    fn keep(
        &self,
        backend: &mut dyn Backend,
        forward: &mut Propagation,
        points: PointSet,
        segment: usize,
    ) -> Result<()> {
        let (kept, squares) = (&self.plan.correlation_schedule.kept, self.squares);
        for (index, time) in self.plan.storage.segments[segment].clone().enumerate() {
            let slot = (segment, index);
            // Among velocities and stresses only the squares count, and the patch is written again.
            let plain = self.pressures().into_iter().filter(|_| self.scratch.is_none() || squares.is_some());
            forward.queue_until(
                backend,
                self.tick(time),
                plain.flat_map(|field| self.patches(slot, 0).map(move |patch| Update::Keep { patch, squares, field })),
            )?;
            let Some(scratch) = self.scratch else { continue };
            forward.flush(backend)?;
            for of_velocities in [true, false] {
                let of_half = kept
                    .iter()
                    .enumerate()
                    .filter(|(_, field)| self.operator.physics.is_velocity(**field) == of_velocities);
                let keep = |(at, &field)| {
                    self.patches(slot, at)
                        .map(move |patch| stage(scratch, Update::Keep { patch, squares: None, field }))
                };
                let stages: Vec<Stage> = of_half.flat_map(keep).collect();
                if !stages.is_empty() {
                    self.respond(backend, (forward, points), (of_velocities, false), &self.strips(slot), stages)?;
                }
            }
        }
        forward.flush(backend)
    }

    /// What one run adds to the totals from one half of its fields.
    fn correlations(
        &self,
        slot: (usize, usize),
        run: usize,
        (of_velocities, is_rotation): (bool, bool),
    ) -> Vec<Update> {
        let correlation_schedule = &self.plan.correlation_schedule;
        let correlation = correlation_schedule.correlations.iter().filter(|correlation| {
            let total = correlation_schedule.totals[correlation.total];
            (total.run, total.is_converted, self.operator.physics.is_velocity(correlation.adjoint))
                == (run, is_rotation, of_velocities)
        });
        correlation
            .flat_map(|correlation| {
                self.patches(slot, correlation.kept).map(|patch| Update::Correlate {
                    patch,
                    sum: self.totals[correlation.total],
                    field: correlation.adjoint,
                })
            })
            .collect()
    }

    /// Takes the adjoint runs back to one of the kept times. `probes` is where the sources' are, and which half they read.
    fn correlate_at(
        &self,
        backend: &mut dyn Backend,
        (runs, points): (&mut [Propagation], PointSet),
        slot: (usize, usize),
        probes: Option<&(Region, bool)>,
    ) -> Result<()> {
        let tick = -self.tick(self.plan.storage.segments[slot.0].start + slot.1);
        let record = |input| Stage { input, update: Update::Nothing, record: true };
        let Some(scratch) = self.scratch else {
            runs[0].queue_until(backend, tick, self.correlations(slot, 0, (false, false)))?;
            let [_, second] = runs else { return Ok(()) };
            second.advance_to(backend, tick)?;
            let strips = backend.coverage(vec![self.operator.layout.whole()]);
            return backend.run(&Batch { stages: &[record(second.field())], points, amplitudes: &[], strips: &strips });
        };
        // Leapfrog's velocities are half a step early in both runs.
        let late = i64::from(self.plan.backward.scheme.lag() > 0.0);
        for (index, run) in runs.iter_mut().enumerate() {
            for (of_velocities, is_rotation) in [(true, false), (false, false), (false, true)] {
                let updates = self.correlations(slot, index, (of_velocities, is_rotation));
                let probed = probes.filter(|probe| index == 0 && !is_rotation && probe.1 == of_velocities);
                if !updates.is_empty() || probed.is_some() {
                    run.advance_to(backend, if of_velocities { tick } else { tick + late })?;
                }
                if let Some((region, _)) = probed {
                    self.respond(
                        backend,
                        (run, points),
                        (of_velocities, false),
                        std::slice::from_ref(region),
                        [record(scratch)],
                    )?;
                }
                if !updates.is_empty() {
                    self.respond(
                        backend,
                        (run, points),
                        (of_velocities, is_rotation),
                        &self.strips(slot),
                        updates.into_iter().map(|update| stage(scratch, update)),
                    )?;
                }
            }
        }
        Ok(())
    }
}

impl Adjoint {
    /// Stops after the forward run, with no integrals, if `compare` gives nothing.
    pub(super) fn attempt(
        &self,
        backend: &mut dyn Backend,
        context: RunContext,
        (job, shot): (&Job, usize),
        compare: impl FnOnce(Values) -> Result<Option<Vec<f64>>>,
    ) -> Result<ShotGradient> {
        let (operator, scheme, segments) = (context.operator, &self.backward.scheme, &self.storage.segments);
        let totals = backend.allocate_many(self.correlation_schedule.totals.len(), Extent::Wavefield)?;
        let squares = self.illuminate.then(|| backend.allocate(Extent::Wavefield)).transpose()?;
        let scratch = operator.is_staggered().then(|| backend.allocate(Extent::State)).transpose()?;
        let state_vectors = scheme.vectors(operator).0;
        let checkpoints = backend.allocate_many(self.storage.checkpoints * state_vectors, scheme.extent(operator))?;
        let checkpoint = |index: usize| {
            (self.storage.held(index) as i64 * self.stride, &checkpoints[index * state_vectors..][..state_vectors])
        };

        // Each field matters only where the other can be, unless the illumination is wanted too.
        let (problem, signal) = (&job.problem, self.plan.signal(job, shot));
        let points = shot_points(problem, operator, shot);
        let targets = if self.illuminate { &[] } else { &points.receivers[..] };
        let mut forward = Propagation::new(backend, context, &self.plan.schedule, &signal, &points, targets)?;
        // A force is part of the acceleration, but a glut is no part of the strain rate.
        let forces = points
            .sources
            .iter()
            .map(|source| if operator.is_on_velocities(source) { source.clone() } else { Vec::new() });
        let forces = backend.attach(&Points { sources: forces.collect(), receivers: Vec::new() })?;
        let windows = |time: usize| {
            std::iter::repeat_n(forward.windows(time as i64 * self.stride), self.correlation_schedule.kept.len())
        };
        let packings: Vec<Packing> =
            segments.iter().map(|times| Packing::new(&operator.layout, times.clone().flat_map(windows))).collect();

        // A checkpoint that has been used holds fields from then on.
        let each = bins_in(operator, scheme.extent(operator));
        let shortfall = |(segment, packing): (usize, &Packing)| {
            packing.bins().saturating_sub(each * state_vectors * self.storage.spent(segment))
        };
        let allocated =
            backend.allocate_many(packings.iter().enumerate().map(shortfall).max().unwrap_or(0), Extent::Wavefield)?;
        let lent =
            checkpoints.iter().flat_map(|&vector| (0..each).map(move |bin| (vector, bin * operator.layout.field_len)));
        let bins = allocated.into_iter().map(|vector| (vector, 0)).chain(lent).collect();
        let sweep = Sweep { plan: self, operator, totals, squares, scratch, packings, bins };

        let mut offloaded = Vec::new();
        for (segment, offload) in (1..segments.len()).rev().filter_map(|segment| Some((segment, self.storage.offload?)))
        {
            sweep.keep(backend, &mut forward, forces, segment)?;
            let read =
                |&(bin, _): &(Vector, usize)| Ok(offload.pack(backend.read(bin, 0..operator.len(Extent::Wavefield))?));
            offloaded.push(sweep.bins[..sweep.packings[segment].bins()].iter().map(read).collect::<Result<Vec<_>>>()?);
        }
        for (tick, vectors) in (0..self.storage.checkpoints).rev().map(checkpoint) {
            forward.advance_to(backend, tick)?;
            forward.save(backend, vectors)?;
        }
        sweep.keep(backend, &mut forward, forces, 0)?;
        let Some(data) = compare(forward.finish(backend)?)? else {
            return Ok(ShotGradient { statistics: forward.statistics(), ..ShotGradient::default() });
        };

        let adjoint_source = (!data.is_empty()).then(|| {
            AdjointSource::new(
                (problem, shot),
                operator,
                (&self.backward, self.lowpass, self.correlation_schedule.runs),
                &points.receivers,
                data,
            )
        });
        let mut runs = Vec::new();
        for (adjoint_source, signal) in adjoint_source
            .iter()
            .flat_map(|adjoint_source| adjoint_source.signals.iter().map(move |signal| (adjoint_source, signal)))
        {
            runs.push(Propagation::new(
                backend,
                context,
                &self.backward,
                signal,
                &adjoint_source.points,
                &points.sources,
            )?);
        }
        let mut probes =
            adjoint_source.as_ref().and_then(|_| Probes::new(problem, operator, shot, job.imaging.sensitivity.sources));
        let sources = adjoint_source
            .as_ref()
            .filter(|_| scratch.is_some())
            .map_or(Vec::new(), |adjoint_source| adjoint_source.direct.clone());
        let direct = backend.attach(&Points {
            sources,
            receivers: probes.as_ref().map_or(Vec::new(), |probes| probes.patterns.clone()),
        })?;
        let (probed, interval, mut waiting) = (
            probes.as_ref().map(|probes| (probes.region(), probes.of_velocities)),
            self.stride as f64 * scheme.step,
            Vec::new(),
        );
        for (segment, times) in segments.iter().enumerate() {
            if let Some(held) = (segment > 0).then(|| offloaded.pop()).flatten() {
                held.into_iter()
                    .zip(&sweep.bins)
                    .try_for_each(|(held, &(bin, _))| backend.write(bin, 0, &held.unpack()))?;
            } else if segment > 0 {
                let (tick, saved) = self.storage.origin(segment).map(checkpoint).unwrap_or_default();
                forward.restore(backend, tick, saved)?;
                sweep.keep(backend, &mut forward, forces, segment)?;
            }
            for (index, time) in times.clone().enumerate().rev().filter(|_| adjoint_source.is_some()) {
                sweep.correlate_at(backend, (&mut runs, direct), (segment, index), probed.as_ref())?;
                let Some(probes) = &mut probes else { continue };
                waiting.push(time as f64 * interval - if probes.of_velocities { 0.0 } else { scheme.lag() });
                if time == 1 || waiting.len() * probes.patterns.len() > BACKLOG {
                    let gain = runs[if scratch.is_some() { 0 } else { 1 }].gain();
                    probes.receive(
                        &backend.take_records(direct)?,
                        &std::mem::take(&mut waiting),
                        interval / gain,
                        (scheme, &signal),
                    );
                }
            }
            runs.iter_mut().try_for_each(|run| run.flush(backend))?;
        }
        runs.iter_mut().try_for_each(|run| run.finish(backend).map(drop))?;

        let (scale, mut integrals) = (interval / forward.gain(), Vec::new());
        for (&total, &vector) in self.correlation_schedule.totals.iter().zip(&sweep.totals) {
            integrals.push((
                total,
                Integral::read(backend, context, vector, runs.get(total.run).map_or(0.0, |run| scale / run.gain()))?,
            ));
        }
        let mean_scale = scale / forward.gain() / sweep.pressures().len() as f64;
        let illumination = squares.map(|sum| Integral::read(backend, context, sum, mean_scale)).transpose()?;
        let statistics = runs.iter().fold(forward.statistics(), |statistics, run| statistics.plus(run.statistics()));
        let (by_sources, sources) = probes
            .map(|probes| {
                (
                    probes.by_material(&job.imaging.differentiated(&problem.model)),
                    probes.gradients(scheme, self.lowpass),
                )
            })
            .unwrap_or_default();
        Ok(ShotGradient {
            integrals,
            illumination,
            by_sources,
            sources,
            statistics: RunStatistics { traffic: backend.take_traffic(), ..statistics },
        })
    }
}
