//! Low-rank matrices, and how to find them from products with random vectors.

use dense::{MatRef, Matrix, PivotedQr, Scalar, mul, project_out};

/// Random vectors in one round of [`range_of`].
const ROUND: usize = 32;
/// The search ends when this many vectors of a round find nothing new.
const SPARE: usize = 6;

/// The square matrix `basis · core · basisᵀ`.
#[derive(Clone)]
pub struct LowRank<T: Scalar> {
    pub basis: Matrix<T>,
    pub core: Matrix<T>,
}

impl<T: Scalar> LowRank<T> {
    /// `left · rightᵀ`, or its symmetric part.
    pub fn from_factors(left: &Matrix<T>, right: &Matrix<T>, symmetric: bool) -> Self {
        let [mut upper, mut lower] = [0, 1].map(|_| Matrix::identity(left.ncols()));
        upper.scale(if symmetric { 0.5 } else { 1.0 });
        lower.scale(if symmetric { 0.5 } else { 0.0 });
        Self {
            basis: Matrix::side_by_side(&[left.view(), right.view()]),
            core: Matrix::antidiagonal(upper.view(), lower.view()),
        }
    }

    pub fn plus(&self, other: &Self) -> Self {
        Self {
            basis: Matrix::side_by_side(&[self.basis.view(), other.basis.view()]),
            core: Matrix::block_diagonal(self.core.view(), other.core.view()),
        }
    }

    /// Compresses the matrix of order `n` that `product(x, transposed)` applies, or its symmetric part.
    pub fn from_products(
        n: usize,
        threshold: f64,
        symmetric: bool,
        product: impl Fn(MatRef<T>, bool) -> Matrix<T>,
    ) -> Self {
        let white = Matrix::random(2 * n, ROUND, &mut dense::random(n as u64));
        let basis = range_of(n, &white, threshold, &|x| {
            let (x0, x1) = x.split_at_row(n);
            let mut sample = product(x0, false);
            if !symmetric {
                sample.add_scaled(1.0, &product(x1, true));
            }
            sample
        });
        let conjugate = basis.conjugate();
        let mut core = mul(conjugate.t(), product(conjugate.view(), false).view());
        if symmetric {
            core.symmetrize();
        }
        Self { basis, core }
    }

    /// Compresses the matrix `A` of order `n` that `product(x, transposed)` applies, so that `G A G` is
    /// right to about `threshold`, for the `G` that `weight` applies.
    pub fn weighted(
        n: usize,
        threshold: f64,
        symmetric: bool,
        product: impl Fn(MatRef<T>, bool) -> Matrix<T>,
        weight: impl Fn(MatRef<T>, bool) -> Matrix<T>,
    ) -> Self {
        let mut random = dense::random(n as u64);
        // A basis V for the columns of A, with G V = Q orthonormal, and the dual basis Gᵀ conj(Q).
        let mut side = |transposed: bool| {
            let (mut samples, mut images) = (Matrix::zeros(n, 0), Matrix::zeros(n, 0));
            loop {
                let white = Matrix::random(n, ROUND.max(samples.ncols()), &mut random);
                let fresh = product(weight(white.view(), transposed).view(), transposed);
                images = Matrix::side_by_side(&[images.view(), weight(fresh.view(), transposed).view()]);
                samples = Matrix::side_by_side(&[samples.view(), fresh.view()]);
                let qr = PivotedQr::new(images.clone(), threshold.max(images.noise()));
                if qr.pivots.len() + SPARE <= images.ncols() {
                    return (qr.combine_like_q(&samples), weight(qr.q.conjugate().view(), !transposed));
                }
            }
        };
        let (left, left_dual) = side(false);
        if symmetric {
            return Self { basis: left, core: mul(left_dual.t(), product(left_dual.view(), false).view()) };
        }
        let (right, right_dual) = side(true);
        let core = mul(left_dual.t(), product(right_dual.view(), false).view());
        Self::from_factors(&mul(left.view(), core.view()), &right, false)
    }

