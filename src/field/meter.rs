//! The progress of one stage of a call, to which many threads add.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use runtime::Job;

/// The count that stands for the whole stage.
const WHOLE: f64 = (1u64 << 60) as f64;

pub struct Meter<'a> {
    job: &'a Job<'a>,
    /// The fractions of the call at which the stage starts and ends.
    span: Range<f64>,
    done: AtomicU64,
}

impl<'a> Meter<'a> {
    pub fn new(job: &'a Job<'a>, span: Range<f64>) -> Self {
        Self { job, span, done: AtomicU64::new(0) }
    }

    /// Counts one more `share` of the stage as done, and stops if the call is cancelled.
    pub fn advance(&self, share: f64) {
        let step = (share * WHOLE) as u64;
        let done = (self.done.fetch_add(step, Ordering::Relaxed) + step) as f64 / WHOLE;
        self.job.report(self.span.start + done * (self.span.end - self.span.start));
    }
}
