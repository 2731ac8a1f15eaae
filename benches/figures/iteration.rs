//! Direct and preconditioned solves, beside GMRES over the FFT product.

use std::f64::consts::PI;

use hsssolve::dense::{Complex, Matrix, Scalar};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::{hss_set_green_kernel, hss_set_krylov, hss_set_tolerance};

use crate::run::{peak_bytes, timed};
use crate::support::cases::*;
use crate::support::handle::{Handle, outcome};
use crate::support::truth::vectors;
use crate::tables::{header, rounded};

/// The steps that unpreconditioned GMRES gets on the large medium.
const BUDGET: i32 = 500;

pub fn break_even() {
    fn compare<T: Scalar>(label: &str, case: &Case<T>) {
        let (mut handle, f) = (Handle::new(case, 1e-10), vectors::<T>(&case.geometry).select_cols(&[0]));
        let ((), factor) = timed(|| handle.factor().unwrap());
        let (_, direct) = timed(|| handle.solve(HSS_NO_TRANS, f.clone()).unwrap());
        outcome(hss_set_krylov(handle.edit(), HSS_GMRES, 1000)).unwrap();
        let (found, iterative) = timed(|| handle.iterate(None, HSS_NO_TRANS, f, 1000));
        found.outcome.unwrap();
        let wins = if direct < iterative {
            (factor / (iterative - direct)).ceil().to_string()
        } else {
            "never".into()
        };
        println!(
            "| {label} | {} | {} | {wins} |",
            [factor, direct, iterative].map(rounded).join(" | "),
            found.steps
        );
    }
    header(
        "problem | factor (s) | `hss_solve` (s) | GMRES (s) | GMRES steps | right-hand sides to break even",
    );
    compare("variable Laplace, 896²", &variable_laplace(896));
    compare("scatterer, 8 wavelengths, 448²", &scatterer(448, 8.0));
}

/// A plane wave on a smooth medium of lenses, with ten points per wavelength outside it.
pub fn hundred_wavelengths() {
    let (grid, k) = (square([1024; 2]), 100.0 * PI);
    let contrast = |[x, y, _]: Point| {
        (-((x * x + y * y) / 0.7).powi(10)).exp() * (0.3 + 0.2 * (17.0 * x).sin() * (13.0 * y).cos())
    };
    let b: Vec<Complex> = (0..grid.unknowns()).map(|i| (-k * k * contrast(grid.point(i))).into()).collect();
    let f = Matrix::from_fn(b.len(), 1, |i, _| -b[i] * Complex::cis(k * grid.point(i)[0]));
    let solver = |tolerance: f64| {
        let mut handle = Handle::<Complex>::blank(&grid);
        outcome(hss_set_green_kernel(handle.edit(), HSS_HELMHOLTZ, k, 0.0, 10)).unwrap();
        outcome(hss_set_tolerance(handle.edit(), tolerance)).unwrap();
        handle.set_coefficients(&[vec![], b.clone(), vec![]]).map(|()| handle).unwrap()
    };
    header("method | factor (s) | iteration (s) | steps | peak (MB) | true residual");
    // The peak memory only rises, so the smaller run goes first.
    for (label, tolerance) in [("GMRES(100) alone", None), ("GMRES with a factor at 1e-4", Some(1e-4))] {
        let (helper, factor) = timed(|| tolerance.map(|tolerance| solver(tolerance).factored()));
        let (found, seconds) =
            timed(|| solver(1e-10).iterate(helper.as_ref(), HSS_NO_TRANS, f.clone(), BUDGET));
        let [factor, seconds, peak] =
            [tolerance.map_or(f64::NAN, |_| factor), seconds, peak_bytes() / 1e6].map(rounded);
        println!("| {label} | {factor} | {seconds} | {} | {peak} | {:.0e} |", found.steps, found.residual);
    }
}
