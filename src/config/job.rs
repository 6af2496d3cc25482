//! A config with every value checked and every file read.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::keys::Keys;
use super::model::Gridded;
use super::{Config, boundary::boundary, imaging, instruments, model, output, parameters, survey, wavelet};
use crate::array::Precision;
use crate::data::{Catalog, Observed, Reading};
use crate::error::Result;
use crate::integrator::Method;
use crate::problem::{Problem, TimeAxis, Wavelet, advice};
use crate::simulation::cluster::Cluster;
use crate::{io, limits};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BackendChoice {
    Auto,
    Gpu,
    Cpu,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Solver {
    pub method: Method,
    pub step: Option<f64>,
    pub degree: Option<usize>,
    pub tolerance: f64,
    pub precision: Precision,
    /// Whether the precision was asked for. Otherwise a faint shot may be computed again in f64.
    #[serde(default)]
    pub precision_is_given: bool,
    pub skip_quiet: bool,
    pub backend: BackendChoice,
    /// An index into the list of adapters, or part of a name; several, with commas between; or `all`.
    pub adapter: Option<String>,
    /// Which one of several like GPUs to take if no adapter is named, in place of all.
    pub gpu_rank: Option<usize>,
    #[serde(default)]
    pub gpu_threads: Option<usize>,
    #[serde(default)]
    pub gpu_memory: Option<u64>,
    pub memory: Option<u64>,
    /// What a cluster allows this process, whatever the config does.
    #[serde(skip)]
    pub host_memory: Option<u64>,
    pub threads: Option<usize>,
}

#[derive(Debug, Clone)]
pub struct Job {
    pub problem: Problem,
    pub solver: Solver,
    pub imaging: imaging::Options,
    /// The config as TOML, with its defaults.
    pub resolved: String,
    pub warnings: Vec<String>,
    /// What the model took in memory before it was resampled.
    pub loading_bytes: u64,
    /// The files that it was read from.
    pub inputs: Vec<PathBuf>,
    /// The output beside which snapshots wait on disk, if they do.
    pub spool: Option<PathBuf>,
    /// The processes that compute its shots, if this one does not.
    pub cluster: Option<Arc<Cluster>>,
}

impl Job {
    pub fn new(config: &Config) -> Result<Self> {
        Self::read(config, None)?.reviewed()
    }

    /// The headers of the data give the survey and the time axis, where the config does not.
    pub fn with_data(
        config: &Config,
        mut catalog: Catalog,
        select: impl FnOnce(&Self) -> Result<Option<Vec<usize>>>,
    ) -> Result<(Self, Observed)> {
        let mut job = Self::read(config, Some(&mut catalog))?;
        job.warnings.append(&mut catalog.warnings);
        job.inputs.extend(catalog.files.paths());
        let shots = select(&job)?;
        let within = |error: crate::Error| error.within("the data");
        let mut observed =
            Observed::new(catalog, &mut job.problem, &job.imaging.reading, shots.as_deref(), &mut job.warnings)
                .map_err(within)?;
        let mut job = job.reviewed()?;
        observed.review(&job.problem, &mut job.warnings).map_err(within)?;
        Ok((job, observed))
    }

    fn reviewed(mut self) -> Result<Self> {
        self.warnings.extend(advice::review_survey(&self.problem)?);
        self.problem.fit_damping();
        self.problem.fit_drag();
        self.warnings.extend(advice::review(&self.problem)?);
        Ok(self)
    }

    fn read(config: &Config, data: Option<&mut Catalog>) -> Result<Self> {
        let (keys, mut warnings) = (&mut Keys::new(config)?, Vec::new());
        let (solver, imaging) = (solver(keys)?, imaging::read(keys)?);
        let mut time = time(keys, data.as_deref().map(|data| (data, &imaging.reading)))?;
        let ((wavelet, wavelets), snapshots) = (wavelet::read(keys, &mut time)?, output::snapshots(keys, time)?);
        let Gridded { model, rocks, loading_bytes } = model::read(keys, &solver, &mut warnings)?;
        let instruments = instruments::read(keys, model.space())?;
        let model = parameters::complete(keys, model, rocks, &wavelet, &instruments)?;
        let boundary = boundary(keys, &model, &wavelet)?;
        let survey = survey::read(keys, &model, wavelets, data, &mut warnings)?;
        let selection = output::selection(keys, &model, &mut warnings)?;
        let problem =
            Problem { model: Arc::new(model), boundary, wavelet, survey, instruments, time, snapshots, selection };
        Ok(Self {
            problem,
            solver,
            imaging,
            resolved: keys.resolved(),
            warnings,
            loading_bytes,
            inputs: keys.inputs.clone(),
            spool: None,
            cluster: None,
        })
    }

    pub fn snapshot_bytes(&self) -> u64 {
        (self.problem.snapshot_nodes().count() * self.solver.precision.bytes()) as u64
    }

    /// A hash of all that decides the result. Where it is computed and where its files lie do not count.
    /// Stored runs are matched by it, so a new option must leave it as it is while at its default.
    pub fn fingerprint(&self) -> String {
        let Problem { model, boundary, wavelet, survey, instruments, time, snapshots, selection } = &self.problem;
        let Solver { method, step, degree, tolerance, precision, skip_quiet, .. } = self.solver;
        let (mut hash, space) = (Sha256::new(), model.space());
        let sources: Vec<_> = survey.sources.iter().map(|&source| space.pick(source)).collect();
        let mut add = |value: serde_json::Value| hash.update(value.to_string());
        add(serde_json::json!([method, step, degree, tolerance, precision, skip_quiet]));
        add(serde_json::json!([boundary.top, boundary.pml_cells, boundary.pml_damping, boundary.pml_derivative_order]));
        add(serde_json::json!([
            model.sides(),
            model.spacing,
            space.pick(model.origin),
            time.duration,
            time.interval,
            snapshots
        ]));
        add(match wavelet {
            Wavelet::Ricker { peak_frequency, delay } => serde_json::json!([peak_frequency, delay]),
            Wavelet::Sampled { samples, interval } => serde_json::json!([samples, interval]),
        });
        add(serde_json::json!([sources, survey.bump_radius]));
        survey
            .distinct_spreads()
            .for_each(|shot| hash.update(bytemuck::cast_slice(&space.flatten(&survey.receivers_of(shot)))));
        hash.update(model.velocity.stored().bytes());
        if (boundary.grazing_gain, time.start) != (1.0, 0.0) {
            hash.update(serde_json::json!([boundary.grazing_gain, time.start]).to_string());
        }
        if let Some(firing) = &survey.firing {
            hash.update(serde_json::json!(firing).to_string());
        }
        if selection.is_some() || model.rotation.degrees != 0.0 {
            hash.update(serde_json::json!([selection, model.rotation]).to_string());
        }
        if !model.rocks.is_empty() {
            hash.update(serde_json::json!([instruments, model.relaxation.reference()]).to_string());
            for (parameter, property) in model.rocks.iter() {
                hash.update(parameter.name());
                hash.update(property.stored().bytes());
            }
        }
        io::hex(&hash.finalize())
    }

    /// The job as the first release ran it, which did not fit the damping to the survey, if that differs.
    pub fn as_first_released(&self) -> Option<Self> {
        let mut job = self.clone();
        (std::mem::replace(&mut job.problem.boundary.grazing_gain, 1.0) != 1.0).then(|| {
            job.warnings.extend(job.problem.review_damping().map(|_| {
                "this run keeps the weaker PML that it began with, \
which reflects grazing waves. For a better one, start it again with --force in place of --resume"
                    .into()
            }));
            job
        })
    }
}

fn solver(keys: &mut Keys) -> Result<Solver> {
    let method = keys.or("solver.method", Method::Auto, Keys::name)?;
    let most = if method == Method::Krylov { limits::KRYLOV_DIMENSION } else { limits::DEGREE };
    let degree = keys.count("solver.degree", 1..=most)?;
    if degree.is_some() && !method.has_free_degree() && method != Method::Auto {
        return Err(keys.refuse("solver.degree", format!("{method} has no degree to choose. Remove the key")));
    }
    let tolerance =
        |keys: &Keys, key: &str| keys.get(key, "a number from 1e-14 to 0.5", |value| (1e-14..=0.5).contains(value));
    let text = |value: toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let bytes = |value: &toml::Value| text(value.clone()).parse::<bytesize::ByteSize>().ok().map(|size| size.0);
    let size = |keys: &Keys, key: &str| {
        let given = keys.get(key, "a size such as \"150MB\"", |value| bytes(value).is_some())?;
        Ok::<_, crate::Error>(given.as_ref().and_then(bytes))
    };
    let list = |value: toml::Value| {
        value.as_array().map_or(text(value.clone()), |all| all.iter().cloned().map(text).collect::<Vec<_>>().join(","))
    };
    Ok(Solver {
        method,
        step: keys.positive("solver.step")?,
        degree,
        tolerance: keys.or("solver.tolerance", 1e-4, tolerance)?,
        precision: keys.name("solver.precision")?.unwrap_or_default(),
        precision_is_given: keys.has("solver.precision"),
        skip_quiet: keys.or("solver.skip_quiet", true, Keys::flag)?,
        backend: keys.or("solver.backend", BackendChoice::Auto, Keys::name)?,
        adapter: keys
            .get("solver.adapter", "an adapter, or a list of them", |value: &toml::Value| {
                value.as_array().is_none_or(|all| !all.is_empty())
            })?
            .map(list),
        gpu_rank: None,
        gpu_threads: keys.count("solver.gpu_threads", 1..=1 << 30)?,
        gpu_memory: size(keys, "solver.gpu_memory")?,
        memory: size(keys, "solver.memory")?,
        host_memory: None,
        threads: keys.count("solver.threads", 1..=4096)?,
    })
}

fn time(keys: &mut Keys, data: Option<(&Catalog, &Reading)>) -> Result<TimeAxis> {
    let of_data = data.and_then(|(data, reading)| {
        let (start, samples, stated) = data.time;
        let interval = reading.interval.or(stated)?;
        let end = reading.delay.unwrap_or(start) + (samples as f64 - 1.0) * interval;
        let end = if reading.interval.or(reading.delay).is_some() { end } else { data.end };
        Some([crate::units::tidy(end + reading.time_zero), interval])
            .filter(|[duration, interval]| duration >= interval)
    });
    let mut read = |key: &str, example: &str, at: usize| match of_data {
        Some(of_data) => keys.or(key, of_data[at], Keys::positive),
        None => keys.need(key, example, Keys::positive),
    };
    let (duration, interval) = (read("time.duration", "2.0", 0)?, read("time.sample_interval", "0.004", 1)?);
    if !(1.0 - 1e-9..limits::SAMPLES as f64).contains(&(duration / interval)) {
        let why = format!(
            "time.duration = {duration} must hold from 1 to {} intervals. Give both in seconds",
            limits::SAMPLES
        );
        return Err(keys.refuse("time.sample_interval", why));
    }
    Ok(TimeAxis::new(duration, interval))
}
