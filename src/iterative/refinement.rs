//! Iterative refinement of many columns at once.

use dense::{MatMut, Matrix, Reborrow, ReborrowMut, Scalar};
use operator::{Operator, take_data};

/// Passes go on while each leaves at most this share of the largest residual. Beyond, a Krylov method is faster.
const SLOW_FOR_FEW: f64 = 0.35;
/// The same for more than [`FEW`] columns. They share the passes, where a Krylov method takes them one by one.
const SLOW_FOR_MANY: f64 = 0.6;
const FEW: usize = 4;

/// Replaces each right-hand side by its solution, until the relative residuals are within `tolerance` or fall too
/// slowly. `correct(x, r)` adds an approximate solution for `r` to `x`. Returns the right-hand sides, and the
/// relative residuals.
pub fn refine<T: Scalar>(
    matrix: &dyn Operator<T>,
    correct: impl Fn(MatMut<T>, MatMut<T>),
    mut x: MatMut<T>,
    transposed: bool,
    tolerance: f64,
) -> (Matrix<T>, Vec<f64>) {
    let (f, mut residual) = take_data(x.rb_mut());
    let slow = if f.ncols() > FEW { SLOW_FOR_MANY } else { SLOW_FOR_FEW };
    // The first pass may well raise a residual: the error that it leaves is small beside `x`, not beside `f`.
    let (sizes, mut before) = (matrix.space().lengths(f.view()), f64::INFINITY);
    loop {
        correct(x.rb_mut(), residual.view_mut());
        matrix.write_residual(residual.view_mut(), x.rb(), f.view(), transposed);
        let mut left = matrix.space().lengths(residual.view());
        left.iter_mut().zip(&sizes).for_each(|(left, size)| *left /= size.max(f64::MIN_POSITIVE));
        let worst = left.iter().copied().fold(0.0, f64::max);
        if worst <= tolerance || worst >= slow * before {
            return (f, left);
        }
        before = worst;
    }
}
