//! Deflation: solving exactly for the few modes on which the passes of a coarse inverse `M` converge slowly.
//!
//! Those are the sharp resonances of a medium, which the small errors of `M` move by more than their width. Let `U`
//! span them, scaled so that `C = A U` is orthonormal. Then `M + U Cᴴ (I − A M)` takes the part along `C` out of the
//! residual that `M` leaves. It is still a fixed linear map.

use dense::{MatMut, MatRef, Matrix, Scalar, add_mul, mul};
use operator::Operator;
use runtime::error::Result;
use stream::{Reader, Stored, Writer, fits};
use team::Space;

use crate::check::Contraction;

/// A residual adds nothing if no more than this share of it lies outside the span of the others.
const NEW_SHARE: f64 = 1e-3;
/// A mode that `A` shrinks by more than this, beside its norm, cannot be told from a null vector.
const LARGEST_CONDITION: f64 = 1e13;

/// The term `left · diag(weights) · rightᵀ` that is added to an inverse. Its columns have unit length, and need no
/// more digits than the coarse inverse has.
pub struct SlowModes<T: Scalar> {
    pub left: Matrix<T::Single>,
    pub right: Matrix<T::Single>,
    pub weights: Vec<f64>,
}

/// Errors that the passes leave, and what `A` makes of them.
pub struct Stragglers<T> {
    pub errors: Matrix<T>,
    pub images: Matrix<T>,
}

impl<T: Scalar> Stragglers<T> {
    /// Makes some of the images orthonormal, with the span of all, and returns their numbers. `norm` is that of `A`.
    fn orthonormalize(&mut self, space: &Space, norm: f64) -> Vec<usize> {
        let mut kept = vec![];
        for j in 0..self.images.ncols() {
            let before = space.norm(self.images.col(j));
            // The second round removes what rounding left in the first.
            for &i in kept.iter().chain(&kept) {
                let part = space.dot(self.images.col(i), self.images.col(j));
                for matrix in [&mut self.errors, &mut self.images] {
                    let (earlier, later) = matrix.view_mut().split_at_col_mut(j);
                    let part = Matrix::from_vec(1, 1, vec![-part]);
                    add_mul(later.subcols_mut(0, 1), earlier.as_ref().subcols(i, 1), part.view());
                }
            }
            let length = space.norm(self.images.col(j));
            if length > NEW_SHARE * before
                && length * LARGEST_CONDITION > norm * space.norm(self.errors.col(j))
            {
                for matrix in [&mut self.errors, &mut self.images] {
                    matrix.col_mut(j).iter_mut().for_each(|value| *value = value.times(1.0 / length));
                }
                kept.push(j);
            }
        }
        kept
    }
}

/// The `columns` at unit length in single precision, and their lengths.
fn directions<T: Scalar>(space: &Space, mut columns: Matrix<T>) -> (Matrix<T::Single>, Vec<f64>) {
    let lengths = space.lengths(columns.view());
    columns.scale_cols(&dense::reciprocals(&lengths));
    (Matrix::cast(columns.view()), lengths)
}

impl<T: Scalar> SlowModes<T> {
    /// What deflates the `stragglers` of an `inverse` of the `matrix`, which has that `norm`.
    #[inline(never)]
    pub fn new(
        mut stragglers: Stragglers<T>,
        matrix: &dyn Operator<T>,
        inverse: &dyn Operator<T>,
        norm: f64,
    ) -> Self {
        let space = matrix.space();
        let kept = stragglers.orthonormalize(&space, norm);
        // These vectors can outweigh the factor, so each set is freed as soon as it has served.
        let Stragglers { errors, images } = stragglers;
        let (left, on_left) = directions(&space, errors);
        let mut right = Matrix::zeros(images.nrows(), kept.len());
        let mut on_right = vec![];
        for together in kept.chunks(Contraction::<T>::PROBES) {
            let mut columns = images.select_cols(together).conjugate();
            let mut solved = columns.clone();
            matrix.multiply(solved.view_mut(), true);
            inverse.multiply(solved.view_mut(), true);
            columns.add_scaled(-1.0, &solved);
            let (columns, lengths) = directions(&space, columns);
            right.paste(0, on_right.len(), columns.view());
            on_right.extend(lengths);
        }
        drop(images);
        let weights = kept.iter().zip(on_right).map(|(&j, on_right)| on_left[j] * on_right).collect();
        Self { left: left.select_cols(&kept), right, weights }
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    pub fn bytes(&self) -> usize {
        self.left.bytes() + self.right.bytes()
    }

    pub(super) fn joined(self, others: Self) -> Self {
        Self {
            left: Matrix::side_by_side(&[self.left.view(), others.left.view()]),
            right: Matrix::side_by_side(&[self.right.view(), others.right.view()]),
            weights: [self.weights, others.weights].concat(),
        }
    }

    /// How much of each mode the solutions for the columns of `f` gain.
    pub(super) fn amplitudes(&self, space: &Space, f: MatRef<T>, transposed: bool) -> Matrix<T> {
        let mut amplitudes = mul(if transposed { &self.left } else { &self.right }.t(), f);
        space.add_up(amplitudes.as_mut_slice());
        amplitudes.scale_rows(&self.weights);
        amplitudes
    }

    pub(super) fn add_to(&self, x: MatMut<T>, amplitudes: &Matrix<T>, transposed: bool) {
        add_mul(x, if transposed { &self.right } else { &self.left }.view(), amplitudes.view());
    }
}

impl<T: Scalar> Stored for SlowModes<T> {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.left).put(&self.right).raw(&self.weights);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let [left, right]: [Matrix<T::Single>; 2] = reader.get()?;
        fits!(left.view().shape() == right.view().shape(), "the slow modes");
        Ok(Self { weights: reader.raw(left.ncols())?, left, right })
    }
}
