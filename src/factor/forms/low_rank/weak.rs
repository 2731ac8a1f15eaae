//! Merging boxes that are weakly coupled to their surroundings.
//!
//! `S` reaches the result only with the kernel on both sides. On a fine grid the kernel damps all but a few
//! modes of a box, and so `S = U C Uᵀ` with a rank that does not grow with `N`. With `V = PᵀU`:
//!
//! ```text
//! X = (I + C VᵀGV)⁻¹ C      Z = G − G V X VᵀG      Z W = G V X (R U)ᵀ      S = (R U) X (R U)ᵀ
//! ```

use dense::{MatRef, Matrix, Scalar, block_diagonal_mul, mul};
use hss1d::{Body, Hss, LowRank, range_of, resolve};
use skeleton::Interface;

use super::LowRankMerge;
use crate::forms::{BothWays, Eliminated, Step};

impl<T: Scalar> LowRankMerge<T> {
    /// The remainder has the basis `R U` and the core `X`, in the full rank of both halves.
    pub(in crate::forms) fn of_weak(
        step: &Step<T>,
        interface: &Interface<T>,
        [first, second]: [LowRank<T>; 2],
    ) -> Option<Eliminated<Self, LowRank<T>>> {
        let bases = [first.basis.view(), second.basis.view()];
        let v = [0, 1].map(|half| interface.sides[half].restrict(bases[half]));
        let fields = BothWays::new(step.symmetric, |transposed| {
            let [upper, lower] = interface.across(&step.block.kernel, &v, transposed);
            Matrix::antidiagonal(upper.view(), lower.view())
        });
        let seen = block_diagonal_mul(v.each_ref().map(Matrix::t), fields.get(false).view());
        let (mut x, det) = resolve(&Matrix::block_diagonal(first.core.view(), second.core.view()), &seen)?;
        if step.symmetric {
            x.symmetrize();
        }
        let mut node = Self::closed(resolvent(step, interface, &fields, &x), step.outward.outputs());
        let outward = step.outward.restrict(Matrix::block_diagonal(bases[0], bases[1]).view());
        if step.outward.outputs() > 0 {
            node.transfer = BothWays::new(step.symmetric, |transposed| {
                let (fields, x) = (fields.get(transposed), x.oriented(transposed));
                let sample = |v: MatRef<T>| {
                    mul(
                        fields.view(),
                        mul(x, block_diagonal_mul(bases.map(MatRef::transpose), v).view()).view(),
                    )
                };
                let left =
                    range_of(interface.points(), &step.block.probes, step.thresholds.transfer, &sample);
                let right =
                    mul(outward.view(), mul(dense::adjoint_mul(left.view(), fields.view()).view(), x).t());
                [left, right]
            });
        }
        Some(node.finish(step, det, LowRank { basis: outward, core: x }))
    }
}

/// `Z`, from `G V` and `GᵀV`.
fn resolvent<T: Scalar>(
    step: &Step<T>,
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
    let mut term = match step.symmetric {
        true => LowRank { basis: sorted(false), core },
        false => LowRank::from_factors(&mul(sorted(false).view(), core.view()), &sorted(true), false),
    };
    let (mut z, threshold) = (step.block.kernel.clone(), step.thresholds.resolvent);
    if matches!(z.body, Body::Branch(_)) {
        term = term.truncated(threshold, step.symmetric);
    }
    z.add(term, threshold, step.symmetric);
    z
}
