//! The C functions of a scene. The user keeps each callback and its data valid, and gives arrays of the stated sizes.
//! Every `unsafe` block here rests on that.

use std::ffi::{c_char, c_void};

use dense::{Complex, Matrix};

use super::callbacks::{hss_progress_fn, parse_flags};
use super::foreign::Foreign;
use super::guard::{Array, choice, count, guard, present, slice};
use super::text::ThreadText;
use super::{create, free, hss_last_error, hss_status};
use crate::error::{Result, ensure, error};
use crate::operator::Callback;
use crate::runtime::MOST_THREADS;
use crate::scene::{Field, MaterialFn, Medium, Places, Region, Scene};

/// Kinds of sources, for `hss_scene_response`.
///
/// `exp(ik (x cos t + y sin t))`. A source is its angle t.
pub const HSS_PLANE_WAVES: i32 = 0;
/// A delta function anywhere, whose field in vacuum is `(i/4) H0(kr)`. A source is its x and y.
pub const HSS_POINT_SOURCES: i32 = 1;

/// Kinds of receivers, for `hss_scene_response`.
///
/// The field at a point that is not on a source. A receiver is its x and y.
pub const HSS_TOTAL_FIELD: i32 = 0;
/// That less the field which the source has in vacuum. The point may lie on a source.
pub const HSS_SCATTERED_FIELD: i32 = 1;
/// The `u` for which the scattered field tends to `u exp(ikr) / sqrt(r)`. A receiver is its angle.
pub const HSS_FAR_FIELD: i32 = 2;

/// Statistics of a scene's last result, for `hss_scene_get_stat`.
///
/// The spacing of the grid that gave it.
pub const HSS_SCENE_STAT_SPACING: i32 = 0;
/// The points of that grid.
pub const HSS_SCENE_STAT_UNKNOWNS: i32 = 1;
/// The right-hand sides that were solved for on that grid.
pub const HSS_SCENE_STAT_SOLVES: i32 = 2;
/// The bytes of that grid's factor, or 0 if it iterated without one.
pub const HSS_SCENE_STAT_FACTOR_BYTES: i32 = 3;

/// A medium in a box, with its wavenumber, its settings and its grids.
pub struct hss_scene(Scene);

/// A medium. It fills the `n` complex numbers `alpha` and `beta` for the 2-by-n `points`, which lie in the
/// box. `alpha` arrives filled with ones. The same point must always get the same values.
pub type hss_material_fn = Option<
    unsafe extern "C" fn(
        n: i64,
        points: *const f64,
        alpha: *mut c_void,
        beta: *mut c_void,
        user_data: *mut c_void,
    ) -> i32,
>;

fn with_scene(scene: Option<&mut hss_scene>, call: impl FnOnce(&mut Scene) -> Result<()>) -> hss_status {
    guard(|| call(&mut present("scene", scene)?.0))
}

/// Makes a scene, which solves `div(alpha grad u) + k^2 beta u = -source` for a medium in the box from `x0`
/// to `x1` and from `y0` to `y1`. Outside is the vacuum, where `alpha = beta = 1` and the wavenumber is `k`.
/// Time enters as `exp(-i omega t)`, so loss is a positive imaginary part of `beta`. Lengths may have any
/// unit. All scalars of a scene are complex. `*scene` gets the new scene, or NULL on failure.
///
/// Fails with `HSS_ERR_ARGUMENT` if `k` is not positive or the box is empty.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_create(
    k: f64,
    x0: f64,
    x1: f64,
    y0: f64,
    y1: f64,
    scene: Option<&mut *mut hss_scene>,
) -> hss_status {
    create("scene", scene, || Scene::new(k, Region::new([x0, y0], [x1, y1])?).map(hss_scene))
}

/// Frees `scene`, which may be NULL, and ends its threads.
///
/// Cannot fail.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_free(scene: Option<Box<hss_scene>>) {
    free(scene);
}

/// Sets the medium to what `material` gives. It may jump anywhere, and may touch the box. `flags` may have
/// `HSS_THREAD_SAFE`. Like every new medium it discards the grids, so set it again whenever its values change.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_set_material(
    scene: Option<&mut hss_scene>,
    material: hss_material_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    with_scene(scene, |scene| {
        let material = Foreign::new("material", present("material", material)?, user_data);
        let function: Box<MaterialFn> = Box::new(move |points, alpha, beta| unsafe {
            material.call((
                points.len() as i64,
                points.as_ptr().cast(),
                alpha.as_mut_ptr().cast(),
                beta.as_mut_ptr().cast(),
            ))
        });
        scene.set_medium(Medium::Function(Callback::new(function, parse_flags(flags)?)));
        Ok(())
    })
}

/// Sets the medium to `mx` by `my` uniform pixels that fill the box, with x running fastest and y rising.
/// `alpha` and `beta` have a complex number for each pixel, or are NULL for all ones. They are copied.
///
/// Fails with `HSS_ERR_UNSUPPORTED` if an `alpha` is not 1.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_set_pixels(
    scene: Option<&mut hss_scene>,
    mx: i64,
    my: i64,
    alpha: *const c_void,
    beta: *const c_void,
) -> hss_status {
    with_scene(scene, |scene| {
        let size = [count("mx", mx)?, count("my", my)?];
        let [alpha, beta] = [("alpha", alpha), ("beta", beta)].map(|(name, data)| {
            (!data.is_null()).then(|| unsafe { slice(name, data, size[0], size[1]) }).transpose()
        });
        scene.set_medium(Medium::from_pixels(size, alpha?, beta?)?);
        Ok(())
    })
}

