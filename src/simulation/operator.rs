//! A job's operator, for integrators that are written elsewhere.

use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::modelling::Simulation;
use super::plan::Planner;
use super::plan::shot::{integrates, shot_points};
use crate::array::{Array, Precision, peak};
use crate::backend::{Backend, Batch, PointSet, Stage, Update, Vector};
use crate::error::{Result, failure, require_of_caller};
use crate::integrator::faber::Ellipse;
use crate::job::{Job, Report, Solver};
use crate::method::Method;
use crate::operator::points::{Pattern, Points};
use crate::operator::storage::layout::Extent;
use crate::operator::unknowns::Unknowns;
use crate::signal::Signal;

/// An integral of the wavelet drives the field at this share of σ, so that H stays nearly normal.
const COUPLING: f64 = 0.1;

/// H of dU/dt = H U + Σ f s(t), on the job's back end and in its precision. The sum is over the sources of a shot.
///
/// U lists every field at its live points, absorbing layers included, scaled to like sizes. H is in 1/s.
///
/// ```
/// # let config = faberwave::Config::parse(
/// #     "model = { velocity = 2000.0, shape = { x = 41, z = 31 }, spacing = 10.0 }
/// #      wavelet.peak_frequency = 15.0
/// #      sources.positions = [[200.0, 100.0]]
/// #      receivers.positions = [[300.0, 100.0]]
/// #      time = { duration = 0.3, sample_interval = 0.004 }",
/// # )?;
/// let mut operator = faberwave::Simulation::new(&config)?.operator()?;
/// let (state, step) = (operator.initial.to_f64(), 1e-4);
/// let (rate, source, strength) = (operator.apply(&state)?, operator.sources.to_f64(), operator.wavelets(0.1)[0]);
/// let euler = (0..state.len()).map(|at| state[at] + step * (rate[at] + source[at] * strength));
/// assert!(euler.into_iter().any(|value| value != 0.0));
/// # Ok::<(), faberwave::Error>(())
/// ```
#[non_exhaustive]
pub struct Operator {
    /// `[unknown]`: U at time zero.
    pub initial: Array,
    /// `[source, unknown]`: each f.
    pub sources: Array,
    /// The entries (trace, unknown, weight) of the matrix from U to the receivers, whose traces go component by component.
    pub sampling: Vec<(usize, usize, f64)>,
    /// The centre, the real semi-axis and the imaginary one of an ellipse that holds H's eigenvalues.
    pub ellipse: [f64; 3],
    /// What a run of the job by `faber` would do, and where.
    pub report: Report,
    signals: Vec<Signal>,
    /// The wavelets' clock at time zero.
    lead: f64,
    kernels: Kernels,
    /// With the process that owns its threads and its device.
    threads: (ThreadPool, u32),
}

struct Kernels {
    backend: Box<dyn Backend>,
    operator: Arc<crate::operator::Operator>,
    unknowns: Unknowns,
    vectors: Vec<Vector>,
    points: PointSet,
    /// For each source that takes its wavelet's integral, what that is multiplied by. Those follow the other unknowns.
    integrals: Vec<f64>,
}

impl Kernels {
    fn apply(&mut self, state: &[f64]) -> Result<Vec<f64>> {
        // Near 1, where f32 has room on both sides.
        let gain = Some((-peak(state).log2().round()).exp2()).filter(|gain| gain.is_normal()).unwrap_or(1.0);
        let ((fields, integrals), rate) = (state.split_at(self.unknowns.count), self.operator.rate);
        let (input, out, whole) = (self.vectors[0], self.vectors[1], self.operator.layout.whole());
        self.backend.write(input, 0, &self.unknowns.laid_out(fields.iter().map(|value| gain * value)))?;
        let amplitudes =
            &Vec::from_iter(integrals.iter().zip(&self.integrals).map(|(q, scale)| gain * q / (scale * rate)));
        let update = Update::Recurrence { out, alpha: 1.0 / rate, beta: 0.0, gamma: 0.0, sum: None };
        let stages = &[Stage { input, update, record: false }];
        self.backend.run(&Batch { stages, points: self.points, amplitudes, strips: &[whole] })?;
        let mut product = self.unknowns.listed(&self.backend.read(out, 0..self.operator.len(Extent::State))?);
        product.iter_mut().for_each(|value| *value *= rate / gain);
        product.resize(state.len(), 0.0);
        Ok(product)
    }
}

