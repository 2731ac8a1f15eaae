//! The memory that a factorization will take, from the sizes of its skeletons.

use dense::Scalar;

use super::attempt::Recursion;
use crate::skeleton::{Block, Form, Interface, Shape};
use crate::tree::BoxKind;

/// The vectors that the self-check holds at once.
const CHECK_VECTORS: usize = 6;
/// The bytes for each unknown that the check of a coarse factor holds.
const CONTRACTION: usize = 128;
/// The rank of `Z W` over its bound, at the tolerance and in a coarse factor.
const TRANSFER_RANK: [f64; 2] = [0.5, 0.75];
/// The scalars for each row of an HSS matrix, with the low-rank terms that update it.
const HSS_ROW: usize = 2000;
/// What the allocator and a node's own fields add to each box.
const OVERHEAD: usize = 400;

pub fn check_bytes<T>(unknowns: usize) -> usize {
    CHECK_VECTORS * unknowns * size_of::<T>()
}

/// A running estimate, as the kinds of box come in.
pub struct Estimate {
    symmetric: bool,
    recursion: Recursion,
    coarse: bool,
    /// Whether each block is freed once its kind is factored.
    frees_blocks: bool,
    /// What the self-check holds.
    checking: usize,
    /// For each kind, the rank of `S` if the modal form can reach it.
    ranks: Vec<Option<usize>>,
    /// What the factor keeps and what the largest merge holds: if the boxes of each kind share a basis, and if not.
    totals: [[usize; 2]; 2],
}

impl Estimate {
    pub fn new<T>(
        unknowns: usize,
        symmetric: bool,
        recursion: Recursion,
        coarse: bool,
        on_grid: bool,
    ) -> Self {
        Self {
            symmetric,
            recursion,
            coarse,
            frees_blocks: on_grid && recursion != Recursion::Pivoted,
            checking: if coarse { CONTRACTION * unknowns } else { check_bytes::<T>(unknowns) },
            ranks: vec![],
            totals: [[0; 2]; 2],
        }
    }

    /// Counts the next kind, of which `copies` boxes are factored.
    pub fn add<T: Scalar>(&mut self, kind: &BoxKind, shape: &Shape<T>, block: &Block<T>, copies: usize) {
        let apart = self.apart(shape, block, copies);
        let order = kind
            .split
            .as_ref()
            .and_then(|split| Some(self.ranks[split.halves[0]]? + self.ranks[split.halves[1]]?));
        let modal = order.zip(shape.interface.as_ref()).map_or(apart, |(order, interface)| {
            let (ways, inputs) = (if self.symmetric { 1 } else { 2 }, shape.interpolation.inputs);
            let shared = (inputs + ways * interface.points()) * order / 2 * size_of::<T>()
                + block.kernel.bytes() * ways / 3;
            let own = OVERHEAD + ways * order * order / 2 * size_of::<T>();
            // The modes take the place of the block.
            [(shared + copies * own).saturating_sub(block.bytes()), 2 * inputs * order * size_of::<T>()]
        });
        self.count([modal, apart]);
        let weights = block.weights.as_ref().filter(|_| kind.split.is_none() || order.is_some());
        self.ranks.push(weights.map(|weights| 4 * weights.modes / 3));
    }

    /// Counts one box that is never modal, and that no later kind rests on.
    pub fn add_apart<T: Scalar>(&mut self, shape: &Shape<T>, block: &Block<T>) {
        self.count([self.apart(shape, block, 1); 2]);
    }

    /// What boxes with no shared basis add to the memory that is held, and what one of their merges holds.
    fn apart<T: Scalar>(&self, shape: &Shape<T>, block: &Block<T>, copies: usize) -> [usize; 2] {
        let kept = copies * node_bytes(shape, block, self.symmetric, self.recursion, self.coarse);
        [
            kept.saturating_sub(if self.frees_blocks { block.bytes() } else { 0 }),
            copies.min(1) * merge_bytes(shape, block, self.recursion),
        ]
    }

    fn count(&mut self, cases: [[usize; 2]; 2]) {
        for (total, [kept, merging]) in self.totals.iter_mut().zip(cases) {
            *total = [total[0] + kept, total[1].max(merging)];
        }
    }

    /// The most memory that is held at once. Only with `smooth` coefficients does it count on the modal form.
    pub fn bytes(&self, smooth: bool) -> usize {
        let [kept, merging] = self.totals[usize::from(!smooth)];
        // The largest merges run a few at a time, and are over when the self-check starts.
        kept + (dense::parallel::threads().min(4) * merging).max(self.checking)
    }
}

/// What the factor keeps for one box. Only the rank of `Z W` is a guess.
pub fn node_bytes<T: Scalar>(
    shape: &Shape<T>,
    block: &Block<T>,
    symmetric: bool,
    recursion: Recursion,
    coarse: bool,
) -> usize {
    let (ways, r) = (if symmetric && recursion != Recursion::Recut { 1 } else { 2 }, &shape.interpolation);
    if recursion == Recursion::Pivoted {
        let (pivots, points) = (r.dropped.len(), shape.interface.as_ref().map_or(0, Interface::points));
        let scalars = pivots * (pivots + 4 * r.outputs()) + points * r.inputs / 2;
        return 4 * OVERHEAD + block.kernel.bytes() + scalars * size_of::<T>();
    }
    let Some(interface) = &shape.interface else { return OVERHEAD + block.kernel.bytes() * ways / 2 };
    let transfer = match block.form {
        Form::Dense => interface.points() * r.inputs / 2,
        _ => {
            (interface.points() + r.outputs())
                * (TRANSFER_RANK[usize::from(coarse)] * r.links().min(interface.points()) as f64) as usize
        }
    };
    OVERHEAD + block.kernel.bytes() * ways / 2 + ways * transfer * size_of::<T>()
}

/// What one merge holds while it runs.
pub fn merge_bytes<T: Scalar>(shape: &Shape<T>, block: &Block<T>, recursion: Recursion) -> usize {
    let points = shape.interpolation.inputs;
    let per_point = match block.form {
        Form::Top if recursion == Recursion::Pivoted => 5 * points,
        _ if recursion == Recursion::Pivoted => 10 * points,
        Form::Dense | Form::Top => 4 * points,
        Form::LowRank => 2 * points,
        Form::Compressed => HSS_ROW.min(2 * points),
    };
    points * per_point * size_of::<T>() + 2 * block.kernel.bytes()
}
