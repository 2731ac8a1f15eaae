//! The true matrix on a grid with a translation-invariant kernel.

use std::sync::Arc;

use dense::{MatMut, MatRef, Scalar};
use team::Space;

use super::{Coefficients, Convolution, Operator};

#[derive(Clone)]
pub struct GridMatrix<T> {
    pub convolution: Arc<Convolution<T>>,
    pub coefficients: Arc<Coefficients<T>>,
}

impl<T: Scalar> GridMatrix<T> {
    /// Replaces each density `x` by its field `K c x`.
    pub fn field(&self, x: MatMut<T>) {
        let load = |_, start, x: &[T], charges: &mut [T]| {
            self.coefficients.c.write_product(start, x, charges, false)
        };
        self.convolution.convolve(x, false, &load, &|_, _, x, field| x.copy_from_slice(field));
    }
}

impl<T: Scalar> Operator<T> for GridMatrix<T> {
    #[inline(never)]
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        let (a, (left, right)) = (&self.coefficients.a, self.coefficients.sides(transposed));
        let load = |_, start, x: &[T], charges: &mut [T]| right.write_product(start, x, charges, transposed);
        self.convolution.convolve(x, transposed, &load, &|_, start, x, field| {
            a.multiply(start, x, transposed);
            left.multiply(start, field, transposed);
            x.iter_mut().zip(field).for_each(|(x, field)| *x += *field);
        });
    }

    fn space(&self) -> Space {
        self.convolution.table.slab.space()
    }

    #[inline(never)]
    fn write_residual(&self, residual: MatMut<T>, x: MatRef<T>, f: MatRef<T>, transposed: bool) {
        let (a, (left, right)) = (&self.coefficients.a, self.coefficients.sides(transposed));
        let load = |j, start, _: &[T], charges: &mut [T]| {
            right.write_product(start, &dense::column(x, j)[start..], charges, transposed)
        };
        self.convolution.convolve(residual, transposed, &load, &|j, start, residual, field| {
            a.write_product(start, &dense::column(x, j)[start..], residual, transposed);
            left.multiply(start, field, transposed);
            let terms = field.iter().zip(&dense::column(f, j)[start..]);
            residual.iter_mut().zip(terms).for_each(|(value, (&field, &f))| *value = f - (*value + field));
        });
    }
}
