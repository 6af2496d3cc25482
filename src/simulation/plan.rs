//! Everything that is settled before the first step.

use std::sync::Arc;

use super::choose::{Choice, Chooser};
use super::crew::Crew;
use super::estimate::Estimator;
use super::{Report, device};
use crate::backend::{Backend, Device, Extent};
use crate::config::Job;
use crate::error::{Result, require};

use crate::integrator::{Kind, Scheme};
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::problem::Problem;
use crate::problem::signal::Signal;
use crate::propagation::course::Course;
use crate::propagation::{Propagation, Setting, Shot};
use crate::units;

/// Krylov's operator applications for each ρT, as far as they can be foreseen.
const KRYLOV_APPLICATIONS: f64 = 1.3;
/// The weights of a receiver between nodes, on the host and on the device.
const POINT_BYTES: u64 = 1000;

/// A job on a device, before a method is chosen.
pub struct Planner<'a> {
    pub job: &'a Job,
    pub operator: Arc<Operator>,
    pub device: Device,
    pub budget: u64,
}

#[derive(Debug, Clone)]
pub struct Plan {
    pub course: Course,
    pub signal: Signal,
    pub crew: Crew,
    pub report: Report,
}

impl<'a> Planner<'a> {
    pub fn new(job: &'a Job) -> Result<Self> {
        let operator = Arc::new(Operator::new(Arc::clone(&job.problem.model), job.problem.boundary));
        let device = device::select(&job.solver, &operator)?;
        Ok(Self { job, operator, device, budget: device::budget(device, &job.solver) })
    }

