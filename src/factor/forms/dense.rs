//! The dense form, for small boxes. It truncates nothing, and never forms `W`.

use dense::{Entry, MatRef, Matrix, Scalar, Square, add_square_mul, block_diagonal_mul, mul, sub_mul};
use hss1d::{Hss, dense_resolvent};
use skeleton::Interface;

use super::{Batch, BothWays, Eliminated, Kept, Saved, Step};

pub struct DenseMerge<T: Scalar> {
    /// `Z`.
    pub resolvent: Square<T>,
    /// `S P` for each half: the charges on its skeleton that a field on the interface brings about.
    pub responses: BothWays<[Matrix<T>; 2]>,
}

/// `S P` for each half, and `PᵀS P`.
pub(super) fn responses<T: Scalar>(
    interface: &Interface<T>,
    halves: &[Matrix<T>; 2],
    symmetric: bool,
) -> (BothWays<[Matrix<T>; 2]>, [Matrix<T>; 2]) {
    let sides = &interface.sides;
    let responses = BothWays::new(symmetric, |transposed| {
        [0, 1].map(|half| match transposed {
            false => sides[half].restrict_columns(&halves[half]),
            true => sides[half].restrict_columns(&Matrix::copy_of(halves[half].t())),
        })
    });
    let on_interface = [0, 1].map(|half| sides[half].restrict(responses.get(false)[half].view()));
    (responses, on_interface)
}

impl<T: Scalar> DenseMerge<T> {
    pub(super) fn new(
        step: &Step<T>,
        interface: &Interface<T>,
        halves: [Matrix<T>; 2],
    ) -> Option<Eliminated<Self, Hss<T>>> {
        let (responses, on_interface) = responses(interface, &halves, step.symmetric);
        let (resolvent, det) = dense_resolvent(&step.block.kernel.to_dense(), on_interface, step.symmetric)?;
        let scattering = Self::scattering(step, resolvent.clone(), halves, &responses);
        let node = Self { resolvent: step.stored(resolvent), responses };
        Some(Eliminated { node, det, remainder: Hss::leaf(scattering) })
    }

    /// `S = R (D − (D P) Z (Pᵀ D)) Rᵀ`, block by block.
    fn scattering(
        step: &Step<T>,
        mut z: Matrix<T>,
        mut halves: [Matrix<T>; 2],
        responses: &BothWays<[Matrix<T>; 2]>,
    ) -> Matrix<T> {
        let [y0, y1] = responses.get(false);
        z.scale(-1.0);
        let (p, k) = (y0.ncols(), y0.nrows());
        let left = [mul(y0.view(), z.rows(0..p)), mul(y1.view(), z.rows(p..z.nrows()))];
        let (ranges, right) = ([0..p, p..z.nrows()], responses.get(true));
        for (half, s) in halves.iter_mut().enumerate() {
            let (left, right) = (left[half].cols(ranges[half].clone()), right[half].t());
            add_square_mul(s, left, right, step.symmetric);
        }
        let mut both = Matrix::block_diagonal(halves[0].view(), halves[1].view());
        let across = |half: usize| mul(left[half].cols(ranges[1 - half].clone()), right[1 - half].t());
        let upper = across(0);
        both.paste(0, k, upper.view());
        if step.symmetric {
            both.paste(k, 0, upper.t())
        } else {
            both.paste(k, 0, across(1).view())
        }
        step.outward.project(&both, step.symmetric)
    }

    pub(super) fn up<V: Entry>(batch: &Batch<T, Self>, mut charges: Matrix<V>) -> (Matrix<V>, Saved<V>) {
        let (sources, transposed) = (batch.interface().collect(charges.view()), batch.transposed);
        let mut field = Matrix::zeros(sources.nrows(), sources.ncols());
        batch.each(sources.view(), &mut field, |node, x, y| node.resolvent.add_product(y, x, transposed));
        batch.each(field.view(), &mut charges, |node, y, g| {
            let [first, second] = node.responses.get(transposed);
            let ((g0, g1), (y0, y1)) = (g.split_at_row_mut(first.nrows()), y.split_at_row(first.ncols()));
            sub_mul(g0, first.view(), y0);
            sub_mul(g1, second.view(), y1);
        });
        (batch.shape.interpolation.restrict(charges.view()), Saved::field(field))
    }

    pub(super) fn down<V: Entry>(
        batch: &Batch<T, Self>,
        Saved { mut field, .. }: Saved<V>,
        v: MatRef<V>,
    ) -> Matrix<V> {
        let (mut incoming, transposed) = (batch.shape.interpolation.extend(v), batch.transposed);
        batch.each(incoming.view(), &mut field, |node, v, y| {
            let mut sources =
                block_diagonal_mul(node.responses.get(!transposed).each_ref().map(Matrix::t), v);
            sources.scale(-1.0);
            node.resolvent.add_product(y, sources.view(), transposed);
        });
        batch.interface().add_spread(&mut incoming, field.view());
        incoming
    }
}

impl<T: Scalar> Kept for DenseMerge<T> {
    fn bytes(&self) -> usize {
        self.resolvent.bytes() + self.responses.bytes()
    }
}
