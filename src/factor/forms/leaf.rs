//! A box with no halves keeps the inverse of its block of `A`.

use dense::{LogDet, MatRef, Matrix, Scalar, Square};

use super::{Batch, Kept, Leaves, Step};

pub struct Leaf<T: Scalar> {
    pub inverse: Square<T>,
}

impl<T: Scalar> Leaf<T> {
    /// Also returns the determinant. `None` if the block is singular.
    pub fn new(step: &Step<T>, coefficients: &[Vec<T>; 3]) -> Option<(Self, LogDet)> {
        let (mut inverse, det) =
            dense::solve(step.leaf_matrix(coefficients), &Matrix::identity(step.outward.inputs))?;
        if !step.symmetric || coefficients[1] != coefficients[2] {
            return Some((Self { inverse: Square::Full(inverse) }, det));
        }
        inverse.symmetrize();
        Some((Self { inverse: step.stored(inverse) }, det))
    }

    /// `c A⁻¹ b`: the charges that a field on its points brings about.
    pub fn response(&self, [_, b, c]: &[Vec<T>; 3], symmetric: bool) -> Matrix<T> {
        let mut response = self.inverse.full().into_owned();
        for (j, &b) in b.iter().enumerate() {
            response.col_mut(j).iter_mut().zip(c).for_each(|(value, &c)| *value = c * *value * b);
        }
        if symmetric && b != c {
            response.symmetrize();
        }
        response
    }

    pub(super) fn up(batch: &Batch<T, Self>, leaves: &Leaves<T>, f: Matrix<T>) -> Matrix<T> {
        let mut x = Self::solve(batch, &f);
        leaves.scale(&mut x, leaves.coefficients.sides(batch.transposed).1);
        batch.shape.interpolation.restrict(x.view())
    }

    pub(super) fn down(
        batch: &Batch<T, Self>,
        leaves: &Leaves<T>,
        mut f: Matrix<T>,
        v: MatRef<T>,
    ) -> Matrix<T> {
        let mut field = batch.shape.interpolation.extend(v);
        leaves.scale(&mut field, leaves.coefficients.sides(batch.transposed).0);
        f.add_scaled(-1.0, &field);
        Self::solve(batch, &f)
    }

    fn solve(batch: &Batch<T, Self>, f: &Matrix<T>) -> Matrix<T> {
        batch.map(f.view(), |leaf, f, x| leaf.inverse.add_product(x, f, batch.transposed))
    }
}

impl<T: Scalar> Kept for Leaf<T> {
    fn bytes(&self) -> usize {
        self.inverse.bytes()
    }
}