impl Operator {
    /// H U.
    pub fn apply(&mut self, state: &[f64]) -> crate::Result<Vec<f64>> {
        let (count, (pool, process)) = (self.initial.shape()[0], &self.threads);
        require_of_caller!(state.len() == count, "the state has {} unknowns, and the operator {count}", state.len());
        require_of_caller!(
            state.iter().all(|value| value.is_finite()),
            "the state has values that are not finite. Shorten the step"
        );
        require_of_caller!(*process == std::process::id(), "an operator does not survive a fork. Make it in the child");
        Ok(pool.install(|| self.kernels.apply(state))?)
    }

    /// Each source's s at a time in seconds.
    pub fn wavelets(&self, time: f64) -> Vec<f64> {
        self.signals.iter().map(|signal| signal.value(self.lead + time)).collect()
    }
}

impl Simulation {
    /// With the sources and receivers of the first of its [shots](Self::shots).
    pub fn operator(&self) -> crate::Result<Operator> {
        // The shot gets the whole model, and the absorber that a run of the job has.
        let solver = Solver { method: Method::Faber, step: None, degree: None, skip_quiet: false, ..self.job.solver };
        let (job, shot) = (&Job { solver, ..self.job.clone() }, self.shots[0]);
        let (problem, plan) = (&job.problem, Planner::new(job)?.plan_modelling(1, 1, 1)?);
        let (operator, unknowns) = (Arc::clone(&plan.pool.operator), Unknowns::of(&plan.pool.operator));
        let Points { sources: patterns, receivers } = shot_points(problem, &operator, shot);
        let entries = |pattern: &Pattern| {
            let of_stencil = pattern.iter().flat_map(|stencil| {
                operator.taps(std::slice::from_ref(stencil)).map(|(node, weight)| (stencil.field, node, weight))
            });
            Vec::from_iter(of_stencil.filter_map(|(field, node, weight)| Some((unknowns.index(field, node)?, weight))))
        };
        let scale = |pattern: &Pattern| {
            entries(pattern).iter().map(|(_, weight)| weight * weight).sum::<f64>().sqrt() / (COUPLING * operator.rate)
        };
        let integrals = Vec::from_iter(patterns.iter().filter(|_| integrates(problem, &operator)).map(scale));

        let mut initial = match &problem.initial {
            Some(initial) => initial.unknowns(&operator, &unknowns, shot)?,
            None => vec![0.0; unknowns.count],
        };
        let so_far = plan.schedule.scheme.injected(&plan.signal(job, shot), 0.0);
        initial.extend(integrals.iter().zip(so_far).map(|(scale, integral)| scale * integral));
        let mut sources = vec![0.0; patterns.len() * initial.len()];
        for (index, (pattern, source)) in patterns.iter().zip(sources.chunks_mut(initial.len())).enumerate() {
            match integrals.get(index) {
                Some(&scale) => source[unknowns.count + index] = scale,
                None => entries(pattern).into_iter().for_each(|(unknown, weight)| source[unknown] += weight),
            }
        }
        let of_trace =
            |(trace, pattern)| entries(pattern).into_iter().map(move |(unknown, weight)| (trace, unknown, weight));
        let sampling = receivers.iter().enumerate().flat_map(of_trace).collect();
        let ellipse = Ellipse::around(operator.decay(), operator.radius, Precision::F64);
        let signals =
            Signal::of_sources(problem, shot, operator.radius, 0.0).into_iter().take(patterns.len()).collect();

        let pool = ThreadPoolBuilder::new().num_threads(plan.pool.threads).build();
        let pool = pool.map_err(|error| failure!("cannot start threads: {error}. Lower solver.threads"))?;
        let (device, shape) = (plan.pool.device(), [patterns.len(), initial.len()]);
        let kernels = pool.install(|| -> Result<Kernels> {
            let mut backend = device.open(&operator, solver.precision)?;
            let points = backend.attach(&Points { sources: patterns, receivers: Vec::new() })?;
            let vectors = backend.allocate_many(2, Extent::State)?;
            Ok(Kernels { backend, operator, unknowns, vectors, points, integrals })
        })?;
        Ok(Operator {
            initial: Array::from_f64(&shape[1..], initial)?,
            sources: Array::from_f64(&shape, sources)?,
            sampling,
            ellipse: [ellipse.centre(), ellipse.semi_axes()[0], ellipse.semi_axes()[1]],
            report: plan.report,
            signals,
            lead: problem.elapsed() + problem.time.start,
            kernels,
            threads: (pool, std::process::id()),
        })
    }
}
