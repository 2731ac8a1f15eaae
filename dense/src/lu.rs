//! Linear systems by LU with partial pivoting, and determinants.

use std::f64::consts::{PI, TAU};
use std::ops::Add;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

use crate::entry::prefetch;
use crate::{Complex, Matrix, Scalar, columns, join, sub_mul, thin};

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

impl LogDet {
    /// The determinant of a permutation.
    pub fn of_swaps(swaps: usize) -> Self {
        Self { log_abs: 0.0, phase: if swaps.is_multiple_of(2) { 0.0 } else { PI } }
    }

    /// `None` if a pivot is zero or not finite.
    fn of_pivots<T: Scalar>(pivots: impl Iterator<Item = T>, swaps: usize) -> Option<Self> {
        let (mut sign, mut log_abs) = (Complex::ONE, 0.0);
        for pivot in pivots {
            let modulus = pivot.abs();
            sign *= pivot.to_complex() / modulus;
            log_abs += modulus.ln();
        }
        log_abs.is_finite().then(|| Self { log_abs, phase: sign.arg() } + Self::of_swaps(swaps))
    }
}

/// The square matrix `L U`. `L` lies below the diagonal, without its ones.
pub struct Lu<T>(pub Matrix<T>);

impl<T: Scalar> Lu<T> {
    /// Factors the best rows of `a`. Returns them, the numbers of all rows with those first, the other rows as
    /// combinations of them, and their determinant with the sign of that order. `None` if a pivot is zero.
    #[inline(never)]
    pub fn of_tall(mut a: Matrix<T>) -> Option<(Self, Vec<usize>, Matrix<T>, LogDet)> {
        let (m, n) = (a.nrows(), a.ncols());
        let (source, swaps) = if n > 0 { factor(a.view_mut()) } else { ((0..m).collect(), 0) };
        let det = LogDet::of_pivots((0..n).map(|i| a[(i, i)]), swaps)?;
        let mut others = Matrix::copy_of(a.rows(n..m));
        let lu = Self(if m > n { Matrix::copy_of(a.rows(0..n)) } else { a });
        by_columns(others.view_mut().transpose_mut(), &|x| lu.solve_lower_transposed(x));
        Some((lu, source, others, det))
    }

    /// `x ← (L U)⁻¹ x`, or the same with the transpose.
    #[inline(never)]
    pub fn solve(&self, x: &mut Matrix<T>, transposed: bool) {
        if thin::serves(self.0.view().shape(), x.view()) {
            prefetch(self.0.view());
            return thin::solve(&self.0, x, transposed);
        }
        by_columns(x.view_mut(), &|mut x| {
            if transposed {
                T::solve_upper(self.0.t().reverse_rows_and_cols(), x.rb_mut().reverse_rows_mut());
                self.solve_lower_transposed(x);
            } else {
                T::solve_unit_lower(self.0.view(), x.rb_mut());
                T::solve_upper(self.0.view(), x);
            }
        });
    }

    /// Read backwards, an upper triangle is a lower one.
    fn solve_lower_transposed(&self, x: MatMut<T>) {
        T::solve_unit_lower(self.0.t().reverse_rows_and_cols(), x.reverse_rows_mut());
    }
}

/// `a⁻¹ b` and the determinant of `a`, or `None` if a pivot is zero or the result is not finite.
#[inline(never)]
pub fn solve<T: Scalar>(a: Matrix<T>, b: &Matrix<T>) -> Option<(Matrix<T>, LogDet)> {
    let (lu, source, _, det) = Lu::of_tall(a)?;
    let mut x = b.select_rows(&source);
    lu.solve(&mut x, false);
    x.norm().is_finite().then_some((x, det))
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

fn permute<T: Scalar>(a: MatMut<T>, source: &[usize]) {
    let moved: Vec<usize> = (0..source.len()).filter(|&i| source[i] != i).collect();
    let mut values = Vec::new();
    for column in columns(a) {
        values.clear();
        values.extend(moved.iter().map(|&i| column[source[i]]));
        moved.iter().zip(&values).for_each(|(&i, &value)| column[i] = value);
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
