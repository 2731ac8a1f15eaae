//! What a call asks of each grid.

use dense::{Complex, MatMut};
use medium::contrast::Subject;
use runtime::Job;
use runtime::error::Result;

use super::level::Level;
use super::witness::Witness;

/// A matrix of physical quantities that can be found on any grid.
pub trait Measurement: Send {
    /// Its rows and columns.
    fn size(&self) -> [usize; 2];

    /// Overwrites `result`, but only if it succeeds.
    fn measure(
        &mut self,
        job: &Job,
        subject: &Subject,
        level: &mut Level,
        terms: &mut Terms,
        result: MatMut<Complex>,
    ) -> Result<Witness>;

    /// A far cheaper one with the same relative error, if there is one.
    fn sample(&self) -> Option<Box<dyn Measurement>> {
        None
    }

    /// One that takes a single solve and needs the same tolerance, if this one would be dear to do twice.
    fn pilot(&self) -> Option<Box<dyn Measurement>> {
        None
    }
}

/// What holds for the linear algebra on all grids of a call.
#[derive(Clone, Copy)]
pub struct Terms {
    /// The error that it may leave, relative to the result.
    pub error: f64,
    /// The relative error of each solve. It is lowered if the result turns out to magnify that.
    pub tolerance: f64,
}

impl Terms {
    /// The least tolerance that a solve can reach.
    pub const FINEST: f64 = 1e-13;

    pub fn new(error: f64) -> Self {
        Self { error, tolerance: (error / 2.0).max(Self::FINEST) }
    }
}
