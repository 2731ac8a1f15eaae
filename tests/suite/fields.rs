//! Fields away from the unknowns, against sums that are written out and against closed forms.

use std::f64::consts::{PI, TAU};
use std::ffi::c_void;

use hsssolve::dense::{self, Complex, Matrix, Scalar, mul};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::tree::{Geometry, Grid};

use crate::support::cases::*;
use crate::support::handle::{FieldCall, Handle, outcome, refused};
use crate::support::truth::{gap, vectors};

type Target = [f64; 2];

/// Targets in all directions, whose larger coordinate runs from `least` to `most`.
fn around(count: usize, least: f64, most: f64) -> Vec<Target> {
    let target = |i: usize| {
        let (sin, cos) = (0.1 + 2.4 * i as f64).sin_cos();
        let size = least * (most / least).powf(i as f64 / count as f64);
        [cos, sin].map(|x| size * x / cos.abs().max(sin.abs()))
    };
    (0..count).map(target).collect()
}

/// Targets just outside the grid, among its points, along a line, and hundreds of widths away.
fn everywhere(each: usize) -> [Vec<Target>; 4] {
    let line = (0..each).map(|i| [20.0 * i as f64 / each as f64 - 10.0, 1.003]).collect();
    [around(each, 1.0, 1.1), around(each, 0.01, 0.99), line, around(each, 300.0, 900.0)]
}

/// `K(targets, unknowns) diag(c)`, written out.
fn written_out<T: Scalar>(case: &Case<T>, targets: &[Target]) -> Matrix<T> {
    let Formula::Kernel(kernel) = &case.formula else { panic!("the case has no kernel") };
    Matrix::from_fn(targets.len(), case.size(), |t, j| {
        let c = case.coefficients[2].get(j).copied().unwrap_or(T::ONE);
        kernel([targets[t][0], targets[t][1], 0.0], case.geometry.point(j)) * c
    })
}

/// Holds `hss_evaluate` for the densities `x`, and its transpose, to the promise.
#[track_caller]
fn check_both<T: Scalar>(
    handle: &Handle<T>,
    case: &Case<T>,
    targets: &[Target],
    x: &Matrix<T>,
    tolerance: f64,
) {
    let (matrix, mut random) = (written_out(case, targets), dense::random(2));
    let u = Matrix::from_fn(targets.len(), 2, |_, j| if j == 0 { T::random(&mut random) } else { T::ONE });
    let errors = [
        gap(handle.sum(hss_evaluate, targets, x, targets.len()).unwrap(), &mul(matrix.view(), x.view())),
        gap(
            handle.sum(hss_evaluate_transpose, targets, &u, case.size()).unwrap(),
            &mul(matrix.t(), u.view()),
        ),
    ];
    assert!(errors.iter().all(|&error| error <= 10.0 * tolerance), "{errors:?} at tolerance {tolerance:e}");
}

#[track_caller]
fn check_case<T: Scalar>(case: &Case<T>, targets: &[Target], tolerance: f64) {
    check_both(&Handle::new(case, tolerance), case, targets, &vectors(&case.geometry), tolerance);
}

fn built_in<T: Scalar>(geometry: &Geometry, family: i32, k: Complex, order: i32) -> Handle<T> {
    let mut handle = Handle::blank(geometry);
    outcome(hss_set_green_kernel(handle.edit(), family, k.re, k.im, order)).unwrap();
    handle
}

#[test]
fn any_kernel_keeps_the_promise_at_any_targets() {
    for (targets, tolerance) in everywhere(400).iter().zip([1e-10, 1e-6, 1e-12, 1e-3]) {
        check_case(&variable_laplace(61), targets, tolerance);
        check_case(&lopsided::<Complex>([70, 33]), targets, tolerance);
        check_case(&lopsided::<f64>([9, 200]), targets, tolerance);
        check_case(&Case::radial([1000, 1], |r| 1.0 / r), targets, tolerance);
        check_case(&Case::radial([50, 50], |r| (1.0 + r * r).sqrt()), targets, tolerance);
    }
}

