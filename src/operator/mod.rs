//! The user's matrix `A = diag(a) + diag(b) K diag(c)`: where its entries come from, and its exact product.

mod coefficients;
mod convolution;
mod entries;
mod fft;
mod field;
mod green;
mod quadrature;
mod source;
mod spot_check;
mod stencil;
mod table;

use dense::{MatMut, Matrix, ReborrowMut, Scalar};

pub use coefficients::{Coefficient, Coefficients};
pub use convolution::{Convolution, GridMatrix};
pub use entries::Entries;
pub use field::evaluate;
pub use green::{Family, Green};
pub use source::{BlockFn, Callback, Flags, Proxy, ProxyFn, Source};
pub use spot_check::{check_invariance, check_symmetry};
pub use stencil::Stencil;
pub use table::Table;

/// Which of `A`, `Aᵀ` and `Aᴴ` is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Plain,
    Transpose,
    Adjoint,
}

/// A square matrix that can be multiplied with vectors.
pub trait Operator<T: Scalar>: Sync {
    /// Replaces each column `x` by `A x`, or by `Aᵀ x`.
    fn multiply(&self, x: MatMut<T>, transposed: bool);

    fn apply_in_place(&self, mut x: MatMut<T>, op: Op) {
        let conjugate = |x: MatMut<T>| {
            if T::IS_COMPLEX && op == Op::Adjoint {
                x.col_iter_mut().flat_map(|column| column.iter_mut()).for_each(|value| *value = value.conj());
            }
        };
        conjugate(x.rb_mut());
        self.multiply(x.rb_mut(), op != Op::Plain);
        conjugate(x);
    }

    fn apply(&self, x: &Matrix<T>, op: Op) -> Matrix<T> {
        let mut y = x.clone();
        self.apply_in_place(y.view_mut(), op);
        y
    }

    /// `f − A x`.
    fn residual(&self, mut x: Matrix<T>, f: &Matrix<T>, op: Op) -> Matrix<T> {
        self.apply_in_place(x.view_mut(), op);
        x.as_mut_slice().iter_mut().zip(f.as_slice()).for_each(|(value, &f)| *value = f - *value);
        x
    }
}
