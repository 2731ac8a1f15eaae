//! The C boundary. Every function requires that its pointers are NULL or valid, as the header describes.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

pub mod constants;
mod guard;
mod settings;
mod solve;

use std::ffi::c_char;

use crate::solver::Solver;
use crate::tree::Grid;
use guard::{choice, count, guard, present};

/// `HSS_OK`, or one of `HSS_ERR_*`.
pub type hss_status = i32;

/// The positions of the unknowns.
pub struct hss_tree(Grid);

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

/// Unknown `ix + nx*iy` lies at `(x0 + ix*hx, y0 + iy*hy)`.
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
    guard(|| {
        let tree = present("tree", tree)?;
        *tree = std::ptr::null_mut();
        *tree = Box::into_raw(Box::new(hss_tree(Grid::new(
            [count("nx", nx)?, count("ny", ny)?],
            [x0, y0],
            [hx, hy],
        )?)));
        Ok(())
    })
}

/// Frees a tree, or NULL. Solvers made from it live on.
#[unsafe(no_mangle)]
pub extern "C" fn hss_tree_free(tree: Option<Box<hss_tree>>) {
    drop(tree);
}

/// Creates a solver for `HSS_REAL` or `HSS_COMPLEX` data.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_create(
    tree: Option<&hss_tree>,
    scalar: i32,
    solver: Option<&mut *mut hss_solver>,
) -> hss_status {
    guard(|| {
        let solver = present("solver", solver)?;
        *solver = std::ptr::null_mut();
        let (grid, complex) = (present("tree", tree)?.0, choice("scalar", scalar, &[false, true])?);
        *solver = Box::into_raw(Box::new(if complex {
            hss_solver::Complex(Solver::new(grid))
        } else {
            hss_solver::Real(Solver::new(grid))
        }));
        Ok(())
    })
}

/// Frees a solver and ends its threads. NULL is fine.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_free(s: Option<Box<hss_solver>>) {
    drop(s);
}

/// This thread's last failure, in words. It is valid until the next failure.
#[unsafe(no_mangle)]
pub extern "C" fn hss_last_error() -> *const c_char {
    guard::LAST_ERROR.with_borrow(|message| message.as_ptr())
}

/// The name of a status.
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

/// The library's version.
#[unsafe(no_mangle)]
pub extern "C" fn hss_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
