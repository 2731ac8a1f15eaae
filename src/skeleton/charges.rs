//! Random densities that are carried up the tree, to measure how much charge each skeleton point takes.
//!
//! Each point's variables are scaled so that its charge is about one. One absolute threshold then serves
//! every level.

use dense::{Matrix, Scalar};

use super::Interpolation;

const DENSITIES: usize = 16;

/// The scaled charges, points by densities.
#[derive(Clone)]
pub struct Charges<T: Scalar>(pub(super) Matrix<T>);

impl<T: Scalar> Charges<T> {
    pub fn new(points: usize, seed: u64) -> Self {
        let mut charges = Matrix::random(points, DENSITIES, &mut dense::random(seed));
        charges.scale(1.0 / (DENSITIES as f64).sqrt());
        Self(charges)
    }

    /// Twin halves share their densities, so random signs make those of the second independent.
    pub fn side_by_side([first, second]: [&Self; 2], seed: u64) -> Self {
        let (mut second, mut random) = (second.0.clone(), dense::random(seed));
        second.scale_cols(&[(); DENSITIES].map(|()| f64::random(&mut random).signum()));
        Self(Matrix::stack(&[first.0.view(), second.view()]))
    }

    pub fn restricted(&self, interpolation: &Interpolation<T>) -> Self {
        Self(interpolation.restrict(self.0.view()))
    }

    /// Scales the receivers of a fresh interpolation, and returns the charges on its outputs.
    pub fn through(&self, interpolation: &mut Interpolation<T>) -> Self {
        let (Self(mut charges), passed) = (self.restricted(interpolation), interpolation.passed());
        for (scale, size) in interpolation.scale.iter_mut().zip(charges.row_norms()).skip(passed) {
            *scale = 1.0 / size.max(1.0);
        }
        interpolation.shares.scale_rows(&interpolation.scale[passed..]);
        charges.scale_rows(&interpolation.scale);
        Self(charges)
    }
}
