//! Rods in vacuum, against Mie's series.

use std::f64::consts::TAU;

use hsssolve::dense::Complex;
use hsssolve::ffi::*;

use crate::keeps_promise;
use crate::support::series::*;

/// The error of the far field at so many points per wavelength in the rod.
fn error_at(rod: &Rod, points: f64) -> f64 {
    let [alpha, beta] = rod.shells[0].1;
    let spacing = TAU / (rod.k * (beta / alpha).norm().sqrt() * points);
    let (sources, receivers) = (angles(2), angles(60));
    let found = rod.scene().accuracy(1e-7).spacing(spacing).response(&sources, HSS_FAR_FIELD, &receivers);
    gap(&found.unwrap(), &rod.response(&sources, &receivers))
}

#[track_caller]
fn far_field_keeps_promise(rod: &Rod, accuracy: f64) {
    let (sources, receivers) = (angles(1), angles(60));
    let known = rod.response(&sources, &receivers);
    keeps_promise(rod.scene(), accuracy, (&sources, HSS_FAR_FIELD, &receivers), &known);
}

#[test]
fn jumps_in_beta_have_high_order() {
    let rod = Rod::new(30.0, 0.4, tm(2.25));
    let errors = [10.0, 20.0].map(|points| error_at(&rod, points));
    assert!(errors[0] < 1e-3 && errors[1] < 4e-5, "{errors:?}");
}

#[test]
fn a_coating_thinner_than_a_cell_counts() {
    let shells = vec![(0.3, tm(1.5)), (0.302, tm(Complex::new(8.0, 2.0)))];
    far_field_keeps_promise(&Rod { k: 15.0, shells }, 1e-4);
}

#[test]
fn a_good_conductor_becomes_a_wall() {
    far_field_keeps_promise(&Rod::new(5.0, 0.6, tm(Complex::new(0.0, 1e7))), 1e-2);
}

#[test]
fn point_sources_in_metres() {
    let rod = Rod::new(TAU / 1.3e-6, 4e-7, tm(11.0));
    let (sources, receivers) = (ring(1e-6, 3, 0.0), ring(2e-6, 20, 0.1));
    let known = rod.response(&sources, &receivers);
    keeps_promise(rod.scene(), 1e-4, (&sources, HSS_SCATTERED_FIELD, &receivers), &known);
}

#[test]
fn many_angles_take_few_solves() {
    let (rod, all) = (Rod::new(10.0, 0.5, tm(2.0)), angles(400));
    let mut scene = rod.scene().accuracy(1e-4);
    let found = scene.response(&all, HSS_FAR_FIELD, &all).unwrap();
    assert!(gap(&found, &rod.response(&all, &all)) <= 3.0 * scene.error);
    assert!(scene.stat(HSS_SCENE_STAT_SOLVES) < 50.0);
}

#[test]
fn cross_sections_of_a_lossy_rod() {
    let rod = Rod::new(8.0, 0.5, tm(Complex::new(3.0, 0.4)));
    let sum = |term: fn(Complex) -> f64| (-20..=20).map(|n: i32| term(rod.coefficient(n.abs()))).sum::<f64>();
    let [scattering, extinction] = [sum(|c| c.norm_sqr()), sum(|c| -c.re)].map(|sum| 4.0 * sum / rod.k);
    let found = rod.scene().accuracy(1e-4).cross_sections(&[0.7]).unwrap()[0];
    for (found, known) in found.into_iter().zip([scattering, extinction - scattering, extinction]) {
        assert!((found - known).abs() < 3e-4 * extinction, "{found} for {known}");
    }
}
