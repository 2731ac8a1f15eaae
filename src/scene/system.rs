//! The Lippmann–Schwinger equation `σ − V G σ = f` on one grid. This is the only file of a scene that drives the solver.
//!
//! A weak medium with few sources is solved by GMRES alone. Otherwise a factor is built, and kept for later calls.

use std::sync::Arc;

use dense::{Complex, MatMut, Matrix, ReborrowMut};
use factor::Factored;
use iterative::{Iteration, Krylov};
use operator::{Coefficient, Coefficients, Convolution, GridMatrix, Op, Operator, Table};
use plan::{GridPath, Method, Request};
use runtime::error::{Result, ensure};
use runtime::{Job, system};
use team::Team;

use super::vacuum::Vacuum;

/// What a factor costs, and each solve with it, in steps of GMRES without one.
const FACTOR_COST: f64 = 60.0;
const SOLVE_COST: f64 = 6.0;
/// GMRES alone takes about one step for each digit, and this many for each radian by which the medium delays a wave.
const STEPS_PER_RADIAN: f64 = 1.0;
/// The most steps with which a factor's solution is improved, and those between restarts.
const MOST_STEPS: usize = 200;
const RESTART: usize = 40;

/// What a caller is about to ask for.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The relative residual.
    pub tolerance: f64,
    /// The right-hand sides that are still to come.
    pub solves: usize,
    /// Those that may follow in the same call.
    pub later_solves: usize,
    pub memory_limit: Option<usize>,
}

pub struct System {
    matrix: GridMatrix<Complex>,
    factored: Option<Factored<Complex>>,
    /// The largest phase by which the medium delays a wave along a row or a column.
    delay: f64,
    /// The steps of GMRES that were taken without a factor.
    plain_steps: usize,
    solves: usize,
}

impl System {
    pub fn new(job: &Job, vacuum: &Vacuum, potential: &Matrix<Complex>) -> Result<Self> {
        let bytes = Convolution::<Complex>::expected_bytes(vacuum.grid.size, true, 1) + potential.bytes();
        job.budget.charge(bytes, "the FFT product")?;
        let table =
            Table::new(job, Team::alone(), &vacuum.grid, vacuum.kernel(), vacuum.source.stencil(), true)?;
        let b = Coefficient::from_fn(potential.as_slice().len(), |i| -potential.as_slice()[i]);
        let matrix = GridMatrix {
            convolution: Arc::new(Convolution::new(table)),
            coefficients: Arc::new(Coefficients { b, ..Coefficients::shift(Complex::ONE) }),
        };
        Ok(Self { matrix, factored: None, delay: delay(potential, vacuum.kh), plain_steps: 0, solves: 0 })
    }

    /// `−V`.
    pub fn coefficient(&self) -> &Coefficient<Complex> {
        &self.matrix.coefficients.b
    }

    pub fn bytes(&self) -> usize {
        self.matrix.convolution.bytes() + self.matrix.coefficients.bytes() + self.factor_bytes()
    }

    pub fn factor_bytes(&self) -> usize {
        self.factored.as_ref().map_or(0, |factored| factored.inverse.bytes())
    }

    /// Builds the factor now, unless iterating without one is expected to be cheaper.
    pub fn prepare(&mut self, job: &Job, vacuum: &Vacuum, demand: Demand) -> Result<()> {
        let expected = STEPS_PER_RADIAN * self.delay - demand.tolerance.log10();
        let affordable = self.affordable_steps(demand.solves);
        let fits = job.budget.could_hold(affordable * vacuum.grid.unknowns() * size_of::<Complex>());
        if self.factored.is_none() && (expected > affordable as f64 || !fits) {
            self.factor(job, vacuum, demand)?;
        }
        Ok(())
    }

    /// Replaces each right-hand side by its solution.
    pub fn solve(
        &mut self,
        job: &Job,
        vacuum: &Vacuum,
        demand: Demand,
        mut x: MatMut<Complex>,
    ) -> Result<()> {
        let mut done = 0;
        while self.factored.is_none() && done < x.ncols() {
            let column = dense::columns(x.rb_mut()).nth(done).expect("the column is there");
            if self.iterate(column, demand.tolerance, self.affordable_steps(demand.solves - done)) {
                done += 1;
            } else {
                self.factor(job, vacuum, Demand { solves: demand.solves - done, ..demand })?;
            }
        }
        self.solves += x.ncols();
        let Some(factored) = &self.factored else { return Ok(()) };
        let residual = self.solve_with(factored, x.rb_mut().get_mut(.., done..), demand.tolerance);
        ensure!(
            residual <= demand.tolerance,
            Accuracy,
            "the linear system on {:?} points stays at a residual of {residual:.1e}, above {:.1e}: the medium may be at a \
             resonance that is too sharp",
            vacuum.grid.size,
            demand.tolerance
        );
        Ok(())
    }

