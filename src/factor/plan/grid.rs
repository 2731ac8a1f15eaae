//! The plan for a translation-invariant kernel on a grid, where the FFT gives the exact product.

use dense::Scalar;

use super::attempt::{Attempt, Finding, Recursion};
use super::build::{Layout, Purpose, Skeletons, kernel_threshold};
use super::{Crossover, Path};
use crate::error::{Error, Kind, Result, ensure};
use crate::factor::check::{self, Probes};
use crate::factor::{Compressed, Factored, Product};
use crate::operator::GridMatrix;
use crate::runtime::Job;
use crate::skeleton::grid;
use crate::tree::{Boxes, Grid};

/// No matrix makes more of its truncations than this.
const AMPLIFIED: f64 = 1e4;
/// On a grid with more unknowns the pivoted factor is costly, and so the last remedy.
const SMALL_GRID: usize = 20_000;

pub struct GridPath<'a, T: Scalar> {
    job: &'a Job<'a>,
    grid: Grid,
    matrix: GridMatrix<T>,
    tolerance: f64,
    crossover: Crossover,
    probes: Probes<T>,
    /// A lower bound on `‖A‖`.
    norm: f64,
    /// The size of `A` that errors are measured against.
    scale: f64,
}

impl<T: Scalar> Path<T> for GridPath<'_, T> {
    /// Each recursion gives way to a sturdier one when rounding defeats it.
    fn factorize(&self) -> Result<Factored<T>> {
        let charged = self.job.budget.used();
        let mut outcome = self.search(Recursion::Scattering, charged)?;
        if self.is_large() && outcome.is_err() {
            outcome = self.search(Recursion::Recut, charged)?;
        }
        outcome.or_else(|cause| match self.search(Recursion::Pivoted, charged) {
            Err(error) if error.kind == Kind::Memory && self.is_large() => {
                Err(Error { message: format!("{cause}. Pivoting might help, but {error}"), ..cause })
            }
            outcome => outcome?,
        })
    }

    fn compress(&self) -> Result<Compressed<T>> {
        let (mut attempt, charged) =
            (Attempt::first(self.tolerance, Recursion::Scattering), self.job.budget.used());
        loop {
            self.job.budget.rewind(charged);
            let compressed = self.skeletonize(attempt, Purpose::Compress)?.into_product();
            let distance = check::distance(&self.matrix, &compressed, &self.probes);
            let error = if distance == 0.0 { 0.0 } else { distance / self.norm };
            if attempt.accepts_product(error)? {
                return Ok(compressed);
            }
            attempt.tighten(error);
        }
    }

    fn expected_bytes(&self) -> Result<usize> {
        let skeletons =
            self.skeletonize(Attempt::first(self.tolerance, Recursion::Scattering), Purpose::Estimate)?;
        Ok(self.job.budget.used() + skeletons.expected)
    }
}

impl<'a, T: Scalar> GridPath<'a, T> {
    pub fn new(
        job: &'a Job<'a>,
        grid: Grid,
        matrix: GridMatrix<T>,
        tolerance: f64,
        crossover: Crossover,
    ) -> Result<Self> {
        let probes = Probes::on_grid(grid.size);
        let (norm, scale) = check::measure(&matrix, &probes);
        ensure!(norm.is_finite(), NotFinite, "the product with the matrix overflows");
        Ok(Self { job, grid, matrix, tolerance, crossover, probes, norm, scale })
    }

    fn is_large(&self) -> bool {
        self.grid.unknowns() > SMALL_GRID
    }

    /// Tightens the truncations while that helps. The inner error is one that another recursion may not meet.
    /// `charged` is the memory that is counted before any attempt.
    fn search(&self, recursion: Recursion, charged: usize) -> Result<Result<Factored<T>>> {
        let (mut attempt, mut per_root) = (Attempt::first(self.tolerance, recursion), f64::INFINITY);
        loop {
            self.job.budget.rewind(charged);
            let inverse = match self.skeletonize(attempt, Purpose::Factor)?.invert(self.job)? {
                Ok(inverse) => inverse,
                Err(singular) => return Ok(Err(singular)),
            };
            let matrix = Product::Fft(self.matrix.clone());
            let factored = Factored { inverse, matrix, norm: self.norm, error_estimate: 0.0, passes: 1 };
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

    fn skeletonize(
        &self,
        Attempt { truncation, recursion, .. }: Attempt,
        purpose: Purpose,
    ) -> Result<Skeletons<T>> {
        let (coefficients, table) = (&self.matrix.coefficients, &self.matrix.convolution.table);
        let alike = purpose == Purpose::Compress || coefficients.are_constant();
        let boxes = &Boxes::new(&self.grid, recursion == Recursion::Recut, alike);
        let threshold = kernel_threshold(truncation * self.scale, coefficients);
        let crossover = match (purpose, recursion) {
            (Purpose::Compress, _) | (_, Recursion::Pivoted) => self.crossover.for_products(),
            _ => self.crossover,
        };
        let layout = Layout {
            job: self.job,
            boxes,
            order: None,
            coefficients: coefficients.clone(),
            symmetric: table.symmetric,
            recursion,
            purpose,
            threshold,
            progress: match purpose {
                Purpose::Factor if alike => 0.4,
                Purpose::Factor => 0.2,
                _ => 0.7,
            },
        };
        layout.gather(|sink| {
            grid::skeletonize(&self.grid, boxes, table, threshold, coefficients.strength(), &crossover, sink)
        })
    }
}
