//! The choice between the treecode and the direct sum, and the check that keeps each column within the promise.
//!
//! The promise is relative to the column of the result, which cancellation can make far smaller than its terms.
//! So no accuracy of the skeletons is enough beforehand, and each column is judged when it is known.

use std::ops::Range;

use dense::{MatMut, MatRef, Matrix, Reborrow, ReborrowMut, Scalar, parallel};
use rand::RngExt;
use runtime::error::{Result, error};
use tree::{Geometry, Grid};

use super::boxes::Tiling;
use super::part::Part;
use super::skeletons::Skeletons;
use super::treecode::Treecode;
use super::{BLOCK, Direction, select};

/// Up to this many targets are summed directly. No skeleton has many fewer points.
const FEW_TARGETS: usize = 64;
/// The skeletons first aim at this fraction of the tolerance, which leaves room for some cancellation.
const MARGIN: f64 = 0.1;
/// Columns that cancel more get a second pass, which aims at this fraction of the error that they can bear.
const SECOND_MARGIN: f64 = 0.01;
/// An estimated error may be this multiple of the tolerance. The promise is ten.
const ACCEPTED: f64 = 3.0;
/// The targets, or the unknowns, at which the result is compared with the direct sum.
const CHECKED_TARGETS: usize = 4;
const CHECKED_UNKNOWNS: usize = 16;
/// Columns go through the treecode in batches with at most this many values at the targets.
const BATCH: usize = 1 << 23;
/// About how many arrays of that size, or of a block's size, each thread holds along its way down the tree.
const COPIES: usize = 6;

/// One run of the treecode.
struct Pass<'a> {
    grid: &'a Grid,
    direction: Direction,
    accuracy: f64,
    /// Its part of the call's progress.
    span: Range<f64>,
}

