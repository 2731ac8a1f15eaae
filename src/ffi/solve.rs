//! The C functions that compute. Each `unsafe` block trusts the user's arrays to have the sizes given.

use std::ffi::c_void;

use dense::{MatMut, Scalar};

use super::guard::{Array, choice, count, guard, present};
use super::settings::coefficients;
use super::{hss_solver, hss_status, with_solver};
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
    unsafe { output.fill(input.input(s.geometry.unknowns(), count("nrhs", nrhs)?)?) }
}

/// Factors the matrix, and checks the factor against it.
#[unsafe(no_mangle)]
pub extern "C" fn hss_factor(s: Option<&mut hss_solver>) -> hss_status {
    with_solver!(s, s.factor())
}

/// `hss_set_coefficients` and `hss_factor` in one, for a new medium. On the grid path it keeps the kernel's table,
/// the FFT plan and the skeletons, and does not call the kernel. Coefficients that are refused change nothing.
/// After any other failure there is no factor, and the call may be repeated.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_refactor(
    s: Option<&mut hss_solver>,
    a: *const c_void,
    b: *const c_void,
    c: *const c_void,
) -> hss_status {
    with_solver!(s, s.refactor(unsafe { coefficients(s.geometry.unknowns(), [a, b, c]) }?))
}

/// Builds the HSS form of the matrix, for `hss_apply`.
#[unsafe(no_mangle)]
pub extern "C" fn hss_compress(s: Option<&mut hss_solver>) -> hss_status {
    with_solver!(s, s.compress())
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
            vectors(s, nrhs, Array("f", f, ldf), Array("x", x, ldx))
        }?)
    )
}

/// The product `y = A x`. It uses the HSS form if `hss_compress` built one, else the FFT where that is exact,
/// else it compresses on first use. It needs no factor.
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
        s.apply(&s.product()?, choice("op", op, &OPS)?, unsafe {
            vectors(s, nrhs, Array("x", x, ldx), Array("y", y, ldy))
        }?)
    )
}

/// Solves until `|f - Ax| <= tol |f|`, if there is an exact product: the FFT on the grid path, or that of
/// `hss_set_product`. `residual`, unless NULL, gets the largest ratio over the columns. Without such a product the
/// bound is that of `hss_apply_inverse`, and `residual` gets an upper estimate of the ratio.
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
        let (_, op) = (s.factored()?, choice("op", op, &OPS)?);
        let x = unsafe { vectors(s, nrhs, Array("f", f, ldf), Array("x", x, ldx)) }?;
        conclude(s.solve(op, x)?, None, residual)
    })
}

/// As `hss_solve`, by a Krylov method with another solver's factor, or NULL, as right preconditioner.
/// `s` needs no factor. `iterations`, unless NULL, gets the most steps that a column took.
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
    with_solver!(s, {
        let inverse = preconditioner.map(|other| same(s, other)?.factored()).transpose()?;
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
