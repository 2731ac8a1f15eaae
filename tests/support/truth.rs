//! Judging results against the true matrix.

use hsssolve::dense::{self, Matrix, Scalar, mul};
use hsssolve::ffi::constants::*;
use hsssolve::tree::Geometry;

use super::cases::Case;
use super::handle::Handle;

pub const OPS: [i32; 3] = [HSS_NO_TRANS, HSS_TRANS, HSS_CONJ_TRANS];

/// A random column and a smooth one.
pub fn vectors<T: Scalar>(geometry: &Geometry) -> Matrix<T> {
    let (mut random, n) = (dense::random(5), geometry.unknowns());
    let extent = (0..n).flat_map(|i| geometry.point(i)).fold(f64::MIN_POSITIVE, |most, x| most.max(x.abs()));
    let smooth = |[x, y, z]: [f64; 3]| (3.0 * x / extent).cos() + (2.0 * (y + z) / extent).sin();
    Matrix::from_fn(
        n,
        2,
        |i, j| if j == 0 { T::random(&mut random) } else { T::real(smooth(geometry.point(i))) },
    )
}

/// The norm of each column of `a − b`.
pub fn gaps<T: Scalar>(mut a: Matrix<T>, b: &Matrix<T>) -> Vec<f64> {
    a.add_scaled(-1.0, b);
    a.col_norms()
}

/// The largest ratio, or infinity if one is NaN.
pub fn worst(errors: &[f64], sizes: &[f64]) -> f64 {
    errors
        .iter()
        .zip(sizes)
        .map(|(error, size)| error / size)
        .fold(0.0, |most, ratio| if ratio.is_nan() { f64::INFINITY } else { most.max(ratio) })
}

/// The largest relative error of a column.
pub fn gap<T: Scalar>(found: Matrix<T>, known: &Matrix<T>) -> f64 {
    worst(&gaps(found, known), &known.col_norms())
}

/// The largest `‖f − Ax‖ / (‖A‖‖x‖ + ‖f‖)`, given the residuals' norms.
pub fn backward_error<T: Scalar>(residuals: &[f64], norm: f64, x: &Matrix<T>, f: &Matrix<T>) -> f64 {
    worst(residuals, &x.col_norms().iter().zip(f.col_norms()).map(|(x, f)| norm * x + f).collect::<Vec<_>>())
}

/// A lower bound on `‖A‖`, by power iteration with `product(op, x)`.
pub fn norm_of<T: Scalar>(geometry: &Geometry, product: impl Fn(i32, Matrix<T>) -> Matrix<T>) -> f64 {
    let mut x = mul(vectors::<T>(geometry).view(), Matrix::from_fn(2, 1, |_, _| T::ONE).view());
    for op in [HSS_NO_TRANS, HSS_CONJ_TRANS].repeat(3) {
        x.scale(1.0 / x.norm());
        x = product(op, x);
    }
    x.norm()
}

/// The matrix, written out.
pub struct Truth<T> {
    pub matrix: Matrix<T>,
    pub norm: f64,
    pub f: Matrix<T>,
}

impl<T: Scalar> Truth<T> {
    pub fn of(case: &Case<T>) -> Self {
        Self::from_entries(&case.geometry, |i, j| case.entry(i, j))
    }

    pub fn from_entries(geometry: &Geometry, entry: impl Fn(usize, usize) -> T) -> Self {
        let n = geometry.unknowns();
        let mut truth = Self { matrix: Matrix::from_fn(n, n, entry), norm: 0.0, f: vectors(geometry) };
        truth.norm = norm_of(geometry, |op, x| truth.product(op, &x));
        truth
    }

    pub fn product(&self, op: i32, x: &Matrix<T>) -> Matrix<T> {
        match op {
            HSS_CONJ_TRANS => dense::adjoint_mul(self.matrix.view(), x.view()),
            _ => mul(self.matrix.oriented(op == HSS_TRANS), x.view()),
        }
    }

    /// The largest `‖f − Ax‖ / ‖f‖`.
    pub fn residual(&self, op: i32, x: &Matrix<T>) -> f64 {
        worst(&gaps(self.product(op, x), &self.f), &self.f.col_norms())
    }

    pub fn backward_error(&self, op: i32, x: &Matrix<T>) -> f64 {
        backward_error(&gaps(self.product(op, x), &self.f), self.norm, x, &self.f)
    }

