//! The pictures of a config, and of a model or traces in any other format.

use super::command::{Plot, Subject};
use crate::array::Values;
use crate::error::{Result, bad_input, require};
use crate::grid::Grid;
use crate::grid::{RegularGrid, Rotation, Space, X, Y, Z};
use crate::io::metadata::dataset::{Axes, Dataset};
use crate::io::metadata::traces::{Content, Sensor};
use crate::io::{self, Format};
use crate::model::Model;
use crate::model::input::resample::{Resampling, resample};
use crate::plot::Picture;
use crate::plot::section::Section;
use crate::survey::{Component, TimeAxis};

impl Plot {
    pub(super) fn of_other_file(&self) -> Result<Picture> {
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
        let mut first = file.files.label(chosen[0])?;
        first.samples = first.samples.max(file.time.1);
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
            resample(&values, &from, &to, Resampling::Nearest),
            Grid::even(to.shape, cell, to.origin).rotated(rotation),
        );
        Section { in_metres: spacing.is_some(), ..self.section(&model, Subject::Model)? }.velocity(&self.title())
    }

    fn title(&self) -> String {
        self.file.file.file_name().unwrap_or_default().to_string_lossy().replace(char::is_control, " ")
    }
}
