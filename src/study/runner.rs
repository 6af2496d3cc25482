//! What the experiments share: their runs, tables and figures.

use std::path::PathBuf;

use serde::Serialize;

use crate::array::{Precision, Values};
use crate::config::Config;
use crate::error::{Result, require};
use crate::grid::Space;
use crate::job::{Job, Solver};
use crate::method::Method;
use crate::plot::Picture;
use crate::plot::chart::{self, Curve, Panel, Style};
use crate::simulation::plan::{Plan, Planner};
use crate::store::Claim;
use crate::store::journal::{Earlier, Journal};
use crate::store::shot::Shot;

/// A step is good enough while its error stays within this many times that of the grid.
pub const ALLOWANCE: f64 = 1.5;

/// The largest step of one method and degree.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    pub case: String,
    pub criterion: &'static str,
    pub method: Method,
    pub degree: usize,
    /// Nothing if no step was good enough.
    pub step: Option<f64>,
    pub error: Option<f64>,
    pub threshold: f64,
    /// Operator applications for each second simulated.
    pub n_op: Option<f64>,
    /// Steps up to the time of interest.
    pub n_mem: Option<f64>,
    pub wall_seconds: Option<f64>,
}

#[derive(Default)]
pub struct Findings {
    /// Single numbers, by name.
    pub figures: Vec<(String, f64)>,
    pub rows: Vec<Row>,
    pub pictures: Vec<(String, Picture)>,
}

/// Runs a study's shots, each at most once.
pub struct Runner<'a> {
    pub directory: PathBuf,
    pub cache: Journal,
    /// The files that the study reads.
    inputs: Vec<PathBuf>,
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
        let tolerance = if precision == Precision::F32 { 1e-5 } else { 1e-10 };
        let job = &Job {
            solver: Solver { method: Method::Faber, step: None, degree: None, tolerance, precision, ..job.solver },
            ..job.clone()
        };
        let name = format!("exact-{}", job.fingerprint());
        if let Some(shot) = Shot::load(&self.cache, &name) {
            return Ok(shot);
        }
        (self.say)(format!("computing the time-exact solution at {} m", job.problem.model.grid.spacing));
        let shot = self.shoot(job, &Planner::new(job)?.plan_modelling(1, 1, 1)?)?;
        shot.store(&self.cache, &name).map(|()| shot)
    }

    /// Writes `NAME.csv`, `NAME-figures.csv` and the pictures.
    pub fn save(&self, name: &str, findings: &Findings) -> Result<()> {
        self.save_table(name, &findings.rows)?;
        #[derive(Serialize)]
        struct Figure<'a> {
            figure: &'a str,
            value: f64,
        }
        let figures: Vec<_> = findings.figures.iter().map(|(figure, value)| Figure { figure, value: *value }).collect();
        self.save_table(&format!("{name}-figures"), &figures)?;
        findings.pictures.iter().try_for_each(|(name, picture)| picture.save(&self.claim(&format!("{name}.png"))?))
    }

    fn claim(&self, name: &str) -> Result<Claim> {
        Claim::file(&self.directory.join(name), &self.inputs)
    }

    fn save_table(&self, name: &str, rows: &[impl Serialize]) -> Result<()> {
        let claim = self.claim(&format!("{name}.csv"))?;
        let (draft, mut table) = (claim.draft()?, csv::Writer::from_writer(Vec::new()));
        rows.iter().try_for_each(|row| table.serialize(row)).map_err(|error| draft.failure(error))?;
        let bytes = table.into_inner().map_err(|error| draft.failure(error))?;
        draft.fill(&bytes)
    }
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

/// One quantity of `rows` against the degree. A method of fixed degree is a single point.
pub fn panel(title: &str, label: &str, rows: &[&Row], quantity: impl Fn(&Row) -> Option<f64>) -> Panel {
    let curve = |method: Method| {
        let points =
            rows.iter().filter(|row| row.method == method).filter_map(|row| Some((row.degree as f64, quantity(row)?)));
        Curve { name: method.to_string(), points: points.collect(), style: Style::Both }
    };
    Panel {
        title: title.into(),
        labels: ["degree".into(), label.into()],
        logarithmic: true,
        stages: Vec::new(),
        curves: Method::PAPER.map(curve).into(),
    }
}

/// The step, N_op, N_mem and wall time of one criterion.
pub fn costs(rows: &[Row], criterion: &str) -> Result<Picture> {
    let rows: Vec<&Row> = rows.iter().filter(|row| row.criterion == criterion).collect();
    let panels = [
        panel(&format!("Largest step, by {criterion} error"), "ms", &rows, |row| Some(1e3 * row.step?)),
        panel("N_op", "operator applications per second", &rows, |row| row.n_op),
        panel("N_mem", "steps", &rows, |row| row.n_mem),
        panel("Wall time", "s", &rows, |row| row.wall_seconds),
    ];
    chart::draw(&panels, 2)
}
