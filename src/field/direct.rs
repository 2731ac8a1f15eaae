//! Direct sums, which ask for every entry. They are exact, and serve any geometry.

use std::ops::Range;

use dense::{MatMut, MatRef, Matrix, ReborrowMut, Scalar, add_mul, join, mul};
use runtime::error::Result;
use tree::WholePoints;

use super::meter::Meter;
use super::part::Part;
use super::{BLOCK, Direction};

/// The most rows in one block. It leaves the block wide enough for a fast product.
const ROWS: usize = 256;

impl<T: Scalar> Part<'_, T> {
    /// Overwrites `output` with the product of the matrix, or its transpose, and `input`.
    pub(super) fn apply_directly(
        &self,
        direction: Direction,
        input: MatRef<T>,
        mut output: MatMut<T>,
        meter: &Meter,
    ) -> Result<()> {
        let (dim, m, n) = (self.geometry.dim(), self.target_count(), self.geometry.unknowns());
        if m == 0 || n == 0 || input.ncols() == 0 {
            output.fill(T::ZERO);
            return Ok(());
        }
        let width = BLOCK / (self.height() * m).clamp(ROWS / 16, ROWS);
        let advance = |rows: usize, cols: usize| meter.advance((rows * cols) as f64 / m as f64 / n as f64);
        match direction {
            Direction::ToTargets => by_bands(output, self.height(), ROWS / self.height(), &|rows, output| {
                let targets = &self.targets[rows.start * dim..rows.end * dim];
                let part = |unknowns: Range<usize>| {
                    advance(rows.len(), unknowns.len());
                    self.field_of(unknowns, targets, input)
                };
                add_up(0..n, width, &part).map(|field| field.copy_into(output))
            }),
            Direction::ToUnknowns => by_bands(output, 1, width, &|rows, output| {
                advance(m, rows.len());
                self.field_at(&dense::collect(rows), input, output)
            }),
        }
    }

    /// The field at `targets` of the density on some of the unknowns.
    fn field_of(&self, unknowns: Range<usize>, targets: &[f64], density: MatRef<T>) -> Result<Matrix<T>> {
        // A scatterer often fills a small part of its grid.
        let is_charged = |&j: &usize| self.c.at(j) != T::ZERO && density.row(j).iter().any(|&x| x != T::ZERO);
        let charged = dense::collect(unknowns.clone().filter(is_charged));
        let block = self.columns(targets, &charged)?;
        Ok(if charged.len() == unknowns.len() {
            mul(block.view(), density.subrows(unknowns.start, unknowns.len()))
        } else {
            mul(block.view(), Matrix::gather_rows(density, &charged).view())
        })
    }

    /// Overwrites `field` with the rows `unknowns` of the transposed product.
    pub(super) fn field_at(
        &self,
        unknowns: &[usize],
        strengths: MatRef<T>,
        mut field: MatMut<T>,
    ) -> Result<()> {
        let (dim, most) = (self.geometry.dim(), ROWS / self.height());
        field.fill(T::ZERO);
        for (number, targets) in self.targets.chunks(most * dim).enumerate() {
            let strengths =
                strengths.subrows(number * most * self.height(), targets.len() / dim * self.height());
            add_mul(field.rb_mut(), self.columns(targets, unknowns)?.t(), strengths);
        }
        Ok(())
    }

    /// `K(targets, unknowns) diag(c)`.
    fn columns(&self, targets: &[f64], unknowns: &[usize]) -> Result<Matrix<T>> {
        let mut block = match self.geometry.components() {
            1 => self.block(targets, &self.geometry.coords(unknowns.iter().copied()))?,
            components => {
                let whole = WholePoints::of(unknowns, components);
                let sources = self.geometry.coords(whole.points.iter().map(|point| components * point));
                self.block(targets, &sources)?.select_cols(&whole.places(unknowns))
            }
        };
        for (j, c) in unknowns.iter().map(|&j| self.c.at(j)).enumerate().filter(|&(_, c)| c != T::ONE) {
            block.col_mut(j).iter_mut().for_each(|entry| *entry *= c);
        }
        Ok(block)
    }
}

/// Is told the numbers of some items, and given their rows.
type Fill<'a, T> = &'a (dyn Fn(Range<usize>, MatMut<T>) -> Result<()> + Sync);

/// Calls `fill` in parallel on bands of at most `most` items, each of which has `height` rows of the `output`.
pub fn by_bands<T: Scalar>(output: MatMut<T>, height: usize, most: usize, fill: Fill<T>) -> Result<()> {
    let count = output.nrows() / height;
    if count <= most.max(1) {
        return fill(0..count, output);
    }
    let (half, (upper, lower)) = (count / 2, output.split_at_row_mut(count / 2 * height));
    let results = join(
        usize::MAX,
        || by_bands(upper, height, most, fill),
        || by_bands(lower, height, most, &|items, band| fill(half + items.start..half + items.end, band)),
    );
    results.0.and(results.1)
}

/// The sum of `part` over pieces of `range` that are at most `most` long. The order of the sum is fixed.
pub fn add_up<T: Scalar>(
    range: Range<usize>,
    most: usize,
    part: &(impl Fn(Range<usize>) -> Result<Matrix<T>> + Sync),
) -> Result<Matrix<T>> {
    if range.len() <= most {
        return part(range);
    }
    let middle = range.start.midpoint(range.end);
    let (first, second) = join(
        usize::MAX,
        || add_up(range.start..middle, most, part),
        || add_up(middle..range.end, most, part),
    );
    let mut sum = first?;
    sum.add_scaled(1.0, &second?);
    Ok(sum)
}
