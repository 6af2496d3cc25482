//! `bench`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use super::Overrides;
use super::console::Console;
use crate::array::{Precision, Values, relative_error};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::backend::{Device, Extent, Part};
use crate::config::{BackendChoice, Config, Job, Solver};
use crate::error::{Error, Result, require};
use crate::integrator::Method;
use crate::operator::Operator;
use crate::problem::{Boundary, Model};
use crate::{Results, Simulation};

/// A grid beyond any cache, for the kernels' own speed.
const LARGE: &str = "model = { velocity = 3000.0, shape = { x = 3000, z = 2000 }, spacing = 10.0 }
    wavelet.peak_frequency = 15.0
    sources.positions = [[15000.0, 20.0]]
    receivers.line = { from = [0.0, 20.0], to = [29990.0, 20.0], count = 500 }
    time = { duration = 0.4, sample_interval = 0.004 }
    solver.skip_quiet = false";

#[derive(clap::Args)]
pub struct Bench {
    /// The job whose first shot is timed [default: a built-in shot, then the kernels on a large grid]
    config: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
    /// Give up on a run after this long
    #[arg(long, default_value_t = 15.0)]
    seconds: f64,
}

#[derive(Default, Serialize)]
struct Row {
    job: &'static str,
    device: String,
    method: String,
    seconds: Option<f64>,
    /// Relative L2, against Faber in f64.
    error: Option<f64>,
    cell_updates_per_second: Option<f64>,
    /// Bytes a second that the stages would move if no cache helped.
    effective_bandwidth: Option<f64>,
    copy_bandwidth: Option<f64>,
    /// Why there are no figures.
    note: Option<String>,
}

impl Bench {
    pub fn execute(self, console: &Console) -> Result<()> {
        require!(self.seconds > 0.0, "--seconds {}: expected a positive number", self.seconds);
        let mut config = self.config.as_ref().map_or_else(|| Config::parse(super::init::STARTER), Config::read)?;
        if self.config.is_none() {
            config.unset("output");
            config.set("time.duration", "1.0")?;
        }
        let shot = Job::new(&self.overrides.apply(config)?)?;
        let goes_on = Console::watch_signals();
        let exact = Solver { precision: Precision::F64, tolerance: 1e-8, ..solver(&shot, Method::Faber, None) };
        let reference = run(&shot, exact, goes_on.clone())?.traces;

        let methods = [Method::LeapfrogCorrected].into_iter().chain(Method::PAPER);
        let mut runs: Vec<_> = methods.map(|method| ("shot", shot.clone(), method)).collect();
        if self.config.is_none() {
            let large = Job::new(&Config::parse(LARGE)?)?;
            runs.extend([Method::LeapfrogCorrected, Method::Faber].map(|method| ("large grid", large.clone(), method)));
        }
        let adapters = Adapter::all().iter().enumerate().map(|(index, adapter)| (Some(index), Device::Gpu(adapter)));
        let mut rows = Vec::new();
        for (adapter, device) in [(None, Device::Cpu(Cpu::detect()))].into_iter().chain(adapters) {
            let copy_bandwidth = copy_bandwidth(device).ok();
            for (name, job, method) in &runs {
                console.note(format_args!("{name}: {method} on {}", device.name()));
                let mut row = Row {
                    job: name,
                    device: device.name(),
                    method: method.to_string(),
                    copy_bandwidth,
                    ..Row::default()
                };
                let (started, limit, still) = (Instant::now(), self.seconds, goes_on.clone());
                // A moment's run first, so that compiling the kernels is not timed.
                let mut warm = job.clone();
                (warm.problem.time.duration, warm.problem.snapshots) = (job.problem.time.interval, Vec::new());
                let _ = adapter.map(|_| run(&warm, solver(job, *method, adapter), || true));
                match run(job, solver(job, *method, adapter), move || {
                    still() && started.elapsed().as_secs_f64() < limit
                }) {
                    Ok(results) => row.measure(&results, job, (*name == "shot").then_some(&reference.values)),
                    Err(Error::Interrupted) if goes_on() => row.note = Some(format!("over {limit} s")),
                    Err(Error::Interrupted) => return Err(Error::Interrupted),
                    Err(error) => row.note = Some(error.to_string()),
                }
                rows.push(row);
            }
        }
        let heading =
            ["job", "device", "method", "time (s)", "error", "10⁹ cells/s", "effective GB/s", "copy GB/s", ""];
        let table: Vec<_> = [heading.map(String::from).into()].into_iter().chain(rows.iter().map(Row::cells)).collect();
        let (version, threads) = (env!("CARGO_PKG_VERSION"), rayon::current_num_threads());
        console.show(serde_json::json!({ "version": version, "threads": threads, "rows": rows }), &table);
        Ok(())
    }
}

