//! From a config to a job.

use std::borrow::Cow;
use std::sync::Arc;

use super::initial::Start;
use super::keys::Keys;
use super::model::parameters::GriddingInputs;
use super::model::read;
use super::regrid::{GriddedModel, Regridder};
use super::survey::{instruments, positions, wavelet};
use super::values::Config;
use super::{imaging, output};
use crate::data::{Catalog, Data, Observed, Reading};
use crate::error::{Cause, Result, bad_input, require};
use crate::grid::Z;
use crate::job::gridding::{GridOptions, MemoryLimit};
use crate::job::strata::Layering;
use crate::job::{BackendChoice, Job, Placement, Provenance, Solver};
use crate::limits;
use crate::method::Method;
use crate::problem::Problem;
use crate::survey::TimeAxis;

/// A job on its first grid, and how to make it on others if `grid.accuracy` is set.
pub type Draft<'a> = (Job, Option<Regridder<'a>>);

/// What a job's first grid is for.
#[derive(Clone, Copy)]
enum FirstGrid {
    Final,
    /// Until `grid.accuracy` has chosen another, if it is set.
    StandIn,
    ForTrials(f64),
}

fn solver(keys: &mut Keys, accuracy: Option<f64>) -> Result<Solver> {
    let method = keys.or("solver.method", Method::Auto, Keys::name)?;
    let krylov_window = krylov_window(keys, method)?;
    let is_krylov = method == Method::Krylov || krylov_window.is_some();
    let most = if is_krylov { limits::KRYLOV_DIMENSION } else { limits::DEGREE };
    let degree = keys.count("solver.degree", 1..=most)?;
    if degree.is_some() && !method.has_free_degree() && method != Method::Auto {
        return Err(keys.refuse("solver.degree", format!("{method} has no degree to choose. Remove the key")));
    }
    let keeps_step = keys.flag("solver.keep_step")? == Some(true);
    let why = "there is no step to keep. Add solver.step, or remove the key";
    require!(!keeps_step || keys.has("solver.step"), "{}", keys.refuse("solver.keep_step", why));
    let tolerance =
        |keys: &Keys, key: &str| keys.get(key, "a number from 1e-14 to 0.5", |value| (1e-14..=0.5).contains(value));
    Ok(Solver {
        method,
        step: keys.positive("solver.step")?,
        degree,
        tolerance: keys.or(
            "solver.tolerance",
            accuracy.map_or(1e-4, |accuracy| crate::units::tidy(accuracy / 10.0)),
            tolerance,
        )?,
        precision: keys.name("solver.precision")?.unwrap_or_default(),
        precision_is_given: keys.has("solver.precision"),
        skip_quiet: keys.or("solver.skip_quiet", true, Keys::flag)?,
        krylov_window,
        keeps_step,
    })
}

fn krylov_window(keys: &Keys, method: Method) -> Result<Option<usize>> {
    let key = "solver.krylov_window";
    if keys.get::<String>(key, "", |name| name.eq_ignore_ascii_case("all")).is_ok() {
        return Ok(None);
    }
    let why = format!("{method} builds no Krylov basis. Remove the key, or set solver.method = \"krylov\"");
    require!([Method::Krylov, Method::Auto].contains(&method), "{}", keys.refuse(key, why));
    // A wave's operator is nearly skew, so each vector leans most on the last but one.
    keys.count(key, 2..=limits::KRYLOV_DIMENSION)
}

