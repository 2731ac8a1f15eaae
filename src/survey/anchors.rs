//! The whole rows and columns of a few random unknowns.

use dense::{Matrix, Scalar};
use operator::{Scales, TrueMatrix};
use rand::RngExt;
use runtime::error::Result;
use tree::Geometry;

use super::quantile;

pub const ANCHORS: usize = 16;
/// A row that passes below this share of its largest entry on the way to zero has only underflowed.
const UNDERFLOW: f64 = 1e-100;

pub struct Anchors<T> {
    pub unknowns: Vec<usize>,
    /// Their rows, and unless the matrix is symmetric their columns: each as all unknowns by the anchors.
    lines: Vec<Matrix<T>>,
}

impl<T: Scalar> Anchors<T> {
    pub fn new(matrix: &TrueMatrix<T>) -> Result<Self> {
        let (n, mut random) = (matrix.order(), dense::random(13));
        let count = ANCHORS.min(n);
        let unknowns: Vec<usize> =
            (0..count).map(|i| random.random_range(i * n / count..(i + 1) * n / count)).collect();
        let fetch = |&transposed: &bool| {
            let mut lines = Matrix::zeros(n, count);
            matrix.panel(&unknowns, transposed)?.copy_into(&mut lines, 0);
            Ok(lines)
        };
        let ways: &[bool] = if matrix.is_symmetric() { &[true] } else { &[false, true] };
        Ok(Self { lines: ways.iter().map(fetch).collect::<Result<_>>()?, unknowns })
    }

    /// The anchors' rows for `way` 0, and their columns for 1.
    pub fn lines(&self, way: usize) -> &Matrix<T> {
        &self.lines[way % self.lines.len()]
    }

    pub fn ways(&self) -> usize {
        self.lines.len()
    }

    /// The moduli where the row (`way` 0) or the column (1) of an unknown crosses the anchors' lines.
    pub fn crossings(&self, unknown: usize, way: usize) -> [f64; ANCHORS] {
        let (lines, mut moduli) = (self.lines(1 - way), [0.0; ANCHORS]);
        moduli.iter_mut().zip(0..lines.ncols()).for_each(|(modulus, k)| *modulus = lines[(unknown, k)].abs());
        moduli
    }

    pub fn scale(&mut self, Scales { sides }: &Scales) {
        for (way, lines) in self.lines.iter_mut().enumerate() {
            lines.scale_rows(&sides[1 - way]);
            lines.scale_cols(&self.unknowns.iter().map(|&i| sides[way][i]).collect::<Vec<_>>());
        }
    }

    /// The median of what the rows make of a random vector or of a constant one, whichever is more.
    pub fn typical_size(&self) -> f64 {
        let rows = (0..self.unknowns.len()).map(|k| self.lines(0).col(k));
        let sizes = rows.map(|row| dense::norm(row).max(row.iter().copied().sum::<T>().abs()));
        quantile(&mut sizes.filter(|&size| size > 0.0).collect::<Vec<_>>(), 0.5)
    }

    /// Whether most rows that hold exact zeros have them far from their point. The zeros that a double layer has
    /// within a straight side begin next to it.
    pub fn show_an_edge(&self, geometry: &Geometry, axes: &[f64]) -> bool {
        let vote = |(k, &anchor): (usize, &usize)| {
            let row = self.lines(0).col(k);
            if !row.contains(&T::ZERO) {
                return 0;
            }
            let (mut nearest, mut sums) = ((f64::INFINITY, false), [[0.0; 2]; 2]);
            for (j, &value) in row.iter().enumerate() {
                let offset = |axis: usize| geometry.coordinate(j, axis) - geometry.coordinate(anchor, axis);
                let square: f64 =
                    axes.iter().enumerate().map(|(axis, unit)| (offset(axis) * unit).powi(2)).sum();
                if square > 0.0 && square < nearest.0 {
                    nearest = (square, value == T::ZERO);
                }
                let [total, count] = &mut sums[usize::from(value == T::ZERO)];
                (*total, *count) = (*total + square, *count + 1.0);
            }
            let faint = UNDERFLOW * dense::norm(row);
            let fades = row.iter().any(|&value| value != T::ZERO && value.abs() < faint);
            let [others, zeros] = sums.map(|[total, count]| total / count);
            if zeros > others && !nearest.1 && !fades { 1 } else { -1 }
        };
        self.unknowns.iter().enumerate().map(vote).sum::<i32>() > 0
    }
}
