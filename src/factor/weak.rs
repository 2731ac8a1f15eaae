//! Merging boxes that are weakly coupled to their surroundings.
//!
//! `S` reaches the result only with the kernel on both sides. On a fine grid the kernel damps all but a few
//! modes of a box, and so `S = U C Uᵀ` with a rank that does not grow with `N`. With `V = PᵀU`:
//!
//! ```text
//! X = (I + C VᵀGV)⁻¹ C      Z = G − G V X VᵀG      Z W = G V X (R U)ᵀ      S = (R U) X (R U)ᵀ
//! ```

use dense::{MatRef, Matrix, Scalar, block_diagonal_mul, mul};

use super::build::Step;
use super::merge::Scattering;
use super::node::{BothWays, Feedback, Node};
use crate::hss1d::{Body, Hss, LowRank, range_of, resolve};
use crate::skeleton::Interface;

/// The threshold of `S` bounds a Frobenius norm, above its error on any one field.
const SLACK: f64 = 3.0;

impl<T: Scalar> Scattering<T> {
    fn into_low_rank(self) -> LowRank<T> {
        match self {
            Self::Weak(low_rank) => low_rank,
            Self::Full(matrix) => {
                LowRank { basis: Matrix::identity(matrix.order()), core: matrix.into_dense() }
            }
        }
    }
}

impl<T: Scalar> Step<'_, T> {
    /// `S` in low rank, if the box has few modes.
    pub(super) fn weakened(&self, scattering: Hss<T>) -> Scattering<T> {
        let Some(weights) = self.block.weights.as_ref().filter(|weights| weights.few) else {
            return Scattering::Full(scattering);
        };
        let dense = scattering.into_dense();
        match LowRank::seen_through(&dense, &weights.sketch, self.weak_threshold(), self.symmetric) {
            Some(low_rank) => Scattering::Weak(low_rank),
            None => Scattering::Full(Hss::leaf(dense)),
        }
    }

    pub(super) fn merge_weak(
        &self,
        interface: &Interface<T>,
        halves: [Scattering<T>; 2],
    ) -> Option<(Node<T>, Scattering<T>)> {
        let [first, second] = halves.map(Scattering::into_low_rank);
        let bases = [first.basis.view(), second.basis.view()];
        let v = [0, 1].map(|half| interface.sides[half].restrict(bases[half]));
        let fields = BothWays::new(self.symmetric, |transposed| {
            let [upper, lower] = interface.across(&self.block.kernel, &v, transposed);
            Matrix::antidiagonal(upper.view(), lower.view())
        });
        let seen = block_diagonal_mul(v.each_ref().map(Matrix::t), fields.get(false).view());
        let (mut x, det) = resolve(&Matrix::block_diagonal(first.core.view(), second.core.view()), &seen)?;
        if self.symmetric {
            x.symmetrize();
        }
        let mut node =
            Node { block: self.weak_resolvent(interface, &fields, &x), feedback: Feedback::None, det };
        if self.outward.outputs() == 0 {
            return Some((node, Scattering::Full(Hss::leaf(Matrix::zeros(0, 0)))));
        }
        let outward = self.outward.restrict(Matrix::block_diagonal(bases[0], bases[1]).view());
        node.feedback = Feedback::Echo(BothWays::new(self.symmetric, |transposed| {
            let (fields, x) = (fields.get(transposed), x.oriented(transposed));
            let sample = |v: MatRef<T>| {
                mul(fields.view(), mul(x, block_diagonal_mul(bases.map(MatRef::transpose), v).view()).view())
            };
            let left = range_of(interface.points(), &self.block.probes, self.echo_threshold(), sample);
            let right =
                mul(outward.view(), mul(dense::adjoint_mul(left.view(), fields.view()).view(), x).t());
            [left, right]
        }));
        Some((node, self.thinned(&outward, &x)))
    }

    /// `S = outward · x · outwardᵀ`, in the rank that the outside sees.
    pub(super) fn thinned(&self, outward: &Matrix<T>, x: &Matrix<T>) -> Scattering<T> {
        let thinner = self.block.weights.as_ref().and_then(|weights| {
            LowRank::seen_through(
                x,
                &mul(weights.sketch.view(), outward.view()),
                self.weak_threshold(),
                self.symmetric,
            )
        });
        match thinner {
            Some(LowRank { basis, core }) => {
                Scattering::Weak(LowRank { basis: mul(outward.view(), basis.view()), core })
            }
            None => Scattering::Full(Hss::leaf(mul(mul(outward.view(), x.view()).view(), outward.t()))),
        }
    }

    pub(super) fn weak_threshold(&self) -> f64 {
        self.threshold * SLACK
    }

    /// `Z`, from `G V` and `GᵀV`.
    fn weak_resolvent(
        &self,
        interface: &Interface<T>,
        fields: &BothWays<Matrix<T>>,
        x: &Matrix<T>,
    ) -> Hss<T> {
        let sorted = |transposed: bool| match &interface.order {
            Some(order) => fields.get(transposed).select_rows(order),
            None => fields.get(transposed).clone(),
        };
        let mut core = x.clone();
        core.scale(-1.0);
        let mut term = match self.symmetric {
            true => LowRank { basis: sorted(false), core },
            false => LowRank::from_factors(&mul(sorted(false).view(), core.view()), &sorted(true), false),
        };
        let (mut z, threshold) = (self.block.kernel.clone(), self.resolvent_threshold(interface));
        if matches!(z.body, Body::Branch(_)) {
            term = term.truncated(threshold, self.symmetric);
        }
        z.add(term, threshold, self.symmetric);
        z
    }
}
