//! Gathering the skeletons of one attempt, within the memory that there is.

use std::sync::Arc;

use climb::{Class, classify};
use dense::{Matrix, Scalar};
use factor::recursion::{Crown, Frame};
use factor::{Compressed, Product};
use hss1d::Hss;
use operator::{Coefficients, Scales};
use runtime::Job;
use runtime::error::Result;
use skeleton::{Block, Shape, Sink};
use tree::Boxes;

use super::attempt::Scheme;
use super::memory::Estimate;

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
    /// Over the unknowns.
    pub boxes: &'a Boxes,
    /// Whether the boxes of a kind are expected to share their modes.
    pub smooth: bool,
    /// What stands above the boxes, if they are a part of the tree.
    pub crown: Option<Crown>,
    /// The unknown at each place, unless the boxes lie over the user's own grid.
    pub order: Option<&'a [usize]>,
    /// With scales, the coefficients and the kernel are those of the equilibrated matrix.
    pub scales: Option<&'a Scales>,
    /// By place.
    pub coefficients: Arc<Coefficients<T>>,
    pub scheme: Scheme,
    pub purpose: Purpose,
    /// The error allowed in `K`.
    pub threshold: f64,
    /// About the share of the call's time that the skeletons take.
    pub progress: f64,
}

pub struct Skeletons<T: Scalar> {
    pub(super) frame: Arc<Frame<T>>,
    pub(super) blocks: Vec<Block<T>>,
    pub(super) classes: Vec<Class>,
    /// A kind that came after those of the frame's boxes. It belongs to the crown.
    pub(super) above: Option<(Shape<T>, Block<T>)>,
    pub scheme: Scheme,
    pub(super) threshold: f64,
    pub(super) progress: f64,
    /// The memory that the factorization is expected to take on top of what is charged.
    pub expected: usize,
}

impl<T: Scalar> Layout<'_, T> {
    /// Takes in what `skeletonize` finds. The memory is counted level by level, so a job that cannot fit is
    /// refused early.
    pub fn gather(self, skeletonize: &mut dyn FnMut(Sink<T>) -> Result<()>) -> Result<Skeletons<T>> {
        let Self { job, boxes, scheme, purpose, progress, .. } = self;
        let classes = if purpose == Purpose::Compress { vec![] } else { classify(boxes, &self.coefficients) };
        let mut copies = dense::zeros::<usize>(boxes.kinds.len());
        classes.iter().for_each(|class| copies[class.link.kind] += 1);
        let all_points: usize = boxes.kinds.iter().map(|kind| kind.area()).sum();
        let mut points_done = 0;
        let mut estimate = Estimate::new::<T>(boxes.size[0] * boxes.size[1], scheme, self.order.is_none());
        let mut shapes = dense::room(copies.len());
        let mut blocks = dense::room(copies.len());
        let mut above = None;
        skeletonize(&mut |shape: Shape<T>, block: Block<T>| {
            job.budget.charge(shape.bytes() + block.bytes(), "the skeletons")?;
            let Some(kind) = boxes.kinds.get(shapes.len()) else {
                estimate.add_single(&shape, &block);
                above = Some((shape, block));
                return Ok(());
            };
            estimate.add(kind, &shape, &block, copies[shapes.len()]);
            // Rough coefficients show in the leaves, and the climb then counts again.
            if purpose != Purpose::Estimate {
                job.budget.expect(estimate.bytes(true), "the factor")?;
            }
            points_done += kind.area();
            job.report(progress * points_done as f64 / all_points as f64);
            shapes.push(shape);
            blocks.push(block);
            Ok(())
        })?;
        let frame = Arc::new(Frame {
            boxes: Boxes { size: boxes.size, kinds: dense::collect(boxes.kinds.iter().cloned()) },
            order: self.order.map(|order| dense::collect(order.iter().copied())),
            scales: self.scales.cloned(),
            shapes,
            coefficients: self.coefficients,
            crown: self.crown,
        });
        let expected = estimate.bytes(self.smooth && purpose == Purpose::Estimate);
        Ok(Skeletons { frame, blocks, classes, above, scheme, threshold: self.threshold, progress, expected })
    }
}

impl<T: Scalar> Skeletons<T> {
    pub fn into_product(self) -> Compressed<T> {
        Compressed::product(
            self.frame,
            self.blocks.into_iter().map(|block| block.kernel),
            self.scheme.symmetric,
        )
    }

    /// Lets `work` have the compressed matrix, without a copy. Unless it keeps that, the skeletons serve on.
    pub fn lend_product<R>(&mut self, work: impl FnOnce(Product<T>) -> R) -> R {
        let take =
            |block: &mut Block<T>| std::mem::replace(&mut block.kernel, Hss::leaf(Matrix::zeros(0, 0)));
        let kernels = self.blocks.iter_mut().map(take);
        let product = Arc::new(Compressed::product(self.frame.clone(), kernels, self.scheme.symmetric));
        let result = work(Product::Compressed(product.clone()));
        let returned = Arc::into_inner(product).into_iter().flat_map(|product| product.nodes);
        self.blocks.iter_mut().zip(returned).for_each(|(block, node)| block.kernel = node.0);
        result
    }
}
