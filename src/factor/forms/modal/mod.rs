//! The modal form: weakly coupled boxes of one kind that share the basis of their scattering matrices.
//!
//! Where the coefficients are smooth, one `U` serves `S = U C Uᵀ` in all boxes of a kind. All that has the size
//! of a skeleton is then shared, and `Z` is never formed. A box keeps only the small `X` of the
//! weak merge, and the solve applies `Z = G − G V X VᵀG` from its parts.

mod basis;
mod modes;

use std::sync::Arc;

use dense::{Entry, LogDet, MatRef, Matrix, Scalar, Square, mul};

pub use basis::{JointBasis, Responses};
pub use modes::{Coupling, Modes};

use hss1d::Coupled;

use super::{Batch, Kept, Ranks, Saved, Step};

pub struct ModalMerge<T: Scalar> {
    pub modes: Arc<Modes<T>>,
    /// `X = (I + C VᵀG V)⁻¹ C`: the amplitudes with which the modes of both halves respond.
    pub response: Square<T>,
}

impl<T: Scalar> ModalMerge<T> {
    /// From the cores `C` of both halves, and the blocks of `VᵀG V` above and below the diagonal. Also returns
    /// the box's factor of the determinant. `None` if the box is singular.
    pub fn new(
        step: &Step<T>,
        modes: &Arc<Modes<T>>,
        [c0, c1]: [Matrix<T>; 2],
        [h0, h1]: &[Matrix<T>; 2],
    ) -> Option<(Self, LogDet)> {
        let (x, det) = Coupled::new(mul(c0.view(), h0.view()), mul(c1.view(), h1.view()), step.symmetric)
            .solve_diagonal(c0.view(), c1.view())?;
        Some((Self { modes: modes.clone(), response: step.stored(x) }, det))
    }

    pub(super) fn up<V: Entry>(batch: &Batch<T, Self>, mut charges: Matrix<V>) -> (Matrix<V>, Saved<V>) {
        let (modes, interface) = (&batch.runs[0].0.modes, batch.interface());
        let sources = interface.collect(charges.view());
        let amplitudes = Self::respond(batch, &modes.excited_within(sources.view(), batch.transposed));
        modes.remove_charges(charges.view_mut(), amplitudes.view());
        let field = modes.exchange(interface, sources.view(), batch.transposed);
        (batch.shape.interpolation.restrict(charges.view()), Saved { field, amplitudes })
    }

    pub(super) fn down<V: Entry>(batch: &Batch<T, Self>, saved: Saved<V>, v: MatRef<V>) -> Matrix<V> {
        let (modes, Saved { mut field, mut amplitudes }) = (&batch.runs[0].0.modes, saved);
        let mut incoming = batch.shape.interpolation.extend(v);
        amplitudes.add_scaled(1.0, &Self::respond(batch, &modes.excited_by(incoming.view())));
        field.add_scaled(-1.0, &modes.field(amplitudes.view(), batch.transposed));
        batch.interface().add_spread(&mut incoming, field.view());
        incoming
    }

    fn respond<V: Entry>(batch: &Batch<T, Self>, excited: &Matrix<V>) -> Matrix<V> {
        batch.map(excited.view(), |node, x, y| node.response.add_product(y, x, batch.transposed))
    }
}

impl<T: Scalar> Kept for ModalMerge<T> {
    fn bytes(&self) -> usize {
        self.response.bytes()
    }

    fn shared_bytes(&self) -> usize {
        self.modes.bytes()
    }

    fn ranks(&self) -> Ranks {
        Ranks { transfer: 0, hss: self.modes.hss_rank(), modes: self.modes.count() }
    }
}
