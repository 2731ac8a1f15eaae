//! Solving with a pivoted factor. For `A`, the pass up the tree finds the pivots as if all other unknowns were
//! zero, and the pass down corrects them. For `Aᵀ`, each step is transposed and their order reversed.

use dense::{MatMut, MatRef, Matrix, Reborrow, Scalar, add_mul, block_diagonal_mul, join, sub_mul};

use super::Stage;
use crate::factor::hierarchy::Hierarchy;
use crate::factor::node::Feedback;
use crate::skeleton::Shape;
use crate::tree::BoxKind;

/// Replaces each column `x` by `A⁻¹ x`, or by `A⁻ᵀ x`.
pub fn sweep<T: Scalar>(factor: &Hierarchy<T>, x: MatMut<T>, transposed: bool) {
    let root = Place { factor, node: factor.nodes.len() - 1 };
    let mut order = dense::room(x.nrows());
    root.list_unknowns(0, &mut order);
    let (mut sorted, nothing) = (Matrix::gather_rows(x.rb(), &order), Matrix::zeros(0, x.ncols()));
    if transposed {
        let (_, trace) = root.up_transposed(sorted.view());
        root.down_transposed(trace, [nothing.view(); 2], sorted.view_mut());
    } else {
        let (_, trace) = root.up(sorted.view());
        root.down(trace, nothing.view(), sorted.view_mut());
    }
    sorted.scatter_into(x, &order);
}

/// What the upward pass leaves at the pivots of a box, and the same in its halves.
struct Trace<T> {
    z: Matrix<T>,
    halves: Option<Traces<T>>,
}

type Traces<T> = Box<[Trace<T>; 2]>;

#[derive(Clone, Copy)]
struct Place<'a, T: Scalar> {
    factor: &'a Hierarchy<T>,
    node: usize,
}

impl<'a, T: Scalar> Place<'a, T> {
    /// Returns the data of the equations that are left, and the charges of the pivots.
    fn up(self, f: MatRef<T>) -> ([Matrix<T>; 2], Trace<T>) {
        let (stage, outward) = (self.stage(), &self.shape().interpolation);
        let (f, mut charges, halves) =
            match (self.climb(f, Self::up), &self.shape().interface, &stage.listeners) {
                (Some(([[f0, g0], [f1, g1]], traces)), Some(interface), Some([u0, u1])) => {
                    let (mut f, g) =
                        (Matrix::stack(&[f0.view(), f1.view()]), Matrix::stack(&[g0.view(), g1.view()]));
                    let kernel = &self.factor.nodes[self.node].block;
                    let field = interface.exchange(kernel, interface.collect(g.view()).view(), false);
                    f.add_scaled(-1.0, &block_diagonal_mul([u0.view(), u1.view()], field.view()));
                    (f, outward.restrict(g.view()), Some(traces))
                }
                _ => (Matrix::copy_of(f), Matrix::zeros(outward.outputs(), f.ncols()), None),
            };
        let (mut z, mut left) = (stage.equations.restrict(f.view()), f.select_rows(&stage.equations.dropped));
        stage.pivots.solve(&mut z, true);
        sub_mul(left.view_mut(), stage.effects[0].view(), z.view());
        add_mul(charges.view_mut(), stage.effects[1].view(), z.view());
        ([left, charges], Trace { z, halves })
    }

    /// Writes the solution, given the unknowns that were left.
    fn down(self, Trace { z, halves }: Trace<T>, left: MatRef<T>, x: MatMut<T>) {
        let unknowns = &self.stage().unknowns;
        let mut values = Matrix::scatter_rows(unknowns.inputs, &unknowns.dropped, z.view());
        unknowns.add_extension(&mut values, 0, left);
        self.descend(halves, &values, x, |half, _, trace, left, x| half.down(trace, left, x));
    }

    fn up_transposed(self, f: MatRef<T>) -> (Matrix<T>, Trace<T>) {
        let (f, halves) = match self.climb(f, Self::up_transposed) {
            Some(([f0, f1], traces)) => (Matrix::stack(&[f0.view(), f1.view()]), Some(traces)),
            None => (Matrix::copy_of(f), None),
        };
        let unknowns = &self.stage().unknowns;
        (unknowns.restrict(f.view()), Trace { z: f.select_rows(&unknowns.dropped), halves })
    }

    /// Writes the solution, given the unknowns that were left and minus the field from outside.
    fn down_transposed(self, Trace { mut z, halves }: Trace<T>, [left, outer]: [MatRef<T>; 2], x: MatMut<T>) {
        let (stage, shape) = (self.stage(), self.shape());
        sub_mul(z.view_mut(), stage.effects[0].t(), left);
        add_mul(z.view_mut(), stage.effects[1].t(), outer);
        stage.pivots.solve(&mut z, false);
        let mut values = Matrix::scatter_rows(stage.equations.inputs, &stage.equations.dropped, left);
        stage.equations.add_extension(&mut values, 0, z.view());
        let (mut field, mut middle) = (shape.interpolation.extend(outer), 0);
        if let (Some(interface), Some([u0, u1])) = (&shape.interface, &stage.listeners) {
            let mut charges = block_diagonal_mul([u0.t(), u1.t()], values.view());
            charges.scale(-1.0);
            let kernel = &self.factor.nodes[self.node].block;
            interface.add_spread(&mut field, interface.exchange(kernel, charges.view(), true).view());
            middle = interface.sides[0].inputs;
        }
        let fields: [MatRef<T>; 2] = field.view().split_at_row(middle).into();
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
        let Feedback::Pivoted(stage) = &self.factor.nodes[self.node].feedback else {
            unreachable!("every node of a pivoted factor has a stage")
        };
        stage
    }
}

fn work<T>(x: MatRef<T>) -> usize {
    (x.nrows() * x.ncols()) << 10
}
