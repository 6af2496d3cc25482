//! The largest step at which a run stays bounded, and where the operator's eigenvalues lie.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{DMatrix, Schur};
use num_complex::Complex64;

use super::findings::{Findings, Point};
use super::panels::panel;
use super::runner::Runner;
use super::trial::{Criterion, TestProblem};
use crate::array::{Precision, Values};
use crate::backend::cpu::Cpu;
use crate::backend::{Batch, Device, Stage, Update};
use crate::config::Config;
use crate::error::{Result, failure};
use crate::grid::Grid;
use crate::grid::{Boundary, RegularGrid};
use crate::integrator::faber::Ellipse;
use crate::model::Model;
use crate::model::input::resample::{Resampling, resample};
use crate::operator::Operator;
use crate::operator::points::Points;
use crate::operator::storage::layout::Extent;
use crate::operator::unknowns::Unknowns;
use crate::plot::chart::{self, Curve, Panel, Style};

pub const CONFIG: &str = include_str!("../../configs/stability.toml");
/// A stable run's traces are within this factor of the exact ones' size. A series that is cut far too early
/// does not grow but wipes the wave out, which must not count.
const BOUNDED: f64 = 2.0;
/// The grid of the eigenvalue picture: about 700 unknowns.
const SHAPE: [usize; 3] = [9, 1, 9];
const PML_CELLS: usize = 4;

pub fn run(runner: &Runner, config: &Config) -> Result<Findings> {
    let job = &super::runner::job(config)?;
    let size = |traces: &Values| traces.iter().map(f64::abs).fold(0.0, f64::max);
    let exact = size(&runner.exact(job, job.solver.precision)?.traces);
    let test_problem = &TestProblem {
        case: "stability".into(),
        job,
        criteria: vec![Criterion { name: "growth", threshold: BOUNDED, time: job.problem.time.duration }],
        switch: None,
        label: "stability".into(),
        measure: &|shot| vec![(size(&shot.traces) / exact).ln().abs().exp()],
    };
    let mut findings = Findings::default();
    let rows = runner.largest_steps(test_problem, &mut findings)?;
    let whole = Operator::new(Arc::clone(&job.problem.model), job.problem.boundary);
    let all = (&rows[..], "growth");
    let panels = [
        panel("Largest stable step", "ρ Δt", all, |row| Some(row.step? * whole.radius)),
        panel("Per operator application", "ρ Δt / degree", all, |row| Some(whole.radius / row.n_op?)),
    ];

    let small = Arc::new(miniature(&whole));
    let (eigenvalues, ellipse) =
        (eigenvalues(&small)?, Ellipse::around(small.absorber.greatest_damping(), small.radius, Precision::F64));
    let [real, imaginary] = ellipse.semi_axes();
    let outline: Vec<_> = (0..=200)
        .map(|point| (TAU * f64::from(point) / 200.0).sin_cos())
        .map(|(sin, cos)| (ellipse.centre() + real * cos, imaginary * sin))
        .collect();
    let bound = [(0.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (0.0, -1.0), (0.0, 1.0)]
        .map(|(re, im)| (re * small.absorber.greatest_damping(), im * small.radius));
    let curves = vec![
        Curve {
            name: "eigenvalues of H".into(),
            points: eigenvalues.iter().map(|value| (value.re, value.im)).collect(),
            style: Style::Points,
        },
        Curve { name: "Faber ellipse".into(), points: outline, style: Style::Line },
        Curve { name: "bound".into(), points: bound.into(), style: Style::Line },
    ];
    let listed = |curve: &Curve| curve.points.iter().map(|&(real, imaginary)| Point { real, imaginary }).collect();
    let points = vec![("eigenvalues", listed(&curves[0])), ("ellipse", listed(&curves[1]))];
    let spectrum = Panel {
        title: "The spectrum on a small grid".into(),
        labels: ["real part (1/s)".into(), "imaginary part (1/s)".into()],
        logarithmic: [false, false],
        stages: Vec::new(),
        curves,
    };
    let most = |of: &dyn Fn(&Complex64) -> f64| eigenvalues.iter().map(of).fold(f64::NEG_INFINITY, f64::max);
    let figures = [
        ("spectral radius", whole.radius),
        ("largest real part on the small grid", most(&|value| value.re)),
        (
            "largest elliptical radius on the small grid",
            most(&|value| ((value.re - ellipse.centre()) / real.max(1e-3)).hypot(value.im / imaginary)),
        ),
    ];
    let pictures =
        vec![("stable-steps".into(), chart::draw(&panels, 2)?), ("eigenvalues".into(), chart::draw(&[spectrum], 1)?)];
    Ok(Findings { figures: figures.map(|(name, value)| (name.into(), value)).into(), points, pictures, ..findings })
}

/// The same rocks, cell size and damping on a grid small enough for a dense matrix.
fn miniature(whole: &Operator) -> Operator {
    let model = &whole.model;
    let from = RegularGrid { shape: model.grid.shape, spacing: [1.0; 3], origin: [0.0; 3] };
    let to = RegularGrid {
        shape: SHAPE,
        spacing: [0, 1, 2].map(|axis| (model.grid.shape[axis] - 1).max(1) as f64 / (SHAPE[axis] - 1).max(1) as f64),
        ..from
    };
    let model = Model::new(
        resample(&model.velocity.to_values(), &from, &to, Resampling::Nearest),
        Grid::even(SHAPE, model.grid.spacing, [0.0; 3]),
    );
    let pml_cells = whole.boundary.pml_cells.min(PML_CELLS);
    Operator::new(
        Arc::new(Model { weights: whole.model.weights, ..model }),
        Boundary { pml_cells, pml_damping: Some(whole.absorber.greatest_damping()), ..whole.boundary },
    )
}

/// Of the matrix that the kernels apply, found column by column.
fn eigenvalues(operator: &Arc<Operator>) -> Result<Vec<Complex64>> {
    let (unknowns, mut backend) = (Unknowns::of(operator), Device::Cpu(Cpu::detect()).open(operator, Precision::F64)?);
    let (input, out, points) =
        (backend.allocate(Extent::State)?, backend.allocate(Extent::State)?, backend.attach(&Points::default())?);
    let update = Update::Recurrence { out, alpha: 1.0 / operator.rate, beta: 0.0, gamma: 0.0, sum: None };
    let mut entries = Vec::new();
    for unknown in 0..unknowns.count {
        backend.write(input, 0, &unknowns.laid_out((0..unknowns.count).map(|other| f64::from(other == unknown))))?;
        let (stages, strips) = (&[Stage { input, update, record: false }], &[operator.layout.whole()]);
        backend.run(&Batch { stages, points, amplitudes: &[], strips })?;
        entries.extend(unknowns.listed(&backend.read(out, 0..operator.len(Extent::State))?));
    }
    let schur = Schur::try_new(DMatrix::from_vec(unknowns.count, unknowns.count, entries), 1e-11, 100 * unknowns.count);
    let schur = schur.ok_or_else(|| failure!("the eigenvalue iteration did not converge. Try another model or PML"))?;
    Ok(schur.complex_eigenvalues().iter().map(|value| value * operator.rate).collect())
}
