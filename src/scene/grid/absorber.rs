//! The perfectly matched layer at an open side of a grid. Lengths are in cells.
//!
//! It stretches the coordinate into the complex plane. The stretch sets in as a power of the depth, so that the shortest
//! waves do not see its start. It then grows exponentially, until it has damped those that meet the side most slowly.
//! The constants come from minimizing the reflection of the grid's differences in one dimension, for three to eight
//! digits, phases of 0.03 to 1.4 in a cell, and speeds across the side that differ by up to 5000 times.

use std::f64::consts::{LN_10, TAU};

use dense::Complex;

/// Near fields die away at up to this rate, and must be followed as waves of that wavenumber are.
const NEAR_FIELDS: f64 = 0.5;
/// The steps in the integral of the stretch.
const STEPS: usize = 100;

/// The waves that an absorber must take.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The digits by which it damps them.
    pub digits: f64,
    /// The least and the largest wavenumber across the side.
    pub slowest: f64,
    pub fastest: f64,
}

impl Demand {
    /// For a side of that `length`, along which the `wavenumbers` lie between two bounds. A wave that grazes the side from
    /// end to end is the slowest that counts.
    pub fn open(digits: f64, wavenumbers: [f64; 2], length: f64) -> Self {
        let grazing = (1.0 + 3.0 * wavenumbers[0] * length / (digits * LN_10)).sqrt();
        Self { digits, slowest: wavenumbers[0] / grazing, fastest: wavenumbers[1] }
    }

    /// For a side along which the field gains `phase` in each `period`. An order at its cutoff does not travel at all.
    /// It is then stretched until its slope is negligible.
    pub fn with_orders(self, wavenumber: f64, phase: f64, period: f64) -> Self {
        let across = |sign: f64| {
            let order = ((sign * wavenumber * period - phase) / TAU).round();
            (wavenumber.powi(2) - ((phase + TAU * order) / period).powi(2)).abs().sqrt()
        };
        let slowest = across(1.0).min(across(-1.0)).max(wavenumber * 10f64.powf(-self.digits));
        // An order that decays is damped only by the real part of the stretch.
        Self { slowest: self.slowest.min(slowest / 2.0), ..self }
    }
}

#[derive(Clone, Copy)]
pub struct Absorber {
    pub cells: usize,
    power: f64,
    growth: f64,
    strength: Complex,
}

impl Absorber {
    pub const NONE: Self = Self { cells: 0, power: 1.0, growth: 0.0, strength: Complex::ZERO };

    pub fn new(Demand { digits, slowest, fastest }: Demand) -> Self {
        let fastest = fastest.max(NEAR_FIELDS);
        let range = (fastest / slowest).ln();
        let cells = (digits * (1.2 + 0.7 * fastest + 0.55 * range)).ceil();
        let shape = Self {
            cells: cells as usize,
            power: 1.3 + 0.4 * digits,
            growth: 0.85 * range,
            strength: Complex::ONE,
        };
        let depths = (0..STEPS).map(|step| (step as f64 + 0.5) * cells / STEPS as f64);
        let integral = depths.map(|depth| shape.stretch(depth).re - 1.0).sum::<f64>() * cells / STEPS as f64;
        let angle = (0.8 + 0.4 * fastest).min(1.35);
        // A wave passes twice.
        let depth = digits * LN_10 / 2.0 / (slowest * angle.sin());
        Self { strength: Complex::from_polar(depth / integral, angle), ..shape }
    }

    /// The derivative of the complex coordinate at a `depth`.
    pub fn stretch(&self, depth: f64) -> Complex {
        if depth <= 0.0 || self.cells == 0 {
            return Complex::ONE;
        }
        let share = (depth / self.cells as f64).min(1.0);
        1.0 + self.strength * share.powf(self.power) * (self.growth * (share - 1.0)).exp()
    }
}
