//! Dense LU of the whole matrix: when it may be planned for, and its check.

use std::sync::Arc;

use dense::Scalar;
use factor::check::least;
use factor::{Assurance, Factored, Inverse, Product, WholeLu};
use runtime::error::{Kind, Result, error};

use super::compression::Search;
use super::{GeneralPath, stalled};
use crate::attempt::{ACCEPTED, Attempt, Finding};

/// The rows that dense LU is tried on, and the heaviest ones beside them. It has read them all, so only rounding is
/// left to find.
const CHECKED_ROWS: usize = 48;
const HEAVIEST_ROWS: usize = 8;

impl<T: Scalar> GeneralPath<'_, T> {
    /// The memory that happens to be free has no say, or the same input could give different bits.
    pub(super) fn whole_fits(&self) -> bool {
        self.budget().could_hold(WholeLu::<T>::expected_bytes(self.matrix.order()))
    }

    /// If rounding is too much for plain LU, the matrix becomes a single leaf. That keeps the entries beside their
    /// LU, and can be refined against them.
    pub(super) fn whole(&self, search: &mut Search) -> Result<Factored<T>> {
        match self.plain_lu(search) {
            // Weights magnify the residuals of heavy rows, and so may make the matrix seem singular.
            Err(error)
                if error.kind == Kind::Accuracy
                    || (error.kind == Kind::Singular && self.magnifies_rounding()) => {}
            outcome => return outcome,
        }
        search.take_one_leaf();
        self.by_boxes(search)?.ok_or_else(|| error!(Internal, "the last factor was given up"))
    }

    fn plain_lu(&self, search: &mut Search) -> Result<Factored<T>> {
        self.budget().rewind(search.charged);
        search.attempts += 1;
        let lu = Arc::new(WholeLu::new(&self.matrix, self.survey.scales.as_ref(), self.tolerable_growth())?);
        let heaviest = least(
            lu.scales.iter().flat_map(|scales| scales.sides[0].iter().copied().zip(0..)),
            HEAVIEST_ROWS,
        );
        let rows = self.sampled_rows(CHECKED_ROWS, &heaviest, 0);
        let attempt = Attempt::last(self.tolerance);
        // The user's product has only been spot-checked.
        let rows = self.product.is_none().then_some(&rows);
        let mut measured = self.measure(&Product::Whole(lu.clone()), rows, self.tolerance)?;
        if measured.gap > self.tolerance {
            self.check_claims(&measured)?;
        }
        if measured.gap > ACCEPTED * self.tolerance {
            return Err(stalled("dense LU", measured.gap, self.tolerance));
        }
        measured.assurance = Assurance { is_full: true, ..measured.assurance };
        match self.assess(Inverse::Whole(lu.clone()), Product::Whole(lu), 1, &attempt, &measured)? {
            Finding::Holds(factored) => Ok(factored),
            Finding::Unstable(failure) => Err(failure),
            Finding::Inaccurate { error, .. } => Err(stalled("dense LU", error, self.tolerance)),
        }
    }
}
