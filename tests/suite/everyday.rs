//! What users of kriging, Gaussian processes, interpolation and boundary integrals bring. Cost is judged by entries,
//! bytes and attempts.

use std::path::Path;

use hsssolve::dense::{self, Complex, Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{hss_set_check, hss_set_memory_limit};
use rand::RngExt;

use crate::support::cases::*;
use crate::support::everyday::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::truth::{OPS, Truth, error_by_rows, gaps, worst};

const TOLERANCE: f64 = 1e-10;

/// Factors with that check, and holds the result to the promise on the worst vector.
#[track_caller]
fn holds<T: Scalar>(case: &Case<T>, check: i32) -> Handle<T> {
    let handle = Handle::new(case, TOLERANCE).with_check(check).factored();
    Truth::of(case).check_worst(&handle, TOLERANCE);
    handle
}

/// The factor's bytes over those of the dense matrix.
fn share_of_dense<T: Scalar>(handle: &Handle<T>) -> f64 {
    handle.stat(HSS_STAT_FACTOR_BYTES) / handle.stat(HSS_STAT_UNKNOWNS).powi(2) / size_of::<T>() as f64
}

/// Asserts that the first takes at most `factor` times the entries and the bytes of the second.
#[track_caller]
fn costs_like<T: Scalar>(hard: &Handle<T>, easy: &Handle<T>, factor: f64) {
    let [hard, easy] =
        [hard, easy].map(|handle| [handle.entries() as f64, handle.stat(HSS_STAT_FACTOR_BYTES)]);
    assert!(hard[0] <= factor * easy[0] && hard[1] <= factor * easy[1], "{hard:?} against {easy:?}");
}

fn readings(n: usize) -> Case<f64> {
    covariance(cloud::<1>(n, 2), 0.05, |r| matern(200.0 * r))
}

/// Some of the readings share an unknown offset.
pub fn shared_offset(n: usize, few: &'static [usize]) -> Case<f64> {
    readings(n).changed(HSS_SYMMETRIC, |i, j, value| {
        value + f64::from(u8::from(few.contains(&i) && few.contains(&j)))
    })
}

fn with_drift(case: Case<f64>) -> Case<f64> {
    let geometry = case.geometry.clone();
    case.bordered(geometry.dim() + 1, move |i, k| if k == 0 { 1.0 } else { geometry.coordinate(i, k - 1) })
}

#[test]
fn the_full_check_mends_stray_entries() {
    let handle = holds(&shared_offset(3000, &[17, 402, 1333, 1900, 2501, 2777]), HSS_CHECK_AUTO);
    assert_eq!([HSS_STAT_FULLY_CHECKED, HSS_STAT_ATTEMPTS].map(|stat| handle.stat(stat)), [1.0, 2.0]);
    assert!(share_of_dense(&handle) < 0.05);
    // One entry, a hundred times the promise.
    let faint =
        readings(3000).changed(0, |i, j, value| value + if (i, j) == (700, 2100) { 4e-6 } else { 0.0 });
    holds(&faint, HSS_CHECK_FULL);
}

#[test]
fn a_flag_that_is_false_in_one_entry_is_named() {
    let case = readings(3000)
        .changed(HSS_SYMMETRIC, |i, j, value| value + if (i, j) == (700, 2100) { 0.1 } else { 0.0 });
    refused(Handle::new(&case, TOLERANCE).factor(), HSS_ERR_ARGUMENT, "HSS_SYMMETRIC");
}

#[test]
fn the_sampled_check_finds_poles_and_dense_rows() {
    let noise = |i: usize, j: usize| ((i * j) as f64).sin();
    let rows = readings(4000)
        .changed(0, move |i, j, value| value + if i % 1300 == 77 { 1e-4 * noise(i, j) } else { 0.0 });
    for case in [stations(4000, 1, 20.0), stations(4000, 2, 30.0), rows] {
        let handle = holds(&case, HSS_CHECK_SAMPLED);
        assert_eq!(handle.stat(HSS_STAT_FULLY_CHECKED), 0.0);
    }
}

#[test]
fn the_check_is_the_users_choice() {
    let (n, case) = (13_000, polygon(13_000));
    for (check, is_full) in [(HSS_CHECK_AUTO, false), (HSS_CHECK_SAMPLED, false), (HSS_CHECK_FULL, true)] {
        let mut handle = Handle::new(&case, TOLERANCE).with_check(check).factored();
        assert_eq!(
            (handle.stat(HSS_STAT_FULLY_CHECKED) == 1.0, handle.entries() >= n * n),
            (is_full, is_full)
        );
        refused(outcome(hss_set_check(handle.edit(), 3)), HSS_ERR_ARGUMENT, "check");
    }
    assert_eq!(Handle::new(&constant_laplace(20), TOLERANCE).factored().stat(HSS_STAT_FULLY_CHECKED), 1.0);
}

#[test]
fn a_solve_reports_the_true_residual_or_more() {
    for case in [series(200), series(3000), with_drift(readings(1000))] {
        let (truth, handle) = (Truth::of(&case), Handle::new(&case, TOLERANCE).factored());
        for op in OPS {
            let (x, said) = handle.solve_reporting(op, truth.f.clone()).unwrap();
            let found = truth.residual(op, &x);
            assert!(
                found <= said && said <= 1e3 * found.max(TOLERANCE),
                "{found:.1e} is reported as {said:.1e}"
            );
            assert!(truth.backward_error(op, &x) <= 10.0 * TOLERANCE);
        }
    }
}

#[test]
fn borders_go_to_the_root() {
    let plain = holds(&readings(3000), HSS_CHECK_SAMPLED);
    let indicator = readings(3000).bordered(2, |i, k| f64::from(u8::from(k == 0 || i % 300 == 7)));
    let in_other_units =
        readings(3000).bordered(2, |i, k| [1e7, 1e-9 * f64::from(u8::from(i % 1000 == 7))][k]);
    // Scales take entries to find, and a second check.
    for (case, factor) in [(with_drift(readings(3000)), 1.5), (indicator, 1.5), (in_other_units, 2.5)] {
        let handle = holds(&case, HSS_CHECK_SAMPLED);
        costs_like(&handle, &plain, factor);
        Truth::of(&case).check_determinant(&handle, 1e-5);
    }
}

#[test]
fn a_thin_plate_spline_in_metres_interpolates() {
    let mut random = dense::random(7);
    let sites = points(1500, |_| [(); 2].map(|()| 1e4 * random.random::<f64>()));
    let case = with_drift(covariance(sites, 0.0, |r| if r > 0.0 { r * r * r.ln() } else { 0.0 }));
    let height = |[x, y, _]: Point| (x / 2e3).sin() * (3e-4 * y).cos();
    let f =
        Matrix::from_fn(case.size(), 1, |i, _| if i < 1500 { height(case.geometry.point(i)) } else { 0.0 });
    let truth = Truth { f, ..Truth::of(&case) };
    let x = holds(&case, HSS_CHECK_AUTO).apply_inverse(HSS_NO_TRANS, truth.f.clone()).unwrap();
    assert!(truth.residual(HSS_NO_TRANS, &x) < 1e-6);
}

#[test]
fn units_of_rows_and_columns_do_not_matter() {
    let (n, mut random) = (2000, dense::random(3));
    for base in [curve(n), readings(n).changed(0, |_, _, value| value)] {
        let (truth, plain) = (Truth::of(&base), holds(&base, HSS_CHECK_SAMPLED));
        for decades in [[10.0, 0.0], [0.0, 10.0], [8.0, 8.0]] {
            let [r, c] = decades.map(|most| {
                (0..n).map(|_| 10f64.powf(most * random.random_range(-1.0..1.0))).collect::<Vec<_>>()
            });
            let (mut f, columns) = (truth.f.clone(), c.clone());
            f.scale_rows(&r);
            let handle =
                holds(&base.clone().changed(0, move |i, j, value| r[i] * value * c[j]), HSS_CHECK_SAMPLED);
            costs_like(&handle, &plain, 2.0);
            // In the first units, the answer is about as good as before.
            let mut x = handle.apply_inverse(HSS_NO_TRANS, f).unwrap();
            x.scale_rows(&columns);
            assert!(truth.backward_error(HSS_NO_TRANS, &x) <= 100.0 * TOLERANCE);
        }
    }
}

#[test]
fn a_field_and_its_derivative_in_any_units() {
    let [natural, others @ ..] = [1.0, 1e-7, 1e7].map(|length: f64| {
        let time = |i: usize| 0.05 * (i / 2) as f64;
        let case = Case::entries(points(2400, |i| [length * time(i)]), HSS_SYMMETRIC, move |i, j| {
            let (d, noise) = (time(i) - time(j), if i == j { 0.01 } else { 0.0 });
            let factor = [[1.0, d], [-d, 1.0 - d * d]][i % 2][j % 2];
            (factor * (-d * d / 2.0).exp() + noise) / length.powi((i % 2 + j % 2) as i32)
        });
        let handle = holds(&case, HSS_CHECK_SAMPLED);
        let log_det = handle.log_determinant().0 + 2400.0 * length.ln();
        (handle, log_det)
    });
    for (handle, log_det) in &others {
        costs_like(handle, &natural.0, 1.5);
        assert!((log_det - natural.1).abs() < 1e-4);
    }
}

#[test]
fn units_of_the_axes_do_not_matter() {
    let [natural, other] = [[1.0, 1.0], [1e-3, 1e3]].map(|units| {
        let mut random = dense::random(4);
        let strip = points(5000, |_| {
            [60.0 * units[0] * random.random::<f64>(), 0.3 * units[1] * random.random::<f64>()]
        });
        let kernel =
            move |t: Point, s: Point| matern(((t[0] - s[0]) / units[0]).hypot((t[1] - s[1]) / units[1]));
        holds(&Case::kernel(strip, HSS_SYMMETRIC, kernel).with("a", |_| 1.05), HSS_CHECK_SAMPLED)
    });
    costs_like(&other, &natural, 1.3);
}

#[test]
fn exact_zeros_cost_nothing_extra() {
    let [square, smooth] =
        [polygon(20_000), curve(20_000)].map(|case| (Handle::new(&case, TOLERANCE).factored(), case));
    costs_like(&square.0, &smooth.0, 2.0);
    assert!(error_by_rows(&square.0, &square.1) <= 10.0 * TOLERANCE);
    holds(&polygon(2000), HSS_CHECK_AUTO);
}

/// A Gaussian process on random points.
fn process<const DIM: usize>(n: usize, length: f64) -> Case<f64> {
    let (geometry, coords) = (cloud::<DIM>(n, 5), cloud::<DIM>(n, 5).coords(0..n));
    Case::entries(geometry, HSS_SYMMETRIC, move |i, j| {
        let square: f64 =
            (0..DIM).map(|axis| (coords[DIM * i + axis] - coords[DIM * j + axis]).powi(2)).sum();
        (-square / (length * length)).exp() + if i == j { 0.01 } else { 0.0 }
    })
}

/// Holds a case to every promise, also once it is saved and loaded.
fn survives_saving<T: Scalar>(name: &str, case: &Case<T>, tolerance: f64) -> Handle<T> {
    let (truth, saved) = (Truth::of(case), Handle::new(case, tolerance).factored());
    truth.check_worst(&saved, tolerance);
    truth.check_product(&saved, tolerance);
    // The error of a determinant grows with the condition number, which is up to 3e5 here.
    truth.check_determinant(&saved, 3e5 * tolerance);
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("everyday {name}.hss"));
    saved.save(&path).unwrap();
    let loaded = Handle::<T>::load(&path).unwrap();
    for op in OPS {
        let [(x, said), (y, again)] =
            [&saved, &loaded].map(|handle| handle.solve_reporting(op, truth.f.clone()).unwrap());
        assert_eq!((worst(&gaps(x, &y), &[1.0; 2]), said), (0.0, again));
    }
    assert_eq!(
        (loaded.log_determinant(), loaded.stat(HSS_STAT_FULLY_CHECKED)),
        (saved.log_determinant(), 1.0)
    );
    saved
}

