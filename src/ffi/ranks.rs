//! The C functions of `hsssolve_transport.h`, on which the MPI layer stands. That header describes them.

use std::ffi::{CStr, c_char, c_void};
use std::sync::Arc;

use super::files::{file_path, load};
use super::foreign::Foreign;
use super::guard::{choice, count, guard, present};
use super::{create_together, hss_solver, hss_status, hss_tree, with_solver};
use crate::error::{Error, Kind, Result, ensure};
use crate::solver::Rows;
use crate::team::{Piece, Team, Transport};
use crate::tree::{Geometry, Grid};

type Gather = unsafe extern "C" fn(*const c_void, i32, *mut c_void, *mut c_void) -> i32;
type Exchange = unsafe extern "C" fn(i64, *mut Piece, *mut c_void) -> i32;
type Release = unsafe extern "C" fn(*mut c_void) -> i32;

#[repr(C)]
pub struct hss_transport {
    failure: *const c_char,
    rank: i32,
    size: i32,
    node: i32,
    gather: Option<Gather>,
    exchange: Option<Exchange>,
    release: Option<Release>,
    user_data: *mut c_void,
}

struct Callbacks(Foreign<Gather>, Foreign<Exchange>, Foreign<Release>);

impl Transport for Callbacks {
    fn gather(&self, ours: &[u8], all: &mut [u8]) -> i32 {
        // SAFETY: `all` has room for each rank's bytes.
        unsafe { self.0.call((ours.as_ptr().cast(), ours.len() as i32, all.as_mut_ptr().cast())) }
    }

    unsafe fn exchange(&self, pieces: &mut [Piece]) -> i32 {
        // SAFETY: promised by the caller.
        unsafe { self.1.call((pieces.len() as i64, pieces.as_mut_ptr())) }
    }
}

impl Drop for Callbacks {
    fn drop(&mut self) {
        // SAFETY: this is the last use of the transport.
        unsafe { self.2.call(()) };
    }
}

/// Joins the other ranks.
///
/// # Safety
/// The transport is as its header describes.
unsafe fn join(transport: Option<&hss_transport>) -> Result<Team> {
    let &hss_transport { failure, rank, size, node, gather, exchange, release, user_data } =
        present("transport", transport)?;
    // SAFETY: promised by the caller.
    ensure!(failure.is_null(), Argument, "{}", unsafe { CStr::from_ptr(failure) }.to_string_lossy());
    let callbacks = Callbacks(
        Foreign::new("gather", present("gather", gather)?, user_data),
        Foreign::new("exchange", present("exchange", exchange)?, user_data),
        Foreign::new("release", present("release", release)?, user_data),
    );
    ensure!((0..size).contains(&rank), Argument, "the rank is {rank}, but there are {size}");
    Team::new(Box::new(callbacks), rank as usize, size as usize, node as usize)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_tree_create_grid_over(
    transport: Option<&hss_transport>,
    nx: i64,
    ny: i64,
    x0: f64,
    y0: f64,
    hx: f64,
    hy: f64,
    first_row: i64,
    rows: i64,
    tree: Option<&mut *mut hss_tree>,
) -> hss_status {
    let make = |team: &Team| {
        let grid = Grid::new([count("nx", nx)?, count("ny", ny)?], [x0, y0], [hx, hy])?;
        team.agree(|| format!("a grid of {nx} by {ny} points from ({x0}, {y0}) in steps of ({hx}, {hy})"));
        let first = count("first_row", if rows == 0 { 0 } else { first_row })?;
        let rows = Rows::new(team.clone(), &grid, first, count("rows", rows)?)?;
        Ok(hss_tree(Arc::new(Geometry::Grid(grid)), rows))
    };
    // SAFETY: promised by the user.
    create_together("tree", tree, || unsafe { join(transport) }, make)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_load_over(
    transport: Option<&hss_transport>,
    path: *const c_char,
    solver: Option<&mut *mut hss_solver>,
) -> hss_status {
    // SAFETY: promised by the user.
    let make = |team: &Team| load(unsafe { file_path(path) }?, team, None);
    // SAFETY: promised by the user.
    create_together("solver", solver, || unsafe { join(transport) }, make)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn hss_abandon(
    s: Option<&hss_solver>,
    status: hss_status,
    cause: *const c_char,
) -> hss_status {
    let failure = || -> Result<()> {
        let kind = choice("status - 1", status.wrapping_sub(1), &Kind::ALL)?;
        // SAFETY: promised by the user.
        let cause = present("cause", (!cause.is_null()).then(|| unsafe { CStr::from_ptr(cause) }))?;
        Err(Error { kind, message: cause.to_string_lossy().into() })
    };
    with_solver!(s, s.team().settle(failure))
}
