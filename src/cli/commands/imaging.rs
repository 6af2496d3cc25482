//! `gradient` and `migrate`, and what `invert` and `compare` share with them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;

use super::run::mention_resume;
use crate::cli::arguments::{JobArguments, OutputArguments};
use crate::cli::console::Console;
use crate::config::Config;
use crate::data::Data;
use crate::error::{Result, failure};
use crate::imaging::Imaging;
use crate::imaging::data::OnPlanned;
use crate::imaging::outcome::{Named, Outcome};
use crate::imaging::pass::checkpoint::Checkpoints;
use crate::io::Format;
use crate::io::hdf::{self, writer::Writer};
use crate::io::output::sections;
use crate::job::{Job, Report};
use crate::model::Parameter;
use crate::simulation::output::target::Output;
use crate::store::journal::{Earlier, Journal};
use crate::store::{Claim, Draft};

#[derive(clap::Args)]
pub struct DataArguments {
    #[command(flatten)]
    pub job: JobArguments,
    /// The recorded gathers: SEG-Y, SU, SEG-2, miniSEED, SAC, .npy or results of `faberwave run`. Repeat it, or list
    /// more files after it. vz=FILE gives the component of a file's traces
    #[arg(long, value_name = "DATA", required = true)]
    observed: Vec<PathBuf>,
    #[arg(value_name = "MORE DATA", hide = true)]
    more: Vec<PathBuf>,
}

