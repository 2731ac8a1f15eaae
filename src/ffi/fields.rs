//! The C functions that give fields. Each `unsafe` block trusts the user's arrays to have the sizes given.

use std::ffi::c_void;

use dense::Scalar;

use super::guard::{Array, count, guard, present, slice};
use super::solve::vectors;
use super::{hss_solver, hss_status, with_solver};
use crate::error::Result;

/// `u[t]` is the sum over j of `K(target_t, x_j) c[j] x[j]`, at dim-by-m targets off the unknowns.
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
    with_solver!(s, unsafe {
        let (m, nrhs, u) = (count("m", m)?, count("nrhs", nrhs)?, Array("u", u, ldu));
        let targets = slice("targets", targets.cast(), s.geometry.dim(), m)?;
        let x = Array("x", x, ldx).input(s.geometry.unknowns(), nrhs)?;
        check_like(x, u, m)?;
        u.fill(s.evaluate(targets, x)?.view()).map(drop)
    })
}

/// Checks that `array` can take `rows` values for each column of `x`.
unsafe fn check_like<T: Scalar>(x: dense::MatRef<T>, array: Array, rows: usize) -> Result<()> {
    unsafe { array.view::<T>(rows, x.ncols()) }.map(drop)
}

/// The field of `hss_evaluate` at every grid point, by FFT, with the diagonal and the corrections of the
/// quadrature. The kernel must be translation-invariant. `u` may be `x`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_evaluate_on_grid(
    s: Option<&hss_solver>,
    nrhs: i64,
    x: *const c_void,
    ldx: i64,
    u: *mut c_void,
    ldu: i64,
) -> hss_status {
    with_solver!(
        s,
        s.evaluate_on_grid(&s.exact()?, unsafe { vectors(s, nrhs, Array("x", x, ldx), Array("u", u, ldu)) }?)
    )
}
