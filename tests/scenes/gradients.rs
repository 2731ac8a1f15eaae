//! Gradients against central differences of the response, for each form of a medium in each kind of surroundings.

use hsssolve::dense::{self, Complex, Matrix};
use hsssolve::ffi::*;

use crate::support::handle::outcome;
use crate::support::scene::Scene;
use crate::support::series::*;

const PIXELS: [usize; 2] = [6, 5];
const STEP: f64 = 1e-5;

type Ports<'a> = (&'a [Port], i32, &'a [Port]);

fn scene() -> Scene {
    Scene::create(8.0, [-0.3, 0.3, 0.0, 0.5]).unwrap().spacing(0.031).accuracy(1e-11)
}

/// The images of a medium in which `material` is given a number from 0 to 1.
fn images(material: impl Fn(f64) -> Material) -> [Matrix<Complex>; 2] {
    let share = |i: usize, j: usize| (0.618 * (i * i + 7 * j) as f64).fract();
    [0, 1].map(|part| Matrix::from_fn(PIXELS[0], PIXELS[1], |i, j| material(share(i, j))[part]))
}

/// A filter, a tensor and a mesh.
fn media() -> [[Matrix<Complex>; 2]; 3] {
    [
        images(|share| tm(Complex::new(1.2 + share, 0.1))),
        images(|share| fluid(1.2 + share, 0.9 + 0.3 * share)),
        images(|share| if share < 0.3 { fluid(60.0, 2.0) } else { tm(1.0 + share) }),
    ]
}

fn sum_of_products(a: &Matrix<Complex>, b: &Matrix<Complex>) -> Complex {
    a.as_slice().iter().zip(b.as_slice()).map(|(a, b)| a * b).sum()
}

#[track_caller]
fn check(scene: Scene, ports: Ports) {
    check_media(scene, ports, &media());
}

#[track_caller]
fn check_media(mut scene: Scene, ports @ (sources, kind, receivers): Ports, media: &[[Matrix<Complex>; 2]]) {
    let random = &mut dense::random(5);
    let weights = Matrix::random(receivers.len(), sources.len(), random);
    for (number, medium) in media.iter().enumerate() {
        let pixels = [medium[1].nrows(), medium[1].ncols()];
        scene.set_pixels(medium).unwrap();
        let slopes = scene.gradient(ports, &weights, pixels).unwrap();
        // A change of `α = 1` would take a medium to another form, which has another error of discretization.
        for part in usize::from(medium[0].as_slice().iter().all(|&alpha| alpha == Complex::ONE))..2 {
            let mut change = Matrix::<Complex>::random(pixels[0], pixels[1], random);
            dense::multiply_entries(change.as_mut_slice(), medium[part].as_slice());
            let [above, below] = [STEP, -STEP].map(|step| {
                let mut changed = medium.clone();
                changed[part].add_scaled(step, &change);
                scene.set_pixels(&changed).unwrap();
                sum_of_products(&weights, &scene.response(sources, kind, receivers).unwrap())
            });
            let (found, known) = (sum_of_products(&slopes[part], &change), (above - below) / (2.0 * STEP));
            assert!(
                (found - known).norm() < 1e-4 * known.norm(),
                "medium {number}, part {part}: {found} for {known}"
            );
        }
    }
}

/// Some are in the medium, and two are within a cell of each other.
fn points() -> [Vec<Port>; 2] {
    let sources = vec![[0.03, 0.22], [-0.5, 0.6], [0.28, 0.47]];
    let receivers = vec![[0.04, 0.23], [0.6, 0.3], [-0.17, 0.08], [0.0, 0.8]];
    [sources, receivers].map(|places| places.into_iter().map(Port::Point).collect())
}

#[test]
fn in_vacuum() {
    let [sources, receivers] = points();
    check(scene(), (&sources, HSS_TOTAL_FIELD, &receivers));
    check(scene(), (&angles(2), HSS_SCATTERED_FIELD, &receivers));
    check(scene(), (&ring(1.5, 5, 0.0), HSS_FAR_FIELD, &angles(2)));
}

