//! The C functions that compute. Each `unsafe` block trusts the user's arrays to have the sizes given.

use std::ffi::c_void;

use dense::{MatMut, Scalar};

use super::guard::{Array, choice, count, guard, present};
use super::settings::coefficients;
use super::{hss_solver, hss_status, with_ranks};
use crate::error::{Result, ensure, error};
use crate::operator::Op;
use crate::solver::{Outcome, Solver};
use crate::tree::Geometry;

const OPS: [Op; 3] = [Op::Plain, Op::Transpose, Op::Adjoint];

/// Checks `nrhs` columns of `input`, and copies them to `output`, where the work is then done.
pub(super) unsafe fn vectors<'a, T: Scalar>(
    s: &Solver<T>,
    nrhs: i64,
    input: Array,
    output: Array,
) -> Result<MatMut<'a, T>> {
    unsafe { output.fill(input.input(s.unknowns(), count("nrhs", nrhs)?)?) }
}

/// Factors `A` afresh, and checks the factor against it. It discards the earlier factor and the compressed
/// matrix first.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set, which changes nothing. Fails with `HSS_ERR_SINGULAR`,
/// `HSS_ERR_ACCURACY` if no factor meets the bound of `hss_apply_inverse`, `HSS_ERR_CANCELLED`, or as its
/// callbacks do. There is then no factor.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_factor(s: Option<&mut hss_solver>) -> hss_status {
    with_ranks!(s, hss_factor(), s.factor())
}

/// `hss_set_coefficients` with `a`, `b` and `c`, and `hss_factor`, in one call for a new medium. After a
/// factor on the grid path it keeps the kernel's table and its spectrum, and the skeletons if they still
/// suit. The kernel is then not called.
///
/// Fails as those two do. Coefficients that are refused change nothing, and after any failure the call may
/// be repeated.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_refactor(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_ranks!(s, hss_refactor(), s.refactor(unsafe { coefficients(s, [a, b, c], 1) }?))
}

/// As `hss_refactor`, with the blocks of `hss_set_block_coefficients`.
///
/// Fails as `hss_refactor` does.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_refactor_blocks(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_ranks!(s, hss_refactor_blocks(), {
        s.refactor(unsafe { coefficients(s, [a, b, c], s.geometry.components()) }?)
    })
}

/// Builds the compressed matrix, which is the HSS form of `A` for `hss_apply`, and checks it against `A`. It
/// keeps the factor.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set, `HSS_ERR_ACCURACY` if no form meets the bound of
/// `hss_apply`, `HSS_ERR_CANCELLED`, or as its callbacks do.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_compress(s: Option<&mut hss_solver>) -> hss_status {
    with_ranks!(s, hss_compress(), s.compress())
}

/// Applies the factor, which is a fixed linear map, so that `|f - Ax| <= 10 tol (|A| |x| + |f|)`. `f` and
/// `x` are N by `nrhs`, and may be the same array.
///
/// Fails with `HSS_ERR_STATE` if there is no factor.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_apply_inverse(
    s: Option<&hss_solver>,
    op: i32,
    nrhs: i64,
    f: *const c_void,
    ldf: i64,
    x: *mut c_void,
    ldx: i64,
) -> hss_status {
    with_ranks!(
        s,
        hss_apply_inverse(op, nrhs),
        s.apply(s.factored()?, choice("op", op, &OPS)?, unsafe {
            vectors(s, nrhs, Array("f", f, ldf), Array("x", x, ldx))
        }?)
    )
}

/// Multiplies, so that `|y - Ax| <= 10 tol |A| |x|`. `x` and `y` are N by `nrhs`, and may be the same array.
/// It uses the form of `hss_compress` if there is one, else the FFT on the grid path, else the form that
/// came with the factor. Without any of these, the first call compresses.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set. A first call without a factor can fail as `hss_compress`
/// does.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_apply(
    s: Option<&hss_solver>,
    op: i32,
    nrhs: i64,
    x: *const c_void,
    ldx: i64,
    y: *mut c_void,
    ldy: i64,
) -> hss_status {
    with_ranks!(
        s,
        hss_apply(op, nrhs),
        s.apply(&s.product()?, choice("op", op, &OPS)?, unsafe {
            vectors(s, nrhs, Array("x", x, ldx), Array("y", y, ldy))
        }?)
    )
}

