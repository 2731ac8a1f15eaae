//! A stand-in for the matrix, whose quadrature correction is folded into the diagonal.
//!
//! A skeleton needs a layer more for each step that the correction reaches, or else it drops those weights. They are
//! small, but alike at every point, and a wave gathers their loss over its whole way. A wave of the medium has a
//! known length at each point, so the correction merely multiplies it by a number. The fold puts that number on the
//! diagonal. Only rough fields see the difference, and they do not travel.

use std::f64::consts::{FRAC_PI_4, PI};

use dense::{Complex, Scalar};

use super::{Coefficient, Coefficients, Dispersion, GridMatrix, Operator, Stencil, Table};

/// Its coefficients are made anew for each use, because they are large beside a coarse factor.
pub struct Fold<T> {
    /// The true one, with a correction on the diagonal alone.
    pub table: Table<T>,
    dispersion: Dispersion,
    /// What the weights beside the diagonal do to a wave of each frequency, in the mean over its directions.
    symbols: Vec<Complex>,
    /// The largest error in `b K c / a` for a wave of the medium, whose direction it does not know.
    pub wave_error: f64,
    /// The same for the roughest field.
    pub rough_error: f64,
}

impl<T: Scalar> Fold<T> {
    /// `None` unless the `stencil` is scalar and symmetric, and reaches beyond the diagonal.
    #[inline(never)]
    pub fn new(matrix: &GridMatrix<T>, dispersion: Dispersion, stencil: &Stencil<T>) -> Option<Self> {
        let (grid, weights) = (&matrix.convolution.table.grid, stencil.beside_diagonal());
        if grid.components > 1 || weights.is_empty() || !stencil.is_symmetric() {
            return None;
        }
        // What they do to a plane wave that gains these phases from point to point.
        let symbol = |phases: [f64; 2]| -> Complex {
            let wave = |[x, y]: [isize; 2]| (phases[0] * x as f64 + phases[1] * y as f64).cos();
            weights.iter().map(|&(offset, weight)| weight.to_complex() * wave(offset)).sum()
        };
        // The extremes lie along the axes and the diagonals.
        let around = |frequency: usize| {
            let [x, y] = grid.spacing.map(|h| frequency as f64 * dispersion.step * h);
            let angles = [0.0, 1.0, 2.0, 3.0].map(|turn| (turn * FRAC_PI_4).sin_cos());
            let values = angles.map(|(sin, cos)| symbol([x * cos, y * sin]));
            let mean = values.iter().sum::<Complex>() / values.len() as f64;
            (mean, values.iter().map(|value| (value - mean).abs()).fold(0.0, f64::max))
        };
        let (symbols, spreads): (Vec<_>, Vec<_>) = (0..dispersion.frequencies()).map(around).unzip();
        let roughest = symbol([PI; 2]);

        let mut wave_error = 0.0f64;
        let mut rough_error = 0.0f64;
        for response in (0..matrix.coefficients.count()).map(|i| matrix.coefficients.response(i)) {
            let wave = dispersion.wave(response);
            let local = dispersion.local_response(response);
            wave_error = wave_error.max(local * spreads[wave.ceil() as usize]);
            rough_error = rough_error.max(local * (roughest - symbols[wave as usize]).abs());
        }
        Some(Self {
            table: matrix.convolution.table.without(&weights),
            dispersion,
            symbols,
            wave_error: matrix.space().largest(wave_error),
            rough_error: matrix.space().largest(rough_error),
        })
    }

    /// The true `coefficients`, with the rest of the correction in `a`.
    #[inline(never)]
    pub fn coefficients(&self, coefficients: &Coefficients<T>) -> Coefficients<T> {
        let Coefficients { a, b, c } = coefficients;
        let diagonal = (0..coefficients.count()).map(|i| {
            let wave = self.dispersion.wave(coefficients.response(i));
            let (low, high) = (self.symbols[wave as usize], self.symbols[wave.ceil() as usize]);
            a.at(i) + b.at(i) * c.at(i) * T::from_complex(low + (high - low) * wave.fract())
        });
        let [b, c] = [b, c].map(|coefficient| coefficient.map(|value| value));
        Coefficients { a: Coefficient { values: dense::collect(diagonal), order: 1 }, b, c }
    }
}
