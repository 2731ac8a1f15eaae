//! The C boundary. Every function requires that its pointers are NULL or valid, as the header describes.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod callbacks;
pub mod constants;
mod fields;
mod files;
mod foreign;
mod general;
mod guard;
mod inspect;
mod settings;
mod solve;
mod text;

use std::ffi::c_char;
use std::sync::Arc;

use crate::error::Result;
use crate::solver::Solver;
use crate::tree::{Geometry, Grid, Points};
use guard::{choice, count, guard, present, slice};
pub use {callbacks::*, fields::*, files::*, general::*, inspect::*, settings::*, solve::*};

/// `HSS_OK`, or one of `HSS_ERR_*`.
pub type hss_status = i32;

/// The positions of the unknowns.
pub struct hss_tree(Arc<Geometry>);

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
    guard(|| {
        let handle = present(name, handle)?;
        *handle = std::ptr::null_mut();
        *handle = Box::into_raw(Box::new(make()?));
        Ok(())
    })
}

fn free<H>(handle: Option<Box<H>>) {
    guard(|| {
        drop(handle);
        Ok(())
    });
}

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
    create("tree", tree, || {
        let grid = Grid::new([count("nx", nx)?, count("ny", ny)?], [x0, y0], [hx, hy])?;
        Ok(hss_tree(Arc::new(Geometry::Grid(grid))))
    })
}

/// Unknown `i` lies at column `i` of the dim-by-n `coords`. `dim` is from 1 to 8, and points may repeat.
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
        Ok(hss_tree(Arc::new(Geometry::Points(Points::new(dim as usize, coords)?))))
    })
}

/// Frees a tree, or NULL. Solvers made from it live on.
#[unsafe(no_mangle)]
pub extern "C" fn hss_tree_free(tree: Option<Box<hss_tree>>) {
    free(tree);
}

/// Creates a solver for `HSS_REAL` or `HSS_COMPLEX` data.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_create(
    tree: Option<&hss_tree>,
    scalar: i32,
    solver: Option<&mut *mut hss_solver>,
) -> hss_status {
    create("solver", solver, || {
        let geometry = present("tree", tree)?.0.clone();
        Ok(match choice("scalar", scalar, &[false, true])? {
            false => hss_solver::Real(Solver::new(geometry)),
            true => hss_solver::Complex(Solver::new(geometry)),
        })
    })
}

/// Frees a solver and ends its threads. NULL is fine.
#[unsafe(no_mangle)]
pub extern "C" fn hss_solver_free(s: Option<Box<hss_solver>>) {
    free(s);
}

/// This thread's last failure, in words. It is valid until the next failure.
#[unsafe(no_mangle)]
pub extern "C" fn hss_last_error() -> *const c_char {
    guard::LAST_ERROR.get()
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
