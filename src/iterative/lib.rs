//! Refinement, and Krylov methods with a right preconditioner. Those run in cycles, and each is judged on the true
//! residual.

mod bicgstab;
mod gmres;
mod refinement;

use dense::{Matrix, Scalar};
use operator::{Op, Operator};

pub use refinement::refine;

/// A cycle that leaves more than this of the residual has stalled.
const STALL: f64 = 0.999;

#[derive(Clone, Copy)]
pub enum Krylov {
    /// It keeps a vector for each step between restarts.
    Gmres { restart: usize },
    /// It keeps a few vectors, and takes two products in each step.
    Bicgstab,
}

impl Default for Krylov {
    fn default() -> Self {
        Self::Gmres { restart: 100 }
    }
}

pub struct Iteration<'a, T> {
    pub method: Krylov,
    pub matrix: &'a dyn Operator<T>,
    pub preconditioner: Option<&'a dyn Operator<T>>,
    pub op: Op,
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl<T: Scalar> Iteration<'_, T> {
    /// Improves a solution. Returns the steps taken and the relative residual of the best iterate.
    pub fn improve(&self, column: &mut [T], f: &[T]) -> (usize, f64) {
        let [mut x, f] = [&*column, f].map(|values| Matrix::from_fn(values.len(), 1, |i, _| values[i]));
        let (size, mut steps) = (self.norm(&f).max(f64::MIN_POSITIVE), 0);
        let mut residual = self.matrix.residual(x.clone(), &f, self.op);
        while self.norm(&residual) > self.tolerance * size && steps < self.max_iterations {
            // At unit size, no inner product can overflow or vanish.
            let (length, mut unit) = (self.norm(&residual), residual.clone());
            unit.scale(1.0 / length);
            let goal = self.tolerance * size / length / 2.0;
            let mut next = match self.method {
                Krylov::Gmres { restart } => self.gmres(restart, &unit, goal, &mut steps),
                Krylov::Bicgstab => self.bicgstab(unit, goal, &mut steps),
            };
            next.scale(length);
            next.add_scaled(1.0, &x);
            let left = self.matrix.residual(next.clone(), &f, self.op);
            let gain = self.norm(&left) / self.norm(&residual);
            if gain < 1.0 {
                (x, residual) = (next, left);
            }
            if gain > STALL || gain.is_nan() {
                break;
            }
        }
        column.copy_from_slice(x.col(0));
        (steps, self.norm(&residual) / size)
    }

    fn norm(&self, x: &Matrix<T>) -> f64 {
        self.matrix.space().norm(x.as_slice())
    }

    fn dot(&self, x: &[T], y: &[T]) -> T {
        self.matrix.space().dot(x, y)
    }

    fn precondition(&self, x: &Matrix<T>) -> Matrix<T> {
        dense::checkpoint();
        self.preconditioner.map_or_else(|| x.clone(), |inverse| inverse.apply(x, self.op))
    }
}

fn add<T: Scalar>(y: &mut Matrix<T>, factor: T, x: &Matrix<T>) {
    y.as_mut_slice().iter_mut().zip(x.as_slice()).for_each(|(y, &x)| *y += factor * x);
}
