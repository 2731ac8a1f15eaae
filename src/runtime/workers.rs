//! The threads of a pool, from their start to their end.

use std::io;
use std::sync::mpsc::sync_channel;
use std::thread::JoinHandle;

use super::cores::Cores;
use super::threads;
use crate::error::{Error, Result, error};

/// More threads than this are surely a mistake.
pub const MOST_THREADS: usize = 4096;

pub struct Workers {
    /// `None` only while the threads start and end.
    pub rayon: Option<rayon::ThreadPool>,
    threads: Vec<JoinHandle<()>>,
    process: u32,
}

impl Workers {
    /// Starts `count` threads. Zero stands for `OMP_NUM_THREADS`, or else all cores up to `share`.
    pub fn start(count: usize, share: usize) -> Result<Self> {
        let (cores, all) = survey()?;
        let count = [count, openmp_count().unwrap_or(0)]
            .into_iter()
            .find(|&count| count > 0)
            .unwrap_or(all.min(share));
        let count = count.min(MOST_THREADS);
        let mut this = Self { rayon: None, threads: vec![], process: std::process::id() };
        // One starts at a time, so that none takes the room that another has just found for its buffer.
        let spawn = |worker: rayon::ThreadBuilder| {
            let cores = cores.clone();
            let (tell, prepared) = sync_channel(1);
            this.threads.push(threads::spawn(move || {
                cores.occupy();
                let ready = dense::prepare_thread();
                if tell.send(ready).is_ok() && ready {
                    worker.run();
                }
            })?);
            match prepared.recv() {
                Ok(true) => Ok(()),
                _ => Err(io::Error::other("there is no room for their work space")),
            }
        };
        let built = rayon::ThreadPoolBuilder::new().num_threads(count).spawn_handler(spawn).build();
        this.rayon = Some(built.map_err(|cause| error!(Memory, "could not start {count} threads: {cause}"))?);
        Ok(this)
    }

    /// Whether the threads were left behind in the parent of a `fork`.
    pub fn are_lost(&self) -> bool {
        self.process != std::process::id()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let (rayon, threads) = (self.rayon.take(), std::mem::take(&mut self.threads));
        if self.are_lost() {
            // Waking them could wait for a lock that one of them held, and joining them would never end.
            return std::mem::forget((rayon, threads));
        }
        drop(rayon);
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

/// The process's cores, and how many threads they can keep busy within the cgroup's quota.
pub fn survey() -> Result<(Cores, usize)> {
    measure(Cores::of_process)
}

/// The threads that all cores of the machine can keep busy, as far as the cgroup allows.
pub fn machine_threads() -> Result<usize> {
    measure(Cores::all).map(|(_, count)| count)
}

/// It changes the binding of the thread that asks, so a thread is started for it.
fn measure(find: fn() -> Cores) -> Result<(Cores, usize)> {
    let thread = threads::spawn(move || {
        let cores = find();
        cores.occupy();
        (cores, std::thread::available_parallelism().map_or(1, usize::from))
    });
    thread
        .map_err(|cause| error!(Memory, "could not start any threads: {cause}"))?
        .join()
        .map_err(Error::from_unwind)
}

/// The variable may list a count for each level of nesting. The first is the outermost.
fn openmp_count() -> Option<usize> {
    std::env::var("OMP_NUM_THREADS").ok()?.split(',').next()?.trim().parse().ok()
}
