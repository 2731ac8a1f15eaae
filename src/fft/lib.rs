//! One-dimensional FFTs in double precision, from rustfft and realfft.
//!
//! Those crates are generic, so their code is compiled here. This crate needs nothing of faer, and so builds on a
//! core that would otherwise wait for it.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::num_complex::Complex64 as Complex;
use rustfft::{Fft, FftPlanner};

/// The most memory that planning a transform of this length takes. Each direction keeps a twiddle factor for each
/// point, and some algorithms take twice that while they plan. Planning aborts if it does not get it.
pub fn planning_bytes(length: usize) -> usize {
    3 * length * size_of::<Complex>()
}

/// Both directions of a complex transform. Neither divides by the length.
#[derive(Clone)]
pub struct ComplexPlan {
    forward: Arc<dyn Fft<f64>>,
    back: Arc<dyn Fft<f64>>,
}

impl ComplexPlan {
    pub fn new(length: usize) -> Self {
        let mut planner = FftPlanner::new();
        Self { forward: planner.plan_fft_forward(length), back: planner.plan_fft_inverse(length) }
    }

    pub fn scratch_len(&self) -> usize {
        self.forward.get_inplace_scratch_len().max(self.back.get_inplace_scratch_len())
    }

    /// Transforms each stretch of the plan's length in `values`.
    pub fn forward(&self, values: &mut [Complex], scratch: &mut [Complex]) {
        self.forward.process_with_scratch(values, scratch);
    }

    pub fn back(&self, modes: &mut [Complex], scratch: &mut [Complex]) {
        self.back.process_with_scratch(modes, scratch);
    }
}

/// The same between real values and the first half of their modes. Each direction overwrites its input.
#[derive(Clone)]
pub struct RealPlan {
    forward: Arc<dyn RealToComplex<f64>>,
    back: Arc<dyn ComplexToReal<f64>>,
}

impl RealPlan {
    pub fn new(length: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        Self { forward: planner.plan_fft_forward(length), back: planner.plan_fft_inverse(length) }
    }

    pub fn scratch_len(&self) -> usize {
        self.forward.get_scratch_len().max(self.back.get_scratch_len())
    }

    pub fn forward(&self, values: &mut [f64], modes: &mut [Complex], scratch: &mut [Complex]) {
        self.forward.process_with_scratch(values, modes, scratch).expect("the buffers fit the plan");
    }

    pub fn back(&self, modes: &mut [Complex], values: &mut [f64], scratch: &mut [Complex]) {
        // The only complaint possible is about rounding in imaginary parts, which it then ignores.
        drop(self.back.process_with_scratch(modes, values, scratch));
    }
}