    /// Holds a factor to the promise of `hss_apply_inverse`.
    #[track_caller]
    pub fn check_inverse(&self, handle: &Handle<T>, tolerance: f64) {
        for op in OPS {
            let error = self.backward_error(op, &handle.apply_inverse(op, self.f.clone()).unwrap());
            assert!(
                error <= 10.0 * tolerance,
                "op {op}: backward error {error:.1e} at tolerance {tolerance:.0e}"
            );
        }
    }

    /// The same on the right-hand sides that power iteration on the factor's error leads to.
    #[track_caller]
    pub fn check_worst(&self, handle: &Handle<T>, tolerance: f64) {
        self.check_inverse(handle, tolerance);
        let mut worst = self.f.select_cols(&[0]);
        for op in [HSS_NO_TRANS, HSS_CONJ_TRANS].repeat(3) {
            worst.normalize_cols();
            let f = self.product(op, &worst);
            let x = handle.apply_inverse(op, f.clone()).unwrap();
            worst = self.product(op, &x);
            worst.add_scaled(-1.0, &f);
            let error = worst.norm() / (self.norm * x.norm() + f.norm()).max(f64::MIN_POSITIVE);
            assert!(
                error <= 10.0 * tolerance,
                "op {op}: worst backward error {error:.1e} at tolerance {tolerance:.0e}"
            );
        }
    }

    /// Holds `hss_apply` to its promise.
    #[track_caller]
    pub fn check_product(&self, handle: &Handle<T>, tolerance: f64) {
        for op in OPS {
            let error = worst(
                &gaps(handle.apply(op, self.f.clone()).unwrap(), &self.product(op, &self.f)),
                &self.f.col_norms(),
            );
            assert!(
                error <= 10.0 * tolerance * self.norm,
                "op {op}: product error {error:.1e} at tolerance {tolerance:.0e}"
            );
        }
    }

    #[track_caller]
    pub fn check_determinant(&self, handle: &Handle<T>, allowed: f64) {
        let (_, known) = dense::solve(self.matrix.clone(), &Matrix::zeros(self.f.nrows(), 0)).unwrap();
        let (log_abs, phase) = handle.log_determinant();
        let error = (log_abs - known.log_abs).hypot(((phase - known.phase) / 2.0).sin());
        assert!(error <= allowed, "determinant ({log_abs}, {phase}) against {known:?}");
    }
}

/// Factors a case, and holds it to the promise of `hss_apply_inverse`.
#[track_caller]
pub fn check<T: Scalar>(case: &Case<T>, tolerance: f64) -> Handle<T> {
    let handle = Handle::new(case, tolerance).factored();
    Truth::of(case).check_inverse(&handle, tolerance);
    handle
}

/// A grid case's backward error against the FFT product, for matrices too large to write out.
pub fn error_by_fft<T: Scalar>(handle: &Handle<T>, geometry: &Geometry, op: i32) -> f64 {
    let f = vectors(geometry);
    error_of(handle, geometry, op, &handle.apply_inverse(op, f.clone()).unwrap(), &f)
}

/// The backward error of `x`, against the product of `handle`.
pub fn error_of<T: Scalar>(
    handle: &Handle<T>,
    geometry: &Geometry,
    op: i32,
    x: &Matrix<T>,
    f: &Matrix<T>,
) -> f64 {
    let norm = norm_of(geometry, |op, x| handle.apply(op, x).unwrap());
    backward_error(&gaps(handle.apply(op, x.clone()).unwrap(), f), norm, x, f)
}

/// An estimate of the backward error from a hundred true rows, where there is no FFT product.
pub fn error_by_rows<T: Scalar>(handle: &Handle<T>, case: &Case<T>) -> f64 {
    let f = vectors(&case.geometry);
    error_on_rows(handle, case, &handle.apply_inverse(HSS_NO_TRANS, f.clone()).unwrap(), &f)
}

/// The same for any `x`. `handle` gives only the norm.
pub fn error_on_rows<T: Scalar>(handle: &Handle<T>, case: &Case<T>, x: &Matrix<T>, f: &Matrix<T>) -> f64 {
    let n = case.size();
    let rows: Vec<usize> = (0..100).map(|i| (2 * i + 1) * n / 200).collect();
    let products: Vec<_> =
        rows.iter().map(|&i| mul(Matrix::from_fn(1, n, |_, j| case.entry(i, j)).view(), x.view())).collect();
    let mut residuals =
        gaps(Matrix::stack(&products.iter().map(Matrix::view).collect::<Vec<_>>()), &f.select_rows(&rows));
    residuals.iter_mut().for_each(|residual| *residual *= (n as f64 / rows.len() as f64).sqrt());
    backward_error(&residuals, norm_of(&case.geometry, |op, x| handle.apply(op, x).unwrap()), x, f)
}