#[test]
fn of_more_sources_than_there_are_waves() {
    check(scene(), (&angles(60), HSS_FAR_FIELD, &angles(70)));
}

#[test]
fn among_layers() {
    let [sources, receivers] = points();
    let layered = || scene().layers(&[-0.1, 0.0], &[tm(2.0), tm(Complex::new(3.0, 0.2)), VACUUM]);
    check(layered(), (&sources, HSS_TOTAL_FIELD, &receivers));
    check(layered(), (&[Port::Angle(-1.0)], HSS_FAR_FIELD, &angles(5)));
}

#[test]
fn in_a_period() {
    let [sources, receivers] = points();
    check(scene().periodic(2.0), (&receivers, HSS_TOTAL_FIELD, &sources));
    check(scene().periodic(8.0 * 1f64.cos()), (&[Port::Angle(-1.0)], HSS_SCATTERED_FIELD, &receivers));
}

#[test]
fn with_a_wall_and_continued_edges() {
    let [sources, receivers] = points();
    let edged = scene()
        .edges(HSS_EDGE_SOFT, &[HSS_BOTTOM])
        .edges(HSS_EDGE_CONTINUED, &[HSS_LEFT, HSS_RIGHT, HSS_TOP]);
    check(edged, (&sources, HSS_TOTAL_FIELD, &receivers));
}

#[test]
fn of_conductors_in_pixels_finer_than_the_grid() {
    let [sources, receivers] = points();
    // In the second image `β` is zero elsewhere and stays so, so the conductor's own small derivatives show.
    let media = [1.0, 0.0].map(|glass| {
        let beta = Matrix::from_fn(40, 30, |i, j| match (i as f64 - 27.0).hypot(j as f64 - 7.0) < 8.0 {
            true => Complex::new(-300.0, 400.0 + 20.0 * i as f64),
            false => Complex::from(glass * (1.0 + 0.03 * j as f64)),
        });
        [Matrix::from_fn(40, 30, |_, _| Complex::ONE), beta]
    });
    check_media(scene(), (&sources, HSS_TOTAL_FIELD, &receivers), &media);
    check_media(scene(), (&angles(2), HSS_FAR_FIELD, &angles(5)), &media);
    let walled = scene().periodic(2.0).edges(HSS_EDGE_HARD, &[HSS_BOTTOM]);
    check_media(walled, (&sources, HSS_TOTAL_FIELD, &receivers), &media);
}

#[test]
fn of_remote_points() {
    let [sources, receivers] =
        [[[-40.0, -0.05], [0.1, 0.3]], [[3.0, 50.0], [60.0, -20.0]]].map(|points| points.map(Port::Point));
    check(scene().layers(&[-0.1, 0.0], &[tm(2.0), tm(3.0), VACUUM]), (&sources, HSS_TOTAL_FIELD, &receivers));
}

#[test]
fn kept_fields_and_a_memory_limit_change_nothing() {
    let (sources, receivers) = (ring(0.2, 20, 0.0), ring(1.0, 24, 0.0));
    let (ports, weights) =
        ((&sources[..], HSS_TOTAL_FIELD, &receivers[..]), Matrix::random(24, 20, &mut dense::random(6)));
    let found = [(false, 0), (true, 0), (true, 20 << 20)].map(|(responds, limit)| {
        let mut scene = scene().accuracy(1e-7);
        outcome(hss_scene_set_threads(scene.get(), 2)).unwrap();
        outcome(hss_scene_set_memory_limit(scene.get(), limit)).unwrap();
        scene.set_pixels(&media()[0]).unwrap();
        if responds {
            scene.response(&sources, HSS_TOTAL_FIELD, &receivers).unwrap();
        }
        let [_, in_beta] = scene.gradient(ports, &weights, PIXELS).unwrap();
        in_beta
    });
    assert!(gap(&found[1], &found[0]) < 1e-6 && gap(&found[2], &found[0]) < 1e-6);
}
