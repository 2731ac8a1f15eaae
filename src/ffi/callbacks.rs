//! The C functions that take callbacks. The user keeps each callback and its data valid, and every
//! `unsafe` block here rests on that.

use std::ffi::c_void;

use dense::Scalar;

use super::constants::{HSS_ONE_BASED, HSS_SYMMETRIC, HSS_THREAD_SAFE, HSS_TRANSLATION_INVARIANT};
use super::foreign::Foreign;
use super::guard::{guard, present};
use super::{hss_solver, hss_status, with_ranks, with_solver};
use crate::error::{Result, ensure};
use crate::operator::{BlockFn, Callback, Flags, Kernel, ProxyFn, Source};
use crate::solver::{Followed, Watcher};

/// A kernel. It fills the m-by-n scalars `out` with `K(target, source)`, for the dim-by-m `targets` and the
/// dim-by-n `sources`. With several components, each of those entries is a square block.
pub type hss_kernel_fn = Option<
    unsafe extern "C" fn(
        m: i64,
        targets: *const f64,
        n: i64,
        sources: *const f64,
        out: *mut c_void,
        user_data: *mut c_void,
    ) -> i32,
>;
/// A matrix by its entries. It fills the m-by-n scalars `out` with those of `A` in the `m` `rows` and the
/// `n` columns `cols`.
pub type hss_entries_fn = Option<
    unsafe extern "C" fn(
        m: i64,
        rows: *const i64,
        n: i64,
        cols: *const i64,
        out: *mut c_void,
        user_data: *mut c_void,
    ) -> i32,
>;
/// Fields at proxy points. It fills the m-by-n scalars `out` for the dim-by-m `points` and the `n` indices
/// `unknowns`. If `op` is `HSS_NO_TRANS`, an entry is the unknown's field at the point. If it is
/// `HSS_TRANS`, an entry is what a source at the point adds to the unknown's equation.
pub type hss_proxy_fn = Option<
    unsafe extern "C" fn(
        op: i32,
        m: i64,
        points: *const f64,
        n: i64,
        unknowns: *const i64,
        out: *mut c_void,
        user_data: *mut c_void,
    ) -> i32,
>;
/// A watcher of long calls. It is told the `fraction` done, which goes from 0 to 1 and never falls. It
/// returns 0 to go on, and anything else to end the call with `HSS_ERR_CANCELLED`.
pub type hss_progress_fn = Option<unsafe extern "C" fn(fraction: f64, user_data: *mut c_void) -> i32>;

type BlockCallback<I> = unsafe extern "C" fn(i64, *const I, i64, *const I, *mut c_void, *mut c_void) -> i32;

/// Each row and column is `width` values of type `I`.
fn adapt<I: 'static, T: Scalar>(callback: Foreign<BlockCallback<I>>, width: usize) -> Box<BlockFn<I, T>> {
    Box::new(move |rows, cols, out| {
        let [m, n] = [rows, cols].map(|list| (list.len() / width) as i64);
        unsafe { callback.call((m, rows.as_ptr(), n, cols.as_ptr(), out.as_mut_ptr().cast())) }
    })
}

pub(super) fn parse_flags(flags: i32) -> Result<Flags> {
    let known = [HSS_SYMMETRIC, HSS_TRANSLATION_INVARIANT, HSS_THREAD_SAFE, HSS_ONE_BASED];
    ensure!(
        flags & !known.iter().sum::<i32>() == 0,
        Argument,
        "flags is {flags}, which is no sum of known flags"
    );
    let [symmetric, translation_invariant, thread_safe, one_based] = known.map(|flag| flags & flag != 0);
    Ok(Flags { symmetric, translation_invariant, thread_safe, one_based })
}

/// Sets `A = diag(a) + diag(b) K diag(c)`, where `kernel` gives `K` and `hss_set_coefficients` the rest. `K`
/// is zero on its diagonal: the kernel is never asked for an unknown against itself. On the grid path it is
/// asked about offsets from a source at the origin, and so about points that are not yours. `flags` may have
/// `HSS_SYMMETRIC`, `HSS_TRANSLATION_INVARIANT` and `HSS_THREAD_SAFE`.
///
/// Like every new matrix, this removes the stencil, the image kernel, the proxy and the product, and discards the factor and
/// the compressed matrix. The coefficients stay.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_kernel(
    s: Option<&mut hss_solver>,
    kernel: hss_kernel_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    // A callback may be thread-safe on some ranks only.
    let (has_kernel, matrix_flags) = (kernel.is_some(), flags & !HSS_THREAD_SAFE);
    with_ranks!(s, hss_set_kernel(has_kernel, matrix_flags), {
        let kernel = Foreign::new("kernel", present("kernel", kernel)?, user_data);
        let kernel = Kernel::new(adapt(kernel, s.geometry.dim()), parse_flags(flags)?, &s.geometry);
        s.edit().set_source(Some(kernel.into()));
        Ok(())
    })
}

