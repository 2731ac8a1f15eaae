//! One try at a factor, and how the next differs when its check fails.

use dense::Scalar;
use factor::Factored;
use factor::check::Verdict;
use runtime::error::{Error, Result, ensure, error};

/// Each truncation may cost this share of the tolerance at first. The errors of all levels add up.
const FIRST_SHARE: f64 = 0.25;
/// The measured error may be this many tolerances. A measurement is a lower bound, so this is below the promise.
pub const ACCEPTED: f64 = 4.0;
/// The range of truncations, as errors relative to the size of `A`.
const LOOSEST_TRUNCATION: f64 = 1e-3;
const FINEST_TRUNCATION: f64 = 1e-17;
/// The range of the factor by which one attempt tightens the truncation of the last.
const MILDEST_TIGHTENING: f64 = 0.1;
const SHARPEST_TIGHTENING: f64 = 1e-4;
/// Rounding in a direct factor is mended by up to this many passes.
const MOST_MENDING_PASSES: usize = 3;
/// A stable factor may have this backward error, however fine its truncations.
const STABLE_ERROR: f64 = 1e-14;
/// A factor that leaves more than this share of a residual cannot tell the matrix from a singular one.
const REGULAR_CONTRACTION: f64 = 0.5;

/// How the boxes are eliminated.
#[derive(Clone, Copy, PartialEq)]
pub enum Recursion {
    Scattering,
    /// The same, on a grid that is cut elsewhere.
    Recut,
    Pivoted,
}

/// How many of the tolerance's digits a factor holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Grade {
    /// All, so that it needs one pass.
    Direct,
    /// A few. Passes against the exact product bring the rest.
    Coarse,
}

/// What the work and the memory of an elimination depend on, beside its skeletons.
#[derive(Clone, Copy)]
pub struct Scheme {
    /// Whether the kernel is, and the medium is reciprocal.
    pub symmetric: bool,
    pub recursion: Recursion,
    pub grade: Grade,
}

impl Scheme {
    /// Whether the blocks are taken to be symmetric. Beside a nearly singular box, which is why a grid is recut, an
    /// inverse is too far from symmetric to keep half of it.
    pub fn has_symmetric_blocks(self) -> bool {
        self.symmetric && self.recursion != Recursion::Recut
    }

    /// One if `Aᵀ` can use what is kept for `A`, and else two.
    pub fn ways(self) -> usize {
        if self.has_symmetric_blocks() { 1 } else { 2 }
    }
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
    /// Finer truncations may mend its backward error. If a solve does not even halve every residual, it is not
    /// `regular`, and that error does not tell how much finer they must be.
    Inaccurate {
        error: f64,
        regular: bool,
    },
    /// They cannot, but another recursion may.
    Unstable(Error),
}

/// What mends an error that comes from rounding.
#[derive(Clone, Copy, PartialEq)]
pub enum RoundingRemedy {
    MorePasses,
    AnotherRecursion,
}

impl Attempt {
    pub fn first(tolerance: f64, recursion: Recursion) -> Self {
        Self { tolerance, truncation: (FIRST_SHARE * tolerance).min(LOOSEST_TRUNCATION), recursion }
    }

    /// For a factor that truncates nothing, and has no other to follow it.
    pub fn last(tolerance: f64) -> Self {
        Self { tolerance, truncation: 0.0, recursion: Recursion::Pivoted }
    }

    pub fn is_finest(&self) -> bool {
        self.truncation <= FINEST_TRUNCATION
    }

    /// Prepares the next attempt, after one that left `error`. It aims at half the tolerance.
    pub fn tighten(&mut self, error: f64) {
        let factor = (self.tolerance / error / 2.0).clamp(SHARPEST_TIGHTENING, MILDEST_TIGHTENING);
        self.truncation = (self.truncation * factor).max(FINEST_TRUNCATION);
    }

    /// Whether a compressed matrix with this error serves. It fails if no later attempt can do better.
    pub fn accepts_product(&self, error: f64) -> Result<bool> {
        let holds = error <= ACCEPTED * self.tolerance;
        ensure!(
            holds || !self.is_finest(),
            Accuracy,
            "the error of the compressed matrix stalls at {error:.1e}, for a tolerance of {:.1e}",
            self.tolerance
        );
        Ok(holds)
    }

    /// Weighs a factor, whose error estimate is so far that of its product. Truncation explains an error up to
    /// `explained`, and what is beyond comes from rounding.
    pub fn assess<T: Scalar>(
        &self,
        mut factored: Factored<T>,
        explained: f64,
        remedy: RoundingRemedy,
        judge: &dyn Fn(&Factored<T>) -> Result<Verdict>,
    ) -> Result<Finding<T>> {
        // What the compressed matrix misses of the true one, no refinement against it can mend.
        let inherited = factored.error_estimate;
        let holds = |verdict: &Verdict| {
            verdict.error + inherited <= ACCEPTED * self.tolerance
                && verdict.contraction <= REGULAR_CONTRACTION
        };
        let mut verdict = judge(&factored)?;
        let first_error = verdict.error;
        let regular = verdict.contraction <= REGULAR_CONTRACTION;
        let is_sturdiest = self.recursion == Recursion::Pivoted;
        let stalled = self.is_finest() || (!is_sturdiest && first_error > explained.max(STABLE_ERROR));
        if stalled && regular && (remedy == RoundingRemedy::MorePasses || is_sturdiest) {
            while !holds(&verdict) && factored.refinement.passes < MOST_MENDING_PASSES {
                factored.refinement.passes += 1;
                verdict = judge(&factored)?;
            }
        }
        if holds(&verdict) {
            Ok(Finding::Holds(Factored { error_estimate: verdict.error + inherited, ..factored }))
        } else if stalled {
            let failure = self.failure(verdict.error + inherited, verdict.contraction);
            if first_error > STABLE_ERROR { Ok(Finding::Unstable(failure)) } else { Err(failure) }
        } else {
            Ok(Finding::Inaccurate { error: first_error + inherited, regular })
        }
    }

    fn failure(&self, error: f64, contraction: f64) -> Error {
        let tolerance = self.tolerance;
        if contraction <= REGULAR_CONTRACTION {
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
