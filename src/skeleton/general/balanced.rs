//! The kernel with the sizes of the coefficients moved into it: `b K c = b′ K′ c′`, where
//! `K′ = diag(p) K diag(q)` and `|b′ c′| ≤ 1`. One threshold on `K′` then serves all points. A symmetric kernel stays
//! symmetric.

use dense::{Matrix, Scalar};
use operator::{Coefficient, Coefficients, Entries, TrueMatrix};
use runtime::error::Result;
use survey::Survey;

use super::Site;

/// The survey sees few entries of a line, so none counts for less than this.
const LEAST_IMPORTANCE: f64 = 1e-4;

pub struct BalancedKernel<'a, T> {
    pub entries: Entries<'a, T>,
    /// The unknown at each place.
    order: &'a [usize],
    /// `p` and `q`, by place.
    sides: [Coefficient<f64>; 2],
    /// How much each place is likely to matter to the others, from 0 to 1.
    pub importance: Coefficient<f64>,
}

impl<'a, T: Scalar> BalancedKernel<'a, T> {
    /// Takes the survey's scales in as well. Also returns `a`, `b′` and `c′`, by place.
    #[inline(never)]
    pub fn new(matrix: &TrueMatrix<'a, T>, survey: &'a Survey) -> (Self, Coefficients<T>) {
        let (matrix, order) = (matrix.scaled(survey.scales.as_ref()), &survey.clusters.order[..]);
        let (n, Coefficients { a, b, c }) = (order.len(), matrix.coefficients.gathered(order));
        let largest = [b.largest(), c.largest()];
        // That of the column of `b`, or of the row of `c`.
        let size = |way: usize, i: usize| if way == 0 { b.line_size(i, true) } else { c.line_size(i, false) };
        let (symmetric, ratio) =
            (matrix.entries.source.is_symmetric(), largest[1].sqrt() / largest[0].sqrt());
        let side = |way: usize, i: usize| match symmetric {
            _ if largest.contains(&0.0) => 0.0,
            true => (size(0, i) * ratio).max(size(1, i) / ratio),
            false => size(way, i),
        };
        let sides = [0, 1].map(|way| Coefficient::from_fn(n, |i| side(way, i)));
        let share = |way: usize, i: usize| size(way, i) / largest[way].max(f64::MIN_POSITIVE);
        let importance = match &survey.couplings {
            None => Coefficient::from_fn(n, |i| share(0, i).max(share(1, i))),
            Some(couplings) => {
                let strongest = couplings.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
                Coefficient::from_fn(n, |i| (couplings[order[i]] / strongest).max(LEAST_IMPORTANCE))
            }
        };
        let rest =
            |way: usize, i: usize| if sides[way].at(i).is_normal() { 1.0 / sides[way].at(i) } else { 0.0 };
        let (b, c) = (b.scaled(n, &|_, j| rest(0, j)), c.scaled(n, &|i, _| rest(1, i)));
        (Self { entries: matrix.entries, order, sides, importance }, Coefficients { a, b, c })
    }

    pub fn is_symmetric(&self) -> bool {
        self.entries.source.is_symmetric()
    }

    /// One if the kernel is symmetric, and else two.
    pub fn ways(&self) -> usize {
        2 - usize::from(self.is_symmetric())
    }

    /// `K′[first, second]`, and `K′[second, first]` unless it is symmetric. Each site is scaled by its weight.
    pub(super) fn both_ways(
        &self,
        first: &[Site],
        second: &[Site],
    ) -> Result<(Matrix<T>, Option<Matrix<T>>)> {
        let (upper, lower) = self.entries.both_ways(&self.unknowns(first), &self.unknowns(second))?;
        Ok((self.scaled(upper, first, second), lower.map(|lower| self.scaled(lower, second, first))))
    }

    pub(super) fn diagonal_block(&self, sites: &[Site]) -> Result<Matrix<T>> {
        Ok(self.scaled(self.entries.diagonal_block(&self.unknowns(sites))?, sites, sites))
    }

    pub(super) fn unknowns(&self, sites: &[Site]) -> Vec<usize> {
        sites.iter().map(|site| self.order[site.place]).collect()
    }

    /// What scales the rows (`way` 0) or the columns (1) of these sites.
    pub(super) fn factors(&self, sites: &[Site], way: usize) -> Vec<f64> {
        sites.iter().map(|site| site.weight * self.sides[way].at(site.place)).collect()
    }

    fn scaled(&self, mut block: Matrix<T>, rows: &[Site], cols: &[Site]) -> Matrix<T> {
        let left = self.factors(rows, 0);
        for (j, right) in self.factors(cols, 1).into_iter().enumerate() {
            block
                .col_mut(j)
                .iter_mut()
                .zip(&left)
                .for_each(|(value, &left)| *value = value.times(left).times(right));
        }
        block
    }
}
