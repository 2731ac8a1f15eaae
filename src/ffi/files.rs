//! The C functions that save and load.

use std::ffi::{CStr, OsStr, c_char, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::callbacks::{hss_progress_fn, watcher};
use super::guard::{guard, present};
use super::{create, hss_solver, hss_status, with_ranks};
use crate::error::Result;
use crate::runtime::Progress;
use crate::solver::{self, Followed};
use crate::team::Team;

/// # Safety
/// `path` is NULL or a C string.
pub(super) unsafe fn file_path<'a>(path: *const c_char) -> Result<&'a Path> {
    // SAFETY: promised by the caller.
    let text = present("path", (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) }))?;
    Ok(OsStr::from_bytes(text.to_bytes()).as_ref())
}

/// Saves the factor in the file `path`, with the points, the coefficients, the tolerance and a built-in
/// kernel. A file that is there is replaced, and stays whole if the call fails. A symbolic link is followed.
///
/// Fails with `HSS_ERR_STATE` if there is no factor, and with `HSS_ERR_IO` if the file or its folder cannot
/// be written, or `path` names something other than a file.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_save(s: Option<&hss_solver>, path: *const c_char) -> hss_status {
    // SAFETY: promised by the user.
    with_ranks!(s, hss_save(), s.save(unsafe { file_path(path) }?))
}

/// Makes a solver from the file `path`, which this or an earlier release has saved. It needs no callback,
/// and gives the same bits as the saved solver would without `hss_set_product`. Callbacks are not saved, so
/// it counts as having no matrix set, unless its kernel is built in. Even so it serves `hss_apply`,
/// `hss_solve_preconditioned` and, on the grid path, `hss_refactor` and `hss_evaluate_on_grid`. Settings
/// that are not saved have their defaults. `*solver` gets the new solver, or NULL on failure.
///
/// Fails with `HSS_ERR_IO` if the file cannot be read, and with `HSS_ERR_FORMAT` if it is damaged, is no
/// saved factor, has a later format, or was saved over MPI.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_load(path: *const c_char, solver: Option<&mut *mut hss_solver>) -> hss_status {
    // SAFETY: promised by the user.
    unsafe { hss_load_with_progress(path, None, std::ptr::null_mut(), solver) }
}

/// As `hss_load`, followed by the callback `progress`, which may be NULL. The new solver does not keep it.
///
/// Fails as `hss_load` does, or with `HSS_ERR_CANCELLED`.
/// May run concurrently.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_load_with_progress(
    path: *const c_char,
    progress: hss_progress_fn,
    user_data: *mut c_void,
    solver: Option<&mut *mut hss_solver>,
) -> hss_status {
    create("solver", solver, || {
        // SAFETY: promised by the user.
        let (path, watcher) = unsafe { (file_path(path)?, watcher(progress, user_data, Followed::All)) };
        load(path, Team::alone(), watcher.as_ref().map(|watcher| &*watcher.callback as Progress))
    })
}

pub(super) fn load(path: &Path, team: &Team, progress: Option<Progress>) -> Result<hss_solver> {
    solver::open(path, team, progress, |saved| match saved.is_complex {
        false => saved.solver().map(hss_solver::Real),
        true => saved.solver().map(hss_solver::Complex),
    })
}
