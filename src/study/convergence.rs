//! The largest step whose snapshot and seismogram are near those of a grid twice as fine.

use super::findings::Findings;
use super::panels::{self, costs};
use super::runner::{ALLOWANCE, Runner, refined};
use super::trial::{Criterion, TestProblem};
use crate::array::{Precision, Values};
use crate::config::Config;
use crate::error::{Result, require};
use crate::plot::scenes;
use crate::plot::section::Section;
use crate::store::shot::Shot;

/// √(Σ (a − b)² · cell).
fn distance(a: &Values, b: &Values, cell: f64) -> f64 {
    (a.iter().zip(b.iter()).map(|(a, b)| (a - b).powi(2)).sum::<f64>() * cell).sqrt()
}

/// `strict` is a relative tolerance against the same grid's exact solution.
pub fn run(runner: &Runner, config: &Config, strict: Option<f64>) -> Result<Findings> {
    require!(
        strict.is_none_or(|tolerance| tolerance > 0.0 && tolerance < 1.0),
        "--strict: expected a tolerance between 0 and 1, as in 1e-3"
    );
    let job = &super::runner::job(config)?;
    let (problem, model) = (&job.problem, &job.problem.model);
    require!(
        problem.snapshots.len() == 1,
        "output.snapshots has {} times, and the study compares one. Give one, as in [1.1]",
        problem.snapshots.len()
    );
    // The paper's norms take lengths in km.
    let (time, km) = (problem.snapshots[0], model.grid.spacing / 1000.0);
    let field = |shot: &Shot| shot.snapshots[0].load();
    let errors = |shot: &Shot, reference: &Shot| {
        vec![
            field(shot).and_then(|found| Ok(distance(&found, &field(reference)?, km * km))).unwrap_or(f64::NAN),
            distance(&shot.traces, &reference.traces, km * problem.time.interval),
        ]
    };
    let exact = runner.exact(job, if strict.is_some() { Precision::F64 } else { job.solver.precision })?;
    let zeros = |values: &Values| Values::zeros(Precision::F32, values.len());
    let norms = errors(
        &exact,
        &Shot { traces: zeros(&exact.traces), snapshots: vec![zeros(&field(&exact)?).into()], ..exact.clone() },
    );
    let mut findings = Findings {
        figures: vec![("snapshot norm".into(), norms[0]), ("seismogram norm".into(), norms[1])],
        ..Findings::default()
    };

    let (reference, thresholds) = if let Some(tolerance) = strict {
        (exact, norms.iter().map(|norm| tolerance * norm).collect::<Vec<_>>())
    } else {
        let fine_job = refined(config, job, 2)?;
        let (fine, [.., rows]) = (runner.exact(&fine_job, job.solver.precision)?, fine_job.problem.model.grid.shape);
        let fine_field = field(&fine)?;
        let coarsened = |shift: usize| {
            let place = |node: usize| {
                (2 * (node / model.grid.shape[2])).saturating_sub(shift) * rows + 2 * (node % model.grid.shape[2])
            };
            let snapshot = Values::F64((0..model.grid.nodes()).map(|node| fine_field.get(place(node))).collect());
            Shot { snapshots: vec![snapshot.into()], ..fine.clone() }
        };
        let floors = errors(&exact, &coarsened(0));
        findings.figures.extend([
            ("snapshot spatial error".into(), floors[0]),
            // The paper's program reads its reference half a cell to one side.
            ("snapshot spatial error with the reference shifted".into(), errors(&exact, &coarsened(1))[0]),
            ("seismogram spatial error".into(), floors[1]),
        ]);
        (coarsened(0), floors.iter().map(|floor| ALLOWANCE * floor).collect())
    };
    findings.figures.iter().for_each(|(name, value)| (runner.say)(format!("{name}: {value:.3e}")));

    let names = ["snapshot", "seismogram"];
    let test_problem = &TestProblem {
        case: if strict.is_some() { "strict" } else { "spatial" }.into(),
        job,
        criteria: names
            .into_iter()
            .zip(thresholds)
            .map(|(name, threshold)| Criterion { name, threshold, time })
            .collect(),
        switch: None,
        label: format!("convergence, strict: {}", strict.is_some()),
        measure: &|shot| errors(shot, &reference),
    };
    runner.largest_steps(test_problem, &mut findings)?;
    findings.by_degree = runner.errors_by_degree(test_problem)?;
    let (receivers, field) = (problem.survey.receivers_of(0), &field(&reference)?);
    let section = Section { sources: problem.survey.sources[..1].into(), ..Section::of(model, Default::default()) };
    findings.pictures = vec![
        ("model".into(), section.velocity("Velocity")?),
        ("error-by-degree".into(), panels::errors(&findings.by_degree, &names)?),
        ("steps-by-snapshot".into(), costs(&findings.rows, names[0])?),
        ("steps-by-seismogram".into(), costs(&findings.rows, names[1])?),
        (
            "reference-snapshot".into(),
            section.snapshot(field, &problem.snapshot_nodes(), time, section.display.clip(field))?,
        ),
        (
            "reference-seismogram".into(),
            scenes::gather("Reference seismogram", &reference.traces, problem.time, &receivers, section.display)?,
        ),
    ];
    Ok(findings)
}
