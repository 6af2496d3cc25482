//! What a pass asks of each shot, and what their answers add up to.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::array::Values;
use crate::data::{Observed, Recorded};
use crate::error::{Result, bad_input};
use crate::grid::space::place;
use crate::imaging::adjoint::footprint::Purpose;
use crate::imaging::adjoint::plan::Adjoint;
use crate::imaging::adjoint::scattering;
use crate::imaging::adjoint::stack::{ShotGradient, Stack, accumulate};
use crate::imaging::misfit::filter::add;
use crate::imaging::misfit::gather::Gather;
use crate::imaging::misfit::wavelet::{Pulse, Taps};
use crate::imaging::misfit::{data_check, mute};
use crate::imaging::offsets::OffsetGathers;
use crate::job::Job;
use crate::job::imaging::Estimation;
use crate::meter::Progress;
use crate::model::Model;
use crate::operator::Operator;
use crate::problem::Problem;
use crate::simulation::schedule::worker::Worker;
use crate::store::spool::{Spool, Stored};

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Task {
    /// The normal equations of the survey's wavelet.
    Fit,
    /// How the misfit pulls at that wavelet.
    Pull,
    #[default]
    Gradient,
    /// The adjoint of Born modelling, applied to the muted data.
    Image,
    /// Likewise, to what the model leaves of the data.
    Scattered,
    /// Born modelling of the `direction`, and then its adjoint.
    Curvature,
    /// The illumination alone.
    Illumination,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Pass {
    pub task: Task,
    /// In Hz, or 0 for none.
    pub lowpass: f64,
    pub illuminates: bool,
    /// Whether to look at the data's size.
    pub checks: bool,
    /// Whether to stop at the misfit.
    pub is_forward_only: bool,
    /// The survey's wavelet filter, and the pull at it.
    pub filter: Vec<f64>,
    pub pull: Vec<f64>,
    /// In place of the job's.
    #[serde(skip)]
    pub model: Option<Arc<Model>>,
    #[serde(skip)]
    pub direction: Arc<Vec<f64>>,
}

/// What shots give beside their fields.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Notes {
    /// Under the pass's low-pass, without it, and of silent modelled traces if the pass checks.
    pub misfit: f64,
    pub whole: f64,
    pub of_silence: f64,
    /// What `Fit` and `Pull` ask for.
    pub equations: Vec<f64>,
    /// The wavelet filter of each shot, or the survey's.
    pub filters: BTreeMap<usize, Vec<f64>>,
    /// Of each kind: how many shots raise it, and the first's text.
    pub doubts: BTreeMap<String, (usize, String)>,
}

#[derive(Debug, Clone, Default)]
pub struct Sum {
    pub fields: Stack,
    pub notes: Notes,
}

impl Notes {
    pub fn add(&mut self, other: Self) {
        (self.misfit, self.whole) = (self.misfit + other.misfit, self.whole + other.whole);
        self.of_silence += other.of_silence;
        self.equations.resize(self.equations.len().max(other.equations.len()), 0.0);
        add(&mut self.equations, 1.0, &other.equations);
        self.filters.extend(other.filters);
        other
            .doubts
            .into_iter()
            .for_each(|(kind, (shots, text))| self.doubts.entry(kind).or_insert((0, text)).0 += shots);
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.doubts
            .values()
            .map(|(shots, text)| if *shots > 1 { format!("{shots} shots, such as {text}") } else { text.clone() })
    }
}

/// Where the recorded shots come from.
pub trait Shots: Send + Sync {
    fn shots(&self) -> &[usize];

    fn shot(&self, problem: &Problem, shot: usize) -> Result<Recorded>;

    /// In the config's survey.
    fn number(&self, shot: usize) -> usize;

    fn is_array(&self) -> bool;
}

impl Shots for Observed {
    fn shots(&self) -> &[usize] {
        &self.shots
    }

    fn shot(&self, problem: &Problem, shot: usize) -> Result<Recorded> {
        self.shot(problem, shot)
    }

    fn number(&self, shot: usize) -> usize {
        self.number(shot)
    }

    fn is_array(&self) -> bool {
        self.is_array
    }
}

