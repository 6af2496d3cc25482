//! Full-waveform inversion, from low frequencies to high.

use std::sync::Arc;
use std::time::Instant;

use nalgebra::DVector;
use num_complex::Complex64;
use rustfft::FftPlanner;
use serde::{Deserialize, Serialize};

use super::adjoint::{Adjoint, Purpose};
use super::lbfgs::{HISTORY, Lbfgs, Point};
use super::observed::Observed;
use super::projection::Projection;
use crate::array::Values;
use crate::config::Job;
use crate::error::{Result, require};
use crate::problem::resample::blur;
use crate::problem::space::node_at;
use crate::problem::{Model, Region, TimeAxis, Z};
use crate::store::journal::Journal;
use crate::store::spool::Stored;
use crate::tally::Tally;
use crate::units::short;
use crate::{Report, Simulation};

/// The greatest change of the first step in a band, as a share of the lowest velocity.
const FIRST_MOVE: f64 = 0.03;
/// Illumination is taken to be at least this share of its mean.
const DARKNESS: f64 = 1e-3;
const STATE: &str = "state";

/// One model that the inversion passed through.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Iteration {
    /// Of all frequencies, so that iterations can be compared.
    pub misfit: f64,
    /// The low-pass filter in Hz, or 0 for none, and the misfit under it.
    pub frequency: f64,
    pub band_misfit: f64,
}

/// What resuming needs, beside the optimiser's vectors.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct State {
    /// The start model comes first.
    pub history: Vec<Iteration>,
    band: usize,
    /// Iterations in that band.
    done: usize,
    value: f64,
    evaluations: u64,
    tally: Tally,
}

/// A finished inversion to go on from. Its last band gets the further iterations.
pub struct Start {
    pub history: Vec<Iteration>,
    pub velocity: Values,
}

pub struct Inversion<'a> {
    simulation: &'a Simulation,
    observed: &'a Observed<'a>,
    pub adjoint: Adjoint,
    bounds: [f64; 2],
    /// The low-pass filter of each band. The last is always 0: no filter.
    bands: Vec<f64>,
}

impl Job {
    /// Fixes the step and the PML by the upper bound, so that the misfit is one smooth function of the model.
    pub(crate) fn bound_model(&mut self) -> Result<()> {
        let model = Arc::make_mut(&mut self.problem.model);
        let [low, high] = *self.imaging.velocity_bounds.get_or_insert([0.8 * model.slowest, 1.25 * model.fastest]);
        require!(
            low <= model.slowest && model.fastest <= high,
            "imaging.velocity_bounds = [{low}, {high}], but the start model runs from {} to {} m/s. Widen them",
            short(model.slowest),
            short(model.fastest)
        );
        model.fastest = high;
        require!(
            self.water_rows() + 1 < self.problem.model.shape[Z],
            "imaging.water_depth leaves no row to invert. Lower it"
        );
        Ok(())
    }
}

impl<'a> Inversion<'a> {
    /// The job has been through [`Job::bound_model`].
    pub fn new(simulation: &'a Simulation, observed: &'a Observed<'a>) -> Result<Self> {
        let (job, model) = (&simulation.job, &simulation.job.problem.model);
        let kept = 8 * (4 * HISTORY as u64 + 12) * model.nodes() as u64;
        let adjoint = Adjoint::new(job, simulation.shots.len(), Purpose::Inversion(kept))?;
        let bounds = job.imaging.velocity_bounds.unwrap_or([model.slowest, model.fastest]);
        Ok(Self { simulation, observed, adjoint, bounds, bands: [&job.imaging.frequencies[..], &[0.0]].concat() })
    }

    fn most_iterations(&self) -> usize {
        self.bands.len() * self.simulation.job.imaging.iterations
    }

    pub fn iterations_left(&self, state: &State) -> usize {
        let each = self.simulation.job.imaging.iterations;
        self.most_iterations().saturating_sub(state.band * each + state.done.min(each))
    }

