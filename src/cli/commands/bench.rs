//! `bench`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use crate::array::{Precision, Values, relative_error};
use crate::backend::Device;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::backend::gpu::queue::shape::KernelKind;
use crate::backend::gpu::tuning::Trial;
use crate::cli::arguments::Overrides;
use crate::cli::console::Console;
use crate::config::Config;
use crate::error::{Cause, Result, require};
use crate::grid::Boundary;
use crate::grid::Grid;
use crate::job::{BackendChoice, Job, Placement, Solver};
use crate::method::Method;
use crate::model::Model;
use crate::operator::Operator;
use crate::operator::storage::layout::Extent;
use crate::simulation::{Results, Simulation};

/// A grid beyond any cache, for the speed of the kernels alone.
const LARGE: &str = "model = { velocity = 3000.0, shape = { x = 3000, z = 2000 }, spacing = 10.0 }
    wavelet.peak_frequency = 15.0
    sources.positions = [[15000.0, 20.0]]
    receivers.line = { from = [0.0, 20.0], to = [29990.0, 20.0], count = 500 }
    time = { duration = 0.4, sample_interval = 0.004 }
    solver.skip_quiet = false";

/// What makes that grid one of each other physics.
const PHYSICS: [(&str, &[(&str, &str)]); 6] = [
    ("density", &[("model.density", "2000")]),
    ("Q", &[("model.q", "100")]),
    ("VTI fluid", &[("model.epsilon", "0.2")]),
    ("elastic", &[("model.vs", "1700")]),
    ("3-D", VOLUME),
    ("3-D elastic", &[VOLUME[0], VOLUME[1], VOLUME[2], ("model.vs", "1700")]),
];
const VOLUME: &[(&str, &str)] = &[
    ("model.shape", "{ x = 180, y = 180, z = 180 }"),
    ("sources.positions", "[[900.0, 900.0, 20.0]]"),
    ("receivers.positions", "[[900.0, 800.0, 20.0]]"),
];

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
    share_of_copy: Option<f64>,
    /// Why there are no figures.
    note: Option<String>,
}

impl Bench {
    pub fn execute(self, console: &Console) -> Result<()> {
        require!(self.seconds > 0.0, "--seconds {}: expected a positive number", self.seconds);
        let mut config = self.config.as_ref().map_or_else(|| Config::parse(super::init::STARTER), Config::read)?;
        if self.config.is_none() {
            config.unset("output");
            config.unset("grid.accuracy");
            config.set("grid.spacing", "8.0")?;
            config.set("time.duration", "1.0")?;
        }
        let shot = Job::new(&self.overrides.apply(config)?)?;
        let goes_on = Console::watch_signals();
        let mut exact = variant(&shot, Method::Faber, None);
        (exact.solver.precision, exact.solver.tolerance) = (Precision::F64, 1e-8);
        let reference = run(exact, goes_on.clone())?.traces;

        let methods = [Method::LeapfrogCorrected].into_iter().chain(Method::PAPER);
        let mut runs: Vec<_> = methods.map(|method| ("shot", shot.clone(), method)).collect();
        if self.config.is_none() {
            let large = Job::new(&Config::parse(LARGE)?)?;
            runs.extend([Method::LeapfrogCorrected, Method::Faber].map(|method| ("large grid", large.clone(), method)));
            for (name, settings) in PHYSICS {
                let mut config = Config::parse(LARGE)?;
                settings
                    .iter()
                    .chain(&[("solver.tolerance", "1e-2")])
                    .try_for_each(|(key, value)| config.set(key, value))?;
                runs.push((name, Job::new(&config)?, Method::LeapfrogCorrected));
            }
        }
        let adapters = Adapter::all().iter().enumerate().map(|(index, adapter)| (Some(index), Device::Gpu(adapter)));
        let (mut rows, mut shapes) = (Vec::new(), Vec::new());
        for (adapter, device) in [(None, Device::Cpu(Cpu::detect()))].into_iter().chain(adapters) {
            if let Device::Gpu(adapter) = device {
                console.note(format_args!("launch shapes on {}", device.name()));
                let walks = if self.config.is_some() {
                    vec![KernelKind::of(&Operator::new(Arc::clone(&shot.problem.model), shot.problem.boundary))]
                } else {
                    KernelKind::ALL.into()
                };
                for walk in walks {
                    shapes.extend(adapter.tune(walk, true).into_iter().flatten().map(|trial| TimedShape {
                        device: device.name(),
                        walk,
                        trial,
                    }));
                }
            }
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
                // A moment's run first, so that compiling the kernels is not timed.
                let mut warm = job.clone();
                (warm.problem.time.duration, warm.problem.snapshots) = (job.problem.time.interval, Vec::new());
                let (warming, patience) = (Instant::now(), self.seconds);
                let _ = adapter.map(|_| {
                    run(variant(&warm, *method, adapter), move || warming.elapsed().as_secs_f64() < 0.2 * patience)
                });
                let (started, limit, still) = (Instant::now(), self.seconds, goes_on.clone());
                match run(variant(job, *method, adapter), move || still() && started.elapsed().as_secs_f64() < limit) {
                    Ok(results) => row.measure(&results, job, (*name == "shot").then_some(&reference.values)),
                    Err(Cause::Interrupted) if goes_on() => row.note = Some(format!("over {limit} s")),
                    Err(Cause::Interrupted) => return Err(Cause::Interrupted),
                    Err(error) => row.note = Some(error.to_string()),
                }
                rows.push(row);
            }
        }
        let heading = [
            "job",
            "device",
            "method",
            "time (s)",
            "error",
            "10⁹ cells/s",
            "effective GB/s",
            "copy GB/s",
            "share",
            "note",
        ];
        let (version, threads) = (env!("CARGO_PKG_VERSION"), crate::threads::count());
        let system = format!("{} on {}, {threads} threads", std::env::consts::OS, std::env::consts::ARCH);
        let drivers: Vec<String> = Adapter::all()
            .iter()
            .map(|adapter| format!("{}: {} {}", adapter.name(), adapter.info.driver, adapter.info.driver_info))
            .collect();
        let mut lines = vec![format!("faberwave {version}, {system}. {}\n", drivers.join(". "))];
        lines.extend(markdown(&heading, rows.iter().map(Row::cells)));
        if !shapes.is_empty() {
            let heading =
                ["device", "kernels", "invocations", "strip", "workgroup", "one dispatch", "10⁹ cells/s", "chosen"];
            lines.extend([String::new()].into_iter().chain(markdown(&heading, shapes.iter().map(TimedShape::cells))));
        }
        let json = serde_json::json!({ "version": version, "threads": threads, "system": system, "drivers": drivers, "rows": rows, "shapes": shapes });
        console.show(json, &[vec![lines.join("\n")]]);
        Ok(())
    }
}

