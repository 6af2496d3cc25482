//! How much memory the system can give.

use sysinfo::{MemoryRefreshKind, System};

/// The bytes that are free or can be freed, within the limit of this process's container or batch job.
pub fn available() -> u64 {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let free = if system.available_memory() == 0 { u64::MAX } else { system.available_memory() };
    control_group_limit().map_or(free, |limit| limit.min(free))
}

/// The least `memory.max` of this process's control group and of those above it.
fn control_group_limit() -> Option<u64> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/"))?;
    let limit = |group: &std::path::Path| std::fs::read_to_string(group.join("memory.max")).ok()?.trim().parse().ok();
    std::path::Path::new("/sys/fs/cgroup").join(own).ancestors().filter_map(limit).min()
}