    /// Goes on from what `journal` holds, or else from `start`.
    /// `on_iteration` sees each new model before it is stored there.
    pub fn run(
        &self,
        journal: &Journal,
        start: Option<Start>,
        mut on_iteration: impl FnMut(&State, &Model, &Report) -> Result<()>,
    ) -> Result<(State, Model, Report)> {
        let (job, started) = (&self.simulation.job, Instant::now());
        let (mut state, mut search) =
            load(journal).map_or((State::default(), None), |(state, search)| (state, Some(search)));
        let mut x = search
            .as_ref()
            .map_or_else(|| vector(&job.problem.model.velocity.to_values()), |search| search.point.x.clone());
        if let Some(Start { history, velocity }) = start.filter(|_| search.is_none()) {
            let done = history.iter().skip(1).filter(|iteration| iteration.frequency == 0.0).count();
            (state, x) = (State { history, band: self.bands.len() - 1, done, ..state }, vector(&velocity));
        }
        let report = |state: &State| {
            let plan = Report {
                shots: self.simulation.shots.len() * state.evaluations as usize,
                ..self.adjoint.plan.report.clone()
            };
            Report {
                shots: self.simulation.shots.len(),
                misfit: state.history.last().map(|last| last.misfit),
                ..plan.measured(state.tally, &job.solver, started)
            }
        };
        loop {
            if state.done >= job.imaging.iterations {
                (state.band, state.done, search) = (state.band + 1, 0, None);
            }
            let Some(&frequency) = self.bands.get(state.band) else { break };
            let share = (state.band * job.imaging.iterations + state.done) as f64;
            let (mut misfit, mut illumination) = (0.0, Vec::new());
            let starts_band = search.is_none();
            let mut evaluate = |x: DVector<f64>| {
                let (sum, whole) = self.evaluate(&x, frequency, share, starts_band)?;
                (misfit, illumination) = (whole, sum.illumination);
                (state.evaluations, state.tally) = (state.evaluations + 1, state.tally.plus(sum.tally));
                Ok(Point { x, value: sum.misfit, gradient: sum.gradient.into() })
            };
            let (current, is_new_model) = match search.take() {
                Some(mut search) => {
                    let moved = search.step(self.bounds, FIRST_MOVE * self.bounds[0], &mut evaluate)?;
                    state.done = if moved { state.done + 1 } else { job.imaging.iterations };
                    (search, moved)
                }
                None => {
                    let point = evaluate(x.clone())?;
                    (
                        Lbfgs { scaling: self.scaling(&x, &illumination), point, pairs: Vec::new() },
                        state.history.is_empty(),
                    )
                }
            };
            (state.value, x) = (current.point.value, current.point.x.clone());
            if is_new_model {
                state.history.push(Iteration { misfit, frequency, band_misfit: state.value });
                on_iteration(&state, &self.model(&x), &report(&state))?;
            }
            store(journal, &state, &current)?;
            search = Some(current);
        }
        let report = report(&state);
        Ok((state, self.model(&x), report))
    }

    fn model(&self, x: &DVector<f64>) -> Model {
        let job = &self.simulation.job;
        let start = &job.problem.model;
        Model {
            fastest: start.fastest,
            ..start.with_velocity(Values::collect(job.solver.precision, x.iter().copied()))
        }
    }

    /// The sum under the filter, and the misfit without it. `share` counts the iterations before this one.
    fn evaluate(&self, x: &DVector<f64>, frequency: f64, share: f64, illuminate: bool) -> Result<(Projection, f64)> {
        let (simulation, adjoint) = (self.simulation, self.adjoint.in_model(self.model(x), illuminate));
        let whole = std::sync::Mutex::new(std::collections::BTreeMap::new());
        let progress = |done: f64| (simulation.progress)((share + done) / self.most_iterations() as f64);
        let sum = simulation.project(&adjoint, &progress, |shot, modelled| {
            let mut residual = super::residual(&modelled, self.observed.shot(shot)?);
            whole.lock().unwrap_or_else(std::sync::PoisonError::into_inner).insert(shot, simulation.misfit(&residual));
            // The filter is symmetric, so applying it again is its adjoint.
            lowpass(&mut residual, simulation.job.problem.time, frequency);
            let misfit = simulation.misfit(&residual);
            lowpass(&mut residual, simulation.job.problem.time, frequency);
            Ok((misfit, residual))
        })?;
        Ok((sum, whole.into_inner().unwrap_or_default().values().sum()))
    }

