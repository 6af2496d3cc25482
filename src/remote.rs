//! What the Python package's clusters and its PyTorch function stand on. It may change in any release.

use std::fs::File;
use std::path::Path;

use crate::config::Config;
use crate::error::bad_input;
use crate::imaging::Imaging;
pub use crate::imaging::tape::Tape;
use crate::job::Report;
use crate::job::cluster::Cluster;
pub use crate::job::cluster::Pool;
pub use crate::meter::Watch;
use crate::meter::Watcher;
use crate::model::Parameter;
use crate::simulation::Simulation;
use crate::simulation::cluster::damaged;
use crate::simulation::output::target::Output;

/// A worker's share of one run.
pub struct Server {
    simulation: Simulation,
    /// What a pass of imaging needs beside the job. Empty for modelling.
    extra: Vec<u8>,
    /// While it is open, no other server of this machine has its rank.
    _rank: Option<File>,
}

/// The lowest number that no live server of this user on this machine has.
fn free_rank() -> Option<(usize, File)> {
    let user = ["USER", "USERNAME"].iter().find_map(|name| std::env::var(name).ok()).unwrap_or_default();
    let user: String = user.chars().filter(char::is_ascii_alphanumeric).collect();
    (0..1024).find_map(|rank| {
        let path = std::env::temp_dir().join(format!("faberwave-{user}-rank-{rank}"));
        let file = File::options().write(true).create_new(true).open(&path).or_else(|_| File::open(&path)).ok()?;
        file.try_lock().ok().map(|()| (rank, file))
    })
}

impl Server {
    /// Of what [`Pool::open`] sent. The servers of one machine each take another GPU.
    pub fn new(request: &[u8]) -> crate::Result<Self> {
        let (len, rest) = request.split_first_chunk().ok_or_else(damaged)?;
        let (job, extra) = rest.split_at_checked(u64::from_le_bytes(*len) as usize).ok_or_else(damaged)?;
        let (rank, lock) = free_rank().unzip();
        Ok(Self { simulation: Simulation::from_bytes(job, rank.unwrap_or(0))?, extra: extra.into(), _rank: lock })
    }

    pub fn rank(&self) -> usize {
        self.simulation.job.placement.gpu_rank.unwrap_or(0)
    }

    /// Within this many bytes of `memory`, if it is given.
    pub fn answer(&self, task: &[u8], memory: Option<u64>) -> crate::Result<Vec<u8>> {
        let mut simulation = self.simulation.clone();
        simulation.job.placement.host_memory = memory;
        if self.extra.is_empty() {
            Ok(simulation.answer(task)?)
        } else {
            Ok(crate::imaging::pass::delegate::answer(&simulation.job, &self.extra, task)?)
        }
    }
}

pub fn model_on(simulation: &mut Simulation, pool: Box<dyn Pool>) {
    simulation.job.placement.cluster = Some(Cluster::new(pool));
}

pub fn image_on(imaging: &mut Imaging, pool: Box<dyn Pool>) {
    imaging.job.placement.cluster = Some(Cluster::new(pool));
}

/// The config's job, as it began if `resumed` has an earlier run of it.
pub fn as_begun(config: &Config, resumed: &Path) -> crate::Result<Simulation> {
    let output = Output { path: resumed.into(), force: false, resume: true, byte_order: None };
    let load = |config: &Config| Ok(Simulation::new(config)?);
    Ok(output.as_begun(|simulation| &mut simulation.job, config, load)?)
}

/// The config, with someone to watch the trials that find its grid.
pub fn watched(config: &Config, watch: impl Watch + 'static) -> Config {
    Config { watcher: Watcher::new(watch), ..config.clone() }
}

/// As the `run` command.
pub fn run_into(simulation: &Simulation, path: &Path, force: bool, resume: bool) -> crate::Result<Report> {
    let output = Output { path: path.into(), force, resume, byte_order: None };
    let written = simulation.run_into(&simulation.plan_for_file()?, &output)?;
    written
        .files
        .iter()
        .filter(|_| written.report.grid.len() == 3)
        .for_each(|file| drop(crate::io::hdf::xdmf::write_beside(file)));
    Ok(written.report)
}

/// Each parameter on the grid, by name.
pub fn model_of(simulation: &Simulation) -> crate::Result<std::collections::BTreeMap<String, crate::Array>> {
    let model = &simulation.job.problem.model;
    model
        .properties()
        .map(|(parameter, property)| {
            Ok((parameter.name().into(), crate::Array::new(&model.grid.sides(), property.to_values())?))
        })
        .collect()
}

/// Of the weights that [`Simulation::born_adjoint`] takes.
pub fn data_shape(simulation: &Simulation) -> Vec<usize> {
    simulation.data_shape()
}

/// The receivers', in their order.
pub fn components(simulation: &Simulation) -> Vec<&'static str> {
    simulation.job.problem.instruments.components.iter().map(|component| component.name()).collect()
}

/// As [`Config::set_state`], from the report as JSON and the arrays `sources` and `final_state`.
pub fn set_state(
    config: &mut Config,
    report: &str,
    sources: &crate::Array,
    states: Option<&crate::Array>,
) -> crate::Result<()> {
    let report =
        serde_json::from_str(report).map_err(|error| bad_input!("initial.state: its report is damaged: {error}"))?;
    Ok(config.take_state(&report, sources, states)?)
}

/// The keys of `model` that may be arrays, beside the velocity.
pub fn parameters() -> Vec<&'static str> {
    Parameter::ALL.into_iter().filter(|&parameter| parameter != Parameter::Velocity).map(Parameter::name).collect()
}
