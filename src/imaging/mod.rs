//! Gradients, Born modelling, migration and inversion.

pub mod adjoint;
mod born;
pub mod data;
mod migrate;
mod misfit;
mod offsets;
pub mod optimise;
pub mod outcome;
pub mod pass;
mod prepare;
mod smoothing;
pub mod tape;
mod water;

use std::sync::Arc;
use std::time::Instant;

use crate::array::Array;
use crate::config::Config;
use crate::data::{Catalog, Data, Observed};
use crate::error::{Result, bad_input};
use crate::grid::Z;
use crate::job::imaging::Estimation;
use crate::job::{Job, Report};
use crate::simulation::Simulation;
use crate::simulation::calibration::accuracy;
use crate::survey::TimeAxis;
use adjoint::footprint::Purpose;
use adjoint::plan::{self, Adjoint};
pub use data::Imaging;
use data::OnPlanned;
use optimise::invert;
use outcome::Outcome;
pub use outcome::{Findings, Gradient};
use pass::engine::Engine;
use pass::request::{Pass, Task};

impl Simulation {
    /// The misfit J = ½ Δ Σ (modelled − `observed`)², or the config's, and its gradient.
    /// `observed` is `[shot, receiver, sample]`, or `[shot, component, receiver, sample]`.
    pub fn gradient(&self, observed: &Array) -> crate::Result<Gradient> {
        let (mut job, mut shots) = (self.job.clone(), self.shots.clone());
        // A shot that is selected twice has separate data each time.
        if shots.iter().collect::<std::collections::HashSet<_>>().len() < shots.len() {
            (job.problem.survey, shots) = (job.problem.survey.cut_to(&shots, |_| true), (0..shots.len()).collect());
        }
        let catalog = Catalog::new(&Data::Array(Arc::new(observed.clone())), &job.imaging.reading.conventions)?;
        let mut observed =
            Observed::new(catalog, &mut job.problem, &job.imaging.reading, Some(&shots), &mut job.provenance.warnings)?;
        observed.review(&job.problem, &mut job.provenance.warnings)?;
        Imaging { progress: Arc::clone(&self.progress), ..Imaging::of(job, observed)? }.gradient()
    }
}

/// What a job's data is for.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    Gradient,
    Migration,
    Inversion,
}

impl Imaging {
    /// Reads the config's files and looks through the data. Its headers give what the config leaves out.
    /// `shots` selects among the survey's, counted from 0.
    pub fn new(config: &Config, data: &Data, shots: Option<&[usize]>) -> crate::Result<Self> {
        Ok(Self::selecting(config, data, |_| Ok(shots.map(Vec::from)))?)
    }

    /// `select` gets the number of shots.
    pub(crate) fn selecting(
        config: &Config,
        data: &Data,
        select: impl FnOnce(usize) -> Result<Option<Vec<usize>>>,
    ) -> Result<Self> {
        let (draft, observed) = Job::with_data(config, data, |job| {
            plan::check_supported(job)?;
            select(job.problem.survey.shots())
        })?;
        Self::of(accuracy::calibrated(draft)?.job, observed)
    }

    fn of(mut job: Job, mut observed: Observed) -> Result<Self> {
        job.prepare_imaging()?.into_iter().for_each(|earlier| observed.start_earlier(earlier));
        Ok(Self { job, observed: Arc::new(observed), progress: Arc::new(|_| true), checkpoints: None })
    }

    /// As [`Simulation::on_progress`].
    pub fn on_progress(&mut self, progress: impl Fn(f64) -> bool + Send + Sync + 'static) {
        self.progress = Arc::new(progress);
    }

    /// The misfit and its gradient, in the model as it is given.
    pub fn gradient(&self) -> crate::Result<Gradient> {
        Ok(self.differentiated(false, &|_| ())?.into_gradient()?)
    }

    /// What the `migrate` command writes.
    pub fn migrate(&self) -> crate::Result<Findings> {
        Ok(self.clone().smoothed()?.migrated(&|_| ())?.into_findings()?)
    }

