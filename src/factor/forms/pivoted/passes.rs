//! Solving with a pivoted factor. For `A`, the pass up the tree finds the pivots as if all other unknowns were
//! zero, and the pass down corrects them. For `Aᵀ`, each step is transposed and their order reversed.

use dense::{MatRef, Matrix, Scalar, add_mul, block_diagonal_mul, sub_mul};
use skeleton::Shape;

use super::{Siblings, Stage};

impl<T: Scalar> Stage<T> {
    /// From the data `f` of a box's equations and the `charges` of its halves. Returns the data of the equations
    /// that are left and the outgoing charges, and then the pivots.
    pub fn up(&self, shape: &Shape<T>, mut f: Matrix<T>, charges: MatRef<T>) -> ([Matrix<T>; 2], Matrix<T>) {
        let mut outgoing = match (&shape.interface, &self.siblings) {
            (Some(interface), Some(Siblings { kernel, incoming })) => {
                let field = interface.exchange(kernel, interface.collect(charges).view(), false);
                f.add_scaled(-1.0, &block_diagonal_mul(incoming.each_ref().map(Matrix::view), field.view()));
                shape.interpolation.restrict(charges)
            }
            _ => Matrix::zeros(shape.interpolation.outputs(), f.ncols()),
        };
        let (mut z, mut left) = (self.equations.restrict(f.view()), f.select_rows(&self.equations.dropped));
        self.pivots.solve(&mut z, true);
        sub_mul(left.view_mut(), self.effects[0].view(), z.view());
        add_mul(outgoing.view_mut(), self.effects[1].view(), z.view());
        ([left, outgoing], z)
    }

    /// All unknowns of the box, from the pivots `z` of the pass up and the unknowns that were `left`.
    pub fn down(&self, z: &Matrix<T>, left: MatRef<T>) -> Matrix<T> {
        let mut values = Matrix::scatter_rows(self.unknowns.inputs, &self.unknowns.dropped, z.view());
        self.unknowns.add_extension(&mut values, 0, left);
        values
    }

    /// The data of the equations that are left, and of the pivots.
    pub fn up_transposed(&self, f: &Matrix<T>) -> (Matrix<T>, Matrix<T>) {
        (self.unknowns.restrict(f.view()), f.select_rows(&self.unknowns.dropped))
    }

    /// All unknowns of the box and minus the fields on its halves, from the data `z` of the pivots, the unknowns
    /// that were `left` and minus the field from outside.
    pub fn down_transposed(
        &self,
        shape: &Shape<T>,
        mut z: Matrix<T>,
        [left, outer]: [MatRef<T>; 2],
    ) -> [Matrix<T>; 2] {
        sub_mul(z.view_mut(), self.effects[0].t(), left);
        add_mul(z.view_mut(), self.effects[1].t(), outer);
        self.pivots.solve(&mut z, false);
        let mut values = Matrix::scatter_rows(self.equations.inputs, &self.equations.dropped, left);
        self.equations.add_extension(&mut values, 0, z.view());
        let mut field = shape.interpolation.extend(outer);
        if let (Some(interface), Some(Siblings { kernel, incoming })) = (&shape.interface, &self.siblings) {
            let mut charges = block_diagonal_mul(incoming.each_ref().map(Matrix::t), values.view());
            charges.scale(-1.0);
            interface.add_spread(&mut field, interface.exchange(kernel, charges.view(), true).view());
        }
        [values, field]
    }
}
