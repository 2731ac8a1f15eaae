//! Judging a factor of the general path, while looking for the right-hand side that is hardest for it.
//!
//! A pass over many small boxes mostly waits for memory. So the vectors travel in pairs, for the price of one.

use dense::{Matrix, Scalar};
use operator::{Op, Operator};

use super::probes::unit;
use super::{Probes, REGULAR, STEPS, Verdict, or_infinite};

/// A right-hand side of unit length whose solution is about the largest, and that solution.
pub struct Hardest<T> {
    pub f: Matrix<T>,
    pub x: Matrix<T>,
}

impl<T: Scalar> Hardest<T> {
    /// The verdict covers the vectors of [`super::judge`], and those that lead to the hardest.
    #[inline(never)]
    pub fn search(
        matrix: &dyn Operator<T>,
        inverse: &dyn Operator<T>,
        norm: f64,
        probes: &Probes<T>,
    ) -> (Self, Verdict) {
        let mut error = 0.0f64;
        let mut solve = |f: &Matrix<T>, op: Op| {
            let x = inverse.apply(f, op);
            let residuals = matrix.residual(x.clone(), f, op);
            for j in 0..f.ncols() {
                let [residual, x, f] = [&residuals, &x, f].map(|vectors| dense::norm(vectors.col(j)));
                error = error.max(or_infinite(residual / (norm * x + f).max(f64::MIN_POSITIVE)));
            }
            (x, residuals)
        };
        let (_, residuals) = solve(&probes.both(), Op::Plain);
        let [of_random, of_smooth] = [0, 1].map(|j| residuals.select_cols(&[j]));
        let mut contraction = of_random.norm();
        if contraction > REGULAR / (probes.unknowns() as f64).sqrt() {
            contraction = (0..STEPS).fold(of_random.clone(), |f, _| solve(&unit(f), Op::Plain).1).norm();
        }
        let (mut worst, mut hardest) = (unit(of_random), Self { f: Matrix::zeros(0, 0), x: probes.mixed() });
        worst.add_scaled(1.4, &unit(of_smooth));
        // Power iteration: on the factor's error in the first column, and on the inverse in the second.
        for op in [Op::Adjoint, Op::Plain] {
            let f = unit(hardest.x);
            let (x, residuals) =
                solve(&Matrix::side_by_side(&[matrix.apply(&unit(worst), op).view(), f.view()]), op);
            (worst, hardest) = (residuals.select_cols(&[0]), Self { f, x: x.select_cols(&[1]) });
        }
        (hardest, Verdict { error, contraction })
    }
}
