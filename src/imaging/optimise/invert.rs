//! Full-waveform inversion, from low frequencies to high.

use std::collections::BTreeMap;
use std::time::Instant;

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::coarse::Coarse;
use super::lbfgs::{HISTORY, Lbfgs, Point};
use super::preconditioner::Preconditioner;
use super::update::Update;
use super::verdict;
use crate::error::Result;
use crate::imaging::adjoint::footprint::Purpose;
use crate::imaging::adjoint::stack::Stack;
use crate::imaging::data::Imaging;
use crate::imaging::outcome::Outcome;
use crate::imaging::pass::engine::Engine;
use crate::imaging::pass::request::{Notes, Pass, Sum, Task};
use crate::job::imaging::Misfit;
use crate::job::strata::adapted;
use crate::job::{Job, Report};
use crate::model::Model;
use crate::statistics::RunStatistics;
use crate::store::journal::Journal;
use crate::units::short;

/// A band whose misfit falls by less than this share has stalled,
const PROGRESS: f64 = 0.01;
/// unless the misfit is below this share of that of silent traces.
const FITTED: f64 = 1e-6;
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
    #[serde(rename = "tally")]
    statistics: RunStatistics,
    /// Of each band that was begun: its first and its latest misfit, and whether it found no lower one.
    #[serde(default)]
    bands: BTreeMap<usize, ([f64; 2], bool)>,
    /// The data's doubts and size in the start model, and the latest wavelets.
    #[serde(default)]
    notes: Notes,
}

/// A finished inversion to go on from. Its last band gets the further iterations.
pub struct Start {
    pub history: Vec<Iteration>,
    pub model: Model,
}

pub struct Inversion<'a> {
    imaging: &'a Imaging,
    engine: Engine,
    update: Update<'a>,
    /// The low-pass filter of each band. The last is always 0: no filter.
    bands: Vec<f64>,
}

/// A band's grid, and its engine, if that is not the job's.
type Stage = Option<(Coarse, Engine)>;

impl<'a> Inversion<'a> {
    /// The job has been through [`Job::bound_model`](crate::job::Job::bound_model).
    pub fn new(imaging: &'a Imaging) -> Result<Self> {
        let job = &imaging.job;
        Ok(Self {
            imaging,
            engine: Engine::new(job, &imaging.observed, Purpose::inversion(job))?,
            update: Update::new(job),
            bands: [&job.imaging.frequencies[..], &[0.0]].concat(),
        })
    }

    pub fn plan(&self) -> &Report {
        &self.engine.adjoint.plan.report
    }

    fn iterations_of(&self, band: usize) -> usize {
        let options = &self.imaging.job.imaging;
        options.update.last_iterations.filter(|_| band + 1 == self.bands.len()).unwrap_or(options.iterations)
    }

    fn iterations_before(&self, band: usize) -> usize {
        (0..band).map(|band| self.iterations_of(band)).sum()
    }

    fn most_iterations(&self) -> usize {
        self.iterations_before(self.bands.len())
    }

    pub fn iterations_left(&self, state: &State) -> usize {
        let done = self.iterations_before(state.band) + state.done.min(self.iterations_of(state.band));
        self.most_iterations().saturating_sub(done)
    }

    /// Goes on from what `journal` holds, or else from `start`.
    /// `on_iteration` sees each new model before it is stored there.
    pub fn run(
        &self,
        journal: Option<&Journal>,
        start: Option<Start>,
        mut on_iteration: impl FnMut(&State, &Outcome) -> Result<()>,
    ) -> Result<(State, Outcome)> {
        let (job, started) = (&self.imaging.job, Instant::now());
        let (mut state, mut search) =
            journal.and_then(load).map_or((State::default(), None), |(state, search)| (state, Some(search)));
        let mut x = search
            .as_ref()
            .map_or_else(|| job.imaging.unknowns(&job.problem.model).into(), |search| search.point.x.clone());
        if let Some(Start { history, model }) = start.filter(|_| search.is_none()) {
            let done = history.iter().skip(1).filter(|iteration| iteration.frequency == 0.0).count();
            (state, x) =
                (State { history, band: self.bands.len() - 1, done, ..state }, job.imaging.unknowns(&model).into());
        }
        let mut stage = (usize::MAX, None);
        loop {
            if state.done >= self.iterations_of(state.band) {
                (state.band, state.done, search) = (state.band + 1, 0, None);
            }
            if state.band >= self.bands.len() {
                break;
            }
            if stage.0 != state.band {
                stage = (state.band, self.stage(self.bands[state.band])?);
            }
            let known = state.history.len();
            let current = self.advance(&mut state, &stage.1, search.take(), x)?;
            x = current.point.x.clone();
            if state.history.len() > known {
                on_iteration(&state, &self.outcome(&state, &x, started)?)?;
            }
            journal.map(|journal| store(journal, &state, &current)).transpose()?;
            search = Some(current);
        }
        drop((search, stage));
        let outcome = self.reviewed(&state, &x, started)?;
        Ok((state, outcome))
    }

