//! What a handle does: it holds the settings and the factor, and runs each call on its own threads.

use std::sync::{Arc, Mutex, PoisonError};

use dense::{MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar};

use crate::error::{Result, ensure, error};
use crate::factor::{Factored, Method, factorize};
use crate::iterative::Gmres;
use crate::operator::{self, Coefficients, Convolution, Entries, GridMatrix, Op, Operator, Source, Table};
use crate::runtime::{Budget, Job, Pool, Progress};
use crate::tree::{Geometry, Grid};

/// The most steps with which a solver's own factor is refined.
pub const REFINEMENT_STEPS: usize = 100;

/// What defines the factor.
pub struct Problem<T> {
    pub source: Option<Source<T>>,
    pub coefficients: Arc<Coefficients<T>>,
    pub tolerance: f64,
    pub method: Method,
}

pub struct Solver<T: Scalar> {
    pub grid: Grid,
    pub memory_limit: Option<usize>,
    pub progress: Option<Box<dyn Fn(f64) -> bool + Send + Sync>>,
    problem: Problem<T>,
    threads: usize,
    pool: Mutex<Option<Arc<Pool>>>,
    convolution: Mutex<Option<Arc<Convolution<T>>>>,
    factored: Option<Factored<T>>,
}

fn cached<V>(cell: &Mutex<Option<Arc<V>>>, make: impl FnOnce() -> Result<Arc<V>>) -> Result<Arc<V>> {
    match &mut *cell.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(value) => Ok(value.clone()),
        empty => Ok(empty.insert(make()?).clone()),
    }
}

impl<T: Scalar> Solver<T> {
    pub fn new(grid: Grid) -> Self {
        let problem = Problem {
            source: None,
            coefficients: Arc::new(Coefficients::shift(T::ONE)),
            tolerance: 1e-10,
            method: Method::Auto,
        };
        let (pool, convolution) = Default::default();
        Self {
            grid,
            memory_limit: None,
            progress: None,
            problem,
            threads: 0,
            pool,
            convolution,
            factored: None,
        }
    }

    /// Drops all that was computed from the problem, so that it may change.
    pub fn edit(&mut self) -> &mut Problem<T> {
        (self.factored, self.convolution) = Default::default();
        &mut self.problem
    }

    pub fn set_threads(&mut self, threads: usize) {
        (self.threads, self.pool) = (threads, Mutex::default());
    }

    pub fn factored(&self) -> Result<&Factored<T>> {
        self.factored.as_ref().ok_or_else(|| error!(State, "there is no factor: call hss_factor first"))
    }

    pub fn factor(&mut self) -> Result<()> {
        self.edit();
        let factored = self.run(self.progress.as_deref().map(|progress| progress as Progress), |job| {
            let matrix = GridMatrix {
                convolution: self.tabulate(job)?,
                coefficients: self.problem.coefficients.clone(),
            };
            Ok((
                matrix.convolution.clone(),
                factorize(job, &self.grid, matrix, self.problem.tolerance, self.problem.method)?,
            ))
        })?;
        (self.convolution, self.factored) = (Mutex::new(Some(factored.0)), Some(factored.1));
        Ok(())
    }

    /// The true matrix.
    pub fn matrix(&self) -> Result<GridMatrix<T>> {
        let convolution = cached(&self.convolution, || self.run(None, |job| self.tabulate(job)))?;
        Ok(GridMatrix { convolution, coefficients: self.problem.coefficients.clone() })
    }

    /// Replaces `x` by its product with the matrix or the factor.
    pub fn apply(&self, operator: &dyn Operator<T>, op: Op, mut x: MatMut<T>) -> Result<()> {
        self.run(None, |_| {
            operator.apply_in_place(x.rb_mut(), op);
            ensure!(dense::columns(x).all(|x| dense::norm(x).is_finite()), NotFinite, "the result overflows");
            Ok(())
        })
    }

    /// Replaces each right-hand side by its best iterate. Returns the most steps and the largest residual.
    /// With `direct`, the preconditioner's own solution is the first iterate.
    pub fn iterate(
        &self,
        inverse: Option<&Factored<T>>,
        direct: bool,
        op: Op,
        mut x: MatMut<T>,
        max_iterations: usize,
    ) -> Result<(usize, f64)> {
        let matrix = self.matrix()?;
        self.run(None, |_| {
            let preconditioner = inverse.map(|inverse| inverse as &dyn Operator<T>);
            let gmres = Gmres {
                matrix: &matrix,
                preconditioner,
                op,
                tolerance: self.problem.tolerance,
                max_iterations,
            };
            let (f, mut worst) = (Matrix::copy_of(x.rb()), (0, 0.0f64));
            match inverse {
                Some(inverse) if direct => inverse.apply_in_place(x.rb_mut(), op),
                _ => x.fill(T::ZERO),
            }
            for (j, x) in dense::columns(x).enumerate() {
                let mut best = Matrix::from_vec(x.len(), 1, x.to_vec());
                let (steps, residual) = gmres.improve(&mut best, &f.select_cols(&[j]));
                ensure!(residual.is_finite(), NotFinite, "the solution of column {j} overflows");
                x.copy_from_slice(best.col(0));
                worst = (worst.0.max(steps), worst.1.max(residual));
            }
            Ok(worst)
        })
    }

    /// Fails unless a relative residual meets the tolerance.
    pub fn accept(&self, residual: f64) -> Result<()> {
        let tolerance = self.problem.tolerance;
        ensure!(
            residual <= tolerance,
            Accuracy,
            "the residual stops at {residual:.1e}, above the tolerance {tolerance:.1e}"
        );
        Ok(())
    }

    pub fn evaluate(&self, targets: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        let Some(Source::Kernel { callback, .. }) = &self.problem.source else { return Err(no_kernel()) };
        self.run(None, |job| {
            operator::evaluate(
                job,
                &Geometry::Grid(self.grid),
                callback,
                &self.problem.coefficients.c,
                targets,
                density,
            )
        })
    }

    fn run<R: Send>(
        &self,
        progress: Option<Progress>,
        work: impl FnOnce(&Job) -> Result<R> + Send,
    ) -> Result<R> {
        cached(&self.pool, || Pool::new(self.threads).map(Arc::new))?.run(
            &Budget::new(self.memory_limit),
            progress,
            work,
        )
    }

    fn tabulate(&self, job: &Job) -> Result<Arc<Convolution<T>>> {
        let Some(source @ Source::Kernel { callback, stencil }) = &self.problem.source else {
            return Err(no_kernel());
        };
        ensure!(
            callback.flags.translation_invariant,
            Unsupported,
            "only kernels with HSS_TRANSLATION_INVARIANT are supported"
        );
        let (kept, work) = Convolution::<T>::bytes(self.grid.size, source.is_symmetric());
        job.budget.charge(kept + work, "the FFT product")?;
        let entries = Entries { geometry: &Geometry::Grid(self.grid), source, job };
        operator::check_symmetry(&entries, self.problem.tolerance)?;
        let table = Table::new(job, &self.grid, callback, stencil.as_ref(), source.is_symmetric())?;
        operator::check_invariance(&entries, &self.grid, &table, self.problem.tolerance)?;
        Ok(Arc::new(Convolution::new(table)))
    }
}

fn no_kernel() -> crate::error::Error {
    error!(State, "there is no kernel: call hss_set_kernel or hss_set_green_kernel first")
}
