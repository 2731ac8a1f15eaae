//! Blocks of `K` by the indices of unknowns, from either kind of callback.
//!
//! With an entries callback, `K` is `A` itself.

use dense::{Matrix, Scalar};
use runtime::Job;
use runtime::error::Result;
use tree::Geometry;

use super::{Source, Stencil};

/// In a diagonal block of up to this order, asking for some entries twice costs less than the calls that it saves.
const SMALL_BLOCK: usize = 32;

#[derive(Clone, Copy)]
pub struct Entries<'a, T> {
    pub geometry: &'a Geometry,
    pub source: &'a Source<T>,
    pub job: &'a Job<'a>,
}

impl<T: Scalar> Entries<'_, T> {
    /// `K[rows, cols]`, where no index is in both lists.
    pub fn block(&self, rows: &[usize], cols: &[usize]) -> Result<Matrix<T>> {
        self.session(|| self.fetch(rows, cols))
    }

    /// `K[rows, cols]`, and `K[cols, rows]` unless `K` is symmetric.
    pub fn both_ways(&self, rows: &[usize], cols: &[usize]) -> Result<(Matrix<T>, Option<Matrix<T>>)> {
        self.session(|| self.fetch_both_ways(rows, cols))
    }

    /// `K[indices, indices]`.
    pub fn diagonal_block(&self, indices: &[usize]) -> Result<Matrix<T>> {
        self.session(|| self.fetch_diagonal_block(indices))
    }

    /// The same for several lists, in one trip to the calling thread.
    pub fn diagonal_blocks<'l>(
        &self,
        lists: impl Iterator<Item = &'l [usize]> + Send,
    ) -> Result<Vec<Matrix<T>>> {
        self.session(|| lists.map(|indices| self.fetch_diagonal_block(indices)).collect())
    }

    #[inline(never)]
    fn fetch_diagonal_block(&self, indices: &[usize]) -> Result<Matrix<T>> {
        if let Source::Entries(callback) = self.source {
            return callback.block(indices, indices);
        }
        let mut block = Matrix::zeros(indices.len(), indices.len());
        self.fill_by_halves(&mut block, 0, indices)?;
        Ok(block)
    }

    /// Asks for the blocks beside the diagonal only, so the kernel never sees a point against itself.
    fn fill_by_halves(&self, block: &mut Matrix<T>, start: usize, indices: &[usize]) -> Result<()> {
        if indices.len() <= SMALL_BLOCK {
            return self.fill_by_bits(block, start, indices);
        }
        let (first, second) = indices.split_at(indices.len() / 2);
        let middle = start + first.len();
        let (upper, lower) = self.fetch_both_ways(first, second)?;
        block.paste(start, middle, upper.view());
        block.paste(middle, start, lower.as_ref().map_or(upper.t(), Matrix::view));
        self.fill_by_halves(block, start, first)?;
        self.fill_by_halves(block, middle, second)
    }

    /// Any two numbers differ in some bit, so a call for each bit covers a small block.
    fn fill_by_bits(&self, block: &mut Matrix<T>, start: usize, indices: &[usize]) -> Result<()> {
        let own = self.source.stencil().map_or(T::ZERO, |stencil| stencil.at([0, 0]));
        (start..start + indices.len()).for_each(|i| block[(i, i)] = own);
        for bit in 0..indices.len().next_power_of_two().ilog2() {
            let (first, second): (Vec<_>, Vec<_>) = (0..indices.len()).partition(|i| i >> bit & 1 == 0);
            let [rows, cols] =
                [&first, &second].map(|list| list.iter().map(|&i| indices[i]).collect::<Vec<_>>());
            let (upper, lower) = self.fetch_both_ways(&rows, &cols)?;
            for (j, col) in second.iter().enumerate() {
                for (i, row) in first.iter().enumerate() {
                    block[(start + row, start + col)] = upper[(i, j)];
                    block[(start + col, start + row)] =
                        lower.as_ref().map_or(upper[(i, j)], |lower| lower[(j, i)]);
                }
            }
        }
        Ok(())
    }

    fn session<R: Send>(&self, task: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        match self.source {
            Source::Kernel { callback, .. } => callback.session(self.job, task),
            Source::Entries(callback) => callback.session(self.job, task),
        }
    }

    fn fetch_both_ways(&self, rows: &[usize], cols: &[usize]) -> Result<(Matrix<T>, Option<Matrix<T>>)> {
        let forward = self.fetch(rows, cols)?;
        Ok((forward, (!self.source.is_symmetric()).then(|| self.fetch(cols, rows)).transpose()?))
    }

    #[inline(never)]
    fn fetch(&self, rows: &[usize], cols: &[usize]) -> Result<Matrix<T>> {
        let (callback, stencil) = match self.source {
            Source::Entries(callback) => return callback.block(rows, cols),
            Source::Kernel { callback, stencil, .. } => (callback, stencil),
        };
        let coords = |indices: &[usize]| self.geometry.coords(indices.iter().copied());
        let mut block = callback.block(self.geometry.dim(), &coords(rows), &coords(cols))?;
        if let Some(stencil) = stencil {
            self.correct(&mut block, stencil, rows, cols);
        }
        Ok(block)
    }

    fn correct(&self, block: &mut Matrix<T>, stencil: &Stencil<T>, rows: &[usize], cols: &[usize]) {
        let Geometry::Grid(grid) = self.geometry else { return };
        let targets: Vec<[isize; 2]> = rows.iter().map(|&row| grid.steps(row)).collect();
        for (j, &col) in cols.iter().enumerate() {
            let [x, y] = grid.steps(col);
            for (value, target) in block.col_mut(j).iter_mut().zip(&targets) {
                *value += stencil.at([target[0] - x, target[1] - y]);
            }
        }
    }
}
