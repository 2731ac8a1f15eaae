//! How much memory a call may take, and the count of what it has taken.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Result, ensure};

pub struct Budget {
    limit: usize,
    /// What sets the limit, for messages.
    source: &'static str,
    used: AtomicUsize,
}

impl Budget {
    /// The user's limit, or less if the system has less to give.
    pub fn new(user_limit: Option<usize>) -> Self {
        let available = read("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
        let mapped = read("/proc/self/status", "VmSize:").map_or(0, |kib| kib << 10);
        let address_space =
            read("/proc/self/limits", "Max address space").map(|cap| cap.saturating_sub(mapped));
        let limits = [
            (user_limit, "the memory limit"),
            (available, "the machine"),
            (address_space, "the address-space limit"),
            (read("/sys/fs/cgroup/memory.max", ""), "the cgroup"),
        ];
        let (limit, source) = limits
            .map(|(limit, source)| (limit.unwrap_or(usize::MAX), source))
            .into_iter()
            .min()
            .unwrap_or_default();
        Self { limit, source, used: AtomicUsize::new(0) }
    }

    /// Fails unless `bytes` more would fit. `what` names their use.
    pub fn expect(&self, bytes: usize, what: &str) -> Result<()> {
        self.check(self.used.load(Ordering::Relaxed).saturating_add(bytes), what)
    }

    /// Counts `bytes` as taken, and fails if they pass the limit.
    pub fn charge(&self, bytes: usize, what: &str) -> Result<()> {
        self.check(self.used.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes), what)
    }

    pub fn refund(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Ordering::Relaxed);
    }

    pub fn used(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    fn check(&self, total: usize, what: &str) -> Result<()> {
        let (limit, source) = (self.limit, self.source);
        ensure!(
            total <= limit,
            Memory,
            "{what} brings the need to {total} bytes, but {source} leaves {limit}"
        );
        Ok(())
    }
}

/// The number after `label` in a system file, where there is one.
fn read(path: &str, label: &str) -> Option<usize> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
