//! An owned column-major matrix. Unlike faer's, it has no padding and never aborts for lack of memory.
//!
//! Its loops are never inlined. Each takes long to vectorize, and would be compiled again at every call.

use std::ops::{Index, IndexMut, Range};

use faer::{MatMut, MatRef};

use crate::{Entry, Random, Scalar, norm, room, zeros};

#[derive(Debug, PartialEq)]
pub struct Matrix<T> {
    nrows: usize,
    ncols: usize,
    data: Vec<T>,
}

impl<T: Entry> Matrix<T> {
    #[inline(never)]
    pub fn zeros(nrows: usize, ncols: usize) -> Self {
        Self { nrows, ncols, data: zeros(nrows.saturating_mul(ncols)) }
    }

    pub fn from_vec(nrows: usize, ncols: usize, data: Vec<T>) -> Self {
        assert_eq!(data.len(), nrows * ncols);
        Self { nrows, ncols, data }
    }

    /// `push(j, data)` appends column `j`. That saves filling the matrix with zeros first.
    fn by_columns(nrows: usize, ncols: usize, mut push: impl FnMut(usize, &mut Vec<T>)) -> Self {
        let mut data = room(nrows.saturating_mul(ncols));
        (0..if nrows > 0 { ncols } else { 0 }).for_each(|j| push(j, &mut data));
        Self::from_vec(nrows, ncols, data)
    }

    pub fn from_fn(nrows: usize, ncols: usize, mut entry: impl FnMut(usize, usize) -> T) -> Self {
        Self::by_columns(nrows, ncols, |j, data| data.extend((0..nrows).map(|i| entry(i, j))))
    }

    pub fn copy_of(source: MatRef<T>) -> Self {
        Self::stack(&[source])
    }

    /// `[a; b; …]`, for at least one block.
    #[inline(never)]
    pub fn stack(blocks: &[MatRef<T>]) -> Self {
        let nrows = blocks.iter().map(|block| block.nrows()).sum();
        Self::by_columns(nrows, blocks[0].ncols(), |j, data| {
            blocks.iter().for_each(|&block| append(data, block, j))
        })
    }

    /// `[a b …]`, for at least one block.
    #[inline(never)]
    pub fn side_by_side(blocks: &[MatRef<T>]) -> Self {
        let mut columns = blocks.iter().flat_map(|&block| (0..block.ncols()).map(move |j| (block, j)));
        Self::by_columns(blocks[0].nrows(), blocks.iter().map(|block| block.ncols()).sum(), |_, data| {
            columns.next().into_iter().for_each(|(block, j)| append(data, block, j));
        })
    }

    /// `[a 0; 0 b]`.
    #[inline(never)]
    pub fn block_diagonal(a: MatRef<T>, b: MatRef<T>) -> Self {
        let mut matrix = Self::zeros(a.nrows() + b.nrows(), a.ncols() + b.ncols());
        matrix.paste(0, 0, a);
        matrix.paste(a.nrows(), a.ncols(), b);
        matrix
    }

    /// `[0 upper; lower 0]`.
    #[inline(never)]
    pub fn antidiagonal(upper: MatRef<T>, lower: MatRef<T>) -> Self {
        let mut matrix = Self::zeros(upper.nrows() + lower.nrows(), lower.ncols() + upper.ncols());
        matrix.paste(0, lower.ncols(), upper);
        matrix.paste(upper.nrows(), 0, lower);
        matrix
    }

    /// Overwrites the block that starts at `(row, col)`.
    #[inline(never)]
    pub fn paste(&mut self, row: usize, col: usize, block: MatRef<T>) {
        let columns = block.try_as_col_major();
        for j in 0..block.ncols() {
            let target = &mut self.col_mut(col + j)[row..row + block.nrows()];
            match columns {
                Some(columns) => target.copy_from_slice(columns.col(j).as_slice()),
                None => target.iter_mut().zip(block.col(j).iter()).for_each(|(to, from)| *to = *from),
            }
        }
    }

    /// Adds a multiple of `block` to the block that starts at `(row, col)`.
    #[inline(never)]
    pub fn add_block(&mut self, row: usize, col: usize, factor: f64, block: MatRef<T>) {
        for (j, column) in block.col_iter().enumerate() {
            let target = &mut self.col_mut(col + j)[row..row + block.nrows()];
            target.iter_mut().zip(column.iter()).for_each(|(to, from)| *to += from.weighted(factor));
        }
    }

    #[inline(never)]
    pub fn select(&self, rows: &[usize], cols: &[usize]) -> Self {
        Self::by_columns(rows.len(), cols.len(), |j, data| {
            let source = self.col(cols[j]);
            data.extend(rows.iter().map(|&i| source[i]));
        })
    }

