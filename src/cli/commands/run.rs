//! `run`, `plan` and `merge`.

use std::path::PathBuf;

use crate::array::encoding::ByteOrder;
use crate::cli::arguments::{JobArguments, OutputArguments};
use crate::cli::console::Console;
use crate::cli::file::name;
use crate::error::{Cause, Result};
use crate::imaging::{Goal, Imaging};
use crate::job::Report;
use crate::simulation::Simulation;
use crate::simulation::output::merge::merge;
use crate::simulation::output::survey::Written;
use crate::simulation::output::target::Output;

#[derive(clap::Args)]
#[command(after_help = "The output's name chooses its format: .h5, .sgy, .su or .npy.")]
pub struct Run {
    #[command(flatten)]
    job: JobArguments,
    #[command(flatten)]
    output: OutputArguments,
    /// Keep the shots that an interrupted run finished
    #[arg(long)]
    resume: bool,
    /// Of an .su output: little, or big as Seismic Unix is usually built [default: little]
    #[arg(long, value_parser = name::<ByteOrder>)]
    byte_order: Option<ByteOrder>,
}

impl Run {
    pub fn execute(self, console: &Console) -> Result<()> {
        let output = Output { byte_order: self.byte_order, ..self.output.resolve(&self.job.config, "h5", self.resume) };
        let (config, load) = (self.job.config(console)?, |config: &_| self.job.simulation(config));
        let mut simulation = output.as_begun(|simulation| &mut simulation.job, &config, load)?;
        simulation.spool_beside(&output.path);
        let plan = simulation.plan_for_file()?;
        console.warn(&plan.report.warnings);
        simulation.on_progress(console.progress());
        let Written { report, files, kept, others } =
            simulation.run_into(&plan, &output).inspect_err(|error| mention_resume(console, error, &output))?;
        console.warn(report.warnings.iter().skip(plan.report.warnings.len()));
        if kept > 0 {
            console.note(format_args!("{kept} of {} shots were already finished", report.shots));
        }
        if others > 0 {
            console
                .note(format_args!("{others} other finished shots stay in {}", output.journal_directory().display()));
        }
        console.finished(&report, &files);
        Ok(())
    }
}

pub fn mention_resume(console: &Console, error: &Cause, output: &Output) {
    output.kept_work().filter(|_| matches!(error, Cause::Interrupted)).into_iter().for_each(|kept| console.note(kept));
}

#[derive(clap::Args)]
pub struct Plan {
    #[command(flatten)]
    job: JobArguments,
    /// Plan a gradient, with its storage, in place of a forward run
    #[arg(long, group = "goal")]
    gradient: bool,
    /// Plan a migration
    #[arg(long, group = "goal")]
    migrate: bool,
    /// Plan an inversion
    #[arg(long, group = "goal")]
    invert: bool,
    /// The recorded gathers, whose headers give what the config leaves out. Alone, it plans their gradient
    #[arg(long, value_name = "DATA")]
    observed: Vec<PathBuf>,
    #[arg(value_name = "MORE DATA", hide = true, requires = "observed")]
    more: Vec<PathBuf>,
}

impl Plan {
    fn of_run(&self, console: &Console) -> Result<Report> {
        let simulation = self.job.load(console)?;
        let report = simulation.plan()?;
        let gradient = simulation.job.plan_imaging(simulation.shots.len(), Goal::Gradient).ok();
        let storage = gradient.and_then(|gradient| Some(format!("a gradient would keep {}", gradient.storage?)));
        Ok(Report { storage, ..report })
    }

    fn of_imaging(&self, console: &Console, goal: Goal) -> Result<Report> {
        if self.observed.is_empty() {
            let Simulation { mut job, shots, .. } = self.job.load(console)?;
            job.prepare_imaging()?;
            job.smooth_model()?;
            return job.plan_imaging(shots.len(), goal);
        }
        let Imaging { job, observed, .. } =
            self.job.imaging(&self.job.config(console)?, [&self.observed[..], &self.more].concat())?;
        Ok(Report { traces: observed.counts.clone(), ..job.plan_imaging(observed.shots.len(), goal)? })
    }

    pub fn execute(self, console: &Console) -> Result<()> {
        let report = match self {
            Self { migrate: true, .. } => self.of_imaging(console, Goal::Migration),
            Self { invert: true, .. } => self.of_imaging(console, Goal::Inversion),
            _ if self.gradient || !self.observed.is_empty() => self.of_imaging(console, Goal::Gradient),
            _ => self.of_run(console),
        }?;
        console.warn(&report.warnings);
        console.summary(&report, &[]);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Merge {
    /// HDF5 results, in any order
    #[arg(required = true)]
    parts: Vec<PathBuf>,
    /// Where to write: .h5, .sgy, .su or .npy
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Replace an existing output
    #[arg(long)]
    force: bool,
    /// Merge although some shots of the survey are missing
    #[arg(long)]
    allow_gaps: bool,
    /// Of an .su output: little, or big as Seismic Unix is usually built [default: little]
    #[arg(long, value_parser = name::<ByteOrder>)]
    byte_order: Option<ByteOrder>,
}

impl Merge {
    pub fn execute(self, console: &Console) -> Result<()> {
        let output = Output { path: self.output, force: self.force, resume: false, byte_order: self.byte_order };
        let (report, files) = merge(&self.parts, &output, self.allow_gaps)?;
        console.finished(&report, &files);
        Ok(())
    }
}
