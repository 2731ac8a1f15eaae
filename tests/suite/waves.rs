//! Strong scatterers: coarse factors that are refined against the exact product, and new media.

use hsssolve::dense::{self, Complex, Matrix, Scalar, mul};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;

use crate::support::cases::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::media::{Medium, cavity, crystal, metal, tissue};
use crate::support::truth::{OPS, Truth, error_by_fft, error_of, gaps, vectors, worst};

/// The backward error for the right-hand side that power iteration on the error finds.
fn worst_error(handle: &Handle<Complex>, medium: &Medium) -> f64 {
    let (mut x, mut error) = (vectors(&medium.grid).select_cols(&[0]), 0.0f64);
    for op in [HSS_NO_TRANS, HSS_CONJ_TRANS].repeat(2) {
        let f = handle.apply(op, x).unwrap();
        let solution = handle.apply_inverse(op, f.clone()).unwrap();
        error = error.max(error_of(handle, &medium.grid, op, &solution, &f));
        x = handle.apply(op, solution).unwrap();
        x.add_scaled(-1.0, &f);
    }
    error
}

/// The largest `‖f − Ax‖ / ‖f‖` that `hss_solve` leaves.
fn residual<T: Scalar>(handle: &Handle<T>, op: i32, f: &Matrix<T>) -> f64 {
    worst(&gaps(handle.apply(op, handle.solve(op, f.clone()).unwrap()).unwrap(), f), &f.col_norms())
}

#[test]
fn media_keep_the_promises_in_a_few_passes() {
    let media = [
        Medium::new(131, 11.0, tissue),
        Medium::new(128, 8.0, cavity),
        Medium::new(120, 5.0, crystal),
        Medium::new(101, 4.0, metal),
        Medium::new(96, 24.0, tissue),
    ];
    for medium in media {
        let handle = medium.solver(1e-10).factored();
        assert!(
            handle.stat(HSS_STAT_PASSES) > 1.0 && handle.stat(HSS_STAT_FACTOR_BYTES) < 2500.0 * medium.size()
        );
        assert!(worst_error(&handle, &medium) <= 1e-9);
        assert!(error_by_fft(&handle, &medium.grid, HSS_TRANS) <= 1e-9);
        // These counts take one column, a few, full lanes and a rest, and lanes that are partly empty.
        for (op, count) in OPS.into_iter().cycle().zip([1, 3, 18, 7]) {
            assert!(residual(&handle, op, &medium.waves(count)) <= 1.01e-10);
        }
    }
}

#[test]
fn a_metal_takes_a_coarse_factor() {
    let medium = Medium::new(256, 16.0, metal);
    let handle = medium.solver(1e-10).factored();
    assert_eq!(handle.stat(HSS_STAT_ATTEMPTS), 1.0);
    assert!(handle.stat(HSS_STAT_FACTOR_BYTES) < 1000.0 * medium.size());
    assert!(worst_error(&handle, &medium) <= 1e-9);
}

#[test]
fn coarse_factors_of_other_kernels_match_the_true_matrix() {
    fn test<T: Scalar>(case: Case<T>) {
        let (mut truth, mut handle) = (Truth::of(&case), Handle::new(&case, 1e-11));
        outcome(hss_set_expected_solves(handle.edit(), 1)).unwrap();
        handle.factor().unwrap();
        assert!(handle.stat(HSS_STAT_PASSES) > 1.0);
        truth.check_inverse(&handle, 1e-11);
        truth.check_determinant(&handle, 1e-7);
        truth.f = Matrix::random(case.size(), 41, &mut dense::random(3));
        truth.check_inverse(&handle, 1e-11);
        OPS.into_iter()
            .for_each(|op| assert!(truth.residual(op, &handle.solve(op, truth.f.clone()).unwrap()) <= 1e-11));
    }
    test(lopsided::<Complex>([53, 47]));
    test(Case::radial([61, 55], |r| 1.0 / r).with("b", |[x, y, _]| if x < 0.0 { 0.0 } else { 2.0 + y }));
}

#[test]
fn the_inverse_is_linear_at_every_tolerance() {
    let medium = Medium::new(112, 10.0, tissue);
    let (f, mix) = (vectors(&medium.grid), Matrix::from_vec(2, 1, vec![0.3.into(), Complex::new(0.0, 1.7)]));
    for tolerance in [1e-1, 1e-3, 1e-6, 1e-8, 1e-13] {
        let handle = medium.solver(tolerance).factored();
        for op in [HSS_NO_TRANS, HSS_TRANS] {
            let apart = mul(handle.apply_inverse(op, f.clone()).unwrap().view(), mix.view());
            let together = handle.apply_inverse(op, mul(f.view(), mix.view())).unwrap();
            assert!(gaps(apart, &together)[0] <= 1e-9 * together.norm(), "tolerance {tolerance:e}");
        }
        assert!(worst_error(&handle, &medium) <= 10.0 * tolerance, "tolerance {tolerance:e}");
    }
}

#[test]
fn units_do_not_overflow_single_precision() {
    let medium = Medium::new(112, 10.0, tissue);
    let plain = medium.solver(1e-10).factored().stat(HSS_STAT_FACTOR_BYTES);
    for [a, c, f] in [[1e120, 1e-60, 1e-50], [1e-130, 1e70, 1e60]] {
        let (mut handle, n) = (medium.solver(1e-10), medium.b.len());
        let b = medium.b.iter().map(|b| b * (a / c)).collect();
        handle.set_coefficients(&[vec![a.into(); n], b, vec![c.into(); n]]).unwrap();
        handle.factor().unwrap();
        assert!((handle.stat(HSS_STAT_FACTOR_BYTES) / plain - 1.0).abs() < 0.1);
        let mut waves = medium.waves(6);
        waves.scale_cols(&[f, 1.0, f * 1e-40, 0.0]);
        let x = handle.solve(HSS_NO_TRANS, waves.clone()).unwrap();
        let left = gaps(handle.apply(HSS_NO_TRANS, x).unwrap(), &waves);
        assert!(left.iter().zip(waves.col_norms()).all(|(&left, size)| left <= 1.01e-10 * size));
    }
}

