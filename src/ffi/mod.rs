//! hsssolve: a fast direct solver for integral equations.
//!
//! A program makes a tree of points, makes a solver on it, and sets the matrix `A` with
//! `hss_set_green_kernel`, `hss_set_kernel` or `hss_set_entries`. It then calls `hss_factor` once and
//! `hss_solve` as often as it likes. For waves in a medium it may instead make a scene, which chooses all
//! that itself: see `hss_scene_create`. The rules below hold for every function, and those about a solver
//! for a scene too.
//!
//! Arguments
//! - `s` is a solver, N is its number of unknowns, and dim is the number of coordinates of its points. Each
//!   point has one unknown, unless the solver comes from `hss_solver_create_vector`.
//! - A scalar is a `double` for an `HSS_REAL` solver, and a `double _Complex` for an `HSS_COMPLEX` one.
//!   Every `void *` but `user_data` points to scalars.
//! - Arrays are column-major. `nrhs` is their number of columns, and may be 0. `ldx` is the distance in
//!   scalars between the columns of `x`, at least their length, and so are `ldf`, `ldy` and `ldu` for
//!   theirs. Arrays without such an argument are contiguous. None is used after its call has returned.
//! - `op` is `HSS_NO_TRANS`, `HSS_TRANS` or `HSS_CONJ_TRANS`, and says which matrix stands for `A`.
//!
//! Accuracy
//! - `tol` is the value of `hss_set_tolerance`, `|.|` is the 2-norm, and `A` is your exact matrix. Each
//!   bound holds for every column, whenever the status is `HSS_OK`.
//! - The bounds rest on the check that `hss_factor` and `hss_compress` make. Where that only samples (see
//!   `hss_set_check`), it can miss a few far entries that are unlike all their neighbours. Flags must be
//!   true, and a callback's values right to the tolerance.
//! - The bounds of a solve are on its residual. The error in `x` also depends on the condition number.
//!
//! Failures
//! - These are common to all functions that return a status: `HSS_ERR_ARGUMENT` for a NULL that is not
//!   expressly allowed or a number outside its range, `HSS_ERR_NOT_FINITE` for a NaN or an infinity in an
//!   array or an overflow in the result, `HSS_ERR_MEMORY` and `HSS_ERR_INTERNAL`. Each function lists its
//!   others.
//! - A refused argument or setting changes nothing. A failure in mid-computation may leave the output array
//!   overwritten. The handles stay usable, and the library does not print, exit or abort.
//!
//! Threads
//! - Calls on different handles may always run at once.
//! - A function that "may run concurrently" can share its handles with any number of such calls. While one
//!   that "needs `s` alone" runs, no other call may use that solver, not even as a preconditioner.
//!
//! MPI
//! - `hsssolve_mpi.h` makes trees whose rows are divided among ranks, and says what holds for them instead.
//!
//! Callbacks
//! - A callback gets the `user_data` that was set with it, which may be NULL. Both must stay valid until the
//!   callback is replaced or the solver is freed. It must not use the solver that calls it.
//! - It runs on the thread that called the library, and one call at a time, unless it has `HSS_THREAD_SAFE`.
//! - One that computes returns 0. A call "fails as its callbacks do" with `HSS_ERR_CALLBACK` if one returns
//!   anything else, with `HSS_ERR_NOT_FINITE` if one leaves a value unwritten or not finite, and with
//!   `HSS_ERR_ARGUMENT` if the entries are found to contradict a flag or the product.
//! - On x86-64 Linux, a C++ exception from a callback is destroyed, and the call ends with
//!   `HSS_ERR_CALLBACK`. Elsewhere it ends the process. No callback may leave by `longjmp` or
//!   `pthread_exit`.
//! - After `hss_set_progress_all`, every call that it follows can also fail with `HSS_ERR_CANCELLED`.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod callbacks;
pub mod constants;
mod fields;
mod files;
mod foreign;
mod general;
mod guard;
mod inspect;
/// cbindgen:ignore
mod ranks;
mod scene;
mod settings;
mod solve;
mod text;
mod together;

use std::ffi::c_char;
use std::sync::Arc;

use crate::error::Result;
use crate::solver::{Rows, Solver};
use crate::team::Team;
use crate::tree::{Geometry, Grid, Points};
use guard::{choice, count, guard, present, slice};
use together::{create_together, with_ranks};
pub use {callbacks::*, fields::*, files::*, general::*, inspect::*, scene::*, settings::*, solve::*};

/// `HSS_OK`, or one of `HSS_ERR_*`.
pub type hss_status = i32;

/// The positions of the unknowns.
pub struct hss_tree(Arc<Geometry>, Rows);

impl hss_tree {
    fn whole(geometry: Geometry) -> Self {
        let geometry = Arc::new(geometry);
        Self(geometry.clone(), Rows::whole(geometry))
    }
}

/// A matrix, its settings and its factor.
pub enum hss_solver {
    Real(Solver<f64>),
    Complex(Solver<dense::Complex>),
}

/// Runs the body under the guard, with the handle replaced by the solver of its scalar type.
macro_rules! with_solver {
    ($s:ident, $body:expr) => {
        guard(|| match present("s", $s)? {
            hss_solver::Real($s) => $body,
            hss_solver::Complex($s) => $body,
        })
    };
}
use with_solver;