#[test]
fn the_built_in_kernel_serves_four_points_per_wavelength() {
    let (side, k) = (80, 20.0 * PI);
    let case = Case::radial([side; 2], move |r| helmholtz(k * r))
        .with("c", |[x, y, _]| Complex::new(x.max(0.0), y * x.max(0.0)));
    let mut handle = built_in(&case.geometry, HSS_HELMHOLTZ, k.into(), 10);
    handle.set_coefficients(&case.coefficients).unwrap();
    check_both(&handle, &case, &everywhere(300).concat(), &vectors(&case.geometry), 1e-10);
}

#[test]
fn rough_and_narrow_kernels_keep_the_promise() {
    let kinked = |t: Point, s: Point| (-(t[0] - s[0]).abs() - (t[1] - s[1]).abs()).exp();
    let not_invariant = |t: Point, s: Point| (1.0 + s[0] * t[1]) / distance(t, s);
    for case in [
        Case::radial([60; 2], |r| (1.0 - r / 0.9).max(0.0).powi(2)),
        Case::radial([60; 2], |r| laplace(r) + (r - 1.3).abs()),
        Case::radial([60; 2], |r| (-300.0 * r * r).exp()),
        Case::kernel(square([60; 2]), CONVOLUTION, kinked),
        Case::kernel(square([60; 2]), CONVOLUTION, not_invariant),
    ] {
        check_case(&case, &around(1500, 0.3, 3.0), 1e-9);
        // The support reaches the grid from few of these.
        check_case(&case, &around(1500, 1.75, 30.0), 1e-9);
    }
}

#[test]
fn columns_far_smaller_than_their_terms_keep_the_promise() {
    // A smooth density hardly radiates.
    let case = constant_helmholtz(64, 12.0);
    let mut x = vectors(&case.geometry);
    for (i, value) in x.col_mut(1).iter_mut().enumerate() {
        *value = (-30.0 * distance(case.geometry.point(i), [0.0; 3]).powi(2)).exp().into();
    }
    check_both(&Handle::new(&case, 1e-4), &case, &around(1000, 1.1, 5.0), &x, 1e-4);
    // The nearest charges of a quickly falling kernel are far weaker than the others.
    let case =
        Case::radial([64; 2], |r| (-60.0 * r).exp()).with("c", |[x, y, _]| (-90.0 * (x * x + y * y)).exp());
    check_case(&case, &around(1000, 2.0, 30.0), 1e-6);
}

#[test]
fn many_targets_and_columns_take_few_entries() {
    let (case, targets) = (scatterer(200, 4.0), around(5000, 1.02, 3.0));
    let (handle, mut random) = (Handle::new(&case, 1e-8), dense::random(3));
    let [x, u] = [case.size(), targets.len()].map(|rows| Matrix::<Complex>::random(rows, 12, &mut random));
    let field = handle.sum(hss_evaluate, &targets, &x, targets.len()).unwrap();
    let forward = handle.entries();
    let back = handle.sum(hss_evaluate_transpose, &targets, &u, case.size()).unwrap();
    assert!(forward.max(handle.entries() - forward) <= targets.len() * case.size() / 20, "{forward} entries");
    assert!(gap(mul(u.t(), field.view()), &mul(back.t(), x.view())) < 1e-7);
    assert!(
        gap(Matrix::copy_of(field.rows(0..9)), &mul(written_out(&case, &targets[..9]).view(), x.view()))
            < 1e-7
    );
    assert!(field == handle.sum(hss_evaluate, &targets, &x, targets.len()).unwrap(), "the bits differ");
}

#[test]
fn few_targets_and_the_general_path_are_exact() {
    let (case, targets) = (lopsided::<Complex>([50, 45]), around(700, 0.5, 2.0));
    let (general, x) = (Case { flags: 0, ..case.clone() }, vectors(&case.geometry));
    check_both(&Handle::new(&case, 0.1), &case, &targets[..20], &x, 1e-14);
    check_both(&Handle::new(&general, 0.1), &general, &targets, &x, 1e-14);
}

