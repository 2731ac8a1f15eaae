//! Scenes through the C interface, judged against known physical fields.

mod calls;
mod gradients;
mod refusals;
mod remote;
mod rods;
#[path = "../support/mod.rs"]
mod support;
mod surroundings;

use hsssolve::dense::{Complex, Matrix};
use support::scene::Scene;
use support::series::{Port, gap};

/// Asserts the promise: the estimate is within the `accuracy`, and the error within three times the estimate.
#[track_caller]
fn keeps_promise(scene: Scene, accuracy: f64, ports: (&[Port], i32, &[Port]), known: &Matrix<Complex>) {
    let mut scene = scene.accuracy(accuracy);
    let error = gap(&scene.response(ports.0, ports.1, ports.2).unwrap(), known);
    let estimate = scene.error;
    assert!(estimate <= accuracy && error <= 3.0 * estimate, "error {error:.1e}, estimate {estimate:.1e}");
}
