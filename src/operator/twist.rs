//! The phase of a period, spread evenly over its points. A field that gains that phase is this twist times one that
//! repeats exactly, which an FFT with no padding can take.

use dense::{Complex, Scalar};
use tree::Grid;

use super::transform::Transform;

/// For each axis, the factor at each point. It is empty where all are ones.
pub struct Twist([Vec<Complex>; 2]);

impl Twist {
    pub fn new<T: Scalar>(grid: &Grid) -> Self {
        Self([0, 1].map(|axis| match grid.periods[axis] {
            Some(period) if Transform::<T>::wraps(grid, axis) && period.phase != 0.0 => {
                dense::collect((0..period.steps).map(|step| period.factor(step as f64 / period.steps as f64)))
            }
            _ => vec![],
        }))
    }

    pub fn is_none(&self) -> bool {
        self.0.iter().all(Vec::is_empty)
    }

    /// Takes it out of the row `y`, which has that many `parts` at each point.
    pub fn undo<T: Scalar>(&self, y: usize, row: &mut [T], parts: usize) {
        self.multiply(y, row, parts, |factor| factor.conj());
    }

    /// Puts it back.
    pub fn restore<T: Scalar>(&self, y: usize, row: &mut [T], parts: usize) {
        self.multiply(y, row, parts, |factor| factor);
    }

    fn multiply<T: Scalar>(&self, y: usize, row: &mut [T], parts: usize, turn: impl Fn(Complex) -> Complex) {
        if self.is_none() {
            return;
        }
        let factor = |axis: usize, step: usize| self.0[axis].get(step).copied().unwrap_or(Complex::ONE);
        for (x, point) in row.chunks_exact_mut(parts).enumerate() {
            let factor = T::from_complex(turn(factor(0, x) * factor(1, y)));
            point.iter_mut().for_each(|value| *value *= factor);
        }
    }
}
