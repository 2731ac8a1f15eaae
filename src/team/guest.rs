//! One team at work in a call of another, as when a loaded factor preconditions a solver.
//!
//! The guest's messages go over the host's link. On two links, a rank that fails would say so on one while the
//! others wait on the second.

use std::sync::Arc;

use runtime::error::{Result, ensure};

use super::Team;
use super::link::Link;

/// A team whose messages go over another's link until this is dropped.
pub struct Guest<'a>(&'a Team);

impl Team {
    /// Fails unless `other` has the same processes in the same order.
    pub fn host<'a>(&self, other: &'a Self) -> Result<Guest<'a>> {
        let place = |team: &Self| (team.is_linked(), team.rank(), team.size());
        let identities = self.gather(&[other.identity]);
        ensure!(
            place(self) == place(other) && identities.iter().all(|&identity| identity == other.identity),
            Unsupported,
            "over MPI, the preconditioner must come from the same tree as s, or from the same ranks in the same order"
        );
        if let Some(link) = &other.link {
            *link.host() = self.link.clone();
        }
        Ok(Guest(other))
    }

    /// The link that carries its messages now.
    pub(super) fn line(&self) -> Option<Arc<Link>> {
        self.link.as_ref().map(|link| link.host().clone().unwrap_or_else(|| link.clone()))
    }
}

impl Drop for Guest<'_> {
    fn drop(&mut self) {
        if let Some(link) = &self.0.link {
            *link.host() = None;
        }
    }
}
