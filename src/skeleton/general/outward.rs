//! Choosing a box's skeleton against the rest of the matrix.
//!
//! The first fit uses one sample from each cell. It is then measured on fresh samples, and the cells where
//! it misses are cut finer. So the sampling follows strong interactions wherever they lie.
//!
//! A kink in the kernel, such as the edge of a compact support, can hide in a single row. So where one shows,
//! every point at about that distance is sampled.

use std::f64::consts::{PI, TAU};

use dense::{Matrix, Scalar};

use super::strata::{Cell, Surroundings};
use super::{Builder, Site};
use crate::error::Result;
use crate::operator::{Proxy, Source};
use crate::skeleton::Interpolation;
use crate::tree::{Bounds, Cluster, Geometry};

/// The ratio of a near cell's distance to its diameter.
const FINENESS: f64 = 2.0;
/// A cell is cut if its error is above this share of the threshold, or of the largest error.
const MISSED: f64 = 0.3;
/// A fit that has missed this often has met a kink.
const KINK_AFTER: usize = 3;
/// Rows that fall to zero from this share of the threshold have only underflowed.
const UNDERFLOW: f64 = 1e-20;
/// The radius of the proxy surface, in diameters of the box.
const PROXY_RADIUS: f64 = 1.25;
/// The points on a proxy surface in one, two and three dimensions.
const PROXY_POINTS: [usize; 3] = [32, 64, 512];

