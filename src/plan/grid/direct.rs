//! A factor at the tolerance, which needs one pass.

use dense::Scalar;
use factor::{Factored, Product, check};
use runtime::error::{Error, Kind, Result};

use super::GridPath;
use crate::attempt::{Attempt, Finding, Recursion, RoundingRemedy};
use crate::elimination::Outcome;
use crate::layout::Purpose;

/// No matrix has a backward error of more than this many truncations, except from rounding.
const MOST_AMPLIFICATION: f64 = 1e4;
/// On a grid with more unknowns the pivoted factor is costly, and so the last remedy.
const SMALL_GRID: usize = 20_000;

impl<T: Scalar> GridPath<'_, T> {
    /// Each recursion gives way to a sturdier one when rounding defeats it.
    pub(super) fn direct(&mut self) -> Result<Factored<T>> {
        let mut outcome = self.search(Recursion::Scattering)?;
        if self.is_large() && matches!(outcome, Outcome::BrokeDown(_)) {
            outcome = self.search(Recursion::Recut)?;
        }
        let cause = match outcome {
            Outcome::Done(factored) => return Ok(factored),
            Outcome::BrokeDown(cause) => cause,
        };
        match self.search(Recursion::Pivoted) {
            Ok(Outcome::Done(factored)) => Ok(factored),
            Err(error) if error.kind == Kind::Memory && self.is_large() => {
                Err(Error { message: format!("{cause}. Pivoting might help, but {error}"), ..cause })
            }
            Ok(Outcome::BrokeDown(error)) | Err(error) => Err(error),
        }
    }

    fn is_large(&self) -> bool {
        self.model.grid.unknowns() > SMALL_GRID
    }

    /// Tightens the truncations while that helps.
    fn search(&mut self, recursion: Recursion) -> Result<Outcome<Factored<T>>> {
        let remedy =
            if self.is_large() { RoundingRemedy::MorePasses } else { RoundingRemedy::AnotherRecursion };
        let mut attempt = Attempt::first(self.model.tolerance, recursion);
        // An error from truncation falls at least as the root of it. This is their ratio in the last attempt.
        let mut error_per_root = f64::INFINITY;
        loop {
            let mut design = self.at_tolerance(attempt).design;
            match recursion {
                Recursion::Scattering => {}
                Recursion::Recut => design.cuts.skew = true,
                Recursion::Pivoted => design.forms = design.forms.for_products(),
            }
            let design = self.start(design);
            let inverse = match self.skeletonize(&design, recursion, Purpose::Factor)?.invert(self.job)? {
                Outcome::Done(inverse) => inverse,
                Outcome::BrokeDown(singular) => return Ok(Outcome::BrokeDown(singular)),
            };
            let factored = Factored::new(inverse, Product::Fft(self.matrix.clone()), self.norm);
            let explained =
                (MOST_AMPLIFICATION * attempt.truncation).min(error_per_root * attempt.truncation.sqrt());
            let judge =
                |factored: &Factored<T>| Ok(check::judge(&self.matrix, factored, self.norm, &self.probes));
            match attempt.assess(factored, explained, remedy, &judge)? {
                Finding::Holds(factored) => return Ok(Outcome::Done(factored)),
                Finding::Unstable(failure) => return Ok(Outcome::BrokeDown(failure)),
                Finding::Inaccurate { error, regular } => {
                    error_per_root = error / attempt.truncation.sqrt();
                    attempt.tighten(if regular { error } else { f64::INFINITY });
                }
            }
        }
    }
}
