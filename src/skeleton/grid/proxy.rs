//! Choosing a skeleton against a region of the grid, from proxy points in that region.
//!
//! The region is cut into cells no wider than their distance from the box, so it is sampled fully nearby
//! and ever more thinly further out. The interpolation is then measured at fresh points, and the cells
//! are cut finer until it holds there too. Nothing here assumes a Green's function.

use dense::{Matrix, Mix, Random, Scalar, mul, parallel};
use operator::Lookup;
use rand::RngExt;
use runtime::error::Result;
use stream::{Reader, Stored, Writer};
use tree::Grid;

use crate::Interpolation;

/// The ratio of a cell's distance to its width that is tried first. It doubles after each miss.
const FINENESS: f64 = 3.0;
/// A fit has at least this many proxies for each point that it is expected to keep.
const OVERSAMPLING: usize = 2;
/// Sites that are closer together than this share of their distance from a cell count as one.
const BLUR: f64 = 0.1;
/// Sites in one task: few enough for its sums to stay in the cache.
const BAND: usize = 128;

/// A skeleton point. Its variables are scaled by `weight`, the size of the charge that it carries.
#[derive(Clone, Copy)]
pub struct Site {
    pub at: [isize; 2],
    pub weight: f64,
}

impl Site {
    /// The points of a leaf of this size.
    pub fn all_in([nx, ny]: [usize; 2]) -> Vec<Self> {
        (0..nx * ny).map(|i| Self { at: [i % nx, i / nx].map(|step| step as isize), weight: 1.0 }).collect()
    }
}

impl Stored for Site {
    fn write(&self, writer: &mut Writer) {
        writer.put(&self.at.map(isize::cast_unsigned)).put(&self.weight);
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self { at: reader.get::<[usize; 2]>()?.map(usize::cast_signed), weight: reader.get()? })
    }
}

/// The grid points from `low` to `high`, both included.
#[derive(Clone, Copy)]
pub struct Rect {
    pub low: [isize; 2],
    pub high: [isize; 2],
}

impl Rect {
    pub fn side(&self, axis: usize) -> isize {
        self.high[axis] - self.low[axis] + 1
    }

    pub fn squared_distance(&self, at: [isize; 2], spacing: [f64; 2]) -> f64 {
        let gap = |axis: usize| {
            (self.low[axis] - at[axis]).max(at[axis] - self.high[axis]).max(0) as f64 * spacing[axis]
        };
        gap(0).powi(2) + gap(1).powi(2)
    }
}

/// How many of the sites will stay in the skeleton.
#[derive(Clone, Copy, PartialEq)]
pub enum Expect {
    Most,
    /// About this many of a strip that the region touches only at its ends.
    Few(usize),
}

#[derive(Clone)]
pub struct Sampler<'a, T> {
    pub table: Lookup<'a, T>,
    /// The cell's sides, in any unit.
    pub spacing: [f64; 2],
    /// The error allowed in `K`.
    pub threshold: f64,
    /// Whether skeletons are chosen so that their charges stay small.
    pub bounds_charges: bool,
}

impl<'a, T: Scalar> Sampler<'a, T> {
    pub fn new(grid: &Grid, table: Lookup<'a, T>, threshold: f64) -> Self {
        Self { table, spacing: [1.0, grid.spacing[1] / grid.spacing[0]], threshold, bounds_charges: false }
    }

    /// The scaled block of `K` between two lists of sites.
    pub fn block(&self, targets: &[Site], sources: &[Site]) -> Matrix<T> {
        let mut values = dense::room(targets.len() * sources.len());
        self.table.columns(&self.places(targets, 1), &self.places(sources, 1), |j, column| {
            let weight = sources[j].weight;
            values.extend(
                column.iter().zip(targets).map(|(value, target)| value.times(target.weight * weight)),
            );
        });
        Matrix::from_vec(targets.len(), sources.len(), values)
    }

