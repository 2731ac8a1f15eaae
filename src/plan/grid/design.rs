//! Choosing the threshold, the precision and the leaves of a factor, for the least time in all.

use dense::Scalar;
use factor::MOST_PASSES;
use factor::check::Contraction;
use skeleton::grid::{ModeCount, Pilot, Policy, Weakness};
use tree::{Boxes, Cuts, Grid};

use super::cost::{self, Number, Precision, Work};
use super::crossover::{Forms, Repertoire, Workload, slack};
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
/// The right-hand sides that go through the passes together, if memory allows.
const BATCH_COLUMNS: f64 = 16.0;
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
    pub factor_seconds: f64,
    /// One pass for every right-hand side that is expected.
    pub pass_seconds: f64,
    /// One pass of the self-check.
    pub check_seconds: f64,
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
    /// Whether the scattering matrices are.
    pub symmetric: bool,
    /// A bound on `|b c / a|`.
    pub strength: f64,
    /// Of `K`.
    pub column_norm: f64,
    pub sensitivity: Sensitivity,
    /// How much more the passes of earlier attempts have left than was expected.
    pub surprise: f64,
    pub may_be_coarse: bool,
    /// Whether the coefficients fit the range of single precision.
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

    fn forecast<T: Scalar>(&self, candidate: Candidate) -> Forecast {
        let rate = self.rate(candidate.threshold, candidate.subject);
        // The bound on the backward error does not spare a sensitive medium some more passes, even with a direct factor.
        let passes = if self.may_be_coarse { self.passes(rate).min(MOST_PASSES as f64) } else { 1.0 };
        let design = self.design::<T>(candidate, passes);
        let number = design.forms.number;
        let double = Number::of::<T>(Precision::Double);
        let (work, skeleton_seconds) = self.work(&design, double);
        let ways = if self.symmetric { 1.0 } else { 2.0 };
        let factor_seconds = ways * (skeleton_seconds + work.factor_seconds(number));

        let fft_seconds = double.fft_seconds(self.grid.unknowns() as f64);
        let pass = |columns: f64| work.pass_seconds(number, columns) + columns * fft_seconds;
        let solves = self.solves as f64;
        let together = solves.min(BATCH_COLUMNS);
        let pass_seconds = pass(together) * solves / together;
        let check_seconds = pass(Contraction::<T>::PROBES as f64);
        let refining = match candidate.grade {
            Grade::Direct => passes * pass_seconds + DIRECT_CHECK_PASSES * pass(1.0),
            Grade::Coarse => {
                // The check may stop halfway, at the price of two more passes.
                let saved = (passes / 2.0 * check_seconds - 2.0 * pass_seconds).max(0.0);
                (passes + 1.0) * (pass_seconds + check_seconds) - saved
            }
        };
        Forecast {
            design,
            rate,
            fold_rate: self.fold_rate_of(candidate.subject),
            sensitivity: self.sensitivity,
            factor_seconds,
            pass_seconds,
            check_seconds,
            seconds: factor_seconds + refining,
            bytes: ways * work.kept * number.bytes() / self.processes as f64,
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

    /// The work on all boxes, and the seconds to find their skeletons, which is done in `double` precision.
    fn work(&self, design: &Design, double: Number) -> (Work, f64) {
        let forms = &design.forms;
        let boxes = Boxes::new(&self.grid, design.cuts);
        let mode_share = self.mode_share(design);
        let mut lengths = vec![];
        let mut total = Work::default();
        let mut seconds = 0.0;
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
                    seconds += double.seconds(pivoting + skeletons.condensing(points, rank));
                    seconds += cost::sampling_seconds(points);
                }
                let sizes = Sizes { inputs, interface, outputs, rank };
                match mode_share {
                    Some(share) => Work::modal(share * inputs, sizes),
                    None => Work::merge(forms.form(inputs as usize), sizes),
                }
            });
            let factored = if self.constant { 1 } else { count };
            total = total + work.repeated(factored as f64, count as f64);
        }
        (total, seconds)
    }

    /// The share of modes in a skeleton, if the boxes are expected to be modal.
    fn mode_share(&self, Design { threshold, forms, .. }: &Design) -> Option<f64> {
        let length = self.half_perimeter();
        let modes =
            (self.pilot.layers(skeleton::grid::least_mode(*threshold, self.strength)) * length) as usize;
        let points = ((forms.skeletons.layers * length) as usize).max(1);
        let is_weak =
            forms.weakness(ModeCount { modes, points, largest: modes, leaf: false }) != Weakness::None;
        (is_weak && self.pilot.oscillation * length < MOST_MODAL_SIGN_CHANGES)
            .then_some(modes as f64 / points as f64)
    }
}