#[test]
fn the_papers_methods_take_one_pass_and_one_attempt() {
    let medium = Medium::new(112, 10.0, tissue);
    for method in [HSS_METHOD_DENSE_BLOCK, HSS_METHOD_COMPRESSED_BLOCK] {
        let mut handle = medium.solver(1e-10);
        outcome(hss_set_method(handle.edit(), method)).unwrap();
        handle.factor().unwrap();
        assert_eq!([HSS_STAT_PASSES, HSS_STAT_ATTEMPTS].map(|stat| handle.stat(stat)), [1.0; 2]);
        assert!(worst_error(&handle, &medium) <= 1e-9);
    }
}

#[test]
fn expected_solves_and_the_memory_limit_steer_the_factor() {
    let medium = Medium::new(160, 14.0, tissue);
    let factor = |solves: i64, limit: f64| {
        let (mut handle, mut estimate) = (medium.solver(1e-10), 0);
        outcome(hss_set_expected_solves(handle.edit(), solves)).unwrap();
        outcome(hss_set_memory_limit(handle.edit(), limit as i64)).unwrap();
        outcome(hss_estimate_memory(handle.get(), Some(&mut estimate))).unwrap();
        handle.factor()?;
        assert!(error_by_fft(&handle, &medium.grid, HSS_NO_TRANS) <= 1e-9);
        assert!(residual(&handle, HSS_NO_TRANS, &medium.waves(2)) <= 1.01e-10);
        Ok([handle.stat(HSS_STAT_FACTOR_BYTES), handle.stat(HSS_STAT_PASSES), estimate as f64])
    };
    let ([few, slow, _], [many, fast, peak]) = (factor(1, 0.0).unwrap(), factor(5000, 0.0).unwrap());
    assert!(few < many && slow > fast, "{few} and {many} bytes, {slow} and {fast} passes");
    let [limited, passes, _] = factor(5000, 0.6 * peak).unwrap();
    assert!(limited < 0.6 * peak && passes > fast);
    refused(factor(1, 0.3 * few), HSS_ERR_MEMORY, "the memory limit");
    refused(outcome(hss_set_expected_solves(medium.solver(1e-10).edit(), -1)), HSS_ERR_ARGUMENT, "count");
}

#[test]
fn a_new_medium_keeps_the_kernel() {
    unsafe extern "C" fn cancel(fraction: f64, _: *mut std::ffi::c_void) -> i32 {
        (fraction > 0.4).into()
    }
    let case = |scale: f64| constant_helmholtz(96, 8.0).with("b", |[x, y, _]| -25.0 * scale * tissue(y, -x));
    for method in [HSS_METHOD_AUTO, HSS_METHOD_DENSE_BLOCK] {
        let mut handle = Handle::new(&case(1.0), 1e-8);
        outcome(hss_set_method(handle.edit(), method)).unwrap();
        handle.refactor(&case(1.0).coefficients).unwrap();
        let (asked, f) = (handle.entries(), vectors(&case(1.0).geometry));
        // The last needs finer skeletons, which come from the table.
        for scale in [1.1, 0.7, 4.0] {
            handle.refactor(&case(scale).coefficients).unwrap();
            let x = handle.apply_inverse(HSS_NO_TRANS, f.clone()).unwrap();
            assert!(
                error_of(&Handle::new(&case(scale), 1e-8), &case(scale).geometry, HSS_NO_TRANS, &x, &f)
                    <= 1e-7
            );
        }
        refused(
            handle.refactor(&[vec![], vec![f64::NAN.into(); 96 * 96], vec![]]),
            HSS_ERR_NOT_FINITE,
            "b[0]",
        );
        handle.solve(HSS_NO_TRANS, f.clone()).unwrap();
        outcome(unsafe { hss_set_progress(handle.edit(), Some(cancel), std::ptr::null_mut()) }).unwrap();
        refused(handle.refactor(&case(0.9).coefficients), HSS_ERR_CANCELLED, "cancelled");
        refused(handle.solve(HSS_NO_TRANS, f.clone()), HSS_ERR_STATE, "no factor");
        outcome(unsafe { hss_set_progress(handle.edit(), None, std::ptr::null_mut()) }).unwrap();
        handle.refactor(&case(0.9).coefficients).unwrap();
        assert!(residual(&handle, HSS_NO_TRANS, &f) <= 1.01e-8 && handle.entries() == asked);
    }
    let (mut on_points, case) =
        (Handle::new(&Case { flags: 0, ..constant_laplace(20) }, 1e-10), variable_laplace(20));
    on_points.refactor(&case.coefficients).unwrap();
    Truth::of(&case).check_inverse(&on_points, 1e-10);
}

#[test]
fn a_periodic_kernel_on_one_row() {
    let kernel =
        |r: f64| 2e4 * (1.0 + 170.0 * r) * (-170.0 * r - 2.0 * (500.0 * r).sin().powi(2)).exp() / 16.0;
    let case = Case::radial([5000, 1], kernel).with("a", |_| 1.05);
    for method in [HSS_METHOD_AUTO, HSS_METHOD_DENSE_BLOCK] {
        let mut handle = Handle::new(&case, 1e-10);
        outcome(hss_set_method(handle.edit(), method)).unwrap();
        assert!(error_by_fft(&handle.factored(), &case.geometry, HSS_NO_TRANS) <= 1e-9);
    }
}
