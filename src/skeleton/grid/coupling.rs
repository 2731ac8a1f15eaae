//! The sibling block `G` on the interface between two halves of a box, as an HSS matrix along it.

use dense::{Matrix, Scalar, join};
use hss1d::{Hss, LowRank};

use super::proxy::Sampler;
use super::sites::Site;
use crate::Interpolation;

/// Places that are tried for each cut.
const CUTS: usize = 24;
/// About how many points of one half stand for a stretch of the interface, as seen from the next.
const FAR_GUESS: usize = 48;

/// A point of the interface.
#[derive(Clone, Copy)]
pub struct Contact {
    pub site: Site,
    /// The half of the box that it belongs to.
    pub half: usize,
    /// Its number, counting one half after the other.
    pub number: usize,
    /// How far it lies along the interface, and how far from it.
    pub place: [f64; 2],
}

/// `G`, which is zero between points of the same half. This puts `contacts` in its order: along the
/// interface from leaf to leaf, and by number within each. Leaves have at most `leaf` points.
pub fn coupling<T: Scalar>(sampler: &Sampler<T>, contacts: &mut [Contact], leaf: usize) -> Hss<T> {
    if contacts.len() <= leaf {
        contacts.sort_by_key(|contact| contact.number);
        return Hss::leaf(block(sampler, contacts, contacts));
    }
    contacts.sort_by(|a, b| a.place[0].total_cmp(&b.place[0]));
    let (first, second) = contacts.split_at_mut(cleanest_cut(contacts));
    let (g0, g1) = join(usize::MAX, || coupling(sampler, first, leaf), || coupling(sampler, second, leaf));
    let ((u0, skeleton0), (u1, skeleton1)) =
        join(usize::MAX, || far_basis(sampler, first, second), || far_basis(sampler, second, first));
    let (upper, lower) = (block(sampler, &skeleton0, &skeleton1), block(sampler, &skeleton1, &skeleton0));
    let basis = Matrix::block_diagonal(u0.view(), u1.view());
    let mut g = Hss::merge([g0, g1]);
    let term = LowRank { basis, core: Matrix::antidiagonal(upper.view(), lower.view()) };
    g.add(term, sampler.threshold, sampler.table.symmetric);
    g
}

/// Condensed points lie deep in the halves, in clusters. A cut through a cluster would double the rank.
fn cleanest_cut(contacts: &[Contact]) -> usize {
    let n = contacts.len();
    let clutter = |cut: usize| -> f64 {
        let along = contacts[cut].place[0];
        let steepness = |&Contact { place: [x, depth], .. }: &Contact| depth / depth.hypot(x - along);
        contacts.iter().map(steepness).map(|sine| sine * sine).sum()
    };
    let cuts = (0..=CUTS).map(|i| (n * (2 * CUTS + i) / (5 * CUTS)).max(1)).map(|cut| (clutter(cut), cut));
    cuts.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(n / 2, |(_, cut)| cut)
}

fn block<T: Scalar>(sampler: &Sampler<T>, rows: &[Contact], cols: &[Contact]) -> Matrix<T> {
    let in_half = |contacts: &[Contact], half: usize| -> (Vec<usize>, Vec<Site>) {
        let members = contacts.iter().enumerate().filter(|(_, contact)| contact.half == half);
        members.map(|(i, contact)| (i, contact.site)).unzip()
    };
    let mut block = Matrix::zeros(rows.len(), cols.len());
    for half in 0..2 {
        let ((rows, targets), (cols, sources)) = (in_half(rows, half), in_half(cols, 1 - half));
        let values = sampler.block(&targets, &sources);
        for (j, &col) in cols.iter().enumerate() {
            rows.iter().zip(values.col(j)).for_each(|(&row, &value)| block[(row, col)] = value);
        }
    }
    block
}

/// The points of `own` that stand for it as seen from `other`, and the basis that interpolates from them.
fn far_basis<T: Scalar>(
    sampler: &Sampler<T>,
    own: &[Contact],
    other: &[Contact],
) -> (Matrix<T>, Vec<Contact>) {
    let mut skeleton = vec![];
    let [first, second] = [0, 1].map(|half| {
        let members: Vec<usize> = (0..own.len()).filter(|&i| own[i].half == half).collect();
        let sites: Vec<Site> = members.iter().map(|&i| own[i].site).collect();
        let across: Vec<Site> =
            other.iter().filter(|contact| contact.half != half).map(|contact| contact.site).collect();
        let id: Interpolation<T> = sampler.against_sites(&sites, &across, FAR_GUESS);
        skeleton.extend(id.kept.iter().map(|&i| own[members[i]]));
        Matrix::scatter_rows(own.len(), &members, id.extend(Matrix::identity(id.outputs()).view()).view())
    });
    (Matrix::side_by_side(&[first.view(), second.view()]), skeleton)
}
