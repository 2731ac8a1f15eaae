//! GMRES, by modified Gram-Schmidt and Givens rotations.

use dense::{Matrix, Scalar};

use super::{Iteration, add};

impl<T: Scalar> Iteration<'_, T> {
    /// One cycle from a zero guess. It returns the correction.
    pub(super) fn gmres(
        &self,
        restart: usize,
        residual: &Matrix<T>,
        goal: f64,
        steps: &mut usize,
    ) -> Matrix<T> {
        let (mut next, mut length) = (residual.clone(), self.norm(residual));
        let (mut basis, mut triangle, mut rotations) = (vec![], vec![], Vec::<(T, f64)>::new());
        let mut rhs = vec![T::real(length)];
        while basis.len() < restart && *steps < self.max_iterations && rhs[basis.len()].abs() > goal {
            next.scale(1.0 / length);
            let image = self.matrix.apply(&self.precondition(&next), self.op);
            basis.push(std::mem::replace(&mut next, image));
            let project = |v: &Matrix<T>| {
                let part = self.dot(v.col(0), next.col(0));
                add(&mut next, -part, v);
                part
            };
            let mut column: Vec<T> = basis.iter().map(project).collect();
            for (i, &(c, s)) in rotations.iter().enumerate() {
                (column[i], column[i + 1]) =
                    (c.conj() * column[i] + column[i + 1].times(s), c * column[i + 1] - column[i].times(s));
            }
            let last = rotations.len();
            length = self.norm(&next);
            let radius = column[last].abs().hypot(length);
            let (c, s) = (column[last].times(1.0 / radius), length / radius);
            column[last] = T::real(radius);
            rhs.push(-rhs[last].times(s));
            rhs[last] *= c.conj();
            rotations.push((c, s));
            triangle.push(column);
            *steps += 1;
        }
        let mut sum = Matrix::zeros(residual.nrows(), 1);
        for (j, column) in triangle.iter().enumerate().rev() {
            let weight = rhs[j] / column[j];
            rhs.iter_mut().zip(column).for_each(|(value, &entry)| *value -= weight * entry);
            add(&mut sum, weight, &basis[j]);
        }
        self.precondition(&sum)
    }
}
