//! The C functions that describe the problem.

use std::ffi::c_void;

use dense::{Complex, Scalar};

use super::guard::{choice, count, guard, present, slice};
use super::{hss_solver, hss_status, with_solver};
use crate::error::{Result, ensure};
use crate::factor::TOLERANCES;
use crate::factor::plan::{Method, Repertoire};
use crate::iterative::Krylov;
use crate::operator::{Coefficients, Family, Green, Stencil};

const MOST_THREADS: i32 = crate::runtime::MOST_THREADS as i32;

/// Sets a built-in Green's function with its weights and the corrected trapezoidal rule of that order.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_green_kernel(
    s: Option<&mut hss_solver>,
    family: i32,
    k_re: f64,
    k_im: f64,
    order: i32,
) -> hss_status {
    with_solver!(s, {
        let green =
            Green { family: choice("family", family, &Family::ALL)?, k: Complex::new(k_re, k_im), order };
        let source = green.source(s.geometry.grid("hss_set_green_kernel")?)?;
        s.edit().set_source(source);
        Ok(())
    })
}

/// Adds a quadrature correction to the kernel of `hss_set_kernel`, on a grid. `weights` is square, of side
/// `2 radius + 1`. Its entry `(radius + dx, radius + dy)` is added to `K` where the target lies `(dx, dy)`
/// cells from the source, the diagonal included. NULL removes the correction, and so does a new kernel.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_stencil(
    s: Option<&mut hss_solver>,
    radius: i32,
    weights: *const c_void,
) -> hss_status {
    with_solver!(s, {
        let radius = count("radius", radius.into())?;
        // SAFETY: the array is NULL or has the size given.
        let copy =
            || Stencil::new(radius, unsafe { slice("weights", weights, Stencil::<f64>::count(radius)?, 1) }?);
        s.set_stencil((!weights.is_null()).then(copy).transpose()?)
    })
}

/// Copies the coefficients, one value for each unknown. NULL stands for ones. An entries callback does
/// not use them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_coefficients(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_solver!(s, {
        // SAFETY: promised by the user.
        let coefficients = unsafe { coefficients(s.geometry.unknowns(), [a, b, c]) }?;
        s.edit().set_coefficients(coefficients);
        Ok(())
    })
}

/// # Safety
/// Each array is NULL or has a value for each unknown.
pub(super) unsafe fn coefficients<T: Scalar>(
    unknowns: usize,
    [a, b, c]: [*const c_void; 3],
) -> Result<Coefficients<T>> {
    // SAFETY: promised by the caller.
    let [a, b, c] = [("a", a), ("b", b), ("c", c)]
        .map(|(name, data)| (!data.is_null()).then(|| unsafe { slice(name, data, unknowns, 1) }).transpose());
    Coefficients::new([a?, b?, c?])
}

/// Sets the tolerance, from 1e-13 to 1e-1. The default is 1e-10.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_tolerance(s: Option<&mut hss_solver>, tolerance: f64) -> hss_status {
    with_solver!(s, {
        ensure!(
            TOLERANCES.contains(&tolerance),
            Argument,
            "tolerance is {tolerance:e}, but must be from 1e-13 to 1e-1"
        );
        s.edit().tolerance = tolerance;
        Ok(())
    })
}

/// Sets the method of the grid path. `HSS_METHOD_AUTO`, the default, builds the cheapest factor that reaches the
/// tolerance in a few passes. The other two build one that needs a single pass.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_method(s: Option<&mut hss_solver>, method: i32) -> hss_status {
    let methods = [Method::Auto, Method::Direct(Repertoire::Dense), Method::Direct(Repertoire::Compressed)];
    with_solver!(s, choice("method", method, &methods).map(|method| s.edit().method = method))
}

/// Says how many right-hand sides the next factor will serve. `HSS_METHOD_AUTO` then aims at the least time for
/// the factor and all those solves. 0, the default, stands for a few dozen. It changes no promise, and keeps the
/// present factor.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_expected_solves(s: Option<&mut hss_solver>, count: i64) -> hss_status {
    with_solver!(s, super::guard::count("count", count).map(|count| s.expected_solves = count))
}

/// Sets the method of `hss_solve_preconditioned`. `HSS_GMRES`, the default, keeps a vector for each of
/// `restart` steps, where 0 stands for 100. `HSS_BICGSTAB` keeps about ten, and ignores `restart`.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_krylov(s: Option<&mut hss_solver>, method: i32, restart: i32) -> hss_status {
    with_solver!(s, {
        let restart = count("restart", restart.into())?;
        let gmres = if restart == 0 { Krylov::default() } else { Krylov::Gmres { restart } };
        s.krylov = choice("method", method, &[gmres, Krylov::Bicgstab])?;
        Ok(())
    })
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

/// Limits the memory of `hss_factor` and `hss_compress`. 0 stands for what the machine has free.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_memory_limit(s: Option<&mut hss_solver>, bytes: i64) -> hss_status {
    with_solver!(s, count("bytes", bytes).map(|bytes| s.memory_limit = (bytes > 0).then_some(bytes)))
}
