//! Linear systems by LU with partial pivoting, and determinants.

use std::f64::consts::TAU;
use std::ops::Add;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

use crate::{Complex, Matrix, Scalar, join, sub_mul};

/// Columns up to which a factorization or a triangular solve is one sequential kernel.
const PANEL: usize = 256;

/// A determinant, as the logarithm of its modulus and its argument in `[-π, π]`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LogDet {
    pub log_abs: f64,
    pub phase: f64,
}

/// Adding logarithms multiplies the determinants.
impl Add for LogDet {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let phase = self.phase + other.phase;
        Self { log_abs: self.log_abs + other.log_abs, phase: phase - TAU * (phase / TAU).round_ties_even() }
    }
}

/// `a⁻¹ b` and the determinant of `a`, or `None` if a pivot is zero or the result is not finite.
pub fn solve<T: Scalar>(mut a: Matrix<T>, b: &Matrix<T>) -> Option<(Matrix<T>, LogDet)> {
    let (source, swaps) = factor(a.view_mut());
    let mut sign = Complex::from(if swaps % 2 == 0 { 1.0 } else { -1.0 });
    let mut log_abs = 0.0;
    for i in 0..a.nrows() {
        let modulus = a[(i, i)].abs();
        sign *= a[(i, i)].to_complex() / modulus;
        log_abs += modulus.ln();
    }
    let mut x = b.select_rows(&source);
    by_columns(x.view_mut(), &|mut x| {
        T::solve_unit_lower(a.view(), x.rb_mut());
        T::solve_upper(a.view(), x);
    });
    (log_abs.is_finite() && x.norm().is_finite()).then(|| (x, LogDet { log_abs, phase: sign.arg() }))
}

/// Factors a tall matrix in place, by halves. Returns the source of each row and the number of swaps.
fn factor<T: Scalar>(a: MatMut<T>) -> (Vec<usize>, usize) {
    if a.ncols() <= PANEL {
        return T::lu(a);
    }
    let half = a.ncols() / 2;
    let (mut left, mut right) = a.split_at_col_mut(half);
    let (mut source, first_swaps) = factor(left.rb_mut());
    permute(right.rb_mut(), &source);
    let ((head, mut below), (mut top, mut rest)) =
        (left.split_at_row_mut(half), right.split_at_row_mut(half));
    let head = head.rb();
    by_columns(top.rb_mut(), &|x| T::solve_unit_lower(head, x));
    sub_mul(rest.rb_mut(), below.rb(), top.rb());
    let (later, later_swaps) = factor(rest);
    permute(below.rb_mut(), &later);
    let tail: Vec<usize> = later.iter().map(|&i| source[half + i]).collect();
    source[half..].copy_from_slice(&tail);
    (source, first_swaps + later_swaps)
}

fn permute<T: Scalar>(mut a: MatMut<T>, source: &[usize]) {
    for j in 0..a.ncols() {
        let column: Vec<T> = source.iter().map(|&i| a[(i, j)]).collect();
        a.rb_mut().col_mut(j).iter_mut().zip(column).for_each(|(to, from)| *to = from);
    }
}

/// Runs a triangular solve on groups of columns in parallel.
pub(crate) fn by_columns<T: Scalar>(x: MatMut<T>, solve: &(impl Fn(MatMut<T>) + Sync)) {
    let (n, count) = (x.nrows(), x.ncols());
    if count <= PANEL {
        return solve(x);
    }
    let (first, second) = x.split_at_col_mut(count / 2);
    join(n * n * count, || by_columns(first, solve), || by_columns(second, solve));
}

/// `x ← x l⁻ᴴ`, for lower triangular `l`.
pub(crate) fn divide_by_adjoint<T: Scalar>(x: &mut Matrix<T>, l: MatRef<T>) {
    by_columns(x.view_mut().transpose_mut(), &|x| T::solve_conjugate_lower(l, x));
}
