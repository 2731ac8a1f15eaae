//! Skeletons for any points and any matrix, from its entries alone.
//!
//! The levels are done one after another. A box is compressed against the points that are still active in
//! the other boxes of its level, so the work for a box does not grow with the number of unknowns.

mod outward;
mod strata;

use dense::{Matrix, Scalar};
use rayon::prelude::*;

use super::{Block, Charges, Interface, Interpolation, Shape, Sink};
use crate::error::Result;
use crate::operator::{Coefficients, Entries, Proxy};
use crate::tree::{Bounds, Cluster, Clusters};
use strata::Surroundings;

/// An active point. Its variables are scaled by `weight`, the size of the charge that it carries.
#[derive(Clone, Copy)]
struct Site {
    /// Its place in the sorted order.
    place: usize,
    weight: f64,
    /// The largest `|b|` and `|c|` among the points that it stands for.
    sizes: [f64; 2],
}

struct Skeleton<T: Scalar> {
    sites: Vec<Site>,
    charges: Charges<T>,
}

/// What the sampling knows of a cluster.
#[derive(Clone, Copy)]
struct Summary {
    bounds: Bounds,
    /// The largest `|b|` and `|c|`.
    sizes: [f64; 2],
}

fn larger(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].max(b[0]), a[1].max(b[1])]
}

pub struct Builder<'a, T> {
    entries: Entries<'a, T>,
    proxy: Option<&'a Proxy<T>>,
    clusters: &'a Clusters,
    summaries: Vec<Summary>,
    /// The error allowed in `b K c`.
    threshold: f64,
    /// Zero, or how many samples each stretch as large as the box gets, however far away it lies.
    thoroughness: usize,
}

impl<'a, T: Scalar> Builder<'a, T> {
    /// `coefficients` are in the sorted order.
    pub fn new(
        entries: Entries<'a, T>,
        proxy: Option<&'a Proxy<T>>,
        clusters: &'a Clusters,
        coefficients: &Coefficients<T>,
        threshold: f64,
        thoroughness: usize,
    ) -> Self {
        let of = |place: usize| Summary {
            bounds: Bounds::of(entries.geometry.point(clusters.order[place])),
            sizes: [coefficients.b.at(place).abs(), coefficients.c.at(place).abs()],
        };
        let union = |a: Summary, b: Summary| Summary {
            bounds: a.bounds.union(b.bounds),
            sizes: larger(a.sizes, b.sizes),
        };
        Self { entries, proxy, clusters, summaries: clusters.summaries(&of, &union), threshold, thoroughness }
    }

    /// Builds each box, in the order of [`Clusters::boxes`].
    pub fn skeletonize(&self, sink: Sink<T>) -> Result<()> {
        // Boxes that are built between two visits to the sink, which reports progress and counts memory.
        const GROUP: usize = 256;
        let mut below: Vec<Skeleton<T>> = vec![];
        for level in self.clusters.levels() {
            let halves = |i: usize| below.get(2 * i..2 * i + 2).map(|pair| [&pair[0], &pair[1]]);
            let sites = |(i, cluster): (usize, &Cluster)| self.inputs(cluster, halves(i));
            let surroundings =
                Surroundings::new(self.clusters, &self.summaries, level.iter().enumerate().flat_map(sites));
            let mut skeletons = dense::room(level.len());
            for start in (0..level.len()).step_by(GROUP) {
                let group = (start..level.len().min(start + GROUP)).into_par_iter();
                let built: Result<Vec<_>> =
                    group.map(|i| self.build(&surroundings, &level[i], halves(i))).collect();
                for (skeleton, shape, block) in built? {
                    skeletons.push(skeleton);
                    sink(shape, block)?;
                }
            }
            below = skeletons;
        }
        Ok(())
    }

    fn inputs(&self, cluster: &Cluster, halves: Option<[&Skeleton<T>; 2]>) -> Vec<Site> {
        let sizes = self.summaries[cluster.number].sizes;
        match halves {
            Some([first, second]) => [&first.sites[..], &second.sites].concat(),
            None => cluster.range.clone().map(|place| Site { place, weight: 1.0, sizes }).collect(),
        }
    }

    fn build(
        &self,
        surroundings: &Surroundings,
        cluster: &Cluster,
        halves: Option<[&Skeleton<T>; 2]>,
    ) -> Result<(Skeleton<T>, Shape<T>, Block<T>)> {
        let (sites, seed) = (self.inputs(cluster, halves), cluster.number as u64);
        let (charges, interface, kernel) = match halves {
            Some(halves) => {
                let (interface, kernel) = self.interface(cluster, halves.map(|half| &half.sites[..]))?;
                (Charges::side_by_side(halves.map(|half| &half.charges), seed), Some(interface), kernel)
            }
            None => {
                (Charges::new(sites.len(), seed), None, self.entries.diagonal_block(&self.unknowns(&sites))?)
            }
        };
        let mut interpolation = self.outward(surroundings, cluster, &sites)?;
        let (charges, sizes) = (charges.through(&mut interpolation), self.summaries[cluster.number].sizes);
        let site = |(&i, scale): (&usize, &f64)| Site {
            place: sites[i].place,
            weight: sites[i].weight / scale,
            sizes,
        };
        let sites = interpolation.kept.iter().zip(&interpolation.scale).map(site).collect();
        Ok((Skeleton { sites, charges }, Shape { interpolation, interface }, Block::dense(kernel)))
    }

    /// The points of each half that the other needs, and the sibling block on them.
    fn interface(
        &self,
        cluster: &Cluster,
        [first, second]: [&[Site]; 2],
    ) -> Result<(Interface<T>, Matrix<T>)> {
        let [upper, lower] = self.blocks(first, second)?;
        let [b, c] = self.summaries[cluster.number].sizes;
        let side = |direct: &Matrix<T>, reverse: &Matrix<T>| {
            let samples =
                if self.symmetric() { direct.clone() } else { Matrix::stack(&[direct.view(), reverse.t()]) };
            Interpolation::of_columns(samples, self.threshold / b / c)
        };
        let work = first.len() * second.len().pow(2);
        let (ours, theirs) = dense::join(work, || side(&lower, &upper), || side(&upper, &lower));
        let kernel = Matrix::antidiagonal(
            upper.select(&ours.kept, &theirs.kept).view(),
            lower.select(&theirs.kept, &ours.kept).view(),
        );
        Ok((Interface { sides: [ours, theirs], order: None }, kernel))
    }

    /// The scaled blocks `K[first, second]` and `K[second, first]`.
    fn blocks(&self, first: &[Site], second: &[Site]) -> Result<[Matrix<T>; 2]> {
        let weights = |sites: &[Site]| sites.iter().map(|site| site.weight).collect::<Vec<_>>();
        let scaled = |mut block: Matrix<T>, rows: &[Site], cols: &[Site]| {
            block.scale_rows(&weights(rows));
            block.scale_cols(&weights(cols));
            block
        };
        let (upper, lower) = self.entries.both_ways(&self.unknowns(first), &self.unknowns(second))?;
        let upper = scaled(upper, first, second);
        let lower = lower.map_or_else(|| Matrix::copy_of(upper.t()), |lower| scaled(lower, second, first));
        Ok([upper, lower])
    }

    fn symmetric(&self) -> bool {
        self.entries.source.is_symmetric()
    }

    fn unknowns(&self, sites: &[Site]) -> Vec<usize> {
        sites.iter().map(|site| self.clusters.order[site.place]).collect()
    }
}
