//! The arguments that several commands share.

use std::path::{Path, PathBuf};

use super::console::Console;
use crate::backend::gpu::Adapter;
use crate::config::Config;
use crate::error::{Result, bad_input, require};
use crate::simulation::Simulation;
use crate::simulation::output::target::Output;

#[derive(clap::Args)]
pub struct Overrides {
    /// Override a key, as in --set solver.method=krylov
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
}

/// Those that `--adapter` names.
pub fn adapters(wanted: &str) -> Result<Vec<&'static Adapter>> {
    Adapter::named(wanted).ok_or_else(|| {
        let why = Adapter::absence().map_or(String::new(), |why| format!(": {why}"));
        bad_input!("--adapter {wanted} matches no adapter{why}. Take a number or a name from faberwave devices")
    })
}

impl Overrides {
    pub fn apply(&self, mut config: Config) -> Result<Config> {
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
pub struct JobArguments {
    /// A TOML file
    pub config: PathBuf,
    #[command(flatten)]
    overrides: Overrides,
    /// Only these shots, counted from 0: 7, 10-19, 0-4,9, or share K of N as K/N with K from 0
    #[arg(long, value_name = "WHICH")]
    shots: Option<String>,
}

impl JobArguments {
    pub fn config(&self, console: &Console) -> Result<Config> {
        self.overrides.apply(Config { watcher: console.watcher(), ..Config::read(&self.config)? })
    }

    /// Of a survey of `count` shots.
    pub fn selection(&self, count: usize) -> Result<Option<Vec<usize>>> {
        self.shots
            .as_ref()
            .map(|text| select(text, count).map_err(|error| error.within(format_args!("--shots {text}"))))
            .transpose()
    }

    pub fn load(&self, console: &Console) -> Result<Simulation> {
        self.simulation(&self.config(console)?)
    }

    pub fn simulation(&self, config: &Config) -> Result<Simulation> {
        let mut simulation = Simulation::new(config)?;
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
pub struct OutputArguments {
    /// Where to write [default: the config's name with .h5, in the current directory]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace an existing output, and discard an unfinished run
    #[arg(long)]
    force: bool,
}

impl OutputArguments {
    pub fn resolve(&self, config: &Path, extension: &str, resume: bool) -> Output {
        let default = || Path::new(config.file_name().unwrap_or_default()).with_extension(extension);
        Output { path: self.output.clone().unwrap_or_else(default), force: self.force, resume, byte_order: None }
    }
}