/// A launch shape that was timed.
#[derive(Serialize)]
struct TimedShape {
    device: String,
    walk: KernelKind,
    #[serde(flatten)]
    trial: Trial,
}

impl TimedShape {
    fn cells(&self) -> Vec<String> {
        let (Trial { shape, strip, cell_updates_per_second, is_chosen }, mark) =
            (self.trial.clone(), |is: bool| if is { "yes" } else { "" }.to_owned());
        let sizes = [shape.threads, strip, shape.group].map(|size| size.to_string());
        let rest = [mark(shape.is_fused), format!("{:.3}", cell_updates_per_second / 1e9), mark(is_chosen)];
        [&[self.device.clone(), format!("{:?}", self.walk).to_lowercase()][..], &sizes, &rest].concat()
    }
}

/// A table that reads well as it is, and pasted into a report.
fn markdown(heading: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Vec<String> {
    let head = [heading.iter().map(|&cell| cell.to_owned()).collect(), vec!["---".to_owned(); heading.len()]];
    let rows: Vec<Vec<String>> = head.into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(50);
    let line = |row: &Vec<String>| {
        row.iter()
            .enumerate()
            .map(|(column, cell)| format!("| {:1$} ", cell.replace('|', "/"), width(column)))
            .collect::<String>()
            + "|"
    };
    rows.iter().map(line).collect()
}

/// With that method at the step that it chooses, on an adapter or else on the CPU.
fn variant(job: &Job, method: Method, adapter: Option<usize>) -> Job {
    let placement = adapter.map_or(job.placement.on_cpu(), |index| Placement {
        backend: BackendChoice::Gpu,
        adapter: Some(index.to_string()),
        threads: None,
        ..job.placement.clone()
    });
    Job { solver: Solver { method, step: None, degree: None, ..job.solver }, placement, ..job.clone() }
}

fn run(job: Job, goes_on: impl Fn() -> bool + Send + Sync + 'static) -> Result<Results> {
    let mut simulation = Simulation::of_job(job);
    simulation.select_shots(&[0])?;
    simulation.on_progress(move |_| goes_on());
    Ok(simulation.run()?)
}

impl Row {
    fn measure(&mut self, results: &Results, job: &Job, reference: Option<&Values>) {
        let report = &results.report;
        // The numbers that an interior stage reads and writes for each cell.
        let operator = Operator::new(Arc::clone(&job.problem.model), job.problem.boundary);
        let (fields, coefficients) = (operator.physics.fields() as f64, operator.physics.coefficients.len() as f64);
        let numbers = match report.method.as_str() {
            // Each field is read and written, and the other half's pass reads it too. Relaxations are not.
            method if operator.is_staggered() && method.starts_with("leapfrog") => {
                2.0 * fields + operator.physics.rates.len() as f64 + coefficients
            }
            _ if operator.is_staggered() => (3.0 + 2.0 / 3.0) * fields + coefficients,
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
        self.share_of_copy =
            self.effective_bandwidth.zip(self.copy_bandwidth).map(|(effective, copy)| effective / copy);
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
            number(self.share_of_copy, 1.0, 2),
            self.note.clone().unwrap_or_default(),
        ]
    }
}

/// Bytes read and written a second, in copies of 100 MB.
fn copy_bandwidth(device: Device) -> Result<f64> {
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
