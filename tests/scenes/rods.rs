//! Rods in vacuum, against Mie's series.

use std::f64::consts::TAU;

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::*;

use crate::keeps_promise;
use crate::support::scene::Scene;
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
fn jumps_in_alpha_have_third_order() {
    let rod = Rod::new(12.0, 0.4, te(2.25));
    let errors = [20.0, 40.0].map(|points| error_at(&rod, points));
    assert!(errors[0] < 8e-4 && errors[1] < errors[0] / 6.0, "{errors:?}");
}

/// An absorber that reflects would leave a floor.
#[test]
fn a_mesh_keeps_second_order_to_many_digits() {
    let rod = Rod::new(6.0, 0.3, fluid(1.0 / 800.0, 0.23));
    let errors = [10.0, 40.0].map(|points| error_at(&rod, points));
    assert!(errors[0] < 1e-3 && errors[1] < errors[0] / 10.0, "{errors:?}");
}

/// The mesh of an image must not disturb the vacuum around it.
#[test]
fn an_image_and_a_function_give_the_same_mesh_field() {
    let (sides, material) = ([-0.3, 0.25, -0.2, 0.2], fluid(40.0, 1.0));
    let mut image = Scene::create(7.0, sides).unwrap();
    image.set_pixels(&material.map(|value| Matrix::from_fn(3, 2, |_, _| value))).unwrap();
    let [first, second] = [image, Scene::new(7.0, sides, move |_, _| material)]
        .map(|scene| scene.spacing(0.0071).response(&angles(1), HSS_FAR_FIELD, &angles(20)).unwrap());
    assert!(gap(&first, &second) < 2e-3, "{}", gap(&first, &second));
}

#[test]
fn alpha_of_all_kinds_keeps_the_promise() {
    far_field_keeps_promise(
        &Rod { k: 9.0, shells: vec![(0.4, fluid(1.1, 1.05)), (0.5, fluid(1.9, 1.8))] },
        2e-3,
    );
    far_field_keeps_promise(&Rod::new(5.0, 0.3, te(Complex::new(-9.0, 1.0))), 1e-2);
    far_field_keeps_promise(&Rod::new(6.0, 0.5, fluid(2000.0, 12.0)), 2e-3);
    far_field_keeps_promise(&Rod::new(0.01, 1.0, te(4.0)), 1e-3);
}

#[test]
fn weak_and_amplifying_media_keep_the_promise() {
    far_field_keeps_promise(&Rod::new(15.0, 0.5, tm(1.0 + 1e-7)), 1e-4);
    far_field_keeps_promise(&Rod::new(10.0, 0.5, tm(Complex::new(2.0, -0.1))), 1e-6);
}

/// A whispering gallery with a Q of some thousands, which coarse grids miss alike.
#[test]
fn a_sharp_resonance_keeps_the_promise() {
    let rod = |k: f64| Rod::new(k, 0.5, tm(6.0));
    let sweep = (0..4000).map(|step| 9.5 + f64::from(step) * 5e-4);
    let (k, _) =
        sweep.map(|k| (k, rod(k).coefficient(10).norm())).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
    assert!(rod(k).coefficient(10).norm() > 0.5);
    far_field_keeps_promise(&rod(k), 1e-2);
}

/// Some rectangles of the factor are then at a resonance of their own.
#[test]
fn whole_numbers_of_points_per_wavelength_take_few_steps() {
    let (rod, sources, receivers) = (Rod::new(TAU, 8.0, tm(2.25)), angles(3), angles(4));
    for points in [8.0, 11.0, 12.0, 14.0] {
        let mut scene = rod.scene().accuracy(1e-4).spacing(1.0 / points);
        scene.response(&sources, HSS_FAR_FIELD, &receivers).unwrap();
        assert!(scene.steps() <= 10, "{} steps at {points} points", scene.steps());
    }
}

#[test]
fn a_source_within_a_rod() {
    for material in [tm(3.0), te(3.0), fluid(30.0, 0.8)] {
        // The field of a source on the axis is that of a standing wave there, by reciprocity.
        let (rod, points) = (Rod::new(8.0, 0.5, material), ring(0.9, 6, 0.2));
        let inner = rod.k * (material[1] / material[0]).re.sqrt() * rod.radius();
        let outer = rod.k * rod.radius();
        let hankel = |x: f64| Complex::new(libm::j0(x), libm::y0(x));
        let passed = (libm::j0(outer) + rod.coefficient(0) * hankel(outer)) / libm::j0(inner);
        let known = Matrix::from_fn(6, 1, |_, _| Complex::I / 4.0 * hankel(rod.k * 0.9) * passed);
        keeps_promise(rod.scene(), 3e-3, (&[Port::Point([0.0; 2])], HSS_TOTAL_FIELD, &points), &known);
    }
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
