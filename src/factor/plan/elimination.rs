//! Sending the climb on its way over the skeletons of an attempt, with the thresholds for each kind of box.

use dense::Scalar;

use super::attempt::Recursion;
use super::build::Skeletons;
use super::memory;
use crate::error::{Error, Kind, Result};
use crate::factor::Inverse;
use crate::factor::forms::{Eliminated, Kept, Node, Reduced, Remainder, Step, Thresholds};
use crate::factor::recursion::{Climb, Crown, Directions, Families, Hierarchy, Merge, Route, singular};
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
            Recursion::Pivoted => {
                self.climb(job, |climb| climb.run::<Reduced<T>>(&|_| None)).map(Inverse::Pivoted)
            }
            _ => self.scattering(job).map(Inverse::Scattering),
        };
        unless_singular(inverse)
    }

    /// Factors every box in the scattering recursion.
    pub fn scattering(&mut self, job: &Job) -> Result<Hierarchy<T, Node<T>>> {
        // The general path goes on to use the blocks as its compressed matrix.
        let is_on_grid = self.frame.order.is_none();
        self.climb(job, |climb| {
            let families = Families::climb(climb)?;
            if is_on_grid {
                climb.hand_over_blocks();
            }
            climb.run(&|class| families.scattering(climb, class))
        })
    }

    /// Factors the boxes of this rank by `work`, and then the crown. A failure is the same on all ranks.
    fn climb<R: Remainder<T>>(
        &mut self,
        job: &Job,
        work: impl FnOnce(&mut Climb<T, R::Node>) -> Result<Option<R>>,
    ) -> Result<Hierarchy<T, R::Node>> {
        let directions =
            self.frame.shapes.iter().zip(&self.blocks).map(|(shape, block)| self.directions(shape, block));
        let (frame, directions, (symmetric, packed)) =
            (self.frame.clone(), dense::collect(directions), self.symmetry());
        frame.team().together(|| {
            let (classes, progress) = (&self.classes, [self.progress, CLIMBED]);
            let route =
                Route { frame: &frame, classes, directions: &directions, symmetric, packed, progress };
            let mut climb = Climb::new(job, route, &mut self.blocks);
            let remainder = work(&mut climb)?;
            let mut hierarchy = climb.finish();
            if let Some(crown) = &frame.crown {
                job.budget.release(self.blocks.drain(..).map(|block| block.bytes()).sum());
                crown.ascend(remainder, |halves| {
                    let (merge, remainder) =
                        self.merge(job, crown, halves).unwrap_or_else(|error| error.unwind());
                    hierarchy.merge = Some(Box::new(merge));
                    remainder
                });
            }
            Ok(hierarchy)
        })
    }

    /// Factors this rank's box of the crown.
    fn merge<R: Remainder<T>>(
        &mut self,
        job: &Job,
        crown: &Crown,
        halves: [R; 2],
    ) -> Result<(Merge<T, R::Node>, R)> {
        let (window, shape, mut block) = self.merge.take().expect("the rank has a box in its round");
        block.draw_probes(&shape);
        let (Directions { thresholds, merge_bytes, .. }, (symmetric, packed)) =
            (self.directions(&shape, &block), self.symmetry());
        job.budget.expect(merge_bytes, "merging two boxes")?;
        let step = Step { outward: &shape.interpolation, block: &block, thresholds, symmetric, packed };
        let Eliminated { node, det, remainder } = (shape.interface.as_ref())
            .and_then(|interface| R::merge(&step, interface, halves))
            .ok_or_else(|| singular(window.area(), window.corner[0] + crown.grid[0] * window.corner[1]))?;
        job.budget.charge(node.bytes(), "the factor")?;
        Ok((Merge { area: window.area(), shape, node, det }, remainder))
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
