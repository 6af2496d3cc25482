//! `invert`.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::imaging::{Image, Section, save};
use super::run::mention_resume;
use crate::cli::console::Console;
use crate::error::{Cause, Result, failure, require};
use crate::imaging::optimise::invert::{Inversion, Iteration, Start, band_name};
use crate::io::hdf;
use crate::job::{Job, Report};
use crate::store::journal::Journal;
use crate::store::{self, Claim};

#[derive(clap::Args)]
pub struct Invert {
    #[command(flatten)]
    imaging: Image,
}

/// The `imaging.iterations` of a stored fingerprint, if nothing else in it differs from `current`.
fn iterations_in(stored: &str, current: &Value) -> Option<usize> {
    let mut stored: Value = serde_json::from_str(stored).ok()?;
    let iterations = std::mem::replace(stored.pointer_mut("/2/iterations")?, current[2]["iterations"].clone());
    (stored == *current).then(|| iterations.as_u64().map(|count| count as usize))?
}

/// `OUT.iterations` for `OUT.h5`, unless an inversion such as `OUT.hdf5` has that.
fn models_directory(result: &Path) -> PathBuf {
    let is_inversion = |other: &Path| {
        let finished = || hdf::Reader::open(other).and_then(|file| file.text("fingerprint")).ok();
        Journal::fingerprint_in(&Journal::directory_for(other))
            .or_else(finished)
            .is_some_and(|rest| rest.starts_with('['))
    };
    store::name_beside(result, "iterations", |_, other| is_inversion(other))
}

/// A finished inversion.
struct Earlier {
    iterations: usize,
    start: Start,
    report: Report,
}

impl Earlier {
    fn read(claim: &Claim, fingerprint: &Value) -> Option<Self> {
        let file = hdf::Reader::open(&claim.path).ok()?;
        let iterations = iterations_in(&file.text("fingerprint").ok()?, fingerprint)?;
        let [misfits, bands, frequencies] =
            ["misfit", "band_misfit", "band_frequency"].map(|name| file.list(name).ok());
        let steps = misfits?.into_iter().zip(bands?).zip(frequencies?);
        let history =
            steps.map(|((misfit, band_misfit), frequency)| Iteration { misfit, frequency, band_misfit }).collect();
        let start = Start { history, model: file.model().ok()? };
        Some(Self { iterations, start, report: serde_json::from_str(&file.text("report").ok()?).ok()? })
    }
}

impl Invert {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (mut imaging, output, section) = self.imaging.prepare("inverted", console, Job::bound_model)?;
        imaging.on_progress(console.progress());
        let (job, fingerprint) = (&imaging.job, imaging.fingerprint());
        let result = Claim::file(&output.path, &job.provenance.inputs)?;
        let models = Claim::directory(&models_directory(&output.path), &job.provenance.inputs)?;
        let journal = Claim::directory(&output.journal_directory(), &job.provenance.inputs)?;

        let unfinished = Journal::fingerprint_in(&journal.path);
        let earlier =
            (output.resume && output.is_whole(&result)?).then(|| Earlier::read(&result, &fingerprint)).flatten();
        let claims = section.iter().map(Section::claim).filter(|claim| earlier.is_none() && !output.may_replace(claim));
        claims.into_iter().try_for_each(|claim| claim.require_free(false))?;
        let is_whole = section.as_ref().is_none_or(|section| section.claim().exists());
        match &earlier {
            Some(earlier) if earlier.iterations == job.imaging.iterations && unfinished.is_none() && is_whole => {
                console.finished(&earlier.report, &[output.path]);
                return Ok(());
            }
            Some(earlier) => require!(
                earlier.iterations <= job.imaging.iterations,
                "{} was finished with imaging.iterations = {}. Raise the key to go on; the earlier models are in {}",
                output.path.display(),
                earlier.iterations,
                models.path.display()
            ),
            None if !output.may_replace(&result) => {
                return Err(result.taken(if output.resume {
                    ", and more than imaging.iterations has changed since"
                } else {
                    ""
                }));
            }
            None => models.require_free(output.force || unfinished.is_some())?,
        }

        let inversion = Inversion::new(&imaging)?;
        let planned = &inversion.plan().warnings;
        console.warn(planned);
        let resumed = unfinished.filter(|stored| output.resume && iterations_in(stored, &fingerprint).is_some());
        let journal = Journal::open(
            journal,
            &resumed.unwrap_or(fingerprint.to_string()),
            &job.provenance.resolved,
            output.earlier(),
        )?;
        let write = |draft, outcome: &_| save(draft, &imaging, outcome, &fingerprint.to_string());
        let name = |number: usize| format!("{number:04}.h5");
        let finished = inversion.run(Some(&journal), earlier.map(|earlier| earlier.start), |state, outcome| {
            let (number, first, last) =
                (state.history.len() - 1, state.history[0], state.history[state.history.len() - 1]);
            let band = band_name(last.frequency);
            console.note(format_args!(
                "iteration {number} of {} ({band}): misfit {:.4e}, {:.4} of the first{}",
                number + inversion.iterations_left(state),
                last.misfit,
                last.misfit / first.misfit.max(f64::MIN_POSITIVE),
                if last.frequency > 0.0 { format!("; {:.4e} in the band", last.band_misfit) } else { String::new() }
            ));
            write(models.draft_inside(&name(number))?, outcome)
        });
        if let Err(error @ Cause::Input(_)) = &finished {
            return journal.abandon().and(Err(error.clone()));
        }
        let (state, report, beside) = finished
            .and_then(|(state, outcome)| {
                write(result.draft()?, &outcome)?;
                let beside = section
                    .as_ref()
                    .map(|section| section.write(&outcome, job.imaging.parameters()[0].name(), &output.path))
                    .transpose()?;
                Ok((state, outcome.report, beside))
            })
            .map_err(|error| output.resumable(error))
            .inspect_err(|error| mention_resume(console, error, &output))?;
        // Models of a longer run that this one replaced would pass for this one's.
        (state.history.len()..)
            .take_while(|&stale| std::fs::remove_file(models.path.join(name(stale))).is_ok())
            .for_each(drop);
        journal.remove()?;
        console.warn(report.warnings.iter().skip(planned.len()));
        console.finished(&report, &Vec::from_iter(beside.into_iter().chain([output.path, models.path.clone()])));
        if state.is_futile() {
            Err(failure!("the inversion made no progress, and the model explains little of the data"))
        } else {
            Ok(())
        }
    }
}
