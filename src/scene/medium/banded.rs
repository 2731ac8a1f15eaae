//! Linear maps between lattices that act along x and along y separately, each with a narrow band of real weights.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use dense::{Complex, MatRef, Matrix};

use crate::vectorized;

/// For each output, the number of the first input that it takes, and the weights from there on.
pub struct Banded(Vec<(usize, Vec<f64>)>);

impl Banded {
    /// Output `i` is the sum of `weight(i, j)` times input `j`, over those `j` of `band(i)` that are below `inputs`.
    pub fn new(
        outputs: usize,
        inputs: usize,
        band: impl Fn(usize) -> Range<isize>,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let row = |i: usize| {
            let Range { start, end } = band(i);
            let [start, end] = [start, end].map(|j| j.clamp(0, inputs as isize) as usize);
            (start, (start..end).map(|j| weight(i, j)).collect())
        };
        Self(dense::collect((0..outputs).map(row)))
    }

    /// The first input that counts, and the transpose from there on. The bands must not move backwards.
    pub fn transposed(&self) -> (usize, Self) {
        let used = self.used();
        let column = |input: usize| {
            let first = self.0.partition_point(|(start, weights)| start + weights.len() <= input);
            let rows = self.0[first..].iter().take_while(|(start, _)| *start <= input);
            (first, rows.map(|(start, weights)| weights[input - start]).collect())
        };
        (used.start, Self(dense::collect(used.map(column))))
    }

    /// The inputs that count at all.
    fn used(&self) -> Range<usize> {
        let start = self.0.iter().map(|(start, _)| *start).min().unwrap_or(0);
        start..self.0.iter().map(|(start, weights)| start + weights.len()).max().unwrap_or(0)
    }
}

/// `across · values · upᵀ`, where x runs down the columns of `values`.
pub fn resample([across, up]: [&Banded; 2], values: MatRef<Complex>) -> Matrix<Complex> {
    let used = across.used();
    let mut line: Vec<Complex> = dense::zeros(used.len());
    let mut result = Matrix::zeros(across.0.len(), up.0.len());
    vectorized!(|_simd| {
        for (output, (first, weights)) in dense::columns(result.view_mut()).zip(&up.0) {
            line.fill(Complex::ZERO);
            for (y, weight) in (*first..).zip(weights) {
                let input: &[f64] = cast_slice(&dense::column(values, y)[used.clone()]);
                for (sum, value) in cast_slice_mut::<_, f64>(&mut line).iter_mut().zip(input) {
                    *sum += value * weight;
                }
            }
            for (output, (first, weights)) in output.iter_mut().zip(&across.0) {
                *output = weighted_sum(&line[first - used.start..][..weights.len()], weights);
            }
        }
    });
    result
}

/// It keeps several sums, so that no addition waits for the one before.
#[inline(always)]
fn weighted_sum(values: &[Complex], weights: &[f64]) -> Complex {
    let ((values, last_values), (weights, last_weights)) =
        (values.as_chunks::<4>(), weights.as_chunks::<4>());
    let mut sums = [Complex::ZERO; 4];
    for (values, weights) in values.iter().zip(weights) {
        for i in 0..4 {
            sums[i] += values[i] * weights[i];
        }
    }
    for (value, weight) in last_values.iter().zip(last_weights) {
        sums[0] += value * weight;
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}
