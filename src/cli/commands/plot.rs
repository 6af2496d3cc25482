//! `plot`.

use std::cell::Cell;
use std::path::PathBuf;

use serde_json::Value;

use crate::array::Values;
use crate::cli::console::Console;
use crate::cli::dispersion::{self, DispersionArguments};
use crate::cli::file::FileArguments;
use crate::error::{Cause, Result, bad_input, require};
use crate::grid::Grid;
use crate::grid::{AXIS_NAMES, Position, RegularGrid, Rotation, Space, X, Y, Z};
use crate::io::metadata::dataset::{Axes, Dataset};
use crate::io::metadata::traces::{Content, Sensor};
use crate::io::{self, Format, hdf};
use crate::job::Report;
use crate::model::input::resample::{Resampling, resample};
use crate::model::{Model, Parameter};
use crate::physics::shear_horizontal;
use crate::plot::display::{DisplayOptions, Gain};
use crate::plot::section::Section;
use crate::plot::{Picture, comparison, curves, save_animation, scenes};
use crate::problem::Selection;
use crate::store::Claim;
use crate::survey::{Component, TimeAxis};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Subject {
    Model,
    Gather,
    Snapshot,
    Gradient,
    Image,
    Misfit,
    /// As estimated
    Wavelet,
    /// The image by offset
    Gathers,
    /// Of a 3-D survey
    Map,
    /// A gather's phase velocities by frequency
    Dispersion,
    /// Where the data constrains an inverted model
    Coverage,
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
    /// Which component of a gather or a snapshot, as in vz, or of an image: pp or ps [default: the first]
    #[arg(long, value_name = "NAME")]
    component: Option<String>,
    /// Which parameter of the model, the gradient or the image: velocity, density, vs, q, qs, epsilon, delta or gamma
    /// [default: velocity, and for SH waves vs]
    #[arg(long, value_name = "NAME", value_parser = parameter, alias = "property")]
    parameter: Option<Parameter>,
    /// Where to cut a 3-D model or field, as in z=500. One place gives that plane, and otherwise three are drawn.
    /// Of a gather, the line of receivers to draw
    #[arg(long, value_name = "AXIS=METRES", value_delimiter = ',', value_parser = slice)]
    slice: Vec<(usize, f64)>,
    /// Draw what a 3-D spread records at this time, on the map
    #[arg(long, value_name = "SECONDS")]
    time: Option<f64>,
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
    /// Draw an inverted model in full colour, also where the data does not constrain it
    #[arg(long)]
    no_fade: bool,
    #[command(flatten)]
    ranges: DispersionArguments,
    /// The curve of a dispersion image that was drawn.
    #[arg(skip)]
    summary: Cell<Option<(Value, Vec<Vec<String>>)>>,
    /// Replace an existing output
    #[arg(long)]
    force: bool,
}

fn slice(text: &str) -> std::result::Result<(usize, f64), &'static str> {
    let parts = text.split_once(['=', ':']).and_then(|(name, place)| {
        let axis = AXIS_NAMES.iter().position(|known| known.eq_ignore_ascii_case(name.trim()))?;
        Some((axis, place.trim().parse().ok().filter(|place: &f64| place.is_finite())?))
    });
    parts.ok_or("expected x, y or z and a place in metres, as in z=500")
}

