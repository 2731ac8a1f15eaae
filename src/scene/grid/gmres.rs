//! GMRES on many right-hand sides in step, so that they share each pass over the factor.
//!
//! The preconditioner stands on the left. It is nearly the inverse, so the residuals are nearly the errors of the fields.
//! They are judged as such, and the last one is added to the solution.

use dense::{Complex, Matrix, parallel};

/// One cycle gains no more than this. The rounding in a factor of single precision would spoil more.
const MOST_GAIN: f64 = 1e-5;
/// A cycle that leaves more than this of the error has stalled.
const STALL: f64 = 0.7;
/// Adding the last residual leaves the root of the last step's gain, but is trusted no further than this.
const MOST_CREDIT: f64 = 0.05;

/// Replaces each column by its product with a matrix.
pub type Map<'a> = &'a dyn Fn(&mut Matrix<Complex>);

pub struct Gmres<'a> {
    pub matrix: Map<'a>,
    pub preconditioner: Map<'a>,
    /// The steps between restarts.
    pub restart: usize,
}

pub struct Solution {
    pub x: Matrix<Complex>,
    /// The products with the matrix.
    pub steps: usize,
    /// The largest relative error, which is above the tolerance if the iteration has stalled.
    pub error: f64,
}

impl Gmres<'_> {
    pub fn solve(&self, f: &Matrix<Complex>, tolerance: f64) -> Solution {
        let mut x = copy(f);
        (self.preconditioner)(&mut x);
        let mut steps = 0;
        let mut before = f64::INFINITY;
        loop {
            let mut residual = copy(&x);
            (self.matrix)(&mut residual);
            dense::zip_entries(residual.view_mut(), f.view(), &|_, value, f| *value = f - *value);
            (self.preconditioner)(&mut residual);
            steps += 1;
            let sizes = dense::lengths(x.view());
            let mut columns =
                dense::collect(dense::lengths(residual.view()).into_iter().zip(sizes).map(Column::new));
            let error = worst(columns.iter().map(Column::error));
            let expected = if steps == 1 { error * credit(error) } else { error };
            if expected <= tolerance || error >= STALL * before || !error.is_finite() {
                dense::zip_entries(x.view_mut(), residual.view(), &|_, x, change| *x += change);
                return Solution { x, steps, error: expected };
            }
            before = error;
            let left = self.cycle(&mut x, residual, &mut columns, tolerance.max(MOST_GAIN * error));
            steps += columns[0].triangle.len();
            // The sizes are those of the first guess, which a resonance may have made far too large.
            if left <= tolerance && error < STALL {
                return Solution { x, steps, error: left };
            }
        }
    }

    /// Improves `x` until the errors are within the `goal`, or it is time to restart. Returns the largest.
    fn cycle(
        &self,
        x: &mut Matrix<Complex>,
        mut next: Matrix<Complex>,
        columns: &mut [Column],
        goal: f64,
    ) -> f64 {
        let lengths = dense::collect(columns.iter().map(|column| column.right[0].re));
        next.scale_cols(&dense::reciprocals(&lengths));
        let mut basis = vec![next];
        let mut left = f64::INFINITY;
        while left > goal && basis.len() <= self.restart {
            let mut next = copy(&basis[basis.len() - 1]);
            (self.matrix)(&mut next);
            (self.preconditioner)(&mut next);
            let tasks = columns.iter_mut().zip(dense::columns(next.view_mut())).enumerate();
            left =
                worst(parallel::map(tasks, |(j, (column, next))| column.step(&basis, j, next)).into_iter());
            basis.push(next);
        }
        parallel::map(columns.iter().zip(dense::columns(x.view_mut())).enumerate(), |(j, (column, x))| {
            basis.iter().zip(column.weights()).for_each(|(vector, weight)| add(x, weight, vector.col(j)));
        });
        left
    }
}

/// The small least-squares problem of one right-hand side.
struct Column {
    /// The length of the solution.
    size: f64,
    triangle: Vec<Vec<Complex>>,
    rotations: Vec<(Complex, f64)>,
    right: Vec<Complex>,
}

impl Column {
    fn new((residual, size): (f64, f64)) -> Self {
        Self {
            size: size.max(f64::MIN_POSITIVE),
            triangle: vec![],
            rotations: vec![],
            right: vec![residual.into()],
        }
    }

    fn error(&self) -> f64 {
        self.right[self.right.len() - 1].norm() / self.size
    }

    /// Makes `next` the next vector in column `j` of the `basis`. Returns the error to expect.
    fn step(&mut self, basis: &[Matrix<Complex>], j: usize, next: &mut [Complex]) -> f64 {
        let before = self.error().max(f64::MIN_POSITIVE);
        let mut parts = dense::collect(basis.iter().map(|vector| {
            let part = dense::dot(vector.col(j), next);
            add(next, -part, vector.col(j));
            part
        }));
        let length = dense::norm(next);
        let scale = dense::reciprocals(&[length])[0];
        next.iter_mut().for_each(|value| *value *= scale);
        for (i, &(c, s)) in self.rotations.iter().enumerate() {
            (parts[i], parts[i + 1]) =
                (c.conj() * parts[i] + s * parts[i + 1], c * parts[i + 1] - s * parts[i]);
        }
        let last = self.rotations.len();
        // A right-hand side of zero leaves nothing to rotate.
        let radius = parts[last].norm().hypot(length).max(f64::MIN_POSITIVE.sqrt());
        let (c, s) = (parts[last] / radius, length / radius);
        parts[last] = radius.into();
        self.right.push(-s * self.right[last]);
        self.right[last] *= c.conj();
        self.rotations.push((c, s));
        self.triangle.push(parts);
        self.error() * credit(self.error() / before)
    }

    /// Those of the basis in the best correction plus its residual.
    fn weights(&self) -> Vec<Complex> {
        let steps = self.triangle.len();
        let mut weights: Vec<Complex> = dense::zeros(steps + 1);
        weights[steps] = self.right[steps];
        for (i, &(c, s)) in self.rotations.iter().enumerate().rev() {
            (weights[i], weights[i + 1]) = (-s * weights[i + 1], c.conj() * weights[i + 1]);
        }
        let mut right = self.right.clone();
        for (j, column) in self.triangle.iter().enumerate().rev() {
            let weight = right[j] / column[j].re;
            right.iter_mut().zip(column).for_each(|(value, entry)| *value -= weight * entry);
            weights[j] += weight;
        }
        weights
    }
}

fn credit(gain: f64) -> f64 {
    gain.sqrt().clamp(MOST_CREDIT, 1.0)
}

fn worst(errors: impl Iterator<Item = f64>) -> f64 {
    errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max)
}

/// A copy that is made by all threads.
pub fn copy(fields: &Matrix<Complex>) -> Matrix<Complex> {
    let mut copy = Matrix::zeros(fields.nrows(), fields.ncols());
    dense::zip_entries(copy.view_mut(), fields.view(), &|_, copy, value| *copy = value);
    copy
}

fn add(sums: &mut [Complex], factor: Complex, values: &[Complex]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}
