//! Migration: the adjoint of Born modelling made fit to look at, or its inverse by least squares.

use std::sync::Arc;
use std::time::Instant;

use super::adjoint::Purpose;
use super::filter::{add, dot};
use super::gather::Gather;
use super::misfit::balance;
use super::offsets::OffsetGathers;
use super::outcome::Outcome;
use super::pass::{Engine, Pass, Sum, Task};
use super::update::Update;
use super::wavelet::Pulse;
use super::{Imaging, OnPlanned};
use crate::array::Values;
use crate::config::Job;
use crate::config::imaging::{Estimation, Misfit};
use crate::error::{Result, require};
use crate::problem::resample::blur_by_axis;
use crate::problem::{Charge, Parameter, Wavelet, X, Y, Z};

/// Illumination is taken to be at least this share of its mean, so that dark corners are not all noise.
const DARKNESS: f64 = 0.01;
/// An image has the loss of the way down and of the way up, at frequencies some 30 % above the illumination's.
const LOSSES: f64 = 2.6;
/// Making up for Q raises an image at most this many times.
const MOST_GAIN: f64 = 300.0;
/// The blur that the low-wavenumber filter subtracts, in wavelengths.
const FILTER_WIDTH: f64 = 0.15;
/// A wavelet that rings for more periods than this after its peak cannot be muted without the reflections.
const COMPACT: f64 = 2.0;

impl Imaging {
    pub(crate) fn migrated(&self, on_planned: OnPlanned) -> Result<Outcome> {
        let (mut job, started) = (self.job.clone(), Instant::now());
        let (options, survey) = (&self.job.imaging, &self.job.problem.survey);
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
        let mut engine = Engine::new(&job, &self.observed, Purpose::Migration)?;
        engine.recorded_with = rings.then_some(given).filter(|_| options.fit.wavelet == Estimation::Given);
        on_planned(&engine.adjoint.plan.report);

        let passes = 1.0 + 1.5 * options.migration.iterations as f64;
        let task = if options.migration.iterations > 0 { Task::Scattered } else { Task::Image };
        let first = Pass { task, illuminates: true, checks: true, ..Pass::default() };
        let sum = engine.run(first, &|done| (self.progress)(done / passes))?;
        let light =
            if options.migration.compensates_q { light_with_q(&engine)? } else { floored(&sum.fields.illumination) };
        let mut outcome = Outcome::new(&engine, Arc::clone(&job.problem.model), &sum, started)?;
        let (nodes, mut misfits) = (job.problem.model.nodes(), Vec::new());
        let compensated = |gradient: &[f64]| compensated(&job, gradient, &light);
        let images: Vec<Vec<f64>> = match task {
            Task::Image => sum.fields.gradient.chunks(nodes).map(compensated).collect(),
            _ => self.least_squares(&engine, &sum, passes, &mut misfits)?.chunks(nodes).map(Vec::from).collect(),
        };
        for (parameter, image) in job.differentiated().into_iter().zip(images) {
            match parameter {
                Parameter::Velocity => outcome.add_field("image", image)?,
                _ if options.parameters().contains(&parameter) => {
                    outcome.add_field(&format!("image_{}", parameter.name()), image)?
                }
                _ => {}
            }
        }
        if !sum.fields.converted.is_empty() && task == Task::Image {
            outcome.add_field("image_ps", compensated(&sum.fields.converted))?;
        }
        if let Some(gathers) = OffsetGathers::of(&job) {
            add_gathers(&mut outcome, &job, &gathers, &sum.fields.gathers)?;
        }
        outcome.report.misfit = misfits.last().copied();
        if !misfits.is_empty() {
            outcome.add_history("misfit", misfits)?;
        }
        Ok(outcome)
    }

