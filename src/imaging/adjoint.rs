//! The adjoint of Born modelling, on which gradients, migration and inversion all rest.
//!
//! The discrete operator is reciprocal, so the adjoint field p is an ordinary run, driven at the receivers by
//! the time-reversed data r. Then
//!
//! ```text
//! ∂/∂c (Δ Σ r · traces) = 2hᵈ/c³ ∫ u(t) p̈(−t) dt
//! ```
//!
//! The two derivatives are taken of r beforehand. u and p are band-limited, so a sum over a few fields a period
//! is the exact integral.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use super::packing::{self, Packing};
use super::parking::Parking;
use super::projection::{Integral, Share};
use super::storage::{Sizes, Storage};
use crate::array::Values;
use crate::backend::{Backend, Extent, Part, Update, Vector};
use crate::config::Job;
use crate::error::{Result, require};
use crate::integrator::Method;
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::problem::signal::{Lowpass, Signal};
use crate::problem::{Model, Problem, Space, Top};
use crate::propagation::course::Course;
use crate::propagation::{Propagation, Setting, quiet};
use crate::simulation::crew::Worker;
use crate::simulation::device::{Footprint, overhead};
use crate::simulation::faint::{Attempt, Guard};
use crate::simulation::parts::Need;
use crate::simulation::plan::{Plan, Planner, shot_points, source_signal};
use crate::tally::Tally;
use crate::units::{bytes, short};

/// The slope of the data's filter, as a share of the band to each side of its edge.
const SLOPE: f64 = 0.3;
/// With more fields than this, a plan bounds their sizes in groups.
const MAX_WINDOWS: usize = 200;

#[derive(Clone)]
pub struct Adjoint {
    pub plan: Plan,
    /// The adjoint run, at negative times.
    backward: Course,
    lowpass: Lowpass,
    /// Steps from one field to the next.
    stride: i64,
    storage: Storage,
    /// Whether to sum u² too.
    illuminate: bool,
    pub purpose: Purpose,
}

#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Purpose {
    Gradient,
    /// Needs the illumination too.
    Migration,
    /// Needs it now and then, changes the model, and holds this many bytes meanwhile.
    Inversion(u64),
}

/// Refuses what has no linearisation here.
pub fn check_supported(job: &Job) -> Result<()> {
    require!(
        job.problem.model.rocks.is_empty(),
        "imaging needs pressure in a fluid of constant density. Remove the model's other parameters, sources.kind and \
         any components but \"p\""
    );
    require!(
        job.problem.boundary.top != Top::Neumann,
        "boundary.top = \"neumann\" is not reciprocal, so its gradient would be wrong. Use \"rigid\", which is the \
         same condition"
    );
    require!(
        job.problem.survey.bump_radius.is_none(),
        "sources.bump_radius is set, but imaging needs point sources. Remove it"
    );
    require!(
        job.solver.method != Method::Krylov,
        "solver.method = \"krylov\" is not linear in the state, so it cannot image. Use \"faber\" or \"auto\""
    );
    Ok(())
}

impl Adjoint {
    pub fn new(job: &Job, shots: usize, purpose: Purpose) -> Result<Self> {
        check_supported(job)?;
        let need = match purpose {
            Purpose::Gradient => Need::Traces,
            Purpose::Migration => Need::Everywhere,
            Purpose::Inversion(_) => Need::InAnyModel,
        };
        Planner::needing(&job.without_snapshots(), need)?.or_on_cpu(|planner| Self::with(planner, shots, purpose))
    }

