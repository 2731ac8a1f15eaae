//! How many passes a coarse inverse `M` needs.
//!
//! Each pass multiplies the error by `E = I − M A`. After `d` passes on `f = A x` the residual is `A Eᵈ x`, and for
//! `Aᵀ` it is the transpose of the same matrix. Its norm is at most its Frobenius norm, which is about the length of
//! its product with random entries of unit size. So a few random vectors bound the error for every vector.

use dense::{Matrix, Scalar, zip_entries};
use operator::Operator;

use super::or_infinite;
use crate::deflation::Stragglers;
use crate::{Inverse, SlowModes};

/// The real numbers for each unknown in all probes. With four, the chance that they all but miss a mode, and
/// show a thirtieth of its error, is two in a million.
const DEGREES: usize = 4;
/// So a bound is trusted only to within this factor. In a product of bounds each takes it, since the same probes may
/// have misled them all.
pub const DOUBT: f64 = 30.0;
/// The errors that one deflation draws on, from successive passes.
pub const STRAGGLERS: usize = 8;
/// A sharp resonance hides in the residual until faster errors have fallen away. That takes at most this many passes.
const MOST_SETTLING_PASSES: usize = 12;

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
        // The probes that slow modes were found from would flatter them.
        let seed = 13 + inverse.slow_modes().map_or(0, SlowModes::count) as u64;
        let errors = matrix.space().random(unknowns, Self::PROBES, seed);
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

    /// The modes that are left in the errors of the next few passes. `norm` is that of `A`.
    #[inline(never)]
    pub fn slow_modes(mut self, norm: f64) -> SlowModes<T> {
        for _ in 0..MOST_SETTLING_PASSES {
            let [before, last] = [2, 1].map(|back| self.bounds[self.bounds.len() - back]);
            if 2.0 * last.residual / before.residual >= (last.error / before.error).min(1.0) {
                break;
            }
            self.pass();
        }
        let mut errors = Matrix::zeros(self.errors.nrows(), STRAGGLERS);
        let mut images = Matrix::zeros(self.errors.nrows(), STRAGGLERS);
        // The last errors are the purest, and come first.
        for column in (0..STRAGGLERS).step_by(Self::PROBES).rev() {
            errors.paste(0, column, self.errors.view());
            images.add_block(0, column, -1.0, self.residuals.view());
            if column > 0 {
                self.pass();
            }
        }
        let Self { matrix, inverse, .. } = self;
        drop(self);
        SlowModes::new(Stragglers { errors, images }, matrix, inverse, norm)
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