#[test]
fn dense_lu_takes_what_does_not_compress() {
    let noise = Matrix::<Complex>::random(700, 700, &mut dense::random(6));
    let uneven = Case::entries(cloud::<2>(700, 6), 0, move |i, j| noise[(i, j)] * 10f64.powi(i as i32 % 13));
    assert!(share_of_dense(&survives_saving("noise", &uneven, TOLERANCE)) < 1.01);
    for case in [process::<8>(2200, 1.0), with_drift(covariance(cloud::<3>(2200, 7), 0.0, |r| -r))] {
        let handle = survives_saving("dense", &case, TOLERANCE);
        assert!(share_of_dense(&handle) < 1.01 && handle.entries() < 2 * case.size().pow(2));
    }
}

#[test]
fn dense_lu_keeps_the_memory_limit() {
    let mut handle = Handle::new(&process::<8>(1500, 1.0), TOLERANCE);
    let dense = 8 * 1500 * 1500;
    outcome(hss_set_memory_limit(handle.edit(), dense / 2)).unwrap();
    refused(handle.factor(), HSS_ERR_MEMORY, "the memory limit");
    outcome(hss_set_memory_limit(handle.edit(), 3 * dense / 2)).unwrap();
    assert!(handle.factored().report().starts_with("dense LU"));
}

