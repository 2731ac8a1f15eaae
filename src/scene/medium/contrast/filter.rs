//! The low-pass filter `W` that takes the contrast to the grid, and what stands for the frequencies that it cuts off.
//!
//! Lengths are in cells of the grid, and `V = (kh)² q` is the potential. The cut frequencies do not travel, but they
//! change the field near an interface by the factor `1 + H V`, where `H` has the symbol `(1 − W²) / |ξ|²`. Filtering
//! `V / (1 − H V)` in place of `V` puts that back, and raises the order at a smooth interface from three to five.

use std::f64::consts::TAU;

use dense::{Complex, Matrix};
use fft::ComplexPlan;

use super::tensor::Softener;
use crate::banded::Banded;

/// The fine cells along a cell of the grid.
pub const REFINEMENT: usize = 4;
/// The fine nodes along a tile, with its margins.
pub const TILE: usize = 256;
/// The frequency at which `W` is a half. It is so far below π that little is aliased.
const CUTOFF: f64 = 2.6;
/// `W` is one to within its ripple up to this far below the cutoff. The ripple is about `exp(−TRANSITION · radius)`.
const TRANSITION: f64 = 1.3;
/// The least and the most cells that the filter reaches.
const RADII: [f64; 2] = [6.0, 18.0];
/// `H V` has fallen to a thousandth at this many cells from an interface.
const WIDEST_MARGIN: usize = 10;

pub struct Filter {
    /// The cells that it reaches.
    pub radius: usize,
    /// Its weights at the fine nodes, from the middle outwards.
    taps: Vec<f64>,
}

impl Filter {
    /// The shortest one whose ripple is well below the `accuracy`.
    pub fn new(accuracy: f64) -> Self {
        let radius = ((3.0 / accuracy).ln() / TRANSITION).ceil().clamp(RADII[0], RADII[1]);
        let tap = |i: usize| {
            let x = i as f64 / REFINEMENT as f64;
            let window = (TRANSITION * ((radius * radius - x * x).sqrt() - radius)).exp();
            window * if i == 0 { CUTOFF } else { (CUTOFF * x).sin() / x }
        };
        let count = radius as usize * REFINEMENT;
        // Each fine node gives the grid all of its share, wherever it lies in its cell.
        let total = |i: usize| -> f64 {
            let offsets =
                (1 - count as isize..count as isize).filter(|j| (j - i as isize) % REFINEMENT as isize == 0);
            offsets.map(|j| tap(j.unsigned_abs())).sum()
        };
        Self {
            radius: radius as usize,
            taps: (0..count).map(|i| tap(i) / total(i) / REFINEMENT as f64).collect(),
        }
    }

    /// The fine nodes on each side of a tile that only serve to find `H V` within.
    pub fn margin(&self) -> usize {
        REFINEMENT * self.radius.min(WIDEST_MARGIN)
    }

    /// The fine nodes between the margins.
    pub fn core(&self) -> usize {
        TILE - 2 * self.margin()
    }

    /// From the core of a tile to the grid's nodes, from `radius` cells before the core to as many after.
    pub fn decimation(&self) -> Banded {
        let reach = self.taps.len() as isize;
        let centre = |node: usize| (REFINEMENT * node) as isize - reach;
        Banded::new(
            self.core() / REFINEMENT + 2 * self.radius,
            self.core(),
            |node| centre(node) + 1 - reach..centre(node) + reach,
            |node, fine| self.taps[centre(node).abs_diff(fine as isize)],
        )
    }

    /// `H`, for the product of the potential with itself. Each of its two factors has been through the filter.
    pub fn between_media(&self) -> Multiplier {
        self.remainder(2, None)
    }

    /// The same from the potential to the field at a point, which passes the filter once, and perhaps a `softener`.
    pub fn to_points(&self, softener: Option<Softener>) -> Multiplier {
        self.remainder(1, softener)
    }

    fn remainder(&self, passes: i32, softener: Option<Softener>) -> Multiplier {
        // For each frequency along an axis: its value, what the fine lattice keeps of it, and what the filter then does.
        let along: Vec<[f64; 3]> = (0..=TILE / 2)
            .map(|mode| {
                let phase = TAU * mode as f64 / TILE as f64;
                let sinc = if mode == 0 { 1.0 } else { (phase / 2.0).sin() / (phase / 2.0) };
                let sampled = sinc.powi(4) * (1.0 + phase * phase / 6.0);
                let cosines = self.taps.iter().enumerate().map(|(i, tap)| tap * (phase * i as f64).cos());
                let filtered = sampled * (2.0 * cosines.sum::<f64>() - self.taps[0]);
                [phase * REFINEMENT as f64, sampled.powi(passes), filtered.powi(passes)]
            })
            .collect();
        let symbol = |i: usize, j: usize| {
            let [[x, sampled_x, filtered_x], [y, sampled_y, filtered_y]] =
                [i, j].map(|mode| along[mode.min(TILE - mode)]);
            let filtered = if x.max(y) < CUTOFF - TRANSITION { 1.0 } else { filtered_x * filtered_y };
            let lost = 1.0 - filtered * softener.map_or(1.0, |softener| softener.symbol([x, y]));
            if lost == 0.0 {
                0.0
            } else {
                lost / (sampled_x * sampled_y * (x * x + y * y) * (TILE * TILE) as f64)
            }
        };
        Multiplier { symbol: Matrix::from_fn(TILE, TILE, symbol), plan: ComplexPlan::new(TILE) }
    }
}

/// A convolution on a tile, by a symbol that is symmetric in x and y.
pub struct Multiplier {
    symbol: Matrix<f64>,
    plan: ComplexPlan,
}

impl Multiplier {
    pub fn apply(&self, tile: &Matrix<Complex>) -> Matrix<Complex> {
        let mut result = tile.clone();
        let values = result.as_mut_slice();
        let scratch = &mut dense::zeros(self.plan.scratch_len());
        self.plan.forward(values, scratch);
        transpose(values);
        self.plan.forward(values, scratch);
        values.iter_mut().zip(self.symbol.as_slice()).for_each(|(value, factor)| *value *= factor);
        self.plan.back(values, scratch);
        transpose(values);
        self.plan.back(values, scratch);
        result
    }
}

fn transpose(tile: &mut [Complex]) {
    /// The columns that are read together. They lie a power of two apart, so the cache holds few of them.
    const BLOCK: usize = 4;
    for left in (0..TILE).step_by(BLOCK) {
        for i in left..TILE {
            (left..i.min(left + BLOCK)).for_each(|j| tile.swap(i + TILE * j, j + TILE * i));
        }
    }
}
