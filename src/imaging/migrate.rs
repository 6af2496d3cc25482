//! Migration: the adjoint of Born modelling made fit to look at, or its inverse by least squares.

use std::sync::Arc;
use std::time::Instant;

use super::adjoint::footprint::Purpose;
use super::adjoint::stack::Stack;
use super::data::{Imaging, OnPlanned};
use super::misfit::filter::{add, dot};
use super::misfit::mute::COMPACT;
use super::misfit::wavelet::Pulse;
use super::offsets::OffsetGathers;
use super::optimise::preconditioner::Preconditioner;
use super::optimise::update::Update;
use super::outcome::Outcome;
use super::pass::engine::Engine;
use super::pass::request::{Pass, Sum, Task};
use crate::array::Values;
use crate::error::{Result, require};
use crate::grid::{X, Y, Z};
use crate::job::Job;
use crate::job::imaging::{Estimation, Misfit, Options};
use crate::model::Parameter;
use crate::model::input::resample::blur_by_axis;
use crate::problem::Problem;
use crate::signal::Wavelet;

/// Illumination is taken to be at least this share of its mean, so that dark corners are not all noise.
const LEAST_ILLUMINATION: f64 = 0.01;
/// An image has the loss of the way down and of the way up, at frequencies some 30 % above the illumination's.
const LOSSES: f64 = 2.6;
/// Making up for Q raises an image at most this many times.
const MOST_GAIN: f64 = 300.0;
/// The blur that the low-wavenumber filter subtracts, in wavelengths.
const FILTER_WIDTH: f64 = 0.15;
/// The journal's entry for the vectors of conjugate gradients.
const STATE: &str = "state";

impl Job {
    /// The job as it is migrated, and the data's wavelet if that job's stands in for it.
    pub(super) fn for_migration(&self) -> Result<(Self, Option<Pulse>)> {
        let (mut job, options, survey) = (self.clone(), &self.imaging, &self.problem.survey);
        require!(
            options.migration.gathers == 0 || !survey.is_simultaneous(),
            "imaging.gathers needs shots of one source each. Remove it, or unset sources.simultaneous"
        );
        require!(
            options.migration.iterations == 0 || options.fit.misfit == Misfit::L2 && !options.fit.balances,
            "imaging.migration_iterations fits the data as it is by least squares. Remove imaging.misfit and imaging.balance"
        );
        require!(
            !options.migration.compensates_q || job.problem.model.is_lossy(),
            "imaging.compensate_q is set, but the model has no Q. Add model.q, or remove the key"
        );
        require!(
            !options.migration.compensates_q || options.migration.iterations + options.migration.gathers == 0,
            "imaging.compensate_q is for the plain image, and least squares makes up for Q by itself. Remove it, or \
             imaging.gathers and imaging.migration_iterations"
        );
        let (given, period) =
            (Pulse::of(&job.problem.wavelet, job.problem.time), job.problem.wavelet.typical_frequency().recip());
        let is_shared = survey.firing.as_ref().is_none_or(|firing| firing.wavelets.is_empty());
        let rings = given.end() > given.peak() + COMPACT * period
            && is_shared
            && options.mute
            && options.migration.iterations == 0;
        if rings {
            // The data is shaped to a short wavelet of the same band.
            let peak_frequency = job.problem.wavelet.highest_frequency() / 2.5;
            job.problem.wavelet = Wavelet::Ricker { peak_frequency, delay: given.peak().max(1.5 / peak_frequency) };
        }
        Ok((job, rings.then_some(given).filter(|_| options.fit.wavelet == Estimation::Given)))
    }
}

