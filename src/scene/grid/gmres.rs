//! Restarted GMRES on all right-hand sides of a [`Value`] in step, so that they share each pass over the factor.
//!
//! The preconditioner stands on the left. It is nearly the inverse, so the residuals are nearly the errors of the fields.
//! They are judged as such, and the last one is added to the solution.

use dense::{Complex, MatMut, MatRef, Reborrow, parallel};
use medium::vectorized;
use pulp::Simd;

use super::value::{Each, LANES, Value};

/// A cycle that leaves more than this of the error has stalled.
pub const STALL: f64 = 0.7;
/// Adding the last residual leaves the root of the last step's gain, but is trusted no further than this.
const MOST_CREDIT: f64 = 0.05;
/// The nodes in one task, and those that stay in the cache between two loops over them.
const TASK: usize = 1 << 12;
const STRETCH: usize = 64;
/// The same between columns and values.
const TURNED: usize = 256;
/// The vectors that any correction takes.
const FEWEST_VECTORS: usize = 4;

/// An operator with its preconditioner.
pub trait Preconditioned<V> {
    /// Overwrites `product`.
    fn apply(&self, field: &[V], product: &mut [V]);
    /// Overwrites `field` with the preconditioner's solution for `right`, or else for itself. `work` is work space.
    fn precondition(&self, right: Option<&[V]>, field: &mut [V], work: &mut [V]);
}

pub struct Gmres<'a, V> {
    pub operator: &'a dyn Preconditioned<V>,
    /// Vectors of the grid's size. It takes its own from there, and leaves them there.
    pub spare: &'a mut Vec<Vec<V>>,
    /// Those of a cycle.
    pub most_steps: usize,
    pub tolerance: f64,
}

/// The errors are the largest relative ones.
#[derive(Default)]
pub struct Outcome {
    /// The size of the correction.
    pub before: f64,
    /// What is left. It is above the tolerance if the values have too few digits, or if the iteration has stalled.
    pub after: f64,
    pub has_stalled: bool,
    /// The passes over the factor.
    pub steps: usize,
}

