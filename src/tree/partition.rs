//! The tree of boxes, divided among the ranks.
//!
//! The first cuts divide the ranks as they divide the grid, until each rank has one box. That box and all below it
//! are the rank's *subtree*. The boxes above are the *crown*. Each of them is merged by the first rank of its second
//! half, so no rank merges more than one. If the grid is too small to be cut that often, some ranks have nothing.

use std::ops::Range;

use stream::stored_fields;

use super::{BoxKind, Boxes, Cuts, Grid, Split, Window};

/// What a rank does at one level of the crown.
#[derive(Clone, Copy, Default)]
pub struct Round {
    /// The rank that merges the box that this one holds by then.
    pub parent: Option<usize>,
    /// The ranks that hold the halves of the box that this one merges.
    pub halves: Option<[usize; 2]>,
}

stored_fields!(Round { parent, halves });

/// One rank's share of the tree.
#[derive(Clone, Default)]
pub struct Share {
    /// Where its subtree lies.
    pub window: Window,
    /// The kinds in its subtree, in ascending order, and then that of its merge.
    pub kinds: Vec<usize>,
    /// The box that it merges.
    pub merge: Option<Window>,
    /// From the root down.
    pub rounds: Vec<Round>,
}

pub struct Partition {
    pub boxes: Boxes,
    /// By rank.
    pub shares: Vec<Share>,
    /// For each kind, the ranks that have a box of it.
    pub users: Vec<Vec<usize>>,
}

impl Partition {
    pub fn new(grid: &Grid, cuts: Cuts) -> Self {
        let boxes = Boxes::new(grid, cuts);
        let (users, shares) = (vec![vec![]; boxes.kinds.len()], vec![Share::default(); cuts.ranks]);
        let mut this = Self { boxes, shares, users };
        this.divide(this.boxes.kinds.len() - 1, [0; 2], 0..cuts.ranks, 0);
        let depth = this.shares.iter().map(|share| share.rounds.len()).max().unwrap_or(0);
        for (rank, share) in this.shares.iter_mut().enumerate() {
            share.rounds.resize(depth, Round::default());
            share.kinds.iter().for_each(|&kind| this.users[kind].push(rank));
        }
        this
    }

    /// Gives a box to some ranks, and returns the one that holds it in the end.
    fn divide(&mut self, kind: usize, corner: [usize; 2], ranks: Range<usize>, depth: usize) -> usize {
        let BoxKind { size, split, .. } = self.boxes.kinds[kind].clone();
        let window = Window { corner, size };
        let Some(Split { axis, at, halves }) = split.filter(|_| ranks.len() > 1) else {
            let share = &mut self.shares[ranks.start];
            (share.window, share.kinds) = (window, self.boxes.below(kind));
            return ranks.start;
        };
        let (middle, mut beyond) = (ranks.start + ranks.len() / 2, corner);
        beyond[axis] += at;
        let holders = [
            self.divide(halves[0], corner, ranks.start..middle, depth + 1),
            self.divide(halves[1], beyond, middle..ranks.end, depth + 1),
        ];
        holders.iter().for_each(|&rank| self.round(rank, depth).parent = Some(middle));
        self.round(middle, depth).halves = Some(holders);
        self.shares[middle].kinds.push(kind);
        self.shares[middle].merge = Some(window);
        middle
    }

    fn round(&mut self, rank: usize, depth: usize) -> &mut Round {
        let rounds = &mut self.shares[rank].rounds;
        rounds.resize(rounds.len().max(depth + 1), Round::default());
        &mut rounds[depth]
    }

    /// A rank's subtree, as the tree over its window.
    pub fn subtree(&self, rank: usize) -> Boxes {
        let Share { window, kinds, merge, .. } = &self.shares[rank];
        let renumbered = |&kind: &usize| {
            let mut kind = self.boxes.kinds[kind].clone();
            let halves = kind.split.iter_mut().flat_map(|split| &mut split.halves);
            halves.for_each(|half| *half = kinds.partition_point(|other| other < half));
            kind
        };
        Boxes {
            size: window.size,
            kinds: kinds[..kinds.len() - merge.iter().len()].iter().map(renumbered).collect(),
        }
    }
}
