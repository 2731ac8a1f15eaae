//! Low-rank matrices, and how to find them from products with random vectors.

use dense::{MatRef, Matrix, PivotedQr, Scalar, mul, project_out};

/// Random vectors in one round of [`range_of`].
const ROUND: usize = 32;
/// The search ends when this many vectors of a round find nothing new.
const SPARE: usize = 6;
/// Rounding errors in a product, relative to its size.
const NOISE: f64 = 4.0 * f64::EPSILON;

/// The square matrix `basis · core · basisᵀ`.
pub struct LowRank<T> {
    pub basis: Matrix<T>,
    pub core: Matrix<T>,
}

impl<T: Scalar> LowRank<T> {
    /// Compresses the matrix of order `n` that `product(x, transposed)` applies.
    pub fn from_products(
        n: usize,
        threshold: f64,
        symmetric: bool,
        product: impl Fn(MatRef<T>, bool) -> Matrix<T>,
    ) -> Self {
        let basis = range_of([n, n], threshold, symmetric, &product);
        let conjugate = basis.conjugate();
        let core = mul(conjugate.t(), product(conjugate.view(), false).view());
        Self { basis, core }
    }

    /// `left · core · rightᵀ`.
    pub fn from_factors(left: &Matrix<T>, core: &Matrix<T>, right: &Matrix<T>) -> Self {
        let zeros = Matrix::zeros(right.ncols(), left.ncols());
        Self {
            basis: Matrix::side_by_side(&[left.view(), right.view()]),
            core: Matrix::antidiagonal(core.view(), zeros.view()),
        }
    }

    /// Gives the basis columns of unit length, so that the core holds the magnitudes.
    pub(super) fn normalize(&mut self) {
        let norms = self.basis.col_norms();
        let inverses: Vec<f64> =
            norms.iter().map(|norm| if norm.is_normal() { 1.0 / norm } else { 0.0 }).collect();
        self.basis.scale_cols(&inverses);
        self.core.scale_rows(&norms);
        self.core.scale_cols(&norms);
    }

    /// Gives the core unit size, so that the basis holds the physical units.
    pub(super) fn balance(&mut self) {
        let size = self.core.norm();
        if size.is_normal() {
            self.core.scale(1.0 / size);
            self.basis.scale(size.sqrt());
        }
    }
}

/// An orthonormal basis for the columns of a matrix of the given size, to about `threshold` in the
/// Frobenius norm. Unless `symmetric`, it serves `product(x, true)` as well as `product(x, false)`.
pub fn range_of<T: Scalar>(
    [nrows, ncols]: [usize; 2],
    threshold: f64,
    symmetric: bool,
    product: &impl Fn(MatRef<T>, bool) -> Matrix<T>,
) -> Matrix<T> {
    let mut random = dense::random((nrows + ncols) as u64);
    let mut basis = Matrix::zeros(nrows, 0);
    for transposed in [false, true].into_iter().take(if symmetric { 1 } else { 2 }) {
        while basis.ncols() < nrows {
            let mut sample = product(Matrix::random(ncols, ROUND, &mut random).view(), transposed);
            let noise = NOISE * sample.col_norms().into_iter().fold(0.0, f64::max);
            project_out(basis.view(), &mut sample);
            project_out(basis.view(), &mut sample);
            let mut found = PivotedQr::new(sample, threshold.max(noise)).q;
            // Weak directions amplify what is left of the basis in them, so they are cleaned again.
            project_out(basis.view(), &mut found);
            let found = PivotedQr::new(found, 0.5).q;
            basis = Matrix::side_by_side(&[basis.view(), found.view()]);
            if found.ncols() + SPARE <= ROUND {
                break;
            }
        }
    }
    basis
}
