//! The cost model: the work of factoring and applying a box in each form, from its sizes.

use std::ops::Add;

use dense::{Complex, Scalar};
use factor::fills_lanes;
use skeleton::Form;

use super::effort::Effort;
use crate::sizes::{Sizes, kept_by_inverse};

/// The right-hand sides that go through the passes together, if memory allows.
pub const BATCH_COLUMNS: f64 = 16.0;
/// The multiplications of HSS arithmetic, for each row and each square of the rank.
const HSS_MERGE_MULTIPLICATIONS: f64 = 150.0;
const HSS_RESOLVENT_MULTIPLICATIONS: f64 = 800.0;
/// The numbers in a row of an HSS matrix, for each unit of its rank.
const HSS_ROW_NUMBERS: f64 = 8.0;
/// The multiplications to invert a small matrix, for the cube of its order. Those of products would be three times
/// as fast.
const INVERSE_MULTIPLICATIONS: f64 = 4.0;
/// How often a number is copied: one that the factor keeps while it is made, a box's input in a pass, and a sample
/// on its way into a sketch.
const MOVES: f64 = 8.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

/// A kind of number.
#[derive(Clone, Copy, PartialEq)]
pub struct Number {
    pub precision: Precision,
    /// One if it is real, and two if complex.
    parts: f64,
}

impl Number {
    pub fn of<T: Scalar>(precision: Precision) -> Self {
        Self { precision, parts: if T::IS_COMPLEX { 2.0 } else { 1.0 } }
    }

    /// The size of each part, over that of a double.
    fn width(self) -> f64 {
        match self.precision {
            Precision::Single => 0.5,
            Precision::Double => 1.0,
        }
    }

    pub fn bytes(self) -> f64 {
        self.parts * self.width() * size_of::<f64>() as f64
    }

    /// That many multiplications of such numbers.
    pub fn multiplying(self, count: f64) -> Effort {
        Effort { multiplications: count * self.parts * self.parts * self.width(), ..Effort::default() }
    }

    /// One exact product.
    pub fn fft(self, unknowns: f64) -> Effort {
        Effort { fft_steps: unknowns * unknowns.max(2.0).log2() * self.parts, ..Effort::default() }
    }
}

/// The work on some boxes.
#[derive(Clone, Copy, Default)]
pub struct Work {
    /// The boxes that are factored. The others share the factor of one of those.
    factored_boxes: f64,
    factor_multiplications: f64,
    /// The numbers that they keep.
    pub kept: f64,
    /// The boxes in a pass.
    boxes: f64,
    /// For each column in a pass.
    pass_multiplications: f64,
    pass_moves: f64,
}

impl Work {
    fn of_box(factor_multiplications: f64, kept: f64, pass_multiplications: f64, pass_moves: f64) -> Self {
        Self {
            factored_boxes: 1.0,
            factor_multiplications,
            kept,
            boxes: 1.0,
            pass_multiplications,
            pass_moves,
        }
    }

    pub fn leaf(points: f64, outputs: f64) -> Self {
        let interpolation = outputs * (points - outputs);
        let factor = INVERSE_MULTIPLICATIONS * points.powi(3) + interpolation * (points + outputs);
        // A leaf solves on the way up and on the way down, and also reads and writes the vectors.
        let pass = 2.0 * (points * points + interpolation);
        Self::of_box(factor, kept_by_inverse(points), pass, 1.5 * MOVES * points)
    }

