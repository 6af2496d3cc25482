//! `plot`.

use std::path::PathBuf;

use super::console::Console;
use super::file::FileArguments;

use crate::error::{Error, Result, bad_input, require};
use crate::io::dataset::{Axes, Dataset, Role};
use crate::io::{self, hdf};
use crate::plot::chart::{self, Curve, Panel, Style};
use crate::plot::look::{Gain, Look};
use crate::plot::scenes::{self, Section};
use crate::plot::{Picture, save_animation};
use crate::problem::resample::{Lattice, Resampling, resample};
use crate::problem::{Model, Space, TimeAxis};
use crate::store::Claim;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Subject {
    Model,
    Gather,
    Snapshot,
    Gradient,
    Image,
    Misfit,
}

#[derive(clap::Args)]
pub struct Plot {
    #[command(flatten)]
    file: FileArguments,
    /// A .png, or a .gif to animate a shot's snapshots
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// What to draw [default: the file's main content]
    #[arg(long, value_enum)]
    what: Option<Subject>,
    /// Which shot of the file, counted from 0
    #[arg(long, default_value_t = 0)]
    shot: usize,
    /// Which snapshot, counted from 0 [default: the last]
    #[arg(long)]
    snapshot: Option<usize>,
    /// The percentile of the sizes at which the scale saturates, as in 95 or 100
    #[arg(long, value_name = "PERCENT")]
    clip: Option<f64>,
    /// Multiply by this power of the time or the depth, or balance each trace with agc
    #[arg(long, value_name = "POWER|agc")]
    gain: Option<Gain>,
    /// Draw in shades of grey
    #[arg(long, alias = "gray")]
    grey: bool,
    /// Draw a gather's traces as wiggles with filled peaks
    #[arg(long, alias = "wiggle")]
    wiggles: bool,
    /// Replace an existing output
    #[arg(long)]
    force: bool,
}

impl Plot {
    pub fn execute(self, console: &Console) -> Result<()> {
        let path = &self.file.file;
        let claim = Claim::free_file(&self.output, std::slice::from_ref(path), self.force)?;
        require!(
            ["png", "gif"].contains(&io::extension(&self.output).as_str()),
            "{}: end the name in .png, or in .gif for an animation",
            self.output.display()
        );
        match self.file.result()? {
            Some(file) => self.of_result(&file, &claim).map_err(|error: Error| error.within(path.display()))?,
            None => self.of_other_file()?.save(&claim)?,
        }
        console.wrote(&[self.output]);
        Ok(())
    }

    /// Refuses the options that mean nothing for a subject.
    fn look(&self, subject: Subject) -> Result<Look> {
        let is_signed = ![Subject::Model, Subject::Misfit].contains(&subject);
        let options = [
            ("--clip", self.clip.is_some() && !is_signed),
            ("--gain", self.gain.is_some() && (!is_signed || subject == Subject::Snapshot)),
            ("--grey", self.grey && subject == Subject::Misfit),
            ("--wiggles", self.wiggles && subject != Subject::Gather),
        ];
        for (option, is_idle) in options {
            require!(!is_idle, "{option} does nothing to the {}. Leave it out", format!("{subject:?}").to_lowercase());
        }
        require!(
            self.clip.is_none_or(|clip| clip > 1.0 && clip <= 100.0),
            "--clip: expected a percentile above 1 and up to 100, as in 98"
        );
        Ok(Look { clip: self.clip, gain: self.gain, is_grey: self.grey, has_wiggles: self.wiggles })
    }

