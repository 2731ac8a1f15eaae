//! Solves that iterate, and what their residuals say of the true matrix.

use dense::{MatMut, ReborrowMut, Scalar};

use super::{Solver, cached};
use crate::error::{Result, ensure, error};
use crate::factor::{Assurance, Factored, PROMISED, Product};
use crate::iterative::{self, Iteration, Krylov};
use crate::operator::{Op, Operator, Scales};
use crate::plan::ACCEPTED;

/// The most steps with which a solver's own factor is refined.
const REFINEMENT_STEPS: usize = 100;

/// How far an iteration got: the worst over its columns.
pub struct Outcome {
    pub steps: usize,
    /// Against the true matrix, or an upper estimate of that.
    pub residual: f64,
    /// An error if a column misses the promise.
    pub verdict: Result<()>,
}

/// The product that an iteration runs on, and how the columns have fared.
struct Run<'a, T> {
    matrix: &'a dyn Operator<T>,
    /// Unless that is exact: a lower bound on `‖A‖`, how far the two are apart, and its scales.
    inexact: Option<(f64, Assurance, Option<&'a Scales>)>,
    tolerance: f64,
    columns: usize,
    outcome: Outcome,
}

impl<T: Scalar> Run<'_, T> {
    /// What the product may hide of a relative residual, and the residual that the promise allows.
    fn margins(&self, x: &[T], f: &[T], op: Op) -> [f64; 2] {
        let Some((norm, assurance, scales)) = &self.inexact else { return [0.0, self.tolerance] };
        let size = dense::norm(f).max(f64::MIN_POSITIVE);
        [
            assurance.unseen(x, *scales, op != Op::Plain) / size,
            PROMISED * self.tolerance * (norm * (dense::norm(x) / size) + 1.0),
        ]
    }

    /// Takes the next column's steps, and its relative residual against the product.
    fn note(&mut self, (steps, left): (usize, f64), [unseen, allowed]: [f64; 2]) -> Result<()> {
        let (Self { outcome, tolerance, columns, .. }, residual) = (self, left + unseen);
        ensure!(
            residual.is_finite(),
            NotFinite,
            "the solution of column {columns} overflows (counting from 0)"
        );
        if residual > allowed && (outcome.verdict.is_ok() || residual > outcome.residual) {
            outcome.verdict = Err(error!(
                Accuracy,
                "the residual is {residual:.1e} after {steps} steps, above the tolerance {tolerance:.1e}"
            ));
        }
        (outcome.steps, outcome.residual) = (outcome.steps.max(steps), outcome.residual.max(residual));
        *columns += 1;
        Ok(())
    }
}

impl<T: Scalar> Solver<T> {
    /// Replaces each right-hand side by the factor's solution, refined. Columns go through the passes together,
    /// and GMRES finishes those that converge slowly.
    pub fn solve(&self, op: Op, x: MatMut<T>) -> Result<Outcome> {
        let factored = self.factored()?;
        self.on_best_product(Some(&factored.matrix), x, |run, x| {
            op.carry_out(x, |x, transposed| {
                let (op, inverse) = (if transposed { Op::Transpose } else { Op::Plain }, &factored.inverse);
                let Run { matrix, tolerance, .. } = *run;
                let (method, max_iterations) = (Krylov::default(), REFINEMENT_STEPS);
                let iteration = Iteration {
                    method,
                    matrix,
                    preconditioner: Some(inverse),
                    op,
                    tolerance,
                    max_iterations,
                };
                let mut status = Ok(());
                factored.in_groups(x, |mut x| {
                    let correct =
                        |x: MatMut<T>, residual: MatMut<T>| inverse.add_solution(x, residual, transposed);
                    let (f, residuals) =
                        iterative::refine(matrix, correct, x.rb_mut(), transposed, tolerance);
                    for (j, (x, left)) in dense::columns(x).zip(residuals).enumerate() {
                        // Nothing is gained below what the product hides.
                        let is_done = left <= tolerance.max(run.margins(x, f.col(j), op)[0]);
                        let reached = if is_done { (0, left) } else { iteration.improve(x, f.col(j)) };
                        status = status.clone().and(run.note(reached, run.margins(x, f.col(j), op)));
                    }
                });
                status
            })
        })
    }

    /// Builds or checks the product that [`Self::iterate`] will use. `None` stands for the user's own.
    pub fn prepare_iteration(&self) -> Result<Option<Product<T>>> {
        if self.problem.product.is_none()
            || self.factored().is_ok()
            || self.problem.invariant_grid(&self.geometry)?.is_some()
        {
            return self.matrix().map(Some);
        }
        cached(&self.computed.product_checked, || {
            self.run(|job| self.problem.check_product(job, &self.geometry))
        })
        .map(|()| None)
    }

    /// Replaces each right-hand side by its best iterate, from a zero guess.
    pub fn iterate(
        &self,
        preconditioner: Option<&Factored<T>>,
        op: Op,
        x: MatMut<T>,
        max_iterations: usize,
    ) -> Result<Outcome> {
        let preconditioner = preconditioner.map(|inverse| inverse as &dyn Operator<T>);
        self.on_best_product(self.prepare_iteration()?.as_ref(), x, |run, x| {
            let Run { matrix, tolerance, .. } = *run;
            let iteration =
                Iteration { method: self.krylov, matrix, preconditioner, op, tolerance, max_iterations };
            dense::columns(x).try_for_each(|x| {
                let f = dense::collect(x.iter_mut().map(|x| std::mem::replace(x, T::ZERO)));
                let reached = iteration.improve(x, &f);
                run.note(reached, run.margins(x, &f, op))
            })
        })
    }

    /// Runs `work` with the FFT, else with the user's own product, and else with the compressed one that is `held`.
    fn on_best_product(
        &self,
        held: Option<&Product<T>>,
        x: MatMut<T>,
        work: impl FnOnce(&mut Run<T>, MatMut<T>) -> Result<()> + Send,
    ) -> Result<Outcome> {
        let tolerance = self.problem.tolerance;
        self.run_on(x, |job, x| {
            let own = self.problem.own_product(job);
            let (matrix, inexact): (&dyn Operator<T>, _) = match (held, &own) {
                (Some(fft @ Product::Fft(_)), _) => (fft, None),
                (_, Some(own)) => (own, None),
                (Some(held), None) => {
                    let (norm, assurance) = self
                        .factored()
                        .map(|factored| (factored.norm, factored.assurance))
                        .unwrap_or_else(|_| {
                            let norm = held.norm(&self.geometry);
                            (norm, Assurance::within(ACCEPTED * tolerance * norm))
                        });
                    (held, Some((norm, assurance, held.scales())))
                }
                (None, None) => unreachable!("without a product of the user's, the solver holds one"),
            };
            let outcome = Outcome { steps: 0, residual: 0.0, verdict: Ok(()) };
            let mut run = Run { matrix, inexact, tolerance, columns: 0, outcome };
            let status = work(&mut run, x);
            own.iter().try_for_each(|own| own.status()).and(status).map(|()| run.outcome)
        })
    }
}
