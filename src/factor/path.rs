//! The two ways from a user's matrix to skeletons, and what each can check its results against.

use std::sync::Arc;

use dense::{MatMut, Scalar};

use super::check::{self, Probes};
use super::classes::{Class, classify};
use super::estimate::{self, Estimate};
use super::hierarchy::{Frame, Hierarchy};
use super::witness::Witness;
use crate::error::{Result, ensure};
use crate::operator::{Coefficients, Entries, GridMatrix, Op, Operator, Proxy};
use crate::runtime::Job;
use crate::skeleton::{Block, Crossover, Shape, general, grid};
use crate::tree::{Boxes, Clusters, Grid};

/// The fast product with the user's matrix.
#[derive(Clone)]
pub enum Product<T: Scalar> {
    /// Exact.
    Fft(GridMatrix<T>),
    Compressed(Arc<Hierarchy<T>>),
}

impl<T: Scalar> Product<T> {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Fft(matrix) => matrix.convolution.bytes(),
            Self::Compressed(matrix) => matrix.bytes(),
        }
    }
}

impl<T: Scalar> Operator<T> for Product<T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        match self {
            Self::Fft(matrix) => matrix.multiply(x, transposed),
            Self::Compressed(matrix) => matrix.multiply(x, transposed),
        }
    }
}

enum Route<'a, T: Scalar> {
    Grid { grid: Grid, matrix: GridMatrix<T>, crossover: Crossover },
    General { entries: Entries<'a, T>, proxy: Option<&'a Proxy<T>>, witness: Witness<T> },
}

pub struct Path<'a, T: Scalar> {
    pub job: &'a Job<'a>,
    route: Route<'a, T>,
    coefficients: Arc<Coefficients<T>>,
    pub probes: Probes<T>,
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    /// The size of `A` that errors are measured against.
    scale: f64,
    pub symmetric: bool,
}

/// What the skeletons are for. That sets the memory to be reckoned with, and their share of the time.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Factor,
    Compress,
    Estimate,
}

/// How the boxes are eliminated.
#[derive(Clone, Copy, PartialEq)]
pub enum Recursion {
    Scattering,
    /// The same, on a grid that is cut elsewhere.
    Recut,
    Pivoted,
}

/// How one attempt builds its skeletons.
#[derive(Clone, Copy)]
pub struct Attempt {
    /// Their errors, relative to the size of `A`.
    pub truncation: f64,
    pub recursion: Recursion,
    /// How densely the general path samples the far field. Zero leaves that to the distances.
    pub thoroughness: usize,
}

pub struct Skeletons<T: Scalar> {
    pub frame: Arc<Frame<T>>,
    pub blocks: Vec<Block<T>>,
    pub classes: Vec<Class>,
    /// The error allowed in `K`.
    pub threshold: f64,
    /// The memory that the factorization is expected to take on top of what is charged.
    pub expected: usize,
    /// The progress that the call has made.
    pub progress: f64,
}

impl<'a, T: Scalar> Path<'a, T> {
    /// For a translation-invariant kernel on a grid.
    pub fn grid(job: &'a Job<'a>, grid: Grid, matrix: GridMatrix<T>, crossover: Crossover) -> Result<Self> {
        let probes = Probes::on_grid(grid.size);
        let (norm, scale) = check::measure(&matrix, &probes);
        ensure!(norm.is_finite(), NotFinite, "the product with the matrix overflows");
        let (coefficients, symmetric) = (matrix.coefficients.clone(), matrix.convolution.table.symmetric);
        Ok(Self {
            job,
            route: Route::Grid { grid, matrix, crossover },
            coefficients,
            probes,
            norm,
            scale,
            symmetric,
        })
    }

    pub fn general(
        entries: Entries<'a, T>,
        proxy: Option<&'a Proxy<T>>,
        coefficients: Arc<Coefficients<T>>,
    ) -> Result<Self> {
        entries
            .job
            .budget
            .expect(estimate::check_bytes::<T>(entries.geometry.unknowns()), "the self-check")?;
        let probes = Probes::on_points(entries.geometry);
        let witness = Witness::new(&entries, &coefficients, &probes)?;
        let (norm, scale, symmetric) = (witness.norm, witness.scale, entries.source.is_symmetric());
        ensure!(norm.is_finite(), NotFinite, "the product with the matrix overflows");
        let route = Route::General { entries, proxy, witness };
        Ok(Self { job: entries.job, route, coefficients, probes, norm, scale, symmetric })
    }

    /// The exact product, where there is one.
    pub fn exact(&self) -> Option<&GridMatrix<T>> {
        if let Route::Grid { matrix, .. } = &self.route { Some(matrix) } else { None }
    }