    fn of_result(&self, file: &hdf::Reader, claim: &Claim) -> Result<()> {
        let (model, animated) = (file.model()?, io::extension(&self.output) == "gif");
        let held = [(Subject::Image, "image"), (Subject::Gradient, "gradient"), (Subject::Gather, "traces")];
        let usual = held.into_iter().find(|(_, name)| file.has(name)).map_or(Subject::Model, |(subject, _)| subject);
        let subject = self.what.unwrap_or(if animated || self.snapshot.is_some() { Subject::Snapshot } else { usual });
        let look = self.look(subject)?;
        let mut section = Section { model: &model, in_metres: true, sources: Vec::new(), receivers: Vec::new(), look };
        if file.has("traces") {
            (section.sources, section.receivers) =
                (file.positions("sources", self.shot)?, file.positions("receivers", self.shot)?);
        }
        let field = |name: &str, at: &[usize]| {
            let array = file.read(name, at)?;
            require!(array.shape == model.sides(), "/{name} does not have the model's shape");
            Ok(array.values)
        };
        let picture = match subject {
            Subject::Model => section.velocity(if file.has("misfit") { "Inverted model" } else { "Model" })?,
            Subject::Gradient => section.gradient(&field("gradient", &[])?)?,
            Subject::Image => section.image(&field("image", &[])?)?,
            Subject::Misfit => misfit(file.list("misfit")?, file.list("band_frequency")?)?,
            Subject::Gather => {
                let index = file.shot_indices()?.get(self.shot).copied().unwrap_or(self.shot);
                scenes::gather(
                    &format!("Shot {index}"),
                    &file.read("traces", &[self.shot])?.values,
                    file.contents()?.time,
                    &section.receivers,
                    look,
                )?
            }
            Subject::Snapshot => {
                require!(
                    file.has("snapshots"),
                    "it has no snapshots. Run with output.snapshots or output.snapshot_interval"
                );
                let (times, snapshot) = (file.list("snapshot_times")?, |index| field("snapshots", &[self.shot, index]));
                if animated {
                    let mut order: Vec<usize> = (0..times.len()).collect();
                    order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
                    let clip = look.clip(&snapshot(order.get(order.len() / 2).copied().unwrap_or(0))?);
                    return save_animation(
                        claim,
                        order.into_iter().map(|index| section.snapshot(&snapshot(index)?, times[index], clip)),
                    );
                }
                let index = self.snapshot.unwrap_or(times.len().saturating_sub(1));
                let values = snapshot(index)?;
                section.snapshot(&values, times.get(index).copied().unwrap_or(f64::NAN), look.clip(&values))?
            }
        };
        require!(!animated, "only snapshots can be animated. End the name in .png");
        picture.save(claim)
    }

    fn of_other_file(&self) -> Result<Picture> {
        let is_plain =
            matches!(self.what, None | Some(Subject::Model | Subject::Gather)) && io::extension(&self.output) != "gif";
        require!(
            is_plain && self.snapshot.is_none(),
            "{} has only a model or traces to draw. Name a result of faberwave",
            self.file.file.display()
        );
        if let Some(job) = self.file.job()? {
            let (model, survey) = (&job.problem.model, &job.problem.survey);
            require!(self.what != Some(Subject::Gather), "a config has no gather. Run it, and plot the result");
            require!(self.shot < survey.shots(), "--shot {}: choose from 0 to {}", self.shot, survey.shots() - 1);
            return Section {
                model,
                in_metres: true,
                sources: survey.sources.clone(),
                receivers: survey.receivers_of(self.shot),
                look: self.look(Subject::Model)?,
            }
            .velocity("Model");
        }
        let dataset = self.file.read()?;
        let is_signed = dataset.array.values.extremes().0 < 0.0;
        if self.what.map_or(is_signed, |subject| subject == Subject::Gather) {
            self.gather()
        } else {
            self.model(dataset)
        }
    }

