//! One try at a factor, and how the next differs when its check fails.

use dense::Scalar;

use crate::error::{Error, Result, ensure, error};
use crate::factor::Factored;
use crate::factor::check::Verdict;

/// Each truncation may cost this share of the tolerance at first. The errors of all levels add up.
const SHARE: f64 = 0.25;
/// The measured error may be this many tolerances. A measurement is a lower bound, so this is below the promise.
pub const ACCEPTED: f64 = 4.0;
/// Truncations are never coarser than this relative error, nor finer than the second.
const TRUNCATION: [f64; 2] = [1e-3, 1e-17];
/// Rounding in a factor at the tolerance is mended by up to this many passes.
const PASSES: usize = 3;
/// A stable factor may have this error, however fine its truncations.
const STABLE: f64 = 1e-14;
/// A factor that leaves more than this of a residual cannot tell the matrix from a singular one.
const CONTRACTION: f64 = 0.5;

/// How the boxes are eliminated.
#[derive(Clone, Copy, PartialEq)]
pub enum Recursion {
    Scattering,
    /// The same, on a grid that is cut elsewhere.
    Recut,
    Pivoted,
}

#[derive(Clone, Copy)]
pub struct Attempt {
    pub tolerance: f64,
    /// The errors of the skeletons, relative to the size of `A`.
    pub truncation: f64,
    pub recursion: Recursion,
}

/// What follows from the check of a factor.
pub enum Finding<T: Scalar> {
    Holds(Factored<T>),
    /// Finer truncations may mend this error. The flag tells whether a solve at least halves every residual.
    Coarse(f64, bool),
    /// They cannot, but another recursion may.
    Unstable(Error),
}

impl Attempt {
    pub fn first(tolerance: f64, recursion: Recursion) -> Self {
        Self { tolerance, truncation: (SHARE * tolerance).min(TRUNCATION[0]), recursion }
    }

    /// For a factor that truncates nothing, and has no other to follow it.
    pub fn last(tolerance: f64) -> Self {
        Self { tolerance, truncation: 0.0, recursion: Recursion::Pivoted }
    }

    pub fn is_finest(&self) -> bool {
        self.truncation <= TRUNCATION[1]
    }

    /// Prepares the next attempt, after one that left `error`.
    pub fn tighten(&mut self, error: f64) {
        self.truncation =
            (self.truncation * (self.tolerance / error / 2.0).clamp(1e-4, 0.1)).max(TRUNCATION[1]);
    }

    /// Whether a compressed matrix with this error serves. It fails if no later attempt can do better.
    pub fn accepts_product(&self, error: f64) -> Result<bool> {
        let (tolerance, holds) = (self.tolerance, error <= ACCEPTED * self.tolerance);
        ensure!(
            holds || !self.is_finest(),
            Accuracy,
            "the error of the compressed matrix stalls at {error:.1e}, for a tolerance of {tolerance:.1e}"
        );
        Ok(holds)
    }

    /// Weighs a factor, whose error estimate is so far that of its product. Truncation explains an error up to
    /// `explained`, and what is beyond comes from rounding. If it `may_refine`, passes are added to mend that.
    pub fn assess<T: Scalar>(
        &self,
        mut factored: Factored<T>,
        explained: f64,
        may_refine: bool,
        judge: impl Fn(&Factored<T>) -> Result<Verdict>,
    ) -> Result<Finding<T>> {
        // What the compressed matrix misses of the true one, no refinement against it can mend.
        let (inherited, last) = (factored.error_estimate, self.recursion == Recursion::Pivoted);
        let holds = |verdict: &Verdict| {
            verdict.error + inherited <= ACCEPTED * self.tolerance && verdict.contraction <= CONTRACTION
        };
        let mut verdict = judge(&factored)?;
        let (error, regular) = (verdict.error, verdict.contraction <= CONTRACTION);
        let stalled = self.is_finest() || (!last && error > explained.max(STABLE));
        while stalled
            && (may_refine || last)
            && regular
            && !holds(&verdict)
            && factored.refinement.passes < PASSES
        {
            factored.refinement.passes += 1;
            verdict = judge(&factored)?;
        }
        if holds(&verdict) {
            Ok(Finding::Holds(Factored { error_estimate: verdict.error + inherited, ..factored }))
        } else if stalled {
            let failure = self.failure(verdict.error + inherited, verdict.contraction);
            if error > STABLE { Ok(Finding::Unstable(failure)) } else { Err(failure) }
        } else {
            Ok(Finding::Coarse(error + inherited, regular))
        }
    }

    fn failure(&self, error: f64, contraction: f64) -> Error {
        let tolerance = self.tolerance;
        if contraction <= CONTRACTION {
            return error!(
                Accuracy,
                "the backward error stalls at {error:.1e}, for a tolerance of {tolerance:.1e}"
            );
        }
        error!(
            Singular,
            "the matrix is singular, or too ill-conditioned to factor: a solve leaves {contraction:.1e} of a residual"
        )
    }
}
