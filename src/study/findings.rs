//! What a study finds, and its files.

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::error::Result;
use crate::io::tables::writer::write_csv;
use crate::method::Method;
use crate::plot::Picture;
use crate::store::Claim;

/// The largest step of one method and degree.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    pub case: String,
    pub criterion: &'static str,
    pub method: Method,
    pub degree: usize,
    /// Nothing if no step was good enough.
    pub step: Option<f64>,
    pub error: Option<f64>,
    pub threshold: f64,
    /// Operator applications for each second simulated.
    pub n_op: Option<f64>,
    /// Steps up to the time of interest.
    pub n_mem: Option<f64>,
    pub wall_seconds: Option<f64>,
}

/// One run, by one criterion.
#[derive(Debug, Clone, Serialize)]
pub struct TrialRow {
    pub case: String,
    pub criterion: &'static str,
    pub method: Method,
    pub degree: usize,
    pub step: f64,
    /// Nothing if it blew up.
    pub error: Option<f64>,
    pub threshold: f64,
    pub applications: u64,
    pub wall_seconds: f64,
}

/// In the complex plane, in 1/s.
#[derive(Serialize)]
pub struct Point {
    pub real: f64,
    pub imaginary: f64,
}

#[derive(Default)]
pub struct Findings {
    /// Single numbers, by name.
    pub figures: Vec<(String, f64)>,
    pub rows: Vec<Row>,
    /// The runs of the searches, and those of each degree at the shortest step.
    pub trials: Vec<TrialRow>,
    pub by_degree: Vec<TrialRow>,
    pub points: Vec<(&'static str, Vec<Point>)>,
    pub pictures: Vec<(String, Picture)>,
}

impl Findings {
    /// Adds how many times longer Krylov's step is at an odd dimension than at the even ones beside it, as a median, for
    /// each criterion that has four dimensions in a row.
    pub fn add_alternation(&mut self) {
        let krylov = Vec::from_iter(self.rows.iter().filter(|row| row.method == Method::Krylov));
        for first in krylov.iter().filter(|row| row.degree == krylov[0].degree) {
            let alike = krylov.iter().filter(|row| (&row.case, row.criterion) == (&first.case, first.criterion));
            let log_step = |degree: usize| Some(alike.clone().find(|row| row.degree == degree)?.step?.ln());
            // A third difference holds four times the alternation, and little of the curve's bend.
            let alternation = |row: &&Row| {
                let [a, b, c, d] = [0, 1, 2, 3].map(|ahead| log_step(row.degree + ahead));
                Some((d? - 3.0 * c? + 3.0 * b? - a?) / if row.degree.is_multiple_of(2) { 4.0 } else { -4.0 })
            };
            let mut all = Vec::from_iter(alike.clone().filter_map(alternation));
            all.sort_by(f64::total_cmp);
            if !all.is_empty() {
                let name = format!("{}, {}: krylov's step at odd dimensions over even", first.case, first.criterion);
                self.figures.push((name, all[(all.len() - 1) / 2].midpoint(all[all.len() / 2]).exp()));
            }
        }
    }

    /// Writes `NAME.csv`, the other tables and the pictures. `inputs` are the files that the study read.
    pub fn save(&self, directory: &Path, name: &str, inputs: &[PathBuf]) -> Result<()> {
        #[derive(Serialize)]
        struct Figure<'a> {
            figure: &'a str,
            value: f64,
        }
        let claim = |name: String| Claim::file(&directory.join(name), inputs);
        write_csv(&claim(format!("{name}.csv"))?, &self.rows)?;
        let figures = Vec::from_iter(self.figures.iter().map(|(figure, value)| Figure { figure, value: *value }));
        write_csv(&claim(format!("{name}-figures.csv"))?, &figures)?;
        for (table, rows) in [("trials", &self.trials), ("by-degree", &self.by_degree)] {
            (!rows.is_empty()).then(|| write_csv(&claim(format!("{name}-{table}.csv"))?, rows)).transpose()?;
        }
        self.points.iter().try_for_each(|(name, points)| write_csv(&claim(format!("{name}.csv"))?, points))?;
        self.pictures.iter().try_for_each(|(name, picture)| picture.save(&claim(format!("{name}.png"))?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn alternation_is_told_from_a_bend() {
        for ratio in [1.0, 0.8, 1.3] {
            let row = |degree: usize| Row {
                case: String::new(),
                criterion: "trace",
                method: Method::Krylov,
                degree,
                step: Some((degree as f64 - 2.5) * if degree % 2 == 1 { ratio } else { 1.0 }),
                error: None,
                threshold: 1.0,
                n_op: None,
                n_mem: None,
                wall_seconds: None,
            };
            let mut findings = Findings { rows: (3..=30).map(row).collect(), ..Findings::default() };
            findings.add_alternation();
            assert!(
                matches!(findings.figures[..], [(_, found)] if (found - ratio).abs() < 0.01),
                "{:?}",
                findings.figures
            );
        }
    }
}
