//! What imaging found, as the arrays of a result file.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::adjoint::sources::{SourceGradient, wavelet_samples};
use super::adjoint::stack::{Stack, accumulate};
use super::misfit::wavelet::Pulse;
use super::pass::engine::Engine;
use super::pass::request::Sum;
use crate::array::{Array, Precision, Values};
use crate::error::{Result, bad_input, require};
use crate::grid::AXIS_NAMES;
use crate::job::gridding::GridOptions;
use crate::job::imaging::Estimation;
use crate::job::{Job, Report};
use crate::model::{Model, Parameter};
use crate::problem::Problem;

/// The arrays of a gradient, an image or an inversion.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Findings {
    /// By the names of the datasets in a result file, such as `image`, `velocity`, `misfit` and `wavelet`.
    pub arrays: BTreeMap<String, Array>,
    /// What the run did.
    pub report: Report,
}

pub struct Named {
    pub name: String,
    /// The lists that give its sides. One that names itself is such a list.
    pub axes: Vec<&'static str>,
    pub array: Array,
}

pub struct Outcome {
    pub model: Arc<Model>,
    pub arrays: Vec<Named>,
    pub report: Report,
    precision: Precision,
}

impl Outcome {
    /// With the wavelets that `sum` has estimated, and its warnings.
    pub fn new(engine: &Engine, model: Arc<Model>, sum: &Sum, started: Instant) -> Result<Self> {
        let job = &engine.job;
        let mut report = job.planned(&engine.adjoint.plan.report).measured(sum.fields.statistics, &job.solver, started);
        report.warnings.extend(sum.notes.warnings());
        let mut outcome = Self::plain(model, report, job.solver.precision);
        if !sum.notes.scales.is_empty() {
            outcome.add_axis("component", (0..sum.notes.scales.len()).map(|component| component as f64).collect())?;
            outcome.add("component_scales", &["component"], sum.notes.scales.clone())?;
        }
        let (time, fit, pulses) = (job.problem.time, &job.imaging.fit, engine.wavelets(&sum.notes));
        if let Some(&Pulse { start, ref values, .. }) = pulses.first() {
            outcome.add_axis(
                "wavelet_time",
                (0..values.len()).map(|sample| start + sample as f64 * time.interval).collect(),
            )?;
            let is_each = fit.wavelet == Estimation::EstimateEach;
            if is_each {
                outcome.add_axis(
                    "wavelet_shot",
                    sum.notes.filters.keys().map(|&shot| engine.observed.number(shot) as f64).collect(),
                )?;
            }
            let axes = &["wavelet_shot", "wavelet_time"][usize::from(!is_each)..];
            outcome.add("wavelet", axes, pulses.into_iter().flat_map(|pulse| pulse.values).collect())?;
        }
        Ok(outcome)
    }

    pub fn plain(model: Arc<Model>, report: Report, precision: Precision) -> Self {
        Self { model, arrays: Vec::new(), report, precision }
    }

    /// `number` gives a source's in the config's survey.
    pub fn add_gradients(&mut self, job: &Job, sum: &Stack, number: impl Fn(usize) -> usize) -> Result<()> {
        let (model, asked) = (&job.problem.model, job.imaging.parameters());
        let all: Vec<(Parameter, &[f64])> =
            job.imaging.differentiated(model).into_iter().zip(sum.gradient.chunks(model.grid.nodes())).collect();
        let is_plain = model.parameters.is_empty();
        let names = |kind: &str, parameter: Parameter| {
            let by_parameter =
                (asked.contains(&parameter) && !is_plain).then(|| format!("{kind}_{}", parameter.name()));
            (parameter == Parameter::Velocity).then(|| kind.to_owned()).into_iter().chain(by_parameter)
        };
        for &(parameter, values) in &all {
            names("gradient", parameter).try_for_each(|name| self.add_field(&name, values.into()))?;
        }
        if let Some((input_model, grid_options)) = &job.provenance.input_model {
            let (regular, axes) = (input_model.medium.regular, ["file_x", "file_y", "file_z"]);
            for &axis in regular.space().axes() {
                self.add_axis(
                    axes[axis],
                    (0..regular.shape[axis]).map(|node| regular.position([node; 3])[axis]).collect(),
                )?;
            }
            // Level rows come from the file itself, unless its nodes are the regular ones, or they are stretched and filter those.
            let (mut model, mut all, GridOptions { top, resampling, .. }) = (model, all, *grid_options);
            let is_direct = match model.computed().grid.rows.has_metric() {
                true => resampling.is_band_limited(),
                false => !input_model.medium.is_on(&model.grid, resampling),
            };
            if !sum.on_rows.is_empty() && model.relief().is_none() && is_direct {
                model = model.computed();
                all.iter_mut().zip(sum.on_rows.chunks(model.grid.nodes())).for_each(|(entry, values)| entry.1 = values);
            }
            for ((parameter, _), values) in all.iter().zip(input_model.medium.pull_back(model, top, resampling, &all)) {
                names("file_gradient", *parameter)
                    .try_for_each(|name| self.add(&name, &regular.space().pick(axes), values.clone()))?;
            }
        }
        if sum.sources.is_empty() { Ok(()) } else { self.add_source_gradients(&job.problem, sum, number) }
    }

