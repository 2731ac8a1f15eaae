//! Periods and images, for users' kernels and for the built-in ones.

use std::f64::consts::{PI, TAU};
use std::ptr::null_mut;

use hsssolve::dense::{self, Complex, Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;
use hsssolve::tree::{Geometry, Grid};
use rand::RngExt;

use crate::components::{check, check_fields, check_file, targets, with_all_forms};
use crate::support::cases::{CONVOLUTION, helmholtz, sphere};
use crate::support::handle::{Handle, outcome, refused};
use crate::support::systems::*;
use crate::support::truth::{OPS, Truth, error_by_fft, gap, vectors};

fn waves(k: f64, reflection: f64) -> impl Fn(Offset, &mut [Complex]) + Copy {
    move |[x, y], block| block[0] = helmholtz(k * x.hypot(y)) * reflection
}

fn built_in<T: Scalar>(grid: Grid, family: i32, k: f64, order: i32) -> Handle<T> {
    let mut handle = Handle::blank(&Geometry::Grid(grid));
    outcome(hss_set_green_kernel(handle.edit(), family, k, 0.0, order)).unwrap();
    handle
}

#[test]
fn seeded_periods_images_and_components() {
    fn test<T: Scalar>(seed: u64) {
        let mut random = dense::random(seed);
        let order = 1 + usize::from(seed.is_multiple_of(3));
        let nx = random.random_range(1..=(900 / order).isqrt());
        let size = [nx, random.random_range(nx.div_ceil(2)..=nx + 3)];
        let mut phase = || {
            Some(if T::IS_COMPLEX {
                random.random_range(-7.0..7.0)
            } else {
                PI * random.random_range(0..2) as f64
            })
        };
        let phases =
            [[phase(), None], [None, phase()], [phase(), phase()], FREE, [phase(), None]][seed as usize % 5];
        let flags = if seed % 7 == 6 { 0 } else { HSS_TRANSLATION_INVARIANT };
        let mut system = System::<T>::new(cells(size, order, phases), flags, screened(11.0)).rough(60.0);
        if seed % 5 >= 3 {
            system = system.with_image(screened(9.0));
        }
        if seed.is_multiple_of(2) {
            let weights = (0..25 * order * order).map(|_| T::random(&mut random).times(1e-4));
            system.stencil = Some((2, weights.collect()));
        }
        let tolerance = 10f64.powi(-3 - seed as i32 % 9);
        let (handle, truth) = check(&system, tolerance);
        check_file(&format!("surroundings {seed}"), &handle, &truth.f);
        truth.check_worst(&with_all_forms(system.solver(tolerance)).factored(), tolerance);
        check_fields(&system, 5, 1e-13);
    }
    (0..10).for_each(test::<f64>);
    (10..20).for_each(test::<Complex>);
}

#[test]
fn symmetric_kernels_may_have_any_phase_and_an_image() {
    let even = |[x, y]: Offset, block: &mut [Complex]| {
        block[0] = helmholtz(9.0 * x.hypot(y)) * (-11.0 * x.hypot(y)).exp()
    };
    for phases in [[Some(0.0), None], [Some(PI), Some(0.0)], [Some(0.8), None]] {
        let system =
            System::new(cells([32, 30], 1, phases), CONVOLUTION, even).with('b', |_, _, _| (-90.0).into());
        check(&system, 1e-10);
        if phases[1].is_none() {
            check(&system.with_image(even), 1e-10);
        }
    }
    check(
        &System { flags: HSS_TRANSLATION_INVARIANT, ..coupled_dipoles(22, 2.0).with_image(dipole(TAU)) },
        1e-10,
    );
}

#[test]
fn a_large_grid_over_a_mirror_takes_a_coarse_factor() {
    let system = System::new(cells([150, 130], 1, FREE), CONVOLUTION, waves(30.0, 1.0))
        .with_image(waves(30.0, -1.0))
        .with('b', |[x, y], _, _| (-400.0 - 200.0 * (6.0 * x).sin() * (9.0 * y).cos()).into());
    let mut handle = system.solver(1e-10);
    outcome(hss_set_expected_solves(handle.edit(), 1)).unwrap();
    handle.factor().unwrap();
    assert!(handle.stat(HSS_STAT_PASSES) > 1.0);
    OPS.into_iter().for_each(|op| assert!(error_by_fft(&handle, &system.geometry(), op) < 1e-9));
}

#[test]
fn fields_take_few_entries_beside_a_period_and_a_mirror() {
    let mirror =
        System::new(cells([100, 90], 1, FREE), CONVOLUTION, waves(9.0, 1.0)).with_image(waves(9.0, -1.0));
    assert!(check_fields(&mirror, 900, 1e-7) < 0.7);
    let grating =
        |[x, y]: Offset, block: &mut [f64]| block[0] = ((PI * y).cosh() - (PI * x).cos()).ln() * 4e-4;
    let mut row = System::new(cells([100, 90], 1, [Some(0.0), None]), CONVOLUTION, grating);
    // This kernel is periodic already.
    row.kernel = std::sync::Arc::new(grating);
    assert!(check_fields(&row, 900, 1e-7) < 0.35);
    row.image = Some(row.kernel.clone());
    assert!(check_fields(&row, 900, 1e-7) < 0.7);
}

/// The potential of `(−Δ − k²) u` is `u`, for a `u` that has the grid's phases and vanishes towards its open edges.
fn error_of_the_rule<T: Scalar>(grid: Grid, family: i32, k: f64, order: i32) -> f64 {
    let square = match family {
        HSS_YUKAWA => -k * k,
        _ => k * k,
    };
    // Each factor of `u` comes with its second derivative.
    let factor = |axis: usize, x: f64| match grid.periods[axis] {
        Some(period) => {
            let wavenumber = (period.phase + TAU) / grid.period_length(axis).unwrap();
            [1.0, -wavenumber * wavenumber].map(|scale| Complex::cis(wavenumber * x) * scale)
        }
        None => {
            let s = 6.0 * (x - [0.0, 1.0][axis]);
            [1.0, 36.0 * (4.0 * s * s - 2.0)].map(|scale| Complex::from((-s * s).exp() * scale))
        }
    };
    let column = |points: &[Offset], is_density: bool| {
        Matrix::from_fn(points.len(), 1, |i, _| {
            let [[u, uxx], [v, vyy]] = [0, 1].map(|axis| factor(axis, points[i][axis]));
            T::from_complex(if is_density { -uxx * v - u * vyy - square * u * v } else { u * v })
        })
    };
    let (handle, points) = (
        built_in::<T>(grid, family, k, order),
        (0..grid.points()).map(|i| grid.point(i)).collect::<Vec<_>>(),
    );
    let (density, targets) = (column(&points, true), targets(40));
    let between = gap(handle.sum(hss_field, &targets, &density, 40).unwrap(), &column(&targets, false));
    between.max(gap(handle.field_on_grid(density).unwrap(), &column(&points, false)))
}

#[test]
fn periodic_sums_of_built_in_kernels_have_the_order_of_the_rule() {
    fn test<T: Scalar>(phases: [Option<f64>; 2], family: i32, k: f64) {
        for order in [4, 10] {
            let [coarse, fine] =
                [50, 100].map(|n| error_of_the_rule::<T>(cells([n; 2], 1, phases), family, k, order));
            let expected = coarse * 0.5f64.powi(order - 1);
            assert!(
                fine < expected.max(1e-10) && coarse < 1e-2,
                "{phases:?}, {family}, {k}: {coarse:e}, {fine:e}"
            );
        }
    }
    test::<Complex>([Some(0.7), None], HSS_HELMHOLTZ, 11.0);
    test::<Complex>([None, Some(-2.0)], HSS_HELMHOLTZ, 0.3);
    test::<Complex>([Some(1.0), Some(0.4)], HSS_HELMHOLTZ, 9.0);
    // The third order is within a part in a million of grazing.
    test::<Complex>([Some(0.7), None], HSS_HELMHOLTZ, (0.35 + 3.0 * PI) * (1.0 + 1e-6));
    test::<Complex>([Some(0.7), None], HSS_LAPLACE, 0.0);
    test::<f64>([None, Some(0.0)], HSS_LAPLACE, 0.0);
    test::<f64>([Some(PI), Some(0.0)], HSS_YUKAWA, 0.5);
    test::<f64>([Some(0.0), None], HSS_YUKAWA, 20.0);
}

#[test]
fn built_in_kernels_factor_with_periods_and_images() {
    for (size, phases) in
        [([36, 30], [Some(0.7), None]), ([28, 33], [Some(0.0), Some(0.0)]), ([2, 200], [Some(1.0), None])]
    {
        let grid = cells(size, 1, phases);
        let (geometry, k) = (Geometry::Grid(grid), 0.52 / grid.spacing[0]);
        let mut handle = built_in::<Complex>(grid, HSS_HELMHOLTZ, k, 10);
        let b = (0..grid.points()).map(|i| (-k * k * (0.5 + 0.3 * (i as f64).sin())).into()).collect();
        handle.set_coefficients(&[vec![], b, vec![]]).unwrap();
        for has_image in [false, true].into_iter().filter(|&has| !has || phases[1].is_none()) {
            if has_image {
                System::new(grid, 0, screened(9.0)).with_image(screened(9.0)).register(&mut handle, true);
            }
            let matrix = handle.apply(HSS_NO_TRANS, Matrix::identity(grid.points())).unwrap();
            let truth = Truth::from_entries(&geometry, |i, j| matrix[(i, j)]);
            handle.factor().unwrap();
            truth.check_worst(&handle, 1e-10);
            check_file(&format!("built-in {size:?}"), &handle, &truth.f);
            let at_points = handle.sum(hss_field, &[grid.point(0), grid.point(41)], &truth.f, 2).unwrap();
            assert!(gap(at_points, &handle.field_on_grid(truth.f).unwrap().select_rows(&[0, 41])) < 1e-10);
        }
    }
}

/// The factor of a rippled medium without loss, which is about twelve wavelengths across.
fn lossless(phases: [Option<f64>; 2]) -> Handle<Complex> {
    let (grid, k) = (cells([144; 2], 1, phases), 12.3 * PI);
    let mut handle = built_in::<Complex>(grid, HSS_HELMHOLTZ, k, 10);
    let contrast = |[x, y]: Offset| 0.5 + 0.3 * (PI * x + 1.0).sin() * (2.0 * PI * y).cos();
    let b = (0..grid.points()).map(|i| (-k * k * contrast(grid.point(i))).into()).collect();
    handle.set_coefficients(&[vec![], b, vec![]]).unwrap();
    handle.factored()
}

#[test]
fn a_closed_cavity_takes_a_coarse_factor_at_the_first_attempt() {
    for phases in [[Some(0.0), Some(0.0)], [Some(0.7), Some(0.3)]] {
        let handle = lossless(phases);
        assert!(handle.stat(HSS_STAT_ATTEMPTS) == 1.0 && handle.stat(HSS_STAT_PASSES) > 1.0, "{phases:?}");
        let f = Matrix::random(144 * 144, 1, &mut dense::random(1));
        let x = handle.solve(HSS_NO_TRANS, f.clone()).unwrap();
        assert!(gap(handle.apply(HSS_NO_TRANS, x).unwrap(), &f) <= 1e-10);
    }
}

#[test]
fn one_period_adds_less_than_half_to_the_factor() {
    let [free, periodic] =
        [FREE, [Some(0.0), None]].map(|phases| lossless(phases).stat(HSS_STAT_FACTOR_BYTES));
    assert!(periodic < 1.5 * free, "{periodic} bytes, and {free} without a period");
}

#[test]
fn surroundings_that_make_no_sense_are_refused() {
    let blank = |phases| Handle::<Complex>::blank(&Geometry::Grid(cells([20; 2], 1, phases)));
    let green = |mut handle: Handle<Complex>, family, k| {
        outcome(hss_set_green_kernel(handle.edit(), family, k, 0.0, 3 + i32::from(family < 3)))
    };
    refused(green(blank([Some(1.0), None]), HSS_HELMHOLTZ, 0.5 + PI), HSS_ERR_ARGUMENT, "Wood anomaly");
    refused(green(blank([Some(0.0); 2]), HSS_LAPLACE, 0.0), HSS_ERR_UNSUPPORTED, "diverges");
    refused(green(blank([Some(0.0), None]), HSS_LAPLACE_3D, 0.0), HSS_ERR_UNSUPPORTED, "periodic");

    let mut real = Handle::<f64>::blank(&Geometry::Grid(cells([20; 2], 1, FREE)));
    refused(outcome(hss_set_periodic(real.edit(), 2, 0.0)), HSS_ERR_ARGUMENT, "axis");
    refused(outcome(hss_set_periodic(real.edit(), 0, f64::NAN)), HSS_ERR_NOT_FINITE, "phase");
    refused(outcome(hss_set_periodic(real.edit(), 0, 1.0)), HSS_ERR_ARGUMENT, "multiple of pi");
    refused(
        outcome(unsafe { hss_set_image_kernel(real.edit(), None, null_mut(), 0) }),
        HSS_ERR_STATE,
        "hss_set_kernel",
    );
    refused(
        outcome(hss_set_periodic(Handle::<f64>::blank(&sphere(9)).edit(), 0, 0.0)),
        HSS_ERR_UNSUPPORTED,
        "grid",
    );

    let grid = cells([20; 2], 1, [Some(0.4), None]);
    let (mut handle, x) = (built_in::<Complex>(grid, HSS_HELMHOLTZ, 5.0, 4), vectors(&Geometry::Grid(grid)));
    refused(outcome(hss_set_periodic(handle.edit(), 1, 0.0)), HSS_ERR_STATE, "before the matrix");
    refused(handle.sum(hss_far_field, &[[0.0]], &x, 1), HSS_ERR_UNSUPPORTED, "period");
    refused(handle.field(&[[3.05, 0.05]], &x), HSS_ERR_ARGUMENT, "lies on an unknown");
    outcome(hss_set_periodic(handle.edit(), 0, 0.5)).unwrap();
    refused(handle.factor(), HSS_ERR_STATE, "no kernel");
}

#[test]
fn an_image_goes_with_its_matrix() {
    let free = System::<f64>::new(cells([15, 12], 1, FREE), HSS_TRANSLATION_INVARIANT, screened(1.0));
    let mirrored = free.clone().with_image(screened(2.0));
    let mut handle = mirrored.solver(1e-10);
    free.register(&mut handle, false);
    free.truth().check_product(&handle, 1e-13);
    mirrored.register(&mut handle, true);
    mirrored.truth().check_product(&handle, 1e-13);
    outcome(unsafe { hss_set_image_kernel(handle.edit(), None, null_mut(), 0) }).unwrap();
    free.truth().check_product(&handle, 1e-13);
}
