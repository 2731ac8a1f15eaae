//! What ranks add to the plan of a grid: they must all plan alike, and each factors its share of the tree.

use std::sync::Arc;

use dense::Scalar;
use factor::recursion::Crown;
use operator::{Coefficients, GridMatrix};
use runtime::error::Result;
use team::Team;
use tree::{Boxes, Partition};

use super::{Design, GridPath};

/// The part of a tree that is factored here. For one process it is the whole.
pub struct Part<T> {
    /// Over its unknowns.
    pub boxes: Boxes,
    pub crown: Option<Crown>,
    /// Those on its boxes.
    pub coefficients: Arc<Coefficients<T>>,
}

pub fn processes<T: Scalar>(matrix: &GridMatrix<T>) -> usize {
    team(matrix).size()
}

fn team<T: Scalar>(matrix: &GridMatrix<T>) -> &Team {
    matrix.convolution.table.slab.team()
}

impl<T: Scalar> GridPath<'_, T> {
    /// Unwinds unless all ranks are about to build this design.
    pub(super) fn confirm(&self, design: &Design) {
        team(&self.matrix).agree(|| format!("an attempt at {:.6e} with {:?}", design.threshold, design.cuts));
    }

    /// Runs `work`, whose failure is then the same on all ranks, so that they can recover from it together.
    pub(super) fn recoverable<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        team(&self.matrix).together(work)
    }

    /// This rank's boxes of points.
    pub(super) fn own_boxes(&self, partition: &Partition) -> Boxes {
        partition.subtree(team(&self.matrix).rank())
    }

    /// From those.
    pub(super) fn own_part<S: Scalar>(
        &self,
        partition: &Partition,
        boxes: Boxes,
        coefficients: Arc<Coefficients<S>>,
    ) -> Result<Part<S>> {
        let (team, grid) = (team(&self.matrix), &self.model.grid);
        let boxes = boxes.widened(grid.components);
        if team.size() == 1 {
            return Ok(Part { boxes, crown: None, coefficients });
        }
        let share = &partition.shares[team.rank()];
        let crown = Crown {
            team: team.clone(),
            grid: grid.extent(),
            windows: partition.shares.iter().map(|share| share.window.widened(grid.components)).collect(),
            rounds: share.rounds.clone(),
            merged: share.merge.map(|window| window.widened(grid.components)),
        };
        let coefficients = Arc::new(coefficients.dealt(team, &team.bands(crown.grid), &crown.windows));
        self.job.budget.charge(coefficients.bytes(), "the coefficients")?;
        Ok(Part { boxes, crown: Some(crown), coefficients })
    }
}