    /// Compresses the dense `a`, so that `W A Wᵀ` is right to about `threshold`. `W` is a random sketch of the
    /// true weights. It returns `None` if the sketch has too few rows to be trusted.
    #[inline(never)]
    pub fn seen_through(a: &Matrix<T>, weights: &Matrix<T>, threshold: f64, symmetric: bool) -> Option<Self> {
        let mut samples = mul(a.view(), weights.t());
        let seen = mul(weights.view(), samples.view());
        let mut images = seen.clone();
        if !symmetric {
            samples = Matrix::side_by_side(&[samples.view(), mul(a.t(), weights.t()).view()]);
            images = Matrix::side_by_side(&[seen.view(), seen.t()]);
        }
        let qr = PivotedQr::new(images, threshold / (weights.nrows() as f64).sqrt());
        is_trusted(qr.pivots.len(), weights.nrows()).then(|| {
            let dual = qr.q.conjugate();
            Self {
                basis: qr.combine_like_q(&samples),
                core: mul(mul(dual.t(), seen.view()).view(), dual.view()),
            }
        })
    }

    /// The same matrix to about `threshold`, in as few orthonormal columns as that takes.
    #[inline(never)]
    pub fn truncated(&self, threshold: f64, symmetric: bool) -> Self {
        Self::from_products(self.basis.nrows(), threshold, symmetric, |x, transposed| {
            mul(self.basis.view(), mul(self.core.oriented(transposed), mul(self.basis.t(), x).view()).view())
        })
    }

    /// Gives the basis columns of unit length, so that the core holds the magnitudes.
    pub(super) fn normalize(&mut self) {
        let norms = self.basis.normalize_cols();
        self.core.scale_rows(&norms);
        self.core.scale_cols(&norms);
    }

    /// Gives each row and column of the core about unit size, so that the basis holds the physical units.
    pub(super) fn balance(&mut self) {
        let (rows, columns) = (self.core.row_norms(), self.core.col_norms());
        let roots: Vec<f64> = rows.iter().zip(columns).map(|(row, column)| row.max(column).sqrt()).collect();
        let inverses = dense::reciprocals(&roots);
        self.basis.scale_cols(&roots);
        self.core.scale_rows(&inverses);
        self.core.scale_cols(&inverses);
    }
}

/// Whether a sketch with this many rows shows all of a matrix in which it finds this rank.
pub fn is_trusted(rank: usize, rows: usize) -> bool {
    4 * rank + SPARE <= 3 * rows
}

/// An orthonormal basis of `nrows` rows for what `product` makes of vectors like the random columns of
/// `probes`, to about `threshold`. If those run out, white noise of their size follows. In single precision it does
/// not, because there they run out only when the products' own rounding errors pass for directions.
#[inline(never)]
pub fn range_of<T: Scalar>(
    nrows: usize,
    probes: &Matrix<T>,
    threshold: f64,
    product: &dyn Fn(MatRef<T>) -> Matrix<T>,
) -> Matrix<T> {
    let (mut basis, mut used) = (Matrix::zeros(nrows, 0), 0);
    while basis.ncols() < nrows {
        let count = probes.ncols().saturating_sub(used).min(ROUND);
        let mut sample = if count > SPARE {
            product(probes.cols(used..used + count))
        } else if T::IS_SINGLE && used > 0 {
            break;
        } else {
            let mut white = Matrix::random(probes.nrows(), ROUND, &mut dense::random(used as u64));
            white.scale(probes.norm() / (probes.as_slice().len().max(1) as f64).sqrt());
            product(white.view())
        };
        let (count, threshold) = (sample.ncols(), threshold.max(sample.noise()));
        project_out(basis.view(), &mut sample);
        project_out(basis.view(), &mut sample);
        let mut found = PivotedQr::new(sample, threshold).q;
        if used > 0 {
            // Weak directions amplify what is left of the basis in them, so they are cleaned again.
            project_out(basis.view(), &mut found);
            found = PivotedQr::new(found, 0.5).q;
        }
        (basis, used) = (Matrix::side_by_side(&[basis.view(), found.view()]), used + count);
        if found.ncols() + SPARE <= count {
            break;
        }
    }
    basis
}
