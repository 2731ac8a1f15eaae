//! What a form is given in the passes. Small boxes of one kind travel together, side by side, so that what
//! they share is one matrix product.

use std::ops::Range;

use dense::{Entry, MatMut, MatRef, Matrix, Scalar};
use operator::{Coefficient, Coefficients};
use skeleton::{Interface, Shape};

/// What is kept for `A`, and for `Aᵀ` too unless the kernel is symmetric.
pub struct BothWays<M>(pub Vec<M>);

impl<M> BothWays<M> {
    pub fn new(symmetric: bool, make: impl Fn(bool) -> M) -> Self {
        Self([false, true][..if symmetric { 1 } else { 2 }].iter().copied().map(make).collect())
    }

    pub fn get(&self, transposed: bool) -> &M {
        &self.0[usize::from(transposed) % self.0.len()]
    }
}

impl<T: Scalar> BothWays<[Matrix<T>; 2]> {
    pub fn bytes(&self) -> usize {
        self.0.iter().flatten().map(|block| block.bytes() + size_of_val(block)).sum()
    }
}

/// Boxes of one kind and of the form `F`.
pub struct Batch<'a, T: Scalar, F> {
    pub shape: &'a Shape<T>,
    /// Each run of boxes that share a node, with its columns.
    pub runs: Vec<(&'a F, Range<usize>)>,
    pub transposed: bool,
}

impl<'a, T: Scalar, F> Batch<'a, T, F> {
    pub(super) fn narrowed<G>(&self, form: impl Fn(&'a F) -> Option<&'a G>) -> Batch<'a, T, G> {
        let run = |(node, columns): &(&'a F, Range<usize>)| {
            (form(node).expect("boxes that travel together have one form"), columns.clone())
        };
        Batch { shape: self.shape, runs: self.runs.iter().map(run).collect(), transposed: self.transposed }
    }

    pub fn interface(&self) -> &'a Interface<T> {
        self.shape.interface.as_ref().expect("a box with halves has an interface")
    }

    /// Calls `visit` with each node, its columns of `x` and its columns of `y`.
    pub(super) fn each<V: Entry>(
        &self,
        x: MatRef<V>,
        y: &mut Matrix<V>,
        visit: impl Fn(&F, MatRef<V>, MatMut<V>),
    ) {
        for (node, columns) in &self.runs {
            let (start, count) = (columns.start, columns.len());
            visit(node, x.subcols(start, count), y.view_mut().subcols_mut(start, count));
        }
    }

    /// The same for a new `y` of zeros, in the size of `x`.
    pub(super) fn map<V: Entry>(&self, x: MatRef<V>, visit: impl Fn(&F, MatRef<V>, MatMut<V>)) -> Matrix<V> {
        let mut y = Matrix::zeros(x.nrows(), x.ncols());
        self.each(x, &mut y, visit);
        y
    }
}

/// Where a batch of leaves lies in the grid.
pub struct Leaves<'a, T> {
    pub coefficients: &'a Coefficients<T>,
    /// The first unknown of each.
    pub corners: Vec<usize>,
    /// The unknowns in a row of a leaf.
    pub row: usize,
    /// The unknowns in a row of the grid.
    pub stride: usize,
}

impl<T: Scalar> Leaves<'_, T> {
    /// Multiplies the values at each point by the coefficient there, or by its transpose.
    pub(super) fn scale<V: Entry>(
        &self,
        values: &mut Matrix<V>,
        coefficient: &Coefficient<T>,
        transposed: bool,
    ) {
        if let [constant] = coefficient.values[..] {
            let values = if constant == T::ONE { &mut [] } else { values.as_mut_slice() };
            return values.iter_mut().for_each(|value| *value = value.scaled(constant));
        }
        let width = values.ncols() / self.corners.len();
        let (points, mut factors) = (values.nrows(), Vec::new());
        for (values, &corner) in values.as_mut_slice().chunks_mut(points * width).zip(&self.corners) {
            if !coefficient.is_diagonal() {
                let starts = (corner..).step_by(self.stride).take(points / self.row).cycle();
                for (row, start) in values.chunks_mut(self.row).zip(starts) {
                    coefficient.multiply_by_blocks(start, row, transposed);
                }
                continue;
            }
            factors.clear();
            let rows = coefficient.values[corner..].chunks(self.stride).take(points / self.row);
            rows.for_each(|row| factors.extend_from_slice(&row[..self.row]));
            for column in values.chunks_mut(points) {
                dense::scale_entries(column, &factors);
            }
        }
    }
}

/// What the pass up the tree leaves in a batch for the pass down.
pub struct Saved<T> {
    /// `y`: the field on the interface, if none came from outside.
    pub(super) field: Matrix<T>,
    /// The amplitudes of modes whose field is yet to be taken from `y`. Only the modal form has any.
    pub(super) amplitudes: Matrix<T>,
}

impl<T: Entry> Saved<T> {
    pub(super) fn field(field: Matrix<T>) -> Self {
        Self { field, amplitudes: Matrix::zeros(0, 0) }
    }
}

/// Nodes that are applied by one pass up the tree and one down, to vectors of any precision `V`.
pub trait Passes<T: Scalar>: Sized + Sync {
    /// Whether two boxes of one kind may be in one batch.
    fn travels_with(&self, _: &Self) -> bool {
        true
    }

    /// The outgoing charges of leaves, from the values `f` on their points.
    fn leaf_up<V: Entry>(batch: &Batch<T, Self>, leaves: &Leaves<T>, f: Matrix<V>) -> Matrix<V>;
    /// The result in leaves, from `f` and the incoming field `v`.
    fn leaf_down<V: Entry>(
        batch: &Batch<T, Self>,
        leaves: &Leaves<T>,
        f: Matrix<V>,
        v: MatRef<V>,
    ) -> Matrix<V>;
    /// The outgoing charges of boxes, from those of their halves.
    fn up<V: Entry>(batch: &Batch<T, Self>, charges: Matrix<V>) -> (Matrix<V>, Saved<V>);
    /// The incoming fields of the halves, from the incoming field `v` of the boxes.
    fn down<V: Entry>(batch: &Batch<T, Self>, saved: Saved<V>, v: MatRef<V>) -> Matrix<V>;
}
