//! Points that no grid could reach, against images, orders, and the same points on a grid that covers them.

use std::f64::consts::TAU;

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::*;

use crate::keeps_promise;
use crate::support::handle::outcome;
use crate::support::scene::Scene;
use crate::support::series::*;

const K: f64 = 9.0;
const BOX: [f64; 4] = [-0.3, 0.3, 0.0, 0.5];

fn rod(x: f64, y: f64) -> Material {
    if (x - 0.1).hypot(y.abs() - 0.25) < 0.2 { tm(3.0) } else { VACUUM }
}

/// It leaves room for small grids only.
fn limited(mut scene: Scene) -> Scene {
    outcome(hss_scene_set_threads(scene.get(), 2)).unwrap();
    outcome(hss_scene_set_memory_limit(scene.get(), 60 << 20)).unwrap();
    scene
}

#[test]
fn a_wall_acts_as_a_mirror_thousands_of_wavelengths_away() {
    let sources = [[-2000.0, 1500.0], [-700.0, 0.4], [0.0, 0.6], [1.2, 0.3]];
    let receivers =
        [[3000.0, 40.0], [0.1, 900.0], [-1990.0, 1500.0], [0.1, 0.2], [-1.3, 1.0]].map(Port::Point);
    let mut doubled = Scene::new(K, [-0.3, 0.3, -0.5, 0.5], rod).accuracy(1e-6);
    let [mut known, mirrored] = [1.0, -1.0].map(|sign| {
        doubled
            .response(&sources.map(|[x, y]| Port::Point([x, sign * y])), HSS_TOTAL_FIELD, &receivers)
            .unwrap()
    });
    known.add_scaled(1.0, &mirrored);
    let scene = limited(Scene::new(K, BOX, rod).edges(HSS_EDGE_HARD, &[HSS_BOTTOM]));
    keeps_promise(scene, 1e-4, (&sources.map(Port::Point), HSS_TOTAL_FIELD, &receivers), &known);
}

#[test]
fn points_in_any_layer_agree_with_a_grid_that_covers_them() {
    let layers = [tm(2.0), fluid(0.8, 1.0), tm(3.0), VACUUM];
    let heights = [-0.4, -0.3, -0.1];
    let receivers = [[3.5, -0.2], [-3.0, -2.5], [0.1, 3.0], [0.1, 0.2]].map(Port::Point);
    // With a continued edge, no point is remote. These are the same layers, since nothing meets the top of this box.
    let mut covered = Scene::new(K, [-0.3, 0.3, -0.1, 0.5], |x, y| rod(x, y.max(0.0)))
        .layers(&heights, &layers)
        .edges(HSS_EDGE_CONTINUED, &[HSS_TOP])
        .accuracy(1e-5)
        .spacing(0.012);
    let sources = [[-3.4, -0.15], [0.0, -3.0]].map(Port::Point);
    let known = covered.response(&sources, HSS_TOTAL_FIELD, &receivers).unwrap();
    let scene = limited(Scene::new(K, BOX, rod).layers(&heights, &layers));
    keeps_promise(scene, 3e-3, (&sources, HSS_TOTAL_FIELD, &receivers), &known);
}

#[test]
fn a_remote_row_of_sources_is_a_sum_of_orders() {
    let (kx, period, source) = (2.0, 0.6, [0.1, 5000.0]);
    let receivers = [[0.2, 0.3], [7.0, -4000.0], [-0.1, 5000.05]];
    let known = Matrix::from_fn(receivers.len(), 1, |i, _| {
        let [x, y] = [0, 1].map(|axis| receivers[i][axis] - source[axis]);
        let order = |order: i32| {
            let kx = kx + TAU * f64::from(order) / period;
            let ky = Complex::from(K * K - kx * kx).sqrt();
            Complex::I * (Complex::I * (kx * x + ky * y.abs())).exp() / (2.0 * period * ky)
        };
        (-100..=100).map(order).sum()
    });
    let scene = limited(Scene::new(K, BOX, |_, _| VACUUM).periodic(kx));
    keeps_promise(
        scene,
        1e-4,
        (&[Port::Point(source)], HSS_TOTAL_FIELD, &receivers.map(Port::Point)),
        &known,
    );
}
