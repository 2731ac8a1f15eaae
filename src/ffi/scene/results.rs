//! What a scene computes, and what it tells of that.

use std::ffi::{c_char, c_void};

use dense::{Complex, Matrix};

use super::{hss_scene, with_scene};
use crate::error::{Result, ensure, error};
use crate::ffi::guard::{Array, choice, count, guard, present, slice};
use crate::ffi::text::ThreadText;
use crate::ffi::{hss_last_error, hss_status};
use crate::scene::{Ends, Field, Places};

/// Kinds of sources, for `hss_scene_response`.
///
/// `exp(ik (x cos t + y sin t))`, with the k of the outer layer that it comes from. A source is its angle t.
pub const HSS_PLANE_WAVES: i32 = 0;
/// A delta function anywhere, whose field in vacuum is `(i/4) H0(kr)`. A source is its x and y.
pub const HSS_POINT_SOURCES: i32 = 1;

/// Kinds of receivers, for `hss_scene_response`.
///
/// The field at a point that is not on a source. A receiver is its x and y.
pub const HSS_TOTAL_FIELD: i32 = 0;
/// That less the field which the source has in vacuum. The point may lie on a source where `alpha` is 1.
pub const HSS_SCATTERED_FIELD: i32 = 1;
/// The `u` for which the scattered field tends to `u exp(ikr) / sqrt(r)`. A receiver is its angle.
/// In Fortran it is `HSS_FAR_FIELD_KIND`, since `hss_far_field` is a function.
pub const HSS_FAR_FIELD: i32 = 2;

/// Statistics of a scene's last result, for `hss_scene_get_stat`.
///
/// The spacing of the grid that gave it.
pub const HSS_SCENE_STAT_SPACING: i32 = 0;
/// The points of that grid.
pub const HSS_SCENE_STAT_UNKNOWNS: i32 = 1;
/// The right-hand sides that were solved for on that grid.
pub const HSS_SCENE_STAT_SOLVES: i32 = 2;
/// The bytes of that grid's factor.
pub const HSS_SCENE_STAT_FACTOR_BYTES: i32 = 3;

/// Fills the nr-by-ns `u` with the field of each of the `ns` `sources` at each of the `nr` `receivers`.
/// `source_kind` and `receiver_kind` say what those are: an angle takes one number, and a point two. Points
/// may lie anywhere, in the medium too. Later calls reuse the grids and their factors.
///
/// With no spacing set, the scene refines its grid until `*error`, its estimate of the relative Frobenius
/// error of `u` against the true physical field, is at most the accuracy. The true error is within three
/// times that estimate. With a spacing, `*error` is -1. `error` may be NULL.
///
/// Fails with `HSS_ERR_STATE` if no medium is set, with `HSS_ERR_ARGUMENT` if the spacing cannot carry the
/// waves, the field at a receiver is infinite, or the surroundings allow no such source or receiver, with
/// `HSS_ERR_SINGULAR` at a mode that loses nothing, with `HSS_ERR_CANCELLED`, or as its callbacks do.
/// If the accuracy is out of reach, the status is
/// `HSS_ERR_ACCURACY` or `HSS_ERR_MEMORY`, and `u` and `*error` hold the best that the scene had. `*error` is
/// infinite if fewer than two grids were solved.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_response(
    scene: Option<&mut hss_scene>,
    source_kind: i32,
    ns: i64,
    sources: *const f64,
    receiver_kind: i32,
    nr: i64,
    receivers: *const f64,
    u: *mut c_void,
    ldu: i64,
    error: Option<&mut f64>,
) -> hss_status {
    with_scene(scene, |scene| {
        let [ns, nr] = [count("ns", ns)?, count("nr", nr)?];
        let ends = unsafe { ends((source_kind, ns, sources), (receiver_kind, nr, receivers)) }?;
        let u = unsafe { Array("u", u, ldu).view::<Complex>(nr, ns)?.const_cast() };
        scene.response(ends, u, error.unwrap_or(&mut 0.0))
    })
}

