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
/// `u exp(ikr) / √r`, for each of the `angles` and each component.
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
    let ([nx, ny], components, meter) = (grid.size, grid.components, Meter::new(job, 0.0..1.0));
    let values =
        angles.len().min(ANGLES) * (nx + ny + components * ROWS) + 2 * components * nx * ny.min(ROWS);
    job.budget.expect(parallel::threads() * values * size_of::<T>(), "the plane waves")?;
    let factor = Complex::cis(FRAC_PI_4) / (8.0 * PI * k).sqrt() * grid.spacing[0] * grid.spacing[1];
    by_bands(pattern, components, ANGLES, &|rows, pattern| {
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
                let (start, rows) = (components * nx * first, ROWS.min(ny - first));
                let mut charges = Matrix::zeros(components * nx, rows);
                c.write_product(start, &density[start..], charges.as_mut_slice(), false);
                for component in 0..components {
                    let unknowns = dense::collect((component..components * nx).step_by(components));
                    let own = (components > 1).then(|| charges.select_rows(&unknowns));
                    let sums = mul(in_x.view(), own.as_ref().unwrap_or(&charges).view());
                    for y in 0..rows {
                        let terms = sums.col(y).iter().zip(in_y.col(first + y));
                        let values = pattern[component..].iter_mut().step_by(components);
                        values.zip(terms).for_each(|(value, (&sum, &wave))| *value += sum * wave);
                    }
                }
                meter.advance(share * rows as f64);
            }
            pattern.iter_mut().for_each(|value| *value *= T::from_complex(factor));
        });
        Ok(())
    })
}
