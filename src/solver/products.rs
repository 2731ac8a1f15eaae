//! What a solver does with vectors: products and solves.

use dense::{MatMut, MatRef, Reborrow, ReborrowMut, Scalar};

use super::Solver;
use crate::error::{Result, ensure, error};
use crate::factor::{Factored, Product};
use crate::iterative::{self, Iteration, Krylov};
use crate::operator::{Op, Operator};

/// The most steps with which a solver's own factor is refined.
const REFINEMENT_STEPS: usize = 100;

/// How far an iteration got: the worst over its columns.
pub struct Outcome {
    pub steps: usize,
    pub residual: f64,
    /// An error if the residual is above the tolerance.
    pub verdict: Result<()>,
}

impl Outcome {
    /// From the steps and the relative residual of each column.
    fn of(results: &[(usize, f64)], tolerance: f64) -> Result<Self> {
        if let Some(j) = results.iter().position(|(_, left)| !left.is_finite()) {
            return Err(error!(NotFinite, "the solution of column {j} overflows (counting from 0)"));
        }
        let (steps, residual) = results
            .iter()
            .fold((0, 0.0f64), |(steps, residual), &(taken, left)| (steps.max(taken), residual.max(left)));
        let stalled = || {
            error!(
                Accuracy,
                "the residual is {residual:.1e} after {steps} steps, above the tolerance {tolerance:.1e}"
            )
        };
        Ok(Self { steps, residual, verdict: if residual <= tolerance { Ok(()) } else { Err(stalled()) } })
    }
}

pub(super) fn check_finite<T: Scalar>(x: MatRef<T>) -> Result<()> {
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

    /// Replaces each right-hand side by the factor's solution, refined. Columns go through the passes together,
    /// and GMRES finishes those that converge slowly.
    pub fn solve(&self, op: Op, x: MatMut<T>) -> Result<Outcome> {
        let (factored, tolerance) = (self.factored()?, self.problem.tolerance);
        let (matrix, inverse) = (&factored.matrix, &factored.inverse);
        self.run(|_| {
            let mut results = vec![];
            op.carry_out(x, |x, transposed| {
                let op = if transposed { Op::Transpose } else { Op::Plain };
                let (method, max_iterations) = (Krylov::default(), REFINEMENT_STEPS);
                let iteration = Iteration {
                    method,
                    matrix,
                    preconditioner: Some(inverse),
                    op,
                    tolerance,
                    max_iterations,
                };
                factored.in_groups(x, |mut x| {
                    let correct =
                        |x: MatMut<T>, residual: MatMut<T>| inverse.add_solution(x, residual, transposed);
                    let (f, residuals) =
                        iterative::refine(matrix, correct, x.rb_mut(), transposed, tolerance);
                    for (j, (x, left)) in dense::columns(x).zip(residuals).enumerate() {
                        results.push(if left <= tolerance {
                            (0, left)
                        } else {
                            iteration.improve(x, f.col(j))
                        });
                    }
                });
            });
            Outcome::of(&results, tolerance)
        })
    }

    /// Replaces each right-hand side by its best iterate, from a zero guess.
    pub fn iterate(
        &self,
        preconditioner: Option<&Factored<T>>,
        op: Op,
        x: MatMut<T>,
        max_iterations: usize,
    ) -> Result<Outcome> {
        let (matrix, tolerance) = (&self.matrix()?, self.problem.tolerance);
        let preconditioner = preconditioner.map(|inverse| inverse as &dyn Operator<T>);
        self.run(|_| {
            let iteration =
                Iteration { method: self.krylov, matrix, preconditioner, op, tolerance, max_iterations };
            let improve = |x: &mut [T]| {
                let f = dense::collect(x.iter_mut().map(|x| std::mem::replace(x, T::ZERO)));
                iteration.improve(x, &f)
            };
            Outcome::of(&dense::columns(x).map(improve).collect::<Vec<_>>(), tolerance)
        })
    }
}