/// From the kind, the count and the numbers of the sources, and the same of the receivers.
unsafe fn ends<'a>(
    sources: (i32, usize, *const f64),
    receivers: (i32, usize, *const f64),
) -> Result<Ends<'a>> {
    let per_source = choice("source_kind", sources.0, &[1, 2])?;
    let kinds = [(Field::Total, 2), (Field::Scattered, 2), (Field::Scattered, 1)];
    let (field, per_receiver) = choice("receiver_kind", receivers.0, &kinds)?;
    let places =
        |name: &'static str, (_, count, numbers): (i32, usize, *const f64), each: usize| -> Result<_> {
            let numbers = unsafe { slice(name, numbers.cast(), each, count) }?;
            Ok(if each == 1 { Places::Angles(numbers) } else { Places::Points(numbers.as_chunks().0) })
        };
    Ok(Ends {
        sources: places("sources", sources, per_source)?,
        receivers: places("receivers", receivers, per_receiver)?,
        field,
    })
}

/// Fills `d_alpha` and `d_beta` with the complex derivatives, in each pixel's `alpha` and `beta`, of the sum of
/// `weights[r, s] * u[r, s]`. `u` is what `hss_scene_response` gives for the same sources and receivers, and
/// `weights` is nr by ns. Nothing is conjugated. Either result may be NULL, and each has the image's shape.
///
/// With a spacing, these are the derivatives of what `hss_scene_response` returns. Without one, they are taken
/// on the grid that the response needs. A call that follows that response reuses its factor and its fields.
///
/// Fails with `HSS_ERR_STATE` if the medium is not made of pixels, and otherwise as `hss_scene_response` does.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_gradient(
    scene: Option<&mut hss_scene>,
    source_kind: i32,
    ns: i64,
    sources: *const f64,
    receiver_kind: i32,
    nr: i64,
    receivers: *const f64,
    weights: *const c_void,
    ldw: i64,
    d_alpha: *mut c_void,
    d_beta: *mut c_void,
) -> hss_status {
    with_scene(scene, |scene| {
        let [ns, nr] = [count("ns", ns)?, count("nr", nr)?];
        let ends = unsafe { ends((source_kind, ns, sources), (receiver_kind, nr, receivers)) }?;
        ensure!(ldw >= nr as i64 || ns == 0, Argument, "ldw is {ldw}, but must be at least {nr}");
        let weights = unsafe { Array("weights", weights, ldw).input::<Complex>(nr, ns) }?;
        let pixels = scene.pixels()?.into_iter().product::<usize>() as i64;
        let gradient = scene.gradient(ends, weights, !d_alpha.is_null())?;
        ensure!(gradient.norm().is_finite(), NotFinite, "the gradient overflows");
        let results = [Array("d_alpha", d_alpha, pixels), Array("d_beta", d_beta, pixels)];
        for (column, result) in results.into_iter().enumerate().filter(|(_, result)| !result.1.is_null()) {
            unsafe { result.fill(gradient.cols(column..column + 1)) }?;
        }
        Ok(())
    })
}

/// Gives the `n` orders from `first` on that a periodic scene makes of the plane wave at the `angle`. Order m has
/// the wave's `kx` plus `2 pi m` over the period. The complex `amplitudes` and the doubles `efficiencies` are n
/// by 2, with reflection in the first column and transmission in the second. Either may be NULL. An amplitude is
/// the order's value at the origin, and an efficiency its share of the incident power. Both are 0 for an order
/// that dies away, as all do in a lossy layer. `*error` is the estimate for the amplitudes as a whole.
///
/// Fails with `HSS_ERR_STATE` if the scene is not periodic, and otherwise as `hss_scene_response` does.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_orders(
    scene: Option<&mut hss_scene>,
    angle: f64,
    first: i64,
    n: i64,
    amplitudes: *mut c_void,
    efficiencies: *mut f64,
    error: Option<&mut f64>,
) -> hss_status {
    with_scene(scene, |scene| {
        let rows = count("n", n)?;
        let end = first
            .checked_add(n)
            .ok_or_else(|| error!(Argument, "first is {first}, so the last order overflows"))?;
        let mut found = Matrix::from_fn(rows, 2, |_, _| f64::NAN.into());
        let mut shares = Matrix::from_fn(rows, 2, |_, _| f64::NAN);
        let outcome =
            scene.orders(angle, first..end, found.view_mut(), shares.view_mut(), error.unwrap_or(&mut 0.0));
        if !amplitudes.is_null() {
            unsafe { Array("amplitudes", amplitudes, n).fill(found.view()) }?;
        }
        if !efficiencies.is_null() {
            unsafe { Array("efficiencies", efficiencies.cast(), n).fill(shares.view()) }?;
        }
        outcome
    })
}

