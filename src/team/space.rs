//! Norms, sums and extremes of vectors, wherever their entries lie.
//!
//! This is all that the solver's arithmetic knows of ranks, so it reads the same with one or with many. The terms are
//! taken in the order of the ranks, so all get the same bits.

use dense::{LogDet, MatRef, Matrix, Scalar};

use super::Team;

/// Where the entries of vectors lie. By default they all lie in this process.
#[derive(Clone, Default)]
pub struct Space(Team);

impl Team {
    /// That of vectors of which each rank has a part.
    pub fn space(&self) -> Space {
        Space(self.clone())
    }
}

impl Space {
    pub fn norm<T: Scalar>(&self, x: &[T]) -> f64 {
        self.combined(vec![dense::norm(x)])[0]
    }

    /// The norm of each column.
    pub fn lengths<T: Scalar>(&self, x: MatRef<T>) -> Vec<f64> {
        self.combined(dense::lengths(x))
    }

    fn combined(&self, lengths: Vec<f64>) -> Vec<f64> {
        if self.0.size() == 1 {
            return lengths;
        }
        let all = Matrix::from_vec(lengths.len(), self.0.size(), self.0.gather(&lengths));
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
        self.0.gather(&[dense::dot(x, y)]).into_iter().sum()
    }

    /// Random columns, of which this many `rows` lie here.
    pub fn random<T: Scalar>(&self, rows: usize, columns: usize, seed: u64) -> Matrix<T> {
        Matrix::random(rows, columns, &mut dense::random(seed + ((self.0.rank() as u64) << 32)))
    }

    /// The largest of a value that is found from each part.
    pub fn largest(&self, value: f64) -> f64 {
        self.0.gather(&[value]).into_iter().fold(value, f64::max)
    }

    pub fn smallest(&self, value: f64) -> f64 {
        -self.largest(-value)
    }

    pub fn count(&self, ours: usize) -> usize {
        self.0.gather(&[ours]).into_iter().sum()
    }

    pub fn any(&self, holds: bool) -> bool {
        self.0.gather(&[u8::from(holds)]).contains(&1)
    }

    /// Whether all parts give the same values.
    pub fn is_uniform<T: Scalar>(&self, values: &[T]) -> bool {
        self.0.gather(values).chunks(values.len()).all(|others| others == values)
    }

    /// The product of each part's factor of a determinant.
    pub fn determinant(&self, LogDet { log_abs, phase }: LogDet) -> LogDet {
        let all = self.0.gather(&[[log_abs, phase]]).into_iter();
        all.map(|[log_abs, phase]| LogDet { log_abs, phase })
            .reduce(|all, next| all + next)
            .unwrap_or_default()
    }

    /// Replaces each value by its sum over the parts. Each rank adds up a share of them.
    pub fn add_up<T: Scalar>(&self, values: &mut [T]) {
        let Self(team) = self;
        if team.size() == 1 {
            return;
        }
        let count = values.len();
        let mut terms = Matrix::zeros(team.share(count, team.rank()).len(), team.size());
        team.exchange(
            (0..team.size()).map(|rank| (rank, &values[team.share(count, rank)])),
            dense::columns(terms.view_mut()).enumerate(),
        );
        let sums: Vec<T> = dense::collect(terms.view().row_iter().map(|terms| terms.iter().copied().sum()));
        let mut rest = values;
        let shares = (0..team.size())
            .filter_map(|rank| Some((rank, rest.split_off_mut(..team.share(count, rank).len())?)));
        team.exchange((0..team.size()).map(|rank| (rank, &sums[..])), shares);
    }
}
