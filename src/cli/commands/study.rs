//! `study`.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use crate::cli::arguments::Overrides;
use crate::cli::console::Console;
use crate::cli::file::name;
use crate::config::Config;
use crate::error::{Result, require};
use crate::job::Job;
use crate::limits;
use crate::method::Method;
use crate::study::dispersion::Protocol;
use crate::study::{Runner, convergence, dispersion, stability};

#[derive(clap::Args)]
#[command(after_help = "Every run is cached in the output directory, so a study that is repeated or was interrupted \
                        goes on where it was.")]
pub struct Study {
    #[command(subcommand)]
    experiment: Experiment,
}

#[derive(clap::Args)]
struct Common {
    /// The directory for tables, figures and the cache [default: study-NAME]
    #[arg(short, long, value_name = "DIRECTORY")]
    output: Option<PathBuf>,
    /// The methods to compare [default: the paper's seven]
    #[arg(long, value_delimiter = ',', value_parser = name::<Method>)]
    methods: Vec<Method>,
    /// The degrees of faber, hork and krylov, or ranges of them such as the paper's 3-30 [default: 3,5,10,15,20,25,30,60]
    #[arg(long, value_delimiter = ',', value_parser = degrees)]
    degrees: Vec<RangeInclusive<usize>>,
    /// Fewer degrees and frequencies, and a coarser search: a few minutes on two cores
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    overrides: Overrides,
}

#[derive(clap::Subcommand)]
enum Experiment {
    /// Trace error, dispersion and dissipation in a uniform medium
    Dispersion {
        /// A job with one receiver [default: the paper's]
        config: Option<PathBuf>,
        /// Peak frequencies in Hz [default: 10,15,20,25]
        #[arg(long, value_delimiter = ',')]
        frequencies: Vec<f64>,
        /// one-step, or the paper's long-then-short [default: both]
        #[arg(long, value_delimiter = ',', value_parser = name::<Protocol>)]
        protocols: Vec<Protocol>,
        #[command(flatten)]
        common: Common,
    },
    /// The largest step whose error is near that of the grid
    Convergence {
        /// A job with a snapshot
        config: PathBuf,
        /// Allow this relative error against the time-exact solution on the same grid instead
        #[arg(long, value_name = "TOLERANCE")]
        strict: Option<f64>,
        #[command(flatten)]
        common: Common,
    },
    /// The largest stable step, and the operator's eigenvalues
    Stability {
        /// A small job [default: a built-in one]
        config: Option<PathBuf>,
        #[command(flatten)]
        common: Common,
    },
}

impl Study {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (name, common, config) = match &self.experiment {
            Experiment::Dispersion { config, common, .. } => {
                ("dispersion", common, config.as_ref().map_or_else(|| Config::parse(dispersion::CONFIG), Config::read)?)
            }
            Experiment::Convergence { config, common, .. } => ("convergence", common, Config::read(config)?),
            Experiment::Stability { config, common } => {
                ("stability", common, config.as_ref().map_or_else(|| Config::parse(stability::CONFIG), Config::read)?)
            }
        };
        let config = common.overrides.apply(config)?;
        let methods = given_or(&common.methods, &Method::PAPER);
        let degrees = Vec::from_iter(common.degrees.iter().cloned().flatten());
        let degrees = given_or(&degrees, if common.quick { &[5, 10] } else { &[3, 5, 10, 15, 20, 25, 30, 60] });
        require!(
            methods.iter().all(|method| Method::PAPER.contains(method)),
            "--methods: choose from {}",
            Method::PAPER.map(|method| method.to_string()).join(", ")
        );

        let Job { problem, provenance, .. } = Job::new(&config)?;
        require!(!problem.has_state(), "the studies start from rest. Remove the initial table and output.final_state");

        let directory = common.output.clone().unwrap_or_else(|| format!("study-{name}").into());
        let (goes_on, say) = (Console::watch_signals(), |line: String| console.note(line));
        let runner = Runner::open((directory, provenance.inputs), &methods, &degrees, common.quick, &goes_on, &say)?;
        let mut findings = match self.experiment {
            Experiment::Dispersion { ref frequencies, ref protocols, .. } => dispersion::run(
                &runner,
                &config,
                &given_or(frequencies, if common.quick { &[15.0] } else { &[10.0, 15.0, 20.0, 25.0] }),
                &given_or(protocols, &[Protocol::OneStep, Protocol::LongThenShort]),
            )?,
            Experiment::Convergence { strict, .. } => convergence::run(&runner, &config, strict)?,
            Experiment::Stability { .. } => stability::run(&runner, &config)?,
        };
        findings.add_alternation();
        findings.save(&runner.directory, name, &runner.inputs)?;
        let mut rows: Vec<Vec<String>> =
            findings.figures.iter().map(|(name, value)| vec![format!("{name}: {value:.3e}")]).collect();
        rows.push(
            ["case", "criterion", "method", "degree", "step (ms)", "N_op", "N_mem", "time (s)"]
                .map(String::from)
                .into(),
        );
        for row in &findings.rows {
            let number = |value: Option<f64>| value.map_or("-".into(), crate::units::short);
            let names = [row.case.clone(), row.criterion.into(), row.method.to_string(), row.degree.to_string()];
            rows.push(
                [names, [row.step.map(|step| 1e3 * step), row.n_op, row.n_mem, row.wall_seconds].map(number)].concat(),
            );
        }
        rows.push(vec![format!("wrote tables and figures to {}", runner.directory.display())]);
        let figures: serde_json::Map<_, _> =
            findings.figures.iter().map(|(name, value)| (name.clone(), (*value).into())).collect();
        console.show(serde_json::json!({ "figures": figures, "rows": findings.rows }), &rows);
        Ok(())
    }
}

fn degrees(text: &str) -> std::result::Result<RangeInclusive<usize>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match [first, last].map(|end| end.trim().parse()) {
        [Ok(first @ 1..), Ok(last @ ..=limits::KRYLOV_DIMENSION)] if first <= last => Ok(first..=last),
        _ => Err(format!("choose from 1 to {}, as in 5,10 or 3-30", limits::KRYLOV_DIMENSION)),
    }
}

fn given_or<T: Clone>(given: &[T], default: &[T]) -> Vec<T> {
    if given.is_empty() { default.into() } else { given.into() }
}
