//! What lies outside a scene's box.

use std::ffi::c_void;

use dense::Complex;

use super::{hss_scene, with_scene};
use crate::ffi::guard::{self, choice, slice};
use crate::ffi::hss_status;
use crate::scene::{Edge, Material};

/// Sides of a scene's box, for `hss_scene_set_edge`.
///
/// At `x0`.
pub const HSS_LEFT: i32 = 0;
/// At `x1`.
pub const HSS_RIGHT: i32 = 1;
/// At `y0`.
pub const HSS_BOTTOM: i32 = 2;
/// At `y1`.
pub const HSS_TOP: i32 = 3;

/// Kinds of edges, for `hss_scene_set_edge`.
///
/// The vacuum or the layers lie beyond. This is the default.
pub const HSS_EDGE_OPEN: i32 = 0;
/// The medium goes on without end, as it is at the nearest point of the box. All ports are then points.
pub const HSS_EDGE_CONTINUED: i32 = 1;
/// An endless wall along the bottom or the top, on which the field vanishes.
pub const HSS_EDGE_SOFT: i32 = 2;
/// The same, on which its normal derivative vanishes.
pub const HSS_EDGE_HARD: i32 = 3;

/// Fills the plane outside the box with layers. Their `count` interfaces lie at the rising `heights`, and `alpha`
/// and `beta` have `count + 1` complex numbers from the bottom up, or are NULL for all ones. A `count` of 0 gives a
/// uniform background. The box may lie anywhere among them, and holds only its own medium. It discards the grids.
///
/// Fails with `HSS_ERR_ARGUMENT` if the heights do not rise, or an outer layer has gain.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_set_layers(
    scene: Option<&mut hss_scene>,
    count: i64,
    heights: *const f64,
    alpha: *const c_void,
    beta: *const c_void,
) -> hss_status {
    with_scene(scene, |scene| {
        let count = guard::count("count", count)?;
        let heights = unsafe { slice("heights", heights.cast(), count, 1) }?;
        let [alpha, beta] = [("alpha", alpha), ("beta", beta)].map(|(name, data)| {
            (!data.is_null()).then(|| unsafe { slice(name, data, count + 1, 1) }).transpose()
        });
        let (alpha, beta) = (alpha?, beta?);
        let at = |values: Option<&[Complex]>, i: usize| values.map_or(Complex::ONE, |values| values[i]);
        scene.set_layers(
            heights,
            &dense::collect((0..=count).map(|i| Material { alpha: at(alpha, i), beta: at(beta, i) })),
        )
    })
}

/// Makes the box repeat along x. The field gains `exp(i kx (x1 - x0))` each time, so a plane wave must agree with
/// that, and a point source repeats with that phase. It discards the grids.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_periodic(scene: Option<&mut hss_scene>, kx: f64) -> hss_status {
    with_scene(scene, |scene| scene.set_periodic(kx))
}

/// Sets what lies beyond one `side` of the box to a `kind` of `HSS_EDGE_*`. It discards the grids.
///
/// Fails with `HSS_ERR_ARGUMENT` for a wall on the left or the right.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_edge(scene: Option<&mut hss_scene>, side: i32, kind: i32) -> hss_status {
    with_scene(scene, |scene| {
        let side = choice("side", side, &[[0, 0], [0, 1], [1, 0], [1, 1]])?;
        scene.set_edge(side, choice("kind", kind, &[Edge::Open, Edge::Continued, Edge::Soft, Edge::Hard])?)
    })
}