    /// The outcome with its coverage, and the reasons to doubt it. That takes one more pass.
    fn reviewed(&self, state: &State, x: &DVector<f64>, started: Instant) -> Result<Outcome> {
        let (job, update, done) = (&self.engine.job, &self.update, self.most_iterations() as f64);
        let model = update.model(x.as_slice(), job.solver.precision);
        let pass = Pass {
            task: Task::Review,
            model: Some(model.clone()),
            scales: state.notes.scales.clone(),
            ..Pass::default()
        };
        let Sum { mut fields, notes } =
            self.engine.run(pass, &|share| (self.imaging.progress)((done + share) / (done + 1.0)))?;
        let mut outcome = self.outcome(state, x, started)?;
        update.add_ties(x.as_slice(), &mut fields.gradient);
        verdict::add_coverage(&mut outcome, update, x.as_slice(), &fields.gradient)?;
        let warnings = &mut outcome.report.warnings;
        warnings.extend(self.stalls(state));
        warnings.extend(verdict::of_model(update, x.as_slice()));
        warnings.extend(adapted::review(&job.problem, &model));
        let left =
            state.history.last().zip(state.history.first()).map_or(1.0, |(last, first)| last.misfit / first.misfit);
        warnings.extend(verdict::of_fit([state.notes.review, notes.review], left, job.imaging.fit.misfit));
        if !notes.filters.is_empty() {
            let given = self.engine.wavelet(&self.engine.taps().spike());
            warnings.extend(verdict::of_wavelets(&self.engine.wavelets(&notes), &given));
        }
        Ok(outcome)
    }

    fn stage(&self, frequency: f64) -> Result<Stage> {
        let job = &self.imaging.job;
        let Some(coarse) = job.imaging.update.coarsens.then(|| Coarse::of(job, frequency)).flatten() else {
            return Ok(None);
        };
        let engine = Engine::new(&coarse.job, &self.imaging.observed, self.engine.adjoint.purpose)?;
        Ok(Some((coarse, engine)))
    }

    /// Takes a step, or without a `search` begins the band at `x`.
    fn advance(&self, state: &mut State, stage: &Stage, search: Option<Lbfgs>, x: DVector<f64>) -> Result<Lbfgs> {
        let (job, band, frequency) = (&self.imaging.job, state.band, self.bands[state.band]);
        let (update, share) = (&self.update, (self.iterations_before(band) + state.done) as f64);
        let preconditioner = Preconditioner::of_inversion(update, frequency);
        let pass = Pass {
            lowpass: frequency,
            illuminates: search.is_none(),
            checks: state.history.is_empty(),
            scales: if search.is_some() && !job.imaging.fit.refits_scales() {
                state.notes.scales.clone()
            } else {
                Vec::new()
            },
            ..Pass::default()
        };
        let progress = |done: f64| (self.imaging.progress)((share + done) / (self.most_iterations() + 1) as f64);
        // A coarser grid cannot give the misfit of all frequencies, so that is measured as a band begins and ends.
        let on_fine_grid = |x: &DVector<f64>| {
            let pass = Pass {
                model: Some(update.model(x.as_slice(), self.engine.job.solver.precision)),
                is_forward_only: true,
                illuminates: false,
                ..pass.clone()
            };
            self.engine.run(pass, &progress).map(|sum| sum.notes)
        };
        let first = (stage.is_some() && pass.checks).then(|| on_fine_grid(&x)).transpose()?;
        let (mut notes, mut illumination, checks) = (Notes::default(), Vec::new(), pass.checks);
        let mut evaluate = |x: DVector<f64>| {
            let model = update.model(x.as_slice(), self.engine.job.solver.precision);
            let Sum { mut fields, notes: new_notes } = match stage {
                Some((coarse, engine)) => coarse.run(&model, |model| {
                    engine.run(Pass { model: Some(model), checks: false, ..pass.clone() }, &progress)
                })?,
                None => self.engine.run(Pass { model: Some(model), ..pass.clone() }, &progress)?,
            };
            (state.evaluations, state.statistics) = (state.evaluations + 1, state.statistics.plus(fields.statistics));
            let ([first, _], _) = *state.bands.entry(band).or_insert(([new_notes.misfit; 2], false));
            update.add_ties(x.as_slice(), &mut fields.gradient);
            let price =
                update.total_variation(first * job.imaging.update.total_variation, x.as_slice(), &mut fields.gradient);
            (notes, illumination) = (new_notes, fields.illumination);
            Ok(Point { x, value: notes.misfit + price, gradient: fields.gradient.into() })
        };
        let (current, moved) = match search {
            Some(mut search) => {
                drop(x);
                let precondition = |scaling: &[f64], gradient: &[f64]| preconditioner.apply(scaling, gradient);
                let moved = search.step(update, &precondition, &mut evaluate)?;
                (search, Some(moved))
            }
            None => {
                let point = evaluate(x)?;
                (
                    Lbfgs {
                        scaling: preconditioner
                            .scaling(point.x.as_slice(), &illumination, point.gradient.as_slice())
                            .into(),
                        point,
                        pairs: Vec::new(),
                    },
                    None,
                )
            }
        };
        state.value = current.point.value;
        let record = state.bands.entry(band).or_insert(([state.value; 2], false));
        if moved == Some(false) {
            (record.1, state.done) = (true, self.iterations_of(band));
            return Ok(current);
        }
        (record.0[1], state.done) = (notes.misfit, state.done + usize::from(moved.is_some()));
        if let Some(first) = first {
            notes = Notes { misfit: notes.misfit, scales: notes.scales, ..first };
        } else if stage.is_some() {
            let held = state.history.last().map_or(0.0, |last| last.misfit);
            notes.whole =
                if state.done == self.iterations_of(band) { on_fine_grid(&current.point.x)?.whole } else { held };
        }
        if moved.is_some() || checks {
            state.history.push(Iteration { misfit: notes.whole, frequency, band_misfit: notes.misfit });
        }
        state.notes = if checks {
            notes
        } else {
            Notes { filters: notes.filters, scales: notes.scales, ..std::mem::take(&mut state.notes) }
        };
        Ok(current)
    }

