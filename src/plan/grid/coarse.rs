//! A coarse factor, which reaches the tolerance in a few passes against the exact product.

use std::sync::Arc;

use dense::{Entry, Lanes, Scalar};

use super::GridPath;
use super::design::{Design, Forecast};
use crate::error::{Kind, Result};
use crate::factor::check::{self, Bound, Contraction};
use crate::factor::{Factored, Inverse, MOST_PASSES, Product, Refinement};
use crate::plan::attempt::Recursion;
use crate::plan::build::{Purpose, Skeletons};
use crate::plan::elimination::unless_singular;
use crate::skeleton::{Block, Shape};

/// The bound on the residual must come below this share of the tolerance: a thirtieth of the promise.
const ACCEPTED: f64 = 0.33;
/// The bound on the error must come below this. It stays above one if the matrix is singular.
const REGULAR: f64 = 0.03;
/// Passes that leave less error than this also leave too little of their rounding errors to show as nonlinear.
const LINEAR: f64 = 3e-8;
/// The first passes remove errors that fall faster than the rest. From this one on, their rate is believed.
const SETTLED: usize = 3;
/// The share of the solves that are taken to make all passes, as `hss_apply_inverse` does. `hss_solve` stops by itself.
const FIXED_PASSES: f64 = 0.5;
/// Coarse factors that may fail their check, before one at the tolerance is built.
const TRIES: usize = 3;
/// Values of `b` and `c` that change the matrix by less than this share of the threshold count as zeros.
const NEGLIGIBLE: f64 = 0.05;
/// A factor at the tolerance that takes fewer seconds than this is not worth weighing against others.
const INSTANT: f64 = 0.3;
/// Times are weighed by this power of the memory: ten times as much must buy twice the speed.
const THRIFT: f64 = 0.3;
/// The vectors that the passes hold for each right-hand side.
const VECTORS: usize = 4;
/// The passes may hold twice the memory of the factor, or this much.
const WORK_SPACE: usize = 256 << 20;

