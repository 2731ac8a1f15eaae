//! What a solver does with vectors: products, solves and fields.

use dense::{MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar};

use super::Solver;
use crate::error::{Result, ensure, error};
use crate::factor::{Factored, Product};
use crate::iterative::{Iteration, Krylov};
use crate::operator::{self, GridMatrix, Op, Operator, Source};

/// The most steps with which a solver's own factor is refined.
const REFINEMENT_STEPS: usize = 100;

/// How far an iteration got: the worst over its columns.
pub struct Outcome {
    pub steps: usize,
    pub residual: f64,
    /// An error if the residual is above the tolerance.
    pub verdict: Result<()>,
}

fn check_finite<T: Scalar>(x: MatRef<T>) -> Result<()> {
    for j in 0..x.ncols() {
        ensure!(
            dense::norm(dense::column(x, j)).is_finite(),
            NotFinite,
            "column {j} of the result overflows (counting from 0)"
        );
    }
    Ok(())
}

impl<T: Scalar> Solver<T> {
    /// The product that `hss_apply` uses.
    pub fn product(&self) -> Result<Product<T>> {
        self.compressed().map(|compressed| Product::Compressed(compressed.clone())).or_else(|_| self.matrix())
    }

    /// Replaces `x` by its product with the matrix or the factor.
    pub fn apply(&self, operator: &dyn Operator<T>, op: Op, mut x: MatMut<T>) -> Result<()> {
        self.run(|_| {
            operator.apply_in_place(x.rb_mut(), op);
            check_finite(x.rb())
        })
    }

    /// Replaces each right-hand side by the factor's solution, refined.
    pub fn solve(&self, op: Op, x: MatMut<T>) -> Result<Outcome> {
        let inverse = self.factored()?;
        let iteration = self.iteration(&inverse.matrix, Some(inverse), op);
        self.improve(Iteration { method: Krylov::default(), ..iteration }, Some(inverse), x)
    }

    /// Replaces each right-hand side by its best iterate, from a zero guess.
    pub fn iterate(
        &self,
        preconditioner: Option<&Factored<T>>,
        op: Op,
        x: MatMut<T>,
        max_iterations: usize,
    ) -> Result<Outcome> {
        let matrix = self.matrix()?;
        self.improve(Iteration { max_iterations, ..self.iteration(&matrix, preconditioner, op) }, None, x)
    }

    fn iteration<'a>(
        &self,
        matrix: &'a Product<T>,
        preconditioner: Option<&'a Factored<T>>,
        op: Op,
    ) -> Iteration<'a, T> {
        let preconditioner = preconditioner.map(|inverse| inverse as &dyn Operator<T>);
        Iteration {
            method: self.krylov,
            matrix,
            preconditioner,
            op,
            tolerance: self.problem.tolerance,
            max_iterations: REFINEMENT_STEPS,
        }
    }

    fn improve(
        &self,
        iteration: Iteration<T>,
        guess: Option<&Factored<T>>,
        mut x: MatMut<T>,
    ) -> Result<Outcome> {
        self.run(|_| {
            let (f, mut steps, mut residual) = (Matrix::copy_of(x.rb()), 0, 0.0f64);
            match guess {
                Some(inverse) => inverse.apply_in_place(x.rb_mut(), iteration.op),
                None => x.fill(T::ZERO),
            }
            for (j, x) in dense::columns(x).enumerate() {
                let mut best = Matrix::from_fn(x.len(), 1, |i, _| x[i]);
                let (taken, left) = iteration.improve(&mut best, &f.select_cols(&[j]));
                ensure!(
                    left.is_finite(),
                    NotFinite,
                    "the solution of column {j} overflows (counting from 0)"
                );
                x.copy_from_slice(best.col(0));
                (steps, residual) = (steps.max(taken), residual.max(left));
            }
            let tolerance = iteration.tolerance;
            let stalled = || {
                error!(
                    Accuracy,
                    "the residual is {residual:.1e} after {steps} steps, above the tolerance {tolerance:.1e}"
                )
            };
            Ok(Outcome {
                steps,
                residual,
                verdict: if residual <= tolerance { Ok(()) } else { Err(stalled()) },
            })
        })
    }

    /// The field `K c x` at targets off the unknowns.
    pub fn evaluate(&self, targets: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        let Source::Kernel { callback, .. } = self.problem.source()? else {
            return Err(error!(
                Unsupported,
                "hss_evaluate needs a kernel, but the matrix is given by its entries"
            ));
        };
        self.run(|job| {
            let field = operator::evaluate(
                job,
                &self.geometry,
                callback,
                &self.problem.coefficients.c,
                targets,
                density,
            )?;
            check_finite(field.view()).map(|()| field)
        })
    }

    /// The exact product, for [`Self::evaluate_on_grid`].
    pub fn exact(&self) -> Result<GridMatrix<T>> {
        let invariant = self.factored().is_ok() || self.problem.invariant_grid(&self.geometry)?.is_some();
        match invariant.then(|| self.matrix()).transpose()? {
            Some(Product::Fft(matrix)) => Ok(matrix),
            _ => Err(error!(
                Unsupported,
                "hss_evaluate_on_grid needs a translation-invariant kernel on a grid"
            )),
        }
    }

    /// Replaces each density `x` by its field `K c x` on the grid, with the quadrature's corrections.
    pub fn evaluate_on_grid(&self, matrix: &GridMatrix<T>, mut x: MatMut<T>) -> Result<()> {
        self.run(|_| {
            for x in dense::columns(x.rb_mut()) {
                matrix.convolution.convolve(
                    x,
                    false,
                    |j, x| matrix.coefficients.c.at(j) * x,
                    |_, _, field| field,
                );
            }
            check_finite(x.rb())
        })
    }
}
