//! What a factor and a compressed matrix stand on: the boxes, their skeletons and the coefficients.

use std::sync::Arc;

use dense::{Entry, MatMut, Matrix, Reborrow, ReborrowMut, Scalar};
use operator::{Coefficients, Scales};
use skeleton::Shape;
use tree::Boxes;

use super::Crown;

/// Right-hand sides in one pair of passes.
const COLUMNS: usize = 32;

pub struct Frame<T: Scalar> {
    pub boxes: Boxes,
    /// The unknown at each place, unless the boxes lie over the user's own grid.
    pub order: Option<Vec<usize>>,
    /// With scales, all else here and in the nodes is for the equilibrated matrix.
    pub scales: Option<Scales>,
    /// One for each kind of box.
    pub shapes: Vec<Shape<T>>,
    /// By place.
    pub coefficients: Arc<Coefficients<T>>,
    /// With a crown, all else here is for this rank's subtree, which may be empty.
    pub crown: Option<Crown>,
}

impl<T: Scalar> Frame<T> {
    /// Whether each block of a factor serves all boxes of its kind.
    pub fn is_shared(&self) -> bool {
        self.order.is_none() && self.coefficients.are_constant()
    }

    pub fn bytes(&self) -> usize {
        let shapes: usize = self.shapes.iter().map(Shape::bytes).sum();
        shapes
            + size_of_val(&self.boxes.kinds[..])
            + self.order.as_deref().map_or(0, size_of_val)
            + Scales::bytes(self.scales.as_ref())
            + self.coefficients.bytes()
    }

    /// Lets `sweep` work on a few columns of `x` at a time, with their rows by place.
    pub(super) fn by_place<V: Entry>(&self, mut x: MatMut<V>, sweep: impl Fn(MatMut<V>)) {
        for start in (0..x.ncols()).step_by(COLUMNS) {
            let width = COLUMNS.min(x.ncols() - start);
            let x = x.rb_mut().subcols_mut(start, width);
            if let Some(order) = &self.order {
                let mut sorted = Matrix::gather_rows(x.rb(), order);
                sweep(sorted.view_mut());
                sorted.scatter_into(x, order);
            } else if let Some(crown) = &self.crown {
                crown.on_subtree(x, &sweep);
            } else {
                sweep(x);
            }
        }
    }
}
