//! Blocks of `K` by the indices of unknowns, from either kind of callback.
//!
//! With an entries callback, `K` is `A` itself.

use dense::{Matrix, Scalar};
use runtime::Job;
use runtime::error::Result;
use tree::{Geometry, WholePoints};

use super::pairs::Pairs;
use super::{Kernel, Source};

#[derive(Clone, Copy)]
pub struct Entries<'a, T> {
    pub geometry: &'a Geometry,
    pub source: &'a Source<T>,
    pub job: &'a Job<'a>,
}

impl<T: Scalar> Entries<'_, T> {
    /// `K[rows, cols]`, where no index is in both lists, unless the points have several unknowns.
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

    fn session<R: Send>(&self, task: impl FnOnce() -> Result<R> + Send) -> Result<R> {
        match self.source {
            Source::Kernel(kernel) => kernel.session(self.job, task),
            Source::Entries(callback) => callback.session(self.job, task),
        }
    }

    fn fetch_both_ways(&self, rows: &[usize], cols: &[usize]) -> Result<(Matrix<T>, Option<Matrix<T>>)> {
        let forward = self.fetch(rows, cols)?;
        Ok((forward, (!self.source.is_symmetric()).then(|| self.fetch(cols, rows)).transpose()?))
    }

    #[inline(never)]
    fn fetch_diagonal_block(&self, indices: &[usize]) -> Result<Matrix<T>> {
        match self.source {
            Source::Kernel(kernel) if self.geometry.components() == 1 => {
                let points = self.by_points(kernel);
                points.with_image(points.among(indices)?, indices, indices)
            }
            _ => self.fetch(indices, indices),
        }
    }

    #[inline(never)]
    fn fetch(&self, rows: &[usize], cols: &[usize]) -> Result<Matrix<T>> {
        let points = match self.source {
            Source::Entries(callback) => return callback.block(rows, cols),
            Source::Kernel(kernel) => self.by_points(kernel),
        };
        if self.geometry.components() == 1 {
            return points.with_image(points.apart(rows, cols)?, rows, cols);
        }
        let [targets, sources] = [rows, cols].map(|list| WholePoints::of(list, self.geometry.components()));
        let block = points.overlapping(&targets, &sources)?;
        let block = points.with_image(block, &targets.points, &sources.points)?;
        Ok(block.select(&targets.places(rows), &sources.places(cols)))
    }

    fn by_points<'k>(&'k self, kernel: &'k Kernel<T>) -> Pairs<'k, T> {
        Pairs { geometry: self.geometry, kernel }
    }
}
