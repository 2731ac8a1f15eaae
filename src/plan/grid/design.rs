//! Choosing the threshold, the precision and the leaves of a factor, for the least time in all.

use dense::Scalar;

use super::cost::{self, Number, Sizes, Work};
use super::crossover::{Forms, Outlook, Repertoire, slack};
use crate::factor::MOST_PASSES;
use crate::factor::check::Contraction;
use crate::skeleton::grid::{ModeCount, Pilot, Policy, Weakness};
use crate::tree::{BoxKind, Boxes, Cuts, Grid};

/// The most points in a leaf, for each size that is weighed. Boxes are halved, so sizes between change nothing.
const LEAVES: [usize; 3] = [80, 40, 20];
/// The share of the error that a pass leaves is never planned to be above this.
const SLOWEST: f64 = 0.3;
/// Passes are counted as if each left this much more than is expected, since a resonance costs more than luck saves.
const HEDGE: f64 = 1.5;
/// The thresholds that are weighed lie this factor apart.
const STEP: f64 = 1.6;
/// A wide correction that is not folded makes the errors of skeletons alike, and this much worse.
const UNFOLDED: f64 = 2.5;
/// Rounding in the blocks acts like a threshold of this many rounding units of a column of `K`.
const ROUNDING: f64 = 100.0;
/// The right-hand sides that go through the passes together, if memory allows.
const COLUMNS: usize = 16;

/// All that is settled about a factor before its skeletons are found.
#[derive(Clone, Copy, PartialEq)]
pub struct Design {
    /// The error allowed in `K`.
    pub threshold: f64,
    /// Whether the matrix is the [`Fold`](crate::operator::Fold) of the true one.
    pub folded: bool,
    /// Whether it needs more than one pass.
    pub coarse: bool,
    pub cuts: Cuts,
    pub forms: Forms,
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
    /// For each rank.
    pub bytes: f64,
}

/// What is known of a problem before anything is factored.
pub struct Model {
    pub grid: Grid,
    pub ranks: usize,
    pub pilot: Pilot,
    /// The same for the folded matrix.
    pub fold: Option<Pilot>,
    /// The share of the error that a pass leaves for the fold alone.
    pub floor: f64,
    pub tolerance: f64,
    pub solves: usize,
    /// Whether all boxes of a kind have one factor.
    pub constant: bool,
    pub symmetric: bool,
    /// A bound on `|b c / a|`.
    pub strength: f64,
    /// Of `K`.
    pub column_norm: f64,
    /// The share of the error that a pass is expected to leave, over the threshold.
    pub sensitivity: f64,
    /// How much more a wave makes of the errors that it gathers than any one of them is.
    pub gathering: f64,
    /// Whether the coefficients fit the range of single precision.
    pub fits_single: bool,
}

impl Model {
    /// The cheapest factor that needs one pass.
    pub fn direct<T: Scalar>(&self, threshold: f64, repertoire: Repertoire) -> Forecast {
        self.forecast::<T>(threshold, [false; 2], LEAVES[0], repertoire, None)
    }

    /// The factors that reach the tolerance in a few passes, from the coarsest on.
    pub fn coarse<T: Scalar>(&self) -> Vec<Forecast> {
        let rates = std::iter::successors(Some(SLOWEST), |rate| Some(rate / STEP));
        let mut forecasts = vec![];
        for rate in rates.take_while(|&rate| rate > self.tolerance / STEP && self.sensitivity.is_normal()) {
            let passes = (self.tolerance.ln() / (HEDGE * rate).ln()).max(1.0);
            let folded = self.fold.is_some() && self.floor <= rate;
            let threshold =
                rate / self.sensitivity / if self.fold.is_some() && !folded { UNFOLDED } else { 1.0 };
            let single = self.fits_single && threshold >= ROUNDING * T::Single::EPSILON * self.column_norm;
            if passes < MOST_PASSES as f64 / 2.0 {
                let forecast = |leaf| {
                    self.forecast::<T>(threshold, [single, folded], leaf, Repertoire::Dense, Some(passes))
                };
                forecasts.extend(LEAVES.map(forecast));
            }
        }
        forecasts
    }

