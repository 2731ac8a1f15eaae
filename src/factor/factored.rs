//! What a factorization leaves: the inverse, and the product that it was checked against.

use std::ops::RangeInclusive;
use std::sync::Arc;

use dense::{MatMut, MatRef, Reborrow, ReborrowMut, Scalar, zip_entries};
use operator::{Conversion, GridMatrix, Operator, Scaled, Scales, take_data};
use team::Space;
use tree::Geometry;

use super::check::{self, Probes};
use super::forms::KernelBlock;
use super::recursion::Hierarchy;
use super::{Assurance, Inverse, WholeLu};

/// From 1e-13 to 1e-1, however the ends were rounded.
pub const TOLERANCES: RangeInclusive<f64> = 0.999e-13..=0.1001;
/// The promised backward error, in tolerances.
pub const PROMISED: f64 = 10.0;
/// The most passes of the inverse in one application.
pub const MOST_PASSES: usize = 60;

/// The HSS form of the matrix itself.
pub type Compressed<T> = Hierarchy<T, KernelBlock<T>>;

/// The fast product with the user's matrix.
#[derive(Clone)]
pub enum Product<T: Scalar> {
    /// Exact.
    Fft(GridMatrix<T>),
    Compressed(Arc<Compressed<T>>),
    Whole(Arc<WholeLu<T>>),
}

impl<T: Scalar> Product<T> {
    /// The product with the equilibrated matrix, if there are scales.
    fn operator(&self) -> &dyn Operator<T> {
        match self {
            Self::Fft(matrix) => matrix,
            Self::Compressed(matrix) => &**matrix,
            Self::Whole(matrix) => &**matrix,
        }
    }

    pub fn scales(&self) -> Option<&Scales> {
        match self {
            Self::Fft(_) => None,
            Self::Compressed(matrix) => matrix.frame.scales.as_ref(),
            Self::Whole(matrix) => matrix.scales.as_ref(),
        }
    }

    /// A lower bound on its norm.
    pub fn norm(&self, geometry: &Geometry) -> f64 {
        check::norm(self, &Probes::on_points(geometry))
    }
}

impl<T: Scalar> Operator<T> for Product<T> {
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        Scaled(self.operator(), self.scales(), Conversion::RestoreMatrix).multiply(x, transposed);
    }

    fn space(&self) -> Space {
        self.operator().space()
    }

    fn write_residual(&self, residual: MatMut<T>, x: MatRef<T>, f: MatRef<T>, transposed: bool) {
        let restored = Scaled(self.operator(), self.scales(), Conversion::RestoreMatrix);
        let operator = if self.scales().is_some() { &restored } else { self.operator() };
        operator.write_residual(residual, x, f, transposed);
    }
}

/// How one application of a factor repeats its inverse, each time on the residual.
#[derive(Clone, Copy)]
pub struct Refinement {
    pub passes: usize,
    /// Whether the inverse is far coarser than the tolerance. Its determinant is then of no use.
    pub coarse: bool,
    /// Whether the passes remove the rounding errors of single arithmetic, so that the whole stays linear.
    pub narrow: bool,
    /// The right-hand sides that go through the passes together.
    pub columns: usize,
}

impl Refinement {
    /// For an inverse that was built at the tolerance.
    pub const DIRECT: Self = Self { passes: 1, coarse: false, narrow: false, columns: 32 };
}

/// The checked inverse of a matrix.
pub struct Factored<T: Scalar> {
    pub inverse: Inverse<T>,
    pub matrix: Product<T>,
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    pub error_estimate: f64,
    pub assurance: Assurance,
    pub refinement: Refinement,
    /// How many times the factorization started.
    pub attempts: usize,
}

impl<T: Scalar> Factored<T> {
    /// One pass of an inverse that is yet to be checked.
    pub fn new(inverse: Inverse<T>, matrix: Product<T>, norm: f64) -> Self {
        let is_full = matches!(&matrix, Product::Fft(matrix) if matrix.convolution.table.is_confirmed);
        Self {
            inverse,
            matrix,
            norm,
            error_estimate: 0.0,
            assurance: Assurance::exact(is_full),
            refinement: Refinement::DIRECT,
            attempts: 1,
        }
    }

    /// All the memory that applying it needs.
    pub fn bytes(&self) -> usize {
        let Self { inverse, matrix, refinement, .. } = self;
        let product = match (inverse.undeflated(), matrix) {
            _ if refinement.passes == 1 => 0,
            (Inverse::Single { .. }, Product::Fft(matrix)) => {
                matrix.convolution.spectrum_bytes() + matrix.coefficients.bytes()
            }
            (_, Product::Fft(matrix)) => matrix.convolution.spectrum_bytes(),
            (_, Product::Compressed(matrix)) => matrix.bytes(),
            (_, Product::Whole(_)) => 0,
        };
        inverse.bytes() + product
    }

    /// Lets `work` have the columns of `x` in groups.
    pub fn in_groups(&self, mut x: MatMut<T>, mut work: impl FnMut(MatMut<T>)) {
        let (count, width) = (x.ncols(), self.refinement.columns);
        for start in (0..count).step_by(width) {
            work(x.rb_mut().subcols_mut(start, width.min(count - start)));
        }
    }

    /// Whether a factor from elsewhere keeps the promise on one right-hand side.
    #[inline(never)]
    pub fn holds(&self, geometry: &Geometry, tolerance: f64) -> bool {
        let probes = match &self.matrix {
            Product::Fft(matrix) => Probes::on_grid(matrix),
            _ => Probes::on_points(geometry),
        };
        check::spot_check(&self.matrix, self, self.norm, &probes) <= PROMISED * tolerance
    }
}

impl<T: Scalar> Operator<T> for Factored<T> {
    #[inline(never)]
    fn multiply(&self, x: MatMut<T>, transposed: bool) {
        let Refinement { passes, narrow, .. } = self.refinement;
        if passes == 1 && !narrow {
            return self.inverse.multiply(x, transposed);
        }
        self.in_groups(x, |mut x| {
            let (f, mut residual) = take_data(x.rb_mut());
            for pass in 0..passes {
                if pass > 0 {
                    self.matrix.write_residual(residual.view_mut(), x.rb(), f.view(), transposed);
                }
                if narrow {
                    self.inverse.add_solution(x.rb_mut(), residual.view_mut(), transposed);
                } else {
                    self.inverse.multiply(residual.view_mut(), transposed);
                    zip_entries(x.rb_mut(), residual.view(), &|_, x, change| *x += change);
                }
            }
        });
    }
}
