//! The arguments of `plot`, and what they mean for any file.

use std::cell::Cell;
use std::path::PathBuf;

use serde_json::Value;

use crate::array::Values;
use crate::cli::console::Console;
use crate::cli::dispersion::{self, DispersionArguments};
use crate::cli::file::FileArguments;
use crate::error::{Cause, Result, bad_input, require};
use crate::grid::{AXIS_NAMES, Position};
use crate::io::{self};
use crate::model::{Model, Parameter};
use crate::plot::display::{DisplayOptions, Gain};
use crate::plot::section::Section;
use crate::plot::{Picture, comparison, scenes};
use crate::store::Claim;
use crate::survey::{Component, TimeAxis};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Subject {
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
    pub(super) file: FileArguments,
    /// A .png, or a .gif to animate a shot's snapshots
    #[arg(short, long, value_name = "FILE")]
    pub(super) output: PathBuf,
    /// What to draw [default: the file's main content]
    #[arg(long, value_enum)]
    pub(super) what: Option<Subject>,
    /// Which shot of the file, counted from 0
    #[arg(long, default_value_t = 0)]
    pub(super) shot: usize,
    /// Which snapshot, counted from 0 [default: the last]
    #[arg(long)]
    pub(super) snapshot: Option<usize>,
    /// Which component of a gather or a snapshot, as in vz, or of an image: pp or ps [default: the first]
    #[arg(long, value_name = "NAME")]
    pub(super) component: Option<String>,
    /// Which parameter of the model, the gradient or the image: velocity, density, vs, q, qs, epsilon, delta, gamma, tilt or azimuth
    /// [default: velocity, and for SH waves vs]
    #[arg(long, value_name = "NAME", value_parser = parameter, alias = "property")]
    pub(super) parameter: Option<Parameter>,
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
    pub(super) no_fade: bool,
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
    pub(super) fn display(&self, subject: Subject) -> Result<DisplayOptions> {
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

    pub(super) fn section<'a>(&self, model: &'a Model, subject: Subject) -> Result<Section<'a>> {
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

    /// A gather, some of its lines, their dispersion, or a time slice.
    pub(super) fn traces(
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
}
