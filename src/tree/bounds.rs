//! For each cluster, the smallest box with sides along the axes that holds its points.

use super::{Cluster, Clusters, Geometry};

/// Lengths are in the units of the tree, and clusters go by their numbers.
pub struct Bounds {
    dim: usize,
    /// For each cluster and axis, the least and the greatest coordinate.
    ranges: Vec<[f64; 2]>,
    diameters: Vec<f64>,
}

impl Bounds {
    pub fn new(geometry: &Geometry, clusters: &Clusters) -> Self {
        let (dim, count) = (geometry.dim(), clusters.numbers());
        let mut bounds = Self { dim, ranges: dense::zeros(dim * count), diameters: dense::zeros(count) };
        bounds.enclose(geometry, clusters, &clusters.root());
        bounds
    }

    fn enclose(&mut self, geometry: &Geometry, clusters: &Clusters, cluster: &Cluster) {
        let halves = clusters.halves(cluster);
        halves.iter().flatten().for_each(|half| self.enclose(geometry, clusters, half));
        let union = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        for (axis, unit) in clusters.axes.iter().enumerate() {
            let range = match &halves {
                Some([first, second]) => {
                    union(self.ranges(first.number)[axis], self.ranges(second.number)[axis])
                }
                None => clusters.order[cluster.range.clone()]
                    .iter()
                    .map(|&i| [geometry.coordinate(i, axis) * unit; 2])
                    .fold([f64::INFINITY, f64::NEG_INFINITY], union),
            };
            self.ranges[cluster.number * self.dim + axis] = range;
        }
        self.diameters[cluster.number] =
            length(self.ranges(cluster.number).iter().map(|[low, high]| high - low));
    }

    /// For each axis, the least and the greatest coordinate.
    pub fn ranges(&self, number: usize) -> &[[f64; 2]] {
        &self.ranges[number * self.dim..][..self.dim]
    }

    pub fn diameter(&self, number: usize) -> f64 {
        self.diameters[number]
    }

    /// The least distance between two clusters.
    pub fn plain_distance(&self, first: usize, second: usize) -> f64 {
        length(
            self.ranges(first)
                .iter()
                .zip(self.ranges(second))
                .map(|(a, b)| (b[0] - a[1]).max(a[0] - b[1]).max(0.0)),
        )
    }

    /// The same, but it wraps around the root, because the ends of a periodic problem
    /// are neighbours.
    pub fn distance(&self, first: usize, second: usize) -> f64 {
        let axes = self.ranges(first).iter().zip(self.ranges(second)).zip(self.ranges(1));
        length(axes.map(|((a, b), whole)| {
            let (direct, span) = ((b[0] - a[1]).max(a[0] - b[1]), a[1].max(b[1]) - a[0].min(b[0]));
            direct.min(whole[1] - whole[0] - span).max(0.0)
        }))
    }
}

/// The units of the tree keep these squares in range.
fn length(sides: impl Iterator<Item = f64>) -> f64 {
    sides.map(|side| side * side).sum::<f64>().sqrt()
}
