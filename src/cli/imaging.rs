//! `gradient`, `migrate` and `invert`.

use std::path::PathBuf;

use super::console::Console;
use super::run::mention_resume;
use super::{JobArguments, OutputArguments, keep_apart};
use crate::array::Values;
use crate::error::{Result, require};
use crate::imaging::adjoint::{self, Adjoint, Purpose};
use crate::imaging::invert::{Inversion, Iteration};
use crate::imaging::observed::Observed;
use crate::io::atomic::{self, Draft};
use crate::io::journal::Journal;
use crate::io::{self, Format, hdf};
use crate::problem::Model;
use crate::simulation::survey::{Output, resumable};
use crate::{Report, Simulation};

#[derive(clap::Args)]
pub struct Imaging {
    #[command(flatten)]
    job: JobArguments,
    /// The recorded gathers: a result of `faberwave run`, SEG-Y or SU
    #[arg(long, value_name = "DATA")]
    observed: PathBuf,
    #[command(flatten)]
    output: OutputArguments,
}

impl Imaging {
    /// `kind` goes into the output's default name.
    fn prepare(&self, kind: &str, resume: bool) -> Result<(Simulation, Observed<'static>, Output)> {
        let output = self.output.resolve(&self.job.config, &format!("{kind}.h5"), resume);
        require!(
            Format::of_name(&output.path) == Some(Format::Hdf5),
            "{}: end the output's name in .h5",
            output.path.display()
        );
        keep_apart(&self.observed, &output.path)?;
        let mut simulation = self.job.load(&[&output.path])?;
        adjoint::check_supported(&simulation.job)?;
        simulation.job.smooth_model();
        let observed = Observed::open(&self.observed, &simulation.job.problem, &simulation.shots)?;
        Ok((simulation, observed, output))
    }

    pub fn gradient(self, console: &Console) -> Result<()> {
        self.project(console, "gradient", Purpose::Gradient, |simulation, adjoint, observed| {
            simulation.least_squares(adjoint, observed).map(|result| (result.gradient.values, result.report))
        })
    }

    pub fn migrate(self, console: &Console) -> Result<()> {
        self.project(console, "image", Purpose::Migration, |simulation, adjoint, observed| {
            let (image, report) = simulation.migrate(adjoint, observed)?;
            Ok((Values::F64(image).into_precision(simulation.job.solver.precision), report))
        })
    }

    fn project(
        self,
        console: &Console,
        name: &str,
        purpose: Purpose,
        compute: impl Fn(&Simulation, &Adjoint, &Observed) -> Result<(Values, Report)>,
    ) -> Result<()> {
        let (mut simulation, observed, output) = self.prepare(name, false)?;
        let draft = Draft::new(&output.path, output.force)?;
        let adjoint = Adjoint::new(&simulation.job, simulation.shots.len(), purpose)?;
        console.warn(&adjoint.plan.report.warnings);
        simulation.on_progress(console.progress());
        let (field, report) = compute(&simulation, &adjoint, &observed)?;
        console.warn(report.warnings.iter().skip(adjoint.plan.report.warnings.len()));
        let model = &simulation.job.problem.model;
        require!(
            field.iter().all(f64::is_finite),
            "the {name} overflows f32. Scale the observed data down, or set solver.precision = \"f64\""
        );
        save(draft, &simulation, model, &report, |file| file.array(name, &model.shape, &field))?;
        console.summary(&report, &[output.path]);
        Ok(())
    }
}

fn save(
    draft: Draft,
    simulation: &Simulation,
    model: &Model,
    report: &Report,
    add: impl FnOnce(&hdf::Writer) -> hdf5::Result<()>,
) -> Result<()> {
    let file = hdf::Writer::new(draft.path(), &simulation.job.resolved, model);
    file.and_then(|file| add(&file).and_then(|()| file.finish(&report.to_json())))
        .map_err(|error| draft.failure(error))?;
    draft.commit()
}

#[derive(clap::Args)]
pub struct Invert {
    #[command(flatten)]
    imaging: Imaging,
    /// Go on from the last iteration that an interrupted run finished
    #[arg(long)]
    resume: bool,
}

impl Invert {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (mut simulation, observed, output) = self.imaging.prepare("inverted", self.resume)?;
        simulation.job.bound_model()?;
        simulation.on_progress(console.progress());
        let job = &simulation.job;
        let fingerprint =
            serde_json::json!([job.fingerprint(), observed.fingerprint, job.imaging, simulation.shots]).to_string();
        let has_journal = Journal::directory_for(&output.path).exists();
        if let Some((_, report)) = output.finished(&fingerprint).filter(|_| !has_journal) {
            console.summary(&report, &[output.path]);
            return Ok(());
        }
        let (models, replace) =
            (output.path.with_extension("iterations"), output.force || (output.resume && has_journal));
        atomic::check_free(&output.path, replace)?;
        require!(
            replace || has_journal || !models.exists(),
            "{} exists. Add --force to replace it, or choose another name",
            models.display()
        );

        let inversion = Inversion::new(&simulation, &observed)?;
        console.warn(&inversion.adjoint.plan.report.warnings);
        let journal = Journal::open(&output.path, &fingerprint, &job.resolved, output.earlier())?;
        std::fs::create_dir_all(&models).map_err(|error| io::unwritable(&models, error))?;
        let model_path = |number: usize| models.join(format!("{number:04}.h5"));
        let write = |path: &PathBuf, history: &[Iteration], model: &Model, report: &Report| {
            save(Draft::within(&journal.directory, path)?, &simulation, model, report, |file| {
                file.text("fingerprint", &fingerprint)?;
                file.list("misfit", history.iter().map(|iteration| iteration.misfit).collect())?;
                file.list("band_misfit", history.iter().map(|iteration| iteration.band_misfit).collect())?;
                file.list("band_frequency", history.iter().map(|iteration| iteration.frequency).collect())
            })
        };
        let finished = inversion.run(&journal, |state, model, report| {
            let (number, first, last) =
                (state.history.len() - 1, state.history[0], state.history[state.history.len() - 1]);
            let band =
                if last.frequency > 0.0 { format!("up to {} Hz", last.frequency) } else { "all frequencies".into() };
            console.note(format_args!(
                "iteration {number} of {} ({band}): misfit {:.4e}, {:.4} of the first",
                inversion.most_iterations(),
                last.misfit,
                last.misfit / first.misfit.max(f64::MIN_POSITIVE)
            ));
            write(&model_path(number), &state.history, model, report)
        });
        let written = finished.and_then(|(state, model, report)| {
            write(&output.path, &state.history, &model, &report).map(|()| (state, report))
        });
        let (state, report) = written
            .map_err(|error| resumable(error, &journal))
            .inspect_err(|error| mention_resume(console, error, &output))?;
        // Models of a longer run that this one replaced would pass for its own.
        (state.history.len()..).map(model_path).take_while(|stale| std::fs::remove_file(stale).is_ok()).for_each(drop);
        journal.remove()?;
        console.warn(report.warnings.iter().skip(inversion.adjoint.plan.report.warnings.len()));
        console.summary(&report, &[output.path, models]);
        Ok(())
    }
}