    /// The places of sites in the table, or with the `sign` −1 those of their mirror images.
    fn places(&self, sites: &[Site], sign: isize) -> Vec<isize> {
        sites.iter().map(|site| sign * self.table.place(site.at)).collect()
    }

    /// Skeletonizes `sites` against all of `others`.
    pub fn against_sites(&self, sites: &[Site], others: &[Site], guess: usize) -> Interpolation<T> {
        self.fit(sites, others, guess, &mut dense::random(0))
    }

    /// Skeletonizes `sites` against `region`. The errors of boxes that repeat every `period` add up, so
    /// distant proxies weigh more.
    pub fn against_region(
        &self,
        sites: &[Site],
        region: &[Rect],
        expect: Expect,
        period: f64,
    ) -> Interpolation<T> {
        let mut random = dense::random(sites.len() as u64);
        // A strip is far from most of its proxies, and needs more digits from them.
        let (mut guess, mut fineness) = match expect {
            Expect::Most => (sites.len(), FINENESS),
            Expect::Few(guess) => (guess.min(sites.len()), 2.0 * FINENESS),
        };
        loop {
            let cells = self.cells(sites, region, fineness);
            let wide: Vec<_> = cells.iter().copied().filter(|(cell, _)| cell.low != cell.high).collect();
            if wide.is_empty() || cells.len() >= OVERSAMPLING * guess {
                let interpolation = self.fit(sites, &draw(&cells, period, &mut random), guess, &mut random);
                let fresh = self.sketch(sites, &draw(&wide, period, &mut random), 16, &mut random);
                // Finer cells cannot mend rounding, so more of that is put up with as they shrink.
                if interpolation
                    .misses(&fresh, self.threshold.max(fresh.noise() * fineness / FINENESS))
                    .is_none()
                {
                    return interpolation;
                }
                guess = guess.max(interpolation.outputs() + 8);
            }
            fineness *= 2.0;
        }
    }

    /// `count` fields on `sites`, from random densities in `region`.
    ///
    /// The medium scatters what reaches any part of a box to every other part. So the region is sampled finely
    /// along all of the skeleton, even if the fields are wanted at the interface alone.
    pub fn fields(&self, sites: &[Site], region: &[Rect], period: f64, count: usize) -> Matrix<T> {
        let sketch = self.weights(sites, region, period, count);
        mul(sketch.t(), Matrix::<T>::random(sketch.nrows(), count, &mut dense::random(0)).view())
    }

    /// The kernel between all of `region` and `sites`, mixed down to about `rows` rows.
    pub fn weights(&self, sites: &[Site], region: &[Rect], period: f64, rows: usize) -> Matrix<T> {
        let mut random = dense::random(sites.len() as u64);
        let proxies = draw(&self.cells(sites, region, FINENESS / 2.0), period, &mut random);
        self.sketch(sites, &proxies, rows, &mut random)
    }

    fn fit(
        &self,
        sites: &[Site],
        proxies: &[Site],
        mut guess: usize,
        random: &mut Random,
    ) -> Interpolation<T> {
        let weights: Vec<f64> =
            sites.iter().map(|site| if self.bounds_charges { site.weight } else { 1.0 }).collect();
        loop {
            let rows = guess * 3 / 2 + 24;
            let interpolation = Interpolation::of_weighted_columns(
                self.sketch(sites, proxies, rows, random),
                &weights,
                self.threshold,
            );
            if interpolation.outputs() <= guess {
                return interpolation;
            }
            guess *= 2;
        }
    }

