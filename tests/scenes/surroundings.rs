//! Layers, periods, walls and continued edges, against closed forms and against other ways to draw the same world.

use std::f64::consts::{PI, TAU};

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::*;

use crate::keeps_promise;
use crate::support::scene::Scene;
use crate::support::series::*;

const K: f64 = 9.0;
const BOX: [f64; 4] = [-0.4, 0.4, 0.0, 0.5];

fn points(places: &[[f64; 2]]) -> Vec<Port> {
    places.iter().copied().map(Port::Point).collect()
}

/// A rod within [`BOX`], in front of the `background` at that height.
fn rod(material: Material, background: impl Fn(f64) -> Material) -> impl Fn(f64, f64) -> Material {
    move |x, y| if (x - 0.1).hypot(y - 0.25) < 0.2 { material } else { background(y) }
}

fn total(scene: &mut Scene, sources: &[Port], receivers: &[Port]) -> Matrix<Complex> {
    scene.response(sources, HSS_TOTAL_FIELD, receivers).unwrap()
}

/// Fresnel's field of a wave from above, at an interface at the height 0.2.
fn fresnel(ground: Material, angle: f64, [x, y]: [f64; 2]) -> Complex {
    let (kx, above) = (K * angle.cos(), -K * angle.sin());
    let below = (K * K * ground[1] / ground[0] - kx * kx).sqrt();
    let below = if below.im < 0.0 { -below } else { below };
    let reflected = (above - ground[0] * below) / (above + ground[0] * below);
    let height = y - 0.2;
    let profile = if height > 0.0 {
        Complex::cis(-above * height) + reflected * Complex::cis(above * height)
    } else {
        (1.0 + reflected) * (-Complex::I * below * height).exp()
    };
    Complex::cis(kx * x - above * 0.2) * profile
}

#[test]
fn bare_ground_gives_fresnels_field() {
    let places = [[0.0, 0.9], [-0.7, 0.3], [0.1, 0.17], [0.8, -0.2]];
    let metal = Complex::new(-10.0, 1.0);
    let grounds = [
        (tm(Complex::new(5.0, 0.5)), 1e-4),
        (te(3.0), 1e-3),
        (te(metal), 1e-2),
        (tm(1e6 * Complex::I), 1e-2),
    ];
    for (ground, accuracy) in grounds {
        let scene = Scene::new(K, BOX, move |_, y| if y < 0.2 { ground } else { VACUUM });
        let angles = [-1.1, -0.05];
        let known = Matrix::from_fn(places.len(), 2, |i, j| fresnel(ground, angles[j], places[i]));
        let ports = (&angles.map(Port::Angle)[..], HSS_TOTAL_FIELD, &points(&places)[..]);
        keeps_promise(scene.layers(&[0.2], &[ground, VACUUM]), accuracy, ports, &known);
    }
}

#[test]
fn a_uniform_background_scales_the_wavenumber() {
    let background = fluid(2.0, 0.8);
    let inclusion = [0, 1].map(|part| background[part] * tm(2.0)[part]);
    let scene = Scene::new(
        K,
        [-0.3, 0.3, -0.3, 0.3],
        move |x, y| if x.hypot(y) < 0.3 { inclusion } else { background },
    );
    let (sources, receivers) = (angles(3), angles(20));
    let known = Rod::new(K / 0.8, 0.3, tm(2.0)).response(&sources, &receivers);
    keeps_promise(scene.layers(&[], &[background]), 1e-3, (&sources, HSS_FAR_FIELD, &receivers), &known);
}

#[test]
fn a_wall_acts_as_a_mirror() {
    let receivers = points(&[[0.0, 0.9], [-0.6, 0.01], [0.1, 0.3], [-0.45, 0.35]]);
    for (material, kind, sign, accuracy) in
        [(tm(3.0), HSS_EDGE_SOFT, -1.0, 1e-4), (te(2.0), HSS_EDGE_HARD, 1.0, 1e-3)]
    {
        let medium = rod(material, |_| VACUUM);
        let mut doubled =
            Scene::new(K, [-0.4, 0.4, -0.5, 0.5], move |x, y| medium(x, y.abs())).accuracy(accuracy / 3.0);
        let both = total(&mut doubled, &points(&[[-0.5, 0.3], [-0.5, -0.3]]), &receivers);
        let known = Matrix::from_fn(receivers.len(), 1, |i, _| both[(i, 0)] + sign * both[(i, 1)]);
        let scene = Scene::new(K, BOX, rod(material, |_| VACUUM)).edges(kind, &[HSS_BOTTOM]);
        keeps_promise(scene, accuracy, (&points(&[[-0.5, 0.3]]), HSS_TOTAL_FIELD, &receivers), &known);
    }
}

