//! The C functions that save and load.

use std::ffi::{CStr, OsStr, c_char};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::guard::{guard, present};
use super::{create, hss_solver, hss_status, with_solver};
use crate::error::Result;
use crate::solver::Solver;
use crate::storage;

/// # Safety
/// `path` is NULL or a C string.
unsafe fn file_path<'a>(path: *const c_char) -> Result<&'a Path> {
    // SAFETY: promised by the caller.
    let text = present("path", (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) }))?;
    Ok(OsStr::from_bytes(text.to_bytes()).as_ref())
}

/// Saves the factor. If that fails, a file that was at `path` stays whole. A symbolic link is followed,
/// and a read-only file is refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_save(s: Option<&hss_solver>, path: *const c_char) -> hss_status {
    // SAFETY: promised by the user.
    with_solver!(s, s.save(unsafe { file_path(path) }?))
}

/// Creates a solver from a saved factor. It solves with the same bits, and needs no callback.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_load(path: *const c_char, solver: Option<&mut *mut hss_solver>) -> hss_status {
    create("solver", solver, || {
        // SAFETY: promised by the user.
        let (header, reader) = storage::open(unsafe { file_path(path) }?)?;
        Ok(if header.complex {
            hss_solver::Complex(Solver::load(reader)?)
        } else {
            hss_solver::Real(Solver::load(reader)?)
        })
    })
}
