//! Measuring a matrix, and a factor or a compressed form against it.

use std::marker::PhantomData;

use dense::{Matrix, Scalar};

use crate::operator::{GridMatrix, Op, Operator};
use crate::tree::{Bounds, Geometry};

/// A residual below this share of `f/√N` shows that `f` had no part in a null space.
const REGULAR: f64 = 1e-3;

pub struct Verdict {
    /// The largest `‖f − Ax‖ / (‖A‖‖x‖ + ‖f‖)` found.
    pub error: f64,
    /// What one step of refinement leaves of a residual. It is at least one if `A` is singular.
    pub contraction: f64,
}

/// Two vectors of unit length. A random one alone would hide errors in the smooth modes. They are made anew for
/// each use, because they are large beside a factor.
pub struct Probes<T> {
    /// The smooth one is the sum of a term that repeats and a term for each repetition.
    waves: [Vec<f64>; 2],
    scalar: PhantomData<T>,
}

/// The smooth probe's term for a coordinate that runs from 0 to 1.
fn wave(axis: usize, x: f64) -> f64 {
    ([5.0, 3.0, 4.0][axis] * x - 0.7).cos()
}

impl<T: Scalar> Probes<T> {
    pub fn on_grid(size: [usize; 2]) -> Self {
        let waves = [0, 1]
            .map(|axis| dense::collect((0..size[axis]).map(|i| wave(axis, i as f64 / size[axis] as f64))));
        Self { waves, scalar: PhantomData }
    }

    pub fn on_points(geometry: &Geometry) -> Self {
        let n = geometry.unknowns();
        let bounds =
            (0..n).map(|i| Bounds::of(geometry.point(i))).fold(Bounds::of(geometry.point(0)), Bounds::union);
        let sides = bounds.sides().map(|side| side.max(f64::MIN_POSITIVE));
        let term =
            |i: usize, axis: usize| wave(axis, (geometry.point(i)[axis] - bounds.low[axis]) / sides[axis]);
        let sums = dense::collect((0..n).map(|i| (0..geometry.dim()).map(|axis| term(i, axis)).sum()));
        Self { waves: [sums, vec![0.0]], scalar: PhantomData }
    }

    pub fn unknowns(&self) -> usize {
        self.waves[0].len() * self.waves[1].len()
    }

    /// The random one and the smooth one, side by side.
    pub fn both(&self) -> Matrix<T> {
        Matrix::side_by_side(&[self.random().view(), self.smooth().view()])
    }

    fn random(&self) -> Matrix<T> {
        unit(Matrix::random(self.unknowns(), 1, &mut dense::random(7)))
    }

    fn smooth(&self) -> Matrix<T> {
        let ([along, across], mut values) = (&self.waves, dense::room(self.unknowns()));
        across.iter().for_each(|row| values.extend(along.iter().map(|term| T::from(0.5 + term + row))));
        unit(Matrix::from_vec(self.unknowns(), 1, values))
    }

    fn mixed(&self) -> Matrix<T> {
        let mut x = self.smooth();
        x.add_scaled(0.5, &self.random());
        unit(x)
    }
}

fn unit<T: Scalar>(mut x: Matrix<T>) -> Matrix<T> {
    let norm = x.norm();
    if norm.is_normal() {
        x.scale(1.0 / norm);
    }
    x
}

/// NaN would be lost in a maximum.
pub fn or_infinite(error: f64) -> f64 {
    if error.is_nan() { f64::INFINITY } else { error }
}

/// A lower bound on the norm of a linear map, by `steps` of power iteration.
fn power<T: Scalar>(
    probes: &Probes<T>,
    steps: usize,
    mut apply: impl FnMut(&Matrix<T>, Op) -> Matrix<T>,
) -> f64 {
    let (mut x, mut norm) = (probes.mixed(), 0.0f64);
    for op in [Op::Plain, Op::Adjoint].into_iter().cycle().take(steps) {
        x = apply(&unit(x), op);
        norm = norm.max(or_infinite(x.norm()));
    }
    norm
}

