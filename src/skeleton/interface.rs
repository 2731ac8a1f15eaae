//! How the two halves of a box see each other.

use dense::{MatRef, Matrix, Scalar};

use super::Interpolation;
use crate::hss1d::Hss;

pub struct Interface<T: Scalar> {
    /// `Pᵀ` for each half: from its skeleton to the points that its sibling needs.
    pub sides: [Interpolation<T>; 2],
    /// Those points, numbered one half after the other, in the order of the sibling block if that differs.
    pub order: Option<Vec<usize>>,
}

impl<T: Scalar> Interface<T> {
    pub fn new(sides: [Interpolation<T>; 2], order: Vec<usize>) -> Self {
        Self { sides, order: (!order.is_sorted()).then_some(order) }
    }

    pub fn points(&self) -> usize {
        self.sides[0].outputs() + self.sides[1].outputs()
    }

    pub fn bytes(&self) -> usize {
        self.sides[0].bytes() + self.sides[1].bytes() + self.order.as_deref().map_or(0, size_of_val)
    }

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
    pub fn exchange(&self, z: &Hss<T>, x: MatRef<T>, transposed: bool) -> Matrix<T> {
        let Some(order) = &self.order else { return z.apply(x, transposed) };
        Matrix::scatter_rows(
            x.nrows(),
            order,
            z.apply(Matrix::gather_rows(x, order).view(), transposed).view(),
        )
    }
}