fn parameter(name: &str) -> std::result::Result<Parameter, String> {
    Parameter::named(name).ok_or_else(|| format!("expected one of {:?}", Parameter::ALL.map(Parameter::name)))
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
            Some(file) => self.of_result(&file, &claim).map_err(|error: Cause| error.within(path.display()))?,
            None => self.of_other_file()?.save(&claim)?,
        }
        match self.summary.take() {
            Some(summary) => console.wrote_with(&[self.output], summary),
            None => console.wrote(&[self.output]),
        }
        Ok(())
    }

    /// Refuses the options that mean nothing for a subject.
    fn display(&self, subject: Subject) -> Result<DisplayOptions> {
        use Subject::{Coverage, Dispersion, Gather, Gathers, Gradient, Image, Map, Misfit, Model, Snapshot, Wavelet};
        let is_signed = [Gather, Snapshot, Gradient, Image, Gathers].contains(&subject);
        let is_chart = [Misfit, Wavelet].contains(&subject);
        (subject != Dispersion).then(|| self.ranges.require_unused("--what dispersion")).transpose()?;
        let options = [
            ("--clip", self.clip.is_some() && !is_signed),
            ("--gain", self.gain.is_some() && (!is_signed || subject == Snapshot)),
            ("--grey", self.grey && (is_chart || subject == Dispersion)),
            ("--wiggles", self.wiggles && (subject != Gather || self.time.is_some())),
            ("--time", self.time.is_some() && subject != Gather),
            ("--no-fade", self.no_fade && subject != Model),
            ("--component", self.component.is_some() && ![Gather, Dispersion, Snapshot, Image].contains(&subject)),
            ("--parameter", self.parameter.is_some() && ![Model, Map, Gradient, Image, Coverage].contains(&subject)),
            ("--slice", !self.slice.is_empty() && (is_chart || self.time.is_some())),
        ];
        for (option, is_idle) in options {
            require!(!is_idle, "{option} does nothing to the {}. Leave it out", format!("{subject:?}").to_lowercase());
        }
        require!(
            self.clip.is_none_or(|clip| clip > 1.0 && clip <= 100.0),
            "--clip: expected a percentile above 1 and up to 100, as in 98"
        );
        Ok(DisplayOptions {
            clip: self.clip,
            gain: self.gain,
            is_grey: self.grey,
            has_wiggles: self.wiggles,
            ..DisplayOptions::default()
        })
    }

    fn section<'a>(&self, model: &'a Model, subject: Subject) -> Result<Section<'a>> {
        let mut section = Section::of(model, self.display(subject)?);
        if let Some(wanted) = self.parameter.or(model.is_sh.then_some(Parameter::Vs)) {
            let names: Vec<&str> = model.properties().map(|(parameter, _)| parameter.name()).collect();
            let found = model.properties().find(|(parameter, _)| *parameter == wanted);
            section.shown =
                found.ok_or_else(|| bad_input!("--parameter {}: the model has only {names:?}", wanted.name()))?;
        }
        for &(axis, place) in &self.slice {
            require!(section.cuts[axis].replace(place).is_none(), "--slice has {} twice. Give one", AXIS_NAMES[axis]);
        }
        Ok(section)
    }

    /// Of a result's `traces` or `snapshots`, with its dataset.
    fn component(&self, file: &hdf::Reader, kind: &str) -> Result<(Component, String)> {
        let all = file.components(kind)?;
        let names: Vec<&str> = all.iter().map(|(component, _)| component.name()).collect();
        let wanted = self.component.as_deref().unwrap_or(names[0]);
        let found = all.into_iter().find(|&(component, _)| Component::named(wanted, &[component]).is_some());
        found.ok_or_else(|| bad_input!("--component {wanted}: its {kind} have only {names:?}"))
    }

    /// Of a result's `gradient` or `image`.
    fn dataset(&self, file: &hdf::Reader, kind: &str, parameter: Option<Parameter>) -> Result<String> {
        let (name, mend) = match (self.component.as_deref().map(str::to_lowercase), parameter) {
            (Some(name), _) if name != "pp" => (name, "--component takes pp, or in a solid ps"),
            (_, Some(parameter)) if parameter != Parameter::Velocity => {
                (parameter.name().into(), "Add it to imaging.parameters, or choose another --parameter")
            }
            _ => return Ok(kind.into()),
        };
        require!(file.has(&format!("{kind}_{name}")), "it has no {kind}_{name}. {mend}");
        Ok(format!("{kind}_{name}"))
    }

    /// A gather, some of its lines, their dispersion, or a time slice.
    fn traces(
        &self,
        (title, component): (&str, Option<Component>),
        traces: &Values,
        time: TimeAxis,
        (source, receivers): (Position, &[Position]),
    ) -> Result<Picture> {
        let display = DisplayOptions { component, ..self.display(self.what.unwrap_or(Subject::Gather))? };
        if let Some(moment) = self.time {
            return scenes::time_slice(title, traces, time, moment, (source, receivers), display);
        }
        let (mut chosen, mut title): (Vec<usize>, _) = ((0..receivers.len()).collect(), title.to_owned());
        for &(axis, place) in &self.slice {
            let places = chosen.iter().map(|&index| receivers[index][axis]);
            let line = places.min_by(|a, b| (a - place).abs().total_cmp(&(b - place).abs())).unwrap_or(place);
            chosen.retain(|&index| (receivers[index][axis] - line).abs() < 0.5);
            title += &format!(", {} = {} m", AXIS_NAMES[axis], crate::units::tidy(line));
        }
        let samples =
            chosen.iter().flat_map(|index| traces.range(index * time.samples()..(index + 1) * time.samples()));
        let places: Vec<Position> = chosen.iter().map(|&index| receivers[index]).collect();
        if self.what == Some(Subject::Dispersion) {
            let images = self.ranges.images(&[samples.collect()], (time.interval, None), (source, &places))?;
            self.summary.set(Some(dispersion::summary(&images)));
            return comparison::dispersion(&title, &images);
        }
        scenes::gather(&title, &Values::collect(traces.precision(), samples), time, &places, display)
    }

    fn of_result(&self, file: &hdf::Reader, claim: &Claim) -> Result<()> {
        let report = file.text("report").ok().and_then(|text| serde_json::from_str::<Report>(&text).ok());
        let is_sh = report.is_some_and(|report| report.physics.starts_with(shear_horizontal::NAME));
        let (model, animated) = (Model { is_sh, ..file.model()? }, io::extension(&self.output) == "gif");
        let held = [(Subject::Image, "image"), (Subject::Gradient, "gradient"), (Subject::Gather, "traces")];
        let usual = held.into_iter().find(|(_, name)| file.has(name)).map_or(Subject::Model, |(subject, _)| subject);
        let usual = if self.parameter.is_some() && usual == Subject::Gather { Subject::Model } else { usual };
        let subject = self.what.unwrap_or(if animated || self.snapshot.is_some() { Subject::Snapshot } else { usual });
        let (display, mut section) = (self.display(subject)?, self.section(&model, subject)?);
        if file.has("traces") {
            (section.sources, section.receivers) =
                (file.positions("sources", self.shot)?, file.positions("receivers", self.shot)?);
        }
        let (all, kept) = (Selection::every(1, &model.grid), file.snapshot_nodes(&model)?);
        let kept = kept.as_ref().unwrap_or(&all);
        let field = |name: &str, at: &[usize]| {
            let (array, nodes) = (file.read(name, at)?, if at.is_empty() { &all } else { kept });
            require!(array.shape == model.grid.space().pick(nodes.shape()), "/{name} does not have the model's shape");
            Ok(array.values)
        };
        // An inversion is drawn by a parameter that it changed.
        let changed = model.properties().find(|(parameter, _)| file.has(&format!("coverage_{}", parameter.name())));
        section.shown = changed
            .filter(|_| self.parameter.is_none() && [Subject::Model, Subject::Coverage].contains(&subject))
            .unwrap_or(section.shown);
        let coverage =
            if changed.is_some() { format!("coverage_{}", section.shown.0.name()) } else { "coverage".into() };
        let picture = match subject {
            Subject::Model if file.has(&coverage) && !self.no_fade => {
                section.faded("Inverted model, pale where the data sees little", &field(&coverage, &[])?)?
            }
            Subject::Coverage => {
                require!(
                    file.has(&coverage),
                    "it has no {coverage}. Name a finished inversion, and a parameter that it changed"
                );
                section.coverage(&field(&coverage, &[])?)?
            }
            Subject::Model => section.velocity(if file.has("band_misfit") { "Inverted model" } else { "Model" })?,
            Subject::Map => {
                let sources = (0..file.shot_indices()?.len()).map(|shot| file.positions("sources", shot));
                Section { sources: sources.collect::<Result<Vec<_>>>()?.concat(), ..section }.map()?
            }
            Subject::Gradient => {
                section.gradient(&field(&self.dataset(file, "gradient", Some(section.shown.0))?, &[])?)?
            }
            Subject::Image => section.image(&field(&self.dataset(file, "image", self.parameter)?, &[])?)?,
            Subject::Misfit => curves::misfit(file.list("misfit")?, file.list("band_frequency").unwrap_or_default())?,
            Subject::Wavelet => {
                require!(file.has("wavelet"), "it has no wavelet. Image with imaging.wavelet = \"estimate\"");
                curves::wavelets(
                    &file.list("wavelet_time")?,
                    &file.list("wavelet")?,
                    &file.list("wavelet_shot").unwrap_or_default(),
                )?
            }
            Subject::Gathers => {
                require!(file.has("gathers"), "it has no gathers. Migrate with imaging.gathers");
                let (lines, near) = (file.list("gather_y").unwrap_or(vec![0.0]), section.cuts[Y]);
                let line =
                    near.map_or(lines.len() / 2, |near| lines.partition_point(|&y| y < near).min(lines.len() - 1));
                let (places, offsets) = (file.list("gather_x")?, file.list("gather_offset")?);
                let at = |x: usize| if model.grid.space() == Space::Volume { vec![x, line] } else { vec![x] };
                let gathers = (0..places.len())
                    .map(|x| Ok(file.read("gathers", &at(x))?.to_f64()))
                    .collect::<Result<Vec<_>>>()?;
                scenes::offset_gathers(&gathers, (&places, &offsets), &model, display)?
            }
            Subject::Gather | Subject::Dispersion => {
                let index = file.shot_indices()?.get(self.shot).copied().unwrap_or(self.shot);
                let (component, name) = self.component(file, "traces")?;
                let (traces, points) = (
                    file.read(&name, &[self.shot])?
                        .values
                        .padded(1, section.receivers.len() * file.list("time")?.len()),
                    (section.sources[0], &section.receivers[..]),
                );
                self.traces((&format!("Shot {index}"), Some(component)), &traces, file.contents()?.time, points)?
            }
            Subject::Snapshot => {
                require!(
                    file.has("snapshots"),
                    "it has no snapshots. Run with output.snapshots or output.snapshot_interval"
                );
                let (component, name) = self.component(file, "snapshots")?;
                section.display.component = Some(component);
                let (times, snapshot) = (file.list("snapshot_times")?, |index| field(&name, &[self.shot, index]));
                if animated {
                    let mut order: Vec<usize> = (0..times.len()).collect();
                    order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
                    let clip = display.clip(&snapshot(order.get(order.len() / 2).copied().unwrap_or(0))?);
                    return save_animation(
                        claim,
                        order.into_iter().map(|index| section.snapshot(&snapshot(index)?, kept, times[index], clip)),
                    );
                }
                let index = self.snapshot.unwrap_or(times.len().saturating_sub(1));
                let values = snapshot(index)?;
                section.snapshot(&values, kept, times.get(index).copied().unwrap_or(f64::NAN), display.clip(&values))?
            }
        };
        require!(!animated, "only snapshots can be animated. End the name in .png");
        picture.save(claim)
    }

    fn of_other_file(&self) -> Result<Picture> {
        let is_plain =
            matches!(self.what, None | Some(Subject::Model | Subject::Gather | Subject::Dispersion | Subject::Map))
                && io::extension(&self.output) != "gif";
        require!(
            is_plain && self.snapshot.is_none(),
            "{} has only a model or traces to draw. Name a result of faberwave",
            self.file.file.display()
        );
        if let Some(job) = self.file.job()? {
            let (model, survey) = (&job.problem.model, &job.problem.survey);
            require!(
                !matches!(self.what, Some(Subject::Gather | Subject::Dispersion)),
                "a config has no gather. Run it, and plot the result"
            );
            require!(self.shot < survey.shots(), "--shot {}: choose from 0 to {}", self.shot, survey.shots() - 1);
            let (sources, receivers) = (survey.sources.clone(), survey.receivers_of(self.shot));
            let section = Section { sources, receivers, ..self.section(model, self.what.unwrap_or(Subject::Model))? };
            return if self.what == Some(Subject::Map) { section.map() } else { section.velocity("Model") };
        }
        require!(self.what != Some(Subject::Map), "a map needs a survey. Name a config or a result");
        let dataset = self.file.read(true)?;
        let is_signed =
            dataset.array.values.extremes().0 < 0.0 || matches!(dataset.format, Some(Format::Miniseed | Format::Sac));
        if self.what.map_or(is_signed, |subject| subject != Subject::Model) {
            self.gather()
        } else {
            self.model(dataset)
        }
    }

    fn gather(&self) -> Result<Picture> {
        let Some(mut file) = self.file.traces()? else {
            return Err(bad_input!(
                "{} has no time axis. Plot gathers from HDF5, SEG-Y, SU, SEG-2, miniSEED or SAC{}",
                self.file.file.display(),
                if self.what.is_none() { ", or add --what model" } else { "" }
            ));
        };
        // A stack has another source for every trace, and is drawn whole.
        let is_stack = file.records.is_empty() || file.records.iter().any(|shot| shot.entries.len() == 1);
        let shots = if is_stack { 1 } else { file.records.len() };
        require!(self.shot < shots, "--shot {}: choose from 0 to {}", self.shot, shots - 1);
        let (sensors, is_dispersion) = (file.sensors(), self.what == Some(Subject::Dispersion));
        let named = |name: &String| {
            Sensor::named(name).filter(|sensor| sensors.contains(sensor)).ok_or_else(|| {
                bad_input!(
                    "--component {name}: the headers flag only {:?}",
                    Vec::from_iter(sensors.iter().map(|sensor| sensor.name()))
                )
            })
        };
        let vertical = sensors.iter().copied().min_by_key(|sensor| !sensor.stands_for(Component::Vz));
        let sensor = self.component.as_ref().map(named).transpose()?.or(vertical.filter(|_| is_dispersion));
        let entries = file
            .records
            .get(self.shot)
            .iter()
            .flat_map(|shot| &shot.entries)
            .filter(|entry| {
                sensor.is_none_or(|sensor| entry.content == Content::Seismic(Some(sensor)))
                    && (entry.is_live() || !is_dispersion)
            })
            .map(|entry| entry.trace as usize)
            .collect();
        let chosen: Vec<usize> = if is_stack && sensor.is_none() { (0..file.files.count()).collect() } else { entries };
        require!(!chosen.is_empty(), "--shot {}: it has no such traces. Choose another", self.shot);
        let first = file.files.label(chosen[0])?;
        require!(first.samples > 1, "its traces have {} samples, which make no picture", first.samples);
        let (interval, mut values, mut receivers) = (first.interval.unwrap_or(1.0), Vec::new(), Vec::new());
        for trace in chosen {
            let (label, stored) = (file.files.label(trace)?, file.files.values(trace)?);
            values.extend(
                stored
                    .into_iter()
                    .map(|value| value * label.factor.unwrap_or(1.0))
                    .chain(std::iter::repeat(0.0))
                    .take(first.samples),
            );
            receivers.push(label.receiver);
        }
        let time = TimeAxis { start: first.start, ..TimeAxis::new((first.samples - 1) as f64 * interval, interval) };
        self.traces((&self.title(), None), &Values::F64(values), time, (first.source, &receivers))
    }

    fn model(&self, mut dataset: Dataset) -> Result<Picture> {
        dataset.squeeze();
        let Some(space) = Space::with_axes(dataset.array.shape.len()) else {
            return Err(bad_input!(
                "{} has the shape {:?}, and a model has two or three axes. {}",
                self.file.file.display(),
                dataset.array.shape,
                if dataset.array.shape.len() > 2 { "For a batch, add --index N" } else { "Add --shape X,Z" }
            ));
        };
        let axes = self.file.axes.clone().or(dataset.order()).unwrap_or(Axes::usual(space));
        require!(
            axes.space() == space,
            "--axes {axes}, but its shape is {:?}. Name each axis, or for a batch, add --index N",
            dataset.array.shape
        );
        dataset.orient(&axes)?;
        let steps: Option<Vec<f64>> = dataset.axes.iter().map(|axis| axis.step).collect();
        let spacing = steps.map(|steps| space.fill(&steps, 1.0));
        let firsts: Vec<f64> =
            dataset.axes.iter().map(|axis| axis.first.filter(|_| spacing.is_some()).unwrap_or(0.0)).collect();
        let from = RegularGrid {
            shape: space.fill(&dataset.array.shape, 1),
            spacing: spacing.unwrap_or([1.0; 3]),
            origin: space.fill(&firsts, 0.0),
        };
        let values = dataset.array.values;
        let size = [0, 1, 2].map(|axis| (from.shape[axis] - 1) as f64 * from.spacing[axis]);
        let (finest, most) = (
            space.pick(from.spacing).into_iter().fold(f64::INFINITY, f64::min),
            if space == Space::Plane { 2000.0 } else { 400.0 },
        );
        let cell = finest.max(size[X].max(size[Y]).max(size[Z]) / most);
        let to = RegularGrid {
            shape: size.map(|side| ((side / cell + 1e-6) as usize).max((side > 0.0).into()) + 1),
            spacing: [cell; 3],
            origin: from.origin,
        };
        let rotation = Rotation { degrees: dataset.rotation, pivot: [to.origin[X], to.origin[Y]] };
        let model = Model::new(
            resample(values, &from, &to, Resampling::Nearest),
            Grid::even(to.shape, cell, to.origin).rotated(rotation),
        );
        Section { in_metres: spacing.is_some(), ..self.section(&model, Subject::Model)? }.velocity(&self.title())
    }

    fn title(&self) -> String {
        self.file.file.file_name().unwrap_or_default().to_string_lossy().replace(char::is_control, " ")
    }
}