    /// The kernel between proxies and sites, both ways, mixed down to about `rows` rows by random signs.
    fn sketch(&self, sites: &[Site], proxies: &[Site], rows: usize, random: &mut Random) -> Matrix<T> {
        let ways = if self.table.symmetric { 1 } else { 2 };
        if ways * proxies.len() <= rows * 5 / 4 {
            let outgoing = self.block(proxies, sites);
            return if ways == 1 {
                outgoing
            } else {
                Matrix::stack(&[outgoing.view(), self.block(sites, proxies).t()])
            };
        }
        let mixes: Vec<Mix> = (0..ways * proxies.len()).map(|_| Mix::draw(rows, random)).collect();
        // From the sites to the proxies is the way from the mirrored proxies to the mirrored sites.
        let sources: Vec<_> =
            [-1, 1][..ways].iter().map(|&sign| (sign, self.places(proxies, sign))).collect();
        let mut sketch = Matrix::zeros(rows, sites.len());
        parallel::map(
            sketch.as_mut_slice().chunks_mut(rows * BAND).zip(sites.chunks(BAND)),
            |(columns, sites)| {
                dense::checkpoint();
                let mut sums = Matrix::zeros(sites.len(), rows);
                for (way, (sign, places)) in sources.iter().enumerate() {
                    self.table.columns(&self.places(sites, *sign), places, |j, values| {
                        mixes[ways * j + way].add(proxies[j].weight, values, &mut sums);
                    });
                }
                sums.scale_rows(&sites.iter().map(|site| site.weight).collect::<Vec<_>>());
                columns.copy_from_slice(Matrix::copy_of(sums.t()).as_slice());
            },
        );
        sketch
    }

    /// The cells of a region, each with its distance from the sites.
    fn cells(&self, sites: &[Site], region: &[Rect], fineness: f64) -> Vec<(Rect, f64)> {
        let (mut cells, mut near) = (vec![], sites.iter().map(|site| site.at).collect());
        region.iter().for_each(|&rect| self.cut(rect, &mut near, 0, fineness, &mut cells));
        cells
    }

    /// `near[first..]` stand for the sites that may be nearest to some part of `cell`. The rest is a stack.
    fn cut(
        &self,
        cell: Rect,
        near: &mut Vec<[isize; 2]>,
        first: usize,
        fineness: f64,
        cells: &mut Vec<(Rect, f64)>,
    ) {
        let gaps = near[first..].iter().map(|&at| cell.squared_distance(at, self.spacing));
        let distance = gaps.fold(f64::INFINITY, |least, gap| if gap < least { gap } else { least }).sqrt();
        let widths = [0, 1]
            .map(|axis| if cell.side(axis) > 1 { cell.side(axis) as f64 * self.spacing[axis] } else { 0.0 });
        let axis = usize::from(widths[1] > widths[0]);
        // A quadrature stencil makes the kernel rough within its radius, so cells there are single points.
        let radius = 1.5 * self.table.rough_radius as f64;
        let rough = radius > 0.0
            && near[first..].iter().any(|&at| cell.squared_distance(at, [1.0; 2]) <= radius * radius);
        if widths[axis] == 0.0 || (!rough && widths[axis] * fineness <= distance) {
            return cells.push((cell, distance));
        }
        let (reach, blur, end) =
            (distance + widths[0] + widths[1], if rough { 0.0 } else { BLUR * distance }, near.len());
        for i in first..end {
            let is_new = |&last: &[isize; 2]| {
                Rect { low: last, high: last }.squared_distance(near[i], self.spacing) > blur * blur
            };
            if cell.squared_distance(near[i], self.spacing) <= reach * reach
                && near[end..].last().is_none_or(is_new)
            {
                near.push(near[i]);
            }
        }
        let (mut low, mut high) = (cell, cell);
        high.low[axis] += cell.side(axis) / 2;
        low.high[axis] = high.low[axis] - 1;
        [low, high].into_iter().for_each(|half| self.cut(half, near, end, fineness, cells));
        near.truncate(end);
    }
}

/// A random point in each cell, weighted to stand for the whole of it.
fn draw(cells: &[(Rect, f64)], period: f64, random: &mut Random) -> Vec<Site> {
    let proxy = |(cell, distance): &(Rect, f64)| Site {
        at: [0, 1].map(|axis| random.random_range(cell.low[axis] as i64..=cell.high[axis] as i64) as isize),
        weight: ((cell.side(0) * cell.side(1)) as f64).sqrt() * (distance / period).max(1.0),
    };
    cells.iter().map(proxy).collect()
}
