//! Which form each kind of box takes on a grid: the one that the cost model finds cheapest for its size.

use skeleton::Form;
use skeleton::grid::{ModeCount, Policy, Weakness};

use super::cost::{BATCH_COLUMNS, Number, Precision, Work};
use super::skeleton_model::SkeletonModel;

/// Up to this many points, nothing in low rank is faster than a dense matrix.
const LEAST_LOW_RANK: f64 = 60.0;
/// Nor is an HSS matrix with up to this many rows.
const LEAST_HSS: f64 = 200.0;
/// Pivoting always pays among up to this many points.
const LEAST_PIVOTED: f64 = 100.0;
/// Without pivoting a skeleton keeps about a rank's worth of needless points. These are the multiplications that they
/// cost, for each point and each square of the rank: once for the kind, in each of its boxes, and in the largest boxes.
const NEEDLESS_PER_KIND: f64 = 300.0;
const NEEDLESS_PER_BOX: f64 = 10.0;
const NEEDLESS_IN_LARGEST: f64 = 30.0;
/// The points that a strip may condense to beyond its expected rank.
const SPARE_RANK: usize = 24;
/// An HSS matrix is smaller than a dense one from this many rows for each unit of its rank.
const HSS_SMALLER_ROWS: f64 = 5.0;
/// It is faster to apply from this many.
const HSS_FASTER_ROWS: f64 = 15.0;

/// A box with more points in its skeleton is not tested for weak coupling: it would have shown in its halves.
const LONGEST_TESTED: usize = 700;
/// The largest share of modes in a skeleton: where the modal form starts in a leaf, and where the weak form starts.
const MODAL_SHARE: f64 = 0.5;
const WEAK_SHARE: f64 = 1.0 / 3.0;
/// Beyond this many modes in the largest box, HSS matrices cost less.
const MOST_MODES: usize = 800;
/// The work on modes is cubic, and that on skeletons is their square times the rank. So modes pay while their
/// number, times the square of their share of the skeleton, is below this.
const MODES_PAY_BELOW: f64 = 30.0;

/// Thresholds rise in boxes of more than this many points, as the power below of their number.
const GRADED_FROM: f64 = 256.0;
const GRADING_POWER: f64 = 0.4;

