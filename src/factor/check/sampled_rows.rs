//! The choice of true rows and columns for a check that cannot read them all.

use rand::RngExt;
use survey::Survey;
use tree::{Cluster, Geometry};

/// Of these many rows, one is random, one lies where the points are sparse, and one at the rim.
const GROUPS: usize = 3;
/// Cells this many levels below the leaves, of two to four points, show where the points are sparse or dense.
const CELLS: usize = 4;

/// Distinct unknowns, whose rows and columns are read.
pub struct SampledRows {
    /// Each with the square root of how many it stands for.
    pub rows: Vec<(usize, f64)>,
}

impl SampledRows {
    pub fn all(unknowns: usize) -> Self {
        Self { rows: dense::collect((0..unknowns).map(|i| (i, 1.0))) }
    }

    /// `count` random rows, the first, the last and the `suspects`.
    pub fn random(unknowns: usize, count: usize, suspects: &[usize]) -> Self {
        Self::stratified(unknowns, |place| place, count, [&[0, unknowns - 1], suspects].concat(), u64::MAX)
    }

    /// A random row from each of `count` runs of places, and the `others`.
    fn stratified(
        places: usize,
        unknown: impl Fn(usize) -> usize,
        count: usize,
        mut others: Vec<usize>,
        seed: u64,
    ) -> Self {
        others.sort_unstable();
        others.dedup();
        let (runs, mut random) = (count.min(places), dense::random(seed));
        let drawn =
            (0..runs).map(|i| unknown(random.random_range(i * places / runs..(i + 1) * places / runs)));
        let weight = (places as f64 / runs as f64).sqrt();
        let drawn = drawn.filter(|i| others.binary_search(i).is_err()).map(|i| (i, weight));
        Self { rows: drawn.chain(others.iter().map(|&i| (i, 1.0))).collect() }
    }

    /// About `count` rows and the `suspects`. Random ones stand for the rest. The others lie where the coordinates
    /// are most likely to mislead: at the rim, where a map may have a pole or a seam, and where the points are
    /// sparsest or densest.
    pub fn choose(geometry: &Geometry, survey: &Survey, count: usize, suspects: &[usize], seed: u64) -> Self {
        let Survey { clusters, bounds, .. } = survey;
        let (n, inner, share) = (geometry.unknowns(), clusters.border.start, count.div_ceil(GROUPS));
        let mut others = [&[0, n - 1], suspects].concat();
        for (axis, sign) in (0..geometry.dim()).flat_map(|axis| [(axis, 1.0), (axis, -1.0)]) {
            let keyed = clusters.order[..inner].iter().map(|&i| (sign * geometry.coordinate(i, axis), i));
            others.extend(least(keyed, share.div_ceil(2 * geometry.dim())));
        }
        let cells = clusters.level(clusters.depth + CELLS);
        let by_size = |sign: f64, count: usize| {
            let keyed = cells.iter().zip(0..).map(|(cell, i)| (sign * bounds.diameter(cell.number), i));
            least(keyed, count).into_iter().map(|i| &cells[i])
        };
        let members = |cell: &Cluster| &clusters.order[cell.range.clone()];
        others.extend(by_size(-1.0, share).flat_map(members).take(share - share / 4));
        others.extend(by_size(1.0, share / 4).map(|cell| members(cell)[0]));
        Self::stratified(inner, |place| clusters.order[place], share, others, seed)
    }
}

/// The items with the least keys, in that order.
pub fn least(keyed: impl Iterator<Item = (f64, usize)>, count: usize) -> Vec<usize> {
    let (mut keyed, order) =
        (dense::collect(keyed), |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    if count < keyed.len() {
        keyed.select_nth_unstable_by(count, order);
        keyed.truncate(count);
    }
    keyed.sort_unstable_by(order);
    keyed.into_iter().map(|(_, item)| item).collect()
}
