//! Comparing the user's kernel with its table. The grid path sees only the table, so a false
//! `HSS_TRANSLATION_INVARIANT` would give a wrong answer.

use dense::{Matrix, Scalar, parallel};
use runtime::error::{Result, ensure, error};
use tree::Grid;

use super::spot_check::{ROUNDING, samples};
use super::{Entries, Table};

/// Up to this many points, every entry is read unasked.
const ALWAYS_IN_FULL: usize = 512;
/// The points in a tile of the full comparison.
const TILE_POINTS: usize = 256;
/// Near neighbours are read in tiles that overlap by one point, and lie this many apart.
const NEAR_STRIDE: usize = 6;
/// Up to this many of those tiles are all read. Of more, only the number below.
const ALL_NEAR_TILES: usize = 512;
const SAMPLED_NEAR_TILES: usize = 64;

/// Grid points, by their steps from the origin.
type Points = Vec<[usize; 2]>;

struct Comparison<'a, T> {
    entries: &'a Entries<'a, T>,
    grid: &'a Grid,
    table: &'a Table<T>,
    /// The relative error that is allowed.
    allowed: f64,
    /// The largest modulus in the table.
    largest: f64,
}

/// Fails if the table is found to differ from the kernel. Returns whether every entry was read, as it is if asked
/// for `in_full`.
#[inline(never)]
pub fn check_invariance<T: Scalar>(
    entries: &Entries<T>,
    grid: &Grid,
    table: &Table<T>,
    tolerance: f64,
    in_full: bool,
) -> Result<bool> {
    // The grid's own coordinates are rounded, which moves near neighbours by this fraction of a cell.
    let cells = |axis: usize| grid.origin[axis].abs() / grid.spacing[axis] + grid.size[axis] as f64;
    let allowed = tolerance + ROUNDING + 8.0 * f64::EPSILON * cells(0).max(cells(1));
    let largest = table.values.as_slice().iter().map(|value| value.abs()).fold(0.0, f64::max);
    let comparison =
        Comparison { entries, grid, table, allowed, largest: table.slab.space().largest(largest) };
    if in_full || grid.unknowns() <= ALWAYS_IN_FULL {
        return comparison.everywhere().map(|()| true);
    }
    comparison.at_samples()?;
    comparison.between_neighbours().map(|()| false)
}

