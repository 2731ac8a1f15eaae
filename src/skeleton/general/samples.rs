//! The samples that a box's skeleton is fitted to. Once there are many, a sparse random sketch takes their place,
//! so neither the fit nor its memory grows with their number.

use dense::{Matrix, Mix, Random, Scalar};

use crate::Interpolation;

/// A fit looks about this much better on its own sketch than it is.
const SKETCH_BIAS: f64 = 1.6;

pub struct Samples<T> {
    /// The samples so far, or the sketch: the box's sites by those.
    columns: Matrix<T>,
    sketched: bool,
    random: Random,
}

impl<T: Scalar> Samples<T> {
    pub fn new(sites: usize, seed: u64) -> Self {
        Self { columns: Matrix::zeros(sites, 0), sketched: false, random: dense::random(!seed) }
    }

    /// The columns of the sketch for a box of that many sites.
    pub fn width(sites: usize) -> usize {
        3 * sites / 2 + 10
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
        for j in 0..samples.ncols() {
            Mix::draw(self.columns.ncols(), &mut self.random).add(1.0, samples.col(j), &mut self.columns);
        }
    }

    pub fn fit(&self, threshold: f64) -> Interpolation<T> {
        let threshold = if self.sketched { threshold / SKETCH_BIAS } else { threshold };
        Interpolation::of_columns(Matrix::copy_of(self.columns.t()), threshold)
    }
}