impl<T: Scalar> Part<'_, T> {
    /// The grid, if the treecode may serve.
    pub(super) fn tree_grid(&self) -> Option<&Grid> {
        let serves = self.term.callback.flags.translation_invariant && self.target_count() > FEW_TARGETS;
        if let (Geometry::Grid(grid), true) = (self.geometry, serves) { Some(grid) } else { None }
    }

    /// Overwrites `output` with the product of the matrix, or its transpose, and `input`. The columns continue
    /// elsewhere with the norms `beside`.
    pub(super) fn apply(
        &self,
        direction: Direction,
        input: MatRef<T>,
        mut output: MatMut<T>,
        beside: &[f64],
    ) -> Result<()> {
        let (mut left, mut reached) = (0..input.ncols(), 0.0);
        if let Some(grid) = self.tree_grid().filter(|grid| grid.unknowns() > 0) {
            let mut accuracy = MARGIN * self.tolerance;
            for end in [0.9, 0.95] {
                let (input, output) =
                    (input.get(.., left.clone()), output.rb_mut().get_mut(.., left.clone()));
                let pass = Pass { grid, direction, accuracy, span: reached..end };
                let Some(excesses) = self.try_tree(pass, input, output, &beside[left.clone()])? else {
                    break;
                };
                let fails = |&excess: &f64| excess > 1.0 || excess.is_nan();
                let (Some(first), Some(last)) =
                    (excesses.iter().position(fails), excesses.iter().rposition(fails))
                else {
                    return Ok(());
                };
                (left, reached) = (left.start + first..left.start + last + 1, end);
                accuracy *= SECOND_MARGIN / excesses.into_iter().fold(1.0, f64::max);
            }
        }
        let meter = self.meter(reached..1.0);
        self.apply_directly(
            direction,
            input.get(.., left.clone()),
            output.rb_mut().get_mut(.., left.clone()),
            &meter,
        )?;
        let norms = column_norms(output.rb().get(.., left.clone()));
        norms.iter().position(|norm| !norm.is_finite()).map_or(Ok(()), |j| {
            Err(error!(NotFinite, "the field of column {} overflows (counting from 0)", left.start + j))
        })
    }

    /// Runs the treecode, unless it would be no faster. Returns each column's estimated error over the accepted
    /// one, which is NaN if the column overflows.
    fn try_tree(
        &self,
        pass: Pass,
        input: MatRef<T>,
        mut output: MatMut<T>,
        beside: &[f64],
    ) -> Result<Option<Vec<f64>>> {
        let held = self.job.budget.used();
        let skeletons = Skeletons::new(self, Tiling::new(*pass.grid), pass.accuracy, input.ncols())?;
        if skeletons.levels.is_empty() || input.ncols() == 0 {
            return Ok(None);
        }
        let errors = self.apply_by_tree(&skeletons, pass.direction, input, output.rb_mut(), pass.span)?;
        let (misses, norms) = (self.misses(pass.direction, input, output.rb())?, column_norms(output.rb()));
        self.job.budget.rewind(held);
        let excess = |j: usize| match errors[j].max(misses[j]) {
            _ if !norms[j].is_finite() => f64::NAN,
            0.0 => 0.0,
            error => error / norms[j].hypot(beside[j]) / (ACCEPTED * self.tolerance),
        };
        Ok(Some((0..norms.len()).map(excess).collect()))
    }

    /// Returns the treecode's estimate of each column's error.
    fn apply_by_tree(
        &self,
        skeletons: &Skeletons<T>,
        direction: Direction,
        input: MatRef<T>,
        mut output: MatMut<T>,
        span: Range<f64>,
    ) -> Result<Vec<f64>> {
        let (m, columns, meter) = (self.height() * self.target_count(), input.ncols(), self.meter(span));
        let batch = (BATCH / m).clamp(1, columns);
        let bytes = COPIES * parallel::threads() * (m * batch + BLOCK) * size_of::<T>();
        self.job.budget.expect(bytes, "the fields of the boxes")?;
        let mut errors = vec![];
        for first in (0..columns).step_by(batch) {
            let count = batch.min(columns - first);
            let treecode =
                Treecode { part: self, skeletons, meter: &meter, share: count as f64 / columns as f64 };
            let (input, output) = (input.subcols(first, count), output.rb_mut().subcols_mut(first, count));
            errors.extend(treecode.apply(direction, input, output)?);
        }
        Ok(errors)
    }

    /// An estimate of each column's error from a few rows of the direct sum. The treecode's own estimate takes
    /// the errors of different boxes and targets to be independent, and this one does not.
    fn misses(&self, direction: Direction, input: MatRef<T>, output: MatRef<T>) -> Result<Vec<f64>> {
        let (pool, count) = match direction {
            Direction::ToTargets => (dense::collect(0..self.target_count()), CHECKED_TARGETS),
            Direction::ToUnknowns => {
                (dense::collect((0..output.nrows()).filter(|&j| self.c.at(j) != T::ZERO)), CHECKED_UNKNOWNS)
            }
        };
        let (mut random, count) = (dense::random(1), count.min(pool.len()));
        let mut rows: Vec<usize> = (0..count).map(|_| pool[random.random_range(0..pool.len())]).collect();
        let mut misses = Matrix::zeros(count, input.ncols());
        match direction {
            Direction::ToTargets => {
                let targets = select(self.targets.as_chunks::<2>().0, &rows);
                rows = tree::unknowns_at(&rows, self.height());
                misses = Matrix::zeros(rows.len(), input.ncols());
                let few = Part { targets: targets.as_flattened(), ..*self };
                few.apply_directly(direction, input, misses.view_mut(), &self.meter(0.0..0.0))?;
            }
            Direction::ToUnknowns => self.field_at(&rows, input, misses.view_mut())?,
        }
        misses.add_scaled(-1.0, &Matrix::gather_rows(output, &rows));
        misses.scale((pool.len() as f64 / count.max(1) as f64).sqrt());
        Ok(misses.col_norms())
    }
}

fn column_norms<T: Scalar>(values: MatRef<T>) -> Vec<f64> {
    parallel::map(0..values.ncols(), |j| dense::norm(dense::column(values, j)))
}
