//! The built-in kernels and their quadrature rules, against solutions that are known in closed form.

use std::f64::consts::PI;

use hsssolve::dense::{Complex, Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_green_kernel;
use hsssolve::tree::Geometry;

use crate::support::cases::{Point, square};
use crate::support::handle::{Handle, outcome, refused};
use crate::support::truth::{gaps, worst};

/// The field is `exp(−WIDTH r²)`, which vanishes to rounding at the edge of the grid.
const WIDTH: f64 = 36.0;

fn column<T: Scalar>(geometry: &Geometry, value: impl Fn(Point) -> Complex) -> Matrix<T> {
    Matrix::from_fn(geometry.unknowns(), 1, |i, _| T::from_complex(value(geometry.point(i))))
}

fn field([x, y, _]: Point) -> f64 {
    (-WIDTH * (x * x + y * y)).exp()
}

fn green<T: Scalar>(geometry: &Geometry, family: i32, k: Complex, order: i32) -> Handle<T> {
    let mut handle = Handle::blank(geometry);
    outcome(hss_set_green_kernel(handle.edit(), family, k.re, k.im, order)).unwrap();
    handle
}

/// The Green's function of `−Δ − shift` turns the density `(−Δ − shift) u` into `u`. So the solution of
/// `σ + b G σ = f` is known for `f = σ + b u`. Returns the errors in the density and in the field.
fn errors<T: Scalar>(side: usize, family: i32, k: Complex, order: i32, contrast: Complex) -> [f64; 2] {
    let shift = [Complex::ZERO, k * k, -k * k][family as usize];
    let density = |p: Point| (4.0 * WIDTH * (1.0 - WIDTH * (p[0] * p[0] + p[1] * p[1])) - shift) * field(p);
    let (grid, b) = (square([side; 2]), |p: Point| contrast * (1.0 + p[0]) * field(p).sqrt());
    let mut handle = green::<T>(&grid, family, k, order);
    handle.set_coefficients(&[vec![], column::<T>(&grid, b).col(0).to_vec(), vec![]]).unwrap();
    outcome(hsssolve::ffi::hss_set_tolerance(handle.edit(), 1e-13)).unwrap();
    let solved = handle.iterate(None, HSS_NO_TRANS, column(&grid, |p| density(p) + b(p) * field(p)), 100);
    solved.outcome.unwrap();
    let (known_density, known_field) = (column(&grid, density), column(&grid, |p| field(p).into()));
    let found_field = handle.field_on_grid(solved.x.clone()).unwrap();
    [(solved.x, known_density), (found_field, known_field)]
        .map(|(found, known)| worst(&gaps(found, &known), &known.col_norms()))
}

#[test]
fn each_rule_has_its_order() {
    fn test<T: Scalar>(family: i32, k: Complex, contrast: Complex) {
        for order in [4, 6, 8, 10] {
            let [coarse, fine] = [80, 120].map(|side| errors::<T>(side, family, k, order, contrast));
            for (coarse, fine) in coarse.into_iter().zip(fine) {
                let measured = (coarse / fine).ln() / 1.5f64.ln();
                assert!(
                    (measured - f64::from(order)).abs() < 0.4,
                    "family {family}, k = {k}: order {measured:.2} for {order}"
                );
            }
        }
    }
    test::<f64>(HSS_LAPLACE, Complex::ZERO, 30.0.into());
    test::<f64>(HSS_YUKAWA, 9.0.into(), 30.0.into());
    test::<Complex>(HSS_HELMHOLTZ, 20.0.into(), (-200.0).into());
    test::<Complex>(HSS_HELMHOLTZ, 20.0.into(), Complex::new(-200.0, -80.0));
    test::<Complex>(HSS_HELMHOLTZ, Complex::new(20.0, 6.0), (-200.0).into());
    test::<Complex>(HSS_HELMHOLTZ, Complex::new(20.0, -0.7), (-200.0).into());
    test::<Complex>(HSS_YUKAWA, Complex::new(9.0, -4.0), Complex::new(30.0, 10.0));
}

#[test]
fn the_rule_for_the_3d_kernels_has_order_three() {
    for (family, k) in [(HSS_LAPLACE_3D, 0.0), (HSS_YUKAWA_3D, 5.0)] {
        let scaled: f64 = k / (2.0 * WIDTH.sqrt());
        let known = (PI / WIDTH).sqrt() / 4.0 * (scaled * scaled).exp() * libm::erfc(scaled);
        let [coarse, fine] = [81, 243].map(|side| {
            let grid = square([side; 2]);
            let u = green::<f64>(&grid, family, k.into(), 3)
                .field_on_grid(column(&grid, |p| field(p).into()))
                .unwrap();
            (u[(side * side / 2, 0)] - known).abs()
        });
        assert!(((coarse / fine).ln() / 3f64.ln() - 3.0).abs() < 0.2, "errors {coarse:e} and {fine:e}");
    }
}

#[test]
fn the_factor_sees_the_corrections() {
    let (grid, k) = (square([90; 2]), Complex::new(25.0, 1.0));
    let mut handle = green::<Complex>(&grid, HSS_HELMHOLTZ, k, 10);
    handle
        .set_coefficients(&[vec![], column(&grid, |p| -k * k * field(p).powf(0.1)).col(0).to_vec(), vec![]])
        .unwrap();
    assert!(crate::support::truth::error_by_fft(&handle.factored(), &grid, HSS_NO_TRANS) <= 1e-9);
}

#[test]
fn what_the_rules_do_not_cover_is_refused() {
    let set = |geometry: &Geometry, family: i32, k: f64, order: i32| {
        outcome(hss_set_green_kernel(Handle::<Complex>::blank(geometry).edit(), family, k, 0.0, order))
    };
    let grid = square([20; 2]);
    refused(set(&grid, HSS_HELMHOLTZ, 50.0, 4), HSS_ERR_ARGUMENT, "too coarse");
    refused(set(&grid, HSS_HELMHOLTZ, 5.0, 5), HSS_ERR_ARGUMENT, "order");
    refused(set(&grid, HSS_YUKAWA, -5.0, 4), HSS_ERR_ARGUMENT, "k_re");
    refused(set(&grid, HSS_HELMHOLTZ, f64::NAN, 4), HSS_ERR_NOT_FINITE, "wavenumber");
    refused(set(&grid, 9, 5.0, 4), HSS_ERR_ARGUMENT, "family");
    refused(set(&square([20, 21]), HSS_LAPLACE, 0.0, 4), HSS_ERR_ARGUMENT, "square cells");
    refused(set(&crate::support::cases::sphere(9), HSS_LAPLACE, 0.0, 4), HSS_ERR_UNSUPPORTED, "grid");
    let on_a_point = green::<f64>(&grid, HSS_LAPLACE, Complex::ZERO, 4)
        .field(&[[3.0, 0.0], [0.05, -0.15]], &Matrix::zeros(400, 1));
    refused(on_a_point, HSS_ERR_ARGUMENT, "target 1");
}
