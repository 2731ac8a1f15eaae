//! Building a factor or a compressed matrix, checking it, and building it again until it holds.

use std::sync::Arc;

use dense::Scalar;

use super::build::Plan;
use super::check::{self, Verdict};
use super::hierarchy::{Hierarchy, Role};
use super::modal::Families;
use super::path::{Attempt, Path, Product, Purpose, Recursion, Skeletons};
use super::pivoted::Reduced;
use super::{Factored, PASSES};
use crate::error::{Error, Kind, Result, ensure, error};

/// Each truncation may cost this share of the tolerance at first. The errors of all levels add up.
const SHARE: f64 = 0.25;
/// The measured error may be this many tolerances. A measurement is a lower bound, so this is below the promise.
const ACCEPTED: f64 = 4.0;
/// Truncations are never coarser than this relative error, nor finer than the second.
const TRUNCATION: [f64; 2] = [1e-3, 1e-17];
/// An error of this many truncations comes from entries that the sampling missed.
const UNSAMPLED: f64 = 400.0;
/// No matrix makes more of its truncations than this.
const AMPLIFIED: f64 = 1e4;
/// A stable factor may have this error, however fine its truncations.
const STABLE: f64 = 1e-14;
/// The densest sampling of the far field.
const THOROUGHEST: usize = 64;
/// A factor that leaves more than this of a residual cannot tell the matrix from a singular one.
const CONTRACTION: f64 = 0.5;
/// On a grid with more unknowns the pivoted factor is costly, and so the last remedy.
const SMALL_GRID: usize = 20_000;

impl Attempt {
    fn first(tolerance: f64) -> Self {
        let truncation = (SHARE * tolerance).min(TRUNCATION[0]);
        Self { truncation, recursion: Recursion::Scattering, thoroughness: 0 }
    }

    fn is_finest(&self) -> bool {
        self.truncation <= TRUNCATION[1]
    }

    /// Prepares the next attempt, after one that left `error`, and `inherited` in the compressed matrix.
    fn tighten(&mut self, error: f64, inherited: f64, tolerance: f64) {
        if inherited > tolerance.max(UNSAMPLED * self.truncation) && self.thoroughness < THOROUGHEST {
            self.thoroughness = (4 * self.thoroughness).max(1);
        } else {
            self.truncation =
                (self.truncation * (tolerance / error / 2.0).clamp(1e-4, 0.1)).max(TRUNCATION[1]);
        }
    }
}

/// The most memory that [`factorize`] is expected to hold, if its first attempt is good.
pub fn expected_bytes<T: Scalar>(path: &Path<T>, tolerance: f64) -> Result<usize> {
    let skeletons = path.skeletonize(Attempt::first(tolerance), Purpose::Estimate)?;
    Ok(path.job.budget.used() + skeletons.expected)
}

/// The HSS form of the matrix.
pub fn compress<T: Scalar>(path: &Path<T>, tolerance: f64) -> Result<Hierarchy<T>> {
    let (mut attempt, charged) = (Attempt::first(tolerance), path.job.budget.used());
    loop {
        path.job.budget.rewind(charged);
        let Skeletons { frame, blocks, .. } = path.skeletonize(attempt, Purpose::Compress)?;
        let compressed =
            Hierarchy::product(frame, blocks.into_iter().map(|block| block.kernel), path.symmetric);
        let (_, error) = path.judge(&compressed);
        if error <= ACCEPTED * tolerance {
            return Ok(compressed);
        }
        ensure!(
            !attempt.is_finest(),
            Accuracy,
            "the error of the compressed matrix stalls at {error:.1e}, for a tolerance of {tolerance:.1e}"
        );
        attempt.tighten(error, if path.exact().is_some() { 0.0 } else { error }, tolerance);
    }
}

/// The checked inverse of the matrix. Each recursion gives way to a sturdier one when rounding defeats it.
pub fn factorize<T: Scalar>(path: &Path<T>, tolerance: f64) -> Result<Factored<T>> {
    let large_grid = path.exact().is_some() && path.probes.unknowns() > SMALL_GRID;
    let search = Search { path, tolerance, charged: path.job.budget.used(), large_grid };
    let mut outcome = search.with(Recursion::Scattering)?;
    if large_grid && outcome.is_err() {
        outcome = search.with(Recursion::Recut)?;
    }
    outcome.or_else(|cause| match search.with(Recursion::Pivoted) {
        Err(error) if error.kind == Kind::Memory && large_grid => {
            Err(Error { message: format!("{cause}. Pivoting might help, but {error}"), ..cause })
        }
        outcome => outcome?,
    })
}

