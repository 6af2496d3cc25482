//! Which devices a job runs on, and what they can hold.

use crate::array::Precision;
use crate::backend::Device;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::error::{Result, bad_input, require};
use crate::job::{BackendChoice, Placement};
use crate::operator::Operator;
use crate::{memory, units};

/// Below this many cell updates the CPU is done before a GPU has started and compiled its kernels. Both sizes are
/// guesses, as no hardware GPU has been measured.
const LEAST_UPDATES: f64 = 2e9;
/// Below this many numbers a stage, over all the shots of a dispatch, a GPU waits for its dispatches.
const LEAST_NUMBERS: f64 = 4e5;

/// The size of a job.
#[derive(Debug, Clone, Copy)]
pub struct Workload {
    pub numbers: f64,
    pub steps: f64,
    pub shots: usize,
}

impl Workload {
    fn gains_from_a_gpu(self) -> bool {
        let together = self.shots.min(crate::backend::gpu::shader::MAX_MEMBERS) as f64;
        self.numbers * together >= LEAST_NUMBERS && self.numbers / 2.0 * self.steps * self.shots as f64 >= LEAST_UPDATES
    }
}

pub fn cpu() -> Vec<Device> {
    vec![Device::Cpu(Cpu::detect())]
}

/// The CPU, or the adapters that share the shots.
pub fn select(
    placement: &Placement,
    precision: Precision,
    operator: &Operator,
    workload: Workload,
    warnings: &mut Vec<String>,
) -> Result<Vec<Device>> {
    let chosen = || {
        let all = Adapter::preferred();
        placement.gpu_rank.filter(|_| !all.is_empty()).map_or(all.clone(), |rank| vec![all[rank % all.len()]])
    };
    let absence = || Adapter::absence().map_or(String::new(), |why| format!(": {why}"));
    let gpu_keys = [
        ("adapter", placement.adapter.is_some()),
        ("gpu_threads", placement.gpu_threads.is_some()),
        ("gpu_memory", placement.gpu_memory.is_some()),
    ];
    let adapters = match (placement.backend, &placement.adapter) {
        (BackendChoice::Cpu, _) => {
            let key = gpu_keys.into_iter().find(|(_, is_given)| *is_given);
            return key.map_or(Ok(cpu()), |(key, _)| {
                Err(bad_input!("solver.{key} needs the GPU, but solver.backend = \"cpu\". Remove one"))
            });
        }
        (BackendChoice::Auto, None) => {
            let is_wanted =
                placement.threads.is_none() && (workload.gains_from_a_gpu() || placement.gpu_threads.is_some());
            let is_usable = |adapter: &&Adapter| {
                adapter.is_hardware()
                    && check(adapter, placement, precision, operator).is_ok()
                    && adapter.open().is_ok()
            };
            let is_possible = is_wanted && Adapter::hardware_is_possible();
            let usable: Vec<_> = is_possible.then(chosen).into_iter().flatten().filter(is_usable).collect();
            if usable.is_empty() {
                warnings.extend(
                    Adapter::absence().filter(|_| is_possible).map(|why| format!("the job runs on the CPU: {why}")),
                );
                let idle = gpu_keys.into_iter().filter(|(_, is_given)| *is_given);
                warnings.extend(idle.map(|(key, _)| format!("solver.{key} has no effect, since \"auto\" takes the CPU. Set solver.backend = \"gpu\" to use it")));
                return Ok(cpu());
            }
            usable
        }
        (BackendChoice::Gpu, None) => chosen(),
        (_, Some(wanted)) => Adapter::named(wanted).ok_or_else(|| {
            bad_input!(
                "solver.adapter = {wanted:?} matches no adapter{}. Take a number or a name from faberwave devices",
                absence()
            )
        })?,
    };
    require!(
        !adapters.is_empty(),
        "solver.backend = \"gpu\", but there is no adapter{}. Or use \"cpu\"",
        Some(absence())
            .filter(|why| !why.is_empty())
            .unwrap_or(". Install a driver (mesa-vulkan-drivers has a software one)".into())
    );
    warnings.extend(Adapter::absence().filter(|_| !adapters[0].is_hardware()));
    adapters
        .into_iter()
        .map(|adapter| check(adapter, placement, precision, operator).map(|()| Device::Gpu(adapter)))
        .collect()
}

fn check(adapter: &Adapter, placement: &Placement, precision: Precision, operator: &Operator) -> Result<()> {
    let name = adapter.name();
    require!(
        adapter.supports(precision),
        "solver.precision = \"f64\", but {name} has no f64. Use \"f32\", or solver.backend = \"cpu\""
    );
    require!(
        placement.threads.is_none(),
        "solver.threads has no effect on {name}. Remove it, or set solver.backend = \"cpu\""
    );
    adapter.shortfall(operator, precision).map_or(Ok(()), |[needed, limit]| {
        Err(bad_input!(
            "a field of this grid needs {}, and the largest buffer available on {name} is {}. Use a coarser grid, or \
             solver.backend = \"cpu\"",
            units::exact_bytes(needed),
            units::exact_bytes(limit)
        ))
    })
}

