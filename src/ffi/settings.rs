//! The C functions that describe the problem.

use std::ffi::c_void;

use dense::{Complex, Scalar};

use super::guard::{choice, count, guard, present, slice};
use super::{hss_solver, hss_status, with_ranks};
use crate::error::{Result, ensure};
use crate::factor::TOLERANCES;
use crate::iterative::Krylov;
use crate::operator::{Coefficients, Family, Green, Stencil};
use crate::plan::{Method, Repertoire};
use crate::solver::Solver;

const MOST_THREADS: i32 = crate::runtime::MOST_THREADS as i32;

/// Sets `A = diag(a) + diag(b) K diag(c)` on a grid, where `K` is the corrected trapezoidal rule for a
/// built-in Green's function, with the weight `hx*hy` and a diagonal. `family` is one of `HSS_LAPLACE` to
/// `HSS_YUKAWA_3D`, and the wavenumber is `k = k_re + i k_im`. The rule's `order` is 4, 6, 8 or 10, and 3
/// for the two 3D families. It removes and discards what `hss_set_kernel` does.
///
/// Fails with `HSS_ERR_UNSUPPORTED` if the tree is no grid, `HSS_ERR_NOT_FINITE` if k is not finite, and
/// `HSS_ERR_ARGUMENT` unless `hx = hy`, `|k| hx <= 2`, and k suits the family. A complex k needs a complex
/// solver. With a period, it fails with `HSS_ERR_ARGUMENT` if the sum over the images diverges, as on a Wood
/// anomaly, and with `HSS_ERR_UNSUPPORTED` for the 3D families.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_green_kernel(
    s: Option<&mut hss_solver>,
    family: i32,
    k_re: f64,
    k_im: f64,
    order: i32,
) -> hss_status {
    with_ranks!(s, hss_set_green_kernel(family, k_re, k_im, order), {
        let green =
            Green { family: choice("family", family, &Family::ALL)?, k: Complex::new(k_re, k_im), order };
        let kernel = green.kernel(s.geometry.grid("hss_set_green_kernel")?)?;
        s.edit().set_source(Some(kernel.into()));
        Ok(())
    })
}

/// Lets the grid repeat along `axis` 0 (x) after `nx*hx`, or along `axis` 1 (y) after `ny*hy`. A field gains
/// `exp(i phase)` with each period. Call it before the matrix is set, once for each axis that repeats. A later
/// call for such an axis gives it a new phase, and removes the matrix and the factor.
///
/// The library sums the images of a built-in kernel. Your own kernel must be the periodic one. It is asked only
/// about offsets of up to half a period, and what a point's own images add to it belongs in `a`. A stencil
/// wraps around. `HSS_SYMMETRIC` is ignored unless each phase is a multiple of pi.
///
/// Fails with `HSS_ERR_UNSUPPORTED` if the tree is no grid, `HSS_ERR_STATE` if the axis is new and a matrix is
/// set, and `HSS_ERR_ARGUMENT` if the solver is real and the phase is no multiple of pi.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_periodic(s: Option<&mut hss_solver>, axis: i32, phase: f64) -> hss_status {
    with_ranks!(s, hss_set_periodic(axis, phase), s.set_period(choice("axis", axis, &[0, 1])?, phase))
}

/// Adds a quadrature correction to the kernel of `hss_set_kernel`, on a grid. `radius` is from 0 to 16, and
/// `weights` is a square of scalars with the side `2 radius + 1`. Its entry `(radius + dx, radius + dy)` is
/// added to `K` where the target lies `(dx, dy)` cells from the source, the diagonal included. With
/// several components each entry is a column-major block, and the blocks follow each other. NULL
/// `weights` remove the correction. It discards the factor and the compressed matrix, and removes the
/// product.
///
/// Fails with `HSS_ERR_UNSUPPORTED` if the tree is no grid, and with `HSS_ERR_STATE` unless the matrix comes
/// from `hss_set_kernel`.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_stencil(
    s: Option<&mut hss_solver>,
    radius: i32,
    weights: *const c_void,
) -> hss_status {
    with_ranks!(s, hss_set_stencil(radius), {
        let (radius, components) = (count("radius", radius.into())?, s.geometry.components());
        // SAFETY: the array is NULL or has the size given.
        let read = || unsafe { slice("weights", weights, Stencil::<f64>::count(components, radius)?, 1) };
        let weights = (!weights.is_null()).then(read).transpose()?;
        let grid = s.geometry.grid("hss_set_stencil")?;
        let stencil = weights.map(|weights| Stencil::new(grid, radius, weights)).transpose()?;
        s.team().agree_on_array("weights", weights);
        s.set_stencil(stencil)
    })
}

