//! From a job to a plan: its scheme, its memory and its report.

use std::cell::OnceCell;
use std::f64::consts::TAU;
use std::sync::Arc;

use super::choose::{Choice, Chooser};
use super::echoes::Echoes;
use super::estimate::{self, Estimator};
use super::shot::{sensors, shot_points, source_signal};
use crate::backend::{Backend, Device};
use crate::domain::Pml;
use crate::error::{Cause, Result};
use crate::grid::Z;
use crate::integrator::krylov::Adaptation;
use crate::integrator::{Kind, Scheme};
use crate::job::{BackendChoice, Job, Report};
use crate::operator::Operator;
use crate::operator::points::Pattern;
use crate::operator::storage::layout::Extent;
use crate::propagation::schedule::TimeSchedule;
use crate::propagation::{Propagation, RunContext, snapshots};
use crate::signal::Signal;
use crate::simulation::schedule::aperture::{ApertureRule, Apertures};
use crate::simulation::schedule::device::{self, Budget, Footprint, Workload};
use crate::simulation::schedule::point_bytes;
use crate::simulation::schedule::pool::WorkerPool;
use crate::store::shot::Shot;
use crate::store::spool::Spool;

/// Krylov's operator applications for each ρT, as far as they can be foreseen.
const KRYLOV_APPLICATIONS: f64 = 1.3;
/// The copies in f64 that the host has of a whole state, as it goes to the device or comes from there.
const HOST_STATES: u64 = 3;

/// A job on a device, before a method is chosen.
pub struct Planner<'a> {
    pub job: &'a Job,
    pub operator: Arc<Operator>,
    pub apertures: Apertures,
    pub devices: Vec<Device>,
    pub budget: Budget,
    warnings: Vec<String>,
    pub estimator: Estimator<'a>,
    /// Of a shot's receivers, on the host and on the device.
    receiver_bytes: OnceCell<[u64; 2]>,
}

#[derive(Debug, Clone)]
pub struct Plan {
    pub schedule: TimeSchedule,
    signal: Signal,
    pub pool: WorkerPool,
    pub report: Report,
    /// False if the report says that the tolerance may be missed.
    pub keeps_tolerance: bool,
    /// The time error that is expected.
    pub error: f64,
    /// Whether the report says that the step may be unstable.
    pub may_grow: bool,
    /// The wavelet's typical frequency in rad/s.
    pub frequency: f64,
    /// The rounding noise, next to a direct wave.
    pub rounding: f64,
    /// The relative error of the damping, and how much that counts.
    pub mismatch: f64,
    pub echoes: Echoes,
}

