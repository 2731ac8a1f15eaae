//! The error that a skeleton may leave in the entries between one target and one box.

use dense::{MatRef, Scalar};
use runtime::error::Result;

use super::Point;
use super::part::Part;

/// The least relative error that rounding lets a skeleton reach.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Entries below this fraction of those at the nearest targets need no more digits than entries of that size.
/// Otherwise the tail of a Gaussian would decide the skeletons.
const TAIL: f64 = 1e-4;
/// Smaller errors cannot be asked for, because of underflow.
const UNDERFLOW: f64 = 1e-290;

#[derive(Clone, Copy, Default)]
pub struct Accuracy {
    /// The error that is aimed at, relative to the entries.
    relative: f64,
    /// An error that is always small enough.
    pub negligible: f64,
    /// The kernel's typical relative change per unit of length. For waves it is the wavenumber.
    slope: f64,
}

impl Accuracy {
    /// Measures the kernel at the `offsets` of typical targets, the nearest among them, on a grid of that `spacing`.
    pub fn new<T: Scalar>(part: &Part<T>, relative: f64, offsets: &[Point], spacing: Point) -> Result<Self> {
        // The steps are far below a cell, and far above rounding.
        let step = spacing[0].min(spacing[1]) / 64.0;
        let values = part.block(offsets.as_flattened(), &[0.0, 0.0, step, 0.0, 0.0, step])?;
        let sizes: Vec<f64> = values.col(0).iter().map(|value| value.abs()).collect();
        let negligible = UNDERFLOW.max(relative * TAIL * sizes.iter().copied().fold(0.0, f64::max));
        let slope = |i: usize| {
            let [x, y] = [1, 2].map(|j| (values[(i, j)] - values[(i, 0)]).abs());
            x.hypot(y) / sizes[i] / step
        };
        let mut slopes: Vec<f64> = (0..sizes.len()).filter(|&i| sizes[i] > negligible).map(slope).collect();
        slopes.sort_by(f64::total_cmp);
        Ok(Self { relative, negligible, slope: slopes.get(slopes.len() / 2).copied().unwrap_or(0.0) })
    }

    /// The error allowed in entries of that `size` between points like `target` and `source`. Far away, the
    /// rounding of the distance leaves noise in the phase of a wave, which no skeleton can follow.
    pub fn allowed(&self, size: f64, target: Point, source: Point) -> f64 {
        let coordinate = target.into_iter().chain(source).map(f64::abs).fold(0.0, f64::max);
        let noise = ROUNDING + f64::EPSILON * self.slope * coordinate;
        self.negligible.max(size * self.relative.max(noise))
    }
}

/// The entries between one target and some points of a box.
pub struct Row {
    /// Their mean magnitude.
    pub size: f64,
    /// Whether some are zero, as where the edge of the kernel's support crosses the box.
    pub has_zeros: bool,
}

impl Row {
    pub fn of<T: Scalar>(block: MatRef<T>) -> Vec<Self> {
        let (mut sums, mut least) = (vec![0.0; block.nrows()], vec![f64::INFINITY; block.nrows()]);
        for j in 0..block.ncols() {
            for ((sum, least), entry) in sums.iter_mut().zip(&mut least).zip(dense::column(block, j)) {
                // This is within a factor of √2 of the modulus, but quick, and safe from underflow.
                let size = entry.to_complex().l1_norm();
                (*sum, *least) = (*sum + size, if size < *least { size } else { *least });
            }
        }
        let count = block.ncols().max(1) as f64;
        sums.into_iter()
            .zip(least)
            .map(|(sum, least)| Self { size: sum / count, has_zeros: least == 0.0 })
            .collect()
    }
}
