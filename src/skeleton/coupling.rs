//! The sibling block `G` on the interface between two halves of a box, as an HSS matrix along it.

use dense::{Matrix, Scalar, join};

use super::proxy::{Sampler, Site};
use super::{CONDENSED_GUESS, Interpolation};
use crate::hss1d::{Hss, LowRank};

/// A point of the interface, and the half of the box that it belongs to.
pub type Contact = (Site, usize);

/// `G`, which is zero between points of the same half. Leaves have at most `leaf` points.
pub fn coupling<T: Scalar>(sampler: &Sampler<T>, contacts: &[Contact], leaf: usize) -> Hss<T> {
    if contacts.len() <= leaf {
        return Hss::leaf(block(sampler, contacts, contacts));
    }
    let (first, second) = contacts.split_at(contacts.len() / 2);
    let half = |own, other| (coupling(sampler, own, leaf), far_basis(sampler, own, other));
    let ((g0, (u0, skeleton0)), (g1, (u1, skeleton1))) =
        join(usize::MAX, || half(first, second), || half(second, first));
    let (upper, lower) = (block(sampler, &skeleton0, &skeleton1), block(sampler, &skeleton1, &skeleton0));
    let basis = Matrix::block_diagonal(u0.view(), u1.view());
    let mut g = Hss::merge([g0, g1]);
    let term = LowRank { basis, core: Matrix::antidiagonal(upper.view(), lower.view()) };
    g.add(term, sampler.threshold, sampler.table.symmetric);
    g
}

fn block<T: Scalar>(sampler: &Sampler<T>, rows: &[Contact], cols: &[Contact]) -> Matrix<T> {
    Matrix::from_fn(rows.len(), cols.len(), |i, j| {
        if rows[i].1 == cols[j].1 { T::ZERO } else { sampler.entry(rows[i].0, cols[j].0) }
    })
}

/// The points of `own` that stand for it as seen from `other`, and the basis that interpolates from them.
fn far_basis<T: Scalar>(
    sampler: &Sampler<T>,
    own: &[Contact],
    other: &[Contact],
) -> (Matrix<T>, Vec<Contact>) {
    let mut skeleton = vec![];
    let [first, second] = [0, 1].map(|half| {
        let members: Vec<usize> = (0..own.len()).filter(|&i| own[i].1 == half).collect();
        let sites: Vec<Site> = members.iter().map(|&i| own[i].0).collect();
        let across: Vec<Site> =
            other.iter().filter(|contact| contact.1 != half).map(|contact| contact.0).collect();
        let id: Interpolation<T> = sampler.against_sites(&sites, &across, CONDENSED_GUESS / 2);
        skeleton.extend(id.kept.iter().map(|&i| own[members[i]]));
        Matrix::scatter_rows(own.len(), &members, id.extend(Matrix::identity(id.outputs()).view()).view())
    });
    (Matrix::side_by_side(&[first.view(), second.view()]), skeleton)
}
