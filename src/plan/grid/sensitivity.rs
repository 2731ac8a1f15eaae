//! How much a medium makes of the errors in its skeletons.

use std::f64::consts::PI;

use dense::{Complex, Scalar};
use operator::{Coefficients, Extremes, GridMatrix, Operator};
use tree::Grid;

/// The share of the error that a pass leaves in a field that does not travel, over the threshold.
pub const LOCAL: f64 = 3.0;
/// What the two ways below add to that.
const PER_WAY: f64 = 0.2;
const PER_COLUMN: f64 = 0.15;

/// The share of the error that a pass leaves, over the threshold in `b K c / a`. `integral` is `‖b K c‖`.
///
/// A wave gathers the errors of all boxes on its way, and that norm grows with the length of the way, unless the
/// medium changes its [`reach`]. The errors of all columns add up in a smooth field as the columns themselves do, by
/// the ratio of that norm to a column's.
pub fn sensitivity(integral: f64, reach: f64, extremes: &Extremes, column_norm: f64) -> f64 {
    let way = reach * integral / extremes.largest_a;
    let columns = (integral / (extremes.largest_b * column_norm * extremes.largest_c)).max(0.0);
    LOCAL + PER_WAY * way + PER_COLUMN * columns
}

/// The norm of the medium's own Green's function, over that of the kernel, whose wavenumber has the square
/// `background`. Each point counts by its strength.
///
/// It is tiny in a metal, where fields die away, and large where the medium cancels the wavenumber.
pub fn reach<T: Scalar>(grid: &Grid, matrix: &GridMatrix<T>, background: Complex) -> f64 {
    let width = (0..2).map(|axis| grid.size[axis] as f64 * grid.spacing[axis]).fold(0.0, f64::max);
    let (longest, shortest) = (PI / width, background.sqrt().re);
    let norm = |square: Complex| {
        let k = square.sqrt();
        // Shorter waves would lower the norm, but their resonances make up for that.
        1.0 / ((k.re.min(shortest) + k.im.abs() + longest) * (k.im.abs() + longest))
    };
    let Coefficients { a, b, c } = &*matrix.coefficients;
    let mut sums = [0.0; 2];
    for response in (0..matrix.coefficients.count()).map(|i| (b.at(i) * c.at(i) / a.at(i)).to_complex()) {
        sums = [sums[0] + response.abs() * norm(background - response), sums[1] + response.abs()];
    }
    matrix.space().add_up(&mut sums);
    Some(sums[0] / sums[1] / norm(background)).filter(|reach| reach.is_finite()).unwrap_or(1.0)
}
