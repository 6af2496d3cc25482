//! Gradients, Born modelling, migration and inversion.

pub mod adjoint;
mod agenda;
mod born;
mod coarse;
pub mod delegate;
mod drive;
mod filter;
mod footprint;
mod gather;
pub mod invert;
mod lbfgs;
mod likeness;
mod migrate;
mod misfit;
mod offsets;
pub mod outcome;
mod packing;
mod parking;
mod pass;
pub mod projection;
mod sources;
mod storage;
mod sweep;
pub mod tape;
mod update;
mod wavelet;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use crate::array::Array;
use crate::config::Config;
use crate::data::{Catalog, Data, Observed};
use crate::error::{Result, bad_input, require};
use crate::grid::{Space, Z};
use crate::job::imaging::Estimation;
use crate::job::{Job, Report};
use crate::model::Parameter;
use crate::simulation::Simulation;
use crate::simulation::calibration::accuracy;
use crate::survey::TimeAxis;
use crate::units::short;
use adjoint::Purpose;
pub use outcome::Findings;
use outcome::Outcome;
use pass::{Engine, Pass, Task};
use wavelet::Taps;

/// Sees the plan before its work starts.
pub type OnPlanned<'a> = &'a dyn Fn(&Report);

/// A derivative with respect to velocity, and any others that the config asks for, summed over shots.
///
/// The PML is held fixed, although it repeats the model's edges: an edge node has only its own share.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gradient {
    /// `[x, z]` or `[x, y, z]`, per node and per m/s. It is in f64 wherever f32 has no room for it.
    pub gradient: Array,
    /// The function that it is the derivative of.
    pub misfit: f64,
    /// The datasets that only some jobs have, by name, such as `gradient_vs` or an estimated `wavelet`.
    pub others: BTreeMap<String, Array>,
    /// What the run did.
    pub report: Report,
}

/// A job with recorded data, to image or invert as the config's `imaging` table says.
#[derive(Clone)]
pub struct Imaging {
    pub(crate) job: Job,
    pub(crate) observed: Arc<Observed>,
    progress: Arc<dyn Fn(f64) -> bool + Send + Sync>,
}

impl Simulation {
    /// The misfit J = ½ Δ Σ (modelled − `observed`)², or the config's, and its gradient.
    /// `observed` is `[shot, receiver, sample]`, or `[shot, component, receiver, sample]`.
    pub fn gradient(&self, observed: &Array) -> Result<Gradient> {
        let (mut job, mut shots) = (self.job.clone(), self.shots.clone());
        // A shot that is selected twice has data of its own each time.
        if shots.iter().collect::<std::collections::HashSet<_>>().len() < shots.len() {
            (job.problem.survey, shots) = (job.problem.survey.cut_to(&shots, |_| true), (0..shots.len()).collect());
        }
        let catalog = Catalog::new(&Data::Array(Arc::new(observed.clone())))?;
        let mut observed =
            Observed::new(catalog, &mut job.problem, &job.imaging.reading, Some(&shots), &mut job.warnings)?;
        observed.review(&job.problem, &mut job.warnings)?;
        Imaging { progress: Arc::clone(&self.progress), ..Imaging::of(job, observed)? }.gradient()
    }
}

impl Imaging {
    /// Reads the config's files and looks through the data. Its headers give what the config leaves out.
    /// `shots` selects among the survey's, counted from 0.
    pub fn new(config: &Config, data: &Data, shots: Option<&[usize]>) -> Result<Self> {
        Self::selecting(config, data, |_| Ok(shots.map(Vec::from)))
    }

    /// `select` gets the number of shots.
    pub(crate) fn selecting(
        config: &Config,
        data: &Data,
        select: impl FnOnce(usize) -> Result<Option<Vec<usize>>>,
    ) -> Result<Self> {
        let (draft, observed) = Job::with_data(config, Catalog::new(data)?, |job| {
            adjoint::check_supported(job)?;
            select(job.problem.survey.shots())
        })?;
        Self::of(accuracy::settled(draft)?, observed)
    }

    fn of(mut job: Job, mut observed: Observed) -> Result<Self> {
        job.prepare_imaging()?.into_iter().for_each(|earlier| observed.start_earlier(earlier));
        Ok(Self { job, observed: Arc::new(observed), progress: Arc::new(|_| true) })
    }