    /// The inverse of the Hessian's diagonal goes as c⁶ over the illumination by sources and by receivers.
    /// Water and the nodes that the PML repeats are held fixed.
    fn scaling(&self, x: &DVector<f64>, illumination: &[f64]) -> DVector<f64> {
        let job = &self.simulation.job;
        let (shape, layout) = (job.problem.model.shape, &self.adjoint.plan.crew.operator.layout);
        let light = blur(illumination, shape, 0, 4.0);
        let mean = (light.iter().sum::<f64>() / light.len() as f64).max(f64::MIN_POSITIVE);
        let free = Region::from_fn(|axis| {
            let [before, after] = layout[axis].layers.map(|cells| cells.min(1));
            before.max(if axis == Z { job.water_rows() } else { 0 })..shape[axis] - after
        });
        let is_free = |node: usize| free.contains(node_at(shape, node));
        DVector::from_fn(x.len(), |node, _| {
            f64::from(is_free(node)) * (x[node] / self.bounds[0]).powi(4) / (light[node] / mean + DARKNESS)
        })
    }
}

fn vector(values: &Values) -> DVector<f64> {
    DVector::from_iterator(values.len(), values.iter())
}

/// A zero-phase Butterworth filter that halves the amplitude at `frequency`, on `[trace, sample]` data.
fn lowpass(data: &mut [f64], time: TimeAxis, frequency: f64) {
    if frequency == 0.0 {
        return;
    }
    let (samples, size) = (time.samples(), (3 * time.samples() / 2).next_power_of_two());
    let mut planner = FftPlanner::new();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let gain = |k: usize| {
        1.0 / (size as f64 * (1.0 + (k.min(size - k) as f64 / (size as f64 * time.interval * frequency)).powi(12)))
    };
    let gains: Vec<f64> = (0..size).map(gain).collect();
    // The filter is real, so two traces go through it as one complex trace.
    for pair in data.chunks_mut(2 * samples) {
        let (first, second) = pair.split_at_mut(samples);
        let at = |trace: &[f64], sample: usize| trace.get(sample).copied().unwrap_or(0.0);
        let mut spectrum: Vec<_> =
            (0..size).map(|sample| Complex64::new(at(first, sample), at(second, sample))).collect();
        forward.process(&mut spectrum);
        spectrum.iter_mut().zip(&gains).for_each(|(value, gain)| *value *= gain);
        inverse.process(&mut spectrum);
        first.iter_mut().zip(&spectrum).for_each(|(to, from)| *to = from.re);
        second.iter_mut().zip(&spectrum).for_each(|(to, from)| *to = from.im);
    }
}

fn store(journal: &Journal, state: &State, search: &Lbfgs) -> Result<()> {
    let vectors = [&search.point.x, &search.point.gradient, &search.scaling]
        .into_iter()
        .chain(search.pairs.iter().flat_map(|(s, y)| [s, y]));
    let arrays: Vec<Stored> = vectors.map(|vector| Values::F64(vector.as_slice().into()).into()).collect();
    journal.store(STATE, state, &arrays)
}

fn load(journal: &Journal) -> Option<(State, Lbfgs)> {
    let (state, arrays): (State, _) = journal.load(STATE)?;
    let arrays = arrays.iter().map(Stored::load).collect::<Result<Vec<_>>>().ok()?;
    let [x, gradient, scaling, pairs @ ..] = &arrays[..] else { return None };
    let point = Point { x: vector(x), value: state.value, gradient: vector(gradient) };
    Some((
        state,
        Lbfgs {
            point,
            scaling: vector(scaling),
            pairs: pairs.as_chunks().0.iter().map(|[s, y]| (vector(s), vector(y))).collect(),
        },
    ))
}