#[test]
fn a_duct_carries_its_modes() {
    let ([x, y], places) = ([-0.3, 0.1], [[0.9, 0.4], [-0.2, 0.3], [-1.5, 0.0]]);
    // The bottom is hard and the top is soft.
    let mode = |number: usize, [along, up]: [f64; 2]| {
        let across = PI * (number as f64 + 0.5) / BOX[3];
        let k = Complex::from(K * K - across * across).sqrt();
        Complex::I / (k * BOX[3])
            * (across * y).cos()
            * (across * up).cos()
            * (Complex::I * k * (along - x).abs()).exp()
    };
    let known = Matrix::from_fn(3, 1, |i, _| (0..100).map(|number| mode(number, places[i])).sum());
    let scene = Scene::new(K, BOX, |_, _| VACUUM)
        .edges(HSS_EDGE_HARD, &[HSS_BOTTOM])
        .edges(HSS_EDGE_SOFT, &[HSS_TOP]);
    keeps_promise(scene, 1e-4, (&points(&[[x, y]]), HSS_TOTAL_FIELD, &points(&places)), &known);
}

#[test]
fn a_continued_medium_is_its_layers() {
    let (sources, receivers) =
        (points(&[[-0.3, 0.4], [0.0, -0.3], [0.9, 0.02]]), points(&[[0.5, 0.6], [-0.8, -0.1]]));
    let scene = || Scene::new(K, BOX, rod(tm(3.0), |y| if y < 0.1 { fluid(1.5, 0.8) } else { VACUUM }));
    let known =
        total(&mut scene().layers(&[0.1], &[fluid(1.5, 0.8), VACUUM]).accuracy(3e-4), &sources, &receivers);
    let continued = scene().edges(HSS_EDGE_CONTINUED, &[HSS_LEFT, HSS_RIGHT, HSS_BOTTOM, HSS_TOP]);
    keeps_promise(continued, 1e-3, (&sources, HSS_TOTAL_FIELD, &receivers), &known);
}

#[test]
fn a_row_of_sources_is_a_sum_of_orders() {
    let (kx, period, places) = (2.0, BOX[1] - BOX[0], [[0.3, 0.9], [2.1, 0.1], [-0.35, 0.25]]);
    let order = |number: i32, [x, y]: [f64; 2]| {
        let along = kx + TAU * f64::from(number) / period;
        let up = Complex::from(K * K - along * along).sqrt();
        Complex::I / (2.0 * period * up) * (Complex::I * (along * (x - 0.38) + up * (y - 0.2).abs())).exp()
    };
    let known = Matrix::from_fn(3, 1, |i, _| (-100..=100).map(|number| order(number, places[i])).sum());
    let scene = Scene::new(K, BOX, |_, _| VACUUM).periodic(kx);
    keeps_promise(scene, 1e-4, (&points(&[[0.38, 0.2]]), HSS_TOTAL_FIELD, &points(&places)), &known);
}

#[test]
fn a_grating_keeps_the_power_and_may_be_drawn_twice() {
    for (material, ground, accuracy) in [(tm(4.0), tm(2.0), 1e-5), (te(3.0), te(2.0), 1e-3)] {
        let (angle, period) = (-1.2f64, BOX[1] - BOX[0]);
        let finish = |scene: Scene| {
            scene.layers(&[0.0], &[ground, VACUUM]).periodic(K * angle.cos()).accuracy(accuracy)
        };
        let (amplitudes, shares) =
            finish(Scene::new(K, BOX, rod(material, |_| VACUUM))).orders(angle, 2).unwrap();
        assert!((shares.as_slice().iter().sum::<f64>() - 1.0).abs() < accuracy);
        let medium = rod(material, |_| VACUUM);
        let twice =
            Scene::new(K, [-0.4, 1.2, 0.0, 0.5], move |x, y| medium(x - period * (x / period).round(), y));
        let (all, _) = finish(twice).orders(angle, 4).unwrap();
        assert!(gap(&all.select_rows(&[0, 2, 4, 6, 8]), &amplitudes) < 6.0 * accuracy);
    }
}

/// With fewer receivers than sources, the solves go the other way, with the opposite phase.
#[test]
fn both_ways_through_a_period_agree() {
    let (sources, receivers) = (ring(0.7, 8, 0.1), points(&[[0.2, 0.3], [-0.3, 0.8], [1.0, -0.4]]));
    for material in [te(2.0), fluid(50.0, 2.0)] {
        let mut scene =
            Scene::new(K, BOX, rod(material, |_| VACUUM)).periodic(3.0).spacing(0.03).accuracy(1e-8);
        let reversed = total(&mut scene, &sources, &receivers);
        assert_eq!(scene.stat(HSS_SCENE_STAT_SOLVES), 3.0);
        assert!(gap(&reversed.select_cols(&[5]), &total(&mut scene, &sources[5..6], &receivers)) < 1e-7);
    }
}
