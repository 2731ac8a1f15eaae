//! Products of the matrix or the factor with vectors.

use dense::{MatMut, MatRef, Reborrow, ReborrowMut, Scalar};

use super::Solver;
use crate::error::{Result, ensure};
use crate::factor::{Product, Refinement};
use crate::operator::{Op, Operator};

/// A product takes its columns in at most this many batches, and reports its progress after each.
const BATCHES: usize = 16;
/// A batch has a multiple of this many columns, which go through a factor together.
const GROUP: usize = Refinement::DIRECT.columns;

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
        self.replace_columns(x, &|x| operator.apply_in_place(x, op))
    }

    /// Lets `map` replace the columns of `x`, batch by batch.
    pub(super) fn replace_columns(&self, x: MatMut<T>, map: &(dyn Fn(MatMut<T>) + Sync)) -> Result<()> {
        self.run_on(x, |job, mut x| {
            let count = x.ncols();
            let width = count.div_ceil(BATCHES).next_multiple_of(GROUP).max(GROUP);
            for start in (0..count).step_by(width) {
                job.report(start as f64 / count as f64);
                map(x.rb_mut().subcols_mut(start, width.min(count - start)));
            }
            check_finite(x.rb())
        })
    }
}