/// Sets `a`, `b` and `c` of `A = diag(a) + diag(b) K diag(c)`. Each has N scalars, or is NULL for all ones,
/// which is the default. It discards the factor and the compressed matrix, and removes the product.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_coefficients(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_ranks!(s, hss_set_coefficients(), {
        // SAFETY: promised by the user.
        let coefficients = unsafe { coefficients(s, [a, b, c], 1) }?;
        s.edit().set_coefficients(coefficients);
        Ok(())
    })
}

/// As `hss_set_coefficients`, for `A = a + b K c` with a square block at each point. Each of `a`, `b` and `c`
/// has a column-major block of `components` by `components` scalars for one point after the other, or is NULL
/// for the identity. The blocks may be singular.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_set_block_coefficients(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_ranks!(s, hss_set_block_coefficients(), {
        // SAFETY: promised by the user.
        let coefficients = unsafe { coefficients(s, [a, b, c], s.geometry.components()) }?;
        s.edit().set_coefficients(coefficients);
        Ok(())
    })
}

/// Reads blocks of that `order`.
///
/// # Safety
/// Each array is NULL or has `order` values for each unknown.
pub(super) unsafe fn coefficients<T: Scalar>(
    s: &Solver<T>,
    [a, b, c]: [*const c_void; 3],
    order: usize,
) -> Result<Coefficients<T>> {
    // SAFETY: promised by the caller.
    let [a, b, c] = [("a", a), ("b", b), ("c", c)].map(|(name, data)| {
        (!data.is_null()).then(|| unsafe { slice(name, data, s.unknowns(), order) }).transpose()
    });
    s.rows.coefficients(Coefficients::new([a?, b?, c?], order)?)
}

/// Sets `tol` to `tolerance`, from 1e-13 to 1e-1. The default is 1e-10. It discards the factor and the
/// compressed matrix.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_tolerance(s: Option<&mut hss_solver>, tolerance: f64) -> hss_status {
    with_ranks!(s, hss_set_tolerance(tolerance), {
        ensure!(
            TOLERANCES.contains(&tolerance),
            Argument,
            "tolerance is {tolerance:e}, but must be from 1e-13 to 1e-1"
        );
        s.edit().tolerance = tolerance;
        Ok(())
    })
}

/// Sets the kind of factor that the grid path builds. `method` is one of `HSS_METHOD_*`. It discards the
/// factor and the compressed matrix.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_method(s: Option<&mut hss_solver>, method: i32) -> hss_status {
    let methods = [Method::Auto, Method::Direct(Repertoire::Dense), Method::Direct(Repertoire::Compressed)];
    with_ranks!(
        s,
        hss_set_method(method),
        choice("method", method, &methods).map(|method| s.edit().method = method)
    )
}

/// Says that the next factor will serve `count` right-hand sides. `HSS_METHOD_AUTO` then aims at the least
/// time for the factor and all those solves. 0, the default, stands for a few dozen. It changes no promise,
/// and keeps the present factor.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_expected_solves(s: Option<&mut hss_solver>, count: i64) -> hss_status {
    with_ranks!(
        s,
        hss_set_expected_solves(count),
        super::guard::count("count", count).map(|count| s.expected_solves = count)
    )
}

/// Sets the iteration of `hss_solve_preconditioned`. `method` is `HSS_GMRES` or `HSS_BICGSTAB`. GMRES starts
/// afresh after `restart` steps, where 0, the default, stands for 100. It keeps the present factor.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_krylov(s: Option<&mut hss_solver>, method: i32, restart: i32) -> hss_status {
    with_ranks!(s, hss_set_krylov(method, restart), {
        let restart = count("restart", restart.into())?;
        let gmres = if restart == 0 { Krylov::default() } else { Krylov::Gmres { restart } };
        s.krylov = choice("method", method, &[gmres, Krylov::Bicgstab])?;
        Ok(())
    })
}

/// Sets the number of the solver's `threads`, at most 4096. 0, the default, stands for `OMP_NUM_THREADS`, or
/// else the cores that the process may use. It keeps the present factor.
///
/// Has only the common failures. If the threads cannot start, the next computation gives `HSS_ERR_MEMORY`.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_threads(s: Option<&mut hss_solver>, threads: i32) -> hss_status {
    with_ranks!(s, hss_set_threads(), {
        ensure!(
            (0..=MOST_THREADS).contains(&threads),
            Argument,
            "threads is {threads}, but must be from 0 to {MOST_THREADS}"
        );
        s.team().wait();
        s.set_threads(threads as usize);
        Ok(())
    })
}

/// Sets the `bytes` that one call may take to factor, to compress or to find a field. `HSS_METHOD_AUTO`
/// builds a coarser factor to stay within them. 0, the default, leaves only the system's limits. It keeps
/// the present factor.
///
/// Has only the common failures.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_set_memory_limit(s: Option<&mut hss_solver>, bytes: i64) -> hss_status {
    with_ranks!(s, hss_set_memory_limit(), {
        let bytes = count("bytes", bytes)?;
        s.team().wait();
        s.memory_limit = (bytes > 0).then_some(bytes);
        Ok(())
    })
}
