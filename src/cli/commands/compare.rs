//! `compare`.

use std::path::PathBuf;

use super::imaging::DataArguments;
use crate::array::Values;
use crate::cli::console::Console;
use crate::cli::dispersion::{self, DispersionArguments};
use crate::error::{Result, require};
use crate::io;
use crate::plot::comparison;
use crate::plot::display::{DisplayOptions, Gain};
use crate::store::Claim;

#[derive(clap::Args)]
pub struct Compare {
    #[command(flatten)]
    data: DataArguments,
    /// A .png
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Which shot, counted from 0 [default: the first]
    #[arg(long)]
    shot: Option<usize>,
    /// Which component, as in vz [default: the first]
    #[arg(long, value_name = "NAME")]
    component: Option<String>,
    /// Multiply by this power of the time
    #[arg(long, value_name = "POWER")]
    gain: Option<Gain>,
    /// Draw both as wiggles, over each other
    #[arg(long, alias = "wiggle")]
    wiggles: bool,
    /// Draw the dispersion images of both, and compare their curves
    #[arg(long, conflicts_with_all = ["wiggles", "gain"])]
    dispersion: bool,
    #[command(flatten)]
    ranges: DispersionArguments,
    /// Replace an existing output
    #[arg(long)]
    force: bool,
}

impl Compare {
    pub fn execute(self, console: &Console) -> Result<()> {
        require!(io::extension(&self.output) == "png", "{}: end the name in .png", self.output.display());
        require!(
            self.gain != Some(Gain::Automatic),
            "--gain agc would give each panel a different scale. Give a power"
        );
        (!self.dispersion).then(|| self.ranges.require_unused("--dispersion")).transpose()?;
        let mut imaging = self.data.load(&self.data.job.config(console)?)?;
        let claim = Claim::free_file(&self.output, &imaging.job.provenance.inputs, self.force)?;
        imaging.on_progress(console.progress());
        console.warn(&imaging.job.provenance.warnings);
        let problem = &imaging.job.problem;
        let names: Vec<&str> = problem.instruments.components.iter().map(|component| component.name()).collect();
        let index = self
            .component
            .as_ref()
            .map_or(Some(0), |wanted| names.iter().position(|name| name.eq_ignore_ascii_case(wanted)));
        let index = index.ok_or_else(|| crate::error::bad_input!("--component: the receivers have only {names:?}"))?;
        let (shot, time, both) = imaging.side_by_side(self.shot)?;
        let both = both.map(|traces| Values::F64(traces).split(names.len()).swap_remove(index));
        let title = format!("Shot {}", imaging.observed.number(shot));
        let (survey, display) = (&problem.survey, DisplayOptions { gain: self.gain, ..DisplayOptions::default() });
        let receivers = survey.receivers_of(shot);
        if self.dispersion {
            let gathers = both.map(|traces| traces.iter().collect());
            let images = self.ranges.images(
                &gathers,
                (time.interval, imaging.job.imaging.fit.band),
                (survey.source_of(shot), &receivers),
            )?;
            comparison::dispersion(&title, &images)?.save(&claim)?;
            console.wrote_with(&[self.output], dispersion::summary(&images));
        } else {
            let draw = if self.wiggles { comparison::wiggles } else { comparison::gathers };
            draw(&title, &both, time, &receivers, display)?.save(&claim)?;
            console.wrote(&[self.output]);
        }
        Ok(())
    }
}
