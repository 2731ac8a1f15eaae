//! Sending the climb on its way over the skeletons of an attempt, with the thresholds for each kind of box.

use climb::{CrownBox, Directions, Elimination, Route};
use dense::Scalar;
use factor::Inverse;
use factor::forms::Thresholds;
use runtime::Job;
use runtime::error::{Error, Kind, Result};
use skeleton::{Block, Interface, Shape, along_strip};

use super::attempt::{Grade, Recursion};
use super::layout::Skeletons;
use super::memory;

/// The threshold of `Z W` over that of the skeletons. It bounds a Frobenius norm, far above the error on any one field.
const DIRECT_TRANSFER_SLACK: f64 = 4.0;
/// In a coarse factor it may be looser still: a wave gathers the errors of skeletons, which are alike in all boxes,
/// but not these.
const COARSE_TRANSFER_SLACK: f64 = 32.0;
/// That of `S` in low rank bounds a Frobenius norm too.
const MODES_SLACK: f64 = 3.0;
/// The progress of the call when the climb is over.
pub const CLIMBED: f64 = 0.9;

/// How an elimination has ended, short of a failure that ends the call.
pub enum Outcome<V> {
    Done(V),
    /// Another recursion may not meet this fault.
    BrokeDown(Error),
}

impl<V> Outcome<V> {
    /// Sets a singular box apart from other failures.
    pub fn of(result: Result<V>) -> Result<Self> {
        match result {
            Err(error) if error.kind == Kind::Singular => Ok(Self::BrokeDown(error)),
            result => result.map(Self::Done),
        }
    }
}

impl<T: Scalar> Skeletons<T> {
    /// Factors every box.
    pub fn invert(&mut self, job: &Job) -> Result<Outcome<Inverse<T>>> {
        Outcome::of(match self.scheme.recursion {
            Recursion::Pivoted => self.elimination(job).pivoted().map(Inverse::Pivoted),
            _ => self.elimination(job).scattering().map(Inverse::Scattering),
        })
    }

    pub fn elimination<'a>(&'a mut self, job: &'a Job<'a>) -> Elimination<'a, T> {
        let kinds = self.frame.shapes.iter().zip(&self.blocks);
        let directions = dense::collect(kinds.map(|(shape, block)| self.directions(shape, block)));
        let crown_box = self.above.take().map(|(shape, block)| CrownBox {
            directions: self.directions(&shape, &block),
            shape,
            block,
        });
        let symmetric = self.scheme.has_symmetric_blocks();
        let route = Route {
            frame: &self.frame,
            classes: &self.classes,
            directions,
            symmetric,
            // A block that is shared is small beside its use, and faster unpacked.
            packed: symmetric && !self.frame.is_shared(),
            progress: self.progress..CLIMBED,
        };
        Elimination { job, route, blocks: &mut self.blocks, crown_box }
    }

    fn directions(&self, shape: &Shape<T>, block: &Block<T>) -> Directions {
        let transfer_slack = match self.scheme.grade {
            Grade::Direct => DIRECT_TRANSFER_SLACK,
            Grade::Coarse => COARSE_TRANSFER_SLACK,
        };
        Directions {
            thresholds: Thresholds {
                resolvent: along_strip(self.threshold, shape.interface.as_ref().map_or(0, Interface::points)),
                transfer: self.threshold * transfer_slack,
                scattering: self.threshold / block.gain / 2.0,
                modes: self.threshold * MODES_SLACK,
            },
            kept_bytes: memory::node_bytes(shape, block, self.scheme),
            merge_bytes: memory::merge_bytes(shape, block, self.scheme.recursion),
        }
    }
}
