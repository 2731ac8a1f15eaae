//! The C functions that give fields. Each `unsafe` block trusts the user's arrays to have the sizes given.

use std::ffi::c_void;

use dense::{MatRef, Matrix, Scalar};

use super::guard::{Array, count, guard, present, slice};
use super::solve::vectors;
use super::{hss_solver, hss_status, with_ranks};
use crate::error::Result;
use crate::solver::Solver;

/// Checks the densities `x` and the room in `u`, and then writes their `field` at `m` places to `u`.
unsafe fn fill_field<T: Scalar>(
    s: &Solver<T>,
    m: i64,
    nrhs: i64,
    x: Array,
    u: Array,
    field: impl FnOnce(MatRef<T>) -> Result<Matrix<T>>,
) -> Result<()> {
    unsafe {
        let x = x.input(s.unknowns(), count("nrhs", nrhs)?)?;
        u.view::<T>(count("m", m)?.saturating_mul(s.geometry.components()), x.ncols())?;
        u.fill(field(x)?.view()).map(drop)
    }
}

/// The field of densities at targets off the unknowns: `u[t]` is the sum over j of
/// `K(target_t, p_j) c[j] x[j]`, where unknown j lies at `p_j`. `targets` is dim by `m`, `x` is N by `nrhs`,
/// and `u` is `m` by `nrhs`. Each column is within `10 tol` of the exact sum, relative to its norm, unless
/// the kernel has far features so narrow that they slip between the points that are tested. It needs no
/// factor, and on the grid path it takes about O(N + m) time.
///
/// Fails with `HSS_ERR_ARGUMENT` if a target lies on an unknown, `HSS_ERR_STATE` if no matrix is set,
/// `HSS_ERR_UNSUPPORTED` if it is set by entries, `HSS_ERR_CANCELLED`, or as its callbacks do. `u` is then
/// untouched.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_evaluate(
    s: Option<&hss_solver>,
    m: i64,
    targets: *const f64,
    nrhs: i64,
    x: *const c_void,
    ldx: i64,
    u: *mut c_void,
    ldu: i64,
) -> hss_status {
    with_ranks!(s, hss_evaluate(m, nrhs), unsafe {
        let targets = slice("targets", targets.cast(), s.geometry.dim(), count("m", m)?)?;
        fill_field(s, m, nrhs, Array("x", x, ldx), Array("u", u, ldu), |x| s.evaluate(targets, x))
    })
}

/// The transpose of `hss_evaluate`, with the same shapes, speed and accuracy: `x[j]` is `c[j]` times the sum
/// over t of `K(target_t, p_j) u[t]`. Nothing is conjugated. It gives the fields of point sources of
/// strengths `u` at the `m` `targets`, and adjoint fields.
///
/// Fails as `hss_evaluate` does, but may have written part of `x`.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_evaluate_transpose(
    s: Option<&hss_solver>,
    m: i64,
    targets: *const f64,
    nrhs: i64,
    u: *const c_void,
    ldu: i64,
    x: *mut c_void,
    ldx: i64,
) -> hss_status {
    with_ranks!(s, hss_evaluate_transpose(m, nrhs), unsafe {
        let (m, nrhs) = (count("m", m)?, count("nrhs", nrhs)?);
        let targets = slice("targets", targets.cast(), s.geometry.dim(), m)?;
        // The copy lets `x` overlap `u`.
        let strengths = Matrix::copy_of(Array("u", u, ldu).input(m * s.geometry.components(), nrhs)?);
        let field = Array("x", x, ldx).view(s.unknowns(), nrhs)?.const_cast();
        s.evaluate_transpose(targets, strengths.view(), field)
    })
}

/// The far field of densities for the kernel `HSS_HELMHOLTZ`: as r grows, the field of `hss_evaluate` at
/// `r (cos angle, sin angle)` tends to `u exp(ikr) / sqrt(r)`. The `m` `angles` are in radians, `x` is N by
/// `nrhs`, and `u` is `m` by `nrhs`. It needs no factor.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set, `HSS_ERR_UNSUPPORTED` for any other kernel or
/// with a period or an image, or
/// `HSS_ERR_CANCELLED`. `u` is then untouched.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_far_field(
    s: Option<&hss_solver>,
    m: i64,
    angles: *const f64,
    nrhs: i64,
    x: *const c_void,
    ldx: i64,
    u: *mut c_void,
    ldu: i64,
) -> hss_status {
    with_ranks!(s, hss_far_field(m, nrhs), unsafe {
        let angles = slice("angles", angles.cast(), 1, count("m", m)?)?;
        fill_field(s, m, nrhs, Array("x", x, ldx), Array("u", u, ldu), |x| s.far_field(angles, x))
    })
}

/// The volume potential of `c x` for a built-in kernel, at targets anywhere: between the grid's points, on
/// them, or outside. It has the order of the kernel's rule if the density is smooth and vanishes at the
/// grid's edge. `targets` is 2 by `m`, `x` is N by `nrhs`, and `u` is `m` by `nrhs`. It needs no factor.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set, `HSS_ERR_UNSUPPORTED` if the kernel is not built in, or
/// `HSS_ERR_CANCELLED`. `u` is then untouched.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_field(
    s: Option<&hss_solver>,
    m: i64,
    targets: *const f64,
    nrhs: i64,
    x: *const c_void,
    ldx: i64,
    u: *mut c_void,
    ldu: i64,
) -> hss_status {
    with_ranks!(s, hss_field(m, nrhs), unsafe {
        let targets = slice("targets", targets.cast(), 2, count("m", m)?)?;
        fill_field(s, m, nrhs, Array("x", x, ldx), Array("u", u, ldu), |x| s.potential(targets, x))
    })
}

/// The field `u = K c x` at every grid point, by FFT, with the corrections of the built-in rule or of the
/// stencil. `x` and `u` are N by `nrhs`, and may be the same array. It needs no factor.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set, `HSS_ERR_UNSUPPORTED` off the grid path, or as its
/// callbacks do.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_evaluate_on_grid(
    s: Option<&hss_solver>,
    nrhs: i64,
    x: *const c_void,
    ldx: i64,
    u: *mut c_void,
    ldu: i64,
) -> hss_status {
    with_ranks!(
        s,
        hss_evaluate_on_grid(nrhs),
        s.evaluate_on_grid(&s.exact()?, unsafe { vectors(s, nrhs, Array("x", x, ldx), Array("u", u, ldu)) }?)
    )
}
