//! The planner on plain media: one attempt, slow modes, users' own stencils, and what its check has seen.

use hsssolve::dense::{Complex, Matrix, mul};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::hss_set_expected_solves;

use crate::files::scratch;
use crate::support::cases::*;
use crate::support::handle::{Handle, outcome, refused};
use crate::support::media::{Medium, Rule, silicon_disk, tissue};
use crate::support::truth::{OPS, Truth, error_by_fft, gaps, vectors};

#[test]
fn the_default_is_forty_eight_solves() {
    let medium = Medium::new(96, 0.2, silicon_disk);
    let mut told = medium.solver(1e-10);
    outcome(hss_set_expected_solves(told.edit(), 48)).unwrap();
    let [told, default] = [told, medium.solver(1e-10)].map(Handle::factored);
    assert_eq!(told.stat(HSS_STAT_FACTOR_BYTES), default.stat(HSS_STAT_FACTOR_BYTES));
}

/// Returns whether any mode was slow.
fn check_dense_disk(wavelengths: f64, solves: i64) -> bool {
    let medium = Medium::new(36, wavelengths, silicon_disk);
    let mut handle = medium.solver(1e-8);
    outcome(hss_set_expected_solves(handle.edit(), solves)).unwrap();
    handle.factor().unwrap();
    assert_eq!(handle.stat(HSS_STAT_ATTEMPTS), 1.0);
    medium.truth(Rule::BuiltIn).check_worst(&handle, 1e-8);

    let path = scratch("deflated").join("factor");
    handle.save(&path).unwrap();
    let loaded = Handle::<Complex>::load(&path).unwrap();
    let (f, mix) = (vectors(&medium.grid), Matrix::from_vec(2, 1, vec![0.3.into(), Complex::I]));
    for op in OPS {
        let apart = handle.apply_inverse(op, f.clone()).unwrap();
        let together = handle.apply_inverse(op, mul(f.view(), mix.view())).unwrap();
        assert!(gaps(mul(apart.view(), mix.view()), &together)[0] <= 1e-9 * together.norm());
        assert!(loaded.apply_inverse(op, f.clone()).unwrap() == apart);
    }
    handle.report().contains("slow modes")
}

#[test]
fn slow_modes_are_deflated_in_the_first_attempt() {
    let cases = [(2.0, 48), (2.1, 1), (2.2, 48), (2.6, 48)];
    assert!(cases.map(|(wavelengths, solves)| check_dense_disk(wavelengths, solves)).contains(&true));
}

#[test]
fn an_own_stencil_is_served_like_the_built_in_one() {
    let medium = Medium::new(128, 11.0, tissue);
    let [built_in, own] =
        [Rule::BuiltIn, Rule::OwnStencil].map(|rule| medium.solver_with(rule, 1e-10).factored());
    assert!(error_by_fft(&own, &medium.grid, HSS_NO_TRANS) <= 1e-9);
    for stat in [HSS_STAT_FACTOR_BYTES, HSS_STAT_PASSES] {
        assert!(own.stat(stat) <= 1.1 * built_in.stat(stat));
    }
}

/// The Laplace kernel on 40² points, with one entry a little off. `step` leads from its source to its target.
fn falsely_invariant(step: [f64; 2]) -> Case<f64> {
    let grid = square([40; 2]);
    let source = grid.point(40 * 7 + 11);
    let target = [source[0] + step[0] / 20.0, source[1] + step[1] / 20.0, 0.0];
    Case::kernel(grid, HSS_TRANSLATION_INVARIANT, move |t, s| {
        let is_off = distance(t, target) + distance(s, source) < 1e-9;
        laplace(distance(t, s)) / 400.0 + if is_off { 1e-6 } else { 0.0 }
    })
}

#[test]
fn the_default_check_reads_all_near_neighbours() {
    for step in [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]] {
        let mut handle = Handle::new(&falsely_invariant(step), 1e-10);
        refused(handle.factor(), HSS_ERR_ARGUMENT, "HSS_TRANSLATION_INVARIANT");
    }
}

#[test]
fn only_the_full_check_claims_to_have_seen_every_entry() {
    let mut handle = Handle::new(&falsely_invariant([17.0, 23.0]), 1e-10).with_check(HSS_CHECK_FULL);
    refused(handle.factor(), HSS_ERR_ARGUMENT, "HSS_TRANSLATION_INVARIANT");

    let (case, path) = (constant_laplace(40), scratch("checked").join("factor"));
    for (check, is_full) in [(HSS_CHECK_AUTO, 0.0), (HSS_CHECK_FULL, 1.0)] {
        let handle = Handle::new(&case, 1e-10).with_check(check).factored();
        Truth::of(&case).check_inverse(&handle, 1e-10);
        handle.save(&path).unwrap();
        for handle in [handle, Handle::load(&path).unwrap()] {
            assert_eq!(handle.stat(HSS_STAT_FULLY_CHECKED), is_full);
        }
    }
    assert_eq!(Medium::new(40, 2.0, tissue).solver(1e-6).factored().stat(HSS_STAT_FULLY_CHECKED), 1.0);
}
