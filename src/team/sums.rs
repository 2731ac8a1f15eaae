//! Sums and extremes over the ranks. The terms are taken in the order of the ranks, so all get the same bits.

use dense::{MatRef, Matrix, Scalar};

use super::Team;

impl Team {
    /// The norm of a vector of which each rank has a part.
    pub fn norm<T: Scalar>(&self, x: &[T]) -> f64 {
        self.combined(vec![dense::norm(x)])[0]
    }

    /// The same for each column.
    pub fn lengths<T: Scalar>(&self, x: MatRef<T>) -> Vec<f64> {
        self.combined(dense::lengths(x))
    }

    fn combined(&self, lengths: Vec<f64>) -> Vec<f64> {
        if self.size() == 1 {
            return lengths;
        }
        let all = Matrix::from_vec(lengths.len(), self.size(), self.gather(&lengths));
        Matrix::copy_of(all.t()).col_norms()
    }

    /// The vector `x` at unit length, unless it has none.
    pub fn unit<T: Scalar>(&self, mut x: Matrix<T>) -> Matrix<T> {
        let norm = self.norm(x.as_slice());
        if norm.is_normal() {
            x.scale(1.0 / norm);
        }
        x
    }

    /// `xᴴ y`.
    pub fn dot<T: Scalar>(&self, x: &[T], y: &[T]) -> T {
        self.gather(&[dense::dot(x, y)]).into_iter().sum()
    }

    pub fn largest(&self, value: f64) -> f64 {
        self.gather(&[value]).into_iter().fold(value, f64::max)
    }

    pub fn smallest(&self, value: f64) -> f64 {
        -self.largest(-value)
    }

    pub fn count(&self, ours: usize) -> usize {
        self.gather(&[ours]).into_iter().sum()
    }

    pub fn any(&self, holds: bool) -> bool {
        self.gather(&[u8::from(holds)]).contains(&1)
    }

    /// Replaces each value by its sum over the ranks. Each rank adds up a share of them.
    pub fn add_up<T: Scalar>(&self, values: &mut [T]) {
        if self.size() == 1 {
            return;
        }
        let (count, ranks) = (values.len(), 0..self.size());
        let mut terms = Matrix::zeros(self.share(count, self.rank()).len(), self.size());
        self.exchange(
            ranks.clone().map(|rank| (rank, &values[self.share(count, rank)])),
            ranks.clone().zip(dense::columns(terms.view_mut())),
        );
        let sums: Vec<T> = dense::collect(terms.view().row_iter().map(|terms| terms.iter().copied().sum()));
        let mut rest = values;
        let shares = ranks
            .clone()
            .filter_map(|rank| Some((rank, rest.split_off_mut(..self.share(count, rank).len())?)));
        self.exchange(ranks.map(|rank| (rank, &sums[..])), shares);
    }
}
