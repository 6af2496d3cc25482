//! `gradient`, `migrate` and `compare`, and what `invert` shares with them.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::array::Values;
use crate::cli::arguments::{JobArguments, OutputArguments};
use crate::cli::console::Console;
use crate::config::Config;
use crate::data::Data;
use crate::error::{Result, failure, require};
use crate::imaging::Imaging;
use crate::imaging::data::OnPlanned;
use crate::imaging::outcome::{Named, Outcome};
use crate::io::hdf::writer::Writer;
use crate::io::output::sections;
use crate::io::{self, Format};
use crate::job::Report;
use crate::model::Parameter;
use crate::plot::display::{DisplayOptions, Gain};
use crate::plot::scenes;
use crate::simulation::output::target::Output;
use crate::store::{Claim, Draft};
use crate::survey::TimeAxis;

#[derive(clap::Args)]
pub struct DataArguments {
    #[command(flatten)]
    job: JobArguments,
    /// The recorded gathers: SEG-Y, SU, SEG-2, miniSEED, SAC, .npy or results of `faberwave run`. Repeat it, or list
    /// more files after it. vz=FILE gives the component of a file's traces
    #[arg(long, value_name = "DATA", required = true)]
    observed: Vec<PathBuf>,
    #[arg(value_name = "MORE DATA", hide = true)]
    more: Vec<PathBuf>,
}

impl DataArguments {
    fn load(&self, config: &Config) -> Result<Imaging> {
        self.job.imaging(config, [&self.observed[..], &self.more].concat())
    }
}

impl JobArguments {
    pub fn imaging(&self, config: &Config, data: Vec<PathBuf>) -> Result<Imaging> {
        Imaging::selecting(config, &Data::Files(data), |count| self.selection(count))?.smoothed()
    }
}

#[derive(clap::Args)]
#[command(after_help = "The output's name chooses its format: .h5, or .sgy, .rsf or .npy with an .h5 beside it.")]
pub struct Image {
    #[command(flatten)]
    data: DataArguments,
    #[command(flatten)]
    output: OutputArguments,
}

/// Where a field goes in a format that cannot hold the rest of the result.
pub struct Section(Claim, Format);

impl Section {
    pub fn claim(&self) -> &Claim {
        &self.0
    }

    /// The whole result has been written to `whole`.
    pub fn write(&self, outcome: &Outcome, name: &str, whole: &Path) -> Result<PathBuf> {
        let written = sections::write(&self.0, self.1, &outcome.model, name, &outcome.field(name)?);
        let survived =
            |error| failure!("{error}. The whole result survived in {}, for `faberwave export`", whole.display());
        written.map(|()| self.0.path.clone()).map_err(survived)
    }
}

/// Where the whole result goes, beside a section.
pub fn whole_beside(section: &Path) -> PathBuf {
    section.with_extension(format!("{}.h5", io::extension(section)))
}

impl Image {
    /// `kind` goes into the output's default name. The output is the HDF5 file.
    pub fn prepare(&self, kind: &str, resume: bool, console: &Console) -> Result<(Imaging, Output, Option<Section>)> {
        let mut output = self.output.resolve(&self.data.job.config, &format!("{kind}.h5"), resume);
        let imaging = self.data.load(&self.config(&output)?)?;
        let format = sections::format_for(&output.path, &imaging.job.problem.model)?;
        console.warn(&sections::review(format, &imaging.job.problem.model));
        let section =
            (format != Format::Hdf5).then(|| Claim::file(&output.path, &imaging.job.provenance.inputs)).transpose()?;
        if section.is_some() {
            output.path = whole_beside(&output.path);
        }
        Ok((imaging, output, section.map(|claim| Section(claim, format))))
    }

