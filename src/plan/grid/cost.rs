//! The cost model: the work of factoring and applying a box in each form, from its sizes.
//!
//! Work is counted in multiplications and in bytes. Both are turned into the time that they take on one typical
//! core, so that they can be added. Only ratios of such times matter, and no clock is read.

use std::ops::{Add, Mul};

use dense::Scalar;

use crate::skeleton::Form;

/// The seconds of one real multiplication and addition in a matrix product, for each byte of a number.
const MULTIPLICATION: f64 = 9e-12;
/// The seconds to read a byte from memory.
const BYTE: f64 = 1e-10;
/// The seconds to copy a number from one list of points to another.
const MOVE: f64 = 1.2e-9;
/// The seconds that a box takes however small it is: to be factored, and in a pass.
const BOX: [f64; 2] = [1.5e-5, 6e-7];
/// The seconds of a real FFT product for each unknown and each doubling of their number.
const FFT: f64 = 2.2e-9;
/// The multiplications of HSS arithmetic for each row and each square of the rank: to merge two scattering
/// matrices, and to find `Z`.
const HSS: [f64; 2] = [150.0, 800.0];

/// A kind of number.
#[derive(Clone, Copy, PartialEq)]
pub struct Number {
    pub bytes: f64,
    complex: bool,
}

impl Number {
    pub fn of<T: Scalar>() -> Self {
        Self { bytes: size_of::<T>() as f64, complex: T::IS_COMPLEX }
    }

    pub fn is_single(self) -> bool {
        self.bytes < if self.complex { 16.0 } else { 8.0 }
    }

    pub fn seconds(self, multiplications: f64) -> f64 {
        multiplications * MULTIPLICATION * self.bytes * if self.complex { 2.0 } else { 1.0 }
    }

    /// One exact product.
    pub fn fft_seconds(self, unknowns: f64) -> f64 {
        FFT * unknowns * unknowns.max(2.0).log2() * self.bytes / 8.0
    }
}

/// The sizes of a merge.
#[derive(Clone, Copy)]
pub struct Sizes {
    /// In the skeletons of both halves.
    pub inputs: f64,
    pub interface: f64,
    pub outputs: f64,
    /// Of `T`, of `Z W` and of the blocks in an HSS matrix.
    pub rank: f64,
}

/// The work on some boxes.
#[derive(Clone, Copy, Default)]
pub struct Work {
    /// The boxes that are factored, and those in a pass.
    pub boxes: [f64; 2],
    /// The multiplications to factor them.
    pub factor: f64,
    /// The numbers that they keep.
    pub kept: f64,
    /// The multiplications in a pass, for each column.
    pub pass: f64,
    /// The numbers that a pass copies, for each column.
    pub moved: f64,
}

impl Work {
    pub fn leaf(points: f64, outputs: f64) -> Self {
        let interpolation = outputs * (points - outputs);
        Self {
            boxes: [1.0; 2],
            // Small inverses run at a third of the speed of products.
            factor: 4.0 * points.powi(3) + interpolation * (points + outputs),
            kept: points * points / 2.0,
            pass: 2.0 * (points * points + interpolation),
            moved: 12.0 * points,
        }
    }

    /// A merge with dense `Z`, or with `Z` as an HSS matrix if that costs less.
    pub fn merge(form: Form, Sizes { inputs, interface, outputs, rank }: Sizes) -> Self {
        let (dropped, rank) = ((inputs - outputs).max(0.0), rank.min(interface));
        let [to_interface, outward] = match form {
            Form::Dense => [interface * (inputs - interface) / 2.0, outputs * dropped],
            _ => [rank * inputs / 2.0, rank * (outputs + dropped)],
        };
        let (resolving, resolvent) = match form == Form::Compressed && Self::compresses(interface, rank) {
            true => (HSS[1] * interface * rank * rank, 8.0 * interface * rank),
            false => (interface.powi(3), interface * interface),
        };
        let (factor, kept, pass) = match form {
            Form::Dense => (
                (to_interface + outward) * (inputs + outputs) / 2.0
                    + inputs * interface * (interface + inputs / 2.0) / 2.0,
                inputs * interface / 2.0,
                inputs * interface + resolvent,
            ),
            _ => {
                // The search for `Z W` takes about two samples for each that it keeps.
                let transfer =
                    3.0 * rank * (inputs * interface + interface * interface + 3.0 * rank * interface);
                let scattering = match form {
                    Form::Compressed => HSS[0] * inputs * rank * rank,
                    _ => transfer + rank * (inputs * inputs / 2.0 + 2.0 * outputs * outputs),
                };
                (scattering, rank * (interface + outputs), 2.0 * rank * (interface + outputs))
            }
        };
        Self {
            boxes: [1.0; 2],
            factor: factor + resolving,
            kept: kept + resolvent / 2.0,
            pass: pass + resolvent + 2.0 * (to_interface + outward),
            moved: 8.0 * inputs,
        }
    }

    /// A merge of two halves with this many modes in all. What has the size of a skeleton is shared.
    pub fn modal(modes: f64, Sizes { inputs, interface, outputs, rank }: Sizes) -> Self {
        let shared = inputs * (modes + rank)
            + interface * (modes + interface.min(8.0 * rank) / 2.0)
            + 2.0 * rank * outputs;
        let factor = 3.0 * modes.powi(3);
        Self {
            boxes: [1.0; 2],
            factor,
            kept: modes * modes / 2.0,
            pass: 2.0 * modes * modes + shared,
            moved: 9.0 * inputs,
        }
    }

    /// Whether `Z` costs less as an HSS matrix.
    pub fn compresses(interface: f64, rank: f64) -> bool {
        HSS[1] * rank * rank < interface * interface
    }

    /// The work on `boxes` such boxes, of which `factored` are unlike each other.
    pub fn repeated(self, factored: f64, boxes: f64) -> Self {
        let Self { factor, kept, .. } = self * factored;
        Self { boxes: [factored, boxes], factor, kept, ..self * boxes }
    }

    pub fn factor_seconds(&self, number: Number) -> f64 {
        // Each number that is kept has been written and copied a few times.
        BOX[0] * self.boxes[0] + number.seconds(self.factor) + 8.0 * MOVE * self.kept
    }

    /// One pass up and down, for this many columns together.
    pub fn pass_seconds(&self, number: Number, columns: f64) -> f64 {
        let reading = BOX[1] * self.boxes[1] + 2.0 * BYTE * number.bytes * self.kept;
        reading + columns * (number.seconds(self.pass) + MOVE * self.moved)
    }
}

impl Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            boxes: [0, 1].map(|i| self.boxes[i] + other.boxes[i]),
            factor: self.factor + other.factor,
            kept: self.kept + other.kept,
            pass: self.pass + other.pass,
            moved: self.moved + other.moved,
        }
    }
}

impl Mul<f64> for Work {
    type Output = Self;

    fn mul(self, times: f64) -> Self {
        let [factor, kept, pass, moved] =
            [self.factor, self.kept, self.pass, self.moved].map(|count| count * times);
        Self { boxes: self.boxes.map(|count| count * times), factor, kept, pass, moved }
    }
}

/// The multiplications to choose a skeleton among `points`, by their Gram matrix if the threshold is `coarse`.
pub fn pivoting(points: f64, coarse: bool) -> f64 {
    points.powi(3) * if coarse { 2.5 } else { 10.0 }
}

/// The seconds to sample the kernel between `points` and their proxies.
pub fn sampling_seconds(points: f64) -> f64 {
    10.0 * MOVE * points * (4.0 * points + 3000.0)
}
