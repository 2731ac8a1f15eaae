//! The top of a tree that is divided among ranks, where remainders, charges and fields travel in messages.
//! [`Partition`](crate::tree::Partition) says who has what.

use dense::{LogDet, Scalar};

use crate::factor::forms::Kept;
use crate::skeleton::Shape;
use crate::stream::Stored;
use crate::team::Team;
use crate::tree::{Round, Window};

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
    pub fn ascend<M: Stored>(&self, mut held: Option<M>, mut merge: impl FnMut([M; 2]) -> M) -> Option<M> {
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
    pub fn descend<M: Stored>(&self, mut given: Option<M>, mut split: impl FnMut(M) -> [M; 2]) -> Option<M> {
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

    /// The number in the whole grid of an unknown of this rank's subtree.
    pub fn unknown(&self, own: usize) -> usize {
        let Window { corner: [x, y], size: [nx, _] } = self.windows[self.team.rank()];
        x + own % nx + self.grid[0] * (y + own / nx)
    }
}
