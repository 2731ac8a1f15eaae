//! The passes of a pivoted factor. Its boxes travel alone, and their unknowns lie leaf by leaf.

use dense::{MatMut, MatRef, Matrix, Reborrow, Scalar, join};
use skeleton::Shape;
use tree::BoxKind;

use super::{Hierarchy, Merge};
use crate::forms::Stage;

impl<T: Scalar> Hierarchy<T, Stage<T>> {
    /// Replaces each column `x` by `A⁻¹ x`, or by `A⁻ᵀ x`.
    pub fn multiply(&self, x: MatMut<T>, transposed: bool) {
        self.frame.by_place(x, |x| sweep(self, x, transposed));
    }
}

fn sweep<T: Scalar>(factor: &Hierarchy<T, Stage<T>>, x: MatMut<T>, transposed: bool) {
    let root = factor.root().map(|node| Place { factor, node });
    let mut order = dense::room(x.nrows());
    root.into_iter().for_each(|root| root.list_unknowns(0, &mut order));
    let (mut sorted, nothing) = (Matrix::gather_rows(x.rb(), &order), || Matrix::zeros(0, x.ncols()));
    if transposed {
        let (left, trace) = root.map(|root| root.up_transposed(sorted.view())).unzip();
        let given = factor.across(
            left,
            |merge, [f0, f1]| {
                let (left, z) = merge.node.up_transposed(&Matrix::stack(&[f0.view(), f1.view()]));
                (left, (z, f0.nrows()))
            },
            |_| [nothing(), nothing()],
            |Merge { node, shape, .. }, (z, middle), given| {
                let [values, field] = node.down_transposed(shape, z, given.each_ref().map(Matrix::view));
                let ([x0, x1], [v0, v1]) = (split(&values, middle), split(&field, first_inputs(shape)));
                [[x0, v0], [x1, v1]]
            },
        );
        if let (Some(root), Some(trace), Some(given)) = (root, trace, given) {
            root.down_transposed(trace, given.each_ref().map(Matrix::view), sorted.view_mut());
        }
    } else {
        let (remainder, trace) = root.map(|root| root.up(sorted.view())).unzip();
        let left = factor.across(
            remainder,
            |Merge { node, shape, .. }, halves| {
                let [f, charges] = stacked(&halves);
                let (remainder, z) = node.up(shape, f, charges.view());
                (remainder, (z, halves[0][0].nrows()))
            },
            |_| nothing(),
            |merge, (z, middle), left| split(&merge.node.down(&z, left.view()), middle),
        );
        if let (Some(root), Some(trace), Some(left)) = (root, trace, left) {
            root.down(trace, left.view(), sorted.view_mut());
        }
    }
    sorted.scatter_into(x, &order);
}

/// The data and the charges of both halves.
fn stacked<T: Scalar>([first, second]: &[[Matrix<T>; 2]; 2]) -> [Matrix<T>; 2] {
    [0, 1].map(|part| Matrix::stack(&[first[part].view(), second[part].view()]))
}

fn split<T: Scalar>(values: &Matrix<T>, middle: usize) -> [Matrix<T>; 2] {
    [values.rows(0..middle), values.rows(middle..values.nrows())].map(Matrix::copy_of)
}

/// The points in the skeleton of the first half.
fn first_inputs<T: Scalar>(shape: &Shape<T>) -> usize {
    shape.interface.as_ref().map_or(0, |interface| interface.sides[0].inputs)
}

/// What the upward pass leaves at the pivots of a box, and the same in its halves.
struct Trace<T> {
    z: Matrix<T>,
    halves: Option<Traces<T>>,
}

type Traces<T> = Box<[Trace<T>; 2]>;

#[derive(Clone, Copy)]
struct Place<'a, T: Scalar> {
    factor: &'a Hierarchy<T, Stage<T>>,
    node: usize,
}

impl<'a, T: Scalar> Place<'a, T> {
    /// Returns the data of the equations that are left, and the outgoing charges.
    fn up(self, f: MatRef<T>) -> ([Matrix<T>; 2], Trace<T>) {
        let ([f, charges], halves) = match self.climb(f, Self::up) {
            Some((halves, traces)) => (stacked(&halves), Some(traces)),
            None => ([Matrix::copy_of(f), Matrix::zeros(0, f.ncols())], None),
        };
        let (remainder, z) = self.stage().up(self.shape(), f, charges.view());
        (remainder, Trace { z, halves })
    }

