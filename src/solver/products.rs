//! Products of the matrix or the factor with vectors.

use dense::{MatMut, MatRef, Reborrow, ReborrowMut, Scalar};

use super::Solver;
use crate::error::{Result, ensure};
use crate::factor::Product;
use crate::operator::{Op, Operator};

pub(super) fn check_finite<T: Scalar>(x: MatRef<T>) -> Result<()> {
    for j in 0..x.ncols() {
        ensure!(
            dense::norm(dense::column(x, j)).is_finite(),
            NotFinite,
            "column {j} of the result overflows (counting from 0)"
        );
    }
    Ok(())
}

impl<T: Scalar> Solver<T> {
    /// The product that `hss_apply` uses.
    pub fn product(&self) -> Result<Product<T>> {
        self.compressed().map(|compressed| Product::Compressed(compressed.clone())).or_else(|_| self.matrix())
    }

    /// Replaces `x` by its product with the matrix or the factor.
    pub fn apply(&self, operator: &dyn Operator<T>, op: Op, x: MatMut<T>) -> Result<()> {
        self.run_on(x, |_, mut x| {
            operator.apply_in_place(x.rb_mut(), op);
            check_finite(x.rb())
        })
    }
}
