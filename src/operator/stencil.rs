//! A quadrature correction: what is added to the kernel between near neighbours on a grid.

use std::ops::RangeInclusive;

use dense::Scalar;
use runtime::error::{Result, ensure};
use tree::Grid;

/// Every skeleton must be as thick as the stencil's radius, so a wider one belongs in the kernel.
const LARGEST_RADIUS: usize = 16;

#[derive(Clone, Debug)]
pub struct Stencil<T> {
    grid: Grid,
    radius: usize,
    /// A block for each offset of the target from the source, x fastest.
    weights: Vec<T>,
}

impl<T: Scalar> Stencil<T> {
    /// How many weights a stencil of this radius has.
    pub fn count(components: usize, radius: usize) -> Result<usize> {
        ensure!(
            radius <= LARGEST_RADIUS,
            Argument,
            "radius is {radius}, but must be at most {LARGEST_RADIUS}"
        );
        Ok(((2 * radius + 1) * components).pow(2))
    }

    pub fn new(grid: &Grid, radius: usize, weights: &[T]) -> Result<Self> {
        let count = Self::count(grid.components, radius)?;
        ensure!(weights.len() == count, Argument, "a stencil of radius {radius} needs {count} weights");
        for (i, weight) in weights.iter().enumerate() {
            ensure!(weight.is_finite(), NotFinite, "stencil weight {i} is {weight} (counting from 0)");
        }
        Ok(Self { grid: *grid, radius, weights: weights.to_vec() })
    }

    pub fn radius(&self) -> usize {
        self.radius
    }

    /// The first weight for a target at `offset` from its source. A scalar kernel has no other.
    pub fn at(&self, offset: [isize; 2]) -> T {
        let mut weight = T::ZERO;
        self.for_each_image(offset, |factor, weights| weight += factor * weights[0]);
        weight
    }

    /// Adds the weights for that `offset` to a `block` of the kernel.
    #[inline]
    pub fn add_to(&self, offset: [isize; 2], block: &mut [T]) {
        self.for_each_image(offset, |factor, weights| {
            block.iter_mut().zip(weights).for_each(|(value, &weight)| *value += factor * weight);
        });
    }

    /// Shows the block of weights for each image of the source that is within reach, and the factor of that image.
    #[inline]
    pub(super) fn for_each_image(&self, offset: [isize; 2], mut visit: impl FnMut(T, &[T])) {
        let radius = self.radius as isize;
        let steps = self.grid.periods.map(|period| period.map_or(0, |period| period.steps as isize));
        let turns = |axis: usize| match steps[axis] {
            0 => 0..isize::from(offset[axis].abs() <= radius),
            steps => {
                1 + (offset[axis] - radius - 1).div_euclid(steps)
                    ..1 + (offset[axis] + radius).div_euclid(steps)
            }
        };
        for up in turns(1) {
            for across in turns(0) {
                let factor = T::from_complex(self.grid.factor([across as f64, up as f64]));
                visit(factor, self.block([offset[0] - across * steps[0], offset[1] - up * steps[1]]));
            }
        }
    }

    /// That for an offset within the radius.
    fn block(&self, offset: [isize; 2]) -> &[T] {
        let ([x, y], size) =
            (offset.map(|step| self.radius.wrapping_add_signed(step)), self.grid.components.pow(2));
        &self.weights[(x + (2 * self.radius + 1) * y) * size..][..size]
    }

    fn offsets(&self) -> impl Iterator<Item = [isize; 2]> + use<T> {
        let steps: RangeInclusive<isize> = -(self.radius as isize)..=self.radius as isize;
        steps.clone().flat_map(move |y| steps.clone().map(move |x| [x, y]))
    }

    /// The weights of a scalar stencil off the diagonal that are not zero, each with its offset.
    pub fn beside_diagonal(&self) -> Vec<([isize; 2], T)> {
        let weights = self.offsets().map(|offset| (offset, self.block(offset)[0]));
        weights.filter(|&(offset, weight)| offset != [0, 0] && weight != T::ZERO).collect()
    }

    pub fn is_symmetric(&self) -> bool {
        let order = self.grid.components;
        self.offsets().all(|[x, y]| {
            let (block, mirrored) = (self.block([x, y]), self.block([-x, -y]));
            (0..block.len()).all(|at| block[at] == mirrored[at / order + order * (at % order)])
        })
    }
}
