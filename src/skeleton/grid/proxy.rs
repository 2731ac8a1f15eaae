//! Choosing a skeleton against a region of the grid, from proxy points in that region.
//!
//! The region is cut into cells no wider than their distance from the box, so it is sampled fully nearby
//! and ever more thinly further out. The interpolation is then measured at fresh points, and the cells
//! are cut finer until it holds there too. Nothing here assumes a Green's function.

use dense::{Matrix, Mix, Random, Scalar, mul, parallel};
use operator::{Lines, Lookup};
use rand::RngExt;
use tree::BoxKind;

use super::heights::{EVERY_WAY, Heights};
use super::sites::{Metric, Rect, Site};
use crate::Interpolation;

/// The ratio of a cell's distance to its width that is tried first. It doubles after each miss.
const FINENESS: f64 = 3.0;
/// A fit has at least this many proxies for each point that it is expected to keep.
const OVERSAMPLING: usize = 2;
/// Sites that are closer together than this share of their distance from a cell count as one.
const BLUR: f64 = 0.1;
/// Sites in one task: few enough for its sums to stay in the cache.
const BAND: usize = 128;
/// A short list of proxies is seen from so many heights that it has about this many for each way of drawing them.
const LIFTED: usize = 200;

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
    pub metric: Metric,
    /// The distance at which the boxes repeat. Their errors add up, so distant proxies weigh more.
    pub pitch: f64,
    pub heights: Heights,
    /// The error allowed in `K`.
    pub threshold: f64,
    /// Whether skeletons are chosen so that their charges stay small.
    pub bounds_charges: bool,
}

impl<'a, T: Scalar> Sampler<'a, T> {
    /// For the boxes of a `kind`.
    pub fn new(table: Lookup<'a, T>, kind: &BoxKind, threshold: f64) -> Self {
        let metric = Metric::new(&table.grid);
        let heights = table.image.as_ref().map(|_| Heights::of(&table.grid, kind)).unwrap_or_default();
        Self { table, metric, pitch: metric.pitch(kind), heights, threshold, bounds_charges: false }
    }

    /// The scaled block of `K` between two lists of sites.
    pub fn block(&self, targets: &[Site], sources: &[Site]) -> Matrix<T> {
        let mut values = dense::room(targets.len() * sources.len());
        let ((rows, in_rows), (cols, in_cols)) = (self.targets(targets), self.sources(sources));
        self.table.between(&rows, &cols, |j, column| {
            values
                .extend(column.iter().zip(&in_rows).map(|(value, weight)| value.times(weight * in_cols[j])));
        });
        Matrix::from_vec(targets.len(), sources.len(), values)
    }

    /// Some sites as rows of the kernel, and the scale of each.
    fn targets(&self, sites: &[Site]) -> (Lines, Vec<f64>) {
        let weights = sites.iter().map(|site| site.weight * self.table.units.of_field(site.component));
        (self.table.targets(sites.iter().map(|site| site.unknown(self.heights.lowest))), weights.collect())
    }

    /// The same as columns.
    fn sources(&self, sites: &[Site]) -> (Lines, Vec<f64>) {
        let weights = sites.iter().map(|site| site.weight * self.table.units.of_charge(site.component));
        (self.table.sources(sites.iter().map(|site| site.unknown(0))), weights.collect())
    }

    /// Skeletonizes `sites` against all of `others`.
    pub fn against_sites(&self, sites: &[Site], others: &[Site], guess: usize) -> Interpolation<T> {
        let (mut proxies, mut random) = (vec![], dense::random(0));
        let count = EVERY_WAY * LIFTED.div_ceil(others.len().max(1));
        others.iter().for_each(|&other| self.heights.spread(other, count, &mut random, &mut proxies));
        self.fit(sites, &proxies, guess, &mut random)
    }