#[test]
fn smooth_kernels_compress_in_many_dimensions() {
    assert!(share_of_dense(&survives_saving("five axes", &process::<5>(2500, 10.0), 1e-8)) < 0.7);
}

/// Asserts that some levels were compressed, and that the root then took the points of more than two boxes.
#[track_caller]
fn has_a_dense_top<T: Scalar>(handle: &Handle<T>) {
    let report = handle.report();
    let numbers =
        |line: &str| line.split_whitespace().map_while(|word| word.parse().ok()).collect::<Vec<usize>>();
    // The columns are the points, the boxes, the skeleton and the interface.
    let levels: Vec<_> = report.lines().map(numbers).filter(|level| level.len() >= 4).collect();
    let passes_on = levels[1..].iter().any(|level| level[2] > 0 && level[3] == 0);
    assert!(passes_on && handle.stat(HSS_STAT_PIVOTED) == 1.0 && share_of_dense(handle) < 1.0, "{report}");
}

#[test]
fn dense_lu_finishes_what_compression_leaves() {
    let volume = covariance(cloud::<3>(3500, 7), 0.0, |r| -r);
    has_a_dense_top(&survives_saving("top", &with_drift(volume), 1e-4));
}

#[test]
fn a_dense_top_serves_complex_matrices_without_symmetry() {
    let (n, kernel) = (3000, covariance(cloud::<3>(3000, 8), 1.0, |r| (-2.0 * r).exp()));
    let places = kernel.geometry.clone();
    let case = Case::entries(cloud::<3>(n, 8), 0, move |i, j| {
        let (t, s) = (places.point(i), places.point(j));
        Complex::cis(t[0] - s[0])
            * kernel.entry(i, j)
            * (1.0 + 0.2 * (t[1] - s[2]))
            * 10f64.powi(i as i32 % 4)
    });
    has_a_dense_top(&survives_saving("complex top", &case, 1e-4));
}

