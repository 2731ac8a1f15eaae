//! The C functions that compute. Each `unsafe` block trusts the user's arrays to have the sizes given.

use std::ffi::c_void;

use dense::Scalar;

use super::guard::{Array, choice, count, guard, present};
use super::{hss_solver, hss_status, with_solver};
use crate::error::{Result, ensure, error};
use crate::operator::Op;
use crate::solver::{REFINEMENT_STEPS, Solver};

const OPS: [Op; 3] = [Op::Plain, Op::Transpose, Op::Adjoint];

/// Factors the matrix, and checks the factor against it.
#[unsafe(no_mangle)]
pub extern "C" fn hss_factor(s: Option<&mut hss_solver>) -> hss_status {
    with_solver!(s, s.factor())
}

/// Applies the factor: `|f - Ax| <= 10 tol (|A| |x| + |f|)`. `x` may be `f`.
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
    with_solver!(
        s,
        s.apply(s.factored()?, choice("op", op, &OPS)?, unsafe {
            Array("x", x, ldx).fill(Array("f", f, ldf).input(s.grid.unknowns(), nrhs)?)
        }?)
    )
}

/// The exact product `y = A x`, by FFT. It needs no factor.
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
    with_solver!(
        s,
        s.apply(&s.matrix()?, choice("op", op, &OPS)?, unsafe {
            Array("y", y, ldy).fill(Array("x", x, ldx).input(s.grid.unknowns(), nrhs)?)
        }?)
    )
}

/// Solves until `|f - Ax| <= tol |f|`. `residual`, unless NULL, gets the largest ratio over the columns.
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
    with_solver!(s, {
        let (inverse, op) = (s.factored()?, choice("op", op, &OPS)?);
        let x = unsafe { Array("x", x, ldx).fill(Array("f", f, ldf).input(s.grid.unknowns(), nrhs)?) }?;
        conclude(s, s.iterate(Some(inverse), true, op, x, REFINEMENT_STEPS)?, None, residual)
    })
}

/// As `hss_solve`, by GMRES with another solver's factor, or NULL, as right preconditioner.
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
        ensure!(other.grid.size == s.grid.size, Argument, "the preconditioner's grid has another size");
        Ok(other)
    }
    with_solver!(s, {
        let inverse = preconditioner.map(|other| same(s, other)?.factored()).transpose()?;
        let (op, most) = (choice("op", op, &OPS)?, count("max_iterations", max_iterations.into())?);
        s.matrix()?;
        let x = unsafe { Array("x", x, ldx).fill(Array("f", f, ldf).input(s.grid.unknowns(), nrhs)?) }?;
        conclude(s, s.iterate(inverse, false, op, x, most)?, iterations, residual)
    })
}

fn conclude<T: Scalar>(
    s: &Solver<T>,
    (steps, left): (usize, f64),
    iterations: Option<&mut i32>,
    residual: Option<&mut f64>,
) -> Result<()> {
    iterations.into_iter().for_each(|iterations| *iterations = steps as i32);
    residual.into_iter().for_each(|residual| *residual = left);
    s.accept(left)
}

/// `u[t]` is the sum over j of `K(target_t, x_j) c[j] x[j]`, at 2-by-m targets off the grid.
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
        let targets = Array("targets", targets.cast(), 2).view::<f64>(2, m)?;
        let targets = std::slice::from_raw_parts(targets.as_ptr(), 2 * targets.ncols());
        let field = s.evaluate(targets, Array("x", x, ldx).input(s.grid.unknowns(), nrhs)?)?;
        Array("u", u, ldu).fill(field.view()).map(drop)
    })
}

/// The logarithm of the determinant's modulus, and its argument in radians.
#[unsafe(no_mangle)]
pub extern "C" fn hss_log_determinant(
    s: Option<&hss_solver>,
    log_abs: Option<&mut f64>,
    phase: Option<&mut f64>,
) -> hss_status {
    with_solver!(s, {
        let (log_abs, phase, det) =
            (present("log_abs", log_abs)?, present("phase", phase)?, s.factored()?.log_det);
        (*log_abs, *phase) = (det.log_abs, det.phase);
        Ok(())
    })
}

/// Reads one of `HSS_STAT_*`.
#[unsafe(no_mangle)]
pub extern "C" fn hss_get_stat(s: Option<&hss_solver>, stat: i32, value: Option<&mut f64>) -> hss_status {
    with_solver!(s, {
        let (value, factor) = (present("value", value)?, s.factored()?);
        *value = choice("stat", stat, &[factor.bytes as f64, factor.error_estimate, factor.passes as f64])?;
        Ok(())
    })
}
