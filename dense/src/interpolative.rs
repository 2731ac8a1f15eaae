//! The interpolative decomposition: some columns of a matrix, and the others as combinations of those.
//!
//! One of few digits needs no orthonormal basis. It comes from a pivoted Cholesky factorization of the Gram matrix,
//! in a fifth of the work.

use crate::lu::by_columns;
use crate::product::update_lower;
use crate::update::Update;
use crate::{Matrix, PivotedQr, Scalar, checkpoint, householder, sub_mul};

/// The Gram matrix serves while the square of every relative threshold is this many rounding units.
const GRAM_SERVES_FROM: f64 = 10.0;
/// Its pivots of fewer rounding units than this would be noise.
const LEAST_GRAM_PIVOT: f64 = 100.0;
/// Columns of the Cholesky factor between two updates of the rest.
const PANEL: usize = 48;
/// Up to this many entries, reflections are faster than the products of [`PivotedQr`].
const FEW_REAL_ENTRIES: usize = 1 << 16;
const FEW_COMPLEX_ENTRIES: usize = 1 << 11;

/// `a[:, rest] ≈ a[:, pivots] t`.
pub struct Interpolative<T> {
    pub pivots: Vec<usize>,
    /// In ascending order.
    pub rest: Vec<usize>,
    pub t: Matrix<T>,
}

impl<T: Scalar> Interpolative<T> {
    /// Takes pivots until no column is missed by more than its threshold, or than rounding noise.
    #[inline(never)]
    pub fn new(mut a: Matrix<T>, thresholds: &[f64]) -> Self {
        let largest = a.col_norms().into_iter().fold(0.0, f64::max);
        let floors: Vec<f64> = thresholds.iter().map(|threshold| (threshold / largest).powi(2)).collect();
        let few_digits =
            largest.is_normal() && floors.iter().all(|&floor| floor >= GRAM_SERVES_FROM * T::EPSILON);
        // A wide matrix has few pivots for the size of its Gram matrix.
        if few_digits && a.ncols() <= 3 * a.nrows() {
            a.scale(1.0 / largest);
            return Self::by_gram(a, &floors);
        }
        let few_entries = if T::IS_COMPLEX { FEW_COMPLEX_ENTRIES } else { FEW_REAL_ENTRIES };
        if largest.is_normal() && a.as_slice().len() <= few_entries {
            return householder::decompose(&a, thresholds, largest);
        }
        let PivotedQr { r, pivots, rest, .. } = PivotedQr::with_thresholds(a, thresholds);
        Self::solved(r.select_cols(&pivots), r.select_cols(&rest), pivots, rest)
    }

    /// From the columns of an upper triangular factor at the pivots and at the rest.
    fn solved(triangle: Matrix<T>, mut t: Matrix<T>, pivots: Vec<usize>, rest: Vec<usize>) -> Self {
        by_columns(t.view_mut(), &|t| T::solve_upper(triangle.view(), t));
        Self { pivots, rest, t }
    }

    /// `floors` are the squares of the thresholds.
    fn by_gram(a: Matrix<T>, floors: &[f64]) -> Self {
        let (n, rows) = (a.ncols(), a.nrows());
        let mut l = Matrix::zeros(n, n);
        update_lower(l.view_mut(), a.t(), a.view(), Update { conjugate_left: true, ..Update::REPLACE });
        drop(a);
        let mut squares: Vec<f64> = (0..n).map(|i| l[(i, i)].to_complex().re).collect();
        let (mut order, mut rank, mut start): (Vec<usize>, _, _) = ((0..n).collect(), 0, 0);
        while rank < n.min(rows) {
            let open =
                (rank..n).filter(|&j| squares[j] > floors[order[j]].max(LEAST_GRAM_PIVOT * T::EPSILON));
            let Some(pivot) = open.max_by(|&i, &j| squares[i].total_cmp(&squares[j])) else { break };
            swap_in_lower(&mut l, rank, pivot);
            order.swap(rank, pivot);
            squares.swap(rank, pivot);
            let row = Matrix::from_fn(rank - start, 1, |j, _| l[(rank, start + j)].conj());
            let (panel, column) = l.rows_mut(rank..n).split_at_col_mut(rank);
            sub_mul(column.subcols_mut(0, 1), panel.as_ref().subcols(start, rank - start), row.view());
            let scale = 1.0 / squares[rank].sqrt();
            for (entry, square) in l.col_mut(rank)[rank..].iter_mut().zip(&mut squares[rank..]) {
                *entry = entry.times(scale);
                *square -= entry.abs2();
            }
            rank += 1;
            if rank - start == PANEL {
                checkpoint();
                let panel = Matrix::copy_of(l.view().submatrix(rank, start, n - rank, PANEL));
                let rest = l.view_mut().submatrix_mut(rank, rank, n - rank, n - rank);
                let update = Update::SUBTRACT;
                update_lower(rest, panel.view(), panel.conjugate().t(), update);
                start = rank;
            }
        }
        let mut others: Vec<usize> = (rank..n).collect();
        crate::sort_indices(&mut others, &|j| order[j]);
        let triangle = Matrix::from_fn(rank, rank, |i, j| if i <= j { l[(j, i)].conj() } else { T::ZERO });
        let t = Matrix::from_fn(rank, n - rank, |i, j| l[(others[j], i)].conj());
        Self::solved(triangle, t, order[..rank].to_vec(), others.iter().map(|&j| order[j]).collect())
    }
}

/// Swaps two rows and the same columns, with `i ≤ j`, in the lower triangle of a Hermitian matrix.
fn swap_in_lower<T: Scalar>(l: &mut Matrix<T>, i: usize, j: usize) {
    let n = l.nrows();
    let values = l.as_mut_slice();
    (0..i).for_each(|k| values.swap(i + k * n, j + k * n));
    values.swap(i + i * n, j + j * n);
    for k in i + 1..j {
        (values[k + i * n], values[j + k * n]) = (values[j + k * n].conj(), values[k + i * n].conj());
    }
    values[j + i * n] = values[j + i * n].conj();
    (j + 1..n).for_each(|k| values.swap(k + i * n, k + j * n));
}
