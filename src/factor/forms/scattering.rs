//! The scattering matrix of a box, and the way from those of two halves to a form.

use dense::{Matrix, Scalar, mul};
use hss1d::{Hss, LowRank, resolve};
use operator::Coefficients;
use runtime::error::Result;
use skeleton::{Form, Interface};
use stream::{Reader, Stored, Writer};

use super::{DenseMerge, Eliminated, Leaf, LowRankMerge, Node, Remainder, Step};

/// `S`.
#[derive(Clone)]
pub enum Scattering<T: Scalar> {
    /// Dense, as a single leaf, or compressed.
    Full(Hss<T>),
    /// Right only as the outside sees it.
    Weak(LowRank<T>),
}

impl<T: Scalar> Stored for Scattering<T> {
    fn write(&self, writer: &mut Writer) {
        match self {
            Self::Full(matrix) => writer.put(&false).put(matrix),
            Self::Weak(low_rank) => writer.put(&true).put(low_rank),
        };
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        if reader.get()? { reader.get().map(Self::Weak) } else { reader.get().map(Self::Full) }
    }
}

impl<T: Scalar> Remainder<T> for Scattering<T> {
    type Node = Node<T>;

    fn leaf(step: &Step<T>, coefficients: &Coefficients<T>) -> Option<Eliminated<Node<T>, Self>> {
        let (leaf, det) = Leaf::new(step, coefficients)?;
        let remainder = Self::of_leaf(step, &leaf.response(coefficients, step.symmetric));
        Some(Eliminated { node: Node::Leaf(leaf), det, remainder })
    }

    fn merge(
        step: &Step<T>,
        interface: &Interface<T>,
        halves: [Self; 2],
    ) -> Option<Eliminated<Node<T>, Self>> {
        let (low_rank, weakened) = (|node| Node::LowRank(Box::new(node)), |full| Self::weakened(step, full));
        let halves = match halves {
            [Self::Full(first), Self::Full(second)] => [first, second],
            _ if T::IS_SINGLE => unreachable!("a coarse factor has no modes"),
            halves => {
                let merged = LowRankMerge::of_weak(step, interface, halves.map(Self::into_low_rank))?;
                return Some(merged.map(low_rank, |weak| Self::thinned(step, &weak.basis, &weak.core)));
            }
        };
        Some(match step.block.form {
            Form::Dense if step.outward.outputs() > 0 => {
                DenseMerge::new(step, interface, halves.map(Hss::into_dense))?.map(Node::Dense, weakened)
            }
            Form::Dense | Form::LowRank => {
                LowRankMerge::of_dense(step, interface, halves.map(Hss::into_dense))?.map(low_rank, weakened)
            }
            _ if T::IS_SINGLE => unreachable!("a coarse factor has dense blocks"),
            Form::Top => {
                let [first, second] = halves.map(Hss::into_dense);
                let (resolvent, det) = resolve(
                    &step.block.kernel.to_dense(),
                    &Matrix::block_diagonal(first.view(), second.view()),
                )?;
                let node = low_rank(LowRankMerge::closed(Hss::leaf(resolvent), 0));
                Eliminated { node, det, remainder: Self::Full(Hss::leaf(Matrix::zeros(0, 0))) }
            }
            Form::Compressed => LowRankMerge::of_compressed(step, interface, halves)?.map(low_rank, weakened),
        })
    }
}

impl<T: Scalar> Scattering<T> {
    /// From a leaf's `c A⁻¹ b`.
    pub fn of_leaf(step: &Step<T>, response: &Matrix<T>) -> Self {
        Self::Full(Hss::leaf(step.outward.project(response, step.symmetric)))
    }

    /// `S = outward · x · outwardᵀ`, in the rank that the outside sees.
    pub fn thinned(step: &Step<T>, outward: &Matrix<T>, x: &Matrix<T>) -> Self {
        let thinner = step.block.weights.as_ref().and_then(|weights| {
            let weights = mul(weights.sketch.view(), outward.view());
            LowRank::seen_through(x, &weights, step.thresholds.modes, step.symmetric)
        });
        match thinner {
            Some(LowRank { basis, core }) => {
                Self::Weak(LowRank { basis: mul(outward.view(), basis.view()), core })
            }
            None => Self::Full(Hss::leaf(mul(mul(outward.view(), x.view()).view(), outward.t()))),
        }
    }

    /// `S` in low rank, if the box has few modes.
    fn weakened(step: &Step<T>, scattering: Hss<T>) -> Self {
        let (Some(weights), false) =
            (step.block.weights.as_ref().filter(|weights| weights.few), T::IS_SINGLE)
        else {
            return Self::Full(scattering);
        };
        let dense = scattering.into_dense();
        match LowRank::seen_through(&dense, &weights.sketch, step.thresholds.modes, step.symmetric) {
            Some(low_rank) => Self::Weak(low_rank),
            None => Self::Full(Hss::leaf(dense)),
        }
    }

    fn into_low_rank(self) -> LowRank<T> {
        match self {
            Self::Weak(low_rank) => low_rank,
            Self::Full(matrix) => {
                LowRank { basis: Matrix::identity(matrix.order()), core: matrix.into_dense() }
            }
        }
    }
}
