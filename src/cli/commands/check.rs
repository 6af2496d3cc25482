//! `check`.

use std::path::PathBuf;

use crate::cli::arguments::Overrides;
use crate::cli::console::{Console, shots_named};
use crate::config::Config;
use crate::error::{Result, require};
use crate::grid::Space;
use crate::io;
use crate::job::estimate::GridChoice;
use crate::plot::chart::{self, Curve, Panel, Style};
use crate::simulation::Simulation;
use crate::simulation::calibration::check::{Measurement, measure};
use crate::store::Claim;
use crate::units::{percent, short};

#[derive(clap::Args)]
pub struct Check {
    /// A TOML file
    config: PathBuf,
    #[command(flatten)]
    overrides: Overrides,
    /// Which shot, counted from 0 [default: the worst of those that are likeliest to be]
    #[arg(long)]
    shot: Option<usize>,
    /// How many times finer the other grid is [default: as many as it takes]
    #[arg(long, value_name = "FACTOR")]
    refine: Option<f64>,
    /// A .png of each trace's error [default: the config's name with .check.png, in the current directory]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace an existing output
    #[arg(long)]
    force: bool,
}

impl Check {
    pub fn execute(self, console: &Console) -> Result<()> {
        let output = self
            .output
            .unwrap_or_else(|| PathBuf::from(self.config.file_name().unwrap_or_default()).with_extension("check.png"));
        require!(io::extension(&output) == "png", "{}: end the name in .png", output.display());
        require!(
            self.refine.is_none_or(|factor| (1.1..=16.0).contains(&factor)),
            "--refine: expected a factor from 1.1 to 16"
        );
        let config = self.overrides.apply(Config { watcher: console.watcher(), ..Config::read(&self.config)? })?;
        let mut given = Simulation::new(&config)?;
        let (problem, claim) =
            (given.job.problem.clone(), Claim::free_file(&output, &given.job.provenance.inputs, self.force)?);
        self.shot.map(|shot| given.select_shots(&[shot])).transpose()?;
        console.warn(&given.job.provenance.warnings);
        let factor = self.refine.unwrap_or(if problem.model.grid.space() == Space::Plane { 2.0 } else { 1.5 });
        let measurement = measure(&config, given, self.shot, (factor, self.refine.is_some()))?;
        let Measurement { shot, comparison, found, expected, errors, reference, reference_error } = &measurement;
        let (error, (near, radius), GridChoice { spacing, pml_cells: cells, .. }) =
            (errors[shot], comparison.near(), *reference);
        let doubt = (!measurement.is_sure()).then(|| {
            let mend = if self.refine.is_some() {
                "Raise --refine, or leave it out"
            } else {
                "A finer one would cost too much"
            };
            format!(
                "the reference may itself be wrong by {}, so the error is uncertain. {mend}",
                percent(*reference_error)
            )
        });
        console.warn(&doubt);
        let of_traces =
            |squares: Vec<[f64; 2]>| squares.into_iter().map(|[apart, size]| (apart / size).sqrt()).collect::<Vec<_>>();
        let names = problem.instruments.components.iter().map(|component| component.name());
        let traces: Vec<(&str, Vec<f64>)> =
            names.zip(comparison.squares(0.0, found, expected).into_iter().map(of_traces)).collect();
        picture(&traces, &comparison.distances, (problem.model.grid.spacing, spacing))?.save(&claim)?;

        let left_out = if near > 0 {
            format!(", without the {near} receivers within {} m of the source", short(radius))
        } else {
            String::new()
        };
        let mut rows = vec![
            vec![
                "shot".into(),
                format!("{shot} at {} m, against {spacing} m with {cells} absorbing cells", problem.model.grid.spacing),
            ],
            vec!["error".into(), format!("{}{left_out}", percent(error))],
        ];
        if errors.len() > 1 {
            let tried = shots_named(&Vec::from_iter(errors.keys().copied()));
            rows.insert(1, vec![String::new(), format!("the worst of {tried}")]);
        }
        for (name, errors) in &traces {
            let mut ranked: Vec<(usize, f64)> =
                errors.iter().copied().enumerate().filter(|(_, error)| error.is_finite()).collect();
            ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
            rows.extend(ranked.last().map(|&(receiver, worst)| {
                let text = format!(
                    "{} in the median trace, and {} at receiver {receiver}",
                    percent(ranked[ranked.len() / 2].1),
                    percent(worst)
                );
                vec![name.to_string(), text]
            }));
        }
        rows.push(vec!["wrote".into(), output.display().to_string()]);
        let json = serde_json::json!({
            "shot": shot, "spacing": problem.model.grid.spacing, "reference_spacing": spacing, "error": error,
            "shot_errors": errors, "reference_error": reference_error, "warnings": Vec::from_iter(doubt),
            "error_of_all": comparison.error_of_all(found, expected), "distances": comparison.distances,
            "trace_errors": traces.into_iter().collect::<std::collections::BTreeMap<_, _>>(), "files": [output],
        });
        console.show(json, &rows);
        Ok(())
    }
}

fn picture(traces: &[(&str, Vec<f64>)], distances: &[f64], (given, finer): (f64, f64)) -> Result<crate::plot::Picture> {
    let panel = |title: String, across: &str, place: &dyn Fn(usize) -> f64| {
        let curve = |(name, errors): &(&str, Vec<f64>)| Curve {
            name: name.to_string(),
            points: errors.iter().enumerate().map(|(receiver, error)| (place(receiver), 100.0 * error)).collect(),
            style: Style::Points,
        };
        Panel {
            title,
            labels: [across.into(), "error of the trace (%)".into()],
            logarithmic: [false, true],
            curves: traces.iter().map(curve).collect(),
            stages: Vec::new(),
        }
    };
    let by_number = panel(format!("{given} m against {finer} m"), "receiver", &|receiver| receiver as f64);
    chart::draw(
        &[by_number, panel("By distance".into(), "distance from the source (m)", &|receiver| distances[receiver])],
        2,
    )
}
