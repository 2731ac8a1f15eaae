//! Sending the climb on its way over the skeletons of an attempt, with the thresholds for each kind of box.

use dense::Scalar;

use super::attempt::Recursion;
use super::build::Skeletons;
use super::memory;
use crate::error::{Error, Kind, Result};
use crate::factor::Inverse;
use crate::factor::forms::Thresholds;
use crate::factor::recursion::{CrownBox, Directions, Elimination, Route};
use crate::runtime::Job;
use crate::skeleton::{Block, Interface, Shape, along_strip};

/// The threshold of `Z W` bounds a Frobenius norm, far above its error on any one field. In a coarse factor
/// it may be looser still: a wave gathers the errors of skeletons, which are alike in all boxes, but not these.
const TRANSFER_SLACK: [f64; 2] = [4.0, 32.0];
/// That of `S` in low rank bounds a Frobenius norm too.
const MODES_SLACK: f64 = 3.0;
/// The progress of the call when the climb is over.
const CLIMBED: f64 = 0.9;

/// Sets a singular box apart from the failures that end a factorization.
pub fn unless_singular<V>(outcome: Result<V>) -> Result<Result<V>> {
    match outcome {
        Err(error @ Error { kind: Kind::Singular, .. }) => Ok(Err(error)),
        outcome => outcome.map(Ok),
    }
}

impl<T: Scalar> Skeletons<T> {
    /// Factors every box. The inner error names one that is singular.
    pub fn invert(&mut self, job: &Job) -> Result<Result<Inverse<T>>> {
        let inverse = match self.recursion {
            Recursion::Pivoted => self.elimination(job).pivoted().map(Inverse::Pivoted),
            _ => self.elimination(job).scattering().map(Inverse::Scattering),
        };
        unless_singular(inverse)
    }

    pub fn elimination<'a>(&'a mut self, job: &'a Job<'a>) -> Elimination<'a, T> {
        let kinds = self.frame.shapes.iter().zip(&self.blocks);
        let directions = dense::collect(kinds.map(|(shape, block)| self.directions(shape, block)));
        let crown_box = self.merge.take().map(|(window, shape, block)| CrownBox {
            directions: self.directions(&shape, &block),
            window,
            shape,
            block,
        });
        let (symmetric, packed) = self.symmetry();
        let route = Route {
            frame: &self.frame,
            classes: &self.classes,
            directions,
            symmetric,
            packed,
            progress: [self.progress, CLIMBED],
        };
        Elimination { job, route, blocks: &mut self.blocks, crown_box }
    }

    /// Whether to count on a symmetric kernel, and whether a symmetric block is kept as one triangle.
    fn symmetry(&self) -> (bool, bool) {
        // Beside a nearly singular box the inverse is too far from symmetric to keep half of it.
        let symmetric = self.symmetric && self.recursion != Recursion::Recut;
        // A block that is shared is small beside its use, and faster unpacked.
        (symmetric, symmetric && !self.frame.is_shared())
    }

    fn directions(&self, shape: &Shape<T>, block: &Block<T>) -> Directions {
        Directions {
            thresholds: self.thresholds(shape, block),
            kept_bytes: memory::node_bytes(shape, block, self.symmetry().0, self.recursion, self.coarse),
            merge_bytes: memory::merge_bytes(shape, block, self.recursion),
        }
    }

    fn thresholds(&self, shape: &Shape<T>, block: &Block<T>) -> Thresholds {
        Thresholds {
            resolvent: along_strip(self.threshold, shape.interface.as_ref().map_or(0, Interface::points)),
            transfer: self.threshold * TRANSFER_SLACK[usize::from(self.coarse)],
            scattering: self.threshold / block.gain / 2.0,
            modes: self.threshold * MODES_SLACK,
        }
    }
}
