//! The far field of the Helmholtz kernel. A plane wave is a product of a wave in x and a wave in y, so the sum
//! over a grid is a matrix product, and takes few exponentials.

use std::f64::consts::{FRAC_PI_4, PI};

use dense::{Complex, MatMut, MatRef, Matrix, Scalar, mul, parallel};
use operator::Coefficient;
use runtime::Job;
use runtime::error::Result;
use tree::Grid;

use super::direct::by_bands;
use super::meter::Meter;

/// The most angles, and the most rows of the grid, in one product. The operands then stay in the cache.
const ANGLES: usize = 256;
const ROWS: usize = 128;

/// Overwrites `pattern` with the `u` for which the field of `c · density` at `r (cos θ, sin θ)` tends to
/// `u exp(ikr) / √r`, for each of the `angles`.
#[inline(never)]
pub fn far_field<T: Scalar>(
    job: &Job,
    grid: &Grid,
    k: Complex,
    c: &Coefficient<T>,
    angles: &[f64],
    density: MatRef<T>,
    pattern: MatMut<T>,
) -> Result<()> {
    let ([nx, ny], meter) = (grid.size, Meter::new(job, 0.0..1.0));
    let values = angles.len().min(ANGLES) * (nx + ny + ROWS) + nx * ny.min(ROWS);
    job.budget.expect(parallel::threads() * values * size_of::<T>(), "the plane waves")?;
    let factor = Complex::cis(FRAC_PI_4) / (8.0 * PI * k).sqrt() * grid.spacing[0] * grid.spacing[1];
    by_bands(pattern, 0, ANGLES, &|rows, pattern| {
        let directions: Vec<[f64; 2]> = angles[rows].iter().map(|angle| [angle.cos(), angle.sin()]).collect();
        let [in_x, in_y] = [0, 1].map(|axis| {
            Matrix::from_fn(directions.len(), grid.size[axis], |i, step| {
                let place = grid.origin[axis] + step as f64 * grid.spacing[axis];
                T::from_complex((-Complex::I * k * (directions[i][axis] * place)).exp())
            })
        });
        let share = (directions.len() as f64 / angles.len() as f64) / (ny * density.ncols()) as f64;
        parallel::map(dense::columns(pattern).enumerate(), |(j, pattern)| {
            let density = dense::column(density, j);
            pattern.fill(T::ZERO);
            for first in (0..ny).step_by(ROWS) {
                let charge = |x: usize, y: usize| c.at(x + nx * (first + y)) * density[x + nx * (first + y)];
                let sums = mul(in_x.view(), Matrix::from_fn(nx, ROWS.min(ny - first), charge).view());
                for y in 0..sums.ncols() {
                    let terms = sums.col(y).iter().zip(in_y.col(first + y));
                    pattern.iter_mut().zip(terms).for_each(|(value, (&sum, &wave))| *value += sum * wave);
                }
                meter.advance(share * sums.ncols() as f64);
            }
            pattern.iter_mut().for_each(|value| *value *= T::from_complex(factor));
        });
        Ok(())
    })
}
