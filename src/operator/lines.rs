//! Whole rows and columns of the true matrix, from its entries. A *line* is either.

use std::sync::Arc;

use dense::{MatRef, Matrix, Scalar, mul, parallel};
use runtime::error::Result;
use tree::WholePoints;

use super::{Coefficients, Entries, Scales};

/// Entries in one call.
const STRIP: usize = 1 << 16;
/// Entries in a panel, so that it stays in the cache.
const PANEL: usize = 1 << 20;
/// The least and the most lines in a panel.
const FEWEST_LINES: usize = 16;
const MOST_LINES: usize = 256;
/// An entries callback is asked for the diagonal in blocks of this order.
const DIAGONAL_BLOCK: usize = 16;

/// `a + b K c`.
#[derive(Clone)]
pub struct TrueMatrix<'a, T> {
    pub entries: Entries<'a, T>,
    pub coefficients: Arc<Coefficients<T>>,
}

/// Some rows of `A` or of `Aᵀ`, in strips of columns.
pub struct Panel<T> {
    strips: Vec<(Vec<usize>, Matrix<T>)>,
    transposed: bool,
}

impl<T: Scalar> TrueMatrix<'_, T> {
    pub fn order(&self) -> usize {
        self.entries.geometry.unknowns()
    }

    pub fn is_symmetric(&self) -> bool {
        self.entries.source.is_symmetric() && self.coefficients.are_symmetric()
    }

    /// The equilibrated matrix, or this one if there are no scales.
    pub fn scaled(&self, scales: Option<&Scales>) -> Self {
        let Some(Scales { sides: [r, s] }) = scales else { return self.clone() };
        let Coefficients { a, b, c } = &*self.coefficients;
        let coefficients = Coefficients {
            a: a.scaled(r.len(), &|i, _| r[i]).scaled(r.len(), &|_, j| s[j]),
            b: b.scaled(r.len(), &|i, _| r[i]),
            c: c.scaled(r.len(), &|_, j| s[j]),
        };
        Self { coefficients: Arc::new(coefficients), ..*self }
    }

    /// How much an error in the equilibrated matrix may grow on the way back, over a lower bound on `‖A‖`. It is huge
    /// where heavy rows and heavy columns meet in small entries, as those of multipliers do.
    pub fn error_growth(&self, scales: Option<&Scales>) -> Result<f64> {
        let Some(scales) = scales else { return Ok(1.0) };
        let (mut line, mut norm) = (Matrix::zeros(self.order(), 1), f64::MIN_POSITIVE);
        for (way, side) in scales.sides.iter().enumerate() {
            let heaviest = (0..side.len()).min_by(|&i, &j| side[i].total_cmp(&side[j]));
            self.panel(heaviest.as_slice(), way == 1)?.copy_into(&mut line, 0);
            norm = norm.max(line.norm());
        }
        let [rows, columns] = scales.growth();
        Ok(rows / norm * columns)
    }

    /// How many lines to ask for at once.
    pub fn panel_height(&self) -> usize {
        (PANEL / self.order()).clamp(FEWEST_LINES, MOST_LINES)
    }

    /// The rows `lines`, which are distinct, or those columns.
    #[inline(never)]
    pub fn panel(&self, lines: &[usize], transposed: bool) -> Result<Panel<T>> {
        let (n, width) = (self.order(), STRIP.div_ceil(lines.len()));
        let strip = |start: usize| -> Result<_> {
            let range = start..n.min(start + width);
            let own: Vec<usize> = lines.iter().copied().filter(|line| range.contains(line)).collect();
            let mut open = vec![true; range.len()];
            own.iter().for_each(|line| open[line - start] = false);
            let others: Vec<usize> = range.filter(|j| open[j - start]).collect();
            let (rows, cols) = if transposed { (&others[..], lines) } else { (lines, &others[..]) };
            let block = self.block(rows, cols)?;
            Ok((others, block))
        };
        let mut strips = parallel::try_map((0..n).step_by(width), strip)?;
        strips.push((lines.to_vec(), self.diagonal_block(lines)?));
        Ok(Panel { strips, transposed })
    }

    /// `A[rows, cols]`, where no index is in both lists.
    fn block(&self, rows: &[usize], cols: &[usize]) -> Result<Matrix<T>> {
        let Coefficients { a, b, c } = &*self.coefficients;
        let order = self.coefficients.order();
        if order == 1 {
            let mut block = self.entries.block(rows, cols)?;
            b.gathered(rows).around(&mut block, &c.gathered(cols));
            return Ok(block);
        }
        let [targets, sources] = [rows, cols].map(|list| WholePoints::of(list, order));
        let [down, across] = [&targets, &sources].map(WholePoints::unknowns);
        let mut whole = self.entries.block(&down, &across)?;
        b.gathered(&down).around(&mut whole, &c.gathered(&across));
        let [in_rows, in_cols] = [targets.places(rows), sources.places(cols)];
        let entry = |i: usize, j: usize| whole[(in_rows[i], in_cols[j])] + a.entry(rows[i], cols[j]);
        Ok(Matrix::from_fn(rows.len(), cols.len(), entry))
    }

    /// `A[indices, indices]`.
    #[inline(never)]
    pub fn diagonal_block(&self, indices: &[usize]) -> Result<Matrix<T>> {
        match self.coefficients.order() {
            1 => Ok(self.completed(self.entries.diagonal_block(indices)?, indices)),
            _ => self.block(indices, indices),
        }
    }

    /// `A` from `K`, among the `unknowns` of whole points.
    fn completed(&self, mut block: Matrix<T>, unknowns: &[usize]) -> Matrix<T> {
        let Coefficients { a, b, c } = self.coefficients.gathered(unknowns);
        b.around(&mut block, &c);
        a.add_to(&mut block);
        block
    }

    /// The moduli on the diagonal.
    #[inline(never)]
    pub fn diagonal(&self) -> Result<Vec<f64>> {
        let (n, Coefficients { a, b, c }) = (self.order(), &*self.coefficients);
        let components = self.entries.geometry.components();
        if self.entries.source.kernel().is_some_and(|kernel| kernel.image.is_none() && components == 1) {
            let own = self.entries.source.stencil().map_or(T::ZERO, |stencil| stencil.at([0, 0]));
            return Ok(dense::collect((0..n).map(|i| (a.at(i) + b.at(i) * own * c.at(i)).abs())));
        }
        let mut diagonal = dense::zeros(n);
        let order = DIAGONAL_BLOCK.next_multiple_of(components);
        let stretch = (STRIP / order).next_multiple_of(order);
        parallel::try_map(diagonal.chunks_mut(stretch).enumerate(), |(part, values)| -> Result<()> {
            let unknowns: Vec<usize> = (part * stretch..).take(values.len()).collect();
            let blocks = self.entries.diagonal_blocks(unknowns.chunks(order))?;
            for ((values, block), unknowns) in
                values.chunks_mut(order).zip(blocks).zip(unknowns.chunks(order))
            {
                let block = self.completed(block, unknowns);
                values.iter_mut().enumerate().for_each(|(i, value)| *value = block[(i, i)].abs());
            }
            Ok(())
        })?;
        Ok(diagonal)
    }
}

