//! Bad input gets a status and its cause.

use hsssolve::dense::Matrix;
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
fn a_memory_limit_leaves_the_best_estimate() {
    let mut scene = glass().accuracy(1e-10);
    outcome(hss_scene_set_memory_limit(scene.get(), 60 << 20)).unwrap();
    let (status, _) = scene.response(&angles(1), HSS_FAR_FIELD, &angles(4)).unwrap_err();
    assert!([HSS_ERR_MEMORY, HSS_ERR_ACCURACY].contains(&status) && scene.error < 1e-2, "{}", scene.error);
}
