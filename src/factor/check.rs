//! Measuring the true matrix, and a factor against it.

use dense::{Matrix, Scalar};

use crate::operator::{GridMatrix, Op, Operator};

/// A residual below this share of `f/√N` shows that `f` had no part in a null space.
const REGULAR: f64 = 1e-3;

pub struct Sizes {
    /// A lower bound on `‖A‖`.
    pub norm: f64,
    /// The error in `K` that is a relative error of one in `A`.
    pub kernel_scale: f64,
}

pub struct Verdict {
    /// The largest `‖f − Ax‖ / (‖A‖‖x‖ + ‖f‖)` found.
    pub error: f64,
    /// What one step of refinement leaves of a residual. It is at least one if `A` is singular.
    pub contraction: f64,
}

fn unit<T: Scalar>(mut x: Matrix<T>) -> Matrix<T> {
    let norm = x.norm();
    if norm.is_normal() {
        x.scale(1.0 / norm);
    }
    x
}

/// A random vector and a smooth one, of unit length.
fn probes<T: Scalar>([nx, ny]: [usize; 2]) -> [Matrix<T>; 2] {
    let wave = |n: usize, k: f64| (0..n).map(|i| (k * i as f64 / n as f64 - 0.7).cos()).collect::<Vec<_>>();
    let (along, across) = (wave(nx, 5.0), wave(ny, 3.0));
    let smooth = Matrix::from_fn(nx * ny, 1, |i, _| (0.5 + along[i % nx] + across[i / nx]).into());
    [Matrix::random(nx * ny, 1, &mut dense::random(7)), smooth].map(unit)
}

/// Power iteration on `b K c`.
pub fn measure<T: Scalar>(matrix: &GridMatrix<T>) -> Sizes {
    let [a, b, c] = matrix.coefficients.all();
    let [random, mut x] = probes::<T>(matrix.convolution.table.size);
    x.add_scaled(0.5, &random);
    let (mut norm, mut integral) = (0.0f64, 0.0f64);
    for op in [Op::Plain, Op::Adjoint, Op::Plain] {
        x = unit(x);
        let product = matrix.apply(&x, op);
        let diagonal = |i: usize| if op == Op::Plain { a.at(i) } else { a.at(i).conj() };
        x = Matrix::from_fn(x.nrows(), 1, |i, _| product[(i, 0)] - diagonal(i) * x[(i, 0)]);
        (norm, integral) = (norm.max(product.norm()), integral.max(x.norm()));
    }
    let centre = matrix.convolution.table.at([0, 0]);
    let norm = (0..x.nrows()).map(|i| (a.at(i) + b.at(i) * centre * c.at(i)).abs()).fold(norm, f64::max);
    // A few huge entries of `a` would make the norm, and leave the other equations with no accuracy.
    let scale = norm.min(integral + a.smallest()) / b.largest() / c.largest();
    Sizes { norm, kernel_scale: if scale.is_nan() { f64::INFINITY } else { scale } }
}

pub fn judge<T: Scalar>(matrix: &GridMatrix<T>, inverse: &impl Operator<T>, norm: f64) -> Verdict {
    let mut error = 0.0f64;
    let mut residual = |f: &Matrix<T>, op: Op| {
        let x = inverse.apply(f, op);
        let residual = matrix.residual(&x, f, op);
        let backward = residual.norm() / (norm * x.norm() + f.norm()).max(f64::MIN_POSITIVE);
        error = error.max(if backward.is_nan() { f64::INFINITY } else { backward });
        residual
    };
    let [random, smooth] = probes(matrix.convolution.table.size);
    let rough = residual(&random, Op::Plain);
    let mut worst = unit(residual(&smooth, Op::Plain));
    worst.add_scaled(0.7, &unit(rough.clone()));
    // Power iteration on the factor's error: each residual becomes the next solution, of the adjoint.
    for op in [Op::Adjoint, Op::Plain] {
        worst = residual(&matrix.apply(&unit(worst), op), op);
    }
    let mut contraction = rough.norm();
    if contraction > REGULAR / (rough.nrows() as f64).sqrt() {
        let mut f = rough;
        for _ in 0..3 {
            f = residual(&unit(f), Op::Plain);
            contraction = f.norm();
        }
    }
    Verdict { error, contraction }
}
