//! The timing of one method on one device.

use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use crate::array::{Precision, Values, relative_error};
use crate::backend::Device;
use crate::error::{Cause, Result};
use crate::grid::{Boundary, Grid};
use crate::job::{Job, Report, Solver};
use crate::method::Method;
use crate::model::Model;
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;
use crate::simulation::{Results, Simulation};

/// Unless their number is given: the most runs, and the seconds after which no more begins.
const REPEATS: usize = 5;
const REPEAT_SECONDS: f64 = 0.5;
/// The applications of the operator that bring every kernel of a GPU to be compiled, before its runs are timed.
const WARM_UP: f64 = 100.0;

#[derive(Default, Serialize)]
pub struct Row {
    pub job: &'static str,
    pub physics: String,
    pub device: String,
    /// The processor's name, or the adapter's driver.
    pub hardware: String,
    pub method: String,
    /// The nodes without the absorber.
    pub grid: String,
    pub precision: &'static str,
    pub tolerance: f64,
    pub step: Option<f64>,
    pub degree: Option<usize>,
    pub applications: Option<u64>,
    pub repeats: usize,
    /// Their median, and the longest less the shortest over that.
    pub seconds: Option<f64>,
    pub spread: Option<f64>,
    /// Relative L2, against Faber in f64.
    pub error: Option<f64>,
    pub cell_updates_per_second: Option<f64>,
    /// Bytes a second that the stages would move if no cache helped.
    pub effective_bandwidth: Option<f64>,
    pub copy_bandwidth: Option<f64>,
    pub share_of_copy: Option<f64>,
    /// Why there are no figures, or what speaks against them.
    pub note: Option<String>,
    #[serde(skip)]
    pub has_failed: bool,
}

pub struct Stopwatch<G> {
    /// The seconds after which a run is given up.
    pub patience: f64,
    pub repeats: Option<usize>,
    pub goes_on: G,
}

impl<G: Fn() -> bool + Clone + Send + Sync + 'static> Stopwatch<G> {
    /// The job's first shot, or up to a `share` of it.
    fn run(&self, job: &Job, patience: f64, share: f64) -> Result<Results> {
        let (mut simulation, goes_on, started) =
            (Simulation::of_job(job.clone()), self.goes_on.clone(), Instant::now());
        simulation.select_shots(&[0])?;
        simulation.on_progress(move |done| done <= share && goes_on() && started.elapsed().as_secs_f64() < patience);
        Ok(simulation.run()?)
    }

    /// Its traces with an error far below `tolerance`.
    pub fn reference(&self, job: &Job, tolerance: f64) -> Result<Values> {
        let (method, precision, tolerance) = (Method::Faber, Precision::F64, (1e-3 * tolerance).clamp(1e-14, 1e-8));
        let solver = Solver { method, precision, tolerance, step: None, degree: None, ..job.solver };
        Ok(self
            .run(&Job { solver, placement: job.placement.on_cpu(), ..job.clone() }, f64::INFINITY, f64::INFINITY)?
            .traces
            .values)
    }

    /// Fills in a `row` that names the job and the device. It fails only if the user interrupts.
    pub fn time(&self, job: &Job, device: Device, reference: Option<&Values>, mut row: Row) -> Result<Row> {
        let operator = &Operator::new(Arc::clone(&job.problem.model), job.problem.boundary);
        (row.physics, row.method) = (operator.physics.name.clone(), job.solver.method.to_string());
        row.grid = Vec::from_iter(job.problem.model.grid.sides().iter().map(usize::to_string)).join("×");
        (row.precision, row.tolerance) = (job.solver.precision.name(), job.solver.tolerance);
        if let (Device::Gpu(_), Ok(plan)) = (device, Simulation::of_job(job.clone()).plan()) {
            let _ =
                self.run(job, self.patience, WARM_UP.max(2.0 * plan.degree as f64) / plan.operator_applications as f64);
        }
        let (mut times, mut last) = (Vec::new(), None);
        while self.repeats.map_or(times.len() < REPEATS && times.iter().sum::<f64>() < REPEAT_SECONDS, |repeats| {
            times.len() < repeats
        }) {
            match self.run(job, self.patience, f64::INFINITY) {
                Ok(results) => times.extend(last.insert(results).report.wall_seconds),
                Err(Cause::Interrupted) if !(self.goes_on)() => return Err(Cause::Interrupted),
                Err(Cause::Interrupted) => return Ok(Row { note: Some(format!("over {} s", self.patience)), ..row }),
                Err(error) => return Ok(Row { note: Some(error.to_string()), has_failed: true, ..row }),
            }
        }
        let Some(Results { report, traces, .. }) = last else { return Ok(row) };
        times.sort_by(f64::total_cmp);
        let seconds = times[(times.len() - 1) / 2].midpoint(times[times.len() / 2]);
        let rate = report.cell_updates.map(|cells| cells as f64 / seconds);
        let bandwidth =
            rate.map(|rate| rate * numbers_moved(job, operator, &report) * job.solver.precision.bytes() as f64);
        Ok(Row {
            method: report.method.clone(),
            step: Some(report.step),
            degree: Some(report.degree),
            applications: Some(report.operator_applications),
            repeats: times.len(),
            seconds: Some(seconds),
            spread: (times.len() > 1).then(|| (times[times.len() - 1] - times[0]) / seconds),
            error: reference.map(|reference| relative_error(traces.values.iter(), reference.iter())),
            cell_updates_per_second: rate,
            effective_bandwidth: bandwidth,
            share_of_copy: bandwidth.zip(row.copy_bandwidth).map(|(effective, copy)| effective / copy),
            note: report.warnings.iter().find(|warning| !job.provenance.warnings.contains(warning)).cloned(),
            ..row
        })
    }
}

