//! Matrix products. The right factor and the result may have any kind of [`Entry`].

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};

use crate::parallel::GRAIN;
use crate::update::Update;
use crate::{Entry, Matrix, Scalar, join};

#[inline(never)]
fn gemm<A: Scalar, T: Entry>(c: MatMut<T>, a: MatRef<A>, b: MatRef<T>, update: Update) {
    let (m, n, k) = (c.nrows(), c.ncols(), a.ncols());
    // A product with few columns waits for memory, and takes as long as one with eight.
    let work = m * (n * T::COUNT).max(8) * k;
    // Thin tiles waste time on packing, so they are cut only while they are very large.
    if work < GRAIN || m.max(n) < 128 || (m.max(n) < 512 && work < 4 * GRAIN) {
        T::multiply(c, a, b, update);
    } else if m > n {
        let half = (m / 2).next_multiple_of(8);
        let ((c0, c1), (a0, a1)) = (c.split_at_row_mut(half), a.split_at_row(half));
        join(work, || gemm(c0, a0, b, update), || gemm(c1, a1, b, update));
    } else {
        let half = (n / 2).next_multiple_of(4);
        let ((c0, c1), (b0, b1)) = (c.split_at_col_mut(half), b.split_at_col(half));
        join(work, || gemm(c0, a, b0, update), || gemm(c1, a, b1, update));
    }
}

#[inline(never)]
pub(crate) fn product<A: Scalar, T: Entry>(a: MatRef<A>, b: MatRef<T>, conjugate_left: bool) -> Matrix<T> {
    let mut c = Matrix::zeros(a.nrows(), b.ncols());
    gemm(c.view_mut(), a, b, Update { conjugate_left, ..Update::REPLACE });
    c
}

/// `a b`.
pub fn mul<A: Scalar, T: Entry>(a: MatRef<A>, b: MatRef<T>) -> Matrix<T> {
    product(a, b, false)
}

/// `diag(a₀, a₁) b`.
#[inline(never)]
pub fn block_diagonal_mul<A: Scalar, T: Entry>([a0, a1]: [MatRef<A>; 2], b: MatRef<T>) -> Matrix<T> {
    let mut c = Matrix::zeros(a0.nrows() + a1.nrows(), b.ncols());
    let ((c0, c1), (b0, b1)) = (c.view_mut().split_at_row_mut(a0.nrows()), b.split_at_row(a0.ncols()));
    add_mul(c0, a0, b0);
    add_mul(c1, a1, b1);
    c
}

/// `aᴴ b`.
pub fn adjoint_mul<T: Scalar>(a: MatRef<T>, b: MatRef<T>) -> Matrix<T> {
    product(a.transpose(), b, true)
}

/// `c += a b`.
pub fn add_mul<A: Scalar, T: Entry>(c: MatMut<T>, a: MatRef<A>, b: MatRef<T>) {
    gemm(c, a, b, Update::ADD);
}

/// `c -= a b`.
pub fn sub_mul<A: Scalar, T: Entry>(c: MatMut<T>, a: MatRef<A>, b: MatRef<T>) {
    gemm(c, a, b, Update::SUBTRACT);
}

/// Removes from `x` its part along the orthonormal columns of `q`, and returns that part's coefficients.
pub fn project_out<T: Scalar>(q: MatRef<T>, x: &mut Matrix<T>) -> Matrix<T> {
    let coefficients = adjoint_mul(q, x.view());
    sub_mul(x.view_mut(), q, coefficients.view());
    coefficients
}

/// `c += a b` for a square `c`. If the sum is known to be `symmetric`, this takes about half the work: it reads
/// the lower triangle of `c` and fills both.
#[inline(never)]
pub fn add_square_mul<T: Scalar>(c: &mut Matrix<T>, a: MatRef<T>, b: MatRef<T>, symmetric: bool) {
    if !symmetric {
        return add_mul(c.view_mut(), a, b);
    }
    update_lower(c.view_mut(), a, b, Update::ADD);
    c.mirror();
}

/// A product that is right on and below the diagonal.
pub(crate) fn update_lower<T: Scalar>(mut c: MatMut<T>, a: MatRef<T>, b: MatRef<T>, update: Update) {
    let n = c.nrows();
    if n <= 48 {
        return gemm(c, a, b, update);
    }
    let half = (n / 2).next_multiple_of(8);
    let (first, _, across, second) = c.rb_mut().split_at_mut(half, half);
    let ((a0, a1), (b0, b1)) = (a.split_at_row(half), b.split_at_col(half));
    let diagonal = || {
        update_lower(first, a0, b0, update);
        update_lower(second, a1, b1, update);
    };
    join(n * n * a.ncols() / 2, diagonal, || gemm(across, a1, b0, update));
}
