//! A factor at the tolerance, which needs one pass.

use dense::Scalar;

use super::GridPath;
use crate::error::{Error, Kind, Result};
use crate::factor::{Factored, Product, check};
use crate::plan::attempt::{Attempt, Finding, Recursion};
use crate::plan::build::Purpose;

/// No matrix makes more of its truncations than this.
const AMPLIFIED: f64 = 1e4;
/// On a grid with more unknowns the pivoted factor is costly, and so the last remedy.
const SMALL_GRID: usize = 20_000;

impl<T: Scalar> GridPath<'_, T> {
    /// Each recursion gives way to a sturdier one when rounding defeats it.
    pub(super) fn direct(&mut self) -> Result<Factored<T>> {
        let mut outcome = self.search(Recursion::Scattering)?;
        if self.is_large() && outcome.is_err() {
            outcome = self.search(Recursion::Recut)?;
        }
        outcome.or_else(|cause| match self.search(Recursion::Pivoted) {
            Err(error) if error.kind == Kind::Memory && self.is_large() => {
                Err(Error { message: format!("{cause}. Pivoting might help, but {error}"), ..cause })
            }
            outcome => outcome?,
        })
    }

    fn is_large(&self) -> bool {
        self.grid.unknowns() > SMALL_GRID
    }

    /// Tightens the truncations while that helps. The inner error is one that another recursion may not meet.
    fn search(&mut self, recursion: Recursion) -> Result<Result<Factored<T>>> {
        let (mut attempt, mut per_root) = (Attempt::first(self.model.tolerance, recursion), f64::INFINITY);
        loop {
            let mut design = self.at_tolerance(attempt).design;
            match recursion {
                Recursion::Scattering => {}
                Recursion::Recut => design.cuts.skew = true,
                Recursion::Pivoted => design.forms = design.forms.for_products(),
            }
            let design = self.start(design);
            let inverse = match self.skeletonize(&design, recursion, Purpose::Factor)?.invert(self.job)? {
                Ok(inverse) => inverse,
                Err(singular) => return Ok(Err(singular)),
            };
            let factored = Factored::new(inverse, Product::Fft(self.matrix.clone()), self.norm);
            // An error from truncation falls at least as the root of it.
            let explained = (AMPLIFIED * attempt.truncation).min(per_root * attempt.truncation.sqrt());
            let judge =
                |factored: &Factored<T>| Ok(check::judge(&self.matrix, factored, self.norm, &self.probes));
            match attempt.assess(factored, explained, self.is_large(), judge)? {
                Finding::Holds(factored) => return Ok(Ok(factored)),
                Finding::Unstable(failure) => return Ok(Err(failure)),
                Finding::Coarse(error, regular) => {
                    per_root = error / attempt.truncation.sqrt();
                    attempt.tighten(if regular { error } else { f64::INFINITY });
                }
            }
        }
    }
}