impl<T: Scalar> GridPath<'_, T> {
    /// The cheapest factor within the memory limit, unless that is the `direct` one. If none is expected to fit,
    /// it is the smallest.
    pub(super) fn cheapest(&self, direct: &Forecast, below: impl Fn(&Forecast) -> bool) -> Option<Forecast> {
        if direct.seconds < INSTANT && self.expected_peak(direct) <= self.limit as f64 {
            return None;
        }
        let excess = |forecast: &Forecast| (self.expected_peak(forecast) - self.limit as f64).max(0.0);
        let rank = |forecast: &Forecast| {
            (excess(forecast), forecast.seconds * self.expected_peak(forecast).powf(THRIFT))
        };
        let forecasts = self.model.coarse::<T>().into_iter().filter(below);
        let best = forecasts.reduce(|best, next| if rank(&next) < rank(&best) { next } else { best });
        // Modal boxes make a factor whose one pass costs less than a few coarse ones. Only a user who says that
        // there are few solves gives that up.
        let modal =
            !self.counted_solves && self.model.modes(direct.design.threshold, &direct.design.forms).is_some();
        best.filter(|best| if modal { excess(best) < excess(direct) } else { rank(best) < rank(direct) })
    }

    /// `None` if a factor at the tolerance is cheaper, or if no coarse one serves.
    pub(super) fn coarse(&mut self, direct: &Forecast) -> Result<Option<Factored<T>>> {
        let (mut next, mut failures) = (self.cheapest(direct, |_| true), 0);
        while let Some(forecast) = next.filter(|_| failures < TRIES) {
            let design = self.start(forecast.design);
            let inverse = match unless_singular(self.team().together(|| self.invert_coarse(&design))) {
                // The skeletons are longer than expected. The machine's free memory varies, and must not steer.
                Err(error)
                    if error.kind == Kind::Memory && self.team().any(self.job.budget.passed_user_limit()) =>
                {
                    next = self.cheapest(direct, |other| other.bytes < 0.8 * forecast.bytes);
                    next.ok_or(error)?;
                    continue;
                }
                outcome => outcome?,
            };
            let Ok(inverse) = inverse else { break };
            match self.count_passes(inverse, &Forecast { design, ..forecast }, direct)? {
                Ok(factored) => return Ok(Some(factored)),
                Err(finer) => (next, failures) = (finer, failures + 1),
            }
        }
        Ok(None)
    }

    fn invert_coarse(&self, design: &Design) -> Result<Inverse<T>> {
        if !design.forms.number.is_single() {
            let mut skeletons = self.skeletonize(design, Recursion::Scattering, Purpose::Factor)?;
            return skeletons.elimination(self.job).scattering().map(Inverse::Scattering);
        }
        let mut skeletons = self.skeletonize_in_single(design, Purpose::Factor)?;
        let hierarchy = skeletons.elimination(self.job).scattering()?;
        Ok(Inverse::Single { hierarchy, unit: self.extremes.largest[0] })
    }

    /// The skeletons are chosen in double precision. The matrix is then scaled so that each coefficient is at most
    /// one, which keeps it within the range of single precision whatever its units.
    pub(super) fn skeletonize_in_single(
        &self,
        design: &Design,
        purpose: Purpose,
    ) -> Result<Skeletons<T::Single>> {
        let units @ [a, b, c] = self.extremes.largest.map(|largest| largest.max(f64::MIN_POSITIVE));
        let (unit, negligible) = (
            a / b / c,
            NEGLIGIBLE * design.threshold * self.model.strength * self.extremes.smallest / self.integral,
        );
        let coefficients =
            Arc::new(self.factored_coefficients(design).cast(units, negligible.min(NEGLIGIBLE)));
        self.job.budget.charge(coefficients.bytes(), "the coefficients")?;
        let relay = |shape: Shape<T>, block: Block<T>| (shape.cast(), block.cast(unit));
        self.gather(design, Recursion::Scattering, purpose, coefficients, unit, &relay)
    }

    /// What to build in place of a factor whose passes leave `rate` each, and would take `seconds` in all: nothing,
    /// another coarse one, or else the `direct` one.
    fn better(
        &mut self,
        forecast: &Forecast,
        rate: f64,
        seconds: f64,
        direct: &Forecast,
    ) -> Option<Option<Forecast>> {
        if seconds <= forecast.factor_seconds {
            return None;
        }
        let (threshold, expected) = (forecast.design.threshold, self.model.sensitivity);
        let (surprise, floor) = (rate.min(1e3) / (expected * threshold), self.model.floor);
        // A medium that magnifies errors does so with those of the fold too. Where they were expected to be of
        // like size, the fold is mostly to blame.
        let is_shared = forecast.design.folded && 3.0 * floor > expected * threshold;
        self.model.sensitivity *= if is_shared { surprise.sqrt() } else { surprise };
        self.model.floor *= surprise.max(1.0);
        let finer = self.cheapest(direct, |other| other.design.threshold < threshold / 3.0);
        let other = finer.as_ref().unwrap_or(direct);
        let pays = self.expected_peak(other) <= self.limit as f64 && 1.5 * other.seconds < seconds;
        if pays || seconds.is_infinite() {
            return Some(finer);
        }
        (self.model.sensitivity, self.model.floor) = (expected, floor);
        None
    }

    /// Adds passes until the tolerance is met. It gives up only if they converge so slowly that another factor
    /// costs less than they will, and then returns that one, or `None` for the `direct` one.
    fn count_passes(
        &mut self,
        inverse: Inverse<T>,
        forecast: &Forecast,
        direct: &Forecast,
    ) -> Result<std::result::Result<Factored<T>, Option<Forecast>>> {
        let (goal, unknowns) = (ACCEPTED * self.model.tolerance * self.scale, self.probes.unknowns());
        // By how much a bound is too large.
        let excess = |bound: &Bound| (bound.residual / goal).max(bound.error / REGULAR);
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
            self.job.report(0.9 + 0.09 * bound.passes as f64 / passes);
            // With few solves, some passes too many in each cost less than more of the check. That surplus falls
            // like the inverse of the passes so far, so the best time to stop is when both have cost the same.
            let pays = |further: &Bound| {
                FIXED_PASSES * (further.passes as f64 - passes) * forecast.pass_seconds
                    < left.min(bound.passes as f64) * forecast.check_seconds
            };
            if let Some(bound) = check.beyond(MOST_PASSES).find(|bound| excess(bound) <= 1.0).filter(pays) {
                break bound;
            }
            if bound.passes >= SETTLED || rate.is_infinite() {
                let seconds = if passes <= MOST_PASSES as f64 {
                    passes * forecast.pass_seconds + left / 2.0 * forecast.check_seconds
                } else {
                    f64::INFINITY
                };
                if let Some(better) = self.better(forecast, rate, seconds, direct) {
                    return Ok(Err(better));
                }
            }
        };
        let passes = bound.passes;
        let room =
            (2 * inverse.bytes()).max(WORK_SPACE).min(self.limit.saturating_sub(self.job.budget.used()));
        let columns = self.team().smallest((room / (VECTORS * unknowns.max(1) * size_of::<T>())) as f64);
        let columns = (columns as usize).clamp(1, Lanes::<T>::COUNT);
        let refinement = Refinement { passes, coarse: true, narrow: bound.error <= LINEAR, columns };
        let error_estimate = bound.residual / self.norm;
        Ok(Ok(Factored {
            refinement,
            error_estimate,
            ..Factored::new(inverse, Product::Fft(matrix), self.norm)
        }))
    }
}
