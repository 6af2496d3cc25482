//! How much memory the system can give.

use std::path::Path;

use sysinfo::{MemoryRefreshKind, System};

/// What a thread reserves beyond what it uses: its stack, and address space for an arena of the allocator.
const STACK: u64 = 4 << 20;
const ARENA: u64 = 64 << 20;

/// The bytes that are free or can be freed, within the limits of this process and of its container or batch job.
pub fn available() -> u64 {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let free = if system.available_memory() == 0 { u64::MAX } else { system.available_memory() };
    let root = Path::new("/");
    [control_group_room(root), process_room(root)].into_iter().flatten().fold(free, u64::min)
}

/// The first number after `name`, on the line of a file that starts with it.
fn figure(file: &Path, name: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

/// What `ulimit -v` and `ulimit -d` leave.
fn process_room(root: &Path) -> Option<u64> {
    let room = |(limit, used, arena): (&str, &str, u64)| {
        let limit = figure(&root.join("proc/self/limits"), limit)?;
        let given = std::env::var("RAYON_NUM_THREADS").ok().and_then(|count| count.parse().ok());
        // A shot's pool and its owner, and the default pool.
        let threads =
            2 * given.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)) as u64 + 1;
        let left = limit.saturating_sub(1024 * figure(&root.join("proc/self/status"), used)? + threads * STACK);
        // Threads that get no arena share one, so a job that fits in one runs under any limit.
        Some(left.saturating_sub(threads * arena).max(left.min(ARENA / 2)))
    };
    [("Max address space", "VmSize:", ARENA), ("Max data size", "VmData:", 0)].into_iter().filter_map(room).min()
}

/// The least that this process's control groups and those above them leave. Cached files count as free.
fn control_group_room(root: &Path) -> Option<u64> {
    let room = |line: &str| {
        let (controllers, group_path) = line.split_once(':')?.1.split_once(":/")?;
        let (mount, [limit, used, prefix]) = match controllers {
            "" => ("sys/fs/cgroup", ["memory.max", "memory.current", ""]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_"])
            }
            _ => return None,
        };
        let of_group = |group: &Path| {
            let cached = ["active_file ", "inactive_file "]
                .map(|name| figure(&group.join("memory.stat"), &format!("{prefix}{name}")).unwrap_or(0));
            let used = figure(&group.join(used), "").unwrap_or(0).saturating_sub(cached[0] + cached[1]);
            Some(figure(&group.join(limit), "")?.saturating_sub(used))
        };
        root.join(mount).join(group_path).ancestors().filter_map(of_group).min()
    };
    std::fs::read_to_string(root.join("proc/self/cgroup")).ok()?.lines().filter_map(room).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(name), text).unwrap();
        }
        control_group_room(root.path())
    }

    #[test]
    fn both_versions_of_control_groups_count_with_their_usage() {
        let second = [
            ("proc/self/cgroup", "0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.max", "1000\n"),
            ("sys/fs/cgroup/job/memory.current", "700\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon 400\ninactive_file 200\nactive_file 100\n"),
        ];
        assert_eq!(room_with(&second), Some(600));
        assert_eq!(room_with(&second[..2]), None);
        // A container sees its control group at the mount's root, under the host's name.
        let first = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "1000\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "300\n"),
            ("sys/fs/cgroup/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 50\n"),
        ];
        assert_eq!(room_with(&first), Some(750));
    }
}
