//! One call in flight, as the threads that work on it see it.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Sender, sync_channel};

use super::Budget;
use crate::error::Result;

/// What the workers send to the calling thread.
pub(super) enum Request {
    Run(Box<dyn FnOnce() + Send>),
    Progress(f64),
    Done,
}

/// Progress is passed on in steps of this size.
const PROGRESS_STEP: f64 = 0.01;

/// The way from the workers to the thread that called the library.
#[derive(Clone)]
pub struct Caller(Sender<Request>);

impl Caller {
    /// Runs `task` on the calling thread, and `work` on this one meanwhile. If either unwinds, so does this, once
    /// both are over.
    pub fn run_beside<R: Send, W>(
        &self,
        task: impl FnOnce() -> R + Send,
        work: impl FnOnce() -> W,
    ) -> (R, W) {
        let (mut task, mut work) = (Some(task), Some(work));
        let (mut result, mut worked) = (None, None);
        self.run_both(&mut || result = task.take().map(|task| task()), &mut || {
            worked = work.take().map(|work| work())
        });
        result.zip(worked).expect("both have run")
    }

    fn run_both(&self, task: &mut (dyn FnMut() + Send), work: &mut dyn FnMut()) {
        let mut result = None;
        let (finished, wait) = sync_channel::<()>(0);
        let slot = &mut result;
        let task: Box<dyn FnOnce() + Send + '_> = Box::new(move || {
            let _finished = finished;
            *slot = Some(catch_unwind(AssertUnwindSafe(task)));
        });
        // SAFETY: only the lifetime changes. The wait below ends when `finished` is dropped, which is after
        // the task has run. The calling thread runs every task that it is sent until the job is done.
        let task: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(task) };
        drop(self.0.send(Request::Run(task)));
        let worked = catch_unwind(AssertUnwindSafe(work));
        let _ = wait.recv();
        let result = result.expect("the calling thread serves until the job is done");
        result.and(worked).unwrap_or_else(|payload| resume_unwind(payload))
    }
}

pub struct Job<'a> {
    pub budget: &'a Budget,
    pub caller: Caller,
    reported_steps: Arc<AtomicU64>,
    /// The fractions of the call at which this job starts and ends.
    span: Range<f64>,
}

impl<'a> Job<'a> {
    pub(super) fn new(budget: &'a Budget, caller: Sender<Request>) -> Self {
        Self { budget, caller: Caller(caller), reported_steps: Arc::default(), span: 0.0..1.0 }
    }

    /// The same job for a step whose progress from 0 to 1 fills that `span` of this one's.
    pub fn stage(&self, span: Range<f64>) -> Self {
        Self {
            budget: self.budget,
            caller: self.caller.clone(),
            reported_steps: self.reported_steps.clone(),
            span: self.of_call(span.start)..self.of_call(span.end),
        }
    }

    fn of_call(&self, fraction: f64) -> f64 {
        self.span.start + fraction * (self.span.end - self.span.start)
    }

    /// Runs `task` on the thread that called the library, and waits for it. The trip takes some
    /// microseconds, so a task should make all the callbacks that it can.
    pub fn on_caller<R: Send>(&self, task: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        dense::checkpoint();
        self.caller.run_beside(task, || ()).0
    }

    /// Says how much of the call is done. A fraction below an earlier one is ignored.
    pub fn report(&self, fraction: f64) {
        let fraction = self.of_call(fraction);
        let steps = (fraction / PROGRESS_STEP) as u64;
        if self.reported_steps.fetch_max(steps, Ordering::Relaxed) < steps {
            drop(self.caller.0.send(Request::Progress(fraction)));
        }
        dense::checkpoint();
    }

    pub(super) fn finish(&self) {
        drop(self.caller.0.send(Request::Done));
    }
}