    /// With the rules of the inversion that `output` resumes.
    fn config(&self, output: &Output) -> Result<Config> {
        let mut whole = output.clone();
        if Format::of_name(&output.path) != Some(Format::Hdf5) {
            whole.path = whole_beside(&output.path);
        }
        let options = whole.stored_fingerprint().and_then(|stored| serde_json::from_str::<Value>(&stored).ok());
        let follows_51370dd = options.is_some_and(|stored| stored[2].is_object() && stored[2]["constraints"].is_null());
        Ok(Config { follows_51370dd, ..self.data.job.config()? })
    }

    /// Within its bounds, and as it began if `output` resumes it.
    pub fn for_inversion(&self, imaging: Imaging, output: &Output) -> Result<Imaging> {
        let bounded = |mut imaging: Imaging| imaging.job.bound_model().map(|()| imaging);
        let load = |config: &Config| bounded(self.data.load(config)?);
        Ok(output.as_begun(bounded(imaging)?, |imaging| &mut imaging.job, &self.config(output)?, load))
    }

    pub fn gradient(self, console: &Console) -> Result<()> {
        self.project(console, "gradient", |imaging, on_planned| imaging.differentiated(true, on_planned))
    }

    pub fn migrate(self, console: &Console) -> Result<()> {
        self.project(console, "image", Imaging::migrated)
    }

    fn project(
        self,
        console: &Console,
        name: &str,
        compute: impl Fn(&Imaging, OnPlanned) -> Result<Outcome>,
    ) -> Result<()> {
        let (mut imaging, output, section) = self.prepare(name, false, console)?;
        section.iter().try_for_each(|section| section.claim().require_free(output.force))?;
        let (claim, warned) =
            (Claim::free_file(&output.path, &imaging.job.provenance.inputs, output.force)?, std::cell::Cell::new(0));
        imaging.on_progress(console.progress());
        let outcome = compute(&imaging, &|plan: &Report| {
            console.warn(&plan.warnings);
            warned.set(plan.warnings.len());
        })?;
        console.warn(outcome.report.warnings.iter().skip(warned.get()));
        save(claim.draft()?, &imaging, &outcome, None)?;
        // SH waves have no gradient by the P velocity.
        let by = imaging.job.imaging.parameters().into_iter().find(|&parameter| parameter != Parameter::Velocity);
        let by = by.filter(|_| name == "gradient" && imaging.job.problem.model.is_sh);
        let name = by.map_or(name.into(), |parameter| format!("{name}_{}", parameter.name()));
        let beside = section.map(|section| section.write(&outcome, &name, &output.path)).transpose()?;
        console.finished(&outcome.report, &Vec::from_iter(beside.into_iter().chain([output.path])));
        Ok(())
    }
}

pub fn save(draft: Draft, imaging: &Imaging, outcome: &Outcome, fingerprint: Option<&str>) -> Result<()> {
    let write = || {
        let mut file = Writer::new(draft.path(), &imaging.job.provenance.resolved, &outcome.model)?;
        fingerprint.map(|fingerprint| file.text("fingerprint", fingerprint)).transpose()?;
        outcome.arrays.iter().try_for_each(|Named { name, axes, array }| file.array(name, axes, &array.values))?;
        file.finish(&outcome.report.to_json())
    };
    write().map_err(|error| draft.failure(error))?;
    draft.commit()
}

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
        let mut imaging = self.data.load(&self.data.job.config()?)?;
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
        let (shot, both) = imaging.side_by_side(self.shot)?;
        let both = both.map(|traces| Values::F64(traces).split(names.len()).swap_remove(index));
        let time = TimeAxis { start: -imaging.job.imaging.reading.time_zero, ..problem.time };
        let title = format!("Shot {}", imaging.observed.number(shot));
        scenes::comparison(
            &title,
            &both,
            time,
            &problem.survey.receivers_of(shot),
            DisplayOptions { gain: self.gain, ..DisplayOptions::default() },
        )?
        .save(&claim)?;
        console.wrote(&[self.output]);
        Ok(())
    }
}
