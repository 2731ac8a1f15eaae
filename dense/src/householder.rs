//! The interpolative decomposition of a matrix that fits in the cache, by Householder QR with column pivoting.
//!
//! The columns lie side by side in bundles. A reflection then treats a whole bundle with vector instructions, and
//! measures what is left of its columns on the way.

use pulp::{Arch, Simd, WithSimd};

use crate::qr::NOISE;
use crate::{Interpolative, Matrix, Scalar};

/// Columns in a bundle.
const WIDTH: usize = 16;

/// One row of a bundle.
type Row<T> = [T; WIDTH];

/// `largest` is the length of the longest column, and is a normal number.
pub fn decompose<T: Scalar>(a: &Matrix<T>, thresholds: &[f64], largest: f64) -> Interpolative<T> {
    Arch::new().dispatch(Task { a, thresholds, largest })
}

struct Task<'a, T> {
    a: &'a Matrix<T>,
    thresholds: &'a [f64],
    largest: f64,
}

impl<T: Scalar> WithSimd for Task<'_, T> {
    type Output = Interpolative<T>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> Interpolative<T> {
        let (a, unit) = (self.a, 1.0 / self.largest);
        let (m, n) = (a.nrows(), a.ncols());
        let mut rows = crate::zeros::<Row<T>>(m * n.div_ceil(WIDTH));
        for j in 0..n {
            for (row, value) in rows[j / WIDTH * m..].iter_mut().zip(a.col(j)) {
                row[j % WIDTH] = value.times(unit);
            }
        }
        let mut squares = vec![[0.0; WIDTH]; n.div_ceil(WIDTH)];
        for (bundle, squares) in rows.chunks(m).zip(&mut squares) {
            for row in bundle {
                add_squares(squares, row);
            }
        }
        // The columns that are no pivots yet fill the first places. Each has the square of its threshold beside it.
        let floor = |j: usize| (self.thresholds[j] * unit).max(NOISE * T::EPSILON).powi(2);
        let mut open: Vec<(usize, f64)> = (0..n).map(|j| (j, floor(j))).collect();
        let (mut pivots, mut triangle, mut v) = (Vec::with_capacity(m.min(n)), vec![], vec![T::ZERO; m]);
        while let Some((place, square)) = longest(squares.as_flattened(), &open) {
            let (step, last) = (pivots.len(), open.len() - 1);
            pivots.push(open.swap_remove(place).0);
            for (i, value) in v.iter_mut().enumerate() {
                let moved = rows[last / WIDTH * m + i][last % WIDTH];
                *value = std::mem::replace(&mut rows[place / WIDTH * m + i][place % WIDTH], moved);
            }
            let (length, head) = (square.sqrt(), v[step].abs());
            let peak = if head.is_normal() { v[step].times(length / head) } else { T::real(length) };
            triangle.extend_from_slice(&v[..step]);
            triangle.push(-peak);
            v[step] += peak;
            for (bundle, squares) in rows.chunks_mut(m).zip(&mut squares[..last.div_ceil(WIDTH)]) {
                *squares = reflect(&mut bundle[step..], &v[step..], 1.0 / (square + length * head));
            }
        }
        let rank = pivots.len();
        for bundle in rows.chunks_mut(m).take(open.len().div_ceil(WIDTH)) {
            substitute(&triangle, &mut bundle[..rank]);
        }
        let mut places: Vec<usize> = (0..open.len()).collect();
        crate::sort_indices(&mut places, &|place| open[place].0);
        let t =
            Matrix::from_fn(rank, places.len(), |i, j| rows[places[j] / WIDTH * m + i][places[j] % WIDTH]);
        Interpolative { pivots, rest: places.iter().map(|&place| open[place].0).collect(), t }
    }
}

/// The place of the longest column that is above its threshold, and the square of its length.
#[inline(always)]
fn longest(squares: &[f64], open: &[(usize, f64)]) -> Option<(usize, f64)> {
    let mut best = (0, 0.0);
    for (place, (&square, &(_, floor))) in squares.iter().zip(open).enumerate() {
        if square > best.1 && square > floor {
            best = (place, square);
        }
    }
    (best.1 > 0.0).then_some(best)
}

/// Applies `I − factor · v vᴴ`. Returns the squared length of each column without its first entry.
#[inline(always)]
fn reflect<T: Scalar>(rows: &mut [Row<T>], v: &[T], factor: f64) -> [f64; WIDTH] {
    let (mut shares, mut squares) = ([T::ZERO; WIDTH], [0.0; WIDTH]);
    for (row, value) in rows.iter().zip(v) {
        subtract(&mut shares, row, value.conj().times(-factor));
    }
    subtract(&mut rows[0], &shares, v[0]);
    for (row, &value) in rows[1..].iter_mut().zip(&v[1..]) {
        subtract(row, &shares, value);
        add_squares(&mut squares, row);
    }
    squares
}

/// Solves with an upper triangle, which holds each column down to the diagonal.
#[inline(always)]
fn substitute<T: Scalar>(triangle: &[T], rows: &mut [Row<T>]) {
    for j in (0..rows.len()).rev() {
        let column = &triangle[j * (j + 1) / 2..][..=j];
        let (inverse, mut solved) = (T::ONE / column[j], rows[j]);
        for value in &mut solved {
            *value *= inverse;
        }
        rows[j] = solved;
        for (row, &entry) in rows[..j].iter_mut().zip(column) {
            subtract(row, &solved, entry);
        }
    }
}

#[inline(always)]
fn subtract<T: Scalar>(row: &mut Row<T>, other: &Row<T>, factor: T) {
    for lane in 0..WIDTH {
        row[lane] -= other[lane] * factor;
    }
}

#[inline(always)]
fn add_squares<T: Scalar>(squares: &mut [f64; WIDTH], row: &Row<T>) {
    for lane in 0..WIDTH {
        squares[lane] += row[lane].abs2();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Complex, mul, sub_mul};

    fn finds_the_rank<T: Scalar>() {
        let random = &mut crate::random(1);
        for (m, n, rank) in [(1, 1, 1), (5, 49, 5), (40, 16, 16), (60, 33, 12), (90, 70, 35)] {
            let mut left = Matrix::<T>::random(m, rank, random);
            left.scale_cols(&(0..rank).map(|k| 1e200 * 0.6f64.powi(k as i32)).collect::<Vec<_>>());
            let a = mul(left.view(), Matrix::<T>::random(rank, n, random).view());
            let largest = a.col_norms().into_iter().fold(0.0, f64::max);
            let Interpolative { pivots, rest, t } = decompose(&a, &vec![1e-13 * largest; n], largest);
            let mut errors = a.select_cols(&rest);
            sub_mul(errors.view_mut(), a.select_cols(&pivots).view(), t.view());
            assert!(pivots.len() == rank && rest.len() == n - rank && rest.is_sorted());
            assert!(errors.norm() <= 1e-13 * largest && t.as_slice().iter().all(|share| share.abs() < 4.0));
        }
    }

    #[test]
    fn it_finds_the_rank_and_interpolates_to_rounding() {
        finds_the_rank::<f64>();
        finds_the_rank::<Complex>();
    }
}
