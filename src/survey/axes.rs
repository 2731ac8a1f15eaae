//! The units of the axes, as the matrix sees them.
//!
//! Most kernels rise or fall with a distance. If a row's entries are sorted by size, their points then come in the
//! order of that distance, and in no order under any other. So the units are those that leave the least disorder.

use dense::Scalar;
use rand::RngExt;
use tree::Geometry;

use super::anchors::Anchors;
use super::quantile;

/// The points that give the spread of an axis.
const SPREAD_SAMPLE: usize = 256;
/// The entries of each row that are looked at.
const ROW_PART: usize = 1 << 14;
/// The largest entries that are taken of each row, and the others.
const LARGEST_TAKEN: usize = 32;
const OTHERS_TAKEN: usize = 96;
/// The factors by which the search moves the square of a unit, one after the other.
const STEPS: [f64; 4] = [256.0, 16.0, 4.0, 2.0];
/// The most sweeps over the axes with each of them.
const SWEEPS: usize = 4;
/// A move must leave less than this share of the disorder.
const PROGRESS: f64 = 0.99;
/// The user's units stay unless others leave less than this share of their disorder.
const CONVINCING: f64 = 0.7;

/// The user's units, as large as brings the widest spread to one.
pub fn plain_units(geometry: &Geometry) -> Vec<f64> {
    let widest = spreads(geometry).into_iter().fold(0.0, f64::max);
    vec![if widest.is_normal() { 1.0 / widest } else { 1.0 }; geometry.dim()]
}

/// A factor for each coordinate.
pub fn units<T: Scalar>(geometry: &Geometry, anchors: &Anchors<T>) -> Vec<f64> {
    let (plain, spreads) = (plain_units(geometry), spreads(geometry));
    if spreads.iter().filter(|spread| spread.is_normal()).count() < 2 {
        return plain;
    }
    let even: Vec<f64> = spreads
        .iter()
        .zip(&plain)
        .map(|(spread, &unit)| if spread.is_normal() { 1.0 / spread } else { unit })
        .collect();
    let rows = SortedRows::new(geometry, anchors, &even);
    let given: Vec<f64> = plain.iter().zip(&even).map(|(plain, even)| (plain / even).powi(2)).collect();
    let (weights, disorder) = rows.search();
    if disorder < CONVINCING * rows.disorder(&given) {
        let largest = weights.iter().copied().fold(0.0, f64::max);
        return even.iter().zip(weights).map(|(unit, weight)| unit * (weight / largest).sqrt()).collect();
    }
    plain
}

/// The range of each coordinate, without a few far points.
fn spreads(geometry: &Geometry) -> Vec<f64> {
    let (n, mut random) = (geometry.unknowns(), dense::random(0));
    let count = SPREAD_SAMPLE.min(n);
    let chosen: Vec<usize> =
        (0..count).map(|i| random.random_range(i * n / count..(i + 1) * n / count)).collect();
    let spread = |axis: usize| {
        let mut sample: Vec<f64> = chosen.iter().map(|&i| geometry.coordinate(i, axis)).collect();
        quantile(&mut sample, 0.98) - quantile(&mut sample, 0.02)
    };
    (0..geometry.dim()).map(spread).collect()
}

struct SortedRows {
    dim: usize,
    /// For each anchor and some entries of its row, by size: the squared offset along each axis.
    rows: Vec<Vec<f64>>,
}

impl SortedRows {
    fn new<T: Scalar>(geometry: &Geometry, anchors: &Anchors<T>, units: &[f64]) -> Self {
        let row = |(k, &anchor): (usize, &usize)| {
            let entries =
                anchors.lines(0).col(k).iter().zip(0..).step_by(geometry.unknowns().div_ceil(ROW_PART) | 1);
            let entries = entries.map(|(value, j)| (value.abs(), j));
            let mut entries: Vec<(f64, usize)> =
                dense::collect(entries.filter(|&(size, j)| size > 0.0 && j != anchor));
            let stride = entries.len().div_ceil(OTHERS_TAKEN) | 1;
            let mut chosen: Vec<_> = entries.iter().copied().skip(k % stride).step_by(stride).collect();
            let descending = |a: &(f64, usize), b: &(f64, usize)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
            if entries.len() > LARGEST_TAKEN {
                entries.select_nth_unstable_by(LARGEST_TAKEN, descending);
            }
            chosen.extend(entries.iter().take(LARGEST_TAKEN));
            chosen.sort_by(descending);
            // Equal entries have no order.
            chosen.dedup_by_key(|entry| entry.0);
            let offset =
                |j: usize, axis: usize| geometry.coordinate(j, axis) - geometry.coordinate(anchor, axis);
            let squares = |&(_, j): &(f64, usize)| {
                (0..units.len()).map(move |axis| (offset(j, axis) * units[axis]).powi(2))
            };
            chosen.iter().flat_map(squares).collect()
        };
        Self { dim: units.len(), rows: anchors.unknowns.iter().enumerate().map(row).collect() }
    }

    /// How much the distance jumps between neighbours in the rows, relative to its jumps between strangers.
    fn disorder(&self, weights: &[f64]) -> f64 {
        let (mut neighbours, mut strangers) = (0.0, f64::MIN_POSITIVE);
        for row in &self.rows {
            let square =
                |offsets: &[f64]| offsets.iter().zip(weights).map(|(offset, weight)| offset * weight).sum();
            let squares: Vec<f64> = row.chunks(self.dim).map(square).collect();
            let jumps = |lag: usize| {
                let pairs = squares.iter().zip(squares.iter().skip(lag));
                pairs.map(|(a, b)| (a - b).abs() / (a + b + f64::MIN_POSITIVE)).sum::<f64>()
            };
            neighbours += jumps(1);
            strangers += jumps(squares.len() / 3);
        }
        neighbours / strangers
    }

    /// The best weights of the squared offsets, found one axis at a time, and their disorder.
    fn search(&self) -> (Vec<f64>, f64) {
        let mut weights = vec![1.0; self.dim];
        let mut least = self.disorder(&weights);
        for step in STEPS {
            for _ in 0..SWEEPS {
                let before = least;
                for (axis, factor) in (0..self.dim).flat_map(|axis| [(axis, step), (axis, 1.0 / step)]) {
                    weights[axis] *= factor;
                    match self.disorder(&weights) {
                        disorder if disorder < PROGRESS * least => least = disorder,
                        _ => weights[axis] /= factor,
                    }
                }
                if least == before {
                    break;
                }
            }
        }
        (weights, least)
    }
}
