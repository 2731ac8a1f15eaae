//! Plane waves on a grid. Each is a wave along x times a profile along y, so sums of many are products of matrices.

use std::ops::Range;

use dense::{Complex, Complex32, MatMut, MatRef, Matrix, parallel};
use grid::system::System;
use grid::{column, pairing};
use medium::outgoing_root;
use medium::surroundings::{End, Surroundings};

/// The waves in one product.
const GROUP: usize = 256;
/// Among layers, a wave that is flatter than this sine is taken to have it. One that is quite flat would never arrive.
pub const FLATTEST: f64 = 1e-5;
/// Densities are received in single precision from this tolerance on, by so many waves, and if all norms are in range.
const SINGLE_FROM: f64 = 1e-4;
const SINGLE_WAVES: usize = 32;
const SINGLE_RANGE: Range<f64> = 1e-15..1e15;

#[derive(Clone, Copy)]
pub struct Planes<'a> {
    pub system: &'a System,
    pub surroundings: &'a Surroundings,
}

impl Planes<'_> {
    /// Adds the waves at the `angles` to the `fields`, with the `strengths` in each one's column.
    pub fn send(&self, angles: &[f64], strengths: MatRef<Complex>, fields: &mut Matrix<Complex>) {
        let [nx, ny] = self.system.grid.size();
        for (group, angles) in angles.chunks(GROUP).enumerate() {
            let [across, up] = self.factors(angles);
            parallel::map(dense::columns(fields.view_mut()).enumerate(), |(j, field)| {
                let strength = |wave: usize| strengths[(group * GROUP + wave, j)];
                let active =
                    dense::collect((0..angles.len()).filter(|&wave| strength(wave) != Complex::ZERO));
                let up = Matrix::from_fn(ny, active.len(), |y, i| up[(y, active[i])] * strength(active[i]));
                dense::add_mul(
                    MatMut::from_column_major_slice_mut(field, nx, ny),
                    across.select_cols(&active).view(),
                    up.t(),
                );
            });
        }
    }

    /// The sum of each of the `densities` against the wave at each of the `angles`, to that `tolerance`.
    pub fn receive(&self, angles: &[f64], densities: &Matrix<Complex>, tolerance: f64) -> Matrix<Complex> {
        let [nx, ny] = self.system.grid.size();
        let mut values = Matrix::zeros(angles.len(), densities.ncols());
        for (group, angles) in angles.chunks(GROUP).enumerate() {
            let [across, up] = self.factors(angles);
            let is_single = tolerance >= SINGLE_FROM
                && angles.len() >= SINGLE_WAVES
                && SINGLE_RANGE.contains(&across.norm());
            let single = is_single.then(|| Matrix::<Complex32>::cast(across.view()));
            parallel::map(dense::columns(values.view_mut()).enumerate(), |(j, values)| {
                let density = MatRef::from_column_major_slice(densities.col(j), nx, ny);
                let sums = match &single {
                    Some(across) if SINGLE_RANGE.contains(&dense::norm(densities.col(j))) => {
                        Matrix::cast(dense::mul(Matrix::<Complex32>::cast(density).t(), across.view()).view())
                    }
                    _ => dense::mul(density.transpose(), across.view()),
                };
                for (wave, value) in values[group * GROUP..][..angles.len()].iter_mut().enumerate() {
                    *value = pairing(sums.col(wave), up.col(wave));
                }
            });
        }
        values
    }

    /// The waves along x and their profiles, a column for each of the `angles`. The incident part is one at the centre of
    /// the box.
    fn factors(&self, angles: &[f64]) -> [Matrix<Complex>; 2] {
        dense::checkpoint();
        let grid = &self.system.grid;
        let [mut across, mut up] = grid.size().map(|count| Matrix::zeros(count, angles.len()));
        let wave = |axis: usize, k: Complex, node: isize| {
            (Complex::I * k * (grid.lattice.first[axis] / grid.lattice.spacing + node as f64)).exp()
        };
        let is_uniform = self.surroundings.heights.is_empty() && grid.axes[1].ends == [End::Absorbing; 2];
        let columns = dense::columns(across.view_mut()).zip(dense::columns(up.view_mut()));
        parallel::map(columns.zip(angles), |((across, up), &angle)| {
            let k = grid.kh * self.surroundings.index(angle);
            (0..).zip(across).for_each(|(x, value)| *value = wave(0, k * angle.cos(), x));
            if is_uniform {
                return (0..).zip(up).for_each(|(y, value)| *value = wave(1, k * angle.sin(), y));
            }
            let origin = Surroundings::origin(angle);
            let sine = angle.sin().abs().max(FLATTEST);
            let (kx, ky) = (k * (1.0 - sine * sine).sqrt().copysign(angle.cos()), k * sine);
            let outgoing = [0, 1].map(|side| {
                outgoing_root((grid.kh * self.surroundings.outer(side).index()).powi(2) - k * k + ky * ky)
            });
            let incident = |side: usize, row: isize| {
                if side == origin { wave(1, [ky, -ky][origin], row) } else { Complex::ZERO }
            };
            let equation = |row: isize| self.system.equation(kx, row);
            let sources = Matrix::zeros(up.len(), 1);
            up.copy_from_slice(
                column::profiles(&grid.axes[1], &equation, outgoing, &incident, sources).col(0),
            );
        });
        [across, up]
    }
}
