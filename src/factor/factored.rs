//! What a factorization leaves: the inverse, and the product that it was checked against.

use std::ops::RangeInclusive;
use std::sync::Arc;

use dense::{LogDet, MatMut, Matrix, Reborrow, Scalar};

use super::check::{self, Probes};
use super::forms::{KernelBlock, Node, Stage};
use super::recursion::{Frame, Hierarchy};
use crate::operator::{GridMatrix, Op, Operator};
use crate::tree::Geometry;

/// From 1e-13 to 1e-1, however the ends were rounded.
pub const TOLERANCES: RangeInclusive<f64> = 0.999e-13..=0.1001;
/// The promised backward error, in tolerances.
const PROMISED: f64 = 10.0;
/// The most passes of the factor in one application.
pub const PASSES: usize = 3;

/// The HSS form of the matrix itself.
pub type Compressed<T> = Hierarchy<T, KernelBlock<T>>;

/// The fast product with the user's matrix.
#[derive(Clone)]
pub enum Product<T: Scalar> {
    /// Exact.
    Fft(GridMatrix<T>),
    Compressed(Arc<Compressed<T>>),
}

impl<T: Scalar> Product<T> {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Fft(matrix) => matrix.convolution.bytes(),
            Self::Compressed(matrix) => matrix.bytes(),
        }
    }
}

impl<T: Scalar> Operator<T> for Product<T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        match self {
            Self::Fft(matrix) => matrix.multiply(x, transposed),
            Self::Compressed(matrix) => matrix.multiply(x, transposed),
        }
    }
}

/// An approximate inverse, by the way in which its boxes were eliminated.
pub enum Inverse<T: Scalar> {
    Scattering(Hierarchy<T, Node<T>>),
    Pivoted(Hierarchy<T, Stage<T>>),
}

macro_rules! with_hierarchy {
    ($inverse:expr, $hierarchy:ident => $body:expr) => {
        match $inverse {
            Inverse::Scattering($hierarchy) => $body,
            Inverse::Pivoted($hierarchy) => $body,
        }
    };
}

impl<T: Scalar> Inverse<T> {
    pub fn frame(&self) -> &Arc<Frame<T>> {
        with_hierarchy!(self, hierarchy => &hierarchy.frame)
    }

    pub fn log_det(&self) -> LogDet {
        with_hierarchy!(self, hierarchy => hierarchy.log_det())
    }
}

impl<T: Scalar> Operator<T> for Inverse<T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        with_hierarchy!(self, hierarchy => hierarchy.multiply(x, transposed));
    }
}

/// The checked inverse of a matrix.
pub struct Factored<T: Scalar> {
    pub inverse: Inverse<T>,
    pub matrix: Product<T>,
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    pub error_estimate: f64,
    /// One, unless rounding made a fixed number of refinement steps necessary.
    pub passes: usize,
}

impl<T: Scalar> Factored<T> {
    /// All the memory that applying it needs.
    pub fn bytes(&self) -> usize {
        with_hierarchy!(&self.inverse, hierarchy => hierarchy.bytes())
            + if self.passes > 1 { self.matrix.bytes() } else { 0 }
    }

    pub fn report(&self) -> String {
        with_hierarchy!(&self.inverse, hierarchy => hierarchy.report())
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
