//! The user's matrix `A = a + b K c`: where its entries come from, and its exact product.

mod built_in;
mod coefficient;
mod coefficients;
mod convolution;
mod dispersion;
mod entries;
mod fold;
mod grid_matrix;
mod invariance;
mod lines;
mod own_product;
mod pairs;
mod periodic;
mod places;
mod ranks;
mod scales;
mod source;
mod spectrum;
mod spot_check;
mod stencil;
mod stored;
mod table;
mod tabulation;
mod transform;
mod twist;
mod units;

use dense::{MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar, zip_entries};

pub use built_in::{Family, Green};
pub use coefficient::Coefficient;
pub use coefficients::{Coefficients, Extremes};
pub use convolution::Convolution;
pub use dispersion::{Dispersion, Gains};
pub use entries::Entries;
pub use fold::Fold;
pub use grid_matrix::GridMatrix;
pub use invariance::check_invariance;
pub use lines::TrueMatrix;
pub use own_product::OwnProduct;
pub use places::Places;
pub use ranks::{Lookup, Slab};
pub use scales::{Conversion, Scaled, Scales};
pub use source::{BlockFn, Callback, Flags, Kernel, ProductFn, Proxy, ProxyFn, Source};
pub use spot_check::{check_symmetry, check_symmetry_of};
pub use stencil::Stencil;
pub use table::{Lines, Table, Unknown};
pub use units::Units;

use team::Space;

/// Which of `A`, `Aᵀ` and `Aᴴ` is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Plain,
    Transpose,
    Adjoint,
}

impl Op {
    /// Runs `work` on `x` in place. It is told whether to transpose, and the conjugates are seen to here.
    pub fn carry_out<T: Scalar, R>(self, mut x: MatMut<T>, work: impl FnOnce(MatMut<T>, bool) -> R) -> R {
        let conjugate = |x: MatMut<T>| {
            if T::IS_COMPLEX && self == Self::Adjoint {
                dense::columns(x).flatten().for_each(|value| *value = value.conj());
            }
        };
        conjugate(x.rb_mut());
        let result = work(x.rb_mut(), self != Self::Plain);
        conjugate(x);
        result
    }
}

/// Starts an iteration whose right-hand sides are in `x`. Returns them and their residuals, and leaves zeros.
pub fn take_data<T: Scalar>(mut x: MatMut<T>) -> (Matrix<T>, Matrix<T>) {
    let copies = [(); 2].map(|()| {
        let mut copy = Matrix::zeros(x.nrows(), x.ncols());
        zip_entries(copy.view_mut(), x.rb(), &|_, copy, value| *copy = value);
        copy
    });
    zip_entries(x.rb_mut(), copies[0].view(), &|_, x, _| *x = T::ZERO);
    copies.into()
}

/// A square matrix that can be multiplied with vectors.
pub trait Operator<T: Scalar>: Sync {
    /// Replaces each column `x` by `A x`, or by `Aᵀ x`.
    fn multiply(&self, x: MatMut<T>, transposed: bool);

    /// Where the entries of its vectors lie.
    fn space(&self) -> Space {
        Space::default()
    }

    fn apply_in_place(&self, x: MatMut<T>, op: Op) {
        op.carry_out(x, |x, transposed| self.multiply(x, transposed));
    }

    /// Overwrites `residual` with `f − A x`, or with `f − Aᵀ x`.
    fn write_residual(&self, mut residual: MatMut<T>, x: MatRef<T>, f: MatRef<T>, transposed: bool) {
        zip_entries(residual.rb_mut(), x, &|_, value, x| *value = x);
        self.multiply(residual.rb_mut(), transposed);
        zip_entries(residual, f, &|_, value, f| *value = f - *value);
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

dense::instances!(for T in [f64, dense::Complex] {
    Coefficients::<T>::dealt,
    Coefficients::<T>::extremes,
    Convolution::<T>::new,
    Convolution::<T>::convolve,
    Coefficients::<T>::cast::<T::Single>,
    Dispersion::new::<T>,
    Fold::<T>::new,
    Fold::<T>::coefficients,
    Green::kernel::<T>,
    Coefficients::<T>::new,
    Coefficients::<T>::beside,
    Coefficients::<T>::are_reciprocal,
    Table::<T>::of_values,
    Table::<T>::with_image,
    GridMatrix::<T>::multiply,
    GridMatrix::<T>::write_residual,
    Table::<T>::new,
    Table::<T>::knowing,
    TrueMatrix::<T>::panel,
    TrueMatrix::<T>::diagonal,
    lines::Panel::<T>::product,
    lines::Panel::<T>::add_combinations,
    check_invariance::<T>,
    check_symmetry::<T>,
    check_symmetry_of::<T>,
});
