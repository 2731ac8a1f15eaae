//! Solves that iterate, and what their residuals say of the true matrix.

use dense::{MatMut, Matrix, ReborrowMut, Scalar};

use super::{Solver, cached};
use crate::error::{Error, Result, ensure, error};
use crate::factor::{Assurance, Factored, PROMISED, Product, TOLERANCES};
use crate::iterative::{self, Iteration, Krylov};
use crate::operator::{Op, Operator, Scales};
use crate::plan::ACCEPTED;
use crate::runtime::Job;

/// The most steps with which a solver's own factor is refined.
const REFINEMENT_STEPS: usize = 100;
/// A residual has reached the floor if it is within this many times the rounding error of a product with `x`.
const NEAR_FLOOR: f64 = 5.0;
/// The floor differs from run to run, so the tolerance that is advised is at least this many times the residual.
const HEADROOM: f64 = 2.0;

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
    job: &'a Job<'a>,
    /// The columns that are done, and all of them.
    done: usize,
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
    fn note(&mut self, (steps, left): (usize, f64), x: &[T], f: &[T], op: Op) -> Result<()> {
        let [unseen, allowed] = self.margins(x, f, op);
        let residual = left + unseen;
        ensure!(
            residual.is_finite(),
            NotFinite,
            "the solution of column {} overflows (counting from 0)",
            self.done
        );
        if residual > allowed && (self.outcome.verdict.is_ok() || residual > self.outcome.residual) {
            self.outcome.verdict = Err(self.refusal(steps, residual, x, f, op));
        }
        self.outcome.steps = self.outcome.steps.max(steps);
        self.outcome.residual = self.outcome.residual.max(residual);
        self.done += 1;
        self.job.report(self.done as f64 / self.columns as f64);
        Ok(())
    }

    /// Why a column misses the promise, and what would help if rounding is to blame.
    fn refusal(&self, steps: usize, residual: f64, x: &[T], f: &[T], op: Op) -> Error {
        let missed = format!(
            "the residual is {residual:.1e} after {steps} steps, above the tolerance {:.1e}",
            self.tolerance
        );
        let space = self.matrix.space();
        let size = space.norm(f);
        if self.inexact.is_some() || residual * size > NEAR_FLOOR * self.rounding_error(x, op) {
            return error!(Accuracy, "{missed}");
        }
        let passing = 10f64.powf((HEADROOM * residual).log10().ceil());
        let remedy = match TOLERANCES.contains(&passing) {
            true => format!("a tolerance of {passing:.0e} would pass"),
            false => "no tolerance would pass".into(),
        };
        let growth = space.norm(x) / size;
        error!(
            Accuracy,
            "{missed}. That is the floor that rounding sets, where |x| is {growth:.1e} times |f|: {remedy}"
        )
    }

    /// The size of the rounding errors in `x` and in its product. Those of `x / 3` are others, and nothing else is.
    fn rounding_error(&self, x: &[T], op: Op) -> f64 {
        let product =
            |scale: f64| self.matrix.apply(&Matrix::from_fn(x.len(), 1, |i, _| x[i].times(scale)), op);
        let mut difference = product(1.0);
        difference.add_scaled(-3.0, &product(1.0 / 3.0));
        self.matrix.space().norm(difference.as_slice())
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
                        status = status.clone().and(run.note(reached, x, f.col(j), op));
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
            self.prepare(|job| self.problem.check_product(job, &self.geometry))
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
                run.note(reached, x, &f, op)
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
            let mut run = Run { matrix, inexact, tolerance, job, done: 0, columns: x.ncols(), outcome };
            let status = work(&mut run, x);
            own.iter().try_for_each(|own| own.status()).and(status).map(|()| run.outcome)
        })
    }
}