    /// As [`Simulation::on_progress`].
    pub fn on_progress(&mut self, progress: impl Fn(f64) -> bool + Send + Sync + 'static) {
        self.progress = Arc::new(progress);
    }

    /// The misfit and its gradient, in the model as it is given.
    pub fn gradient(&self) -> Result<Gradient> {
        self.differentiated(false, &|_| ())?.into_gradient()
    }

    /// What the `migrate` command writes.
    pub fn migrate(&self) -> Result<Findings> {
        self.clone().smoothed()?.migrated(&|_| ())?.into_findings()
    }

    /// What the `invert` command writes. Nothing is kept to resume from.
    pub fn invert(&self) -> Result<Findings> {
        let mut imaging = self.clone().smoothed()?;
        imaging.job.bound_model()?;
        invert::Inversion::new(&imaging)?.run(None, None, |_, _| Ok(()))?.1.into_findings()
    }

    pub(crate) fn smoothed(mut self) -> Result<Self> {
        self.job.smooth_model().map(|()| self)
    }

    pub(crate) fn differentiated(&self, masks_water: bool, on_planned: OnPlanned) -> Result<Outcome> {
        let (engine, started) = (Engine::new(&self.job, &self.observed, Purpose::Gradient)?, Instant::now());
        on_planned(&engine.adjoint.plan.report);
        let (mut sum, model) =
            (engine.run(Pass { checks: true, ..Pass::default() }, &*self.progress)?, &self.job.problem.model);
        let mut outcome = Outcome::new(&engine, Arc::clone(model), &sum, started)?;
        self.job.apply_mask(&mut sum.fields.gradient);
        let water = if masks_water { self.job.water_rows() } else { 0 };
        sum.fields.gradient.chunks_mut(model.shape[Z]).for_each(|column| column[..water].fill(0.0));
        outcome.report.misfit = Some(sum.notes.misfit);
        let is_simultaneous = self.job.problem.survey.is_simultaneous();
        outcome.add_gradients(&self.job, &sum.fields, |source| {
            if is_simultaneous { source } else { self.observed.number(source) }
        })?;
        Ok(outcome)
    }

    /// One shot's observed and modelled traces as the misfit sees them, by its number in the config's survey.
    pub(crate) fn side_by_side(&self, number: Option<usize>) -> Result<(usize, [Vec<f64>; 2])> {
        let is_it = |&shot: &usize| number.is_none_or(|number| self.observed.number(shot) == number);
        let shot = self.observed.shots.iter().copied().find(is_it);
        let shot =
            shot.ok_or_else(|| bad_input!("--shot {}: no trace of it is used. Choose another", number.unwrap_or(0)))?;
        let (engine, taps) = (Engine::new(&self.job, &self.observed, Purpose::Gradient)?, Taps::of(&self.job));
        let mut pass = Pass { task: Task::Fit, ..Pass::default() };
        if self.job.imaging.fit.wavelet == Estimation::Estimate {
            pass.filter = taps.solve(&engine.sum(&pass, &*self.progress)?.notes.equations, None);
        }
        let (plan, gather, mut modelled) = (&engine.adjoint.plan, engine.gather(shot)?, Vec::new());
        plan.crew.run(
            &[shot],
            plan.course.duration(),
            &*self.progress,
            |worker, shot| plan.shoot_guarded(worker, &engine.job, shot),
            |_, shot| {
                modelled.extend(shot.traces.iter());
                Ok(())
            },
        )?;
        let modelled = engine
            .filter(&pass, &gather, &modelled)
            .0
            .map_or(modelled.clone(), |filter| taps.convolve(&filter, &modelled));
        let prepare = |data: Vec<f64>| {
            let mut data = gather.prepared(data, gather.filter(0.0).as_ref());
            if gather.fit().is_balanced() {
                misfit::balance(&mut data, gather.time);
            }
            gather.weigh(&mut data, 1);
            data
        };
        Ok((shot, [gather.observed.clone(), modelled].map(prepare)))
    }
}

/// What a job's data is for.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    Gradient,
    Migration,
    Inversion,
}

