//! Bad input, failing callbacks, memory limits and cancellation, on each path.

use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex};

use hsssolve::dense::Matrix;
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;

use crate::support::cases::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::truth::{Truth, vectors};

/// One case for each source of entries: a convolution, a kernel on a grid and on points, and entries.
fn paths() -> [Case<f64>; 4] {
    let on_points = Case::kernel(sphere(500), HSS_SYMMETRIC, |t, s| 1e-3 / distance(t, s));
    [variable_laplace(30), Case { flags: 0, ..variable_laplace(25) }, on_points, curve(700)]
}

#[test]
fn bad_trees() {
    let mut tree = null_mut();
    let mut grid = |nx, ny, x0, hx| outcome(hss_tree_create_grid(nx, ny, x0, 0.0, hx, 1.0, Some(&mut tree)));
    refused(grid(0, 3, 0.0, 1.0), HSS_ERR_ARGUMENT, "nx");
    refused(grid(3, -1, 0.0, 1.0), HSS_ERR_ARGUMENT, "ny");
    refused(grid(1 << 40, 1 << 40, 0.0, 1.0), HSS_ERR_ARGUMENT, "unknowns");
    refused(grid(3, 3, f64::NAN, 1.0), HSS_ERR_NOT_FINITE, "x0");
    refused(grid(3, 3, 0.0, -1.0), HSS_ERR_ARGUMENT, "hx");
    let coords = [0.0, 1.0, 2.0, f64::INFINITY];
    let mut points =
        |n, dim, coords| outcome(unsafe { hss_tree_create_points(n, dim, coords, Some(&mut tree)) });
    refused(points(0, 2, coords.as_ptr()), HSS_ERR_ARGUMENT, "n is 0");
    refused(points(1, 9, coords.as_ptr()), HSS_ERR_ARGUMENT, "dim");
    refused(points(1, 2, null()), HSS_ERR_ARGUMENT, "coords");
    refused(points(i64::MAX, 3, coords.as_ptr()), HSS_ERR_ARGUMENT, "overflows");
    refused(points(2, 2, coords.as_ptr()), HSS_ERR_NOT_FINITE, "point 1");
    assert!(tree.is_null());
    refused(outcome(hss_solver_create(None, HSS_REAL, Some(&mut null_mut()))), HSS_ERR_ARGUMENT, "tree");
    hss_tree_free(None);
    hss_solver_free(None);
}