/// Fills the 3-by-n doubles `sections` with the cross-sections for scattering, absorption and extinction of
/// plane waves at the `n` `angles`. They are lengths: powers over the intensity of the wave. Gain makes the
/// absorption negative. `*error` is the estimate for the whole array, as for `hss_scene_response`.
///
/// Fails with `HSS_ERR_UNSUPPORTED` unless the box lies in vacuum, and otherwise as `hss_scene_response` does.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_cross_sections(
    scene: Option<&mut hss_scene>,
    n: i64,
    angles: *const f64,
    sections: *mut f64,
    error: Option<&mut f64>,
) -> hss_status {
    with_scene(scene, |scene| {
        let n = count("n", n)?;
        let angles = unsafe { slice("angles", angles.cast(), n, 1) }?;
        let sections = Array("sections", sections.cast(), 3);
        unsafe { sections.view::<f64>(3, n) }?;
        let mut found = Matrix::from_fn(3, n, |_, _| f64::NAN.into());
        let outcome = scene.cross_sections(angles, found.view_mut(), error.unwrap_or(&mut 0.0));
        unsafe { sections.fill(Matrix::from_fn(3, n, |i, j| found[(i, j)].re).view()) }?;
        outcome
    })
}

/// Fills the nx-by-ny complex `q` with the filtered contrast `beta - 1` at the points `(x0 + ix*h, y0 + iy*h)`,
/// for your own solver with `HSS_HELMHOLTZ` and `b = -k^2 q`. `*order` gets the order of the rule that it is
/// made for: 10, or 4 if conductors have become walls. `order` may be NULL. The filter spreads the medium by
/// 7 cells at the default accuracy, and by two more for each further digit.
///
/// Fails with `HSS_ERR_ARGUMENT` if the grid cuts off the filtered contrast, with `HSS_ERR_UNSUPPORTED` unless
/// `alpha` is 1 and the box lies in vacuum, and otherwise as `hss_scene_response` does.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_contrast(
    scene: Option<&mut hss_scene>,
    nx: i64,
    ny: i64,
    x0: f64,
    y0: f64,
    h: f64,
    q: *mut c_void,
    order: Option<&mut i32>,
) -> hss_status {
    with_scene(scene, |scene| {
        let size = [count("nx", nx)?, count("ny", ny)?];
        let q = Array("q", q, nx);
        unsafe { q.view::<Complex>(size[0], size[1]) }?;
        let (contrast, rule) = scene.contrast(size, [x0, y0], h)?;
        order.into_iter().for_each(|order| *order = rule);
        unsafe { q.fill(contrast.view()) }.map(drop)
    })
}

/// Sets `*value` to the statistic `stat` of the last result, which is one of `HSS_SCENE_STAT_*`.
///
/// Fails with `HSS_ERR_STATE` if the scene has solved nothing since it discarded its grids.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_get_stat(
    scene: Option<&hss_scene>,
    stat: i32,
    value: Option<&mut f64>,
) -> hss_status {
    guard(|| {
        let value = present("value", value)?;
        ensure!(
            (0..=HSS_SCENE_STAT_FACTOR_BYTES).contains(&stat),
            Argument,
            "stat is {stat}, which is none of HSS_SCENE_STAT_*"
        );
        let records = present("scene", scene)?.0.records()?;
        let last = records[records.len() - 1];
        *value = match stat {
            HSS_SCENE_STAT_SPACING => last.spacing,
            HSS_SCENE_STAT_UNKNOWNS => (last.size[0] * last.size[1]) as f64,
            HSS_SCENE_STAT_SOLVES => last.solves as f64,
            _ => last.factor_bytes as f64,
        };
        Ok(())
    })
}

/// A table of the grids that gave the last result, for people to read. The library owns the text, which is
/// valid until this thread's next report of a scene, or its end.
///
/// If `scene` is NULL or has solved nothing, it fails and returns `hss_last_error()`. It never returns NULL.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_report(scene: Option<&hss_scene>) -> *const c_char {
    static REPORT: ThreadText = ThreadText::new();
    match guard(|| present("scene", scene)?.0.report().map(|report| REPORT.set(&report))) {
        0 => REPORT.get(),
        _ => hss_last_error(),
    }
}