    fn add_source_gradients(&mut self, problem: &Problem, sum: &Stack, number: impl Fn(usize) -> usize) -> Result<()> {
        let (interval, count) = wavelet_samples(problem);
        let total = |of: fn(&SourceGradient) -> &Vec<f64>| {
            let mut total = Vec::new();
            sum.sources.values().for_each(|source| accumulate(&mut total, of(source).iter().copied()));
            total
        };
        self.add_axis("source", sum.sources.keys().map(|&source| number(source) as f64).collect())?;
        self.add("gradient_strength", &["source"], sum.sources.values().map(|source| source.strength).collect())?;
        self.add_axis("source_time", (0..count).map(|sample| sample as f64 * interval - problem.time.start).collect())?;
        if problem.survey.firing.as_ref().is_some_and(|firing| !firing.wavelets.is_empty()) {
            self.add(
                "gradient_wavelet",
                &["source", "source_time"],
                sum.sources.values().flat_map(|source| source.wavelet.clone()).collect(),
            )?;
        } else {
            self.add("gradient_wavelet", &["source_time"], total(|source| &source.wavelet))?;
        }
        let moment = total(|source| &source.moment);
        if !moment.is_empty() {
            self.add_axis("moment", (0..moment.len()).map(|entry| entry as f64).collect())?;
            self.add("gradient_moment", &["moment"], moment)?;
        }
        Ok(())
    }

    pub fn into_gradient(self) -> Result<Gradient> {
        let mut others: BTreeMap<_, _> = self.arrays.into_iter().map(|named| (named.name, named.array)).collect();
        let gradient = others.remove("gradient").ok_or_else(|| bad_input!("the result has no gradient"))?;
        Ok(Gradient { gradient, misfit: self.report.misfit.unwrap_or(0.0), others, report: self.report })
    }

    pub fn add_axis(&mut self, name: &'static str, values: Vec<f64>) -> Result<()> {
        let array = Array::from_f64(&[values.len()], values)?;
        self.arrays.push(Named { name: name.into(), axes: vec![name], array });
        Ok(())
    }

    /// A number for each iteration, the start first.
    pub fn add_history(&mut self, name: &str, values: Vec<f64>) -> Result<()> {
        if self.side("iteration").is_none() {
            self.add_axis("iteration", (0..values.len()).map(|iteration| iteration as f64).collect())?;
        }
        let array = Array::from_f64(&[values.len()], values)?;
        self.arrays.push(Named { name: name.into(), axes: vec!["iteration"], array });
        Ok(())
    }

    /// It is zero above the ground.
    pub fn add_field(&mut self, name: &str, mut values: Vec<f64>) -> Result<()> {
        values.iter_mut().enumerate().filter(|(node, _)| self.model.is_air(*node)).for_each(|(_, value)| *value = 0.0);
        self.add(name, &self.model.grid.space().pick(AXIS_NAMES), values)
    }

    pub fn add(&mut self, name: &str, axes: &[&'static str], values: Vec<f64>) -> Result<()> {
        let shape: Vec<usize> = axes.iter().filter_map(|axis| self.side(axis)).collect();
        let values = Values::F64(values);
        require!(values.iter().all(f64::is_finite), "the {name} overflows. Scale the observed data down");
        // A gradient goes as the square of the sources' strength, so it can leave f32's range where the traces do not.
        let fits =
            !self.precision.underflows(&values) && values.iter().all(|value| self.precision.round(value).is_finite());
        let values = if fits { values.into_precision(self.precision) } else { values };
        self.arrays.push(Named { name: name.into(), axes: axes.into(), array: Array::new(&shape, values)? });
        Ok(())
    }

    fn side(&self, axis: &str) -> Option<usize> {
        let found = self.arrays.iter().find(|named| named.name == axis).map(|named| named.array.values.len());
        found.or_else(|| Some(self.model.grid.shape[AXIS_NAMES.iter().position(|&name| name == axis)?]))
    }

    /// One of its fields, or of the model's parameters.
    pub fn field(&self, name: &str) -> Result<Values> {
        let found = self.arrays.iter().find(|named| named.name == name).map(|named| named.array.values.clone());
        let of_model = || {
            self.model
                .properties()
                .find(|(parameter, _)| parameter.name() == name)
                .map(|(_, property)| property.to_values())
        };
        found.or_else(of_model).ok_or_else(|| bad_input!("the result has no {name}"))
    }

    pub fn into_findings(self) -> Result<Findings> {
        let (model, mut arrays) =
            (&self.model, BTreeMap::from_iter(self.arrays.into_iter().map(|named| (named.name, named.array))));
        for (parameter, property) in model.properties() {
            arrays.insert(parameter.name().into(), Array::new(&model.grid.sides(), property.to_values())?);
        }
        for (name, array) in model.horizon_arrays() {
            arrays.insert(name, array?);
        }
        for &axis in model.grid.space().axes() {
            arrays.insert(
                AXIS_NAMES[axis].into(),
                Array::from_f64(&[model.grid.shape[axis]], model.grid.coordinates(axis))?,
            );
        }
        Ok(Findings { arrays, report: self.report })
    }
}

/// A derivative with respect to velocity, and any others that the config asks for, summed over shots.
///
/// The PML is held fixed, although it repeats the model's edges: an edge node lacks the PML's share.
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
