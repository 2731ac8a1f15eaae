//! One part of a sum: a term of the kernel, between all components at the targets and some of this rank's unknowns.

use std::ops::Range;

use dense::{Matrix, Scalar};
use operator::{BlockFn, Callback, Coefficient};
use runtime::Job;
use runtime::error::Result;
use tree::Geometry;

use super::Point;
use super::meter::Meter;

/// A term of the kernel.
#[derive(Clone, Copy)]
pub struct Term<'a, T> {
    pub callback: &'a Callback<BlockFn<f64, T>>,
    /// Whether it depends on the sum of the two heights, and not on their difference.
    pub is_image: bool,
    /// Whether it is known to be cheap.
    pub is_cheap: bool,
}

/// One component of the field at a point of the plane.
#[derive(Clone, Copy)]
pub struct Target {
    pub at: Point,
    pub component: usize,
}

/// The matrix `K(targets, unknowns) diag(c)`.
#[derive(Clone, Copy)]
pub struct Part<'a, T> {
    pub job: &'a Job<'a>,
    pub term: Term<'a, T>,
    /// That of the unknowns in this part.
    pub geometry: &'a Geometry,
    /// The component that they have in the whole problem, if the others are left out.
    pub component: Option<usize>,
    pub c: &'a Coefficient<T>,
    /// `dim` by their number.
    pub targets: &'a [f64],
    pub tolerance: f64,
    /// The fractions of the call's progress at which this part starts and ends.
    pub span: [f64; 2],
}

impl<T: Scalar> Part<'_, T> {
    pub fn target_count(&self) -> usize {
        self.targets.len() / self.geometry.dim()
    }

    /// The rows that each target has.
    pub fn height(&self) -> usize {
        self.term.callback.components
    }

    /// For a `stage` of this part.
    pub fn meter(&self, stage: Range<f64>) -> Meter<'_> {
        let [start, end] = self.span;
        Meter::new(self.job, start + stage.start * (end - start)..start + stage.end * (end - start))
    }

    /// The kernel between the points `targets` and this part's unknowns at the points `sources`.
    pub fn block(&self, targets: &[f64], sources: &[f64]) -> Result<Matrix<T>> {
        let (kernel, dim) = (self.term.callback, self.geometry.dim());
        let ask = || kernel.block(dim, targets, sources);
        let block =
            if targets.is_empty() || sources.is_empty() { ask() } else { kernel.session(self.job, ask) }?;
        Ok(match self.component {
            Some(first) => block.select_cols(&dense::collect((first..block.ncols()).step_by(self.height()))),
            None => block,
        })
    }

    /// Some rows of such a block.
    pub fn rows(&self, targets: &[Target], sources: &[f64]) -> Result<Matrix<T>> {
        if self.height() == 1 {
            return self
                .block(dense::collect(targets.iter().map(|target| target.at)).as_flattened(), sources);
        }
        let (mut points, mut rows) = (vec![], vec![]);
        for run in targets.chunk_by(|a, b| a.at == b.at) {
            rows.extend(run.iter().map(|target| self.height() * points.len() + target.component));
            points.push(run[0].at);
        }
        Ok(self.block(points.as_flattened(), sources)?.select_rows(&rows))
    }

    /// Each component at each of some `points`.
    pub fn targets_at(&self, points: &[Point]) -> Vec<Target> {
        let mut targets = dense::room(self.height() * points.len());
        for &at in points {
            targets.extend((0..self.height()).map(|component| Target { at, component }));
        }
        targets
    }

    /// The point at which a source at the origin has the field that one at `source` has at `target`.
    pub fn offset(&self, target: Point, source: Point) -> Point {
        [
            target[0] - source[0],
            if self.term.is_image { target[1] + source[1] } else { target[1] - source[1] },
        ]
    }
}
