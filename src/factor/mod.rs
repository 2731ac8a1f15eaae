//! The factorization: it builds an inverse, checks it against the true matrix, and adapts until it holds.

mod build;
mod check;
mod levels;
mod merge;
mod passes;

use dense::{LogDet, MatMut, Matrix, Reborrow, Scalar};

pub use levels::Level;

use crate::error::{Kind, Result, ensure};
use crate::operator::{GridMatrix, Op, Operator};
use crate::runtime::Job;
use crate::skeleton::{Crossover, skeletonize};
use crate::tree::{Boxes, Grid};
use build::{Plan, classify};
use passes::Inverse;

/// Each truncation may cost this share of the tolerance at first. The errors of all levels add up.
const SHARE: f64 = 0.1;
/// The measured error may be this many tolerances. The promise is ten, and a measurement is a lower bound.
const ACCEPTED: f64 = 4.0;
/// Truncations are never coarser than this relative error, nor finer than the second.
const TRUNCATION: [f64; 2] = [1e-3, 1e-17];
/// A factor that leaves more than this of a residual cannot tell the matrix from a singular one.
const CONTRACTION: f64 = 0.5;
/// How many different trees are tried when a box is singular although the matrix may not be.
const TREES: usize = 3;
/// The most passes of the factor in one application.
const PASSES: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    #[default]
    Auto,
    DenseBlock,
    CompressedBlock,
}

impl Method {
    fn crossover(self) -> Crossover {
        match self {
            Self::Auto => Crossover { skeleton: 1400, interface: 1000 },
            Self::DenseBlock => Crossover { skeleton: usize::MAX, interface: usize::MAX },
            Self::CompressedBlock => Crossover { skeleton: 700, interface: 400 },
        }
    }
}

/// The checked inverse of a matrix.
pub struct Factored<T: Scalar> {
    inverse: Inverse<T>,
    matrix: GridMatrix<T>,
    pub bytes: usize,
    pub error_estimate: f64,
    /// One, unless rounding made a fixed number of refinement steps necessary.
    pub passes: usize,
    pub log_det: LogDet,
    pub levels: Vec<Level>,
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

/// Tightens the truncations while that helps. What is left then is rounding, and refinement removes it.
pub fn factorize<T: Scalar>(
    job: &Job,
    grid: &Grid,
    matrix: GridMatrix<T>,
    tolerance: f64,
    method: Method,
) -> Result<Factored<T>> {
    let sizes = check::measure(&matrix);
    ensure!(sizes.norm.is_finite(), NotFinite, "the product with the matrix overflows");
    let (accepted, charged) = (ACCEPTED * tolerance, job.budget.used());
    let (mut truncation, mut tree, mut previous) = ((SHARE * tolerance).min(TRUNCATION[0]), 0, f64::INFINITY);
    loop {
        job.budget.refund(job.budget.used() - charged);
        let last_tree = tree + 1 == TREES;
        let mut factored = match attempt(job, grid, &matrix, truncation * sizes.kernel_scale, method, tree) {
            Err(error) if error.kind == Kind::Singular && !last_tree => {
                tree += 1;
                continue;
            }
            outcome => outcome?,
        };
        let mut verdict = check::judge(&matrix, &factored, sizes.norm);
        let (regular, finest) = (verdict.contraction <= CONTRACTION, truncation <= TRUNCATION[1]);
        let first_error = verdict.error;
        if regular && (finest || first_error > previous / 3.0) {
            while verdict.error > accepted && factored.passes < PASSES {
                factored.passes += 1;
                verdict = check::judge(&matrix, &factored, sizes.norm);
            }
        }
        if regular && verdict.error <= accepted {
            if factored.passes > 1 {
                factored.bytes +=
                    crate::operator::Convolution::<T>::bytes(grid.size, matrix.convolution.table.symmetric).0;
            }
            factored.error_estimate = verdict.error;
            return Ok(factored);
        }
        if finest {
            let (left, error) = (verdict.contraction, verdict.error);
            ensure!(
                regular || !last_tree,
                Singular,
                "the matrix is numerically singular: a solve leaves {left:.1e} of a residual"
            );
            ensure!(
                !last_tree,
                Accuracy,
                "the backward error stalls at {error:.1e}, for a tolerance of {tolerance:.1e}"
            );
            tree += 1;
        }
        let gain = if regular { (tolerance / first_error / 2.0).clamp(1e-4, 0.1) } else { 1e-3 };
        (truncation, previous) =
            ((truncation * gain).max(TRUNCATION[1]), if regular { first_error } else { f64::INFINITY });
    }
}

/// One factorization, with errors of about `threshold` in the kernel. Trees after the first follow a
/// nearly singular box, where the inverse is too far from symmetric to keep half of it.
fn attempt<T: Scalar>(
    job: &Job,
    grid: &Grid,
    matrix: &GridMatrix<T>,
    threshold: f64,
    method: Method,
    tree: usize,
) -> Result<Factored<T>> {
    let (table, coefficients) = (&matrix.convolution.table, matrix.coefficients.clone());
    let boxes = Boxes::new(grid, tree);
    let classes = classify(&boxes, &coefficients);
    job.report(0.05);
    let (shapes, blocks) = skeletonize(grid, &boxes, table, threshold, method.crossover());
    job.budget.charge(
        shapes.iter().zip(&blocks).map(|(shape, block)| shape.bytes() + block.kernel.bytes()).sum(),
        "the skeletons",
    )?;
    // The dense blocks are known by now, and are most of the factor.
    let scalars = |kind: usize| match &shapes[kind].interface {
        None => boxes.kinds[kind].area().pow(2) / 2,
        Some(interface) if interface.compressed => 0,
        Some(interface) => {
            interface.order.len() * (interface.order.len() + shapes[kind].interpolation.inputs) / 2
        }
    };
    job.budget
        .expect(classes.iter().map(|class| scalars(class.kind) * size_of::<T>()).sum(), "the factor")?;

    let symmetric = table.symmetric && tree == 0;
    let plan = Plan {
        job,
        boxes: &boxes,
        classes: &classes,
        shapes: &shapes,
        blocks: &blocks,
        coefficients: &coefficients,
        threshold,
        symmetric,
    };
    let (nodes, seconds): (Vec<_>, Vec<_>) = plan.factor()?.into_iter().unzip();
    let mut dets: Vec<LogDet> = vec![];
    for (class, node) in classes.iter().zip(&nodes) {
        let halves = boxes.kinds[class.kind].split.iter().flat_map(|_| class.halves);
        dets.push(halves.fold(node.det, |det, half| det + dets[half]));
    }
    let inverse = Inverse { boxes, shapes, classes, nodes, coefficients: coefficients.clone() };
    let levels = Level::of(&inverse, &seconds);
    let bytes = coefficients.bytes() + levels.iter().map(|level| level.bytes).sum::<usize>();
    let matrix = GridMatrix { convolution: matrix.convolution.clone(), coefficients };
    Ok(Factored {
        inverse,
        matrix,
        bytes,
        error_estimate: f64::NAN,
        passes: 1,
        log_det: dets[dets.len() - 1],
        levels,
    })
}