    /// Skeletonizes `sites` against `region`.
    pub fn against_region(&self, sites: &[Site], region: &[Rect], expect: Expect) -> Interpolation<T> {
        let mut random = dense::random(sites.len() as u64);
        // A strip is far from most of its proxies, and needs more digits from them.
        let (mut guess, mut fineness) = match expect {
            Expect::Most => (sites.len(), FINENESS),
            Expect::Few(guess) => (guess.min(sites.len()), 2.0 * FINENESS),
        };
        loop {
            let cells = self.cells(sites, region, fineness);
            let wide: Vec<_> = cells.iter().copied().filter(|(cell, _)| cell.low != cell.high).collect();
            if wide.is_empty() || cells.len() * self.table.grid.components >= OVERSAMPLING * guess {
                let interpolation = self.fit(sites, &self.draw(&cells, &mut random), guess, &mut random);
                let fresh = self.sketch(sites, &self.draw(&wide, &mut random), 16, &mut random);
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
    pub fn fields(&self, sites: &[Site], region: &[Rect], count: usize) -> Matrix<T> {
        let sketch = self.weights(sites, region, count);
        mul(sketch.t(), Matrix::<T>::random(sketch.nrows(), count, &mut dense::random(0)).view())
    }

    /// The kernel between all of `region` and `sites`, mixed down to about `rows` rows.
    pub fn weights(&self, sites: &[Site], region: &[Rect], rows: usize) -> Matrix<T> {
        let mut random = dense::random(sites.len() as u64);
        let proxies = self.draw(&self.cells(sites, region, FINENESS / 2.0), &mut random);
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
        // The sites are the rows both ways. On the first they are the sources, so that block is turned.
        let turned = |(lines, weights): (Lines, Vec<f64>)| (lines.turned(), weights);
        let of_proxies = [turned(self.targets(proxies)), self.sources(proxies)];
        let mut sketch = Matrix::zeros(rows, sites.len());
        parallel::map(
            sketch.as_mut_slice().chunks_mut(rows * BAND).zip(sites.chunks(BAND)),
            |(columns, sites)| {
                dense::checkpoint();
                let mut sums = Matrix::zeros(sites.len(), rows);
                for (way, (cols, in_cols)) in of_proxies[..ways].iter().enumerate() {
                    let (rows, in_rows) =
                        if way == 0 { turned(self.sources(sites)) } else { self.targets(sites) };
                    let mut part = Matrix::zeros(sums.nrows(), sums.ncols());
                    self.table.between(&rows, cols, |j, values| {
                        mixes[ways * j + way].add(in_cols[j], values, &mut part)
                    });
                    part.scale_rows(&in_rows);
                    sums.add_scaled(1.0, &part);
                }
                columns.copy_from_slice(Matrix::copy_of(sums.t()).as_slice());
            },
        );
        sketch
    }

    /// The cells of a region, each with its distance from the sites.
    fn cells(&self, sites: &[Site], region: &[Rect], fineness: f64) -> Vec<(Rect, f64)> {
        let (mut cells, mut near) = (vec![], sites.iter().map(|site| site.at).collect::<Vec<_>>());
        near.dedup();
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
        let gaps = near[first..].iter().map(|&at| self.metric.squared_distance(&cell, at));
        let distance = gaps.fold(f64::INFINITY, |least, gap| if gap < least { gap } else { least }).sqrt();
        let widths = [0, 1].map(|axis| {
            if cell.side(axis) > 1 { cell.side(axis) as f64 * self.metric.spacing[axis] } else { 0.0 }
        });
        let axis = usize::from(widths[1] > widths[0]);
        // A quadrature stencil makes the kernel rough within its radius, so cells there are single points.
        let radius = 1.5 * self.table.rough_radius as f64;
        let rough = radius > 0.0
            && near[first..]
                .iter()
                .any(|&at| self.metric.in_steps().squared_distance(&cell, at) <= radius * radius);
        if widths[axis] == 0.0 || (!rough && widths[axis] * fineness <= distance) {
            return cells.push((cell, distance));
        }
        let (reach, blur, end) =
            (distance + widths[0] + widths[1], if rough { 0.0 } else { BLUR * distance }, near.len());
        for i in first..end {
            let is_new = |&last: &[isize; 2]| {
                self.metric.squared_distance(&Rect { low: last, high: last }, near[i]) > blur * blur
            };
            if self.metric.squared_distance(&cell, near[i]) <= reach * reach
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

    /// The unknowns at a random point in each cell, weighted to stand for the whole of it.
    fn draw(&self, cells: &[(Rect, f64)], random: &mut Random) -> Vec<Site> {
        let mut proxies = dense::room(cells.len());
        for (cell, distance) in cells {
            let at = [0, 1]
                .map(|axis| random.random_range(cell.low[axis] as i64..=cell.high[axis] as i64) as isize);
            let weight = ((cell.side(0) * cell.side(1)) as f64).sqrt() * (distance / self.pitch).max(1.0);
            // No neighbour stands in for a cell of one point.
            let count = if cell.low == cell.high { EVERY_WAY } else { 1 };
            for site in Site::all_at(at, self.table.grid.components) {
                self.heights.spread(Site { weight, ..site }, count, random, &mut proxies);
            }
        }
        proxies
    }
}