#[test]
fn the_far_field_is_the_limit_of_the_field() {
    let grid = Geometry::Grid(Grid::new([37, 150], [0.2, -0.5], [0.01; 2]).unwrap());
    let (x, angles): (_, Vec<_>) = (vectors(&grid), (0..300).map(|i| [TAU * f64::from(i) / 290.0]).collect());
    for k in [Complex::new(30.0, 0.0), Complex::new(30.0, 1e-5)] {
        let (mut handle, r) = (built_in::<Complex>(&grid, HSS_HELMHOLTZ, k, 6), 2e7);
        handle.set_coefficients(&[vec![], vec![], x.col(1).to_vec()]).unwrap();
        let targets: Vec<Target> = angles.iter().map(|[angle]| [r * angle.cos(), r * angle.sin()]).collect();
        let mut field = handle.sum(hss_evaluate, &targets, &x, angles.len()).unwrap();
        field.as_mut_slice().iter_mut().for_each(|u| *u *= r.sqrt() * (-Complex::I * k * r).exp());
        assert!(gap(handle.sum(hss_far_field, &angles, &x, angles.len()).unwrap(), &field) < 2e-6);
    }
}

/// The Green's function of `−Δ − shift` turns the density `(−Δ − shift) u` into `u`.
#[test]
fn the_field_has_the_order_of_the_rule_everywhere() {
    fn test<T: Scalar>(family: i32, k: f64, shift: f64) {
        const WIDTH: f64 = 36.0;
        let (targets, bump) = (around(3000, 0.02, 1.5), |square: f64| (-WIDTH * square).exp());
        let known = Matrix::from_fn(targets.len(), 1, |t, _| {
            T::real(bump(targets[t][0].powi(2) + targets[t][1].powi(2)))
        });
        let error = |side: usize, order: i32| {
            let grid = square([side; 2]);
            let density = Matrix::from_fn(side * side, 1, |i, _| {
                let square = distance(grid.point(i), [0.0; 3]).powi(2);
                T::real((4.0 * WIDTH * (1.0 - WIDTH * square) - shift) * bump(square))
            });
            gap(
                built_in(&grid, family, k.into(), order)
                    .sum(hss_field, &targets, &density, targets.len())
                    .unwrap(),
                &known,
            )
        };
        for order in [4, 10] {
            let measured = (error(80, order) / error(120, order)).ln() / 1.5f64.ln();
            assert!(
                (measured - f64::from(order)).abs() < 0.4,
                "family {family}: order {measured:.2} for {order}"
            );
        }
    }
    test::<f64>(HSS_LAPLACE, 0.0, 0.0);
    test::<f64>(HSS_YUKAWA, 9.0, -81.0);
    test::<Complex>(HSS_HELMHOLTZ, 20.0, 400.0);
}

#[test]
fn the_field_near_the_edge_is_that_of_a_larger_grid() {
    let density =
        |[x, y, _]: Point| Complex::cis(9.0 * x) * ((1.0 - x * x).max(0.0) * (1.0 - y * y).max(0.0)).powi(10);
    let (small, targets) = (square([80; 2]), around(2000, 0.9, 1.2));
    let large = Geometry::Grid(Grid::new([140; 2], [-1.7375; 2], [0.025; 2]).unwrap());
    let [found, known] = [&small, &large].map(|grid| {
        let mut handle = built_in::<Complex>(grid, HSS_HELMHOLTZ, 9.0.into(), 10);
        let c = (0..grid.unknowns()).map(|i| density(grid.point(i))).collect();
        handle.set_coefficients(&[vec![], vec![], c]).unwrap();
        handle
            .sum(
                hss_field,
                &targets,
                &Matrix::from_fn(grid.unknowns(), 1, |_, _| Complex::ONE),
                targets.len(),
            )
            .unwrap()
    });
    assert!(gap(found, &known) < 1e-10);
}

#[test]
fn the_field_agrees_with_the_other_calls_where_they_serve() {
    let grid = Geometry::Grid(Grid::new([31, 5], [3.0, -1.0], [0.1; 2]).unwrap());
    let (handle, x) = (built_in::<f64>(&grid, HSS_YUKAWA_3D, 2.0.into(), 3), vectors(&grid));
    let on_grid: Vec<Target> = (0..x.nrows()).map(|i| [grid.point(i)[0], grid.point(i)[1]]).collect();
    let (outside, known) = ([[2.85, -0.8], [1e200, 0.0]], handle.field_on_grid(x.clone()).unwrap());
    assert!(gap(handle.sum(hss_field, &on_grid, &x, x.nrows()).unwrap(), &known) < 1e-13);
    assert!(handle.sum(hss_field, &outside, &x, 2).unwrap() == handle.field(&outside, &x).unwrap());
}