    /// `passes` are those of a coarse factor.
    fn forecast<T: Scalar>(
        &self,
        threshold: f64,
        [single, folded]: [bool; 2],
        leaf: usize,
        repertoire: Repertoire,
        passes: Option<f64>,
    ) -> Forecast {
        let (unknowns, solves, double) = (self.grid.unknowns() as f64, self.solves as f64, Number::of::<T>());
        let number = if single { Number::of::<T::Single>() } else { double };
        let pilot = self.fold.as_ref().filter(|_| folded).unwrap_or(&self.pilot);
        // A direct factor must hold the tolerance in rough fields too, which meet one edge at a time.
        let most_slack = if passes.is_some() { self.gathering } else { 1.0 };
        let outlook_in = |area: usize| Outlook::new(pilot, threshold * slack(area, most_slack));
        // The forms change among the larger boxes.
        let (outlook, unlike) =
            (outlook_in(self.grid.unknowns() / 16), if self.constant { 0.0 } else { unknowns });
        let longest = outlook.layers * (self.grid.size[0] + self.grid.size[1]) as f64;
        let forms = Forms::new(
            repertoire,
            outlook,
            number,
            [unlike, longest],
            solves * passes.unwrap_or(1.0),
            most_slack,
        );
        let design = Design {
            threshold,
            folded,
            coarse: passes.is_some(),
            cuts: Cuts { leaf, skew: false, alike: self.constant, ranks: self.ranks },
            forms,
        };
        let (work, skeleton_seconds) = self.work(&design, outlook_in, double);
        let pass = |columns: f64| work.pass_seconds(number, columns) + columns * double.fft_seconds(unknowns);
        let together = solves.min(COLUMNS as f64);
        let ways = if self.symmetric { 1.0 } else { 2.0 };
        let (factor_seconds, pass_seconds) =
            (ways * (skeleton_seconds + work.factor_seconds(number)), pass(together) * solves / together);
        let check_seconds = pass(Contraction::<T>::PROBES as f64);
        let refining = match passes {
            // The check may stop halfway, at the price of two more passes.
            Some(passes) => {
                (passes + 1.0) * (pass_seconds + check_seconds)
                    + (2.0 * pass_seconds - passes / 2.0 * check_seconds).min(0.0)
            }
            None => pass_seconds + 5.0 * pass(1.0),
        };
        Forecast {
            design,
            factor_seconds,
            pass_seconds,
            check_seconds,
            seconds: factor_seconds + refining,
            bytes: ways * work.kept * number.bytes / self.ranks as f64,
        }
    }

    /// The work on all boxes, and the seconds to find their skeletons.
    fn work(
        &self,
        &Design { threshold, cuts, forms, .. }: &Design,
        outlook_in: impl Fn(usize) -> Outlook,
        double: Number,
    ) -> (Work, f64) {
        let (boxes, modes) = (Boxes::new(&self.grid, cuts), self.modes(threshold, &forms));
        let (mut skeletons, mut total, mut seconds) = (vec![], Work::default(), 0.0);
        for (kind, count) in boxes.kinds.iter().zip(boxes.counts()) {
            let outlook = outlook_in(kind.area());
            let halves = kind.split.as_ref().map(|split| (split, split.halves.map(|half| skeletons[half])));
            let inputs = halves.map_or(kind.area() as f64, |(_, [first, second])| first + second);
            let outputs = (outlook.layers * kind.boundary() as f64).min(inputs);
            skeletons.push(outputs);
            let work = match halves {
                None => Work::leaf(inputs, outputs),
                Some((split, _)) => {
                    let interface = (2.0 * outlook.layers * kind.size[1 - split.axis] as f64).min(inputs);
                    let sizes =
                        Sizes { inputs, interface, outputs, rank: outlook.rank(interface).min(outputs) };
                    for points in [outputs + sizes.rank, interface / 2.0, interface / 2.0] {
                        let pivots = forms.pivots_among(points as usize);
                        let pivoting = if pivots { cost::pivoting(points, outlook.is_coarse()) } else { 0.0 };
                        seconds += double.seconds(pivoting + 10.0 * points * sizes.rank.powi(2))
                            + cost::sampling_seconds(points);
                    }
                    match modes {
                        Some(share) => Work::modal(share * inputs, sizes),
                        None => Work::merge(forms.form(inputs as usize), sizes),
                    }
                }
            };
            total = total + work.repeated(if self.constant { 1.0 } else { count as f64 }, count as f64);
        }
        (total, seconds)
    }

    /// The share of modes in a skeleton, if the boxes are expected to be modal. Waves make too many modes
    /// for that, or too large a basis for them.
    pub fn modes(&self, threshold: f64, forms: &Forms) -> Option<f64> {
        let whole = BoxKind { size: self.grid.size, open: [[true; 2]; 2], height: 0, split: None };
        let length = whole.boundary() as f64 / 2.0;
        let [modes, points] =
            [self.pilot.layers(2.0 * (threshold / self.strength).sqrt()), forms.outlook.layers]
                .map(|layers| (layers * length) as usize);
        let count = ModeCount { modes, points: points.max(1), largest: modes, leaf: false };
        (self.pilot.oscillation * length < 4.0 && forms.weakness(count) != Weakness::None)
            .then_some(modes as f64 / count.points as f64)
    }
}
