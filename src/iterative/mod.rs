//! Restarted GMRES with a right preconditioner, judged on the true residual.

use dense::{Matrix, Scalar, dot};

use crate::operator::{Op, Operator};

/// Steps between restarts, and so the most vectors kept.
const RESTART: usize = 100;
/// A cycle that leaves more than this of the residual has stalled.
const STALL: f64 = 0.999;

pub struct Gmres<'a, T> {
    pub matrix: &'a dyn Operator<T>,
    pub preconditioner: Option<&'a dyn Operator<T>>,
    pub op: Op,
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl<T: Scalar> Gmres<'_, T> {
    /// Improves the column `x`. Returns the steps taken and the relative residual of the best iterate.
    pub fn improve(&self, x: &mut Matrix<T>, f: &Matrix<T>) -> (usize, f64) {
        let (size, mut steps) = (f.norm().max(f64::MIN_POSITIVE), 0);
        let mut residual = self.matrix.residual(x, f, self.op);
        while residual.norm() > self.tolerance * size && steps < self.max_iterations {
            let mut next = self.cycle(&residual, self.tolerance * size / 2.0, &mut steps);
            next.add_scaled(1.0, x);
            let left = self.matrix.residual(&next, f, self.op);
            let gain = left.norm() / residual.norm();
            if gain < 1.0 {
                (*x, residual) = (next, left);
            }
            if gain > STALL || gain.is_nan() {
                break;
            }
        }
        (steps, residual.norm() / size)
    }

    fn precondition(&self, x: &Matrix<T>) -> Matrix<T> {
        self.preconditioner.map_or_else(|| x.clone(), |inverse| inverse.apply(x, self.op))
    }

    fn cycle(&self, residual: &Matrix<T>, goal: f64, steps: &mut usize) -> Matrix<T> {
        let (mut next, mut length) = (residual.clone(), residual.norm());
        let (mut basis, mut triangle, mut rotations) = (vec![], vec![], Vec::<(T, f64)>::new());
        let mut rhs = vec![T::from(length)];
        while basis.len() < RESTART && *steps < self.max_iterations && rhs[basis.len()].abs() > goal {
            next.scale(1.0 / length);
            let image = self.matrix.apply(&self.precondition(&next), self.op);
            basis.push(std::mem::replace(&mut next, image));
            let project = |v: &Matrix<T>| {
                let part = dot(v.col(0), next.col(0));
                add(&mut next, -part, v);
                part
            };
            let mut column: Vec<T> = basis.iter().map(project).collect();
            for (i, &(c, s)) in rotations.iter().enumerate() {
                (column[i], column[i + 1]) =
                    (c.conj() * column[i] + column[i + 1].times(s), c * column[i + 1] - column[i].times(s));
            }
            let last = rotations.len();
            length = next.norm();
            let radius = column[last].abs().hypot(length);
            let (c, s) = (column[last].times(1.0 / radius), length / radius);
            column[last] = radius.into();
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

fn add<T: Scalar>(y: &mut Matrix<T>, factor: T, x: &Matrix<T>) {
    y.as_mut_slice().iter_mut().zip(x.as_slice()).for_each(|(y, &x)| *y += factor * x);
}