/// The numbers that an application of the operator reads and writes for each interior cell.
fn numbers_moved(job: &Job, operator: &Operator, report: &Report) -> f64 {
    let (fields, coefficients) = (operator.physics.fields() as f64, operator.physics.coefficients.len() as f64);
    match report.method.as_str() {
        // Each field is read and written, and the other half's pass reads it too. Relaxations are not.
        method if operator.is_staggered() && method.starts_with("leapfrog") => {
            2.0 * fields + operator.physics.rates.len() as f64 + coefficients
        }
        "leapfrog-corrected" => 4.0,
        "leapfrog" => 6.0,
        // The stage, two passes over the mean window, and a term of the last sum.
        "krylov" => {
            let dimension = report.degree as f64;
            let window = job.solver.krylov_window.map_or(dimension, |window| dimension.min(window as f64));
            (7.0 + 2.0 * window * (1.0 - (window - 1.0) / (2.0 * dimension))) * fields + coefficients
        }
        _ => (3.0 + 2.0 / 3.0) * fields + coefficients,
    }
}

/// Bytes read and written a second, in copies of 100 MB.
pub fn copy_bandwidth(device: Device) -> Result<f64> {
    let model = Model::new(Values::F32(vec![1500.0; 5000 * 2500]), Grid::even([5000, 1, 2500], 10.0, [0.0; 3]));
    let operator = Arc::new(Operator::new(Arc::new(model), Boundary { pml_cells: 0, ..Boundary::default() }));
    let mut backend = device.open(&operator, Precision::F32)?;
    let vectors = [backend.allocate(Extent::State)?, backend.allocate(Extent::State)?];
    let mut time = |copies: usize| {
        let started = Instant::now();
        (0..copies).try_for_each(|copy| backend.combine(vectors[copy % 2], 0.0, &[(1.0, vectors[1 - copy % 2])]))?;
        backend.read(vectors[0], 0..4).map(|_| started.elapsed().as_secs_f64() / copies as f64)
    };
    time(2)?;
    let copies = (0.5 / time(2)?).clamp(2.0, 2000.0) as usize;
    Ok(8.0 * operator.len(Extent::State) as f64 / time(copies)?)
}