pub struct Engine {
    /// Without snapshots.
    pub job: Job,
    pub observed: Arc<dyn Shots>,
    pub adjoint: Adjoint,
    /// The wavelet of the data, where the job's stands in for it.
    pub recorded_with: Option<Pulse>,
    /// The traces of the last `Fit`, for `Pull`.
    modelled: Mutex<Option<(Spool, HashMap<usize, Stored>)>>,
}

impl Engine {
    pub fn new(job: &Job, observed: &Arc<Observed>, purpose: Purpose) -> Result<Self> {
        let mut engine = Self::of(job, observed.clone(), purpose)?;
        engine.adjoint.plan.report.traces = observed.counts.clone();
        Ok(engine)
    }

    pub fn of(job: &Job, observed: Arc<dyn Shots>, purpose: Purpose) -> Result<Self> {
        let adjoint = Adjoint::new(job, observed.shots().len(), purpose)?;
        Ok(Self { job: job.without_snapshots(), observed, adjoint, recorded_with: None, modelled: Mutex::default() })
    }

    /// Runs a pass, after those that find the survey's wavelet for it.
    pub fn run(&self, mut pass: Pass, progress: Progress) -> Result<Sum> {
        // One shot finds its wavelet on the way.
        if self.job.imaging.fit.wavelet != Estimation::Estimate || self.observed.shots().len() == 1 {
            return self.sum(&pass, progress);
        }
        let taps = self.taps();
        let normal =
            self.sum(&Pass { task: Task::Fit, ..pass.clone() }, &|done| progress(0.25 * done))?.notes.equations;
        pass.filter = taps.solve(&normal, None);
        if pass.task == Task::Gradient {
            let pull = self.sum(&Pass { task: Task::Pull, ..pass.clone() }, &|_| progress(0.25))?.notes.equations;
            pass.pull = taps.solve(&normal, Some(&pull));
        }
        *self.modelled.lock().unwrap_or_else(PoisonError::into_inner) = None;
        let mut sum = self.sum(&pass, &|done| progress(0.25 + 0.75 * done))?;
        sum.notes.filters.insert(0, pass.filter);
        Ok(sum)
    }

    pub fn sum(&self, pass: &Pass, progress: Progress) -> Result<Sum> {
        if let Some(cluster) = &self.job.placement.cluster {
            return self.sum_over(cluster, pass, progress);
        }
        let (adjoint, mut sum) = (self.adjoint_for(pass)?, Sum::default());
        let operator = &adjoint.plan.pool.operator;
        let gathers = OffsetGathers::of(&self.job.problem, &self.job.imaging)
            .filter(|_| matches!(pass.task, Task::Image | Task::Scattered));
        let seconds = match pass.task {
            Task::Fit | Task::Pull => adjoint.plan.schedule.duration(),
            _ if pass.is_forward_only => adjoint.plan.schedule.duration(),
            Task::Curvature => adjoint.plan.schedule.duration() + adjoint.seconds(),
            _ => adjoint.seconds(),
        };
        let work = |worker: &mut Worker, shot: usize| self.shot(&adjoint, worker, pass, shot);
        adjoint.plan.pool.run(self.observed.shots(), seconds, progress, work, |shot, (shot_gradient, notes)| {
            match &gathers {
                Some(gathers) => self.add_with_gathers(&mut sum.fields, shot_gradient, (gathers, shot), operator),
                None => sum.fields.add(shot_gradient, operator),
            }
            sum.notes.add(notes);
            Ok(())
        })?;
        sum.fields.apply_chain_rule(&self.job.imaging, operator);
        Ok(sum)
    }

    /// Velocities and stresses get a plan for each model, since its contrasts can shorten the step.
    fn adjoint_for(&self, pass: &Pass) -> Result<Adjoint> {
        let Some(model) = pass.model.clone().filter(|model| !model.parameters.is_empty()) else {
            return Ok(self.adjoint.in_model(pass.model.clone(), pass.illuminates));
        };
        let job = Job { problem: Problem { model, ..self.job.problem.clone() }, ..self.job.clone() };
        Adjoint::new(
            &job,
            self.observed.shots().len(),
            Purpose::Trial { held: self.adjoint.purpose.held(), illuminates: pass.illuminates },
        )
    }

