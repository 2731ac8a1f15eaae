//! What work asks of the machine, and the time that it takes.
//!
//! Only ratios of times matter to a plan, so one set of prices serves every machine, and no clock is read.

use std::ops::{Add, Mul};

/// The seconds that one of each takes on two cores, as `cargo bench -- plans` fits them. The price of a multiplication
/// is held at about twice its fit, because it was fitted with AVX-512, and on boxes that mostly fit in the cache.
pub const PRICES: Effort = Effort {
    multiplications: 4e-11,
    bytes: 1e-10,
    moves: 4.5e-10,
    lane_moves: 1.2e-8,
    factored_boxes: 5e-6,
    passed_boxes: 5e-7,
    fft_steps: 1.8e-9,
};

#[derive(Clone, Copy, Default)]
pub struct Effort {
    /// Real multiplications and additions in a matrix product, in double precision.
    pub multiplications: f64,
    /// Bytes that are read from memory.
    pub bytes: f64,
    /// Numbers that are copied from one list of points to another.
    pub moves: f64,
    /// The same for a whole batch of columns side by side, as [`Lanes`](dense::Lanes).
    pub lane_moves: f64,
    /// Boxes that are factored, and boxes that a pass goes through. Each takes some time however small it is.
    pub factored_boxes: f64,
    pub passed_boxes: f64,
    /// The real unknowns of FFT products, each counted once for each doubling of their number.
    pub fft_steps: f64,
}

impl Effort {
    pub fn seconds(self) -> f64 {
        self.seconds_at(PRICES)
    }

    pub fn seconds_at(self, prices: Self) -> f64 {
        let mut costs = self.combined(prices, f64::mul);
        costs.fields().into_iter().map(|cost| *cost).sum()
    }

    pub fn fields(&mut self) -> [&mut f64; 7] {
        let Self { multiplications, bytes, moves, lane_moves, factored_boxes, passed_boxes, fft_steps } =
            self;
        [multiplications, bytes, moves, lane_moves, factored_boxes, passed_boxes, fft_steps]
    }

    fn combined(mut self, mut other: Self, combine: fn(f64, f64) -> f64) -> Self {
        for (ours, theirs) in self.fields().into_iter().zip(other.fields()) {
            *ours = combine(*ours, *theirs);
        }
        self
    }
}

impl Add for Effort {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combined(other, f64::add)
    }
}

impl Mul<f64> for Effort {
    type Output = Self;

    fn mul(mut self, times: f64) -> Self {
        for count in self.fields() {
            *count *= times;
        }
        self
    }
}