/// A lower bound on `‖A‖`.
pub fn norm<T: Scalar>(matrix: &dyn Operator<T>, probes: &Probes<T>) -> f64 {
    power(probes, 3, |x, op| matrix.apply(x, op))
}

/// A lower bound on `‖A − B‖`.
pub fn distance<T: Scalar>(a: &dyn Operator<T>, b: &dyn Operator<T>, probes: &Probes<T>) -> f64 {
    power(probes, 4, |x, op| a.residual(x.clone(), &b.apply(x, op), op))
}

/// A lower bound on `‖A‖`, and the size of `A` that errors are to be measured against.
pub fn measure<T: Scalar>(matrix: &GridMatrix<T>, probes: &Probes<T>) -> (f64, f64) {
    let [a, b, c] = matrix.coefficients.all();
    let mut norm = 0.0f64;
    let integral = power(probes, 2, |x, op| {
        let mut product = matrix.apply(x, op);
        norm = norm.max(or_infinite(product.norm()));
        let diagonal = |i: usize| if op == Op::Plain { a.at(i) } else { a.at(i).conj() };
        product
            .col_mut(0)
            .iter_mut()
            .zip(x.col(0))
            .enumerate()
            .for_each(|(i, (y, &x))| *y -= diagonal(i) * x);
        product
    });
    let centre = matrix.convolution.table.at([0, 0]);
    let entries = if matrix.coefficients.are_constant() { 1 } else { probes.unknowns() };
    let norm = (0..entries).map(|i| (a.at(i) + b.at(i) * centre * c.at(i)).abs()).fold(norm, f64::max);
    // A few huge entries of `a` would make the norm, and leave the other equations with no accuracy.
    (norm, norm.min(integral + a.smallest()))
}

/// A right-hand side of unit length whose solution is about the largest.
pub fn hardest<T: Scalar>(inverse: &dyn Operator<T>, probes: &Probes<T>) -> Matrix<T> {
    unit(inverse.apply(&probes.mixed(), Op::Adjoint))
}

/// The residual that `inverse` leaves of `f`, and the backward error.
fn attempt<T: Scalar>(
    matrix: &dyn Operator<T>,
    inverse: &dyn Operator<T>,
    norm: f64,
    f: &Matrix<T>,
    op: Op,
) -> (Matrix<T>, f64) {
    let x = inverse.apply(f, op);
    let size = (norm * x.norm() + f.norm()).max(f64::MIN_POSITIVE);
    let residual = matrix.residual(x, f, op);
    let error = or_infinite(residual.norm() / size);
    (residual, error)
}

/// The backward error on one right-hand side, for `A` and for its transpose.
pub fn spot_check<T: Scalar>(
    matrix: &dyn Operator<T>,
    inverse: &dyn Operator<T>,
    norm: f64,
    probes: &Probes<T>,
) -> f64 {
    let [plain, transposed] =
        [Op::Plain, Op::Transpose].map(|op| attempt(matrix, inverse, norm, &probes.mixed(), op).1);
    plain.max(transposed)
}

pub fn judge<T: Scalar>(
    matrix: &dyn Operator<T>,
    inverse: &dyn Operator<T>,
    norm: f64,
    probes: &Probes<T>,
) -> Verdict {
    let mut error = 0.0f64;
    let mut residual = |f: &Matrix<T>, op: Op| {
        let (residual, backward) = attempt(matrix, inverse, norm, f, op);
        error = error.max(backward);
        residual
    };
    let mut worst = residual(&probes.random(), Op::Plain);
    let mut contraction = worst.norm();
    if contraction > REGULAR / (worst.nrows() as f64).sqrt() {
        contraction = (0..3).fold(worst.clone(), |f, _| residual(&unit(f), Op::Plain)).norm();
    }
    worst = unit(worst);
    worst.add_scaled(1.4, &unit(residual(&probes.smooth(), Op::Plain)));
    // Power iteration on the factor's error: each residual becomes the next solution, of the adjoint.
    for op in [Op::Adjoint, Op::Plain] {
        worst = unit(worst);
        matrix.apply_in_place(worst.view_mut(), op);
        worst = residual(&worst, op);
    }
    Verdict { error, contraction }
}
