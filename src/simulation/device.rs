//! Which device a job runs on, and what it can hold.

use crate::backend::Device;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Adapter;
use crate::config::{BackendChoice, Solver};
use crate::error::{Result, bad_input, require};
use crate::operator::Operator;
use crate::{memory, units};

/// What a card is taken to have, since wgpu cannot ask. `solver.memory` overrides it.
const CARD_MEMORY: u64 = 4_000_000_000;

pub fn select(solver: &Solver, operator: &Operator) -> Result<Device> {
    let cpu = Ok(Device::Cpu(Cpu::detect()));
    let adapter = match (solver.backend, &solver.adapter) {
        (BackendChoice::Cpu, None) => return cpu,
        (BackendChoice::Cpu, Some(name)) => {
            return Err(bad_input!(
                "solver.adapter = {name:?} needs the GPU, but solver.backend = \"cpu\". Remove one"
            ));
        }
        (BackendChoice::Auto, None) => {
            let possible = Adapter::hardware_is_possible() && solver.threads.is_none();
            let adapter = possible.then(|| Adapter::preferred(solver.gpu_rank)).flatten();
            let usable = adapter.filter(|adapter| {
                adapter.is_hardware() && check(adapter, solver, operator).is_ok() && adapter.open().is_ok()
            });
            return usable.map_or(cpu, |adapter| Ok(Device::Gpu(adapter)));
        }
        (BackendChoice::Gpu, None) => Adapter::preferred(solver.gpu_rank).ok_or_else(|| {
            bad_input!(
                "solver.backend = \"gpu\", but there is no adapter. Install a driver (mesa-vulkan-drivers has a \
                 software one), or use \"cpu\""
            )
        })?,
        (_, Some(wanted)) => {
            let by_name =
                || Adapter::all().iter().find(|adapter| adapter.name().to_lowercase().contains(&wanted.to_lowercase()));
            let found = wanted.parse().map_or_else(|_| by_name(), |index: usize| Adapter::all().get(index));
            found.ok_or_else(|| {
                bad_input!(
                    "solver.adapter = {wanted:?} matches no adapter. Take a number or a name from faberwave devices"
                )
            })?
        }
    };
    check(adapter, solver, operator).map(|()| Device::Gpu(adapter))
}

fn check(adapter: &Adapter, solver: &Solver, operator: &Operator) -> Result<()> {
    let name = adapter.name();
    require!(
        adapter.supports(solver.precision),
        "solver.precision = \"f64\", but {name} has no f64. Use \"f32\", or solver.backend = \"cpu\""
    );
    require!(
        solver.threads.is_none(),
        "solver.threads has no effect on {name}. Remove it, or set solver.backend = \"cpu\""
    );
    adapter.shortfall(operator, solver.precision).map_or(Ok(()), |[needed, limit]| {
        Err(bad_input!(
            "a field of this grid needs {}, and the largest buffer available on {name} is {}. Use a coarser grid, or \
             solver.backend = \"cpu\"",
            units::exact_bytes(needed),
            units::exact_bytes(limit)
        ))
    })
}

/// The bytes that a job may take.
pub fn budget(device: Device, solver: &Solver) -> u64 {
    match (device, solver.memory) {
        (Device::Gpu(adapter), given) if adapter.has_own_memory() => given.unwrap_or(CARD_MEMORY),
        // The rest is for the system, and for the error in the estimate.
        (_, given) => given.unwrap_or(u64::MAX).min(memory::available() / 10 * 9),
    }
}

/// What the program and its drivers take before any job.
pub fn overhead(device: Device) -> u64 {
    if matches!(device, Device::Cpu(_)) { 20_000_000 } else { 130_000_000 }
}
