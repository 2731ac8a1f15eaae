//! How a C function runs on all ranks together. For one process, this adds nothing to the guard.

use super::guard::{guard, present};
use super::hss_status;
use crate::error::Result;
use crate::team::Team;

/// `with_solver` for a call that all ranks make, with the same values of the arguments that are named.
macro_rules! with_ranks {
    ($s:ident, $function:ident($($argument:ident),*), $body:expr) => {
        $crate::ffi::with_solver!($s, {
            let team = $s.team().clone();
            team.settle(|| {
                team.agree(|| {
                    let arguments: &[String] = &[$(format!("{} = {:?}", stringify!($argument), $argument)),*];
                    format!("{}({})", stringify!($function), arguments.join(", "))
                });
                $body
            })
        })
    };
}
pub(super) use with_ranks;

/// Makes a handle on all ranks of the team that `join` finds. Either all get theirs, or all get NULL.
pub(super) fn create_together<H>(
    name: &str,
    mut handle: Option<&mut *mut H>,
    join: impl FnOnce() -> Result<Team>,
    make: impl FnOnce(&Team) -> Result<H>,
) -> hss_status {
    guard(|| {
        handle.iter_mut().for_each(|handle| **handle = std::ptr::null_mut());
        let team = join()?;
        let (handle, made) = team.settle(|| Ok((present(name, handle)?, make(&team)?)))?;
        *handle = Box::into_raw(Box::new(made));
        Ok(())
    })
}