    /// What the `invert` command writes. Nothing is kept to resume from.
    pub fn invert(&self) -> crate::Result<Findings> {
        let mut imaging = self.clone().smoothed()?;
        imaging.job.bound_model()?;
        Ok(invert::Inversion::new(&imaging)?.run(None, None, |_, _| Ok(()))?.1.into_findings()?)
    }

    /// Stored runs are matched by it.
    pub(crate) fn fingerprint(&self) -> serde_json::Value {
        let Self { job, observed, .. } = self;
        serde_json::json!([job.fingerprint(), observed.fingerprint, job.imaging.fingerprint(), observed.shots])
    }

    pub(crate) fn smoothed(mut self) -> Result<Self> {
        self.job.smooth_model().map(|()| self)
    }

    pub(crate) fn differentiated(&self, masks_water: bool, on_planned: OnPlanned) -> Result<Outcome> {
        let (mut engine, started) = (Engine::new(&self.job, &self.observed, Purpose::Gradient)?, Instant::now());
        engine.checkpoints = self.checkpoints.clone();
        on_planned(&engine.adjoint.plan.report);
        let (mut sum, model) =
            (engine.run(Pass { checks: true, ..Pass::default() }, &*self.progress)?, &self.job.problem.model);
        let mut outcome = Outcome::new(&engine, Arc::clone(model), &sum, started)?;
        self.job.imaging.apply_mask(&mut sum.fields.gradient);
        let water = if masks_water { self.job.imaging.water_rows(&self.job.problem.model.grid) } else { 0 };
        sum.fields.gradient.chunks_mut(model.grid.shape[Z]).for_each(|column| column[..water].fill(0.0));
        outcome.report.misfit = Some(sum.notes.misfit);
        let is_simultaneous = self.job.problem.survey.is_simultaneous();
        outcome.add_gradients(&self.job, &sum.fields, |source| {
            if is_simultaneous { source } else { self.observed.number(source) }
        })?;
        Ok(outcome)
    }

    /// One shot's observed and modelled traces as the misfit sees them and on the data's clock, by its number in the config's survey.
    pub(crate) fn side_by_side(&self, number: Option<usize>) -> Result<(usize, TimeAxis, [Vec<f64>; 2])> {
        let is_it = |&shot: &usize| number.is_none_or(|number| self.observed.number(shot) == number);
        let shot = self.observed.shots.iter().copied().find(is_it);
        let shot =
            shot.ok_or_else(|| bad_input!("--shot {}: no trace of it is used. Choose another", number.unwrap_or(0)))?;
        let engine = Engine::new(&self.job, &self.observed, Purpose::Gradient)?;
        let taps = engine.taps();
        let mut pass = Pass { task: Task::Fit, ..Pass::default() };
        engine.find_scales(&mut pass, &*self.progress)?;
        if self.job.imaging.fit.wavelet == Estimation::Estimate {
            pass.filter = taps.solve(&engine.sum(&pass, &*self.progress)?.notes.equations, None);
        }
        let (plan, gather, mut modelled) = (&engine.adjoint.plan, engine.gather(&pass, shot)?, Vec::new());
        plan.pool.run(
            &[shot],
            plan.schedule.duration(),
            &*self.progress,
            |worker, shot| plan.shoot_within_tolerance(worker, &engine.job, shot),
            |_, shot| {
                modelled.extend(shot.traces.iter());
                Ok(())
            },
        )?;
        let modelled = engine
            .filter(&pass, &gather, &modelled)
            .0
            .map_or(modelled.clone(), |filter| taps.convolve(&filter, &modelled));
        let samples = gather.known_samples();
        let cut =
            |data: Vec<f64>| data.chunks(gather.time.samples()).flat_map(|trace| &trace[..samples]).copied().collect();
        let time = TimeAxis::new((samples - 1) as f64 * gather.time.interval, gather.time.interval);
        let time = TimeAxis { start: -self.job.imaging.reading.time_zero, ..time };
        Ok((shot, time, [gather.observed.clone(), modelled].map(|data| cut(gather.compared(data, 0.0)))))
    }
}

impl Job {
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
        Ok(Adjoint::new(&self, shots, purpose)?.plan.report)
    }
}
