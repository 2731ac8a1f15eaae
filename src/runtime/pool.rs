//! A solver's own threads. All arithmetic runs on them, so the caller's stack may be small. The calling
//! thread waits meanwhile, and serves the callbacks that must run on it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::channel;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::job::Request;
use super::{Budget, Job};
use crate::error::{Error, Result, ensure, error};

/// Room for recursions nested by work stealing, and for callbacks with large automatic arrays.
const STACK_BYTES: usize = 16 << 20;
/// The progress callback is asked this often whether to cancel, even if nothing has moved.
const POLL: Duration = Duration::from_millis(250);

/// Takes the fraction done, and returns true to cancel.
pub type Progress<'a> = &'a dyn Fn(f64) -> bool;

pub struct Pool {
    /// `None` only while the pool is dropped.
    pool: Option<rayon::ThreadPool>,
    threads: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
}

impl Pool {
    /// Starts `count` threads. Zero stands for `OMP_NUM_THREADS`, or else all cores.
    pub fn new(count: usize) -> Result<Self> {
        let count = if count > 0 { count } else { default_count() };
        let mut pool = Self { pool: None, threads: vec![], stop: Arc::default() };
        let spawn = |worker: rayon::ThreadBuilder| {
            let stop = pool.stop.clone();
            let thread = std::thread::Builder::new().name("hsssolve".into()).stack_size(STACK_BYTES);
            pool.threads.push(thread.spawn(move || {
                dense::watch(stop);
                worker.run();
            })?);
            Ok(())
        };
        let built = rayon::ThreadPoolBuilder::new().num_threads(count).spawn_handler(spawn).build();
        let built = pool
            .pool
            .insert(built.map_err(|cause| error!(Memory, "could not start {count} threads: {cause}"))?);
        let ready = built.broadcast(|_| dense::prepare_thread());
        ensure!(!ready.contains(&false), Memory, "there is no room for the work space of {count} threads");
        Ok(pool)
    }

    /// Runs `work` on the pool and waits for it. A cancellation stops all that the pool is doing, so a
    /// call with `progress` must have the pool to itself.
    pub fn run<R: Send>(
        &self,
        budget: &Budget,
        progress: Option<Progress>,
        work: impl FnOnce(&Job) -> Result<R> + Send,
    ) -> Result<R> {
        let (sender, requests) = channel();
        let job = Job::new(budget, sender);
        let mut result = Err(error!(Internal, "the work was never started"));
        let cancelled = |fraction: f64| progress.is_some_and(|progress| progress(fraction));
        let mut stopped = cancelled(0.0);
        if let (false, Some(pool)) = (stopped, &self.pool) {
            pool.in_place_scope(|scope| {
                scope.spawn(|_| {
                    let outcome = catch_unwind(AssertUnwindSafe(|| work(&job)));
                    result = outcome.unwrap_or_else(|payload| Err(Error::from_unwind(payload)));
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
                    if !stopped && (fraction > shown || asked.elapsed() >= POLL) {
                        (shown, stopped, asked) = (fraction, cancelled(fraction), Instant::now());
                        self.stop.fetch_or(stopped, Ordering::Relaxed);
                    }
                }
            });
        }
        if stopped || (result.is_ok() && cancelled(1.0)) {
            self.stop.store(false, Ordering::Relaxed);
            return Err(Error::from_unwind(Box::new(dense::Halt::Stopped)));
        }
        result
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.pool = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

fn default_count() -> usize {
    // The variable may list a count for each level of nesting. The first is the outermost.
    let asked =
        std::env::var("OMP_NUM_THREADS").ok().and_then(|list| list.split(',').next()?.trim().parse().ok());
    asked
        .filter(|&count| count > 0)
        .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
}
