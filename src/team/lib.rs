//! The ranks that work on one problem together. A plain solver is a team of one, for which all of this does nothing.
//!
//! All ranks call the methods here in the same order, from one thread at a time. Each method first asks whether a
//! rank has failed, and unwinds if so: see [`Team::settle`]. So no rank ever waits for one that has given up.

mod agreement;
mod guest;
mod link;
mod messages;
mod space;
mod windows;

#[cfg(test)]
mod tests;

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::Arc;

pub use guest::Guest;
pub use link::{Piece, Transport};
pub use space::Space;

use runtime::error::{Result, error};
use runtime::{Cores, Job, launcher};

use link::Link;

#[derive(Clone, Default)]
pub struct Team {
    link: Option<Arc<Link>>,
    /// A random number that its ranks have in common, and no other team has.
    identity: u64,
    /// The other ranks on this machine.
    neighbours: usize,
    /// The processes that the launcher has started on this machine, and that are not in the team.
    outsiders: usize,
    /// This rank's share of the machine's cores.
    cores: Option<usize>,
}

impl Team {
    pub fn alone() -> &'static Self {
        static ALONE: Team = Team { link: None, identity: 0, neighbours: 0, outsiders: 0, cores: None };
        &ALONE
    }

    /// Joins `size` ranks. Those on one machine have the same `node`.
    pub fn new(transport: Box<dyn Transport>, rank: usize, size: usize, node: usize) -> Result<Self> {
        let team = Self { link: Some(Arc::new(Link::new(transport, rank, size))), ..Self::default() };
        team.settle(|| {
            let (ours, usable) = runtime::survey()?;
            let all = team.gather(&[ours.0]).into_iter().zip(team.gather(&[node]));
            let here: Vec<Cores> =
                all.filter(|&(_, other)| other == node).map(|(set, _)| Cores(set)).collect();
            let outsiders = launcher::local_processes().unwrap_or(0).saturating_sub(here.len());
            // A quota on the processor's time is for the whole container.
            let quota = if usable < ours.count() { usable / here.len() } else { usable };
            let mut cores = quota.min((ours.share_among(&here) + 1e-9) as usize);
            if outsiders > 0 {
                // They cannot be asked where they run, so each process gets an even share of the machine.
                cores = cores.min(runtime::machine_threads()? / (here.len() + outsiders));
            }
            Ok(Self {
                link: team.link.clone(),
                identity: team.gather(&[RandomState::new().hash_one(())])[0],
                neighbours: here.len() - 1,
                outsiders,
                cores: Some(cores.max(1)),
            })
        })
    }

    /// Whether it came from MPI, though it may have a single rank.
    pub fn is_linked(&self) -> bool {
        self.link.is_some()
    }

    /// Fails if it came from MPI, where `what` is not served.
    pub fn refuse(&self, what: &str) -> Result<()> {
        self.link.as_ref().map_or(Ok(()), |_| Err(error!(Unsupported, "{what} is not served over MPI")))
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

    /// The other processes of the MPI job on this machine, which may want its memory too.
    pub fn outsiders(&self) -> usize {
        self.outsiders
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
        self.line().expect("there are other ranks").caller().run_beside(task, work).1
    }
}
