//! Measuring a matrix, and a factor or a compressed form against it.

mod agreement;
mod contraction;
mod gap;
mod hardest;
mod probes;
mod sampled_rows;

use dense::{Matrix, Scalar};

pub use agreement::agreement;
pub use contraction::{Bound, Contraction, DOUBT, STRAGGLERS};
pub use gap::{Gap, Truth, residual_on_rows};
pub use hardest::Hardest;
pub use probes::Probes;
pub use sampled_rows::{SampledRows, least};

use operator::{GridMatrix, Op, Operator};

/// A residual below this share of `f/√N` shows that `f` had no part in a null space.
const REGULAR: f64 = 1e-3;
/// The steps of refinement that show what a solve leaves of a stubborn residual.
const STEPS: usize = 3;

pub struct Verdict {
    /// The largest `‖f − Ax‖ / (‖A‖‖x‖ + ‖f‖)` found.
    pub error: f64,
    /// What one step of refinement leaves of a residual. It is at least one if `A` is singular.
    pub contraction: f64,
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
        x = apply(&probes.space.unit(x), op);
        norm = norm.max(or_infinite(probes.space.norm(x.as_slice())));
    }
    norm
}

/// A lower bound on `‖A‖`.
#[inline(never)]
pub fn norm<T: Scalar>(matrix: &dyn Operator<T>, probes: &Probes<T>) -> f64 {
    power(probes, 3, |x, op| matrix.apply(x, op))
}

/// A lower bound on `‖A − B‖`.
pub fn distance<T: Scalar>(a: &dyn Operator<T>, b: &dyn Operator<T>, probes: &Probes<T>) -> f64 {
    power(probes, 4, |x, op| a.residual(x.clone(), &b.apply(x, op), op))
}

/// Lower bounds on `‖A‖` and on `‖b K c‖`.
#[inline(never)]
pub fn measure<T: Scalar>(matrix: &GridMatrix<T>, probes: &Probes<T>) -> (f64, f64) {
    let [a, b, c] = matrix.coefficients.all();
    let mut norm = 0.0f64;
    let integral = power(probes, 2, |x, op| {
        let mut product = matrix.apply(x, op);
        norm = norm.max(or_infinite(probes.space.norm(product.as_slice())));
        let mut local = x.clone();
        op.carry_out(local.view_mut(), |x, transposed| {
            dense::columns(x).for_each(|x| a.multiply(0, x, transposed))
        });
        product.add_scaled(-1.0, &local);
        product
    });
    if let Some(centre) = matrix.convolution.table.centre() {
        let diagonal = (0..matrix.coefficients.count()).map(|i| a.at(i) + b.at(i) * centre * c.at(i));
        norm = diagonal.map(|entry| entry.abs()).fold(norm, f64::max);
    }
    (probes.space.largest(norm), integral)
}

/// The residual that `inverse` leaves of `f`, and the backward error.
fn attempt<T: Scalar>(
    matrix: &dyn Operator<T>,
    inverse: &dyn Operator<T>,
    norm: f64,
    f: &Matrix<T>,
    op: Op,
) -> (Matrix<T>, f64) {
    let (x, length) = (inverse.apply(f, op), |x: &Matrix<T>| matrix.space().norm(x.as_slice()));
    let size = (norm * length(&x) + length(f)).max(f64::MIN_POSITIVE);
    let residual = matrix.residual(x, f, op);
    let error = or_infinite(length(&residual) / size);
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

/// What a few roundings in each entry of `x` do to `A x`. A factor of a singular matrix may leave a small residual
/// by luck, but only with an `x` so large that this is not small.
fn rounding_in_residual<T: Scalar>(matrix: &dyn Operator<T>, mut x: Matrix<T>) -> f64 {
    const ROUNDINGS: f64 = 8.0;
    let space = matrix.space();
    let noise = space.random::<T>(x.nrows(), 1, 11);
    dense::multiply_entries(x.as_mut_slice(), noise.as_slice());
    matrix.multiply(x.view_mut(), false);
    or_infinite(ROUNDINGS * T::EPSILON * space.norm(x.as_slice()))
}

#[inline(never)]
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
    let space = matrix.space();
    let unit = |x| space.unit(x);
    let mut worst = residual(&probes.random(), Op::Plain);
    let unknowns = space.count(worst.nrows());
    let mut contraction = space.norm(worst.as_slice());
    if contraction > REGULAR / (unknowns as f64).sqrt() {
        let stubborn = (0..STEPS).fold(worst.clone(), |f, _| residual(&unit(f), Op::Plain));
        let hardest = unit(inverse.apply(&probes.mixed(), Op::Adjoint));
        contraction = space.norm(stubborn.as_slice())
            + rounding_in_residual(matrix, inverse.apply(&hardest, Op::Plain));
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
