//! The runs of `bench`, device by device.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sysinfo::{CpuRefreshKind, RefreshKind, System};

use super::measure::{Row, Stopwatch, copy_bandwidth};
use super::selection::Bench;
use super::table::{RUNS, SHAPES, TimedShape, error_against_time};
use crate::backend::Device;
use crate::backend::gpu::Adapter;
use crate::backend::gpu::queue::shape::KernelKind;
use crate::cli::console::Console;
use crate::config::Config;
use crate::error::{Result, bad_input, failure, require};
use crate::io::tables::writer::write_csv;
use crate::job::Job;
use crate::operator::Operator;
use crate::store::Claim;

impl Bench {
    pub fn execute(self, console: &Console) -> Result<()> {
        require!(self.seconds > 0.0, "--seconds {}: expected a positive number", self.seconds);
        let set = &self.overrides.apply(Config::default())?;
        require!(
            !set.has("imaging"),
            "--set: bench times modelling, which the imaging table has no part in. Remove it"
        );
        let devices = self.devices(set)?;
        let all = self.series(&devices, set)?;
        let directory = self.output.clone().unwrap_or("bench-results".into());
        let claims = match (claim(&directory, &all[0].job.provenance.inputs), &self.output) {
            (Err(error), None) => {
                console.warn([&format!("no files are written: {error}")]);
                None
            }
            (claims, _) => Some(claims?),
        };

        // With --json, standard output is for the one object.
        let say = |text: &dyn Display| if console.json { console.note(text) } else { console.print(text) };
        let (version, processor) = (env!("CARGO_PKG_VERSION"), processor());
        let threads = all[0].job.placement.threads.unwrap_or_else(crate::threads::count);
        let system = format!("{} on {}, {threads} threads", std::env::consts::OS, std::env::consts::ARCH);
        say(&format_args!("faberwave {version}, {system}, {processor}"));
        let repeats = self.repeats.map(usize::from);
        let stopwatch = Stopwatch { patience: self.seconds, repeats, goes_on: Console::watch_signals() };
        let (mut rows, mut shapes, mut drivers) = (Vec::new(), Vec::new(), Vec::new());
        let mut references = vec![None; all.len()];
        let mut time_all = || -> Result<()> {
            for &device in &devices {
                let own = all.iter().enumerate().filter(|(_, series)| series.size == self.size_on(device));
                let hardware = if let Device::Gpu(adapter) = device { adapter.driver() } else { processor.clone() };
                say(&format_args!("\n{}: {hardware}\n", device.name()));
                if let Device::Gpu(adapter) = device {
                    drivers.push(format!("{}: {hardware}", device.name()));
                    let timed = tuned(adapter, own.clone().map(|(_, series)| &series.job));
                    let lines = timed.iter().map(|shape| SHAPES.line(shape.cells()) + "\n");
                    say(&(SHAPES.heading() + "\n" + &lines.collect::<String>()));
                    shapes.extend(timed);
                }
                let copy_bandwidth = copy_bandwidth(device).ok();
                copy_bandwidth.iter().for_each(|rate| say(&format_args!("It copies {:.1} GB/s.\n", rate / 1e9)));
                say(&RUNS.heading());
                for (index, series) in own {
                    if series.is_judged && references[index].is_none() {
                        let tightest = series.tolerances.iter().copied().fold(1.0, f64::min);
                        references[index] = Some(stopwatch.reference(&series.job, tightest)?);
                    }
                    for job in series.variants(device, set) {
                        let row = Row {
                            job: series.name,
                            device: device.name(),
                            hardware: hardware.clone(),
                            copy_bandwidth,
                            ..Row::default()
                        };
                        let row = stopwatch.time(&job, device, references[index].as_ref(), row)?;
                        say(&RUNS.line(row.cells()));
                        rows.push(row);
                    }
                }
            }
            Ok(())
        };
        // What was timed before an interruption is kept.
        let outcome = time_all();
        if let Some([table, figure]) = claims.filter(|_| !rows.is_empty()) {
            write_csv(&table, &rows)?;
            error_against_time(&rows)?.map(|picture| picture.save(&figure)).transpose()?;
            say(&format_args!("\nwrote the table and its figure to {}", directory.display()));
        }
        outcome?;
        if console.json {
            console.print(serde_json::json!({
                "version": version, "threads": threads, "system": system, "processor": processor, "drivers": drivers,
                "rows": rows, "shapes": shapes,
            }));
        }
        match rows.first().filter(|_| rows.iter().all(|row| row.has_failed)) {
            Some(row) => Err(failure!("no run could be timed: {}", row.note.as_deref().unwrap_or_default())),
            None => Ok(()),
        }
    }
}

fn processor() -> String {
    let system = System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
    system.cpus().first().map_or("an unknown processor", |cpu| cpu.brand().trim()).into()
}

/// The launch shapes of the kinds of kernel that these jobs use, unless they give their own.
fn tuned<'a>(adapter: &Adapter, jobs: impl Iterator<Item = &'a Job>) -> Vec<TimedShape> {
    let kind = |job: &Job| KernelKind::of(&Operator::new(Arc::clone(&job.problem.model), job.problem.boundary));
    let used = Vec::from_iter(jobs.filter(|job| job.placement.gpu_threads.is_none()).map(kind));
    let of_kind = |walk: KernelKind| {
        let trials = adapter.tune(walk, adapter.is_hardware()).into_iter().flatten();
        trials.map(move |trial| TimedShape { device: adapter.name(), walk, trial })
    };
    KernelKind::ALL.into_iter().filter(|kind| used.contains(kind)).flat_map(of_kind).collect()
}

fn claim(directory: &Path, inputs: &[PathBuf]) -> Result<[Claim; 2]> {
    std::fs::create_dir_all(directory).map_err(|error| {
        bad_input!("cannot make the directory {}: {error}. Choose another with -o", directory.display())
    })?;
    let [table, figure] =
        ["bench.csv", "error-against-time.png"].map(|name| Claim::file(&directory.join(name), inputs));
    Ok([table?, figure?])
}
