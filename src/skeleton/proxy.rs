//! Choosing a skeleton against a region of the grid, from proxy points in that region.
//!
//! The region is cut into cells no wider than their distance from the box, so it is sampled fully nearby
//! and ever more thinly further out. The interpolation is then measured at fresh points, and the cells
//! are cut finer until it holds there too. Nothing here assumes a Green's function.

use dense::{Matrix, Random, Scalar, sub_mul};
use rand::RngExt;

use super::Interpolation;
use crate::operator::Table;

/// How far the error at fresh points may exceed the threshold.
const SLACK: f64 = 5.0;
/// The ratios of a cell's distance to its width that are tried in turn.
const FINENESS: [f64; 4] = [1.5, 3.0, 6.0, 12.0];
/// Rows of the sketch that each sample is added to.
const SKETCH_SPREAD: usize = 6;

/// A skeleton point. Its variables are scaled by `weight`, the size of the charge that it carries.
#[derive(Clone, Copy)]
pub struct Site {
    pub at: [isize; 2],
    pub weight: f64,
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

    pub fn distance(&self, at: [isize; 2], spacing: [f64; 2]) -> f64 {
        let gap = |axis: usize| {
            (self.low[axis] - at[axis]).max(at[axis] - self.high[axis]).max(0) as f64 * spacing[axis]
        };
        (gap(0).powi(2) + gap(1).powi(2)).sqrt()
    }
}

pub struct Sampler<'a, T> {
    pub table: &'a Table<T>,
    /// The cell's sides, in any unit.
    pub spacing: [f64; 2],
    /// The error allowed in `K`.
    pub threshold: f64,
}

