//! What the solve keeps of one box.

use dense::{LogDet, Matrix, Scalar};

use super::pivoted::Stage;
use crate::hss1d::Hss;

/// What is kept for `A`, and for `Aᵀ` too unless the kernel is symmetric.
pub struct BothWays<M>(pub Vec<M>);

impl<M> BothWays<M> {
    pub fn new(symmetric: bool, make: impl Fn(bool) -> M) -> Self {
        Self([false, true][..if symmetric { 1 } else { 2 }].iter().copied().map(make).collect())
    }

    pub fn get(&self, transposed: bool) -> &M {
        &self.0[usize::from(transposed) % self.0.len()]
    }
}

/// How a field from outside the box changes the field between its halves.
pub enum Feedback<T: Scalar> {
    /// Nothing lies outside the box, or it has no halves.
    None,
    /// `S P` for each half, on its own skeleton.
    Answers(BothWays<[Matrix<T>; 2]>),
    /// The echo `Z W = left · rightᵀ`, as `[left, right]`.
    Echo(BothWays<[Matrix<T>; 2]>),
    /// A pivoted factor leaves that to the equations that it passes on.
    Pivoted(Box<Stage<T>>),
}

pub struct Node<T: Scalar> {
    /// In a factor, a leaf's `A⁻¹`, a modal box's `X`, or else `Z`. In a product, a leaf's `K` or else `G`. In a pivoted
    /// factor, nothing or else `G`.
    pub block: Hss<T>,
    pub feedback: Feedback<T>,
    /// This box's factor of the determinant.
    pub det: LogDet,
}

impl<T: Scalar> Node<T> {
    /// The rank of the echo, where it is kept.
    pub fn echo_rank(&self) -> usize {
        if let Feedback::Echo(factors) = &self.feedback { factors.get(false)[0].ncols() } else { 0 }
    }

    pub fn bytes(&self) -> usize {
        let feedback = match &self.feedback {
            Feedback::None => 0,
            Feedback::Pivoted(stage) => stage.bytes(),
            Feedback::Answers(blocks) | Feedback::Echo(blocks) => {
                blocks.0.iter().flatten().map(|block| block.bytes() + size_of_val(block)).sum()
            }
        };
        size_of::<Self>() + self.block.bytes() + feedback
    }
}