impl<V: Value> Gmres<'_, V> {
    /// Replaces each of the `residuals` by a correction. The solutions have those `sizes`, unless they are zero so far.
    pub fn correct(&mut self, residuals: MatMut<Complex>, sizes: Option<&[f64]>) -> Outcome {
        let (nodes, count) = residuals.shape();
        // New memory is slow to come, so all threads fetch it.
        self.spare.extend(parallel::map(self.spare.len()..FEWEST_VECTORS, |_| dense::zeros(nodes)));
        let [mut f, mut x, mut work] = [(); 3].map(|()| self.take(nodes));
        let scales = dense::lengths(residuals.rb());
        pack(residuals.rb(), &dense::reciprocals(&scales), &mut f);
        self.operator.precondition(Some(&f), &mut x, &mut work);
        let mut outcome = Outcome { steps: 1, ..Outcome::default() };
        let mut earlier = 1.0;
        loop {
            let lengths = lengths(&x);
            let sizes: Each<f64> = std::array::from_fn(|j| match sizes {
                _ if j >= count || scales[j] == 0.0 => f64::INFINITY,
                Some(sizes) => sizes[j] / scales[j],
                None => lengths[j],
            });
            let relative =
                |errors: &Each<f64>| worst(errors.iter().zip(sizes).map(|(error, size)| error / size));
            outcome.before = relative(&lengths);
            let floor = V::OPERATOR_NOISE * outcome.before;
            let goal = self.tolerance.max(floor);
            if outcome.before <= goal || !outcome.before.is_finite() {
                outcome.after = outcome.before;
                break;
            }
            let mut errors = self.take(nodes);
            self.operator.apply(&x, &mut errors);
            combine(&mut errors, [-1.0; LANES], std::slice::from_ref(&f), &[from_fn(|_| Complex::ONE)]);
            self.operator.precondition(None, &mut errors, &mut work);
            let lengths = self::lengths(&errors);
            let error = relative(&lengths);
            // The first error shows how much a step gains.
            let expected = if outcome.steps == 1 { error * credit(error / outcome.before) } else { error };
            outcome.has_stalled = outcome.steps > 1 && error >= STALL * earlier;
            outcome.steps += 1;
            outcome.after = expected.max(floor);
            if expected <= goal || outcome.has_stalled || !error.is_finite() {
                combine(&mut x, [1.0; LANES], std::slice::from_ref(&errors), &[from_fn(|_| Complex::ONE)]);
                self.spare.push(errors);
                break;
            }
            earlier = error;
            let trusted = V::FACTOR_NOISE * error;
            let mut columns = dense::collect((0..count).map(|j| Column::new(lengths[j], sizes[j])));
            outcome.after = self.cycle(&mut x, errors, &mut columns, goal.max(trusted), &mut work).max(floor);
            outcome.steps += columns[0].triangle.len();
            // The sizes were those of a guess, which a resonance may have made far too large.
            if outcome.after.max(trusted) <= goal && error < STALL {
                break;
            }
        }
        outcome.has_stalled |= !outcome.after.is_finite();
        unpack(&x, &scales, residuals);
        self.spare.extend([f, x, work]);
        outcome
    }

    /// Improves `x`, which has those `errors`, until they are within the `goal` or it is time to restart. Returns the
    /// largest.
    fn cycle(
        &mut self,
        x: &mut [V],
        mut errors: Vec<V>,
        columns: &mut [Column],
        goal: f64,
        work: &mut [V],
    ) -> f64 {
        normalize(&mut errors, std::array::from_fn(|j| columns.get(j).map_or(0.0, Column::residual)));
        let mut basis = vec![errors];
        let mut left = f64::MAX;
        while left > goal && left.is_finite() && basis.len() <= self.most_steps {
            let mut next = self.take(x.len());
            self.operator.apply(&basis[basis.len() - 1], &mut next);
            self.operator.precondition(None, &mut next, work);
            let parts = orthogonalize(&basis, &mut next);
            let lengths = lengths(&next);
            normalize(&mut next, lengths);
            let steps = columns.iter_mut().enumerate();
            left = worst(
                steps.map(|(j, column)| column.step(parts.iter().map(|part| part[j]).collect(), lengths[j])),
            );
            basis.push(next);
        }
        let weights = dense::collect(columns.iter().map(Column::weights));
        let weight = |i: usize, j: usize| weights.get(j).map_or(Complex::ZERO, |weights| weights[i]);
        combine(
            x,
            [1.0; LANES],
            &basis,
            &dense::collect((0..basis.len()).map(|i| from_fn(|j| weight(i, j)))),
        );
        self.spare.extend(basis);
        left
    }

    /// Its values are meaningless.
    fn take(&mut self, nodes: usize) -> Vec<V> {
        self.spare.pop().unwrap_or_else(|| dense::zeros(nodes))
    }
}

/// Takes the parts along the `basis` out of `next`, and returns them. It is nearly the last vector of the basis, so that one
/// goes first, and one sweep is then enough.
fn orthogonalize<V: Value>(basis: &[Vec<V>], next: &mut [V]) -> Vec<Each<Complex>> {
    let last = basis.len() - 1;
    let sums = parallel::map(next.chunks_mut(TASK).enumerate(), |(task, next)| {
        let mut sums = vec![[Complex::ZERO; LANES]; basis.len()];
        vectorized!(|simd| {
            for (start, next) in (task * TASK..).step_by(STRETCH).zip(next.chunks_mut(STRETCH)) {
                for (value, other) in next.iter_mut().zip(&basis[last][start..]) {
                    value.add_weighted(simd, -1.0, other);
                }
                for (vector, sums) in basis.iter().zip(&mut sums) {
                    add_dots(simd, sums, &vector[start..], next);
                }
            }
        });
        sums
    });
    let total = |i: usize, j: usize| sums.iter().map(|sums| sums[i][j]).sum();
    let mut parts: Vec<Each<Complex>> = (0..=last).map(|i| std::array::from_fn(|j| total(i, j))).collect();
    let factors = dense::collect(parts.iter().map(|part| from_fn::<V>(|j| -part[j])));
    combine(next, [1.0; LANES], basis, &factors);
    parts[last].iter_mut().for_each(|part| *part += 1.0);
    parts
}

/// Adds `uᴴ v` to the `sums`. The vectors must be short, since the terms have their precision.
#[inline(always)]
fn add_dots<V: Value>(simd: impl Simd, sums: &mut Each<Complex>, u: &[V], v: &[V]) {
    let mut terms = V::zeroed();
    for (u, v) in u.iter().zip(v) {
        terms.add_each(simd, u, true, v);
    }
    (0..V::COUNT).for_each(|j| sums[j] += terms.get(j));
}