impl<T: Scalar> Sampler<'_, T> {
    /// The scaled block of `K` between two lists of sites.
    pub fn block(&self, targets: &[Site], sources: &[Site]) -> Matrix<T> {
        Matrix::from_fn(targets.len(), sources.len(), |i, j| self.entry(targets[i], sources[j]))
    }

    #[inline]
    pub fn entry(&self, target: Site, source: Site) -> T {
        self.table
            .at([target.at[0] - source.at[0], target.at[1] - source.at[1]])
            .times(target.weight * source.weight)
    }

    /// Skeletonizes `sites` against all of `others`.
    pub fn against_sites(&self, sites: &[Site], others: &[Site], guess: usize) -> Interpolation<T> {
        self.fit(sites, others, guess, &mut dense::random(0))
    }

    /// Skeletonizes `sites` against `region`. About `guess` of them should stay. The errors of boxes that
    /// repeat every `period` add up, so distant proxies weigh more.
    pub fn against_region(
        &self,
        sites: &[Site],
        region: &[Rect],
        guess: usize,
        period: f64,
    ) -> Interpolation<T> {
        let mut random = dense::random(sites.len() as u64);
        let mut cells = self.cells(sites, region, FINENESS[0]);
        let mut proxies = draw(&cells, period, &mut random);
        let mut interpolation = self.fit(sites, &proxies, guess, &mut random);
        for fineness in &FINENESS[1..] {
            cells.retain(|(cell, _)| cell.low != cell.high);
            let fresh = draw(&cells, period, &mut random);
            if self.holds(&interpolation, sites, &fresh, &mut random) {
                break;
            }
            cells = self.cells(sites, region, *fineness);
            proxies = draw(&cells, period, &mut random);
            interpolation = self.fit(sites, &proxies, guess, &mut random);
        }
        interpolation
    }

    fn fit(
        &self,
        sites: &[Site],
        proxies: &[Site],
        mut guess: usize,
        random: &mut Random,
    ) -> Interpolation<T> {
        loop {
            // A sketch leaves noise of full rank in T. That is harmless in a strip that is condensed, but in
            // a dense skeleton it would fill the ranks of the compressed levels above.
            let rows = if guess == sites.len() { 2 * proxies.len() } else { guess * 3 / 2 + 24 };
            let interpolation =
                Interpolation::of_columns(self.sketch(sites, proxies, rows, random), self.threshold);
            if interpolation.outputs() <= guess {
                return interpolation;
            }
            guess *= 2;
        }
    }

    fn holds(
        &self,
        interpolation: &Interpolation<T>,
        sites: &[Site],
        proxies: &[Site],
        random: &mut Random,
    ) -> bool {
        let samples = self.sketch(sites, proxies, 16, random);
        let mut error = samples.select_cols(&interpolation.dropped);
        sub_mul(
            error.view_mut(),
            samples.select_cols(&interpolation.kept).view(),
            interpolation.shares.view(),
        );
        let noise = 4.0 * f64::EPSILON * samples.col_norms().into_iter().fold(0.0, f64::max);
        error.col_norms().iter().all(|&error| error <= SLACK * self.threshold.max(noise))
    }

    /// The kernel between proxies and sites, both ways, mixed down to about `rows` rows by random signs.
    fn sketch(&self, sites: &[Site], proxies: &[Site], rows: usize, random: &mut Random) -> Matrix<T> {
        let ways = if self.table.symmetric { 1 } else { 2 };
        let whole = ways * proxies.len() <= rows * 3 / 2;
        let mut sketch = Matrix::zeros(sites.len(), if whole { ways * proxies.len() } else { rows });
        let mut sample = vec![T::ZERO; sites.len()];
        let band = rows / SKETCH_SPREAD;
        for (number, (&proxy, way)) in
            proxies.iter().flat_map(|p| (0..ways).map(move |way| (p, way))).enumerate()
        {
            for (value, &site) in sample.iter_mut().zip(sites) {
                *value = if way == 0 { self.entry(proxy, site) } else { self.entry(site, proxy) };
            }
            if whole {
                sketch.col_mut(number).copy_from_slice(&sample);
                continue;
            }
            for part in 0..SKETCH_SPREAD {
                let factor = f64::random(random) / (SKETCH_SPREAD as f64).sqrt();
                let row = sketch.col_mut(part * band + random.random_range(0..band));
                row.iter_mut().zip(&sample).for_each(|(sum, value)| *sum += value.times(factor));
            }
        }
        Matrix::copy_of(sketch.t())
    }

    /// The cells of a region, each with its distance from the sites.
    fn cells(&self, sites: &[Site], region: &[Rect], fineness: f64) -> Vec<(Rect, f64)> {
        let mut cells = vec![];
        region.iter().for_each(|&rect| self.cut(rect, sites, fineness, &mut cells));
        cells
    }

    fn cut(&self, cell: Rect, sites: &[Site], fineness: f64, cells: &mut Vec<(Rect, f64)>) {
        let gap = |site: &Site| cell.distance(site.at, self.spacing);
        let distance = sites.iter().map(gap).fold(f64::INFINITY, f64::min);
        let widths = [0, 1]
            .map(|axis| if cell.side(axis) > 1 { cell.side(axis) as f64 * self.spacing[axis] } else { 0.0 });
        let axis = usize::from(widths[1] > widths[0]);
        // A quadrature stencil makes the kernel rough within its radius, so cells there are single points.
        let radius = self.table.rough_radius as f64;
        let rough = radius > 0.0 && sites.iter().any(|site| cell.distance(site.at, [1.0; 2]) <= 1.5 * radius);
        if widths[axis] == 0.0 || (!rough && widths[axis] * fineness <= distance) {
            return cells.push((cell, distance));
        }
        let reach = distance + widths[0] + widths[1];
        let near: Vec<Site> = sites.iter().filter(|site| gap(site) <= reach).copied().collect();
        let (mut first, mut second) = (cell, cell);
        second.low[axis] += cell.side(axis) / 2;
        first.high[axis] = second.low[axis] - 1;
        [first, second].into_iter().for_each(|half| self.cut(half, &near, fineness, cells));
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