#[test]
fn bad_arguments_lose_nothing() {
    for case in paths() {
        let (truth, mut handle) = (Truth::of(&case), Handle::new(&case, 1e-10).factored());
        let (n, mut values) = (case.size() as i64, truth.f.clone());
        let f: *mut c_void = values.as_mut_slice().as_mut_ptr().cast();
        let bad = |status: i32, words: &str| refused(outcome(status), HSS_ERR_ARGUMENT, words);
        unsafe {
            bad(hss_factor(None), "NULL");
            bad(hss_set_tolerance(handle.edit(), 1e-20), "tolerance");
            bad(hss_set_method(handle.edit(), 3), "method");
            bad(hss_set_threads(handle.edit(), -1), "threads");
            bad(hss_set_krylov(handle.edit(), HSS_GMRES, -1), "restart");
            bad(hss_set_memory_limit(handle.edit(), -1), "bytes");
            bad(hss_set_kernel(handle.edit(), None, null_mut(), 0), "kernel");
            bad(hss_set_entries(handle.edit(), None, null_mut(), 0), "entries");
            bad(hss_set_proxy(handle.edit(), None, null_mut(), 16), "flags");
            bad(hss_set_stencil(handle.edit(), 99, f), "radius");
            bad(hss_set_coefficients(handle.edit(), null(), f.byte_add(1), null()), "misaligned");
            bad(hss_apply_inverse(handle.get(), 3, 1, f, n, f, n), "op");
            bad(hss_apply_inverse(handle.get(), 0, -1, f, n, f, n), "nrhs");
            bad(hss_apply_inverse(handle.get(), 0, 1, null(), n, f, n), "array f");
            bad(hss_solve(handle.get(), 0, 1, f, n, f, n - 1, None), "ldx");
            bad(hss_apply(handle.get(), 0, 2, f, i64::MAX, f, n), "overflows");
            bad(
                hss_solve_preconditioned(handle.get(), None, 0, 1, f, n, f, n, -1, None, None),
                "max_iterations",
            );
            bad(hss_evaluate(handle.get(), -1, f.cast(), 1, f, n, f, n), "m is -1");
            bad(hss_evaluate(handle.get(), 2, f.cast(), 1, f, n, f, 1), "ldu");
            bad(hss_get_stat(handle.get(), 99, Some(&mut 0.0)), "stat");
            bad(hss_log_determinant(handle.get(), None, Some(&mut 0.0)), "log_abs");
            bad(hss_estimate_memory(handle.get(), None), "bytes");
            bad(hss_save(handle.get(), null()), "path");
            assert_eq!(hss_solve(handle.get(), 0, 0, null(), n, null_mut(), n, None), HSS_OK);
        }
        assert!(values == truth.f);
        values[(5, 1)] = f64::NAN;
        refused(
            handle.set_coefficients(&[vec![], vec![], values.col(1).to_vec()]),
            HSS_ERR_NOT_FINITE,
            "c[5]",
        );
        refused(handle.solve(HSS_NO_TRANS, values), HSS_ERR_NOT_FINITE, "row 5 of column 1");
        assert_eq!(handle.solve(HSS_NO_TRANS, Matrix::zeros(case.size(), 1)).unwrap().norm(), 0.0);
        truth.check_inverse(&handle, 1e-10);
    }
}

#[test]
fn calls_out_of_order() {
    for case in paths() {
        let (mut handle, f) = (Handle::blank(&case.geometry), vectors::<f64>(&case.geometry));
        refused(handle.factor(), HSS_ERR_STATE, "no kernel");
        refused(outcome(hss_compress(handle.edit())), HSS_ERR_STATE, "no kernel");
        refused(handle.apply(HSS_NO_TRANS, f.clone()), HSS_ERR_STATE, "no kernel");
        handle.set_matrix(&case);
        refused(handle.solve(HSS_NO_TRANS, f.clone()), HSS_ERR_STATE, "no factor");
        refused(
            handle.iterate(Some(&handle), HSS_NO_TRANS, f.clone(), 9).outcome,
            HSS_ERR_STATE,
            "no factor",
        );
        handle.factor().unwrap();
        outcome(hss_set_tolerance(handle.edit(), 1e-5)).unwrap();
        refused(handle.apply_inverse(HSS_NO_TRANS, f), HSS_ERR_STATE, "no factor");
        assert!(handle.report().contains("no factor"));
    }
}

#[test]
fn bad_kernels_and_false_flags() {
    unsafe extern "C" fn failing(
        _: i64,
        _: *const f64,
        _: i64,
        _: *const f64,
        _: *mut c_void,
        _: *mut c_void,
    ) -> i32 {
        42
    }
    for case in paths() {
        let mut handle = Handle::new(&case, 1e-10);
        let mut attempt = |flags: i32, formula: Formula<f64>| {
            handle.set_matrix(&Case { flags, formula, ..case.clone() });
            handle.factor()
        };
        let hole = |t: Point, s: Point| if distance(t, s) < 0.2 { f64::NAN } else { 1e-3 };
        refused(attempt(case.flags, Formula::Kernel(Arc::new(hole))), HSS_ERR_NOT_FINITE, "for the target");
        refused(
            attempt(0, Formula::Entries(Arc::new(|i, j| 1.0 / (i + j) as f64))),
            HSS_ERR_NOT_FINITE,
            "row 0 and column 0",
        );
        let skew = Formula::Kernel(Arc::new(|t: Point, s: Point| t[0] - s[0]));
        refused(attempt(case.flags | HSS_SYMMETRIC, skew), HSS_ERR_ARGUMENT, "HSS_SYMMETRIC");
        if case.geometry.grid("").is_ok() {
            let moving = Formula::Kernel(Arc::new(|t: Point, s: Point| t[0] * s[0]));
            refused(attempt(CONVOLUTION, moving), HSS_ERR_ARGUMENT, "HSS_TRANSLATION_INVARIANT");
        }
        outcome(unsafe { hss_set_kernel(handle.edit(), Some(failing), null_mut(), case.flags) }).unwrap();
        refused(handle.factor(), HSS_ERR_CALLBACK, "42");
        handle.set_matrix(&case);
        Truth::of(&case).check_inverse(&handle.factored(), 1e-10);
    }
}

