//! How the matrix is divided among ranks. With one rank, each part is the whole and nothing travels.

mod dealing;
mod formula;
mod lookup;
mod transposition;

use std::ops::Range;

use dense::Scalar;
use runtime::error::Result;
use stream::Stored;
use team::{Space, Team};

pub use lookup::Lookup;
pub(crate) use transposition::Transposition;

use crate::{Green, Table};
use formula::Formula;

/// The even share of a table's values that this rank holds.
#[derive(Clone)]
pub struct Slab<T> {
    team: Team,
    /// The values in the whole table.
    count: usize,
    /// What stands in for the other ranks' values, if the kernel is built in, scalar and free of periods.
    formula: Option<Formula<T>>,
}

impl<T: Scalar> Slab<T> {
    pub fn new(team: &Team, count: usize) -> Self {
        Self { team: team.clone(), count, formula: None }
    }

    /// The indices of its values.
    pub fn range(&self) -> Range<usize> {
        self.share(self.count)
    }

    fn of_rank(&self, rank: usize) -> Range<usize> {
        self.team.share(self.count, rank)
    }

    /// This rank's share of that many other things.
    pub fn share(&self, count: usize) -> Range<usize> {
        self.team.share(count, self.team.rank())
    }

    pub fn is_whole(&self) -> bool {
        self.team.size() == 1
    }

    pub fn team(&self) -> &Team {
        &self.team
    }

    pub fn space(&self) -> Space {
        self.team.space()
    }
}

impl<T: Scalar> Table<T> {
    /// Tells it of the built-in kernel that it came from, if any.
    #[inline(never)]
    pub fn knowing(mut self, green: Option<Green>) -> Result<Self> {
        let grid = &self.grid;
        let green = green.filter(|_| !self.slab.is_whole() && grid.components == 1 && !grid.is_periodic());
        self.slab.formula = green.map(|green| Formula::new(green, grid, self.values.nrows())).transpose()?;
        Ok(self)
    }

    /// Something that is found from the table and that a plan rests on. The first rank finds it for all, so that they
    /// plan alike even on unlike processors.
    pub fn measure<M: Stored>(&self, measure: impl FnOnce(&Lookup<T>) -> M) -> M {
        let team = &self.slab.team;
        team.broadcast(self.consult(|lookup| (team.rank() == 0).then(|| measure(lookup))))
    }
}
