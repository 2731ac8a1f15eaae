//! Moving coefficients from one division among the ranks to another.

use dense::{MatRef, Scalar};
use team::Team;
use tree::Window;

use crate::{Coefficient, Coefficients};

impl<T: Scalar> Coefficient<T> {
    /// The values on this rank's window among `to`, from those on the windows `from`. A rank with no points gets
    /// the value at one of another's, which leaves all extremes as they are.
    fn dealt(&self, team: &Team, from: &[Window], to: &[Window]) -> Self {
        // The blocks of one rank may all happen to be diagonal.
        let order = team.space().largest(self.order as f64) as usize;
        let owners = (0..from.len()).filter(|&rank| from[rank].area() > 0);
        let all_firsts = team.gather(self.square(0, order).as_slice());
        let firsts: Vec<&[T]> =
            owners.map(|rank| &all_firsts[rank * order * order..][..order * order]).collect();
        let first = || Self { values: firsts[0].to_vec(), order };
        if !team.space().any(!self.is_constant()) && firsts.iter().all(|&block| block == firsts[0]) {
            return first();
        }
        let column = |j: usize| (j - j % order..).take(order).map(move |i| self.entry(i, j));
        let all = dense::collect((0..from[team.rank()].area()).flat_map(column));
        let [from, to] =
            [from, to].map(|windows| dense::collect(windows.iter().map(|window| window.widened(order))));
        let values = team.dealt(MatRef::from_column_major_slice(&all, all.len(), 1), &from, &to);
        if values.nrows() > 0 { Self::from_blocks(values.as_slice(), order) } else { first() }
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