    /// A lower bound on `‖A‖`, and the error of the compressed matrix relative to that.
    pub fn judge(&self, compressed: &Hierarchy<T>) -> (f64, f64) {
        let (norm, error) = match &self.route {
            Route::Grid { matrix, .. } => (self.norm, check::distance(matrix, compressed, &self.probes)),
            Route::General { witness, .. } => (
                self.norm.max(check::norm(compressed, &self.probes)),
                witness.error(compressed, &self.probes),
            ),
        };
        (norm, if error == 0.0 { 0.0 } else { error / norm })
    }

    /// What `inverse` leaves of the worst right-hand side against the true matrix, or zero where the product
    /// tells that. `inverse` was made from a matrix that is about `distance` from the true one.
    pub fn true_contraction(&self, inverse: &dyn Operator<T>, distance: f64) -> Result<f64> {
        /// The distance is an estimate, so a residual is measured from this size on.
        const DOUBTFUL: f64 = 1e-3;
        let Route::General { entries, witness, .. } = &self.route else { return Ok(0.0) };
        let f = check::hardest(inverse, &self.probes);
        let x = inverse.apply(&f, Op::Plain);
        if distance.max(f64::EPSILON * self.norm) * x.norm() < DOUBTFUL {
            return Ok(0.0);
        }
        witness.residual(entries, &self.coefficients, &x, &f)
    }

    /// The memory is counted level by level, so a job that cannot fit is refused early.
    pub fn skeletonize(
        &self,
        Attempt { truncation, recursion, thoroughness }: Attempt,
        purpose: Purpose,
    ) -> Result<Skeletons<T>> {
        let threshold =
            truncation * self.scale / self.coefficients.b.largest() / self.coefficients.c.largest();
        let threshold = if threshold.is_nan() { f64::INFINITY } else { threshold };
        let (boxes, clusters, coefficients) = match &self.route {
            Route::Grid { grid, .. } => {
                let alike = purpose == Purpose::Compress || self.coefficients.are_constant();
                (Boxes::new(grid, recursion == Recursion::Recut, alike), None, self.coefficients.clone())
            }
            Route::General { entries, .. } => {
                let clusters = Clusters::new(entries.geometry);
                let coefficients = Arc::new(self.coefficients.reordered(&clusters.order));
                (clusters.boxes(), Some(clusters), coefficients)
            }
        };
        let classes = if purpose == Purpose::Compress { vec![] } else { classify(&boxes, &coefficients) };
        let mut copies = dense::zeros::<usize>(boxes.kinds.len());
        classes.iter().for_each(|class| copies[class.link.kind] += 1);
        // About the share of the time that the skeletons take.
        let progress = match (purpose, &clusters) {
            (Purpose::Factor, None) if !self.coefficients.are_constant() => 0.2,
            (Purpose::Factor, None) => 0.4,
            _ => 0.7,
        };
        let work: usize = boxes.kinds.iter().map(|kind| kind.area()).sum();
        let (mut shapes, mut blocks) = (dense::room(copies.len()), dense::room(copies.len()));
        let (budget, mut done) = (self.job.budget, 0);
        let mut estimate = Estimate::new::<T>(self.probes.unknowns(), self.symmetric, recursion);
        let mut sink = |shape: Shape<T>, block: Block<T>| {
            let kind = shapes.len();
            budget.charge(shape.bytes() + block.bytes(), "the skeletons")?;
            estimate.add(&boxes.kinds[kind], &shape, &block, copies[kind]);
            // Rough coefficients show in the leaves, and the climb then counts again.
            if purpose != Purpose::Estimate {
                budget.expect(estimate.bytes(true), "the factor")?;
            }
            done += boxes.kinds[kind].area();
            self.job.report(progress * done as f64 / work as f64);
            shapes.push(shape);
            blocks.push(block);
            Ok(())
        };
        match (&self.route, &clusters) {
            (Route::Grid { grid, matrix, crossover }, _) => {
                let crossover = match (purpose, recursion) {
                    (Purpose::Compress, _) | (_, Recursion::Pivoted) => crossover.for_products(),
                    _ => *crossover,
                };
                grid::skeletonize(
                    grid,
                    &boxes,
                    &matrix.convolution.table,
                    threshold,
                    coefficients.strength(),
                    crossover,
                    &mut sink,
                )?;
            }
            (Route::General { entries, proxy, .. }, Some(clusters)) => {
                general::Builder::new(
                    *entries,
                    *proxy,
                    clusters,
                    &coefficients,
                    truncation * self.scale,
                    thoroughness,
                )
                .skeletonize(&mut sink)?;
            }
            (Route::General { .. }, None) => unreachable!("the general route has clusters"),
        }
        let frame =
            Arc::new(Frame { boxes, order: clusters.map(|clusters| clusters.order), shapes, coefficients });
        Ok(Skeletons {
            frame,
            blocks,
            classes,
            threshold,
            expected: estimate.bytes(self.coefficients.are_constant()),
            progress,
        })
    }
}
