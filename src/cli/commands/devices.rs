//! `devices`.

use crate::array::Precision;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::backend::{Device, check};
use crate::cli::console::Console;
use crate::error::{Result, failure};
use crate::units::bytes;

#[derive(clap::Args)]
pub struct Devices {
    /// Run every kernel on each adapter and compare it with the CPU
    #[arg(long)]
    check: bool,
}

impl Devices {
    pub fn execute(self, console: &Console) -> Result<()> {
        let (cpu, threads) = (Cpu::detect().name(), crate::threads::count());
        let mut rows =
            vec![vec!["cpu".into(), cpu.clone(), format!("{threads} threads"), "f32, f64".into(), String::new()]];
        let (mut adapters, mut failed) = (Vec::new(), Vec::new());
        for (index, adapter) in Adapter::all().iter().enumerate() {
            let precisions: Vec<_> =
                [Precision::F32, Precision::F64].into_iter().filter(|&precision| adapter.supports(precision)).collect();
            let names: Vec<_> = precisions.iter().map(|precision| precision.name()).collect();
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
                "largest_buffer": adapter.largest_buffer(), "memory": adapter.memory(),
                "driver": format!("{} {}", adapter.info.driver, adapter.info.driver_info).trim(),
            });
            for precision in precisions.into_iter().filter(|_| self.check) {
                let difference = check::against_cpu(Device::Gpu(adapter), precision);
                let passed =
                    difference.as_ref().is_ok_and(|&difference| difference < check::allowed_difference(precision));
                let found = difference
                    .as_ref()
                    .map_or_else(ToString::to_string, |difference| format!("{difference:.1e} from the CPU"));
                row.push(format!("{} {}: {found}", precision.name(), if passed { "ok" } else { "FAILED" }));
                json["check"][precision.name()] =
                    serde_json::json!({ "passed": passed, "difference": difference.ok() });
                failed.extend((!passed).then(|| adapter.name()));
            }
            rows.push(row);
            adapters.push(json);
        }
        console.warn(&Adapter::absence());
        console.show(serde_json::json!({ "cpu": { "name": cpu, "threads": threads }, "adapters": adapters }), &rows);
        failed.first().map_or(Ok(()), |name| {
            Err(failure!("{name} does not match the CPU. Update its driver, or set solver.backend = \"cpu\""))
        })
    }
}
