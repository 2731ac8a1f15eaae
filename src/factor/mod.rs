//! The factorization and the compressed matrix. Each is built, checked against the true matrix, and built
//! again more finely until it holds.

mod build;
mod check;
mod estimate;
pub mod hierarchy;
mod levels;
mod merge;
pub mod node;
mod passes;
mod path;
mod projection;
mod weak;
mod witness;

use std::ops::RangeInclusive;
use std::sync::Arc;

use dense::{MatMut, Matrix, Reborrow, Scalar};

pub use path::{Path, Product};

use crate::error::{Kind, Result, ensure};
use crate::operator::{Op, Operator};
use crate::tree::Geometry;
use build::Plan;
use check::Probes;
use hierarchy::{Hierarchy, Role};
use path::{Attempt, Purpose, Skeletons};

/// From 1e-13 to 1e-1, however the ends were rounded.
pub const TOLERANCES: RangeInclusive<f64> = 0.999e-13..=0.1001;
/// Each truncation may cost this share of the tolerance at first. The errors of all levels add up.
const SHARE: f64 = 0.25;
/// The measured error may be this many tolerances. A measurement is a lower bound, so this is below `PROMISED`.
const ACCEPTED: f64 = 4.0;
const PROMISED: f64 = 10.0;
/// Truncations are never coarser than this relative error, nor finer than the second.
const TRUNCATION: [f64; 2] = [1e-3, 1e-17];
/// An error of this many truncations comes from entries that the sampling missed.
const UNSAMPLED: f64 = 400.0;
/// The densest sampling of the far field.
const THOROUGHEST: usize = 64;
/// A factor that leaves more than this of a residual cannot tell the matrix from a singular one.
const CONTRACTION: f64 = 0.5;
/// How many different trees are tried when a box is singular although the matrix may not be.
const TREES: usize = 3;
/// The most passes of the factor in one application.
pub const PASSES: usize = 3;

/// The checked inverse of a matrix.
pub struct Factored<T: Scalar> {
    pub inverse: Hierarchy<T>,
    pub matrix: Product<T>,
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    pub error_estimate: f64,
    /// One, unless rounding made a fixed number of refinement steps necessary.
    pub passes: usize,
    /// What the boxes of each level took. A loaded factor does not know.
    pub seconds: Vec<f64>,
}

impl<T: Scalar> Factored<T> {
    /// All the memory that applying it needs.
    pub fn bytes(&self) -> usize {
        self.inverse.bytes() + if self.passes > 1 { self.matrix.bytes() } else { 0 }
    }

    pub fn report(&self) -> String {
        levels::report(&self.inverse, &self.seconds)
    }

    /// Whether a factor from elsewhere keeps the promise on one right-hand side.
    pub fn holds(&self, geometry: &Geometry, tolerance: f64) -> bool {
        check::spot_check(&self.matrix, self, self.norm, &Probes::on_points(geometry)) <= PROMISED * tolerance
    }
}

impl<T: Scalar> Operator<T> for Factored<T> {
    fn multiply(&self, mut x: MatMut<T>, transposed: bool) {
        if self.passes == 1 {
            return self.inverse.multiply(x, transposed);
        }
        let (op, f) = (if transposed { Op::Transpose } else { Op::Plain }, Matrix::copy_of(x.rb()));
        let mut solution = self.inverse.apply(&f, op);
        for _ in 1..self.passes {
            solution.add_scaled(1.0, &self.inverse.apply(&self.matrix.residual(&solution, &f, op), op));
        }
        dense::columns(x.as_mut()).enumerate().for_each(|(j, x)| x.copy_from_slice(solution.col(j)));
    }
}

impl Attempt {
    fn first(tolerance: f64) -> Self {
        Self { truncation: (SHARE * tolerance).min(TRUNCATION[0]), tree: 0, thoroughness: 0 }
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

/// Tightens the truncations while that helps. What is left then is rounding, and refinement removes it.
pub fn factorize<T: Scalar>(path: &Path<T>, tolerance: f64) -> Result<Factored<T>> {
    let (accepted, charged) = (ACCEPTED * tolerance, path.job.budget.used());
    let (mut attempt, mut previous) = (Attempt::first(tolerance), f64::INFINITY);
    loop {
        path.job.budget.rewind(charged);
        let last_tree = attempt.tree + 1 == TREES;
        let mut factored = match factor_once(path, attempt) {
            Err(error) if error.kind == Kind::Singular && !last_tree => {
                attempt.tree += 1;
                continue;
            }
            outcome => outcome?,
        };
        // What the compressed matrix misses of the true one, no refinement against it can mend.
        let inherited = factored.error_estimate;
        let judge = |factored: &Factored<T>| {
            let verdict = check::judge(&factored.matrix, factored, factored.norm, &path.probes);
            (verdict.error + inherited, verdict.contraction)
        };
        let (first_error, contraction) = judge(&factored);
        let (regular, finest) = (contraction <= CONTRACTION, attempt.is_finest());
        factored.error_estimate = first_error;
        if regular && inherited < accepted && (finest || first_error > previous / 3.0) {
            while factored.error_estimate > accepted && factored.passes < PASSES {
                factored.passes += 1;
                factored.error_estimate = judge(&factored).0;
            }
        }
        let error = factored.error_estimate;
        if regular && error <= accepted {
            return Ok(factored);
        }
        if finest {
            ensure!(
                regular || !last_tree,
                Singular,
                "the matrix is singular, or too ill-conditioned to factor: a solve leaves {contraction:.1e} of a residual"
            );
            ensure!(
                !last_tree,
                Accuracy,
                "the backward error stalls at {error:.1e}, for a tolerance of {tolerance:.1e}"
            );
            attempt.tree += 1;
        }
        previous = if regular { first_error } else { f64::INFINITY };
        attempt.tighten(previous, inherited, tolerance);
    }
}

/// One factorization. Its error estimate is that of its compressed matrix, if it has one. Trees after the
/// first follow a nearly singular box, where the inverse is too far from symmetric to keep half of it.
fn factor_once<T: Scalar>(path: &Path<T>, attempt: Attempt) -> Result<Factored<T>> {
    let Skeletons { frame, blocks, classes, threshold, progress, .. } =
        path.skeletonize(attempt, Purpose::Factor)?;
    let symmetric = path.symmetric && attempt.tree == 0;
    let plan = Plan {
        job: path.job,
        frame: &frame,
        classes: &classes,
        blocks: &blocks,
        progress: progress..0.9,
        threshold,
        symmetric,
    };
    let timed = plan.factor()?;
    let kinds = &frame.boxes.kinds;
    let mut seconds = vec![0.0; kinds[kinds.len() - 1].height + 1];
    classes.iter().zip(&timed).for_each(|(class, (_, time))| seconds[kinds[class.link.kind].height] += time);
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
    let nodes = dense::collect(timed.into_iter().map(|(node, _)| node));
    let inverse = Hierarchy { frame, role: Role::Inverse, links, nodes };
    Ok(Factored { inverse, matrix, norm, error_estimate, passes: 1, seconds })
}
