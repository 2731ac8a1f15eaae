//! The questions that come up while skeletons are found. The plan answers them.

use crate::Form;

/// How many modes a box passes to its surroundings.
#[derive(Clone, Copy)]
pub struct ModeCount {
    pub modes: usize,
    /// In its skeleton.
    pub points: usize,
    /// The modes to be expected of the largest box.
    pub largest: usize,
    pub leaf: bool,
}

/// Whether `S` is kept in low rank.
#[derive(Clone, Copy, PartialEq)]
pub enum Weakness {
    None,
    /// Only if all boxes of the kind can share a basis.
    SharedBasis,
    /// Even where each box needs a basis of its own.
    OwnBasis,
}

pub trait Policy: Sync {
    /// By how much the threshold is raised in a box of this many points.
    fn slack(&self, area: usize) -> f64;
    /// The form of a merge with this many points in the skeletons of both halves.
    fn form(&self, points: usize) -> Form;
    /// About the most points that a strip of this many condenses to.
    fn condensed(&self, points: usize) -> usize;
    /// Whether a condensed skeleton of this length is shortened by pivoting.
    fn pivots_among(&self, points: usize) -> bool;
    /// Whether skeletons are chosen so that their charges stay small. They are then a little longer.
    fn bounds_charges(&self) -> bool;
    /// The most points in a dense block of `G` and `Z`, beyond the dense form.
    fn dense_interface(&self, weak: bool) -> usize;
    /// The largest share of modes that is worth counting in a skeleton of this length, if any is.
    fn mode_share(&self, points: usize) -> Option<f64>;
    fn weakness(&self, count: ModeCount) -> Weakness;
}