/// Gives the user a new handle, or NULL on failure.
fn create<H>(name: &str, handle: Option<&mut *mut H>, make: impl FnOnce() -> Result<H>) -> hss_status {
    create_together(name, handle, || Ok(Team::default()), |_| make())
}

fn free<H>(handle: Option<Box<H>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}

/// Makes a grid of `nx` by `ny` points, at most 2^40 in all. Unknown `ix + nx*iy` lies at
/// `(x0 + ix*hx, y0 + iy*hy)`, counting from 0. `*tree` gets the new tree, or NULL on failure.
///
/// Fails with `HSS_ERR_ARGUMENT` if a size or a spacing is not positive, or a spacing is lost in rounding,
/// and with `HSS_ERR_NOT_FINITE` if a point is not finite.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_tree_create_grid(
    nx: i64,
    ny: i64,
    x0: f64,
    y0: f64,
    hx: f64,
    hy: f64,
    tree: Option<&mut *mut hss_tree>,
) -> hss_status {
    create("tree", tree, || {
        let grid = Grid::new([count("nx", nx)?, count("ny", ny)?], [x0, y0], [hx, hy])?;
        Ok(hss_tree::whole(Geometry::Grid(grid)))
    })
}

/// Makes a tree of `n` points, at least one, with `dim` coordinates each, from 1 to 8. Unknown `i` lies at
/// column `i` of the dim-by-n `coords`. Points may repeat. `*tree` gets the new tree, or NULL on failure.
///
/// Has only the common failures.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_tree_create_points(
    n: i64,
    dim: i32,
    coords: *const f64,
    tree: Option<&mut *mut hss_tree>,
) -> hss_status {
    create("tree", tree, || {
        Points::check_dim(dim.into())?;
        // SAFETY: the user's array has the size given.
        let coords = unsafe { slice("coords", coords.cast(), dim as usize, count("n", n)?) }?;
        Ok(hss_tree::whole(Geometry::Points(Points::new(dim as usize, coords)?)))
    })
}

/// Frees `tree`, which may be NULL. Solvers made from it live on.
///
/// Cannot fail.
/// Needs `tree` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_tree_free(tree: Option<Box<hss_tree>>) {
    free(tree);
}

/// Makes a solver on the points of `tree`, with the default settings and no matrix yet. `scalar` is
/// `HSS_REAL` or `HSS_COMPLEX`. `*solver` gets the new solver, or NULL on failure.
///
/// Has only the common failures.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_create(
    tree: Option<&hss_tree>,
    scalar: i32,
    solver: Option<&mut *mut hss_solver>,
) -> hss_status {
    hss_solver_create_vector(tree, scalar, 1, solver)
}

/// As `hss_solver_create`, with `components` unknowns at each point, from 1 to 64. Unknown `i + components*p`
/// belongs to point `p`, and N counts all unknowns. Wherever a callback or a field call speaks of points,
/// each stands for `components` rows or columns, with the component running fastest. So a kernel fills
/// `components*m` by `components*n` scalars, and a field has `components*m` rows. A built-in kernel acts on
/// each component by itself.
///
/// Has only the common failures.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_create_vector(
    tree: Option<&hss_tree>,
    scalar: i32,
    components: i32,
    solver: Option<&mut *mut hss_solver>,
) -> hss_status {
    let join = || Ok(present("tree", tree)?.1.team.clone());
    create_together("solver", solver, join, |team| {
        team.agree(|| format!("hss_solver_create(scalar = {scalar}, components = {components})"));
        let hss_tree(geometry, rows) = present("tree", tree)?;
        let geometry = Arc::new(geometry.with_components(count("components", components.into())?)?);
        let rows = rows.on(&geometry);
        Ok(match choice("scalar", scalar, &[false, true])? {
            false => hss_solver::Real(Solver::new(geometry, rows)),
            true => hss_solver::Complex(Solver::new(geometry, rows)),
        })
    })
}

/// Frees `s`, which may be NULL, and ends its threads.
///
/// Cannot fail.
/// Needs `s` alone.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_free(s: Option<Box<hss_solver>>) {
    free(s);
}

/// The cause of this thread's last failure in words, or an empty text if there was none. The library owns
/// the text, which is valid until this thread fails again or ends.
///
/// Cannot fail.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_last_error() -> *const c_char {
    guard::LAST_ERROR.get()
}

/// The name of `status`, such as "HSS_ERR_STATE", or else "unknown status". The text is static.
///
/// Cannot fail.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_status_name(status: hss_status) -> *const c_char {
    let names = [
        c"HSS_OK",
        c"HSS_ERR_ARGUMENT",
        c"HSS_ERR_STATE",
        c"HSS_ERR_CALLBACK",
        c"HSS_ERR_NOT_FINITE",
        c"HSS_ERR_SINGULAR",
        c"HSS_ERR_ACCURACY",
        c"HSS_ERR_MEMORY",
        c"HSS_ERR_CANCELLED",
        c"HSS_ERR_IO",
        c"HSS_ERR_FORMAT",
        c"HSS_ERR_UNSUPPORTED",
        c"HSS_ERR_INTERNAL",
    ];
    choice("status", status, &names).unwrap_or(c"unknown status").as_ptr()
}

/// The library's version, as major.minor.patch. The text is static.
///
/// Cannot fail.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
