//! Every choice: the path, the forms, the thresholds, and what to do after a failed check.

mod attempt;
mod build;
mod crossover;
mod general;
mod grid;
mod memory;

use dense::Scalar;

pub use crossover::Crossover;
pub use general::GeneralPath;
pub use grid::GridPath;

use super::{Compressed, Factored};
use crate::error::Result;

/// A way from the user's matrix to results that are checked against it.
pub trait Path<T: Scalar> {
    /// The inverse.
    fn factorize(&self) -> Result<Factored<T>>;
    /// The HSS form of the matrix.
    fn compress(&self) -> Result<Compressed<T>>;
    /// The most memory that [`Self::factorize`] is expected to hold, if its first attempt is good.
    fn expected_bytes(&self) -> Result<usize>;
}