    /// Conjugate gradients on the normal equations, which need no traces to be kept.
    fn least_squares(&self, engine: &Engine, sum: &Sum, passes: f64, misfits: &mut Vec<f64>) -> Result<Vec<f64>> {
        let (job, update) = (&engine.job, Update::new(&engine.job));
        let scaling = update.scaling(&job.unknowns(&job.problem.model), &sum.fields.illumination, &sum.fields.gradient);
        let is_shared = job.imaging.fit.wavelet == Estimation::Estimate && self.observed.shots.len() > 1;
        let filter = sum.notes.filters.get(&0).filter(|_| is_shared).cloned().unwrap_or_default();
        let mut image = vec![0.0; scaling.len()];
        misfits.push(sum.notes.misfit);
        let (mut residual, mut direction, mut before) = (sum.fields.gradient.clone(), image.clone(), 1.0);
        for iteration in 0..job.imaging.migration.iterations {
            let mut next = update.precondition(&scaling, &residual);
            let size = dot(&next, &residual);
            add(&mut next, size / before, &direction);
            let pass =
                Pass { task: Task::Curvature, filter: filter.clone(), direction: Arc::new(next), ..Pass::default() };
            let curved =
                engine.sum(&pass, &|done| (self.progress)((1.0 + 1.5 * (iteration as f64 + done)) / passes))?;
            (direction, before) = (Arc::unwrap_or_clone(pass.direction), size);
            let (slope, curvature) = (dot(&direction, &residual), 2.0 * curved.notes.misfit);
            if !curvature.is_normal() {
                break;
            }
            add(&mut image, slope / curvature, &direction);
            add(&mut residual, -slope / curvature, &curved.fields.gradient);
            misfits.push((misfits[iteration] - slope * slope / curvature / 2.0).max(0.0));
        }
        Ok(image)
    }
}

/// What stands for the illumination where Q is made up for: the light that the whole loss of an image would leave.
fn light_with_q(engine: &Engine) -> Result<Vec<f64>> {
    let model = &engine.job.problem.model;
    let light = |of: &dyn Fn(f64) -> f64| {
        let qualities = model.rocks.iter().filter(|(parameter, _)| matches!(parameter, Parameter::Q | Parameter::Qs));
        let changed =
            qualities.map(|(parameter, own)| (parameter, Values::collect(own.precision(), own.iter().map(of))));
        let pass = Pass { task: Task::Light, illuminates: true, model: Some(model.varied(changed)), ..Pass::default() };
        engine.sum(&pass, &|_| true).map(|sum| sum.fields.illumination)
    };
    let least = 1.2 * model.relaxation.least_quality();
    let (lossless, dimmed) = (light(&|_| f64::INFINITY)?, light(&|quality| (quality / LOSSES).max(least))?);
    let floor = darkness(&lossless);
    let of_node = |(all, left): (&f64, f64)| (all + floor) * (left / all).max(1.0 / MOST_GAIN);
    Ok(lossless.iter().zip(dimmed).map(of_node).collect())
}

fn darkness(light: &[f64]) -> f64 {
    DARKNESS * light.iter().sum::<f64>() / light.len() as f64
}

fn floored(light: &[f64]) -> Vec<f64> {
    let floor = darkness(light);
    light.iter().map(|light| light + floor).collect()
}

/// Divided by the illumination, and without low wavenumbers. It is positive where the rock is faster than around it.
fn compensated(job: &Job, gradient: &[f64], light: &[f64]) -> Vec<f64> {
    let model = &job.problem.model;
    let image = gradient.iter().zip(model.velocity.iter()).map(|(value, c)| value * c.powi(3));
    let mut image = balanced(job, image, light, model.shape, [1.0; 3]);
    job.apply_mask(&mut image);
    image
}

/// Of columns of the model's height. `axes` says along which the filter works.
fn balanced(job: &Job, image: impl Iterator<Item = f64>, light: &[f64], shape: [usize; 3], axes: [f64; 3]) -> Vec<f64> {
    let (model, first_row) = (&job.problem.model, job.water_rows());
    let divide = |(node, (value, light)): (usize, (f64, &f64))| {
        if node % shape[Z] < first_row { 0.0 } else { value / light.max(f64::MIN_POSITIVE) }
    };
    let mut image: Vec<f64> = image.zip(light).enumerate().map(divide).collect();
    let wavelength =
        model.velocity.iter().sum::<f64>() / model.nodes() as f64 / job.problem.wavelet.typical_frequency();
    let background = blur_by_axis(
        &image,
        shape,
        first_row,
        axes.map(|share| share * (FILTER_WIDTH * wavelength / model.spacing).max(1.0)),
    );
    add(&mut image, -1.0, &background);
    image
}

