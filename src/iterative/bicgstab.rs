//! BiCGStab, van der Vorst's method with short recurrences.

use dense::{Matrix, Scalar};

use super::{Iteration, add};

impl<T: Scalar> Iteration<'_, T> {
    /// Runs from a zero guess until it converges or breaks down. Its residuals jump about, so it returns
    /// the best correction, not the last.
    pub(super) fn bicgstab(&self, mut residual: Matrix<T>, goal: f64, steps: &mut usize) -> Matrix<T> {
        let (shadow, mut direction) = (residual.clone(), residual.clone());
        let mut correction = Matrix::zeros(residual.nrows(), 1);
        let (mut best, mut least) = (correction.clone(), self.norm(&residual));
        let mut rho = self.dot(shadow.col(0), residual.col(0));
        // Moves the correction along `search`, as far as `length` says of its image. Returns that, and the image.
        let mut advance = |residual: &mut Matrix<T>, search: Matrix<T>, length: &dyn Fn(&[T], &[T]) -> T| {
            let image = self.matrix.apply(&search, self.op);
            let length = length(image.col(0), residual.col(0));
            add(&mut correction, length, &search);
            add(residual, -length, &image);
            let left = self.norm(residual);
            if left < least {
                (best, least) = (correction.clone(), left);
            }
            (left > goal).then_some((length, image))
        };
        while *steps < self.max_iterations {
            *steps += 1;
            let search = self.precondition(&direction);
            let Some((alpha, image)) =
                advance(&mut residual, search, &|image, _| rho / self.dot(shadow.col(0), image))
            else {
                break;
            };
            let search = self.precondition(&residual);
            let Some((omega, _)) =
                advance(&mut residual, search, &|image, left| self.dot(image, left) / self.dot(image, image))
            else {
                break;
            };
            let next = self.dot(shadow.col(0), residual.col(0));
            let beta = next / rho * (alpha / omega);
            if !beta.is_finite() || next.abs() < f64::EPSILON * self.norm(&residual) {
                break;
            }
            add(&mut direction, -omega, &image);
            let old = std::mem::replace(&mut direction, residual.clone());
            add(&mut direction, beta, &old);
            rho = next;
        }
        best
    }
}
