//! Which form each kind of box takes on a grid: the one that the cost model finds cheapest for its size.

use super::cost::{self, Number, Sizes, Work};
use crate::skeleton::Form;
use crate::skeleton::grid::{ModeCount, Pilot, Policy, Weakness};

/// A box with a longer skeleton is not tested for weak coupling: it would have shown in its halves.
const WEAK_UP_TO: usize = 700;
/// The largest share of modes in the skeleton of a leaf, where the modal form starts.
const SHARE: f64 = 0.5;
/// The work on modes is cubic, and that on skeletons is their square times the rank. So modes pay while their
/// number, times the square of their share of the skeleton, is below this share of the rank.
const MODES_PAY: f64 = 0.3;
/// Beyond this many modes for each unit of the rank, HSS matrices cost less whatever that share is.
const MOST_MODES: f64 = 8.0;
/// An HSS matrix is smaller than a dense one from this many rows for each unit of its rank.
const HSS_SMALLER: f64 = 5.0;
/// Thresholds rise in boxes of more than this many points, as this power of their number.
const GRADED_FROM: f64 = 256.0;
const GRADING: f64 = 0.4;

/// By how much the threshold may be raised in a box of `area` points, up to `most`.
///
/// A skeleton leaves its errors along the edge of its box, and a wave gathers those of every edge that it crosses.
/// It crosses few edges of large boxes, whose skeletons cost the most.
pub fn slack(area: usize, most: f64) -> f64 {
    (area as f64 / GRADED_FROM).powf(GRADING).min(most).max(1.0)
}

/// Where one form gives way to the next.
#[derive(Clone, Copy, PartialEq)]
pub struct Crossover {
    /// The most skeleton points, of both halves together, in a merge of the dense form.
    pub dense: usize,
    /// The same for the low-rank form with a dense `S`.
    pub low_rank: usize,
    /// The most points that the low-rank form pivots among. That shortens a skeleton, at a cubic cost.
    pub pivoted: usize,
    /// The most points in a dense block of `G` and `Z`, beyond the dense form.
    pub interface: usize,
    /// The most modes that the largest box may pass to its surroundings, for `S` to be kept in low rank.
    pub modes: usize,
}

/// What a kernel's skeletons are expected to be like, at one threshold.
#[derive(Clone, Copy, PartialEq)]
pub struct Outlook {
    /// The points of a skeleton for each point along the boundary.
    pub layers: f64,
    digits: f64,
    oscillation: f64,
}

impl Outlook {
    pub fn new(pilot: &Pilot, threshold: f64) -> Self {
        // Larger boxes carry larger charges than the pilot, and have longer skeletons for their size.
        Self {
            layers: 1.1 * pilot.layers(threshold / 2.0),
            digits: pilot.digits(threshold),
            oscillation: pilot.oscillation,
        }
    }

    /// The rank of a strip of skeleton points, as seen from a region that touches its ends. Each octave of
    /// distances adds a point for each digit, and waves add two for each wavelength on either side.
    pub fn rank(&self, points: f64) -> f64 {
        let waves = 1.9 * self.oscillation * points / self.layers.max(0.5);
        (self.digits * (points / 8.0).max(2.0).log2() * 1.2 + waves).min(points)
    }

    /// A merge halfway in shape between that of two squares and that of two oblongs.
    fn typical(&self, inputs: f64) -> Sizes {
        let interface = 0.28 * inputs;
        Sizes { inputs, interface, outputs: inputs - interface, rank: self.rank(interface) }
    }

    /// Whether skeletons can be chosen from Gram matrices.
    pub fn is_coarse(&self) -> bool {
        self.digits < 7.0
    }
}

/// Which forms a factor may use.
#[derive(Clone, Copy, PartialEq)]
pub enum Repertoire {
    /// Each where it is fastest.
    All,
    /// No HSS matrices and no modes.
    Dense,
    /// HSS matrices as soon as they are smaller than dense ones.
    Compressed,
    Fixed(Crossover),
}

/// The answers to all questions of form.
#[derive(Clone, Copy, PartialEq)]
pub struct Forms {
    pub crossover: Crossover,
    pub outlook: Outlook,
    pub number: Number,
    /// The [`slack`] of the largest boxes.
    pub most_slack: f64,
}

/// The largest size, in steps of a tenth, before `stays` first fails.
fn last_size(from: f64, stays: impl Fn(f64) -> bool) -> usize {
    let mut sizes = std::iter::successors(Some(from), |size| Some(1.1 * size)).take_while(|&size| size < 1e7);
    sizes.find(|size| !stays(1.1 * size)).map_or(usize::MAX, |size| size as usize)
}