impl Imaging {
    pub(crate) fn migrated(&self, on_planned: OnPlanned) -> Result<Outcome> {
        let (options, started, (job, recorded_with)) = (&self.job.imaging, Instant::now(), self.job.for_migration()?);
        let mut engine = Engine::new(&job, &self.observed, Purpose::migration(&job))?;
        (engine.recorded_with, engine.checkpoints) = (recorded_with, self.checkpoints.clone());
        on_planned(&engine.adjoint.plan.report);

        let passes = 1.0 + 1.5 * options.migration.iterations as f64;
        let task = if options.migration.iterations > 0 { Task::Scattered } else { Task::Image };
        let first = Pass { task, illuminates: true, checks: true, ..Pass::default() };
        let mut sum = engine.run(first, &|done| (self.progress)(done / passes))?;
        let mut outcome = Outcome::new(&engine, Arc::clone(&job.problem.model), &sum, started)?;
        if let Some(gathers) = OffsetGathers::of(&job.problem, options) {
            add_gathers(&mut outcome, &job.problem, options, &gathers, std::mem::take(&mut sum.fields.gathers))?;
        }
        let (nodes, mut misfits) = (job.problem.model.grid.nodes(), Vec::new());
        let images = if task == Task::Image {
            let Stack { mut gradient, mut converted, illumination, .. } = sum.fields;
            let illumination =
                if options.migration.compensates_q { illumination_with_q(&engine)? } else { floored(illumination) };
            gradient
                .chunks_mut(nodes)
                .chain(converted.chunks_mut(nodes))
                .for_each(|part| compensate(&job.problem, options, part, &illumination));
            if !converted.is_empty() {
                outcome.add_field("image_ps", converted)?;
            }
            gradient
        } else {
            self.least_squares(&engine, sum, passes, &mut misfits)?
        };
        for (parameter, image) in options.differentiated(&job.problem.model).into_iter().zip(images.chunks(nodes)) {
            if parameter == job.problem.model.leading_speed() {
                outcome.add_field("image", image.into())?;
            }
            if parameter != Parameter::Velocity && options.parameters().contains(&parameter) {
                outcome.add_field(&format!("image_{}", parameter.name()), image.into())?;
            }
        }
        outcome.report.misfit = misfits.last().copied();
        if !misfits.is_empty() {
            outcome.add_history("misfit", misfits)?;
        }
        Ok(outcome)
    }

    /// Conjugate gradients on the normal equations, which need no traces to be kept.
    fn least_squares(&self, engine: &Engine, sum: Sum, passes: f64, misfits: &mut Vec<f64>) -> Result<Vec<f64>> {
        let (job, update) = (&engine.job, Update::new(&engine.job));
        let preconditioner = Preconditioner::of_migration(&update);
        let scaling = preconditioner.scaling(
            &job.imaging.unknowns(&job.problem.model),
            &sum.fields.illumination,
            &sum.fields.gradient,
        );
        let is_shared = job.imaging.fit.wavelet == Estimation::Estimate && self.observed.shots.len() > 1;
        let filter = sum.notes.filters.get(&0).filter(|_| is_shared).cloned().unwrap_or_default();
        let mut image = vec![0.0; scaling.len()];
        misfits.push(sum.notes.misfit);
        let scales = sum.notes.scales.clone();
        let (mut residual, mut direction, mut before) = ({ sum }.fields.gradient, image.clone(), 1.0);
        let kept = self.checkpoints.as_deref();
        if let Some((facts, Ok(vectors))) =
            kept.and_then(|kept| kept.journal.load_floats(STATE)).map(|(facts, arrays)| (facts, arrays.try_into()))
        {
            ((*misfits, before), [image, residual, direction]) = (facts, vectors);
            kept.into_iter().for_each(|kept| kept.skip(misfits.len() - 1));
        }
        for iteration in misfits.len() - 1..job.imaging.migration.iterations {
            let mut next = preconditioner.apply(&scaling, &residual);
            let size = dot(&next, &residual);
            add(&mut next, size / before, &direction);
            drop(direction);
            // Born's traces are kept in f32, and this direction goes as the square of the source's strength.
            let length = crate::array::peak(&next).max(f64::MIN_POSITIVE).log2().round().exp2();
            next.iter_mut().for_each(|value| *value /= length);
            let pass = Pass {
                task: Task::Curvature,
                filter: filter.clone(),
                scales: scales.clone(),
                direction: Arc::new(next),
                ..Pass::default()
            };
            let curved =
                engine.sum(&pass, &|done| (self.progress)((1.0 + 1.5 * (iteration as f64 + done)) / passes))?;
            (direction, before) = (Arc::unwrap_or_clone(pass.direction), size / length);
            let (derivative, curvature) = (dot(&direction, &residual), 2.0 * curved.notes.misfit);
            if !curvature.is_normal() {
                break;
            }
            add(&mut image, derivative / curvature, &direction);
            add(&mut residual, -derivative / curvature, &curved.fields.gradient);
            misfits.push((misfits[iteration] - derivative * derivative / curvature / 2.0).max(0.0));
            kept.map(|kept| kept.journal.store_floats(STATE, (&misfits, before), &[&image, &residual, &direction]))
                .transpose()?;
        }
        Ok(image)
    }
}

