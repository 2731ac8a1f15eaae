//! Direct solves, beside GMRES over the FFT product.

use hsssolve::dense::Scalar;
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_krylov;

use crate::run::timed;
use crate::support::cases::*;
use crate::support::handle::{Handle, outcome};
use crate::support::truth::vectors;
use crate::tables::{header, rounded};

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
    compare("the paper's scatterer, 8 wavelengths, 448²", &scatterer(448, 8.0));
}
