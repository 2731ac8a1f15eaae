//! How a call runs: on the solver's threads, within its memory limit, and followed by the user's callback.

use std::sync::Arc;

use dense::{MatMut, Scalar};

use super::ranks::{launch, new_pool};
use super::{Solver, cached};
use crate::error::Result;
use crate::runtime::{Budget, Job, Progress};

/// The calls that a progress callback follows.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Followed {
    /// Factoring, compressing and long field calls.
    Long,
    All,
}

/// The user's progress callback.
pub struct Watcher {
    pub callback: Box<dyn Fn(f64) -> bool + Send + Sync>,
    pub follows: Followed,
}

impl<T: Scalar> Solver<T> {
    /// The callback, if it follows at least those calls.
    pub(super) fn watcher(&self, calls: Followed) -> Option<Progress<'_>> {
        let watcher = self.progress.as_ref().filter(|watcher| watcher.follows >= calls)?;
        Some(&*watcher.callback)
    }

    pub(super) fn run_with<R: Send>(
        &self,
        limit: Option<usize>,
        progress: Option<Progress>,
        work: impl FnOnce(&Job) -> Result<R> + Send,
    ) -> Result<R> {
        let pool = cached(&self.pool, || new_pool(self.team(), self.threads).map(Arc::new));
        launch(self.team(), pool, &Budget::shared(limit, self.sharers()), progress, work)
    }

    /// Runs a call that only a callback for all calls follows.
    pub fn run<R: Send>(&self, work: impl FnOnce(&Job) -> Result<R> + Send) -> Result<R> {
        self.run_with(self.memory_limit, self.watcher(Followed::All), work)
    }

    /// Runs a call that any callback follows.
    pub(super) fn run_long<R: Send>(&self, work: impl FnOnce(&Job) -> Result<R> + Send) -> Result<R> {
        self.run_with(self.memory_limit, self.watcher(Followed::Long), work)
    }

    /// Builds what a call needs before its own work. That can be cancelled, but the call's progress stays at zero.
    pub(super) fn prepare<R: Send>(&self, work: impl FnOnce(&Job) -> Result<R> + Send) -> Result<R> {
        let at_zero = |_| self.watcher(Followed::All).is_some_and(|watcher| watcher(0.0));
        self.run_with(self.memory_limit, Some(&at_zero), work)
    }

    /// Runs work on the user's columns, which it gets in the library's own order of rows.
    pub(super) fn run_on<R: Send>(
        &self,
        x: MatMut<T>,
        work: impl FnOnce(&Job, MatMut<T>) -> Result<R> + Send,
    ) -> Result<R> {
        self.run(|job| self.rows.update(job, x, |x| work(job, x)))
    }
}
