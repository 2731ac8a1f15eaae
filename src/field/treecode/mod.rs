//! The fast product: each target meets the skeletons of the largest boxes that are far from it, and the points
//! of the leaves that are near.
//!
//! Every meeting of a target and a skeleton is tested against true entries. A target that fails goes on to the
//! halves of the box, as a near one does. The errors that the tests see add up to an estimate for each column.

mod gather;
mod spread;

use std::ops::Range;

use dense::{MatMut, MatRef, Matrix, Scalar, sub_mul};
use runtime::error::Result;

use super::accuracy::Row;
use super::boxes::Tile;
use super::meter::Meter;
use super::part::{Part, Target};
use super::skeletons::Skeletons;
use super::{BLOCK, Direction, Point, select};

/// How far a tested error may exceed the accuracy that was aimed at. Errors add up over the levels, and those of
/// single entries scatter.
const SLACK: f64 = 100.0;
/// The fewest targets in a block that keep its product with many columns fast.
const FEWEST_TARGETS: usize = 64;

pub struct Treecode<'a, T: Scalar> {
    pub part: &'a Part<'a, T>,
    pub skeletons: &'a Skeletons<T>,
    pub meter: &'a Meter<'a>,
    /// The share of the meter's stage that this product takes.
    pub share: f64,
}

/// The kernel between some targets and a skeleton.
struct Tested<T> {
    /// Its columns go on with the probes. The rows of refused targets are zero.
    block: Matrix<T>,
    /// For each target, the typical error in its entry for a point of the box.
    errors: Vec<f64>,
    /// The targets that failed the test, by their numbers.
    refused: Vec<usize>,
}

impl<T: Scalar> Treecode<'_, T> {
    /// Overwrites `output` with the product, and returns an estimate of each column's error.
    pub fn apply(&self, direction: Direction, input: MatRef<T>, output: MatMut<T>) -> Result<Vec<f64>> {
        let targets = self.part.targets_at(self.part.targets.as_chunks().0);
        match direction {
            Direction::ToTargets => self.gather_all(&targets, input, output),
            Direction::ToUnknowns => self.spread_all(&targets, input, output),
        }
    }

    /// The kernel between the targets with the given `numbers` and a box's skeleton, tested at the probes.
    fn test(&self, tile: Tile, targets: &[Target], numbers: &[usize]) -> Result<Tested<T>> {
        let (tiling, level) = (&self.skeletons.tiling, &self.skeletons.levels[tile.level]);
        let (targets, corner) = (select(targets, numbers), tiling.point(tile, [0, 0]));
        let sources: Vec<Point> = level.points.iter().map(|&steps| tiling.point(tile, steps)).collect();
        let mut block = self.part.rows(&targets, sources.as_flattened())?;
        let mut misses = Matrix::copy_of(block.cols(level.rank()..sources.len()));
        sub_mul(misses.view_mut(), block.cols(0..level.rank()), level.probe_charges.view());
        let (rows, accuracy) = (Row::of(block.view()), self.skeletons.accuracy);
        let mut errors: Vec<f64> = Row::of(misses.view()).iter().map(|row| row.size).collect();
        // A narrow kernel may reach the box between the points that were seen.
        let is_faint = |i: usize| rows[i].size <= accuracy.negligible;
        let faint: Vec<usize> = (0..targets.len()).filter(|&i| is_faint(i)).collect();
        let gap = |target: Target| Target {
            at: self.part.offset(target.at, tiling.nearest(tile, target.at)),
            ..target
        };
        let gaps: Vec<Target> = faint.iter().map(|&i| gap(targets[i])).collect();
        for (&i, nearest) in faint.iter().zip(self.part.rows(&gaps, &[0.0; 2])?.as_slice()) {
            errors[i] = errors[i].max(nearest.abs());
        }
        let passes = |i: usize| {
            (is_faint(i) || !rows[i].has_zeros)
                && errors[i] <= SLACK * accuracy.allowed(rows[i].size, targets[i].at, corner)
        };
        let failed: Vec<usize> = (0..targets.len()).filter(|&i| !passes(i)).collect();
        for &i in &failed {
            errors[i] = 0.0;
            (0..level.rank()).for_each(|j| block[(i, j)] = T::ZERO);
        }
        Ok(Tested { block, errors, refused: select(numbers, &failed) })
    }

    /// The numbers of the targets that may meet a box's skeleton, and of the others.
    fn far_and_near(&self, tile: Tile, targets: &[Target]) -> (Vec<usize>, Vec<usize>) {
        let tiling = &self.skeletons.tiling;
        // Above the grid, the skeleton of an image kernel might lie beyond its mirror.
        let juts_out = self.part.term.is_image && tiling.extent(tile)[1] < tiling.shapes[tile.level][1];
        let (is_far, has_skeleton) =
            (tiling.is_far(tile), tile.level < self.skeletons.levels.len() && !juts_out);
        let those = |far: bool| {
            dense::collect((0..targets.len()).filter(|&i| (has_skeleton && is_far(targets[i].at)) == far))
        };
        (those(true), those(false))
    }

    fn targets_per_block(&self, tile: Tile) -> usize {
        (BLOCK / self.skeletons.levels[tile.level].points.len().max(1)).max(FEWEST_TARGETS)
    }

    /// The points of a leaf that lie within the grid: their places among its points, and their coordinates.
    fn points_of_leaf(&self, tile: Tile) -> (Vec<usize>, Vec<f64>) {
        let rows = self.skeletons.tiling.rows(tile).into_iter();
        let (places, unknowns): (_, Vec<_>) =
            rows.flat_map(|[places, unknowns]| places.zip(unknowns)).unzip();
        (places, self.part.geometry.coords(unknowns.into_iter()))
    }

    /// Multiplies the values at the points of a leaf by `c`, and returns the norm of `c` there. This is a pass of
    /// its own, since plain copies to and from the user's array wait far less for memory.
    fn weigh(&self, values: &mut Matrix<T>, rows: &[[Range<usize>; 2]]) -> f64 {
        let mut c = vec![T::ZERO; values.nrows()];
        let points = || rows.iter().cloned().flat_map(|[places, unknowns]| places.zip(unknowns));
        points().for_each(|(place, j)| c[place] = self.part.c.at(j));
        if points().any(|(place, _)| c[place] != T::ONE) {
            for column in dense::columns(values.view_mut()) {
                column.iter_mut().zip(&c).for_each(|(value, &c)| *value *= c);
            }
        }
        dense::norm(&c)
    }

    /// Counts a box as done. The levels that have skeletons take about equal times.
    fn advance(&self, tile: Tile, share: f64) {
        let (tiling, levels) = (&self.skeletons.tiling, self.skeletons.levels.len());
        if tile.level < levels {
            let [width, height] = tiling.extent(tile);
            self.meter.advance(share * (width * height) as f64 / (levels * tiling.grid.unknowns()) as f64);
        }
    }
}

fn add_in_quadrature(norms: &mut [f64], others: impl IntoIterator<Item = f64>) {
    norms
        .iter_mut()
        .zip(others)
        .filter(|(_, other)| *other != 0.0)
        .for_each(|(norm, other)| *norm = norm.hypot(other));
}
