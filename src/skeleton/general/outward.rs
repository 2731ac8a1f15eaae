//! The cells that a box starts from, when its skeleton is chosen against the rest of the matrix.
//!
//! Where the kernel is smooth across a box, far fewer cells show all of it. A box may try that first.

use dense::Scalar;
use operator::Source;
use runtime::error::Result;
use tree::{Cluster, Geometry};

use super::fitting::Fitting;
use super::proxy::{PROXY_POINTS, PROXY_REACH};
use super::strata::Stratum;
use super::surroundings::{Cell, Surroundings};
use super::{Builder, Site, Tally};
use crate::Interpolation;

/// The ratio of a near cell's distance to its diameter.
const FINENESS: f64 = 2.0;
/// The same for a smooth kernel, and the share of the box's width that is then added to the distance.
const SMOOTH_FINENESS: f64 = 0.7;
const SMOOTH_MARGIN: f64 = 0.25;
/// A box looks simpler from far away, so that ratio falls with the root of the distance, by up to this factor.
const MOST_WIDENING: f64 = 16.0;

impl<T: Scalar> Builder<'_, T> {
    /// If the kernel is `presumed_smooth`, it first tries the few cells that such a one needs.
    pub(super) fn outward(
        &self,
        surroundings: &Surroundings,
        cluster: &Cluster,
        sites: &[Site],
        presumed_smooth: bool,
    ) -> Result<(Interpolation<T>, Tally)> {
        let mut wasted = Tally::default();
        if presumed_smooth {
            let mut fitting = self.first_samples(surroundings, cluster, sites, true)?;
            match fitting.refine(true)? {
                Some(fit) => return Ok((fit, Tally { smooth: 1, ..fitting.tally })),
                None => wasted = fitting.tally,
            }
        }
        let mut fitting = self.first_samples(surroundings, cluster, sites, false)?;
        fitting.tally += wasted;
        Ok((fitting.refine(false)?.expect("only the cells of a smooth kernel are given up"), fitting.tally))
    }

    fn first_samples<'a>(
        &'a self,
        surroundings: &'a Surroundings,
        cluster: &'a Cluster,
        sites: &'a [Site],
        presumed_smooth: bool,
    ) -> Result<Fitting<'a, T>> {
        let (fineness, margin) =
            if presumed_smooth { (SMOOTH_FINENESS, SMOOTH_MARGIN) } else { (FINENESS, 0.0) };
        let (bounds, own) = (&self.survey.bounds, cluster.number);
        let width = bounds.diameter(own);
        let has_surface = width > 0.0 && self.survey.clusters.axes.len() <= PROXY_POINTS.len();
        let proxy = self.proxy.filter(|_| has_surface && own > 1 && !sites.is_empty());
        let is_covered =
            |cell: &Cluster| proxy.is_some() && bounds.distance(own, cell.number) > PROXY_REACH * width;
        let cells = surroundings.cells(cluster, |cell| {
            let (distance, diameter) = (bounds.distance(own, cell.number), bounds.diameter(cell.number));
            let widening = (distance / width).sqrt().clamp(1.0, MOST_WIDENING);
            let smooth = diameter == 0.0 || fineness * diameter < (distance + margin * width) * widening;
            let small = self.sampling.thoroughness.saturating_mul(cell.range.len()) <= cluster.range.len();
            (smooth || is_covered(cell)) && small && distance > self.rough_distance(cell)
        });
        // The proxy stands for the near ends of the far cells, so those give random samples alone.
        let stratum = |cell: Cell| Stratum { peak: is_covered(&cell.cluster).then_some(0.0), ..cell.into() };
        let mut fitting =
            Fitting::start(self, surroundings, cluster, sites, cells.into_iter().map(stratum).collect())?;
        if let Some(proxy) = proxy {
            // It gets the size of those samples. At that of the near ones it would only add rank.
            let covered = fitting.strata.list.iter().filter(|stratum| is_covered(&stratum.cell.cluster));
            let sizes: Vec<f64> = covered.map(|stratum| stratum.size).collect();
            fitting.samples.add(&self.proxy_samples(proxy, cluster, sites, dense::norm(&sizes))?);
        }
        Ok(fitting)
    }

    /// Within this distance a cell's entries may hold quadrature corrections, which no sample would show.
    fn rough_distance(&self, cell: &Cluster) -> f64 {
        let (entries, clusters) = (self.kernel.entries, &self.survey.clusters);
        match (entries.source, entries.source.stencil(), entries.geometry) {
            (Source::Entries(_), ..) => {
                let below_leaves = (cell.number.ilog2() as usize).checked_sub(clusters.depth);
                below_leaves.map_or(0.0, |levels| self.survey.bounds.diameter(cell.number >> levels))
            }
            (_, Some(stencil), Geometry::Grid(grid)) => {
                (stencil.radius() as f64 + 0.5)
                    * dense::norm(&[0, 1].map(|axis| grid.spacing[axis] * clusters.axes[axis]))
            }
            _ => -1.0,
        }
    }
}
