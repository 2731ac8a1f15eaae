//! The limits that the operating system sets on this process. Where it lists none, there are none.

use std::path::Path;

/// The allocator maps address space in blocks this large. Its small requests cannot fail gracefully.
const MAPPING: usize = 128 << 20;
/// Memory that is left alone for the same reason.
const RESERVE: usize = 16 << 20;

/// The bytes that may still be taken, and what limits them.
pub fn free_memory() -> (usize, &'static str) {
    let mapped = read("/proc/self/status", "VmSize:").map_or(0, |kib| kib << 10);
    let limits = [
        (
            read("/proc/meminfo", "MemAvailable:").map(|kib| (kib << 10).saturating_sub(RESERVE)),
            "the machine",
        ),
        (
            read("/proc/self/limits", "Max address space").map(|cap| cap.saturating_sub(mapped + MAPPING)),
            "the address-space limit",
        ),
        (free_in_cgroups().map(|free| free.saturating_sub(RESERVE)), "the cgroup"),
    ];
    limits
        .into_iter()
        .filter_map(|(free, source)| Some((free?, source)))
        .min()
        .unwrap_or((usize::MAX, "the machine"))
}

/// Writing a file beyond this size would raise a signal that ends the process.
pub fn largest_file() -> usize {
    read("/proc/self/limits", "Max file size").unwrap_or(usize::MAX)
}

/// The least that is free in this process's cgroup and those above it, in either version of cgroups.
fn free_in_cgroups() -> Option<usize> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").ok()?;
    let free = |line: &str| {
        let (root, group, [limit, usage, cache]) = match line.split_once(':')?.1.split_once(':')? {
            ("", group) => ("/sys/fs/cgroup", group, ["memory.max", "memory.current", "file "]),
            ("memory", group) => (
                "/sys/fs/cgroup/memory",
                group,
                ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache "],
            ),
            _ => return None,
        };
        let free_in = |group: &Path| {
            let folder = Path::new(root).join(group);
            let held = read(folder.join(usage), "")?
                .saturating_sub(read(folder.join("memory.stat"), cache).unwrap_or(0));
            Some(read(folder.join(limit), "")?.saturating_sub(held))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(free_in).min()
    };
    groups.lines().filter_map(free).min()
}

/// The number after `label` in a system file, where there is one.
fn read(path: impl AsRef<Path>, label: &str) -> Option<usize> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// Hands freed pages back to the system. glibc would keep them, though most later blocks do not fit there.
pub fn return_freed_memory() {
    // SAFETY: the call has no conditions.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}
