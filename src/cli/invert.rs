//! `invert`.

use serde_json::Value;

use super::console::Console;
use super::imaging::{Imaging, save};
use super::run::mention_resume;
use crate::Report;
use crate::error::{Result, require};
use crate::imaging::invert::{Inversion, Iteration, Start};
use crate::io::hdf;
use crate::problem::Model;
use crate::store::journal::Journal;
use crate::store::{Claim, Draft};

#[derive(clap::Args)]
pub struct Invert {
    #[command(flatten)]
    imaging: Imaging,
    /// Go on from the last iteration of an interrupted run, or of a finished one if imaging.iterations is now higher
    #[arg(long)]
    resume: bool,
}

/// The `imaging.iterations` of a stored fingerprint, if nothing else in it differs from `own`.
fn iterations_in(stored: &str, own: &Value) -> Option<usize> {
    let mut stored: Value = serde_json::from_str(stored).ok()?;
    let iterations = std::mem::replace(stored.pointer_mut("/2/iterations")?, own[2]["iterations"].clone());
    (stored == *own).then(|| iterations.as_u64().map(|count| count as usize))?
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
        let start = Start { history, velocity: file.model().ok()?.velocity.to_values() };
        Some(Self { iterations, start, report: serde_json::from_str(&file.text("report").ok()?).ok()? })
    }
}

impl Invert {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (mut simulation, observed, output) = self.imaging.prepare("inverted", self.resume)?;
        simulation.job.bound_model()?;
        output.adopt_earlier_damping(&mut simulation.job);
        simulation.on_progress(console.progress());
        let job = &simulation.job;
        let fingerprint = serde_json::json!([job.fingerprint(), observed.fingerprint, job.imaging, simulation.shots]);
        let result = Claim::file(&output.path, &job.inputs)?;
        let models = Claim::directory(&output.path.with_extension("iterations"), &job.inputs)?;
        let journal = Claim::directory(&output.journal_directory(), &job.inputs)?;

        let unfinished = Journal::fingerprint_in(&journal.path);
        let earlier = self.resume.then(|| Earlier::read(&result, &fingerprint)).flatten();
        match &earlier {
            Some(earlier) if earlier.iterations == job.imaging.iterations && unfinished.is_none() => {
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
                return Err(result.taken(if self.resume {
                    ", and more than imaging.iterations has changed since"
                } else {
                    ""
                }));
            }
            None => models.require_free(output.force || unfinished.is_some())?,
        }

        let inversion = Inversion::new(&simulation, &observed)?;
        let planned = &inversion.adjoint.plan.report.warnings;
        console.warn(planned);
        let resumed = unfinished.filter(|stored| self.resume && iterations_in(stored, &fingerprint).is_some());
        let journal =
            Journal::open(journal, &resumed.unwrap_or(fingerprint.to_string()), &job.resolved, output.earlier())?;
        let write = |draft: Draft, history: &[Iteration], model: &Model, report: &Report| {
            save(draft, &simulation, model, report, |file| {
                file.text("fingerprint", &fingerprint.to_string())?;
                file.count("iteration", history.len())?;
                file.list("misfit", "iteration", history.iter().map(|step| step.misfit).collect())?;
                file.list("band_misfit", "iteration", history.iter().map(|step| step.band_misfit).collect())?;
                file.list("band_frequency", "iteration", history.iter().map(|step| step.frequency).collect())
            })
        };
        let name = |number: usize| format!("{number:04}.h5");
        let finished = inversion.run(&journal, earlier.map(|earlier| earlier.start), |state, model, report| {
            let (number, first, last) =
                (state.history.len() - 1, state.history[0], state.history[state.history.len() - 1]);
            let band =
                if last.frequency > 0.0 { format!("up to {} Hz", last.frequency) } else { "all frequencies".into() };
            console.note(format_args!(
                "iteration {number} of {} ({band}): misfit {:.4e}, {:.4} of the first",
                number + inversion.iterations_left(state),
                last.misfit,
                last.misfit / first.misfit.max(f64::MIN_POSITIVE)
            ));
            write(models.draft_inside(&name(number))?, &state.history, model, report)
        });
        let (state, report) = finished
            .and_then(|(state, model, report)| {
                write(result.draft()?, &state.history, &model, &report).map(|()| (state, report))
            })
            .map_err(|error| output.resumable(error))
            .inspect_err(|error| mention_resume(console, error, &output))?;
        // Models of a longer run that this one replaced would pass for its own.
        (state.history.len()..)
            .take_while(|&stale| std::fs::remove_file(models.path.join(name(stale))).is_ok())
            .for_each(drop);
        journal.remove()?;
        console.warn(report.warnings.iter().skip(planned.len()));
        console.finished(&report, &[output.path, models.path.clone()]);
        Ok(())
    }
}
