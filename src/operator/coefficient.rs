//! One of `a`, `b` and `c`: a diagonal matrix, or one with a block for each point.

use dense::{Entry, Matrix, Scalar};
use runtime::error::{Result, error};

#[derive(Debug, PartialEq)]
pub struct Coefficient<T> {
    /// The blocks along the diagonal, each by columns, or a single one if all are the same.
    pub values: Vec<T>,
    /// That of a block. It is one if the matrix is diagonal.
    pub order: usize,
}

impl<T: Scalar> Coefficient<T> {
    /// A multiple of the identity.
    pub fn constant(value: T) -> Self {
        Self { values: vec![value], order: 1 }
    }

    /// Copies blocks of that `order`. `None` stands for the identity, and so do no values.
    pub(super) fn new(name: &str, values: Option<&[T]>, order: usize) -> Result<Self> {
        let Some(values) = values.filter(|values| !values.is_empty()) else {
            return Ok(Self::constant(T::ONE));
        };
        if let Some(i) = values.iter().position(|value| !value.is_finite()) {
            return Err(error!(NotFinite, "coefficient {name}[{i}] is {} (counting from 0)", values[i]));
        }
        Ok(Self::from_blocks(values, order))
    }

    pub(super) fn from_blocks(values: &[T], order: usize) -> Self {
        match order {
            1 => Self::from_fn(values.len(), |i| values[i]),
            _ => Self::from_entries(values.len() / order, order, |i, j| values[i % order + order * j]),
        }
    }

    /// A diagonal one, for `count` unknowns.
    pub fn from_fn(count: usize, value: impl Fn(usize) -> T) -> Self {
        let first = value(0);
        let distinct = if (1..count).all(|i| value(i) == first) { 1 } else { count };
        Self { values: dense::collect((0..distinct).map(value)), order: 1 }
    }

    /// The leanest form of blocks of that `order`, for `count` unknowns. `entry` is asked about two unknowns of a block.
    fn from_entries(count: usize, order: usize, entry: impl Fn(usize, usize) -> T) -> Self {
        let in_column = |j: usize| (j - j % order..).take(order);
        if order == 1 || (0..count).all(|j| in_column(j).all(|i| i == j || entry(i, j) == T::ZERO)) {
            return Self::from_fn(count, |i| entry(i, i));
        }
        let is_constant =
            (order..count).all(|j| in_column(j).all(|i| entry(i, j) == entry(i % order, j % order)));
        let columns = if is_constant { order } else { count };
        let mut values = dense::room(order * columns);
        (0..columns).for_each(|j| values.extend(in_column(j).map(|i| entry(i, j))));
        Self { values, order }
    }

    pub fn is_diagonal(&self) -> bool {
        self.order == 1
    }

    pub fn is_constant(&self) -> bool {
        self.count() == self.order
    }

    /// The unknowns that it has values for.
    pub fn count(&self) -> usize {
        self.values.len() / self.order
    }

    /// The value of a diagonal one for an unknown.
    #[inline]
    pub fn at(&self, index: usize) -> T {
        debug_assert!(self.is_diagonal());
        self.values[index.min(self.values.len() - 1)]
    }

    /// The entry between any two unknowns.
    pub fn entry(&self, i: usize, j: usize) -> T {
        let order = self.order;
        if i / order == j / order { self.block(j / order)[i % order + order * (j % order)] } else { T::ZERO }
    }

    /// The block of that `number`, by columns.
    #[inline]
    fn block(&self, number: usize) -> &[T] {
        let size = self.order * self.order;
        &self.values[(number * size).min(self.values.len() - size)..][..size]
    }

    /// The entries among that many unknowns from the `first` on.
    pub fn square(&self, first: usize, count: usize) -> Matrix<T> {
        Matrix::from_fn(count, count, |i, j| self.entry(first + i, first + j))
    }

    /// Multiplies the values of the unknowns from `start` on by it, or by its transpose.
    pub fn multiply(&self, start: usize, values: &mut [T], transposed: bool) {
        match self.values[..] {
            _ if !self.is_diagonal() => self.multiply_by_blocks(start, values, transposed),
            [constant] if constant == T::ONE => {}
            [constant] => values.iter_mut().for_each(|value| *value *= constant),
            _ => dense::multiply_entries(values, &self.values[start..]),
        }
    }