fn solver(job: &Job, method: Method, adapter: Option<usize>) -> Solver {
    let (backend, threads) =
        if adapter.is_some() { (BackendChoice::Gpu, None) } else { (BackendChoice::Cpu, job.solver.threads) };
    Solver {
        method,
        step: None,
        degree: None,
        backend,
        threads,
        adapter: adapter.map(|index| index.to_string()),
        ..job.solver.clone()
    }
}

fn run(job: &Job, solver: Solver, goes_on: impl Fn() -> bool + Send + Sync + 'static) -> Result<Results> {
    let mut simulation = Simulation::of_job(Job { solver, ..job.clone() });
    simulation.select_shots(&[0])?;
    simulation.on_progress(move |_| goes_on());
    simulation.run()
}

impl Row {
    fn measure(&mut self, results: &Results, job: &Job, reference: Option<&Values>) {
        let report = &results.report;
        // The numbers that an interior stage reads and writes for each cell.
        let numbers = match report.method.as_str() {
            "leapfrog-corrected" => 4.0,
            "leapfrog" => 6.0,
            "krylov" => 13.0 + 2.0 * report.degree as f64,
            _ => 7.0 + 4.0 / 3.0,
        };
        self.seconds = report.wall_seconds;
        self.error = reference.map(|reference| relative_error(results.traces.values.iter(), reference.iter()));
        self.cell_updates_per_second =
            report.cell_updates.zip(self.seconds).map(|(cells, seconds)| cells as f64 / seconds);
        self.effective_bandwidth =
            self.cell_updates_per_second.map(|rate| rate * numbers * job.solver.precision.bytes() as f64);
    }

    fn cells(&self) -> Vec<String> {
        let number = |value: Option<f64>, unit: f64, digits: usize| {
            value.map_or("-".into(), |value| format!("{:.digits$}", value / unit))
        };
        vec![
            self.job.into(),
            self.device.clone(),
            self.method.clone(),
            number(self.seconds, 1.0, 3),
            self.error.map_or("-".into(), |error| format!("{error:.1e}")),
            number(self.cell_updates_per_second, 1e9, 3),
            number(self.effective_bandwidth, 1e9, 1),
            number(self.copy_bandwidth, 1e9, 1),
            self.note.clone().unwrap_or_default(),
        ]
    }
}

/// Bytes read and written a second, in copies of 100 MB.
fn copy_bandwidth(device: Device) -> Result<f64> {
    let model = Model::new(Values::F32(vec![1500.0; 5000 * 2500]), [5000, 1, 2500], 10.0, [0.0; 3]);
    let operator = Arc::new(Operator::new(Arc::new(model), Boundary { pml_cells: 0, ..Boundary::default() }));
    let mut backend = device.open(&operator, Precision::F32)?;
    let vectors = [backend.allocate(Extent::State)?, backend.allocate(Extent::State)?];
    let mut time = |copies: usize| {
        let started = Instant::now();
        (0..copies).try_for_each(|copy| backend.combine(vectors[copy % 2], 0.0, &[(1.0, vectors[1 - copy % 2])]))?;
        backend.read(vectors[0], Part::U, 0..4).map(|_| started.elapsed().as_secs_f64() / copies as f64)
    };
    time(2)?;
    let copies = (0.5 / time(2)?).clamp(2.0, 2000.0) as usize;
    Ok(8.0 * operator.len(Extent::State) as f64 / time(copies)?)
}