impl<'a> Planner<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        Self::with_aperture(
            job,
            if job.problem.snapshots.is_empty() { ApertureRule::Traces } else { ApertureRule::Everywhere },
        )
    }

    pub fn with_aperture(job: &'a Job, rule: ApertureRule) -> Result<Self> {
        let operator = Arc::new(Operator::new(Arc::clone(&job.problem.model), job.problem.boundary));
        let apertures = Apertures::new(&job.problem, &job.solver, &operator, rule);
        Self::among(job, (operator, apertures), None)
    }

    /// For one worker of `pool`, which runs a job that differs from this in its solver alone.
    pub fn beside(job: &'a Job, pool: &WorkerPool) -> Result<Self> {
        Self::among(job, (Arc::clone(&pool.operator), pool.apertures.clone()), Some(pool))
    }

    /// The same where its boundary differs too.
    pub fn with_boundary(job: &'a Job, pool: &WorkerPool) -> Result<Self> {
        let operator = Arc::new(Operator::new(Arc::clone(&job.problem.model), job.problem.boundary));
        Self::among(job, (Arc::clone(&operator), pool.apertures.of(&operator)), Some(pool))
    }

    fn among(
        job: &'a Job,
        (operator, apertures): (Arc<Operator>, Apertures),
        pool: Option<&WorkerPool>,
    ) -> Result<Self> {
        let (problem, mut warnings) = (&job.problem, Vec::new());
        let numbers = (apertures.largest.layout.live().cells() * operator.physics.fields()) as f64;
        let workload =
            Workload { numbers, steps: problem.time.last() / operator.leapfrog_limit(), shots: problem.survey.shots() };
        // The processes of a cluster each plan for their devices.
        let devices = if job.placement.cluster.is_some() {
            device::cpu()
        } else {
            device::select(&job.placement, job.solver.precision, &apertures.largest, workload, &mut warnings)?
        };
        let budget =
            match (Budget::of(&devices, &job.placement), pool.filter(|pool| pool.device().kind() == devices[0].kind()))
            {
                (whole_budget, _) if job.placement.cluster.is_some() => Budget { host: u64::MAX / 2, ..whole_budget },
                (_, Some(WorkerPool { allowance, .. })) => Budget {
                    device: [allowance.device, job.placement.gpu_memory].into_iter().flatten().min(),
                    ..*allowance
                },
                (whole_budget, None) => whole_budget,
            };
        let estimator = Estimator::new(problem, Arc::clone(&operator), job.solver.precision);
        Ok(Self { job, operator, apertures, devices, budget, warnings, estimator, receiver_bytes: OnceCell::new() })
    }

    /// What `plan` gives here, or else on the CPU if the choice is free and the GPU has no room.
    pub fn or_on_cpu<T>(&self, plan: impl Fn(&Self) -> Result<T>) -> Result<T> {
        let is_free = self.job.placement.backend == BackendChoice::Auto && self.job.placement.adapter.is_none();
        match plan(self) {
            Err(Cause::Input(why)) if is_free && matches!(self.devices[0], Device::Gpu(_)) => {
                let (devices, estimator) = (
                    device::cpu(),
                    Estimator::new(&self.job.problem, Arc::clone(&self.operator), self.job.solver.precision),
                );
                let warnings =
                    vec![format!("the job runs on the CPU, since {}", why.split(". ").next().unwrap_or_default())];
                let (operator, apertures, budget) =
                    (Arc::clone(&self.operator), self.apertures.clone(), Budget::of(&devices, &self.job.placement));
                let receiver_bytes = OnceCell::new();
                plan(&Self { job: self.job, operator, apertures, devices, budget, warnings, estimator, receiver_bytes })
            }
            other => other,
        }
    }

    pub fn bytes(&self, extent: Extent) -> u64 {
        (self.apertures.largest.len(extent) * self.job.solver.precision.bytes()) as u64
    }

    /// One shot's traces, and those of its snapshots that stay in memory.
    pub fn result_bytes(&self) -> u64 {
        let problem = &self.job.problem;
        let held = if self.job.placement.spool.is_some() { 1 } else { problem.snapshot_count() };
        (problem.trace_count() * problem.time.samples() * self.job.solver.precision.bytes()) as u64
            + held as u64 * self.job.snapshot_bytes()
            + u64::from(problem.keeps_state) * self.bytes(Extent::State)
    }

    /// What all workers share.
    fn shared_bytes(&self, schedule: Option<&TimeSchedule>) -> u64 {
        let problem = &self.job.problem;
        let schedule = schedule.map_or(0, |schedule| {
            TimeSchedule::bytes(
                &schedule.scheme,
                problem.time,
                &problem.snapshots.repeat(problem.instruments.snapshots.len()),
            )
        });
        let initial =
            problem.initial.iter().flat_map(|initial| &initial.arrays).map(|array| array.len * array.precision.bytes());
        // The time axis is spelt out once, for the results.
        problem.model.bytes() + initial.sum::<usize>() as u64 + 8 * problem.time.samples() as u64 + schedule
    }

    /// All but the vectors: the model, the stiffness, the results, and the records on their way.
    pub fn footprint(&self, schedule: Option<&TimeSchedule>) -> Footprint {
        let problem = &self.job.problem;
        let receivers = problem.trace_count();
        let records = schedule.map_or(0, |schedule| schedule.record_bytes(receivers, self.job.solver.precision));
        // A snapshot is summed on the device, then copied out.
        let (part, patch) = (&self.apertures.largest, snapshots::most_numbers(problem, &self.apertures.largest));
        let sums = schedule.map_or(1, TimeSchedule::open_snapshots) * patch;
        let device = ((part.coefficients_len() + sums) * self.job.solver.precision.bytes()) as u64;
        let host = u64::from(!problem.snapshots.is_empty()) * self.job.snapshot_bytes() + self.result_bytes() + records;
        let [on_host, attached] = *self.receiver_bytes.get_or_init(|| {
            let of = |bytes: &dyn Fn(&Pattern) -> u64| {
                point_bytes::over_survey(problem, |receivers, places| {
                    sensors(problem, &self.operator, receivers, places.iter().copied()).iter().map(bytes).sum()
                })
            };
            [of(&point_bytes::on_host), of(&|pattern| self.attached_bytes(pattern, false))]
        });
        Footprint {
            shared: self.shared_bytes(schedule),
            host: host + on_host,
            device: device + attached,
            afterwards: 0,
        }
    }

    pub fn attached_bytes(&self, pattern: &Pattern, is_source: bool) -> u64 {
        self.devices[0].point_bytes(pattern, is_source, &self.operator, self.job.solver.precision)
    }

    pub fn vector_bytes(&self, scheme: &Scheme) -> u64 {
        let (state, scratch) = scheme.vectors(&self.operator);
        (state + scratch) as u64 * self.bytes(scheme.extent(&self.apertures.largest))
    }

    /// `longest` bounds the step.
    pub fn choose(&self, estimator: &Estimator, longest: f64) -> Result<Choice> {
        let required = self.footprint(None);
        let [spare, _] = self.budget.spare(Footprint { shared: required.shared + self.result_bytes(), ..required });
        let krylov_room = (spare / self.bytes(Extent::State)).saturating_sub(1) as usize;
        Chooser { solver: &self.job.solver, operator: &self.operator, estimator, longest, krylov_room }.choose()
    }

    /// Fails unless the host has room for this many bytes.
    pub fn require_room(&self, bytes: u64) -> Result<()> {
        self.require(Footprint { shared: bytes, ..Footprint::default() })
    }

    fn require(&self, required: Footprint) -> Result<()> {
        let fewer = match self.job.problem.snapshots.is_empty() {
            true if self.job.imaging.migration.gathers > 0 => "gathers, receivers",
            true => "receivers",
            false => "snapshots",
        };
        self.budget.require(required, &self.job.placement, fewer)
    }

    pub fn plan(&self, choice: Choice, schedule: TimeSchedule, shots: usize, required: Footprint) -> Result<Plan> {
        let (Job { problem, solver, .. }, operator, scheme) = (self.job, &self.operator, &schedule.scheme);
        self.require(required)?;
        let pool = WorkerPool::new(
            &self.devices,
            (Arc::clone(operator), self.apertures.clone()),
            *solver,
            &self.job.placement,
            shots,
            (self.budget, required),
        )?;
        let (device, names) = (pool.device(), pool.groups.iter().map(|group| group.device.name()).collect::<Vec<_>>());
        let mut report = Report {
            physics: operator.physics.name.clone(),
            method: scheme.method.to_string(),
            reason: choice.reason,
            backend: device.kind().into(),
            adapter: names.join(" and "),
            precision: solver.precision.name().into(),
            step: scheme.step,
            degree: scheme.degree(scheme.step),
            steps: schedule.steps(),
            operator_applications: schedule.applications(),
            spectral_radius: operator.radius,
            leapfrog_limit: operator.leapfrog_limit(),
            absorber: problem.boundary.absorber.name().into(),
            absorber_reason: self.job.provenance.absorber_reason.clone(),
            pml_damping: Pml::damping_of(&problem.boundary, &operator.model),
            rows: operator.model.grid.shape[Z],
            rows_reason: self.job.provenance.rows_reason.clone(),
            contacts: self.job.provenance.contacts.clone(),
            row_thicknesses: self.job.provenance.row_thicknesses.clone(),
            pml_cells: problem.boundary.pml_cells,
            stencil_velocities: self.job.provenance.fitting.velocities.clone(),
            typical_q: self.job.provenance.fitting.quality,
            relaxations: Some(problem.model.relaxation.mechanisms.len()).filter(|&count| count > 0),
            grid: problem.model.grid.sides(),
            spacing: problem.model.grid.spacing,
            nodes_per_wavelength: problem.nodes_per_wavelength(),
            shots,
            memory_bytes: device::overhead(device)
                + required.shared
                + (pool.workers() as u64 * self.budget.on_host(required))
                    .max(self.job.provenance.loading_bytes)
                    .max(required.afterwards),
            gpu_memory_bytes: matches!(device, Device::Gpu(_))
                .then_some(pool.groups[0].members as u64 * required.device),
            warnings: [self.job.provenance.warnings.clone(), self.warnings.clone(), choice.warnings].concat(),
            final_state: problem.keeps_state.then(|| self.job.discretisation(operator.unknown_count(), operator.rate)),
            ..Report::default()
        }
        .with_accuracy(&self.job.provenance, solver);
        if let Kind::Krylov(krylov) = scheme.kind
            && krylov.adaptation == Adaptation::Substeps
        {
            let applications = KRYLOV_APPLICATIONS * operator.radius * schedule.duration();
            report.steps = report.steps.max((applications / krylov.dimension as f64) as u64);
            (report.operator_applications, report.step) =
                (applications as u64, schedule.duration() / report.steps as f64);
        }
        let estimator = &self.estimator;
        Ok(Plan {
            signal: source_signal(problem, solver.tolerance, operator, scheme, None),
            keeps_tolerance: choice.keeps_tolerance,
            error: choice.error,
            may_grow: choice.may_grow,
            frequency: 0.4 * TAU * problem.wavelet.highest_frequency(),
            rounding: estimate::rounding(scheme, estimator, solver.precision),
            mismatch: scheme.correction().map_or(0.0, |_| estimator.damping_mismatch(scheme.step).0),
            echoes: estimator.echoes.clone(),
            schedule,
            pool,
            report,
        })
    }

    /// `copies` is how many wavefields a worker carries, and `kept` how many shots' results stay in memory.
    pub fn plan_modelling(&self, shots: usize, copies: u64, kept: usize) -> Result<Plan> {
        self.require_room(self.result_bytes())?;
        self.or_on_cpu(|planner| {
            planner.plan_scheme(planner.choose(&planner.estimator, f64::INFINITY)?, shots, copies, kept)
        })
    }

    pub fn plan_scheme(&self, choice: Choice, shots: usize, copies: u64, kept: usize) -> Result<Plan> {
        let (time, snapshots) = (self.job.problem.time, self.job.problem.snapshot_times());
        self.require_room(TimeSchedule::bytes(&choice.scheme, time, &snapshots))?;
        let schedule = TimeSchedule::new(&choice.scheme, &self.job.problem);
        let mut required = self.footprint(Some(&schedule));
        required.shared += kept as u64 * self.result_bytes();
        required.device += copies * self.vector_bytes(&choice.scheme);
        if self.job.problem.has_state() {
            required.device += choice.scheme.lags() as u64 * self.bytes(Extent::State);
            required.host += HOST_STATES * 8 * self.operator.len(Extent::State) as u64;
        }
        self.plan(choice, schedule, shots, required)
    }
}

impl Plan {
    /// A channel for each of the shot's sources.
    pub fn signal(&self, job: &Job, shot: usize) -> Signal {
        match job.problem.survey.firing {
            Some(_) => source_signal(
                &job.problem,
                job.solver.tolerance,
                &self.pool.operator,
                &self.schedule.scheme,
                Some(shot),
            ),
            None => self.signal.clone(),
        }
    }

    pub fn shoot(&self, backend: &mut dyn Backend, context: RunContext, job: &Job, shot: usize) -> Result<Shot> {
        self.shoot_with(&self.signal(job, shot), backend, context, job, shot)
    }

    pub fn shoot_with(
        &self,
        signal: &Signal,
        backend: &mut dyn Backend,
        context: RunContext,
        job: &Job,
        shot: usize,
    ) -> Result<Shot> {
        let points = shot_points(&job.problem, context.operator, shot);
        let spool = Spool::new(job.placement.spool.as_deref(), job.solver.precision)?;
        let initial = job.problem.initial.as_deref().map(|initial| (initial, shot));
        Propagation::starting(backend, context, &self.schedule, signal, (&points, &points.receivers), initial)?.shoot(
            backend,
            &job.problem,
            spool,
        )
    }
}
