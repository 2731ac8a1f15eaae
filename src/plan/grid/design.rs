//! Choosing the threshold, the precision and the leaves of a factor, for the least time in all.

use dense::Scalar;
use factor::MOST_PASSES;
use factor::check::Contraction;
use skeleton::grid::{ModeCount, Pilot, Policy, Weakness};
use tree::{BoxKind, Boxes, Cuts, Grid};

use super::cost::{self, BATCH_COLUMNS, Number, Precision, Work};
use super::crossover::{Forms, Repertoire, Workload, slack};
use super::effort::Effort;
use super::sensitivity::Sensitivity;
use super::skeleton_model::SkeletonModel;
use crate::attempt::Grade;
use crate::sizes::Sizes;

/// The most points in a leaf of a scalar problem. A coarse factor may halve that twice, since sizes between change nothing.
const LARGEST_LEAF: usize = 80;
/// The share of the error that a pass leaves is never planned to be above this.
const SLOWEST_RATE: f64 = 0.3;
/// Passes are counted as if each left this much more than is expected, since a resonance costs more than luck saves.
/// That covers three in four of the media of `cargo bench -- plans`.
pub const RATE_HEDGE: f64 = 1.8;
/// Each rate that is weighed gains this many times the digits of the one before.
const DIGITS_STEP: f64 = 1.2;
/// Rounding in the blocks acts like a threshold of this many rounding units of a column of `K`.
const ROUNDING_UNITS: f64 = 100.0;
/// The share of the solves that are taken to make all passes, as `hss_apply_inverse` does. `hss_solve` stops by itself.
pub const FIXED_SOLVE_SHARE: f64 = 0.5;
/// The passes in the check of a direct factor.
const DIRECT_CHECK_PASSES: f64 = 5.0;
/// The forms change among boxes with about this share of the grid's points.
const LARGE_BOX_SHARE: usize = 16;
/// With more changes of sign than this across the grid, waves make too many modes for the modal form.
const MOST_MODAL_SIGN_CHANGES: f64 = 4.0;

/// Which matrix is factored.
#[derive(Clone, Copy, PartialEq)]
pub enum Subject {
    True,
    /// Its [`Fold`](operator::Fold).
    Folded,
}

/// All that is settled about a factor before its skeletons are found.
#[derive(Clone, Copy, PartialEq)]
pub struct Design {
    /// The error allowed in `K`.
    pub threshold: f64,
    pub subject: Subject,
    pub grade: Grade,
    pub cuts: Cuts,
    pub forms: Forms,
}

/// The free choices, from which a design follows.
#[derive(Clone, Copy)]
struct Candidate {
    threshold: f64,
    subject: Subject,
    grade: Grade,
    precision: Precision,
    leaf: usize,
    repertoire: Repertoire,
}

/// A design, and what it is expected to cost.
#[derive(Clone, Copy)]
pub struct Forecast {
    pub design: Design,
    pub factoring: Effort,
    /// One pass for every right-hand side that is expected.
    pub pass: Effort,
    /// One pass of the self-check.
    pub check: Effort,
    /// With all passes and the self-check.
    pub seconds: f64,
    /// For each process.
    pub bytes: f64,
    /// The share of the error that a pass is taken to leave, with a margin for resonances.
    pub rate: f64,
    /// The part of that which comes from the fold.
    pub fold_rate: f64,
    pub sensitivity: Sensitivity,
}

/// The sums over all boxes of a design.
#[derive(Default)]
struct Totals {
    work: Work,
    /// For the skeletons.
    search: Effort,
    /// The numbers to find room for. Unless all boxes are alike, those that share a factor count each by itself: the
    /// search for skeletons takes the room that they save.
    held: f64,
}

/// What is known of a problem before anything is factored.
pub struct Model {
    pub grid: Grid,
    pub processes: usize,
    pub pilot: Pilot,
    /// The same for the folded matrix.
    pub fold: Option<Pilot>,
    /// The share of the error that a pass leaves for the fold alone.
    pub fold_rate: f64,
    pub tolerance: f64,
    pub solves: usize,
    /// Whether all boxes of a kind have one factor.
    pub constant: bool,
    /// The share of the points whose coefficients differ from their neighbour's.
    pub changing_share: f64,
    /// Whether they are so smooth that the boxes of a kind can share their modes.
    pub smooth: bool,
    /// Whether the scattering matrices are symmetric.
    pub symmetric: bool,
    /// A bound on `|b c / a|`.
    pub strength: f64,
    /// Of `K`.
    pub column_norm: f64,
    pub sensitivity: Sensitivity,
    /// How much more the passes of earlier attempts have left than was expected.
    pub surprise: f64,
    pub may_be_coarse: bool,
    /// Whether single precision has the range for the coefficients, and the digits for the resonances of the boxes.
    pub fits_single: bool,
}

