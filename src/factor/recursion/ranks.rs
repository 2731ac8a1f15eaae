//! The *crown*: the top of a tree that is divided among ranks, where remainders, charges and fields travel in messages.
//! [`Partition`](tree::Partition) says who has what.

use dense::{Entry, LogDet, MatMut, Reborrow, Scalar};
use runtime::error::Result;
use skeleton::Shape;
use stream::Stored;
use team::{Space, Team};
use tree::{Round, Window};

use super::{Frame, Hierarchy};
use crate::forms::Kept;

/// One rank's place in the tree.
#[derive(Clone)]
pub struct Crown {
    pub team: Team,
    /// The size of the whole grid.
    pub grid: [usize; 2],
    /// Where each rank's subtree lies.
    pub windows: Vec<Window>,
    /// From the root down.
    pub rounds: Vec<Round>,
    /// Where the box lies that this rank merges. A factor that was loaded has no need of it.
    pub merged: Option<Window>,
}

/// The box of the crown that a rank has merged.
pub struct Merge<T: Scalar, N> {
    pub area: usize,
    pub shape: Shape<T>,
    pub node: N,
    pub det: LogDet,
}

impl<T: Scalar, N: Kept> Merge<T, N> {
    pub fn bytes(&self) -> usize {
        self.shape.bytes() + self.node.bytes()
    }
}

impl Crown {
    /// Carries what this rank's subtree hands up towards the root. `merge` is called if this rank has a box of the
    /// crown. Returns what the root hands up, on the rank that has it.
    #[inline(never)]
    pub fn ascend<M: Stored>(&self, mut held: Option<M>, merge: &mut dyn FnMut([M; 2]) -> M) -> Option<M> {
        let rank = self.team.rank();
        for round in self.rounds.iter().rev() {
            let sent =
                round.parent.filter(|&parent| parent != rank).and_then(|parent| Some((held.take()?, parent)));
            let from: Vec<usize> = round.halves.into_iter().flatten().filter(|&half| half != rank).collect();
            let mut received =
                self.team.trade(sent.iter().map(|(value, to)| (value, vec![*to])), &from).into_iter();
            drop(sent);
            if let Some(halves) = round.halves {
                let halves = halves.map(|half| if half == rank { held.take() } else { received.next() });
                held = Some(merge(halves.map(|half| half.expect("each half is handed up"))));
            }
        }
        held
    }

    /// The way back, from what the root is `given`. Returns what this rank's subtree is given.
    #[inline(never)]
    pub fn descend<M: Stored>(&self, mut given: Option<M>, split: &mut dyn FnMut(M) -> [M; 2]) -> Option<M> {
        let rank = self.team.rank();
        for round in &self.rounds {
            let parts = round.halves.into_iter().flat_map(|halves| {
                split(given.take().expect("each box is given its part")).into_iter().zip(halves)
            });
            let (kept, sent): (Vec<_>, Vec<_>) = parts.partition(|&(_, half)| half == rank);
            let from = round.parent.filter(|&parent| parent != rank);
            let received =
                self.team.trade(sent.iter().map(|(value, to)| (value, vec![*to])), from.as_slice());
            given = kept.into_iter().map(|(value, _)| value).chain(received).next().or(given);
        }
        given
    }

    /// Lets `sweep` work on the columns `x` where they lie over this rank's subtree.
    #[inline(never)]
    pub(super) fn on_subtree<V: Entry>(&self, x: MatMut<V>, sweep: &dyn Fn(MatMut<V>)) {
        let Self { team, windows, .. } = self;
        let bands = team.bands(self.grid);
        if *windows == bands {
            return sweep(x);
        }
        let mut own = team.dealt(x.rb(), &bands, windows);
        sweep(own.view_mut());
        team.deal(own.view(), windows, &bands, x);
    }

    /// The number in the whole grid of an unknown of this rank's subtree.
    pub fn unknown(&self, own: usize) -> usize {
        let Window { corner: [x, y], size: [nx, _] } = self.windows[self.team.rank()];
        x + own % nx + self.grid[0] * (y + own / nx)
    }
}

impl<T: Scalar> Frame<T> {
    /// Where the entries of its vectors lie.
    pub fn space(&self) -> Space {
        self.team().space()
    }

    /// Runs `work`, whose failure is then the same on all ranks.
    pub fn together<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        self.team().together(work)
    }

    fn team(&self) -> &Team {
        self.crown.as_ref().map_or(Team::alone(), |crown| &crown.team)
    }
}

impl<T: Scalar, N> Hierarchy<T, N> {
    /// Takes what the root hands up through the crown, if there is one, and returns what comes back down. `up` and
    /// `down` are the passes in this rank's box there, and `top` makes what the highest box is given.
    pub(super) fn across<U: Stored, D: Stored, S>(
        &self,
        handed: Option<U>,
        up: impl Fn(&Merge<T, N>, [U; 2]) -> (U, S),
        top: impl FnOnce(U) -> D,
        down: impl Fn(&Merge<T, N>, S, D) -> [D; 2],
    ) -> Option<D> {
        let Some(crown) = &self.frame.crown else { return handed.map(top) };
        let (merge, mut saved) = (|| self.merge.as_ref().expect("the rank has a box in its round"), None);
        let highest = crown.ascend(handed, &mut |halves| {
            let (handed, trace) = up(merge(), halves);
            saved = Some(trace);
            handed
        });
        crown.descend(highest.map(top), &mut |given| {
            down(merge(), saved.take().expect("it has gone up"), given)
        })
    }
}
