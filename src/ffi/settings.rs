//! The C functions that describe the problem.

use std::ffi::c_void;
use std::sync::Arc;

use dense::{Complex, Scalar};

use super::constants::{HSS_SYMMETRIC, HSS_THREAD_SAFE, HSS_TRANSLATION_INVARIANT};
use super::guard::{choice, count, guard, present};
use super::{hss_solver, hss_status, with_solver};
use crate::error::ensure;
use crate::factor::Method;
use crate::operator::{BlockFn, Callback, Coefficients, Family, Flags, Green, Source};

const MOST_THREADS: i32 = 4096;

/// Fills the m-by-n block `out` for 2-by-m targets and 2-by-n sources, and returns 0.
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
/// Is told the fraction done, and returns non-zero to cancel.
pub type hss_progress_fn = Option<unsafe extern "C" fn(fraction: f64, user_data: *mut c_void) -> i32>;

/// Sets the kernel `K` of `A = diag(a) + diag(b) K diag(c)`. It is never asked for a point against itself.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_kernel(
    s: Option<&mut hss_solver>,
    kernel: hss_kernel_fn,
    user_data: *mut c_void,
    flags: i32,
) -> hss_status {
    fn adapt<T: Scalar>(kernel: hss_kernel_fn, data: usize) -> Option<Box<BlockFn<f64, T>>> {
        let kernel = kernel?;
        // SAFETY: the arrays have the sizes given, and the user keeps the callback and its data valid.
        Some(Box::new(move |targets, sources, out| unsafe {
            let [m, n] = [targets, sources].map(|points| points.len() as i64 / 2);
            kernel(m, targets.as_ptr(), n, sources.as_ptr(), out.as_mut_ptr().cast(), data as *mut c_void)
        }))
    }
    with_solver!(s, {
        ensure!((0..16).contains(&flags), Argument, "flags is {flags}, which is no sum of known flags");
        let [symmetric, translation_invariant, thread_safe] =
            [HSS_SYMMETRIC, HSS_TRANSLATION_INVARIANT, HSS_THREAD_SAFE].map(|flag| flags & flag != 0);
        let flags = Flags { symmetric, translation_invariant, thread_safe, one_based: false };
        let callback = Callback::new(present("kernel", adapt(kernel, user_data as usize))?, flags);
        s.edit().source = Some(Source::Kernel { callback, stencil: None });
        Ok(())
    })
}

/// Sets a built-in Green's function with its weights and the corrected trapezoidal rule of that order.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_green_kernel(
    s: Option<&mut hss_solver>,
    family: i32,
    k_re: f64,
    k_im: f64,
    order: i32,
) -> hss_status {
    use Family::*;
    with_solver!(s, {
        let family = choice("family", family, &[Laplace, Helmholtz, Yukawa, Laplace3d, Yukawa3d])?;
        s.edit().source = Some(Green { family, k: Complex::new(k_re, k_im), order }.source(&s.grid)?);
        Ok(())
    })
}

/// Copies the coefficients, one value for each unknown. NULL stands for ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_coefficients(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_solver!(s, {
        // SAFETY: each array is NULL or has a value for each unknown.
        let arrays = [a, b, c].map(|data| {
            (!data.is_null()).then(|| unsafe { std::slice::from_raw_parts(data.cast(), s.grid.unknowns()) })
        });
        s.edit().coefficients = Arc::new(Coefficients::new(arrays)?);
        Ok(())
    })
}

/// Sets the tolerance, from 1e-13 to 1e-1. The default is 1e-10.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_tolerance(s: Option<&mut hss_solver>, tolerance: f64) -> hss_status {
    with_solver!(s, {
        ensure!(
            (0.999e-13..=0.1001).contains(&tolerance),
            Argument,
            "tolerance is {tolerance:e}, but must be from 1e-13 to 1e-1"
        );
        s.edit().tolerance = tolerance;
        Ok(())
    })
}

/// Sets the method. The default is `HSS_METHOD_AUTO`.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_method(s: Option<&mut hss_solver>, method: i32) -> hss_status {
    let methods = [Method::Auto, Method::DenseBlock, Method::CompressedBlock];
    with_solver!(s, choice("method", method, &methods).map(|method| s.edit().method = method))
}

/// Sets the number of threads. 0 stands for `OMP_NUM_THREADS`, or else all cores.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_threads(s: Option<&mut hss_solver>, threads: i32) -> hss_status {
    with_solver!(s, {
        ensure!(
            (0..=MOST_THREADS).contains(&threads),
            Argument,
            "threads is {threads}, but must be from 0 to {MOST_THREADS}"
        );
        s.set_threads(threads as usize);
        Ok(())
    })
}

/// Limits the memory of `hss_factor`. 0 stands for what the machine has free.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_memory_limit(s: Option<&mut hss_solver>, bytes: i64) -> hss_status {
    with_solver!(s, count("bytes", bytes).map(|bytes| s.memory_limit = (bytes > 0).then_some(bytes)))
}

/// Sets the callback that follows `hss_factor`, on the calling thread. NULL removes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_progress(
    s: Option<&mut hss_solver>,
    progress: hss_progress_fn,
    user_data: *mut c_void,
) -> hss_status {
    let data = user_data as usize;
    with_solver!(s, {
        // SAFETY: the user keeps the callback and its data valid.
        s.progress = progress.map(|progress| {
            Box::new(move |fraction| unsafe { progress(fraction, data as *mut c_void) != 0 }) as _
        });
        Ok(())
    })
}