impl Job {
    /// Checks it, and lengthens its record for a wavelet that is estimated. Says how much earlier that then starts.
    pub(crate) fn prepare_imaging(&mut self) -> Result<Option<f64>> {
        adjoint::check_supported(self)?;
        self.check_imaging()?;
        self.warnings.extend(self.mixed_units());
        if self.imaging.fit.wavelet == Estimation::Given {
            return Ok(None);
        }
        // The wavelet's filter reads the modelled traces before and after each sample that it fits.
        let (time, lags) = (self.problem.time, self.usual_lags());
        let earlier = (time.start / time.interval + 1e-9).floor() * time.interval;
        let duration = time.duration + earlier + (-lags[0]).max(0.0) + time.interval;
        self.problem.time = TimeAxis { duration, start: (time.start - earlier).max(0.0), ..time };
        self.imaging.fit.lags = Some(lags);
        self.imaging.reading.time_zero += earlier;
        require!(
            lags.iter().all(|lag| lag.abs() <= time.duration) && !Taps::of(self).are_too_many(),
            "imaging.wavelet_lags = {lags:?} is too long to estimate. Give seconds, and shorten it"
        );
        Ok(Some(earlier))
    }

    /// Of a job that is prepared and smoothed. The work is that of one pass over the shots.
    pub(crate) fn plan_imaging(mut self, shots: usize, goal: Goal) -> Result<Report> {
        let purpose = match goal {
            Goal::Gradient => Purpose::Gradient,
            Goal::Migration => {
                self = self.for_migration()?.0;
                Purpose::migration(&self)
            }
            Goal::Inversion => self.bound_model().map(|()| Purpose::inversion(&self))?,
        };
        Ok(adjoint::Adjoint::new(&self, shots, purpose)?.plan.report)
    }

    fn without_snapshots(&self) -> Self {
        let mut job = self.clone();
        job.problem.snapshots.clear();
        job
    }

    /// A warning if components of different units are summed as they are.
    fn mixed_units(&self) -> Option<String> {
        let (problem, fit) = (&self.problem, &self.imaging.fit);
        let (components, rock) =
            (&problem.instruments.components, problem.model.material_near(problem.survey.receivers_of(0)[0]));
        let is_mixed = components.iter().any(|own| own.derivatives() != components[0].derivatives());
        let wavenumber = std::f64::consts::TAU * problem.wavelet.typical_frequency() / rock[Parameter::Velocity];
        let weight = |order: i32| rock[Parameter::Density] * rock[Parameter::Velocity] / wavenumber.powi(order);
        (is_mixed && fit.component_weights.is_empty() && !fit.is_balanced()).then(|| {
            let weights: Vec<String> = components.iter().map(|own| short(own.derivatives().map_or(1.0, weight))).collect();
            format!("the components have different units, so the largest numbers decide the fit. For like shares, set imaging.component_weights = [{}]", weights.join(", "))
        })
    }

    /// Refuses the options that do not fit the job, or that leave nothing to fit.
    fn check_imaging(&self) -> Result<()> {
        let (problem, model, fit) = (&self.problem, &self.problem.model, &self.imaging.fit);
        require!(
            !fit.to_2d || model.space() == Space::Plane,
            "imaging.to_2d is for a 2-D model, and this one is 3-D. Remove it"
        );
        let components = problem.instruments.components.len();
        require!(
            [0, components].contains(&fit.component_weights.len()),
            "imaging.component_weights has {} numbers, and the receivers have {components} components. Give one for each",
            fit.component_weights.len()
        );
        if let Some(mask) = &self.imaging.update.mask {
            require!(
                mask.shape == model.sides(),
                "imaging.mask has the shape {:?}, and the grid's {} is {:?}. Give a number for each node",
                mask.shape,
                model.space().names(),
                model.sides()
            );
        }
        let highest = problem.wavelet.highest_frequency();
        require!(
            fit.band.is_none_or(|[low, _]| low < highest),
            "imaging.band starts above the wavelet, which reaches {} Hz. Lower it, or raise the wavelet's frequency",
            short(highest)
        );
        let has_window = |shot: usize| {
            let traces = problem.survey.receivers_of(shot).len();
            let recorded =
                crate::data::Recorded { values: Vec::new(), spans: vec![0..1; traces], weights: vec![1.0; traces] };
            let is_open = |window: &gather::Window| {
                !window.span.is_empty() && window.rise.max(0.0) < window.fall.min(problem.time.duration)
            };
            gather::Gather::new(self, shot, recorded).windows.iter().any(is_open)
        };
        require!(
            (0..problem.survey.shots()).any(has_window),
            "imaging.offsets, .times and the mutes leave nothing of any trace. Widen them, and give metres and seconds"
        );
        Ok(())
    }
}
