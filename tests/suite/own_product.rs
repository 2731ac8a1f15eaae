//! The user's own product: the check against it, solves that are refined against it, and its faults.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::slice::{from_raw_parts, from_raw_parts_mut};

use hsssolve::dense::{Complex, Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_product;

use crate::everyday::shared_offset;
use crate::support::cases::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::truth::{OPS, Truth};

/// Multiplies by the `Truth` in `data`, and fails if there is none.
unsafe extern "C" fn product<T: Scalar>(
    op: i32,
    nrhs: i64,
    x: *const c_void,
    y: *mut c_void,
    data: *mut c_void,
) -> i32 {
    let Some(truth) = (unsafe { data.cast::<Truth<T>>().as_ref() }) else { return 42 };
    let (n, nrhs) = (truth.f.nrows(), nrhs as usize);
    let x = Matrix::from_vec(n, nrhs, unsafe { from_raw_parts(x.cast::<T>(), n * nrhs) }.to_vec());
    unsafe { from_raw_parts_mut(y.cast::<T>(), n * nrhs) }.copy_from_slice(truth.product(op, &x).as_slice());
    0
}

fn with_product<T: Scalar>(case: &Case<T>, tolerance: f64, truth: Option<&Truth<T>>) -> Handle<T> {
    let (mut handle, data) = (
        Handle::new(case, tolerance),
        truth.map_or(null_mut(), |truth| std::ptr::from_ref(truth).cast_mut()),
    );
    outcome(unsafe { hss_set_product(handle.edit(), Some(product::<T>), data.cast(), 0) }).unwrap();
    handle
}

fn refines<T: Scalar>(case: &Case<T>, tolerance: f64) {
    let truth = Truth::of(case);
    let handle = with_product(case, tolerance, Some(&truth)).factored();
    assert_eq!(handle.stat(HSS_STAT_FULLY_CHECKED), 1.0);
    assert!(handle.entries() < case.size().pow(2));
    truth.check_worst(&handle, tolerance);
    for op in OPS {
        let (x, said) = handle.solve_reporting(op, truth.f.clone()).unwrap();
        let found = truth.residual(op, &x);
        assert!(
            found <= tolerance && (said - found).abs() <= 1e-3 * tolerance,
            "{found:.1e} is reported as {said:.1e}"
        );
    }
    let iterate =
        with_product(case, tolerance, Some(&truth)).iterate(Some(&handle), HSS_TRANS, truth.f.clone(), 9);
    assert!(iterate.outcome.is_ok() && truth.residual(HSS_TRANS, &iterate.x) <= tolerance);
}

#[test]
fn it_shows_stray_entries_and_refines_solves() {
    refines(&shared_offset(3000, &[5, 811, 1502, 2040]), 1e-10);
    let wave =
        |t: Point, s: Point| Complex::cis(9.0 * t[0] - s[0]) * helmholtz(20.0 * distance(t, s)) / 100.0;
    refines(&Case::kernel(points(3000, |i| [i as f64 / 3000.0]), 0, wave), 1e-6);
}

#[test]
fn one_that_disagrees_or_fails_is_refused() {
    let case = shared_offset(2000, &[]);
    let doubled = case.clone().changed(0, |_, _, value| 2.0 * value);
    for other in [doubled, shared_offset(2000, &[333, 1234])] {
        refused(with_product(&case, 1e-10, Some(&Truth::of(&other))).factor(), HSS_ERR_ARGUMENT, "disagrees");
    }
    let grid = variable_laplace(20);
    refused(
        with_product(&grid, 1e-10, Some(&Truth::of(&constant_laplace(20)))).factor(),
        HSS_ERR_ARGUMENT,
        "disagrees",
    );
    refused(with_product(&case, 1e-10, None).factor(), HSS_ERR_CALLBACK, "42");
    let blank = unsafe {
        hss_set_product(Handle::<f64>::blank(&case.geometry).edit(), Some(product::<f64>), null_mut(), 0)
    };
    refused(outcome(blank), HSS_ERR_STATE, "no kernel");
}

#[test]
fn null_or_a_new_matrix_removes_it() {
    let case = Case { flags: 0, ..variable_laplace(12) };
    type Removal<'a> = &'a dyn Fn(&mut Handle<f64>);
    let removals: [Removal; 3] = [
        &|handle| outcome(unsafe { hss_set_product(handle.edit(), None, null_mut(), 0) }).unwrap(),
        &|handle| handle.set_coefficients(&case.coefficients).unwrap(),
        &|handle| handle.set_matrix(&case),
    ];
    for remove in removals {
        let mut handle = with_product(&case, 1e-10, None);
        remove(&mut handle);
        Truth::of(&case).check_inverse(&handle.factored(), 1e-10);
    }
}
