//! Moving coefficients from one division among the ranks to another.

use dense::{MatRef, Scalar};
use team::Team;
use tree::Window;

use crate::{Coefficient, Coefficients};

impl<T: Scalar> Coefficient<T> {
    /// The values on this rank's window among `to`, from those on the windows `from`. A rank with no points gets
    /// the value at one of another's, which leaves all extremes as they are.
    fn dealt(&self, team: &Team, from: &[Window], to: &[Window]) -> Self {
        let firsts = team.gather(&self.0[..1]).into_iter().zip(from).filter(|(_, window)| window.area() > 0);
        let firsts: Vec<T> = firsts.map(|(value, _)| value).collect();
        if !team.space().any(!self.is_constant()) && firsts.iter().all(|&value| value == firsts[0]) {
            return Self(vec![firsts[0]]);
        }
        let all = dense::collect((0..from[team.rank()].area()).map(|i| self.at(i)));
        let values = team.dealt(MatRef::from_column_major_slice(&all, all.len(), 1), from, to);
        Self::from_fn(values.nrows(), |i| values.as_slice().get(i).copied().unwrap_or(firsts[0]))
    }
}

impl<T: Scalar> Coefficients<T> {
    /// The values on this rank's window among `to`, from those on the windows `from`.
    #[inline(never)]
    pub fn dealt(&self, team: &Team, from: &[Window], to: &[Window]) -> Self {
        let [a, b, c] = self.all().map(|values| values.dealt(team, from, to));
        Self { a, b, c }
    }
}
