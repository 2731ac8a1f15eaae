//! The sizes of a box, and the numbers that a factor keeps of it.
//!
//! This is the one model of storage. The planners give it the sizes that they expect, and the estimate of memory those
//! of the skeletons that were found. Its counts are for a symmetric kernel, and any other keeps twice as much.

use skeleton::Form;

/// The sizes of a merge.
#[derive(Clone, Copy)]
pub struct Sizes {
    /// The points in the skeletons of both halves.
    pub inputs: f64,
    /// Those by which the halves see each other.
    pub interface: f64,
    /// Those in the box's own skeleton.
    pub outputs: f64,
    /// The rank of `T`, of `Z W` and of the blocks in an HSS matrix.
    pub rank: f64,
}

impl Sizes {
    /// For halves that see each other by all their points.
    pub fn uncompressed(points: f64) -> Self {
        Self { inputs: points, interface: points, outputs: points, rank: points }
    }

    /// The numbers in `Z` as a dense matrix, with both triangles.
    pub fn dense_resolvent(&self) -> f64 {
        self.interface * self.interface
    }

    /// The numbers that the merge keeps, if `Z` has that many with both triangles.
    pub fn kept(&self, form: Form, resolvent: f64) -> f64 {
        let transfer = match form {
            Form::Dense => self.interface * self.inputs / 2.0,
            _ => (self.interface + self.outputs) * self.rank.min(self.interface),
        };
        resolvent / 2.0 + transfer
    }
}

/// The numbers that a leaf of that many points keeps, or a modal box with that many modes: one triangle of an inverse.
pub fn kept_by_inverse(order: f64) -> f64 {
    order * order / 2.0
}
