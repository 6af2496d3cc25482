//! What `bench` prints and draws. Its tables read well as they are, and pasted into a report as Markdown.

use serde::Serialize;

use super::measure::Row;
use crate::backend::gpu::queue::shape::KernelKind;
use crate::backend::gpu::tuning::Trial;
use crate::error::Result;
use crate::plot::Picture;
use crate::plot::chart::{self, Curve, Panel, Style};
use crate::units::short;

/// The name and the width of each column, so that a row can be printed as it comes.
pub struct Columns(&'static [(&'static str, usize)]);

#[rustfmt::skip]
pub const RUNS: Columns = Columns(&[
    ("job", 11), ("physics", 12), ("method", 18), ("grid", 11), ("precision", 0), ("tolerance", 0), ("step (ms)", 0),
    ("degree", 0), ("applications", 0), ("time (s)", 0), ("repeats", 0), ("spread", 0), ("error", 7), ("10⁹ cells/s", 0),
    ("effective GB/s", 0), ("share of copy", 0), ("note", 0),
]);
#[rustfmt::skip]
pub const SHAPES: Columns = Columns(&[
    ("kernels", 0), ("invocations", 0), ("strip", 0), ("workgroup", 0), ("one dispatch", 0), ("split", 0),
    ("no tiles", 0), ("10⁹ cells/s", 0), ("chosen", 0),
]);

impl Columns {
    pub fn line(&self, cells: impl IntoIterator<Item = String>) -> String {
        let cell = |(cell, (name, width)): (String, &(&str, usize))| {
            format!("| {:1$} ", cell.replace('|', "/").replace('\n', " "), name.chars().count().max(*width))
        };
        cells.into_iter().zip(self.0).map(cell).collect::<String>() + "|"
    }

    pub fn heading(&self) -> String {
        self.line(self.0.iter().map(|(name, _)| name.to_string()))
            + "\n"
            + &self.line(self.0.iter().map(|_| "---".into()))
    }
}

impl Row {
    pub fn cells(&self) -> Vec<String> {
        let shown = |value: Option<f64>, show: &dyn Fn(f64) -> String| value.map_or("-".into(), show);
        vec![
            self.job.into(),
            self.physics.clone(),
            self.method.clone(),
            self.grid.clone(),
            self.precision.into(),
            format!("{:e}", self.tolerance),
            shown(self.step, &|step| short(1e3 * step)),
            self.degree.map_or("-".into(), |degree| degree.to_string()),
            self.applications.map_or("-".into(), |count| count.to_string()),
            shown(self.seconds, &|seconds| format!("{seconds:.3}")),
            self.repeats.to_string(),
            shown(self.spread, &|spread| format!("{:.0} %", 100.0 * spread)),
            shown(self.error, &|error| format!("{error:.1e}")),
            shown(self.cell_updates_per_second, &|rate| format!("{:.3}", rate / 1e9)),
            shown(self.effective_bandwidth, &|rate| format!("{:.1}", rate / 1e9)),
            shown(self.share_of_copy, &|share| format!("{share:.2}")),
            self.note.clone().unwrap_or_default(),
        ]
    }
}

/// A launch shape that was timed.
#[derive(Serialize)]
pub struct TimedShape {
    pub device: String,
    pub walk: KernelKind,
    #[serde(flatten)]
    pub trial: Trial,
}

impl TimedShape {
    pub fn cells(&self) -> Vec<String> {
        let (Trial { shape, strip, cell_updates_per_second, is_chosen }, mark) =
            (self.trial.clone(), |is: bool| if is { "yes" } else { "" }.to_owned());
        let sizes = [shape.threads, strip, shape.group].map(|size| size.to_string());
        let rest = [
            mark(shape.is_fused),
            mark(shape.is_split),
            mark(shape.is_untiled),
            format!("{:.3}", cell_updates_per_second / 1e9),
            mark(is_chosen),
        ];
        [&[format!("{:?}", self.walk).to_lowercase()][..], &sizes, &rest].concat()
    }
}

fn distinct<T: PartialEq>(all: impl Iterator<Item = T>) -> Vec<T> {
    all.fold(Vec::new(), |mut known, next| {
        if !known.contains(&next) {
            known.push(next);
        }
        known
    })
}

/// A panel for each device and physics, with a curve through each method's tolerances. Nothing if no error was measured.
pub fn error_against_time(rows: &[Row]) -> Result<Option<Picture>> {
    let rows = rows.iter().filter(|row| row.error.is_some());
    let methods = distinct(rows.clone().map(|row| &row.method));
    let panel = |(device, physics, grid): (&String, &String, &String)| {
        let curve = |&method: &&String| {
            let own = rows
                .clone()
                .filter(|row| (&row.device, &row.physics, &row.grid, &row.method) == (device, physics, grid, method));
            Curve {
                name: method.clone(),
                points: own.filter_map(|row| row.seconds.zip(row.error)).collect(),
                style: Style::Both,
            }
        };
        Panel {
            title: format!("{physics}, {grid}"),
            labels: [format!("seconds on {device}"), "relative error".into()],
            logarithmic: [true; 2],
            curves: methods.iter().map(curve).collect(),
            stages: Vec::new(),
        }
    };
    let panels =
        Vec::from_iter(distinct(rows.clone().map(|row| (&row.device, &row.physics, &row.grid))).into_iter().map(panel));
    (!panels.is_empty()).then(|| chart::draw(&panels, panels.len().min(3))).transpose()
}
