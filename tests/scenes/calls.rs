//! What holds for every call: repeatable bits, progress, cancellation, and grids that follow the settings.

use std::ffi::c_void;

use hsssolve::dense::{Complex, Matrix};
use hsssolve::ffi::constants::*;
use hsssolve::ffi::*;

use crate::keeps_promise;
use crate::support::handle::{Outcome, outcome, refused};
use crate::support::scene::Scene;
use crate::support::series::*;

fn rod() -> Rod {
    Rod::new(14.0, 0.5, tm(2.5))
}

fn far_field(scene: &mut Scene) -> Outcome<Matrix<Complex>> {
    scene.response(&angles(5), HSS_FAR_FIELD, &angles(9))
}

#[test]
fn the_same_input_gives_the_same_bits() {
    let [first, second] = [(); 2].map(|()| far_field(&mut rod().scene()).unwrap());
    assert_eq!(first.as_slice(), second.as_slice());
}

#[test]
fn a_new_wavenumber_discards_the_grids() {
    let mut scene = rod().scene();
    far_field(&mut scene).unwrap();
    outcome(hss_scene_set_wavenumber(scene.get(), 6.0)).unwrap();
    let known = Rod { k: 6.0, ..rod() }.response(&angles(5), &angles(9));
    keeps_promise(scene, 1e-3, (&angles(5), HSS_FAR_FIELD, &angles(9)), &known);
}

#[test]
fn a_picture_and_many_sources_keep_the_promise() {
    let picture: Vec<Port> = (0..100).flat_map(|i| ring(0.55 + 0.01 * f64::from(i), 100, 0.0)).collect();
    let known = rod().response(&angles(1), &picture);
    keeps_promise(rod().scene(), 1e-3, (&angles(1), HSS_SCATTERED_FIELD, &picture), &known);
    let transducers = ring(1.2, 150, 0.0);
    let known = rod().response(&transducers, &transducers);
    keeps_promise(rod().scene(), 1e-6, (&transducers, HSS_SCATTERED_FIELD, &transducers), &known);
}

/// The fractions so far, and the one at which to cancel.
struct Watch(Vec<f64>, f64);

unsafe extern "C" fn watch(fraction: f64, data: *mut c_void) -> i32 {
    // SAFETY: the test gives it a `Watch`, and leaves that alone during the calls.
    let Watch(seen, last) = unsafe { &mut *data.cast() };
    seen.push(fraction);
    i32::from(fraction >= *last)
}

#[test]
fn a_cancelled_call_leaves_a_scene_that_works() {
    let mut scene = rod().scene();
    let mut watched = |last: f64| {
        let mut seen = Watch(vec![], last);
        // SAFETY: the callback is replaced before the next computation.
        outcome(unsafe { hss_scene_set_progress(scene.get(), Some(watch), (&raw mut seen).cast()) }).unwrap();
        (far_field(&mut scene), seen.0)
    };
    refused(watched(0.3).0, HSS_ERR_CANCELLED, "");
    let (found, seen) = watched(2.0);
    assert!(seen.is_sorted() && seen.len() > 3 && seen.last() == Some(&1.0), "{seen:?}");
    assert!(gap(&found.unwrap(), &rod().response(&angles(5), &angles(9))) < 3e-3);
}