    fn with(planner: &Planner, shots: usize, purpose: Purpose) -> Result<Self> {
        planner.require_room(planner.result_bytes())?;
        let (job, problem, estimator) = (planner.job, &planner.job.problem, &mut planner.estimator.clone());
        let tolerance = job.solver.tolerance.max(estimator.floor());
        let band = estimator.spectrum.band(0.5 * tolerance).min(estimator.spectrum.top() / 2.0);
        let lowpass = Lowpass::new((1.0 - SLOPE) * band..(1.0 + SLOPE) * band, (0.1 * tolerance).min(1e-3));
        estimator.radius = estimator.radius.max(1.05 * lowpass.top());
        let choice = planner.choose(estimator, PI / band)?;

        let scheme = &choice.scheme;
        let stride = (PI / band / scheme.step + 1e-6).max(1.0) as i64;
        let interval = stride as f64 * scheme.step;
        let count = ((problem.time.last() + lowpass.reach()) / interval).ceil() as usize;
        let forward = Course::even(scheme, problem.time, count as i64 * stride);
        let backward = Course::unrecorded(scheme, problem.time, -(count as i64) * stride..0);

        let sizes = sizes(planner, &forward, (count, interval), purpose);
        let (illuminate, kept) =
            (purpose != Purpose::Gradient, if let Purpose::Inversion(kept) = purpose { kept } else { 0 });
        let (integrals, field) = (1 + u64::from(illuminate), planner.bytes(Extent::Wavefield));
        let sums = integrals * 8 * problem.model.nodes() as u64;
        let copies = if job.imaging.fit == Default::default() { 2 } else { 8 };
        let data = 8 * (problem.trace_count() * (copies * problem.time.samples() + 2 * count)) as u64;
        // Each integral on the device and on the host, and the unused end of the packed fields.
        let on_host = (planner.parts.largest.layout.window().cells() * job.solver.precision.bytes()) as u64;
        let mut needs = planner.footprint(Some(&forward));
        (needs.shared, needs.host) = (needs.shared + kept + sums, needs.host + integrals * on_host + data);
        needs.device += 2 * planner.vector_bytes(scheme) + (integrals + 1) * field;
        // Recomputing costs more than running shots side by side saves, so memory goes to one shot first.
        // In 3-D the fields fill any budget, so the program's own size is left free.
        let own = if problem.model.space() == Space::Volume { overhead(planner.devices[0]) } else { 0 };
        let spare = planner.budget.spare(Footprint { shared: needs.shared + own, ..needs });
        let storage = Storage::within(&sizes, spare, planner.budget.is_unified, job.solver.precision, tolerance);
        (needs.host, needs.device) = (needs.host + storage.parked_bytes, needs.device + storage.bytes);

        let recomputed = storage.recomputed() as u64 * stride as u64;
        let degree = scheme.degree(scheme.step) as u64;
        let mut plan = planner.plan(choice, forward, shots, needs)?;
        plan.report.steps += backward.steps() + recomputed;
        plan.report.operator_applications = plan.report.steps * degree;
        let (every, size) = (short(1e3 * interval), bytes(storage.bytes));
        plan.report.storage = Some(match storage.recomputed() {
            _ if storage.parking.is_some() => format!(
                "all {count} fields, one every {every} ms, parked on the host in at most {}{}",
                bytes(storage.parked_bytes),
                if storage.parking == Some(Parking::Narrow) { " at 16 bits" } else { "" }
            ),
            0 => format!("all {count} fields, one every {every} ms, in at most {size}"),
            again => format!(
                "{} of {count} fields, one every {every} ms, and {} checkpoints in at most {size}; {again} are \
                 recomputed",
                storage.stretches[0].len(),
                storage.checkpoints
            ),
        });
        Ok(Self { plan, backward, lowpass, stride, storage, illuminate, purpose })
    }

    /// The same plan, in another model with the same greatest velocity. Illumination can be left out, but not added.
    pub fn in_model(&self, model: Option<Arc<Model>>, illuminate: bool) -> Self {
        let mut adjoint = Self { illuminate: illuminate && self.illuminate, ..self.clone() };
        if let Some(model) = model {
            adjoint.plan.crew.operator = Arc::new(Operator::new(model, self.plan.crew.operator.boundary));
        }
        adjoint
    }

    /// The time that one shot simulates in all.
    pub fn seconds(&self) -> f64 {
        self.plan.report.steps as f64 * self.backward.scheme.step
    }

    /// `compare` turns the modelled traces into the data r. `job` has no snapshots.
    pub fn project(
        &self,
        worker: &mut Worker,
        job: &Job,
        shot: usize,
        mut compare: impl FnMut(Values) -> Result<Vec<f64>>,
    ) -> Result<Share> {
        let (mut guard, mut spent) = (Guard::new(job, self, shot), Tally::default());
        loop {
            let adjoint = guard.current().clone();
            let judge = |traces: Values| {
                guard.accepts(&traces, &[])?.then(|| compare(traces.into_precision(job.solver.precision))).transpose()
            };
            let attempt = |(backend, setting)| adjoint.attempt(backend, setting, (job, shot), judge);
            let share = match worker.prepare(&adjoint.plan.crew, shot).and_then(attempt) {
                Ok(share) => share,
                Err(error) => {
                    guard.retreat(error, worker)?;
                    continue;
                }
            };
            spent = spent.plus(share.tally);
            if share.correlation.is_some() {
                return Ok(Share { tally: spent.plus(guard.verdict()), ..share });
            }
        }
    }

