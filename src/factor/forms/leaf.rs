//! A box with no halves keeps the inverse of its block of `A`.

use std::f64::consts::LN_2;

use dense::{Complex, Entry, LogDet, MatRef, Matrix, Scalar, Square};
use operator::{Coefficient, Coefficients};

use super::{Batch, Kept, Leaves, Step};

pub enum Leaf<T: Scalar> {
    /// `A⁻¹` itself.
    Inverse(Square<T>),
    /// `A⁻¹ = diag(diagonal) + b core c`. The core is symmetric if the kernel is, though `b` and `c` differ.
    Scaled { diagonal: Vec<T>, core: Square<T> },
}

impl<T: Scalar> Leaf<T> {
    /// Also returns the determinant. `None` if the block is singular.
    pub fn new(step: &Step<T>, coefficients: &Coefficients<T>) -> Option<(Self, LogDet)> {
        let (mut inverse, det) = invert(step.leaf_matrix(coefficients))?;
        if step.symmetric && coefficients.are_symmetric() {
            inverse.symmetrize();
            return Some((Self::Inverse(step.stored(inverse)), det));
        }
        let may_be_scaled = step.packed && coefficients.order() == 1;
        let scaled =
            may_be_scaled.then(|| Self::scaled(&inverse, &coefficients.b, &coefficients.c)).flatten();
        Some((scaled.unwrap_or(Self::Inverse(Square::Full(inverse))), det))
    }

    /// Each entry of the core is fitted to the two entries of `inverse` that it stands for. That averages their
    /// errors, as making a matrix symmetric does. `None` if the coefficients are beyond the range for it.
    fn scaled(inverse: &Matrix<T>, b: &Coefficient<T>, c: &Coefficient<T>) -> Option<Self> {
        let n = inverse.nrows();
        let [b, c]: [Vec<Complex>; 2] = [b, c].map(|side| (0..n).map(|i| side.at(i).to_complex()).collect());
        let in_range = |value: &Complex| *value == Complex::ZERO || (1e-60..1e60).contains(&value.l1_norm());
        let mut packed = Matrix::zeros(n * (n + 1) / 2, 1);
        for j in 0..n {
            for (i, entry) in packed.col_mut(0)[j * (j + 1) / 2..][..j].iter_mut().enumerate() {
                let (upper, lower) = (b[i] * c[j], b[j] * c[i]);
                let sum =
                    upper.conj() * inverse[(i, j)].to_complex() + lower.conj() * inverse[(j, i)].to_complex();
                *entry = T::from_complex(
                    sum * (1.0 / (upper.norm_sqr() + lower.norm_sqr()).max(f64::MIN_POSITIVE)),
                );
            }
        }
        (b.iter().chain(&c).all(in_range) && packed.norm().is_finite()).then(|| Self::Scaled {
            diagonal: (0..n).map(|i| inverse[(i, i)]).collect(),
            core: Square::Packed(n, packed),
        })
    }

    /// `c A⁻¹ b`: the charges that a field on its points brings about.
    pub fn response(
        &self,
        coefficients @ Coefficients { b, c, .. }: &Coefficients<T>,
        symmetric: bool,
    ) -> Matrix<T> {
        let (Self::Inverse(block) | Self::Scaled { core: block, .. }) = self;
        let mut response = block.full().into_owned();
        match self {
            Self::Inverse(_) => c.around(&mut response, b),
            Self::Scaled { diagonal, .. } => {
                let both = Coefficient::from_fn(diagonal.len(), |i| b.at(i) * c.at(i));
                both.around(&mut response, &both);
                diagonal.iter().enumerate().for_each(|(i, &entry)| response[(i, i)] = both.at(i) * entry);
            }
        }
        if symmetric && !coefficients.are_symmetric() {
            response.symmetrize();
        }
        response
    }

    pub(super) fn travels_with(&self, other: &Self) -> bool {
        std::mem::discriminant(self) == std::mem::discriminant(other)
    }

    pub(super) fn up<V: Entry>(batch: &Batch<T, Self>, leaves: &Leaves<T>, f: Matrix<V>) -> Matrix<V> {
        let mut x = Self::solve(batch, leaves, &f);
        leaves.scale(&mut x, leaves.coefficients.sides(batch.transposed).1, batch.transposed);
        batch.shape.interpolation.restrict(x.view())
    }

    pub(super) fn down<V: Entry>(
        batch: &Batch<T, Self>,
        leaves: &Leaves<T>,
        mut f: Matrix<V>,
        v: MatRef<V>,
    ) -> Matrix<V> {
        let mut field = batch.shape.interpolation.extend(v);
        leaves.scale(&mut field, leaves.coefficients.sides(batch.transposed).0, batch.transposed);
        f.add_scaled(-1.0, &field);
        Self::solve(batch, leaves, &f)
    }

    fn solve<V: Entry>(batch: &Batch<T, Self>, leaves: &Leaves<T>, f: &Matrix<V>) -> Matrix<V> {
        let product = |f: &Matrix<V>| {
            batch.map(f.view(), |(Self::Inverse(block) | Self::Scaled { core: block, .. }), f, x| {
                block.add_product(x, f, batch.transposed);
            })
        };
        if let Self::Inverse(_) = batch.runs[0].0 {
            return product(f);
        }
        let ((left, right), mut x) = (leaves.coefficients.sides(batch.transposed), f.clone());
        leaves.scale(&mut x, right, batch.transposed);
        x = product(&x);
        leaves.scale(&mut x, left, batch.transposed);
        for (leaf, columns) in &batch.runs {
            let Self::Scaled { diagonal, .. } = leaf else { continue };
            for j in columns.clone() {
                dense::add_scaled_entries(x.col_mut(j), diagonal, f.col(j));
            }
        }
        x
    }
}

/// The inverse and the determinant. The rows are first brought to like size, or their units would choose the pivots.
fn invert<T: Scalar>(mut matrix: Matrix<T>) -> Option<(Matrix<T>, LogDet)> {
    let exponents: Vec<f64> = matrix
        .row_norms()
        .iter()
        .map(|size| if size.is_normal() { size.log2().round() } else { 0.0 })
        .collect();
    let scales: Vec<f64> = exponents.iter().map(|exponent| (-exponent).exp2()).collect();
    matrix.scale_rows(&scales);
    let mut right_sides = Matrix::identity(scales.len());
    right_sides.scale_rows(&scales);
    let (inverse, det) = dense::solve(matrix, &right_sides)?;
    Some((inverse, det + LogDet { log_abs: LN_2 * exponents.iter().sum::<f64>(), phase: 0.0 }))
}

impl<T: Scalar> Kept for Leaf<T> {
    fn bytes(&self) -> usize {
        match self {
            Self::Inverse(inverse) => inverse.bytes(),
            Self::Scaled { diagonal, core } => size_of_val(&diagonal[..]) + core.bytes(),
        }
    }
}
