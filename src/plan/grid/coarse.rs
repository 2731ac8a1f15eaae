//! A coarse factor, which reaches the tolerance in a few passes against the exact product.

use dense::{Entry, Lanes, Scalar};
use factor::check::{self, Bound, Contraction};
use factor::{Factored, Inverse, MOST_PASSES, Product, Refinement};
use operator::Operator;
use runtime::error::{Kind, Result};

use super::GridPath;
use super::cost::Precision;
use super::design::{Design, Forecast, Subject};
use crate::attempt::Recursion;
use crate::elimination::{CLIMBED, Outcome};
use crate::layout::Purpose;

/// The bound on the residual must come below this share of the tolerance: a thirtieth of the promise.
const RESIDUAL_SHARE: f64 = 0.33;
/// The bound on the error must come below this. It stays above one if the matrix is singular.
const REGULAR_ERROR: f64 = 0.03;
/// Passes that leave less error than this also leave too little of their rounding errors to show as nonlinear.
const LINEAR_ERROR: f64 = 3e-8;
/// The first passes remove errors that fall faster than the rest. From this one on, their rate is believed.
const SETTLED_PASSES: usize = 3;
/// The share of the solves that are taken to make all passes, as `hss_apply_inverse` does. `hss_solve` stops by itself.
const FIXED_SOLVE_SHARE: f64 = 0.5;
/// Coarse factors that may fail their check, before one at the tolerance is built.
const MOST_FAILURES: usize = 3;
/// A factor at the tolerance that takes fewer seconds than this is not worth weighing against others.
const INSTANT_SECONDS: f64 = 0.3;
/// Times are weighed by this power of the memory: ten times as much must buy twice the speed.
const MEMORY_POWER: f64 = 0.3;
/// The vectors that the passes hold for each right-hand side.
const PASS_VECTORS: usize = 4;
/// The passes may hold twice the memory of the factor, or this many bytes.
const WORK_BYTES: usize = 256 << 20;

/// What to build next.
enum Next {
    Coarse(Box<Forecast>),
    Direct,
}

impl From<Option<Forecast>> for Next {
    fn from(coarse: Option<Forecast>) -> Self {
        coarse.map_or(Self::Direct, |forecast| Self::Coarse(Box::new(forecast)))
    }
}

/// What the count of a factor's passes ends in.
enum Count<T: Scalar> {
    Done(Box<Factored<T>>),
    TooSlow(Next),
}