    pub fn estimator(&self) -> Estimator<'_> {
        Estimator::new(&self.job.problem, &self.operator, self.job.solver.precision)
    }

    pub fn bytes(&self, extent: Extent) -> u64 {
        (self.operator.layout.len(extent) * self.job.solver.precision.bytes()) as u64
    }

    /// One shot's traces and snapshots.
    pub fn result_bytes(&self) -> u64 {
        let Problem { model, survey, time, snapshots, .. } = &self.job.problem;
        ((survey.receiver_count() * time.samples() + snapshots.len() * model.nodes())
            * self.job.solver.precision.bytes()) as u64
    }

    /// What all workers share.
    pub fn shared_bytes(&self, course: Option<&Course>) -> u64 {
        let problem = &self.job.problem;
        let course = course.map_or(0, |course| Course::bytes(&course.scheme, problem.time, &problem.snapshots));
        // The time axis is spelt out once, for the results.
        (problem.model.velocity.bytes().len() + 8 * problem.time.samples()) as u64 + course
    }

    /// A worker's memory apart from its vectors: the stiffness, the results, and the records on their way.
    pub fn worker_bytes(&self, course: Option<&Course>) -> u64 {
        let problem = &self.job.problem;
        let receivers = problem.survey.receiver_count();
        let records = course.map_or(0, |course| course.record_bytes(receivers, self.job.solver.precision));
        // A snapshot is summed on the device, then copied out.
        let snapshots = course.map_or(1, Course::open_snapshots) + usize::from(!problem.snapshots.is_empty());
        (1 + snapshots as u64) * self.bytes(Extent::Wavefield)
            + self.result_bytes()
            + records
            + POINT_BYTES * receivers as u64
    }

    pub fn vector_bytes(&self, scheme: &Scheme) -> u64 {
        let (state, scratch) = scheme.vectors();
        (state + scratch) as u64 * self.bytes(scheme.extent())
    }

    /// `longest` bounds the step.
    pub fn choose(&self, estimator: &Estimator, longest: f64) -> Result<Choice> {
        let spare = self.budget.saturating_sub(self.shared_bytes(None) + self.worker_bytes(None) + self.result_bytes());
        let krylov_room = (spare / self.bytes(Extent::State)).saturating_sub(2) as usize;
        Chooser { solver: &self.job.solver, operator: &self.operator, estimator, longest, krylov_room }.choose()
    }

    /// Fails unless the budget has this many bytes.
    pub fn require_room(&self, needed: u64) -> Result<()> {
        let mend = if self.job.solver.memory.is_some_and(|given| given <= self.budget) {
            "Raise solver.memory, or use"
        } else {
            "Use"
        };
        require!(
            needed <= self.budget,
            "the job needs {} of memory and {} are available. {mend} a coarser grid, a smaller window, or fewer \
             snapshots and samples",
            units::exact_bytes(needed),
            units::exact_bytes(self.budget)
        );
        Ok(())
    }

    /// `memory` is the bytes that are shared and the bytes of each worker.
    pub fn plan(&self, choice: Choice, course: Course, shots: usize, (shared, each): (u64, u64)) -> Result<Plan> {
        let (Job { problem, solver, .. }, operator, scheme) = (self.job, &self.operator, &course.scheme);
        self.require_room(shared + each)?;
        let crew = Crew::new(self.device, Arc::clone(operator), solver, shots, (self.budget - shared) / each);
        let mut report = Report {
            method: scheme.method.to_string(),
            reason: choice.reason,
            backend: self.device.kind().into(),
            adapter: self.device.name(),
            precision: solver.precision.name().into(),
            step: scheme.step,
            degree: scheme.degree(scheme.step),
            steps: course.steps(),
            operator_applications: course.applications(),
            spectral_radius: operator.radius,
            leapfrog_limit: operator.leapfrog_limit(),
            grid: problem.model.shape.into(),
            spacing: problem.model.spacing,
            nodes_per_wavelength: problem.nodes_per_wavelength(),
            shots,
            memory_bytes: device::overhead(self.device)
                + shared
                + (crew.workers as u64 * each).max(self.job.loading_bytes),
            warnings: [self.job.warnings.clone(), choice.warnings].concat(),
            ..Report::default()
        };
        if let Kind::Krylov(krylov) = scheme.kind
            && krylov.adaptive
        {
            let applications = KRYLOV_APPLICATIONS * operator.radius * course.duration();
            report.steps = report.steps.max((applications / krylov.dimension as f64) as u64);
            (report.operator_applications, report.step) =
                (applications as u64, course.duration() / report.steps as f64);
        }
        Ok(Plan { signal: source_signal(problem, operator, scheme), course, crew, report })
    }

    /// `copies` is how many wavefields a worker carries, and `kept` how many shots' results stay in memory.
    pub fn plan_modelling(&self, shots: usize, copies: u64, kept: usize) -> Result<Plan> {
        self.require_room(self.result_bytes())?;
        self.plan_scheme(self.choose(&self.estimator(), f64::INFINITY)?, shots, copies, kept)
    }

    pub fn plan_scheme(&self, choice: Choice, shots: usize, copies: u64, kept: usize) -> Result<Plan> {
        let (time, snapshots) = (self.job.problem.time, self.job.problem.snapshot_times());
        self.require_room(Course::bytes(&choice.scheme, time, &snapshots))?;
        let course = Course::new(&choice.scheme, time, &snapshots);
        let shared = self.shared_bytes(Some(&course)) + kept as u64 * self.result_bytes();
        let each = self.worker_bytes(Some(&course)) + copies * self.vector_bytes(&choice.scheme);
        self.plan(choice, course, shots, (shared, each))
    }
}

pub fn source_signal(problem: &Problem, operator: &Operator, scheme: &Scheme) -> Signal {
    let with_margin = |margin| Signal::of_wavelet(&problem.wavelet, operator.radius, margin);
    let signal = with_margin(scheme.signal_margin(with_margin(0.0).support.end));
    scheme.correction().map_or(signal.clone(), |correction| signal.switched_on(correction.band))
}

pub fn shot_points(problem: &Problem, operator: &Operator, shot: usize) -> Points {
    let (survey, at) = (&problem.survey, problem.survey.sources[shot]);
    Points {
        sources: vec![
            survey.bump_radius.map_or_else(|| operator.point_source(at), |radius| operator.bump_source(at, radius)),
        ],
        receivers: survey.receivers_of(shot).into_iter().map(|at| operator.receiver(at)).collect(),
    }
}

impl Plan {
    pub fn shoot(&self, backend: &mut dyn Backend, setting: Setting, problem: &Problem, shot: usize) -> Result<Shot> {
        let points = shot_points(problem, setting.operator, shot);
        Propagation::new(backend, setting, &self.course, &self.signal, &points, &points.receivers)?.shoot(backend)
    }
}