struct Search<'a, T: Scalar> {
    path: &'a Path<'a, T>,
    tolerance: f64,
    /// The memory that is counted before any attempt.
    charged: usize,
    large_grid: bool,
}

impl<T: Scalar> Search<'_, T> {
    /// Tightens the truncations while that helps. The inner error is one that another recursion may not meet.
    fn with(&self, recursion: Recursion) -> Result<Result<Factored<T>>> {
        let (path, tolerance, last) = (self.path, self.tolerance, recursion == Recursion::Pivoted);
        let (mut attempt, mut per_root) = (Attempt { recursion, ..Attempt::first(tolerance) }, f64::INFINITY);
        loop {
            path.job.budget.rewind(self.charged);
            let mut factored = match factor_once(path, attempt) {
                Err(error) if error.kind == Kind::Singular => return Ok(Err(error)),
                outcome => outcome?,
            };
            // What the compressed matrix misses of the true one, no refinement against it can mend.
            let inherited = factored.error_estimate;
            let holds = |verdict: &Verdict| {
                verdict.error + inherited <= ACCEPTED * tolerance && verdict.contraction <= CONTRACTION
            };
            let mut verdict = self.judge(&factored)?;
            let error = verdict.error;
            // An error from truncation falls at least as the root of it. On the general path the factor itself
            // truncates nothing. What is beyond that comes from rounding.
            let explained = match path.exact() {
                Some(_) => (AMPLIFIED * attempt.truncation).min(per_root * attempt.truncation.sqrt()),
                None => inherited.max(attempt.truncation),
            };
            let stalled = attempt.is_finest() || (!last && error > explained.max(STABLE));
            let refinable = stalled && (self.large_grid || last) && verdict.contraction <= CONTRACTION;
            while refinable && !holds(&verdict) && factored.passes < PASSES {
                factored.passes += 1;
                verdict = self.judge(&factored)?;
            }
            if holds(&verdict) {
                return Ok(Ok(Factored { error_estimate: verdict.error + inherited, ..factored }));
            } else if stalled {
                let failure = failure(verdict.error + inherited, verdict.contraction, tolerance);
                return if error > STABLE { Ok(Err(failure)) } else { Err(failure) };
            }
            per_root = error / attempt.truncation.sqrt();
            let regular = verdict.contraction <= CONTRACTION;
            attempt.tighten(if regular { error + inherited } else { f64::INFINITY }, inherited, tolerance);
        }
    }

    fn judge(&self, factored: &Factored<T>) -> Result<Verdict> {
        let verdict = check::judge(&factored.matrix, factored, factored.norm, &self.path.probes);
        let left = self.path.true_contraction(factored, factored.error_estimate * factored.norm)?;
        Ok(Verdict { contraction: verdict.contraction.max(left), ..verdict })
    }
}

fn failure(error: f64, contraction: f64, tolerance: f64) -> Error {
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

/// One factorization. Its error estimate is that of its compressed matrix, if it has one.
fn factor_once<T: Scalar>(path: &Path<T>, attempt: Attempt) -> Result<Factored<T>> {
    let mut skeletons = path.skeletonize(attempt, Purpose::Factor)?;
    // Beside a nearly singular box the inverse is too far from symmetric to keep half of it.
    let symmetric = path.symmetric && attempt.recursion != Recursion::Recut;
    let mut plan = Plan::new(path.job, &mut skeletons, symmetric, attempt.recursion);
    let (role, modes) = if attempt.recursion == Recursion::Pivoted {
        plan.climb::<Reduced<T>>(&|_| None)?;
        (Role::Pivoted, vec![])
    } else {
        let families = Families::climb(&mut plan)?;
        plan.climb(&|class| families.scattering(&plan, class))?;
        (Role::Inverse, families.modes)
    };
    let ((nodes, seconds), Skeletons { frame, blocks, classes, .. }) = (plan.finish(), skeletons);
    let (matrix, (norm, error_estimate)) = match path.exact() {
        Some(matrix) => (Product::Fft(matrix.clone()), (path.norm, 0.0)),
        None => {
            let compressed = Hierarchy::product(
                frame.clone(),
                blocks.into_iter().map(|block| block.kernel),
                path.symmetric,
            );
            let verdict = path.judge(&compressed);
            (Product::Compressed(Arc::new(compressed)), verdict)
        }
    };
    let links = dense::collect(classes.iter().map(|class| class.link));
    let inverse = Hierarchy { frame, role, links, nodes, modes };
    Ok(Factored { inverse, matrix, norm, error_estimate, passes: 1, seconds })
}
