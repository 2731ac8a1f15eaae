//! The samples that a box's skeleton is fitted to. Once there are many, a sparse random sketch takes their place,
//! so neither the fit nor its memory grows with their number.

use dense::{Matrix, Random, Scalar};
use rand::RngExt;

use crate::Interpolation;

/// Each sample is added to this many columns of the sketch.
const SPREAD: usize = 4;
/// A fit looks about this much better on its own sketch than it is.
const FLATTERY: f64 = 1.6;

pub struct Pool<T> {
    /// The samples so far, or the sketch: the box's sites by those.
    columns: Matrix<T>,
    sketched: bool,
    random: Random,
}

impl<T: Scalar> Pool<T> {
    pub fn new(sites: usize, seed: u64) -> Self {
        Self { columns: Matrix::zeros(sites, 0), sketched: false, random: dense::random(!seed) }
    }

    /// The columns of the sketch for a box of that many sites.
    pub fn width(sites: usize) -> usize {
        (3 * sites / 2 + 8).next_multiple_of(SPREAD)
    }

    /// `samples` is the sites by those.
    pub fn add(&mut self, samples: &Matrix<T>) {
        let (sites, width) = (self.columns.nrows(), Self::width(self.columns.nrows()));
        if !self.sketched && self.columns.ncols() + samples.ncols() <= width {
            self.columns = Matrix::side_by_side(&[self.columns.view(), samples.view()]);
            return;
        }
        if !std::mem::replace(&mut self.sketched, true) {
            let earlier = std::mem::replace(&mut self.columns, Matrix::zeros(sites, width));
            self.mix(&earlier);
        }
        self.mix(samples);
    }

    fn mix(&mut self, samples: &Matrix<T>) {
        let (part, size) = (self.columns.ncols() / SPREAD, 1.0 / (SPREAD as f64).sqrt());
        for j in 0..samples.ncols() {
            // The factors vary in size, or two samples that meet in all columns could cancel.
            let terms: [_; SPREAD] = std::array::from_fn(|i| {
                let draw = self.random.random_range(-0.5..0.5f64);
                (i * part + self.random.random_range(0..part), size * (draw + 0.75f64.copysign(draw)))
            });
            T::add_to_columns(self.columns.as_mut_slice(), &terms, samples.col(j));
        }
    }

    pub fn fit(&self, threshold: f64) -> Interpolation<T> {
        let threshold = if self.sketched { threshold / FLATTERY } else { threshold };
        Interpolation::of_columns(Matrix::copy_of(self.columns.t()), threshold)
    }
}
