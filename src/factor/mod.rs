//! The factorization and the compressed matrix.

mod attempts;
mod build;
mod check;
mod classes;
mod estimate;
pub mod hierarchy;
mod levels;
mod merge;
pub mod modal;
pub mod node;
mod passes;
mod path;
pub mod pivoted;
mod projection;
mod weak;
mod witness;

use std::ops::RangeInclusive;

use dense::{MatMut, Matrix, Reborrow, Scalar};

pub use attempts::{compress, expected_bytes, factorize};
pub use path::{Path, Product};

use crate::operator::{Op, Operator};
use crate::tree::Geometry;
use check::Probes;
use hierarchy::Hierarchy;

/// From 1e-13 to 1e-1, however the ends were rounded.
pub const TOLERANCES: RangeInclusive<f64> = 0.999e-13..=0.1001;
/// The promised backward error, in tolerances.
const PROMISED: f64 = 10.0;
/// The most passes of the factor in one application.
pub const PASSES: usize = 3;

/// The checked inverse of a matrix.
pub struct Factored<T: Scalar> {
    pub inverse: Hierarchy<T>,
    pub matrix: Product<T>,
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    pub error_estimate: f64,
    /// One, unless rounding made a fixed number of refinement steps necessary.
    pub passes: usize,
    /// What the boxes of each level took. A loaded factor does not know.
    pub seconds: Vec<f64>,
}

impl<T: Scalar> Factored<T> {
    /// All the memory that applying it needs.
    pub fn bytes(&self) -> usize {
        self.inverse.bytes() + if self.passes > 1 { self.matrix.bytes() } else { 0 }
    }

    pub fn report(&self) -> String {
        levels::report(&self.inverse, &self.seconds)
    }

    /// Whether a factor from elsewhere keeps the promise on one right-hand side.
    pub fn holds(&self, geometry: &Geometry, tolerance: f64) -> bool {
        check::spot_check(&self.matrix, self, self.norm, &Probes::on_points(geometry)) <= PROMISED * tolerance
    }
}

impl<T: Scalar> Operator<T> for Factored<T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        if self.passes == 1 {
            return self.inverse.multiply(x, transposed);
        }
        let (op, f) = (if transposed { Op::Transpose } else { Op::Plain }, Matrix::copy_of(x.rb()));
        let mut solution = self.inverse.apply(&f, op);
        for _ in 1..self.passes {
            solution
                .add_scaled(1.0, &self.inverse.apply(&self.matrix.residual(solution.clone(), &f, op), op));
        }
        solution.copy_into(x);
    }
}
