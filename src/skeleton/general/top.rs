//! The top of the tree, where nothing is compressed: the boxes that are left and the border meet in one dense block.
//!
//! The boxes between them and the root only pass their skeletons on. The border is a leaf whose block is `shift`
//! times the identity, since its own may be singular, and the root's block holds the difference.

use dense::{Matrix, Scalar, parallel};
use runtime::error::Result;

use super::{Builder, Site, Skeleton};
use crate::{Block, Form, Interface, Interpolation, Shape, Sink};

/// A box that keeps all its inputs or none, and whose halves meet on all their points or on none.
fn plain_shape<T: Scalar>(halves: [usize; 2], is_root: bool) -> Shape<T> {
    let sides = halves.map(|points| Interpolation::all_or_none(points, is_root));
    let interpolation = Interpolation::all_or_none(halves[0] + halves[1], !is_root);
    Shape { interpolation, interface: Some(Interface { sides, order: None }) }
}

impl<T: Scalar> Builder<'_, T> {
    pub(super) fn border_leaf(&self, shift: f64, sink: Sink<T>) -> Result<()> {
        match self.survey.clusters.border.len() {
            0 => Ok(()),
            points => {
                let shape =
                    Shape { interpolation: Interpolation::all_or_none(points, true), interface: None };
                let mut block = Matrix::identity(points);
                block.scale(shift);
                sink(shape, Block::dense(block))
            }
        }
    }

    /// Builds all boxes above those of one level.
    pub(super) fn top(&self, level: &[Skeleton<T>], shift: f64, sink: Sink<T>) -> Result<()> {
        let border: Vec<Site> = Site::plain(self.survey.clusters.border.clone()).collect();
        let mut sizes: Vec<usize> = level.iter().map(|skeleton| skeleton.sites.len()).collect();
        while sizes.len() + usize::from(!border.is_empty()) > 2 {
            for pair in sizes.chunks(2) {
                sink(plain_shape([pair[0], pair[1]], false), Block::dense(Matrix::zeros(0, 0)))?;
            }
            sizes = sizes.chunks(2).map(|pair| pair[0] + pair[1]).collect();
        }
        if sizes.len() == 1 && border.is_empty() {
            return Ok(());
        }
        let halves = [sizes[0], sizes.get(1).copied().unwrap_or(border.len())];
        let mut block = self.coupling(level, &border)?;
        (block.nrows() - border.len()..block.nrows()).for_each(|i| block[(i, i)] -= T::real(shift));
        sink(plain_shape(halves, true), Block { form: Form::Top, ..Block::dense(block) })
    }

    /// The kernel between all skeletons of a level and the border, with zeros within each skeleton.
    fn coupling(&self, level: &[Skeleton<T>], border: &[Site]) -> Result<Matrix<T>> {
        /// Columns in one call.
        const WIDTH: usize = 256;
        let sites = dense::collect(level.iter().flat_map(|skeleton| &skeleton.sites).chain(border).copied());
        self.kernel.entries.job.budget.expect(sites.len().pow(2) * size_of::<T>(), "the dense top")?;
        let (mut block, mut start) = (Matrix::zeros(sites.len(), sites.len()), 0);
        for Skeleton { sites: own, .. } in level {
            let end = start + own.len();
            let parts =
                parallel::try_map(sites[end..].chunks(WIDTH), |later| self.kernel.both_ways(own, later));
            for ((upper, lower), first) in parts?.iter().zip((end..).step_by(WIDTH)) {
                block.paste(start, first, upper.view());
                block.paste(first, start, lower.as_ref().map_or(upper.t(), Matrix::view));
            }
            start = end;
        }
        block.paste(start, start, self.kernel.diagonal_block(border)?.view());
        Ok(block)
    }
}