    /// Writes the solution, given the unknowns that were left.
    fn down(self, Trace { z, halves }: Trace<T>, left: MatRef<T>, x: MatMut<T>) {
        self.descend(halves, &self.stage().down(&z, left), x, |half, _, trace, left, x| {
            half.down(trace, left, x)
        });
    }

    fn up_transposed(self, f: MatRef<T>) -> (Matrix<T>, Trace<T>) {
        let (f, halves) = match self.climb(f, Self::up_transposed) {
            Some(([f0, f1], traces)) => (Matrix::stack(&[f0.view(), f1.view()]), Some(traces)),
            None => (Matrix::copy_of(f), None),
        };
        let (left, z) = self.stage().up_transposed(&f);
        (left, Trace { z, halves })
    }

    /// Writes the solution, given the unknowns that were left and minus the field from outside.
    fn down_transposed(self, Trace { z, halves }: Trace<T>, given: [MatRef<T>; 2], x: MatMut<T>) {
        let [values, field] = self.stage().down_transposed(self.shape(), z, given);
        let fields: [MatRef<T>; 2] = field.view().split_at_row(first_inputs(self.shape())).into();
        self.descend(halves, &values, x, |half, side, trace, left, x| {
            half.down_transposed(trace, [left, fields[side]], x);
        });
    }

    /// Runs an upward pass in both halves. `None` for a leaf.
    fn climb<R: Send>(
        self,
        f: MatRef<T>,
        pass: fn(Self, MatRef<T>) -> (R, Trace<T>),
    ) -> Option<([R; 2], Traces<T>)> {
        let [first, second] = self.halves()?;
        let (f0, f1) = f.split_at_row(first.area());
        let ((r0, t0), (r1, t1)) = join(work(f), || pass(first, f0), || pass(second, f1));
        Some(([r0, r1], Box::new([t0, t1])))
    }

    /// Hands each half its share of `values` for a downward pass. In a leaf they are the solution.
    fn descend(
        self,
        traces: Option<Traces<T>>,
        values: &Matrix<T>,
        x: MatMut<T>,
        pass: impl Fn(Self, usize, Trace<T>, MatRef<T>, MatMut<T>) + Sync,
    ) {
        let Some(([first, second], [t0, t1])) = self.halves().zip(traces.map(|traces| *traces)) else {
            return values.copy_into(x);
        };
        let (work, (x0, x1)) = (work(x.rb()), x.split_at_row_mut(first.area()));
        let (v0, v1) = values.view().split_at_row(first.stage().unknowns.outputs());
        join(work, || pass(first, 0, t0, v0, x0), || pass(second, 1, t1, v1, x1));
    }

    /// Appends the unknowns of the box that starts at `corner`, leaf by leaf.
    fn list_unknowns(self, corner: usize, order: &mut Vec<usize>) {
        let boxes = &self.factor.frame.boxes;
        match self.halves().zip(self.kind().split.as_ref()) {
            Some(([first, second], split)) => {
                first.list_unknowns(corner, order);
                second.list_unknowns(corner + boxes.shift(split), order);
            }
            None => order.extend(boxes.unknowns(self.kind(), corner)),
        }
    }

    fn halves(self) -> Option<[Self; 2]> {
        self.kind()
            .split
            .as_ref()
            .map(|_| self.factor.links[self.node].halves.map(|node| Self { node, ..self }))
    }

    fn kind(self) -> &'a BoxKind {
        &self.factor.frame.boxes.kinds[self.factor.links[self.node].kind]
    }

    fn area(self) -> usize {
        self.kind().area()
    }

    fn shape(self) -> &'a Shape<T> {
        &self.factor.frame.shapes[self.factor.links[self.node].kind]
    }

    fn stage(self) -> &'a Stage<T> {
        &self.factor.nodes[self.node]
    }
}

fn work<T>(x: MatRef<T>) -> usize {
    (x.nrows() * x.ncols()) << 10
}
