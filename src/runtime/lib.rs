//! Where work runs: the solver's threads, the way back to the calling thread, progress and memory limits.
//! `docs/embedding.md` lists what all this promises to the host program.

mod cgroup;
mod cores;
pub mod error;
mod exception;
pub mod host;
mod job;
pub mod launcher;
mod listing;
mod loaded;
mod memory;
mod pool;
pub mod system;
mod threads;
mod workers;

pub use cores::Cores;
pub use host::is_worker;
pub use job::{Caller, Job};
pub use memory::Budget;
pub use pool::{Pool, Progress};
pub use workers::{MOST_THREADS, machine_threads, survey};
