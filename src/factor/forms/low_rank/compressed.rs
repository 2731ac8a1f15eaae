//! Merging boxes whose scattering matrices are HSS matrices along their boundaries.

use dense::{MatRef, Matrix, Scalar, join};
use hss1d::{Hss, LowRank};
use skeleton::Interface;

use super::{LowRankMerge, projection};
use crate::forms::{Eliminated, Step};

impl<T: Scalar> LowRankMerge<T> {
    pub(in crate::forms) fn of_compressed(
        step: &Step<T>,
        interface: &Interface<T>,
        halves: [Hss<T>; 2],
    ) -> Option<Eliminated<Self, Hss<T>>> {
        let (threshold, symmetric) = (step.thresholds.scattering, step.symmetric);
        let side = |half: usize| {
            let (mut kept, border) = projection::compressed(&halves[half], &interface.sides[half], symmetric);
            kept.add(border, threshold, symmetric);
            kept
        };
        let (mut node, det) =
            Self::resolve(step, interface, join(usize::MAX, || side(0), || side(1)).into())?;
        if step.outward.outputs() == 0 {
            return Some(node.finish(step, det, Hss::leaf(Matrix::zeros(0, 0))));
        }
        let d = Hss::merge(halves);
        let from_interface = |y: MatRef<T>, transposed: bool| {
            let mut field = Matrix::zeros(step.outward.inputs, y.ncols());
            interface.add_spread(&mut field, y);
            d.apply(field.view(), transposed)
        };
        let to_interface = |v: MatRef<T>, transposed: bool| interface.collect(d.apply(v, transposed).view());
        let ([left, right], (mut scattering, border)) = join(
            usize::MAX,
            || node.find_transfer(step, interface, from_interface, to_interface),
            || projection::compressed(&d, step.outward, symmetric),
        );
        scattering.add(border.plus(&LowRank::from_factors(&left, &right, symmetric)), threshold, symmetric);
        Some(node.finish(step, det, scattering))
    }
}