    fn gather(&self) -> Result<Picture> {
        let Some(mut file) = self.file.traces()? else {
            return Err(bad_input!(
                "{} has no time axis. Plot gathers from HDF5, SEG-Y or SU{}",
                self.file.file.display(),
                if self.what.is_none() { ", or add --what model" } else { "" }
            ));
        };
        let mut shots = file.shots_as_written(Space::Volume)?;
        // A stack has a source of its own for every trace, and is drawn whole.
        if shots.iter().any(|shot| shot.receivers.len() == 1) {
            shots[0].receivers = shots.iter().flat_map(|shot| shot.receivers.clone()).collect();
            shots.truncate(1);
        }
        let shot = shots
            .get(self.shot)
            .ok_or_else(|| bad_input!("--shot {}: choose from 0 to {}", self.shot, shots.len() - 1))?;
        let first: usize = shots[..self.shot].iter().map(|shot| shot.receivers.len()).sum();
        let (start, interval) = file.time_axis(first)?;
        let interval = interval.unwrap_or(1.0);
        let time = TimeAxis { start, ..TimeAxis::new((file.samples - 1) as f64 * interval, interval) };
        scenes::gather(
            &self.title(),
            &file.read(first..first + shot.receivers.len())?,
            time,
            &shot.receivers,
            self.look(Subject::Gather)?,
        )
    }

    fn model(&self, mut dataset: Dataset) -> Result<Picture> {
        dataset.squeeze();
        let [(2..), (2..)] = dataset.array.shape[..] else {
            return Err(bad_input!(
                "{} has the shape {:?}, and a model has two axes. {}",
                self.file.file.display(),
                dataset.array.shape,
                if dataset.array.shape.len() > 2 { "For a batch, add --index N" } else { "Add --shape X,Z" }
            ));
        };
        dataset.orient(&self.file.axes.clone().or(dataset.order()).unwrap_or(Axes(vec![Role::X, Role::Z])))?;
        let (space, steps): (_, Option<Vec<f64>>) = (Space::Plane, dataset.axes.iter().map(|axis| axis.step).collect());
        let spacing = steps.map(|steps| space.fill(&steps, 1.0));
        let firsts: Vec<f64> =
            dataset.axes.iter().map(|axis| axis.first.filter(|_| spacing.is_some()).unwrap_or(0.0)).collect();
        let from = Lattice {
            shape: space.fill(&dataset.array.shape, 1),
            spacing: spacing.unwrap_or([1.0; 3]),
            origin: space.fill(&firsts, 0.0),
        };
        let values = dataset.array.values;
        let size = [0, 1, 2].map(|axis| (from.shape[axis] - 1) as f64 * from.spacing[axis]);
        let cell = from.spacing[0].min(from.spacing[2]).max(size[0].max(size[2]) / 2000.0);
        let to = Lattice {
            shape: size.map(|side| (side / cell + 1e-6) as usize + 1),
            spacing: [cell; 3],
            origin: from.origin,
        };
        let model = Model::new(resample(values, &from, &to, Resampling::Nearest), to.shape, cell, to.origin);
        Section {
            model: &model,
            in_metres: spacing.is_some(),
            sources: Vec::new(),
            receivers: Vec::new(),
            look: self.look(Subject::Model)?,
        }
        .velocity(&self.title())
    }

    fn title(&self) -> String {
        self.file.file.file_name().unwrap_or_default().to_string_lossy().replace(char::is_control, " ")
    }
}

fn misfit(history: Vec<f64>, bands: Vec<f64>) -> Result<Picture> {
    // A stage starts from the last model of the one before.
    let starts = (0..bands.len()).filter(|&at| at == 0 || bands[at] != bands[at - 1]);
    let name = |band: f64| if band > 0.0 { format!("to {band} Hz") } else { "all".into() };
    let stages = starts.map(|at| (at.saturating_sub(1) as f64, name(bands[at]))).collect();
    let points =
        history.iter().zip(0..).map(|(misfit, iteration)| (f64::from(iteration), misfit / history[0])).collect();
    let curves = vec![Curve { name: "all frequencies".into(), points, style: Style::Both }];
    chart::draw(
        &[Panel {
            title: "Misfit".into(),
            labels: ["iteration".into(), "share of the first".into()],
            logarithmic: true,
            curves,
            stages,
        }],
        1,
    )
}
