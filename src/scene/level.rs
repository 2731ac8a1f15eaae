//! A medium on one grid, and the densities that sources raise in it.

use std::ops::Range;

use dense::{Complex, MatRef, Matrix};
use runtime::Job;
use runtime::error::Result;

use super::contrast::Contrast;
use super::measurement::Terms;
use super::ports::Beams;
use super::system::{Demand, System};
use super::vacuum::Vacuum;
use super::witness::Witness;

/// The most beams whose densities are held at once, and the most bytes that those take if there are over 16.
const MOST_COLUMNS: usize = 64;
const BATCH_BYTES: usize = 1 << 29;
/// The copies of a density that a solve holds.
const COPIES: usize = 4;
/// The share of the progress that the factor gets.
const FACTORING: f64 = 0.6;
/// The witness is solved to this share of the others' residual. That shows their error, and the faint modes that they miss.
const POLISH: f64 = 0.05;

pub struct Level {
    /// The spacing that was asked for.
    pub aim: f64,
    pub contrast: Contrast,
    pub vacuum: Vacuum,
    pub system: System,
    /// The beams that were last solved for.
    pub solves: usize,
}

/// Takes the numbers of some beams, and their densities.
pub type Visit<'a> = dyn FnMut(&Job, &Vacuum, Range<usize>, MatRef<Complex>) -> Result<()> + 'a;

impl Level {
    pub fn new(job: &Job, k: f64, contrast: Contrast, aim: f64) -> Result<Self> {
        let vacuum = Vacuum::new(k, &contrast.lattice, contrast.order())?;
        let system = System::new(job, &vacuum, &contrast.potential)?;
        Ok(Self { aim, contrast, vacuum, system, solves: 0 })
    }

    pub fn bytes(&self) -> usize {
        self.contrast.bytes() + self.system.bytes()
    }

    /// Finds the density `V u` for each of the `beams`, a few at a time. Returns the witness for their `mixture`, and the
    /// error that the linear algebra has left in that mixture of their densities.
    pub fn scatter(
        &mut self,
        job: &Job,
        beams: Beams,
        mixture: &Matrix<Complex>,
        terms: &Terms,
        visit: &mut Visit,
    ) -> Result<(Witness, Matrix<Complex>)> {
        let Terms { tolerance, later_solves, memory_limit, .. } = *terms;
        let count = beams.count();
        let demand = Demand { tolerance, solves: count, later_solves, memory_limit };
        self.solves = count;
        self.system.prepare(&job.stage(0.0..FACTORING), &self.vacuum, demand)?;
        let unknowns = self.vacuum.grid.unknowns();
        let batch = self.batch(job, count);
        let bytes = (batch + COPIES) * unknowns * size_of::<Complex>();
        job.budget.charge(bytes, "the densities")?;
        let mut right_side = Matrix::zeros(unknowns, 1);
        let mut density = Matrix::zeros(unknowns, 1);
        for first in (0..count).step_by(batch) {
            let numbers = first..count.min(first + batch);
            let reached = FACTORING + (1.0 - FACTORING) * first as f64 / count as f64;
            let job = &job.stage(reached..reached);
            let (waves, mut strengths) = beams.some(numbers.clone());
            // The weights are `−V`.
            strengths.scale(-1.0);
            let mut x =
                self.vacuum.send(job, waves, strengths.view(), self.system.coefficient(), tolerance)?;
            dense::add_mul(right_side.view_mut(), x.view(), mixture.rows(numbers.clone()));
            self.system.solve(job, &self.vacuum, Demand { solves: count - first, ..demand }, x.view_mut())?;
            dense::add_mul(density.view_mut(), x.view(), mixture.rows(numbers.clone()));
            visit(job, &self.vacuum, numbers, x.view())?;
        }
        let mut error = self.system.residual(&density, &right_side);
        self.system.estimate(error.col_mut(0), POLISH);
        density.add_scaled(1.0, &error);
        job.budget.release(bytes);
        let Contrast { lattice, wavenumber, .. } = self.contrast;
        Ok((Witness { lattice, wavenumber: wavenumber / lattice.spacing, density }, error))
    }

    /// How many of `count` beams go through the solver together.
    fn batch(&self, job: &Job, count: usize) -> usize {
        let column = self.vacuum.grid.unknowns() * size_of::<Complex>();
        let mut batch = (BATCH_BYTES / column / 16 * 16).clamp(16, MOST_COLUMNS).min(count).max(1);
        while batch > 1 && !job.budget.could_hold(COPIES * (batch + 1) * column) {
            batch /= 2;
        }
        batch
    }
}