impl<T: Scalar> GridPath<'_, T> {
    /// The cheapest factor within the memory limit, unless that is the `direct` one. If none is expected to fit,
    /// it is the smallest.
    pub(super) fn cheapest(&self, direct: &Forecast, admits: &dyn Fn(&Forecast) -> bool) -> Option<Forecast> {
        let excess = |forecast: &Forecast| (self.expected_peak(forecast) - self.limit).max(0.0);
        if direct.seconds < INSTANT_SECONDS && excess(direct) == 0.0 {
            return None;
        }
        let cost = |forecast: &Forecast| {
            (excess(forecast), forecast.seconds * self.expected_peak(forecast).powf(MEMORY_POWER))
        };
        let forecasts = self.model.coarse::<T>().into_iter().filter(admits);
        let best = forecasts.reduce(|best, next| if cost(&next) < cost(&best) { next } else { best });
        // Modal boxes make a factor whose one pass costs less than a few coarse ones. Only a user who says that
        // there are few solves gives that up.
        let modal = self.request.solves == 0 && self.model.mode_share(&direct.design).is_some();
        best.filter(|best| if modal { excess(best) < excess(direct) } else { cost(best) < cost(direct) })
    }

    /// `None` if a factor at the tolerance is cheaper, or if no coarse one serves.
    pub(super) fn coarse(&mut self, direct: &Forecast) -> Result<Option<Factored<T>>> {
        let mut next = Next::from(self.cheapest(direct, &|_| true));
        let mut failures = 0;
        while let (Next::Coarse(forecast), true) = (next, failures < MOST_FAILURES) {
            let design = self.start(forecast.design);
            next = match Outcome::of(self.recoverable(|| self.invert_coarse(&design))) {
                Ok(Outcome::BrokeDown(_)) => Next::Direct,
                Ok(Outcome::Done(inverse)) => {
                    failures += 1;
                    match self.count_passes(inverse, &Forecast { design, ..*forecast }, direct) {
                        Count::Done(factored) => return Ok(Some(*factored)),
                        Count::TooSlow(finer) => finer,
                    }
                }
                // The skeletons are longer than expected. The machine's free memory varies, and must not steer.
                Err(error)
                    if error.kind == Kind::Memory
                        && self.matrix.space().any(self.job.budget.passed_user_limit()) =>
                {
                    let smaller = self.cheapest(direct, &|other| other.bytes < 0.8 * forecast.bytes);
                    Next::Coarse(Box::new(smaller.ok_or(error)?))
                }
                Err(error) => return Err(error),
            };
        }
        Ok(None)
    }

    fn invert_coarse(&self, design: &Design) -> Result<Inverse<T>> {
        match design.forms.number.precision {
            Precision::Double => {
                let mut skeletons = self.skeletonize(design, Recursion::Scattering, Purpose::Factor)?;
                skeletons.elimination(self.job).scattering().map(Inverse::Scattering)
            }
            Precision::Single => {
                let mut skeletons = self.skeletonize_in_single(design, Purpose::Factor)?;
                let hierarchy = skeletons.elimination(self.job).scattering()?;
                Ok(Inverse::Single { hierarchy, unit: self.extremes.largest_a })
            }
        }
    }

    /// What to build in place of a factor whose passes leave `rate` each and would take `seconds` in all, if that pays.
    fn replacement(
        &mut self,
        forecast: &Forecast,
        rate: f64,
        seconds: f64,
        direct: &Forecast,
    ) -> Option<Next> {
        if seconds <= forecast.factor_seconds {
            return None;
        }
        let threshold = forecast.design.threshold;
        let (sensitivity, fold_rate) = (self.model.sensitivity, self.model.fold_rate);
        let surprise = rate.min(1e3) / (sensitivity * threshold);
        // A medium that magnifies errors does so with those of the fold too. Where they were expected to be of
        // like size, the fold is mostly to blame.
        let blames_fold =
            forecast.design.subject == Subject::Folded && 3.0 * fold_rate > sensitivity * threshold;
        self.model.sensitivity *= if blames_fold { surprise.sqrt() } else { surprise };
        self.model.fold_rate *= surprise.max(1.0);
        let finer = self.cheapest(direct, &|other| other.design.threshold < threshold / 3.0);
        let other = finer.as_ref().unwrap_or(direct);
        let pays = self.expected_peak(other) <= self.limit && 1.5 * other.seconds < seconds;
        if pays || seconds.is_infinite() {
            return Some(finer.into());
        }
        (self.model.sensitivity, self.model.fold_rate) = (sensitivity, fold_rate);
        None
    }

    /// Adds passes until the tolerance is met. It gives up only if they converge so slowly that another factor
    /// costs less than they will.
    fn count_passes(&mut self, inverse: Inverse<T>, forecast: &Forecast, direct: &Forecast) -> Count<T> {
        let goal = RESIDUAL_SHARE * self.model.tolerance * self.scale;
        let unknowns = self.probes.unknowns();
        // By how much a bound is too large.
        let excess = |bound: &Bound| (bound.residual / goal).max(bound.error / REGULAR_ERROR);
        let matrix = self.matrix.clone();
        let mut check = Contraction::new(&matrix, &inverse, unknowns);
        let bound = loop {
            let [before, bound] = check.pass();
            if excess(&bound) <= 1.0 {
                break bound;
            }
            let rate = check::or_infinite(excess(&bound) / excess(&before));
            let left = (excess(&bound).ln() / -rate.min(1.0 - 1e-9).ln()).ceil();
            let passes = bound.passes as f64 + left;
            self.job.report(CLIMBED + (1.0 - CLIMBED) * bound.passes as f64 / passes);
            // With few solves, some passes too many in each cost less than more of the check. That surplus falls
            // like the inverse of the passes so far, so the best time to stop is when both have cost the same.
            let pays = |further: &Bound| {
                FIXED_SOLVE_SHARE * (further.passes as f64 - passes) * forecast.pass_seconds
                    < left.min(bound.passes as f64) * forecast.check_seconds
            };
            if let Some(bound) = check.beyond(MOST_PASSES).find(|bound| excess(bound) <= 1.0).filter(pays) {
                break bound;
            }
            if bound.passes >= SETTLED_PASSES || rate.is_infinite() {
                let seconds = if passes <= MOST_PASSES as f64 {
                    passes * forecast.pass_seconds + left / 2.0 * forecast.check_seconds
                } else {
                    f64::INFINITY
                };
                if let Some(next) = self.replacement(forecast, rate, seconds, direct) {
                    return Count::TooSlow(next);
                }
            }
        };
        let room =
            ((2 * inverse.bytes()).max(WORK_BYTES) as f64).min(self.limit - self.job.budget.used() as f64);
        let columns =
            matrix.space().smallest(room / (PASS_VECTORS * unknowns.max(1) * size_of::<T>()) as f64);
        let refinement = Refinement {
            passes: bound.passes,
            coarse: true,
            narrow: bound.error <= LINEAR_ERROR,
            columns: (columns as usize).clamp(1, Lanes::<T>::COUNT),
        };
        let error_estimate = bound.residual / self.norm;
        let factored = Factored::new(inverse, Product::Fft(matrix), self.norm);
        Count::Done(Box::new(Factored { refinement, error_estimate, ..factored }))
    }
}
