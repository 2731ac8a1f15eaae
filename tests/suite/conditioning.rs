//! Ill-conditioned and singular matrices, and regular ones with singular boxes.

use hsssolve::dense::{self, Complex, Scalar};
use hsssolve::ffi::constants::*;

use crate::support::cases::*;
use crate::support::handle::{Handle, refused};
use crate::support::truth::{Truth, check, error_by_fft};

/// Holds a case to the promise in one pass of a pivoted factor, and its determinant to `allowed`.
#[track_caller]
fn check_pivoted<T: Scalar>(case: &Case<T>, tolerance: f64, allowed: f64) {
    let (truth, handle) = (Truth::of(case), Handle::new(case, tolerance).factored());
    assert_eq!([HSS_STAT_PIVOTED, HSS_STAT_PASSES].map(|stat| handle.stat(stat)), [1.0; 2]);
    truth.check_inverse(&handle, tolerance);
    truth.check_determinant(&handle, allowed);
}

#[test]
fn covariances_with_a_small_nugget() {
    let gaussian = |t: Point, s: Point| (-2.0 * distance(t, s).powi(2)).exp();
    let mut random = dense::random(1);
    for nugget in [1e-4, 1e-6, 1e-8] {
        let cloud = points(1500, |_| [0; 2].map(|_| f64::random(&mut random) / 2.0));
        for geometry in [cloud, square([41, 37])] {
            let case = Case::kernel(geometry, CONVOLUTION, gaussian).with("a", |_| 1.0 + nugget);
            check_pivoted(&case, 1e-10, 1e-6 / nugget);
        }
    }
}

#[test]
fn unsymmetric_complex_and_vanishing_coefficients() {
    let kernel = |t: Point, s: Point| Complex::cis(2.0 * t[0] - 2.0 * s[0]) * (-distance(t, s).powi(2)).exp();
    for flags in [HSS_TRANSLATION_INVARIANT, 0] {
        let b =
            |[x, y, _]: Point| if x < -0.4 && y < 0.1 { Complex::ZERO } else { Complex::new(2.0 + x, 0.3) };
        let c = |[_, y, _]: Point| Complex::new(1.0, 0.2 * y);
        let case = Case::kernel(square([35, 44]), flags, kernel).with("b", b).with("c", c);
        check_pivoted(&case.with("a", |point| b(point) * c(point) + 1e-5), 1e-11, 1e-2);
    }
}

#[test]
fn singular_boxes_in_a_regular_matrix() {
    // Each half of the points sees a constant as its null vector, and the whole does not.
    let n = 256;
    let entry = move |i: usize, j: usize| f64::from(u8::from(i == j)) - 2.0 / n as f64;
    check_pivoted(&Case::entries(points(n, |i| [i as f64]), HSS_SYMMETRIC, entry), 1e-10, 1e-10);
    // An antisymmetric block of odd order is singular.
    let hilbert = |t: Point, s: Point| 1.0 / (t[0] - s[0]);
    check_pivoted(&Case::kernel(points(1010, |i| [i as f64]), 0, hilbert).with("a", |_| 0.0), 1e-10, 1e-6);
    check_pivoted(
        &Case::kernel(square([1010, 1]), HSS_TRANSLATION_INVARIANT, hilbert).with("a", |_| 0.0),
        1e-10,
        1e-6,
    );
    check(&Case::kernel(square([1010, 1]), HSS_TRANSLATION_INVARIANT, hilbert).with("a", |_| 1e-9), 1e-10);
}

#[test]
fn large_grids_refine_before_they_pivot() {
    let gaussian = |nugget: f64| {
        Case::kernel(square([150, 140]), CONVOLUTION, |t, s| (-2.0 * distance(t, s).powi(2)).exp())
            .with("a", |_| 1.0 + nugget)
    };
    for (nugget, pivoted) in [(0.03, 0.0), (1e-6, 1.0)] {
        let (case, handle) = (gaussian(nugget), Handle::new(&gaussian(nugget), 1e-10).factored());
        assert_eq!(
            (handle.stat(HSS_STAT_PIVOTED), handle.stat(HSS_STAT_PASSES) == 1.0),
            (pivoted, pivoted == 1.0)
        );
        assert!(error_by_fft(&handle, &case.geometry, HSS_TRANS) <= 1e-9);
    }
}

#[test]
fn singular_matrices() {
    for flags in [CONVOLUTION, HSS_SYMMETRIC] {
        let base = Case { flags, ..constant_laplace(26) };
        let n = base.size() as f64;
        let zero_row = base.clone().with("ab", |[x, y, _]| if x > 0.95 && y > 0.95 { 0.0 } else { 1.0 });
        let rank_one = Case::kernel(square([26; 2]), flags, |_, _| 1.0);
        // Constants are its null vectors, and every box of it is regular.
        let projector =
            Case::kernel(square([26; 2]), flags, move |_, _| -1.0 / n).with("a", |_| 1.0 - 1.0 / n);
        for case in [base.with("ab", |_| 0.0), zero_row, rank_one, projector] {
            refused(Handle::new(&case, 1e-10).factor(), HSS_ERR_SINGULAR, "singular");
        }
    }
}

#[test]
fn compression_does_not_hide_a_null_space() {
    // The double layer of a constant is −1/2 on the curve, so the exterior Dirichlet problem is singular.
    let (n, interior) = (3000, curve(3000));
    let geometry = points(n, |i| [0, 1].map(|axis| interior.geometry.point(i)[axis]));
    let exterior = Case::entries(geometry, 0, move |i, j| interior.entry(i, j) + f64::from(u8::from(i == j)));
    for tolerance in [1e-4, 1e-10] {
        refused(Handle::new(&exterior, tolerance).factor(), HSS_ERR_SINGULAR, "singular");
    }
}
