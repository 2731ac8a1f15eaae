//! One call in flight, as the threads that work on it see it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Sender, sync_channel};

use super::Budget;
use crate::error::{Result, error};

/// What the workers send to the calling thread.
pub(super) enum Request {
    Run(Box<dyn FnOnce() + Send>),
    Progress(f64),
    Done,
}

/// Progress is passed on in steps of this size.
const PROGRESS_STEP: f64 = 0.01;

pub struct Job<'a> {
    pub budget: &'a Budget,
    caller: Sender<Request>,
    reported_steps: AtomicU64,
}

impl<'a> Job<'a> {
    pub(super) fn new(budget: &'a Budget, caller: Sender<Request>) -> Self {
        Self { budget, caller, reported_steps: AtomicU64::new(0) }
    }

    /// Runs `task` on the thread that called the library, and waits for it. The trip takes some
    /// microseconds, so a task should make all the callbacks that it can.
    pub fn on_caller<R: Send>(&self, task: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        dense::checkpoint();
        let mut result = None;
        let (finished, wait) = sync_channel::<()>(0);
        let slot = &mut result;
        let task: Box<dyn FnOnce() + Send + '_> = Box::new(move || {
            let _finished = finished;
            *slot = Some(std::panic::catch_unwind(std::panic::AssertUnwindSafe(task)));
        });
        // SAFETY: only the lifetime changes. The wait below ends when `finished` is dropped, which is after
        // the task has run. The calling thread runs every task that it is sent until the job is done.
        let task: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(task) };
        drop(self.caller.send(Request::Run(task)));
        let _ = wait.recv();
        match result {
            Some(result) => result.unwrap_or_else(|payload| std::panic::resume_unwind(payload)),
            None => Err(error!(Internal, "the calling thread stopped serving callbacks")),
        }
    }

    /// Says how much of the call is done. A fraction below an earlier one is ignored.
    pub fn report(&self, fraction: f64) {
        let steps = (fraction / PROGRESS_STEP) as u64;
        if self.reported_steps.fetch_max(steps, Ordering::Relaxed) < steps {
            drop(self.caller.send(Request::Progress(fraction)));
        }
        dense::checkpoint();
    }

    pub(super) fn finish(&self) {
        drop(self.caller.send(Request::Done));
    }
}
