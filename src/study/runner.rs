//! What the experiments share: their jobs and their runs.

use std::path::PathBuf;

use crate::array::{Precision, Values};
use crate::config::Config;
use crate::error::{Result, require};
use crate::grid::Space;
use crate::job::{Job, Solver};
use crate::method::Method;
use crate::simulation::plan::{Plan, Planner};
use crate::store::Claim;
use crate::store::journal::{Earlier, Journal};
use crate::store::shot::Shot;

/// A step is good enough while its error stays within this many times that of the grid.
pub const ALLOWANCE: f64 = 1.5;

/// Runs a study's shots, each at most once.
pub struct Runner<'a> {
    pub directory: PathBuf,
    pub cache: Journal,
    /// The files that the study reads.
    pub inputs: Vec<PathBuf>,
    pub methods: Vec<(Method, Option<usize>)>,
    pub quick: bool,
    goes_on: &'a dyn Fn() -> bool,
    pub say: &'a dyn Fn(String),
}

impl<'a> Runner<'a> {
    pub fn open(
        (directory, inputs): (PathBuf, Vec<PathBuf>),
        methods: &[Method],
        degrees: &[usize],
        quick: bool,
        goes_on: &'a dyn Fn() -> bool,
        say: &'a dyn Fn(String),
    ) -> Result<Self> {
        std::fs::create_dir_all(&directory).map_err(|error| {
            crate::error::bad_input!("cannot make the directory {}: {error}. Choose another", directory.display())
        })?;
        // Entries are named by the fingerprints of their jobs, so studies can share a cache.
        let cache = Journal::open(Claim::directory(&directory.join("cache"), &inputs)?, "study", "", Earlier::Resume)?;
        let entries = |&method: &Method| {
            if method.has_free_degree() {
                degrees.iter().map(|&degree| (method, Some(degree))).collect()
            } else {
                vec![(method, None)]
            }
        };
        Ok(Self { directory, cache, inputs, methods: methods.iter().flat_map(entries).collect(), quick, goes_on, say })
    }

    pub fn shoot(&self, job: &Job, plan: &Plan) -> Result<Shot> {
        let mut result = Shot::of_traces(Values::F32(Vec::new()));
        plan.pool.run(
            &[0],
            plan.schedule.duration(),
            &|_| (self.goes_on)(),
            |worker, shot| {
                let (backend, context) = worker.prepare(&plan.pool, shot)?;
                plan.shoot(backend, context, job, shot)
            },
            |_, shot| {
                result = shot;
                Ok(())
            },
        )?;
        Ok(result)
    }

    /// The job's first shot without time error.
    pub fn exact(&self, job: &Job, precision: Precision) -> Result<Shot> {
        let job = &without_time_error(job, precision);
        let name = format!("exact-{}", job.fingerprint());
        if let Some(shot) = Shot::load(&self.cache, &name) {
            return Ok(shot);
        }
        (self.say)(format!("computing the time-exact solution at {} m", job.problem.model.grid.spacing));
        let shot = self.shoot(job, &Planner::new(job)?.plan_modelling(1, 1, 1)?)?;
        shot.store(&self.cache, &name).map(|()| shot)
    }
}

pub fn without_time_error(job: &Job, precision: Precision) -> Job {
    let (method, tolerance) = (Method::Faber, if precision == Precision::F32 { 1e-5 } else { 1e-10 });
    let solver = Solver { method, step: None, degree: None, krylov_window: None, tolerance, precision, ..job.solver };
    Job { solver, ..job.clone() }
}

/// The paper's shortest step, h / 8c.
pub fn short_step(job: &Job) -> f64 {
    job.problem.model.grid.spacing / (8.0 * job.problem.model.fastest)
}

/// A job like the paper's.
pub fn job(config: &Config) -> Result<Job> {
    let job = Job::new(config)?;
    require!(
        job.problem.model.grid.space() == Space::Plane,
        "the model is 3-D, and the studies are 2-D. Give a section"
    );
    require!(
        job.problem.model.parameters.is_empty(),
        "the studies are of pressure in a fluid of constant density. Give the model only a velocity"
    );
    require!(
        job.problem.selection.is_none(),
        "the studies compare whole snapshots. Remove output.snapshot_planes and output.snapshot_stride"
    );
    Ok(job)
}

/// The job on a grid `factor` times as fine, with a PML of the same thickness.
pub fn refined(config: &Config, coarse: &Job, factor: usize) -> Result<Job> {
    let (mut config, model) = (config.clone(), &coarse.problem.model);
    config.set("grid.spacing", &format!("{:?}", model.grid.spacing / factor as f64))?;
    config.set("boundary.pml_cells", &(factor * coarse.problem.boundary.pml_cells).to_string())?;
    let mut fine = Job::new(&config)?;
    fine.problem.boundary.grazing_gain = coarse.problem.boundary.grazing_gain;
    Ok(fine)
}