fn add_gathers(outcome: &mut Outcome, job: &Job, gathers: &OffsetGathers, sums: &[f64]) -> Result<()> {
    let (model, rows) = (&job.problem.model, job.problem.model.shape[Z]);
    let (image, light) = sums.split_at(sums.len() / 2);
    let values = balanced(job, image.iter().copied(), &floored(light), [image.len() / rows, 1, rows], [0.0, 0.0, 1.0]);
    let mut axes = Vec::new();
    for (axis, name) in [(X, "gather_x"), (Y, "gather_y")].into_iter().filter(|&(axis, _)| model.shape[axis] > 1) {
        outcome.add_axis(
            name,
            gathers.places[axis].iter().map(|&node| model.origin[axis] + node as f64 * model.spacing).collect(),
        )?;
        axes.push(name);
    }
    outcome.add_axis("gather_offset", (0..gathers.count).map(|bin| (bin as f64 + 0.5) * gathers.width).collect())?;
    outcome.add("gathers", &[&axes[..], &["gather_offset", "z"]].concat(), values)
}

/// Zeroes each trace until the first direct wave has passed, and lets it back in over a period.
fn mute_direct_wave(gather: &Gather, wavelet: &Pulse, data: &mut [f64]) {
    let (problem, end) = (&gather.job.problem, wavelet.end().min(wavelet.peak() + COMPACT * gather.period));
    let (charges, receivers) = (problem.survey.charges(gather.shot), problem.survey.receivers_of(gather.shot));
    for (trace, &at) in
        data.chunks_mut(gather.time.samples()).zip(receivers.iter().cycle()).filter(|_| gather.job.imaging.mute)
    {
        let arrival = |charge: &Charge| charge.delay + problem.model.straight_time(charge.at, at);
        let passed = end + charges.iter().map(arrival).fold(f64::INFINITY, f64::min);
        trace
            .iter_mut()
            .enumerate()
            .for_each(|(sample, value)| *value *= gather.fade(gather.time.time(sample) - passed));
    }
}

/// The data as the job's wavelet would have made it, if it was `recorded_with` another.
pub fn muted(gather: &Gather, recorded_with: Option<&Pulse>) -> Vec<f64> {
    let (given, mut data) = (Pulse::of(&gather.job.problem.wavelet, gather.time), gather.observed.clone());
    gather.window(0, &mut data);
    recorded_with.into_iter().for_each(|pulse| pulse.shaper(&given, gather.time).apply(&mut data));
    mute_direct_wave(gather, &given, &mut data);
    gather.filter(0.0).into_iter().for_each(|filter| filter.apply(&mut data));
    if gather.fit().balances {
        balance(&mut data, gather.time);
    }
    gather.weigh(&mut data, 2);
    data
}

/// What the `modelled` traces leave of the data. Data that has lost its direct wave is that already.
pub fn scattered(gather: &Gather, modelled: &[f64]) -> Vec<f64> {
    let mut rest = gather.observed.clone();
    add(&mut rest, -1.0, modelled);
    let [left, whole] = [&rest, &gather.observed].map(|data| gather.prepared(data.clone(), None));
    if dot(&left, &left) <= dot(&whole, &whole) { rest } else { gather.observed.clone() }
}

/// With P the mute, the windows, the band and the weights: ½ Δ |P data|², and PᵀP data.
pub fn weighed(gather: &Gather, wavelet: &Pulse, mut data: Vec<f64>) -> (f64, Vec<f64>) {
    let filter = gather.filter(0.0);
    mute_direct_wave(gather, wavelet, &mut data);
    data = gather.prepared(data, filter.as_ref());
    gather.weigh(&mut data, 1);
    let size = 0.5 * gather.time.interval * dot(&data, &data);
    gather.weigh(&mut data, 1);
    data = gather.unprepared(data, filter.as_ref());
    mute_direct_wave(gather, wavelet, &mut data);
    (size, data)
}