/// By how much the threshold may be raised in a box of `area` points, up to `most`.
///
/// A skeleton leaves its errors along the edge of its box, and a wave gathers those of every edge that it crosses.
/// It crosses few edges of large boxes, whose skeletons cost the most.
pub fn slack(area: usize, most: f64) -> f64 {
    (area as f64 / GRADED_FROM).powf(GRADING_POWER).min(most).max(1.0)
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

/// What the cost of each form depends on.
pub struct Workload {
    pub skeletons: SkeletonModel,
    pub number: Number,
    /// The points in boxes that do not share their factor.
    pub unlike_points: f64,
    /// The points in the longest skeleton.
    pub longest_skeleton: f64,
    /// The columns that will go through the factor, counted once for each pass.
    pub column_passes: f64,
}

/// The largest size, in steps of a tenth, before `stays` first fails.
fn last_size(from: f64, stays: impl Fn(f64) -> bool) -> usize {
    const STEP: f64 = 1.1;
    /// No dense matrix of this order fits in memory.
    const ENDLESS: f64 = 1e5;
    let mut sizes =
        std::iter::successors(Some(from), |size| Some(STEP * size)).take_while(|&size| size < ENDLESS);
    sizes.find(|size| !stays(STEP * size)).map_or(usize::MAX, |size| size as usize)
}

impl Workload {
    pub fn crossover(&self, repertoire: Repertoire) -> Crossover {
        match repertoire {
            Repertoire::All => self.fastest(),
            Repertoire::Dense => self.fastest_dense(),
            Repertoire::Compressed => {
                let fastest = self.fastest();
                let interface = last_dense(&self.skeletons, HSS_SMALLER_ROWS).min(fastest.interface);
                Crossover {
                    low_rank: interface.saturating_mul(2).min(fastest.low_rank),
                    interface,
                    ..fastest
                }
            }
            Repertoire::Fixed(crossover) => crossover,
        }
    }

    /// With no HSS matrices and no modes.
    fn fastest_dense(&self) -> Crossover {
        let skeletons = &self.skeletons;
        Crossover {
            dense: last_size(LEAST_LOW_RANK, |inputs| {
                let dense = self.merge_seconds(Form::Dense, inputs) + self.pivoting_seconds(inputs, inputs);
                let low_rank = self.merge_seconds(Form::LowRank, inputs)
                    + self.pivoting_seconds(inputs, skeletons.typical_merge(inputs).outputs);
                dense <= low_rank
            }),
            pivoted: last_size(LEAST_PIVOTED, |points| skeletons.pivoting(points) <= self.needless(points)),
            low_rank: usize::MAX,
            interface: usize::MAX,
            modes: 0,
        }
    }

    fn fastest(&self) -> Crossover {
        Crossover {
            low_rank: last_size(2.0 * LEAST_HSS, |inputs| {
                self.merge_seconds(Form::LowRank, inputs) <= self.merge_seconds(Form::Compressed, inputs)
            }),
            interface: last_size(LEAST_HSS, |points| !Work::compresses(points, self.skeletons.rank(points))),
            modes: MOST_MODES,
            ..self.fastest_dense()
        }
    }

    /// What one merge with that many `inputs` takes, with all its passes.
    fn merge_seconds(&self, form: Form, inputs: f64) -> f64 {
        let work = Work::merge(form, self.skeletons.typical_merge(inputs));
        let batches = self.column_passes / BATCH_COLUMNS;
        (work.factoring(self.number) + work.pass(self.number, BATCH_COLUMNS) * batches).seconds()
    }

    /// That merge's share of the time to pivot among `points`, which is done once for its kind.
    fn pivoting_seconds(&self, inputs: f64, points: f64) -> f64 {
        /// Up to this many boxes of a size, those along the grid's edge are of kinds of their own.
        const FEW_BOXES: f64 = 16.0;
        // The box's own skeleton has two thirds of its inputs.
        let boxes = self.unlike_points / self.skeletons.area(inputs / 1.5);
        let others_of_kind = boxes * (boxes / FEW_BOXES).min(1.0);
        self.number.multiplying(self.skeletons.pivoting(points)).seconds() / (1.0 + others_of_kind)
    }

    /// The multiplications that it costs not to shorten a skeleton of that many `points` by pivoting.
    fn needless(&self, points: f64) -> f64 {
        let boxes = self.unlike_points / self.skeletons.area(points);
        // The interface is about a third as long as the skeleton.
        let rank = self.skeletons.rank(points / 3.0);
        let in_kind = (NEEDLESS_PER_KIND + NEEDLESS_PER_BOX * boxes) * points;
        let in_largest = NEEDLESS_IN_LARGEST * self.longest_skeleton.powi(2) / points;
        (in_kind + in_largest) * rank * rank
    }
}

/// The most points in an interface that has fewer than that many `rows_per_rank`.
fn last_dense(skeletons: &SkeletonModel, rows_per_rank: f64) -> usize {
    last_size(LEAST_HSS, |points| points < rows_per_rank * skeletons.rank(points))
}

/// The answers to all questions of form.
#[derive(Clone, Copy, PartialEq)]
pub struct Forms {
    pub crossover: Crossover,
    pub skeletons: SkeletonModel,
    pub number: Number,
    /// The [`slack`] of the largest boxes.
    pub most_slack: f64,
}

impl Forms {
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
        self.skeletons.rank(points as f64) as usize + SPARE_RANK
    }

    fn bounds_charges(&self) -> bool {
        self.number.precision == Precision::Single
    }

    fn pivots_among(&self, points: usize) -> bool {
        points <= self.crossover.pivoted
    }

    /// Between weakly coupled boxes `G` is applied but never inverted, and its HSS form pays sooner.
    fn dense_interface(&self, weak: bool) -> usize {
        match self.crossover.interface {
            points if !weak || points == usize::MAX => points,
            points => points.min(last_dense(&self.skeletons, HSS_FASTER_ROWS)),
        }
    }

    fn mode_share(&self, points: usize) -> Option<f64> {
        (points <= LONGEST_TESTED && self.crossover.modes > 0).then_some(MODAL_SHARE)
    }

    fn weakness(&self, ModeCount { modes, points, largest, leaf }: ModeCount) -> Weakness {
        let share = modes as f64 / points as f64;
        let modes_pay = largest as f64 * share * share <= MODES_PAY_BELOW;
        match leaf {
            _ if largest > self.crossover.modes => Weakness::None,
            true if share <= MODAL_SHARE && modes_pay => Weakness::SharedBasis,
            false if share <= WEAK_SHARE => Weakness::OwnBasis,
            _ => Weakness::None,
        }
    }
}