    fn outcome(&self, state: &State, x: &DVector<f64>, started: Instant) -> Result<Outcome> {
        let statistics = state.statistics.shared_among(state.evaluations);
        let sum = Sum { fields: Stack::of_statistics(statistics), notes: state.notes.clone() };
        let mut outcome = Outcome::new(
            &self.engine,
            self.update.model(x.as_slice(), self.engine.job.solver.precision),
            &sum,
            started,
        )?;
        outcome.report.misfit = state.history.last().map(|last| last.misfit);
        let list = |of: fn(&Iteration) -> f64| state.history.iter().map(of).collect();
        outcome.add_history("misfit", list(|step| step.misfit))?;
        outcome.add_history("band_misfit", list(|step| step.band_misfit))?;
        outcome.add_history("band_frequency", list(|step| step.frequency))?;
        Ok(outcome)
    }

    fn stalls(&self, state: &State) -> impl Iterator<Item = String> {
        state.bands.iter().filter_map(|(&band, &([first, last], has_stopped))| {
            // Travel times jump where another peak takes over, so they end without a lower misfit, and soon.
            let jumps = self.imaging.job.imaging.fit.misfit == Misfit::Traveltime;
            (!jumps || band == 0).then_some(())?;
            let has_stopped = has_stopped && !jumps;
            let is_unfit = last > FITTED * state.notes.of_silence && last > FITTED.sqrt() * first;
            (is_unfit && (has_stopped || last > (1.0 - PROGRESS) * first)).then(|| {
                format!(
                    "the inversion stalled with {}: the misfit fell by {} %{}. Unless the data is fitted to its noise, look at \
                     the fit with `faberwave compare`, and try imaging.wavelet = \"estimate\", lower imaging.frequencies or \
                     imaging.misfit = \"traveltime\"",
                    band_name(self.bands[band]),
                    short(100.0 * (1.0 - last / first)),
                    if has_stopped { ", and then no lower one was found" } else { "" }
                )
            })
        })
    }
}

impl State {
    /// Whether the model explains little of the data, and is no better than at the start.
    pub fn is_futile(&self) -> bool {
        let is_unfit = self.bands.values().next().is_some_and(|([_, last], _)| *last > 0.5 * self.notes.of_silence);
        let is_idle = |([first, last], _): &([f64; 2], bool)| *last > (1.0 - 0.1 * PROGRESS) * first;
        self.notes.of_silence > 0.0 && is_unfit && self.bands.values().all(is_idle)
    }
}

pub fn band_name(frequency: f64) -> String {
    if frequency > 0.0 { format!("up to {frequency} Hz") } else { "all frequencies".into() }
}

/// The point, its gradient, the scaling, and then the pairs.
fn vectors(search: &Lbfgs) -> impl Iterator<Item = &DVector<f64>> {
    [&search.point.x, &search.point.gradient, &search.scaling]
        .into_iter()
        .chain(search.pairs.iter().flat_map(|(s, y)| [s, y]))
}

fn store(journal: &Journal, state: &State, search: &Lbfgs) -> Result<()> {
    journal.store_floats(STATE, state, &Vec::from_iter(vectors(search).map(DVector::as_slice)))
}

fn load(journal: &Journal) -> Option<(State, Lbfgs)> {
    let (state, arrays): (State, _) = journal.load_floats(STATE)?;
    let mut vectors = arrays.into_iter().map(DVector::from_vec);
    let point = Point { x: vectors.next()?, value: state.value, gradient: vectors.next()? };
    let scaling = vectors.next()?;
    let pairs = std::iter::from_fn(|| vectors.next().zip(vectors.next())).collect();
    Some((state, Lbfgs { point, scaling, pairs }))
}

impl Purpose {
    pub fn inversion(job: &Job) -> Self {
        let most = job.imaging.iterations.max(job.imaging.update.last_iterations.unwrap_or(0));
        // The pairs before the last step; the point, its gradient and the scaling; the direction, and the trial with its model.
        let held = (2 * (most - 1).min(HISTORY) as u64 + 6) * job.unknown_bytes() + job.problem.model.bytes();
        if job.problem.model.parameters.is_empty() {
            Self::Inversion(held)
        } else {
            Self::Trial { held, illuminates: true }
        }
    }
}
