//! Short convolutions with real weights: differences, interpolation between nodes, and smoothing.
//!
//! They take a grid's values as one long line, in which the next row is a stride away. So rows must end in a margin.

use bytemuck::{cast_slice, cast_slice_mut};
use dense::{Complex, Matrix, parallel};
use pulp::{Arch, Simd, WithSimd};

/// The nodes that a difference or an interpolation takes on each side of a midpoint. Their order is twice that.
pub const REACH: usize = 6;
/// The real numbers whose sums are held in registers together.
const BLOCK: usize = 32;
/// The values in one task.
const STRETCH: usize = 1 << 16;

/// Output `i` is the sum of `weights[j]` times the input that lies `first + j` steps from `i`.
#[derive(Clone)]
pub struct Taps {
    pub first: isize,
    pub weights: Vec<f64>,
}

impl Taps {
    pub fn centred(weights: &[f64]) -> Self {
        Self { first: -(weights.len() as isize / 2), weights: weights.to_vec() }
    }

    /// The derivative midway to the next node. It is exact for a few waves that gain up to the `largest` phase in a cell,
    /// and so close to exact for all between them.
    pub fn difference(largest: f64) -> Self {
        // In `s = sin(ξ/2)`, the symbol must be `2 asin(s)`. Its series, less the part that is left out, is interpolated
        // at Chebyshev's points.
        const TERMS: usize = 120;
        let mut series = [1.0; TERMS];
        (1..TERMS).for_each(|n| {
            series[n] = series[n - 1] * ((2 * n - 1).pow(2) as f64 / (2 * n * (2 * n + 1)) as f64)
        });
        let mut vanishing = vec![1.0];
        for i in 0..REACH {
            let root = (largest / 2.0 * (i as f64 * std::f64::consts::PI / (2 * REACH - 1) as f64).sin())
                .sin()
                .powi(2);
            vanishing.insert(0, 0.0);
            (0..=i).for_each(|j| vanishing[j] -= root * vanishing[j + 1]);
        }
        for n in (REACH..TERMS).rev() {
            (0..REACH).for_each(|j| series[n - REACH + j] -= series[n] * vanishing[j]);
        }
        Self::in_powers([-1.0, 1.0], &series[..REACH])
    }

    /// The value midway to the next node.
    pub fn midpoint() -> Self {
        let mut series = [1.0; REACH];
        (1..REACH).for_each(|n| series[n] = series[n - 1] * (2 * n - 1) as f64 / (2 * n) as f64);
        Self::in_powers([0.5, 0.5], &series)
    }

    /// The weights of two neighbours, times a `series` in the convolution whose symbol is `sin²(ξ/2)`.
    fn in_powers(pair: [f64; 2], series: &[f64]) -> Self {
        let mut weights = vec![0.0; 2 * REACH];
        for coefficient in series.iter().rev() {
            let at = |i: usize| weights.get(i).copied().unwrap_or(0.0);
            weights =
                (0..2 * REACH).map(|i| at(i) / 2.0 - (at(i.wrapping_sub(1)) + at(i + 1)) / 4.0).collect();
            (0..2).for_each(|i| weights[REACH - 1 + i] += coefficient * pair[i]);
        }
        Self { first: 1 - REACH as isize, weights }
    }

    pub fn transposed(&self) -> Self {
        let weights = self.weights.iter().rev().copied().collect();
        Self { first: 1 - self.first - self.weights.len() as isize, weights }
    }

    /// The squared modulus of what it makes of a wave that gains this `phase` in a step.
    pub fn power(&self, phase: f64) -> f64 {
        self.weights
            .iter()
            .enumerate()
            .map(|(j, weight)| Complex::cis(phase * j as f64) * weight)
            .sum::<Complex>()
            .norm_sqr()
    }

    /// The convolution along an axis of values that have x down the columns. They count as zero beyond the array.
    pub fn along(&self, axis: usize, values: &Matrix<Complex>) -> Matrix<Complex> {
        let mut result = Matrix::zeros(values.nrows(), values.ncols());
        self.add_along(axis, values, &mut result);
        result
    }

    pub fn add_along(&self, axis: usize, values: &Matrix<Complex>, sums: &mut Matrix<Complex>) {
        let stride = 2 * if axis == 0 { 1 } else { values.nrows() };
        parallel::map(sums.as_mut_slice().chunks_mut(STRETCH).enumerate(), |(number, sums)| {
            let start = (2 * number * STRETCH) as isize + self.first * stride as isize;
            let (values, sums) = (cast_slice(values.as_slice()), cast_slice_mut(sums));
            Arch::new().dispatch(Pass { weights: &self.weights, values, start, stride, sums });
        });
    }

    /// Along both axes.
    pub fn across(&self, values: &Matrix<Complex>) -> Matrix<Complex> {
        self.along(1, &self.along(0, values))
    }
}

/// Adds to each of the `sums` the `weights` times every `stride`th of the `values`. The first sum starts at `start`.
struct Pass<'a> {
    weights: &'a [f64],
    values: &'a [f64],
    start: isize,
    stride: usize,
    sums: &'a mut [f64],
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { weights, values, start, stride, sums } = self;
        for (number, sums) in sums.chunks_mut(BLOCK).enumerate() {
            let mut block = [0.0; BLOCK];
            let mut at = start + (number * BLOCK) as isize;
            let mut rim = [0.0; BLOCK];
            for weight in weights {
                let inputs = match values.get(at as usize..).and_then(<[f64]>::first_chunk) {
                    Some(inputs) => inputs,
                    None => copy_rim(values, at, &mut rim),
                };
                for i in 0..BLOCK {
                    block[i] += weight * inputs[i];
                }
                at += stride as isize;
            }
            sums.iter_mut().zip(block).for_each(|(sum, term)| *sum += term);
        }
    }
}

/// The `values` from `start` on, with zeros for those that are not there.
#[cold]
fn copy_rim<'a>(values: &[f64], start: isize, rim: &'a mut [f64; BLOCK]) -> &'a [f64; BLOCK] {
    *rim = [0.0; BLOCK];
    if start > -(BLOCK as isize) && start < values.len() as isize {
        (start..)
            .zip(&mut *rim)
            .for_each(|(at, copy)| *copy = values.get(at as usize).copied().unwrap_or(0.0));
    }
    rim
}
