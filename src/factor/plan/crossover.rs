//! Which form each kind of box takes on a grid.

use crate::skeleton::Form;
use crate::skeleton::grid::{ModeCount, Policy, Weakness};

/// A box with a longer skeleton is not tested for weak coupling: it would have shown in its halves.
const WEAK_UP_TO: usize = 700;
/// The largest share of modes in the skeleton of a leaf, where the modal form starts.
const SHARE: f64 = 0.5;
/// The modes of the largest box, times the square of their share, compare the cost of the modal form with that of
/// the forms without low rank. It pays up to this value.
const COST: f64 = 34.0;

/// Where one form gives way to the next.
#[derive(Clone, Copy)]
pub struct Crossover {
    /// The most skeleton points, of both halves together, in a merge of the dense form.
    pub dense: usize,
    /// The same for the low-rank form.
    pub low_rank: usize,
    /// The most points that the low-rank form pivots among. That shortens a skeleton, at a cubic cost.
    pub pivoted: usize,
    /// The most points in a dense block of `G` and `Z`, beyond the dense form.
    pub interface: usize,
    /// The most modes that the largest box may pass to its surroundings, for `S` to be kept in low rank.
    pub modes: usize,
}

impl Crossover {
    /// Where each form is fastest.
    pub const AUTO: Self = Self { dense: 120, low_rank: 4500, pivoted: 500, interface: 3200, modes: 900 };
    /// No HSS matrices.
    pub const DENSE_BLOCK: Self =
        Self { low_rank: usize::MAX, interface: usize::MAX, modes: 0, ..Self::AUTO };
    /// HSS matrices as soon as they are smaller than dense ones.
    pub const COMPRESSED_BLOCK: Self = Self { low_rank: 1200, interface: 600, ..Self::AUTO };

    /// Where `G` is applied but never inverted, its HSS form pays sooner. That holds in the compressed matrix,
    /// which has no `S` and so no modes, and between weakly coupled boxes.
    pub fn for_products(self) -> Self {
        let interface = if self.interface == usize::MAX { self.interface } else { self.interface.min(1200) };
        Self { interface, modes: 0, ..self }
    }
}

impl Policy for Crossover {
    fn form(&self, points: usize) -> Form {
        match points {
            _ if points <= self.dense => Form::Dense,
            _ if points <= self.low_rank => Form::LowRank,
            _ => Form::Compressed,
        }
    }

    fn pivots_among(&self, points: usize) -> bool {
        points <= self.pivoted
    }

    fn dense_interface(&self, weak: bool) -> usize {
        if weak { self.for_products().interface } else { self.interface }
    }

    fn mode_share(&self, points: usize) -> Option<f64> {
        (points <= WEAK_UP_TO && self.modes > 0).then_some(SHARE)
    }

    fn weakness(&self, ModeCount { modes, points, largest, leaf }: ModeCount) -> Weakness {
        let share = modes as f64 / points as f64;
        match leaf {
            _ if largest > self.modes => Weakness::None,
            true if share <= SHARE && largest as f64 * share * share <= COST => Weakness::SharedBasis,
            false if 3 * modes <= points => Weakness::OwnBasis,
            _ => Weakness::None,
        }
    }
}
