//! The C functions of a scene. The user keeps each callback and its data valid, and gives arrays of the stated sizes.
//! Every `unsafe` block here rests on that.

mod results;
mod surroundings;

use std::ffi::c_void;

pub use results::*;
pub use surroundings::*;

use super::callbacks::{hss_progress_fn, parse_flags};
use super::foreign::Foreign;
use super::guard::{count, guard, present, slice};
use super::{create, free, hss_status};
use crate::error::{Result, error};
use crate::operator::Callback;
use crate::runtime::MOST_THREADS;
use crate::scene::{Image, Medium, Region, Scene};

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
/// to `x1` and from `y0` to `y1`. By default the vacuum lies outside, where `alpha = beta = 1` and the
/// wavenumber is `k`. Time enters as `exp(-i omega t)`, so loss is a positive imaginary part of `beta`, or a
/// negative one of `alpha`. Lengths may have any unit.
/// All scalars of a scene are complex. `*scene` gets the new scene, or NULL on failure.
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
        let callback = Callback::new(Box::new(material), parse_flags(flags)?);
        scene.set_medium(Medium::Function(Box::new(move |job, points, alpha, beta| {
            callback.session(job, || unsafe {
                let (count, points) = (points.len() as i64, points.as_ptr().cast());
                Ok(callback.function().call((
                    count,
                    points,
                    alpha.as_mut_ptr().cast(),
                    beta.as_mut_ptr().cast(),
                )))
            })
        })));
        Ok(())
    })
}

/// Sets the medium to `mx` by `my` uniform pixels that fill the box, with x running fastest and y rising.
/// `alpha` and `beta` have a complex number for each pixel, or are NULL for all ones. They are copied.
///
/// Fails with `HSS_ERR_ARGUMENT` if an `alpha` is 0.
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
        scene.set_medium(Medium::Pixels(Image::new(size, alpha?, beta?)?));
        Ok(())
    })
}

/// Sets `*mx` and `*my` to those of the medium's pixels.
///
/// Fails with `HSS_ERR_STATE` if the medium is not made of pixels.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_scene_get_pixel_counts(
    scene: Option<&hss_scene>,
    mx: Option<&mut i64>,
    my: Option<&mut i64>,
) -> hss_status {
    guard(|| {
        let (mx, my) = (present("mx", mx)?, present("my", my)?);
        [*mx, *my] = present("scene", scene)?.0.pixels()?.map(|count| count as i64);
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

/// Makes the scene solve once, on a grid of the spacing `h`, or a little less if that fits a period or two
/// walls. The accuracy then bounds only the error of the linear algebra, and there is no estimate. 0, the
/// default, lets the scene choose its grids. A new `h` discards the grids.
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
