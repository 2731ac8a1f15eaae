//! The solution of a [`System`] for a batch of right-hand sides.
//!
//! Many go side by side in single precision. Where that has too few digits, the true residuals are solved for again.

use dense::{Complex, MatMut, Matrix, Reborrow, ReborrowMut};
use medium::contrast::Contrast;
use runtime::Job;
use runtime::error::{Result, ensure};

use super::Way;
use super::dissection::Precision;
use super::gmres::{Gmres, Outcome, Preconditioned, STALL};
use super::system::System;
use super::value::{LANES, Lanes, Value};

/// The most steps in a cycle, and the fewest that are worth having.
const CYCLES: [usize; 2] = [40, 3];
/// From so many right-hand sides on, they go side by side.
const LANES_FROM: usize = 3;
/// Rounding may stall an iteration at this relative error.
const ROUNDING: f64 = 1e-11;

/// Overwrites a matrix with the right-hand sides.
pub type RightSides<'a> = &'a dyn Fn(&System, &mut Matrix<Complex>);

/// The arrays of a grid's size that one batch leaves to the next. New memory costs as much as the arithmetic on it.
#[derive(Default)]
pub struct Room {
    lanes: Vec<Vec<Lanes>>,
    singles: Vec<Vec<Complex>>,
    matrices: Vec<Matrix<Complex>>,
}

impl Room {
    /// The bytes for each node that a solve takes with a `batch` of right-hand sides, if its cycles have so many `steps`.
    pub fn bytes_per_node(batch: usize, steps: usize) -> usize {
        let vector = if batch >= LANES_FROM { size_of::<Lanes>() } else { size_of::<Complex>() };
        (steps.max(CYCLES[1]) + 4) * vector + (batch + 1) * size_of::<Complex>()
    }

    /// Its entries are meaningless.
    pub fn take(&mut self, rows: usize, columns: usize) -> Matrix<Complex> {
        self.matrices.retain(|matrix| matrix.ncols() == columns);
        self.matrices.pop().unwrap_or_else(|| Matrix::zeros(rows, columns))
    }

    pub fn leave(&mut self, matrix: Matrix<Complex>) {
        self.matrices.push(matrix);
    }
}

pub struct Solution {
    pub x: Matrix<Complex>,
    /// The passes over the factor.
    pub steps: usize,
    /// The largest relative error, which is above the tolerance if the iteration has stalled.
    error: f64,
}

pub struct Solver<'a> {
    pub job: &'a Job<'a>,
    pub room: &'a mut Room,
    pub way: Way,
    /// The relative error of each solution.
    pub tolerance: f64,
}

impl Solver<'_> {
    /// For `count` right-hand sides. If a factor in single precision stalls, it gives way to one in double precision.
    pub fn solve(
        &mut self,
        system: &mut System,
        contrast: &Contrast,
        count: usize,
        right_sides: RightSides,
    ) -> Result<Solution> {
        let solution = self.iterate(system, count, right_sides);
        let Solution { error, .. } = solution;
        if error <= self.tolerance.max(ROUNDING) {
            return Ok(solution);
        }
        ensure!(
            system.precision() == Precision::Single,
            Accuracy,
            "the linear system on {:?} points stays at an error of {error:.1e}, above {:.1e}: the medium may be at a \
             resonance that is too sharp{}",
            system.grid.size(),
            self.tolerance,
            if system.grid.is_near_cutoff { ", or at a Wood anomaly" } else { "" }
        );
        drop(solution);
        *self.room = Room::default();
        system.factorize(self.job, contrast, Precision::Double)?;
        self.solve(system, contrast, count, right_sides)
    }

    /// The same with the factor that there is, as far as that gets.
    pub fn iterate(&mut self, system: &System, count: usize, right_sides: RightSides) -> Solution {
        let mut x = self.room.take(system.grid.nodes(), count);
        right_sides(system, &mut x);
        let mut last = self.correct(system, x.view_mut(), None);
        let mut steps = last.steps;
        while last.after > self.tolerance && !last.has_stalled {
            let mut residuals = self.room.take(system.grid.nodes(), count);
            right_sides(system, &mut residuals);
            self.subtract_product(system, &x, &mut residuals);
            let mut next = self.correct(system, residuals.view_mut(), Some(&dense::lengths(x.view())));
            dense::zip_entries(x.view_mut(), residuals.view(), &|_, x, change| *x += change);
            self.room.leave(residuals);
            if next.before >= STALL * last.before {
                next = Outcome { after: next.before, has_stalled: true, ..next };
            }
            steps += next.steps;
            last = next;
        }
        Solution { x, steps, error: last.after }
    }

    /// Subtracts `A x` from the `residuals`.
    pub fn subtract_product(
        &mut self,
        system: &System,
        x: &Matrix<Complex>,
        residuals: &mut Matrix<Complex>,
    ) {
        let mut product = Matrix::zeros(x.nrows(), 1);
        for j in 0..x.ncols() {
            system.apply(x.col(j), product.col_mut(0), self.way);
            dense::zip_entries(residuals.view_mut().subcols_mut(j, 1), product.view(), &|_, sum, term| {
                *sum -= term
            });
        }
    }

    /// Replaces the `residuals` by corrections.
    fn correct(&mut self, system: &System, mut residuals: MatMut<Complex>, sizes: Option<&[f64]>) -> Outcome {
        let operator = Operator { system, way: self.way };
        let count = residuals.ncols();
        let in_lanes = count >= LANES_FROM && system.precision() == Precision::Single;
        let group = if in_lanes { LANES } else { 1 };
        let mut all = Outcome::default();
        for first in (0..count).step_by(group) {
            let part = residuals.rb_mut().subcols_mut(first, group.min(count - first));
            let sizes = sizes.map(|sizes| &sizes[first..]);
            let outcome = if in_lanes {
                self.room.singles.clear();
                gmres(self.job, &operator, &mut self.room.lanes, part.rb().nrows(), self.tolerance)
                    .correct(part, sizes)
            } else {
                self.room.lanes.clear();
                gmres(self.job, &operator, &mut self.room.singles, part.rb().nrows(), self.tolerance)
                    .correct(part, sizes)
            };
            all.before = all.before.max(outcome.before);
            all.after = all.after.max(outcome.after);
            all.has_stalled |= outcome.has_stalled;
            all.steps = all.steps.max(outcome.steps);
        }
        all
    }
}

/// With cycles as long as the memory allows.
fn gmres<'a, V: Value>(
    job: &Job,
    operator: &'a Operator,
    spare: &'a mut Vec<Vec<V>>,
    nodes: usize,
    tolerance: f64,
) -> Gmres<'a, V> {
    let [mut most_steps, fewest] = CYCLES;
    while most_steps > fewest && !job.budget.could_hold((most_steps - fewest) * nodes * size_of::<V>()) {
        most_steps = most_steps * 3 / 4;
    }
    Gmres { operator, spare, most_steps, tolerance }
}

struct Operator<'a> {
    system: &'a System,
    way: Way,
}

impl<V: Value> Preconditioned<V> for Operator<'_> {
    fn apply(&self, field: &[V], product: &mut [V]) {
        self.system.apply(field, product, self.way);
    }

    fn precondition(&self, right: Option<&[V]>, field: &mut [V], work: &mut [V]) {
        self.system.precondition(right, field, work, self.way);
    }
}