impl Forms {
    /// `unlike` is the number of unknowns in boxes that do not share their factor, `longest` the length of the
    /// longest skeleton, and `passes` the number of columns that will go through the factor.
    pub fn new(
        repertoire: Repertoire,
        outlook: Outlook,
        number: Number,
        [unlike, longest]: [f64; 2],
        passes: f64,
        most_slack: f64,
    ) -> Self {
        let seconds = |form: Form, inputs: f64| {
            let work = Work::merge(form, outlook.typical(inputs));
            work.factor_seconds(number) + passes * work.pass_seconds(number, 32.0) / 32.0
        };
        // The dense form also pivots among all points of both halves. That is done once for each kind of box, and
        // the largest boxes are all of different kinds.
        let pivoting = |inputs: f64, points: f64| {
            let boxes = unlike * (6.0 * outlook.layers / inputs).powi(2);
            number.seconds(cost::pivoting(points, outlook.is_coarse()))
                / (1.0 + boxes.min(boxes * boxes / 16.0))
        };
        let dense = last_size(60.0, |inputs| {
            seconds(Form::Dense, inputs) + pivoting(inputs, inputs)
                <= seconds(Form::LowRank, inputs) + pivoting(inputs, 0.75 * inputs)
        });
        let low_rank =
            last_size(400.0, |inputs| seconds(Form::LowRank, inputs) <= seconds(Form::Compressed, inputs));
        // The points that pivoting would drop lengthen the merge of each box of the kind, and the skeletons above.
        let pivoted = last_size(100.0, |points| {
            let (boxes, rank) =
                (unlike * (4.0 * outlook.layers / points).powi(2), outlook.rank(points / 3.0));
            cost::pivoting(points, outlook.is_coarse())
                <= ((300.0 + 10.0 * boxes) * points + 30.0 * longest * longest / points) * rank * rank
        });
        let interface = last_size(200.0, |points| !Work::compresses(points, outlook.rank(points)));
        let modes = (MOST_MODES * Outlook { oscillation: 0.0, ..outlook }.rank(2000.0).max(100.0)) as usize;
        let fastest = Crossover { dense, low_rank, pivoted, interface, modes };
        let smaller = last_size(200.0, |points| points < HSS_SMALLER * outlook.rank(points)).min(interface);
        let crossover = match repertoire {
            Repertoire::All => fastest,
            Repertoire::Dense => {
                Crossover { low_rank: usize::MAX, interface: usize::MAX, modes: 0, ..fastest }
            }
            Repertoire::Compressed => {
                Crossover { low_rank: smaller.saturating_mul(2).min(low_rank), interface: smaller, ..fastest }
            }
            Repertoire::Fixed(crossover) => crossover,
        };
        Self { crossover, outlook, number, most_slack }
    }

    /// For the compressed matrix and the pivoted factor, which have no `S` and so no modes.
    pub fn for_products(self) -> Self {
        Self {
            crossover: Crossover { interface: self.dense_interface(true), modes: 0, ..self.crossover },
            ..self
        }
    }
}

impl Policy for Forms {
    fn slack(&self, area: usize) -> f64 {
        slack(area, self.most_slack)
    }

    fn form(&self, points: usize) -> Form {
        match points {
            _ if points <= self.crossover.dense => Form::Dense,
            _ if points <= self.crossover.low_rank => Form::LowRank,
            _ => Form::Compressed,
        }
    }

    fn condensed(&self, points: usize) -> usize {
        self.outlook.rank(points as f64) as usize + 24
    }

    fn bounds_charges(&self) -> bool {
        self.number.is_single()
    }

    fn pivots_among(&self, points: usize) -> bool {
        points <= self.crossover.pivoted
    }

    /// Between weakly coupled boxes `G` is applied but never inverted, and its HSS form pays sooner.
    fn dense_interface(&self, weak: bool) -> usize {
        match self.crossover.interface {
            points if !weak || points == usize::MAX => points,
            points => {
                points.min(last_size(200.0, |points| points < 3.0 * HSS_SMALLER * self.outlook.rank(points)))
            }
        }
    }

    fn mode_share(&self, points: usize) -> Option<f64> {
        (points <= WEAK_UP_TO && self.crossover.modes > 0).then_some(SHARE)
    }

    fn weakness(&self, ModeCount { modes, points, largest, leaf }: ModeCount) -> Weakness {
        let (share, rank) = (modes as f64 / points as f64, self.crossover.modes as f64 / MOST_MODES);
        match leaf {
            _ if largest > self.crossover.modes => Weakness::None,
            true if share <= SHARE && largest as f64 * share * share <= MODES_PAY * rank => {
                Weakness::SharedBasis
            }
            false if 3 * modes <= points => Weakness::OwnBasis,
            _ => Weakness::None,
        }
    }
}
