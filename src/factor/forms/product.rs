//! A box of the compressed matrix. Its passes are those of a factor, with `G` for `Z` and no `W`. A leaf gives
//! `g = R c x`, and then `a x + b (K c x + Rᵀv)`.

use dense::{Entry, MatRef, Matrix, Scalar};
use hss1d::Hss;

use super::{Batch, Kept, Leaves, Passes, Saved};

/// The part of `K` that lies within a box and in none of its halves.
pub struct KernelBlock<T: Scalar>(pub Hss<T>);

impl<T: Scalar> KernelBlock<T> {
    pub fn new(mut block: Hss<T>, packed: bool) -> Self {
        block.seal(packed);
        Self(block)
    }
}

impl<T: Scalar> Kept for KernelBlock<T> {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

impl<T: Scalar> Passes<T> for KernelBlock<T> {
    fn leaf_up<V: Entry>(batch: &Batch<T, Self>, leaves: &Leaves<T>, mut x: Matrix<V>) -> Matrix<V> {
        leaves.scale(&mut x, leaves.coefficients.sides(batch.transposed).1, batch.transposed);
        batch.shape.interpolation.restrict(x.view())
    }

    fn leaf_down<V: Entry>(
        batch: &Batch<T, Self>,
        leaves: &Leaves<T>,
        mut x: Matrix<V>,
        v: MatRef<V>,
    ) -> Matrix<V> {
        let ((left, right), mut charges) = (leaves.coefficients.sides(batch.transposed), x.clone());
        leaves.scale(&mut charges, right, batch.transposed);
        let mut field = batch.shape.interpolation.extend(v);
        field.add_scaled(
            1.0,
            &batch.map(charges.view(), |block, x, y| block.0.add_product(y, x, batch.transposed)),
        );
        leaves.scale(&mut field, left, batch.transposed);
        leaves.scale(&mut x, &leaves.coefficients.a, batch.transposed);
        x.add_scaled(1.0, &field);
        x
    }

    fn up<V: Entry>(batch: &Batch<T, Self>, charges: Matrix<V>) -> (Matrix<V>, Saved<V>) {
        let interface = batch.interface();
        let field = batch.map(interface.collect(charges.view()).view(), |block, x, y| {
            interface.exchange(&block.0, x, batch.transposed).copy_into(y);
        });
        (batch.shape.interpolation.restrict(charges.view()), Saved::field(field))
    }

    fn down<V: Entry>(batch: &Batch<T, Self>, saved: Saved<V>, v: MatRef<V>) -> Matrix<V> {
        let mut incoming = batch.shape.interpolation.extend(v);
        batch.interface().add_spread(&mut incoming, saved.field.view());
        incoming
    }
}
