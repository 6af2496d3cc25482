//! A study's figures, all against the degree.

use super::findings::{Row, TrialRow};
use crate::error::Result;
use crate::method::Method;
use crate::plot::Picture;
use crate::plot::chart::{self, Curve, Panel, Style};

/// A method of fixed degree is a single point.
fn by_degree(title: String, label: &str, points: &[(Method, usize, Option<f64>)]) -> Panel {
    let curve = |method: Method| {
        let own = points.iter().filter(|point| point.0 == method);
        let points = own.filter_map(|&(_, degree, value)| Some((degree as f64, value?))).collect();
        Curve { name: method.to_string(), points, style: Style::Both }
    };
    Panel {
        title,
        labels: ["degree".into(), label.into()],
        logarithmic: [false, true],
        stages: Vec::new(),
        curves: Method::PAPER.map(curve).into(),
    }
}

/// One quantity of the `rows` that have this criterion.
pub fn panel(
    title: &str,
    label: &str,
    (rows, criterion): (&[Row], &str),
    quantity: impl Fn(&Row) -> Option<f64>,
) -> Panel {
    let rows = rows.iter().filter(|row| row.criterion == criterion);
    by_degree(title.into(), label, &Vec::from_iter(rows.map(|row| (row.method, row.degree, quantity(row)))))
}

/// The step, N_op, N_mem and wall time of one criterion.
pub fn costs(rows: &[Row], criterion: &str) -> Result<Picture> {
    let rows = (rows, criterion);
    let panels = [
        panel(&format!("Largest step, by {criterion} error"), "ms", rows, |row| Some(1e3 * row.step?)),
        panel("N_op", "operator applications per second", rows, |row| row.n_op),
        panel("N_mem", "steps", rows, |row| row.n_mem),
        panel("Wall time", "s", rows, |row| row.wall_seconds),
    ];
    chart::draw(&panels, 2)
}

/// Each criterion's step over its N_op.
pub fn steps_and_work(rows: &[Row], criteria: &[&str]) -> Result<Picture> {
    let steps =
        criteria.iter().map(|name| panel(&format!("Step by {name}"), "ms", (rows, name), |row| Some(1e3 * row.step?)));
    let work = criteria.iter().map(|name| {
        panel(&format!("N_op by {name}"), "operator applications per second", (rows, name), |row| row.n_op)
    });
    chart::draw(&Vec::from_iter(steps.chain(work)), criteria.len())
}

/// Each criterion's error in runs of one step, with the error that is allowed.
pub fn errors(trials: &[TrialRow], criteria: &[&str]) -> Result<Picture> {
    let of_criterion = |name: &&str| {
        let trials = Vec::from_iter(trials.iter().filter(|trial| trial.criterion == *name));
        let points = Vec::from_iter(trials.iter().map(|trial| (trial.method, trial.degree, trial.error)));
        let step = crate::units::short(1e3 * trials.first().map_or(0.0, |trial| trial.step));
        let mut panel = by_degree(format!("Error by {name} at {step} ms"), "error", &points);
        let points = trials.iter().map(|trial| (trial.degree as f64, trial.threshold)).collect();
        panel.curves.push(Curve { name: "allowed".into(), points, style: Style::Line });
        panel
    };
    chart::draw(&Vec::from_iter(criteria.iter().map(of_criterion)), criteria.len().min(3))
}
