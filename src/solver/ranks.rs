//! What a solver does differently over MPI, apart from moving its [`Rows`]: its share of the machine, how its calls
//! start and end together, and the parts of its saved factor.

use std::path::Path;
use std::sync::Arc;

use dense::Scalar;

use super::{Rows, Solver};
use crate::error::Result;
use crate::runtime::{Budget, Job, Pool, Progress, system};
use crate::storage::{self, Header, Parts, Role};
use crate::stream::Reader;
use crate::team::Team;
use crate::tree::Geometry;

/// Zero `threads` stand for this rank's share of the cores.
pub(super) fn new_pool(team: &Team, threads: usize) -> Result<Pool> {
    Pool::new(threads, team.cores())
}

/// Runs `work` on a pool, with the same outcome on all ranks.
pub(super) fn launch<R: Send>(
    team: &Team,
    pool: Result<Arc<Pool>>,
    budget: &Budget,
    progress: Option<Progress>,
    work: impl FnOnce(&Job) -> Result<R> + Send,
) -> Result<R> {
    team.together(|| {
        pool?.run(budget, progress, |job| {
            team.admit(job);
            work(job)
        })
    })
}

/// Opens the file that this rank reads.
pub(super) fn open_file<'a>(
    team: &Team,
    path: &Path,
    progress: storage::Progress<'a>,
) -> Result<(Header, Reader<'a>)> {
    match team.is_linked() {
        true => storage::open_part(team, path, progress),
        false => storage::open(path, Role::Whole, progress),
    }
}

/// Reads the points of a part, with the rows that its rank had.
pub(super) fn get_rows(reader: &mut Reader, team: &Team) -> Result<(Arc<Geometry>, Rows)> {
    let unknowns = reader.get()?;
    reader.allow_sizes(unknowns);
    let geometry = Arc::new(reader.get::<Geometry>()?);
    let [first, count] = reader.get()?;
    let rows = Rows::new(team.clone(), geometry.grid("a part of a factor")?, first, count)?;
    Ok((geometry, rows))
}

impl<T: Scalar> Solver<T> {
    pub fn team(&self) -> &Team {
        &self.rows.team
    }

    /// The processes that divide the machine's memory. A user who sets a limit has seen to those of other teams.
    pub(super) fn sharers(&self) -> usize {
        let outsiders = if self.memory_limit.is_some() { 0 } else { self.team().outsiders() };
        self.team().sharers() + outsiders
    }

    /// The bytes that a plan may count on. What is free has no part in it, so it is the same in every run.
    pub(super) fn planned_memory(&self) -> usize {
        self.memory_limit.unwrap_or(usize::MAX).min(system::total_memory() / self.sharers())
    }

    pub(super) fn save_parts(&self, path: &Path) -> Result<()> {
        let factored = self.factored()?;
        let own = self.rows.given[self.team().rank()];
        let parts = Parts::new(self.team(), path, T::IS_COMPLEX)?;
        let draft = self.run(|job| {
            parts.draft(Self::meter(job, factored), &|writer| {
                writer.put(&self.geometry.unknowns()).put(&*self.geometry).put(&[own.corner[1], own.size[1]]);
                self.put_factor(writer, factored);
            })
        })?;
        parts.place(draft)
    }
}