impl<T: Scalar> Comparison<'_, T> {
    fn at_samples(&self) -> Result<()> {
        for lists in samples(self.entries.geometry) {
            let steps = |&i: &usize| self.grid.steps(i).map(isize::unsigned_abs);
            let [first, second] = <[_; 2]>::from(lists).map(|list| dense::collect(list.iter().map(steps)));
            self.compare(&first, &second, &[[0; 2]])?;
            self.compare(&second, &first, &[[0; 2]])?;
        }
        Ok(())
    }

    /// Each block lies between the two colours of a chessboard, so it holds each point's four nearest neighbours.
    fn between_neighbours(&self) -> Result<()> {
        let (black, white): (Points, Points) =
            self.tile([0; 2], [NEAR_STRIDE + 1; 2]).into_iter().partition(|[x, y]| (x + y) % 2 == 0);
        let [across, up] = self.grid.size.map(|n| n.div_ceil(NEAR_STRIDE));
        let tiles = across * up;
        let read = if tiles <= ALL_NEAR_TILES { tiles } else { SAMPLED_NEAR_TILES };
        let shift = |number: usize| [number % across, number / across].map(|tile| tile * NEAR_STRIDE);
        // Evenly spaced tiles could all lie in one column of the grid.
        let scatter = |i: usize| if read == tiles { 0 } else { i * i % (tiles / read) };
        let shifts: Points = (0..read).map(|i| shift(i * (tiles / read) + scatter(i))).collect();
        // With a symmetric kernel, the tiles take turns in the two directions.
        let turns = if self.table.symmetric { 2 } else { 1 };
        let of_turn = |turn: usize| -> Points { shifts.iter().copied().skip(turn).step_by(turns).collect() };
        self.compare(&black, &white, &of_turn(0))?;
        self.compare(&white, &black, &of_turn(turns - 1)).map(drop)
    }

    /// All pairs of tiles with one offset share a block of the table.
    fn everywhere(&self) -> Result<()> {
        let [nx, ny] = self.grid.size;
        let height = TILE_POINTS.isqrt().max(TILE_POINTS / nx).min(ny);
        let tile = [(TILE_POINTS / height).min(nx), height];
        let corners = |limits: [usize; 2]| -> Points {
            let row = |y| (0..limits[0]).step_by(tile[0]).map(move |x| [x, y]);
            (0..limits[1]).step_by(tile[1]).flat_map(row).collect()
        };
        let mut squares = 0.0;
        for [x, y] in corners([nx, ny]) {
            let shifts = corners([nx - x, ny - y]);
            let mut pairs = vec![];
            if [x, y] == [0; 2] {
                // Any two points of one tile differ in some bit of their numbers.
                let points = self.tile([0; 2], tile);
                let with_bit = |bit: u32, value: usize| -> Points {
                    (0..points.len()).filter(|i| i >> bit & 1 == value).map(|i| points[i]).collect()
                };
                pairs.extend((0..TILE_POINTS.ilog2()).map(|bit| [with_bit(bit, 0), with_bit(bit, 1)]));
            } else {
                pairs.push([self.tile([0; 2], tile), self.tile([x, y], tile)]);
            }
            if x > 0 && y > 0 {
                pairs.push([self.tile([x, 0], tile), self.tile([0, y], tile)]);
            }
            for [first, second] in pairs {
                squares +=
                    self.compare(&first, &second, &shifts)? + self.compare(&second, &first, &shifts)?;
            }
        }
        // Gaps that are each too small to see may add up along a column.
        let gap = self.table.slab.space().norm(&[(squares / self.grid.unknowns() as f64).sqrt()]);
        let share = gap * self.largest / self.table.column_norm().max(f64::MIN_POSITIVE);
        ensure!(
            share <= self.allowed,
            Argument,
            "HSS_TRANSLATION_INVARIANT is set, but the kernel's columns change by {share:.1e} of their length \
             when the source moves to the origin"
        );
        Ok(())
    }

    /// The points of a rectangle that lie in the grid.
    fn tile(&self, corner: [usize; 2], size: [usize; 2]) -> Points {
        let [xs, ys] = [0, 1].map(|axis| corner[axis]..self.grid.size[axis].min(corner[axis] + size[axis]));
        ys.flat_map(|y| xs.clone().map(move |x| [x, y])).collect()
    }

    /// Compares the block between some points, as it is moved by each of the `shifts`. The ranks share those. Returns
    /// the sum of the squares of this rank's gaps, in units of the largest value.
    fn compare(&self, targets: &[[usize; 2]], sources: &[[usize; 2]], shifts: &[[usize; 2]]) -> Result<f64> {
        let place = |point: &[usize; 2]| self.table.place(point.map(usize::cast_signed));
        let [rows, cols] = [targets, sources].map(|points| dense::collect(points.iter().map(place)));
        let tabled = self.table.consult(|lookup| lookup.block(&rows, &cols));
        let ours = &shifts[self.table.slab.share(shifts.len())];
        let squares =
            parallel::try_map(ours, |&shift| self.compare_moved([targets, sources], shift, &tabled))?;
        Ok(squares.iter().sum())
    }

    fn compare_moved(&self, lists: [&[[usize; 2]]; 2], shift: [usize; 2], tabled: &Matrix<T>) -> Result<f64> {
        let [nx, ny] = self.grid.size;
        // The numbers in its list of the points that stay in the grid, and their numbers in the grid.
        let [(down, rows), (across, cols)]: [(Vec<usize>, Vec<usize>); 2] = lists.map(|points| {
            let moved = points.iter().map(|[x, y]| [x + shift[0], y + shift[1]]).enumerate();
            moved.filter(|&(_, [x, y])| x < nx && y < ny).map(|(i, [x, y])| (i, x + nx * y)).unzip()
        });
        let block = self.entries.block(&rows, &cols)?;
        let mut squares = 0.0;
        for (i, j) in (0..cols.len()).flat_map(|j| (0..rows.len()).map(move |i| (i, j))) {
            let (value, other) = (block[(i, j)], tabled[(down[i], across[j])]);
            let gap = (value - other).abs() / self.largest.max(f64::MIN_POSITIVE);
            if gap > self.allowed {
                let (target, source) = (self.grid.point(rows[i]), self.grid.point(cols[j]));
                let symmetry = if self.table.symmetric { ", or else HSS_SYMMETRIC is false" } else { "" };
                let ranks = if self.table.slab.is_whole() {
                    ""
                } else {
                    ", or else the ranks have different kernels"
                };
                return Err(error!(
                    Argument,
                    "HSS_TRANSLATION_INVARIANT is set, but the kernel is {value:e} for the target {target:?} and \
                     the source {source:?}, and {other:e} with the source moved to the origin{symmetry}{ranks}"
                ));
            }
            squares += gap * gap;
        }
        Ok(squares)
    }
}