/// Multiplies the `sums` by their `own` factors, and adds each of the `vectors` times its `factors`.
fn combine<V: Value>(sums: &mut [V], own: Each<f64>, vectors: &[Vec<V>], factors: &[V]) {
    let own: V = from_fn(|j| own[j].into());
    parallel::map(sums.chunks_mut(TASK).enumerate(), |(task, sums)| {
        vectorized!(|simd| {
            for (node, value) in (task * TASK..).zip(sums) {
                let mut sum = V::zeroed();
                sum.add_each(simd, &own, false, value);
                for (vector, factors) in vectors.iter().zip(factors) {
                    sum.add_each(simd, factors, false, &vector[node]);
                }
                *value = sum;
            }
        })
    });
}

/// That of each right-hand side.
fn lengths<V: Value>(values: &[V]) -> Each<f64> {
    let sums = parallel::map(values.chunks(TASK), |values| {
        vectorized!(|simd| {
            let mut sums = [Complex::ZERO; LANES];
            for values in values.chunks(STRETCH) {
                add_dots(simd, &mut sums, values, values);
            }
            sums
        })
    });
    std::array::from_fn(|j| sums.iter().map(|sums| sums[j].re).sum::<f64>().sqrt())
}

fn normalize<V: Value>(values: &mut [V], lengths: Each<f64>) {
    combine(values, lengths.map(|length| if length > 0.0 { length.recip() } else { 0.0 }), &[], &[]);
}

/// Overwrites the `values` with the `columns` times their `factors`.
fn pack<V: Value>(columns: MatRef<Complex>, factors: &[f64], values: &mut [V]) {
    parallel::map(values.chunks_mut(TASK).enumerate(), |(task, values)| {
        for (start, values) in (task * TASK..).step_by(TURNED).zip(values.chunks_mut(TURNED)) {
            values.fill(V::zeroed());
            for (j, &factor) in factors.iter().enumerate() {
                let numbers = &dense::column(columns, j)[start..];
                values.iter_mut().zip(numbers).for_each(|(value, number)| value.set(j, number * factor));
            }
        }
    });
}

/// The other way.
fn unpack<V: Value>(values: &[V], factors: &[f64], mut columns: MatMut<Complex>) {
    let mut tasks = vec![];
    for values in values.chunks(TASK) {
        let (first, later) = columns.split_at_row_mut(values.len());
        tasks.push((values, first));
        columns = later;
    }
    parallel::map(tasks, |(values, columns)| {
        let mut columns = dense::collect(dense::columns(columns));
        for (start, values) in (0..).step_by(TURNED).zip(values.chunks(TURNED)) {
            for (j, (numbers, factor)) in columns.iter_mut().zip(factors).enumerate() {
                numbers[start..]
                    .iter_mut()
                    .zip(values)
                    .for_each(|(number, value)| *number = value.get(j) * factor);
            }
        }
    });
}

fn from_fn<V: Value>(number: impl Fn(usize) -> Complex) -> V {
    let mut value = V::zeroed();
    (0..V::COUNT).for_each(|j| value.set(j, number(j)));
    value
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
    fn new(residual: f64, size: f64) -> Self {
        Self { size, triangle: vec![], rotations: vec![], right: vec![residual.into()] }
    }

    fn residual(&self) -> f64 {
        self.right[self.right.len() - 1].norm()
    }

    /// Takes the `parts` of a new vector along the basis, and the `length` of the rest. Returns the error to expect.
    fn step(&mut self, mut parts: Vec<Complex>, length: f64) -> f64 {
        let before = self.residual().max(f64::MIN_POSITIVE);
        for (i, &(c, s)) in self.rotations.iter().enumerate() {
            (parts[i], parts[i + 1]) =
                (c.conj() * parts[i] + s * parts[i + 1], c * parts[i + 1] - s * parts[i]);
        }
        let last = self.rotations.len();
        // A right-hand side of zero leaves the parts of a unit vector, so the radius is not zero.
        let radius = parts[last].norm().hypot(length);
        let (c, s) = (parts[last] / radius, length / radius);
        parts[last] = radius.into();
        self.right.push(-s * self.right[last]);
        self.right[last] *= c.conj();
        self.rotations.push((c, s));
        self.triangle.push(parts);
        self.residual() / self.size * credit(self.residual() / before)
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