impl Model {
    /// The cheapest factor that needs one pass.
    pub fn direct<T: Scalar>(&self, threshold: f64, repertoire: Repertoire) -> Forecast {
        self.forecast::<T>(Candidate {
            threshold,
            subject: Subject::True,
            grade: Grade::Direct,
            precision: Precision::Double,
            leaf: LARGEST_LEAF,
            repertoire,
        })
    }

    /// The shares of the error that a coarse factor may be planned to leave in each pass, from the largest on.
    pub fn rates(&self) -> impl Iterator<Item = f64> {
        let rates = std::iter::successors(Some(SLOWEST_RATE), |rate| Some(rate.powf(DIGITS_STEP)));
        rates.take_while(|&rate| rate > (self.tolerance / RATE_HEDGE).powf(DIGITS_STEP))
    }

    /// The coarse factors whose skeletons are expected to leave that `rate`.
    pub fn coarse<T: Scalar>(&self, rate: f64) -> Vec<Forecast> {
        let threshold = rate / self.surprise / self.sensitivity.total();
        let rounding = ROUNDING_UNITS * T::Single::EPSILON * self.column_norm;
        let precision =
            if self.fits_single && threshold >= rounding { Precision::Single } else { Precision::Double };
        let mut forecasts = vec![];
        for subject in [Subject::True].into_iter().chain(self.fold.as_ref().map(|_| Subject::Folded)) {
            if !self.may_be_coarse || 2.0 * self.passes(self.rate(threshold, subject)) > MOST_PASSES as f64 {
                continue;
            }
            for leaf in [LARGEST_LEAF, LARGEST_LEAF / 2, LARGEST_LEAF / 4] {
                let (grade, repertoire) = (Grade::Coarse, Repertoire::Dense);
                forecasts.push(self.forecast::<T>(Candidate {
                    threshold,
                    subject,
                    grade,
                    precision,
                    leaf,
                    repertoire,
                }));
            }
        }
        forecasts
    }

    /// The share of the error that a pass is taken to leave, with a margin for resonances.
    fn rate(&self, threshold: f64, subject: Subject) -> f64 {
        let of_skeletons = RATE_HEDGE * self.sensitivity.total() * threshold;
        self.surprise * of_skeletons.hypot(self.fold_rate_of(subject))
    }

    fn fold_rate_of(&self, subject: Subject) -> f64 {
        if subject == Subject::Folded { self.fold_rate } else { 0.0 }
    }

    /// The passes that `hss_solve` makes at that `rate`.
    pub fn passes(&self, rate: f64) -> f64 {
        if rate < 1.0 { (self.tolerance.ln() / rate.ln()).max(1.0) } else { f64::INFINITY }
    }

    /// The right-hand sides that go through the passes together.
    pub fn batch(&self) -> f64 {
        (self.solves as f64).min(BATCH_COLUMNS)
    }

    /// The passes in an average solve, by either call, if the `rate` has its margin or is as much too good.
    fn mean_passes(&self, rate: f64, grade: Grade) -> f64 {
        if !self.may_be_coarse {
            return 1.0;
        }
        // The bound on the backward error does not spare a sensitive medium some more passes, even with a direct factor.
        let [unlucky, lucky] = [rate, rate / RATE_HEDGE.powi(2)].map(|rate| self.passes(rate).ceil());
        let watched = unlucky.midpoint(lucky).min(MOST_PASSES as f64);
        let fixed = if grade == Grade::Direct { 1.0 } else { watched + 1.0 };
        FIXED_SOLVE_SHARE * fixed + (1.0 - FIXED_SOLVE_SHARE) * watched
    }

    fn forecast<T: Scalar>(&self, candidate: Candidate) -> Forecast {
        let rate = self.rate(candidate.threshold, candidate.subject);
        let passes = self.mean_passes(rate, candidate.grade);
        let design = self.design::<T>(candidate, passes);
        let number = design.forms.number;
        let double = Number::of::<T>(Precision::Double);
        let Totals { work, search, held } = self.totals(&design, double);
        let ways = if self.symmetric { 1.0 } else { 2.0 };
        let factoring = (search + work.factoring(number)) * ways;

        let fft = double.fft(self.grid.unknowns() as f64);
        let pass_of = |columns: f64| work.pass(number, columns) + fft * columns;
        let solves = self.solves as f64;
        let together = self.batch();
        let pass = pass_of(together) * (solves / together);
        let check = pass_of(Contraction::<T>::PROBES as f64);
        let refining = match candidate.grade {
            Grade::Direct => (pass * passes + pass_of(1.0) * DIRECT_CHECK_PASSES).seconds(),
            Grade::Coarse => {
                // The check may stop halfway, at the price of two more passes.
                let saved = (passes / 2.0 * check.seconds() - 2.0 * pass.seconds()).max(0.0);
                passes * (pass + check).seconds() - saved
            }
        };
        Forecast {
            design,
            rate,
            fold_rate: self.fold_rate_of(candidate.subject),
            sensitivity: self.sensitivity,
            factoring,
            pass,
            check,
            seconds: factoring.seconds() + refining,
            bytes: ways * held * number.bytes() / self.processes as f64,
        }
    }