    fn add_with_gathers(
        &self,
        sum: &mut Stack,
        shot_gradient: ShotGradient,
        (gathers, shot): (&OffsetGathers, usize),
        operator: &Operator,
    ) {
        let (model, mut of_shot) = (&operator.regular, Stack::default());
        of_shot.add(shot_gradient, operator);
        of_shot.apply_chain_rule(&self.job.imaging, operator);
        let first = self.job.imaging.first_imaged(&operator.model);
        let image = |node| of_shot.gradient[first + place(model.grid.shape, node)] * model.speed_at(node).powi(3);
        gathers.add(
            &mut sum.gathers,
            [&image, &|node| of_shot.illumination[place(model.grid.shape, node)]],
            self.job.problem.survey.source_of(shot),
        );
        for (total, part) in [
            (&mut sum.gradient, of_shot.gradient),
            (&mut sum.converted, of_shot.converted),
            (&mut sum.illumination, of_shot.illumination),
            (&mut sum.on_rows, of_shot.on_rows),
        ] {
            accumulate(total, part.into_iter());
        }
        sum.statistics = sum.statistics.plus(of_shot.statistics);
    }

    pub fn taps(&self) -> Taps {
        Taps::of(&self.job.problem, &self.job.imaging.fit)
    }

    pub fn gather(&self, shot: usize) -> Result<Gather<'_>> {
        Ok(Gather::new(&self.job.problem, &self.job.imaging, shot, self.observed.shot(&self.job.problem, shot)?))
    }

    fn shot(&self, adjoint: &Adjoint, worker: &mut Worker, pass: &Pass, shot: usize) -> Result<(ShotGradient, Notes)> {
        let mut notes = Notes::default();
        if let Task::Fit | Task::Pull = pass.task {
            let (modelled, gather, taps) =
                (self.modelled(adjoint, worker, pass, shot)?, self.gather(shot)?, self.taps());
            notes.equations = match pass.task {
                Task::Fit => taps.normal(&gather, &modelled),
                _ => taps.project(&modelled, &gather.compare(taps.convolve(&pass.filter, &modelled), pass.lowpass).1),
            };
            return Ok((ShotGradient::default(), notes));
        }
        if pass.is_forward_only {
            let modelled = adjoint.plan.shoot_within_tolerance(worker, &self.job, shot)?.traces;
            self.respond(pass, &self.gather(shot)?, modelled.iter().collect(), None, &mut notes)?;
            return Ok((ShotGradient::default(), notes));
        }
        let scatter = || scattering::shoot(&adjoint.plan, worker, &self.job, &pass.direction, shot);
        let scattered = (pass.task == Task::Curvature).then(scatter).transpose()?.map(|shot| shot.traces);
        let shot_gradient = adjoint.project(worker, &self.job, shot, |modelled| match pass.task {
            Task::Illumination => Ok(Vec::new()),
            _ => self.respond(pass, &self.gather(shot)?, modelled.iter().collect(), scattered.as_ref(), &mut notes),
        })?;
        Ok((shot_gradient, notes))
    }

    /// `Fit` keeps its traces on disk, so that `Pull` need not model them again.
    fn modelled(&self, adjoint: &Adjoint, worker: &mut Worker, pass: &Pass, shot: usize) -> Result<Vec<f64>> {
        let kept = || self.modelled.lock().unwrap_or_else(PoisonError::into_inner);
        let stored = kept().as_mut().filter(|_| pass.task == Task::Pull).and_then(|(_, shots)| shots.remove(&shot));
        if let Some(stored) = stored {
            return Ok(stored.load()?.iter().collect());
        }
        let traces = adjoint.plan.shoot_within_tolerance(worker, &self.job, shot)?.traces;
        let (modelled, mut kept) = (traces.iter().collect(), kept());
        let open = || Spool::new(Some(&std::env::temp_dir().join("faberwave")), self.job.solver.precision);
        let (spool, shots) = match &mut *kept {
            Some(kept) => kept,
            empty => empty.insert((open()?, HashMap::new())),
        };
        shots.insert(shot, spool.keep(traces)?);
        Ok(modelled)
    }

    /// The shot's wavelet filter, if there is one, and the filter's normal equations if it has those.
    pub fn filter(&self, pass: &Pass, gather: &Gather, modelled: &[f64]) -> (Option<Vec<f64>>, Option<Vec<f64>>) {
        let taps = self.taps();
        let normal = (self.job.imaging.fit.wavelet != Estimation::Given && pass.filter.is_empty())
            .then(|| taps.normal(gather, modelled));
        let of_survey = || Some(pass.filter.clone()).filter(|filter| !filter.is_empty());
        (normal.as_ref().map(|normal| taps.solve(normal, None)).or_else(of_survey), normal)
    }

    /// From a shot's modelled traces to the data that drives its adjoint field.
    fn respond(
        &self,
        pass: &Pass,
        gather: &Gather,
        modelled: Vec<f64>,
        scattered: Option<&Values>,
        notes: &mut Notes,
    ) -> Result<Vec<f64>> {
        let (taps, (filter, normal)) = (self.taps(), self.filter(pass, gather, &modelled));
        if pass.checks && filter.is_none() && self.recorded_with.is_none() {
            self.check(pass, gather, &modelled, notes)?;
        }
        notes.filters.extend(filter.clone().filter(|_| normal.is_some()).map(|filter| (gather.shot, filter)));
        let given = || Pulse::of(&self.job.problem.wavelet, gather.time);
        let estimated =
            filter.as_ref().filter(|_| pass.task != Task::Gradient).map(|filter| taps.wavelet(&given(), filter));
        let shaped = |data: Vec<f64>| filter.as_ref().map_or(data.clone(), |filter| taps.convolve(filter, &data));
        Ok(match (pass.task, &filter) {
            (Task::Image, _) => mute::muted(gather, estimated.as_ref().or(self.recorded_with.as_ref())),
            (Task::Scattered | Task::Curvature, _) => {
                let data = match scattered {
                    Some(scattered) => shaped(scattered.iter().collect()),
                    None => mute::scattered(gather, &shaped(modelled)),
                };
                let (size, weighed) = mute::weighed(gather, &estimated.unwrap_or_else(given), data);
                notes.misfit = size;
                filter.as_ref().map_or(weighed.clone(), |filter| taps.correlate(filter, &weighed))
            }
            (_, None) => measure(pass, gather, modelled, notes),
            (_, Some(filter)) => {
                let derivative = measure(pass, gather, taps.convolve(filter, &modelled), notes);
                let pull = normal.map(|normal| taps.solve(&normal, Some(&taps.project(&modelled, &derivative))));
                taps.pull_back(gather, &modelled, [filter, pull.as_ref().unwrap_or(&pass.pull)], derivative)
            }
        })
    }

    fn check(&self, pass: &Pass, gather: &Gather, modelled: &[f64], notes: &mut Notes) -> Result<()> {
        let doubt = (!gather.fit().accepts_any_size).then(|| data_check::doubt(gather, modelled)).flatten();
        let Some(doubt) = doubt else { return Ok(()) };
        let text = format!("shot {}: {}", self.observed.number(gather.shot), doubt.text);
        // An image only changes its scale. A caller may hand over any array to see the gradient that it gives.
        let is_experiment = self.observed.is_array() && pass.model.is_none() && !doubt.is_certain;
        if doubt.is_grave && pass.task == Task::Gradient && !is_experiment {
            return Err(bad_input!("{text}"));
        }
        notes.doubts.insert(doubt.kind.into(), (1, text));
        Ok(())
    }
}

fn measure(pass: &Pass, gather: &Gather, modelled: Vec<f64>, notes: &mut Notes) -> Vec<f64> {
    let whole = (pass.lowpass > 0.0).then(|| gather.compare(modelled.clone(), 0.0).0);
    if pass.checks && pass.model.is_some() {
        notes.of_silence = gather.compare(vec![0.0; modelled.len()], pass.lowpass).0;
    }
    let (misfit, derivative) = gather.compare(modelled, pass.lowpass);
    (notes.misfit, notes.whole) = (misfit, whole.unwrap_or(misfit));
    derivative
}