impl DataArguments {
    pub fn load(&self, config: &Config) -> Result<Imaging> {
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
    /// Go on with an interrupted run. `invert` also goes on with a finished one, if imaging.iterations is now higher
    #[arg(long)]
    resume: bool,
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

impl Image {
    /// `kind` goes into the output's default name. The output is the HDF5 file. `finish` makes a job ready for its command.
    pub fn prepare(
        &self,
        kind: &str,
        console: &Console,
        finish: fn(&mut Job) -> Result<()>,
    ) -> Result<(Imaging, Output, Option<Section>)> {
        let mut output = self.output.resolve(&self.data.job.config, &format!("{kind}.h5"), self.resume);
        let mut whole = output.clone();
        if Format::of_name(&output.path) != Some(Format::Hdf5) {
            whole.path = sections::whole_beside(&output.path);
        }
        let load = |config: &Config| {
            let mut imaging = self.data.load(config)?;
            finish(&mut imaging.job).map(|()| imaging)
        };
        let imaging = whole.as_begun(|imaging| &mut imaging.job, &self.config(&whole, console)?, load)?;
        let format = sections::format_for(&output.path, &imaging.job.problem.model)?;
        console.warn(&sections::review(format, &imaging.job.problem.model));
        let section =
            (format != Format::Hdf5).then(|| Claim::file(&output.path, &imaging.job.provenance.inputs)).transpose()?;
        if section.is_some() {
            output.path = sections::whole_beside(&output.path);
        }
        Ok((imaging, output, section.map(|claim| Section(claim, format))))
    }

    /// With the rules of the inversion that `output` resumes.
    fn config(&self, output: &Output, console: &Console) -> Result<Config> {
        let options = output.stored_fingerprint().and_then(|stored| serde_json::from_str::<Value>(&stored).ok());
        let follows_51370dd = options.is_some_and(|stored| stored[2].is_object() && stored[2]["constraints"].is_null());
        Ok(Config { follows_51370dd, ..self.data.job.config(console)? })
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
        let (mut imaging, output, section) = self.prepare(name, console, |_| Ok(()))?;
        let (fingerprint, inputs) = (format!("{name} {}", imaging.fingerprint()), &imaging.job.provenance.inputs);
        let (claim, journal) =
            (Claim::file(&output.path, inputs)?, Claim::directory(&output.journal_directory(), inputs)?);
        let files =
            Vec::from_iter(section.iter().map(|section| section.claim().path.clone()).chain([output.path.clone()]));
        let earlier =
            (output.resume && output.is_whole(&claim)?).then(|| finished_report(&claim.path, &fingerprint)).flatten();
        match earlier {
            Some(report) if section.as_ref().is_none_or(|section| section.claim().exists()) && !journal.exists() => {
                console.finished(&report, &files);
                return Ok(());
            }
            Some(_) => {}
            None => {
                let mut claims = section.iter().map(Section::claim).chain([&claim]);
                let detail = if output.resume { ", and is not this job's" } else { "" };
                claims.find(|claim| !output.may_replace(claim)).map_or(Ok(()), |claim| Err(claim.taken(detail)))?;
            }
        }
        let checkpoints = open_checkpoints(journal, &fingerprint, &imaging, &output, console)?;
        imaging.checkpoints = checkpoints.clone();
        imaging.on_progress(console.progress());
        let warned = std::cell::Cell::new(0);
        // SH waves have no gradient by the P velocity.
        let by = imaging.job.imaging.parameters().into_iter().find(|&parameter| parameter != Parameter::Velocity);
        let by = by.filter(|_| name == "gradient" && imaging.job.problem.model.is_sh);
        let name = by.map_or(name.into(), |parameter| format!("{name}_{}", parameter.name()));
        let on_planned = |plan: &Report| {
            console.warn(&plan.warnings);
            warned.set(plan.warnings.len());
        };
        let saved = compute(&imaging, &on_planned).and_then(|outcome| {
            console.warn(outcome.report.warnings.iter().skip(warned.get()));
            save(claim.draft()?, &imaging, &outcome, &fingerprint).map(|()| outcome)
        });
        imaging.checkpoints = None;
        match (&saved, checkpoints.and_then(Arc::into_inner).map(|checkpoints| checkpoints.journal)) {
            (Ok(_), Some(journal)) => journal.remove()?,
            (Err(_), Some(journal)) => journal.abandon()?,
            (_, None) => {}
        }
        let outcome = saved
            .map_err(|error| output.resumable(error))
            .inspect_err(|error| mention_resume(console, error, &output))?;
        section.map(|section| section.write(&outcome, &name, &output.path)).transpose()?;
        console.finished(&outcome.report, &files);
        Ok(())
    }
}

/// The report of a result, if this job wrote it.
fn finished_report(path: &Path, fingerprint: &str) -> Option<Report> {
    let file =
        hdf::Reader::open(path).ok().filter(|file| file.text("fingerprint").is_ok_and(|found| found == fingerprint))?;
    serde_json::from_str(&file.text("report").ok()?).ok()
}

/// Releases kept nothing of these commands, so one that is simply run again is not refused. It takes up its own sums,
/// and leaves those of another job alone.
fn open_checkpoints(
    claim: Claim,
    fingerprint: &str,
    imaging: &Imaging,
    output: &Output,
    console: &Console,
) -> Result<Option<Arc<Checkpoints>>> {
    let earlier = match (output.earlier(), Journal::fingerprint_in(&claim.path)) {
        (Earlier::Refuse, Some(stored)) if stored == fingerprint => Earlier::Resume,
        (Earlier::Refuse, _) if Journal::begun(&claim.path).is_some() => {
            let name = claim.path.display();
            console.warn(&[format!(
                "{name} holds another job's unfinished run, so this one keeps none. Add --force to discard that"
            )]);
            return Ok(None);
        }
        (earlier, _) => earlier,
    };
    let journal = Journal::open(claim, fingerprint, &imaging.job.provenance.resolved, earlier)?;
    if earlier == Earlier::Resume && !journal.names().is_empty() {
        console.note(format_args!("going on from the shots in {}", journal.directory().display()));
    }
    Ok(Some(Arc::new(Checkpoints::new(journal))))
}

pub fn save(draft: Draft, imaging: &Imaging, outcome: &Outcome, fingerprint: &str) -> Result<()> {
    let write = || {
        let mut file = Writer::new(draft.path(), &imaging.job.provenance.resolved, &outcome.model)?;
        file.text("fingerprint", fingerprint)?;
        outcome.arrays.iter().try_for_each(|Named { name, axes, array }| file.array(name, axes, &array.values))?;
        file.finish(&outcome.report.to_json())
    };
    write().map_err(|error| draft.failure(error))?;
    draft.commit()
}