    pub fn select_rows(&self, rows: &[usize]) -> Self {
        Self::gather_rows(self.view(), rows)
    }

    /// Some rows of a column-major view.
    #[inline(never)]
    pub fn gather_rows(source: MatRef<T>, rows: &[usize]) -> Self {
        Self::by_columns(rows.len(), source.ncols(), |j, data| {
            let source = column(source, j);
            data.extend(rows.iter().map(|&i| source[i]));
        })
    }

    #[inline(never)]
    pub fn select_cols(&self, cols: &[usize]) -> Self {
        Self::by_columns(self.nrows, cols.len(), |j, data| data.extend_from_slice(self.col(cols[j])))
    }

    /// The `nrows` rows that are zero, but for row `rows[i]`, which is row `i` of `source`.
    #[inline(never)]
    pub fn scatter_rows(nrows: usize, rows: &[usize], source: MatRef<T>) -> Self {
        let mut matrix = Self::zeros(nrows, source.ncols());
        for j in 0..source.ncols() {
            let target = matrix.col_mut(j);
            rows.iter().zip(source.col(j).iter()).for_each(|(&i, &value)| target[i] = value);
        }
        matrix
    }

    /// Writes each row `i` to row `rows[i]` of a column-major view.
    #[inline(never)]
    pub fn scatter_into(&self, target: MatMut<T>, rows: &[usize]) {
        for (j, target) in columns(target).enumerate() {
            rows.iter().zip(self.col(j)).for_each(|(&i, &value)| target[i] = value);
        }
    }

    /// Adds each row `i` of a column-major view, times `factors[i]` if there are any, to row `start + rows[i]`.
    #[inline(never)]
    pub fn add_to_rows(&mut self, start: usize, rows: &[usize], factors: Option<&[f64]>, source: MatRef<T>) {
        for j in 0..source.ncols() {
            let target = &mut self.col_mut(j)[start..];
            let terms = rows.iter().zip(column(source, j));
            match factors {
                Some(factors) => {
                    terms.zip(factors).for_each(|((&i, term), &factor)| target[i] += term.weighted(factor))
                }
                None => terms.for_each(|(&i, &term)| target[i] += term),
            }
        }
    }

    /// Overwrites a column-major view of the same size.
    #[inline(never)]
    pub fn copy_into(&self, target: MatMut<T>) {
        columns(target).enumerate().for_each(|(j, target)| target.copy_from_slice(self.col(j)));
    }

    pub fn nrows(&self) -> usize {
        self.nrows
    }

    pub fn ncols(&self) -> usize {
        self.ncols
    }

    /// The memory that the entries take.
    pub fn bytes(&self) -> usize {
        self.data.capacity() * size_of::<T>()
    }

    pub fn as_slice(&self) -> &[T] {
        &self.data
    }

    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.data
    }

    pub fn col(&self, j: usize) -> &[T] {
        &self.data[j * self.nrows..(j + 1) * self.nrows]
    }

    pub fn col_mut(&mut self, j: usize) -> &mut [T] {
        &mut self.data[j * self.nrows..(j + 1) * self.nrows]
    }

    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.data, self.nrows, self.ncols)
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::from_column_major_slice_mut(&mut self.data, self.nrows, self.ncols)
    }

    /// The transpose, not conjugated.
    pub fn t(&self) -> MatRef<'_, T> {
        self.view().transpose()
    }

    /// The matrix or its transpose.
    pub fn oriented(&self, transposed: bool) -> MatRef<'_, T> {
        if transposed { self.t() } else { self.view() }
    }

    pub fn rows(&self, range: Range<usize>) -> MatRef<'_, T> {
        self.view().subrows(range.start, range.len())
    }

    pub fn rows_mut(&mut self, range: Range<usize>) -> MatMut<'_, T> {
        self.view_mut().subrows_mut(range.start, range.len())
    }

    pub fn cols(&self, range: Range<usize>) -> MatRef<'_, T> {
        self.view().subcols(range.start, range.len())
    }

    /// `self += factor · other`.
    #[inline(never)]
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        assert_eq!((self.nrows, self.ncols), (other.nrows, other.ncols));
        self.data.iter_mut().zip(&other.data).for_each(|(value, &term)| *value += term.weighted(factor));
    }

    #[inline(never)]
    pub fn scale(&mut self, factor: f64) {
        self.data.iter_mut().for_each(|value| *value = value.weighted(factor));
    }

    #[inline(never)]
    pub fn scale_rows(&mut self, factors: &[f64]) {
        for j in 0..self.ncols {
            self.col_mut(j)
                .iter_mut()
                .zip(factors)
                .for_each(|(value, &factor)| *value = value.weighted(factor));
        }
    }

    #[inline(never)]
    pub fn scale_cols(&mut self, factors: &[f64]) {
        for (j, &factor) in factors.iter().enumerate() {
            self.col_mut(j).iter_mut().for_each(|value| *value = value.weighted(factor));
        }
    }

    /// Visits each entry above the diagonal with its image below, in bands that stay in the cache.
    pub(crate) fn each_pair(&mut self, visit: impl Fn(&mut T, &mut T)) {
        const BAND: usize = 32;
        let n = self.nrows;
        for start in (0..n).step_by(BAND) {
            for j in start + 1..n {
                let (before, column) = self.data.split_at_mut(j * n);
                let row = before[start * n + j..].iter_mut().step_by(n);
                column[start..j.min(start + BAND)]
                    .iter_mut()
                    .zip(row)
                    .for_each(|(upper, lower)| visit(upper, lower));
            }
        }
    }
}

