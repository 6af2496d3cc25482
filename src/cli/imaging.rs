//! `gradient` and `migrate`, and what `invert` shares with them.

use std::path::PathBuf;

use super::console::Console;

use super::{JobArguments, OutputArguments};
use crate::array::Values;
use crate::error::{Result, require};
use crate::imaging::adjoint::{self, Adjoint, Purpose};

use crate::imaging::observed::Observed;
use crate::io::{Format, hdf_writer};
use crate::problem::Model;
use crate::simulation::output::Output;
use crate::store::{Claim, Draft};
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
    pub fn prepare(&self, kind: &str, resume: bool) -> Result<(Simulation, Observed<'static>, Output)> {
        let output = self.output.resolve(&self.job.config, &format!("{kind}.h5"), resume);
        require!(
            Format::of_name(&output.path) == Some(Format::Hdf5),
            "{}: end the output's name in .h5",
            output.path.display()
        );
        let mut simulation = self.job.load()?;
        simulation.job.inputs.push(self.observed.clone());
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
        let claim = Claim::free_file(&output.path, &simulation.job.inputs, output.force)?;
        let adjoint = Adjoint::new(&simulation.job, simulation.shots.len(), purpose)?;
        console.warn(&adjoint.plan.report.warnings);
        simulation.on_progress(console.progress());
        let (field, report) = compute(&simulation, &adjoint, &observed)?;
        console.warn(report.warnings.iter().skip(adjoint.plan.report.warnings.len()));
        let model = &simulation.job.problem.model;
        require!(
            field.iter().all(f64::is_finite),
            "the {name} overflows {}. Scale the observed data down",
            simulation.job.solver.precision.name()
        );
        save(claim.draft()?, &simulation, model, &report, |file| {
            file.field(name, model, field.iter(), field.precision())
        })?;
        console.finished(&report, &[output.path]);
        Ok(())
    }
}

pub fn save(
    draft: Draft,
    simulation: &Simulation,
    model: &Model,
    report: &Report,
    add: impl FnOnce(&mut hdf_writer::Writer) -> hdf5::Result<()>,
) -> Result<()> {
    let file = hdf_writer::Writer::new(draft.path(), &simulation.job.resolved, model);
    file.and_then(|mut file| add(&mut file).and_then(|()| file.finish(&report.to_json())))
        .map_err(|error| draft.failure(error))?;
    draft.commit()
}
