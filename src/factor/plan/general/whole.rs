//! Dense LU of the whole matrix: when it may be planned for, and its check.

use std::sync::Arc;

use dense::Scalar;

use super::compression::Search;
use super::{GeneralPath, stalled};
use crate::error::{Kind, Result, error};
use crate::factor::plan::attempt::{ACCEPTED, Attempt, Finding};
use crate::factor::{Assurance, Factored, Inverse, Product, WholeLu};
use crate::survey::Survey;

/// The rows that dense LU is tried on. It has read them all, so only rounding is left to find.
const ROWS: usize = 48;
/// The border's rows are weighted to keep their rounding this far below the tolerance.
const MARGIN: f64 = 4.0;

impl<T: Scalar> GeneralPath<'_, T> {
    /// The memory that happens to be free has no say, or the same input could give different bits.
    pub(super) fn whole_fits(&self) -> bool {
        self.budget().could_hold(WholeLu::<T>::expected_bytes(self.matrix.order()))
    }

    /// If rounding is too much for plain LU, the matrix becomes a single leaf. That keeps the entries beside their
    /// LU, and can be refined against them.
    pub(super) fn whole(&self, search: &mut Search) -> Result<Factored<T>> {
        let weight = MARGIN / self.border_leeway();
        match self.plain_lu(search, weight) {
            // The weight magnifies residuals in the border, and so may make the matrix seem singular.
            Err(error) if error.kind == Kind::Accuracy || (error.kind == Kind::Singular && weight > 1.0) => {}
            outcome => return outcome,
        }
        search.take_one_leaf();
        self.by_boxes(search)?.ok_or_else(|| error!(Internal, "the last factor was given up"))
    }

    /// `weight` is for the rows of the border, if it is above one.
    fn plain_lu(&self, search: &mut Search, weight: f64) -> Result<Factored<T>> {
        self.budget().rewind(search.charged);
        search.attempts += 1;
        let Survey { scales, clusters, .. } = &self.survey;
        let border = &clusters.order[clusters.border.clone()];
        let lu = Arc::new(WholeLu::new(&self.matrix, scales.as_ref(), border, weight)?);
        let (rows, attempt) = (self.sampled_rows(ROWS, &[], 0), Attempt::last(self.tolerance));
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
            Finding::Coarse(error, _) => Err(stalled("dense LU", error, self.tolerance)),
        }
    }
}
