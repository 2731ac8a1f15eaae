//! A solver's own threads. All arithmetic runs on them, so the caller's stack may be small. The calling
//! thread waits meanwhile, and serves the callbacks that must run on it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::job::Request;
use super::workers::Workers;
use super::{Budget, Job};
use crate::error::{Error, Result, error};

/// The progress callback is asked this often whether to cancel, even if nothing has moved.
const POLL: Duration = Duration::from_millis(250);

/// Takes the fraction done, and returns true to cancel.
pub type Progress<'a> = &'a dyn Fn(f64) -> bool;

pub struct Pool {
    count: usize,
    share: usize,
    workers: Mutex<Arc<Workers>>,
}

impl Pool {
    /// Starts `count` threads. Zero stands for `OMP_NUM_THREADS`, or else all cores up to `share`.
    pub fn new(count: usize, share: usize) -> Result<Self> {
        Ok(Self { count, share, workers: Mutex::new(Arc::new(Workers::start(count, share)?)) })
    }

    /// Runs `work` on the pool and waits for it. A cancellation stops no other call that is running there.
    pub fn run<R: Send>(
        &self,
        budget: &Budget,
        progress: Option<Progress>,
        work: impl FnOnce(&Job) -> Result<R> + Send,
    ) -> Result<R> {
        let (mut work, mut value) = (Some(work), None);
        self.serve(budget, progress, &mut |job| {
            value = work.take().map(|work| work(job)).transpose()?;
            Ok(())
        })?;
        Ok(value.expect("the work has run"))
    }

    fn serve(
        &self,
        budget: &Budget,
        progress: Option<Progress>,
        work: &mut (dyn FnMut(&Job) -> Result<()> + Send),
    ) -> Result<()> {
        let workers = self.workers()?;
        let (sender, requests) = channel();
        let job = Job::new(budget, sender);
        let mut result = Err(error!(Internal, "the work was never started"));
        let stop = AtomicBool::new(false);
        let mut going = ask(progress, 0.0);
        if let (Ok(()), Some(pool)) = (&going, &workers.rayon) {
            pool.in_place_scope(|scope| {
                scope.spawn(|_| {
                    dense::watch(&stop, &mut || {
                        let outcome = catch_unwind(AssertUnwindSafe(|| work(&job)));
                        result = outcome.unwrap_or_else(|payload| Err(Error::from_unwind(payload)));
                    });
                    job.finish();
                });
                let (mut shown, mut asked) = (0.0, Instant::now());
                loop {
                    let mut fraction = shown;
                    match requests.recv_timeout(POLL) {
                        Ok(Request::Run(task)) => task(),
                        Ok(Request::Progress(reached)) => fraction = reached.clamp(shown, 0.99),
                        Ok(Request::Done) => break,
                        Err(_) => {}
                    }
                    if going.is_ok() && (fraction > shown || asked.elapsed() >= POLL) {
                        (shown, going, asked) = (fraction, ask(progress, fraction), Instant::now());
                        stop.store(going.is_err(), Ordering::Relaxed);
                    }
                }
            });
        }
        going?;
        result?;
        ask(progress, 1.0)
    }

    /// The child of a `fork` has none of the threads, so it starts its own.
    fn workers(&self) -> Result<Arc<Workers>> {
        let mut workers = self.workers.lock().unwrap_or_else(PoisonError::into_inner);
        if workers.are_lost() {
            *workers = Arc::new(Workers::start(self.count, self.share)?);
        }
        Ok(workers.clone())
    }
}

/// Asks the progress callback whether to go on. It may not unwind, since the workers may wait for this thread.
fn ask(progress: Option<Progress>, fraction: f64) -> Result<()> {
    match catch_unwind(AssertUnwindSafe(|| progress.is_some_and(|progress| progress(fraction)))) {
        Ok(false) => Ok(()),
        Ok(true) => Err(Error::from_unwind(Box::new(dense::Halt::Stopped))),
        Err(payload) => Err(Error::from_unwind(payload)),
    }
}
