//! Entrywise work on long columns, spread over the threads.

use faer::{MatMut, MatRef};

use crate::{Entry, Scalar, column, columns, join, norm};

/// Entries in one task.
const STRETCH: usize = 1 << 15;

/// Calls `visit` with the number of each column, an entry of `y` and the same entry of `x`.
pub fn zip_entries<Y: Scalar, X: Scalar>(
    y: MatMut<Y>,
    x: MatRef<X>,
    visit: &(impl Fn(usize, &mut Y, X) + Sync),
) {
    assert_eq!(y.shape(), x.shape());
    if x.nrows() > 0 {
        zip_stretches(y, x, 0, &|j, y, x| y.iter_mut().zip(x).for_each(|(y, &x)| visit(j, y, x)));
    }
}

/// Is given the number of a column, and a stretch of it in `y` and in `x`.
type Visit<'a, Y, X> = &'a (dyn Fn(usize, &mut [Y], &[X]) + Sync);

/// The columns are numbered from `first` on.
#[inline(never)]
fn zip_stretches<Y: Scalar, X: Scalar>(y: MatMut<Y>, x: MatRef<X>, first: usize, visit: Visit<Y, X>) {
    let (m, n) = x.shape();
    if m * n <= STRETCH {
        return columns(y).enumerate().for_each(|(j, y)| visit(first + j, y, column(x, j)));
    }
    let ((y0, y1), (x0, x1), later) = match n {
        1 => (y.split_at_row_mut(m / 2), x.split_at_row(m / 2), first),
        _ => (y.split_at_col_mut(n / 2), x.split_at_col(n / 2), first + n / 2),
    };
    join(usize::MAX, || zip_stretches(y0, x0, first, visit), || zip_stretches(y1, x1, later, visit));
}

/// The length of each column.
#[inline(never)]
pub fn lengths<T: Scalar>(x: MatRef<T>) -> Vec<f64> {
    fn length<T: Scalar>(x: &[T]) -> f64 {
        if x.len() <= STRETCH {
            return norm(x);
        }
        let (first, second) = x.split_at(x.len() / 2);
        let (first, second) = join(usize::MAX, || length(first), || length(second));
        norm(&[first, second])
    }
    (0..x.ncols()).map(|j| length(column(x, j))).collect()
}

/// Multiplies each entry of `y` by that of `x`.
pub fn multiply_entries<T: Scalar>(y: &mut [T], x: &[T]) {
    T::multiply_entries(y, x, false);
}

/// The same, with `x` read from its end.
pub fn multiply_entries_backwards<T: Scalar>(y: &mut [T], x: &[T]) {
    T::multiply_entries(y, x, true);
}

/// Multiplies each entry of `y` by that of `factors`, which may have another precision.
#[inline(never)]
pub fn scale_entries<A: Scalar, V: Entry>(y: &mut [V], factors: &[A]) {
    y.iter_mut().zip(factors).for_each(|(value, &factor)| *value = value.scaled(factor));
}

/// Adds each entry of `x`, times that of `factors`, to that of `y`.
#[inline(never)]
pub fn add_scaled_entries<A: Scalar, V: Entry>(y: &mut [V], factors: &[A], x: &[V]) {
    y.iter_mut().zip(factors).zip(x).for_each(|((y, &factor), x)| *y += x.scaled(factor));
}
