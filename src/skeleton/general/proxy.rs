//! The user's fields on a surface around a box, which stand for its far entries.

use std::f64::consts::{PI, TAU};

use dense::{Matrix, Scalar};
use operator::Proxy;
use runtime::error::Result;
use tree::Cluster;

use super::{Builder, Site};

/// The radius of the surface, in diameters of the box.
const PROXY_RADIUS: f64 = 1.25;
/// It stands for the cells from this distance on, in the same unit. That is its own distance from the box's corners.
pub const PROXY_REACH: f64 = PROXY_RADIUS - 0.5;
/// The points on it in one, two and three dimensions. Beyond those no proxy is used.
pub const PROXY_POINTS: [usize; 3] = [32, 64, 512];

impl<T: Scalar> Builder<'_, T> {
    /// The sites by the proxy points. The fields' units are unknown, so each block gets the norm `size`.
    pub(super) fn proxy_samples(
        &self,
        proxy: &Proxy<T>,
        cluster: &Cluster,
        sites: &[Site],
        size: f64,
    ) -> Result<Matrix<T>> {
        let (entries, unknowns, points) =
            (self.kernel.entries, self.kernel.unknowns(sites), self.proxy_points(cluster));
        let block = |way: usize| proxy.block(entries.geometry.dim(), &points, &unknowns, way == 1);
        let mut blocks: Vec<_> =
            proxy.session(entries.job, || (0..self.kernel.ways()).map(block).collect::<Result<_>>())?;
        for (way, block) in blocks.iter_mut().enumerate() {
            block.scale_cols(&self.kernel.factors(sites, 1 - way));
            block.scale(size / block.norm().max(f64::MIN_POSITIVE.sqrt()));
        }
        Ok(Matrix::side_by_side(&blocks.iter().map(Matrix::t).collect::<Vec<_>>()))
    }

    /// Points around a box, in the user's coordinates. They lie at two radii, since one sphere can resonate. On a
    /// line they lie at ever larger distances.
    fn proxy_points(&self, cluster: &Cluster) -> Vec<f64> {
        let (ranges, axes) = (self.survey.bounds.ranges(cluster.number), &self.survey.clusters.axes);
        let (count, radius) =
            (PROXY_POINTS[axes.len() - 1], PROXY_RADIUS * self.survey.bounds.diameter(cluster.number));
        let point = |i: usize| {
            let (share, shell) = ((i as f64 + 0.5) / count as f64, 1.0 + 0.25 * (i % 2) as f64);
            let direction = match axes.len() {
                1 => [1.0 / (PI * share).cos() / shell, 0.0, 0.0],
                2 => [(TAU * share).cos(), (TAU * share).sin(), 0.0],
                _ => {
                    let (height, angle) = (2.0 * share - 1.0, PI * (3.0 - 5f64.sqrt()) * i as f64);
                    let ring = (1.0 - height * height).sqrt();
                    [ring * angle.cos(), ring * angle.sin(), height]
                }
            };
            let offsets = direction.map(|along| radius * shell * along);
            ranges
                .iter()
                .zip(axes)
                .zip(offsets)
                .map(|((&[low, high], unit), offset)| (low.midpoint(high) + offset) / unit)
        };
        (0..count).flat_map(point).collect()
    }
}
