//! Any points, any kernel, and matrices given by their entries.

use std::f64::consts::{PI, TAU};
use std::ffi::c_void;

use hsssolve::dense::{self, Complex, Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::tree::Geometry;

use crate::support::cases::*;
use crate::support::handle::{Handle, outcome};
use crate::support::truth::{OPS, Truth, check, error_by_rows, gaps, vectors};

fn log_kernel(geometry: Geometry) -> Case<f64> {
    let weight = 1.0 / geometry.unknowns() as f64;
    Case::kernel(geometry, HSS_SYMMETRIC, move |t, s| weight * laplace(distance(t, s)))
}

/// Holds every call on a case to its promise.
#[track_caller]
fn check_all<T: Scalar>(case: &Case<T>, tolerance: f64) {
    let (truth, mut handle) = (Truth::of(case), Handle::new(case, tolerance));
    truth.check_product(&handle, tolerance);
    handle.factor().unwrap();
    assert_eq!(handle.stat(HSS_STAT_PATH), HSS_PATH_GENERAL.into());
    truth.check_inverse(&handle, tolerance);
    truth.check_determinant(&handle, 1e4 * tolerance);
    OPS.into_iter().for_each(|op| {
        assert!(truth.backward_error(op, &handle.solve(op, truth.f.clone()).unwrap()) <= 10.0 * tolerance)
    });
}

#[test]
fn curves_from_entries() {
    for (n, base) in [(1, 0), (2, HSS_ONE_BASED), (65, 0), (1501, HSS_ONE_BASED)] {
        check_all(&Case { flags: base, ..curve(n) }, 1e-11);
    }
    let row_sum: f64 = (0..200).map(|j| curve(200).entry(7, j)).sum();
    assert!((row_sum + 1.0).abs() < 1e-13, "the double layer of a constant is {row_sum}");
}

#[test]
fn the_work_on_a_curve_is_linear() {
    let [small, large] = [8_000, 64_000].map(|n| {
        let (case, handle) =
            (curve(n), Handle::new(&curve(n), 1e-10).with_check(HSS_CHECK_SAMPLED).factored());
        let entries = handle.entries() as f64;
        assert!(error_by_rows(&handle, &case) <= 1e-9);
        [entries, handle.stat(HSS_STAT_FACTOR_BYTES)]
    });
    assert!(large[0] < 10.0 * small[0] && large[1] < 8.5 * small[1], "{small:?} grows to {large:?}");
}

#[test]
fn a_singular_kernel_is_not_taken_for_smooth() {
    let ring = points(13_000, |i| <[f64; 2]>::from((std::f64::consts::TAU * i as f64 / 13_000.0).sin_cos()));
    let handle = Handle::new(&log_kernel(ring), 1e-10).factored();
    assert_eq!(handle.stat(HSS_STAT_ATTEMPTS), 1.0);
}

#[test]
fn graded_clustered_and_collinear_points() {
    let mut random = dense::random(3);
    let mut draw = move || f64::random(&mut random);
    check_all(&log_kernel(points(1500, |i| [0.98f64.powi(i as i32)])), 1e-10);
    check_all(&log_kernel(points(1200, |i| [1.0, 2.0, -3.0].map(|slope| slope * i as f64 / 1200.0))), 1e-10);
    let clusters = points(1800, |i| [0, 1].map(|_| (i % 3) as f64 + draw() * [1e-9, 1e-4, 1.0][i % 3]));
    check_all(
        &log_kernel(clusters).with("b", |_| draw()).with("c", |[x, ..]| if x > 1.5 { 0.0 } else { 3.0 }),
        1e-9,
    );
}

#[test]
fn repeated_points() {
    let smooth =
        |geometry| Case::kernel(geometry, HSS_SYMMETRIC, |t, s| 0.01 * (-4.0 * distance(t, s).powi(2)).exp());
    check_all(&smooth(points(900, |i| [(i % 30) as f64 / 30.0, (i % 7) as f64 / 7.0])), 1e-10);
    check_all(&smooth(points(500, |_| [0.5; 3])), 1e-10);
    // Two unknowns at each point, as in a system of equations.
    let pairs = points(1000, |i| [(i / 2) as f64]);
    let entry = |i: usize, j: usize| {
        [1.0, -0.3, 0.7, 0.2][i % 2 + 2 * (j % 2)] / (0.3 + (i / 2) as f64 - (j / 2) as f64 + (i % 2) as f64)
    };
    check_all(&Case::entries(pairs, 0, entry), 1e-10);
}

#[test]
fn surfaces_and_volumes() {
    let wave =
        |t: Point, s: Point| Complex::cis(3.0 * distance(t, s)) * (1e-3 * (2.0 + t[2]) / distance(t, s));
    check_all(&Case::kernel(sphere(1700), 0, wave), 1e-6);
    let mut random = dense::random(4);
    let cube = points(1500, |_| [0; 3].map(|_| f64::random(&mut random)));
    check_all(&Case::kernel(cube, CONVOLUTION, |t, s| 1e-3 / distance(t, s)), 1e-4);
}

#[test]
fn a_wall_is_asked_about_grid_points_only() {
    let kernel = |t: Point, s: Point| {
        let on_grid = |p: Point| {
            (0..2).all(|axis| {
                p[axis].abs() < 1.0
                    && ((p[axis] + 1.0) * 22.0 - 0.5 - ((p[axis] + 1.0) * 22.0).floor()).abs() < 1e-9
            })
        };
        let image = [s[0], -2.0 - s[1], 0.0];
        if on_grid(t) && on_grid(s) && t != s {
            -0.01 * (laplace(distance(t, s)) - laplace(distance(t, image)))
        } else {
            f64::NAN
        }
    };
    check_all(&Case::kernel(square([44, 44]), HSS_SYMMETRIC, kernel), 1e-10);
}

#[test]
fn distant_points_that_interact_strongly() {
    let n = 2000;
    let line = || points(n, |i| [i as f64 / n as f64]);
    let periodic = move |t: Point, s: Point| (PI * (t[0] - s[0])).sin().abs().ln() / n as f64;
    check(&Case::kernel(line(), HSS_SYMMETRIC, periodic), 1e-11);
    // A second singularity, where nothing in the geometry hints at one.
    let shifted =
        move |t: Point, s: Point| periodic(t, s) + ((t[0] - s[0] - 0.37).powi(2) + 1e-7).ln() / n as f64;
    check(&Case::kernel(line(), 0, shifted), 1e-10);
    // A hexagonal lattice's images lie across the cell at a slant.
    let cell = points(n, |i| [(i % 40) as f64 / 40.0 + (i / 40) as f64 / 100.0, (i / 40) as f64 / 50.0]);
    let slanted = |t: Point, s: Point| {
        let (dx, dy) = (t[0] - s[0], t[1] - s[1]);
        1e-3 * ((PI * (dx - dy / 2.0)).sin().powi(2) + (PI * dy).sin().powi(2)).ln()
    };
    check(&Case::kernel(cell, HSS_SYMMETRIC, slanted), 1e-10);
    let torus = |t: Point, s: Point| {
        1e-3 * (0..2).map(|axis| (PI / 2.0 * (t[axis] - s[axis])).sin().powi(2)).sum::<f64>().ln()
    };
    check(&Case::kernel(square([45, 45]), HSS_SYMMETRIC, torus), 1e-10);
}

#[test]
fn quadrature_corrections_between_neighbours() {
    let n = 2100;
    let ring = points(n, |i| [(TAU * i as f64 / n as f64).cos(), (TAU * i as f64 / n as f64).sin()]);
    for geometry in [ring, points(n, |i| [i as f64])] {
        let entry = move |i: usize, j: usize| match i.abs_diff(j).min(n - i.abs_diff(j)) {
            0 => 1.0,
            steps => {
                (PI * steps as f64 / n as f64).sin().ln() / n as f64 + if steps == 14 { 1e-3 } else { 0.0 }
            }
        };
        check(&Case::entries(geometry, HSS_SYMMETRIC, entry), 1e-10);
    }
}

#[test]
fn compact_support_on_scattered_points() {
    let shapes: [fn(f64) -> f64; 4] = [
        |r| (1.0 - 2.5 * r).max(0.0).powi(2),
        |r| (1.0 - 5.0 * r).max(0.0).powi(4) * (1.0 + 20.0 * r),
        |r| f64::from(u8::from(r < 0.3)),
        |r| (r - 0.4).abs(),
    ];
    let mut random = dense::random(6);
    for shape in shapes {
        let cloud = points(1600, |_| [0; 2].map(|_| f64::random(&mut random)));
        check(&Case::kernel(cloud, HSS_SYMMETRIC, move |t, s| 0.01 * shape(distance(t, s))), 1e-10);
        let line = points(3000, |_| [f64::random(&mut random)]);
        check(&Case::kernel(line, HSS_SYMMETRIC, move |t, s| 0.002 * shape(distance(t, s))), 1e-10);
    }
}

#[test]
fn a_proxy_saves_entries_and_cannot_spoil_the_result() {
    /// The field of a charge at each unknown of `data`, or zeros if there is none.
    unsafe extern "C" fn proxy(
        _: i32,
        m: i64,
        points: *const f64,
        n: i64,
        unknowns: *const i64,
        out: *mut c_void,
        data: *mut c_void,
    ) -> i32 {
        for (i, j) in (0..n as usize).flat_map(|j| (0..m as usize).map(move |i| (i, j))) {
            unsafe {
                let point = [*points.add(2 * i), *points.add(2 * i + 1), 0.0];
                let field =
                    |geometry: &Geometry| laplace(distance(point, geometry.point(*unknowns.add(j) as usize)));
                *out.cast::<f64>().add(i + j * m as usize) =
                    data.cast::<Geometry>().as_ref().map_or(0.0, field);
            }
        }
        0
    }
    let mut random = dense::random(7);
    let case = log_kernel(points(3000, |i| [i as f64 / 3000.0, 1e-2 * f64::random(&mut random)]));
    let truth = Truth::of(&case);
    let [plain, helped, _] =
        [None, Some(std::ptr::from_ref(&*case.geometry)), Some(std::ptr::null())].map(|data| {
            let mut handle = Handle::new(&case, 1e-10);
            outcome(unsafe {
                hss_set_proxy(
                    handle.edit(),
                    data.and(Some(proxy)),
                    data.unwrap_or_default() as *mut c_void,
                    0,
                )
            })
            .unwrap();
            handle.factor().unwrap();
            truth.check_inverse(&handle, 1e-10);
            handle.entries()
        });
    assert!(helped < plain, "{helped} entries with the proxy, and {plain} without");
}

#[test]
fn the_compressed_grid_matrix_is_small_and_right() {
    let case = variable_laplace(300);
    let (mut handle, x) = (Handle::new(&case, 1e-9), vectors(&case.geometry));
    let exact = handle.apply(HSS_NO_TRANS, x.clone()).unwrap();
    outcome(hss_compress(handle.edit())).unwrap();
    let errors = gaps(handle.apply(HSS_NO_TRANS, x.clone()).unwrap(), &exact);
    assert!(errors.iter().zip(x.col_norms()).all(|(&error, size)| error > 0.0 && error <= 1e-8 * size));
    assert!(handle.stat(HSS_STAT_COMPRESSED_BYTES) < 400.0 * case.size() as f64);
}

#[test]
fn fields_at_targets_off_the_points() {
    let case = Case::kernel(sphere(300), 0, |t, s| 1.0 / distance(t, s)).with("c", |[x, ..]| x);
    let (x, targets) = (vectors(&case.geometry), [[0.1, 0.2, 0.3], [2.0, 0.0, -1.0]]);
    let direct = Matrix::from_fn(2, 300, |t, j| {
        case.geometry.point(j)[0] / distance(targets[t], case.geometry.point(j))
    });
    let field = Handle::new(&case, 1e-10).field(&targets, &x).unwrap();
    assert!(gaps(field, &dense::mul(direct.view(), x.view())).iter().all(|&gap| gap < 1e-11));
}
