//! A coarse factor, which reaches the tolerance in a few passes against the exact product.

use dense::{Entry, Lanes, Scalar};
use factor::check::{self, Bound, Contraction, DOUBT, STRAGGLERS};
use factor::{Factored, Inverse, MOST_PASSES, PROMISED, Product, Refinement, SlowModes};
use operator::Operator;
use runtime::error::{Kind, Result};

use super::cost::Precision;
use super::design::{Design, FIXED_SOLVE_SHARE, Forecast};
use super::{GridPath, Method};
use crate::attempt::Recursion;
use crate::elimination::{CLIMBED, Outcome};
use crate::layout::Purpose;
use crate::memory::PASS_VECTORS;

/// Passes that leave less error than this also leave too little of their rounding errors to show as nonlinear.
const LINEAR_ERROR: f64 = 3e-8;
/// The first passes remove errors that fall faster than the rest. From this one on, their rate is believed.
const SETTLED_PASSES: usize = 3;
/// Coarse factors that may fail their check, before one at the tolerance is built.
const MOST_FAILURES: usize = 3;
/// The most slow modes that are deflated. A factor with more is too coarse for all waves.
const MOST_SLOW_MODES: usize = 32;
/// The cost model is good to about this factor. A coarse factor is chosen over a direct one, and a new factor over
/// more passes, only if it promises to gain so much.
const LEAST_GAIN: f64 = 1.5;
/// Times are weighed by this power of the memory: ten times as much must buy twice the speed.
const MEMORY_POWER: f64 = 0.3;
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
        // The vectors of a batch outweigh a small factor, which then gains little by being smaller still.
        let batch_bytes = PASS_VECTORS as f64 * self.model.batch() * self.mean_vector_bytes();
        let weight = |forecast: &Forecast| (self.expected_peak(forecast) + batch_bytes).powf(MEMORY_POWER);
        let cost = |forecast: &Forecast| (excess(forecast), forecast.seconds * weight(forecast));
        let cheapest = |rates: &mut dyn Iterator<Item = f64>| {
            let mut best: Option<Forecast> = None;
            for rate in rates {
                let forecasts: Vec<_> = self.model.coarse::<T>(rate).into_iter().filter(admits).collect();
                let too_fine =
                    |best: Forecast| forecasts.iter().all(|next| next.factoring.seconds() > best.seconds);
                if best.is_some_and(too_fine) {
                    break;
                }
                best = best
                    .into_iter()
                    .chain(forecasts)
                    .reduce(|best, next| if cost(&next) < cost(&best) { next } else { best });
            }
            best
        };
        match self.request.method {
            Method::Coarse { rate } => cheapest(&mut [rate].into_iter()),
            _ => cheapest(&mut self.model.rates()).filter(|best| {
                let (excess, weighted_seconds) = cost(best);
                // At a loose tolerance a direct factor may need passes too, and is then no safer than a coarse one.
                let is_safer = self.model.passes(direct.rate).round() == 1.0;
                (excess, if is_safer { LEAST_GAIN } else { 1.0 } * weighted_seconds) < cost(direct)
            }),
        }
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
        if seconds <= forecast.factoring.seconds() {
            return None;
        }
        let expected = self.model.surprise;
        self.model.surprise *= (rate.min(1e3) / forecast.rate).max(1.0);
        let finer = self.cheapest(direct, &|other| other.design.threshold < forecast.design.threshold / 3.0);
        let other = finer.as_ref().unwrap_or(direct);
        let pays = self.expected_peak(other) <= self.limit && LEAST_GAIN * other.seconds < seconds;
        if pays || seconds.is_infinite() {
            return Some(finer.into());
        }
        self.model.surprise = expected;
        None
    }

    /// The bytes of the plan that an `inverse` leaves.
    fn room_beside(&self, inverse: &Inverse<T>) -> f64 {
        self.limit - (self.job.budget.used() + inverse.slow_modes().map_or(0, SlowModes::bytes)) as f64
    }

    /// The bytes of one vector.
    fn vector_bytes(&self) -> f64 {
        (self.probes.unknowns().max(1) * size_of::<T>()) as f64
    }

    /// The mean of that over the ranks, with which they all plan alike.
    fn mean_vector_bytes(&self) -> f64 {
        (self.model.grid.unknowns() * size_of::<T>() / self.model.processes) as f64
    }

    /// By what factor one round of deflation enlarges a factor. Each mode keeps two vectors of single precision.
    fn growth_by_deflation(&self, forecast: &Forecast) -> f64 {
        1.0 + STRAGGLERS as f64 * self.mean_vector_bytes() / forecast.bytes
    }

    fn has_room_to_deflate(&self, inverse: &Inverse<T>) -> bool {
        let needed = (PASS_VECTORS * STRAGGLERS) as f64 * self.vector_bytes();
        !self.matrix.space().any(needed > self.room_beside(inverse))
    }

    /// Adds passes until the tolerance is met, and deflates the modes that hold them up. It gives up only if they
    /// still converge so slowly that another factor costs less than they will.
    fn count_passes(&mut self, mut inverse: Inverse<T>, forecast: &Forecast, direct: &Forecast) -> Count<T> {
        let goal = PROMISED * self.model.tolerance * self.scale;
        let unknowns = self.probes.unknowns();
        // By how much a bound may be too large. That on the error stays above one if the matrix is singular.
        let excess = |bound: &Bound| DOUBT * (bound.residual / goal).max(bound.error);
        let passes_left = |bound: &Bound, rate: f64| (excess(bound).ln() / -rate.min(1.0 - 1e-9).ln()).ceil();
        let matrix = self.matrix.clone();
        let mut may_deflate = self.has_room_to_deflate(&inverse);
        let mut check = Contraction::new(&matrix, &inverse, unknowns);
        let bound = loop {
            let [before, bound] = check.pass();
            if excess(&bound) <= 1.0 {
                break bound;
            }
            let rate = check::or_infinite(excess(&bound) / excess(&before));
            let left = passes_left(&bound, rate);
            let passes = bound.passes as f64 + left;
            self.job.report(CLIMBED + (1.0 - CLIMBED) * bound.passes as f64 / passes);
            // With few solves, some passes too many in each cost less than more of the check. That surplus falls
            // like the inverse of the passes so far, so the best time to stop is when both have cost the same.
            let pays = |further: &Bound| {
                FIXED_SOLVE_SHARE * (further.passes as f64 - passes) * forecast.pass.seconds()
                    < left.min(bound.passes as f64) * forecast.check.seconds()
            };
            if let Some(bound) = check.beyond(MOST_PASSES).find(|bound| excess(bound) <= 1.0).filter(pays) {
                break bound;
            }
            if bound.passes < SETTLED_PASSES && rate.is_finite() {
                continue;
            }
            // What is yet to be paid, if the passes from this many on leave a `rate` each.
            let seconds = |made: usize, rate: f64| match passes_left(&check.bounds[made], rate) {
                left if made as f64 + left > MOST_PASSES as f64 => f64::INFINITY,
                left => (made as f64 + left) * forecast.pass.seconds() + left * forecast.check.seconds(),
            };
            let going_on = seconds(bound.passes, rate);
            // The rates of resonances fall like the inverse of their number. Each straggler takes two passes.
            let known = inverse.slow_modes().map_or(0, SlowModes::count);
            let gain = (2 * known + STRAGGLERS) as f64 / (2 * known + 3 * STRAGGLERS) as f64;
            let deflating = seconds(0, (gain * rate.min(1.0)).max(forecast.rate))
                + (2 * STRAGGLERS / Contraction::<T>::PROBES) as f64 * forecast.check.seconds();
            let deflating_pays =
                deflating * self.growth_by_deflation(forecast).powf(MEMORY_POWER) <= going_on;
            let deflates = may_deflate && rate.is_finite() && known < MOST_SLOW_MODES && deflating_pays;
            // A few slow modes never cost a new factor.
            if known > 0 || !deflates {
                let seconds = if deflates { deflating } else { going_on };
                if let Some(next) = self.replacement(forecast, rate, seconds, direct) {
                    return Count::TooSlow(next);
                }
            }
            if deflates {
                let modes = check.slow_modes(self.norm);
                let is_progress = modes.count() > 0;
                inverse = inverse.deflated(modes);
                may_deflate = is_progress && self.has_room_to_deflate(&inverse);
                check = Contraction::new(&matrix, &inverse, unknowns);
            }
        };
        let room = ((2 * inverse.bytes()).max(WORK_BYTES) as f64).min(self.room_beside(&inverse));
        let columns = matrix.space().smallest(room / (PASS_VECTORS as f64 * self.vector_bytes()));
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
