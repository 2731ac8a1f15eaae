//! Krylov methods, with and without another solver's factor.

use hsssolve::dense::Matrix;
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_krylov;

use crate::support::cases::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::truth::{OPS, Truth};

#[test]
fn both_methods_converge_with_both_preconditioners() {
    let case = scatterer(56, 6.0);
    let (truth, mut solver) = (Truth::of(&case), Handle::new(&case, 1e-10));
    let (constant, coarse) =
        (Handle::new(&constant_helmholtz(56, 6.0), 1e-10).factored(), Handle::new(&case, 1e-4).factored());
    for method in [HSS_GMRES, HSS_BICGSTAB] {
        outcome(hss_set_krylov(solver.edit(), method, 0)).unwrap();
        for (op, (helper, most)) in
            OPS.into_iter().zip([(Some(&constant), 60), (Some(&coarse), 5), (None, 2000)])
        {
            let found = solver.iterate(helper, op, truth.f.clone(), most);
            found.outcome.unwrap();
            assert!(found.steps > 0 && found.residual <= 1e-10 && truth.residual(op, &found.x) <= 1.01e-10);
        }
    }
}

#[test]
fn running_out_of_steps_leaves_the_best_iterate() {
    let case = scatterer(40, 4.0);
    let (truth, mut solver) = (Truth::of(&case), Handle::new(&case, 1e-10));
    for (method, restart) in [(HSS_GMRES, 0), (HSS_GMRES, 4), (HSS_BICGSTAB, 0)] {
        outcome(hss_set_krylov(solver.edit(), method, restart)).unwrap();
        let found = solver.iterate(None, HSS_NO_TRANS, truth.f.clone(), 15);
        assert!(!found.outcome.clone().unwrap_err().1.contains("rounding"));
        refused(found.outcome, HSS_ERR_ACCURACY, "15 steps");
        let residual = truth.residual(HSS_NO_TRANS, &found.x);
        assert!(found.steps == 15 && residual < 0.9 && (residual / found.residual - 1.0).abs() < 1e-6);
    }
}

#[test]
fn points_iterate_on_the_compressed_matrix() {
    let case = curve(900);
    let (truth, coarse) = (Truth::of(&case), Handle::new(&case, 1e-2).factored());
    let found = Handle::new(&case, 1e-11).iterate(Some(&coarse), HSS_TRANS, truth.f.clone(), 12);
    found.outcome.unwrap();
    assert!(truth.backward_error(HSS_TRANS, &found.x) <= 1e-10);
    refused(
        Handle::new(&curve(800), 1e-3).iterate(Some(&coarse), HSS_TRANS, truth.f, 9).outcome,
        HSS_ERR_ARGUMENT,
        "900 unknowns",
    );
}

#[test]
fn a_solve_at_the_rounding_floor_names_a_tolerance_that_passes() {
    // The constant vector has the eigenvalue 1e-6, and all others are about -900.
    let case = Case::kernel(square([30; 2]), CONVOLUTION, |_, _| 1.0).with("a", |_| 1e-6 - 899.0);
    let f = Matrix::from_fn(900, 1, |i, _| 2.0 + (i as f64).sin());
    let failures = [
        Handle::new(&case, 1e-10).factored().solve(HSS_NO_TRANS, f.clone()).map(drop),
        Handle::new(&case, 1e-10).iterate(None, HSS_NO_TRANS, f.clone(), 500).outcome,
    ];
    for failure in failures {
        refused(failure.clone(), HSS_ERR_ACCURACY, "rounding sets, where |x| is 9.4e5 times |f|");
        let message = failure.unwrap_err().1;
        let advised: f64 = message.rsplit(' ').nth(2).unwrap().parse().unwrap();
        assert!(advised <= 1e-5, "{message}");
        Handle::new(&case, advised).factored().solve(HSS_NO_TRANS, f.clone()).unwrap();
    }
}
