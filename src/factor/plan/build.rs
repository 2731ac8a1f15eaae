//! Carrying out one attempt: gathering its skeletons, and sending the climb on its way.

use std::sync::Arc;

use dense::{Matrix, Scalar};

use super::attempt::Recursion;
use super::memory::{self, Estimate};
use crate::error::{Error, Kind, Result};
use crate::factor::forms::{Eliminated, Kept, Node, Reduced, Remainder, Step, Thresholds};
use crate::factor::recursion::{
    Class, Climb, Crown, Directions, Families, Frame, Hierarchy, Merge, Route, classify, singular,
};
use crate::factor::{Compressed, Inverse, Product};
use crate::hss1d::Hss;
use crate::operator::{Coefficients, Extremes, Scales};
use crate::runtime::Job;
use crate::skeleton::{Block, Interface, Shape, Sink, along_strip};
use crate::tree::{Boxes, Window};

/// The threshold of `Z W` bounds a Frobenius norm, far above its error on any one field. In a coarse factor
/// it may be looser still: a wave gathers the errors of skeletons, which are alike in all boxes, but not these.
const TRANSFER_SLACK: [f64; 2] = [4.0, 32.0];
/// That of `S` in low rank bounds a Frobenius norm too.
const MODES_SLACK: f64 = 3.0;
/// Coefficients that are close to linear over this many points let the boxes of a kind share their modes.
const SMOOTH: usize = 16;
/// The progress of the call when the climb is over.
const CLIMBED: f64 = 0.9;

/// What the skeletons are for. That sets the memory to be reckoned with.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Factor,
    Compress,
    Estimate,
}

/// All that is settled before the skeletons are found.
pub struct Layout<'a, T> {
    pub job: &'a Job<'a>,
    pub boxes: &'a Boxes,
    /// The unknown at each place, unless the boxes lie over the user's own grid.
    pub order: Option<&'a [usize]>,
    /// With scales, the coefficients and the kernel are those of the equilibrated matrix.
    pub scales: Option<&'a Scales>,
    /// By place.
    pub coefficients: Arc<Coefficients<T>>,
    pub symmetric: bool,
    pub recursion: Recursion,
    pub purpose: Purpose,
    /// The error allowed in `K`.
    pub threshold: f64,
    /// Whether passes will refine the factor.
    pub coarse: bool,
    /// About the share of the call's time that the skeletons take.
    pub progress: f64,
}

/// The error allowed in `K`, if that in `A` is `allowed`.
pub fn kernel_threshold(allowed: f64, Extremes { largest: [_, b, c], .. }: Extremes) -> f64 {
    let threshold = allowed / b / c;
    if threshold.is_nan() { f64::INFINITY } else { threshold }
}

/// Sets a singular box apart from the failures that end a factorization.
pub fn unless_singular<V>(outcome: Result<V>) -> Result<Result<V>> {
    match outcome {
        Err(error @ Error { kind: Kind::Singular, .. }) => Ok(Err(error)),
        outcome => outcome.map(Ok),
    }
}

pub struct Skeletons<T: Scalar> {
    frame: Arc<Frame<T>>,
    blocks: Vec<Block<T>>,
    classes: Vec<Class>,
    /// The box of the crown that this rank merges.
    merge: Option<(Window, Shape<T>, Block<T>)>,
    symmetric: bool,
    pub recursion: Recursion,
    threshold: f64,
    coarse: bool,
    progress: f64,
    /// The memory that the factorization is expected to take on top of what is charged.
    pub expected: usize,
}

impl<T: Scalar> Layout<'_, T> {
    /// Takes in what `skeletonize` finds. The memory is counted level by level, so a job that cannot fit is
    /// refused early.
    pub fn gather(self, skeletonize: impl FnOnce(Sink<T>) -> Result<()>) -> Result<Skeletons<T>> {
        self.gather_share(None, None, skeletonize)
    }

    /// The same for a rank's subtree below a `crown`. If it merges a box there, that kind comes last.
    pub fn gather_share(
        self,
        crown: Option<Crown>,
        merged: Option<Window>,
        skeletonize: impl FnOnce(Sink<T>) -> Result<()>,
    ) -> Result<Skeletons<T>> {
        let Self {
            job,
            boxes,
            order,
            scales,
            coefficients,
            symmetric,
            recursion,
            purpose,
            threshold,
            coarse,
            progress,
        } = self;
        let classes = if purpose == Purpose::Compress { vec![] } else { classify(boxes, &coefficients) };
        let mut copies = dense::zeros::<usize>(boxes.kinds.len());
        classes.iter().for_each(|class| copies[class.link.kind] += 1);
        let (work, mut done): (usize, _) = (boxes.kinds.iter().map(|kind| kind.area()).sum(), 0);
        let (mut shapes, mut blocks) = (dense::room(copies.len()), dense::room(copies.len()));
        let mut estimate =
            Estimate::new::<T>(boxes.size[0] * boxes.size[1], symmetric, recursion, coarse, order.is_none());
        let mut merge = None;
        skeletonize(&mut |shape: Shape<T>, block: Block<T>| {
            let kind = shapes.len();
            job.budget.charge(shape.bytes() + block.bytes(), "the skeletons")?;
            if let Some(window) = merged.filter(|_| kind == boxes.kinds.len()) {
                estimate.add_apart(&shape, &block);
                merge = Some((window, shape, block));
                return Ok(());
            }
            estimate.add(&boxes.kinds[kind], &shape, &block, copies[kind]);
            // Rough coefficients show in the leaves, and the climb then counts again.
            if purpose != Purpose::Estimate {
                job.budget.expect(estimate.bytes(true), "the factor")?;
            }
            done += boxes.kinds[kind].area();
            job.report(progress * done as f64 / work as f64);
            shapes.push(shape);
            blocks.push(block);
            Ok(())
        })?;
        let expected =
            estimate.bytes(purpose == Purpose::Estimate && coefficients.are_smooth(boxes.size[0], SMOOTH));
        let boxes = Boxes { size: boxes.size, kinds: dense::collect(boxes.kinds.iter().cloned()) };
        let order = order.map(|order| dense::collect(order.iter().copied()));
        let frame = Arc::new(Frame { boxes, order, scales: scales.cloned(), shapes, coefficients, crown });
        Ok(Skeletons {
            frame,
            blocks,
            classes,
            merge,
            symmetric,
            recursion,
            threshold,
            coarse,
            progress,
            expected,
        })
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

    pub fn into_product(self) -> Compressed<T> {
        Compressed::product(self.frame, self.blocks.into_iter().map(|block| block.kernel), self.symmetric)
    }

    /// Lets `work` have the compressed matrix, without a copy. Unless it keeps that, the skeletons serve on.
    pub fn lend_product<R>(&mut self, work: impl FnOnce(Product<T>) -> R) -> R {
        let kernels = self
            .blocks
            .iter_mut()
            .map(|block| std::mem::replace(&mut block.kernel, Hss::leaf(Matrix::zeros(0, 0))));
        let product = Arc::new(Compressed::product(self.frame.clone(), kernels, self.symmetric));
        let result = work(Product::Compressed(product.clone()));
        let returned = Arc::into_inner(product).into_iter().flat_map(|product| product.nodes);
        self.blocks.iter_mut().zip(returned).for_each(|(block, node)| block.kernel = node.0);
        result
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
