//! Where work runs: the solver's threads, the way back to the calling thread, progress and memory limits.

mod job;
mod memory;
mod pool;
pub mod system;

pub use job::Job;
pub use memory::Budget;
pub use pool::{Pool, Progress};
