//! The forms that a box can take. Each is a type that owns its elimination, its passes and its bytes.
//!
//! Each box has a scattering matrix `S = R c A⁻¹ b Rᵀ`, the inverse of the paper's `E`. With `D` the halves'
//! matrices side by side and `G` the sibling block on the interface,
//! `Z = (I + G PᵀDP)⁻¹ G`, `W = PᵀDRᵀ` and `S = R D Rᵀ − Wᵀ Z W`.
//!
//! The pass up the tree carries outgoing charges `g`, and the pass down incoming fields `v`:
//!
//! ```text
//! up     y = Z Pᵀg_halves     g = R g_halves − Wᵀy         leaf: g = R c A⁻¹ f
//! down   v_halves = Rᵀv + P (y − Z W v)                    leaf: x = A⁻¹ (f − b Rᵀv)
//! ```

mod batch;
mod dense;
mod leaf;
mod low_rank;
pub mod modal;
mod pivoted;
mod product;
mod scattering;
mod step;

use ::dense::{Entry, MatRef, Matrix, Scalar};

pub use self::dense::DenseMerge;
pub use batch::{Batch, BothWays, Leaves, Passes, Saved};
pub use leaf::Leaf;
pub use low_rank::LowRankMerge;
pub use modal::ModalMerge;
pub use pivoted::{Reduced, Siblings, Stage};
pub use product::KernelBlock;
pub use scattering::Scattering;
pub use step::{Eliminated, Kept, Ranks, Remainder, Step, Thresholds};

/// A box of a factor in the scattering recursion.
pub enum Node<T: Scalar> {
    Leaf(Leaf<T>),
    Dense(DenseMerge<T>),
    LowRank(Box<LowRankMerge<T>>),
    Modal(ModalMerge<T>),
}

/// Calls a function of the form that all boxes of a batch have.
macro_rules! by_form {
    ($batch:expr, $function:ident $arguments:tt) => {
        match $batch.runs[0].0 {
            Node::Leaf(_) => unreachable!("a box with halves is no leaf"),
            Node::Dense(_) => by_form!($batch, Dense, DenseMerge, $function $arguments),
            Node::LowRank(_) => by_form!($batch, LowRank, LowRankMerge, $function $arguments),
            Node::Modal(_) => by_form!($batch, Modal, ModalMerge, $function $arguments),
        }
    };
    ($batch:expr, $variant:ident, $form:ident, $function:ident($($argument:expr),*)) => {
        $form::$function(
            &$batch.narrowed(|node| -> Option<&$form<T>> {
                if let Node::$variant(form) = node { Some(form) } else { None }
            }),
            $($argument),*
        )
    };
}

impl<T: Scalar> Node<T> {
    fn form(&self) -> &dyn Kept {
        match self {
            Self::Leaf(form) => form,
            Self::Dense(form) => form,
            Self::LowRank(form) => &**form,
            Self::Modal(form) => form,
        }
    }
}

impl<T: Scalar> Kept for Node<T> {
    fn bytes(&self) -> usize {
        self.form().bytes()
    }

    fn shared_bytes(&self) -> usize {
        self.form().shared_bytes()
    }

    fn ranks(&self) -> Ranks {
        self.form().ranks()
    }
}

impl<T: Scalar> Passes<T> for Node<T> {
    fn travels_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Leaf(ours), Self::Leaf(theirs)) => ours.travels_with(theirs),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }

    fn leaf_up<V: Entry>(batch: &Batch<T, Self>, leaves: &Leaves<T>, f: Matrix<V>) -> Matrix<V> {
        by_form!(batch, Leaf, Leaf, up(leaves, f))
    }

    fn leaf_down<V: Entry>(
        batch: &Batch<T, Self>,
        leaves: &Leaves<T>,
        f: Matrix<V>,
        v: MatRef<V>,
    ) -> Matrix<V> {
        by_form!(batch, Leaf, Leaf, down(leaves, f, v))
    }

    fn up<V: Entry>(batch: &Batch<T, Self>, charges: Matrix<V>) -> (Matrix<V>, Saved<V>) {
        by_form!(batch, up(charges))
    }

    fn down<V: Entry>(batch: &Batch<T, Self>, saved: Saved<V>, v: MatRef<V>) -> Matrix<V> {
        by_form!(batch, down(saved, v))
    }
}
