//! A stand-in for the matrix, whose quadrature correction is folded into the diagonal.
//!
//! A skeleton needs a layer more for each step that the correction reaches, or else it drops those weights. They are
//! small, but alike at every point, and a wave gathers their loss over its whole way. A wave of the medium has a
//! known length at each point, so the correction merely multiplies it by a number. The fold puts that number on the
//! diagonal. Only rough fields see the difference, and they do not travel.

use std::f64::consts::{FRAC_PI_8, PI};
use std::sync::Arc;

use dense::{Complex, Scalar};

use super::{Coefficient, Coefficients, Family, Green, Stencil, Table};
use crate::tree::Grid;

/// The steps in the square of the phase at which the correction is tabulated, up to two points per wavelength.
const STEPS: usize = 1024;

pub struct Fold<T> {
    /// The kernel with a correction on the diagonal alone.
    pub table: Table<T>,
    pub coefficients: Arc<Coefficients<T>>,
    /// The largest error in `b K c / a` for a wave of the medium, and for any field.
    pub errors: [f64; 2],
}

impl<T: Scalar> Fold<T> {
    /// `None` unless the `stencil` of this built-in kernel reaches beyond the diagonal.
    pub fn new(
        grid: &Grid,
        table: &Table<T>,
        green: &Green,
        stencil: &Stencil<T>,
        coefficients: &Coefficients<T>,
    ) -> Option<Self> {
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

        let Coefficients { a, b, c } = coefficients;
        let background =
            if green.family == Family::Helmholtz { green.k * green.k } else { -green.k * green.k };
        let (mut errors, to_steps) = ([0.0f64; 2], (grid.spacing[0] / PI).powi(2) * STEPS as f64);
        let diagonal = (0..if coefficients.are_constant() { 1 } else { grid.unknowns() }).map(|i| {
            let (both, a) = ((b.at(i) * c.at(i)).to_complex(), a.at(i).to_complex());
            let place = ((background - both / a).re * to_steps).clamp(0.0, STEPS as f64 - 1e-6);
            let ([low, on_axis], [high, _]) = (symbols[place as usize], symbols[place as usize + 1]);
            let strength = (both / a).abs();
            errors = [
                errors[0].max(strength * (on_axis - low).abs()),
                errors[1].max(strength * (roughest - low).abs()),
            ];
            T::from_complex(a + both * (low + (high - low) * place.fract()))
        });
        let [b, c] = [b, c].map(|Coefficient(values)| Coefficient(dense::collect(values.iter().copied())));
        let coefficients = Arc::new(Coefficients { a: Coefficient(dense::collect(diagonal)), b, c });
        Some(Self {
            table: table.without(offsets.iter().map(|&at| (at, stencil.at(at)))),
            coefficients,
            errors,
        })
    }

    pub fn bytes(&self) -> usize {
        self.table.values.bytes() + self.coefficients.bytes()
    }
}
