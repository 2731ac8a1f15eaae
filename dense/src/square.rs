//! A square matrix to be kept and applied, in half the space if it is symmetric.

use std::borrow::Cow;

use faer::{MatMut, MatRef};

use crate::{Entry, Matrix, Scalar, add_mul};

#[derive(Clone, Debug)]
pub enum Square<T: Scalar> {
    Full(Matrix<T>),
    /// Order `n`, and one column that holds each column of the matrix down to the diagonal.
    Packed(usize, Matrix<T>),
}

impl<T: Scalar> Square<T> {
    /// Keeps half of a symmetric matrix.
    #[inline(never)]
    pub fn packed(matrix: &Matrix<T>) -> Self {
        let n = matrix.nrows();
        let mut packed = Matrix::zeros(n * (n + 1) / 2, 1);
        for j in 0..n {
            packed.col_mut(0)[j * (j + 1) / 2..][..=j].copy_from_slice(&matrix.col(j)[..=j]);
        }
        Self::Packed(n, packed)
    }

    pub fn order(&self) -> usize {
        match self {
            Self::Full(matrix) => matrix.nrows(),
            Self::Packed(n, _) => *n,
        }
    }

    pub fn bytes(&self) -> usize {
        let (Self::Full(stored) | Self::Packed(_, stored)) = self;
        stored.bytes()
    }

    pub fn into_full(self) -> Matrix<T> {
        match self {
            Self::Full(matrix) => matrix,
            packed => packed.full().into_owned(),
        }
    }

    pub fn full(&self) -> Cow<'_, Matrix<T>> {
        match self {
            Self::Full(matrix) => Cow::Borrowed(matrix),
            Self::Packed(n, packed) => Cow::Owned(unpack(*n, packed)),
        }
    }

    /// `y += A x`, or `y += Aᵀ x`.
    pub fn add_product<V: Entry>(&self, y: MatMut<V>, x: MatRef<V>, transposed: bool) {
        match self {
            Self::Full(matrix) => add_mul(y, matrix.oriented(transposed), x),
            Self::Packed(_, packed) => V::multiply_packed(y, packed, x),
        }
    }
}

/// The symmetric matrix of order `n` whose columns down to the diagonal are `packed`.
#[inline(never)]
pub(crate) fn unpack<T: Scalar>(n: usize, packed: &Matrix<T>) -> Matrix<T> {
    let mut matrix = Matrix::zeros(n, n);
    (0..n).for_each(|j| matrix.col_mut(j)[..=j].copy_from_slice(&packed.col(0)[j * (j + 1) / 2..][..=j]));
    matrix.each_pair(|upper, lower| *lower = *upper);
    matrix
}