/// Adds a second term to the kernel on a grid, as a mirror or a substrate gives it. `kernel` depends only on
/// `p_x - q_x` and `p_y + q_y` for a target p and a source q, and counts for `p = q` too. It is asked only
/// about sums of two heights that occur among the grid's points and your targets. With a period along x it
/// is the periodic one. `flags` may have `HSS_SYMMETRIC` and `HSS_THREAD_SAFE`. A NULL `kernel` removes it. It
/// discards the factor and the compressed matrix, and removes the product.
///
/// Fails with `HSS_ERR_STATE` unless a kernel is set, and with `HSS_ERR_UNSUPPORTED` if the tree is no grid,
/// repeats along y, or is divided among ranks.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_image_kernel(
    s: Option<&mut hss_solver>,
    kernel: hss_kernel_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    let has_kernel = kernel.is_some();
    with_ranks!(s, hss_set_image_kernel(has_kernel), {
        let kernel = kernel.map(|kernel| adapt(Foreign::new("image kernel", kernel, user_data), 2));
        s.set_image(kernel, parse_flags(flags)?)
    })
}

/// Sets `A` itself, diagonal included, as `entries` gives it. The coefficients are not used. `flags` may
/// have `HSS_SYMMETRIC`, `HSS_THREAD_SAFE` and `HSS_ONE_BASED`. It removes and discards what
/// `hss_set_kernel` does.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_entries(
    s: Option<&mut hss_solver>,
    entries: hss_entries_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    let has_entries = entries.is_some();
    with_ranks!(s, hss_set_entries(has_entries), {
        let entries = Foreign::new("entries", present("entries", entries)?, user_data);
        let callback = Callback::new(adapt(entries, 1), parse_flags(flags)?);
        s.edit().set_source(Some(Source::Entries(callback)));
        Ok(())
    })
}

/// Lets the fields of `proxy` stand for far entries of the matrix, on the general path in up to three
/// dimensions. That saves calls for entries, and changes no promise. A NULL `proxy` removes it. `flags` may
/// have `HSS_THREAD_SAFE` and `HSS_ONE_BASED`. It discards the factor and the compressed matrix.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_proxy(
    s: Option<&mut hss_solver>,
    proxy: hss_proxy_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    fn adapt<T: Scalar>(proxy: hss_proxy_fn, dim: usize, user_data: *mut c_void) -> Option<Box<ProxyFn<T>>> {
        let proxy = Foreign::new("proxy", proxy?, user_data);
        Some(Box::new(move |points, unknowns, transposed, out| {
            let (m, n, out) = ((points.len() / dim) as i64, unknowns.len() as i64, out.as_mut_ptr().cast());
            unsafe { proxy.call((transposed.into(), m, points.as_ptr(), n, unknowns.as_ptr(), out)) }
        }))
    }
    with_ranks!(s, hss_set_proxy(), {
        let (flags, function) = (parse_flags(flags)?, adapt(proxy, s.geometry.dim(), user_data));
        s.problem().source()?;
        s.team().wait();
        let components = s.geometry.components();
        s.edit().proxy = function.map(|function| Callback::new(function, flags).with_components(components));
        Ok(())
    })
}

/// Sets the callback that follows `hss_factor`, `hss_refactor`, `hss_compress` and long field calls. It is
/// called about four times a second or more, and always on the calling thread. So field calls that run at
/// once also call it at once. A NULL `progress` removes it.
///
/// The field calls are `hss_evaluate`, `hss_evaluate_transpose`, `hss_field` and `hss_far_field`. One is
/// long if targets times unknowns times columns reach about 1e7.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_progress(
    s: Option<&mut hss_solver>,
    progress: hss_progress_fn,
    user_data: *mut c_void,
) -> hss_status {
    with_solver!(s, {
        s.progress = unsafe { watcher(progress, user_data, Followed::Long) };
        Ok(())
    })
}

/// As `hss_set_progress`, whose place it takes, but the callback follows every call that computes. Those are also
/// short field calls, solves, products, `hss_evaluate_on_grid`, `hss_estimate_memory`, `hss_save`, and
/// `hss_log_determinant` if it has to factor. Solves and products count the columns that are done, and can be
/// cancelled within one. Cancelling any of these keeps the factor, and stops no other call.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_progress_all(
    s: Option<&mut hss_solver>,
    progress: hss_progress_fn,
    user_data: *mut c_void,
) -> hss_status {
    with_solver!(s, {
        s.progress = unsafe { watcher(progress, user_data, Followed::All) };
        Ok(())
    })
}

pub(super) unsafe fn watcher(
    progress: hss_progress_fn,
    user_data: *mut c_void,
    follows: Followed,
) -> Option<Watcher> {
    let progress = Foreign::new("progress", progress?, user_data);
    Some(Watcher { callback: Box::new(move |fraction| unsafe { progress.call((fraction,)) != 0 }), follows })
}
