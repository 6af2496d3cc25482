//! The command line, one file a command.

mod bench;
mod check;
mod console;
mod devices;
mod export;
mod file;
mod imaging;
mod info;
mod init;
mod invert;
mod plot;
mod run;
mod study;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{CommandFactory, Parser};

use crate::config::Config;
use crate::error::{Error, Result, bad_input, require};
use crate::simulation::Simulation;
use crate::simulation::output::target::Output;

#[cfg(test)]
pub use init::STARTER;

/// Seismic wave modelling with exponential integrators, on any GPU and on the CPU.
#[derive(Parser)]
#[command(
    name = "faberwave",
    bin_name = "faberwave",
    version,
    after_help = "Start with: faberwave init && faberwave run faberwave.toml"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object in place of the summary
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write a commented config to start from
    Init(init::Init),
    /// Model the shots of a config
    Run(run::Run),
    /// Say what a run would do and cost, without running
    Plan(run::Plan),
    /// Measure the whole error of each trace of a shot, against a finer grid
    Check(check::Check),
    /// Join the parts of a survey that was run with --shots
    Merge(run::Merge),
    /// Draw a model, gather, snapshot, gradient or image, or animate the wavefield
    Plot(plot::Plot),
    /// Give the shape and range of a model or trace file
    Info(info::Info),
    /// Write an array of a file as .npy, SEG-Y or RSF
    Export(export::Export),
    /// Draw a shot's observed and modelled traces, and their difference
    Compare(imaging::Compare),
    /// Compute the misfit of recorded data and its gradient
    Gradient(imaging::Image),
    /// Image reflectors by reverse-time migration
    Migrate(imaging::Image),
    /// Fit the model to the data by full-waveform inversion
    Invert(invert::Invert),
    /// List the CPU and the GPU adapters
    Devices(devices::Devices),
    /// Compare back ends and methods on this machine
    Bench(bench::Bench),
    /// Rerun the paper's experiments
    Study(study::Study),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `faberwave` command with these arguments, the first being the program's name, and gives its exit status.
///
/// Commands that compute install handlers for Ctrl-C and SIGTERM, so call this as a process's main job.
pub fn command_line(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    let Arguments { command, json } = match Arguments::try_parse_from(arguments.into_iter().map(Into::into)) {
        Ok(arguments) => arguments,
        Err(error) => {
            let is_lost = error.print().is_err_and(|cause| cause.kind() != std::io::ErrorKind::BrokenPipe);
            return (error.exit_code() as u8).max(is_lost.into());
        }
    };
    let console = &console::Console::new(json);
    let outcome = match command {
        Command::Init(command) => command.execute(console),
        Command::Run(command) => command.execute(console),
        Command::Plan(command) => command.execute(console),
        Command::Check(command) => command.execute(console),
        Command::Merge(command) => command.execute(console),
        Command::Plot(command) => command.execute(console),
        Command::Info(command) => command.execute(console),
        Command::Export(command) => command.execute(console),
        Command::Compare(command) => command.execute(console),
        Command::Gradient(command) => command.gradient(console),
        Command::Migrate(command) => command.migrate(console),
        Command::Invert(command) => command.execute(console),
        Command::Devices(command) => command.execute(console),
        Command::Bench(command) => command.execute(console),
        Command::Study(command) => command.execute(console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "faberwave", &mut script);
            console.print(String::from_utf8_lossy(&script));
            Ok(())
        }
    };
    console.end_progress();
    let Err(error) = outcome.and_then(|()| console.check_output()) else { return 0 };
    console.note(format_args!("error: {error}"));
    match error {
        Error::Input(_) => 2,
        Error::Failure(_) => 1,
        Error::Interrupted => 130,
    }
}

#[derive(clap::Args)]
struct Overrides {
    /// Override a key, as in --set solver.method=krylov
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
}

impl Overrides {
    fn apply(&self, mut config: Config) -> Result<Config> {
        for setting in &self.settings {
            let (key, value) = setting
                .split_once('=')
                .ok_or_else(|| bad_input!("--set {setting}: expected KEY=VALUE, as in solver.method=faber"))?;
            config.set(key, value)?;
        }
        Ok(config)
    }
}

#[derive(clap::Args)]
struct JobArguments {
    /// A TOML file
    config: PathBuf,
    #[command(flatten)]
    overrides: Overrides,
    /// Only these shots, counted from 0: 7, 10-19, 0-4,9, or share K of N as K/N with K from 0
    #[arg(long, value_name = "WHICH")]
    shots: Option<String>,
}

impl JobArguments {
    fn config(&self) -> Result<Config> {
        self.overrides.apply(Config::read(&self.config)?)
    }

    /// Of a survey of `count` shots.
    fn selection(&self, count: usize) -> Result<Option<Vec<usize>>> {
        self.shots
            .as_ref()
            .map(|text| select(text, count).map_err(|error| error.within(format_args!("--shots {text}"))))
            .transpose()
    }

    fn load(&self) -> Result<Simulation> {
        let mut simulation = Simulation::new(&self.config()?)?;
        self.selection(simulation.shots.len())?.map(|shots| simulation.select_shots(&shots)).transpose()?;
        Ok(simulation)
    }
}

fn select(text: &str, count: usize) -> Result<Vec<usize>> {
    let number = |text: &str| {
        text.trim()
            .parse::<u32>()
            .map(|number| number as usize)
            .map_err(|_| bad_input!("expected 7, 10-19, 0-4,9 or 3/8"))
    };
    if let Some((share, shares)) = text.split_once('/') {
        let (share, shares) = (number(share)?, number(shares)?);
        require!(
            share < shares,
            "shares count from 0, so the last of {shares} is {}/{shares}",
            shares.saturating_sub(1)
        );
        require!(shares <= count, "the survey has {count} shots. Use no more shares than that");
        return Ok((share * count / shares..(share + 1) * count / shares).collect());
    }
    let mut shots = std::collections::BTreeSet::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let (first, last) = (number(first)?, number(last)?);
        require!(first <= last && last < count, "choose rising ranges from 0 to {}", count - 1);
        shots.extend(first..=last);
    }
    Ok(shots.into_iter().collect())
}

#[derive(clap::Args)]
struct OutputArguments {
    /// Where to write [default: the config's name with .h5, in the current directory]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace an existing output, and discard an unfinished run
    #[arg(long)]
    force: bool,
}

impl OutputArguments {
    fn resolve(&self, config: &Path, extension: &str, resume: bool) -> Output {
        let default = || Path::new(config.file_name().unwrap_or_default()).with_extension(extension);
        Output { path: self.output.clone().unwrap_or_else(default), force: self.force, resume, byte_order: None }
    }
}
