//! Comparing the user's kernel with its table. The grid path sees only the table, so a false
//! `HSS_TRANSLATION_INVARIANT` would give a wrong answer.

use dense::{Matrix, Scalar, parallel};
use runtime::error::{Error, Result, ensure, error};
use tree::Grid;

use super::spot_check::{ROUNDING, samples};
use super::{Entries, Table, Unknown};

/// Up to this many unknowns, every entry is read unasked.
const ALWAYS_IN_FULL: usize = 512;
/// About the unknowns in a tile of the full comparison.
const TILE_UNKNOWNS: usize = 256;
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
    /// The largest modulus in the table, in its units.
    largest: f64,
}

/// Fails if the table is found to differ from the kernel. Returns whether every entry was read, as it is if asked
/// for `in_full`.
#[inline(never)]
pub fn check_invariance<T: Scalar>(
    entries: &Entries<T>,
    table: &Table<T>,
    tolerance: f64,
    in_full: bool,
) -> Result<bool> {
    let grid = &table.grid;
    // The grid's own coordinates are rounded, which moves near neighbours by this fraction of a cell.
    let cells = |axis: usize| grid.origin[axis].abs() / grid.spacing[axis] + grid.size[axis] as f64;
    let allowed = tolerance + ROUNDING + 8.0 * f64::EPSILON * cells(0).max(cells(1));
    let terms = table.image.as_deref().into_iter().chain([table]);
    let largest = terms.map(|term| largest_value(term, table)).fold(f64::MIN_POSITIVE, f64::max);
    let comparison =
        Comparison { entries, grid, table, allowed, largest: table.slab.space().largest(largest) };
    if in_full || grid.unknowns() <= ALWAYS_IN_FULL {
        return comparison.everywhere().map(|()| true);
    }
    comparison.at_samples()?;
    comparison.between_neighbours().map(|()| false)
}

/// The largest modulus of a `term` of the kernel, in the units of its `table`.
fn largest_value<T: Scalar>(term: &Table<T>, table: &Table<T>) -> f64 {
    let order = table.grid.components;
    let unit = |at: usize| table.units.of_field(at) * table.units.of_charge(at / order);
    let units: Vec<f64> = (term.slab.range().start..).take(order * order).map(unit).collect();
    term.values
        .as_slice()
        .iter()
        .zip(units.iter().cycle())
        .map(|(value, unit)| value.abs() * unit)
        .fold(0.0, f64::max)
}

