//! The low-rank form, for large boxes. It keeps the transfer `Z W`, from an incoming field to the field on the
//! interface, in low rank. The solve then applies `Z` once, and not twice.
//!
//! It is made in one of three ways, as the halves' scattering matrices are dense, compressed or of low rank.

mod compressed;
mod projection;
mod weak;

use dense::{Entry, LogDet, MatRef, Matrix, Scalar, block_diagonal_mul, mul, sub_mul};
use hss1d::{Hss, Pair, Resolvent, range_of};
use skeleton::Interface;

use super::dense::responses;
use super::{Batch, BothWays, Eliminated, Kept, Ranks, Saved, Step};

pub struct LowRankMerge<T: Scalar> {
    /// `Z`, in the order of the sibling block.
    pub resolvent: Hss<T>,
    /// `Z W = left · rightᵀ`, as `[left, right]`.
    pub transfer: BothWays<[Matrix<T>; 2]>,
}

impl<T: Scalar> LowRankMerge<T> {
    /// For a box that no field reaches from outside, whose skeleton has `outputs` points.
    pub fn closed(resolvent: Hss<T>, outputs: usize) -> Self {
        let transfer = BothWays(vec![[resolvent.order(), outputs].map(|rows| Matrix::zeros(rows, 0))]);
        Self { resolvent, transfer }
    }

    pub(super) fn of_dense(
        step: &Step<T>,
        interface: &Interface<T>,
        halves: [Matrix<T>; 2],
    ) -> Option<Eliminated<Self, Hss<T>>> {
        let (responses, on_interface) = responses(interface, &halves, step.symmetric);
        if step.outward.outputs() == 0 {
            drop((halves, responses));
            let (node, det) = Self::resolve(step, interface, on_interface.map(Hss::leaf))?;
            return Some(node.finish(step, det, Hss::leaf(Matrix::zeros(0, 0))));
        }
        let (mut node, det) = Self::resolve(step, interface, on_interface.map(Hss::leaf))?;
        let from_interface = |y: MatRef<T>, transposed: bool| {
            block_diagonal_mul(responses.get(transposed).each_ref().map(Matrix::view), y)
        };
        let to_interface = |v: MatRef<T>, transposed: bool| {
            block_diagonal_mul(responses.get(!transposed).each_ref().map(Matrix::t), v)
        };
        let correction = node.find_transfer(step, interface, from_interface, to_interface);
        drop(responses);
        let scattering = projection::dense(&halves, step.outward, correction, step.symmetric);
        Some(node.finish(step, det, Hss::leaf(scattering)))
    }

    /// A box with `Z` alone, from `PᵀSP` for each half.
    fn resolve(step: &Step<T>, interface: &Interface<T>, blocks: [Hss<T>; 2]) -> Option<(Self, LogDet)> {
        let resolvent = Resolvent { threshold: step.thresholds.resolvent, symmetric: step.symmetric };
        let positions = interface.order.clone().unwrap_or_else(|| (0..interface.points()).collect());
        let (resolvent, det) = resolvent.of(&step.block.kernel, Pair { blocks, positions })?;
        Some((Self::closed(resolvent, step.outward.outputs()), det))
    }

    /// Finds `Z W`, and returns the factors of `−Wᵀ Z W`. `from_interface` applies `D P` and `to_interface`
    /// applies `PᵀD`, or the same with `Dᵀ`.
    ///
    /// The transfer only has to be right for fields that can come from outside. Sampling it with such fields
    /// weighs it by the kernel, and that halves its rank.
    fn find_transfer(
        &mut self,
        step: &Step<T>,
        interface: &Interface<T>,
        from_interface: impl Fn(MatRef<T>, bool) -> Matrix<T>,
        to_interface: impl Fn(MatRef<T>, bool) -> Matrix<T>,
    ) -> [Matrix<T>; 2] {
        let outward = |y: &Matrix<T>, transposed: bool| {
            step.outward.restrict(from_interface(y.view(), transposed).view())
        };
        let resolve =
            |x: Matrix<T>, transposed: bool| interface.exchange(&self.resolvent, x.view(), transposed);
        self.transfer = BothWays::new(step.symmetric, |transposed| {
            let sample = |v: MatRef<T>| resolve(to_interface(v, transposed), transposed);
            let left = range_of(interface.points(), &step.block.probes, step.thresholds.transfer, &sample);
            let right = outward(&resolve(left.conjugate(), !transposed), !transposed);
            [left, right]
        });
        let [left, right] = self.transfer.get(false);
        let mut charges = outward(left, false);
        charges.scale(-1.0);
        [charges, right.clone()]
    }

    fn finish<R>(mut self, step: &Step<T>, det: LogDet, remainder: R) -> Eliminated<Self, R> {
        self.resolvent.seal(step.packed);
        Eliminated { node: self, det, remainder }
    }

    pub(super) fn up<V: Entry>(batch: &Batch<T, Self>, charges: Matrix<V>) -> (Matrix<V>, Saved<V>) {
        let (interface, transposed) = (batch.interface(), batch.transposed);
        let sources = interface.collect(charges.view());
        let field = batch.map(sources.view(), |node, x, y| {
            interface.exchange(&node.resolvent, x, transposed).copy_into(y)
        });
        let mut outgoing = batch.shape.interpolation.restrict(charges.view());
        batch.each(sources.view(), &mut outgoing, |node, x, g| {
            let [left, right] = node.transfer.get(!transposed);
            sub_mul(g, right.view(), mul(left.t(), x).view());
        });
        (outgoing, Saved::field(field))
    }

    pub(super) fn down<V: Entry>(
        batch: &Batch<T, Self>,
        Saved { mut field, .. }: Saved<V>,
        v: MatRef<V>,
    ) -> Matrix<V> {
        batch.each(v, &mut field, |node, v, y| {
            let [left, right] = node.transfer.get(batch.transposed);
            sub_mul(y, left.view(), mul(right.t(), v).view());
        });
        let mut incoming = batch.shape.interpolation.extend(v);
        batch.interface().add_spread(&mut incoming, field.view());
        incoming
    }
}

impl<T: Scalar> Kept for LowRankMerge<T> {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.resolvent.bytes() + self.transfer.bytes()
    }

    fn ranks(&self) -> Ranks {
        Ranks { transfer: self.transfer.get(false)[0].ncols(), hss: self.resolvent.max_rank(), modes: 0 }
    }
}