    /// Stops after the forward run, with no gradient, if `compare` gives nothing.
    fn attempt(
        &self,
        backend: &mut dyn Backend,
        setting: Setting,
        (job, shot): (&Job, usize),
        compare: impl FnOnce(Values) -> Result<Option<Vec<f64>>>,
    ) -> Result<Share> {
        let (operator, scheme, stretches) = (setting.operator, &self.backward.scheme, &self.storage.stretches);
        let tick = |field: usize| field as i64 * self.stride;
        let sum = backend.allocate(Extent::Wavefield)?;
        let squares = self.illuminate.then(|| backend.allocate(Extent::Wavefield)).transpose()?;
        let state_vectors = scheme.vectors(operator).0;
        let checkpoints = backend.allocate_many(self.storage.checkpoints * state_vectors, scheme.extent())?;
        let checkpoint =
            |index: usize| (tick(self.storage.held(index)), &checkpoints[index * state_vectors..][..state_vectors]);

        // Each field matters only where the other can be, unless the illumination is wanted too.
        let (problem, signal) = (&job.problem, self.plan.signal(job, shot));
        let points = shot_points(problem, operator, shot);
        let targets = if self.illuminate { &[] } else { &points.receivers[..] };
        let mut forward = Propagation::new(backend, setting, &self.plan.course, &signal, &points, targets)?;
        let pack = |fields: &Range<usize>| {
            Packing::new(&operator.layout, fields.clone().map(|field| forward.windows(tick(field))))
        };
        let packings: Vec<Packing> = stretches.iter().map(pack).collect();
        // A checkpoint that has been used holds fields from then on.
        let each = shelves_in(operator, scheme.extent());
        let shortfall = |(stretch, packing): (usize, &Packing)| {
            packing.shelves().saturating_sub(each * state_vectors * self.storage.spent(stretch))
        };
        let own =
            backend.allocate_many(packings.iter().enumerate().map(shortfall).max().unwrap_or(0), Extent::Wavefield)?;
        let lent = checkpoints
            .iter()
            .flat_map(|&vector| (0..each).map(move |shelf| (vector, shelf * operator.layout.field_len)));
        let shelves: Vec<_> = own.into_iter().map(|vector| (vector, 0)).chain(lent).collect();
        let keep = |backend: &mut dyn Backend, forward: &mut Propagation, stretch: usize| {
            for (index, field) in stretches[stretch].clone().enumerate() {
                let updates = packings[stretch].patches(index, &shelves).map(|patch| Update::Keep { patch, squares });
                forward.queue_until(backend, tick(field), updates)?;
            }
            forward.flush(backend)
        };

        let mut parked = Vec::new();
        for (stretch, parking) in
            (1..stretches.len()).rev().filter_map(|stretch| Some((stretch, self.storage.parking?)))
        {
            keep(backend, &mut forward, stretch)?;
            let read = |&(shelf, _): &(Vector, usize)| backend.read(shelf, Part::U, 0..operator.len(Extent::Wavefield));
            parked.push(
                shelves[..packings[stretch].shelves()]
                    .iter()
                    .map(read)
                    .map(|values| Ok(parking.pack(values?)))
                    .collect::<Result<Vec<_>>>()?,
            );
        }
        for (tick, vectors) in (0..self.storage.checkpoints).rev().map(checkpoint) {
            forward.advance_to(backend, tick)?;
            forward.save(backend, vectors)?;
        }
        keep(backend, &mut forward, 0)?;
        let Some(data) = compare(forward.finish(backend)?)? else {
            return Ok(Share { tally: forward.tally(), ..Share::default() });
        };

        let sources = problem.survey.receivers_of(shot).into_iter().map(|at| operator.point_source(at)).collect();
        let (signal, receivers) = (self.reversed(problem, data), Points { sources, receivers: Vec::new() });
        let mut adjoint = Propagation::new(backend, setting, &self.backward, &signal, &receivers, &points.sources)?;
        for (stretch, fields) in stretches.iter().enumerate() {
            if let Some(held) = (stretch > 0).then(|| parked.pop()).flatten() {
                held.into_iter()
                    .zip(&shelves)
                    .try_for_each(|(held, &(shelf, _))| backend.write(shelf, Part::U, &held.unpack()))?;
            } else if stretch > 0 {
                let (tick, saved) = self.storage.origin(stretch).map(checkpoint).unwrap_or_default();
                forward.restore(backend, tick, saved)?;
                keep(backend, &mut forward, stretch)?;
            }
            for (index, field) in fields.clone().enumerate().rev() {
                let updates = packings[stretch].patches(index, &shelves).map(|patch| Update::Correlate { patch, sum });
                adjoint.queue_until(backend, -tick(field), updates)?;
            }
            adjoint.flush(backend)?;
        }
        adjoint.finish(backend)?;

        let scale = self.stride as f64 * scheme.step / forward.gain();
        let correlation = Some(Integral::read(backend, setting, sum, scale / adjoint.gain())?);
        let illumination =
            squares.map(|sum| Integral::read(backend, setting, sum, scale / forward.gain())).transpose()?;
        let tally = Tally { traffic: backend.take_traffic(), ..forward.tally().plus(adjoint.tally()) };
        Ok(Share { correlation, illumination, tally })
    }