    /// A merge with dense `Z`, or with `Z` as an HSS matrix if that costs less.
    pub fn merge(form: Form, sizes: Sizes) -> Self {
        let Sizes { inputs, interface, outputs, .. } = sizes;
        let rank = sizes.rank.min(interface);
        let dropped = (inputs - outputs).max(0.0);
        // The numbers in `P` and in `R`.
        let interpolations = match form {
            Form::Dense => interface * (inputs - interface) / 2.0 + outputs * dropped,
            _ => rank * inputs / 2.0 + rank * (outputs + dropped),
        };
        // The numbers in `Z`, and the multiplications to find it.
        let (resolvent, resolving) = if form == Form::Compressed && Self::compresses(interface, rank) {
            (HSS_ROW_NUMBERS * interface * rank, HSS_RESOLVENT_MULTIPLICATIONS * interface * rank * rank)
        } else {
            (sizes.dense_resolvent(), interface.powi(3))
        };
        let scattering = match form {
            Form::Dense => {
                let projections = interpolations * (inputs + outputs) / 2.0;
                let feedback = inputs * interface * (interface + inputs / 2.0) / 2.0;
                projections + feedback
            }
            Form::Compressed => HSS_MERGE_MULTIPLICATIONS * inputs * rank * rank,
            _ => {
                // The search for `Z W` takes two samples for each column that it keeps, and then one product more.
                let sample = interface * (inputs + interface + 3.0 * rank);
                let projection = rank * (inputs * inputs / 2.0 + 2.0 * outputs * outputs);
                3.0 * rank * sample + projection
            }
        };
        // The dense form never forms `Z W`, and so applies `Z` again on the way down.
        let transfer = match form {
            Form::Dense => inputs * interface + resolvent,
            _ => 2.0 * rank * (interface + outputs),
        };
        let pass = transfer + resolvent + 2.0 * interpolations;
        Self::of_box(scattering + resolving, sizes.kept(form, resolvent), pass, MOVES * inputs)
    }

    /// A merge of two halves with this many modes in all. What has the size of a skeleton is shared.
    pub fn modal(modes: f64, Sizes { inputs, interface, outputs, rank }: Sizes) -> Self {
        let bases = (inputs + interface) * modes;
        let coupling = interface * interface.min(HSS_ROW_NUMBERS * rank) / 2.0;
        let interpolations = rank * (inputs + 2.0 * outputs);
        let pass = 2.0 * modes * modes + bases + coupling + interpolations;
        // Two products make the core of each half, and one inverse the response.
        Self::of_box(3.0 * modes.powi(3), kept_by_inverse(modes), pass, (MOVES + 1.0) * inputs)
    }

    /// Whether `Z` costs less as an HSS matrix.
    pub fn compresses(interface: f64, rank: f64) -> bool {
        HSS_RESOLVENT_MULTIPLICATIONS * rank * rank < interface * interface
    }

    /// The work on `boxes` such boxes, of which `factored` are unlike each other.
    pub fn repeated(self, factored: f64, boxes: f64) -> Self {
        Self {
            factored_boxes: factored * self.factored_boxes,
            factor_multiplications: factored * self.factor_multiplications,
            kept: factored * self.kept,
            boxes: boxes * self.boxes,
            pass_multiplications: boxes * self.pass_multiplications,
            pass_moves: boxes * self.pass_moves,
        }
    }

    pub fn factoring(&self, number: Number) -> Effort {
        Effort {
            factored_boxes: self.factored_boxes,
            moves: MOVES * self.kept,
            ..number.multiplying(self.factor_multiplications)
        }
    }

    /// One pass up and down, for this many columns together.
    pub fn pass(&self, number: Number, columns: f64) -> Effort {
        let in_lanes = number.precision == Precision::Single && fills_lanes::<Complex>(columns as usize);
        let arithmetic = if in_lanes {
            Effort {
                lane_moves: self.pass_moves,
                ..number.multiplying(BATCH_COLUMNS * self.pass_multiplications)
            }
        } else {
            Effort {
                moves: columns * self.pass_moves,
                ..number.multiplying(columns * self.pass_multiplications)
            }
        };
        Effort { passed_boxes: self.boxes, bytes: 2.0 * number.bytes() * self.kept, ..arithmetic }
    }
}

impl Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            factored_boxes: self.factored_boxes + other.factored_boxes,
            factor_multiplications: self.factor_multiplications + other.factor_multiplications,
            kept: self.kept + other.kept,
            boxes: self.boxes + other.boxes,
            pass_multiplications: self.pass_multiplications + other.pass_multiplications,
            pass_moves: self.pass_moves + other.pass_moves,
        }
    }
}

/// Sampling the kernel between `points` and their proxies.
pub fn sampling(points: f64) -> Effort {
    /// The proxies near each point, and those further out, whose number hardly grows with the box.
    const NEAR_PROXIES: f64 = 4.0;
    const FAR_PROXIES: f64 = 3000.0;
    Effort { moves: MOVES * points * (NEAR_PROXIES * points + FAR_PROXIES), ..Effort::default() }
}
