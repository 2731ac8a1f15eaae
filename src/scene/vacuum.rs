//! The way between a grid and points in vacuum, by the Green's function. So a point need not lie on the grid, and a weak
//! scattered field is never the difference of two strong ones. Lengths are in cells.

use dense::{Complex, MatRef, Matrix};
use field::Sum;
use medium::lattice::{Lattice, Point};
use operator::{Coefficient, Family, Green, Kernel};
use runtime::Job;
use runtime::error::Result;
use team::Team;
use tree::{Geometry, Grid};

use super::ports::Wave;

/// The order of the corrected trapezoidal rule.
const ORDER: i32 = 10;
/// The tolerance of sums between the grid and points, over that of a solve.
const SUMS: f64 = 0.1;

pub struct Vacuum {
    grid: Grid,
    kernel: Kernel<Complex>,
    kh: f64,
    spacing: f64,
}

impl Vacuum {
    pub fn new(kh: f64, lattice: &Lattice) -> Result<Self> {
        let grid = Grid::new(lattice.size, lattice.first.map(|x| x / lattice.spacing), [1.0; 2])?;
        let kernel = Green { family: Family::Helmholtz, k: kh.into(), order: ORDER }.kernel(&grid)?;
        Ok(Self { grid, kernel, kh, spacing: lattice.spacing })
    }

    /// Each of the `waves` at the `offsets`, which are not on a source.
    pub fn waves_at(&self, job: &Job, waves: &[Wave], offsets: &[Point]) -> Result<Matrix<Complex>> {
        let points = self.in_cells(offsets);
        let sources = dense::collect(waves.iter().filter_map(Wave::point));
        if !sources.is_empty() {
            return self
                .kernel
                .session(job, || self.kernel.callback.block(2, &points, &self.in_cells(&sources)));
        }
        let mut values = Matrix::zeros(offsets.len(), waves.len());
        for (values, angle) in dense::columns(values.view_mut()).zip(waves.iter().filter_map(Wave::angle)) {
            let (sin, cos) = angle.sin_cos();
            for (value, [x, y]) in values.iter_mut().zip(points.as_chunks().0) {
                *value = Complex::cis(self.kh * (x * cos + y * sin));
            }
        }
        Ok(values)
    }

    /// Overwrites the `fields` with one for each column of the `strengths` of sources at the `offsets`.
    pub fn send(
        &self,
        job: &Job,
        offsets: &[Point],
        strengths: MatRef<Complex>,
        tolerance: f64,
        fields: &mut Matrix<Complex>,
    ) -> Result<()> {
        self.with_sum(job, offsets, tolerance, &mut |sum| {
            field::point_sources(sum, &self.grid, strengths, fields.view_mut())
        })
    }

    /// The field of each of the `densities` at the `offsets`, which is the transpose of [`Self::send`].
    pub fn receive(
        &self,
        job: &Job,
        offsets: &[Point],
        densities: MatRef<Complex>,
        tolerance: f64,
    ) -> Result<Matrix<Complex>> {
        let mut values = Matrix::zeros(offsets.len(), densities.ncols());
        self.with_sum(job, offsets, tolerance, &mut |sum| {
            field::potential(sum, &self.grid, densities, values.view_mut())
        })?;
        Ok(values)
    }

    fn in_cells(&self, offsets: &[Point]) -> Vec<f64> {
        dense::collect(offsets.iter().flatten().map(|x| x / self.spacing))
    }

    fn with_sum(
        &self,
        job: &Job,
        offsets: &[Point],
        tolerance: f64,
        work: &mut dyn FnMut(&Sum<Complex>) -> Result<()>,
    ) -> Result<()> {
        let held = job.budget.used();
        work(&Sum {
            job,
            team: Team::alone(),
            geometry: &Geometry::Grid(self.grid),
            kernel: &self.kernel,
            c: &Coefficient::constant(Complex::ONE),
            targets: &self.in_cells(offsets),
            tolerance: SUMS * tolerance,
        })?;
        job.budget.rewind(held);
        Ok(())
    }
}
