//! The adjoint of Born modelling, on which gradients, migration and inversion all rest: its plan.
//!
//! The discrete operator is reciprocal, so the adjoint field p is an ordinary run, driven at the receivers by
//! the time-reversed data r. In plain acoustics
//!
//! ```text
//! ∂/∂c (Δ Σ r · traces) = 2hᵈ/c³ ∫ u(t) p̈(−t) dt
//! ```
//!
//! and any other table has such an integral for each of its [links](crate::physics::Link). Both fields are
//! band-limited, so a sum over a few of them a period is the exact integral.

use std::f64::consts::PI;
use std::sync::Arc;

use super::correlations::CorrelationSchedule;
use super::footprint::{self, Purpose};
use super::offload::Offload;
use super::packing;
use super::stack::ShotGradient;
use super::storage::{Sizes, Storage};
use crate::array::Values;
use crate::error::{Result, require};
use crate::grid::{Space, Top};
use crate::job::Job;
use crate::method::Method;
use crate::model::Model;
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;
use crate::propagation::quiet;
use crate::propagation::schedule::TimeSchedule;
use crate::signal::Lowpass;
use crate::simulation::error_control::fallback::without_growth;
use crate::simulation::error_control::weak_records::{Attempt, ErrorControl};
use crate::simulation::plan::shot::source_signal;
use crate::simulation::plan::{Plan, Planner};
use crate::simulation::schedule::aperture::ApertureRule;
use crate::simulation::schedule::device::{Footprint, overhead};
use crate::simulation::schedule::worker::Worker;
use crate::statistics::RunStatistics;
use crate::units::{bytes, short};

/// The taper of the data's filter, as a share of the band to each side of its edge.
const TAPER: f64 = 0.3;
/// With more fields than this, a plan bounds their sizes in groups.
const MAX_WINDOWS: usize = 200;

#[derive(Clone)]
pub struct Adjoint {
    pub plan: Plan,
    /// The adjoint run, at negative times.
    pub(super) backward: TimeSchedule,
    pub(super) lowpass: Lowpass,
    /// Steps from one field to the next.
    pub(super) stride: i64,
    pub(super) storage: Storage,
    /// Whether to sum u² too.
    pub(super) illuminate: bool,
    pub(super) correlation_schedule: CorrelationSchedule,
    pub purpose: Purpose,
}

/// Refuses what has no linearisation here.
pub fn check_supported(job: &Job) -> Result<()> {
    require!(
        job.problem.boundary.top != Top::Neumann,
        "boundary.top = \"neumann\" is not reciprocal, so its gradient would be wrong. Use \"rigid\", which is the \
         same condition"
    );
    require!(
        !job.problem.has_state(),
        "imaging starts from rest and keeps no state. Remove the initial table and output.final_state"
    );
    require!(
        job.problem.survey.bump_radius.is_none(),
        "sources.bump_radius is set, but imaging needs point sources. Remove it"
    );
    require!(
        job.solver.method != Method::Krylov && job.solver.krylov_window.is_none(),
        "solver.method = \"krylov\" is not linear in the state, so it cannot image. Use \"faber\" or \"auto\""
    );
    Ok(())
}

impl Adjoint {
    pub fn new(job: &Job, shots: usize, purpose: Purpose) -> Result<Self> {
        check_supported(job)?;
        let rule = match purpose {
            Purpose::Inversion(_) => ApertureRule::InAnyModel,
            _ if purpose.illuminates() => ApertureRule::Everywhere,
            _ => ApertureRule::Traces,
        };
        Planner::with_aperture(&job.without_snapshots(), rule)?.or_on_cpu(|planner| Self::with(planner, shots, purpose))
    }

