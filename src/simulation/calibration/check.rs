//! The whole error of a job as it is, against a reference that is as much better as it must be.

use std::collections::BTreeMap;

use super::comparison::{Comparison, worst};
use super::forecast::Forecast;
use super::search::{RATIO, Search};
use super::trials::{Refusal, Trials};
use crate::array::Values;
use crate::config::Config;
use crate::error::{Result, require};
use crate::grid::Top;
use crate::job::Job;
use crate::job::estimate::GridChoice;
use crate::simulation::modelling::Simulation;
use crate::simulation::plan::Planner;
use crate::units::tidy;

/// The reference's estimated error may be this share of the job's, and need not be less than the second.
const SHARE: f64 = 0.35;
const LEAST: f64 = 1e-3;

pub struct Measurement {
    /// The worst of those that were tried.
    pub shot: usize,
    pub comparison: Comparison,
    pub found: Values,
    pub expected: Values,
    /// Of each shot that was tried.
    pub errors: BTreeMap<usize, f64>,
    pub reference: GridChoice,
    /// As estimated.
    pub reference_error: f64,
}

impl Measurement {
    /// Whether the reference is good enough to tell the error.
    pub fn is_sure(&self) -> bool {
        self.reference_error <= (2.0 * SHARE * self.errors[&self.shot]).max(2.0 * LEAST)
    }
}

/// Of one shot, or else of those that are likeliest to be worst. The reference is `factor` times finer if that
/// `is_fixed`. Otherwise it starts a step short of that, and is as fine as it must be.
pub fn measure(
    config: &Config,
    mut given: Simulation,
    shot: Option<usize>,
    (factor, is_fixed): (f64, bool),
) -> Result<Measurement> {
    let (spacing, tolerance) =
        (tidy(given.job.problem.model.grid.spacing / factor), given.job.solver.tolerance.min(3e-4));
    let best = with_the_best(config.clone(), &given.job, spacing, tolerance)?;
    let (mut first, regridder) = Job::for_trials(&best, given.job.problem.model.grid.spacing)?;
    (first.problem.snapshots, first.problem.keeps_state) = (Vec::new(), false);
    let forecast = Forecast::new(&first.problem);
    let shots = shot.map_or(forecast.shots.clone(), |shot| vec![shot]);
    let found = traces_of(&mut given, &shots, config)?;

    let guess = (SHARE * given.job.provenance.estimate.total(0.0)).clamp(0.005, 0.05);
    let trials = Trials::new(first, regridder, &shots, tolerance);
    let mut search = Search::new(trials, &forecast, (guess, spacing), false)?;
    search.begin()?;
    require!(!search.is_silent, "the receivers record nothing to compare. Lengthen time.duration");
    let (mut errors, mut expected) = (BTreeMap::new(), BTreeMap::new());
    let mut compare = |search: &mut Search| {
        for (&shot, comparison) in &search.trials.comparisons {
            let traces = search.corrected(shot);
            errors.insert(shot, comparison.error(&found[&shot], &traces));
            expected.insert(shot, traces);
        }
        let greatest = worst(search.trials.comparisons.keys().map(|shot| errors[shot]));
        search.keep_the_worst(&errors);
        (SHARE * greatest.min(1.0)).max(LEAST)
    };
    if is_fixed {
        let needed = compare(&mut search);
        search.tighten(needed)?;
        if let Some(Refusal::Grid(cause) | Refusal::Memory(cause)) = search.add(spacing, false)? {
            return Err(cause);
        }
    }
    loop {
        let needed = compare(&mut search);
        search.tighten(needed)?;
        let before = search.finest().choice.spacing;
        search.assess()?;
        if !is_fixed {
            // The error may turn out greater, so no step is taken on trust.
            search.descend(search.estimate.grid * RATIO.powi(5))?;
        }
        if search.finest().choice.spacing == before {
            compare(&mut search);
            break;
        }
    }
    let tried = search.trials.comparisons.keys().copied();
    let shot = tried.max_by(|a, b| errors[a].total_cmp(&errors[b])).unwrap_or(shots[0]);
    require!(
        errors[&shot].is_finite(),
        "the receivers of shot {shot} record nothing to compare. Lengthen time.duration"
    );
    Ok(Measurement {
        comparison: Comparison::new(&given.job.problem, shot),
        found: found[&shot].clone(),
        expected: expected[&shot].clone(),
        reference: search.finest().choice,
        reference_error: search.estimate.grid.hypot(search.estimate.boundary),
        shot,
        errors,
    })
}

/// With nothing that holds the job back, and this spacing to sample a formula at.
fn with_the_best(mut config: Config, given: &Job, spacing: f64, tolerance: f64) -> Result<Config> {
    let boundary = &given.problem.boundary;
    let held = [
        "grid.accuracy",
        "grid.rows",
        "grid.contacts",
        "grid.row_thicknesses",
        "grid.stencil_velocities",
        "model.typical_q",
        "model.relaxations",
    ];
    let others =
        ["output", "solver.method", "solver.step", "solver.keep_step", "solver.degree", "solver.krylov_window"];
    let rest = ["boundary.pml_damping", "boundary.pml_derivative_order", "imaging.mask", "imaging.file_nodes"];
    held.into_iter().chain(others).chain(rest).for_each(|key| config.unset(key));
    if boundary.pml_cells > 0 {
        config.unset("boundary.pml_cells");
    }
    config.set("grid.spacing", &spacing.to_string())?;
    config.set("grid.resample", "homogenised")?;
    config.set("grid.stencil", if boundary.top == Top::Neumann { "taylor" } else { "fitted" })?;
    config.set("solver.tolerance", &format!("{tolerance:e}"))?;
    Ok(config)
}

fn traces_of(given: &mut Simulation, shots: &[usize], config: &Config) -> Result<BTreeMap<usize, Values>> {
    given.select_shots(shots)?;
    (given.job.problem.snapshots, given.job.problem.keeps_state) = (Vec::new(), false);
    let watcher = config.watcher.clone();
    given.on_progress(move |_| watcher.progress(0.0));
    let (plan, mut traces) = (Planner::new(&given.job)?.plan_modelling(shots.len(), 1, shots.len())?, BTreeMap::new());
    given.model_shots(&plan, shots, |shot, result| {
        traces.insert(shot, result.traces);
        Ok(())
    })?;
    Ok(traces)
}