    /// The same for values of any precision, which belong to whole blocks.
    pub fn multiply_by_blocks<V: Entry>(&self, start: usize, values: &mut [V], transposed: bool) {
        let order = self.order;
        let [down, across] = if transposed { [order, 1] } else { [1, order] };
        let mut inputs = values[..order.min(values.len())].to_vec();
        for (number, outputs) in (start / order..).zip(values.chunks_exact_mut(order)) {
            let block = self.block(number);
            inputs.copy_from_slice(outputs);
            for (i, output) in outputs.iter_mut().enumerate() {
                *output = inputs[0].scaled(block[i * down]);
                (1..order).for_each(|j| *output += inputs[j].scaled(block[i * down + j * across]));
            }
        }
    }

    /// The same as [`Self::multiply`] for the first of `values`, into `product`.
    pub fn write_product(&self, start: usize, values: &[T], product: &mut [T], transposed: bool) {
        product.copy_from_slice(&values[..product.len()]);
        self.multiply(start, product, transposed);
    }

    /// Replaces a `matrix` by `self · matrix · right`.
    pub fn around(&self, matrix: &mut Matrix<T>, right: &Self) {
        (0..matrix.ncols()).for_each(|j| self.multiply(0, matrix.col_mut(j), false));
        if right.is_diagonal() {
            for j in (0..matrix.ncols()).filter(|&j| right.at(j) != T::ONE) {
                matrix.col_mut(j).iter_mut().for_each(|value| *value *= right.at(j));
            }
        } else {
            let mut rows = Matrix::copy_of(matrix.t());
            (0..rows.ncols()).for_each(|i| right.multiply(0, rows.col_mut(i), true));
            *matrix = Matrix::copy_of(rows.t());
        }
    }

    /// Adds it to a square `matrix`.
    pub fn add_to(&self, matrix: &mut Matrix<T>) {
        for j in 0..matrix.ncols() {
            (j - j % self.order..).take(self.order).for_each(|i| matrix[(i, j)] += self.entry(i, j));
        }
    }

    /// The part for some `unknowns`, which make up whole blocks.
    pub fn gathered(&self, unknowns: &[usize]) -> Self {
        let firsts = if self.is_constant() { &[0] } else { unknowns };
        let mut values = dense::room(self.order * firsts.len().max(self.order));
        firsts.iter().step_by(self.order).for_each(|first| values.extend(self.block(first / self.order)));
        Self { values, order: self.order }
    }

    /// For `count` unknowns, with each entry times what `factor` gives for its row and its column.
    pub fn scaled(&self, count: usize, factor: &dyn Fn(usize, usize) -> f64) -> Self {
        Self::from_entries(count, self.order, |i, j| self.entry(i, j).times(factor(i, j)))
    }

    /// The largest modulus in the row of an unknown, or in its column.
    pub fn line_size(&self, unknown: usize, column: bool) -> f64 {
        let others = (unknown - unknown % self.order..).take(self.order);
        let entry =
            |other: usize| if column { self.entry(other, unknown) } else { self.entry(unknown, other) };
        others.map(|other| entry(other).abs()).fold(0.0, f64::max)
    }

    pub fn is_transpose_of(&self, other: &Self) -> bool {
        let order = self.order.max(other.order);
        let mirrors = |j: usize| (j - j % order..).take(order).all(|i| self.entry(i, j) == other.entry(j, i));
        (0..self.count().max(other.count())).all(mirrors)
    }

    /// The largest modulus.
    pub fn largest(&self) -> f64 {
        self.values.iter().map(|value| value.abs()).fold(0.0, f64::max)
    }

    /// The least [size](Self::line_size) of a row.
    pub fn smallest(&self) -> f64 {
        let size =
            |i: usize| if self.is_diagonal() { self.values[i].abs() } else { self.line_size(i, false) };
        (0..self.count()).map(size).fold(f64::INFINITY, f64::min)
    }

    /// Each value after `change`.
    pub fn map<U: Scalar>(&self, change: impl Fn(T) -> U) -> Coefficient<U> {
        Coefficient {
            values: dense::collect(self.values.iter().map(|&value| change(value))),
            order: self.order,
        }
    }
}
