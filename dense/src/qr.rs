//! QR with column pivoting, cut off at a threshold, built from matrix-matrix products.
//!
//! It works in rounds. A round picks pivots greedily by a Cholesky factorization of the residual's Gram
//! matrix, which stays accurate while the column norms fall by a few digits. It then orthonormalizes those
//! columns and projects them out of the others, which gives a fresh residual for the next round.

use crate::lu::divide_by_adjoint;
use crate::{Matrix, Scalar, adjoint_mul, checkpoint, mul, project_out, sub_mul};

/// The column norms may fall in one round by this power of the rounding unit, so that their squares stay well
/// above it.
const ROUND: f64 = 0.3;
/// Pivots in one round at most. It bounds the share of matrix-vector work.
const ROUND_PIVOTS: usize = 192;
/// Columns of the Gram matrix that are computed at once.
const BATCH: usize = 24;
/// A residual below this many rounding units of the largest column is noise.
pub(crate) const NOISE: f64 = 2.0;

/// `a ≈ q r`, where `q` is orthonormal and `r` is upper triangular in the columns `pivots`.
pub struct PivotedQr<T> {
    pub q: Matrix<T>,
    pub r: Matrix<T>,
    pub pivots: Vec<usize>,
    /// The other columns, in ascending order.
    pub rest: Vec<usize>,
}

impl<T: Scalar> PivotedQr<T> {
    /// Takes pivots until no column of `a − q r` is longer than `threshold`, or than rounding noise.
    pub fn new(a: Matrix<T>, threshold: f64) -> Self {
        let thresholds = vec![threshold; a.ncols()];
        Self::with_thresholds(a, &thresholds)
    }

    /// The same with a threshold for each column. The next pivot is the longest of those above their own.
    #[inline(never)]
    pub(crate) fn with_thresholds(mut a: Matrix<T>, thresholds: &[f64]) -> Self {
        let (m, n) = (a.nrows(), a.ncols());
        let mut qr =
            Self { q: Matrix::zeros(m, 0), r: Matrix::zeros(0, n), pivots: vec![], rest: (0..n).collect() };
        let largest = a.col_norms().into_iter().fold(0.0, f64::max);
        if thresholds.iter().all(|&threshold| largest <= threshold) || !largest.is_normal() {
            return qr;
        }
        a.scale(1.0 / largest);
        let floor = |&j: &usize| (thresholds[j] / largest).max(NOISE * T::EPSILON).powi(2);
        loop {
            let floors = qr.rest.iter().map(floor).collect();
            let (chosen, cholesky) = choose_pivots(&a, floors, ROUND_PIVOTS.min(m - qr.pivots.len()));
            let Some(q) = orthonormalize(a.select_cols(&chosen), &cholesky, &qr.q) else { break };
            let mut r = Matrix::zeros(chosen.len(), n);
            let coefficients = project_out(q.view(), &mut a);
            for (j, &column) in qr.rest.iter().enumerate() {
                r.col_mut(column).copy_from_slice(coefficients.col(j));
            }
            qr.q = Matrix::side_by_side(&[qr.q.view(), q.view()]);
            qr.r = Matrix::stack(&[qr.r.view(), r.view()]);
            qr.pivots.extend(chosen.iter().map(|&j| qr.rest[j]));
            let others: Vec<usize> = (0..a.ncols()).filter(|j| !chosen.contains(j)).collect();
            qr.rest = others.iter().map(|&j| qr.rest[j]).collect();
            a = a.select_cols(&others);
        }
        qr.r.scale(largest);
        qr
    }

    /// The combinations of the columns of `other` that make `q` of those of `a`.
    #[inline(never)]
    pub fn combine_like_q(&self, other: &Matrix<T>) -> Matrix<T> {
        let mut x = other.select_cols(&self.pivots);
        divide_by_adjoint(&mut x, self.r.select_cols(&self.pivots).conjugate().t());
        x
    }
}

/// One round's pivots, and the lower Cholesky factor of their Gram matrix. `floors` are the squares of the
/// thresholds.
fn choose_pivots<T: Scalar>(a: &Matrix<T>, mut floors: Vec<f64>, most: usize) -> (Vec<usize>, Matrix<T>) {
    let n = a.ncols();
    let mut squares: Vec<f64> = a.col_norms().iter().map(|norm| norm * norm).collect();
    let largest = squares
        .iter()
        .zip(&floors)
        .filter(|(square, floor)| square > floor)
        .fold(0.0, |most, (square, _)| square.max(most));
    floors.iter_mut().for_each(|floor| *floor = floor.max(T::EPSILON.powf(2.0 * ROUND) * largest));
    let mut gram: Vec<Option<Matrix<T>>> = vec![None; n];
    let mut factor = Matrix::<T>::zeros(n, most.min(n));
    let mut chosen = vec![];
    while chosen.len() < factor.ncols() {
        let open = (0..n).filter(|&j| squares[j] > floors[j]);
        let Some(pivot) = open.reduce(|best, j| if squares[j] > squares[best] { j } else { best }) else {
            break;
        };
        if gram[pivot].is_none() {
            checkpoint();
            let mut wanted: Vec<usize> =
                (0..n).filter(|&j| gram[j].is_none() && squares[j] > floors[j]).collect();
            longest_first(&mut wanted, &squares);
            wanted.truncate(BATCH);
            // As rows, so that the large operand is not the transposed one.
            let batch = adjoint_mul(a.select_cols(&wanted).view(), a.view());
            for (i, &j) in wanted.iter().enumerate() {
                gram[j] = Some(Matrix::from_fn(n, 1, |k, _| batch[(i, k)].conj()));
            }
        }
        let Some(mut column) = gram[pivot].take() else { break };
        let step = chosen.len();
        let row = Matrix::from_fn(step, 1, |i, _| factor[(pivot, i)].conj());
        sub_mul(column.view_mut(), factor.cols(0..step), row.view());
        column.scale(1.0 / squares[pivot].sqrt());
        squares.iter_mut().zip(column.as_slice()).for_each(|(square, entry)| *square -= entry.abs2());
        squares[pivot] = 0.0;
        factor.paste(0, step, column.view());
        chosen.push(pivot);
    }
    let cholesky = Matrix::from_fn(chosen.len(), chosen.len(), |i, j| factor[(chosen[i], j)]);
    (chosen, cholesky)
}

fn longest_first(columns: &mut [usize], squares: &[f64]) {
    columns.sort_by(|&i, &j| squares[j].total_cmp(&squares[i]));
}

/// Cholesky QR, twice over, of columns that are also kept orthogonal to `earlier`.
/// Returns `None` if there are no columns, or if they hold nothing but noise.
fn orthonormalize<T: Scalar>(
    mut x: Matrix<T>,
    cholesky: &Matrix<T>,
    earlier: &Matrix<T>,
) -> Option<Matrix<T>> {
    if x.ncols() == 0 {
        return None;
    }
    divide_by_adjoint(&mut x, cholesky.view());
    project_out(earlier.view(), &mut x);
    let mut gram = adjoint_mul(x.view(), x.view());
    T::cholesky(gram.view_mut()).then(|| {
        // The factor is close to the identity, so its explicit inverse is safe, and faster to apply.
        let mut inverse = Matrix::identity(x.ncols());
        divide_by_adjoint(&mut inverse, gram.view());
        mul(x.view(), inverse.view())
    })
}
