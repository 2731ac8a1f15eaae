//! The surroundings of a medium: their Green's function on a grid, and the way between the grid and the ports.
//!
//! The grid has unit spacing, and its wavenumber is the phase that a wave gains in a cell. So no units reach the solver.

use std::f64::consts::PI;

use dense::{Complex, MatMut, MatRef, Matrix, parallel};
use field::Sum;
use operator::{BlockFn, Callback, Coefficient, Family, Green, Source};
use runtime::Job;
use runtime::error::Result;
use team::Team;
use tree::{Geometry, Grid};

use super::lattice::{Lattice, Point};
use super::ports::{Wave, far_factor};

/// The tolerance of sums between the grid and points, over that of a solve.
const SUMS: f64 = 0.1;
/// The plane waves in one product.
const ANGLES: usize = 256;

pub struct Vacuum {
    pub grid: Grid,
    /// The corrected trapezoidal rule.
    pub source: Source<Complex>,
    pub kh: f64,
    spacing: f64,
}

impl Vacuum {
    pub fn new(k: f64, lattice: &Lattice, order: i32) -> Result<Self> {
        let kh = k * lattice.spacing;
        let grid = Grid::new(lattice.size, lattice.first.map(|x| x / lattice.spacing), [1.0; 2])?;
        let source = Green { family: Family::Helmholtz, k: kh.into(), order }.source(&grid)?;
        Ok(Self { grid, source, kh, spacing: lattice.spacing })
    }

    pub fn kernel(&self) -> &Callback<BlockFn<f64, Complex>> {
        match &self.source {
            Source::Kernel { callback, .. } => callback,
            Source::Entries(_) => unreachable!("a Green's function is a kernel"),
        }
    }

    /// Each of the `waves` at the `offsets`, which are not on a source.
    pub fn waves_at(&self, job: &Job, waves: &[Wave], offsets: &[Point]) -> Result<Matrix<Complex>> {
        let points = dense::collect(offsets.iter().flatten().map(|x| x / self.spacing));
        if waves.iter().all(|wave| wave.angle().is_none()) {
            return self.kernel().session(job, || self.kernel().block(2, &points, &self.sources(waves)));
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

    /// The field on the grid, times `weights`, for each column of the `strengths` of the `waves`. Those are of one kind.
    pub fn send(
        &self,
        job: &Job,
        waves: &[Wave],
        strengths: MatRef<Complex>,
        weights: &Coefficient<Complex>,
        tolerance: f64,
    ) -> Result<Matrix<Complex>> {
        let mut fields = Matrix::zeros(self.grid.unknowns(), strengths.ncols());
        if waves.iter().all(|wave| wave.angle().is_some()) {
            parallel::map(dense::columns(fields.view_mut()).enumerate(), |(j, field)| {
                let all =
                    waves.iter().filter_map(Wave::angle).zip(dense::column(strengths, j).iter().copied());
                let active = dense::collect(all.filter(|(_, strength)| *strength != Complex::ZERO));
                active.chunks(ANGLES).for_each(|waves| self.add_plane_waves(waves, field));
                weights.multiply(0, field);
            });
        } else {
            self.with_sum(job, waves, weights, tolerance, &mut |sum| {
                field::point_sources(sum, &self.grid, self.source.stencil(), strengths, fields.view_mut())
            })?;
        }
        Ok(fields)
    }

    /// The integral of each density against each of the `waves`, which is the transpose of [`Self::send`].
    pub fn receive(
        &self,
        job: &Job,
        waves: &[Wave],
        densities: MatRef<Complex>,
        tolerance: f64,
    ) -> Result<Matrix<Complex>> {
        let ones = Coefficient(vec![Complex::ONE]);
        let mut values = Matrix::zeros(waves.len(), densities.ncols());
        if waves.iter().all(|wave| wave.angle().is_some()) {
            let angles = dense::collect(waves.iter().filter_map(Wave::angle).map(|angle| angle - PI));
            field::far_field(job, &self.grid, self.kh.into(), &ones, &angles, densities, values.view_mut())?;
            let scale = far_factor(self.kh).inv();
            values.as_mut_slice().iter_mut().for_each(|value| *value *= scale);
        } else {
            self.with_sum(job, waves, &ones, tolerance, &mut |sum| {
                field::potential(sum, &self.grid, self.source.stencil(), densities, values.view_mut())
            })?;
        }
        Ok(values)
    }

    /// Each of the `waves` is an angle and a strength.
    fn add_plane_waves(&self, waves: &[(f64, Complex)], field: &mut [Complex]) {
        let [nx, ny] = self.grid.size;
        let phase = |axis: usize, step: usize| self.kh * (self.grid.origin[axis] + step as f64);
        let across = Matrix::from_fn(nx, waves.len(), |x, j| Complex::cis(phase(0, x) * waves[j].0.cos()));
        let up = Matrix::from_fn(ny, waves.len(), |y, j| {
            waves[j].1 * Complex::cis(phase(1, y) * waves[j].0.sin())
        });
        dense::add_mul(MatMut::from_column_major_slice_mut(field, nx, ny), across.view(), up.t());
    }

    /// The grid's coordinates of point sources.
    fn sources(&self, waves: &[Wave]) -> Vec<f64> {
        dense::collect(waves.iter().filter_map(Wave::point).flatten().map(|x| x / self.spacing))
    }

    fn with_sum(
        &self,
        job: &Job,
        waves: &[Wave],
        c: &Coefficient<Complex>,
        tolerance: f64,
        work: &mut dyn FnMut(&Sum<Complex>) -> Result<()>,
    ) -> Result<()> {
        let held = job.budget.used();
        work(&Sum {
            job,
            team: Team::alone(),
            geometry: &Geometry::Grid(self.grid),
            kernel: self.kernel(),
            built_in: true,
            c,
            targets: &self.sources(waves),
            tolerance: SUMS * tolerance,
        })?;
        job.budget.rewind(held);
        Ok(())
    }
}
