//! The ranks that work on one problem together. A plain solver is a team of one, for which all of this does nothing.
//!
//! All ranks call the methods here in the same order, from one thread at a time. Each method first asks whether a
//! rank has failed, and unwinds if so: see [`Team::settle`]. So no rank ever waits for one that has given up.

mod agreement;
mod link;
mod messages;
mod space;
mod windows;

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

pub use link::{Piece, Transport};
pub use space::Space;

use runtime::error::{Result, error};
use runtime::{Cores, Job};

use link::Link;

#[derive(Clone, Default)]
pub struct Team {
    link: Option<Arc<Link>>,
    /// The other ranks on this machine.
    neighbours: usize,
    /// This rank's share of the machine's cores.
    cores: Option<usize>,
}

impl Team {
    pub fn alone() -> &'static Self {
        static ALONE: Team = Team { link: None, neighbours: 0, cores: None };
        &ALONE
    }

    /// Joins `size` ranks. Those on one machine have the same `node`.
    pub fn new(transport: Box<dyn Transport>, rank: usize, size: usize, node: usize) -> Result<Self> {
        let team = Self { link: Some(Arc::new(Link::new(transport, rank, size))), ..Self::default() };
        let (neighbours, cores) = team.settle(|| {
            let (ours, usable) = runtime::survey()?;
            let all = team.gather(&[ours.0]).into_iter().zip(team.gather(&[node]));
            let here: Vec<Cores> =
                all.filter(|&(_, other)| other == node).map(|(set, _)| Cores(set)).collect();
            // A quota on the processor's time is for the whole container.
            let quota = if usable < ours.count() { usable / here.len() } else { usable };
            Ok((here.len() - 1, quota.min((ours.share_among(&here) + 1e-9) as usize).max(1)))
        })?;
        Ok(Self { neighbours, cores: Some(cores), ..team })
    }

    /// Whether it came from MPI, though it may have a single rank.
    pub fn is_linked(&self) -> bool {
        self.link.is_some()
    }

    /// Fails if it came from MPI, where `what` is not served.
    pub fn refuse(&self, what: &str) -> Result<()> {
        self.link.as_ref().map_or(Ok(()), |_| Err(error!(Unsupported, "{what} is not served over MPI")))
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.link.as_ref().map(Arc::as_ptr) == other.link.as_ref().map(Arc::as_ptr)
    }

    pub fn rank(&self) -> usize {
        self.link.as_ref().map_or(0, |link| link.rank)
    }

    pub fn size(&self) -> usize {
        self.link.as_ref().map_or(1, |link| link.size)
    }

    /// All ranks but this one.
    pub fn others(&self) -> Vec<usize> {
        (0..self.size()).filter(|&rank| rank != self.rank()).collect()
    }

    /// The ranks on this machine, which divide its memory.
    pub fn sharers(&self) -> usize {
        self.neighbours + 1
    }

    /// The most threads that this rank starts unless it is told a number.
    pub fn cores(&self) -> usize {
        self.cores.unwrap_or(usize::MAX)
    }

    /// A rank's even share of `count` things.
    pub fn share(&self, count: usize, rank: usize) -> Range<usize> {
        let bound = |rank: usize| (count as u128 * rank as u128 / self.size() as u128) as usize;
        bound(rank)..bound(rank + 1)
    }

    /// The rank whose share of `count` things holds that of this `number`.
    pub fn owner(&self, count: usize, number: usize) -> usize {
        (((number as u128 + 1) * self.size() as u128 - 1) / count as u128) as usize
    }

    /// The messages and the bytes that this rank has sent.
    pub fn traffic(&self) -> [usize; 2] {
        self.link.as_ref().map_or([0; 2], |link| link.traffic())
    }

    /// Lets the workers of `job` reach the other ranks. Their messages go through the calling thread.
    pub fn admit(&self, job: &Job) {
        self.link.iter().for_each(|link| link.route(job.caller.clone()));
    }

    /// Runs `task` on the calling thread, which alone may then reach the other ranks, and `work` on this worker.
    pub fn run_beside<W>(&self, task: impl FnOnce() + Send, work: impl FnOnce() -> W) -> W {
        self.link.as_ref().expect("there are other ranks").caller().run_beside(task, work).1
    }
}
