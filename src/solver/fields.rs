//! The fields of densities, and of point sources.

use dense::{MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar};

use super::Solver;
use super::products::check_finite;
use crate::error::{Result, error};
use crate::factor::Product;
use crate::operator::{self, GridMatrix, Source};

impl<T: Scalar> Solver<T> {
    /// The field `K c x` at targets off the unknowns.
    pub fn evaluate(&self, targets: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        let Source::Kernel { callback, .. } = self.problem.source()? else {
            return Err(error!(
                Unsupported,
                "hss_evaluate needs a kernel, but the matrix is given by its entries"
            ));
        };
        self.run(|job| {
            let field = operator::evaluate(
                job,
                &self.geometry,
                callback,
                &self.problem.coefficients.c,
                targets,
                density,
            )?;
            check_finite(field.view()).map(|()| field)
        })
    }

    /// The exact product, for [`Self::evaluate_on_grid`].
    pub fn exact(&self) -> Result<GridMatrix<T>> {
        let invariant = self.factored().is_ok() || self.problem.invariant_grid(&self.geometry)?.is_some();
        match invariant.then(|| self.matrix()).transpose()? {
            Some(Product::Fft(matrix)) => Ok(matrix),
            _ => Err(error!(
                Unsupported,
                "hss_evaluate_on_grid needs a translation-invariant kernel on a grid"
            )),
        }
    }

    /// Replaces each density `x` by its field `K c x` on the grid, with the quadrature's corrections.
    pub fn evaluate_on_grid(&self, matrix: &GridMatrix<T>, mut x: MatMut<T>) -> Result<()> {
        self.run(|_| {
            matrix.field(x.rb_mut());
            check_finite(x.rb())
        })
    }
}