#[test]
fn the_estimate_tells_what_the_limit_allows() {
    for case in [variable_laplace(150), rough_laplace(150), constant_laplace(300), curve(20_000)] {
        let (mut handle, mut bytes) = (Handle::new(&case, 1e-8), 0);
        // The automatic method would take a coarser factor before it refused.
        outcome(hss_set_method(handle.edit(), HSS_METHOD_COMPRESSED_BLOCK)).unwrap();
        outcome(hss_estimate_memory(handle.get(), Some(&mut bytes))).unwrap();
        outcome(hss_set_memory_limit(handle.edit(), bytes / 2)).unwrap();
        refused(handle.factor(), HSS_ERR_MEMORY, "the memory limit");
        outcome(hss_set_memory_limit(handle.edit(), bytes * 5 / 4)).unwrap();
        handle.factor().unwrap();
        assert!(handle.stat(HSS_STAT_FACTOR_BYTES) < bytes as f64);
    }
    let huge = Case::kernel(square([1 << 19; 2]), CONVOLUTION, |_, _| 0.0);
    refused(Handle::new(&huge, 1e-8).factor(), HSS_ERR_MEMORY, "bytes");
    refused(Handle::new(&Case { flags: 0, ..huge }, 1e-8).factor(), HSS_ERR_MEMORY, "bytes");
}

#[test]
fn progress_rises_on_the_calling_thread_and_can_cancel() {
    struct Watch {
        seen: Vec<(f64, std::thread::ThreadId)>,
        stop_after: f64,
    }
    unsafe extern "C" fn watch(fraction: f64, data: *mut c_void) -> i32 {
        let watch = unsafe { &mut *data.cast::<Watch>() };
        watch.seen.push((fraction, std::thread::current().id()));
        (fraction > watch.stop_after).into()
    }
    for case in [variable_laplace(100), curve(20_000)] {
        let callers = Arc::new(Mutex::new(std::collections::HashSet::new()));
        let (noted, inner) = (callers.clone(), case.clone());
        let note = move || noted.lock().unwrap().insert(std::thread::current().id());
        let formula = match case.formula.clone() {
            Formula::Kernel(kernel) => Formula::Kernel(Arc::new(move |t, s| (note(), kernel(t, s)).1)),
            Formula::Entries(_) => {
                Formula::Entries(Arc::new(move |i, j| ((i % 16 == 0).then(&note), inner.entry(i, j)).1))
            }
        };
        let mut handle = Handle::new(&Case { formula, flags: case.flags & !HSS_THREAD_SAFE, ..case }, 1e-8);
        for stop_after in [0.3, 2.0] {
            let mut log = Watch { seen: vec![], stop_after };
            outcome(unsafe { hss_set_progress(handle.edit(), Some(watch), (&raw mut log).cast()) }).unwrap();
            let result = handle.factor();
            let (fractions, threads): (Vec<f64>, Vec<_>) = log.seen.into_iter().unzip();
            callers.lock().unwrap().extend(threads);
            assert!(fractions.is_sorted());
            if stop_after < 1.0 {
                refused(result, HSS_ERR_CANCELLED, "cancelled");
            } else {
                assert!(result.is_ok() && fractions.len() > 5 && fractions.ends_with(&[1.0]));
            }
        }
        assert!(callers.lock().unwrap().iter().eq([&std::thread::current().id()]));
    }
}
