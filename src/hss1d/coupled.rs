//! The dense system `[I there; back I] X = data` between two halves, where `data` has two zero blocks.
//!
//! Eliminating one block first takes half the work of a full LU, and symmetry saves a fifth of the rest. But the
//! rounding errors of both grow with `‖there‖ ‖back‖`, so each has a limit on that.

use dense::{LogDet, MatRef, Matrix, Scalar, add_mul, add_square_mul, sub_mul};

const BY_BLOCKS: f64 = 1e5;
const BY_TRIANGLES: f64 = 3e3;

pub struct Coupled<T> {
    there: Matrix<T>,
    back: Matrix<T>,
    /// Whether `X` is.
    symmetric: bool,
    growth: f64,
}

impl<T: Scalar> Coupled<T> {
    pub fn new(there: Matrix<T>, back: Matrix<T>, symmetric: bool) -> Self {
        Self { growth: there.norm() * back.norm(), there, back, symmetric }
    }

    /// `X` and the determinant for `data = [0 upper; lower 0]`, or `None` if the system is singular.
    pub fn solve_antidiagonal(self, upper: MatRef<T>, lower: MatRef<T>) -> Option<(Matrix<T>, LogDet)> {
        let (p, triangles) = (upper.nrows(), self.uses_triangles());
        self.solve(Matrix::antidiagonal(upper, lower), |there| {
            let mut first = Matrix::zeros(p, p);
            add_square_mul(&mut first, there.view(), lower, triangles);
            first.scale(-1.0);
            Matrix::side_by_side(&[first.view(), upper])
        })
    }

    /// The same for `data = diag(first, second)`.
    #[inline(never)]
    pub fn solve_diagonal(self, first: MatRef<T>, second: MatRef<T>) -> Option<(Matrix<T>, LogDet)> {
        self.solve(Matrix::block_diagonal(first, second), |there| {
            let mut upper = Matrix::zeros(first.nrows(), second.ncols());
            sub_mul(upper.view_mut(), there.view(), second);
            Matrix::side_by_side(&[first, upper.view()])
        })
    }

    /// Single precision has fewer digits to spare.
    fn limit(in_double: f64) -> f64 {
        in_double * (f64::EPSILON / T::EPSILON).powf(0.25)
    }

    fn uses_triangles(&self) -> bool {
        self.symmetric && self.growth <= Self::limit(BY_TRIANGLES)
    }

    /// `reduced(there)` is the first rows of `data`, less `there` times the others.
    fn solve(
        mut self,
        mut data: Matrix<T>,
        reduced: impl Fn(&Matrix<T>) -> Matrix<T>,
    ) -> Option<(Matrix<T>, LogDet)> {
        let (p, n, triangles) = (self.there.nrows(), data.nrows(), self.uses_triangles());
        let (mut x, det) = if self.growth > Self::limit(BY_BLOCKS) {
            let mut system = Matrix::antidiagonal(self.there.view(), self.back.view());
            (0..n).for_each(|i| system[(i, i)] = T::ONE);
            dense::solve(system, &data)?
        } else {
            self.back.scale(-1.0);
            let (back, mut system) = (self.back.view(), Matrix::identity(p));
            add_mul(system.view_mut(), self.there.view(), back);
            let (upper, det) = dense::solve(system, &reduced(&self.there))?;
            data.paste(0, 0, upper.view());
            if triangles {
                let mut last = Matrix::copy_of(data.view().submatrix(p, p, n - p, n - p));
                add_square_mul(&mut last, back, upper.cols(p..n), true);
                data.paste(p, 0, upper.cols(p..n).transpose());
                data.paste(p, p, last.view());
            } else {
                add_mul(data.rows_mut(p..n), back, upper.view());
            }
            (data, det)
        };
        if self.symmetric {
            x.symmetrize();
        }
        Some((x, det))
    }
}
