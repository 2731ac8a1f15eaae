//! Blocks of a kernel between lists of points, by their numbers. The kernel never sees a point against itself.

use dense::{Matrix, Scalar};
use runtime::error::Result;
use tree::{Geometry, WholePoints};

use super::Kernel;

/// Among up to this many points, asking for some entries twice costs less than the calls that it saves.
const FEW_POINTS: usize = 32;

/// It may be used only within a session of the kernel. All but [`Self::with_image`] leave the image out.
pub struct Pairs<'a, T> {
    pub geometry: &'a Geometry,
    pub kernel: &'a Kernel<T>,
}

impl<T: Scalar> Pairs<'_, T> {
    /// For lists with no point in common.
    pub fn apart(&self, targets: &[usize], sources: &[usize]) -> Result<Matrix<T>> {
        let mut block =
            self.kernel.callback.block(self.geometry.dim(), &self.coords(targets), &self.coords(sources))?;
        self.correct(&mut block, [0; 2], targets, sources);
        Ok(block)
    }

    /// Between some points and themselves.
    pub fn among(&self, points: &[usize]) -> Result<Matrix<T>> {
        let order = self.geometry.components() * points.len();
        let mut block = Matrix::zeros(order, order);
        self.fill_by_halves(&mut block, 0, points)?;
        Ok(block)
    }

    /// For any two lists.
    pub fn overlapping(&self, targets: &WholePoints, sources: &WholePoints) -> Result<Matrix<T>> {
        let is_in = |list: &WholePoints, point: &usize| list.points.binary_search(point).is_ok();
        let (shared, only_targets): (Vec<usize>, Vec<usize>) =
            targets.points.iter().partition(|point| is_in(sources, point));
        if shared.is_empty() {
            return self.apart(&targets.points, &sources.points);
        }
        let only_sources: Vec<usize> =
            sources.points.iter().copied().filter(|point| !is_in(targets, point)).collect();
        let [rows, cols] = [targets, sources].map(|list| self.geometry.components() * list.points.len());
        let mut block = Matrix::zeros(rows, cols);
        for (down, across, part) in [
            (&only_targets, &sources.points, self.apart(&only_targets, &sources.points)?),
            (&shared, &only_sources, self.apart(&shared, &only_sources)?),
            (&shared, &shared, self.among(&shared)?),
        ] {
            let [rows, cols] = [down, across].map(|points| self.geometry.unknowns_at(points));
            scatter(&part, &mut block, &targets.places(&rows), &sources.places(&cols));
        }
        Ok(block)
    }

    /// Adds the image kernel to a `block` between those points.
    pub fn with_image(
        &self,
        mut block: Matrix<T>,
        targets: &[usize],
        sources: &[usize],
    ) -> Result<Matrix<T>> {
        if let Some(image) = &self.kernel.image {
            block.add_scaled(1.0, &image.block(2, &self.coords(targets), &self.coords(sources))?);
        }
        Ok(block)
    }

    fn coords(&self, points: &[usize]) -> Vec<f64> {
        self.geometry.coords(points.iter().map(|point| point * self.geometry.components()))
    }

    /// The block from the `second` list to the `first`, and the one back.
    fn both_ways(&self, first: &[usize], second: &[usize]) -> Result<[Matrix<T>; 2]> {
        let upper = self.apart(first, second)?;
        let lower =
            if self.kernel.is_symmetric() { Matrix::copy_of(upper.t()) } else { self.apart(second, first)? };
        Ok([upper, lower])
    }

    /// Fills the square of `block` from the row and the column `start` on.
    fn fill_by_halves(&self, block: &mut Matrix<T>, start: usize, points: &[usize]) -> Result<()> {
        if points.len() <= FEW_POINTS {
            return self.fill_by_bits(block, start, points);
        }
        let (first, second) = points.split_at(points.len() / 2);
        let [upper, lower] = self.both_ways(first, second)?;
        let middle = start + upper.nrows();
        block.paste(start, middle, upper.view());
        block.paste(middle, start, lower.view());
        self.fill_by_halves(block, start, first)?;
        self.fill_by_halves(block, middle, second)
    }

    /// Any two numbers differ in some bit, so a call for each bit covers a small block.
    fn fill_by_bits(&self, block: &mut Matrix<T>, start: usize, points: &[usize]) -> Result<()> {
        let components = self.geometry.components();
        for (i, &point) in points.iter().enumerate() {
            self.correct(block, [start + components * i; 2], &[point], &[point]);
        }
        for bit in 0..points.len().next_power_of_two().ilog2() {
            let sides: [Vec<usize>; 2] = (0..points.len()).partition(|i| i >> bit & 1 == 0).into();
            let [first, second] =
                sides.each_ref().map(|side| side.iter().map(|&i| points[i]).collect::<Vec<_>>());
            let [upper, lower] = self.both_ways(&first, &second)?;
            let [rows, cols] = sides
                .map(|side| self.geometry.unknowns_at(&side).iter().map(|i| start + i).collect::<Vec<_>>());
            scatter(&upper, block, &rows, &cols);
            scatter(&lower, block, &cols, &rows);
        }
        Ok(())
    }

    /// Adds the stencil between those points to `block`, from its `corner` on.
    fn correct(&self, block: &mut Matrix<T>, corner: [usize; 2], targets: &[usize], sources: &[usize]) {
        let (Some(stencil), Geometry::Grid(grid)) = (&self.kernel.stencil, self.geometry) else { return };
        let order = grid.components;
        let targets: Vec<[isize; 2]> = targets.iter().map(|&point| grid.steps(order * point)).collect();
        for (j, &source) in sources.iter().enumerate() {
            let [x, y] = grid.steps(order * source);
            for (i, target) in targets.iter().enumerate() {
                stencil.for_each_image([target[0] - x, target[1] - y], |factor, weights| {
                    for (at, &weight) in weights.iter().enumerate() {
                        block[(corner[0] + order * i + at % order, corner[1] + order * j + at / order)] +=
                            factor * weight;
                    }
                });
            }
        }
    }
}

/// Writes a `part` to some `rows` and `cols` of a `block`.
fn scatter<T: Scalar>(part: &Matrix<T>, block: &mut Matrix<T>, rows: &[usize], cols: &[usize]) {
    for (j, &col) in cols.iter().enumerate() {
        let column = block.col_mut(col);
        rows.iter().zip(part.col(j)).for_each(|(&row, &value)| column[row] = value);
    }
}
