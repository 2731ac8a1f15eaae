//! An axis along which a grid repeats.

use std::f64::consts::{PI, TAU};

use dense::Complex;
use runtime::error::{Result, ensure};

/// A phase within this many radians of a multiple of `π` is that multiple, rounded.
const ROUNDING: f64 = 1e-13;

/// After `steps` points, a field has gained the factor `exp(i phase)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    pub steps: usize,
    /// From `−π` to `π`.
    pub phase: f64,
}

impl Period {
    pub fn new(steps: usize, phase: f64) -> Result<Self> {
        ensure!(phase.is_finite(), NotFinite, "phase is {phase}, but must be finite");
        let reduced = phase - TAU * (phase / TAU).round_ties_even();
        let phase = match reduced.abs() {
            size if size < ROUNDING => 0.0,
            size if size > PI - ROUNDING => PI,
            _ => reduced,
        };
        Ok(Self { steps, phase })
    }

    /// Whether the factor is 1 or −1. Only then can the kernel be real, or symmetric.
    pub fn is_real(&self) -> bool {
        self.phase == 0.0 || self.phase == PI
    }

    /// What a field gains over that many periods.
    pub fn factor(&self, turns: f64) -> Complex {
        Complex::cis(self.phase * turns)
    }

    /// The whole periods that bring an `offset` to at most half of one.
    pub fn turns(&self, offset: isize) -> isize {
        let steps = self.steps as isize;
        (2 * offset + offset.signum() * (steps - 1)) / (2 * steps)
    }
}
