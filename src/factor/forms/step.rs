//! What a form is given to eliminate one box, and what it gives back.

use dense::{LogDet, Matrix, Scalar, Square};
use operator::Coefficients;
use skeleton::{Block, Interface, Interpolation};
use stream::Stored;

/// The errors that the plan allows in one kind of box.
#[derive(Clone, Copy)]
pub struct Thresholds {
    /// In `Z`.
    pub resolvent: f64,
    /// In `Z W`, on fields from outside.
    pub transfer: f64,
    /// In `S` as an HSS matrix.
    pub scattering: f64,
    /// In `S` of low rank, with the kernel on both sides.
    pub modes: f64,
}

/// One box's share of the plan.
pub struct Step<'a, T: Scalar> {
    /// `R`.
    pub outward: &'a Interpolation<T>,
    pub block: &'a Block<T>,
    pub thresholds: Thresholds,
    /// Whether `S` and `Z` are, as they are with a symmetric kernel in a reciprocal medium.
    pub symmetric: bool,
    /// Whether a symmetric block is kept as one triangle.
    pub packed: bool,
}

impl<T: Scalar> Step<'_, T> {
    /// A leaf's block of `A`.
    pub(super) fn leaf_matrix(&self, Coefficients { a, b, c }: &Coefficients<T>) -> Matrix<T> {
        let mut matrix = self.block.kernel.to_dense();
        b.around(&mut matrix, c);
        a.add_to(&mut matrix);
        matrix
    }

    /// A block to be kept, which is symmetric if the kernel is.
    pub(super) fn stored(&self, block: Matrix<T>) -> Square<T> {
        if self.packed { Square::packed(&block) } else { Square::Full(block) }
    }
}

/// The largest ranks in a box, or zeros where it has no such part.
#[derive(Clone, Copy, Default)]
pub struct Ranks {
    /// Of `Z W`.
    pub transfer: usize,
    /// In its HSS matrices.
    pub hss: usize,
    pub modes: usize,
}

/// What the solve keeps of one box.
pub trait Kept: Send + Sync {
    /// The memory that it holds on the heap.
    fn bytes(&self) -> usize;

    /// The memory that it shares with all boxes of its kind.
    fn shared_bytes(&self) -> usize {
        0
    }

    fn ranks(&self) -> Ranks {
        Ranks::default()
    }
}

/// A factored box.
pub struct Eliminated<N, R> {
    pub node: N,
    /// Its factor of the determinant.
    pub det: LogDet,
    pub remainder: R,
}

impl<N, R> Eliminated<N, R> {
    pub(super) fn map<M, S>(
        self,
        node: impl FnOnce(N) -> M,
        remainder: impl FnOnce(R) -> S,
    ) -> Eliminated<M, S> {
        Eliminated { node: node(self.node), det: self.det, remainder: remainder(self.remainder) }
    }
}

/// What a factored box hands to its parent, which another rank may have.
/// Both makers return `None` if the box is singular.
pub trait Remainder<T: Scalar>: Clone + Send + Stored {
    type Node: Kept;

    fn leaf(step: &Step<T>, coefficients: &Coefficients<T>) -> Option<Eliminated<Self::Node, Self>>;
    fn merge(
        step: &Step<T>,
        interface: &Interface<T>,
        halves: [Self; 2],
    ) -> Option<Eliminated<Self::Node, Self>>;
}
