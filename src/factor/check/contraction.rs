//! How many passes a coarse inverse `M` needs.
//!
//! Each pass multiplies the error by `E = I − M A`. After `d` passes on `f = A x` the residual is `A Eᵈ x`, and for
//! `Aᵀ` it is the transpose of the same matrix. Its norm is at most its Frobenius norm, which is about the length of
//! its product with random entries of unit size. So a few random vectors bound the error for every vector.

use dense::{Matrix, Scalar, zip_entries};
use operator::Operator;

use super::or_infinite;
use crate::Inverse;

/// The real numbers for each unknown in all probes. With four, the chance that they all but miss a mode, and
/// show a thirtieth of its error, is two in a million.
const DEGREES: usize = 4;
/// Each further factor in a product of bounds is raised by this, since the same probes may have misled them all.
const DOUBT: f64 = 30.0;

/// What some passes leave, for every vector.
#[derive(Clone, Copy)]
pub struct Bound {
    pub passes: usize,
    /// On the norm of `Eᵈ`.
    pub error: f64,
    /// On that of `A Eᵈ`.
    pub residual: f64,
}

pub struct Contraction<'a, T: Scalar> {
    matrix: &'a dyn Operator<T>,
    inverse: &'a Inverse<T>,
    errors: Matrix<T>,
    residuals: Matrix<T>,
    /// For each number of passes so far, from none on.
    pub bounds: Vec<Bound>,
}

impl<'a, T: Scalar> Contraction<'a, T> {
    /// How many vectors it takes through each pass.
    pub const PROBES: usize = if T::IS_COMPLEX { DEGREES / 2 } else { DEGREES };

    #[inline(never)]
    pub fn new(matrix: &'a dyn Operator<T>, inverse: &'a Inverse<T>, unknowns: usize) -> Self {
        let errors = matrix.space().random(unknowns, Self::PROBES, 13);
        let mut this = Self {
            matrix,
            inverse,
            errors,
            residuals: Matrix::zeros(unknowns, Self::PROBES),
            bounds: vec![],
        };
        this.measure();
        this
    }

    /// Makes one more pass, and returns the bounds before and after it.
    #[inline(never)]
    pub fn pass(&mut self) -> [Bound; 2] {
        self.inverse.add_solution(self.errors.view_mut(), self.residuals.view_mut(), false);
        self.measure();
        [2, 1].map(|back| self.bounds[self.bounds.len() - back])
    }

    /// Bounds for more passes than were made, up to `most`, in ascending order: `‖A Eⁱ⁺ᵏʲ‖ ≤ ‖A Eⁱ‖ ‖Eʲ‖ᵏ`.
    pub fn beyond(&self, most: usize) -> impl Iterator<Item = Bound> {
        let last = self.bounds[self.bounds.len() - 1];
        (last.passes + 1..=most).map(move |passes| {
            let rounds = (passes - 1) / last.passes;
            let Bound { error, residual, .. } = self.bounds[passes - rounds * last.passes];
            let gain = (DOUBT * last.error).powi(rounds as i32);
            Bound { passes, error: gain * error, residual: gain * residual }
        })
    }

    fn measure(&mut self) {
        zip_entries(self.residuals.view_mut(), self.errors.view(), &|_, residual, error| *residual = -error);
        self.matrix.multiply(self.residuals.view_mut(), false);
        let mean = |x: &Matrix<T>| {
            or_infinite(dense::norm(&self.matrix.space().lengths(x.view())) / (Self::PROBES as f64).sqrt())
        };
        self.bounds.push(Bound {
            passes: self.bounds.len(),
            error: mean(&self.errors),
            residual: mean(&self.residuals),
        });
    }
}
