//! `devices`.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::array::Precision;
use crate::backend::Device;
use crate::backend::check::{CASES, allowed_difference};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::cli::arguments::adapters;
use crate::cli::console::Console;
use crate::error::{Result, failure};
use crate::units::bytes;

#[derive(clap::Args)]
pub struct Devices {
    /// Run the kernels of every physics on each adapter, and compare them with the CPU
    #[arg(long)]
    check: bool,
    /// Only these: a number, a part of a name, or a list of them [default: all]
    #[arg(long, value_name = "WHICH")]
    adapter: Option<String>,
}

fn precisions(adapter: &Adapter) -> Vec<Precision> {
    [Precision::F32, Precision::F64].into_iter().filter(|&precision| adapter.supports(precision)).collect()
}

/// One case on one adapter in one precision.
struct Outcome {
    adapter: usize,
    precision: Precision,
    case: &'static str,
    difference: Result<f64>,
}

impl Outcome {
    fn has_passed(&self) -> bool {
        self.difference.as_ref().is_ok_and(|&difference| difference < allowed_difference(self.precision))
    }

    fn described(&self) -> String {
        let found = self
            .difference
            .as_ref()
            .map_or_else(ToString::to_string, |difference| format!("{difference:.1e} from the CPU"));
        format!("{} {}: {found}", self.precision.name(), if self.has_passed() { "ok" } else { "FAILED" })
    }
}

/// Drivers compile on the caller's thread, so each core takes cases. OpenGL has one context, and so one thread.
fn check(adapters: &[&'static Adapter], console: &Console) -> Vec<Outcome> {
    let of_adapter = |&adapter: &&'static Adapter| {
        let all = precisions(adapter)
            .into_iter()
            .flat_map(|precision| CASES.iter().map(move |case| (adapter, precision, case)));
        let together = if adapter.info.backend == wgpu::Backend::Gl { usize::MAX } else { 1 };
        Vec::from_iter(Vec::from_iter(all).chunks(together).map(Vec::from))
    };
    let mut tasks = Vec::from_iter(adapters.iter().flat_map(of_adapter));
    tasks.sort_by_key(|task| std::cmp::Reverse(task.len()));
    let (total, next, outcomes) = (tasks.concat().len(), AtomicUsize::new(0), Mutex::new(Vec::new()));
    console.note(format_args!(
        "checking {} cases on {} adapters, whose kernels must first compile",
        CASES.len(),
        adapters.len()
    ));
    let work = || {
        while let Some(task) = tasks.get(next.fetch_add(1, Ordering::Relaxed)) {
            for &(adapter, precision, case) in task {
                let difference = case.against_cpu(Device::Gpu(adapter), precision);
                let outcome = Outcome { adapter: adapter.index(), precision, case: case.name, difference };
                let Ok(mut outcomes) = outcomes.lock() else { return };
                console.note(format_args!(
                    "{}/{total} adapter {}, {}, {}",
                    outcomes.len() + 1,
                    outcome.adapter,
                    case.name,
                    outcome.described()
                ));
                outcomes.push(outcome);
            }
        }
    };
    std::thread::scope(|scope| (0..crate::threads::count().min(tasks.len())).for_each(|_| drop(scope.spawn(work))));
    outcomes.into_inner().unwrap_or_default()
}

impl Devices {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (cpu, threads) = (Cpu::detect().name(), crate::threads::count());
        let mut rows =
            vec![vec!["cpu".into(), cpu.clone(), format!("{threads} threads"), "f32, f64".into(), String::new()]];
        let chosen = adapters(self.adapter.as_deref().unwrap_or("all"))?;
        let (outcomes, mut listed) = (if self.check { check(&chosen, console) } else { Vec::new() }, Vec::new());
        for adapter in chosen {
            let (index, names) =
                (adapter.index(), Vec::from_iter(precisions(adapter).into_iter().map(Precision::name)));
            let kind =
                if adapter.is_hardware() { format!("{:?}", adapter.info.device_type) } else { "software".into() };
            let mut row = vec![
                index.to_string(),
                adapter.name(),
                kind,
                names.join(", "),
                format!(
                    "{}buffers up to {}",
                    adapter.memory().map_or(String::new(), |memory| bytes(memory) + ", in "),
                    bytes(adapter.largest_buffer())
                ),
            ];
            let mut json = serde_json::json!({
                "index": index, "name": adapter.name(), "hardware": adapter.is_hardware(), "precisions": names,
                "largest_buffer": adapter.largest_buffer(), "memory": adapter.memory(), "driver": adapter.driver(),
            });
            for precision in precisions(adapter) {
                let own = outcomes.iter().filter(|outcome| (outcome.adapter, outcome.precision) == (index, precision));
                let size = |outcome: &Outcome| *outcome.difference.as_ref().unwrap_or(&f64::INFINITY);
                let Some(worst) = own.clone().max_by(|a, b| size(a).total_cmp(&size(b))) else { continue };
                let cases: serde_json::Map<_, _> =
                    own.map(|outcome| (outcome.case.into(), size(outcome).into())).collect();
                row.push(worst.described());
                json["check"][precision.name()] =
                    serde_json::json!({ "passed": worst.has_passed(), "difference": size(worst), "physics": cases });
            }
            rows.push(row);
            listed.push(json);
        }
        console.warn(&Adapter::absence());
        console.show(serde_json::json!({ "cpu": { "name": cpu, "threads": threads }, "adapters": listed }), &rows);
        outcomes.iter().find(|outcome| !outcome.has_passed()).map_or(Ok(()), |outcome| {
            Err(failure!(
                "{} does not match the CPU in the case \"{}\". Update its driver, or set solver.backend = \"cpu\"",
                Adapter::all()[outcome.adapter].name(),
                outcome.case
            ))
        })
    }
}