fn placement(keys: &mut Keys) -> Result<Placement> {
    let text = |value: toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let bytes = |value: &toml::Value| text(value.clone()).parse::<bytesize::ByteSize>().ok().map(|size| size.0);
    let size = |keys: &Keys, key: &str| {
        let given = keys.get(key, "a size such as \"150MB\"", |value| bytes(value).is_some())?;
        Ok::<_, crate::error::Cause>(given.as_ref().and_then(bytes))
    };
    let list = |value: toml::Value| {
        value.as_array().map_or(text(value.clone()), |all| all.iter().cloned().map(text).collect::<Vec<_>>().join(","))
    };
    Ok(Placement {
        backend: keys.or("solver.backend", BackendChoice::Auto, Keys::name)?,
        adapter: keys
            .get("solver.adapter", "an adapter, or a list of them", |value: &toml::Value| {
                value.as_array().is_none_or(|all| !all.is_empty())
            })?
            .map(list),
        gpu_threads: keys.count("solver.gpu_threads", 1..=1 << 30)?,
        gpu_memory: size(keys, "solver.gpu_memory")?,
        memory: size(keys, "solver.memory")?,
        threads: keys.count("solver.threads", 1..=4096)?,
        ..Placement::default()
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

impl Job {
    /// With `grid.accuracy`, it has a first guess at its grid.
    pub fn new(config: &Config) -> Result<Self> {
        Self::drafted(config, FirstGrid::Final).map(|(job, _)| job)
    }

    pub fn draft(config: &Config) -> Result<Draft<'_>> {
        Self::drafted(config, FirstGrid::StandIn)
    }

    /// On a grid of this spacing, and ready for others whether or not it has an accuracy.
    pub fn for_trials(config: &Config, spacing: f64) -> Result<(Self, Regridder<'_>)> {
        let (job, regridder) = Self::drafted(config, FirstGrid::ForTrials(spacing))?;
        let why = "initial.state brings its grid along, so no other can be tried. Check the job that it came from";
        Ok((job, regridder.ok_or_else(|| bad_input!("{why}"))?))
    }

    fn drafted(config: &Config, first_grid: FirstGrid) -> Result<Draft<'_>> {
        let ((job, regridder), layering) = Self::read(config, None, first_grid)?;
        job.reviewed_draft(regridder, layering)
    }

    /// The headers of the data give the survey and the time axis, where the config does not.
    pub fn with_data<'a>(
        config: &'a Config,
        data: &Data,
        select: impl FnOnce(&Self) -> Result<Option<Vec<usize>>>,
    ) -> Result<(Draft<'a>, Observed)> {
        let mut catalog = Catalog::new(data, &imaging::conventions(&Keys::new(config)?)?)?;
        let ((mut job, regridder), layering) = Self::read(config, Some(&mut catalog), FirstGrid::StandIn)?;
        let (top, points) = (job.problem.model.grid.origin[Z], catalog.used_stations());
        let are_in_air = !points.is_empty() && points.iter().all(|at| at[Z] < top.min(0.0));
        let with_mend = |error: Cause| match error {
            Cause::Input(_) if are_in_air => error.reworded(|message| {
                format!(
                    "{message}. If the headers' elevations are really depths, set imaging.depths_as_elevations = true"
                )
            }),
            other => other,
        };
        job.provenance.warnings.append(&mut catalog.warnings);
        job.provenance.inputs.extend(catalog.files.paths());
        let shots = select(&job)?;
        let within = |error: Cause| with_mend(error.within("the data"));
        let mut observed = Observed::new(
            catalog,
            &mut job.problem,
            &job.imaging.reading,
            shots.as_deref(),
            &mut job.provenance.warnings,
        )
        .map_err(within)?;
        let (mut job, regridder) = job.reviewed_draft(regridder, layering).map_err(with_mend)?;
        observed.review(&job.problem, &mut job.provenance.warnings).map_err(within)?;
        Ok(((job, regridder), observed))
    }

    fn reviewed_draft(self, mut regridder: Option<Regridder>, layering: Layering) -> Result<Draft> {
        let job =
            self.reviewed(layering, regridder.as_mut().map_or(&mut Vec::new(), |regridder| &mut regridder.stale))?;
        Ok((job, regridder))
    }

    fn read<'a>(
        config: &'a Config,
        data: Option<&mut Catalog>,
        first_grid: FirstGrid,
    ) -> Result<(Draft<'a>, Layering)> {
        let (mut all_keys, mut warnings, mut stale) = (Keys::new(config)?, Vec::new(), Vec::new());
        let keys = &mut all_keys;
        let mut start = Start::new(keys)?;
        let grid_options = GridOptions::read(keys)?;
        let (solver, placement) = (solver(keys, grid_options.accuracy)?, placement(keys)?);
        let mut imaging = imaging::read(keys, &grid_options)?;
        let mut time = time(keys, data.as_deref().map(|data| (data, &imaging.reading)))?;
        let given = start.needs_wavelet(keys).then(|| wavelet::read(keys, &mut time)).transpose()?;
        let (snapshots, keeps_state) = (output::snapshots(keys, time)?, keys.flag("output.final_state")? == Some(true));
        let (input_model, stored) =
            read::read(keys, &grid_options, MemoryLimit::of(&solver, &placement), &mut warnings)?;
        start.read_fields(keys, (&input_model, stored.as_ref()), &grid_options)?;
        let given = given.or_else(|| Some((start.wavelet()?.clone(), Vec::new())));
        let (wavelet, wavelets) = given.map_or_else(|| wavelet::read(keys, &mut time), Ok)?;
        let instruments = instruments::read(keys, input_model.extent.space(), &mut warnings)?;
        let is_sh = instruments.excite_sh(input_model.extent.space());
        if is_sh {
            imaging::for_sh(keys, &mut imaging)?;
        }
        let guess = || input_model.first_guess(&grid_options, &wavelet, is_sh);
        let spacing = match (first_grid, input_model.spacing) {
            (FirstGrid::ForTrials(spacing), _) | (_, Some(spacing)) => spacing,
            (FirstGrid::StandIn, None) => input_model.stand_in(guess()),
            (FirstGrid::Final, None) => guess(),
        };
        // A state brings its grid along.
        let calibrates =
            (grid_options.accuracy.is_some() || matches!(first_grid, FirstGrid::ForTrials(_))) && !start.has_state();
        let why = "the model is not given on nodes. Give model.file, or remove the key";
        require!(input_model.is_file || !imaging.sensitivity.file_nodes, "{}", keys.refuse("imaging.file_nodes", why));
        let inputs = GriddingInputs {
            grid_options,
            memory_limit: MemoryLimit::of(&solver, &placement),
            wavelet: start.earlier_wavelet().unwrap_or(&wavelet),
            instruments: &instruments,
            parameters: &[&imaging.parameters(), imaging.tied()].concat(),
            has_velocities: start.has_velocities(),
        };
        if let (Some(accuracy), None) = (grid_options.accuracy, grid_options.spacing) {
            let nodes = input_model.nodes(&grid_options, spacing, None, inputs.memory_limit);
            nodes.map_err(|error| error.within(format_args!("grid.accuracy = {accuracy} cannot be had")))?;
        }
        let ground = input_model.ground.clone();
        let (laid, input_model) = match calibrates || imaging.sensitivity.file_nodes {
            true => (inputs.grid_model(keys, Cow::Borrowed(&input_model), spacing, None), Some(Arc::new(input_model))),
            false => (inputs.grid_model(keys, Cow::Owned(input_model), spacing, None), None),
        };
        let GriddedModel { model, boundary, layering, mut provenance } = laid?;
        let mut boundary = start.boundary(keys, boundary)?;
        if start.has_state() {
            provenance.absorber_reason = "as in initial.state".into();
        }
        // Another absorber has other unknowns.
        boundary.fallback_cells.take_if(|_| keeps_state || start.has_state());
        let survey =
            positions::read(keys, (&model, &ground), (wavelets, start.stand_ins(&model)), data, &mut warnings)?;
        let selection = output::selection(keys, &model, &mut stale)?;
        stale.append(&mut provenance.warnings);
        warnings.extend(stale.clone());
        let kept_model =
            input_model.clone().filter(|_| imaging.sensitivity.file_nodes).map(|model| (model, grid_options));
        let model = Arc::new(model);
        let mut problem = Problem {
            model,
            boundary,
            wavelet,
            survey,
            instruments,
            time,
            snapshots,
            selection,
            initial: None,
            keeps_state,
        };
        start.finish(keys, &mut problem, &mut warnings)?;
        let job = Self {
            problem,
            solver,
            placement,
            imaging,
            provenance: Provenance {
                resolved: keys.resolved(),
                warnings,
                inputs: keys.inputs.clone(),
                is_calibrated: calibrates,
                input_model: kept_model,
                ..provenance
            },
        };
        let input_model = input_model.filter(|_| calibrates);
        Ok((
            (job, input_model.map(|input_model| Regridder { keys: all_keys, input_model, grid_options, stale })),
            layering,
        ))
    }
}
