//! A sparse random sketch: many columns are mixed into a few, and each is added to only some of those.

use rand::RngExt;

use crate::{Matrix, Random, Scalar};

/// Each column is added to this many of the sketch.
const SPREAD: usize = 4;

/// Where one column goes in a sketch, and with which factors. Their squares add up to about one.
#[derive(Clone, Copy)]
pub struct Mix([(usize, f64); SPREAD]);

impl Mix {
    /// For a sketch of at least four columns. One is drawn from each quarter.
    pub fn draw(columns: usize, random: &mut Random) -> Self {
        Self(std::array::from_fn(|part| {
            // The factors vary in size, or two columns that meet in all places could cancel.
            let draw = random.random_range(-0.5..0.5f64);
            let factor = (draw + 0.75f64.copysign(draw)) / (SPREAD as f64).sqrt();
            (random.random_range(part * columns / SPREAD..(part + 1) * columns / SPREAD), factor)
        }))
    }

    /// Adds `weight` times the `column` to the `sketch`.
    pub fn add<T: Scalar>(self, weight: f64, column: &[T], sketch: &mut Matrix<T>) {
        let terms = self.0.map(|(place, factor)| (place, factor * weight));
        T::add_to_columns(sketch.as_mut_slice(), &terms, column);
    }
}
