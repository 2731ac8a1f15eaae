//! A quadrature correction: what is added to the kernel between near neighbours on a grid.

use dense::Scalar;
use runtime::error::{Result, ensure};

/// Every skeleton must be as thick as the stencil's radius, so a wider one belongs in the kernel.
const LARGEST_RADIUS: usize = 16;

#[derive(Clone, Debug)]
pub struct Stencil<T> {
    radius: usize,
    /// Square, column-major, by the offset of the target from the source in x and y.
    weights: Vec<T>,
}

impl<T: Scalar> Stencil<T> {
    /// How many weights a stencil of this radius has.
    pub fn count(radius: usize) -> Result<usize> {
        ensure!(
            radius <= LARGEST_RADIUS,
            Argument,
            "radius is {radius}, but must be at most {LARGEST_RADIUS}"
        );
        Ok((2 * radius + 1).pow(2))
    }

    pub fn new(radius: usize, weights: &[T]) -> Result<Self> {
        let count = Self::count(radius)?;
        ensure!(weights.len() == count, Argument, "a stencil of radius {radius} needs {count} weights");
        for (i, weight) in weights.iter().enumerate() {
            ensure!(weight.is_finite(), NotFinite, "stencil weight {i} is {weight} (counting from 0)");
        }
        Ok(Self { radius, weights: weights.to_vec() })
    }

    pub fn radius(&self) -> usize {
        self.radius
    }

    /// The weight for a target at `offset` from its source.
    pub fn at(&self, offset: [isize; 2]) -> T {
        if offset.iter().any(|step| step.unsigned_abs() > self.radius) {
            return T::ZERO;
        }
        let [x, y] = offset.map(|step| self.radius.wrapping_add_signed(step));
        self.weights[x + (2 * self.radius + 1) * y]
    }

    /// The weights off the diagonal that are not zero, each with its offset.
    pub fn beside_diagonal(&self) -> Vec<([isize; 2], T)> {
        let steps = -(self.radius as isize)..=self.radius as isize;
        let offsets = steps.clone().flat_map(|y| steps.clone().map(move |x| [x, y]));
        let weights = offsets.map(|offset| (offset, self.at(offset)));
        weights.filter(|&(offset, weight)| offset != [0, 0] && weight != T::ZERO).collect()
    }

    pub fn is_symmetric(&self) -> bool {
        self.weights.iter().eq(self.weights.iter().rev())
    }
}
