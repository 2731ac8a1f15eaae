//! The vectors that a check starts from.

use std::marker::PhantomData;

use dense::{Matrix, Scalar};
use operator::{GridMatrix, Operator};
use team::Space;
use tree::Geometry;

/// Two vectors of unit length. A random one alone would hide errors in the smooth modes. They are made anew for
/// each use, because they are large beside a factor.
pub struct Probes<T> {
    /// The smooth one is the sum of a term that repeats and a term for each repetition.
    waves: [Vec<f64>; 2],
    pub(super) space: Space,
    scalar: PhantomData<T>,
}

/// The smooth probe's term for a coordinate that runs from 0 to 1.
fn wave(axis: usize, x: f64) -> f64 {
    ([5.0, 3.0, 4.0][axis % 3] * x - 0.7).cos()
}

impl<T: Scalar> Probes<T> {
    pub fn on_grid(matrix: &GridMatrix<T>) -> Self {
        let [nx, ny] = matrix.convolution.table.grid.extent();
        let along = dense::collect((0..nx).map(|x| wave(0, x as f64 / nx as f64)));
        let across = dense::collect(matrix.convolution.rows().map(|y| wave(1, y as f64 / ny as f64)));
        Self { waves: [along, across], space: matrix.space(), scalar: PhantomData }
    }

    pub fn on_points(geometry: &Geometry) -> Self {
        let n = geometry.unknowns();
        let mut sums: Vec<f64> = dense::zeros(n);
        for axis in 0..geometry.dim() {
            let along = || (0..n).map(|i| geometry.coordinate(i, axis));
            let low = along().fold(f64::INFINITY, f64::min);
            let side = (along().fold(low, f64::max) - low).max(f64::MIN_POSITIVE);
            sums.iter_mut().zip(along()).for_each(|(sum, x)| *sum += wave(axis, (x - low) / side));
        }
        Self { waves: [sums, vec![0.0]], space: Space::default(), scalar: PhantomData }
    }

    pub fn unknowns(&self) -> usize {
        self.waves[0].len() * self.waves[1].len()
    }

    /// The random one and the smooth one, side by side.
    pub fn both(&self) -> Matrix<T> {
        Matrix::side_by_side(&[self.random().view(), self.smooth().view()])
    }

    pub(super) fn random(&self) -> Matrix<T> {
        self.space.unit(self.space.random(self.unknowns(), 1, 7))
    }

    pub(super) fn smooth(&self) -> Matrix<T> {
        let ([along, across], mut values) = (&self.waves, dense::room(self.unknowns()));
        across.iter().for_each(|row| values.extend(along.iter().map(|term| T::real(0.5 + term + row))));
        self.space.unit(Matrix::from_vec(self.unknowns(), 1, values))
    }

    pub(super) fn mixed(&self) -> Matrix<T> {
        let mut x = self.smooth();
        x.add_scaled(0.5, &self.random());
        self.space.unit(x)
    }
}

pub(super) fn unit<T: Scalar>(x: Matrix<T>) -> Matrix<T> {
    Space::default().unit(x)
}
