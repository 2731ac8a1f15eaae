//! A square matrix to be kept and applied, in half the space if it is symmetric.

use std::borrow::Cow;

use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};

use crate::product::same_type;
use crate::{Matrix, Scalar, add_mul, column};

/// Right-hand sides from which unpacking the matrix is faster than one packed product each.
const UNPACK_FROM: usize = 5;

#[derive(Clone, Debug)]
pub enum Square<T: Scalar> {
    Full(Matrix<T>),
    /// Order `n`, and one column that holds each column of the matrix down to the diagonal.
    Packed(usize, Matrix<T>),
}

impl<T: Scalar> Square<T> {
    /// Keeps half of a symmetric matrix.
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
            Self::Packed(n, packed) => {
                let mut matrix = Matrix::zeros(*n, *n);
                for i in 0..*n {
                    let row = matrix.as_mut_slice()[i..].iter_mut().step_by(*n);
                    row.zip(&packed.col(0)[i * (i + 1) / 2..][..=i]).for_each(|(to, from)| *to = *from);
                }
                matrix.mirror();
                Cow::Owned(matrix)
            }
        }
    }

    /// `y += A x`, or `y += Aᵀ x`.
    pub fn add_product<V: Scalar>(&self, mut y: MatMut<V>, x: MatRef<V>, transposed: bool) {
        match (self, y.rb_mut().try_as_col_major_mut(), x.try_as_col_major()) {
            (Self::Full(matrix), ..) => add_mul(y, matrix.oriented(transposed), x),
            (Self::Packed(_, packed), Some(mut y), Some(x)) if x.ncols() < UNPACK_FROM => {
                let mut apply = |packed: MatRef<V>| {
                    for j in 0..x.ncols() {
                        V::packed_product(
                            column(packed, 0),
                            x.col(j).as_slice(),
                            y.rb_mut().col_mut(j).as_slice_mut(),
                        );
                    }
                };
                match same_type(packed.view()) {
                    Some(packed) => apply(packed),
                    None => apply(Matrix::cast(packed.view()).view()),
                }
            }
            _ => add_mul(y, self.full().view(), x),
        }
    }
}