impl<T: Scalar> Builder<'_, T> {
    pub(super) fn outward(
        &self,
        surroundings: &Surroundings,
        cluster: &Cluster,
        sites: &[Site],
    ) -> Result<Interpolation<T>> {
        let width = self.summaries[cluster.number].bounds.diameter();
        let proxy = self.proxy.filter(|_| width > 0.0 && cluster.number > 1 && !sites.is_empty());
        let mut cells = surroundings.cells(cluster, |cell, distance| {
            // A box looks simpler from far away, so fewer samples show all of it there.
            let coarsening = (distance / width).sqrt().clamp(1.0, 16.0);
            let diameter = self.summaries[cell.number].bounds.diameter();
            let smooth = diameter == 0.0 || FINENESS * diameter < distance * coarsening;
            let small = self.thoroughness * cell.range.len() <= cluster.range.len();
            (smooth || (proxy.is_some() && distance > PROXY_RADIUS * width))
                && small
                && distance > self.rough_distance(cell)
        });
        let mut random = dense::random(cluster.number as u64);
        let mut sample = |cells: &[Cell]| {
            let others: Vec<Site> =
                cells.iter().map(|cell| surroundings.draw(cell, cluster.range.len(), &mut random)).collect();
            self.samples(cluster, sites, &others)
        };
        let mut samples = sample(&cells)?;
        let span = |cell: &Cell| {
            let distance = surroundings.distance(cluster, &cell.cluster);
            [distance, distance + self.summaries[cell.cluster.number].bounds.diameter()]
        };
        let widen = |[near, far]: [f64; 2], cell: &Cell| {
            [near.min(span(cell)[0] - width), far.max(span(cell)[1] + width)]
        };
        // The distances at which the kernel has a kink.
        let mut kink = self.at_edge_of_support(&cells, &samples).fold([f64::INFINITY, 0.0], widen);
        if let Some(proxy) = proxy {
            let size = samples.norm();
            samples =
                Matrix::stack(&[samples.view(), self.proxy_samples(proxy, cluster, sites, size)?.view()]);
        }
        cells.retain(|cell| !cell.is_point());
        let mut misses = 0;
        loop {
            let interpolation = Interpolation::of_columns(samples.clone(), self.threshold);
            if interpolation.dropped.is_empty() {
                return Ok(interpolation);
            }
            let fresh = sample(&cells)?;
            let errors = interpolation.misses(&fresh, self.threshold);
            let mut missed = errors
                .as_ref()
                .map_or_else(|| vec![false; cells.len()], |errors| self.missed_cells(cells.len(), errors));
            misses += usize::from(errors.is_some());
            kink = self.at_edge_of_support(&cells, &fresh).fold(kink, widen);
            if misses >= KINK_AFTER {
                kink = cells
                    .iter()
                    .zip(&missed)
                    .filter(|(_, missed)| **missed)
                    .map(|(cell, _)| cell)
                    .fold(kink, widen);
            }
            let at_kink =
                |cell: &Cell| !cell.is_point() && span(cell)[0] <= kink[1] && span(cell)[1] >= kink[0];
            self.bracket_support(&cells, &fresh, &mut missed);
            let open = |(cell, &missed): (&Cell, &bool)| at_kink(cell) || (missed && !cell.is_point());
            if errors.is_none() && !cells.iter().zip(&missed).any(open) {
                return Ok(interpolation);
            }
            let parts = |(cell, missed): (&Cell, bool)| match missed {
                _ if cell.is_point() => vec![],
                _ if at_kink(cell) => cell.points(),
                true => surroundings.split(cell),
                false => vec![cell.clone()],
            };
            cells = cells.iter().zip(missed).flat_map(parts).collect();
            samples = Matrix::stack(&[samples.view(), fresh.view()]);
        }
    }

    /// For each cell, whether its rows have a part in the errors.
    fn missed_cells(&self, cells: usize, errors: &Matrix<T>) -> Vec<bool> {
        let norms = errors.row_norms();
        let bar = MISSED * norms.iter().copied().fold(0.0, f64::max).min(self.threshold);
        (0..cells).map(|cell| norms[cell..].iter().step_by(cells).any(|&norm| norm >= bar)).collect()
    }

    /// Marks the neighbours between which the rows fall to exact zeros. Cutting them leads to the edge.
    fn bracket_support(&self, cells: &[Cell], samples: &Matrix<T>, marks: &mut [bool]) {
        let norms = samples.row_norms();
        let size = |cell: usize| norms[cell..].iter().step_by(cells.len()).sum::<f64>();
        let has_coefficients = |cell: usize| self.summaries[cells[cell].cluster.number].sizes != [0.0; 2];
        for pair in (1..cells.len()).map(|cell| [cell - 1, cell]) {
            let [low, high] = if size(pair[0]) < size(pair[1]) { pair } else { [pair[1], pair[0]] };
            if size(low) == 0.0 && size(high) > UNDERFLOW * self.threshold && has_coefficients(low) {
                (marks[low], marks[high]) = (true, true);
            }
        }
    }

    /// The cells whose rows fall from entries that matter to exact zeros, if other rows are all zero.
    fn at_edge_of_support<'c>(
        &self,
        cells: &'c [Cell],
        samples: &Matrix<T>,
    ) -> impl Iterator<Item = &'c Cell> {
        let norms = samples.row_norms();
        let abrupt = |&i: &usize| {
            norms[i] > self.threshold && samples.view().row(i).iter().any(|&value| value == T::ZERO)
        };
        let rows = if norms.contains(&0.0) { norms.len() } else { 0 };
        (0..rows).filter(abrupt).map(|i| &cells[i % cells.len()]).collect::<Vec<_>>().into_iter()
    }

    /// Within this distance a cell's entries may hold quadrature corrections, which no sample would show.
    fn rough_distance(&self, cell: &Cluster) -> f64 {
        match (self.entries.source, self.entries.geometry) {
            (Source::Entries(_), _) => {
                let below_leaves = (cell.number.ilog2() as usize).checked_sub(self.clusters.depth);
                below_leaves.map_or(0.0, |levels| self.summaries[cell.number >> levels].bounds.diameter())
            }
            (Source::Kernel { stencil: Some(stencil), .. }, Geometry::Grid(grid)) => {
                (stencil.radius() as f64 + 0.5) * dense::norm(&grid.spacing)
            }
            (Source::Kernel { .. }, _) => -1.0,
        }
    }

    /// The scaled block of `b K c` between `others` and `sites`, and under it the transpose's if that differs.
    fn samples(&self, cluster: &Cluster, sites: &[Site], others: &[Site]) -> Result<Matrix<T>> {
        let [b, c] = self.summaries[cluster.number].sizes;
        let factors =
            |size: &dyn Fn([f64; 2]) -> f64| others.iter().map(|other| size(other.sizes)).collect::<Vec<_>>();
        let [mut outgoing, mut incoming] = self.blocks(others, sites)?;
        if self.symmetric() {
            outgoing.scale_rows(&factors(&|other| (other[0] * c).max(b * other[1])));
            return Ok(outgoing);
        }
        outgoing.scale_rows(&factors(&|other| other[0] * c));
        incoming.scale_cols(&factors(&|other| b * other[1]));
        Ok(Matrix::stack(&[outgoing.view(), incoming.t()]))
    }

    /// The user's fields on a surface around the box. Their units are unknown, so each block gets the norm `size`.
    fn proxy_samples(
        &self,
        proxy: &Proxy<T>,
        cluster: &Cluster,
        sites: &[Site],
        size: f64,
    ) -> Result<Matrix<T>> {
        let (dim, unknowns) = (self.entries.geometry.dim(), self.unknowns(sites));
        let points = proxy_points(&self.summaries[cluster.number].bounds, dim);
        let ways = [false, true].into_iter().take(if self.symmetric() { 1 } else { 2 });
        let mut blocks: Vec<_> = proxy.session(self.entries.job, || {
            ways.map(|transposed| proxy.block(dim, &points, &unknowns, transposed)).collect::<Result<_>>()
        })?;
        for block in &mut blocks {
            block.scale_cols(&sites.iter().map(|site| site.weight).collect::<Vec<_>>());
            block.scale(size / block.norm().max(f64::MIN_POSITIVE.sqrt()));
        }
        Ok(Matrix::stack(&blocks.iter().map(Matrix::view).collect::<Vec<_>>()))
    }
}

/// Points around a box, `dim` by their number. They lie at two radii, since one sphere can resonate. On a
/// line they lie at ever larger distances.
fn proxy_points(bounds: &Bounds, dim: usize) -> Vec<f64> {
    let (count, centre, radius) = (PROXY_POINTS[dim - 1], bounds.centre(), PROXY_RADIUS * bounds.diameter());
    let point = |i: usize| {
        let (share, shell) = ((i as f64 + 0.5) / count as f64, 1.0 + 0.25 * (i % 2) as f64);
        let direction = match dim {
            1 => [1.0 / (PI * share).cos() / shell, 0.0, 0.0],
            2 => [(TAU * share).cos(), (TAU * share).sin(), 0.0],
            _ => {
                let (height, angle) = (2.0 * share - 1.0, PI * (3.0 - 5f64.sqrt()) * i as f64);
                let ring = (1.0 - height * height).sqrt();
                [ring * angle.cos(), ring * angle.sin(), height]
            }
        };
        (0..dim).map(move |axis| centre[axis] + radius * shell * direction[axis])
    };
    (0..count).flat_map(point).collect()
}