impl<T: Scalar> Panel<T> {
    /// Each strip's unknowns, and its entries: the lines by those.
    fn strips(&self) -> impl Iterator<Item = (&[usize], MatRef<'_, T>)> {
        self.strips.iter().map(|(others, block)| (&others[..], block.oriented(self.transposed)))
    }

    /// The product of the lines with `x`.
    #[inline(never)]
    pub fn product(&self, x: &Matrix<T>) -> Matrix<T> {
        let parts = parallel::map(self.strips(), |(others, block)| mul(block, x.select_rows(others).view()));
        let mut sum = Matrix::zeros(parts[0].nrows(), x.ncols());
        parts.iter().for_each(|part| sum.add_scaled(1.0, part));
        sum
    }

    /// Adds combinations of the lines to the columns of `sums`. `weights` is the lines by those.
    #[inline(never)]
    pub fn add_combinations(&self, weights: &Matrix<T>, sums: &mut Matrix<T>) {
        let parts =
            parallel::map(self.strips(), |(others, block)| (others, mul(block.transpose(), weights.view())));
        for (others, part) in parts {
            for j in 0..sums.ncols() {
                let sums = sums.col_mut(j);
                others.iter().zip(part.col(j)).for_each(|(&i, &value)| sums[i] += value);
            }
        }
    }

    /// Writes each line to a column of `matrix`, from column `first` on.
    pub fn copy_into(&self, matrix: &mut Matrix<T>, first: usize) {
        for (others, block) in &self.strips {
            for (line, values) in block.oriented(self.transposed).row_iter().enumerate() {
                let column = matrix.col_mut(first + line);
                others.iter().zip(values.iter()).for_each(|(&i, &value)| column[i] = value);
            }
        }
    }
}
