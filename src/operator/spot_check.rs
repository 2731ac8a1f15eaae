//! Spot checks of the flags that the user sets on a callback. A false flag would give a wrong answer.

use dense::{Matrix, Scalar};
use rand::RngExt;
use runtime::error::{Result, error};
use tree::Geometry;

use super::Entries;

/// Random points that are checked against their neighbours and against each other's.
const ANCHORS: usize = 64;
/// One row and one column are checked at up to this many entries, for faults that are confined to a place.
const LINE: usize = 1 << 16;
/// What two evaluations of the same value may differ by, relative to the largest in a block.
pub(super) const ROUNDING: f64 = 1e-12;

#[inline(never)]
pub fn check_symmetry<T: Scalar>(entries: &Entries<T>, tolerance: f64) -> Result<()> {
    let geometry = entries.geometry;
    let blocks =
        samples(geometry).map(|(rows, cols)| (geometry.unknowns_at(&rows), geometry.unknowns_at(&cols)));
    check_mirrored(entries, blocks, tolerance)
}

/// The same on the whole rows and columns of some unknowns.
#[inline(never)]
pub fn check_symmetry_of<T: Scalar>(entries: &Entries<T>, unknowns: &[usize], tolerance: f64) -> Result<()> {
    let line = |&i: &usize| (vec![i], dense::collect((0..entries.geometry.unknowns()).filter(|&j| j != i)));
    check_mirrored(entries, unknowns.iter().map(line), tolerance)
}

fn check_mirrored<T: Scalar>(
    entries: &Entries<T>,
    blocks: impl IntoIterator<Item = (Vec<usize>, Vec<usize>)>,
    tolerance: f64,
) -> Result<()> {
    if !entries.source.is_symmetric() {
        return Ok(());
    }
    for (rows, cols) in blocks {
        let (block, mirrored) = (entries.block(&rows, &cols)?, entries.block(&cols, &rows)?);
        if let Some((i, j)) = mismatch(&block, |i, j| mirrored[(j, i)], tolerance + ROUNDING) {
            let (row, col, value, other) = (rows[i], cols[j], block[(i, j)], mirrored[(j, i)]);
            return Err(error!(
                Argument,
                "HSS_SYMMETRIC is set, but unknowns {row} and {col} (counting from 0) \
                 give {value:e} one way and {other:e} the other"
            ));
        }
    }
    Ok(())
}

/// Pairs of lists of points with no point in common.
pub(super) fn samples(geometry: &Geometry) -> [(Vec<usize>, Vec<usize>); 2] {
    let n = geometry.points();
    let mut random = dense::random(0);
    let mut anchors: Vec<usize> =
        (0..ANCHORS.min(n / 4)).map(|_| random.random_range(0..n)).chain([0]).collect();
    anchors.sort_unstable();
    anchors.dedup();
    let above = if let Geometry::Grid(grid) = geometry { grid.size[0] } else { 2 };
    let neighbours = anchors.iter().flat_map(|anchor| [anchor + 1, anchor + above]).chain([n - 1]);
    let others = neighbours.filter(|i| *i < n && !anchors.contains(i)).collect();
    let pivot = anchors[anchors.len() / 3];
    let line = (0..n)
        .step_by((n * geometry.components().pow(2)).div_ceil(LINE) | 1)
        .filter(|&i| i != pivot)
        .collect();
    [(anchors, others), (vec![pivot], line)]
}

/// The entry that differs most from `other`, if that is by more than `allowed` times the largest.
fn mismatch<T: Scalar>(
    block: &Matrix<T>,
    other: impl Fn(usize, usize) -> T,
    allowed: f64,
) -> Option<(usize, usize)> {
    let largest = block.as_slice().iter().map(|value| value.abs()).fold(0.0, f64::max);
    let places = (0..block.ncols()).flat_map(|j| (0..block.nrows()).map(move |i| (i, j)));
    let gaps = places.map(|(i, j)| ((block[(i, j)] - other(i, j)).abs(), (i, j)));
    gaps.max_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|(gap, _)| *gap > allowed * largest)
        .map(|(_, place)| place)
}
