//! The command line.

mod arguments;
mod commands;
mod console;
mod dispersion;
mod file;

use std::ffi::OsString;

use clap::{CommandFactory, Parser};

use crate::error::Cause;
use commands::{bench, check, compare, devices, export, imaging, info, init, invert, plot, run, study};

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
    /// Draw a shot's observed and modelled traces, or their dispersion
    Compare(compare::Compare),
    /// Compute the misfit of recorded data and its gradient
    Gradient(imaging::Image),
    /// Image reflectors by reverse-time migration (RTM)
    Migrate(imaging::Image),
    /// Fit the model to the data by full-waveform inversion (FWI)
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
        Cause::Input(_) => 2,
        Cause::Failure(_) | Cause::BlowUp(_) | Cause::Growth(_) | Cause::GpuOutOfMemory(_) => 1,
        Cause::Interrupted => 130,
    }
}
