//! How much memory a call may take, and the count of what it has taken.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{listing, system};
use crate::error::{Result, ensure};

/// The system is asked again after this many bytes. The allocator and other processes take memory too.
const ASK_EVERY: usize = 16 << 20;
/// Fewer freed bytes are not worth the page faults that follow their return to the system.
const RETURN_FROM: usize = 4 << 20;

pub struct Budget {
    user_limit: Option<usize>,
    /// The processes that divide the free memory among them.
    sharers: usize,
    count: Mutex<Count>,
}

#[derive(Default)]
struct Count {
    used: usize,
    /// Whether more than the user's limit was asked for.
    passed_user_limit: bool,
    /// `used` when the system was last asked, and its answer.
    asked: Option<(usize, (usize, &'static str))>,
}

impl Budget {
    pub fn new(user_limit: Option<usize>) -> Self {
        Self::shared(user_limit, 1)
    }

    pub fn shared(user_limit: Option<usize>, sharers: usize) -> Self {
        Self { user_limit, sharers, count: Mutex::default() }
    }

    /// Fails unless `bytes` more would fit. `what` names their use.
    pub fn expect(&self, bytes: usize, what: &str) -> Result<()> {
        let mut count = self.count();
        let used = count.used;
        count.asked.take_if(|(then, _)| used.abs_diff(*then) > ASK_EVERY);
        let (then, (free, source)) =
            *count.asked.get_or_insert_with(|| (used, system::free_memory(self.sharers)));
        let (limit, source) = (then.saturating_add(free), source)
            .min((self.user_limit.unwrap_or(usize::MAX), "the memory limit"));
        let total = used.saturating_add(bytes);
        count.passed_user_limit |= self.user_limit.is_some_and(|limit| total > limit);
        ensure!(
            total <= limit,
            Memory,
            "with {what} the call needs at least {total} bytes, but {source} leaves {limit}"
        );
        Ok(())
    }

    /// Whether a plan may count on `bytes` more: within the user's limit, and three quarters of the system's. What is
    /// free has no part in it, so the answer is the same in every run.
    pub fn could_hold(&self, bytes: usize) -> bool {
        let limits =
            ["Max address space", "Max data size"].map(|label| listing::read("/proc/self/limits", label));
        let total = limits.into_iter().flatten().fold(system::total_memory(), usize::min);
        self.used().saturating_add(bytes) <= self.user_limit.unwrap_or(usize::MAX).min(total / 4 * 3)
    }

    /// Counts `bytes` as taken, and fails if they pass the limit.
    pub fn charge(&self, bytes: usize, what: &str) -> Result<()> {
        self.expect(bytes, what)?;
        self.count().used += bytes;
        Ok(())
    }

    /// Counts `bytes` as freed.
    pub fn release(&self, bytes: usize) {
        let mut count = self.count();
        count.used = count.used.saturating_sub(bytes);
        drop(count);
        if bytes > RETURN_FROM {
            system::return_freed_memory();
        }
    }

    /// Whether the user's own limit has refused something since the last [`Self::rewind`].
    pub fn passed_user_limit(&self) -> bool {
        self.count().passed_user_limit
    }

    pub fn used(&self) -> usize {
        self.count().used
    }

    /// Goes back to an earlier count, when what was taken since has been freed.
    pub fn rewind(&self, used: usize) {
        *self.count() = Count { used, ..Count::default() };
    }

    fn count(&self) -> MutexGuard<'_, Count> {
        self.count.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
