//! A stand-in for the matrix, whose quadrature correction is folded into the diagonal.
//!
//! A skeleton needs a layer more for each step that the correction reaches, or else it drops those weights. They are
//! small, but alike at every point, and a wave gathers their loss over its whole way. A wave of the medium has a
//! known length at each point, so the correction merely multiplies it by a number. The fold puts that number on the
//! diagonal. Only rough fields see the difference, and they do not travel.

use std::f64::consts::{FRAC_PI_8, PI};

use dense::{Complex, Scalar};
use tree::Grid;

use super::{Coefficient, Coefficients, GridMatrix, Operator, Stencil, Table};

/// The steps in the square of the phase at which the correction is tabulated, up to two points per wavelength.
const STEPS: usize = 1024;

/// Its matrix is made anew for each use, because that is large beside a coarse factor.
pub struct Fold<T> {
    /// The correction beside the diagonal.
    weights: Vec<([isize; 2], T)>,
    /// What that does to a wave at each step: midway between the directions, and along an axis.
    symbols: Vec<[Complex; 2]>,
    /// The square of the wavenumber where there is no medium, and the steps for each unit of that.
    background: f64,
    to_steps: f64,
    /// The largest error in `b K c / a` for a wave of the medium, and for any field.
    pub errors: [f64; 2],
}

impl<T: Scalar> Fold<T> {
    /// `None` unless the `stencil` of this built-in kernel reaches beyond the diagonal.
    #[inline(never)]
    pub fn new(grid: &Grid, matrix: &GridMatrix<T>, background: f64, stencil: &Stencil<T>) -> Option<Self> {
        let radius = Some(stencil.radius() as isize).filter(|&radius| radius > 0)?;
        let side = 2 * radius + 1;
        let square = (0..side * side).map(|i| [i % side - radius, i / side - radius]);
        let offsets: Vec<[isize; 2]> = square.filter(|&at| at != [0, 0]).collect();
        // What the weights off the diagonal do to a plane wave that gains this phase from point to point.
        let symbol = |phase: f64, angle: f64| -> Complex {
            let along =
                |[x, y]: [isize; 2]| (phase * (x as f64 * angle.cos() + y as f64 * angle.sin())).cos();
            offsets.iter().map(|&at| stencil.at(at).to_complex() * along(at)).sum()
        };
        // This direction lies midway between the extremes, which are along the axes and the diagonals.
        let phases = (0..=STEPS).map(|step| PI * (step as f64 / STEPS as f64).sqrt());
        let symbols: Vec<[Complex; 2]> =
            phases.map(|phase| [FRAC_PI_8, 0.0].map(|angle| symbol(phase, angle))).collect();
        let roughest = symbol(PI * 2f64.sqrt(), 2.0 * FRAC_PI_8);

        let (to_steps, weights) = (
            (grid.spacing[0] / PI).powi(2) * STEPS as f64,
            offsets.iter().map(|&at| (at, stencil.at(at))).collect(),
        );
        let mut this = Self { weights, symbols, background, to_steps, errors: [0.0; 2] };
        let Coefficients { a, b, c } = &*matrix.coefficients;
        for response in (0..matrix.coefficients.count()).map(|i| (b.at(i) * c.at(i) / a.at(i)).to_complex()) {
            let ([low, on_axis], strength) = (this.symbols[this.step(response) as usize], response.abs());
            let [waves, rough] = this.errors;
            this.errors =
                [waves.max(strength * (on_axis - low).abs()), rough.max(strength * (roughest - low).abs())];
        }
        this.errors = this.errors.map(|error| matrix.space().largest(error));
        Some(this)
    }

    /// Where the wave at a point with this `b c / a` lies among the symbols.
    fn step(&self, response: Complex) -> f64 {
        ((self.background - response.re) * self.to_steps).clamp(0.0, STEPS as f64 - 1e-6)
    }

    /// The true `table`, with a correction on the diagonal alone.
    pub fn table(&self, table: &Table<T>) -> Table<T> {
        table.without(self.weights.iter().copied())
    }

    /// The true `coefficients`, with the rest of the correction in `a`.
    #[inline(never)]
    pub fn coefficients(&self, coefficients: &Coefficients<T>) -> Coefficients<T> {
        let Coefficients { a, b, c } = coefficients;
        let diagonal = (0..coefficients.count()).map(|i| {
            let (both, a) = ((b.at(i) * c.at(i)).to_complex(), a.at(i).to_complex());
            let step = self.step(both / a);
            let ([low, _], [high, _]) = (self.symbols[step as usize], self.symbols[step as usize + 1]);
            T::from_complex(a + both * (low + (high - low) * step.fract()))
        });
        let [b, c] = [b, c].map(|Coefficient(values)| Coefficient(dense::collect(values.iter().copied())));
        Coefficients { a: Coefficient(dense::collect(diagonal)), b, c }
    }
}