impl<T: Scalar> Matrix<T> {
    #[inline(never)]
    pub fn identity(n: usize) -> Self {
        let mut identity = Self::zeros(n, n);
        identity.data.iter_mut().step_by(n + 1).for_each(|entry| *entry = T::ONE);
        identity
    }

    #[inline(never)]
    pub fn random(nrows: usize, ncols: usize, random: &mut Random) -> Self {
        Self::from_fn(nrows, ncols, |_, _| T::random(random))
    }

    /// A copy in another precision.
    #[inline(never)]
    pub fn cast<U: Scalar>(source: MatRef<U>) -> Self {
        Self::by_columns(source.nrows(), source.ncols(), |j, data| {
            data.extend(column(source, j).iter().map(|value| value.cast::<T>()));
        })
    }

    /// Gives the columns unit length, unless they are zero. Returns their old lengths.
    pub fn normalize_cols(&mut self) -> Vec<f64> {
        let norms = self.col_norms();
        self.scale_cols(&reciprocals(&norms));
        norms
    }

    /// Replaces a square matrix by its symmetric part. The errors of a computed inverse lie where they do little
    /// harm. This keeps them there, which copying one triangle would not.
    #[inline(never)]
    pub fn symmetrize(&mut self) {
        self.each_pair(|upper, lower| {
            *upper = (*upper + *lower).times(0.5);
            *lower = *upper;
        });
    }

    /// Copies the lower triangle of a square matrix to the upper.
    #[inline(never)]
    pub(crate) fn mirror(&mut self) {
        self.each_pair(|upper, lower| *upper = *lower);
    }

    #[inline(never)]
    pub fn conjugate(&self) -> Self {
        Self::from_fn(self.nrows, self.ncols, |i, j| self[(i, j)].conj())
    }

    /// The Frobenius norm.
    pub fn norm(&self) -> f64 {
        norm(&self.data)
    }

    #[inline(never)]
    pub fn col_norms(&self) -> Vec<f64> {
        (0..self.ncols).map(|j| norm(self.col(j))).collect()
    }

    /// The size of the rounding errors in columns that came from a product.
    #[inline(never)]
    pub fn noise(&self) -> f64 {
        4.0 * T::EPSILON * self.col_norms().into_iter().fold(0.0, f64::max)
    }

    pub fn row_norms(&self) -> Vec<f64> {
        Self::copy_of(self.t()).col_norms()
    }
}

/// The reciprocal of each size, or zero where it has none.
pub fn reciprocals(sizes: &[f64]) -> Vec<f64> {
    sizes.iter().map(|size| if size.is_normal() { 1.0 / size } else { 0.0 }).collect()
}

fn append<T: Copy>(data: &mut Vec<T>, block: MatRef<T>, j: usize) {
    match block.col(j).try_as_col_major() {
        Some(column) => data.extend_from_slice(column.as_slice()),
        None => data.extend((0..block.nrows()).map(|i| block[(i, j)])),
    }
}

/// One column of a column-major view.
#[inline]
pub fn column<T>(x: MatRef<'_, T>, j: usize) -> &[T] {
    if x.nrows() == 0 { &[] } else { x.col(j).try_as_col_major().expect("columns are contiguous").as_slice() }
}

/// The columns of a column-major view.
pub fn columns<T>(x: MatMut<'_, T>) -> impl Iterator<Item = &'_ mut [T]> {
    x.col_iter_mut()
        .map(|column| column.try_as_col_major_mut().expect("columns are contiguous").as_slice_mut())
}

impl<T: Entry> Clone for Matrix<T> {
    fn clone(&self) -> Self {
        Self::copy_of(self.view())
    }
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    fn index(&self, (i, j): (usize, usize)) -> &T {
        debug_assert!(i < self.nrows);
        &self.data[i + j * self.nrows]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        debug_assert!(i < self.nrows);
        &mut self.data[i + j * self.nrows]
    }
}
