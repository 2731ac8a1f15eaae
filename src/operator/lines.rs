//! Whole rows and columns of the true matrix, from its entries. A *line* is either.

use std::sync::Arc;

use dense::{MatRef, Matrix, Scalar, mul, parallel};
use runtime::error::Result;

use super::{Coefficient, Coefficients, Entries, Scales, Source};

/// Entries in one call.
const STRIP: usize = 1 << 16;
/// Entries in a panel, so that it stays in the cache.
const PANEL: usize = 1 << 20;
/// The least and the most lines in a panel.
const FEWEST_LINES: usize = 16;
const MOST_LINES: usize = 256;
/// An entries callback is asked for the diagonal in blocks of this order.
const DIAGONAL_BLOCK: usize = 16;

/// `diag(a) + diag(b) K diag(c)`.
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
        self.entries.source.is_symmetric() && self.coefficients.b == self.coefficients.c
    }

    /// The equilibrated matrix, or this one if there are no scales.
    pub fn scaled(&self, scales: Option<&Scales>) -> Self {
        let Some(Scales { sides: [r, s] }) = scales else { return self.clone() };
        let Coefficients { a, b, c } = &*self.coefficients;
        let coefficients = Coefficients {
            a: Coefficient::from_fn(r.len(), |i| a.at(i).times(r[i]).times(s[i])),
            b: Coefficient::from_fn(r.len(), |i| b.at(i).times(r[i])),
            c: Coefficient::from_fn(r.len(), |i| c.at(i).times(s[i])),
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
            let block = self.with_sides(self.entries.block(rows, cols)?, rows, cols);
            Ok((others, block))
        };
        let mut strips = parallel::try_map((0..n).step_by(width), strip)?;
        strips.push((lines.to_vec(), self.diagonal_block(lines)?));
        Ok(Panel { strips, transposed })
    }

    /// `A[indices, indices]`.
    #[inline(never)]
    pub fn diagonal_block(&self, indices: &[usize]) -> Result<Matrix<T>> {
        let mut block = self.with_sides(self.entries.diagonal_block(indices)?, indices, indices);
        indices.iter().enumerate().for_each(|(i, &unknown)| block[(i, i)] += self.coefficients.a.at(unknown));
        Ok(block)
    }

    /// The moduli on the diagonal.
    #[inline(never)]
    pub fn diagonal(&self) -> Result<Vec<f64>> {
        let (n, Coefficients { a, b, c }) = (self.order(), &*self.coefficients);
        if let Source::Kernel { stencil, .. } = self.entries.source {
            let own = stencil.as_ref().map_or(T::ZERO, |stencil| stencil.at([0, 0]));
            return Ok(dense::collect((0..n).map(|i| (a.at(i) + b.at(i) * own * c.at(i)).abs())));
        }
        let mut diagonal = dense::zeros(n);
        let stretch = STRIP / DIAGONAL_BLOCK;
        parallel::try_map(diagonal.chunks_mut(stretch).enumerate(), |(part, values)| -> Result<()> {
            let unknowns: Vec<usize> = (part * stretch..).take(values.len()).collect();
            let blocks = self.entries.diagonal_blocks(unknowns.chunks(DIAGONAL_BLOCK))?;
            let own = blocks.iter().flat_map(|block| (0..block.nrows()).map(|i| block[(i, i)]));
            for ((value, own), &i) in values.iter_mut().zip(own).zip(&unknowns) {
                *value = (a.at(i) + b.at(i) * own * c.at(i)).abs();
            }
            Ok(())
        })?;
        Ok(diagonal)
    }

    /// `b K c`, from a block of `K`.
    fn with_sides(&self, mut block: Matrix<T>, rows: &[usize], cols: &[usize]) -> Matrix<T> {
        let Coefficients { b, c, .. } = &*self.coefficients;
        if b.0 != [T::ONE] || c.0 != [T::ONE] {
            let left: Vec<T> = rows.iter().map(|&i| b.at(i)).collect();
            for (j, right) in cols.iter().map(|&col| c.at(col)).enumerate() {
                block
                    .col_mut(j)
                    .iter_mut()
                    .zip(&left)
                    .for_each(|(value, &left)| *value = left * *value * right);
            }
        }
        block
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