/// What stands for the illumination where Q is made up for: the light that the whole loss of an image would leave.
fn illumination_with_q(engine: &Engine) -> Result<Vec<f64>> {
    let model = &engine.job.problem.model;
    let illumination = |of: &dyn Fn(f64) -> f64| {
        let qualities =
            model.parameters.iter().filter(|(parameter, _)| matches!(parameter, Parameter::Q | Parameter::Qs));
        let changed = qualities
            .map(|(parameter, quality)| (parameter, Values::collect(quality.precision(), quality.iter().map(of))));
        let pass =
            Pass { task: Task::Illumination, illuminates: true, model: Some(model.varied(changed)), ..Pass::default() };
        engine.sum(&pass, &|_| true).map(|sum| sum.fields.illumination)
    };
    let least = 1.2 * model.relaxation.least_quality();
    let (lossless, dimmed) =
        (illumination(&|_| f64::INFINITY)?, illumination(&|quality| (quality / LOSSES).max(least))?);
    let floor = illumination_floor(&lossless);
    let of_node = |(all, left): (&f64, f64)| (all + floor) * (left / all).max(1.0 / MOST_GAIN);
    Ok(lossless.iter().zip(dimmed).map(of_node).collect())
}

fn illumination_floor(illumination: &[f64]) -> f64 {
    LEAST_ILLUMINATION * illumination.iter().sum::<f64>() / illumination.len() as f64
}

fn floored(mut illumination: Vec<f64>) -> Vec<f64> {
    let floor = illumination_floor(&illumination);
    illumination.iter_mut().for_each(|illumination| *illumination += floor);
    illumination
}

/// Divides a gradient by the illumination, and removes its low wavenumbers. It is then positive where the rock is faster
/// than around it.
fn compensate(problem: &Problem, options: &Options, image: &mut [f64], illumination: &[f64]) {
    let model = &problem.model;
    image.iter_mut().zip(model.grid.whole().nodes()).for_each(|(value, node)| *value *= model.speed_at(node).powi(3));
    balance_image(image, illumination, model.grid.shape, options.water_rows(&model.grid), [filter_width(problem); 3]);
    options.apply_mask(image);
}

/// In cells.
fn filter_width(problem: &Problem) -> f64 {
    let model = &problem.model;
    let wavelength = model.grid.whole().nodes().map(|node| model.speed_at(node)).sum::<f64>()
        / model.grid.nodes() as f64
        / problem.wavelet.typical_frequency();
    (FILTER_WIDTH * wavelength / model.grid.spacing).max(1.0)
}

/// Of columns of the model's height. `widths` are the filter's along each axis.
fn balance_image(image: &mut [f64], illumination: &[f64], shape: [usize; 3], first_row: usize, widths: [f64; 3]) {
    for (node, (value, illumination)) in image.iter_mut().zip(illumination).enumerate() {
        *value = if node % shape[Z] < first_row { 0.0 } else { *value / illumination.max(f64::MIN_POSITIVE) };
    }
    let background = blur_by_axis(image, shape, first_row, widths);
    add(image, -1.0, &background);
}

/// The sums can be far larger than the model, so they become the gathers in place.
fn add_gathers(
    outcome: &mut Outcome,
    problem: &Problem,
    options: &Options,
    gathers: &OffsetGathers,
    mut values: Vec<f64>,
) -> Result<()> {
    let (model, rows, len) = (&problem.model, problem.model.grid.shape[Z], values.len() / 2);
    let (image, illumination) = values.split_at_mut(len);
    let (floor, widths) = (illumination_floor(illumination), [0.0, 0.0, filter_width(problem)]);
    illumination.iter_mut().for_each(|illumination| *illumination += floor);
    for (image, illumination) in image.chunks_mut(gathers.count * rows).zip(illumination.chunks(gathers.count * rows)) {
        balance_image(image, illumination, [gathers.count, 1, rows], options.water_rows(&model.grid), widths);
    }
    values.truncate(len);
    values.shrink_to_fit();
    let mut axes = Vec::new();
    for (axis, name) in [(X, "gather_x"), (Y, "gather_y")].into_iter().filter(|&(axis, _)| model.grid.shape[axis] > 1) {
        outcome.add_axis(
            name,
            gathers.places[axis].iter().map(|&node| model.grid.coordinate(axis, node as f64)).collect(),
        )?;
        axes.push(name);
    }
    outcome.add_axis("gather_offset", (0..gathers.count).map(|bin| (bin as f64 + 0.5) * gathers.width).collect())?;
    outcome.add("gathers", &[&axes[..], &["gather_offset", "z"]].concat(), values)
}
