//! The C functions that tell about a solver.

use std::ffi::c_char;

use dense::Scalar;

use super::constants::*;
use super::guard::{guard, present};
use super::text::ThreadText;
use super::{hss_last_error, hss_solver, hss_status, with_ranks, with_solver};
use crate::error::{Result, error};
use crate::factor::Inverse;
use crate::solver::Solver;
use crate::tree::Geometry;

/// The determinant of `A`: `*log_abs` gets the natural logarithm of its modulus, and `*phase` its argument,
/// from -pi to pi. It is that of a factor at the tolerance, and is not checked. If the solver holds a coarse
/// factor, the first call builds a direct one for the purpose, which takes its time and memory.
///
/// Fails with `HSS_ERR_STATE` if there is no factor, and with `HSS_ERR_SINGULAR` or `HSS_ERR_ACCURACY` if
/// the direct one cannot be built.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_log_determinant(
    s: Option<&hss_solver>,
    log_abs: Option<&mut f64>,
    phase: Option<&mut f64>,
) -> hss_status {
    with_ranks!(s, hss_log_determinant(), {
        let (log_abs, phase) = (present("log_abs", log_abs)?, present("phase", phase)?);
        let det = s.log_determinant()?;
        (*log_abs, *phase) = (det.log_abs, det.phase);
        Ok(())
    })
}

/// Sets `*bytes` to the most memory that `hss_factor` is expected to hold with the present settings. That is
/// an estimate and no bound. It finds the skeletons, but factors nothing.
///
/// Fails with `HSS_ERR_STATE` if no matrix is set, or as its callbacks do.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_estimate_memory(s: Option<&hss_solver>, bytes: Option<&mut i64>) -> hss_status {
    with_ranks!(s, hss_estimate_memory(), {
        let bytes = present("bytes", bytes)?;
        *bytes = s.expected_bytes()? as i64;
        Ok(())
    })
}

/// Sets `*value` to the statistic `stat`, which is one of `HSS_STAT_*`.
///
/// Fails with `HSS_ERR_STATE` if the factor or the compressed matrix that it describes is not there.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_get_stat(s: Option<&hss_solver>, stat: i32, value: Option<&mut f64>) -> hss_status {
    fn read<T: Scalar>(s: &Solver<T>, stat: i32) -> Result<f64> {
        let [nx, ny] = if let Geometry::Grid(grid) = &*s.geometry { grid.size } else { [0, 0] };
        Ok(match stat {
            HSS_STAT_FACTOR_BYTES => s.factored()?.bytes() as f64,
            HSS_STAT_ERROR_ESTIMATE => s.factored()?.error_estimate,
            HSS_STAT_PASSES => s.factored()?.refinement.passes as f64,
            HSS_STAT_ATTEMPTS => s.factored()?.attempts as f64,
            HSS_STAT_PIVOTED => {
                u8::from(matches!(s.factored()?.inverse, Inverse::Pivoted(_) | Inverse::Whole(_))).into()
            }
            HSS_STAT_FULLY_CHECKED => u8::from(s.factored()?.assurance.is_full).into(),
            HSS_STAT_PATH if s.factored()?.inverse.is_on_grid() => HSS_PATH_GRID.into(),
            HSS_STAT_PATH => HSS_PATH_GENERAL.into(),
            HSS_STAT_COMPRESSED_BYTES => s.compressed()?.bytes() as f64,
            HSS_STAT_UNKNOWNS => s.geometry.unknowns() as f64,
            HSS_STAT_DIMENSION => s.geometry.dim() as f64,
            HSS_STAT_COMPONENTS => s.geometry.components() as f64,
            HSS_STAT_GRID_NX => nx as f64,
            HSS_STAT_GRID_NY => ny as f64,
            HSS_STAT_FIRST_UNKNOWN => s.rows.unknowns().start as f64,
            HSS_STAT_OWN_UNKNOWNS => s.unknowns() as f64,
            HSS_STAT_MESSAGES_SENT => s.team().traffic()[0] as f64,
            HSS_STAT_BYTES_SENT => s.team().traffic()[1] as f64,
            HSS_STAT_SCALAR => if T::IS_COMPLEX { HSS_COMPLEX } else { HSS_REAL }.into(),
            _ => return Err(error!(Argument, "stat is {stat}, which is none of HSS_STAT_*")),
        })
    }
    with_solver!(s, {
        let value = present("value", value)?;
        *value = read(s, stat)?;
        Ok(())
    })
}

/// A table of the factor's sizes, ranks and times by level, for people to read. The library owns the text,
/// which is valid until this thread's next report, or its end.
///
/// If `s` is NULL or has no factor, it fails and returns `hss_last_error()`. It never returns NULL.
/// May run concurrently.
#[unsafe(no_mangle)]
pub extern "C" fn hss_report(s: Option<&hss_solver>) -> *const c_char {
    static REPORT: ThreadText = ThreadText::new();
    match with_solver!(s, s.factored().map(|factored| REPORT.set(&factored.inverse.report()))) {
        HSS_OK => REPORT.get(),
        _ => hss_last_error(),
    }
}