impl<T: Scalar> Comparison<'_, T> {
    fn at_samples(&self) -> Result<()> {
        for lists in samples(self.entries.geometry) {
            let steps = |&i: &usize| self.grid.steps(self.grid.components * i).map(isize::unsigned_abs);
            let [first, second] = <[_; 2]>::from(lists).map(|list| dense::collect(list.iter().map(steps)));
            self.compare(&first, &second, &[[0; 2]])?;
            self.compare(&second, &first, &[[0; 2]])?;
            // An image kernel counts between a point and itself too.
            if self.table.image.is_some() {
                self.compare(&first, &first, &[[0; 2]])?;
            }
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
        let points = TILE_UNKNOWNS / self.grid.components;
        let height = points.isqrt().max(points / nx).min(ny);
        let tile = [(points / height).min(nx), height];
        let corners = |limits: [usize; 2]| -> Points {
            let row = |y| (0..limits[0]).step_by(tile[0]).map(move |x| [x, y]);
            (0..limits[1]).step_by(tile[1]).flat_map(row).collect()
        };
        let mut squares = 0.0;
        for [x, y] in corners([nx, ny]) {
            let shifts = corners([nx - x, ny - y]);
            let corner = self.tile([0; 2], tile);
            if [x, y] == [0; 2] {
                squares += self.compare(&corner, &corner, &shifts)?;
                continue;
            }
            let mut pairs = vec![[corner, self.tile([x, y], tile)]];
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
        let share = gap * self.largest / self.table.column_norm.max(f64::MIN_POSITIVE);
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
        let lists = [targets, sources];
        // An image kernel changes as the block moves up.
        let shared = self.table.image.is_none().then(|| self.tabled(lists, 0));
        let ours = &shifts[self.table.slab.share(shifts.len())];
        let squares = parallel::try_map(ours, |&shift| self.compare_moved(lists, shift, shared.as_ref()))?;
        Ok(squares.iter().sum())
    }

    /// The block of the table between some points, once they are moved up by `lift`.
    fn tabled(&self, [targets, sources]: [&[[usize; 2]]; 2], lift: usize) -> Matrix<T> {
        let unknowns = |points: &[[usize; 2]], lift: usize| -> Vec<Unknown> {
            let at = |point: [usize; 2]| {
                let (at, lift) = (point.map(usize::cast_signed), lift as isize);
                (0..self.grid.components).map(move |component| Unknown { at, component, lift })
            };
            dense::collect(points.iter().copied().flat_map(at))
        };
        let (rows, cols) = (unknowns(targets, lift), unknowns(sources, 0));
        let mut block = Matrix::zeros(rows.len(), cols.len());
        let (rows, cols) =
            (self.table.targets(rows.iter().copied()), self.table.sources(cols.iter().copied()));
        self.table.consult(|lookup| {
            lookup.between(&rows, &cols, |j, column| block.col_mut(j).copy_from_slice(column))
        });
        block
    }

    fn compare_moved(
        &self,
        lists: [&[[usize; 2]]; 2],
        shift: [usize; 2],
        shared: Option<&Matrix<T>>,
    ) -> Result<f64> {
        let ([nx, ny], geometry, units) = (self.grid.size, self.entries.geometry, &self.table.units);
        // The numbers in its list of the points that stay in the grid, and their numbers in the grid.
        let [(down, targets), (across, sources)]: [(Vec<usize>, Vec<usize>); 2] = lists.map(|points| {
            let moved = points.iter().map(|[x, y]| [x + shift[0], y + shift[1]]).enumerate();
            moved.filter(|&(_, [x, y])| x < nx && y < ny).map(|(i, [x, y])| (i, x + nx * y)).unzip()
        });
        let tabled = match shared {
            Some(block) => block.select(&geometry.unknowns_at(&down), &geometry.unknowns_at(&across)),
            None => {
                let kept = |list: usize, numbers: &[usize]| -> Points {
                    numbers.iter().map(|&i| lists[list][i]).collect()
                };
                self.tabled([&kept(0, &down), &kept(1, &across)], shift[1])
            }
        };
        let [rows, cols] = [&targets, &sources].map(|points| geometry.unknowns_at(points));
        let block =
            if rows == cols { self.entries.diagonal_block(&rows) } else { self.entries.block(&rows, &cols) }?;
        let in_rows: Vec<f64> = rows.iter().map(|&row| units.of_field(row)).collect();
        let mut squares = 0.0;
        for (j, &col) in cols.iter().enumerate() {
            let unit = units.of_charge(col);
            for (i, (&value, &other)) in block.col(j).iter().zip(tabled.col(j)).enumerate() {
                let gap = (value - other).abs() * in_rows[i] * unit / self.largest;
                if gap > self.allowed {
                    return Err(self.refusal([rows[i], col], value, other));
                }
                squares += gap * gap;
            }
        }
        Ok(squares)
    }

    /// For an entry between two `unknowns` that is `value`, and `other` in the table.
    fn refusal(&self, unknowns: [usize; 2], value: T, other: T) -> Error {
        let [target, source] = unknowns.map(|unknown| self.grid.point(unknown));
        let causes = [
            (self.table.symmetric, ", or else HSS_SYMMETRIC is false"),
            (self.table.image.is_some(), ", or else the image kernel depends on more than x - x' and y + y'"),
            (!self.table.slab.is_whole(), ", or else the ranks have different kernels"),
        ];
        let causes: String = causes.iter().filter(|(applies, _)| *applies).map(|(_, cause)| *cause).collect();
        error!(
            Argument,
            "HSS_TRANSLATION_INVARIANT is set, but the kernel is {value:e} for the target {target:?} and \
             the source {source:?}, and {other:e} with the source moved to the origin{causes}"
        )
    }
}