#[test]
fn a_quadratic_drift_in_map_coordinates_is_solved() {
    let field = covariance(cloud::<2>(2500, 9), 0.01, |r| matern(10.0 * r));
    let places = field.geometry.clone();
    let case = field.bordered(6, move |i, k| {
        let [x, y] = [5e5 + 3e4 * places.coordinate(i, 0), 4e6 + 3e4 * places.coordinate(i, 1)];
        [1.0, x, y, x * x, x * y, y * y][k]
    });
    assert!(share_of_dense(&holds(&case, HSS_CHECK_AUTO)) < 1.1);
    let in_unix_time = readings(4000).bordered(2, |i, k| [1.0, 1.7e9 + 1e4 * i as f64][k]);
    assert!(share_of_dense(&holds(&in_unix_time, HSS_CHECK_SAMPLED)) < 0.1);
}

#[test]
fn a_drift_in_map_coordinates_keeps_plain_dense_lu() {
    let volume = covariance(cloud::<3>(2200, 7), 0.01, |r| (-4.0 * r).exp());
    let places = volume.geometry.clone();
    let case = volume.bordered(4, move |i, k| match k {
        3 => 1.0,
        axis => [5e5, 4e6, 0.0][axis] + 2e3 * places.coordinate(i, axis),
    });
    let handle = holds(&case, HSS_CHECK_AUTO);
    assert!(share_of_dense(&handle) < 1.01 && handle.stat(HSS_STAT_PASSES) == 1.0);
}

#[test]
fn a_heavy_indicator_is_solved() {
    for n in [20, 85, 130, 700] {
        holds(
            &readings(n).bordered(2, |i, k| 1e8 * [1.0, f64::from(u8::from(i % 97 == 3))][k]),
            HSS_CHECK_AUTO,
        );
    }
}

#[test]
fn rounding_in_dense_lu_is_mended() {
    // Partial pivoting doubles the last of these columns at every step, which costs seven digits.
    let (n, steep, noise) = (2000, 26, Matrix::<f64>::random(2000, 2000, &mut dense::random(6)));
    let case = Case::entries(cloud::<2>(n, 6), 0, move |i, j| match (i < steep, j < steep) {
        (true, true) if i == j || j == steep - 1 => 1.0 + 1e-3 * noise[(i, j)].abs(),
        (true, true) if i > j => -1.0,
        (false, false) => noise[(i, j)] / 45.0,
        _ => 0.0,
    });
    let handle = Handle::new(&case, 1e-13).factored();
    Truth::of(&case).check_worst(&handle, 1e-13);
    assert_eq!(handle.stat(HSS_STAT_ATTEMPTS), 2.0);
}

#[test]
fn scales_and_borders_come_back_with_their_file() {
    let scaled = with_drift(readings(600)).changed(0, |i, _, value| value * 10f64.powi(i as i32 % 9));
    assert!(share_of_dense(&survives_saving("border", &scaled, TOLERANCE)) < 0.5);
}

#[test]
fn two_equal_points_without_a_nugget_are_singular() {
    for n in [1500, 14_000] {
        let times = points(n, |i| [if i == 900 { 17.0 } else { i as f64 }]);
        let case = covariance(times, 0.0, |r| (-r / 30.0).exp());
        refused(Handle::new(&case, TOLERANCE).factor(), HSS_ERR_SINGULAR, "singular");
    }
}