/// Sets a new wavenumber `k` of the vacuum. It keeps the medium, and discards the grids.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_wavenumber(scene: Option<&mut hss_scene>, k: f64) -> hss_status {
    with_scene(scene, |scene| scene.set_wavenumber(k))
}

/// Sets the relative error that a result may have, from 1e-11 to 1e-1. The default is 1e-3. A new
/// `accuracy` discards the grids.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_accuracy(scene: Option<&mut hss_scene>, accuracy: f64) -> hss_status {
    with_scene(scene, |scene| scene.set_accuracy(accuracy))
}

/// Makes the scene solve once, on a grid of the spacing `h`. The accuracy then bounds only the error of the
/// linear algebra, and there is no estimate. 0, the default, lets the scene choose its grids. A new `h`
/// discards the grids.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_spacing(scene: Option<&mut hss_scene>, h: f64) -> hss_status {
    with_scene(scene, |scene| scene.set_spacing(h))
}

/// Makes sure that every inclusion of a material function is found if it holds a disk of the diameter `size`.
/// 0, the default, finds those of 1/180 of a square box, and any that a grid meets. Sheets and coatings may be
/// far thinner. It discards the grids.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_feature_size(scene: Option<&mut hss_scene>, size: f64) -> hss_status {
    with_scene(scene, |scene| scene.set_feature_size(size))
}

/// Sets the number of the scene's `threads`, as `hss_set_threads` does for a solver. It keeps the grids.
///
/// Has only the common failures. If the threads cannot start, the next computation gives `HSS_ERR_MEMORY`.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_threads(scene: Option<&mut hss_scene>, threads: i32) -> hss_status {
    with_scene(scene, |scene| {
        let allowed = usize::try_from(threads).ok().filter(|&threads| threads <= MOST_THREADS);
        let refusal = || error!(Argument, "threads is {threads}, but must be from 0 to {MOST_THREADS}");
        allowed.map(|threads| scene.set_threads(threads)).ok_or_else(refusal)
    })
}

/// Sets the `bytes` that a computation may take, with the grids and factors that the scene holds. 0, the
/// default, leaves only the system's limits. It keeps the grids.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_set_memory_limit(scene: Option<&mut hss_scene>, bytes: i64) -> hss_status {
    with_scene(scene, |scene| {
        count("bytes", bytes).map(|bytes| scene.memory_limit = (bytes > 0).then_some(bytes))
    })
}

/// Sets the callback that follows the scene's computations, and may cancel them. It is called about four
/// times a second or more, and always on the calling thread. A NULL `progress` removes it.
///
/// Has only the common failures.
/// Needs `scene` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_scene_set_progress(
    scene: Option<&mut hss_scene>,
    progress: hss_progress_fn,
    user_data: *mut c_void,
) -> hss_status {
    with_scene(scene, |scene| {
        scene.progress = progress.map(|progress| {
            let progress = Foreign::new("progress", progress, user_data);
            Box::new(move |fraction| unsafe { progress.call((fraction,)) != 0 }) as _
        });
        Ok(())
    })
}

/// Fills the nr-by-ns `u` with the field of each of the `ns` `sources` at each of the `nr` `receivers`.
/// `source_kind` and `receiver_kind` say what those are: an angle takes one number, and a point two. Points
/// may lie anywhere, in the medium too. Later calls reuse the grids and their factors.
///
/// With no spacing set, the scene refines its grid until `*error`, its estimate of the relative Frobenius
/// error of `u` against the true physical field, is at most the accuracy. The true error is within three
/// times that estimate. With a spacing, `*error` is -1. `error` may be NULL.
///
/// Fails with `HSS_ERR_STATE` if no medium is set, with `HSS_ERR_ARGUMENT` if the spacing cannot carry the
/// waves or a receiver of the total field lies on a source, with `HSS_ERR_UNSUPPORTED` if an `alpha` is not 1,
/// with `HSS_ERR_CANCELLED`, or as its callbacks do. If the accuracy is out of reach, the status is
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
        let per_source = choice("source_kind", source_kind, &[1, 2])?;
        let kinds = [(Field::Total, 2), (Field::Scattered, 2), (Field::Scattered, 1)];
        let (field, per_receiver) = choice("receiver_kind", receiver_kind, &kinds)?;
        let sources = places(unsafe { slice("sources", sources.cast(), per_source, ns) }?, per_source);
        let receivers =
            places(unsafe { slice("receivers", receivers.cast(), per_receiver, nr) }?, per_receiver);
        let u = unsafe { Array("u", u, ldu).view::<Complex>(nr, ns)?.const_cast() };
        scene.response(sources, receivers, field, u, error.unwrap_or(&mut 0.0))
    })
}

/// Angles or points, by the count of the numbers that `each` takes.
fn places(numbers: &[f64], each: usize) -> Places<'_> {
    if each == 1 { Places::Angles(numbers) } else { Places::Points(numbers.as_chunks().0) }
}

/// Fills the 3-by-n doubles `sections` with the cross-sections for scattering, absorption and extinction of
/// plane waves at the `n` `angles`. They are lengths: powers over the intensity of the wave. Gain makes the
/// absorption negative. `*error` is the estimate for the whole array, as for `hss_scene_response`.
///
/// Fails as `hss_scene_response` does.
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
/// Fails with `HSS_ERR_ARGUMENT` if the grid cuts off the filtered contrast, and otherwise as
/// `hss_scene_response` does.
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