    /// For that many `passes` of each right-hand side.
    fn design<T: Scalar>(&self, candidate: Candidate, passes: f64) -> Design {
        let Candidate { threshold, subject, grade, leaf, .. } = candidate;
        let most_slack = match grade {
            // It must hold the tolerance in rough fields too, which meet one edge at a time.
            Grade::Direct => 1.0,
            Grade::Coarse => self.sensitivity.gathering(),
        };
        // With more components the skeletons are thicker, so a leaf needs more unknowns before it drops any.
        let leaf = (leaf as f64 / (self.grid.components as f64).sqrt()).ceil() as usize;
        let large_box = self.grid.points() / LARGE_BOX_SHARE;
        let skeletons = SkeletonModel::new(self.pilot_of(subject), threshold * slack(large_box, most_slack));
        let number = Number::of::<T>(candidate.precision);
        let workload = Workload {
            skeletons,
            number,
            unlike_points: if self.constant { 0.0 } else { self.grid.points() as f64 },
            longest_skeleton: skeletons.layers * self.half_perimeter(),
            column_passes: self.solves as f64 * passes,
        };
        Design {
            threshold,
            subject,
            grade,
            cuts: Cuts { leaf, skew: false, alike: self.constant, ranks: self.processes },
            forms: Forms {
                crossover: workload.crossover(candidate.repertoire),
                skeletons,
                number,
                most_slack,
            },
        }
    }

    fn pilot_of(&self, subject: Subject) -> &Pilot {
        self.fold.as_ref().filter(|_| subject == Subject::Folded).unwrap_or(&self.pilot)
    }

    /// The points along the open sides of the largest boxes.
    fn half_perimeter(&self) -> f64 {
        (self.grid.size[0] + self.grid.size[1]) as f64
    }

    /// The skeletons are found in `double` precision.
    fn totals(&self, design: &Design, double: Number) -> Totals {
        let forms = &design.forms;
        let boxes = Boxes::new(&self.grid, design.cuts);
        let mode_share = self.mode_share(design);
        let mut lengths = vec![];
        let mut totals = Totals::default();
        for (kind, count) in boxes.kinds.iter().zip(boxes.counts()) {
            let skeletons = SkeletonModel::new(
                self.pilot_of(design.subject),
                design.threshold * forms.slack(kind.area()),
            );
            let inputs = match &kind.split {
                Some(split) => lengths[split.halves[0]] + lengths[split.halves[1]],
                None => (self.grid.components * kind.area()) as f64,
            };
            let outputs = (skeletons.layers * kind.boundary() as f64).min(inputs);
            lengths.push(outputs);
            let work = kind.split.as_ref().map_or(Work::leaf(inputs, outputs), |split| {
                let cuts = if self.grid.wraps(kind.size, split.axis) { 2.0 } else { 1.0 };
                let interface =
                    (2.0 * cuts * skeletons.layers * kind.size[1 - split.axis] as f64).min(inputs);
                let rank = skeletons.rank(interface).min(outputs);
                // A box has a skeleton against the outside, and each half one against the other.
                for points in [outputs + rank, interface / 2.0, interface / 2.0] {
                    let pivoting =
                        if forms.pivots_among(points as usize) { skeletons.pivoting(points) } else { 0.0 };
                    let choosing = double.multiplying(pivoting + skeletons.condensing(points, rank));
                    totals.search = totals.search + cost::sampling(points) + choosing;
                }
                let sizes = Sizes { inputs, interface, outputs, rank };
                match mode_share {
                    Some(share) => Work::modal(share * inputs, sizes),
                    None => Work::merge(forms.form(inputs as usize), sizes),
                }
            });
            let count = count as f64;
            totals.held += work.kept * if self.constant { 1.0 } else { count };
            totals.work = totals.work + work.repeated(self.unlike(kind, count), count);
        }
        totals
    }

    /// How many among `count` boxes of a `kind` are expected to have a factor of their own. The changes in a medium of
    /// few materials lie along curves, and only the boxes that those cross are unlike all others.
    fn unlike(&self, kind: &BoxKind, count: f64) -> f64 {
        let crossed_share = self.changing_share * (kind.size[0] + kind.size[1]) as f64;
        if self.constant { 1.0 } else { (1.0 + crossed_share * count).min(count) }
    }

    /// The share of modes in a skeleton, if the boxes are expected to be modal.
    fn mode_share(&self, Design { threshold, forms, .. }: &Design) -> Option<f64> {
        let length = self.half_perimeter();
        let modes =
            (self.pilot.layers(skeleton::grid::least_mode(*threshold, self.strength)) * length) as usize;
        let points = ((forms.skeletons.layers * length) as usize).max(1);
        let is_weak =
            forms.weakness(ModeCount { modes, points, largest: modes, leaf: false }) != Weakness::None;
        (is_weak && self.smooth && self.pilot.oscillation * length < MOST_MODAL_SIGN_CHANGES)
            .then_some(modes as f64 / points as f64)
    }
}
