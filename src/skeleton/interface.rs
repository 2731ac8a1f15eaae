//! How the two halves of a box see each other.

use dense::{MatRef, Matrix, Scalar};

use super::Interpolation;
use crate::hss1d::Hss;

pub struct Interface<T> {
    /// `Pᵀ` for each half: from its skeleton to the points that its sibling needs.
    pub sides: [Interpolation<T>; 2],
    /// Those points, numbered one half after the other, in the order of the sibling block.
    pub order: Vec<usize>,
    pub compressed: bool,
}

impl<T: Scalar> Interface<T> {
    /// `Pᵀ g`, for charges on both skeletons.
    pub fn collect(&self, charges: MatRef<T>) -> Matrix<T> {
        let (first, second) = charges.split_at_row(self.sides[0].inputs);
        Matrix::stack(&[self.sides[0].restrict(first).view(), self.sides[1].restrict(second).view()])
    }

    /// `field += P y`.
    pub fn add_spread(&self, field: &mut Matrix<T>, y: MatRef<T>) {
        let (first, second) = y.split_at_row(self.sides[0].outputs());
        self.sides[0].add_extension(field, 0, first);
        self.sides[1].add_extension(field, self.sides[0].inputs, second);
    }

    /// `Z x` or `Zᵀ x`, for a `Z` in the order of the sibling block.
    pub fn exchange(&self, z: &Hss<T>, x: &Matrix<T>, transposed: bool) -> Matrix<T> {
        if !self.compressed {
            return z.apply(x.view(), transposed);
        }
        Matrix::scatter_rows(
            x.nrows(),
            &self.order,
            z.apply(x.select_rows(&self.order).view(), transposed).view(),
        )
    }
}
