//! Runs a pass: each shot in turn, and the sum of what they give.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::checkpoint::{Checkpoints, PartialSum};
use super::request::{Notes, Pass, Sum, Task};
use crate::array::Values;
use crate::data::{Observed, Recorded};
use crate::error::{Result, bad_input};
use crate::grid::space::place;
use crate::imaging::adjoint::footprint::Purpose;
use crate::imaging::adjoint::plan::Adjoint;
use crate::imaging::adjoint::scattering;
use crate::imaging::adjoint::stack::{ShotGradient, Stack, accumulate};
use crate::imaging::misfit::gather::Gather;
use crate::imaging::misfit::review::{self, Review};
use crate::imaging::misfit::wavelet::{Pulse, Taps};
use crate::imaging::misfit::{data_check, mute, scales};
use crate::imaging::offsets::OffsetGathers;
use crate::job::Job;
use crate::job::imaging::Estimation;
use crate::meter::Progress;
use crate::operator::Operator;
use crate::problem::Problem;
use crate::simulation::schedule::worker::Worker;
use crate::store::spool::{Spool, Stored};
use crate::units::short;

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
    /// Where the sums are kept as they grow.
    pub checkpoints: Option<Arc<Checkpoints>>,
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
        Ok(Self {
            job: job.without_snapshots(),
            observed,
            adjoint,
            recorded_with: None,
            checkpoints: None,
            modelled: Mutex::default(),
        })
    }

    /// Runs a pass, after those that find the components' scales and the survey's wavelet for it.
    pub fn run(&self, mut pass: Pass, progress: Progress) -> Result<Sum> {
        // One shot finds its wavelet on the way.
        let is_shared = self.job.imaging.fit.wavelet == Estimation::Estimate && self.observed.shots().len() > 1;
        let shares = [self.lacks_scales(&pass), is_shared].map(|is_run| if is_run { 0.2 } else { 0.0 });
        let doubt = self.find_scales(&mut pass, &|done| progress(shares[0] * done))?;
        let before = shares[0] + shares[1];
        if is_shared {
            let (taps, fit) = (self.taps(), Pass { task: Task::Fit, ..pass.clone() });
            let normal = self.sum(&fit, &|done| progress(shares[0] + shares[1] * done))?.notes.equations;
            pass.filter = taps.solve(&normal, None);
            if pass.task == Task::Gradient && !pass.is_forward_only {
                let pull = self.sum(&Pass { task: Task::Pull, ..pass.clone() }, &|_| progress(before))?.notes.equations;
                pass.pull = taps.solve(&normal, Some(&pull));
            }
            *self.modelled.lock().unwrap_or_else(PoisonError::into_inner) = None;
        }
        let mut sum = self.sum(&pass, &|done| progress(before + (1.0 - before) * done))?;
        sum.notes.filters.extend(is_shared.then_some((0, pass.filter)));
        sum.notes.doubts.extend(doubt.map(|text| ("scales".into(), (1, text))));
        sum.notes.scales = pass.scales;
        Ok(sum)
    }

    fn lacks_scales(&self, pass: &Pass) -> bool {
        self.job.imaging.reading.conventions.estimates_scales && pass.scales.is_empty()
    }

    /// Gives a warning if one is doubtful.
    pub fn find_scales(&self, pass: &mut Pass, progress: Progress) -> Result<Option<String>> {
        if !self.lacks_scales(pass) {
            return Ok(None);
        }
        let sums = self.sum(&Pass { task: Task::Scale, ..pass.clone() }, progress)?.notes.equations;
        pass.scales = scales::solve(&sums, &self.job.imaging.fit);
        Ok(scales::doubtful(&sums).map(|(component, likeness)| {
            format!(
                "the data's {} correlates with the model's by only {}, so its estimated scale of {} may be wrong, even in \
                 sign. Give imaging.component_scales, or a better model",
                self.job.problem.instruments.components[component].name(),
                short(likeness),
                short(pass.scales[component])
            )
        }))
    }

    pub fn sum(&self, pass: &Pass, progress: Progress) -> Result<Sum> {
        if let Some(cluster) = &self.job.placement.cluster {
            return self.sum_over(cluster, pass, progress);
        }
        let adjoint = self.adjoint_for(pass)?;
        let operator = &adjoint.plan.pool.operator;
        let gathers = OffsetGathers::of(&self.job.problem, &self.job.imaging)
            .filter(|_| matches!(pass.task, Task::Image | Task::Scattered));
        let seconds = match pass.task {
            Task::Scale | Task::Fit | Task::Pull => adjoint.plan.schedule.duration(),
            _ if pass.is_forward_only => adjoint.plan.schedule.duration(),
            Task::Curvature => adjoint.plan.schedule.duration() + adjoint.seconds(),
            _ => adjoint.seconds(),
        };
        let mut partial = PartialSum::resume(self.checkpoints.as_deref(), pass.task);
        let (shots, kept) = (self.observed.shots(), partial.shots);
        let progress = |done: f64| progress((kept as f64 + done * (shots.len() - kept) as f64) / shots.len() as f64);
        let work = |worker: &mut Worker, shot: usize| self.shot(&adjoint, worker, pass, shot);
        let add = |shot: usize, (shot_gradient, notes)| {
            // After a failure, shots may come out of turn. The sum's rounding depends on their order.
            if shots[partial.shots] != shot {
                return Ok(());
            }
            match &gathers {
                Some(gathers) => {
                    self.add_with_gathers(&mut partial.sum.fields, shot_gradient, (gathers, shot), operator)
                }
                None => partial.sum.fields.add(shot_gradient, operator),
            }
            partial.sum.notes.add(notes);
            partial.count_shot()
        };
        let ended = (kept < shots.len()).then(|| adjoint.plan.pool.run(&shots[kept..], seconds, &progress, work, add));
        let mut sum = partial.end(ended.unwrap_or(Ok(())))?;
        // With gathers, each shot has had it.
        if gathers.is_none() {
            sum.fields.apply_chain_rule(&self.job.imaging, operator);
        }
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
        let first = self.job.imaging.first_imaged(model);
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

    /// Those that were estimated, band-passed and on the data's clock.
    pub fn wavelets(&self, notes: &Notes) -> Vec<Pulse> {
        notes.filters.values().map(|filter| self.wavelet(filter)).collect()
    }

    /// The config's under a filter, likewise.
    pub fn wavelet(&self, filter: &[f64]) -> Pulse {
        let (Problem { wavelet, time, .. }, options) = (&self.job.problem, &self.job.imaging);
        let pulse = self.taps().wavelet(&Pulse::of(wavelet, *time), filter).filtered(options.fit.passband(wavelet));
        Pulse { start: pulse.start - time.start - options.reading.time_zero, ..pulse }
    }

    pub fn gather(&self, pass: &Pass, shot: usize) -> Result<Gather<'_>> {
        let mut gather =
            Gather::new(&self.job.problem, &self.job.imaging, shot, self.observed.shot(&self.job.problem, shot)?);
        let each = gather.component_len();
        for (values, scale) in gather.observed.chunks_mut(each).zip(&pass.scales) {
            values.iter_mut().for_each(|value| *value *= scale);
        }
        Ok(gather)
    }

    fn shot(&self, adjoint: &Adjoint, worker: &mut Worker, pass: &Pass, shot: usize) -> Result<(ShotGradient, Notes)> {
        let mut notes = Notes::default();
        if let Task::Fit | Task::Pull = pass.task {
            let (modelled, gather, taps) =
                (self.modelled(adjoint, worker, pass, shot)?, self.gather(pass, shot)?, self.taps());
            notes.equations = match pass.task {
                Task::Fit => taps.normal(&gather, &modelled),
                _ => taps.project(&modelled, &gather.compare(taps.convolve(&pass.filter, &modelled), pass.lowpass).1),
            };
            return Ok((ShotGradient::default(), notes));
        }
        if pass.is_forward_only || pass.task == Task::Scale {
            let modelled = adjoint.plan.shoot_within_tolerance(worker, &self.job, shot)?.traces.iter().collect();
            let gather = self.gather(pass, shot)?;
            match pass.task {
                Task::Scale => notes.equations = scales::sums(&gather, modelled, self.taps(), pass.lowpass),
                _ => drop(self.respond(pass, &gather, modelled, None, &mut notes)?),
            }
            return Ok((ShotGradient::default(), notes));
        }
        let scatter = || scattering::shoot(&adjoint.plan, worker, &self.job, &pass.direction, shot);
        let scattered = (pass.task == Task::Curvature).then(scatter).transpose()?.map(|shot| shot.traces);
        let shot_gradient = adjoint.project(worker, &self.job, shot, |modelled| match pass.task {
            Task::Illumination => Ok(Vec::new()),
            _ => {
                self.respond(pass, &self.gather(pass, shot)?, modelled.iter().collect(), scattered.as_ref(), &mut notes)
            }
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
        let shaped = |data: Vec<f64>| filter.as_ref().map_or(data.clone(), |filter| taps.convolve(filter, &data));
        if pass.checks && self.recorded_with.is_none() && !gather.fit().accepts_any_size {
            let of_components = || data_check::doubt_of_components(gather, &shaped(modelled.clone()));
            let doubt = self.job.imaging.constraints.as_ref().and_then(|_| of_components());
            let doubt = doubt.or_else(|| filter.is_none().then(|| data_check::doubt(gather, &modelled))?);
            doubt.map(|doubt| self.raise(pass, gather, doubt, notes)).transpose()?;
        }
        notes.filters.extend(filter.clone().filter(|_| normal.is_some()).map(|filter| (gather.shot, filter)));
        let given = || Pulse::of(&self.job.problem.wavelet, gather.time);
        let estimated =
            filter.as_ref().filter(|_| pass.task != Task::Gradient).map(|filter| taps.wavelet(&given(), filter));
        Ok(match (pass.task, &filter) {
            (Task::Review, _) => {
                notes.review = Review::of(gather, shaped(modelled), 0.0);
                let noise = review::noise(gather, self.observed.number(gather.shot));
                filter.as_ref().map_or(noise.clone(), |filter| taps.correlate(filter, &noise))
            }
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
            _ if pass.is_forward_only => measure(pass, gather, shaped(modelled), notes),
            (_, None) => measure(pass, gather, modelled, notes),
            (_, Some(filter)) => {
                let derivative = measure(pass, gather, taps.convolve(filter, &modelled), notes);
                let pull = normal.map(|normal| taps.solve(&normal, Some(&taps.project(&modelled, &derivative))));
                taps.pull_back(gather, &modelled, [filter, pull.as_ref().unwrap_or(&pass.pull)], derivative)
            }
        })
    }

    fn raise(&self, pass: &Pass, gather: &Gather, doubt: data_check::Doubt, notes: &mut Notes) -> Result<()> {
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
        notes.review = Review::of(gather, modelled.clone(), pass.lowpass);
    }
    let (misfit, derivative) = gather.compare(modelled, pass.lowpass);
    (notes.misfit, notes.whole) = (misfit, whole.unwrap_or(misfit));
    derivative
}
