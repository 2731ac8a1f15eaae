//! The C functions that tell about a solver.

use std::ffi::c_char;

use dense::Scalar;

use super::constants::*;
use super::guard::{guard, present};
use super::text::ThreadText;
use super::{hss_last_error, hss_solver, hss_status, with_solver};
use crate::error::{Result, error};
use crate::factor::Inverse;
use crate::solver::Solver;

/// The logarithm of the determinant's modulus, and its argument in radians. If the factor is a coarse one, the first
/// call builds one at the tolerance for the purpose.
#[unsafe(no_mangle)]
pub extern "C" fn hss_log_determinant(
    s: Option<&hss_solver>,
    log_abs: Option<&mut f64>,
    phase: Option<&mut f64>,
) -> hss_status {
    with_solver!(s, {
        let (log_abs, phase) = (present("log_abs", log_abs)?, present("phase", phase)?);
        let det = s.log_determinant()?;
        (*log_abs, *phase) = (det.log_abs, det.phase);
        Ok(())
    })
}

/// Estimates the most memory that `hss_factor` will hold. It finds the skeletons, but factors nothing.
#[unsafe(no_mangle)]
pub extern "C" fn hss_estimate_memory(s: Option<&hss_solver>, bytes: Option<&mut i64>) -> hss_status {
    with_solver!(s, {
        let bytes = present("bytes", bytes)?;
        *bytes = s.expected_bytes()? as i64;
        Ok(())
    })
}

/// Reads a statistic.
///
/// Of a factor: `HSS_STAT_FACTOR_BYTES` is all that `hss_apply_inverse` needs. `HSS_STAT_ERROR_ESTIMATE` is
/// the backward error that the self-check found. `HSS_STAT_FULLY_CHECKED` is 1 if that saw the whole matrix, and 0 if
/// it sampled. `HSS_STAT_PASSES` is how often `hss_apply_inverse` goes through the factor: once for a direct one, and
/// more for a coarse one. `HSS_STAT_ATTEMPTS` is how often the factorization started. `HSS_STAT_PIVOTED` is 1 for the
/// larger, pivoted factor of a matrix that is ill-conditioned or hardly compresses, and else 0. `HSS_STAT_PATH` is
/// `HSS_PATH_GRID` or `HSS_PATH_GENERAL`.
///
/// After `hss_compress`: `HSS_STAT_COMPRESSED_BYTES`. Of any solver: `HSS_STAT_UNKNOWNS`, and
/// `HSS_STAT_SCALAR`, which is `HSS_REAL` or `HSS_COMPLEX`.
#[unsafe(no_mangle)]
pub extern "C" fn hss_get_stat(s: Option<&hss_solver>, stat: i32, value: Option<&mut f64>) -> hss_status {
    fn read<T: Scalar>(s: &Solver<T>, stat: i32) -> Result<f64> {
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

/// A table of the factor's sizes, ranks and times by level, or else the reason why there is none.
/// It is valid until this thread's next report.
#[unsafe(no_mangle)]
pub extern "C" fn hss_report(s: Option<&hss_solver>) -> *const c_char {
    static REPORT: ThreadText = ThreadText::new();
    match with_solver!(s, s.factored().map(|factored| REPORT.set(&factored.inverse.report()))) {
        HSS_OK => REPORT.get(),
        _ => hss_last_error(),
    }
}
