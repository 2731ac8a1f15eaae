//! How many passes a coarse inverse `M` needs.
//!
//! Each pass multiplies the error by `E = I − M A`. After `d` passes on `f = A x` the residual is `A Eᵈ x`, and for
//! `Aᵀ` it is the transpose of the same matrix. Its norm is at most its Frobenius norm, which is about the length of
//! its product with random entries of unit size. So a few random vectors bound the error for every vector.

use dense::{Matrix, Scalar, zip_entries};

use super::or_infinite;
use crate::factor::Inverse;
use crate::operator::{GridMatrix, Operator};

/// The real numbers for each unknown in all probes. With four, the chance that they all but miss a mode, and
/// show a thirtieth of its error, is two in a million.
const DEGREES: usize = 4;

pub struct Contraction<'a, T: Scalar> {
    matrix: &'a GridMatrix<T>,
    inverse: &'a Inverse<T>,
    errors: Matrix<T>,
    residuals: Matrix<T>,
    pub passes: usize,
    /// An estimate of the Frobenius norm of `Eᵈ`.
    pub error: f64,
    /// The same for `A Eᵈ`.
    pub residual: f64,
    /// The share of the residual that the last pass left.
    pub rate: f64,
}

impl<'a, T: Scalar> Contraction<'a, T> {
    /// How many vectors it takes through each pass.
    pub const PROBES: usize = if T::IS_COMPLEX { DEGREES / 2 } else { DEGREES };

    pub fn new(matrix: &'a GridMatrix<T>, inverse: &'a Inverse<T>, unknowns: usize) -> Self {
        let errors = Matrix::random(unknowns, Self::PROBES, &mut dense::random(13));
        let residuals = Matrix::zeros(unknowns, Self::PROBES);
        let mut this =
            Self { matrix, inverse, errors, residuals, passes: 0, error: 0.0, residual: 0.0, rate: 0.0 };
        this.measure();
        this
    }

    pub fn pass(&mut self) {
        let before = self.residual;
        self.inverse.add_solution(self.errors.view_mut(), self.residuals.view_mut(), false);
        self.measure();
        (self.passes, self.rate) = (self.passes + 1, or_infinite(self.residual / before));
    }

    fn measure(&mut self) {
        zip_entries(self.residuals.view_mut(), self.errors.view(), &|_, residual, error| *residual = -error);
        self.matrix.multiply(self.residuals.view_mut(), false);
        let mean = |x: &Matrix<T>| {
            or_infinite(dense::norm(&dense::lengths(x.view())) / (Self::PROBES as f64).sqrt())
        };
        (self.error, self.residual) = (mean(&self.errors), mean(&self.residuals));
    }
}
