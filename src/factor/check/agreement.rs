//! Whether the user's own product is that of the matrix which the entries give.

use dense::Scalar;
use operator::{Op, Operator, OwnProduct, TrueMatrix};
use runtime::error::{Result, ensure};

use super::{Probes, SampledRows, norm, residual_on_rows};

/// The two may differ by this many tolerances, which leaves the skeletons room for their own error.
const DIFFERENCE: f64 = 2.0;
/// The random rows that are compared, and as many columns.
const ROWS: usize = 32;

/// Compares them on some random rows and columns, and on those of the `suspects`.
#[inline(never)]
pub fn agreement<T: Scalar>(
    product: &OwnProduct<T>,
    matrix: &TrueMatrix<T>,
    suspects: &[usize],
    tolerance: f64,
) -> Result<()> {
    let n = matrix.order();
    matrix
        .entries
        .job
        .budget
        .expect(n * (8 + matrix.panel_height()) * size_of::<T>(), "the check of the product")?;
    let (probes, rows) =
        (Probes::on_points(matrix.entries.geometry), &SampledRows::random(n, ROWS, suspects));
    let (x, size) = (probes.both(), norm(product, &probes));
    for (op, name) in [(Op::Plain, "HSS_NO_TRANS"), (Op::Transpose, "HSS_TRANS")] {
        let y = product.apply(&x, op);
        product.status()?;
        let difference = residual_on_rows(matrix, rows, [&x, &y], op == Op::Transpose)?;
        ensure!(
            difference <= DIFFERENCE * tolerance * size,
            Argument,
            "the product callback disagrees with the entries of the matrix: for {name} they differ by {difference:.1e} \
             on a unit vector, where its norm is {size:.1e} and the tolerance {tolerance:.1e}"
        );
    }
    Ok(())
}