    /// `f − A x`.
    pub fn residual(&self, x: &Matrix<Complex>, f: &Matrix<Complex>) -> Matrix<Complex> {
        self.matrix.residual(x.clone(), f, Op::Plain)
    }

    /// Replaces a right-hand side by its solution at a loose `tolerance`, or by the best that a few steps give.
    pub fn estimate(&self, column: &mut [Complex], tolerance: f64) {
        let iteration = Iteration {
            method: Krylov::Gmres { restart: RESTART },
            matrix: &self.matrix,
            preconditioner: self.factored.as_ref().map(|factored| &factored.inverse as _),
            op: Op::Plain,
            tolerance,
            max_iterations: RESTART,
        };
        let f = dense::collect(column.iter_mut().map(std::mem::take));
        iteration.improve(column, &f);
    }

    /// The most steps for each of so many solves at which GMRES alone is cheaper than a factor. What earlier calls have
    /// spent counts, so that a long series of single solves gets its factor in the end.
    fn affordable_steps(&self, solves: usize) -> usize {
        let wasted = (self.plain_steps as f64 - SOLVE_COST * self.solves as f64).max(0.0);
        (SOLVE_COST + (FACTOR_COST - wasted).max(0.0) / solves.max(1) as f64) as usize
    }

    /// Solves by GMRES alone, or else leaves the right-hand side as it was. Returns whether it has succeeded.
    fn iterate(&mut self, column: &mut [Complex], tolerance: f64, most_steps: usize) -> bool {
        let iteration = Iteration {
            method: Krylov::Gmres { restart: most_steps },
            matrix: &self.matrix,
            preconditioner: None,
            op: Op::Plain,
            tolerance,
            max_iterations: most_steps,
        };
        let mut x = dense::zeros(column.len());
        let (steps, residual) = iteration.improve(&mut x, column);
        self.plain_steps += steps;
        if residual <= tolerance {
            column.copy_from_slice(&x);
        }
        residual <= tolerance
    }

    fn factor(&mut self, job: &Job, vacuum: &Vacuum, demand: Demand) -> Result<()> {
        let held = job.budget.used();
        let memory = demand.memory_limit.unwrap_or(usize::MAX).min(system::total_memory());
        let request = Request {
            tolerance: demand.tolerance,
            method: Method::Auto,
            solves: demand.solves + demand.later_solves,
            memory,
        };
        let path = GridPath::new(job, vacuum.grid, self.matrix.clone(), Some(&vacuum.source), request)?;
        self.factored = Some(path.factorize(None)?.0);
        job.budget.rewind(held);
        job.budget.charge(self.factor_bytes(), "the factor")
    }

    /// Returns the largest relative residual.
    fn solve_with(&self, factored: &Factored<Complex>, x: MatMut<Complex>, tolerance: f64) -> f64 {
        let iteration = Iteration {
            method: Krylov::Gmres { restart: RESTART },
            matrix: &self.matrix,
            preconditioner: Some(&factored.inverse),
            op: Op::Plain,
            tolerance,
            max_iterations: MOST_STEPS,
        };
        let mut worst: f64 = 0.0;
        factored.in_groups(x, |mut x| {
            let correct = |x: MatMut<Complex>, residual: MatMut<Complex>| {
                factored.inverse.add_solution(x, residual, false)
            };
            let (f, residuals) = iterative::refine(&self.matrix, correct, x.rb_mut(), false, tolerance);
            for (j, (x, left)) in dense::columns(x).zip(residuals).enumerate() {
                let left = if left <= tolerance { left } else { iteration.improve(x, f.col(j)).1 };
                worst = if left.is_nan() { f64::INFINITY } else { worst.max(left) };
            }
        });
        worst
    }
}

fn delay(potential: &Matrix<Complex>, kh: f64) -> f64 {
    let mut along_columns = vec![0.0; potential.nrows()];
    let mut largest: f64 = 0.0;
    for y in 0..potential.ncols() {
        let mut along_row = 0.0;
        for (sum, value) in along_columns.iter_mut().zip(potential.col(y)) {
            let change = (kh * kh + value.l1_norm()).sqrt() - kh;
            *sum += change;
            along_row += change;
        }
        largest = largest.max(along_row);
    }
    along_columns.into_iter().fold(largest, f64::max)
}