    /// The second derivative of the data, reversed in time and cut to the band.
    fn reversed(&self, problem: &Problem, mut data: Vec<f64>) -> Signal {
        let (time, scheme) = (problem.time, &self.backward.scheme);
        data.chunks_mut(time.samples()).for_each(<[f64]>::reverse);
        let margin = scheme.signal_margin(self.backward.duration());
        // Corrected leapfrog's sum over time is an integral over ω, and the exact one is over Ω.
        let slope = |omega| scheme.correction().map_or(1.0, |correction| correction.slope(omega));
        Signal::sampled(&data, time.samples(), -time.last(), time.interval, self.lowpass, margin)
            .filtered(|omega| -omega * omega * slope(omega))
    }
}

impl Attempt for Adjoint {
    fn plan(&self) -> &Plan {
        &self.plan
    }

    fn replan(&self, planner: Planner) -> Result<Self> {
        Ok(Self { illuminate: self.illuminate, ..planner.or_on_cpu(|planner| Self::with(planner, 1, self.purpose))? })
    }
}

/// How many fields a vector has room for.
fn shelves_in(operator: &Operator, extent: Extent) -> usize {
    operator.len(extent) / operator.len(Extent::Wavefield)
}

/// Bounds the `count` fields of any shot, `interval` apart, by those of all shots fired at once.
fn sizes(planner: &Planner, course: &Course, (count, interval): (usize, f64), purpose: Purpose) -> Sizes {
    let (Job { problem, solver, .. }, operator, scheme) = (planner.job, &planner.parts.largest, &course.scheme);
    let survey = &problem.survey;
    let sources = operator.footprint(survey.sources.iter().copied());
    let receivers = survey.distinct_spreads().flat_map(|shot| survey.receivers_of(shot));
    let (skip_quiet, targets) = match purpose {
        // Each shot has a grid of its own, and may fill it.
        _ if !planner.parts.are_whole() => (None, Vec::new()),
        Purpose::Gradient => (solver.skipping_error(), operator.footprint(receivers)),
        Purpose::Migration => (solver.skipping_error(), Vec::new()),
        Purpose::Inversion(_) => (None, Vec::new()),
    };
    let signal = source_signal(planner.job, operator, scheme, None);
    let reach = quiet::reach(operator, skip_quiet, course, &signal, [&sources, &targets]);
    let group = count.div_ceil(MAX_WINDOWS).max(1);
    let fields = (1..=count).step_by(group).flat_map(|first| {
        let last = count.min(first + group - 1);
        let windows = reach.windows(first as f64 * interval, last as f64 * interval);
        let numbers: usize = windows.iter().map(|window| packing::most_numbers(&operator.layout, window)).sum();
        std::iter::repeat_n((numbers * solver.precision.bytes()) as u64, last + 1 - first)
    });
    let (vectors, extent) = (scheme.vectors(operator).0 as u64, scheme.extent());
    let shelves = shelves_in(operator, extent) as u64 * planner.bytes(Extent::Wavefield);
    Sizes::new(fields, [vectors * planner.bytes(extent), vectors * shelves, planner.bytes(Extent::Wavefield)])
}
