//! Products and triangular solves of a small matrix with a few vectors. A pass over a tree makes thousands of them,
//! and a general kernel takes longer to start than these loops take to finish.

use faer::{MatMut, MatRef};
use pulp::{Arch, Simd, WithSimd};

use crate::update::Update;
use crate::{Matrix, Scalar, column, columns, dot};

/// The most vectors, and the most entries of the matrix. Beyond either, faer's kernels are faster.
const VECTORS: usize = 4;
const ENTRIES: usize = 1 << 13;

/// Whether these loops serve a matrix of that shape and the vectors `x`. They vectorize well only for real numbers.
pub fn serves<T: Scalar>((m, n): (usize, usize), x: MatRef<T>) -> bool {
    !T::IS_COMPLEX && x.ncols() <= VECTORS && x.row_stride() == 1 && (1..=ENTRIES).contains(&(m * n))
}

/// Updates `c` with `a b`. The columns of `c` are contiguous, and so are the columns or the rows of `a`.
pub fn multiply<T: Scalar>(c: MatMut<T>, a: MatRef<T>, b: MatRef<T>, update: Update) {
    Arch::new().dispatch(Multiply { c, a, b, update });
}

/// `x ← (L U)⁻¹ x`, or the same with the transpose.
pub fn solve<T: Scalar>(lu: &Matrix<T>, x: &mut Matrix<T>, transposed: bool) {
    Arch::new().dispatch(Solve { lu, x, transposed });
}

struct Multiply<'a, T> {
    c: MatMut<'a, T>,
    a: MatRef<'a, T>,
    b: MatRef<'a, T>,
    update: Update,
}

impl<T: Scalar> WithSimd for Multiply<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { c, a, b, update: Update { sign, overwrite, .. } } = self;
        for (j, y) in columns(c).enumerate() {
            let x = column(b, j);
            if overwrite {
                y.fill(T::ZERO);
            }
            if a.row_stride() == 1 {
                let done = add_bands::<T, 16>(y, 0, a, x, sign);
                let done = add_bands::<T, 4>(y, done, a, x, sign);
                add_bands::<T, 1>(y, done, a, x, sign);
            } else {
                for (i, y) in y.iter_mut().enumerate() {
                    *y += dot(column(a.transpose(), i), x).times(sign);
                }
            }
        }
    }
}

/// Adds `sign · a x` to `y` from row `start` on, in bands whose sums stay in registers. Returns the first row that is
/// left over.
#[inline(always)]
fn add_bands<T: Scalar, const BAND: usize>(
    y: &mut [T],
    mut start: usize,
    a: MatRef<T>,
    x: &[T],
    sign: f64,
) -> usize {
    for band in y[start..].as_chunks_mut::<BAND>().0 {
        let mut sums = [T::ZERO; BAND];
        for (j, &factor) in x.iter().enumerate() {
            let entries = &column(a, j)[start..start + BAND];
            for i in 0..BAND {
                sums[i] += entries[i] * factor;
            }
        }
        for i in 0..BAND {
            band[i] += sums[i].times(sign);
        }
        start += BAND;
    }
    start
}

struct Solve<'a, T> {
    lu: &'a Matrix<T>,
    x: &'a mut Matrix<T>,
    transposed: bool,
}

impl<T: Scalar> WithSimd for Solve<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let (n, Self { lu, x, transposed }) = (self.lu.nrows(), self);
        for x in x.as_mut_slice().chunks_mut(n) {
            if transposed {
                for j in 0..n {
                    x[j] = (x[j] - dot(&lu.col(j)[..j], &x[..j])) / lu[(j, j)];
                }
                for j in (0..n).rev() {
                    x[j] -= dot(&lu.col(j)[j + 1..], &x[j + 1..]);
                }
            } else {
                for j in 0..n {
                    let value = x[j];
                    subtract(&mut x[j + 1..], &lu.col(j)[j + 1..], value);
                }
                for j in (0..n).rev() {
                    let value = x[j] / lu[(j, j)];
                    x[j] = value;
                    subtract(&mut x[..j], &lu.col(j)[..j], value);
                }
            }
        }
    }
}

/// `y −= factor · x`.
#[inline(always)]
fn subtract<T: Scalar>(y: &mut [T], x: &[T], factor: T) {
    let ((y_lanes, y_rest), (x_lanes, x_rest)) = (y.as_chunks_mut::<4>(), x.as_chunks::<4>());
    for (y, x) in y_lanes.iter_mut().zip(x_lanes) {
        *y = [y[0] - x[0] * factor, y[1] - x[1] * factor, y[2] - x[2] * factor, y[3] - x[3] * factor];
    }
    for (y, &x) in y_rest.iter_mut().zip(x_rest) {
        *y -= x * factor;
    }
}
