//! `info`.

use serde_json::{Value, json};

use crate::array::{Array, Values};
use crate::cli::console::Console;
use crate::cli::file::FileArguments;
use crate::error::Result;
use crate::io::metadata::dataset::{Axes, Axis, Dataset};
use crate::io::metadata::traces::{Content, Sensor};
use crate::survey::TimeAxis;
use crate::units::short;

#[derive(clap::Args)]
pub struct Info {
    #[command(flatten)]
    file: FileArguments,
}

/// What is shown, as JSON and as rows.
#[derive(Default)]
struct Description {
    json: serde_json::Map<String, Value>,
    rows: Vec<Vec<String>>,
}

impl Description {
    fn add(&mut self, key: &str, value: impl Into<Value>) {
        let value = value.into();
        if !value.is_null() {
            let text = value.as_str().map_or_else(|| value.to_string().replace('"', "").replace(',', ", "), Into::into);
            self.rows.push(vec![key.replace('_', " "), text]);
        }
        self.json.insert(key.into(), value);
    }

    /// `receivers` are the fewest and the most of a shot.
    fn survey(&mut self, shots: usize, receivers: [usize; 2], samples: usize, (start, interval): (f64, Option<f64>)) {
        self.add("shots", shots);
        self.add("receivers", if receivers[0] == receivers[1] { json!(receivers[0]) } else { json!(receivers) });
        self.add("samples", samples);
        self.add("sample_interval", interval);
        self.add("start_time", start);
        self.add("duration", interval.map(|interval| crate::units::tidy((samples - 1) as f64 * interval)));
    }

    fn values(&mut self, values: &Values) {
        let finite = || values.iter().filter(|value| value.is_finite());
        let (min, max, sum, count) =
            (finite().reduce(f64::min), finite().reduce(f64::max), finite().sum::<f64>(), finite().count());
        let figures = json!({
            "min": min, "max": max, "sum": sum, "sum_abs": finite().map(f64::abs).sum::<f64>(),
            "not_finite": values.len() - count, "first_values": values.iter().take(5).collect::<Vec<_>>(),
        });
        self.json.extend(figures.as_object().cloned().unwrap_or_default());
        let [low, high, mean] = [min, max, Some(sum / count as f64)].map(|value| short(value.unwrap_or(f64::NAN)));
        self.rows.push(vec!["range".into(), format!("{low} to {high}, mean {mean}")]);
        self.rows.extend((count < values.len()).then(|| vec!["not finite".into(), (values.len() - count).to_string()]));
    }
}

impl Info {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (job, mut description) = (self.file.job()?, Description::default());
        self.file
            .as_result()?
            .map(|file| file.verify().map_err(|error| error.within(self.file.file.display())))
            .transpose()?;
        let dataset = match &job {
            Some(job) => {
                let model = &job.problem.model;
                let axis = |(role, first)| Axis {
                    role: Some(role),
                    first: Some(first),
                    step: Some(model.grid.spacing),
                    ..Axis::default()
                };
                let axes = Axes::usual(model.grid.space())
                    .0
                    .into_iter()
                    .zip(model.grid.space().pick(model.grid.origin))
                    .map(axis)
                    .collect();
                Dataset { axes, ..Dataset::plain(Array::new(&model.grid.sides(), model.velocity.to_values())?) }
            }
            None => self.file.read(false)?,
        };
        description.add("format", json!(dataset.format));
        description.add("shape", dataset.array.shape.clone());

        let mut is_model = true;
        let of_axis = |time: TimeAxis| (0.0, Some(time.interval));
        if let Some(job) = &job {
            let (survey, time) = (&job.problem.survey, job.problem.time);
            description.survey(survey.shots(), [survey.receiver_count(); 2], time.samples(), of_axis(time));
        } else if let Some(file) = self.file.result()?.filter(|file| file.has("traces")) {
            let contents = file.contents()?;
            description.survey(
                contents.shots,
                [contents.receivers; 2],
                contents.time.samples(),
                of_axis(contents.time),
            );
            is_model = false;
        } else if let Some(mut file) = self.file.traces()? {
            let (first, shots) = (file.files.label(0)?, &file.records);
            let receivers = |shot| file.receiver_count(shot);
            let (time, counts) = ((first.start, first.interval), || shots.iter().map(receivers));
            // A velocity has one sign, and no source apart from its trace.
            let has_source = shots.iter().any(|shot| shot.entries.len() > 1 && shot.source != [0.0; 3]);
            is_model = dataset.array.values.extremes().0 >= 0.0 && !has_source && !file.files.has_stations();
            if is_model {
                description.json.insert("sample_interval".into(), time.1.into());
            } else {
                description.survey(
                    shots.len(),
                    [counts().min(), counts().max()].map(|count| count.unwrap_or(0)),
                    first.samples.max(file.time.1),
                    time,
                );
                let names = Vec::from_iter(file.sensors().into_iter().map(Sensor::name));
                description.add("components", Some(names).filter(|names| !names.is_empty()));
                for (name, content) in [("dead_traces", Content::Dead), ("auxiliary_traces", Content::Auxiliary)] {
                    let count =
                        shots.iter().flat_map(|shot| &shot.entries).filter(|entry| entry.content == content).count();
                    description.add(name, Some(count).filter(|&count| count > 0));
                }
            }
        }
        let steps = dataset.axes.iter().map(|axis| axis.step.filter(|_| is_model)).collect::<Option<Vec<f64>>>();
        let origin: Vec<f64> = dataset.axes.iter().map(|axis| axis.first.unwrap_or(0.0)).collect();
        description
            .add("axes", self.file.axes.clone().or(dataset.order()).filter(|_| is_model).map(|axes| axes.to_string()));
        description.add("spacing", steps.clone());
        if steps.is_some() {
            description.add("origin", origin)
        } else {
            drop(description.json.insert(
                "origin".into(),
                json!(vec![0.0; if dataset.order().is_some_and(|axes| axes.0.len() == 3) { 3 } else { 2 }]),
            ))
        }
        description.add("units", dataset.unit.clone());
        description.values(&dataset.array.values);
        dataset.notes.into_iter().for_each(|(key, note)| description.add(key, note));
        console.show(Value::Object(description.json), &description.rows);
        Ok(())
    }
}