/// The bytes that a job may take.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub host: u64,
    /// On each device, if that has a separate limit.
    pub device: Option<u64>,
    /// Whether the device's memory is the host's.
    pub is_unified: bool,
}

/// The bytes that a job needs.
#[derive(Debug, Clone, Copy, Default)]
pub struct Footprint {
    /// On the host, once.
    pub shared: u64,
    /// For each worker.
    pub host: u64,
    pub device: u64,
    /// On the host in place of the workers' shares, while their sums become a result.
    pub afterwards: u64,
}

impl Budget {
    pub fn of(devices: &[Device], placement: &Placement) -> Self {
        let cards = devices
            .iter()
            .filter_map(|device| if let Device::Gpu(adapter) = device { Some(adapter.budget()) } else { None });
        let (cards, given): (Vec<_>, _) = (cards.collect(), placement.memory.unwrap_or(u64::MAX));
        // A key may promise more than the driver can tell.
        let of_card = cards.iter().flatten().min().map(|&least| placement.memory.unwrap_or(least));
        Self {
            // The rest is for the system, and for the error in the estimate.
            host: given.min(placement.host_memory.unwrap_or(u64::MAX)).min(memory::available() / 10 * 9),
            device: placement.gpu_memory.filter(|_| !cards.is_empty()).or(of_card),
            is_unified: cards.is_empty() || cards.contains(&None),
        }
    }

    /// What one worker takes on the host.
    pub fn on_host(&self, required: Footprint) -> u64 {
        required.host + if self.is_unified { required.device } else { 0 }
    }

    /// What is left for one worker's device, and on the host.
    pub fn spare(&self, required: Footprint) -> [u64; 2] {
        let host = self.host.saturating_sub(required.shared + self.on_host(required));
        let device = self.device.map_or(u64::MAX, |device| device.saturating_sub(required.device));
        [if self.is_unified { host.min(device) } else { device }, host]
    }

    pub fn require(&self, required: Footprint, placement: &Placement, fewer: &str) -> Result<()> {
        let smaller = format!("a coarser grid, a smaller window, or fewer {fewer} and samples");
        let peak = required.shared + self.on_host(required).max(required.afterwards);
        let [needed, host] = [peak, self.host].map(units::exact_bytes);
        let mend = if placement.memory.is_some_and(|given| given <= self.host) {
            "Raise solver.memory, or use"
        } else {
            "Use"
        };
        require!(peak <= self.host, "the job needs {needed} of memory and {host} are available. {mend} {smaller}");
        self.device.filter(|&device| required.device > device).map_or(Ok(()), |device| {
            let [needed, device] = [required.device, device].map(units::exact_bytes);
            Err(bad_input!(
                "the job needs {needed} on the GPU and {device} are available. Raise solver.gpu_memory, set solver.backend = \"cpu\", or use a coarser grid"
            ))
        })
    }
}

/// What the program and its drivers take before any job.
pub fn overhead(device: Device) -> u64 {
    if matches!(device, Device::Cpu(_)) { 23_000_000 } else { 130_000_000 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_jobs_stay_on_the_cpu() {
        let gains = |cells: f64, steps: f64, shots| Workload { numbers: 2.0 * cells, steps, shots }.gains_from_a_gpu();
        assert!(!gains(5e3, 1e3, 10_000) && !gains(5e4, 1e6, 1) && !gains(5e5, 3e3, 1));
        assert!(gains(5e4, 1e3, 100) && gains(2e6, 6e3, 1));
    }

    #[test]
    fn a_card_holds_the_fields_and_the_host_the_results() {
        let placement = Placement::default();
        let (card, required) = (
            Budget { host: 100, device: Some(50), is_unified: false },
            Footprint { shared: 10, host: 80, device: 45, afterwards: 90 },
        );
        assert!(card.require(required, &placement, "").is_ok() && card.spare(required) == [5, 10]);
        assert!(Budget { is_unified: true, ..card }.require(required, &placement, "").is_err());
        assert!(card.require(Footprint { afterwards: 91, ..required }, &placement, "").is_err());
        assert!(card.require(Footprint { host: 91, ..required }, &placement, "").is_err());
        assert!(
            card.require(Footprint { device: 51, ..required }, &placement, "")
                .unwrap_err()
                .to_string()
                .contains("on the GPU")
        );
    }
}
