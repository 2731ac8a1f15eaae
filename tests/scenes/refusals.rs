//! Bad input gets a status and its cause.

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;

use crate::support::handle::{outcome, refused};
use crate::support::scene::Scene;
use crate::support::series::*;

const BOX: [f64; 4] = [-0.5, 0.5, -0.5, 0.5];

fn glass() -> Scene {
    Rod::new(20.0, 0.5, tm(2.25)).scene()
}

#[test]
fn bad_settings() {
    refused(Scene::create(1.0, [0.0, 0.0, 0.0, 1.0]), HSS_ERR_ARGUMENT, "empty");
    refused(Scene::create(-1.0, BOX), HSS_ERR_ARGUMENT, "k is -1");
    refused(Scene::create(f64::NAN, BOX), HSS_ERR_NOT_FINITE, "k is NaN");
    refused(outcome(hss_scene_set_accuracy(glass().get(), 0.0)), HSS_ERR_ARGUMENT, "accuracy");
    refused(outcome(hss_scene_set_spacing(glass().get(), -1.0)), HSS_ERR_ARGUMENT, "positive");
    refused(glass().set_pixels(&[Matrix::zeros(0, 3), Matrix::zeros(0, 3)]), HSS_ERR_ARGUMENT, "empty");
}

#[test]
fn bad_requests() {
    let far = |mut scene: Scene| scene.response(&angles(1), HSS_FAR_FIELD, &angles(4));
    refused(far(Scene::create(1.0, BOX).unwrap()), HSS_ERR_STATE, "no medium");
    refused(far(glass().spacing(0.1)), HSS_ERR_ARGUMENT, "too coarse");
    let broken = |x: f64, _| tm(if x > 0.3 { f64::NAN } else { 2.0 });
    refused(far(Scene::new(9.0, BOX, broken)), HSS_ERR_NOT_FINITE, "beta is NaN");
    refused(far(Scene::new(1e7, BOX, |_, _| tm(2.0))), HSS_ERR_MEMORY, "wavelengths");
    let points = ring(1.0, 3, 0.0);
    refused(glass().response(&points, HSS_TOTAL_FIELD, &points[1..]), HSS_ERR_ARGUMENT, "lies on source 1");
    refused(
        glass().response(&[Port::Angle(f64::NAN)], HSS_FAR_FIELD, &angles(1)),
        HSS_ERR_NOT_FINITE,
        "source 0",
    );
}

#[test]
fn surroundings_that_make_no_sense() {
    let (down, point) = ([Port::Angle(-1.0)], [Port::Point([0.0, 1.0])]);
    refused(glass().set_layers(&[1.0, 0.0], &[VACUUM; 3]), HSS_ERR_ARGUMENT, "must rise");
    refused(glass().set_layers(&[], &[tm(Complex::new(1.0, -0.1))]), HSS_ERR_ARGUMENT, "gain");
    refused(outcome(hss_scene_set_edge(glass().get(), HSS_LEFT, HSS_EDGE_SOFT)), HSS_ERR_ARGUMENT, "wall");
    refused(glass().periodic(0.0).response(&down, HSS_TOTAL_FIELD, &point), HSS_ERR_ARGUMENT, "disagrees");
    refused(glass().orders(-1.0, 1), HSS_ERR_STATE, "periodic");
    let mut soil = glass().layers(&[-1.0], &[tm(Complex::new(4.0, 1.0)), VACUUM]);
    refused(soil.response(&point, HSS_FAR_FIELD, &down), HSS_ERR_ARGUMENT, "lossy");
    refused(soil.cross_sections(&[0.0]), HSS_ERR_UNSUPPORTED, "vacuum");
    let mut endless = glass().edges(HSS_EDGE_CONTINUED, &[HSS_LEFT]);
    refused(endless.response(&down, HSS_TOTAL_FIELD, &point), HSS_ERR_ARGUMENT, "continued");
    let mut roofed = glass().edges(HSS_EDGE_HARD, &[HSS_TOP]);
    refused(roofed.response(&point, HSS_FAR_FIELD, &down), HSS_ERR_ARGUMENT, "behind a wall");
}

#[test]
fn a_gradient_needs_pixels() {
    let ports = (&angles(1)[..], HSS_FAR_FIELD, &angles(1)[..]);
    refused(glass().gradient(ports, &Matrix::identity(1), [1, 1]), HSS_ERR_STATE, "pixels");
}

#[test]
fn a_memory_limit_leaves_the_best_estimate() {
    let mut scene = glass().accuracy(1e-10);
    outcome(hss_scene_set_memory_limit(scene.get(), 60 << 20)).unwrap();
    let (status, _) = scene.response(&angles(1), HSS_FAR_FIELD, &angles(4)).unwrap_err();
    assert!([HSS_ERR_MEMORY, HSS_ERR_ACCURACY].contains(&status) && scene.error < 1e-2, "{}", scene.error);
}
