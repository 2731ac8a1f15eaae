//! The fields of densities, and of point sources.

use dense::{MatMut, MatRef, Matrix, Scalar};

use super::Solver;
use super::products::check_finite;
use crate::error::{Result, ensure, error};
use crate::factor::Product;
use crate::field::{self, Direction, Sum};
use crate::operator::{Family, Green, GridMatrix};
use crate::runtime::Job;

/// A call is long, and reports its progress, if its direct sum has this many terms: a few hundredths of a second.
const LONG: f64 = 1e7;
/// `hss_field` takes an FFT for each column, which costs as much as this many targets of a direct sum.
const TARGETS_PER_FFT: usize = 32;

impl<T: Scalar> Solver<T> {
    /// The field `K c x` at targets off the unknowns.
    pub fn evaluate(&self, targets: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        let m = targets.len() / self.geometry.dim();
        self.new_field(m, m, density.ncols(), |job, field| {
            let sum = self.sum(job, "hss_evaluate", targets)?;
            field::check_apart(&self.geometry, targets)?;
            self.rows.read(job, density, |density| sum.apply(Direction::ToTargets, density, field.view_mut()))
        })
    }

    /// Overwrites `field` with `c Kᵀ u`, the field at the unknowns of sources with the `strengths` u.
    pub fn evaluate_transpose(&self, targets: &[f64], strengths: MatRef<T>, field: MatMut<T>) -> Result<()> {
        self.run_sum(strengths.nrows(), strengths.ncols(), |job| {
            let sum = self.sum(job, "hss_evaluate_transpose", targets)?;
            field::check_apart(&self.geometry, targets)?;
            self.team().agree_on_array("u", (0..strengths.ncols()).map(|j| dense::column(strengths, j)));
            self.rows.update(job, field, |field| sum.apply(Direction::ToUnknowns, strengths, field))
        })
    }

    /// The far field of `c x` in the directions `angles`.
    pub fn far_field(&self, angles: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        let Green { family, k, .. } = self.rule("hss_far_field")?;
        ensure!(
            family == Family::Helmholtz,
            Unsupported,
            "hss_far_field needs the kernel HSS_HELMHOLTZ, but the built-in kernel is {family:?}"
        );
        let (band, c) = (self.rows.band.grid("hss_far_field")?, &self.problem.coefficients.c);
        ensure!(
            !band.is_periodic() && self.problem.kernel().is_some_and(|kernel| kernel.image.is_none()),
            Unsupported,
            "hss_far_field is that of free space, but the kernel has a period or an image: use hss_field"
        );
        for (i, angle) in angles.iter().enumerate() {
            ensure!(angle.is_finite(), NotFinite, "angle {i} is {angle} (counting from 0)");
        }
        self.team().agree_on_array("angles", [angles]);
        self.new_field(angles.len(), angles.len(), density.ncols(), |job, pattern| {
            self.rows.read(job, density, |density| {
                field::far_field(job, band, k, c, angles, density, pattern.view_mut())
            })?;
            self.team().space().add_up(pattern.as_mut_slice());
            Ok(())
        })
    }

    /// The volume potential of `c x` at any targets.
    pub fn potential(&self, targets: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        self.rule("hss_field")?;
        let grid = self.geometry.grid("hss_field")?;
        let m = targets.len() / 2;
        self.new_field(m, m + TARGETS_PER_FFT, density.ncols(), |job, field| {
            let sum = self.sum(job, "hss_field", targets)?;
            self.rows.read(job, density, |density| field::potential(&sum, grid, density, field.view_mut()))
        })
    }

    /// The built-in kernel, which `function` needs.
    fn rule(&self, function: &str) -> Result<Green> {
        self.problem.source()?.kernel().and_then(|kernel| kernel.green).ok_or_else(|| {
            error!(
                Unsupported,
                "{function} needs a built-in kernel from hss_set_green_kernel, but the matrix comes from a callback"
            )
        })
    }

    /// The matrix between `targets` and the unknowns, which `function` applies.
    fn sum<'a>(&'a self, job: &'a Job<'a>, function: &str, targets: &'a [f64]) -> Result<Sum<'a, T>> {
        let Some(kernel) = self.problem.source()?.kernel() else {
            return Err(error!(
                Unsupported,
                "{function} needs a kernel, but the matrix is given by its entries"
            ));
        };
        field::check_finite(self.geometry.dim(), targets)?;
        let (team, geometry) = (self.team(), &*self.rows.band);
        team.agree_on_array("targets", [targets]);
        let (c, tolerance) = (&self.problem.coefficients.c, self.problem.tolerance);
        Ok(Sum { job, team, geometry, kernel, c, targets, tolerance })
    }

    /// That many `columns` of a field at that many `places`, filled by work like a sum for that many `targets`.
    fn new_field(
        &self,
        places: usize,
        targets: usize,
        columns: usize,
        fill: impl FnOnce(&Job, &mut Matrix<T>) -> Result<()> + Send,
    ) -> Result<Matrix<T>> {
        self.run_sum(targets, columns, |job| {
            let rows = self.geometry.components() * places;
            job.budget.charge(rows * columns * size_of::<T>(), "the field")?;
            let mut field = Matrix::zeros(rows, columns);
            fill(job, &mut field)?;
            check_finite(field.view()).map(|()| field)
        })
    }

    /// Runs a sum for that many `targets` and `columns`, with progress if it is long.
    fn run_sum<R: Send>(
        &self,
        targets: usize,
        columns: usize,
        work: impl FnOnce(&Job) -> Result<R> + Send,
    ) -> Result<R> {
        let is_long = targets as f64 * columns as f64 * self.geometry.unknowns() as f64 >= LONG;
        if is_long { self.run_long(work) } else { self.run(work) }
    }

    /// The exact product, for [`Self::evaluate_on_grid`].
    pub fn exact(&self) -> Result<GridMatrix<T>> {
        let invariant = self.factored().is_ok() || self.problem.invariant_grid(&self.geometry)?.is_some();
        match invariant.then(|| self.matrix()).transpose()? {
            Some(Product::Fft(matrix)) => Ok(matrix),
            _ => Err(error!(
                Unsupported,
                "hss_evaluate_on_grid needs a translation-invariant kernel on a grid"
            )),
        }
    }

    /// Replaces each density `x` by its field `K c x` on the grid, with the quadrature's corrections.
    pub fn evaluate_on_grid(&self, matrix: &GridMatrix<T>, x: MatMut<T>) -> Result<()> {
        self.replace_columns(x, &|x| matrix.field(x))
    }
}
