//! Gathering the skeletons of one attempt, within the memory that there is.

use std::sync::Arc;

use dense::{Matrix, Scalar};

use super::attempt::Recursion;
use super::memory::Estimate;
use crate::error::Result;
use crate::factor::recursion::{Class, Crown, Frame, classify};
use crate::factor::{Compressed, Product};
use crate::hss1d::Hss;
use crate::operator::{Coefficients, Extremes, Scales};
use crate::runtime::Job;
use crate::skeleton::{Block, Shape, Sink};
use crate::tree::{Boxes, Window};

/// Coefficients that are close to linear over this many points let the boxes of a kind share their modes.
const SMOOTH: usize = 16;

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

pub struct Skeletons<T: Scalar> {
    pub(super) frame: Arc<Frame<T>>,
    pub(super) blocks: Vec<Block<T>>,
    pub(super) classes: Vec<Class>,
    /// The box of the crown that this rank merges.
    pub(super) merge: Option<(Window, Shape<T>, Block<T>)>,
    pub(super) symmetric: bool,
    pub recursion: Recursion,
    pub(super) threshold: f64,
    pub(super) coarse: bool,
    pub(super) progress: f64,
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
}
