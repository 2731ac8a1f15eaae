//! The limits that the operating system sets on this process. Where it lists none, there are none.

use super::cgroup;
use super::listing::read;

/// glibc maps a thread's heap in blocks of 64 MB, and takes twice that for a moment to align one. Its small
/// requests cannot fail gracefully, so this much address space is left alone.
const MAPPING: usize = 128 << 20;
/// Memory that is left alone for the same reason.
const RESERVE: usize = 16 << 20;

/// The machine's physical memory or the cgroup's limit, whichever is less. It does not depend on what is in
/// use, so a plan that rests on it is the same in every run.
pub fn total_memory() -> usize {
    kilobytes("/proc/meminfo", "MemTotal:").into_iter().chain(cgroup::limit()).min().unwrap_or(usize::MAX)
}

/// The bytes that may still be taken, and what limits them. `sharers` processes divide those of the machine.
pub fn free_memory(sharers: usize) -> (usize, &'static str) {
    let share = |free: Option<usize>| free.map(|free| free / sharers);
    let left = |limit: &str, usage: &str| {
        let limit = read("/proc/self/limits", limit)?;
        Some(limit.saturating_sub(kilobytes("/proc/self/status", usage).unwrap_or(0)))
    };
    let limits = [
        (share(kilobytes("/proc/meminfo", "MemAvailable:")), RESERVE, "the machine"),
        (share(uncommitted()), RESERVE, "the machine's commit limit"),
        (share(cgroup::free()), RESERVE, "the cgroup"),
        (left("Max address space", "VmSize:"), MAPPING, "the address-space limit"),
        (left("Max data size", "VmData:"), RESERVE, "the data-size limit"),
    ];
    limits
        .into_iter()
        .filter_map(|(free, reserve, source)| Some((free?.saturating_sub(reserve), source)))
        .min()
        .unwrap_or((usize::MAX, "the machine"))
}

/// What the kernel will still promise, if it is set never to overcommit.
fn uncommitted() -> Option<usize> {
    read("/proc/sys/vm/overcommit_memory", "").filter(|&mode| mode == 2)?;
    let [limit, committed] = ["CommitLimit:", "Committed_AS:"].map(|label| kilobytes("/proc/meminfo", label));
    Some(limit?.saturating_sub(committed?))
}

/// Whether the system would map this many bytes now.
pub(super) fn can_map(bytes: usize) -> bool {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: the mapping is new, and is removed untouched.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0);
        start != libc::MAP_FAILED && libc::munmap(start, bytes) == 0
    }
}

/// Writing a file beyond this size would fail, and raise a signal.
pub fn largest_file() -> usize {
    read("/proc/self/limits", "Max file size").unwrap_or(usize::MAX)
}

/// The bytes of a figure that is listed in kilobytes.
fn kilobytes(path: &str, label: &str) -> Option<usize> {
    read(path, label).map(|count| count << 10)
}

/// Hands freed pages back to the system. glibc would keep them, though most later blocks do not fit there.
pub fn return_freed_memory() {
    // SAFETY: the call has no conditions.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::malloc_trim(0);
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_total_memory_is_steady_and_holds_what_is_free() {
        let total = total_memory();
        let _taken = std::hint::black_box(vec![1u8; 32 << 20]);
        assert_eq!(total, total_memory());
        assert!(free_memory(1).0 < total && total < usize::MAX);
    }
}
