//! A field at targets, as the sum of the fields of each rank's band.
//!
//! Each band's field is right relative to its own size. Those fields may cancel, and are then found again to more
//! digits.

use dense::{MatMut, MatRef, Matrix, Scalar};
use runtime::error::Result;

use super::{Direction, Sum};

/// The tolerances of the bands may add up to this many of the whole. Each is met three times over.
const ALLOWED: f64 = 1.5;

impl<T: Scalar> Sum<'_, T> {
    /// Overwrites `output` with the product of the matrix, or its transpose, and `input`.
    #[inline(never)]
    pub fn apply(&self, direction: Direction, input: MatRef<T>, output: MatMut<T>) -> Result<()> {
        let nothing = vec![0.0; input.ncols()];
        match direction {
            Direction::ToTargets => self.field_beside(input, output, &nothing),
            Direction::ToUnknowns => self.apply_own(direction, input, output, &nothing),
        }
    }

    /// The field at the targets, for columns that continue elsewhere with the norms `beside`.
    pub(super) fn field_beside(&self, density: MatRef<T>, output: MatMut<T>, beside: &[f64]) -> Result<()> {
        let team = self.team;
        if team.size() == 1 {
            return self.apply_own(Direction::ToTargets, density, output, beside);
        }
        // Fields that have nothing to do with each other add up like this.
        let growth = (team.size() as f64).sqrt();
        let (mut own, shares) =
            (Self { tolerance: self.tolerance / growth, ..*self }, beside.iter().map(|norm| norm / growth));
        self.job
            .budget
            .charge(2 * output.nrows() * output.ncols() * size_of::<T>(), "the fields of the ranks")?;
        let (mut field, shares) = (Matrix::zeros(output.nrows(), output.ncols()), shares.collect::<Vec<_>>());
        let sizes = |field: &Matrix<T>, beside: &[f64]| -> Vec<f64> {
            field.col_norms().iter().zip(beside).map(|(norm, beside)| norm.hypot(*beside)).collect()
        };
        loop {
            own.apply_own(Direction::ToTargets, density, field.view_mut(), &shares)?;
            let mut terms = sizes(&field, &shares);
            team.space().add_up(&mut terms);
            team.space().add_up(field.as_mut_slice());
            let cancelled =
                terms.iter().zip(sizes(&field, beside)).map(|(terms, sum)| terms / sum).fold(0.0, f64::max);
            let excess = cancelled * own.tolerance / self.tolerance;
            if excess <= ALLOWED || own.tolerance < f64::EPSILON || self.tree_grid().is_none() {
                field.copy_into(output);
                return Ok(());
            }
            own.tolerance /= 2.0 * excess;
        }
    }
}
