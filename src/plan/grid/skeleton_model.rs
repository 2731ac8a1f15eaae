//! What a kernel's skeletons are expected to be like at one threshold, from its pilot box.

use skeleton::grid::Pilot;

use crate::sizes::Sizes;

/// Larger boxes carry larger charges than the pilot. Their skeletons are like the pilot's at this share of the
/// threshold, and then longer by the factor below.
const PILOT_THRESHOLD_SHARE: f64 = 0.5;
const LENGTH_OVER_PILOT: f64 = 1.1;
/// The rank of a strip for each digit and each octave of distances. The nearest octave spans that many points.
const RANK_PER_DIGIT_AND_OCTAVE: f64 = 1.2;
const NEAREST_OCTAVE_POINTS: f64 = 8.0;
/// The rank that waves add for each change of sign along a strip.
const RANK_PER_SIGN_CHANGE: f64 = 1.9;
/// The most layers that one scalar field needs. Thicker skeletons show that components have fields of their own.
const LAYERS_OF_A_FIELD: f64 = 3.0;
/// The share of the interface in the halves' skeletons, midway between that of two squares and that of two oblongs.
const TYPICAL_INTERFACE_SHARE: f64 = 0.28;
/// Up to this many digits, skeletons can be chosen from Gram matrices.
const GRAM_DIGITS: f64 = 7.0;
/// The multiplications to choose a skeleton, for the cube of the points that it is chosen among.
const GRAM_MULTIPLICATIONS: f64 = 2.5;
const QR_MULTIPLICATIONS: f64 = 10.0;

#[derive(Clone, Copy, PartialEq)]
pub struct SkeletonModel {
    /// The points of a skeleton for each point along the boundary.
    pub layers: f64,
    /// How many of the components have independent fields, each with the ranks of a scalar one.
    fields: f64,
    /// The digits of a box's field that lie above the threshold.
    digits: f64,
    /// How often the kernel changes sign from point to point.
    oscillation: f64,
}

impl SkeletonModel {
    pub fn new(pilot: &Pilot, threshold: f64) -> Self {
        let layers = LENGTH_OVER_PILOT * pilot.layers(PILOT_THRESHOLD_SHARE * threshold);
        Self {
            layers,
            fields: (layers / LAYERS_OF_A_FIELD).clamp(1.0, pilot.components as f64),
            digits: pilot.digits(threshold),
            oscillation: pilot.oscillation,
        }
    }

    /// The rank of a strip of skeleton points, as seen from a region that touches its ends.
    pub fn rank(&self, points: f64) -> f64 {
        let octaves = (points / self.fields / NEAREST_OCTAVE_POINTS).max(2.0).log2();
        let length = points / self.layers.max(0.5);
        let rank = RANK_PER_DIGIT_AND_OCTAVE * self.digits * octaves
            + RANK_PER_SIGN_CHANGE * self.oscillation * length;
        (self.fields * rank).min(points)
    }

    /// A merge with that many points in the skeletons of both halves.
    pub fn typical_merge(&self, inputs: f64) -> Sizes {
        let interface = TYPICAL_INTERFACE_SHARE * inputs;
        Sizes { inputs, interface, outputs: inputs - interface, rank: self.rank(interface) }
    }

    /// The multiplications to choose a skeleton among `points` by pivoting.
    pub fn pivoting(&self, points: f64) -> f64 {
        points.powi(3) * if self.digits < GRAM_DIGITS { GRAM_MULTIPLICATIONS } else { QR_MULTIPLICATIONS }
    }

    /// The multiplications to condense a strip of `points` to that `rank`.
    pub fn condensing(&self, points: f64, rank: f64) -> f64 {
        QR_MULTIPLICATIONS * points * rank * rank
    }

    /// The points in a square box whose skeleton has this length.
    pub fn area(&self, skeleton: f64) -> f64 {
        (skeleton / (4.0 * self.layers)).powi(2)
    }
}