    fn with(planner: &Planner, shots: usize, purpose: Purpose) -> Result<Self> {
        planner.require_room(planner.result_bytes())?;
        let (job, problem, estimator) = (planner.job, &planner.job.problem, &mut planner.estimator.clone());
        let tolerance = job.solver.tolerance.max(estimator.floor());
        let band = estimator.spectrum.band(0.5 * tolerance).min(estimator.spectrum.top() / 2.0);
        let lowpass = Lowpass::new((1.0 - TAPER) * band..(1.0 + TAPER) * band, (0.1 * tolerance).min(1e-3));
        estimator.radius = estimator.radius.max(1.05 * lowpass.top());
        let choice = planner.choose(estimator, PI / band)?;

        let scheme = &choice.scheme;
        let stride = (PI / band / scheme.step + 1e-6).max(1.0) as i64;
        let interval = stride as f64 * scheme.step;
        let count = ((problem.time.last() + lowpass.reach()) / interval).ceil() as usize;
        let forward = TimeSchedule::even(scheme, problem.time, count as i64 * stride);
        let backward = TimeSchedule::unrecorded(scheme, problem.time, -(count as i64) * stride..0);

        let correlation_schedule =
            CorrelationSchedule::new(&job.imaging, &planner.operator, matches!(purpose, Purpose::Migration(_)));
        let sizes = sizes(planner, &forward, (count, interval, correlation_schedule.kept.len()), purpose);
        let mut required =
            footprint::beside_storage(planner, &correlation_schedule, purpose, &forward, (&backward, lowpass));
        // Recomputing costs more than running shots side by side saves, so memory goes to one shot first.
        // In 3-D the fields fill any budget, so the program's size is left free.
        let program_bytes = if problem.model.grid.space() == Space::Volume { overhead(planner.devices[0]) } else { 0 };
        let spare = planner.budget.spare(Footprint { shared: required.shared + program_bytes, ..required });
        let storage = Storage::within(&sizes, spare, planner.budget.is_unified, job.solver.precision, tolerance);
        (required.host, required.device) = (required.host + storage.offloaded_bytes, required.device + storage.bytes);

        let recomputed = storage.recomputed() as u64 * stride as u64;
        let degree = scheme.degree(scheme.step) as u64;
        let mut plan = planner.plan(choice, forward, shots, required)?;
        plan.report.steps += correlation_schedule.runs as u64 * backward.steps() + recomputed;
        plan.report.operator_applications = plan.report.steps * degree;
        let (every, size) = (short(1e3 * interval), bytes(storage.bytes));
        plan.report.storage = Some(match storage.recomputed() {
            _ if storage.offload.is_some() => format!(
                "all {count} fields, one every {every} ms, offloaded to the host in at most {}{}",
                bytes(storage.offloaded_bytes),
                if storage.offload == Some(Offload::Narrow) { " at 16 bits" } else { "" }
            ),
            0 => format!("all {count} fields, one every {every} ms, in at most {size}"),
            again => format!(
                "{} of {count} fields, one every {every} ms, and {} checkpoints in at most {size}; {again} are \
                 recomputed",
                storage.segments[0].len(),
                storage.checkpoints
            ),
        });
        Ok(Self {
            plan,
            backward,
            lowpass,
            stride,
            storage,
            illuminate: purpose.illuminates(),
            correlation_schedule,
            purpose,
        })
    }

    /// The same plan, in another model with the same greatest velocity. Illumination can be left out, but not added.
    pub fn in_model(&self, model: Option<Arc<Model>>, illuminate: bool) -> Self {
        let mut adjoint = Self { illuminate: illuminate && self.illuminate, ..self.clone() };
        if let Some(model) = model {
            adjoint.plan.pool.operator = Arc::new(Operator::new(model, self.plan.pool.operator.boundary));
        }
        adjoint
    }

    /// The time that one shot simulates in all.
    pub fn seconds(&self) -> f64 {
        self.plan.report.steps as f64 * self.backward.scheme.step
    }