#[test]
fn bad_places_and_kernels_are_refused() {
    let (grid, one) = (square([20; 2]), Matrix::<Complex>::identity(1));
    let (x, waves) = (vectors::<Complex>(&grid), built_in(&grid, HSS_HELMHOLTZ, 3.0.into(), 4));
    for (function, input, rows) in
        [(hss_evaluate as FieldCall, &x, 1), (hss_evaluate_transpose, &one, 400), (hss_field, &x, 1)]
    {
        refused(
            waves.sum(function, &[[0.0, f64::NAN]], input, rows),
            HSS_ERR_NOT_FINITE,
            "coordinate 1 of target 0",
        );
        refused(Handle::blank(&grid).sum(function, &[[2.0; 2]], input, rows), HSS_ERR_STATE, "no kernel");
        let entries = Handle::new(&Case::entries(square([20; 2]), 0, |_, _| Complex::ONE), 1e-6);
        refused(entries.sum(function, &[[2.0; 2]], input, rows), HSS_ERR_UNSUPPORTED, "kernel");
        waves.sum(function, &[[2.0; 2]], &input.select_cols(&[]), rows).unwrap();
    }
    refused(
        waves.sum(hss_evaluate_transpose, &[[0.05; 2]], &one, 400),
        HSS_ERR_ARGUMENT,
        "lies on an unknown",
    );
    refused(waves.sum(hss_far_field, &[[1.0], [f64::INFINITY]], &x, 2), HSS_ERR_NOT_FINITE, "angle 1");
    let (own, yukawa) = (Handle::new(&scatterer(20, 1.0), 1e-6), built_in(&grid, HSS_YUKAWA, 3.0.into(), 4));
    refused(yukawa.sum(hss_far_field, &[[1.0]], &x, 1), HSS_ERR_UNSUPPORTED, "HSS_HELMHOLTZ");
    refused(own.sum(hss_far_field, &[[1.0]], &x, 1), HSS_ERR_UNSUPPORTED, "built-in");
    refused(own.sum(hss_field, &[[2.0; 2]], &x, 1), HSS_ERR_UNSUPPORTED, "built-in");
    let no_sources = waves.sum::<2>(hss_evaluate_transpose, &[], &Matrix::zeros(0, 1), 400);
    assert!(no_sources.unwrap() == Matrix::zeros(400, 1));
    waves.sum::<1>(hss_far_field, &[], &x, 0).and(waves.sum::<2>(hss_field, &[], &x, 0)).unwrap();
}

#[test]
fn long_calls_report_progress_can_be_cancelled_and_keep_the_memory_limit() {
    unsafe extern "C" fn watch(fraction: f64, data: *mut c_void) -> i32 {
        let (seen, stop_after) = unsafe { &mut *data.cast::<(Vec<f64>, f64)>() };
        seen.push(fraction);
        (fraction > *stop_after).into()
    }
    let (grid, targets) = (square([100; 2]), around(5000, 0.3, 3.0));
    let mut handle = built_in::<Complex>(&grid, HSS_HELMHOLTZ, 30.0.into(), 4);
    let (x, u, m) = (vectors(&grid), Matrix::from_fn(targets.len(), 1, |_, _| Complex::ONE), targets.len());
    // hss_far_field takes the first coordinates for its angles.
    for (function, input, rows) in [
        (hss_evaluate as FieldCall, &x, m),
        (hss_evaluate_transpose, &u, x.nrows()),
        (hss_field, &x, m),
        (hss_far_field, &x, m),
    ] {
        for stop_after in [0.3, 2.0] {
            let mut log = (Vec::<f64>::new(), stop_after);
            outcome(unsafe { hss_set_progress(handle.edit(), Some(watch), (&raw mut log).cast()) }).unwrap();
            let result = handle.sum(function, &targets, input, rows);
            if stop_after < 1.0 {
                refused(result, HSS_ERR_CANCELLED, "cancelled");
            } else {
                assert!(result.is_ok() && log.0.len() > 5 && log.0.is_sorted() && log.0.ends_with(&[1.0]));
            }
        }
        outcome(unsafe { hss_set_progress(handle.edit(), None, std::ptr::null_mut()) }).unwrap();
        outcome(hss_set_memory_limit(handle.edit(), 300_000)).unwrap();
        refused(handle.sum(function, &targets, input, rows), HSS_ERR_MEMORY, "memory limit");
        outcome(hss_set_memory_limit(handle.edit(), 0)).unwrap();
    }
}