/// Solves `A x = f` with the factor, and refines. `f` and `x` are N by `nrhs`, and may be the same array.
///
/// With an exact product, which is the FFT on the grid path or that of `hss_set_product`, it reaches
/// `|f - Ax| <= tol |f|`, and `*residual` gets the largest `|f - Ax| / |f|` of the columns. Without one the
/// bound is that of `hss_apply_inverse`, and `*residual` gets an upper estimate. `residual` may be NULL.
///
/// Fails with `HSS_ERR_STATE` if there is no factor, as its callbacks do, or with `HSS_ERR_ACCURACY` if a
/// column stalls above the bound. Then `x` has the best iterates, and `*residual` is set. If rounding is what
/// stops it, as near a resonance, `hss_last_error` names a tolerance that would pass.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_solve(
    s: Option<&hss_solver>,
    op: i32,
    nrhs: i64,
    f: *const c_void,
    ldf: i64,
    x: *mut c_void,
    ldx: i64,
    residual: Option<&mut f64>,
) -> hss_status {
    with_ranks!(s, hss_solve(op, nrhs), {
        let (_, op) = (s.factored()?, choice("op", op, &OPS)?);
        let x = unsafe { vectors(s, nrhs, Array("f", f, ldf), Array("x", x, ldx)) }?;
        conclude(s.solve(op, x)?, None, residual)
    })
}

/// Solves as `hss_solve` does, with the same arrays, bounds and `residual`, but by the iteration of
/// `hss_set_krylov` from a zero guess. `s` needs no factor. The factor of the solver `preconditioner` is
/// applied from the right, and NULL stands for none. Each column may take `max_iterations` steps.
/// `*iterations` gets the most that one took, and `iterations` may be NULL.
///
/// Fails with `HSS_ERR_ARGUMENT` if the preconditioner has another scalar type, N or shape of grid, with
/// `HSS_ERR_STATE` if it has no factor, or as `hss_apply` and the callbacks do. With `HSS_ERR_ACCURACY` from
/// a column that ends above the bound, `x` has the best iterates, and `*iterations` and `*residual` are set.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_solve_preconditioned(
    s: Option<&hss_solver>,
    preconditioner: Option<&hss_solver>,
    op: i32,
    nrhs: i64,
    f: *const c_void,
    ldf: i64,
    x: *mut c_void,
    ldx: i64,
    max_iterations: i32,
    iterations: Option<&mut i32>,
    residual: Option<&mut f64>,
) -> hss_status {
    fn same<'a, T: Scalar>(s: &Solver<T>, other: &'a hss_solver) -> Result<&'a Solver<T>> {
        let other: &dyn std::any::Any = match other {
            hss_solver::Real(other) => other,
            hss_solver::Complex(other) => other,
        };
        let other: &Solver<T> = other
            .downcast_ref()
            .ok_or_else(|| error!(Argument, "the preconditioner has another scalar type"))?;
        let [ours, theirs] = [s, other].map(|solver| solver.geometry.unknowns());
        ensure!(ours == theirs, Argument, "the preconditioner has {theirs} unknowns, but s has {ours}");
        if let (Geometry::Grid(ours), Geometry::Grid(theirs)) = (&*s.geometry, &*other.geometry) {
            ensure!(ours.size == theirs.size, Argument, "the preconditioner's grid has another shape");
        }
        Ok(other)
    }
    let has_preconditioner = preconditioner.is_some();
    with_ranks!(s, hss_solve_preconditioned(op, nrhs, max_iterations, has_preconditioner), {
        let other = preconditioner.map(|other| same(s, other)).transpose()?;
        let _guest = other.map(|other| s.team().host(other.team())).transpose()?;
        let inverse = other.map(Solver::factored).transpose()?;
        let (op, most) = (choice("op", op, &OPS)?, count("max_iterations", max_iterations.into())?);
        s.prepare_iteration()?;
        let x = unsafe { vectors(s, nrhs, Array("f", f, ldf), Array("x", x, ldx)) }?;
        conclude(s.iterate(inverse, op, x, most)?, iterations, residual)
    })
}

fn conclude(outcome: Outcome, iterations: Option<&mut i32>, residual: Option<&mut f64>) -> Result<()> {
    iterations.into_iter().for_each(|iterations| *iterations = outcome.steps as i32);
    residual.into_iter().for_each(|residual| *residual = outcome.residual);
    outcome.verdict
}