    /// `compare` turns the modelled traces into the data r, or into none if only the illumination is wanted. `job` has no snapshots.
    pub fn project(
        &self,
        worker: &mut Worker,
        job: &Job,
        shot: usize,
        mut compare: impl FnMut(Values) -> Result<Vec<f64>>,
    ) -> Result<ShotGradient> {
        let run = |adjoint: &Self, job: &Job| adjoint.project_and_check(worker, job, shot, &mut compare);
        without_growth((self, job), run, |shot| &mut shot.statistics)
    }

    fn project_and_check(
        &self,
        worker: &mut Worker,
        job: &Job,
        shot: usize,
        mut compare: impl FnMut(Values) -> Result<Vec<f64>>,
    ) -> Result<ShotGradient> {
        let (mut control, mut spent) = (ErrorControl::new(job, self, shot), RunStatistics::default());
        loop {
            let adjoint = control.current().clone();
            let judge = |traces: Values| {
                control.accepts(&traces)?.then(|| compare(traces.into_precision(job.solver.precision))).transpose()
            };
            let attempt = |(backend, context)| adjoint.attempt(backend, context, (job, shot), judge);
            let shot_gradient = match worker.prepare(&adjoint.plan.pool, shot).and_then(attempt) {
                Ok(shot_gradient) => shot_gradient,
                Err(error) => {
                    control.retreat(error, worker)?;
                    continue;
                }
            };
            spent = spent.plus(shot_gradient.statistics);
            if !shot_gradient.integrals.is_empty() {
                return Ok(ShotGradient { statistics: spent.plus(control.verdict()), ..shot_gradient });
            }
        }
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
pub(super) fn bins_in(operator: &Operator, extent: Extent) -> usize {
    operator.len(extent) / operator.len(Extent::Wavefield)
}

/// Bounds what any shot keeps at `count` times, `interval` apart and `each` fields at a time, by those of all shots fired at once.
fn sizes(
    planner: &Planner,
    schedule: &TimeSchedule,
    (count, interval, each): (usize, f64, usize),
    purpose: Purpose,
) -> Sizes {
    let (Job { problem, solver, .. }, operator, scheme) = (planner.job, &planner.apertures.largest, &schedule.scheme);
    let survey = &problem.survey;
    let sources = operator.footprint(survey.sources.iter().copied());
    let receivers = survey.distinct_spreads().flat_map(|shot| survey.receivers_of(shot));
    let (skip_quiet, targets) = match purpose {
        // Each shot has a separate grid, and may fill it.
        _ if !planner.apertures.are_whole() => (None, Vec::new()),
        _ if purpose.illuminates() => (solver.skipping_error(), Vec::new()),
        _ => (solver.skipping_error(), operator.footprint(receivers)),
    };
    let signal = source_signal(problem, solver.tolerance, operator, scheme, None);
    // No model of an inversion is faster than its bound.
    let uniform = (matches!(purpose, Purpose::Inversion(_)) && skip_quiet.is_some())
        .then(|| Operator::new(operator.model.at_its_fastest(), operator.boundary));
    let active_region =
        quiet::active_region(uniform.as_ref().unwrap_or(operator), skip_quiet, schedule, &signal, [&sources, &targets]);
    let group = count.div_ceil(MAX_WINDOWS).max(1);
    let fields = (1..=count).step_by(group).flat_map(|first| {
        let last = count.min(first + group - 1);
        let windows = active_region.windows(first as f64 * interval, last as f64 * interval);
        let numbers: usize = windows.iter().map(|window| packing::most_numbers(&operator.layout, window)).sum();
        std::iter::repeat_n((each * numbers * solver.precision.bytes()) as u64, last + 1 - first)
    });
    let (vectors, extent) = (scheme.vectors(operator).0 as u64, scheme.extent(operator));
    let bins = bins_in(operator, extent) as u64 * planner.bytes(Extent::Wavefield);
    Sizes::new(fields, [vectors * planner.bytes(extent), vectors * bins, planner.bytes(Extent::Wavefield)])
}
